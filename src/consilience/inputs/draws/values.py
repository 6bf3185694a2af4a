"""Draws from Python: a DataFrame, a Series, a dict of columns, or an array."""

from dataclasses import replace
from typing import Any

import numpy as np

from consilience.errors import InputError
from consilience.inputs.draws.table import DrawTable, RawColumn, assembled
from consilience.inputs.spreadsheets.numerals import DecimalMark, spellings, two_readings
from consilience.language.maths.arrays import Array


def table_of(given: Any, what: str) -> DrawTable:
    """The table of the argument called `what`. Unnamed columns are numbered from 1, or as x1, x2... if inputs."""
    if hasattr(given, "to_frame"):
        given = given.to_frame(what if given.name is None else given.name)
    if hasattr(given, "items"):
        pairs = [
            (" ".join(map(str, name)) if isinstance(name, tuple) else str(name), own) for name, own in given.items()
        ]
    else:
        array = np.atleast_1d(_as_array(given, what))
        array = array[:, None] if array.ndim == 1 else array
        prefix = "x" if what == "inputs" else ""
        pairs = [(f"{prefix}{k + 1}", array[..., k]) for k in range(array.shape[-1])]
    arrays = [_as_array(own, what) for _, own in pairs]
    shapes = {each.shape for each in arrays}
    if len(shapes) != 1 or len(shape := shapes.pop()) not in (1, 2) or 0 in shape or shape[0] > shape[-1]:
        cause = f"{what}: these are not columns of draws, all of one length."
        raise InputError(cause, fix="Give a DataFrame, a dict of columns, or an array of ([chain,] draw, column).")
    worded = (own.ravel().tolist() for own in arrays if own.dtype.kind in "OUT")
    mark = DecimalMark("\n".join(cell.strip() for cell in cells if isinstance(cell, str)) for cells in worded)
    read = [
        (name, _column(own.ravel(), f"{what}, column {name}", mark))
        for (name, _), own in zip(pairs, arrays, strict=True)
    ]
    if indices := [own.index for _, own in pairs if hasattr(own, "iloc")]:
        if not all(index.equals(indices[0]) for index in indices):
            raise InputError(f"{what}: its columns have different indices.", fix="Join them in one DataFrame first.")
        read[:0] = _index_columns(indices[0])
    table = assembled(what, what, read, lambda draw: f"{what}, draw {draw + 1:,}")
    return replace(table, chains=shape[0]) if len(shape) == 2 else table


def _index_columns(index: Any) -> list[RawColumn]:
    """A level that has a name, such as sim or strategy, is a column like any other."""
    levels = [index.get_level_values(number) for number in range(index.nlevels)] if all(index.names) else [index]
    return [
        (str(level.name or ""), np.asarray(level, float) if level.dtype.kind in "iu" else list(map(str, level)))
        for level in levels
    ]


def _as_array(given: Any, what: str) -> np.ndarray:
    try:
        return np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
    except ValueError:
        raise InputError(f"{what}: the rows are not all of one length.", fix="Give every draw every column.") from None


def _column(cells: np.ndarray, where: str, mark: DecimalMark) -> Array | list[str]:
    if cells.dtype.kind in "biuf":
        values = cells.astype(float)
    else:
        values = np.array([_number(cell, where, mark) for cell in cells.tolist()])
        if np.isnan(values).all() and all(isinstance(cell, str) for cell in cells.tolist()):
            return cells.tolist()
    if len(faulty := np.flatnonzero(~(np.abs(values) < 1e100))):
        value = cells[faulty[:1]].tolist()[0]
        cause = f"{where}: draw {faulty[0] + 1:,} is {value!r}, which is missing or not a number."
        raise InputError(cause, fix="Every draw needs a finite number in every column.")
    return values


def _number(cell: Any, where: str, mark: DecimalMark) -> float:
    if isinstance(cell, str):
        text = cell.strip()
        found = spellings(text) if any(map(str.isdigit, text)) else {}
        if (value := mark.value(text, found)) is None and found:
            either, fix = two_readings(text, found)
            raise InputError(f"{where}: the text {text} {either}", fix=fix)
        return np.nan if value is None else value
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan
