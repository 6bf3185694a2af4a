"""The levels at which evidence is said to conflict, and what a test at such a level could have missed."""

import math

import numpy as np
from scipy import special

from consilience.language.maths.arrays import Array

# Adjusted p-values: below the first there is a conflict, and below the second there may be.
CONFLICT_BELOW, SUSPECT_BELOW = 0.05, 0.1
# How often a check must find a bias, for it to count as detectable.
POWER = 0.95


def holm(p: Array, untested: int = 0) -> Array:
    """Holm's adjustment, valid under any correlation. NaN is no test; so many `untested` count towards the number."""
    found, order = np.full(len(p), np.nan), np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    found[order] = np.minimum(np.maximum.accumulate(p[order] * (untested + np.arange(len(order), 0, -1))), 1)
    return found


def detectable_shift(se: float, level: float, freedom: int = 1) -> float:
    """The shift in one node that a test of this size has the `POWER` to find, by a normal approximation."""
    return se * math.sqrt(special.chndtrinc(special.chdtri(freedom, level), freedom, 1 - POWER))


def is_doubtful(p: float, p_mcse: float, adjusted: float, extrapolated: bool) -> bool:
    """Whether more draws could change the verdict on a p-value."""
    # An extrapolated p is too large, by more than its error shows.
    if extrapolated and CONFLICT_BELOW <= adjusted < 0.5:
        return True
    margin = 2 * p_mcse * adjusted
    return any(abs(adjusted - limit) * p < margin for limit in (CONFLICT_BELOW, SUSPECT_BELOW)) and adjusted < 0.5
