"""Find the tables in sheets as people keep them: under titles, between blank rows, and beside notes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from consilience.data.grid import TOTAL
from consilience.errors import Cell, InputError, listing
from consilience.sheets.book import Book, Rows, Value
from consilience.sheets.columns import DECISION, EVIDENCE, HELP, INVENTED, SETTINGS, SHEETS
from consilience.sheets.header_rows import NUMBER_COLUMNS, holds_numbers, joined_rows, read_header
from consilience.sheets.headings import (
    HEADER_WITHIN,
    LONGEST_HEADING,
    MOST_COLUMNS,
    SIGNS,
    column_meant,
    columns_in,
    is_header,
    is_numeric,
    plain,
    role_of,
    role_of_sheet,
    sheet_meant,
)
from consilience.sheets.rows import TRUTHS, Entry, Row
from consilience.sheets.settings import Settings, add_setting, read_setting
from consilience.sheets.statements import FRACTION

MAX_ROWS = 20_000
RESULT = re.compile(r"(?i)[-+(\[]?[.,]?\d(?:[-–\d.,;%/()\[\] ]|to|of|se)*|d[a-z]+\(.*")


@dataclass
class Layout:
    """The `rows` of each kind of table, and the lines of the `title` above the evidence."""

    rows: dict[str, list[Row]] = field(default_factory=lambda: {role: [] for role in SHEETS})
    settings: Settings = field(default_factory=dict)
    title: list[str] = field(default_factory=list)
    invented: list[Cell] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def read_layout(books: Sequence[Book]) -> Layout:
    layout = Layout()
    for book in books:
        for sheet, role in _chosen_sheets(book, layout).items():
            _Scan(book, sheet, role, layout).run()
    if not layout.rows[EVIDENCE]:
        fix = (
            "Give each result a row, under the headings source, estimates, events and total. For a BUGS model's data, "
        )
        raise InputError(f"{books[0].name}: there is no evidence in it.", fix=f"{fix}name the model first.")
    return layout


def _chosen_sheets(book: Book, layout: Layout) -> dict[str, str]:
    """A sheet is known by its name, or else by its headings."""
    chosen = {sheet: role for sheet in book.sheets if (role := sheet_meant(sheet))}
    unknown: list[str] = []
    named, others = set(chosen.values()), dict[str, str]()
    for sheet, rows in book.sheets.items():
        if sheet in chosen or sheet == HELP:
            continue
        if not (role := role_of_sheet(sheet, rows)):
            unknown += [f"'{sheet}'"] * any(cell != "" for row in rows for cell in row)
        elif role in named:
            layout.cautions.append(f"{book.name}: the sheet '{sheet}' was not used, since there is one called {role}.")
        elif others.setdefault(role, sheet) != sheet:
            cause = f"{book.name}: the sheets '{others[role]}' and '{sheet}' both look like {role.lower()}."
            raise InputError(cause, fix=f"Name the one to use {role}.")
    chosen |= {sheet: role for role, sheet in others.items()}
    if chosen and unknown:
        said = f"nothing was read from {listing(unknown)}. A sheet is known by its headings, or by a name such as"
        layout.cautions.append(f"Note: {book.name}: {said} Parameters.")
    # So that the message can say what the first sheet's header lacks.
    return chosen or dict.fromkeys(list(book.sheets)[:1], EVIDENCE)


class _Scan:
    """A sheet may hold several tables, one below another, each with a header of its own."""

    def __init__(self, book: Book, sheet: str, role: str, layout: Layout) -> None:
        self.book, self.sheet, self.role, self.layout = book, sheet, role, layout
        self.header: list[Entry] = []
        self.places: dict[str, int] | None = None
        self.above: list[list[Entry]] = []

    def run(self) -> None:
        rows: Rows = self.book.sheets[self.sheet]
        filled = [(number, row[:MOST_COLUMNS]) for number, row in enumerate(rows) if any(cell != "" for cell in row)]
        if len(filled) > MAX_ROWS:
            cause = f"{self.book.cell(self.sheet, filled[MAX_ROWS][0], 0)}: a sheet may have at most {MAX_ROWS:,} rows."
            raise InputError(cause, fix="Write data of this size as a BUGS model with loops.")
        for number, row in filled:
            entries = [Entry(value, self.book.cell(self.sheet, number, place), "") for place, value in enumerate(row)]
            if role := self._header_role(row):
                self.role, self.header, self.places = role, self._under_what_spans(entries), None
            elif self.role == DECISION and read_setting(entries, self.layout.settings, bool(self.header)):
                continue
            elif not self.header:
                self.above.append([entry for entry in entries if entry])
            elif self.places is None and self._is_second_header(row):
                self.header = joined_rows(self.header, entries)
            else:
                self._read_row(entries)
        self._read_what_is_above()

    def _header_role(self, row: list[Value]) -> str | None:
        if not self.header and is_header(row, self.role):
            return self.role
        return role_of(row) or (self.role if is_header(row, self.role) else None)

    def _under_what_spans(self, header: list[Entry]) -> list[Entry]:
        """The row just above a whole header may head groups of its columns. Merged cells can make both look whole."""
        if not (number := header[0].cell.row) or self.places is not None:
            return header
        above = self.book.sheets[self.sheet][number - 1][: len(header)]
        upper = [Entry(value, low.cell, "") for value, low in zip(above, header, strict=False)]
        own = [(high, low) for high, low in zip(upper, header, strict=False) if high and high.text != low.text]
        if not own or not all(holds_numbers(low) and len(high.text.split()) <= 4 for high, low in own):
            return header
        if self.above and not self.header:
            self.above.pop()
        return joined_rows(upper, header)

    def _is_second_header(self, row: list[Value]) -> bool:
        """As with 'lower' and 'upper' under '95% CI'."""
        return all(cell == "" or column_meant(cell, self.role) in NUMBER_COLUMNS for cell in row) and (
            len(columns_in(row, self.role)) > 1
        )

    def _read_row(self, entries: list[Entry]) -> None:
        places = self.places = self.places or read_header(self.header, self.role, self.layout.cautions)
        first = next(entry for entry in entries if entry.value != "")
        if self.book.separator and isinstance(first.value, str) and re.match(r"#(?!\d|[A-Z]{2}|N/A)", first.value):
            if any(RESULT.fullmatch(entry.text) for entry in entries):
                self.layout.cautions.append(f"Note: {first.cell}: this row starts with #, so it was left out.")
            return
        if self.book.separator == "," and (beyond := [entry for entry in entries[len(self.header) :] if entry]):
            fix = 'A comma inside a number or a formula starts a new cell. Put such a value in quotes: "11,044".'
            raise beyond[0].error("this row has more cells than the header.", fix)
        entries += [
            Entry("", self.book.cell(self.sheet, first.cell.row, k), "") for k in range(len(entries), len(self.header))
        ]
        self._report_strays(entries)
        own = {name: Entry(entries[k].value, entries[k].cell, self.header[k].text) for name, k in places.items()}
        for setting in SETTINGS:
            if entry := own.pop(setting.name, None):
                add_setting(self.layout.settings, setting.name, [entry])
        row, (key,) = Row(own, first), SIGNS[self.role][0]
        if not row.filled():
            return
        if _is_remark(row, key):
            if self.role == DECISION and row[key]:
                self.layout.cautions.append(f"Note: {first.cell}: this row has no numbers, so it is not a strategy.")
            elif self.role == EVIDENCE and re.match(r"(?i)(?:excluded|omitted|not used)\b[\w ]{0,12}:?$", first.text):
                said = f"the rows below “{first.text}” were used like any others. To leave one out, put no under use."
                self.layout.cautions.append(f"{first.cell}: {said}")
            return
        self.layout.invented += [entry.cell for entry in entries if entry.text == INVENTED]
        self.layout.rows[self.role].append(row)
        self._report_looks(row)

    def _report_looks(self, row: Row) -> None:
        """People hide a row, or strike it through, to take it out. Its looks are too easily changed to decide that."""
        cells = (row[column].cell for column in row.filled())
        cell = next((cell for cell in cells if cell in self.book.looks), None)
        if cell and TRUTHS.get(row["use"].text.lower(), True):
            way = "put no under use" if self.role == EVIDENCE else "delete it"
            said = f"this is {self.book.looks[cell]}, but its row was used. To leave the row out, {way}."
            self.layout.cautions.append(f"{cell}: {said}")

    def _report_strays(self, entries: list[Entry]) -> None:
        """Numbers where none are read: under no heading, or pushed into the notes by a comma."""
        for place, (heading, entry) in enumerate(zip_longest(self.header, entries)):
            if not entry or not RESULT.fullmatch(entry.text[:LONGEST_HEADING]):
                continue
            # What stands before the first heading only numbers the rows.
            if not heading and any(self.header[:place]):
                self.layout.cautions.append(f"{entry.cell}: {entry.text} is under no heading, and was not used.")
            elif self.book.separator == "," and heading and plain(heading.text).startswith(("note", "comment")):
                before = ",".join(each.text for each in entries[: place + 1])
                if found := re.search(r"(?<=,)[1-9]\d{0,2},\d{3}(?=(?:,[\d.]*)*$)", before):
                    said = f"this number was taken for a note. If {found[0]} is one number, put it in quotes."
                    self.layout.cautions.append(f"{entry.cell}: {said}")

    def _read_what_is_above(self) -> None:
        lines = [line for line in self.above if line and not line[0].text.lower().startswith("sep=")]
        tabular = [line for line in lines if len(line) > 1]
        if not self.header and tabular:
            raise self._no_header(max(tabular[:HEADER_WITHIN], key=self._likeness))
        for line in tabular:
            is_count = len(line) > 2 and any(FRACTION.fullmatch(entry.text[:LONGEST_HEADING]) for entry in line)
            if is_count or sum(map(_is_result, line)) > (self.role != DECISION):
                known = f" The settings are {listing([each.name for each in SETTINGS], 10)}." * (self.role == DECISION)
                self.layout.cautions.append(f"{line[0].cell}: this row is above the header, and was not used.{known}")
        if self.layout.rows[EVIDENCE] and self.layout.rows[EVIDENCE][0].first.cell.sheet == self.sheet:
            texts = (" ".join(entry.text for entry in line).lstrip("# ") for line in lines)
            self.layout.title = self.layout.title or list(filter(None, texts))

    def _likeness(self, line: list[Entry]) -> int:
        return len(columns_in([entry.value for entry in line], self.role))

    def _no_header(self, line: list[Entry]) -> InputError:
        (key,), usual = SIGNS[self.role][0], [each.name for each in SHEETS[self.role][:4]]
        fix = f"Head the columns {listing(usual)}, in one row. Other columns are optional."
        if self.role == EVIDENCE:
            fix += " If this is a BUGS model's data, name the model first."
        lack = f"no column is headed {key}" if self._likeness(line) else "no header was found"
        if any(column_meant(entry.text, self.role) == key for entry in line):
            lack = f"no heading is known but that of the {key}"
        return line[0].error(f"this cannot be read as the {self.role} table: {lack}.", fix)


def _is_remark(row: Row, key: str) -> bool:
    """A subheading, a footnote, or a row of totals."""
    (column, *others), wordy = row.filled(), len(row.first.text.split()) > 3
    if others:
        return not row[key] and bool(TOTAL.fullmatch(row.first.text))
    prose = wordy and not re.search(r"[*/+]|\s-\s", row.first.text.lstrip("*"))
    if column in (key, *NUMBER_COLUMNS):
        return prose and not _is_result(row[column])
    return not (is_numeric(row[column].value) if column == "source" else _is_result(row[column]))


def _is_result(entry: Entry) -> bool:
    return is_numeric(entry.value) or bool(RESULT.fullmatch(entry.text[:LONGEST_HEADING]))
