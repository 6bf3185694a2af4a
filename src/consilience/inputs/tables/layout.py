"""Find the tables in sheets as people keep them: under titles, between blank rows, and beside notes."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from consilience.errors import Cell, InputError, listing
from consilience.inputs.spreadsheets.row_marks import TOTAL, exclusions, is_notes, summaries
from consilience.inputs.spreadsheets.sheet import HEADER_WITHIN, CellRows, CellValue
from consilience.inputs.spreadsheets.split_numbers import is_pair, split_numbers
from consilience.inputs.tables.book import Book
from consilience.inputs.tables.columns import HELP, INVENTED, REPORTED
from consilience.inputs.tables.designs import (
    all_tables,
    design_tables,
    nearest_table,
    table_headed,
    table_named,
    table_of_sheet,
)
from consilience.inputs.tables.rows import (
    MARKING_LOOKS,
    Entry,
    ExclusionMark,
    Row,
    SheetSettings,
    is_result,
    marks_on,
    split_error,
)
from consilience.inputs.tables.schema import (
    AMOUNTS,
    FIGURES,
    MAX_COLUMNS,
    MAX_HEADING,
    MULTIPLES,
    Column,
    TableSchema,
    is_numeric,
    plain,
)
from consilience.messages import Message, note

MAX_ROWS = 20_000
SET_ASIDE = re.compile(r"(?i)(?<![a-z])(?:unused|not used|old|copy|backup|archived?|excluded|notes)(?![a-z])")
COMMENT = re.compile(r"#(?!\d|[A-Z]{2}|N/A)")
SET_IT_ASIDE = "To leave it out, add “unused” to its name."
# Units that a setting cannot have, besides multiples.
SETTING_UNITS = re.compile(r"(?i)^(?:k|m|bn|%)$|month|week|\bdays?\b")


@dataclass
class Layout:
    """What was found in a study's files: each table's `rows` and `settings`, and the lines of the `title` above them.

    `invented` are the cells that mark a row as made up.
    """

    rows: dict[TableSchema, list[Row]] = field(default_factory=lambda: {table: [] for table in all_tables()})
    settings: dict[TableSchema, SheetSettings] = field(default_factory=lambda: {table: {} for table in all_tables()})
    title: list[str] = field(default_factory=list)
    invented: list[Cell] = field(default_factory=list)
    cautions: list[Message] = field(default_factory=list)


def read_layout(books: Sequence[Book]) -> Layout:
    layout = Layout()
    for book in books:
        for sheet, table in _chosen_sheets(book, layout).items():
            _SheetReader(book, sheet, table, layout).run()
    return layout


def _chosen_sheets(book: Book, layout: Layout) -> dict[str, TableSchema]:
    """The sheets to read, each with the table that it starts with."""
    found = {sheet: table_of_sheet(sheet, rows) for sheet, rows in book.sheets.items() if sheet != HELP}
    with_data = {sheet for sheet, table in found.items() if table and _has_rows(table, book.sheets[sheet])}
    for sheet, table in found.items():
        if table and with_data - {sheet} and not table.has_data(book.sheets[sheet]):
            found[sheet] = None
    chosen = {sheet: table for sheet, table in found.items() if table and table is table_named(sheet)}
    unknown: list[str] = []
    named, others = set(chosen.values()), dict[str, TableSchema]()
    for sheet, rows in book.sheets.items():
        if sheet in chosen or sheet == HELP:
            continue
        table = found[sheet]
        if not table or (SET_ASIDE.search(sheet) and table not in named and len(book.sheets) > 1):
            if any(cell != "" for row in rows for cell in row):
                unknown.append(f"'{sheet}'")
        elif table in named:
            if not SET_ASIDE.search(sheet) and not any(rows == book.sheets[each] for each in chosen):
                like = f"looks like {table.name.lower()}, beside the one called {table.name}"
                cause = f"{book.name}: the sheet '{sheet}' {like}."
                raise InputError(cause, fix=f"To count it too, move its rows there. {SET_IT_ASIDE}")
            said = f"the sheet '{sheet}' was not used, since there is one called {table.name}."
            layout.cautions.append(note("sheet-not-read", said, book.name))
        elif _is_spare(sheet, table, book, found):
            said = f"the sheet '{sheet}' was not used, since no other uses its results."
            layout.cautions.append(note("sheet-not-read", said, book.name, f"To analyse it too, call it {table.name}."))
        elif (first := [each for each in others if others[each] is table]) and not table.reads_own_header:
            cause = f"{book.name}: the sheets '{first[0]}' and '{sheet}' both look like {table.name.lower()}."
            raise InputError(cause, fix=f"Name the one to use {table.name}.")
        else:
            others[sheet] = table
    chosen |= others
    for sheet in (sheet for sheet in chosen if sheet in book.hidden_sheets):
        cause = f"{book.name}: the sheet '{sheet}' is hidden, so it may have been taken out."
        raise InputError(cause, fix=f"To use it, unhide it. {SET_IT_ASIDE}")
    if chosen and unknown:
        said = f"nothing was read from {listing(unknown)}. A sheet is known by its headings, or by a name such as"
        layout.cautions.append(note("sheet-not-read", f"{said} Parameters.", book.name))
    # So that the message can say what the first sheet's header lacks.
    return chosen or {sheet: nearest_table(book.sheets[sheet], design_tables()[0]) for sheet in list(book.sheets)[:1]}


def _is_spare(sheet: str, table: TableSchema, book: Book, found: dict[str, TableSchema | None]) -> bool:
    """Whether it only records the studies behind a sheet of evidence: it has no settings, and no formula uses it."""
    users = {name: own for name, own in found.items() if own and not own.mention}
    if not table.mention or not any(_has_rows(own, book.sheets[name]) for name, own in users.items()):
        return False
    has_settings = any(row and table.setting(row[0]) for row in book.sheets[sheet][:HEADER_WITHIN])
    texts = (cell for name in users for row in book.sheets[name] for cell in row if isinstance(cell, str))
    return not has_settings and not any(re.search(table.mention, text) for text in texts)


def _has_rows(table: TableSchema, rows: CellRows) -> bool:
    """Whether it is a table of data with something below its header."""
    header = table.header_row(rows) if table.holds_data else None
    return header is not None and any(cell != "" for row in rows[header + 1 :] for cell in row)


class _SheetReader:
    """Reads one sheet, which may hold several tables one below another, into the layout."""

    def __init__(self, book: Book, sheet: str, table: TableSchema, layout: Layout) -> None:
        self.book, self.sheet, self.table, self.layout = book, sheet, table, layout
        self.header: list[Entry] = []
        self.places: dict[str, int] | None = None
        self.above: list[list[Entry]] = []
        # The present table's rows, and the last remark among them.
        self.body: list[list[Entry]] = []
        self.subheading: Entry | None = None
        self.last_row = -1

    def run(self) -> None:
        rows = self.book.sheets[self.sheet]
        filled = [(number, row[:MAX_COLUMNS]) for number, row in enumerate(rows) if any(cell != "" for cell in row)]
        if len(filled) > MAX_ROWS:
            cause = f"{self.book.cell(self.sheet, filled[MAX_ROWS][0], 0)}: a sheet may have at most {MAX_ROWS:,} rows."
            raise InputError(cause, fix="Write data of this size as a BUGS model with loops.")
        for number, row in filled:
            entries = [Entry(value, self.book.cell(self.sheet, number, place), "") for place, value in enumerate(row)]
            if table := self._table_headed(row):
                self._end_table()
                self._begin_table(table, entries)
            elif self._read_setting(entries):
                self._refuse_marked_setting(entries)
            elif not self.header:
                self.above.append([entry for entry in entries if entry])
            elif self.places is None and self._is_second_header(row):
                self.header = _joined_rows(self.header, entries, self.table)
            else:
                self._read_row(entries)
            self.last_row = number
        self._end_table()
        self._read_title()

    def _begin_table(self, table: TableSchema, header: list[Entry]) -> None:
        self.table, is_first = table, not self.header
        self.header, self.places = self._with_spanning_row(header), None
        if is_first:
            for line in self.above:
                self._refuse_row_above(line)
        # A subheading holds for a table only if it stands just above its header.
        if self.subheading and self.subheading.cell.row != self.last_row:
            self.subheading = None

    def _end_table(self) -> None:
        if self.places and self.body:
            if self.book.separator == ",":
                self._refuse_split_numbers(self.places)
            self._mark_rows(self.places)
            if not self.table.reads_own_header:
                self.layout.cautions += _check_unread(self.header, self.places, self.body, self.table)
        self.body = []

    def _refuse_split_numbers(self, places: dict[str, int]) -> None:
        read = {place for name, place in places.items() if self.table.holds(name, *AMOUNTS)}
        events, sizes = ([at for name, at in places.items() if plain(name) == each] for each in ("events", "total"))
        totals = list(zip(events, sizes, strict=False))
        headings = [entry.text for entry in self.header]
        texts = [[entry.text for entry in row[: len(headings)]] for row in self.body]
        for row, at in split_numbers(headings, texts, read, totals):
            otherwise = "If they are two, move the other columns to the left of the numbers."
            raise split_error(self.body[row][at], self.body[row][at + 1], otherwise)

    def _mark_rows(self, places: dict[str, int]) -> None:
        """Mark the rows that a source or an unread cell sets apart, which depends on the rest of its column."""
        names = ("source", "study", "author", "notes") if self.table.holds_data else ("source",)
        read, columns = {place for name, place in places.items() if name not in names}, dict[int, list[Entry]]()
        for entry in (entry for row in self.body for entry in row if entry.cell.column not in read):
            columns.setdefault(entry.cell.column, []).append(entry)
        marks: dict[int, ExclusionMark] = {}
        for entries in columns.values():
            heading, texts = entries[0].heading, [entry.text for entry in entries]
            signs = exclusions(heading, set(texts))
            if self.table.holds_data and not self.table.selects_own_rows:
                signs = summaries(heading, texts) | signs
            for entry in (entry for entry in entries if entry.text in signs):
                marks.setdefault(entry.cell.row, ExclusionMark(entry, *signs[entry.text]))
        rows, count = self.layout.rows[self.table], len(self.body)
        rows[-count:] = [replace(row, mark=row.mark or marks.get(row.first.cell.row)) for row in rows[-count:]]

    def _read_setting(self, entries: list[Entry]) -> bool:
        """Add the row to the settings if it is one, and say whether it was."""
        label, *values = [entry for entry in entries if entry.value != ""]
        if not (setting := self.table.setting(label.text)):
            return False
        if self.table.reads_own_header and self.header and self._is_among_data(label, values):
            return False
        if self.book.separator == "," and len(values) > 1 and is_pair(values[0].text, values[1].text):
            raise split_error(values[0], values[1], f"If not, this row cannot be the {setting.name}: rename it.")
        # A strategy may be called 'Population' or 'Threshold'.
        if self.header and not setting.is_list and len(values) > 1 and all(is_numeric(v.value) for v in values[:2]):
            return False
        # A treatment may be called NA.
        kept = [Entry(each.value, each.cell, label.text) for each in values if each or setting.name == "reference"]
        # The cell after the value may hold its unit, or a remark.
        if len(kept) > 1 and len(kept[1].text.split()) == 1:
            _refuse_unit(setting, kept[1], kept[1].text)
        self._add_setting(setting, kept if setting.is_list else kept[:1])
        return True

    def _is_among_data(self, label: Entry, values: list[Entry]) -> bool:
        """Whether a setting's name is a row's study or treatment, as Reference and Baseline may be."""
        start = next(entry.cell.column for entry in self.header if entry.text)
        return label.cell.column > start or sum(is_numeric(each.value) for each in values) > 1

    def _add_setting(self, setting: Column, entries: list[Entry]) -> None:
        for entry in entries:
            _refuse_unit(setting, entry, entry.heading)
        known = self.layout.settings[self.table].setdefault(setting.name, [])
        if known and entries and not setting.is_list and known[0].text != entries[0].text:
            cause = f"the {setting.name} is already given, in cell {known[0].cell.name}."
            raise entries[0].error(cause, "Keep one of them.")
        known += entries

    def _refuse_marked_setting(self, entries: list[Entry]) -> None:
        filled = [entry for entry in entries if entry][:2]
        for entry in filled if len(filled) > 1 else ():
            if (look := self.book.looks.get(entry.cell)) in MARKING_LOOKS:
                cause = f"this setting is {look}, so it may have been taken out."
                raise entry.error(cause, "To use it, show it plainly. To leave it out, delete it.")

    def _table_headed(self, row: list[CellValue]) -> TableSchema | None:
        expected = self.table if self.table.is_header(row) else None
        return (table_headed(row) or expected) if self.header else (expected or table_headed(row))

    def _with_spanning_row(self, header: list[Entry]) -> list[Entry]:
        """The header, joined to the row above if that heads groups of its columns."""
        if not (number := header[0].cell.row) or self.places is not None:
            return header
        above = self.book.sheets[self.sheet][number - 1][: len(header)]
        if self.table.reads_own_header:
            if not (texts := self.table.joined_header(above, [entry.value for entry in header])):
                return header
            if self.above and not self.header:
                self.above.pop()
            return [Entry(text, low.cell, "") for text, low in zip(texts, header, strict=True)]
        upper = [Entry(value, low.cell, "") for value, low in zip(above, header, strict=False)]
        own = [(high, low) for high, low in zip(upper, header, strict=False) if high and high.text != low.text]
        if not own or not all(_heads_results(low, self.table) and len(high.text.split()) <= 4 for high, low in own):
            return header
        if self.above and not self.header:
            self.above.pop()
        return _joined_rows(upper, header, self.table)

    def _is_second_header(self, row: list[CellValue]) -> bool:
        """Whether the row continues the header, as 'lower' and 'upper' do under '95% CI'."""
        if self.table.reads_own_header:
            return False
        are_results = all(cell == "" or self.table.holds(cell, *FIGURES) for cell in row)
        return are_results and len(self.table.columns_in(row)) > 1

    def _read_row(self, entries: list[Entry]) -> None:
        read_header = _places_of_all if self.table.reads_own_header else _read_header
        places = self.places = self.places or read_header(self.header, self.table)
        first = next(entry for entry in entries if entry.value != "")
        if self.book.separator and isinstance(first.value, str) and COMMENT.match(first.value):
            if any(map(is_result, entries)):
                self._note("comment-row", "this row starts with #, so it was left out.", first)
            return
        entries = self._under_headings(entries)
        others = tuple(entry for place, entry in enumerate(entries) if entry and place not in places.values())
        row = Row(self._without_settings({name: entries[place] for name, place in places.items()}), first, others)
        if self.table.reads_own_header:
            line, header = tuple(entries[: len(self.header)]), tuple(self.header)
            row = replace(row, line=line, header=header, subheading=self.subheading)
        if _is_remark(row, self.table):
            self.subheading = first
            if self.table.reads_own_header:
                self._note("remark-row", "this row has no numbers, and was taken for a subheading or a remark.", first)
            elif self.table.settings and row[self.table.key]:
                self._note("remark-row", f"this row has no numbers, so it is not a {self.table.key}.", first)
            return
        self._add_row(row, entries)
        self._refuse_hidden_adjustments(row)
        self._note_unheaded(row)

    def _under_headings(self, entries: list[Entry]) -> list[Entry]:
        """The entries, each with its heading, and at least as many as the header has."""
        width, number = len(self.header), entries[0].cell.row
        if self.book.separator == "," and (beyond := [entry for entry in entries[width:] if entry]):
            fix = 'A comma inside a number or a formula starts a new cell. Put such a value in quotes: "11,044".'
            raise beyond[0].error("this row has more cells than the header.", fix)
        empty = [Entry("", self.book.cell(self.sheet, number, place), "") for place in range(len(entries), width)]
        headed = [replace(entry, heading=top.text) for entry, top in zip(entries + empty, self.header, strict=False)]
        return headed + entries[width:]

    def _without_settings(self, entries: dict[str, Entry]) -> dict[str, Entry]:
        """The entries less any settings that are given as columns, which are added to the layout."""
        for setting in () if self.table.reads_own_header else self.table.settings:
            if entry := entries.pop(setting.name, None):
                self._add_setting(setting, [entry])
        return entries

    def _add_row(self, row: Row, entries: list[Entry]) -> None:
        self.body.append(entries)
        self.layout.invented += [entry.cell for entry in entries if entry.text == INVENTED]
        # Data that sum other rows would count them twice, but a strategy's cost may well be the sum of two others'.
        marks = marks_on(row, self.book.looks, self.book.formulas if self.table.holds_data else {}, self.subheading)
        self.layout.rows[self.table].append(replace(row, mark=next(marks, None)))

    def _refuse_hidden_adjustments(self, row: Row) -> None:
        for entry in (row[column] for column in row.filled(*self.table.adjustments, "use")):
            if (look := self.book.looks.get(entry.cell)) and look not in MARKING_LOOKS:
                cause = f"this is {look}, so its {entry.heading} may have been switched off."
                raise entry.error(cause, "To use the column, unhide it. To leave it out, head it notes.")

    def _note_unheaded(self, row: Row) -> None:
        """Note each number under no heading. What stands before the first heading only numbers the rows."""
        for entry in row.others:
            if not entry.heading and is_result(entry) and any(top.text for top in self.header[: entry.cell.column]):
                self._note("cell-not-read", f"{entry.text} is under no heading, and was taken for a note.", entry)

    def _note(self, code: str, text: str, entry: Entry, fix: str = "") -> None:
        self.layout.cautions.append(note(code, text, entry.cell, fix))

    def _refuse_row_above(self, line: list[Entry]) -> None:
        """Refuse a line that would be a row of the table, or a setting, if it were elsewhere or spelt otherwise."""
        if len(line) < 2 or line[0].text.startswith("#"):
            return
        table, headings = self.table, {entry.cell.column: entry.text for entry in self.header}
        under = {name: entry for entry in line if (name := table.column_name(headings.get(entry.cell.column, "")))}
        if is_result(line[1]) and (meant := table.setting_like(line[0].text)):
            cause = f"{line[0].text[:MAX_HEADING]} could be the {meant}, or only a remark."
            raise line[0].error(cause, f"If it is the setting, call it {meant}. If not, put the remark in one cell.")
        if table.reads_own_header:
            self._refuse_misspelt_setting(line)
            columns = table.header_columns([entry.value for entry in self.header])
            under = {own.name: e for e in line if e.cell.column < len(columns) and (own := columns[e.cell.column])}
        results = [entry for name, entry in under.items() if name == "prior" or table.holds(name, *FIGURES)]
        if table.key in under and not is_result(under[table.key]) and any(map(is_result, results)):
            cause = "this is above the header, so it could be a row of the table, or part of its title."
            raise line[0].error(cause, "Move it below the header to count it. Put a title's words in one cell.")
        if table.reads_own_header or sum(map(is_result, line)) >= (1 if table.settings else 2):
            known = f"The settings are {listing([each.name for each in table.settings], 20)}." if table.settings else ""
            self._note("remark-row", "this row is above the header, and was taken for a remark.", line[0], known)

    def _refuse_misspelt_setting(self, line: list[Entry]) -> None:
        known = {plain(each.name): each.name for each in self.table.settings}
        if meant := difflib.get_close_matches(plain(line[0].text), known, 1, 0.8):
            cause = f"{line[0].text[:MAX_HEADING]} could be the setting {known[meant[0]]}, or only a remark."
            fix = f"If it is the setting, call it {known[meant[0]]}. If not, put the remark in one cell."
            raise line[0].error(cause, fix)

    def _read_title(self) -> None:
        lines = [line for line in self.above if line and not line[0].text.lower().startswith("sep=")]
        if not self.header and (tabular := [line for line in lines if len(line) > 1]):
            raise self._no_header(max(tabular[:HEADER_WITHIN], key=self._headings_known))
        if any(row.first.cell.sheet == self.sheet for table in design_tables() for row in self.layout.rows[table][:1]):
            texts = (" ".join(entry.text for entry in line).lstrip("# ") for line in lines)
            self.layout.title = self.layout.title or list(filter(None, texts))

    def _headings_known(self, line: list[Entry]) -> int:
        return len(self.table.columns_in([entry.value for entry in line]))

    def _no_header(self, line: list[Entry]) -> InputError:
        key, usual = self.table.key, [each.name for each in self.table.columns[:4]]
        fix = f"Head the columns {listing(usual)}, in one row. Other columns are optional."
        if self.table.holds_data and not self.table.reads_own_header:
            fix += " For trials, head them study, treatment, events and total."
        if self.table.holds_data:
            fix += " If this is a BUGS model's data, name the model first."
        lack = f"no column is headed {key}" if self._headings_known(line) else "no header was found"
        if any(self.table.column_name(entry.text) == key for entry in line):
            lack = f"no heading is known but that of the {key}"
        return line[0].error(f"this cannot be read as the {self.table.name} table: {lack}.", fix)


def _is_remark(row: Row, table: TableSchema) -> bool:
    """Whether it is a subheading, a footnote, or a row of totals."""
    if table.reads_own_header:
        return sum(entry.text != "" for entry in row.line) < 2 and not any(map(is_result, filter(None, row.line)))
    if not row.filled():
        return True
    (column, *others), wordy = row.filled(), len(row.first.text.split()) > 3
    if others:
        return not row[table.key] and bool(TOTAL.fullmatch(row.first.text))
    prose = wordy and not re.search(r"[*/+]|\s-\s", row.first.text.lstrip("*"))
    if column == table.key or table.holds(column, *FIGURES):
        return prose and not is_result(row[column])
    return not (is_numeric(row[column].value) if column == "source" else is_result(row[column]))


def _places_of_all(header: list[Entry], table: TableSchema) -> dict[str, int]:
    """The place of each column. A second of one name has its place after the name, in brackets."""
    places: dict[str, int] = {}
    for place, column in enumerate(table.header_columns([entry.value for entry in header])):
        if column and column.name != "notes":
            places[f"{column.name} [{place}]" if column.name in places else column.name] = place
    return places


def _read_header(header: list[Entry], table: TableSchema) -> dict[str, int]:
    """The place of each column. Where its own name and an alias are both there, the alias is taken for notes."""
    claims: dict[str, list[Entry]] = {}
    for entry in filter(None, header):
        column = table.column(entry.text) or table.setting(entry.text)
        if column and column.name != "notes":
            claims.setdefault(column.name, []).append(entry)
    totals = sorted(claims.get("total", ()), key=lambda entry: entry.text)
    if [entry.text for entry in totals] == ["N", "n"] and not claims.keys() & {"events", "estimate"}:
        claims["total"], claims["events"] = totals[:1], totals[1:]
    places = {}
    for name, entries in claims.items():
        chosen = [entry for entry in entries if plain(entry.text) == plain(name)] or entries
        if len(chosen) > 1 and name != "source":
            cause = f"{chosen[0].text} and {chosen[1].text} both seem to head the {name}."
            raise chosen[1].error(cause, f"Call one of them {name}, and give the other its own name or none.")
        places[name] = chosen[0].cell.column
    return places


def _check_unread(
    header: list[Entry], places: dict[str, int], rows: list[list[Entry]], table: TableSchema
) -> list[Message]:
    """A note on the unread columns. One whose heading and cells are like those of a missing column is refused."""
    missing = {each.name: each.pattern for each in table.columns if each.pattern and each.name not in places}
    passed = []
    for place, entry in enumerate(header):
        text = entry.text[:MAX_HEADING]
        if not entry or place in places.values() or table.column_name(text) in ("notes", "source") or is_notes(text):
            continue
        named = [name for name in missing if re.search(rf"(?i)(?<![a-z]){name}s?(?: ?[(\[?]| (?:for|in|of) |$)", text)]
        near = [name for name in missing if abs(len(name) - len(text)) <= 1]
        cells = [row[place].text[:MAX_HEADING] for row in rows if row[place]]
        for meant in named or difflib.get_close_matches(plain(text), near, 1, 0.8):
            if cells and all(re.fullmatch(missing[meant], cell, re.IGNORECASE) for cell in cells):
                cause = f"the column “{text}” could be the {meant}, or only notes."
                raise entry.error(cause, f"If it is the {meant}, head it {meant}. If not, head it “notes: {text}”.")
        passed.append(entry)
    said = f"what stands under {listing([f'“{entry.text}”' for entry in passed])} was taken for notes."
    return [note("column-not-read", said, passed[0].cell)] if passed else []


def _heads_results(heading: Entry, table: TableSchema) -> bool:
    return _vocabulary(table).holds(heading.text, *FIGURES)


def _vocabulary(table: TableSchema) -> TableSchema:
    return table if table.holds_data else REPORTED


def _joined_rows(upper: list[Entry], lower: list[Entry], table: TableSchema) -> list[Entry]:
    """One header from two rows. A heading over several columns, such as '90% CI', gives each its level and units."""
    joined, over = [], ""
    for high, low in zip_longest(upper, lower):
        over = (high.text if high else over) if low and _heads_results(low, table) else ""
        if over and over != low.text:
            # Counts under 'Prevalence (%)' are still counts.
            is_count = _vocabulary(table).holds(low.text, "count") or REPORTED.column_name(low.text) == "exposure"
            unwanted = "[][%]" if is_count else "[][]"
            low = Entry(f"{low.text} [{re.sub(unwanted, '', over[:60])}]", low.cell, "")
        joined.append(low or (low if high is None else high))
    return joined


def _refuse_unit(setting: Column, entry: Entry, text: str) -> None:
    if setting.holds != "words" and (MULTIPLES.search(text) or SETTING_UNITS.search(text)):
        fix = "Give the number in full, a time in years, or a percentage with its sign. Then remove the unit."
        raise entry.error(f"the {setting.name} cannot be given in the units of “{text[:MAX_HEADING]}”.", fix)
