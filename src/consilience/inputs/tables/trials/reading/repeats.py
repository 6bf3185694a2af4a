"""Trials that may count the same people twice, and spreads that may be under the wrong heading."""

import math
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from statistics import median

import numpy as np

from consilience.inputs.spreadsheets.row_marks import COINCIDENCE, chance_of_events, grand_totals, subtotals
from consilience.inputs.tables.trials.dataset import Arm, Measure
from consilience.inputs.tables.trials.reading.records import Questions, StudyRecord
from consilience.inputs.tables.trials.reading.spelling import likeness
from consilience.inputs.tables.trials.reading.studies import SheetTrial, numbers
from consilience.messages import warning

AGAIN = "so it may count the same people again."
# The chance that two trials publish the same estimate and error, or the same mean and spread.
SAME_ESTIMATE = 0.002
MAX_COMPARED = 20
# SDs on one scale are usually within the first ratio of their median. One beyond the second is remarked on.
ALIKE, UNLIKE = 2, 3
MIN_OTHERS = 2


@dataclass(frozen=True)
class Counted:
    """A study's `records`, and its `numbers` by arm. `chance` is roughly that of another study having the same."""

    records: list[StudyRecord]
    numbers: dict[str, tuple[float, ...]]
    chance: float
    are_counts: bool

    @property
    def name(self) -> str:
        return self.records[0].study.text

    @property
    def named(self) -> str:
        return f"{self.name} ({self.records[0].cell.row_name})"


def chance_of_counts(counts: Sequence[tuple[float, float]]) -> float:
    """Of the same events and sizes. Round sizes are often chosen, and a trial's arms are often of one size."""
    same_size = min(math.gcd(round(size), 10**6) / max(size, 1) for _, size in counts)
    return min(same_size, 1) * math.prod(chance_of_events(events) for events, _ in counts)


def as_counted(read: SheetTrial) -> Counted:
    trial = read.trial
    are_counts = trial.reports in ("binary", "rate")
    if are_counts:
        chance = chance_of_counts([(numbers(arm)[0], numbers(arm)[1]) for arm in trial.arms])
    else:
        chance = SAME_ESTIMATE ** (1 if trial.reports == "contrasts" else len(trial.arms))
    return Counted(read.records, {arm.treatment: numbers(arm) for arm in trial.arms}, chance, are_counts)


def ask_about_repeats(studies: list[Counted], questions: Questions) -> None:
    asked = set()
    for study, others, sign in (*_repeats(studies), *_sums(studies), *_shared_arms(studies)):
        questions.asked += [record.row for other in others for record in other.records]
        if study.name not in asked and not any(record.row["use"] for other in others[:1] for record in other.records):
            asked.add(study.name)
            questions.ask(study.records, f"{study.name} {sign}, {AGAIN}")


def _groups(pairs: Iterator[tuple[Hashable, Counted]]) -> list[list[Counted]]:
    found: dict[Hashable, list[Counted]] = {}
    for key, study in pairs:
        found.setdefault(key, []).append(study)
    return list(found.values())


def _alike(studies: list[Counted]) -> list[list[Counted]]:
    return _groups((frozenset(each.numbers), each) for each in studies)


def _repeats(studies: list[Counted]) -> Iterator[tuple[Counted, list[Counted], str]]:
    for group in _alike(studies):
        for same in _groups((frozenset(each.numbers.items()), each) for each in group):
            for first, study in combinations(islice(same, MAX_COMPARED), 2):
                if _are_named_alike(first, study) or math.comb(len(group), 2) * study.chance < COINCIDENCE:
                    yield study, [first], f"has the same results as {first.named}"


def _shared_arms(studies: list[Counted]) -> Iterator[tuple[Counted, list[Counted], str]]:
    """A trial of three arms may be entered as Smith 2010a and Smith 2010b, each with the whole control arm."""
    arms = ((arm, each) for each in studies for arm in each.numbers.items() if len(each.numbers) > 1 and any(arm[1]))
    for same in _groups(arms):
        for first, study in combinations(islice(same, MAX_COMPARED), 2):
            if _are_named_alike(first, study):
                name = min(name for name, own in study.numbers.items() if first.numbers.get(name) == own)
                yield study, [first], f"has the same {name} arm as {first.named}"


def _are_named_alike(first: Counted, second: Counted) -> bool:
    """As Smith 2019, Smith 2019a and Smith 2019 (high dose) are, but not Trial 1 and Trial 12."""
    dated = [re.match(r"(.+?(?:19|20)\d\d)(?!\d)", each.name) for each in (first, second)]
    if dated[0] and dated[1]:
        return likeness(dated[0][1]) == likeness(dated[1][1])
    short, long = sorted((re.sub(r"\W+", " ", each.name.casefold()).strip() for each in (first, second)), key=len)
    return long.startswith(f"{short} ") and not long[len(short) + 1].isdigit()


def _sums(studies: list[Counted]) -> Iterator[tuple[Counted, list[Counted], str]]:
    for group in _alike([each for each in studies if each.are_counts]):
        rows = [[value for _, own in sorted(each.numbers.items()) for value in own] for each in group]
        if len(group) > 2:
            columns, observed = np.array(rows).T, [True, False] * (len(rows[0]) // 2)
            whole = (row for row, own in grand_totals(columns, observed) if len(own) == len(columns))
            for row in sorted({*whole, *(row for row, _ in subtotals(columns, observed))}):
                yield group[row], [], "has the sums of other rows"


def ask_about_pooled_estimates(trials: list[SheetTrial], questions: Questions) -> None:
    """Ask about the most precise contrast of a comparison, if it and its error are those of the others pooled."""
    groups: dict[tuple[str, ...], list[tuple[float, float, SheetTrial]]] = {}
    for each in (each for each in trials if each.trial.reports == "contrasts" and len(each.trial.arms) == 2):
        one, other = sorted(each.trial.arms, key=lambda arm: arm.treatment)
        groups.setdefault((one.treatment, other.treatment), []).append(
            (math.hypot(one.se, other.se), one.mean - other.mean, each)
        )
    for group in (group for group in groups.values() if len(group) > 2):
        (se, value, best), *others = sorted(group, key=lambda each: each[0])
        weights = [(se / own) ** 2 for own, _, _ in others]
        gap = sum(weight * (own - value) for weight, (_, own, _) in zip(weights, others, strict=True))
        if abs(sum(weights) - 1) < 0.08 and abs(gap) < 0.1 * se:
            cause = f"the estimate of {best.trial.name} and its error are those of the other trials pooled, {AGAIN}"
            questions.ask(best.records, cause)


def ask_about_spreads(trials: list[SheetTrial], measure: Measure, questions: Questions) -> None:
    """Where the trials' SDs are alike, ask about one that would be like them only as an se, or an se as an sd."""
    measured = [(each, _pooled_sd(each.trial.arms)) for each in trials if each.trial.reports == "continuous"]
    measured = [(each, sd) for each, sd in measured if not math.isnan(sd)]
    if measure != "mean difference" or len(measured) <= MIN_OTHERS:
        return
    usual = median(sd for _, sd in measured)
    unlike = [(each, sd) for each, sd in measured if not 1 / ALIKE < sd / usual < ALIKE]
    is_exception = all(1 / ALIKE < _as_the_other(each, sd) / usual < ALIKE for each, sd in unlike)
    for each, sd in ((each, sd) for each, sd in unlike if not 1 / UNLIKE < sd / usual < UNLIKE):
        cells = each.reports[0].arms[0]
        given, meant = ("se", "sd") if cells["se"] else ("sd", "se")
        entry = cells[given] or cells["mean"]
        said = f"the SD in {each.trial.name} comes to {sd:.3g}, where the trials' is usually {usual:.3g}"
        if is_exception:
            fix = f"If it is, put it under {meant}. If it is right as it stands, write yes under use."
            questions.ask(each.records, f"{said}, so this could be an {meant} and not an {given}.", fix, entry)
        else:
            fix = f'Check that it is no {meant}. For different scales, set measure = "standardised mean difference".'
            questions.context.cautions.append(warning("unlike-spread", f"{said}.", entry.cell, fix))


def _as_the_other(read: SheetTrial, sd: float) -> float:
    """The trial's SD if its se is really an sd, or its sd an se."""
    root = math.sqrt(median(arm.total for arm in read.trial.arms))
    return sd / root if read.reports[0].arms[0]["se"] else sd * root


def _pooled_sd(arms: Sequence[Arm]) -> float:
    return math.sqrt(sum(arm.sd**2 for arm in arms) / len(arms))
