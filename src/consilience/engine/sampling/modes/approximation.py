"""Modes in which chains have settled, and normal approximations to their places and masses."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from consilience.engine.density.density import Density, Workspace
from consilience.engine.sampling.chains.starts import free_at
from consilience.language.maths.arrays import Array, Mask

EVALUATIONS = 50
# The log of the odds against a mode beyond which it is dropped. The estimate is rough, so this is far out.
NEGLIGIBLE = 15
# Short chains are noisy, so modes are taken as alike in a parameter unless they differ by this many SDs, or times.
SHIFTED, STRETCHED = 1.5, 4


@dataclass(frozen=True)
class Mode:
    """The chains in one mode. `log_mass` is by a normal approximation, and less a constant that all modes share."""

    chains: list[int]
    log_mass: float


@dataclass(frozen=True)
class Modes:
    """The modes that the chains are in, the most probable first. `separated` marks the parameters that tell them apart.

    They are `settled` if each chain stays where it is, and does not merely drift more slowly than the run is long.
    """

    found: list[Mode]
    separated: Mask
    settled: bool
    uncertainty: float

    def negligible(self) -> list[Mode]:
        return [mode for mode in self.found if mode.log_mass < self.found[0].log_mass - NEGLIGIBLE - self.uncertainty]


def log_densities(density: Density, free: Array) -> Array:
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
    return float(np.median(log_densities(density, free[:, :: max(1, free.shape[1] // EVALUATIONS)])) + volume / 2)


@dataclass(frozen=True)
class NormalModes:
    """The centres and spreads of several modes, between which a chain can hop by Metropolis steps.

    They are in free coordinates, (mode, parameter). Where a mode does not `differ` from the first, it has the first's.
    `log_masses` are less a constant that they share.
    """

    centres: Array
    spreads: Array
    differs: Mask
    log_masses: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, density: Density, free: list[Array], typical: Array | list[float], carried: Mask) -> "NormalModes":
        """From draws in each mode, (parameter, draw), and a `typical` log density. Only the `carried` can differ."""
        floor = density.discrete / 12 + 1e-300
        centres = np.array([part.mean(axis=1) for part in free])
        spreads = np.sqrt([part.var(axis=1) + floor for part in free])
        differs = carried & _unlike(centres, spreads, centres[0], spreads[0])
        centres, spreads = np.where(differs, centres, centres[0]), np.where(differs, spreads, spreads[0])
        return cls(centres, spreads, differs, np.nan_to_num(np.log(spreads).sum(axis=1) + typical, nan=-np.inf))

    @np.errstate(all="ignore")
    def distinct(self) -> list[int]:
        """The modes that are unlike every earlier one."""
        kept: list[int] = []
        for k, (centre, spread) in enumerate(zip(self.centres, self.spreads, strict=True)):
            if _unlike(self.centres[kept], self.spreads[kept], centre, spread).any(axis=1).all():
                kept.append(k)
        return kept

    def table(self, kept: list[int]) -> Array:
        """(mode, centre or spread, parameter), as `Tuning` has them."""
        return np.stack([self.centres[kept], self.spreads[kept]], axis=1)

    @np.errstate(all="ignore")
    def nearest(self, free: Array, among: list[int]) -> Array:
        """For each of the draws, (draw, parameter), the mode under which it is most probable."""
        telling = self.differs.any(axis=0)
        centres, spreads = self.centres[among][:, telling], self.spreads[among][:, telling]
        return (((free[:, None, telling] - centres) / spreads) ** 2 / 2 + np.log(spreads)).sum(axis=2).argmin(axis=1)


def _unlike(centres: Array, spreads: Array, centre: Array, spread: Array) -> Mask:
    shifted = np.abs(centres - centre) > SHIFTED * np.minimum(spreads, spread)
    return shifted | (np.abs(np.log(spreads / spread)) > np.log(STRETCHED))


def unsummed(density: Density) -> Mask:
    """The parameters that have a place. One that is summed out follows the others."""
    return ~np.isin(np.arange(density.dimension), density.summed)


def normal_modes(density: Density, free: list[Array], carried: Mask, judged: int) -> NormalModes:
    """With the typical log density taken from so many of the last draws in each mode."""
    typical = [float(np.median(log_densities(density, part[:, -judged:]))) for part in free]
    return NormalModes.of(density, free, typical, carried)
