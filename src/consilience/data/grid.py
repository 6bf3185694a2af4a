"""Rows of cells, from CSV or a sheet, as variables: a header names each column."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from operator import itemgetter
from typing import cast

import numpy as np

from consilience.data.datum import Datum
from consilience.data.numerals import plain_numbers, spellings
from consilience.data.parts import COLUMN, Part, Piece, column_named
from consilience.data.usage import Usage
from consilience.errors import Faults, InputError, Span, counted
from consilience.maths.arrays import Array

HEADER_WITHIN = 100
JUDGED_COLUMNS = 1000
FAULTS_PER_COLUMN = 3
TOTAL = re.compile(r"(?:(?:grand |sub-?)?totals?|sum|mean|average|overall):?", re.IGNORECASE)
# Comments, and footnotes. A formula's error starts with # too, but in capitals.
NOTE = re.compile(r"#(?![A-Z]{2}|N/A|#)|END$|```|[*†‡]|(?i:sources?|notes?|abbreviations|key)\b")
FORM = "Put the variables' names, as the model spells them, in one row, with the values below."
# In a sheet, a true number is a float, and has no doubtful decimal mark.
Cell = str | float
Place = tuple[int, int]


@dataclass(frozen=True)
class Grid:
    """`locate` gives a cell's span, or its address. `separator` is empty for a sheet. Text has been stripped."""

    rows: Sequence[Sequence[Cell]]
    locate: Callable[[int, int], Span | str]
    separator: str = ""

    def piece(self, header: str, values: Array, place: Place) -> Piece:
        (name, indices), where = column_named(header), self.locate(*place)
        return Piece(name, Datum(values, where) if isinstance(where, Span) else Datum(values, cell=where), indices)

    def error(self, place: Place, cause: str, fix: str) -> InputError:
        return self.piece("", np.empty(0), place).error(cause, fix)


def _is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or (any(map(str.isdigit, cell[:40])) and bool(spellings(cell)))


def _header_text(cell: Cell) -> str:
    """NumPy starts its header with '# '."""
    return cell.removeprefix("#").strip() if isinstance(cell, str) else f"{cell:g}"


def _is_used(cell: Cell, usage: Usage) -> bool:
    name = _header_text(cell).partition("[")[0].strip()
    return name in usage and bool(COLUMN.fullmatch(name))


def find_header(rows: Sequence[Sequence[Cell]], usage: Usage) -> tuple[int, int]:
    """The row above the numbers with most of the model's names, and how many it has. Titles may stand above it."""
    best = (-1, 0)
    for number, row in enumerate(row[:JUDGED_COLUMNS] for row in rows[:HEADER_WITHIN]):
        names, numbers = sum(_is_used(cell, usage) for cell in row), sum(map(_is_number, row))
        if names > numbers and names >= best[1]:
            best = (number, names)
        elif numbers and best[1]:
            break
    return best


def read_grid(grid: Grid, usage: Usage) -> Part:
    """If no header names anything in the model, the part is empty."""
    header, faults = find_header(grid.rows, usage)[0], Faults()
    part = Part([])
    for row in range(header if header >= 0 else min(len(grid.rows), 100 * HEADER_WITHIN)):
        with faults.caught():
            part.pieces += _labelled_row(grid, row, usage)
    if header >= 0:
        with faults.caught():
            table = _Table(grid, header, usage, faults)
            part.pieces += table.pieces()
            part.cautions = table.cautions
    faults.raise_any()
    return part


def _labelled_row(grid: Grid, row: int, usage: Usage) -> list[Piece]:
    """A constant may stand above the table, or on a sheet of its own, as a name with its value to the right."""
    cells = grid.rows[row]
    filled = [column for column, cell in enumerate(cells) if cell != ""]
    if not (len(filled) > 1 and _is_used(cells[filled[0]], usage) and _is_number(cells[filled[1]])):
        return []
    label, column = _header_text(cells[filled[0]]), filled[1]
    if column_named(label)[0] in usage.stochastic or sum(map(_is_number, cells)) > 1:
        raise grid.error((row, filled[0]), f"the values of {label} run along a row.", FORM)
    values = Numbers(grid, [[cells[column]]]).column(label, [cells[column]], [row], column)
    return [grid.piece(label, values, (row, filled[0]))]


def is_note(row: Sequence[Cell]) -> bool:
    return isinstance(row[0], str) and bool(NOTE.match(row[0])) and not any(map(_is_number, row[1:]))


def is_prose(row: Sequence[Cell]) -> bool:
    """Below a gap, these are a footnote. Without one they may stand in a number's place."""
    return len(str(row[0]).split()) > 2 and not any(map(_is_number, row))


def _length(cells: Sequence[Cell]) -> int:
    return next((len(cells) - empty for empty, cell in enumerate(reversed(cells)) if cell != ""), 0)


class _Table:
    """`lines` are the grid's rows that hold values, and `lengths` how far down each column is filled."""

    def __init__(self, grid: Grid, header: int, usage: Usage, faults: Faults) -> None:
        self.grid, self.header, self.usage, self.faults = grid, header, usage, faults
        self.headers = [_header_text(cell) for cell in grid.rows[header]]
        self.cautions: list[str] = []
        self.lines = self.rows_with_values()
        rows = [grid.rows[line] for line in self.lines]
        numbered = (len(row) == len(self.headers) + 1 and row[0] == str(number) for number, row in enumerate(rows, 1))
        # R's write.table numbers the rows, and gives that column no header.
        self.shift = int(grid.separator in (" ", "\t") and all(numbered))
        self.headers[:0] = [""] * self.shift
        width = max(len(self.headers), max(map(len, rows)))
        whole = [row if len(row) == width else (*row, *[""] * (width - len(row))) for row in rows]
        self.columns: list[list[Cell]] = [list(map(itemgetter(column), whole)) for column in range(width)]
        self.lengths = list(map(_length, self.columns))
        self.used = {column for column, text in enumerate(self.headers) if _is_used(text, usage)}
        self.check_long_rows()
        self.check_short_rows(rows)
        self.check_labels()
        faults.raise_any()

    def rows_with_values(self) -> list[int]:
        rows, single = self.grid.rows, sum(map(bool, self.headers)) == 1
        # Alone in a line of text, an empty cell is written as "", and is a missing value.
        kept = int(single and bool(self.grid.separator))
        lines = [
            line
            for line, row in enumerate(rows[self.header + 1 :], self.header + 1)
            if row.count("") < len(row) or 0 < len(row) == kept
        ]
        gap = next((line + 1 for line, after in pairwise(lines) if after > line + 1), None)
        lines = [line for line in lines if not (str(rows[line][0])[:1] == "#" and is_note(rows[line]))]
        while lines and (is_note(last := rows[lines[-1]]) or (is_prose(last) and lines[-2:-1] != [lines[-1] - 1])):
            lines.pop()
        if not lines:
            raise self.grid.error((self.header, 0), "there are no values below these headers.", FORM)
        if gap and gap < lines[-1]:
            if single:
                cause = "this row is empty, which could be a missing value or only a gap."
                raise self.grid.error((gap, 0), cause, "Write NA in it, or delete it.")
            if all(
                column_named(text)[0] in self.usage.stochastic for text in self.headers if _is_used(text, self.usage)
            ):
                self.caution(
                    (gap, 0), "empty rows were passed over. If they stand for missing values, write NA in them."
                )
        return lines

    def caution(self, place: Place, words: str) -> None:
        self.cautions.append(f"{self.grid.locate(*place)}: {words}")

    def check_long_rows(self) -> None:
        """In text, a separator too many pushes values out beyond the last header."""
        named = [column for column, text in enumerate(self.headers) if text]
        for column in sorted(set(range(named[0], len(self.columns))) - set(named)):
            filled = ((line, cell) for line, cell in zip(self.lines, self.columns[column], strict=True) if cell != "")
            if self.grid.separator and column > named[-1]:
                for line, _ in filled:
                    fix = (
                        "Look for a separator inside a number or a name, and put that cell in quotes. Or add a header."
                    )
                    self.faults.add(self.grid.error((line, column), "this value has no header above it.", fix))
            elif line := next((line for line, cell in filled if _is_number(cell)), 0):
                self.caution((line, column), "this column of numbers has no header, so it was not read.")

    def check_short_rows(self, rows: list[Sequence[Cell]]) -> None:
        """A row may stop early only before a vector that ended well above the foot, as N does."""
        needed = [0] * (len(self.headers) + 1)
        for column, text in reversed(list(enumerate(self.headers))):
            ended = self.lengths[column] < max(len(rows) - 1, 2) and not column_named(text)[1]
            needed[column] = max(needed[column + 1], self.lengths[column] if ended or not text else len(rows))
        for row, cells in enumerate(rows):
            if len(cells) < len(self.headers) and row < needed[len(cells)]:
                cause = f"this row has {counted(len(cells), 'cell')}, but there are {len(self.headers):,} headers."
                self.faults.add(self.grid.error((self.lines[row], 0), cause, "Write NA for each missing value."))

    def check_labels(self) -> None:
        """A row of totals, or one that is commented out, would pass for another study."""
        for column in sorted(set(range(len(self.headers))) - self.used):
            if (
                len(labels := self.columns[column]) > 1
                and TOTAL.fullmatch(str(labels[-1]))
                and labels.count(labels[-1]) == 1
            ):
                cause = f"the last row is called '{labels[-1]}', so it may sum up the others."
                raise self.grid.error((self.lines[-1], column), cause, "Delete it, or rename it if it holds data.")
        marked = [] if 0 in self.used else [row for row, label in enumerate(self.columns[0]) if str(label)[:1] == "#"]
        if 0 < len(marked) < len(self.lines):
            self.caution(
                (self.lines[marked[0]], 0), "this row starts with #, but was read as data. Delete it if it is not."
            )

    def pieces(self) -> list[Piece]:
        names = [column_named(text)[0] for text in self.headers]
        numbers = Numbers(self.grid, [self.columns[column] for column in self.used])
        longest: dict[str, int] = {}
        for name, length in zip(names, self.lengths, strict=False):
            longest[name] = max(longest.get(name, 0), length)
        pieces = []
        for column, (text, name) in enumerate(zip(self.headers, names, strict=True)):
            # Empty cells at the foot are missing values of a response, but the end of anything else.
            cells = self.columns[column][: len(self.lines) if name in self.usage.open_ended else longest[name]]
            place = (self.header, column - self.shift)
            if column in self.used and not COLUMN.fullmatch(text):
                fix = "Write a name, such as y, or a matrix's column, such as y[,1]."
                self.faults.add(self.grid.error(place, f"'{text}' cannot head a column.", fix))
            elif column in self.used or (text and cells and _is_number(cells[0])):
                try:
                    pieces.append(self.grid.piece(text, numbers.column(text, cells, self.lines, column), place))
                except InputError as error:
                    if column in self.used:
                        self.faults.add(error)
        return pieces


class Numbers:
    """Reads cells by the decimal mark that the `columns` settle on."""

    def __init__(self, grid: Grid, columns: list[list[Cell]]) -> None:
        self.grid, self.columns = grid, columns

    def column(self, name: str, cells: list[Cell], lines: list[int], column: int) -> Array:
        if self.grid.separator and (plain := self.at_once(_joined(cells))) is not None and len(plain) == len(cells):
            return plain
        readings = {text: spellings(text) for text in set(cells) if isinstance(text, str)}
        own = {mark for found in readings.values() if len(found) == 1 for mark in found}
        known = {text: self.reading(text, found, own) for text, found in readings.items()}
        faults = Faults()
        wrong = (row for row, cell in enumerate(cells) if isinstance(cell, str) and known[cell] is None)
        for row in islice(wrong, FAULTS_PER_COLUMN):
            text = str(cells[row])
            faults.add(self.grid.error((lines[row], column), *_complaint(name, text, readings[text])))
        faults.raise_any()
        return np.array([known[cell] if isinstance(cell, str) else cell for cell in cells], float)

    def at_once(self, joined: str) -> Array | None:
        """The usual column, with one decimal mark and no doubt of it."""
        if "," not in joined:
            return plain_numbers(joined) if "." not in joined or self.points_are_decimal else None
        sure = "." not in joined and self.marks == {","}
        return plain_numbers(joined.replace(",", ".")) if sure else None

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks of those cells that fit only one."""
        found: set[str] = set()
        for joined in map(_joined, self.columns):
            for mark in {".", ","} - found:
                texts = joined.split("\n") if mark in joined else ()
                if any(mark in text and list(spellings(text)) == [mark] for text in texts):
                    found.add(mark)
        return found

    @property
    def points_are_decimal(self) -> bool:
        """Where semicolons separate, or commas are decimal, 1.234 may well be over a thousand."""
        return self.marks == {"."} or (not self.marks and self.grid.separator != ";")

    def reading(self, text: str, found: dict[str, float], own: set[str]) -> float | None:
        """`own` are the marks that the cell's own column shows. None is a refusal."""
        if len(found) == 1:
            return None if len(own) > 1 and "," in found else next(iter(found.values()))
        if not found or not re.search("[0-9][.,]", text):
            return found.get(".")
        if len(own) == 1:
            return found[next(iter(own))]
        if "," in text:
            return found[","] if self.marks == {","} else None
        return found["."] if self.points_are_decimal else None


def _joined(cells: list[Cell]) -> str:
    """The text cells, a line each."""
    try:
        return "\n".join(cast(list[str], cells))
    except TypeError:
        return "\n".join(cell for cell in cells if isinstance(cell, str))


def _complaint(name: str, text: str, readings: dict[str, float]) -> tuple[str, str]:
    has = f"{name} has '{text[:40]}'"
    if len(readings) == 2:
        low, high = sorted(readings.values(), key=abs)
        return f"{has}, which could be {low:g} or {high:g}.", f"Write {high:g}, or for the other add a 0: {text}0."
    if readings:
        return f"{has}, but decimal points elsewhere.", "Use one decimal mark throughout, and do not group thousands."
    fix = "Write a number, or NA for a missing one. Code categories as 1, 2, ..."
    if text.endswith("%"):
        fix = "Write it without %, as a proportion or a percentage, whichever the model expects."
    elif re.match(r"#[A-Z]|Err:|=", text):
        fix = "Mend the formula and save the file from a spreadsheet program, or write NA for a missing value."
    elif re.match(r"[0-9]+[-/:.][0-9A-Za-z]+[-/:.][0-9]|[0-9]+-[A-Z][a-z]{2}", text):
        fix = "A spreadsheet may have turned the number into a date. Format the cell as a number, and type it again."
    return f"{has}, which is not a number.", fix
