"""PyMC's model, compiled by Numba and sampled by nutpie. A longer run starts again from the same seed."""

import numpy as np
import nutpie
import pymc as pm

from peers.children import protocol
from peers.models import for_pymc


def main() -> None:
    family, seed, quantities = protocol.orders()
    names = sorted({quantity.split("[")[0] for quantity in quantities})
    with pm.Model() as model:
        getattr(for_pymc, family)(protocol.data())
    compiled = nutpie.compile_pymc_model(model, var_names=names)
    options = {"chains": protocol.CHAINS, "cores": protocol.CORES, "progress_bar": False, "save_warmup": False}
    # Whatever is compiled or imported on first use belongs with the compiling.
    nutpie.sample(compiled, draws=1, tune=5, maxdepth=2, seed=seed, **options)

    def draw(length: int) -> np.ndarray:
        posterior = nutpie.sample(compiled, draws=length, tune=protocol.WARMUP, seed=seed, **options).posterior
        return protocol.select_draws({name: posterior[name].values for name in names}, quantities)

    protocol.serve(draw, resumes=False)


if __name__ == "__main__":
    main()
