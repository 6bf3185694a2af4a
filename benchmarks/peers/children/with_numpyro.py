"""NumPyro's NUTS, compiled once for warm-up and sampling alike, with a thread for each of two chains at a time."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
from numpyro.infer import NUTS, init_to_value

from peers.children import protocol
from peers.models import for_numpyro

# Iterations in one call of the compiled code. MCMC.run would compile again for each length of chain.
BATCH = 50


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    family, seed, quantities = protocol.orders()
    model, inits = partial(getattr(for_numpyro, family), protocol.data()), for_numpyro.INITS.get(family, {})
    kernel = NUTS(model, init_strategy=init_to_value(values=inits))
    names = {quantity.split("[")[0] for quantity in quantities}
    keys = jax.random.split(jax.random.PRNGKey(seed), protocol.CHAINS)
    # Outside jit, each operation of the model would be compiled by itself.
    states = list(map(jax.jit(lambda key: kernel.init(key, protocol.WARMUP, None, (), {})), keys))
    constrained = kernel.postprocess_fn((), {})

    def step(state: Any, _: None) -> tuple[Any, dict[str, jax.Array]]:
        state = kernel.sample(state, (), {})
        return state, {name: values for name, values in constrained(state.z).items() if name in names}

    # Weak types would differ between the first state and later ones.
    states = jax.tree.map(np.asarray, states)
    batch = jax.jit(lambda state: jax.lax.scan(step, state, length=BATCH)).lower(states[0]).compile()
    kept: list[list[dict[str, np.ndarray]]] = [[] for _ in states]

    def extend(length: int, chain: int) -> np.ndarray:
        while len(kept[chain]) * BATCH < protocol.WARMUP + length:
            states[chain], values = batch(states[chain])
            kept[chain].append(jax.device_get(values))
        whole = {name: np.concatenate([each[name] for each in kept[chain]])[None] for name in names}
        return protocol.select_draws(whole, quantities)[:, 0, protocol.WARMUP :]

    def draw(length: int) -> np.ndarray:
        with ThreadPoolExecutor(protocol.CORES) as pool:
            return np.stack(list(pool.map(partial(extend, length), range(protocol.CHAINS))), axis=1)

    protocol.serve(draw, resumes=True)


if __name__ == "__main__":
    main()
