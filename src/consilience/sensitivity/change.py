"""How far an estimate moves between two fits."""

import math

from consilience.diagnostics import NO_ESTIMATE, Estimate
from consilience.sampling.fit import NodeSummary

# A change of this many SDs is one that a reader should hear of.
MATERIAL = 0.5
FEW_VALUES = 30


def takes_few_values(row: NodeSummary) -> bool:
    """As an indicator or a rank does. Its quantiles jump, so its mean describes it better."""
    ends = row["q2.5"], row["median"], row["q97.5"]
    return ends[0] == ends[2] or (all(float(end).is_integer() for end in ends) and ends[2] - ends[0] < FEW_VALUES)


def change(full: NodeSummary, other: NodeSummary) -> Estimate:
    """The furthest that the median or an end of the 95% interval moves, in quarters of that interval: about SDs."""
    if takes_few_values(full):
        unit, moves = max(full["sd"], other["sd"]), [(other["mean"] - full["mean"], full["mcse"], other["mcse"])]
    else:
        unit = (full["q97.5"] - full["q2.5"]) / 4
        moves = [
            (other["q2.5"] - full["q2.5"], full["q2.5_mcse"], other["q2.5_mcse"]),
            (other["median"] - full["median"], full["median_mcse"], other["median_mcse"]),
            (other["q97.5"] - full["q97.5"], full["q97.5_mcse"], other["q97.5_mcse"]),
        ]
    if any(math.isnan(move) for move, *_ in moves) or not unit < math.inf:
        return NO_ESTIMATE
    each = [
        Estimate(value=abs(move) / (unit or abs(move) or 1), se=math.hypot(*errors) / unit if unit else 0.0)
        for move, *errors in moves
    ]
    # A change that is beyond doubt is not to be hidden by a larger one in a noisy tail.
    return max(each, key=lambda one: (is_material(one), not is_slight(one), one["value"]))


def is_material(found: Estimate) -> bool:
    """And not by chance."""
    return found["value"] >= MATERIAL and not found["value"] <= 3 * found["se"]


def is_slight(found: Estimate) -> bool:
    """And not by chance."""
    return found["value"] + 1.5 * found["se"] < MATERIAL
