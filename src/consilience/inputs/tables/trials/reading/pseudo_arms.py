"""A trial's contrasts as arms whose differences, and whose variances' sums, are those contrasts.

Two contrasts that share an arm have that arm's variance as their covariance. It is given, or follows from all the pairs
(Rücker 2012, Research Synthesis Methods 3:312).
"""

import math
from dataclasses import dataclass
from itertools import combinations

from consilience.errors import InputError, listing
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.trials.dataset import Arm
from consilience.inputs.tables.trials.reading.contrasts import Contrast

# Pairs that were analysed one by one, as standardised differences are, do not add up exactly. Besides rounding they may
# miss by this share of their least standard error, and their variances by this share.
DISCREPANCY = 0.1
# An arm whose variance is 0 within rounding keeps this share of the least contrast's.
LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class SharedArm:
    """The `variance` of one treatment's arm alone, as an `entry` gives it."""

    treatment: str
    variance: float
    entry: Entry


def pseudo_arms(study: str, contrasts: list[Contrast], shared: list[SharedArm]) -> tuple[Arm, ...]:
    pairs: dict[frozenset[str], Contrast] = {}
    for each in contrasts:
        if each.treatment == each.comparator:
            raise each.entry.error(f"{study} compares {each.treatment} with itself.", "Check the two names.")
        if (first := pairs.setdefault(frozenset((each.treatment, each.comparator)), each)) is not each:
            cause = (
                f"{study} already compares {each.treatment} with {each.comparator}, in cell {first.entry.cell.name}."
            )
            fix = "Keep one. If they are of different outcomes, add a column headed outcome; if of different trials, "
            raise each.entry.error(cause, f"{fix}give each its own name.")
    if len(contrasts) == 1:
        return _from_shared_arm(contrasts, contrasts[0].comparator, 0)
    treatments = sorted(frozenset().union(*pairs))
    if len(pairs) == math.comb(len(treatments), 2):
        return _from_all_pairs(study, treatments, pairs)
    common = frozenset.intersection(*pairs)
    if not (given := [each for each in shared if each.treatment in common]):
        raise _no_covariance(study, treatments, pairs)
    for arm in given:
        if not math.isclose(arm.variance, given[0].variance, rel_tol=1e-6):
            cause = f"{study} has another error for {arm.treatment} in cell {given[0].entry.cell.name}."
            raise arm.entry.error(cause, "Give the one standard error of that arm.")
    if given[0].variance >= (least := min(each.se for each in contrasts)) ** 2:
        cause = f"the se of {given[0].treatment} alone, {math.sqrt(given[0].variance):.3g}, is not under that of every "
        fix = "Give the standard error of that arm's own mean or log odds. V and covariance hold its square."
        raise given[0].entry.error(f"{cause}contrast with it in {study}: the least is {least:.3g}.", fix)
    return _from_shared_arm(contrasts, given[0].treatment, given[0].variance)


def _no_covariance(study: str, treatments: list[str], pairs: dict[frozenset[str], Contrast]) -> InputError:
    missing = [
        f"{one} against {other}" for one, other in combinations(treatments, 2) if frozenset((one, other)) not in pairs
    ]
    fix = f"Add {'a row' if len(missing) == 1 else 'rows'} for {listing(missing)}"
    if common := frozenset.intersection(*pairs):
        fix += f", or the standard error of the {min(common)} arm alone, in a column headed comparator se"
    cause = f"{study} has {len(treatments)} arms, so its contrasts are correlated, but their covariance is not given."
    return list(pairs.values())[1].entry.error(cause, f"{fix}. Or give each arm's own results.")


def _from_shared_arm(contrasts: list[Contrast], base: str, variance: float) -> tuple[Arm, ...]:
    arms = [Arm(base, contrasts[0].entry.cell, mean=0.0, se=math.sqrt(variance))]
    for each in contrasts:
        other, sign = (each.treatment, 1) if each.comparator == base else (each.comparator, -1)
        arms.append(Arm(other, each.entry.cell, mean=sign * each.value, se=math.sqrt(each.se**2 - variance)))
    return tuple(arms)


def _from_all_pairs(study: str, treatments: list[str], pairs: dict[frozenset[str], Contrast]) -> tuple[Arm, ...]:
    """The arms that fit the pairs by least squares, which treats them all alike."""

    def pair(one: str, other: str) -> Contrast:
        return pairs[frozenset((one, other))]

    def difference(one: str, other: str) -> float:
        return pair(one, other).value * (1 if pair(one, other).treatment == one else -1)

    for a, b, c in combinations(treatments, 3):
        sides = pair(a, b), pair(b, c), pair(a, c)
        allowed = sum(each.roundings[0] for each in sides) + DISCREPANCY * min(each.se for each in sides)
        if abs((implied := difference(a, b) + difference(b, c)) - difference(a, c)) > allowed:
            cause = (
                f"the contrasts of {study} do not add up: {a} against {b}, and {b} against {c}, make {implied:.3g} for "
                f"{a} against {c}, not {difference(a, c):.3g} (on the log scale, if they are ratios)."
            )
            raise sides[2].entry.error(cause, "Check each estimate, and which treatment is its comparator.")
    count, everything = len(treatments), sum(each.se**2 for each in pairs.values())
    variances = {
        one: (sum(pair(one, other).se ** 2 for other in treatments if other != one) - everything / (count - 1))
        / (count - 2)
        for one in treatments
    }
    # The most that rounding can have moved the variance of any contrast.
    moved = max(2 * each.se * each.roundings[1] for each in pairs.values())
    for each in pairs.values():
        one, other = variances[each.treatment], variances[each.comparator]
        if min(one, other) < -1.5 * moved or abs(one + other - each.se**2) > 2 * moved + DISCREPANCY * each.se**2:
            cause = f"the standard errors of {study} cannot be those of the pairs of {count} separate arms."
            raise each.entry.error(cause, "Check each of them. Or give each arm's own results.")
    least = LEAST_SHARE * min(each.se for each in pairs.values()) ** 2
    return tuple(
        Arm(
            one,
            next(each.entry.cell for key, each in pairs.items() if one in key),
            mean=sum(difference(one, other) for other in treatments if other != one) / count,
            se=math.sqrt(max(variances[one], least)),
        )
        for one in treatments
    )
