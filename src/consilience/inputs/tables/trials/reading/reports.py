"""What each row reports, whatever its layout: arms, contrasts, or the arm that contrasts share."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.schema import plain
from consilience.inputs.tables.trials.dataset import RATIO_MEASURES, Reported
from consilience.inputs.tables.trials.headings import Heading
from consilience.inputs.tables.trials.reading.arms import ArmCells
from consilience.inputs.tables.trials.reading.contrasts import ContrastCells
from consilience.inputs.tables.trials.reading.header import ADDITIVE
from consilience.inputs.tables.trials.reading.records import StudyRecord, grouped, is_blank, name_of
from consilience.inputs.tables.trials.vocabulary import CONTROL, TREATED
from consilience.messages import warning

_NUMBERS = ("events", "non events", "total", "exposure", "mean", "sd", "se")
_ERRORS = ("se", "variance", "lower", "interval")


@dataclass(frozen=True, eq=False)
class RowReport:
    """A `record` as `arms`, as `contrasts`, or as either. A `base` is an arm that contrasts share, with its own se."""

    record: StudyRecord
    arms: list[ArmCells] = field(default_factory=list)
    contrasts: list[ContrastCells] = field(default_factory=list)
    base: ArmCells | None = None

    @cached_property
    def kinds(self) -> list[Reported]:
        """What it can be read as, the usual first."""
        events, exposure, total, mean = (
            any(arm[column] for arm in self.arms) for column in ("events", "exposure", "total", "mean")
        )
        found: dict[Reported, bool] = {
            "ordered": any(entry for arm in self.arms for entry in arm.categories),
            "rate": events and exposure,
            "binary": events and (total or not exposure),
            "continuous": mean,
            "contrasts": bool(self.contrasts),
        }
        return [kind for kind, is_given in found.items() if is_given]

    @cached_property
    def treatments(self) -> list[Entry]:
        entries = [arm.treatment for arm in (*self.arms, *([self.base] if self.base else []))]
        entries += [entry for each in self.contrasts for entry in (each.treatment, each.comparator)]
        return [entry for entry in entries if entry.text]


def read_reports(records: list[StudyRecord], names: dict[str, str], context: TranslationContext) -> list[RowReport]:
    """The rows of one outcome, less those that report nothing. `names` are for treatments that the sheet numbers."""
    reader, found = _Reader(names, context), []
    for own in grouped(_with_differences_marked(records)).values():
        with context.faults.caught():
            found += reader.of_study(own)
    return found


def _with_differences_marked(records: list[StudyRecord]) -> list[StudyRecord]:
    """multinma's y is a difference if one arm of every trial has none, and otherwise a mean."""
    header = records[0].header
    if any(each.header is not header for each in records) or not header.has("mean") or header.has("sd"):
        return records
    studies = grouped(records).values()
    if plain(header.cell("mean").text) != "y" or any(sum(not each.get("mean") for each in own) != 1 for own in studies):
        return records
    header = header.with_headings({header.places["mean", ""][0]: Heading("estimate", is_additive=True)})
    return [replace(each, header=header) for each in records]


class _Reader:
    def __init__(self, names: dict[str, str], context: TranslationContext) -> None:
        self.names, self.context = names, context

    def of_study(self, records: list[StudyRecord]) -> list[RowReport]:
        long = [record for record in records if not record.header.arms]
        estimated = [record for record in long if _has_estimate(record)]
        others = [record for record in long if record not in estimated and record.get("treatment").text]
        bases = [
            ArmCells(each, "", self._name(each.get("treatment")))
            for each in others
            if estimated and not _has_values(each)
        ]
        if len(bases) > 1 and not all(each.get("comparator").text for each in estimated):
            cause = f"two arms of {records[0].study.text} have no estimate, so either could be the comparator."
            raise bases[1].record.get(ADDITIVE).error(cause, "Leave the estimate empty only for the comparator.")
        shared = {each.record: each for each in bases if each["se"] or not each.record.get("comparator").text}
        found = []
        for record in records:
            if record in shared:
                found.append(RowReport(record, base=shared[record]))
            elif (report := self._wide(record) if record.header.arms else self._long(record, bases, records)).kinds:
                found.append(report)
        return found

    def _name(self, entry: Entry) -> Entry:
        if is_blank(entry):
            return replace(entry, value="")
        entry = name_of(entry)
        return replace(entry, value=self.names.get(entry.text, entry.text))

    def _named(self, record: StudyRecord, column: str, arm: str = "", otherwise: str = "") -> Entry:
        """The treatment under a column, or `otherwise` if there is no such column."""
        entry = self._name(record.get(column, arm))
        if not entry.text and record.header.has(column, arm):
            fix = "Name it. If the row is not a trial's, write no under use."
            raise entry.error(f"this row of {record.study.text} has no {column}.", fix)
        return entry if entry.text else replace(entry, value=self.names.get(otherwise, otherwise))

    def _long(self, record: StudyRecord, bases: list[ArmCells], study: list[StudyRecord]) -> RowReport:
        header, arms, contrasts = record.header, [], []
        if _has_estimate(record) and (
            not _has_values(record) or record.get("comparator").text or self._is_unnamed_contrast(record)
        ):
            treatment = self._named(record, "treatment", otherwise=TREATED)
            if bases and not record.get("comparator").text:
                comparator = bases[0].treatment
            elif header.has("treatment") and not header.has("comparator") and len(study) > 1:
                cause = (
                    f"every arm of {record.study.text} has an estimate, so nothing says what they are compared with."
                )
                fix = "Add a column headed comparator, or leave that arm's estimate empty. Head arms' own means mean."
                raise record.row.first.error(cause, fix)
            else:
                comparator = self._named(record, "comparator", otherwise=CONTROL)
            contrasts.append(ContrastCells(record, "", treatment, comparator))
        elif self._is_reported(ArmCells(record, "", self._name(record.get("treatment")))):
            arms.append(ArmCells(record, "", self._named(record, "treatment")))
        return RowReport(record, arms, contrasts)

    def _is_unnamed_contrast(self, record: StudyRecord) -> bool:
        """Whether counts are only the size of a study whose ratio stands beside them."""
        cells = ContrastCells(record, "", record.study, record.study)
        return not record.header.has("treatment") and (cells.measure is not None or not record.get("total"))

    def _wide(self, record: StudyRecord) -> RowReport:
        header = record.header
        cells = {arm: ArmCells(record, arm, self._arm_name(record, arm)) for arm in header.arms}
        by_arm = [arm for arm in header.arms if record.get(ADDITIVE, arm) or record.get("estimate", arm)]
        if by_arm:
            base = self._checked(cells[header.arms[0]])
            contrasts = [
                ContrastCells(record, arm, self._checked(cells[arm]).treatment, base.treatment) for arm in by_arm
            ]
            self._check_count(record, len(contrasts) + 1)
            return RowReport(record, contrasts=contrasts, base=base)
        contrasts = []
        if _has_estimate(record) and len(header.arms) == 2:
            one, other = sorted(cells.values(), key=lambda each: header.sides.get(each.mark) == CONTROL)
            pair = ContrastCells(record, "", self._checked(one).treatment, self._checked(other).treatment)
            has_arms = any(_has_values(record, arm) for arm in header.arms)
            # Between two arms that are only named, nothing says which way an estimate runs.
            if not has_arms or (pair.has_error and (header.sides or header.names_each_arm)):
                contrasts.append(pair)
            elif pair.has_error and (pair.measure == "hazard ratio" or record.heading(pair.estimate).is_adjusted):
                names = one.treatment.text, other.treatment.text
                cause = "{} could be of {} against {}, or the reverse.".format(pair.estimate.heading, *names)
                raise pair.estimate.error(
                    cause, "Mark the arms treated and control. To use their counts, head it notes."
                )
            if not has_arms:
                return RowReport(record, contrasts=contrasts)
        given = [each for each in cells.values() if _is_there(each)]
        self._check_count(record, len(given))
        return RowReport(record, [self._checked(each) for each in given if self._is_reported(each)], contrasts)

    def _arm_name(self, record: StudyRecord, arm: str) -> Entry:
        header = record.header
        if header.has("treatment", arm):
            return self._name(record.get("treatment", arm))
        first = next(record.row.line[own[0]] for (_, at), own in header.places.items() if at == arm)
        if side := header.sides.get(arm):
            column = "treatment" if side == TREATED else "comparator"
            if header.has(column):
                return self._name(record.get(column))
        return Entry(self.names.get(side or arm, side or arm), first.cell, "treatment")

    def _checked(self, cells: ArmCells) -> ArmCells:
        if not cells.treatment.text:
            raise cells.treatment.error(f"this arm of {cells.record.study.text} has no treatment.", "Name it.")
        return cells

    def _check_count(self, record: StudyRecord, count: int) -> None:
        if (entry := record.get("arms")) and self.context.formulas.numerals.count(entry) != count:
            cause = f"{entry.heading} says that {record.study.text} has {entry.text} arms, but {count} are filled in."
            raise entry.error(cause, "Check that no cell is missing from the row.")

    def _is_reported(self, cells: ArmCells) -> bool:
        """An arm whose result is NA is left out, but an empty cell beside a total may stand for 0."""
        record = cells.record
        if _has_values(record, cells.mark):
            return True
        columns = ("events", "estimate", ADDITIVE, "mean")
        values = [cells[column] for column in columns if record.header.has(column, cells.mark)]
        values += cells.categories
        if values and not any(each.text for each in values) and any(cells[column] for column in (*_NUMBERS, *_ERRORS)):
            place = values[-1] if any(cells[column] for column in ("sd", *_ERRORS)) else values[0]
            fix = "Write 0 if it is 0, or NA if it was not reported."
            raise place.error(f"{cells.subject} has nothing under {place.heading}.", fix)
        said = f"{cells.subject} has no result, so it was left out."
        self.context.cautions.append(warning("arm-not-reported", said, values[0].cell if values else record.cell))
        return False


def _is_there(cells: ArmCells) -> bool:
    """An arm with NA for its treatment and its result is not, even if it has a total of 1 for BUGS's sake."""
    header, has_numbers = cells.record.header, any(cells[column] for column in _NUMBERS)
    if not header.has("treatment", cells.mark):
        return has_numbers or len(header.arms) == 2
    is_absent = cells.treatment.text and not cells.treatment and not _has_values(cells.record, cells.mark)
    return not is_absent and bool(cells.treatment or has_numbers)


def _has_estimate(record: StudyRecord) -> bool:
    """A comparator's own row may say Ref, or have a ratio of 1 or a difference of 0 with no error."""
    if not (entry := record.get(ADDITIVE) or record.get("estimate")):
        return False
    heading, header = record.heading(entry), record.header
    null = "1" if heading.measure in RATIO_MEASURES and not heading.is_additive else "0"
    is_null = re.fullmatch(rf"(?i)(?:{null}(?:[.,]0+)? ?)?(?:\(?ref\w*\.?\)?)?", entry.text)
    has_error = any(record.get(column) for column in _ERRORS)
    is_base = is_null and ("r" in entry.text.lower() or not has_error)
    return not (is_base and header.has("treatment") and not header.has("comparator") and not header.arms)


def _has_values(record: StudyRecord, arm: str = "") -> bool:
    categories = record.header.places.get(("category", arm), ())
    return bool(record.get("events", arm) or record.get("mean", arm)) or any(record.row.line[at] for at in categories)
