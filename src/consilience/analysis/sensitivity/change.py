"""How far an estimate moves between two fits."""

import math
from collections.abc import Iterator

from consilience.engine.diagnostics import NO_ESTIMATE, Estimate
from consilience.engine.sampling.fit import NodeSummary

# A change of this many SDs is one that a reader should hear of.
MATERIAL = 0.5
FEW_VALUES = 30
# An interval whose ends are in a larger ratio reaches down to where the logarithm means little.
WIDEST_RATIO = 15


def takes_few_values(row: NodeSummary) -> bool:
    """Whether it is like an indicator or a rank, whose quantiles jump, so that its mean describes it better."""
    ends = row["q2.5"], row["median"], row["q97.5"]
    return ends[0] == ends[2] or (all(float(end).is_integer() for end in ends) and ends[2] - ends[0] < FEW_VALUES)


def change(full: NodeSummary, other: NodeSummary, is_additive: bool = False) -> Estimate:
    """The furthest that the median or an end of the 95% interval moves, in quarters of that interval: about SDs.

    A positive quantity, such as a ratio, is compared on the log scale too, unless its scale `is_additive` already.
    """
    if takes_few_values(full):
        each = [_of_moments(full, other)]
    else:
        logged = min(full["q2.5"], other["q2.5"]) > 0 and full["q97.5"] < WIDEST_RATIO * full["q2.5"]
        each = [
            *_of_quantiles(full, other, False),
            *(_of_quantiles(full, other, True) if logged and not is_additive else ()),
        ]
    if any(math.isnan(one["value"]) for one in each):
        return NO_ESTIMATE
    # A change that is beyond doubt is not to be hidden by a larger one in a noisy tail.
    return max(each, key=lambda one: (is_material(one), not is_slight(one), one["value"]))


def _of_quantiles(full: NodeSummary, other: NodeSummary, logged: bool) -> Iterator[Estimate]:
    def points(row: NodeSummary) -> list[tuple[float, float]]:
        own = (row["q2.5"], row["q2.5_mcse"]), (row["median"], row["median_mcse"]), (row["q97.5"], row["q97.5_mcse"])
        return [(math.log(value), error / value) if logged else (value, error) for value, error in own]

    before, after = points(full), points(other)
    unit = (before[2][0] - before[0][0]) / 4
    for (value, error), (new, new_error) in zip(before, after, strict=True):
        yield {
            "value": abs(new - value) / unit if unit < math.inf else math.nan,
            "se": math.hypot(error, new_error) / unit,
        }


def _of_moments(full: NodeSummary, other: NodeSummary) -> Estimate:
    """The ends are taken to be two SDs from the mean. An indicator's SD says no more than its mean does."""
    move, error = abs(other["mean"] - full["mean"]), math.hypot(full["mcse"], other["mcse"])
    if max(row["q97.5"] - row["q2.5"] for row in (full, other)) > 1:
        move += 2 * abs(other["sd"] - full["sd"])
        error = math.hypot(error, 2 * full["sd_mcse"], 2 * other["sd_mcse"])
    unit = full["sd"] or other["sd"] or move or 1
    return {"value": move / unit, "se": error / unit}


def is_material(found: Estimate) -> bool:
    """Whether the change is large enough to report, and beyond Monte Carlo error."""
    return found["value"] >= MATERIAL and not found["value"] <= 3 * found["se"]


def is_slight(found: Estimate) -> bool:
    """Whether the change is too small to report, even allowing for Monte Carlo error."""
    return found["value"] + 1.5 * found["se"] < MATERIAL
