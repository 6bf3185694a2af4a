"""A head start for a posterior whose gradient is dear: climb to the mode, and take the correlations from its curvature.

Warm-up would find both, but on a long, thin ridge it takes a thousand gradients for every draw until it has.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from consilience.engine.density.density import Density
from consilience.engine.density.whitening import Whitening, from_curvature
from consilience.engine.density.workspace import Workspace
from consilience.engine.sampling.centring import random_effects
from consilience.engine.sampling.chains import CHAINS, Chains
from consilience.engine.sampling.starts import feasible_height, free_at
from consilience.language.maths.arrays import Array

# Estimated nanoseconds for a gradient, and the number of parameters, for which it pays.
DEAR_GRADIENT, MOST_PARAMETERS = 50_000, 300
ROUNDS, STEPS_IN_A_ROUND, HALVINGS = 12, 40, 20
# In log density, and in free coordinates.
SMALL_GAIN, NO_GAIN, LONGEST_STEP, NUDGE = 0.1, 1e-6, 2.0, 1e-5
# A mode this far below the best, both in log density and in log mass, is left.
NEGLIGIBLE_SUMMIT = 25


def is_worthwhile(density: Density) -> bool:
    """With random effects the mode is where their SD is zero, which says nothing of the posterior."""
    smooth = 1 < len(density.smooth) == density.dimension <= MOST_PARAMETERS
    return smooth and density.gradient_cost > DEAR_GRADIENT and not random_effects(density)


@dataclass(frozen=True)
class _Summit:
    point: Array
    height: float
    whitening: Whitening
    gradients: int

    @property
    def log_mass(self) -> float:
        return self.height + float(np.log(self.whitening.scales).sum() + np.log(self.whitening.stretches).sum())


def head_start(chains: Chains) -> Whitening:
    """Each chain climbs by itself, so that several modes still show. It starts near its own, if that matters."""
    density, starts = chains.density, free_at(chains.density, chains.positions)
    summits = chains.workers.map(lambda chain: _climb(chains, starts[:, chain]), range(CHAINS))
    best, workspace = max(summits, key=lambda summit: summit.height), Workspace(density)
    for chain, summit in enumerate(summits):
        is_minor = max(summit.height - best.height, summit.log_mass - best.log_mass) < -NEGLIGIBLE_SUMMIT
        own = best if is_minor else summit
        if _scattered(workspace, own.point, own.whitening.root, (chains.seeds / "head start" / chain).generator()):
            chains.positions[:, chain] = workspace.parameter_values
        chains.work += summit.gradients * density.gradient_cost
    return best.whitening


def _climb(chains: Chains, point: Array) -> _Summit:
    workspace = Workspace(chains.density)
    height, rounds = feasible_height(workspace, point), 0
    whitening = from_curvature(_curvature(workspace, point))
    while rounds < ROUNDS and height > -np.inf:
        chains.workers.check()
        point, earlier, rounds = _ascent(workspace, point, whitening.root), height, rounds + 1
        height, whitening = feasible_height(workspace, point), from_curvature(_curvature(workspace, point))
        if height < earlier + SMALL_GAIN:
            break
    return _Summit(point, height, whitening, (1 + rounds) * (len(point) + 2 * STEPS_IN_A_ROUND))


def _curvature(workspace: Workspace, point: Array) -> Array:
    gradient = workspace.log_density(point)[1]
    rows = np.array([gradient - workspace.log_density(point + step)[1] for step in NUDGE * np.eye(len(point))])
    return np.nan_to_num((rows + rows.T) / (2 * NUDGE), posinf=0, neginf=0)


def _ascent(workspace: Workspace, point: Array, root: Array) -> Array:
    """BFGS from a guess at the covariance's root. It is our own because SciPy's stops at a point that is ruled out."""
    height, gradient = workspace.log_density(point)
    covariance = np.einsum("ik,jk->ij", root, root)
    for _ in range(STEPS_IN_A_ROUND):
        step = np.einsum("ij,j->i", covariance, gradient)
        step /= max(1, np.abs(step).max() / LONGEST_STEP)
        for _ in range(HALVINGS):
            higher, slopes = workspace.log_density(point + step)
            if higher > height and np.isfinite(slopes).all():
                break
            step /= 2
        else:
            break
        if higher < height + NO_GAIN:
            break
        if (bend := (step * (gradient - slopes)).sum()) > NO_GAIN:
            pulled = np.einsum("ij,j->i", covariance, gradient - slopes) / bend
            weight = (1 + (pulled * (gradient - slopes)).sum()) / bend
            covariance += weight * np.outer(step, step) - np.outer(step, pulled) - np.outer(pulled, step)
        point, height, gradient = point + step, higher, slopes
    return point


def _scattered(workspace: Workspace, mode: Array, root: Array, rng: Generator) -> bool:
    """Leave the workspace at a draw from the normal approximation, brought nearer while it is far too improbable."""
    lowest, away = (
        feasible_height(workspace, mode) - 3 * len(mode),
        np.einsum("ij,j->i", root, rng.normal(size=len(mode))),
    )
    return any(feasible_height(workspace, mode + away / 2**halving) > lowest for halving in range(HALVINGS))
