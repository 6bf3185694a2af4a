"""One arm's numbers: its events of a total or in an exposure, its mean, or its counts in ordered categories."""

import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise

from consilience.inputs.tables.numerals import NUMBER, Numerals, is_percentage
from consilience.inputs.tables.reported import (
    COUNT_WITH_SHARE,
    FRACTION,
    WITH_INTERVAL,
    WITH_SPREAD,
    matched,
    read_counts,
    read_estimate,
    refuse_other_spread,
)
from consilience.inputs.tables.rows import Entry, Row
from consilience.inputs.tables.schema import MAX_HEADING, MULTIPLES
from consilience.inputs.tables.trials.dataset import Arm, CategoryCount, Measure, Reported
from consilience.inputs.tables.trials.reading.records import StudyRecord, is_blank

# Exact and profile intervals are a little lopsided. This share of half an interval is allowed, besides rounding.
LOPSIDED = 0.1
MAX_COUNT = 1e12
NOT_WHOLE = re.compile(r"-.*|\d*[.,](?:\d\d?|\d{4,})|0[.,]\d+")
SPREAD = re.compile(r"(?i)\bs\.?([ed])m?\b")
# How far an sd may be from its se times the root of its total, which may count people who were not measured.
SPREAD_RATIO = 1.5


@dataclass(frozen=True)
class ArmCells:
    """The cells of a `record` that are under one `mark`, which is empty where a row is one arm."""

    record: StudyRecord
    mark: str
    treatment: Entry

    def __getitem__(self, column: str) -> Entry:
        return self.record.get(column, self.mark)

    @property
    def categories(self) -> list[Entry]:
        return [self.record.row.line[place] for place in self.record.header.places.get(("category", self.mark), ())]

    @property
    def subject(self) -> str:
        study = self.record.study.text
        return f"{self.treatment.text} in {study}" if self.treatment.text else study


def read_arm(cells: ArmCells, reports: Reported, measure: Measure, numerals: Numerals) -> Arm:
    arm = Arm(cells.treatment.text, cells.treatment.cell if cells.mark else cells.record.cell)
    if reports == "continuous":
        return _with_mean(arm, cells, measure, numerals)
    if reports == "rate":
        events = count(_required(cells, "events"), numerals, cells.mark)
        exposure = _required(cells, "exposure")
        refuse_multiples(exposure, cells.mark)
        return replace(arm, events=events, exposure=numerals.positive(exposure, large=True))
    events, total = _events_and_total(cells, numerals)
    time = cells["follow up"] or cells.record.get("follow up")
    follow_up = numerals.positive(time) if measure == "hazard ratio" and time and not is_blank(time) else math.nan
    return replace(arm, events=events, total=total, follow_up=follow_up)


def count(entry: Entry, numerals: Numerals, mark: str = "") -> float:
    """A number of people or events. It is never worked out from a percentage, whose rounding hides it."""
    refuse_multiples(entry, mark)
    found = matched(COUNT_WITH_SHARE, entry)
    if found:
        entry = Entry(found[1], entry.cell, re.sub(r"(?i)%|per ?cent\w*", "", entry.heading))
    if is_percentage(entry, entry.text):
        raise entry.error(f"{entry.text} is a percentage, not a count.", "Give the number of people or events.")
    if NOT_WHOLE.fullmatch(entry.text) and not re.fullmatch(r"\d+[.,]0+", entry.text):
        value = numerals.number(entry)
        if value < 0 or abs(value - round(value)) > 1e-6:
            cause = f"{entry.heading} must be a whole number of 0 or more, but is {entry.text}."
            raise entry.error(cause, "Give the number of people or events, and not a percentage or a proportion.")
    if (value := numerals.count(entry)) > MAX_COUNT:
        raise entry.error(f"a count may be at most {MAX_COUNT:,.0f}.", "Check the value.")
    return value


def refuse_multiples(entry: Entry, mark: str = "") -> None:
    """The arm's `mark` may be a dose, such as 1000 mg."""
    if MULTIPLES.search(entry.heading[:MAX_HEADING].replace(mark, "")):
        cause = f"this is in the units of “{entry.heading}”, so it could be used as it stands, or in full."
        raise entry.error(cause, "Give each number in full, and remove the unit.")


def in_own_units(entry: Entry) -> Entry:
    """A measurement as it is typed. One in percent, as HbA1c is, stays so. The level of an interval is kept."""
    value = re.sub(r"(?i)%(?! ?(?:CI|CrI))", "", entry.value) if isinstance(entry.value, str) else entry.value
    return Entry(value, entry.cell, re.sub(r"(?i)(?<!\d)(?<!\d )%|per ?cent\w*", "", entry.heading))


def _required(cells: ArmCells, column: str) -> Entry:
    if not (entry := cells[column]):
        fix = "Write 0 if there were none, or NA if they were not reported." if column == "events" else "Fill it in."
        raise entry.error(f"{cells.subject} has no {column}.", f"{fix} To leave the row out, write no under use.")
    return entry


def _events_and_total(cells: ArmCells, numerals: Numerals) -> tuple[float, float]:
    entry, given = _required(cells, "events"), cells["total"]
    if matched(FRACTION, entry):
        row = Row({"events": Entry(entry.value, entry.cell, "events"), "total": given}, entry)
        events, total = read_counts(row, numerals, "total")
    else:
        events, others = count(entry, numerals, cells.mark), cells["non events"]
        sizes = [events + count(others, numerals, cells.mark)] if others else []
        sizes += [count(_required(cells, "total"), numerals, cells.mark)] if given or not others else []
        if (total := sizes[0]) != sizes[-1]:
            cause = f"{entry.text} with the outcome and {others.text} without it do not make the total of {given.text}."
            raise given.error(cause, "Correct one of them.")
        if matched(COUNT_WITH_SHARE, entry):
            # This refuses a percentage in brackets that is not the count's.
            read_counts(Row({"events": entry, "total": Entry(total, given.cell, "total")}, entry), numerals, "total")
    if not total:
        raise given.error(f"{cells.subject} has a total of 0.", "Check it, or write no under use to leave the row out.")
    if events > total:
        cause = f"{cells.subject} has {events:,.0f} events, more than its total of {total:,.0f}."
        raise entry.error(
            cause, "Check that the two are not swapped. For a rate, give the exposure in place of a total."
        )
    return events, total


def _with_mean(arm: Arm, cells: ArmCells, measure: Measure, numerals: Numerals) -> Arm:
    entry = in_own_units(_required(cells, "mean"))
    spreads = {name: in_own_units(cells[name]) for name in ("sd", "se") if cells[name]}
    if found := matched(WITH_SPREAD, entry):
        if not (named := SPREAD.search(entry.heading)):
            cause = f"the second number in {entry.text} could be an sd or an se."
            raise entry.error(cause, "Head the column mean (SD) or mean (SE).")
        spreads[f"s{named[1].lower()}"] = replace(entry, value=found[2] or found[3])
        entry = replace(entry, value=found[1])
    total = count(cells["total"], numerals, cells.mark) if cells["total"] else math.nan
    ends = {name: in_own_units(cells[name]) for name in ("lower", "upper", "interval") if cells[name]}
    if not spreads and (ends or matched(WITH_INTERVAL, entry)):
        entry, spreads["se"] = _mean_and_se(
            Row(ends | {"estimate": entry, "level": cells["level"]}, entry), total, numerals
        )
    mean = numerals.number(entry)
    sd, se = (numerals.positive(spreads[name]) if name in spreads else math.nan for name in ("sd", "se"))
    is_standardised = measure == "standardised mean difference"
    if not spreads:
        place = cells["sd"] if cells.record.header.has("sd", cells.mark) else cells["se"]
        raise place.error(f"{cells.subject} has no sd or se.", "Fill it in. To leave the row out, write no under use.")
    if (is_standardised or "se" not in spreads) and not total >= 1 + is_standardised:
        needs = "A standardised difference needs a total of 2 or more." if is_standardised else "Give it, or the se."
        raise cells["total"].error(f"{cells.subject} has no total to go with its sd.", needs)
    if len(spreads) == 2 and abs(math.log(sd / (se * math.sqrt(total or 1)))) > math.log(SPREAD_RATIO):
        cause = f"an sd of {sd:g} among {total:,.0f} gives an se of {sd / math.sqrt(total or 1):.3g}, not {se:g}."
        raise spreads["se"].error(cause, "Check that the two are not swapped, and keep the one that is right.")
    se = se if "se" in spreads else sd / math.sqrt(total)
    return replace(arm, mean=mean, se=se, sd=sd if "sd" in spreads else se * math.sqrt(total), total=total)


def _mean_and_se(row: Row, total: float, numerals: Numerals) -> tuple[Entry, Entry]:
    """The interval of a mean is from the t distribution, or from the normal if the total is not known."""
    from scipy.special import stdtrit

    refuse_other_spread(row)
    entry, given = row["estimate"], read_estimate(row, numerals)
    (low, high), mean = given.interval or (0, 0), given.value or 0.0
    if abs((low + high) / 2 - mean) > 2 * min(map(rounding, (low, mean, high))) + LOPSIDED * (high - low) / 2:
        cause = f"{low:g} to {high:g} is not symmetric about {mean:g}, so it gives no standard error."
        raise entry.error(cause, "Check that it is the interval of the mean. Or give the sd or the se.")
    quantile = float(stdtrit(total - 1 if total > 1 else math.inf, (1 + given.level) / 2))
    return replace(entry, value=mean), replace(entry, value=(high - low) / (2 * quantile))


def rounding(value: float) -> float:
    """Half the worth of a number's last digit."""
    digits, _, power = f"{value:.12g}".partition("e")
    return float(0.5 * 10.0 ** (int(power or 0) - len(digits.partition(".")[2])))


@dataclass(frozen=True)
class Categories:
    """The `columns` of an ordered outcome, lowest first. If it `is_cumulative`, each counts all who reached it."""

    columns: tuple[str, ...]
    is_cumulative: bool

    @property
    def names(self) -> tuple[str, ...]:
        bare = [re.sub(r"(?i)^(?:category|cut-? ?off|at least)[ _:.]+|^(?:≥|>=) ?", "", each) for each in self.columns]
        if not self.is_cumulative:
            return tuple(bare)
        return f"Below {bare[0]}", *(f"{low} to {high}" for low, high in pairwise(bare)), f"{bare[-1]} or more"


def in_order(headings: list[str]) -> list[str]:
    """Cut-offs by their numbers, if each has its own. Otherwise they are as they stand."""
    found = [re.search(NUMBER, each) for each in headings]
    numbers = [float(re.sub(r"[^\d.]", "", each[0]) or 0) for each in found if each and each[0].count(".") < 2]
    return (
        [each for _, each in sorted(zip(numbers, headings, strict=True))]
        if len(set(numbers)) == len(found)
        else headings
    )


def read_ordered_arm(cells: ArmCells, categories: Categories, numerals: Numerals) -> Arm:
    record = cells.record
    places = [record.header.place_named(column) for column in categories.columns]
    entries = [Entry("", record.cell, "") if place is None else record.row.line[place] for place in places]
    # A heading such as 'at least 50%' does not make its counts percentages.
    counts = {at: count(replace(each, heading="the count"), numerals) for at, each in enumerate(entries) if each}
    arm = Arm(cells.treatment.text, record.cell)
    if not categories.is_cumulative:
        for entry in (entry for entry in entries if not entry):
            fix = "Write 0 if it is empty. If trials report different cut-offs, give the counts that reached each."
            raise entry.error(f"{cells.subject} has no count in this category.", fix)
        total = sum(counts.values())
        if not total or (cells["total"] and count(cells["total"], numerals) != total):
            cause = f"the categories of {cells.subject} add up to {total:,.0f}, which is not its total."
            fix = "Give every category a column. If each counts all who reached a cut-off, use the setting cutoffs."
            raise cells["total"].error(cause, fix)
        return replace(arm, total=total, categories=tuple(CategoryCount(at, at, each) for at, each in counts.items()))
    if not (total := count(_required(cells, "total"), numerals)):
        raise cells["total"].error(f"{cells.subject} has a total of 0.", "Check it, or write no under use.")
    reached, found = [(0, total), *((at + 1, each) for at, each in counts.items()), (len(entries) + 1, 0.0)], []
    for (first, above), (after, rest) in pairwise(reached):
        if rest > above:
            lower = categories.columns[first - 1] if first else "the total"
            cause = f"{rest:,.0f} reached {categories.columns[after - 1]}, more than the {above:,.0f} under {lower}."
            fix = "Each cut-off counts all who reached it. For separate categories, use the setting categories."
            raise entries[after - 1].error(cause, fix)
        found.append(CategoryCount(first, after - 1, above - rest))
    return replace(arm, total=total, categories=tuple(found))
