"""The centres and spreads of several modes, between which a chain can hop by Metropolis steps."""

from dataclasses import dataclass

import numpy as np

from consilience.engine.density.density import Density
from consilience.engine.sampling.modes import heights
from consilience.language.maths.arrays import Array, Mask

# Short chains are noisy, so anchors are taken as alike in a parameter unless they differ by this many SDs, or times.
SHIFTED, STRETCHED = 1.5, 4


@dataclass(frozen=True)
class Anchors:
    """In free coordinates, (anchor, parameter). Where one does not `differ` from the first, it has the first's.

    `log_masses` are by a normal approximation, and less a constant that they share.
    """

    centres: Array
    spreads: Array
    differs: Mask
    log_masses: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, density: Density, free: list[Array], log_densities: Array | list[float], carried: Mask) -> "Anchors":
        """From draws in each mode, (parameter, draw), and a typical log density. Only the `carried` can differ."""
        floor = density.discrete / 12 + 1e-300
        centres = np.array([part.mean(axis=1) for part in free])
        spreads = np.sqrt([part.var(axis=1) + floor for part in free])
        differs = carried & _unlike(centres, spreads, centres[0], spreads[0])
        centres, spreads = np.where(differs, centres, centres[0]), np.where(differs, spreads, spreads[0])
        return cls(centres, spreads, differs, np.nan_to_num(np.log(spreads).sum(axis=1) + log_densities, nan=-np.inf))

    @np.errstate(all="ignore")
    def distinct(self) -> list[int]:
        """The anchors that are unlike every earlier one."""
        kept: list[int] = []
        for k, (centre, spread) in enumerate(zip(self.centres, self.spreads, strict=True)):
            if _unlike(self.centres[kept], self.spreads[kept], centre, spread).any(axis=1).all():
                kept.append(k)
        return kept

    def table(self, kept: list[int]) -> Array:
        """As `Tuning` has them."""
        return np.stack([self.centres[kept], self.spreads[kept]], axis=1)

    def nearest(self, free: Array, among: list[int]) -> Array:
        """For each of the draws, (draw, parameter), the anchor under which it is most probable."""
        telling = self.differs.any(axis=0)
        centres, spreads = self.centres[among][:, telling], self.spreads[among][:, telling]
        with np.errstate(all="ignore"):
            return (
                (((free[:, None, telling] - centres) / spreads) ** 2 / 2 + np.log(spreads)).sum(axis=2).argmin(axis=1)
            )


def _unlike(centres: Array, spreads: Array, centre: Array, spread: Array) -> Mask:
    shifted = np.abs(centres - centre) > SHIFTED * np.minimum(spreads, spread)
    return shifted | (np.abs(np.log(spreads / spread)) > np.log(STRETCHED))


def unsummed(density: Density) -> Mask:
    """The parameters that have a place. One that is summed out follows the others."""
    return ~np.isin(np.arange(density.dimension), density.summed)


def anchors_at(density: Density, free: list[Array], carried: Mask, judged: int) -> Anchors:
    """With the typical log density taken from so many of the last draws in each mode."""
    return Anchors.of(density, free, [float(np.median(heights(density, part[:, -judged:]))) for part in free], carried)
