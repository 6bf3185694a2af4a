"""A set of chains that can be made longer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from consilience.engine import diagnostics
from consilience.engine.density.density import Density
from consilience.engine.density.workspace import Workspace
from consilience.engine.graph.symmetry import exchangeable
from consilience.engine.sampling.chain import Adapted, Chain, Tuning, run_chain
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.starts import Starts, free_at
from consilience.engine.sampling.workers import Workers
from consilience.errors import InputError
from consilience.language.maths.arrays import Array, Mask

CHAINS = 4
WARMUP = 250
FIRST_DRAWS = 500
# The share of the draws above which the run has failed.
FAILING_DIVERGENCES = 0.005
DRAW_NANOSECONDS = 2000
# A guess at the gradients for each draw, before there are any draws.
FIRST_STEPS = 30
OVERFLOW = 1e300


class Chains:
    """`draws` is (parameter, chain, draw). `work` is the estimated nanoseconds spent, discarded runs included.

    `abandoned` counts the chains that were moved out of a negligible mode. The priors are `trimmed` if NUTS kept
    meeting constraints, which slice steps do not count. `local_modes` has a point in each other mode that was met,
    however improbable: (mode, slot).
    """

    # Only a cut distribution has more than one stage, and inner chains.
    stages = 1

    def __init__(self, density: Density, seeds: Seeds, workers: Workers, inits: list[Array] | None = None) -> None:
        self._prepare(density, seeds, workers)
        unaided, inits = Starts(density, workers), inits or []
        for chain in range(CHAINS if density.dimension else 0):
            starts = Starts(density, workers, inits[chain]) if chain < len(inits) else unaided
            starts.find((seeds / "start" / chain).generator())
            self.positions[:, chain] = starts.workspace.parameter_values

    @classmethod
    def unstarted(cls, density: Density, seeds: Seeds, workers: Workers) -> "Chains":
        """With no search for start values, for a caller who has the positions."""
        chains = cls.__new__(cls)
        chains._prepare(density, seeds, workers)
        return chains

    def _prepare(self, density: Density, seeds: Seeds, workers: Workers) -> None:
        self.draws: Array
        self.diverged: Mask
        self._mixing: tuple[float, float] | None = None
        self.abandoned, self.trimmed = 0, False
        self.local_modes: Array = np.empty((0, 0))
        self.density, self.seeds, self.workers = density, seeds, workers
        self.tuning = Tuning(WARMUP)
        self.adapted: list[Adapted] = []
        self.warmed_for = density, self.tuning
        self.work, self._rounds = 0.0, 0
        self.discard()
        self.positions = np.empty((density.dimension, CHAINS))

    @property
    def length(self) -> int:
        return self.draws.shape[2]

    @property
    def is_warm(self) -> bool:
        """Whether what the last warm-up learnt still applies."""
        return self.length > 0 and self.warmed_for[0] is self.density and self.warmed_for[1] is self.tuning

    @property
    def total(self) -> int:
        return CHAINS * self.length

    @property
    def flat(self) -> Array:
        """(parameter, draw), one chain after another."""
        return self.draws.reshape(len(self.draws), self.total)

    @property
    def divergences(self) -> int:
        return int(self.diverged.sum())

    @property
    def divergent_share(self) -> float:
        return self.divergences / self.total

    @property
    def frozen(self) -> Mask:
        """The discrete parameters that have one value in every draw, as they may if the data leave no doubt."""
        return self.density.discrete & (np.ptp(self.flat, axis=1) == 0)

    @property
    def judged(self) -> Mask:
        """The parameters by which mixing is judged. Those that are summed out are exact draws, given the rest.

        Nor can it be seen in one that has so far always been rounded onto 0 or 1, as under a tiny shape.
        """
        rounded = self.density.form.sliced[self.density.parameters] & np.isin(self.draws[:, 0, 0], (0, 1))
        found = ~self.frozen
        found[rounded] &= np.ptp(self.flat[rounded], axis=1) > 0
        found[self.density.summed] = False
        return found

    @property
    def doubtful(self) -> Mask:
        """The parameters whose draws are suspect for a reason that R-hat cannot show."""
        return np.zeros(self.density.dimension, bool)

    @property
    def unweighed(self) -> Mask:
        """Those of them that have modes below a cut, whose weights were not found."""
        return np.zeros(self.density.dimension, bool)

    @property
    def inner_iterations(self) -> int:
        return 0

    @property
    def draw_cost(self) -> float:
        """Estimated nanoseconds to make every chain one draw longer."""
        return CHAINS * self._recording_cost + self.steps / self.length * self._step_cost

    @property
    def _step_cost(self) -> float:
        return self.density.gradient_cost + (self.tuning.whitening.cost if self.tuning.whitening else 0)

    @property
    def _recording_cost(self) -> float:
        return DRAW_NANOSECONDS + self.tuning.thinning * self.density.sites.redrawing_cost

    def extend(self, draws: int) -> None:
        """Each chain goes on from its last draw. It warms up first, unless it has draws of this form and tuning."""
        density, self._rounds = self.density, self._rounds + 1
        draws, self._mixing = draws + draws % 2, None
        if not density.dimension:
            self.draws = np.empty((0, CHAINS, self.length + draws))
            return
        # A cluster is sent all that `run` reads, so it does not read `self`, which has every draw so far.
        resumed, unbroken = self.is_warm, self.length > 0 and self.warmed_for[0] is density
        starts = [each.free for each in self.adapted] if unbroken else list(free_at(density, self.positions).T)
        tuning, workers, round_seeds = self.tuning, self.workers, self.seeds / "round" / self._rounds
        adapted = self.adapted if resumed else []

        def run(chain: int) -> Chain:
            seeds, start, own = round_seeds / chain, starts[chain], adapted[chain] if resumed else None
            if not np.isfinite(Workspace(density).log_density(start)[0]):
                # A value that was rounded onto its bound does not map back to where the chain was.
                start, own = Starts(density, workers).find(seeds.generator()), None
            return run_chain(density, start, draws, tuning, seeds.integer(), workers, own)

        usual = self.draw_cost / CHAINS if self.length else self._recording_cost + FIRST_STEPS * self._step_cost
        work = usual * (draws + tuning.warmup * (not resumed))
        chains = workers.run_chains(run, CHAINS, work, shared=tuning.trusting)
        self.adapted, self.warmed_for = [chain.adapted for chain in chains], (density, self.tuning)
        fresh = self._shuffled(np.stack([chain.values for chain in chains], axis=1))
        if not (np.abs(fresh) < OVERFLOW).all():
            raise self._overflow(np.nan_to_num(fresh.reshape(len(fresh), -1)))
        self.draws = np.concatenate([self.draws, fresh], axis=2)
        self.diverged = np.concatenate([self.diverged, [chain.diverged for chain in chains]], axis=1)
        self.positions = self.draws[:, :, -1].copy()
        for chain in chains:
            self.rejections += chain.rejections
            self.steps += chain.steps
            self.work += (chain.steps + chain.warmup_steps) * self._step_cost
        self.work += CHAINS * (draws + self.tuning.warmup * (not resumed)) * self._recording_cost

    def _overflow(self, values: Array) -> InputError:
        graph, furthest = self.density.graph, np.abs(values).max(axis=1).argmax()
        slot, value = self.density.parameters[furthest], max(values[furthest], key=abs)
        (label,) = graph.labels(np.array([slot]))
        cause = f"the sampler could not go on (its values overflowed), with {label} at {value:.3g}."
        fix = "The posterior may be improper. Look for a flat prior that the data do not bound, and make it proper."
        block, row = graph.definition(slot)
        return block.error(row, cause, fix)

    def _shuffled(self, draws: Array) -> Array:
        rng = (self.seeds / "shuffle" / self._rounds).generator()
        for slots in exchangeable(self.density.graph, self.density.informed):
            members = np.searchsorted(self.density.parameters, slots)
            draws[members] = rng.permuted(draws[members], axis=1)
        return draws

    @property
    def mixing(self) -> tuple[float, float]:
        """The least ESS and the largest R-hat of the parameters."""
        self._mixing = self._mixing or self._measure()
        return self._mixing

    def _measure(self) -> tuple[float, float]:
        ess, rhat = diagnostics.mixing(self.draws[self.judged], self.workers.map)
        if not len(ess):
            return self.total, 1.0
        return float(np.nan_to_num(ess, nan=1).min()), float(np.nan_to_num(rhat, nan=np.inf).max())

    def checkpoint(self) -> Callable[[], None]:
        """A function that puts everything back as it is now, but for the work done."""
        saved = dict(vars(self))

        def undo() -> None:
            vars(self).update(saved, work=self.work, _rounds=self._rounds)

        return undo

    def restart(self, **changes: Any) -> None:
        """Replace the draws with new ones, with these changes to the tuning."""
        self.tuning = replace(self.tuning, **changes)
        self.discard()
        self.extend(FIRST_DRAWS)

    def discard(self) -> None:
        self.draws = np.empty((self.density.dimension, CHAINS, 0))
        self.diverged = np.empty((CHAINS, 0), bool)
        self.rejections = self.steps = 0
