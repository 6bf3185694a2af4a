"""A prior as BUGS text, with how it was reached and how well it fits. Its figures are those of the text as rounded."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np

from consilience.errors import InputError, listing, suggestion
from consilience.inputs.elicitation import numbers
from consilience.inputs.elicitation.evidence import Reading, for_one_cycle, from_counts, from_estimate, from_quantiles
from consilience.inputs.elicitation.families import FAMILIES, Beta, Family, Normal, Pair
from consilience.inputs.elicitation.matching import gaps
from consilience.inputs.elicitation.shares import from_category_counts, from_shares
from consilience.messages import Message, note, warning

DIRICHLET = "dirichlet"
NODE = re.compile(r"([A-Za-z][A-Za-z0-9._]*)(?:\[(\w+(?:, ?\w+)*)\])?")
# The last index of a vector may be written as in a model: p[], p[1:3], P[2, ] or P[2, 1:3].
VECTOR = re.compile(r"(.*?)(?:\[|(,)) *(?:(\d+):(\d+))? *\]")
SUMMARY = {"q2.5": 0.025, "median": 0.5, "q97.5": 0.975}
# In SDs. A quarter of one turns a tail of 2.5% into 4.4%.
POOR_FIT = 0.25


@dataclass(frozen=True)
class Request:
    """As the user typed it, with None for what was not given."""

    family: Any
    estimate: Any = None
    interval: Any = None
    level: Any = None
    se: Any = None
    centre: Any = None
    counts: Any = None
    quantiles: Any = None
    category: Any = None
    cycles: Any = None
    variance_factor: Any = None
    name: Any = "x"


class Match(TypedDict):
    statistic: str
    asked: float
    fitted: float


class Elicited(TypedDict):
    """The `fit` is that before any factor on the variance. The `summary` is of the prior as written, by node."""

    family: str
    bugs: str
    parameters: dict[str, Any]
    steps: list[str]
    fit: list[Match]
    summary: dict[str, dict[str, float]]
    warnings: list[Message]


def elicit(request: Request) -> Elicited:
    known = {name.replace("-", ""): name for name in (*FAMILIES, DIRICHLET)}
    if not (name := known.get(re.sub(r"[-_ ]", "", str(request.family).lower()))):
        fix = f"{suggestion(str(request.family), known.values())} The families are {listing(list(known.values()))}."
        raise InputError(f"there is no family called {request.family}.", fix=fix.strip())
    if not (
        isinstance(request.name, str) and NODE.fullmatch(_row(request.name) if name == DIRICHLET else request.name)
    ):
        raise InputError(f"{request.name!r} is not a node's name.", fix="Write one such as p, p.fp or P[1, 2].")
    published = (request.estimate, request.interval, request.level, request.se, request.centre, request.category)
    sources = [any(each is not None for each in published), request.quantiles is not None]
    if (any(sources) if name == DIRICHLET else sum(sources)) + (request.counts is not None) != 1:
        fix = "Give an estimate with its interval or SE; or counts; or quantiles."
        raise InputError("a prior is made from one kind of source.", fix=fix)
    if request.category is not None and name != DIRICHLET:
        raise InputError("only a Dirichlet has categories.", fix="Remove the category.")
    cycles, factor = _positive(request.cycles, "cycles"), _positive(request.variance_factor, "the variance factor")
    try:
        with np.errstate(all="ignore"):
            if name == DIRICHLET:
                return _dirichlet(request, cycles, factor)
            family = FAMILIES[name]
            found = _described(family, _read(family, request, cycles), factor, request.name)
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        cause = f"no {name} distribution could be found for values as extreme as these."
        raise InputError(cause, fix="Check them and their units, or choose another family.") from None
    if cycles < 1:
        # The number of cycles is easily taken for their length.
        said = f"this prior is for a cycle {1 / cycles:.4g} times as long as the source's period."
        fix = f"For one that is so much shorter, give {1 / cycles:.4g} cycles."
        found["warnings"].append(note("longer-cycle", said, fix=fix))
    return found


def _positive(given: Any, what: str) -> float:
    parts = given.split("/") if isinstance(given, str) else [1 if given is None else given]
    values = [numbers.number(part, what) for part in parts]
    if len(values) > 2 or min(values) <= 0 or "%" in str(given):
        raise InputError(f"{what} cannot be {given}.", fix="Give a number above 0, such as 12 or 1/5.")
    return values[0] / math.prod(values[1:])


def _row(name: str) -> str:
    """A vector's name without the index that runs over its categories."""
    found = VECTOR.fullmatch(name)
    return found[1] + "]" * bool(found[2]) if found else name


def _read(family: Family, request: Request, cycles: float) -> Reading:
    if request.counts is not None:
        events, total = numbers.counts_of(request.counts, by_category=False)
        return from_counts(family, events, total, cycles)
    if request.quantiles is not None:
        reading = from_quantiles(family, request.quantiles)
    else:
        reading = from_estimate(family, request.estimate, request.interval, request.level, request.se, request.centre)
    return reading if cycles == 1 else for_one_cycle(family, reading, cycles)


def _written(value: float, digits: int = 6) -> str:
    """With no exponent, which the dialects of BUGS spell differently."""
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def _rounded(family: Family, own: Pair) -> list[str]:
    """A narrow distribution needs more digits, or rounding would move it."""
    if not (np.isfinite(own).all() and own[1] > 0 and (own[0] > 0 or isinstance(family, Normal))):
        raise ArithmeticError
    if not isinstance(family, Normal):
        return [_written(each, 6 + int(math.log10(max(own[0], 1)) / 2)) for each in own]
    return [_written(round(own[0], 5 + math.ceil(math.log10(own[1]) / 2)), 17), _written(own[1])]


def _summary(family: Family, own: Pair) -> dict[str, float]:
    mean, sd = family.moments(own)
    quantiles = family.quantile(own, list(SUMMARY.values())).tolist()
    return {"mean": mean, "sd": sd, **dict(zip(SUMMARY, quantiles, strict=True))}


def _described(family: Family, reading: Reading, factor: float, node: str) -> Elicited:
    first, second = map(float, _rounded(family, reading.own))
    reading, warnings = replace(reading, own=(first, second)), list(reading.warnings)
    fit, steps = _matches(family, reading), list(reading.steps)
    warnings += _poor_fit(family, reading, family.name)
    own = reading.own
    if factor != 1:
        own = family.widened(own, factor)
        kept = f" on the {family.scale} scale, keeping the median" if family.scale else ", keeping the mean"
        steps.append(f"The variance was then multiplied by {factor:g}{kept}.")
    texts = _rounded(family, own)
    own = float(texts[0]), float(texts[1])
    summary = _summary(family, own)
    if not isinstance(family, Normal):
        shapes = {0: own[0], 1: own[1]} if isinstance(family, Beta) else {0: own[0]}
        warnings += _piled_up([f"{node} = {end}" for end, shape in shapes.items() if shape < 1])
    call = f"{family.distribution}({', '.join(texts)})"
    bugs = f"logit({node}) <- logit.{node}\nlogit.{node} ~ {call}" if family.scale == "logit" else f"{node} ~ {call}"
    return {
        "family": family.name,
        "bugs": bugs,
        "parameters": dict(zip(family.arguments, own, strict=True)),
        "steps": steps,
        "fit": fit,
        "summary": {node.replace(" ", ""): summary},
        "warnings": warnings,
    }


def _poor_fit(family: Family, reading: Reading, name: str) -> list[Message]:
    fit = _matches(family, reading)
    if not fit or np.abs(misses := gaps(family, reading.own, reading.targets)).max() <= POOR_FIT:
        return []
    worst = fit[int(np.abs(misses).argmax())]
    said = (
        f"The fit is poor: the {worst['statistic']} should be {worst['asked']:.4g}, but the nearest {name} "
        f"has {worst['fitted']:.4g}."
    )
    return [warning("poor-fit", said, fix="Check the values, or try another family.")]


def _piled_up(places: list[str]) -> list[Message]:
    said = f"with a shape below 1, the density is infinite at {listing(places)}."
    return [note("infinite-density", said, fix="Check that the median is credible.")] if places else []


def _matches(family: Family, reading: Reading) -> list[Match]:
    """In the order of `gaps`."""
    targets, (mean, sd) = reading.targets, family.moments(reading.own)
    rows = [
        ("median" if p == 0.5 else f"{100 * p:.6g}% quantile", asked, float(family.quantile(reading.own, p)))
        for p, asked in targets.quantiles.items()
    ]
    moments = (("mean", targets.mean, mean), ("SD", targets.sd, sd))
    rows += [(name, asked, fitted) for name, asked, fitted in moments if asked is not None]
    return [{"statistic": name, "asked": asked, "fitted": fitted} for name, asked, fitted in rows]


def _dirichlet(request: Request, cycles: float, factor: float) -> Elicited:
    if cycles != 1:
        cause = "shares by category cannot be converted to a cycle: that needs the whole matrix of transitions."
        raise InputError(cause, fix="Put a gamma prior on the rate of each transition.")
    if request.centre not in (None, "mean"):
        raise InputError("a Dirichlet's shares are means, since medians do not add up to 1.", fix="Remove the centre.")
    if request.counts is not None:
        found = from_category_counts(request.counts)
    else:
        spread = request.interval, request.level, request.se, request.quantiles
        found = from_shares(request.estimate, *spread, request.category)
    # Every share's variance is in proportion to 1 / (the sum of the shapes + 1).
    size, count, steps = found.shapes.sum(), len(found.shapes), list(found.reading.steps)
    if factor >= size + 1:
        raise InputError(f"no Dirichlet has {factor:g} times that variance.", fix=f"Multiply by under {size + 1:g}.")
    steps += [f"The variances were then multiplied by {factor:g}, keeping the means."] * (factor != 1)
    digits = 10 if factor == 1 and request.counts is not None else 6 + int(math.log10(max(size / 1000, 1)) / 2)
    texts = [_written(each, digits) for each in found.shapes * ((size + 1) / factor - 1) / size]
    ends = VECTOR.fullmatch(request.name)
    first, last = (int(ends[3]), int(ends[4])) if ends and ends[3] else (1, count)
    if last - first + 1 != count or not first:
        raise InputError(f"{request.name} does not have one element for each of the {count} categories.")
    shapes, (variable, _, row) = list(map(float, texts)), _row(request.name).replace(" ", "").rstrip("]").partition("[")
    lead = f"{variable}[{row}{',' * bool(row)}"
    summary = {f"{lead}{k}]": _summary(Beta(), (a, sum(shapes) - a)) for k, a in enumerate(shapes, first)}
    piled = _piled_up([f"{node} = 0" for node, shape in zip(summary, shapes, strict=True) if shape < 1])
    return {
        "family": DIRICHLET,
        "bugs": f"{lead}{first}:{last}] ~ ddirch(c({', '.join(texts)}))",
        "parameters": {"shapes": shapes},
        "steps": steps,
        "fit": _matches(Beta(), found.reading),
        "summary": summary,
        "warnings": [*found.reading.warnings, *_poor_fit(Beta(), found.reading, "Dirichlet"), *piled],
    }
