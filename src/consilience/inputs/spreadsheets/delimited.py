"""CSV, TSV and other delimited text, as a grid whose cells can be located."""

import csv
import re
from array import array
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

from consilience.errors import InputError, Source, Span
from consilience.inputs.spreadsheets.grid import HEADER_WITHIN, Grid

MAX_CELLS = 10_000_000
MAX_COLUMNS = 100_000
SAMPLE = 200_000
LINE = re.compile(r"[^\n]*+\n|[^\n]++")
DECLARED = re.compile(r'"?sep=([,;|\t])"?[,;]*\n', re.IGNORECASE)
# The separators inside an unquoted r[,1] or p[2, 3] part no cells.
INDICES = re.compile(r"\[[0-9, ]{1,200}\]")
Row = tuple[str, ...]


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
