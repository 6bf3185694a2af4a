"""A DataFrame as a table: read as a sheet is, located by its own rows and columns, and saved as a workbook."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from consilience.errors import Cell, InputError
from consilience.inputs.spreadsheets.sheet import MAX_CELL_TEXT, CellRows, CellValue, cell_text, value_at
from consilience.inputs.tables.book import Book, BookSource
from consilience.inputs.tables.designs import design_tables, table_of_sheet
from consilience.inputs.tables.layout import MAX_ROWS
from consilience.inputs.tables.schema import MAX_COLUMNS
from consilience.inputs.tables.xlsx import as_xlsx

LOST_TEXT = (
    "pandas reads the words None, NA and null as missing values. If the file had one of them here, read it with "
    'keep_default_na=False, na_values=[""].'
)
# What pandas calls a column whose heading was empty.
UNNAMED = re.compile(r"Unnamed: \d+(_level_\d+)?")
SHEET_NAME = re.compile(r"(?!')[^][:*?/\\]{1,31}(?<!')")


@dataclass(frozen=True)
class FrameLabels:
    """What a DataFrame calls each row and column of its sheet. A row of its header has no label."""

    rows: tuple[str, ...]
    columns: tuple[str, ...]


@dataclass(frozen=True)
class FrameCell(Cell):
    """A place in a DataFrame, with the name of that `frame` and the labels of its row and its column."""

    frame: str = field(default="", compare=False)
    row_label: str = field(default="", compare=False)
    column_label: str = field(default="", compare=False)
    is_empty: bool = field(default=False, compare=False)

    @property
    def name(self) -> str:
        return f"[{self.row_label}, {self.column_label}]" if self.row_label else self.column_label

    @property
    def row_name(self) -> str:
        return f"row {self.row_label}" if self.row_label else "the header"

    def __str__(self) -> str:
        row = f"{self.row_name}, " if self.row_label else ""
        return f"{self.frame}, {row}column {self.column_label}"


@dataclass(frozen=True)
class FrameBook(Book):
    labels: Mapping[str, FrameLabels] = field(default_factory=dict)

    def cell(self, sheet: str, row: int, column: int) -> Cell:
        name, labels = self.name if len(self.sheets) == 1 else f"{sheet} DataFrame", self.labels[sheet]
        own = "".join(labels.rows[row : row + 1]), "".join(labels.columns[column : column + 1])
        return FrameCell(self.name, sheet, row, column, 0, name, *own, value_at(self.sheets[sheet], row, column) == "")


def frame_source(given: Any, is_alone: bool) -> BookSource:
    """A DataFrame as a workbook of one sheet, or a dict of them as one with a sheet for each."""
    if isinstance(given, pd.DataFrame):
        rows, labels = _sheet(given)
        sheets = {(table_of_sheet("", rows) or design_tables()[0]).name: (rows, labels)}
    elif isinstance(given, Mapping) and given and all(isinstance(each, pd.DataFrame) for each in given.values()):
        _refuse_names(list(map(str, given)))
        sheets = {str(name): _sheet(frame) for name, frame in given.items()}
    else:
        fix = 'Give a file, a pandas DataFrame, or DataFrames by sheet: {"Trials": trials, "Decision": strategies}.'
        fix += " A BUGS model's data go to Model()."
        raise InputError(f"this {type(given).__name__} is neither a study nor a table.", fix=fix)
    tables = (table_of_sheet(name, rows) for name, (rows, _) in sheets.items())
    first = next(filter(None, tables), design_tables()[0]).name
    book = FrameBook(
        "DataFrames" if len(sheets) > 1 else "DataFrame" if is_alone else f"{first} DataFrame",
        {name: rows for name, (rows, _) in sheets.items()},
        labels={name: labels for name, (_, labels) in sheets.items()},
    )
    return BookSource(f"{first.lower()}.xlsx", "", as_xlsx(book), book=book)


def _refuse_names(names: list[str]) -> None:
    """The frames are saved as a workbook, so their names must suit one."""
    for place, name in enumerate(names):
        if not SHEET_NAME.fullmatch(name) or name.lower() in map(str.lower, names[:place]):
            fix = "Give each a name of its own, such as Trials, of at most 31 characters and with none of []:*?/\\."
            raise InputError(f"a sheet cannot be called {name!r}.", fix=fix)


def _sheet(frame: pd.DataFrame) -> tuple[CellRows, FrameLabels]:
    if len(frame) >= MAX_ROWS or frame.shape[1] > MAX_COLUMNS:
        cause = f"a DataFrame must have under {MAX_ROWS:,} rows and at most {MAX_COLUMNS} columns."
        raise InputError(cause, fix="Keep only the columns that are used, or give the data to a BUGS model.")
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if any(index.names) or not _is_below_title(frame):
        # A named index holds data, unless set_index(drop=False) left them among the columns too.
        levels = [each for each in levels if each.name is not None and each.name not in frame.columns]
        header = _header([each.name for each in levels], frame.columns)
    else:
        header = [[_value(frame.columns[0])]]
    columns = [*levels, *(column for _, column in frame.items())]
    body = map(list, zip(*(map(_value, column.array) for column in columns), strict=True))
    labels = map(repr, index.tolist()) if index.is_unique else (f"at position {place}" for place in range(len(index)))
    names = [f"at position {at}" if each.name is None else repr(each.name) for at, each in enumerate(levels)]
    return [*header, *body], FrameLabels((*[""] * len(header), *labels), (*names, *map(repr, frame.columns.tolist())))


def _is_below_title(frame: pd.DataFrame) -> bool:
    """From a file that starts with a title, pandas makes one column of that name, and an index of all the others."""
    return frame.shape[1] == 1 and frame.index.nlevels > 1


def _header(of_index: list[Any], columns: "pd.Index[Any]") -> CellRows:
    """The headings as a sheet would have them, without those that pandas made up for empty or absent ones."""
    if not of_index and columns.tolist() == list(range(len(columns))):
        return []
    parts = [[cell_text(_value(part)) for part in (name if isinstance(name, tuple) else (name,))] for name in columns]
    lower: list[CellValue] = list(map(str, of_index))
    if columns.nlevels > 1 and any(UNNAMED.fullmatch(part) for own in parts for part in own):
        # These were rows of a file, in which an arm's name stands over several columns.
        rows = [["" if UNNAMED.fullmatch(part) else part for part in row] for row in zip(*parts, strict=True)]
        return [*([*[""] * len(lower), *row] for row in rows[:-1]), [*lower, *rows[-1]]]
    # A pivot's ("events", "treated") is one heading.
    return [[*lower, *("" if UNNAMED.fullmatch(own[0]) else " ".join(own).strip() for own in parts)]]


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
    """Adds the likeliest cause to the first error about a value that a DataFrame lacks."""
    try:
        yield
    except InputError as error:
        for each in (error, *error.others):
            if isinstance(each.cell, FrameCell) and each.cell.is_empty:
                each.fix = f"{each.fix} {LOST_TEXT}".strip()
                break
        raise
