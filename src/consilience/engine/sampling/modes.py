"""Chains that have settled in different places, and how much of the posterior each place holds."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from consilience.engine.density.density import Density
from consilience.engine.density.workspace import Workspace
from consilience.engine.sampling.starts import free_at
from consilience.language.maths.arrays import Array, Mask

HEIGHTS = 50
# The log of the odds against a mode beyond which it is dropped. The estimate is rough, so this is far out.
NEGLIGIBLE = 15


@dataclass(frozen=True)
class Mode:
    """`log_mass` is by a normal approximation, and less a constant that all modes share."""

    chains: list[int]
    log_mass: float


@dataclass(frozen=True)
class Modes:
    """The most probable first. `separated` marks the parameters that tell them apart.

    They are `settled` if each chain stays where it is, and does not merely drift more slowly than the run is long.
    """

    found: list[Mode]
    separated: Mask
    settled: bool
    uncertainty: float

    def negligible(self) -> list[Mode]:
        return [mode for mode in self.found if mode.log_mass < self.found[0].log_mass - NEGLIGIBLE - self.uncertainty]


def heights(density: Density, free: Array) -> Array:
    """The log density at each column of free coordinates."""
    workspace = Workspace(density)
    return np.array([workspace.log_density(point)[0] for point in free.T])


def find_modes(density: Density, draws: Array) -> Modes | None:
    """`draws` is (parameter, chain, draw). Two chains are apart if some parameter's 90% intervals do not meet."""
    draws = draws[:, :, :: max(1, draws.shape[2] // 1000)]
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=2)
    group, separated = np.arange(draws.shape[1]), np.zeros(len(draws), bool)
    for a, b in combinations(range(len(group)), 2):
        apart = (lower[:, a] > upper[:, b]) | (lower[:, b] > upper[:, a])
        separated |= apart
        if not apart.any():
            group[group == group[b]] = group[a]
    if (group == group[0]).all():
        return None
    quarters = np.array([np.median(part, axis=2) for part in np.array_split(draws[separated], 4, axis=2)])
    drift = np.ptp(quarters, axis=0) > (upper - lower)[separated] / 3
    whole = 5 * len(density.smooth) < draws.shape[2] and not len(density.sites.stepped)
    found = [
        Mode(chains, _log_mass(density, draws[:, chains[0]], whole))
        for chains in (np.flatnonzero(group == label).tolist() for label in np.unique(group))
    ]
    found.sort(key=lambda mode: -mode.log_mass)
    return Modes(found, separated, bool(drift.mean() < 0.2), 0 if whole else len(draws))


def _log_mass(density: Density, draws: Array, with_correlations: bool) -> float:
    free = free_at(density, draws)
    kept = np.setdiff1d(np.arange(density.dimension), density.summed)
    moving, floor = free[kept], density.discrete[kept] / 12
    with np.errstate(all="ignore"):
        volume = np.log(moving.var(axis=1) + floor + 1e-300).sum()
        if with_correlations and len(moving) > 1:
            volume += np.linalg.slogdet(np.nan_to_num(np.corrcoef(moving)) + 1e-12 * np.eye(len(moving)))[1]
    return float(np.median(heights(density, free[:, :: max(1, free.shape[1] // HEIGHTS)])) + volume / 2)
