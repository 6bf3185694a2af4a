"""A prior as BUGS text, with how it was reached and how well it fits. Its figures are those of the text as rounded."""

import math
import re
import textwrap
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np

from consilience.errors import InputError, listing, suggestion
from consilience.inputs.elicitation import numbers
from consilience.inputs.elicitation.families import FAMILIES, BetaFamily, NormalFamily, Pair, PriorFamily
from consilience.inputs.elicitation.fitting import (
    FittedPrior,
    for_one_cycle,
    from_category_counts,
    from_counts,
    from_estimate,
    from_quantiles,
    from_shares,
    residuals,
)
from consilience.messages import Message, note, warning

DIRICHLET = "dirichlet"
NODE = re.compile(r"([A-Za-z][A-Za-z0-9._]*)(?:\[(\w+(?:, ?\w+)*)\])?")
# The last index of a vector may be written as in a model: p[], p[1:3], P[2, ] or P[2, 1:3].
VECTOR = re.compile(r"(.*?)(?:\[|(,)) *(?:(\d+):(\d+))? *\]")
SUMMARY = {"q2.5": 0.025, "median": 0.5, "q97.5": 0.975}
# In SDs. A quarter of one turns a tail of 2.5% into 4.4%.
POOR_FIT = 0.25
WIDTH = 98


@dataclass(frozen=True)
class PriorRequest:
    """The options of `prior` as the user typed them, with None for what was not given."""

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


class FittedStatistic(TypedDict):
    statistic: str
    asked: float
    fitted: float


class Elicited(TypedDict):
    """A prior as JSON. The `fit` is that before any factor on the variance, and the `summary` is of the BUGS text."""

    family: str
    bugs: str
    parameters: dict[str, Any]
    steps: list[str]
    fit: list[FittedStatistic]
    summary: dict[str, dict[str, float]]
    warnings: list[Message]


def elicit(request: PriorRequest) -> Elicited:
    known = {name.replace("-", ""): name for name in (*FAMILIES, DIRICHLET)}
    if not (name := known.get(re.sub(r"[-_ ]", "", str(request.family).lower()))):
        fix = f"{suggestion(str(request.family), known.values())} The families are {listing(list(known.values()))}."
        raise InputError(f"there is no family called {request.family}.", fix=fix.strip())
    if not (
        isinstance(request.name, str) and NODE.fullmatch(_row(request.name) if name == DIRICHLET else request.name)
    ):
        raise InputError(f"{request.name!r} is not a node's name.", fix="Write one such as p, p.fp or P[1, 2].")
    published = (request.estimate, request.interval, request.level, request.se, request.centre, request.category)
    has_estimate, has_quantiles = any(each is not None for each in published), request.quantiles is not None
    # A Dirichlet's quantiles go with its estimate.
    sources = [has_estimate or has_quantiles] if name == DIRICHLET else [has_estimate, has_quantiles]
    if [*sources, request.counts is not None].count(True) != 1:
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
    if not found:
        return name
    return f"{found[1]}]" if found[2] else found[1]


def _read(family: PriorFamily, request: PriorRequest, cycles: float) -> FittedPrior:
    if request.counts is not None:
        events, total = numbers.counts_of(request.counts, by_category=False)
        return from_counts(family, events, total, cycles)
    if request.quantiles is not None:
        fitted = from_quantiles(family, request.quantiles)
    else:
        fitted = from_estimate(family, request.estimate, request.interval, request.level, request.se, request.centre)
    return fitted if cycles == 1 else for_one_cycle(family, fitted, cycles)


def _written(value: float, digits: int = 6) -> str:
    """The number with no exponent, which the dialects of BUGS spell differently."""
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def _rounded(family: PriorFamily, parameters: Pair) -> list[str]:
    """The parameters as text. A narrow distribution needs more digits, or rounding would move it."""
    if not (
        np.isfinite(parameters).all() and parameters[1] > 0 and (parameters[0] > 0 or isinstance(family, NormalFamily))
    ):
        raise ArithmeticError
    if not isinstance(family, NormalFamily):
        return [_written(each, 6 + int(math.log10(max(parameters[0], 1)) / 2)) for each in parameters]
    return [_written(round(parameters[0], 5 + math.ceil(math.log10(parameters[1]) / 2)), 17), _written(parameters[1])]


def _summary(family: PriorFamily, parameters: Pair) -> dict[str, float]:
    mean, sd = family.moments(parameters)
    quantiles = family.quantile(parameters, list(SUMMARY.values())).tolist()
    return {"mean": mean, "sd": sd, **dict(zip(SUMMARY, quantiles, strict=True))}


def _described(family: PriorFamily, fitted: FittedPrior, factor: float, node: str) -> Elicited:
    first, second = map(float, _rounded(family, fitted.parameters))
    fitted, warnings = replace(fitted, parameters=(first, second)), list(fitted.warnings)
    fit, steps = _matches(family, fitted), list(fitted.steps)
    warnings += _poor_fit(family, fitted, family.name)
    parameters = fitted.parameters
    if factor != 1:
        parameters = family.widened(parameters, factor)
        kept = f" on the {family.scale} scale, keeping the median" if family.scale else ", keeping the mean"
        steps.append(f"The variance was then multiplied by {factor:g}{kept}.")
    texts = _rounded(family, parameters)
    parameters = float(texts[0]), float(texts[1])
    summary = _summary(family, parameters)
    if not isinstance(family, NormalFamily):
        shapes = {0: parameters[0], 1: parameters[1]} if isinstance(family, BetaFamily) else {0: parameters[0]}
        warnings += _infinite_density([f"{node} = {end}" for end, shape in shapes.items() if shape < 1])
    call = f"{family.distribution}({', '.join(texts)})"
    bugs = f"logit({node}) <- logit.{node}\nlogit.{node} ~ {call}" if family.scale == "logit" else f"{node} ~ {call}"
    return {
        "family": family.name,
        "bugs": bugs,
        "parameters": dict(zip(family.arguments, parameters, strict=True)),
        "steps": steps,
        "fit": fit,
        "summary": {node.replace(" ", ""): summary},
        "warnings": warnings,
    }


def _poor_fit(family: PriorFamily, fitted: FittedPrior, name: str) -> list[Message]:
    fit = _matches(family, fitted)
    if not fit or np.abs(misses := residuals(family, fitted.parameters, fitted.targets)).max() <= POOR_FIT:
        return []
    worst = fit[int(np.abs(misses).argmax())]
    said = (
        f"The fit is poor: the {worst['statistic']} should be {worst['asked']:.4g}, but the nearest {name} "
        f"has {worst['fitted']:.4g}."
    )
    return [warning("poor-fit", said, fix="Check the values, or try another family.")]


def _infinite_density(places: list[str]) -> list[Message]:
    said = f"with a shape below 1, the density is infinite at {listing(places)}."
    return [note("infinite-density", said, fix="Check that the median is credible.")] if places else []


def _matches(family: PriorFamily, fitted: FittedPrior) -> list[FittedStatistic]:
    """Each target with its fitted value, in the order of `residuals`."""
    targets, (mean, sd) = fitted.targets, family.moments(fitted.parameters)
    rows = [
        ("median" if p == 0.5 else f"{100 * p:.6g}% quantile", asked, float(family.quantile(fitted.parameters, p)))
        for p, asked in targets.quantiles.items()
    ]
    moments = (("mean", targets.mean, mean), ("SD", targets.sd, sd))
    rows += [(name, asked, value) for name, asked, value in moments if asked is not None]
    return [{"statistic": name, "asked": asked, "fitted": value} for name, asked, value in rows]


def _dirichlet(request: PriorRequest, cycles: float, factor: float) -> Elicited:
    if cycles != 1:
        cause = "shares by category cannot be converted to a cycle: that needs the whole matrix of transitions."
        raise InputError(cause, fix="Put a gamma prior on the rate of each transition.")
    if request.centre not in (None, "mean"):
        raise InputError("a Dirichlet's shares are means, since medians do not add up to 1.", fix="Remove the centre.")
    if request.counts is not None:
        exact, marginal = from_category_counts(request.counts)
    else:
        spread = request.interval, request.level, request.se, request.quantiles
        exact, marginal = from_shares(request.estimate, *spread, request.category)
    # Every share's variance is in proportion to 1 / (the sum of the shapes + 1).
    size, count, steps = exact.sum(), len(exact), list(marginal.steps)
    if factor >= size + 1:
        raise InputError(f"no Dirichlet has {factor:g} times that variance.", fix=f"Multiply by under {size + 1:g}.")
    if factor != 1:
        steps.append(f"The variances were then multiplied by {factor:g}, keeping the means.")
    digits = 10 if factor == 1 and request.counts is not None else 6 + int(math.log10(max(size / 1000, 1)) / 2)
    texts = [_written(each, digits) for each in exact * ((size + 1) / factor - 1) / size]
    ends = VECTOR.fullmatch(request.name)
    first, last = (int(ends[3]), int(ends[4])) if ends and ends[3] else (1, count)
    if last - first + 1 != count or not first:
        raise InputError(f"{request.name} does not have one element for each of the {count} categories.")
    shapes, (variable, _, row) = list(map(float, texts)), _row(request.name).replace(" ", "").rstrip("]").partition("[")
    lead = f"{variable}[{row}," if row else f"{variable}["
    summary = {f"{lead}{k}]": _summary(BetaFamily(), (a, sum(shapes) - a)) for k, a in enumerate(shapes, first)}
    infinite = _infinite_density([f"{node} = 0" for node, shape in zip(summary, shapes, strict=True) if shape < 1])
    return {
        "family": DIRICHLET,
        "bugs": f"{lead}{first}:{last}] ~ ddirch(c({', '.join(texts)}))",
        "parameters": {"shapes": shapes},
        "steps": steps,
        "fit": _matches(BetaFamily(), marginal),
        "summary": summary,
        "warnings": [*marginal.warnings, *_poor_fit(BetaFamily(), marginal, "Dirichlet"), *infinite],
    }


def as_text(prior: Elicited) -> str:
    """The prior as text to paste into a model: its statements, and below them the rest as comments."""
    lines = [line for step in prior["steps"] for line in textwrap.wrap(step, WIDTH)]
    if "precision" in prior["parameters"]:
        lines.append(f"The second argument is a precision: 1 / {prior['parameters']['precision'] ** -0.5:.4g}^2.")
    first = next(iter(prior["summary"].values()))
    # Enough digits to show a small spread about a large value.
    ratio = abs(first["mean"]) / first["sd"] if first["sd"] else 1
    digits = 4 + (min(int(math.log10(ratio)) - 1, 12) if 100 < ratio < math.inf else 0)
    if prior["fit"]:
        rows = {each["statistic"]: [each["asked"], each["fitted"]] for each in prior["fit"]}
        lines += ["", *_table(["Asked", "Fitted"], rows, digits)]
    rows = {node: list(each.values()) for node, each in prior["summary"].items()}
    lines += ["", *_table(["Mean", "SD", "2.5%", "Median", "97.5%"], rows, digits)]
    return "\n".join([prior["bugs"], *(f"# {line}".rstrip() for line in lines)])


def _table(columns: list[str], rows: dict[str, list[float]], digits: int) -> list[str]:
    def written(value: float) -> str:
        return f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:z.{digits}g}"

    cells = [["", *columns], *([name, *map(written, values)] for name, values in rows.items())]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells]
