"""Values of information as the results hold them, and the bounds that they must respect."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Literal, TypeAlias, TypedDict

import numpy as np

from consilience.analysis.decision.cost_effectiveness import CostEffectiveness
from consilience.analysis.decision.net_benefit import DecisionSummary
from consilience.engine.diagnostics import Estimate
from consilience.errors import listing
from consilience.messages import Message, warning

EXACT = "none needed"
# A value is lossy if its study's data may say more than the statistics that it was regressed on.
Flag: TypeAlias = Literal["too-low", "unreliable", "lossy", "nuisance", "below-a-cut"]
# Two estimates disagree if they are so many standard errors apart.
SIGNIFICANT_ERRORS = 3


class VoiEstimate(TypedDict):
    """A value of information, with its Monte Carlo error and method. Caveats are in its `note` and its `flags`."""

    value: float
    se: float
    method: str
    note: str
    flags: list[Flag]


def exact_value(estimate: Estimate, note: str) -> VoiEstimate:
    return {"value": estimate["value"], "se": estimate["se"], "method": EXACT, "note": note, "flags": []}


def no_value(reason: str, *flags: Flag) -> VoiEstimate:
    return {"value": math.nan, "se": math.nan, "method": "", "note": reason, "flags": list(flags)}


def with_note(value: VoiEstimate, remark: str, *flags: Flag) -> VoiEstimate:
    """The value with these flags too, and with the remark at the start of its note."""
    return value | {"note": f"{remark} {value['note']}".strip(), "flags": sorted({*flags, *value["flags"]})}


def is_regressed(value: VoiEstimate) -> bool:
    return value["method"] not in ("", EXACT)


def shrinkage_weight(gap: float, error: float) -> float:
    """How far, from 0 to 1, to move a precise estimate towards an unbiased one that is `gap` away with this `error`."""
    return gap**2 / (gap**2 + 2 * error**2) if error else 1


class NestedEstimate(VoiEstimate):
    """The EVSI at one `size` by nested Monte Carlo, from so many `refits`."""

    size: str
    refits: int


class ValueOfInformation(TypedDict, total=False):
    """The values for one target. `evsi` is by study and size; `evsi_limit` is the EVPPI of what a study measures."""

    evppi: dict[str, VoiEstimate]
    evsi: dict[str, dict[str, VoiEstimate]]
    evsi_limit: dict[str, VoiEstimate]
    evsi_nested: dict[str, NestedEstimate]
    more_of_the_same: dict[str, VoiEstimate]


class Decision(DecisionSummary, CostEffectiveness, ValueOfInformation, total=False):
    """A decision analysis. The nodes in `rare_events` were given strata; the `unexamined` could not be."""

    rare_events: list[str]
    unexamined: list[str]
    enbs: dict[str, dict[str, Estimate]]
    best_size: dict[str, str]


class Precision(ValueOfInformation):
    """The values of information for one quantity, as expected falls in its `variance`."""

    variance: Estimate


def add_enbs(decision: Decision, study: str, costs: dict[str, float]) -> str:
    """Adds a study's expected net benefit of sampling, EVSI less cost, by size. Returns the best size, if any."""
    net = decision.setdefault("enbs", {})[study] = {
        size: {"value": value["value"] - costs[size], "se": value["se"]}
        for size, value in decision["evsi"][study].items()
    }
    known = [size for size in net if not math.isnan(net[size]["value"])]
    if best := max(known, key=lambda size: net[size]["value"], default=""):
        decision.setdefault("best_size", {})[study] = best
    return best


def exceeds(value: VoiEstimate | Estimate, limit: VoiEstimate | Estimate) -> bool:
    error = math.hypot(value["se"], limit["se"])
    return value["value"] - limit["value"] > SIGNIFICANT_ERRORS * error + 1e-9 * limit["value"]


def disagree(first: VoiEstimate, second: VoiEstimate) -> bool:
    return exceeds(first, second) or exceeds(second, first)


def falls_with_size(values: dict[str, VoiEstimate], sizes: dict[str, dict[str, float]]) -> bool:
    """Whether a study is worth clearly less than one that is no larger in any respect."""
    return any(
        exceeds(values[small], values[large]) and all(sizes[small][key] <= size for key, size in sizes[large].items())
        for small, large in combinations(values, 2)
    )


def _cap(information: ValueOfInformation, whole: Estimate) -> Iterator[str]:
    """Caps each value at the `whole` that perfect information is worth. Yields any that break a bound beyond error."""
    limits = information.get("evsi_limit", {})
    bounded = [
        *((f"learning {name}", value, None) for name, value in information.get("evppi", {}).items()),
        *((f"more of {name}", value, None) for name, value in information.get("more_of_the_same", {}).items()),
        *((f"what “{name}” measures", value, None) for name, value in limits.items()),
        *(
            (f"“{name}” at a size of {size}", value, limits.get(name))
            for name, sizes in information.get("evsi", {}).items()
            for size, value in sizes.items()
        ),
    ]
    for what, value, limit in bounded:
        if exceeds(value, whole):
            yield f"{what} is put above that of perfect information"
        elif limit and exceeds(value, limit):
            yield f"{what} is put above that of knowing exactly what it measures"
        if value["value"] > whole["value"]:
            value["value"] = whole["value"]


def cap_at_bounds(decision: Decision | None, precision: dict[str, Precision]) -> list[Message]:
    """Caps each value, in place, at the EVPI or the variance. Warns of any that exceeded a bound beyond error."""
    found = list(_cap(decision, decision["evpi"])) if decision else []
    found += [f"{said}, for {name}" for name, each in precision.items() for said in _cap(each, each["variance"])]
    return [
        warning(
            "value-above-bound",
            f"The value of {said}, by more than Monte Carlo error allows. That cannot be, so do not rely on it; "
            "more draws may help.",
        )
        for said in found
    ]


def missing_value_warnings(values: dict[str, dict[str, VoiEstimate]]) -> list[Message]:
    """A warning for each reason that some of these, by name and then by target, have no value."""
    reasons: dict[str, list[str]] = {}
    for name, by_target in values.items():
        for reason in dict.fromkeys(value["note"] for value in by_target.values() if math.isnan(value["value"])):
            reasons.setdefault(reason, []).append(name)
    return [
        warning("no-value", f"No value of information is given for {listing(names)}. {reason}")
        for reason, names in reasons.items()
    ]


def sorted_by_value(values: dict[str, VoiEstimate]) -> dict[str, VoiEstimate]:
    """The largest first, and last those with no value."""
    return dict(sorted(values.items(), key=lambda pair: (-np.nan_to_num(pair[1]["value"], nan=-1), pair[0])))
