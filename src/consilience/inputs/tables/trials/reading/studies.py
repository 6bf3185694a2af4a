"""The rows of one outcome as trials, each with its arms."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from consilience.errors import InputError, listing
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.rows import Entry, read_each
from consilience.inputs.tables.trials.dataset import POOLED_MEASURES, Arm, Measure, Reported, Trial
from consilience.inputs.tables.trials.reading.arms import ArmCells, Categories, in_own_units, read_arm, read_ordered_arm
from consilience.inputs.tables.trials.reading.contrasts import Contrast, read_contrasts
from consilience.inputs.tables.trials.reading.measures import IN_WORDS, kind_for
from consilience.inputs.tables.trials.reading.pseudo_arms import SharedArm, pseudo_arms
from consilience.inputs.tables.trials.reading.records import StudyRecord
from consilience.inputs.tables.trials.reading.reports import RowReport
from consilience.inputs.tables.trials.reading.spelling import slips_for
from consilience.inputs.tables.trials.vocabulary import CONTROL

MAX_ARMS = 50


@dataclass(frozen=True)
class SheetTrial:
    """A `trial`, with the `reports` of the rows that it was read from."""

    trial: Trial
    reports: list[RowReport]

    @property
    def records(self) -> list[StudyRecord]:
        return [each.record for each in self.reports]


class TrialReader:
    """Reads the trials of one outcome. `is_known` is whether anything says that its `measure` is that one."""

    def __init__(
        self, measure: Measure, is_known: bool, categories: Categories | None, context: TranslationContext
    ) -> None:
        self.measure, self.is_known, self.categories, self.context = measure, is_known, categories, context
        self.numerals = context.formulas.numerals
        self.studies: dict[str, list[RowReport]] = {}
        self.contrasts: dict[RowReport, list[Contrast]] = {}

    def read(self, reports: list[RowReport]) -> list[SheetTrial]:
        for report in reports:
            self.studies.setdefault(report.record.study.text, []).append(report)
        cells = [
            (each, own) for each in reports if kind_for(each, self.measure) == "contrasts" for own in each.contrasts
        ]
        found = read_contrasts([own for _, own in cells], self.measure, self.is_known, self.numerals)
        for (report, _), contrast in zip(cells, found, strict=True):
            self.contrasts.setdefault(report, []).append(contrast)
        return read_each(self._trial, self.studies.values(), self.context.faults)

    def _trial(self, reports: list[RowReport]) -> SheetTrial:
        first = reports[0].record
        name, kind = first.study.text, self._kind(reports)
        if len({entry.text for each in reports for entry in each.treatments}) > MAX_ARMS:
            raise first.study.error(f"a trial may have at most {MAX_ARMS} arms.", "Check the studies' names.")
        if kind == "contrasts":
            contrasts = [own for each in reports for own in self.contrasts.get(each, ())]
            arms = pseudo_arms(name, contrasts, list(self._shared_arms(reports)) if len(contrasts) > 1 else [])
        else:
            arms = self._arms(reports, kind)
        if self.measure in POOLED_MEASURES:
            arms = (replace(arms[0], treatment=""),)
        elif len(arms) < 2:
            raise self._lone_arm(reports[0])
        if len(cuts := {tuple(each.first for each in arm.categories) for arm in arms}) > 1:
            cause = f"the arms of {name} report {len(cuts)} different sets of cut-offs."
            raise first.row.first.error(
                cause, "Fill in the same cut-offs for each of its arms, with 0 where none reached it."
            )
        return SheetTrial(Trial(name, first.study.cell, kind, arms), reports)

    def _kind(self, reports: list[RowReport]) -> Reported:
        kinds = {kind: each for each in reports if (kind := kind_for(each, self.measure))}
        if len(kinds) > 1:
            (one, first), (other, second), *_ = kinds.items()
            study, row = first.record.study.text, first.record.cell.row_name
            cause = f"{study} has {IN_WORDS[other]} here, but {IN_WORDS[one]} in {row}."
            raise second.record.row.first.error(cause, "Give all of a trial's results in one way.")
        return next(iter(kinds))

    def _arms(self, reports: list[RowReport], kind: Reported) -> tuple[Arm, ...]:
        """Rows that each hold a pair of arms may repeat the one that they share."""
        found: dict[str, tuple[ArmCells, Arm]] = {}
        for report in reports:
            is_new = False
            for cells in report.arms:
                if self.categories and kind == "ordered":
                    arm = read_ordered_arm(cells, self.categories, self.numerals)
                else:
                    arm = read_arm(cells, kind, self.measure, self.numerals)
                first, known = found.setdefault(arm.treatment, (cells, arm))
                is_new = is_new or first is cells
                is_shared = cells.mark and first.record is not cells.record and numbers(known) == numbers(arm)
                if first is not cells and not is_shared:
                    raise _listed_twice(first, cells)
            if report.arms and not is_new and len(found) < 3:
                raise _listed_twice(found[report.arms[0].treatment.text][0], report.arms[0])
        return tuple(arm for _, arm in found.values())

    def _shared_arms(self, reports: list[RowReport]) -> Iterator[SharedArm]:
        for report in reports:
            record, base = report.record, report.base
            name = (base.treatment if base else report.contrasts[0].comparator).text
            errors = [(record.get("comparator se"), 2), (record.get("covariance"), 1)]
            errors += [(base["se"], 2), (base["variance"], 1)] if base else []
            for entry, power in ((entry, power) for entry, power in errors if entry):
                value = self.numerals.positive(entry if self.measure == "risk difference" else in_own_units(entry))
                yield SharedArm(name, value**power, entry)

    def _lone_arm(self, report: RowReport) -> InputError:
        study, treatment = report.record.study, report.arms[0].treatment.text
        fix = "Give its other arms under the same name, or write no under use to leave it out."
        if alike := slips_for(study.text, self.studies):
            fix = f"Is it {listing(alike).replace(' and ', ' or ')}? {fix}"
        elif all(len(each.arms) == len(own) == 1 for own in self.studies.values() for each in own):
            fix = 'Give the arms of a trial one name. To pool single arms, set measure = "proportion" or "rate".'
        cause = f"{study.text} has only one arm, {treatment}, so it compares nothing."
        return report.record.row.first.error(cause, fix)


def numbers(arm: Arm) -> tuple[float, ...]:
    """What an arm reports, so that two can be compared."""
    given = (arm.events, arm.total, arm.exposure, arm.mean, arm.se, *(each.count for each in arm.categories))
    return tuple(each for each in given if not math.isnan(each))


def _listed_twice(first: ArmCells, second: ArmCells) -> InputError:
    one, other = first.record, second.record
    is_unnamed = second.mark and one is not other and not other.header.names_each_arm
    name = "" if is_unnamed and second.treatment.text != CONTROL else second.treatment.text
    place = other.row.first if not second.mark else Entry("", second.treatment.cell, "")
    if one is not other and other.study.cell.row != other.cell.row and (second.mark or not name):
        return other.row.first.error("this row has no study.", "Name its study.")
    twice = f"{name} is listed twice in {one.study.text}" if name else f"{one.study.text} is listed twice"
    where = f"here and in {one.cell.row_name}" if one is not other else "in this row"
    fix = "Give different arms, and different trials, names of their own. Or add the arms together."
    if name and one is other:
        return place.error(f"{twice}, {where}.", "Give the arms different names, or add them together.")
    unread = [at for at in other.header.unread() if one.header is other.header]
    words = [other.header.cells[at].text for at in unread if one.row.line[at].text != other.row.line[at].text]
    role = "outcome" if name else "treatment or the outcome"
    titles = [each.text[:40] for each in (one.row.subheading, other.row.subheading) if each]
    if titles and one.row.subheading is not other.row.subheading:
        fix += f" If “{titles[-1]}” is an outcome, give it a sheet of its own, or add a column headed outcome."
    elif words:
        fix += f" If the column “{words[0][:40]}” is the {role}, head it so."
    else:
        fix += f" A column for the {role} tells rows apart too."
    return place.error(f"{twice}, {where}.", fix)
