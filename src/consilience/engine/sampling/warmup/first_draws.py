"""The first draws: after a pilot run, from a Laplace approximation, or straight from the start values.

A Laplace start is for costly gradients. Warm-up would find the mode and the correlations too, but on a long, thin
ridge it takes a thousand gradients for every draw until it has.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from consilience.engine.density.density import Density, Workspace
from consilience.engine.density.whitening import Whitening, from_curvature
from consilience.engine.sampling.chains.runner import ChainRunner
from consilience.engine.sampling.chains.single import Tuning
from consilience.engine.sampling.chains.starts import feasible_log_density, free_at
from consilience.engine.sampling.chains.state import CHAINS, ChainState
from consilience.engine.sampling.warmup import settings
from consilience.engine.sampling.warmup.forms import random_effects, recentre, slice_flat_tails_at, unslice_continuous
from consilience.engine.sampling.warmup.settings import Warmup, regime_of, whiten
from consilience.engine.sampling.workers.pool import Workers
from consilience.language.maths.arrays import Array

# Chains that a sound pilot has brought to the posterior need a shorter warm-up.
PILOT_DRAWS, SOUND_PILOT_ESS, SECOND_WARMUP = 200, 80, 120
BRIEF_DRAWS = 300
# The depth is a refit's, which must give up within its budget if the posterior is too hard.
LAPLACE_ACCEPTANCE, LAPLACE_DEPTH = 0.85, 7
# Estimated nanoseconds for a gradient, and the number of parameters, for which a Laplace start pays.
COSTLY_GRADIENT, MAX_PARAMETERS = 50_000, 300
ROUNDS, STEPS_IN_A_ROUND, HALVINGS = 12, 40, 20
# In log density, and in free coordinates.
SMALL_GAIN, NO_GAIN, LONGEST_STEP, NUDGE = 0.1, 1e-6, 2.0, 1e-5
# A mode this far below the best, both in log density and in log mass, is left.
NEGLIGIBLE_MODE = 25


def first_draws(state: ChainState, warmup: Warmup) -> ChainState:
    piloted = warmup.main and (state.density.form.sliced.any() or random_effects(state.density))
    if not piloted and _suits_laplace(state.density):
        return _after_laplace_start(state, warmup)
    state = slice_flat_tails_at(state, warmup, state.positions)
    return _after_pilot(state, warmup) if piloted else warmup.runner.extend(state, warmup.draws)


def _after_laplace_start(state: ChainState, warmup: Warmup) -> ChainState:
    runner, depth = warmup.runner, state.tuning.depth if warmup.main else LAPLACE_DEPTH
    positions, whitening = laplace_start(state, runner)
    acceptance = max(state.tuning.acceptance, LAPLACE_ACCEPTANCE)
    tuning = Tuning(settings.LAPLACE_WARMUP, acceptance, whitening, depth, fixed_scales=True)
    state = runner.extend(replace(state, positions=positions, tuning=tuning), PILOT_DRAWS)
    if not warmup.main and state.steps > 0.9 * 2**depth * state.total and runner.mixing(state).rhat > 1.3:
        # Nearly every trajectory was cut short, and the chains are far apart.
        return replace(state, hopeless=True)
    regime = regime_of(state)
    return runner.restart(regime.before_extending(state), warmup.draws) if regime.can_restart(state, warmup) else state


def _after_pilot(state: ChainState, warmup: Warmup) -> ChainState:
    runner, pilot_draws, draws = warmup.runner, PILOT_DRAWS, warmup.draws
    if state.density.gradient_cost > settings.MANY_ROWS:
        state, pilot_draws, draws = state.retuned(warmup=settings.BRIEF_WARMUP), PILOT_DRAWS // 2, BRIEF_DRAWS
    pilot = runner.extend(state, pilot_draws)
    sound = runner.mixing(pilot).ess > SOUND_PILOT_ESS and not pilot.divergences
    state = whiten(recentre(unslice_continuous(pilot)))
    if not sound:
        return runner.restart(state, draws)
    return return_to_pilot(runner.restart(shorten_warmup(state), draws), warmup, pilot)


def shorten_warmup(state: ChainState) -> ChainState:
    """Warm up for less time after a sound pilot, which saves about a tenth of the work on Rats."""
    return state.retuned(warmup=min(state.tuning.warmup, SECOND_WARMUP))


def return_to_pilot(state: ChainState, warmup: Warmup, pilot: ChainState) -> ChainState:
    """Go on with the pilot if it mixed well, and the form that was learnt from it does not, as in Pines."""
    if not warmup.cost_per_ess(state) > 3 * warmup.cost_per_ess(pilot):
        return state
    return warmup.runner.extend(replace(pilot, centring_fixed=True), state.length - pilot.length)


def _suits_laplace(density: Density) -> bool:
    """With random effects the mode is where their SD is zero, which says nothing of the posterior."""
    smooth = 1 < len(density.smooth) == density.dimension <= MAX_PARAMETERS
    return smooth and density.gradient_cost > COSTLY_GRADIENT and not random_effects(density)


@dataclass(frozen=True)
class _Laplace:
    point: Array
    log_p: float
    whitening: Whitening
    gradients: int

    @property
    def log_mass(self) -> float:
        return self.log_p + float(np.log(self.whitening.scales).sum() + np.log(self.whitening.stretches).sum())


def laplace_start(state: ChainState, runner: ChainRunner) -> tuple[Array, Whitening]:
    """Positions for the chains, and the best mode's whitening.

    Each chain is optimised by itself, so that several modes still show. It starts near its own, if that matters.
    """
    density, positions, starts = state.density, state.positions.copy(), free_at(state.density, state.positions)
    modes = runner.workers.map(lambda chain: _optimised(density, starts[:, chain], runner.workers), range(CHAINS))
    best, workspace = max(modes, key=lambda mode: mode.log_p), Workspace(density)
    for chain, mode in enumerate(modes):
        own = best if max(mode.log_p - best.log_p, mode.log_mass - best.log_mass) < -NEGLIGIBLE_MODE else mode
        if _scattered(workspace, own.point, own.whitening.root, (runner.seeds / "head start" / chain).generator()):
            positions[:, chain] = workspace.parameter_values
        runner.work += mode.gradients * density.gradient_cost
    return positions, best.whitening


def _optimised(density: Density, point: Array, workers: Workers) -> _Laplace:
    workspace = Workspace(density)
    log_p, rounds = feasible_log_density(workspace, point), 0
    whitening = from_curvature(_curvature(workspace, point))
    while rounds < ROUNDS and log_p > -np.inf:
        workers.check()
        point, earlier, rounds = _bfgs(workspace, point, whitening.root), log_p, rounds + 1
        log_p, whitening = feasible_log_density(workspace, point), from_curvature(_curvature(workspace, point))
        if log_p < earlier + SMALL_GAIN:
            break
    return _Laplace(point, log_p, whitening, (1 + rounds) * (len(point) + 2 * STEPS_IN_A_ROUND))


def _curvature(workspace: Workspace, point: Array) -> Array:
    gradient = workspace.log_density(point)[1]
    rows = np.array([gradient - workspace.log_density(point + step)[1] for step in NUDGE * np.eye(len(point))])
    return np.nan_to_num((rows + rows.T) / (2 * NUDGE), posinf=0, neginf=0)


def _bfgs(workspace: Workspace, point: Array, root: Array) -> Array:
    """BFGS from a guess at the covariance's root. It is our own because SciPy's stops at a point that is ruled out."""
    log_p, gradient = workspace.log_density(point)
    covariance = np.einsum("ik,jk->ij", root, root)
    for _ in range(STEPS_IN_A_ROUND):
        step = np.einsum("ij,j->i", covariance, gradient)
        step /= max(1, np.abs(step).max() / LONGEST_STEP)
        for _ in range(HALVINGS):
            higher, slopes = workspace.log_density(point + step)
            if higher > log_p and np.isfinite(slopes).all():
                break
            step /= 2
        else:
            break
        if higher < log_p + NO_GAIN:
            break
        if (bend := (step * (gradient - slopes)).sum()) > NO_GAIN:
            pulled = np.einsum("ij,j->i", covariance, gradient - slopes) / bend
            weight = (1 + (pulled * (gradient - slopes)).sum()) / bend
            covariance += weight * np.outer(step, step) - np.outer(step, pulled) - np.outer(pulled, step)
        point, log_p, gradient = point + step, higher, slopes
    return point


def _scattered(workspace: Workspace, mode: Array, root: Array, rng: Generator) -> bool:
    """Leave the workspace at a draw from the normal approximation, brought nearer while it is far too improbable."""
    lowest = feasible_log_density(workspace, mode) - 3 * len(mode)
    away = np.einsum("ij,j->i", root, rng.normal(size=len(mode)))
    return any(feasible_log_density(workspace, mode + away / 2**halving) > lowest for halving in range(HALVINGS))
