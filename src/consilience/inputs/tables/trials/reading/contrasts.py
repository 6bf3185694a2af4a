"""A published contrast, on the additive scale: a ratio is logged, and an interval becomes a standard error."""

import math
import re
from dataclasses import dataclass
from statistics import NormalDist

from consilience.inputs.tables.numerals import Numerals, is_percentage
from consilience.inputs.tables.reported import (
    ReportedEstimate,
    read_estimate,
    refuse_other_spread,
    with_spread_apart,
)
from consilience.inputs.tables.rows import Entry, Row
from consilience.inputs.tables.trials.dataset import RATIO_MEASURES, Measure
from consilience.inputs.tables.trials.reading.arms import LOPSIDED, in_own_units, refuse_multiples, rounding
from consilience.inputs.tables.trials.reading.header import ADDITIVE
from consilience.inputs.tables.trials.reading.records import StudyRecord

# An interval from a t distribution is wider than the se suggests, by this much with 6 degrees of freedom.
WIDER = 1.25


@dataclass(frozen=True)
class ContrastCells:
    """The cells of a `record` that compare a treatment with a comparator. `mark` is the treatment's arm, if any."""

    record: StudyRecord
    mark: str
    treatment: Entry
    comparator: Entry

    @property
    def estimate(self) -> Entry:
        """The additive estimate, unless the one as published is the one with an error."""
        additive, published = (self.record.get(column, self.mark) for column in (ADDITIVE, "estimate"))
        has_se = self.record.get("se", self.mark) or self.record.get("variance", self.mark)
        return additive if additive and (has_se or not published) else published

    @property
    def measure(self) -> Measure | None:
        """The measure that a heading names."""
        entries = (self.record.get(column, self.mark) for column in (ADDITIVE, "estimate", "se", "lower"))
        return next(filter(None, (self.record.heading(entry).measure for entry in entries if entry)), None)

    @property
    def has_error(self) -> bool:
        others = (self.record.get(column, self.mark) for column in ("se", "variance", "lower", "interval"))
        return any(others) or bool(re.search(r"\d.*[(\[,;].*\d", self.estimate.text))


@dataclass(frozen=True)
class Contrast:
    """A treatment against a comparator. Rounding may have moved the `value` and the `se` by up to their `roundings`."""

    treatment: str
    comparator: str
    entry: Entry
    value: float
    se: float
    roundings: tuple[float, float]


@dataclass(frozen=True)
class _Stated:
    """An estimate in the sheet's own terms, with the most that rounding can have moved each of its numbers."""

    cells: ContrastCells
    given: ReportedEstimate
    value: float
    is_additive: bool
    se_is_additive: bool

    @property
    def numbers(self) -> tuple[float, ...]:
        return (self.value, *(self.given.interval or ()))

    def roundings(self, as_ratio: bool) -> list[float]:
        """A spreadsheet drops the zero of 0.50, so a difference is as fine as the finest of its numbers."""
        if as_ratio:
            return [min(rounding(each) / each, 0.05 if each >= 1 else math.inf) for each in self.numbers]
        return [min(map(rounding, self.numbers))] * len(self.numbers)

    def is_symmetric(self, as_ratio: bool) -> bool:
        if not self.given.interval or (as_ratio and min(self.numbers) <= 0):
            return not self.given.interval
        middle, low, high = map(math.log, self.numbers) if as_ratio else self.numbers
        of_middle, *of_ends = self.roundings(as_ratio)
        return abs((low + high) / 2 - middle) <= of_middle + sum(of_ends) / 2 + LOPSIDED * (high - low) / 2


def read_contrasts(every: list[ContrastCells], measure: Measure, is_known: bool, numerals: Numerals) -> list[Contrast]:
    """The contrasts of one outcome. Unless the `measure` `is_known`, nothing says that they are not ratios."""
    stated = [_stated(cells, measure, numerals) for cells in every]
    plain = [each for each in stated if not each.is_additive and not each.cells.measure]
    are_logs = bool(plain) and _are_logs(plain, measure, is_known)
    is_ratio = measure in RATIO_MEASURES
    return [
        _contrast(each, measure, is_ratio and not each.is_additive and not (are_logs and not each.cells.measure))
        for each in stated
    ]


def _stated(cells: ContrastCells, measure: Measure, numerals: Numerals) -> _Stated:
    record, entry = cells.record, cells.estimate
    is_additive = record.heading(entry).is_additive
    # An interval beside both estimates is that of the published one.
    has_own_ends = not (is_additive and record.get("estimate", cells.mark))
    columns = ("se", "lower", "upper", "interval", "level") if has_own_ends else ("se",)
    entries = {column: record.get(column, cells.mark) for column in columns} | {"estimate": entry}
    spread = entries["se"] or record.get("variance", cells.mark)
    se_is_additive = bool(spread) and record.heading(spread).is_additive
    if measure == "risk difference":
        refuse_multiples(entry)
    else:
        entries = {name: each if name == "level" else in_own_units(each) for name, each in entries.items()}
    if spread and not entries["se"]:
        entries["se"] = Entry(math.sqrt(numerals.positive(spread)), spread.cell, "se")
    row = with_spread_apart(Row(entries, entry))
    refuse_other_spread(row)
    given = read_estimate(row, numerals)
    if given.value is None or not (given.se or given.interval):
        cause = f"the estimate of {record.study.text} has no se or interval."
        raise entry.error(cause, "Give its se, or its interval under lower and upper, or as in 0.39 (0.12 to 1.26).")
    return _Stated(cells, given, given.value, is_additive, se_is_additive)


def _are_logs(plain: list[_Stated], measure: Measure, is_known: bool) -> bool:
    """Whether estimates under a heading that names no measure are logarithms or differences, and not ratios."""
    first, with_ends = plain[0].given.entry, [each for each in plain if each.given.interval]
    if any(number <= 0 for each in plain for number in each.numbers):
        return True
    as_ratios, as_they_are = (all(each.is_symmetric(as_ratio) for each in with_ends) for as_ratio in (True, False))
    if measure not in RATIO_MEASURES:
        if with_ends and as_ratios and not is_known:
            cause = f"the values under {first.heading} could be ratios, or differences."
            raise first.error(cause, "Head the column with its measure, such as odds ratio or mean difference.")
        return True
    if as_ratios == as_they_are and (as_ratios or not with_ends):
        cause = f"the values under {first.heading} could be {measure}s, or their logarithms."
        raise first.error(cause, f"Head the column {measure}, or log {measure}.")
    return as_they_are


def _contrast(stated: _Stated, measure: Measure, as_ratio: bool) -> Contrast:
    """If it is `as_ratio`, it is logged."""
    given, cells = stated.given, stated.cells
    entry, study = cells.estimate, cells.record.study.text
    if as_ratio and min(stated.numbers) <= 0:
        cause = f"a ratio and its interval must be above 0, but {study} has {min(stated.numbers):g}."
        raise entry.error(cause, f"If these are logarithms, head the column log {measure}. If not, give more digits.")
    if measure == "risk difference" and abs(stated.value) > 1 and not is_percentage(entry, entry.text):
        cause = f"a risk difference is from -1 to 1, but this is {stated.value:g}."
        raise entry.error(cause, "For percentages, write % after each number, or in the headings.")
    if not stated.is_symmetric(as_ratio):
        scale = "on the log scale " if as_ratio else ""
        low, high = stated.numbers[1:]
        cause = f"{low:g} to {high:g} is not symmetric {scale}about {stated.value:g}, so it gives no standard error."
        fix = "Check the three numbers, and that the heading names their measure. Or give the se in its place."
        raise entry.error(cause, fix)
    value, *ends = map(math.log, stated.numbers) if as_ratio else stated.numbers
    of_value, *of_ends = stated.roundings(as_ratio)
    se, of_se = given.se or 0.0, rounding(given.se or 0.0)
    if ends:
        width = 2 * NormalDist().inv_cdf((1 + given.level) / 2)
        implied, of_implied = (ends[1] - ends[0]) / width, sum(of_ends) / width
        if se and (implied + of_implied < (se - of_se) / WIDER or implied - of_implied > (se + of_se) * WIDER):
            of = " of the logarithm" if as_ratio else ""
            cause = f"the interval of {study} gives a standard error{of} of {implied:.3g}, but its se is {se:g}."
            raise entry.error(cause, "Keep the one that is right. An sd is not an se.")
        if not se or (as_ratio and not stated.se_is_additive):
            se, of_se = implied, of_implied
    elif as_ratio and not stated.se_is_additive:
        cause = f"with only an se, {stated.value:g} could be the {measure} or its logarithm, and the se that of either."
        fix = (
            f"For logarithms, head it log {measure}. For ratios, give the interval, or head the se “se log {measure}”."
        )
        raise cells.record.header.cells[cells.record.row.line.index(entry)].error(cause, fix)
    return Contrast(cells.treatment.text, cells.comparator.text, entry, value, se, (of_value, of_se))
