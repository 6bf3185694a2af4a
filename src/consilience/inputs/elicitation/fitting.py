"""Fit a prior to what a source reports: counts, an estimate with its uncertainty, quantiles, or shares."""

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import optimize, special

from consilience.errors import InputError, listing
from consilience.inputs.elicitation import numbers
from consilience.inputs.elicitation.families import BetaFamily, NormalFamily, Pair, PriorFamily
from consilience.language.maths.arrays import Array
from consilience.messages import Message, note, warning

# Below this, the one event that a uniform prior adds raises the mean by over a fifth.
FEW_EVENTS = 5
# With fewer in a cycle, the uniform prior would add over a half to the mean.
MIN_EVENTS = 2
CONVERTED = (0.025, 0.5, 0.975)
# Shares that were rounded to whole percentages can each be this far out. A total further out has lost a category.
ROUNDING, MAX_ROUNDING = 0.005, 0.03
LOG_SIZES = np.arange(-5, 35, 0.25)


@dataclass(frozen=True)
class FitTargets:
    """What a prior is to match: `quantiles` by their probabilities, in order, or an `sd` with a `mean` or a median."""

    quantiles: dict[float, float] = field(default_factory=dict)
    mean: float | None = None
    sd: float | None = None


def _normal_fit(family: PriorFamily, targets: FitTargets) -> Pair:
    """The centre and the spread of a normal distribution through the quantiles, on the link scale."""
    values, scores = family.link(list(targets.quantiles.values())), special.ndtri(list(targets.quantiles))
    spread = np.mean((values - values.mean()) * (scores - scores.mean())) / scores.var()
    return float(values.mean() - spread * scores.mean()), float(spread)


def residuals(family: PriorFamily, parameters: Pair, targets: FitTargets) -> Array:
    """Fitted less asked, in SDs on the link scale, where a miss near a boundary counts as much as any other."""
    fitted, asked = family.quantile(parameters, list(targets.quantiles)).tolist(), list(targets.quantiles.values())
    mean, sd = family.moments(parameters) if targets.mean is not None or targets.sd else (0, 0)
    if targets.mean is not None:
        fitted, asked = [*fitted, mean], [*asked, targets.mean]
    if targets.sd:
        return np.array([(fitted[0] - asked[0]) / targets.sd, np.log(sd / targets.sd)])
    return (family.link(fitted) - family.link(asked)) / _normal_fit(family, targets)[1]


def nearest_member(family: PriorFamily, targets: FitTargets) -> Pair:
    """The parameters that best match the targets: by least squares, unless a mean and an SD settle them."""
    if targets.sd and targets.mean is not None:
        return family.with_moments(targets.mean, targets.sd)
    if targets.sd:
        median = targets.quantiles[0.5]
        slope = min(median - family.support[0], family.support[1] - median)
        centre = float(family.link(median))
        spread = min(targets.sd / slope, 1) if np.isfinite(slope) else targets.sd
    else:
        centre, spread = _normal_fit(family, targets)

    def member(x: Array) -> Pair:
        return family.near(centre + spread * x[0], spread * np.exp(x[1]))

    def misfit(x: Array) -> Array:
        return np.nan_to_num(residuals(family, member(x), targets), nan=1e3, posinf=1e3, neginf=-1e3)

    if isinstance(family, NormalFamily) and targets.mean is None and not targets.sd:
        return family.near(centre, spread)
    first, second = member(optimize.least_squares(misfit, [0, 0], jac="3-point", xtol=1e-12, ftol=1e-12).x)
    return float(first), float(second)


@dataclass(frozen=True)
class FittedPrior:
    """The `parameters` of a fit, and the `steps` to it in words. A fit to counts has no `targets`."""

    parameters: Pair
    steps: list[str]
    targets: FitTargets = field(default_factory=FitTargets)
    warnings: list[Message] = field(default_factory=list)


def from_counts(family: PriorFamily, events: float, total: float, cycles: float) -> FittedPrior:
    """The posterior of the counts under a flat prior, as in Jackson et al. (2015), Medical Decision Making."""
    if family.support[0] < 0:
        raise InputError("counts give no normal prior.", fix="Use beta for a proportion, or gamma for a rate.")
    is_rate, steps, warnings = family.support[1] > 1, [], warn_fractional([events])
    if total == 0 or (events > total and not is_rate):
        cause = f"there cannot be {events:,.10g} events {'over an exposure' if is_rate else 'out'} of {total:,.10g}."
        raise InputError(cause, fix="Write the events first. For events over an exposure, use gamma.")
    if is_rate:
        a, b = events + 1, total * cycles
        steps.append(f"{events:,.10g} events over an exposure of {total:,.10g}, added to a flat prior on the rate.")
        if cycles != 1:
            steps.append(_conversion(family, cycles))
        on_link = special.digamma(a) - math.log(b), special.polygamma(1, a)
    else:
        steps.append(f"{events:,.10g} events out of {total:,.10g}, added to a uniform prior.")
        if cycles < 1:
            # Converted counts would claim that everyone had been followed for the whole of the longer cycle.
            exact = BetaFamily().quantile((events + 1, total - events + 1), CONVERTED).tolist()
            targets = FitTargets(dict(zip(CONVERTED, exact, strict=True)))
            longer = for_one_cycle(family, FittedPrior(nearest_member(family, targets), steps, targets), cycles)
            return replace(longer, warnings=warnings)
        if cycles != 1:
            events, warnings = _events_per_cycle(family, events, total, cycles, warnings)
            steps.append(f"{_conversion(family, cycles)} That leaves {events:.4g} events, out of the same total.")
        a, b = events + 1, total - events + 1
        on_link = special.digamma(a) - special.digamma(b), special.polygamma(1, a) + special.polygamma(1, b)
    if not isinstance(family, NormalFamily):
        return FittedPrior((a, b), steps, warnings=warnings)
    steps.append(f"The mean and variance of the result were matched on the {family.scale} scale.")
    return FittedPrior((float(on_link[0]), float(1 / on_link[1])), steps, warnings=warnings)


def _events_per_cycle(
    family: PriorFamily, counted: float, total: float, cycles: float, warnings: list[Message]
) -> tuple[float, list[Message]]:
    """The events that one cycle would have out of the same total, and the `warnings` with any more."""
    if counted == total:
        cause = "everyone had the event, which no constant rate gives."
        raise InputError(cause, fix="Give an estimate with its interval, or counts for a shorter time.")
    events = total * float(_per_cycle(family, counted / total, cycles))
    if events < MIN_EVENTS:
        lower, median, upper = BetaFamily().quantile((counted + 1, total - counted + 1), CONVERTED).tolist()
        cause = (
            f"one cycle has only {events:.2g} events, so the uniform prior that is added to them would make "
            "the probability far too high."
        )
        full = f"give the estimate {median:.3g} and the interval {lower:.3g} {upper:.3g}."
        raise InputError(cause, fix=f"Convert what the counts say in full: {full}")
    if events >= FEW_EVENTS:
        return events, warnings
    said = (
        f"with so few events in a cycle, the uniform prior counts for much: the mean is "
        f"{(events + 1) / (total + 2):.3g}, where the counts alone give {events / total:.3g}."
    )
    fix = "To keep all that they say, convert their estimate and interval instead."
    return events, [*warnings, note("few-events", said, fix=fix)]


def warn_fractional(counts: list[float]) -> list[Message]:
    """Weighted counts are not whole, but nor is a proportion that was typed in place of a count."""
    said, fix = "A count of {:.10g} is not a whole number.", "If it is a proportion, give it as the estimate instead."
    return [warning("fractional-count", said.format(each), fix=fix) for each in counts if each % 1][:1]


def from_estimate(family: PriorFamily, estimate: Any, interval: Any, level: Any, se: Any, centre: Any) -> FittedPrior:
    if centre not in (None, "median", "mean"):
        raise InputError(f"the centre cannot be {centre!r}.", fix="Choose median or mean.")
    if (interval is None) == (se is None) or (estimate is None and (se is not None or centre)):
        fix = "Give it with just one of them, each as its own option: the estimate 12%, and the interval 8% 17%."
        raise InputError("an estimate goes with either an interval or an SE.", fix=fix)
    ends = [] if interval is None else numbers.entries(interval)
    numbers.refuse_mixed_units([estimate, se, *ends])
    value = None if estimate is None else value_in_support(family, estimate, "the estimate")
    centre, quantiles, sd = centre or ("median" if se is None else "mean"), {}, None
    if se is not None:
        if level is not None:
            raise InputError("a level belongs to an interval, not to an SE.", fix="Remove it.")
        if (sd := numbers.number(se, "the SE")) <= 0:
            raise InputError(f"the SE is {se}, but must be above 0.")
        said = f"an SD of {sd:.6g}" + (f" (on its own scale, not the {family.scale} scale)" if family.scale else "")
    else:
        if len(ends) != 2:
            raise InputError("an interval has two ends.", fix="Put a space between them, as in 0.08 0.17.")
        low, high = (value_in_support(family, end, "an end of the interval") for end in ends)
        if not low < high or (value is not None and not low < value < high):
            cause = "the interval's ends must rise, with any estimate between them."
            raise InputError(cause, fix="Check their order and units. If rounding made two equal, give more digits.")
        covered = 0.95 if level is None else numbers.level_of(level)
        quantiles = {round((1 - covered) / 2, 15): low, round((1 + covered) / 2, 15): high}
        said = f"a central {100 * covered:.6g}% interval of {low:.6g} to {high:.6g}"
    if value is not None and centre == "median":
        quantiles = dict(sorted({**quantiles, 0.5: value}.items()))
    targets = FitTargets(quantiles, value if centre == "mean" else None, sd)
    step = (
        f"Fitted to {said}." if value is None else f"The estimate, {value:.6g}, is read as the {centre}, with {said}."
    )
    return FittedPrior(nearest_member(family, targets), [step], targets)


def from_quantiles(family: PriorFamily, quantiles: Any) -> FittedPrior:
    given = numbers.pairs(quantiles)
    numbers.refuse_mixed_units(value for _, value in given)
    found = sorted(
        (numbers.probability(p, "a probability"), value_in_support(family, x, "a quantile")) for p, x in given
    )
    if len(found) < 2 or any(p == q or x >= y for (p, x), (q, y) in itertools.pairwise(found)):
        cause = "there must be two quantiles or more, and they must rise with their probabilities."
        raise InputError(cause, fix="In 5%=0.1, 5% is the chance that the value lies below 0.1.")
    targets = FitTargets(dict(found))
    return FittedPrior(nearest_member(family, targets), [f"Fitted to {len(found)} quantiles."], targets)


def for_one_cycle(family: PriorFamily, fitted: FittedPrior, cycles: float) -> FittedPrior:
    """The prior for one of so many `cycles` in the source's period.

    Quantiles convert exactly. A mean or an SD does not, so those of the fitted distribution are converted.
    """
    if family.support[0] < 0:
        raise InputError("only a probability or a rate can be converted to a cycle.", fix="Use beta or gamma.")
    old = fitted.targets
    mean, sd = family.moments_of(fitted.parameters, lambda x: _per_cycle(family, x, cycles))
    if family.support[1] > 1:
        mean, sd = (old.mean or 0) / cycles, (old.sd or 0) / cycles
    elif old.mean is not None:
        mean *= old.mean / family.moments(fitted.parameters)[0]
    quantiles = {p: float(_per_cycle(family, x, cycles)) for p, x in old.quantiles.items()}
    if family.support[1] in quantiles.values():
        cause = "over so long a cycle the event is all but certain, which no prior can express."
        raise InputError(cause, fix="Check the cycles: 12 turns years into months, and 1/5 a year into five.")
    targets = FitTargets(quantiles, None if old.mean is None else mean, None if old.sd is None else sd)
    return FittedPrior(nearest_member(family, targets), [*fitted.steps, _conversion(family, cycles)], targets)


def _per_cycle(family: PriorFamily, value: float | Array, cycles: float) -> Array:
    return np.divide(value, cycles) if family.support[1] > 1 else -np.expm1(np.log1p(np.negative(value)) / cycles)


def _conversion(family: PriorFamily, cycles: float) -> str:
    if family.support[1] > 1:
        return f"Read as a rate, and divided by {cycles:g} for one cycle."
    return f"Converted to one cycle in {cycles:g} at a constant rate, as 1 - (1 - p)^(1/{cycles:g})."


def value_in_support(family: PriorFamily, given: Any, what: str) -> float:
    value, (least, most) = numbers.number(given, what), family.support
    if least < value < most:
        return value
    fix = "For a value that can be negative, use normal."
    if value in family.support:
        fix = "If that is rounding, give more digits. Otherwise give the counts, or other quantiles."
    elif value > most:
        fix = f"For a percentage, write {value:g}%. For a rate or a ratio, use gamma or log-normal."
    where = "between 0 and 1" if most == 1 else "above 0"
    raise InputError(f"{what} is {given}, but a {family.name} value lies {where}.", fix=fix)


def from_category_counts(given: Any) -> tuple[Array, FittedPrior]:
    """The shapes of a Dirichlet, and the beta that is the marginal of its first category."""
    counts = np.array(numbers.counts_of(given, by_category=True))
    if (counts % 1).any() and abs(counts.sum() - 1) <= MAX_ROUNDING:
        fix = "Give them as the estimate, with the interval or SE of one of them."
        raise InputError("these add up to 1, so they are shares and not counts.", fix=fix)
    step = f"Counts of {listing([f'{each:.10g}' for each in counts], 20)}, added to a uniform prior."
    shapes = counts + 1
    return shapes, FittedPrior((shapes[0], shapes[1:].sum()), [step], warnings=warn_fractional(counts.tolist()))


def from_shares(
    estimate: Any, interval: Any, level: Any, se: Any, quantiles: Any, category: Any
) -> tuple[Array, FittedPrior]:
    """The shapes of the Dirichlet whose means are the shares, and the beta marginal to which their sum was fitted."""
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
    if abs((total := shares.sum()) - 1) > min(ROUNDING * len(shares), MAX_ROUNDING) + 1e-9:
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
    return shapes, FittedPrior((shapes[chosen], size - shapes[chosen]), steps, targets)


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
