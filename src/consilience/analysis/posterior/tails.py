"""P-values from draws of a difference, where the tail may be too thin for the draws to show."""

import math

import numpy as np
from scipy import special

from consilience.language.maths.arrays import Array

# With fewer draws than this beyond zero, the tail is continued from this share of them.
MIN_BEYOND, FITTED_SHARE = 5, 0.025
# A difference is skewed if its tail puts zero this many times further out than its SD does, and then this much more.
SKEWED_RATIO, SKEWED_MARGIN = 1.25, 0.5


def upper_tail(values: Array, draws: int) -> tuple[float, bool]:
    """The probability of exceeding zero, and whether that was extrapolated. The values come from so many `draws`.

    The extrapolation is exponential. That overstates a normal tail, and so errs towards finding no conflict.
    """
    if np.isnan(values).any():
        return math.nan, False
    share = float((values > 0).mean() + (values == 0).mean() / 2)
    if share * draws >= MIN_BEYOND:
        return share, False
    count = math.ceil(FITTED_SHARE * len(values))
    top = np.partition(values, -count - 1)[-count - 1 :]
    with np.errstate(all="ignore"):
        return float(np.fmax(share, FITTED_SHARE * np.exp(np.minimum(top[0] / (top[1:] - top[0]).mean(), 0)))), True


def two_sided(differences: Array, draws: int) -> tuple[float, bool]:
    """Twice the smaller tail, which holds however skewed the differences are."""
    p, extrapolated = upper_tail(differences if np.median(differences) < 0 else -differences, draws)
    return float(np.minimum(2 * p, 1)), extrapolated


def beyond_zero(differences: Array, draws: int) -> tuple[float, bool]:
    """For (node, draw): the probability of lying further from the mean than zero does, by Mahalanobis's distance.

    A side that is piled against a limit has a long tail away from the other, which inflates the SD and would hide a
    plain conflict. The distance is then also measured in normal scores.
    """
    if not np.isfinite(differences).all():
        return math.nan, False
    found = _by_distance(differences, draws)
    scores = -special.ndtri(np.maximum([two_sided(row, draws)[0] / 2 for row in differences], 1e-300))
    if not ((scores - SKEWED_MARGIN) * differences.std(axis=1) > SKEWED_RATIO * np.abs(differences.mean(axis=1))).any():
        return found
    ranks = differences.argsort(axis=1).argsort(axis=1)
    centres = np.copysign(scores, np.median(differences, axis=1))
    p, extrapolated = _by_distance(special.ndtri((ranks + 0.5) / ranks.shape[1]) + centres[:, None], draws)
    # It is doubled for being a second look.
    return min(found, (2 * p, extrapolated))


def _by_distance(differences: Array, draws: int) -> tuple[float, bool]:
    scaled = differences / differences.std(axis=1, keepdims=True)
    mean = scaled.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(np.einsum("id,jd->ij", scaled - mean, scaled - mean) / scaled.shape[1])
    whitening = axes[:, variances > 1e-9] / np.sqrt(variances[variances > 1e-9])
    distances = np.linalg.norm(np.einsum("nk,nd->kd", whitening, np.hstack([mean, scaled - mean])), axis=0)
    return upper_tail(distances[1:] - distances[0], draws)
