"""The outcomes and the tests of a study, read from its rows and its settings."""

from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import replace

from consilience.errors import listing, suggestion
from consilience.inputs.spreadsheets.row_marks import USE_WORDS
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.rows import Entry, Row
from consilience.inputs.tables.schema import TableSchema, plain
from consilience.inputs.tables.trials.columns import ACCURACY, KEY, TRIALS
from consilience.inputs.tables.trials.dataset import DiagnosticTest, TrialOutcome
from consilience.inputs.tables.trials.headings import Heading
from consilience.inputs.tables.trials.reading.header import Header
from consilience.inputs.tables.trials.reading.header_checks import check_accuracy_header, check_trials_header
from consilience.inputs.tables.trials.reading.measures import measure_named
from consilience.inputs.tables.trials.reading.network import by_name
from consilience.inputs.tables.trials.reading.outcome import Sheets, read_outcome, read_test
from consilience.inputs.tables.trials.reading.records import (
    Questions,
    StudyRecord,
    read_records,
    refuse_subheadings,
    separate_sheets,
    tables_of,
    unread_note,
)
from consilience.inputs.tables.trials.reading.reports import RowReport, read_reports
from consilience.inputs.tables.trials.reading.settings import StatedSettings, outcome_key
from consilience.inputs.tables.trials.reading.spelling import refuse_two_spellings
from consilience.inputs.tables.trials.reading.traits import rating
from consilience.inputs.tables.trials.vocabulary import MEASURE_NAMED

MAX_OUTCOMES = 100
# The column that divides each table, which is also the name of its one part if there is no such column.
DIVIDED_BY = {TRIALS: "outcome", ACCURACY: "test"}


def read_trials(context: TranslationContext) -> tuple[list[TrialOutcome], list[DiagnosticTest]]:
    """Each outcome and each test, in the order of the sheets. Faults go to the context, and then both are empty."""
    faults = context.faults.added
    with context.faults.caught():
        found = _Reading(context).run()
        if context.faults.added == faults:
            return found
    return [], []


class _Reading:
    """Reads in steps, and stops after one that finds a fault, which would make later ones seem to find more."""

    def __init__(self, context: TranslationContext) -> None:
        self.context, self.faults, self.questions = context, context.faults, Questions(context)
        self.stated = StatedSettings(context)
        self.distinct = {entry.text for table in DIVIDED_BY for entry in self.stated.general(table, "distinct")}
        self.rows = [row for table in DIVIDED_BY for row in context.rows[table]]
        self.left_out: set[str] = set()

    def run(self) -> tuple[list[TrialOutcome], list[DiagnosticTest]]:
        if not self.rows:
            cause = f"there are settings for {KEY}, but no sheet of trials with any rows."
            raise self.context.toml.error(
                KEY, cause, "Head its columns study, treatment, events and total, or the like."
            )
        before = self.faults.added
        records = {table: self._records(table) for table in DIVIDED_BY}
        outcomes, tests = self._divided(records)
        names = self._names()
        reports = {name: read_reports(own, names, self.context) for name, own in outcomes.items()}
        self._check_names([each for own in reports.values() for each in own], records[ACCURACY])
        if self.faults.added > before:
            return [], []
        reports = {name: own for name, own in reports.items() if any(each.kinds for each in own)}
        if outcomes and not reports and not tests:
            raise self.rows[0].first.error("no row has a result.", "Fill in the events, the means or the estimates.")
        sheets, found, read = self._sheets(reports), list[TrialOutcome | None](), list[DiagnosticTest]()
        for name, own in reports.items():
            with self.faults.caught():
                found.append(read_outcome(own, self.stated.of(TRIALS, name), sheets))
        for name, studies in tests.items():
            with self.faults.caught():
                read.append(read_test(studies, self.stated.of(ACCURACY, name), self.questions))
        self.questions.refuse_unticked(self.rows)
        if self.faults.added == before:
            self.stated.refuse_unapplied()
        return list(filter(None, found)), read

    def _records(self, table: TableSchema) -> list[StudyRecord]:
        found, separate = [], separate_sheets(self.context.rows[table])
        for header, rows in tables_of(table, self.context):
            named = self._places_named(header, table, ("covariates", "subgroup", "classes"))
            if table is TRIALS:
                counts = self._places_named(header, table, ("categories", "cutoffs"))
                header = _with_categories(header, counts) if counts else header
                header = _with_measures_checked(header, rows)
                check_trials_header(header, rows, named)
            else:
                check_accuracy_header(header)
            unread = (place for place in header.unread() if place not in named)
            unread_note(header, (place for place in unread if any(row.line[place] for row in rows)), self.context)
            column, top = DIVIDED_BY[table], header.cells[0].cell
            name = " ".join(top.sheet.split()) if (top.file, top.sheet) in separate else column
            used, left_out = read_records(header, rows, column, name, self.questions)
            found += used
            self.left_out |= left_out
        if not any(plain(each.text) == "subgroup" for each in self.stated.everywhere(table, "subgroup")):
            refuse_subheadings(found, self.context.rows[table], DIVIDED_BY[table])
        self.context.rows[table] = [record.row for record in found]
        return found

    def _places_named(self, header: Header, table: TableSchema, settings: Iterable[str]) -> set[int]:
        entries = (entry for name in settings for entry in self.stated.everywhere(table, name))
        return {place for entry in entries if (place := header.place_named(entry.text)) is not None}

    def _divided(self, records: dict[TableSchema, list[StudyRecord]]) -> list[dict[str, list[StudyRecord]]]:
        """The rows of each outcome, and of each test, that is to be analysed."""
        parts: list[dict[str, list[StudyRecord]]] = []
        for table, own in records.items():
            parts.append({})
            for record in own:
                parts[-1].setdefault(record.outcome.text, []).append(record)
            studies = {name: {record.study.text for record in rows} for name, rows in parts[-1].items()}
            # Two outcomes that one study reports are different.
            self._refuse_two_spellings((each.outcome for each in own), DIVIDED_BY[table], studies)
        known = {outcome_key(name): name for name in (*(name for own in parts for name in own), *sorted(self.left_out))}
        if known:
            self.stated.refuse_unknown_outcomes(list(known.values()))
        chosen = self.stated.general(TRIALS, "outcomes")
        for entry in (entry for entry in chosen if outcome_key(entry.text) not in known):
            fix = suggestion(entry.text, known.values(), f"The outcomes are {listing(list(known.values()))}.")
            raise entry.error(f"{entry.text} is not an outcome.", fix)
        wanted = {outcome_key(entry.text) for entry in chosen} or set(known)
        parts = [{name: rows for name, rows in own.items() if outcome_key(name) in wanted} for own in parts]
        for many in (list(own.values()) for own in parts if len(own) > MAX_OUTCOMES):
            cause = f"a study may have at most {MAX_OUTCOMES} outcomes, and as many tests."
            raise many[MAX_OUTCOMES][0].outcome.error(cause, "Name those to analyse in the setting outcomes.")
        return parts

    def _names(self) -> dict[str, str]:
        return {entry.heading: entry.text for entry in self.stated.general(TRIALS, "names")}

    def _check_names(self, reports: list[RowReport], accuracy: list[StudyRecord]) -> None:
        arms: dict[str, set[tuple[str, str]]] = {}
        trials: dict[str, set[tuple[str, str]]] = {}
        for report in reports:
            outcome, study = report.record.outcome.text, report.record.study.text
            for entry in report.treatments:
                arms.setdefault(entry.text, set()).add((outcome, study))
                trials.setdefault(study, set()).add((outcome, entry.text))
        for entry in (entry for entry in self.stated.general(TRIALS, "names") if reports and entry.text not in arms):
            raise entry.error(f"no treatment is called {entry.heading}.", "Give each name by what the sheet calls it.")
        for record in (*(each.record for each in reports if not each.treatments), *accuracy):
            trials.setdefault(record.study.text, set()).add((record.outcome.text, ""))
        # Two arms of one trial are different, and so are two trials that have the same arm.
        self._refuse_two_spellings((entry for each in reports for entry in each.treatments), "treatment", arms)
        self._refuse_two_spellings(
            (each.study for each in (*(own.record for own in reports), *accuracy)), "study", trials
        )

    def _refuse_two_spellings(self, entries: Iterable[Entry], noun: str, uses: Mapping[str, Set[Hashable]]) -> None:
        """Names a slip apart are different if they have one of their `uses` in common."""
        refuse_two_spellings(entries, noun, self.distinct, self.faults, lambda a, b: uses[a].isdisjoint(uses[b]))

    def _sheets(self, reports: dict[str, list[RowReport]]) -> Sheets:
        every = [report for own in reports.values() for report in own]
        treatments = sorted({entry.text for report in every for entry in report.treatments}, key=by_name)
        cells: Iterable[Entry] = (row["risk of bias"] for row in self.rows)
        ratings = {rating(cell.text) for cell in cells if cell}
        return Sheets(len(reports), treatments, ratings, self.distinct, self.left_out, self.questions)


def _with_measures_checked(header: Header, rows: list[Row]) -> Header:
    """A column headed measure that names none, but a rating scale, say, is only notes."""
    if not header.has("measure"):
        return header
    place = header.places["measure", ""][0]
    cells = [row.line[place] for row in rows if row.line[place] and USE_WORDS.get(row["use"].text.lower(), True)]
    if not any(plain(cell.text) in MEASURE_NAMED for cell in cells):
        return header.with_headings({place: None})
    for cell in cells:
        measure_named(cell)
    return header


def _with_categories(header: Header, places: set[int]) -> Header:
    """The header with these columns as counts in categories. Without them, r1 and r2 are no arms."""
    cells = tuple(replace(cell, value="") if place in places else cell for place, cell in enumerate(header.cells))
    others = Header.of(TRIALS, cells).headings
    kept = {place: None if each and each.column == "category" else each for place, each in enumerate(others)}
    return header.with_headings(kept | dict.fromkeys(places, Heading("category")))
