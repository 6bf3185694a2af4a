"""What a source reports, checked and turned into a member of a family."""

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from consilience.errors import InputError
from consilience.inputs.elicitation import numbers
from consilience.inputs.elicitation.families import Beta, Family, Normal, Pair
from consilience.inputs.elicitation.matching import Targets, nearest_member
from consilience.language.maths.arrays import Array
from consilience.messages import Message, note, warning

# Below this, the one event that a uniform prior adds raises the mean by over a fifth.
FEW_EVENTS = 5
# With fewer in a cycle, the uniform prior would add over a half to the mean.
FEWEST_EVENTS = 2
CONVERTED = (0.025, 0.5, 0.975)


@dataclass(frozen=True)
class Reading:
    """`steps` say in words how the source was read. Counts ask for no `targets`."""

    own: Pair
    steps: list[str]
    targets: Targets = field(default_factory=Targets)
    warnings: list[Message] = field(default_factory=list)


def from_counts(family: Family, events: float, total: float, cycles: float) -> Reading:
    """The posterior of the counts under a flat prior, as in Jackson et al. (2015), Medical Decision Making."""
    if family.support[0] < 0:
        raise InputError("counts give no normal prior.", fix="Use beta for a proportion, or gamma for a rate.")
    is_rate, steps, warnings = family.support[1] > 1, [], fractional([events])
    if total == 0 or (events > total and not is_rate):
        cause = f"there cannot be {events:,.10g} events {'over an exposure' if is_rate else 'out'} of {total:,.10g}."
        raise InputError(cause, fix="Write the events first. For events over an exposure, use gamma.")
    if is_rate:
        a, b = events + 1, total * cycles
        steps.append(f"{events:,.10g} events over an exposure of {total:,.10g}, added to a flat prior on the rate.")
        steps += [_conversion(family, cycles)] * (cycles != 1)
        on_link = special.digamma(a) - math.log(b), special.polygamma(1, a)
    else:
        steps.append(f"{events:,.10g} events out of {total:,.10g}, added to a uniform prior.")
        if cycles < 1:
            # Converted counts would claim that everyone had been followed for the whole of the longer cycle.
            exact = Beta().quantile((events + 1, total - events + 1), CONVERTED).tolist()
            targets = Targets(dict(zip(CONVERTED, exact, strict=True)))
            longer = for_one_cycle(family, Reading(nearest_member(family, targets), steps, targets), cycles)
            return replace(longer, warnings=warnings)
        if cycles != 1:
            if events == total:
                cause = "everyone had the event, which no constant rate gives."
                raise InputError(cause, fix="Give an estimate with its interval, or counts for a shorter time.")
            counted, events = (
                (events + 1, total - events + 1),
                total * float(_per_cycle(family, events / total, cycles)),
            )
            if events < FEWEST_EVENTS:
                lower, median, upper = Beta().quantile(counted, np.array([0.025, 0.5, 0.975])).tolist()
                cause = (
                    f"one cycle has only {events:.2g} events, so the uniform prior that is added to them would make "
                    "the probability far too high."
                )
                fix = (
                    f"Convert what the counts say in full: give the estimate {median:.3g} and the "
                    f"interval {lower:.3g} {upper:.3g}."
                )
                raise InputError(cause, fix=fix)
            steps.append(f"{_conversion(family, cycles)} That leaves {events:.4g} events, out of the same total.")
            if events < FEW_EVENTS:
                said = (
                    f"with so few events in a cycle, the uniform prior counts for much: the mean is "
                    f"{(events + 1) / (total + 2):.3g}, where the counts alone give {events / total:.3g}."
                )
                fix = "To keep all that they say, convert their estimate and interval instead."
                warnings.append(note("few-events", said, fix=fix))
        a, b = events + 1, total - events + 1
        on_link = special.digamma(a) - special.digamma(b), special.polygamma(1, a) + special.polygamma(1, b)
    if not isinstance(family, Normal):
        return Reading((a, b), steps, warnings=warnings)
    steps.append(f"The mean and variance of the result were matched on the {family.scale} scale.")
    return Reading((float(on_link[0]), float(1 / on_link[1])), steps, warnings=warnings)


def fractional(counts: list[float]) -> list[Message]:
    """Weighted counts are not whole, but nor is a proportion that was typed in place of a count."""
    said, fix = "A count of {:.10g} is not a whole number.", "If it is a proportion, give it as the estimate instead."
    return [warning("fractional-count", said.format(each), fix=fix) for each in counts if each % 1][:1]


def from_estimate(family: Family, estimate: Any, interval: Any, level: Any, se: Any, centre: Any) -> Reading:
    if centre not in (None, "median", "mean"):
        raise InputError(f"the centre cannot be {centre!r}.", fix="Choose median or mean.")
    if (interval is None) == (se is None) or (estimate is None and (se is not None or centre)):
        fix = "Give it with just one of them, each as its own option: the estimate 12%, and the interval 8% 17%."
        raise InputError("an estimate goes with either an interval or an SE.", fix=fix)
    ends = [] if interval is None else numbers.entries(interval)
    numbers.refuse_mixed_units([estimate, se, *ends])
    value = None if estimate is None else inside(family, estimate, "the estimate")
    centre, quantiles, sd = centre or ("median" if se is None else "mean"), {}, None
    if se is not None:
        if level is not None:
            raise InputError("a level belongs to an interval, not to an SE.", fix="Remove it.")
        if (sd := numbers.number(se, "the SE")) <= 0:
            raise InputError(f"the SE is {se}, but must be above 0.")
        said = f"an SD of {sd:.6g}" + f" (on its own scale, not the {family.scale} scale)" * bool(family.scale)
    else:
        if len(ends) != 2:
            raise InputError("an interval has two ends.", fix="Put a space between them, as in 0.08 0.17.")
        low, high = (inside(family, end, "an end of the interval") for end in ends)
        if not low < high or (value is not None and not low < value < high):
            cause = "the interval's ends must rise, with any estimate between them."
            raise InputError(cause, fix="Check their order and units. If rounding made two equal, give more digits.")
        covered = 0.95 if level is None else numbers.level_of(level)
        quantiles = {round((1 - covered) / 2, 15): low, round((1 + covered) / 2, 15): high}
        said = f"a central {100 * covered:.6g}% interval of {low:.6g} to {high:.6g}"
    if value is not None and centre == "median":
        quantiles = dict(sorted({**quantiles, 0.5: value}.items()))
    targets = Targets(quantiles, value if centre == "mean" else None, sd)
    step = (
        f"Fitted to {said}." if value is None else f"The estimate, {value:.6g}, is read as the {centre}, with {said}."
    )
    return Reading(nearest_member(family, targets), [step], targets)


def from_quantiles(family: Family, quantiles: Any) -> Reading:
    given = numbers.pairs(quantiles)
    numbers.refuse_mixed_units(value for _, value in given)
    found = sorted((numbers.probability(p, "a probability"), inside(family, x, "a quantile")) for p, x in given)
    if len(found) < 2 or any(p == q or x >= y for (p, x), (q, y) in itertools.pairwise(found)):
        cause = "there must be two quantiles or more, and they must rise with their probabilities."
        raise InputError(cause, fix="In 5%=0.1, 5% is the chance that the value lies below 0.1.")
    targets = Targets(dict(found))
    return Reading(nearest_member(family, targets), [f"Fitted to {len(found)} quantiles."], targets)


def for_one_cycle(family: Family, reading: Reading, cycles: float) -> Reading:
    """Quantiles convert exactly. A mean or an SD does not, so those of the fitted distribution are converted."""
    if family.support[0] < 0:
        raise InputError("only a probability or a rate can be converted to a cycle.", fix="Use beta or gamma.")
    old = reading.targets
    mean, sd = family.moments_of(reading.own, lambda x: _per_cycle(family, x, cycles))
    if family.support[1] > 1:
        mean, sd = (old.mean or 0) / cycles, (old.sd or 0) / cycles
    elif old.mean is not None:
        mean *= old.mean / family.moments(reading.own)[0]
    quantiles = {p: float(_per_cycle(family, x, cycles)) for p, x in old.quantiles.items()}
    if family.support[1] in quantiles.values():
        cause = "over so long a cycle the event is all but certain, which no prior can express."
        raise InputError(cause, fix="Check the cycles: 12 turns years into months, and 1/5 a year into five.")
    targets = Targets(quantiles, None if old.mean is None else mean, None if old.sd is None else sd)
    return Reading(nearest_member(family, targets), [*reading.steps, _conversion(family, cycles)], targets)


def _per_cycle(family: Family, value: float | Array, cycles: float) -> Array:
    return np.divide(value, cycles) if family.support[1] > 1 else -np.expm1(np.log1p(np.negative(value)) / cycles)


def _conversion(family: Family, cycles: float) -> str:
    if family.support[1] > 1:
        return f"Read as a rate, and divided by {cycles:g} for one cycle."
    return f"Converted to one cycle in {cycles:g} at a constant rate, as 1 - (1 - p)^(1/{cycles:g})."


def inside(family: Family, given: Any, what: str) -> float:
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
