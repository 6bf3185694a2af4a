"""A workbook or a CSV file as plain cells, whatever they mean."""

import csv
from dataclasses import dataclass, field
from itertools import islice
from pathlib import PurePath

from consilience.data.delimited import delimited_grid, split_rows
from consilience.data.workbook import read_sheets
from consilience.errors import Cell, Source
from consilience.sheets.columns import EVIDENCE, SHEETS
from consilience.sheets.headings import HEADER_WITHIN, columns_in, role_of, sheet_meant
from consilience.source import TABLE_SUFFIXES as TABLE_SUFFIXES
from consilience.source import is_workbook

# In a sheet, a true number is a float, and has no doubtful decimal mark.
Value = str | float
Rows = list[list[Value]]


@dataclass(frozen=True)
class Book:
    """A CSV file has one sheet, a `separator`, and the line on which each row starts."""

    name: str
    sheets: dict[str, Rows]
    separator: str = ""
    lines: list[int] = field(default_factory=list)

    def cell(self, sheet: str, row: int, column: int) -> Cell:
        return Cell(self.name, sheet, row, column, self.lines[row] if row < len(self.lines) else 0)


def read_book(source: Source) -> Book:
    if is_workbook(source):
        return Book(source.name, read_sheets(source, as_shown=True))
    grid = delimited_grid(source, _separator)
    rows: Rows = [list(row) for row in grid.rows]
    lines = [1]
    for row in grid.rows:
        lines.append(lines[-1] + 1 + sum(str(cell).count("\n") for cell in row))
    role = sheet_meant(PurePath(source.name).stem) or next(filter(None, map(role_of, rows[:HEADER_WITHIN])), EVIDENCE)
    return Book(source.name, {role: rows}, grid.separator, lines)


def _separator(sample: str) -> str:
    """The one that makes the best header."""

    def merit(separator: str) -> int:
        try:
            rows = [row for row, _ in islice(split_rows(sample, separator, strict=False), HEADER_WITHIN)]
        except csv.Error:
            return 0
        return max((len(columns_in(row, role)) for row in rows for role in SHEETS), default=0)

    return max(",;\t|", key=merit)
