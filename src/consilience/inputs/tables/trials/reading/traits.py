"""What the settings take from other columns: covariates, subgroups, ratings of bias, and the treatments' classes."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from consilience.errors import listing, suggestion
from consilience.inputs.spreadsheets.row_marks import TRUTHS
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.rows import Entry, is_result, read_each
from consilience.inputs.tables.schema import plain
from consilience.inputs.tables.trials.dataset import BASELINE_RISK
from consilience.inputs.tables.trials.reading.arms import in_own_units
from consilience.inputs.tables.trials.reading.network import by_name, treatment_named
from consilience.inputs.tables.trials.reading.records import StudyRecord, is_blank, name_of
from consilience.inputs.tables.trials.reading.settings import inapplicable
from consilience.inputs.tables.trials.reading.spelling import refuse_two_spellings
from consilience.inputs.tables.trials.reading.studies import SheetTrial

Value = TypeVar("Value")
MAX_COVARIATES = 20
MAX_LEVELS = 50
# RevMan numbers its subgroups, as in 1.1.2 Children.
NUMBERING = re.compile(r"^\d+(?:\.\d+)+\.? +")


class Traits:
    """Reads the columns that the settings of one outcome name, and keeps its `trials` up to date with them."""

    def __init__(self, trials: list[SheetTrial], distinct: set[str], context: TranslationContext) -> None:
        self.trials, self.distinct, self.context = trials, distinct, context
        self.headers = list(dict.fromkeys(record.header for each in trials for record in each.records))

    def covariates(self, entries: list[Entry]) -> tuple[str, ...]:
        if len(entries) > MAX_COVARIATES:
            raise entries[-1].error(
                f"there may be at most {MAX_COVARIATES} covariates.", "Keep those that matter most."
            )
        names = [BASELINE_RISK if self._is_baseline_risk(entry) else self._column(entry) for entry in entries]
        for entry, name in zip(entries, names, strict=True):
            if names.count(name) > 1:
                raise entry.error(f"{name} is a covariate twice.", "Name it once.")
        for name in (name for name in names if name != BASELINE_RISK):

            def with_value(each: SheetTrial, name: str = name) -> SheetTrial:
                value = self._one(each, name, self._cells(each, name), self._number)
                return replace(each, trial=replace(each.trial, covariates=each.trial.covariates | {name: value}))

            self.trials = read_each(with_value, self.trials, self.context.faults)
        return tuple(names)

    def subgroup(self, entry: Entry) -> str:
        """The column's heading. Without such a column, 'subgroup' is the subheading that a trial stands under."""
        is_column = any(header.place_named(entry.text) is not None for header in self.headers)
        by_subheading = not is_column and plain(entry.text) == "subgroup" and self.trials[-1].records[0].row.subheading
        name, cells = "subgroup" if by_subheading else self._column(entry), list[Entry]()

        def with_level(each: SheetTrial) -> SheetTrial:
            own = list(_subheadings(each.records)) if by_subheading else self._cells(each, name)
            level = self._one(each, name, own, lambda cell: name_of(cell).text)
            cells.extend(name_of(cell) for cell in own if cell and not is_blank(cell))
            return replace(each, trial=replace(each.trial, subgroup=level))

        self.trials = read_each(with_level, self.trials, self.context.faults)
        self._check_levels(cells, "subgroup")
        if len(levels := {cell.text for cell in cells}) == 1:
            raise inapplicable(entry, f"every trial has the same {name}, {levels.pop()}.", "Remove the setting.")
        return name

    def add_ratings(self) -> None:
        """Give each trial its rating of risk of bias, if its rows agree on one."""
        for number, each in enumerate(self.trials):
            cells = (record.get("risk of bias") for record in each.records)
            if len(own := {rating(cell.text) for cell in cells if cell and not is_blank(cell)}) == 1:
                self.trials[number] = replace(each, trial=replace(each.trial, risk_of_bias=own.pop()))

    def by_rating(self, entries: list[Entry], everywhere: set[str]) -> dict[str, Entry]:
        """The value for each rating. One that no trial of any outcome has, `everywhere`, is a slip."""
        if not any(header.has("risk of bias") for header in self.headers):
            cause = "this setting needs each trial's risk of bias, and no column is headed so."
            raise inapplicable(
                entries[0], cause, "Add a column headed risk of bias, with ratings such as low and high."
            )
        cells = [
            name_of(cell) for each in self.trials for record in each.records if (cell := record.get("risk of bias"))
        ]
        for each in (each for each in self.trials if not each.trial.risk_of_bias):
            own = [record.get("risk of bias") for record in each.records]
            self._one(each, "risk of bias", own, lambda cell: rating(cell.text))
        self._check_levels([replace(cell, value=rating(cell.text)) for cell in cells if not is_blank(cell)], "rating")
        found: dict[str, Entry] = {}
        for entry in entries:
            if (key := rating(entry.heading)) not in everywhere:
                fix = suggestion(key, everywhere, f"The ratings are {listing(sorted(everywhere))}.")
                raise entry.error(f"no trial has the rating {entry.heading}.", fix)
            if found.setdefault(key, entry) is not entry:
                raise entry.error(f"the rating {key} is given twice.", "Keep one of them.")
        return found

    def classes(self, entries: list[Entry], treatments: Sequence[str], everywhere: Sequence[str]) -> dict[str, str]:
        """Each treatment's class: from a column, or from pairs of a class and a treatment. By default it is alone."""
        if entries[0].heading:
            given = [(treatment_named(each, everywhere), replace(each, value=each.heading)) for each in entries]
        else:
            given = list(self._classes_in_column(entries[0]))
        self._check_levels([cell for _, cell in given], "class")
        found: dict[str, Entry] = {}
        for treatment, cell in given:
            if (first := found.setdefault(treatment, cell)).text != cell.text:
                cause = f"{treatment} is in the class {cell.text} here, but is already in {first.text}."
                raise cell.error(cause, "Give each treatment one class.")
        classes = {name: found[name].text if name in found else name for name in sorted(treatments, key=by_name)}
        if len(set(classes.values())) == len(classes):
            raise inapplicable(entries[0], "no class has two treatments.", "Check the classes, or remove the setting.")
        return classes

    def _classes_in_column(self, entry: Entry) -> Iterator[tuple[str, Entry]]:
        is_usual = plain(entry.text) == "class" and any(
            ("class", arm) in each.places for each in self.headers for arm in ("", *each.arms)
        )
        name = "" if is_usual else self._column(entry)
        for report in (report for each in self.trials for report in each.reports):
            record, header = report.record, report.record.header
            arms = [(each.mark, each.treatment) for each in (*report.arms, *report.contrasts, report.base) if each]
            for number, (mark, treatment) in enumerate(arms):
                if is_usual and header.has("class", mark):
                    cell = record.get("class", mark)
                elif number or (header.arms and not header.sides and report.arms):
                    if not number:
                        cause = "a row has several treatments, but one class."
                        raise entry.error(cause, "Give each arm a column, headed class 1, class 2 and so on.")
                    continue
                else:
                    place = header.places.get(("class", ""), [None])[0] if is_usual else header.place_named(name)
                    cell = Entry("", record.cell, "") if place is None else record.row.line[place]
                if cell and not is_blank(cell):
                    yield treatment.text, name_of(cell)

    def _is_baseline_risk(self, entry: Entry) -> bool:
        if plain(entry.text) != plain(BASELINE_RISK):
            return False
        for header in self.headers:
            if (place := header.place_named(BASELINE_RISK)) is not None:
                cause = "baseline risk could be this column, or each trial's true risk on the control."
                raise header.cells[place].error(cause, "Rename the column. The true risk is the safer covariate.")
        return True

    def _column(self, entry: Entry) -> str:
        for header in self.headers:
            if (place := header.place_named(entry.text)) is not None:
                return entry.text if plain(header.cells[place].text).startswith("notes") else header.cells[place].text
        known = list(dict.fromkeys(cell.text for header in self.headers for cell in header.cells if cell.text))
        fix = suggestion(entry.text, [*known, BASELINE_RISK], f"The columns are {listing(known, 15)}.")
        raise inapplicable(entry, f"no column is headed {entry.text}.", fix)

    def _cells(self, trial: SheetTrial, name: str) -> list[Entry]:
        places = ((record, record.header.place_named(name)) for record in trial.records)
        return [Entry("", record.cell, name) if place is None else record.row.line[place] for record, place in places]

    def _one(self, trial: SheetTrial, name: str, cells: list[Entry], read: Callable[[Entry], Value]) -> Value:
        """A trial's one value, which may stand in any of its rows."""
        if not (filled := [cell for cell in cells if cell and not is_blank(cell)]):
            place = cells[0] if cells else trial.records[0].row.first
            raise place.error(
                f"{trial.trial.name} has no {name}.", "Fill it in, or write no under use to leave the trial out."
            )
        for cell in (cell for cell in filled[1:] if read(cell) != read(filled[0])):
            first = f"{filled[0].text} in cell {filled[0].cell.name}"
            cause = f"{trial.trial.name} has the {name} {cell.text} here, but {first}."
            raise cell.error(cause, "Give one value for the whole trial, such as the mean over its arms.")
        return read(filled[0])

    def _number(self, cell: Entry) -> float:
        if cell.text.lower() in ("yes", "no", "true", "false"):
            return float(TRUTHS[cell.text.lower()])
        if not is_result(cell):
            cell.refuse_accidents()
            cause = f"a covariate must be a number, but {cell.heading} has {cell.text[:40]}."
            raise cell.error(cause, f'For groups of trials, set subgroup = "{cell.heading}" in its place.')
        return self.context.formulas.numerals.number(in_own_units(cell))

    def _check_levels(self, cells: list[Entry], noun: str) -> None:
        if len({cell.text for cell in cells}) > MAX_LEVELS and noun != "class":
            raise cells[-1].error(f"there may be at most {MAX_LEVELS} values of the {noun}.", "Group them.")
        refuse_two_spellings(cells, noun, self.distinct, self.context.faults, lambda one, other: True)


def rating(text: str) -> str:
    """'High risk' and 'high' are one rating."""
    return re.sub(r"(?<=\w) risk(?: of bias)?$|(?<=\d)\.0$", "", " ".join(text.casefold().split()))


def _subheadings(records: list[StudyRecord]) -> Iterator[Entry]:
    for above in filter(None, (record.row.subheading for record in records)):
        yield replace(above, value=NUMBERING.sub("", above.text))
