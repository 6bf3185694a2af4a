"""Rows of cells that can be located, from a sheet or from delimited text such as CSV, and the numbers in them."""

import csv
import re
from array import array
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from operator import itemgetter
from typing import cast

import numpy as np

from consilience.errors import Cell, Faults, InputError, LocatedText, Source, Span
from consilience.inputs.spreadsheets.numerals import DecimalMark, plain_numbers, spellings, two_readings
from consilience.inputs.spreadsheets.sheet import (
    HEADER_WITHIN,
    RECALCULATE,
    STRUCK,
    UNCALCULATED,
    CellValue,
    Position,
    Sheet,
)
from consilience.language.maths.arrays import Array

MAX_CELLS = 10_000_000
MAX_COLUMNS = 100_000
SAMPLE = 200_000
FAULTS_PER_COLUMN = 3
# Comments, and footnotes. A formula's error starts with # too, but in capitals.
NOTE = re.compile(r"#(?![A-Z]{2}|N/A|#)|END$|```|[*†‡]|(?i:sources?|notes?|abbreviations|key)\b")
LINE = re.compile(r"[^\n]*+\n|[^\n]++")
DECLARED = re.compile(r'"?sep=([,;|\t])"?[,;]*\n', re.IGNORECASE)
# The separators inside an unquoted r[,1] or p[2, 3] part no cells.
INDICES = re.compile(r"\[[0-9, ]{1,200}\]")
# By column.
Cells = Sequence[list[CellValue]]
Headers = Container[str]
Row = tuple[str, ...]


@dataclass(frozen=True)
class Grid:
    """Rows of stripped cells, and the means to `locate` one. `separator` is empty for a sheet.

    A sheet may be `hidden`, and has `formulas`, and `looks`: words for each filled cell that is hidden or struck.
    """

    rows: Sequence[Sequence[CellValue]]
    locate: Callable[[int, int], Span]
    separator: str = ""
    looks: Mapping[Position, str] = field(default_factory=dict)
    hidden: bool = False
    formulas: Mapping[Position, str] = field(default_factory=dict)

    @classmethod
    def of_sheet(cls, file: str, sheet: Sheet) -> "Grid":
        def locate(row: int, column: int) -> Span:
            return LocatedText("", Cell(file, sheet.name, row, column)).span

        return cls(sheet.rows, locate, looks=sheet.looks, hidden=sheet.hidden, formulas=sheet.formulas)

    def lines_from(self, start: int, keep_blank: bool = False, keep_prose: bool = False) -> list[int]:
        """The rows from `start` on that hold values, without comments and footnotes.

        `keep_blank` keeps a row of one empty cell. `keep_prose` keeps a last sentence unless a gap sets it apart.
        """
        rows = self.rows
        lines = [
            line
            for line, row in enumerate(rows[start:], start)
            if (row.count("") < len(row) or (keep_blank and len(row) == 1))
            and not (str(row[0]).startswith("#") and _is_note(row))
        ]
        while lines:
            last = rows[lines[-1]]
            is_prose = len(str(last[0]).split()) > 2 and not any(map(is_number, last))
            if not (_is_note(last) or (is_prose and not (keep_prose and lines[-2:-1] == [lines[-1] - 1]))):
                break
            lines.pop()
        return lines

    def columns(self, lines: Sequence[int], width: int) -> list[list[CellValue]]:
        """The cells of these rows by column, with short rows padded to `width`."""
        rows = [row if len(row := self.rows[line]) == width else (*row, *[""] * (width - len(row))) for line in lines]
        return [list(map(itemgetter(column), rows)) for column in range(width)]

    def error(self, place: Position, cause: str, fix: str) -> InputError:
        return InputError(cause, self.locate(*place), fix)

    def refuse_unseen(self, lines: Sequence[int], column: int) -> None:
        """Ask about a cell that is hidden or struck through, which people do both to exclude it and to tidy a sheet."""
        if self.hidden and lines:
            cause = "this sheet is hidden, so its values could be meant to count, or not."
            raise self.error((lines[0], column), cause, "Unhide the sheet to use them, or delete it.")
        if not self.looks:
            return
        for line in lines:
            if look := self.looks.get((line, column)):
                undo = "Remove the line through it" if look == STRUCK else "Unhide it, or clear the filter,"
                cause = f"this is {look}, so it could be meant to count, or not."
                raise self.error((line, column), cause, f"{undo} to use it. Delete it to leave it out.")


def is_number(cell: CellValue) -> bool:
    return not isinstance(cell, str) or (any(map(str.isdigit, cell[:40])) and bool(spellings(cell)))


def _is_note(row: Sequence[CellValue]) -> bool:
    return isinstance(row[0], str) and bool(NOTE.match(row[0])) and not any(map(is_number, row[1:]))


class NumberReader:
    """Reads cells by the decimal mark that the `used` columns show, or failing those the `unused`.

    The columns that are headed by `counts` are of whole numbers, and the `large` ones may run to thousands.
    """

    def __init__(self, grid: Grid, used: Cells, unused: Cells = (), counts: Headers = (), large: Headers = ()) -> None:
        self.grid, self.counts, self.large = grid, counts, large
        self.mark = DecimalMark(map(_joined, used), grid.separator, others=self._numeric(unused))

    def _numeric(self, columns: Cells) -> Iterator[str]:
        """The columns of numbers. But 1,2 may be a list, unless semicolons separate the cells."""
        for lines in map(_joined, columns):
            is_list = "," in lines and self.grid.separator != ";" and not re.search(r"(?m)^-?0,", lines)
            if not is_list and plain_numbers(lines.replace(",", ".")) is not None:
                yield lines

    def _has_point(self, name: str, lines: str) -> bool:
        """Whether 1.234 is a decimal where no other number shows the mark: unless something speaks for thousands."""
        if name in self.counts or self.grid.separator == ";":
            return False
        return self.grid.separator in (",", " ") or not (name in self.large or re.search(r"(?m)^-?[0-9]{3}$", lines))

    def column(self, name: str, cells: list[CellValue], lines: list[int], column: int, offer_na: bool = True) -> Array:
        """The values of a column's `cells`, which stand on those `lines` of the grid. A faulty cell is an error."""
        self.grid.refuse_unseen(lines[: len(cells)], column)
        point = "." in (joined := _joined(cells)) and self._has_point(name, joined)
        plain = self.mark.at_once(joined, point) if self.grid.separator else None
        if plain is not None and len(plain) == len(cells):
            return plain
        readings = {text: spellings(text) for text in set(cells) if isinstance(text, str)}
        known = {text: self.mark.value(text, found, point=point) for text, found in readings.items()}
        if any(list(found) == ["."] for found in readings.values()):
            # Among decimal points, a comma may part two numbers or be a slip in the thousands.
            known |= {text: None for text, found in readings.items() if list(found) == [","]}
        faults = Faults()
        wrong = (row for row, cell in enumerate(cells) if isinstance(cell, str) and known[cell] is None)
        for row in islice(wrong, FAULTS_PER_COLUMN):
            text = str(cells[row])
            faults.add(self.grid.error((lines[row], column), *_cause_and_fix(name, text, readings[text], offer_na)))
        faults.raise_any()
        return np.array([known[cell] if isinstance(cell, str) else cell for cell in cells], float)


def _joined(cells: list[CellValue]) -> str:
    """The text cells, a line each."""
    try:
        return "\n".join(cast(list[str], cells))
    except TypeError:
        return "\n".join(cell for cell in cells if isinstance(cell, str))


def _cause_and_fix(name: str, text: str, readings: dict[str, float], offer_na: bool) -> tuple[str, str]:
    has = f"{name} has '{text[:40]}'"
    if text == UNCALCULATED:
        return f"{name} has a formula whose result was never stored.", RECALCULATE
    if len(readings) == 2:
        either, fix = two_readings(text, readings)
        return f"{has}, which {either}", fix
    if readings:
        return f"{has}, but decimal points elsewhere.", "Use one decimal mark throughout, and do not group thousands."
    or_na = ", or write NA for a missing value" if offer_na else ""
    fix = f"Write a number{', or NA for a missing one' if offer_na else ''}. Code categories as 1, 2, ..."
    if text.endswith("%"):
        fix = "Write it without %, as a proportion or a percentage, whichever the model expects."
    elif re.match(r"#[A-Z]|Err:|=", text):
        fix = f"Mend the formula and save the file from a spreadsheet program{or_na}."
    elif re.match(r"[0-9]+[-/:.][0-9A-Za-z]+[-/:.][0-9]|[0-9]+-[A-Z][a-z]{2}", text):
        fix = "A spreadsheet may have turned the number into a date. Format the cell as a number, and type it again."
    return f"{has}, which is not a number.", fix


def delimited_grid(source: Source, choose_separator: Callable[[str], str]) -> Grid:
    """The file's cells. Unless its first line declares the separator, that is chosen from a sample of the text."""
    head = source.text[:SAMPLE]
    separator = declared[1] if (declared := DECLARED.match(head)) else choose_separator(head)
    # Runs of spaces are one separator, so they cannot be counted as cells.
    _check_size(source, source.text.count("\n") + source.text.count(separator) // (10 if separator == " " else 1), 1)
    text = source.text.replace("\t", " ") if separator == " " else source.text
    rows: list[Row] = []
    # How many lines lie above each row, since a quoted cell may hold several.
    above = array("q", [0])

    @cache
    def line_starts() -> list[int]:
        return [line.start() for line in LINE.finditer(text)]

    def locate(row: int, column: int) -> Span:
        near = above[row] <= HEADER_WITHIN
        start = next(islice(LINE.finditer(text), above[row], None)).start() if near else line_starts()[above[row]]
        found = next(islice(_cells(text, start, separator), column, None), None)
        return Span(source, *found.span(1)) if found else Span(source, start, start)

    try:
        for row, lines in split_rows(text, separator):
            rows.append(row)
            above.append(lines)
    except csv.Error:
        cause = "this row has a quotation mark with no partner, or a cell far too long."
        fix = 'Close each " that opens a cell, and write one inside a cell as "".'
        raise InputError(cause, locate(len(rows), 0), fix) from None
    _check_size(source, len(rows), width := max(map(len, rows), default=0))
    return Grid(rows, locate, separator if width > 1 else "\n")


def _check_size(source: Source, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        cause = f"a table may have at most {MAX_CELLS:,} cells and {MAX_COLUMNS:,} columns."
        fix = "Keep only the columns that are used. A model's data may also be written as list(...)."
        raise InputError(cause, Span(source, 0, 0), fix)


def first_rows(sample: str, separator: str, count: int) -> list[Row]:
    """So many rows as a separator would cut them, to judge it by. Empty if the text cannot be cut so."""
    text = sample.replace("\t", " ") if separator == " " else sample
    try:
        return [row for row, _ in islice(split_rows(text, separator, strict=False), count)]
    except csv.Error:
        return []


def split_rows(text: str, separator: str, strict: bool = True) -> Iterator[tuple[Row, int]]:
    """Each row's stripped cells, and how many lines have been read."""
    start = end = 0

    def lines() -> Iterator[str]:
        nonlocal end
        for line in LINE.finditer(text):
            end = line.end()
            yield line[0]

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=strict)
    for row in reader:
        if separator in ", " and INDICES.search(text, start, end):
            row = [
                found[1] if found[2] is None else found[2].replace('""', '"')
                for found in _cells(text, start, separator)
            ]
        if separator == " " and row and not row[-1]:
            row.pop()
        yield tuple(map(str.strip, row)), reader.line_num
        start = end


def _cells(text: str, start: int, separator: str) -> Iterator[re.Match[str]]:
    """The cells of the row at `start`. The groups are the cell as typed, what it has in quotes, and its separator."""
    unquoted = rf"(?:{INDICES.pattern}|[^{separator}\n])*+"
    for found in re.compile(rf' *+("((?:[^"]|"")*+)"|{unquoted})([{separator}])?').finditer(text, start):
        yield found
        if not found[3]:
            return
