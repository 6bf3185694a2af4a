"""The rows of trials that count, each with its study and its outcome, however the sheet names them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, pairwise

from consilience.errors import Cell, counted, listing
from consilience.inputs.spreadsheets.grid import NOTE
from consilience.inputs.spreadsheets.row_marks import SUMMARY
from consilience.inputs.spreadsheets.sheet import MERGED
from consilience.inputs.tables.columns import DECISION
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.rows import (
    BROKEN,
    SETTLE_BY_USE,
    Entry,
    Row,
    is_result,
    is_used,
    read_each,
    refuse_unticked,
)
from consilience.inputs.tables.schema import FIGURES, MAX_HEADING, TableSchema
from consilience.inputs.tables.trials.columns import NAMING, TRIALS
from consilience.inputs.tables.trials.headings import Heading
from consilience.inputs.tables.trials.reading.header import RANKED, Header
from consilience.inputs.tables.trials.reading.header_checks import VERSUS
from consilience.inputs.tables.trials.reading.revman import without_revman_layout
from consilience.messages import note

MAX_NAME = 200
# The lines that RevMan and meta print below a forest plot's studies.
FOOTER = re.compile(
    r"(?i)(?:grand |sub-? ?)?total ?\((?:\d\d ?% ?)?C[Ir]|sub-? ?totals?$|total events\b|heterogeneity\b ?[:(]"
    r"|test for (?:overall|subgroup|heterogeneity)|(?:\d\d% )?prediction interval$|footnotes?$|favours\b"
)
TOTAL = re.compile(r"(?i)(?:grand )?totals?:?|sum")
OVERALL = re.compile(r"(?i)(?:grand )?total ?\((?:\d\d ?% ?)?C[Ir]")


@dataclass(frozen=True, eq=False)
class StudyRecord:
    """A `row` under its `header`. The entries that name its `study` and its `outcome` may be from a row above."""

    row: Row
    header: Header
    study: Entry
    outcome: Entry

    def get(self, column: str, arm: str = "") -> Entry:
        """The cell of a column, or an empty one if there is no such column."""
        if len(places := self.header.places.get((column, arm), ())) < 2:
            return self.row.line[places[0]] if places else self._nothing
        entries = [self.row.line[place] for place in places]
        filled = [entry for entry in entries if entry]
        if len(filled) > 1 and (column not in RANKED or filled[0].text != filled[1].text):
            name = column.split()[-1] if column.endswith(" estimate") else column
            cause = f"{filled[0].heading} and {filled[1].heading} both seem to head the {name}."
            raise self.header.cells[self.row.line.index(filled[1])].error(
                cause, f"Head the one to read {name}, and the other notes."
            )
        return (filled or entries)[0]

    @cached_property
    def _nothing(self) -> Entry:
        return Entry("", self.cell, "")

    def heading(self, entry: Entry) -> Heading:
        """The meaning of the heading over one of this row's entries."""
        return self.header.headings[self.row.line.index(entry)] or Heading("")

    @property
    def cell(self) -> Cell:
        return self.row.first.cell


@dataclass
class Questions:
    """Asks whether rows count, where they may not. A row's `use` is the answer."""

    context: TranslationContext
    asked: list[Row] = field(default_factory=list)

    def ask(
        self, records: Sequence[StudyRecord], cause: str, fix: str = SETTLE_BY_USE, at: Entry | None = None
    ) -> None:
        self.asked += [record.row for record in records]
        if not any(record.row["use"] for record in records):
            self.context.faults.add((at or records[0].row.first).error(cause, fix))

    def refuse_unticked(self, rows: list[Row]) -> None:
        refuse_unticked(rows, self.asked, self.context.faults)


def name_of(entry: Entry) -> Entry:
    """A cell as a name, which may be any text. pandas writes 3 as 3.0 in a column with gaps."""
    if BROKEN.match(entry.text):
        entry.refuse_accidents()
    if len(entry.text) > MAX_NAME:
        raise entry.error(f"a name may have at most {MAX_NAME} characters.", "Put the rest under notes.")
    return replace(entry, value=re.sub(r"^(\d+)\.0+$", r"\1", unicodedata.normalize("NFC", entry.text)))


def is_blank(entry: Entry) -> bool:
    """Whether the cell says nothing of its own. Unlike a false entry, it is not NA, which may be a name."""
    return entry.text in ("", MERGED)


def separate_sheets(rows: list[Row]) -> set[tuple[str, str]]:
    """The file and the name of each sheet that is one of several in its workbook. Each is an outcome."""
    sheets = {(row.first.cell.file, row.first.cell.sheet) for row in rows}
    files = Counter(file for file, _ in sheets)
    return {each for each in sheets if files[each[0]] > 1}


def tables_of(table: TableSchema, context: TranslationContext) -> Iterator[tuple[Header, list[Row]]]:
    """The rows under each header, without those that a forest plot has below its studies."""
    for _, group in groupby(context.rows[table], key=lambda row: row.header[0].cell):
        rows = [row for row in group if not _is_footer(row, table, context)]
        if rows and table is TRIALS:
            rows = without_revman_layout(rows, context.formulas.numerals)
        if rows:
            yield Header.of(table, rows[0].header), rows


def _is_footer(row: Row, table: TableSchema, context: TranslationContext) -> bool:
    """Whether it is a footnote or a summary. A row that belongs to a table below is refused."""
    text = row.first.text[:MAX_HEADING]
    # Unquoted in a file of commas, a footnote runs on into other columns.
    if NOTE.match(text) and not any(is_result(row[name]) for name in row.filled() if table.holds(name, *FIGURES)):
        context.cautions.append(note("remark-row", "this row was taken for a footnote.", row.first.cell))
        return True
    if table.column_name(text) == table.key and not any(map(is_result, filter(None, row.line))):
        fix = "Give it all the headings of its table, or a sheet with that table's name."
        raise row.first.error("this looks like a header, but it is not clear of which table.", fix)
    if (setting := DECISION.setting(text)) and sum(entry.text != "" for entry in row.line) == 2:
        raise row.first.error(f"the {setting.name} is a setting of Decision.", "Move it below that table's header.")
    if is_footer := bool(FOOTER.match(text)) and text != row["outcome"].text:
        said = f"“{row.first.text[:40]}” is a summary of other rows, so it was left out."
        context.cautions.append(note("summary-row", said, row.first.cell))
    return is_footer


def read_records(
    header: Header, rows: list[Row], outcome: str, default: str, questions: Questions
) -> tuple[list[StudyRecord], set[str]]:
    """The rows that count, and the outcomes of those that do not.

    `outcome` is the column that divides them, and `default` the name of their outcome if none does.
    """
    context = questions.context
    records = [StudyRecord(row, header, row.first, Entry(default, row.first.cell, outcome)) for row in rows]
    records = [each for each in records if not _is_total(each, records, context)]
    if any(each.get(outcome).text for each in records):
        names = _filled_down([each.get(outcome) for each in records], outcome)
        records = [replace(each, outcome=name) for each, name in zip(records, names, strict=True)]
    records = [replace(each, study=name) for each, name in zip(records, _studies(records), strict=True)]
    answers = read_each(lambda each: (each, is_used(each.row, context.cautions)), records, context.faults)
    if not header.arms:
        _ask_about_other_arms(answers, questions)
    used = [record for record, is_counted in answers if is_counted]
    studies = grouped(used)
    summaries = [own for own in studies.values() if SUMMARY.search(own[0].study.text[:MAX_HEADING])]
    for own in summaries if len(summaries) < len(studies) else ():
        cause = f"“{own[0].study.text}” sounds like a summary of other rows, so it may count the same people again."
        questions.ask(own, cause)
    return used, {record.outcome.text for record, is_counted in answers if not is_counted}


def grouped(records: Iterable[StudyRecord]) -> dict[tuple[str, str], list[StudyRecord]]:
    """The rows of each outcome and study."""
    found: dict[tuple[str, str], list[StudyRecord]] = {}
    for record in records:
        found.setdefault((record.outcome.text, record.study.text), []).append(record)
    return found


def _is_total(record: StudyRecord, records: list[StudyRecord], context: TranslationContext) -> bool:
    """A row called Total may be the trial of that name, unless it has no treatment or adds up the others."""
    if not TOTAL.fullmatch(record.row.first.text):
        return False
    header, others = record.header, [each for each in records if not TOTAL.fullmatch(each.row.first.text)]
    sizes = [own[0] for (column, _), own in header.places.items() if column in ("total", "TN")]

    def number(each: StudyRecord, place: int) -> int:
        digits = re.sub(r"\D", "", each.row.line[place].text)[:20]
        return int(digits or 0)

    is_sum = any(0 < number(record, place) == sum(number(each, place) for each in others) for place in sizes)
    is_total = (is_sum and len(others) > 1) or (header.has("treatment") and not record.get("treatment").text)
    if is_total:
        context.cautions.append(note("summary-row", "this row adds up the others, so it was left out.", record.cell))
    return is_total


def _filled_down(entries: list[Entry], noun: str) -> list[Entry]:
    """The names, where each may be written once for a run of rows. If others are repeated, a blank is a slip."""
    is_repeated = any(not is_blank(one) and one.text == other.text for one, other in pairwise(entries))
    names: list[Entry] = []
    for entry in entries:
        if is_blank(entry) and (not names or (is_repeated and entry.text != MERGED)):
            raise entry.error(
                f"this row has no {noun}.", f"Name its {noun}. Do so in every row, or only where it changes."
            )
        names.append(names[-1] if is_blank(entry) else name_of(entry))
    return names


def _studies(records: list[StudyRecord]) -> list[Entry]:
    """Each row's study. It is the author and the year where the sheet has no name for it, or only a number."""
    if not records:
        return []
    header = records[0].header
    if not header.columns() & NAMING:
        return [Entry(f"Study {number}", each.cell, "study") for number, each in enumerate(records, 1)]
    ids = Counter(each.get("id").text for each in records if each.get("id"))
    # An id that is never repeated may only count the rows.
    by_id = header.has("id") and (not header.has("author") or max(ids.values(), default=0) > 1)
    column = "study" if header.has("study") else "id" if by_id else "author"
    keys = _filled_down(list(_under_subheadings(records, column)), "study")
    years = _of_each_study(keys, [each.get("year") for each in records])
    if column != "author" and header.has("author") and all(key.text.isdecimal() for key in keys):
        authors = _of_each_study(keys, [each.get("author") for each in records])
        labels = {
            key.text: _dated(author, year) or key.text for key, author, year in zip(keys, authors, years, strict=True)
        }
        shared = Counter(labels.values())
        labels = {key: f"{label} ({key})" if shared[label] > 1 else label for key, label in labels.items()}
        return [replace(key, value=labels[key.text]) for key in keys]
    dated = Counter(name for name, _ in {(key.text, year) for key, year in zip(keys, years, strict=True)})
    return [
        replace(key, value=_dated(key.text, year)) if column == "author" or dated[key.text] > 1 else key
        for key, year in zip(keys, years, strict=True)
    ]


def _under_subheadings(records: list[StudyRecord], column: str) -> Iterator[Entry]:
    """A study's name may stand on a row of its own, above its arms."""
    previous = None
    for record in records:
        entry, above = record.get(column), record.row.subheading
        is_new = above is not None and above is not previous and above.cell.column == entry.cell.column
        yield above if above is not None and is_new and is_blank(entry) else entry
        previous = above


def _of_each_study(keys: list[Entry], entries: list[Entry]) -> list[str]:
    """A year or an author for each row, which may be given in only one of a study's."""
    texts = [name_of(entry).text if entry and not is_blank(entry) else "" for entry in entries]
    given: dict[str, set[str]] = {key.text: set() for key in keys}
    for key, text in zip(keys, texts, strict=True):
        given[key.text] |= {text} - {""}
    for number, key in enumerate(keys):
        if len(given[key.text]) == 1:
            texts[number] = min(given[key.text])
        elif not texts[number] and number and keys[number - 1].text == key.text:
            texts[number] = texts[number - 1]
    return texts


def _dated(name: str, year: str) -> str:
    return name if year in name else f"{name} {year}".strip()


def _ask_about_other_arms(answers: list[tuple[StudyRecord, bool]], questions: Questions) -> None:
    """A no in a trial's first row alone may be meant for the whole trial."""
    used = {record for record, is_counted in answers if is_counted}
    for first, *others in grouped(record for record, _ in answers).values():
        if first not in used and len(others) > 1 and used.issuperset(others):
            cause = (
                f"{first.study.text} is left out in its first row only, so its other {counted(len(others), 'row')} "
                "could be meant to count, or not."
            )
            questions.ask(others, cause, "Write yes or no under use in each of them.")


def refuse_subheadings(records: list[StudyRecord], rows: list[Row], column: str) -> None:
    """Refuse to pool rows under different subheadings, each of which may be an outcome or a test: a `column`.

    A row of totals for the whole sheet, among all its `rows`, shows that they are meant to be pooled.
    """
    totals = (row.first for row in rows if OVERALL.match(row.first.text))
    ends = Counter((each.cell.file, each.cell.sheet) for each in totals)
    divided = {record.outcome.text for record in records if record.get(column).text}
    firsts: dict[str, Entry | None] = {}
    for record in records:
        if record.outcome.text in divided or ends[record.cell.file, record.cell.sheet] == 1:
            continue
        above = None if _is_explained(record) else record.row.subheading
        first = firsts.setdefault(record.outcome.text, above)
        if (named := above or first) and not (above and first and above.text == first.text):
            text, noun = named.text[:40], "an outcome" if column == "outcome" else "a test"
            fix = f"If “{text}” is {noun}, give it a sheet of its own, or add a column headed {column}. "
            fix += 'For subgroups, set subgroup = "subgroup". ' if column == "outcome" else ""
            cause = f"the rows under “{text}” could be of another {column} than the rest."
            raise named.error(cause, f"{fix}To pool all the rows, delete the subheadings.")


def _is_explained(record: StudyRecord) -> bool:
    """Whether the subheading above it is a footnote, its study, or a comparison of treatments that columns name."""
    if not (above := record.row.subheading):
        return True
    text, header = above.text[:MAX_HEADING], record.header
    is_comparison = VERSUS.search(text) and (header.has("treatment") or header.names_each_arm)
    return bool(is_comparison or NOTE.match(text)) or above.cell == record.study.cell or text == record.study.text


def unread_note(header: Header, places: Iterable[int], context: TranslationContext) -> None:
    if passed := [header.cells[place] for place in places]:
        said = f"what stands under {listing([f'“{entry.text[:40]}”' for entry in passed])} was taken for notes."
        context.cautions.append(note("column-not-read", said, passed[0].cell))
