"""Running a set of chains from one state to the next, and saving them to go on later."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from consilience.engine import diagnostics
from consilience.engine.density.density import Density, Parameterisation, Program, Workspace
from consilience.engine.density.whitening import Whitening
from consilience.engine.graph.patterns.geometry import exchangeable
from consilience.engine.sampling.chains.single import Adaptation, Chain, Tuning, run_chain
from consilience.engine.sampling.chains.starts import Starts, free_at
from consilience.engine.sampling.chains.state import CHAINS, FIRST_DRAWS, ChainState
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import InputError
from consilience.language.maths.arrays import Array, joined

# A guess at the gradients for each draw, before there are any draws.
FIRST_STEPS = 30
OVERFLOW = 1e300
SAVED = ("draws", "diverged", "rejections", "steps", "local_modes", "abandoned", "trimmed")


class Mixing(NamedTuple):
    """The least ESS and the largest R-hat of the parameters."""

    ess: float
    rhat: float


class ChainRunner:
    """Makes draws, and keeps what no step of warm-up can undo.

    `work` is the estimated nanoseconds spent, discarded draws included. `rounds` counts the runs, to name their seeds.
    """

    def __init__(self, seeds: Seeds, workers: Workers) -> None:
        self.seeds, self.workers, self.work, self.rounds = seeds, workers, 0.0, 0
        self._mixing: dict[int, Mixing] = {}

    def start(self, density: Density, inits: Sequence[Array] | None = None) -> ChainState:
        """At start values of finite density. `inits` has any that were given for a chain, by slot."""
        unaided, positions = Starts(density, self.workers), np.empty((density.dimension, CHAINS))
        for chain in range(CHAINS if density.dimension else 0):
            starts = Starts(density, self.workers, inits[chain]) if inits and chain < len(inits) else unaided
            starts.find((self.seeds / "start" / chain).generator())
            positions[:, chain] = starts.workspace.parameter_values
        return ChainState.at(density, positions)

    def restart(self, state: ChainState, draws: int = FIRST_DRAWS, **tuning: Any) -> ChainState:
        """With new draws in place of the old, after a warm-up with these changes to the tuning."""
        state = replace(state, draws=state.draws[:, :, :0], diverged=state.diverged[:, :0], rejections=0, steps=0)
        return self.extend(state.retuned(**tuning), draws)

    def extend(self, state: ChainState, draws: int) -> ChainState:
        """Each chain goes on from its last draw. It warms up first, unless it has draws of this form and tuning."""
        self.rounds += 1
        density, tuning, draws = state.density, state.tuning, draws + draws % 2
        if not density.dimension:
            return replace(state, draws=np.empty((0, CHAINS, state.length + draws)), round=self.rounds)
        iterations = draws if state.is_warm else draws + tuning.warmup
        chains = self._run(state, draws, iterations)
        fresh = np.stack([chain.values for chain in chains], axis=1)
        rng = (self.seeds / "shuffle" / self.rounds).generator()
        for slots in exchangeable(density.graph, density.informed):
            members = np.searchsorted(density.parameters, slots)
            fresh[members] = rng.permuted(fresh[members], axis=1)
        if not (np.abs(fresh) < OVERFLOW).all():
            raise _overflow(density, np.nan_to_num(fresh.reshape(len(fresh), -1)))
        for chain in chains:
            self.work += (chain.steps + chain.warmup_steps) * state.step_cost
        self.work += CHAINS * iterations * state.recording_cost
        return replace(
            state.with_draws(fresh, np.array([chain.diverged for chain in chains])),
            rejections=state.rejections + sum(chain.rejections for chain in chains),
            steps=state.steps + sum(chain.steps for chain in chains),
            round=self.rounds,
            adapted=tuple(chain.adapted for chain in chains),
            adapted_to=(density, tuning),
        )

    def _run(self, state: ChainState, draws: int, iterations: int) -> list[Chain]:
        # A cluster is sent all that `run` reads, so it does not read `state`, which has every draw so far.
        density, tuning, workers = state.density, state.tuning, self.workers
        unbroken = state.length > 0 and state.adapted_to[0] is density
        starts = [each.free for each in state.adapted] if unbroken else list(free_at(density, state.positions).T)
        adapted, round_seeds = state.adapted if state.is_warm else (), self.seeds / "round" / self.rounds

        def run(chain: int) -> Chain:
            seeds, start, own = round_seeds / chain, starts[chain], adapted[chain] if adapted else None
            if not np.isfinite(Workspace(density).log_density(start)[0]):
                # A value that was rounded onto its bound does not map back to where the chain was.
                start, own = Starts(density, workers).find(seeds.generator()), None
            return run_chain(density, start, draws, tuning, seeds.integer(), workers, own)

        usual = state.draw_cost / CHAINS if state.length else state.recording_cost + FIRST_STEPS * state.step_cost
        return workers.run_chains(run, CHAINS, usual * iterations, shared=tuning.fixed_scales)

    def mixing(self, state: ChainState) -> Mixing:
        if state.round not in self._mixing:
            ess, rhat = diagnostics.mixing(state.draws[state.judged], self.workers.map)
            ess, rhat = np.nan_to_num(ess, nan=1), np.nan_to_num(rhat, nan=np.inf)
            worst = Mixing(float(ess.min()), float(rhat.max())) if len(ess) else Mixing(state.total, 1.0)
            self._mixing[state.round] = worst
        return self._mixing[state.round]


def _overflow(density: Density, values: Array) -> InputError:
    graph, furthest = density.graph, np.abs(values).max(axis=1).argmax()
    slot, value = density.parameters[furthest], max(values[furthest], key=abs)
    (label,) = graph.labels(np.array([slot]))
    cause = f"the sampler could not go on (its values overflowed), with {label} at {value:.3g}."
    fix = "The posterior may be improper. Look for a flat prior that the data do not bound, and make it proper."
    block, row = graph.definition(slot)
    return block.error(row, cause, fix)


class Chains:
    """A fit's chains: their latest `state`, which can be made longer.

    Only a cut distribution has more than one stage, `inner_iterations` for each draw, and slots at which those
    are `lagging` or have modes that are `unweighed`. R-hat cannot show either fault.
    """

    stages, inner_iterations = 1, 0
    lagging = unweighed = joined([])

    def __init__(self, state: ChainState, runner: ChainRunner) -> None:
        self.state, self._runner = state, runner

    def extend(self, draws: int) -> None:
        self.state = self._runner.extend(self.state, draws)

    @property
    def density(self) -> Density:
        return self.state.density

    @property
    def draws(self) -> Array:
        return self.state.draws

    @property
    def flat(self) -> Array:
        return self.state.flat

    @property
    def length(self) -> int:
        return self.state.length

    @property
    def total(self) -> int:
        return self.state.total

    @property
    def draw_cost(self) -> float:
        return self.state.draw_cost

    @property
    def work(self) -> float:
        return self._runner.work


def snapshot(chains: Chains) -> dict[str, np.ndarray]:
    """The chains of a finished fit as plain arrays, from which they go on exactly as they would have."""
    state = chains.state
    parts: dict[str, Any] = {"form": state.density.form, "tuning": state.tuning, "whitening": state.tuning.whitening}
    parts |= {f"adapted {chain}": adapted for chain, adapted in enumerate(state.adapted) if state.is_warm}
    values = {f"state.{name}": getattr(state, name) for name in SAVED}
    values |= {"runner.work": chains.work, "runner.rounds": chains._runner.rounds}
    for prefix, part in parts.items():
        values |= {f"{prefix}.{field.name}": getattr(part, field.name) for field in (fields(part) if part else ())}
    return {key: np.asarray(value) for key, value in values.items() if not isinstance(value, Whitening | None)}


def restored(arrays: dict[str, np.ndarray], program: Program, weights: Array, seeds: Seeds, workers: Workers) -> Chains:
    """The chains of a `snapshot`."""

    def part(prefix: str) -> dict[str, Any]:
        own = {key.removeprefix(prefix): value for key, value in arrays.items() if key.startswith(prefix)}
        return {name: value if value.ndim else value.item() for name, value in own.items()}

    density, runner = Density(program, weights, Parameterisation(**part("form."))), ChainRunner(seeds, workers)
    runner.work, runner.rounds = part("runner.")["work"], part("runner.")["rounds"]
    tuning = Tuning(**part("tuning."), whitening=Whitening(**own) if (own := part("whitening.")) else None)
    state = replace(ChainState.at(density, arrays["state.draws"][:, :, -1].copy()), tuning=tuning, **part("state."))
    if adapted := tuple(Adaptation(**own) for chain in range(CHAINS) if (own := part(f"adapted {chain}."))):
        state = replace(state, adapted=adapted, adapted_to=(density, tuning))
    return Chains(state, runner)
