"""A DataFrame as a table: read as a sheet is, located by its own rows and columns, and saved as a workbook."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from consilience.errors import Cell, InputError, listing, suggestion
from consilience.inputs.spreadsheets.sheet import MAX_CELL_TEXT, CellRows, CellValue, cell_text, value_at
from consilience.inputs.tables.book import Book, BookSource
from consilience.inputs.tables.designs import all_tables, design_tables, table_named, table_of_sheet
from consilience.inputs.tables.layout import MAX_ROWS
from consilience.inputs.tables.schema import MAX_COLUMNS
from consilience.inputs.tables.xlsx import as_xlsx

LOST_TEXT = (
    "pandas reads the words None, NA and null as missing values. If one of them is a name here, read the file with "
    'keep_default_na=False, na_values=[""].'
)


@dataclass(frozen=True)
class FrameCell(Cell):
    """A place in a DataFrame. Row 0 is its header, and `labels` say which row each of the others is."""

    rows: CellRows = field(default_factory=list, compare=False, repr=False)
    labels: tuple[str, ...] = field(default=(), compare=False, repr=False)

    @property
    def _column(self) -> str:
        return repr(value_at(self.rows, 0, self.column))

    @property
    def name(self) -> str:
        return f"[{self.labels[self.row - 1]}, {self._column}]" if self.row else self._column

    @property
    def row_name(self) -> str:
        return f"row {self.labels[self.row - 1]}" if self.row else "the header"

    @property
    def is_missing_text(self) -> bool:
        """Whether it is empty, in a column that holds no number."""
        column = [value_at(self.rows, row, self.column) for row in range(len(self.rows))]
        return column[self.row] == "" and all(isinstance(value, str) for value in column)

    def __str__(self) -> str:
        row = f"{self.row_name}, " if self.row else ""
        return f"{self.file}, {row}column {self._column}"


@dataclass(frozen=True)
class FrameBook(Book):
    labels: tuple[str, ...] = ()

    def cell(self, sheet: str, row: int, column: int) -> Cell:
        return FrameCell(self.name, sheet, row, column, 0, self.sheets[sheet], self.labels)


def frame_sources(given: Any, is_alone: bool) -> list[BookSource]:
    """The source of a DataFrame, or those of a dict of them by the names of their sheets."""
    if isinstance(given, pd.DataFrame):
        return [_source(given, "", is_alone)]
    if not (isinstance(given, Mapping) and given and all(isinstance(each, pd.DataFrame) for each in given.values())):
        fix = 'Give a file, a pandas DataFrame, or DataFrames by sheet: {"Trials": trials, "Decision": strategies}.'
        fix += " A BUGS model's data go to Model()."
        raise InputError(f"this {type(given).__name__} is neither a study nor a table.", fix=fix)
    known = [table.name for table in all_tables()]
    for name in (name for name in map(str, given) if not table_named(name)):
        fix = suggestion(name, known, f"The tables are {listing(known, len(known))}.")
        raise InputError(f"there is no table called {name}.", fix=fix)
    return [_source(frame, name, is_alone and len(given) == 1) for name, frame in given.items()]


def _source(frame: pd.DataFrame, sheet: str, is_alone: bool) -> BookSource:
    if len(frame) >= MAX_ROWS or frame.shape[1] > MAX_COLUMNS:
        cause = f"a DataFrame must have under {MAX_ROWS:,} rows and at most {MAX_COLUMNS} columns."
        raise InputError(cause, fix="Keep only the columns that are used, or give the data to a BUGS model.")
    index = frame.index
    # A named index holds data, unless set_index(drop=False) left them among the columns too.
    named = [name for name in index.names if name is not None and name not in frame.columns]
    columns = [*map(index.get_level_values, named), *(column for _, column in frame.items())]
    header: list[CellValue] = [_heading(name) for name in (*named, *frame.columns)]
    rows = [header, *map(list, zip(*(map(_value, column.array) for column in columns), strict=True))]
    labels = map(repr, index.tolist()) if index.is_unique else (f"at position {place}" for place in range(len(index)))
    table = (table_of_sheet(sheet, rows) or design_tables()[0]).name
    book = FrameBook("DataFrame" if is_alone else f"{table} DataFrame", {table: rows}, labels=tuple(labels))
    return BookSource(f"{table.lower()}.xlsx", "", as_xlsx(book), book=book)


def _heading(name: Any) -> str:
    """A pivot's ("events", "treated") is one heading."""
    return " ".join(cell_text(_value(part)) for part in (name if isinstance(name, tuple) else (name,))).strip()


def _value(value: Any) -> CellValue:
    """The value as the saved workbook gives it back, so that it runs again to the same numbers."""
    if pd.isna(value) is True:
        return ""
    if isinstance(value, Real | Decimal | np.bool_) and math.isfinite(value):
        # A float32's 0.1 is 0.1 only as text.
        return float(cell_text(float(str(value) if isinstance(value, np.floating) else value)))
    return str(value)[:MAX_CELL_TEXT].strip()


@contextmanager
def explaining_missing_text() -> Iterator[None]:
    """Adds the likeliest cause to the first error about a name that a DataFrame lacks."""
    try:
        yield
    except InputError as error:
        for each in (error, *error.others):
            if isinstance(each.cell, FrameCell) and each.cell.is_missing_text:
                each.fix = f"{each.fix} {LOST_TEXT}".strip()
                break
        raise
