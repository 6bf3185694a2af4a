"""Two-sided p-values of predictions, from each draw's probability of a value below the observed one."""

import math

import numpy as np
from scipy import special

from consilience.analysis.posterior import tails, weighted
from consilience.analysis.posterior.draws import Draws
from consilience.engine.diagnostics import Estimate
from consilience.engine.graph.graph import Evidence
from consilience.engine.graph.scales import Scale, scale_of_law
from consilience.engine.sampling.seeds import Seeds
from consilience.language.maths.arrays import Array, Index, Mask
from consilience.language.maths.calculus import Reader

# Draws that miss a tail also overstate how many of them make up its p. With five, a p can be 100 times too small.
FEWEST_EFFECTIVE = 10


class PValue(Estimate):
    """It is `extrapolated` if it lies beyond the draws."""

    extrapolated: bool


NO_P = PValue(value=math.nan, se=math.nan, extrapolated=False)


def of_rows(draws: Draws, part: Evidence, read: Reader, below: Array, weights: Array) -> list[PValue]:
    """`below` and `weights` are (row, draw)."""
    y, (mean, error) = draws.graph.nodes.values[part.rows.slots], weighted.mean_and_error(below, weights)
    p = 2 * np.clip(np.minimum(mean, 1 - mean), 0, None)
    found = [
        PValue(value=value, se=2 * se, extrapolated=False) for value, se in zip(p.tolist(), error.tolist(), strict=True)
    ]
    smaller = np.where(mean[:, None] < 0.5, below, 1 - below)
    if thin := np.flatnonzero(_is_thin(weights * smaller) & ~np.isnan(p + y)).tolist():
        replicates = draws.replicates(part, read, (draws.seeds / "replicates").generator())
        for row in thin:
            gaps = _stabilised(part, replicates[row, _resampled(weights[row])]) - _stabilised(part, y[row : row + 1])
            found[row] = _continued(found[row], gaps)
    return found


def of_shared_shift(below: Array, ties: Array, each: list[PValue], weights: Array, seeds: Seeds) -> PValue:
    """From the sum, in each draw, of the mid-p values. Each has mean 1/2 and variance (1 - E[mass²]) / 12."""
    count = len(each)
    spread = np.sqrt(np.maximum(count - ties, 0) / 12)
    with np.errstate(all="ignore"):
        score = np.nan_to_num((below - count / 2) / spread)
        # The same near zero, but it goes on growing where the score nears its limit.
        distance = special.ndtri(np.clip(below / count, 1e-15, 1 - 1e-15)) * count / math.sqrt(2 * math.pi) / spread
    beyond = special.ndtr([score, -score])
    means, errors = weighted.mean_and_error(beyond, weights)
    found = PValue(value=2 * float(means.min()), se=2 * float(errors[means.argmin()]), extrapolated=False)
    if _is_thin(weights * beyond[means.argmin()]):
        noise = seeds.generator().standard_normal(len(score))
        found = _continued(found, np.nan_to_num(distance, posinf=0, neginf=0)[_resampled(weights)] + noise)
    # Where single values lie beyond every draw, no sum of their p-values can show how far beyond they are.
    least = min(each, key=_value)
    return max(found, least, key=_value) if least["extrapolated"] else found


def bonferroni(each: list[PValue]) -> PValue:
    least = min(each, key=_value, default=NO_P)
    value = float(np.minimum(len(each) * least["value"], 1))
    return PValue(value=value, se=len(each) * least["se"], extrapolated=least["extrapolated"])


def _is_thin(shares: Array) -> Mask:
    """Whether so few draws make up a p that it could be far too small by chance."""
    with np.errstate(all="ignore"):
        return ~(shares.sum(axis=-1) ** 2 > FEWEST_EFFECTIVE * (shares**2).sum(axis=-1))


def _resampled(weights: Array) -> Index:
    return np.searchsorted(weights.cumsum(), (np.arange(len(weights)) + 0.5) / len(weights))


def _continued(p: PValue, gaps: Array) -> PValue:
    further = tails.two_sided(gaps, len(gaps))[0]
    if not further > p["value"]:
        return p
    error = weighted.jackknife_error(lambda kept: tails.two_sided(gaps[kept], len(kept))[0], len(gaps))
    return PValue(value=further, se=float(error), extrapolated=True)


def _stabilised(part: Evidence, values: Array) -> Array:
    """On a scale where the tails are about as long on both sides."""
    law = part.rows.block.law
    if scale_of_law(law) is Scale.IDENTITY:
        return values
    return np.cbrt(values) if law.distribution.discrete else Scale.LOG.unbounded(values)


def _value(p: PValue) -> float:
    return p["value"]
