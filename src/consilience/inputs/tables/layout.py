"""Find the tables in sheets as people keep them: under titles, between blank rows, and beside notes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from consilience.errors import Cell, InputError, listing
from consilience.inputs.data.row_marks import TOTAL
from consilience.inputs.data.split_numbers import split_numbers
from consilience.inputs.tables.book import Book, Rows, Value
from consilience.inputs.tables.columns import (
    AMOUNT_COLUMNS,
    DECISION,
    EVIDENCE,
    HELP,
    INVENTED,
    NUMBER_COLUMNS,
    SETTINGS,
    SHEETS,
)
from consilience.inputs.tables.header_rows import check_unread, holds_numbers, joined_rows, read_header
from consilience.inputs.tables.headings import (
    HEADER_WITHIN,
    LONGEST_HEADING,
    MOST_COLUMNS,
    SIGNS,
    column_meant,
    columns_in,
    is_header,
    is_numeric,
    role_of,
    role_of_sheet,
    sheet_meant,
)
from consilience.inputs.tables.inclusion import MARKING_LOOKS, marks_in, marks_on
from consilience.inputs.tables.rows import Entry, Row, is_result, split_error
from consilience.inputs.tables.settings import Settings, add_setting, read_setting, setting_like
from consilience.messages import Message, note

MAX_ROWS = 20_000
SET_ASIDE = re.compile(r"(?i)(?<![a-z])(?:unused|not used|old|copy|backup|archived?|excluded|notes)(?![a-z])")
SET_IT_ASIDE = "To leave it out, add “unused” to its name."
# Hiding one of these columns may be meant to switch it off. Others are hidden only to save room.
ADJUSTMENTS = ("weight", "bias", "random effect", "use")


@dataclass
class Layout:
    """The `rows` of each kind of table, and the lines of the `title` above the evidence."""

    rows: dict[str, list[Row]] = field(default_factory=lambda: {role: [] for role in SHEETS})
    settings: Settings = field(default_factory=dict)
    title: list[str] = field(default_factory=list)
    invented: list[Cell] = field(default_factory=list)
    cautions: list[Message] = field(default_factory=list)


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
        role = role_of_sheet(sheet, rows)
        if not role or (SET_ASIDE.search(sheet) and role not in named and len(book.sheets) > 1):
            if any(cell != "" for row in rows for cell in row):
                unknown.append(f"'{sheet}'")
        elif role in named:
            if not SET_ASIDE.search(sheet) and not any(rows == book.sheets[each] for each in chosen):
                cause = f"{book.name}: the sheet '{sheet}' looks like {role.lower()}, beside the one called {role}."
                raise InputError(cause, fix=f"To count it too, move its rows there. {SET_IT_ASIDE}")
            said = f"the sheet '{sheet}' was not used, since there is one called {role}."
            layout.cautions.append(note("sheet-not-read", said, book.name))
        elif others.setdefault(role, sheet) != sheet:
            cause = f"{book.name}: the sheets '{others[role]}' and '{sheet}' both look like {role.lower()}."
            raise InputError(cause, fix=f"Name the one to use {role}.")
    chosen |= {sheet: role for role, sheet in others.items()}
    for sheet in (sheet for sheet in chosen if sheet in book.hidden_sheets):
        cause = f"{book.name}: the sheet '{sheet}' is hidden, so it may have been taken out."
        raise InputError(cause, fix=f"To use it, unhide it. {SET_IT_ASIDE}")
    if chosen and unknown:
        said = f"nothing was read from {listing(unknown)}. A sheet is known by its headings, or by a name such as"
        layout.cautions.append(note("sheet-not-read", f"{said} Parameters.", book.name))
    # So that the message can say what the first sheet's header lacks.
    return chosen or dict.fromkeys(list(book.sheets)[:1], EVIDENCE)


class _Scan:
    """A sheet may hold several tables, one below another, each with a header of its own."""

    def __init__(self, book: Book, sheet: str, role: str, layout: Layout) -> None:
        self.book, self.sheet, self.role, self.layout = book, sheet, role, layout
        self.header: list[Entry] = []
        self.places: dict[str, int] | None = None
        self.above: list[list[Entry]] = []
        # The present table's rows, and the last remark among them.
        self.body: list[list[Entry]] = []
        self.subheading: Entry | None = None
        self.last_row = -1

    def run(self) -> None:
        rows: Rows = self.book.sheets[self.sheet]
        filled = [(number, row[:MOST_COLUMNS]) for number, row in enumerate(rows) if any(cell != "" for cell in row)]
        if len(filled) > MAX_ROWS:
            cause = f"{self.book.cell(self.sheet, filled[MAX_ROWS][0], 0)}: a sheet may have at most {MAX_ROWS:,} rows."
            raise InputError(cause, fix="Write data of this size as a BUGS model with loops.")
        for number, row in filled:
            entries = [Entry(value, self.book.cell(self.sheet, number, place), "") for place, value in enumerate(row)]
            if role := self._header_role(row):
                self._end_table()
                self._begin_table(role, entries)
            elif self.role == DECISION and read_setting(
                entries, self.layout.settings, bool(self.header), self.book.separator
            ):
                self._refuse_marked_setting(entries)
            elif not self.header:
                self.above.append([entry for entry in entries if entry])
            elif self.places is None and self._is_second_header(row):
                self.header = joined_rows(self.header, entries)
            else:
                self._read_row(entries)
            self.last_row = number
        self._end_table()
        self._read_what_is_above()

    def _begin_table(self, role: str, header: list[Entry]) -> None:
        is_first = not self.header
        self.role, self.header, self.places = role, self._under_what_spans(header), None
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
            self.layout.cautions += check_unread(self.header, self.places, self.body, self.role)
        self.body = []

    def _refuse_split_numbers(self, places: dict[str, int]) -> None:
        amounts = AMOUNT_COLUMNS if "estimates" not in places or "sizes" in places else ()
        read = {places[name] for name in (*NUMBER_COLUMNS, *amounts, "weight", "level") if name in places}
        totals = [(places["events"], places["total"])] if {"events", "total"} <= places.keys() else []
        headings = [entry.text for entry in self.header]
        texts = [[entry.text for entry in row[: len(headings)]] for row in self.body]
        for row, at in split_numbers(headings, texts, read, totals):
            otherwise = "If they are two, move the other columns to the left of the numbers."
            raise split_error(self.body[row][at], self.body[row][at + 1], otherwise)

    def _mark_rows(self, places: dict[str, int]) -> None:
        """What a cell says of its row depends on the rest of its column."""
        read, columns = {place for name, place in places.items() if name != "source"}, dict[int, list[Entry]]()
        for entry in (entry for row in self.body for entry in row if entry.cell.column not in read):
            columns.setdefault(entry.cell.column, []).append(entry)
        marks, rows, count = marks_in(columns.values()), self.layout.rows[self.role], len(self.body)
        rows[-count:] = [replace(row, mark=row.mark or marks.get(row.first.cell.row)) for row in rows[-count:]]

    def _refuse_marked_setting(self, entries: list[Entry]) -> None:
        filled = [entry for entry in entries if entry][:2]
        for entry in filled if len(filled) > 1 else ():
            if (look := self.book.looks.get(entry.cell)) in MARKING_LOOKS:
                cause = f"this setting is {look}, so it may have been taken out."
                raise entry.error(cause, "To use it, show it plainly. To leave it out, delete it.")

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
        places = self.places = self.places or read_header(self.header, self.role)
        first = next(entry for entry in entries if entry.value != "")
        if self.book.separator and isinstance(first.value, str) and re.match(r"#(?!\d|[A-Z]{2}|N/A)", first.value):
            if any(map(is_result, entries)):
                self.layout.cautions.append(
                    note("comment-row", "this row starts with #, so it was left out.", first.cell)
                )
            return
        if self.book.separator == "," and (beyond := [entry for entry in entries[len(self.header) :] if entry]):
            fix = 'A comma inside a number or a formula starts a new cell. Put such a value in quotes: "11,044".'
            raise beyond[0].error("this row has more cells than the header.", fix)
        entries += [
            Entry("", self.book.cell(self.sheet, first.cell.row, k), "") for k in range(len(entries), len(self.header))
        ]
        headings = [entry.text for entry in self.header] + [""] * (len(entries) - len(self.header))
        entries = [replace(entry, heading=heading) for entry, heading in zip(entries, headings, strict=True)]
        own = {name: entries[place] for name, place in places.items()}
        for setting in SETTINGS:
            if entry := own.pop(setting.name, None):
                add_setting(self.layout.settings, setting.name, [entry])
        others = tuple(entry for place, entry in enumerate(entries) if entry and place not in places.values())
        row, (key,) = Row(own, first, others), SIGNS[self.role][0]
        if not row.filled() or _is_remark(row, key):
            self.subheading = first
            if self.role == DECISION and row[key]:
                said = "this row has no numbers, so it is not a strategy."
                self.layout.cautions.append(note("remark-row", said, first.cell))
            return
        self.body.append(entries)
        self.layout.invented += [entry.cell for entry in entries if entry.text == INVENTED]
        # A strategy's cost may well be the sum of two others'.
        marks = marks_on(row, self.book.looks, self.book.formulas if self.role == EVIDENCE else {}, self.subheading)
        self.layout.rows[self.role].append(replace(row, mark=next(marks, None)))
        for entry in (row[column] for column in row.filled(*ADJUSTMENTS)):
            if (look := self.book.looks.get(entry.cell)) and look not in MARKING_LOOKS:
                cause = f"this is {look}, so its {entry.heading} may have been switched off."
                raise entry.error(cause, "To use the column, unhide it. To leave it out, head it notes.")
        # What stands before the first heading only numbers the rows.
        for entry in (entry for entry in others if not entry.heading and any(headings[: entry.cell.column])):
            if is_result(entry):
                said = f"{entry.text} is under no heading, and was taken for a note."
                self.layout.cautions.append(note("cell-not-read", said, entry.cell))

    def _refuse_row_above(self, line: list[Entry]) -> None:
        """One that would be a row of the table, or a setting, if it were elsewhere or spelt otherwise."""
        if len(line) < 2 or line[0].text.startswith("#"):
            return
        under = {
            column_meant(self.header[entry.cell.column].text, self.role): entry
            for entry in line
            if entry.cell.column < len(self.header)
        }
        if self.role == DECISION and is_result(line[1]) and (meant := setting_like(line[0].text)):
            cause = f"{line[0].text[:LONGEST_HEADING]} could be the {meant}, or only a remark."
            raise line[0].error(cause, f"If it is the setting, call it {meant}. If not, put the remark in one cell.")
        (key,), results = SIGNS[self.role][0], [under[name] for name in (*NUMBER_COLUMNS, "prior") if name in under]
        if key in under and not is_result(under[key]) and any(map(is_result, results)):
            cause = "this is above the header, so it could be a row of the table, or part of its title."
            raise line[0].error(cause, "Move it below the header to count it. Put a title's words in one cell.")
        if sum(map(is_result, line)) > (self.role != DECISION):
            known = (
                f"The settings are {listing([each.name for each in SETTINGS], 10)}." if self.role == DECISION else ""
            )
            said = "this row is above the header, and was taken for a remark."
            self.layout.cautions.append(note("remark-row", said, line[0].cell, known))

    def _read_what_is_above(self) -> None:
        lines = [line for line in self.above if line and not line[0].text.lower().startswith("sep=")]
        if not self.header and (tabular := [line for line in lines if len(line) > 1]):
            raise self._no_header(max(tabular[:HEADER_WITHIN], key=self._likeness))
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
        return prose and not is_result(row[column])
    return not (is_numeric(row[column].value) if column == "source" else is_result(row[column]))
