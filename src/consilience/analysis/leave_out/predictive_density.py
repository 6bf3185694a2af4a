"""The log predictive density of evidence that was left out, with its Monte Carlo error."""

import math
from typing import TypedDict

import numpy as np
from scipy import special

from consilience.analysis.leave_out import psis
from consilience.analysis.posterior import weighted
from consilience.language.maths.arrays import Array

# An estimate is not given if it rests on fewer draws than this.
MIN_HITS = 2
BISECTIONS = 60


class PredictiveDensity(TypedDict):
    """A log predictive density and its Monte Carlo error.

    Every unit's estimate uses the full fit's draws. So that errors can be added up, `batches` has what each batch of
    those adds to this one. `bias` is how much too high a long tail of importance weights may have left it.
    """

    value: float
    se: float
    batches: list[float]
    bias: float


def no_score() -> PredictiveDensity:
    return PredictiveDensity(value=math.nan, se=math.nan, batches=[], bias=0.0)


def averaged(log_likelihoods: Array, weights: Array, shapes: Array | None = None) -> list[PredictiveDensity]:
    """For each unit, the mean of the likelihood over draws that have not seen it.

    With the Pareto `shapes` of the weights, they are the full fit's draws, reweighted.
    """
    with np.errstate(all="ignore"):
        highest = log_likelihoods.max(axis=1, keepdims=True)
        parts = weights * np.exp(log_likelihoods - highest)
        density = parts.sum(axis=1, keepdims=True)
        enough = density[:, 0] ** 2 > MIN_HITS * np.square(parts).sum(axis=1)
        values, terms = (highest + np.log(density))[:, 0], parts / density - weights
        biases = np.zeros(len(values)) if shapes is None else psis.unseen_weight(weights, shapes)
        errors, batches = weighted.error_of_sum(terms), weighted.batch_sums(terms)
    return [
        PredictiveDensity(
            value=float(value), se=float(error), batches=[] if shapes is None else own.tolist(), bias=float(bias)
        )
        if known
        else no_score()
        for value, error, own, bias, known in zip(values, errors, batches, biases, enough, strict=True)
    ]


def error_of_total(scores: list[PredictiveDensity]) -> float:
    """Errors from the same draws add up batch by batch, those of refits in squares, and biases as they stand."""
    batches = np.array([each["batches"] for each in scores if each["batches"]]).reshape(-1, weighted.BATCHES)
    separate = sum(each["se"] ** 2 for each in scores) - np.square(weighted.error_of_sum(batches)).sum()
    shared = float(weighted.error_of_sum(batches.sum(axis=0)))
    return math.hypot(math.sqrt(max(separate, 0)), shared, sum(each["bias"] for each in scores))


def bridged(without: Array, within: Array) -> PredictiveDensity:
    """From its log likelihood in draws without it and with it, by Meng and Wong's (1996) bridge.

    That still works for an outlier or a wide prediction, which hardly any draw of the refit comes near.
    """
    if np.isnan(without).any() or not np.isfinite(within).all():
        return no_score()

    def crossings(log_density: float) -> tuple[Array, Array]:
        """How far each draw could pass for one of the other sample."""
        odds = math.log(len(within) / len(without)) - log_density
        return special.expit(without + odds), special.expit(-within - odds)

    low, high = max(without.min(), within.min() - 1e4) - 50, within.max() + 50
    for _ in range(BISECTIONS):
        inward, outward = crossings(middle := (low + high) / 2)
        low, high = (middle, high) if inward.sum() > outward.sum() else (low, middle)
    if not (hits := inward.sum()) > MIN_HITS / 4:
        return no_score()
    slope = (inward * (1 - inward)).sum() + (outward * (1 - outward)).sum()
    error = math.hypot(weighted.error_of_sum(inward), weighted.error_of_sum(outward)) / slope
    # With few hits the draws understate their own error.
    error = max(error, 1 / math.sqrt(hits)) if hits < 20 else error
    batches = weighted.batch_sums((outward.mean() - outward) / slope)
    return PredictiveDensity(value=float(middle), se=float(error), batches=batches.tolist(), bias=0.0)
