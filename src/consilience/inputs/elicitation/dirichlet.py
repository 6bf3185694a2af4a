"""The shapes of a Dirichlet: from counts, or from its shares and how well one of them is known."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from consilience.errors import InputError, listing
from consilience.inputs.elicitation import numbers
from consilience.inputs.elicitation.families import BetaFamily
from consilience.inputs.elicitation.fitting import (
    FitTargets,
    FittedPrior,
    from_estimate,
    from_quantiles,
    residuals,
    value_in_support,
    warn_fractional,
)
from consilience.language.maths.arrays import Array

# Shares that were rounded to whole percentages can each be this far out. A total further out has lost a category.
ROUNDING, MOST_ROUNDING = 0.005, 0.03
LOG_SIZES = np.arange(-5, 35, 0.25)


@dataclass(frozen=True)
class FittedDirichlet:
    """The `shapes` of a Dirichlet, and the fit of the beta `marginal` of one category."""

    shapes: Array
    marginal: FittedPrior


def from_category_counts(given: Any) -> FittedDirichlet:
    counts = np.array(numbers.counts_of(given, by_category=True))
    if (counts % 1).any() and abs(counts.sum() - 1) <= MOST_ROUNDING:
        fix = "Give them as the estimate, with the interval or SE of one of them."
        raise InputError("these add up to 1, so they are shares and not counts.", fix=fix)
    step = f"Counts of {listing([f'{each:.10g}' for each in counts], 20)}, added to a uniform prior."
    shapes = counts + 1
    return FittedDirichlet(
        shapes, FittedPrior((shapes[0], shapes[1:].sum()), [step], warnings=warn_fractional(counts.tolist()))
    )


def from_shares(estimate: Any, interval: Any, level: Any, se: Any, quantiles: Any, category: Any) -> FittedDirichlet:
    """The Dirichlet whose means are the shares. That leaves one number to fit, the sum of the shapes."""
    given = [] if estimate is None else numbers.entries(estimate)
    if len(given) < 2 or [interval is None, se is None, quantiles is None].count(False) != 1:
        cause = "a Dirichlet needs counts, or else every share and how well one of them is known."
        fix = "Give the shares as the estimate, as in 10% 25% 65%, with the interval, SE or quantiles of one category."
        raise InputError(cause, fix=fix)
    if level is not None and interval is None:
        raise InputError("a level belongs to an interval.", fix="Remove it.")
    if se is not None and len(numbers.entries(se)) > 1:
        cause = "a Dirichlet takes one SE, which settles those of the other shares."
        raise InputError(cause, fix="Give that of the category which matters most.")
    stated = [] if interval is None else numbers.entries(interval)
    stated += [] if quantiles is None else [value for _, value in numbers.pairs(quantiles)]
    numbers.refuse_mixed_units([*given, *stated, se])
    shares = np.array([value_in_support(BetaFamily(), each, "a share") for each in given])
    if abs((total := shares.sum()) - 1) > min(ROUNDING * len(shares), MOST_ROUNDING) + 1e-9:
        raise InputError(f"the shares add up to {100 * total:.4g}%.", fix="Give every category, to add up to 100%.")
    steps = [f"The shares, {listing([f'{each:.6g}' for each in shares], 20)}, are read as the means."]
    if abs(total - 1) > 1e-9:
        steps.append(f"They add up to {total:.6g}, and were scaled to add up to 1.")
    if se is not None:
        chosen = _category(category, len(shares), [])
        marginal = from_estimate(BetaFamily(), shares[chosen] / total, None, None, numbers.number(se, "the SE"), "mean")
        targets, size, said = marginal.targets, sum(marginal.parameters), f"an SD of {marginal.targets.sd:.6g}"
    else:
        if interval is None:
            points = from_quantiles(BetaFamily(), quantiles).targets.quantiles
        else:
            points = from_estimate(BetaFamily(), None, interval, level, None, None).targets.quantiles
        low, *_, high = points.values()
        chosen = _category(category, len(shares), np.flatnonzero((low < shares) & (shares < high)).tolist())
        if interval is not None and not low < shares[chosen] < high:
            cause = f"the share of category {chosen + 1} is {given[chosen]}, which is not within the interval."
            raise InputError(cause, fix="Check the category, which is counted from 1.")
        targets = FitTargets(points, shares[chosen] / total)
        size, said = _nearest_size(targets, shares[chosen] / total), f"{len(points)} quantiles"
    shapes = size * shares / total
    steps.append(f"The spread was fitted to {said} for category {chosen + 1}. That of the others follows from it.")
    return FittedDirichlet(shapes, FittedPrior((shapes[chosen], size - shapes[chosen]), steps, targets))


def _category(given: Any, count: int, possible: list[int]) -> int:
    if given is None and len(possible) == 1:
        return possible[0]
    fix = f"Give the category, as a number from 1 to {count}."
    if given is None:
        raise InputError("it is not clear to which share the interval, SE or quantiles belong.", fix=fix)
    if (found := numbers.number(given, "the category")) not in range(1, count + 1):
        raise InputError(f"there is no category {given}.", fix=fix)
    return int(found) - 1


def _nearest_size(targets: FitTargets, mean: float) -> float:
    """A quantile need not move one way as the size grows, so the search starts from a grid."""

    def misfit(log_size: float) -> float:
        parameters = mean * math.exp(log_size), (1 - mean) * math.exp(log_size)
        misses = residuals(BetaFamily(), parameters, targets)
        return float(np.sum(np.nan_to_num(misses, nan=1e6, posinf=1e6, neginf=1e6) ** 2))

    best = min(LOG_SIZES.tolist(), key=misfit)
    found = optimize.minimize_scalar(misfit, bounds=(best - 0.25, best + 0.25), options={"xatol": 1e-9})
    return math.exp(found.x)
