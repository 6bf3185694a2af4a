"""The state of a set of chains, as an immutable value."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from consilience.engine.density.density import Density
from consilience.engine.sampling.chains.single import Adaptation, Tuning
from consilience.language.maths.arrays import Array, Mask

CHAINS = 4
WARMUP = 250
FIRST_DRAWS = 500
# The share of the draws above which the run has failed.
FAILING_DIVERGENCES = 0.005
DRAW_NANOSECONDS = 2000


@dataclass(frozen=True, eq=False)
class ChainState:
    """How the chains sample, where they are, and what they have drawn since they last restarted.

    Its arrays are never changed in place, so to undo a step is to keep the earlier state. What cannot be undone, the
    work spent and the random numbers used, belongs to the `ChainRunner`.
    """

    density: Density
    tuning: Tuning
    positions: Array  # (parameter, chain)
    draws: Array  # (parameter, chain, draw)
    diverged: Mask  # (chain, draw)
    # By slot, the parameters that were given slice steps for their flat tails.
    flat_tails: Mask
    # Of the draws: the trajectories that ended at a constraint, the gradients, and the last round of the runner.
    rejections: int = 0
    steps: int = 0
    round: int = 0
    # What each chain's last warm-up learnt, and for which density and tuning.
    adapted: tuple[Adaptation, ...] = ()
    adapted_to: tuple[Density, Tuning] | tuple[None, None] = (None, None)
    # A point in each other mode that was met, however improbable: (mode, slot).
    local_modes: Array = field(default_factory=lambda: np.empty((0, 0)))
    # Draws, (parameter, draw), from each mode that matters, if a search found several.
    mode_draws: tuple[Array, ...] = ()
    # The chains that were moved out of a negligible mode.
    abandoned: int = 0
    # Whether NUTS kept meeting constraints, which slice steps do not count.
    trimmed: bool = False
    # Whether the random effects' centring is final, and whether a refit has given up.
    centring_fixed: bool = False
    hopeless: bool = False

    @classmethod
    def at(cls, density: Density, positions: Array) -> "ChainState":
        """Before any warm-up."""
        draws, diverged = np.empty((density.dimension, CHAINS, 0)), np.empty((CHAINS, 0), bool)
        return cls(density, Tuning(WARMUP), positions, draws, diverged, np.zeros_like(density.informed))

    def retuned(self, **changes: Any) -> "ChainState":
        """With these changes to the tuning, so that the chains warm up again before their next draws."""
        return replace(self, tuning=replace(self.tuning, **changes))

    def with_draws(self, draws: Array, diverged: Mask) -> "ChainState":
        """With these appended, and each chain at its last."""
        draws, diverged = np.concatenate([self.draws, draws], axis=2), np.hstack([self.diverged, diverged])
        return replace(self, draws=draws, diverged=diverged, positions=draws[:, :, -1].copy())

    @property
    def length(self) -> int:
        return self.draws.shape[2]

    @property
    def total(self) -> int:
        return CHAINS * self.length

    @property
    def flat(self) -> Array:
        """(parameter, draw), one chain after another."""
        return self.draws.reshape(len(self.draws), self.total)

    @property
    def is_warm(self) -> bool:
        """Whether what the last warm-up learnt still applies."""
        return self.length > 0 and self.adapted_to[0] is self.density and self.adapted_to[1] is self.tuning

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
        """The parameters by which mixing is judged.

        Left out are the `frozen`; those that are summed out, which are exact draws given the rest; and those that
        have always been rounded onto 0 or 1, as under a tiny shape.
        """
        rounded = self.density.form.sliced[self.density.parameters] & np.isin(self.draws[:, 0, 0], (0, 1))
        found = ~self.frozen
        found[rounded] &= np.ptp(self.flat[rounded], axis=1) > 0
        found[self.density.summed] = False
        return found

    @property
    def draw_cost(self) -> float:
        """Estimated nanoseconds to make every chain one draw longer."""
        return CHAINS * self.recording_cost + self.steps / self.length * self.step_cost

    @property
    def step_cost(self) -> float:
        return self.density.gradient_cost + (self.tuning.whitening.cost if self.tuning.whitening else 0)

    @property
    def recording_cost(self) -> float:
        return DRAW_NANOSECONDS + self.tuning.thinning * self.density.sites.redrawing_cost
