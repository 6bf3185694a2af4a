"""What the steps of warm-up read: a fit's aims, and the settings that depend on the cost of a gradient."""

import math
from dataclasses import dataclass

import numpy as np

from consilience.engine.density.density import Workspace
from consilience.engine.density.whitening import MIN_STRETCH, Whitening, estimate_whitening, estimate_with_curves
from consilience.engine.sampling.chains.runner import ChainRunner
from consilience.engine.sampling.chains.starts import free_at
from consilience.engine.sampling.chains.state import FAILING_DIVERGENCES, FIRST_DRAWS, WARMUP, ChainState
from consilience.engine.sampling.modes.approximation import find_modes
from consilience.language.maths.arrays import Array

# Steps per effective draw above which mixing is slow.
SLOW_MIXING = 40
# Beyond so many nanoseconds for a gradient, every stage starts short. A warm-up that falls short is made again.
MANY_ROWS, BRIEF_WARMUP = 250_000, 100
LAPLACE_WARMUP = 60
# The share of the draws above which steps are made smaller. Even fewer divergences can mark a region that is missed,
# so a main fit tolerates none while its work is little. After much work, one with costly gradients restarts if it must.
TOLERATED_DIVERGENCES, LITTLE_WORK, MUCH_WORK = 0.0005, 2e9, 15e9
WORTHWHILE_GAIN = 5
WHITENING_DRAWS, CURVED_WHITENING_DRAWS, MAX_WHITENING_VALUES = 600, 2000, 10_000_000


@dataclass(frozen=True)
class Warmup:
    """The aims of one fit's warm-up: so many first `draws`, on the way to an `ess`, within `max_work` nanoseconds.

    Only a `main` fit has a pilot run. An `internal` one is not tested for an improper posterior, and any search that
    it makes for other modes is brief.
    """

    runner: ChainRunner
    ess: int
    max_work: float
    draws: int = FIRST_DRAWS
    main: bool = True
    internal: bool = False
    searches_for_modes: bool = True

    def is_slow(self, state: ChainState) -> bool:
        """Whether the chains mix slowly, and it is not too late to change that."""
        ess = self.runner.mixing(state).ess
        return 2 * ess < self.ess and state.steps / ess > SLOW_MIXING and self.runner.work < self.max_work / 2

    def cost_per_ess(self, state: ChainState) -> float:
        """The work for an effective draw, marked up if the run fails by its divergences."""
        failing = max(state.divergent_share / FAILING_DIVERGENCES - 1, 0)
        return state.draw_cost * state.length / self.runner.mixing(state).ess * (1 + 10 * failing)


class Regime:
    """The settings of the steps where gradients are cheap, so that a restart costs little."""

    # The most attempts to learn the correlations again, and the iterations of a second warm-up.
    reshapings, second_warmup = 3, 3 * WARMUP
    # The shares of divergent draws above which slice steps are tried, and an acceptance rate is skipped.
    slicing_divergences, skipping_divergences = FAILING_DIVERGENCES, 4 * FAILING_DIVERGENCES

    def can_restart(self, state: ChainState, warmup: Warmup) -> bool:
        return warmup.runner.work < warmup.max_work

    def needs_second_warmup(self, state: ChainState, warmup: Warmup) -> bool:
        return warmup.runner.mixing(state).rhat > 1.1

    def tolerated_divergences(self, warmup: Warmup) -> float:
        return 0 if warmup.main and warmup.runner.work < LITTLE_WORK else TOLERATED_DIVERGENCES

    def smaller_steps_warmup(self, state: ChainState) -> int:
        return max(state.tuning.warmup, 2 * (BRIEF_WARMUP if state.density.gradient_cost > MANY_ROWS else WARMUP))

    def growth(self, shortfall: float, settled: bool) -> float:
        """How many times longer to make chains that seem `shortfall` times too short."""
        return np.clip(1.2 * shortfall, 1.5, 1000 if settled else 8)

    def before_extending(self, state: ChainState) -> ChainState:
        return state

    def whitening(self, state: ChainState) -> Whitening | None:
        """A linear map, if it gains enough. One that is cheap beside the gradient need gain less."""
        cost = state.density.gradient_cost
        found = estimate_whitening(*_with_gradients(state), max(4, int(cost / len(state.density.smooth))))
        return found if found.gain > min(MIN_STRETCH + 10 * found.cost / cost, WORTHWHILE_GAIN) else None


class CostlyRegime(Regime):
    """After a Laplace start: warm-ups are brief, and the draws are kept while their correlations are learnt."""

    reshapings, second_warmup = 0, LAPLACE_WARMUP
    slicing_divergences = skipping_divergences = math.inf

    def can_restart(self, state: ChainState, warmup: Warmup) -> bool:
        restart = (FIRST_DRAWS + LAPLACE_WARMUP) * state.draw_cost
        return not state.hopeless and warmup.runner.work + restart < warmup.max_work

    def needs_second_warmup(self, state: ChainState, warmup: Warmup) -> bool:
        return warmup.runner.mixing(state).rhat > 1.3 and self.can_restart(state, warmup)

    def tolerated_divergences(self, warmup: Warmup) -> float:
        early = warmup.main and warmup.runner.work < MUCH_WORK
        return super().tolerated_divergences(warmup) if early else FAILING_DIVERGENCES

    def smaller_steps_warmup(self, state: ChainState) -> int:
        return LAPLACE_WARMUP

    def growth(self, shortfall: float, settled: bool) -> float:
        # An ESS from few draws is a poor guide, and each extension learns the correlations better.
        return np.clip(1.1 * shortfall, 1.3, 2.5)

    def before_extending(self, state: ChainState) -> ChainState:
        if not state.tuning.whitening:
            return state
        # Chains in different modes would teach a map that suits none.
        modes = find_modes(state.density, state.draws)
        return state if modes and modes.settled else whiten(state)

    def whitening(self, state: ChainState) -> Whitening:
        return estimate_with_curves(*_with_gradients(state, CURVED_WHITENING_DRAWS))


def regime_of(state: ChainState) -> Regime:
    """Chains that were given slice steps have left the tuning of their Laplace start, and its regime too."""
    return CostlyRegime() if state.tuning.fixed_scales else Regime()


def whiten(state: ChainState) -> ChainState:
    """Learn a map that undoes the correlations of the draws. It makes Epilepsy three times as fast."""
    return state.retuned(whitening=regime_of(state).whitening(state) if len(state.density.smooth) > 1 else None)


def _with_gradients(state: ChainState, most: int | None = None) -> tuple[Array, Array]:
    """Some draws of the smooth parameters in free coordinates, and the gradients there; each (parameter, draw)."""
    density = state.density
    at_once = int(
        np.clip(MAX_WHITENING_VALUES // (density.dimension + len(density.prior_inputs)), 100, WHITENING_DRAWS)
    )
    kept = state.flat[:, :: math.ceil(state.total / (most or at_once))]
    parts = np.array_split(kept, math.ceil(kept.shape[1] / at_once), axis=1)
    free, workspace = np.hstack([free_at(density, part) for part in parts]), Workspace(density)
    gradients = np.array([workspace.log_density(point)[1] for point in free.T]).T
    return free[density.smooth], gradients[density.smooth]
