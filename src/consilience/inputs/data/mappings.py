"""Data from Python's dicts, arrays and DataFrames, and from JSON."""

import json
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from consilience.errors import Faults, InputError, Source, Span
from consilience.inputs.data.categories import coded
from consilience.inputs.data.datasets import Dataset, VariablePiece, column_named
from consilience.inputs.data.usage import Usage
from consilience.language.data import MAX_DIMENSIONS, Datum
from consilience.language.maths.arrays import Array

JSON_FORM = 'Write JSON as {"N": 3, "y": [1.5, 2, null]}.'


def pieces_of(items: Iterable[tuple[Any, Any]], usage: Usage, source: Source | None = None) -> list[VariablePiece]:
    """A piece for each named value, with None and NaN as NA. Text is passed over unless the model uses it."""
    pieces, faults, position = [], Faults(), 0
    for key, value in items:
        (name, indices), span = column_named(str(key)), None
        if source:
            position = max(position, source.text.find(f'"{key}"', position))
            span = Span(source, position, position + len(str(key)) + 2)
        if (values := _array(value)) is not None:
            pieces.append(VariablePiece(name, Datum(values, span), indices))
        elif name in usage.categories and (datum := _categories(value, span)):
            pieces.append(VariablePiece(name, datum, indices))
        elif name in usage and not name.startswith(".RNG."):
            cause = f"the data's {key} is not a number or a rectangular array of numbers{_faulty_entry(value)}."
            fix = f"Code categories as 1, 2, ..., and pad short rows with {'null' if source else 'None'}."
            faults.add(InputError(cause, span, fix))
    faults.raise_any()
    return pieces


def _array(value: Any) -> Array | None:
    # Dates and complex numbers would convert without complaint.
    if getattr(getattr(value, "dtype", None), "kind", "") in ("M", "m", "c"):
        return None
    try:
        array = np.array(value.astype(float) if hasattr(value, "isna") else value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return _with_na(value)
    if isinstance(value, np.ma.MaskedArray):
        array[np.ma.getmaskarray(value)] = np.nan
    return array if array.ndim <= MAX_DIMENSIONS else None


def _with_na(value: Any) -> Array | None:
    """R's jsonlite writes a missing number as "NA"."""
    try:
        cells = np.array(value, dtype=object)
        values = [None if str(cell) in ("NA", "<NA>") else cell for cell in cells.ravel()]
        return np.array(values, float).reshape(cells.shape)
    except (TypeError, ValueError, OverflowError, RecursionError):
        return None


def _categories(value: Any, span: Span | None) -> Datum | None:
    """Text as levels, in the order of its categories if it is pandas's Categorical. None if it is not all text."""
    try:
        cells = np.array(value, dtype=object)
    except (ValueError, RecursionError):
        return None
    texts: list[str | None] = []
    for cell in cells.ravel().tolist():
        if cell is None or str(cell).strip() in ("", "NA", "<NA>") or (isinstance(cell, float) and math.isnan(cell)):
            texts.append(None)
        elif isinstance(cell, str | int | float) or hasattr(cell, "closed"):
            # The last is an interval, as pandas's cut() makes.
            texts.append(f"{cell:.15g}" if isinstance(cell, float) else str(cell))
        else:
            return None
    order = getattr(getattr(value, "dtype", None), "categories", ())
    found = coded(texts, span, map(str, order))
    return replace(found, values=found.values.reshape(cells.shape)) if found.levels else None


def _faulty_entry(value: Any) -> str:
    if isinstance(value, list) or hasattr(value, "isna"):
        shapes = (None if (array := _array(entry)) is None else array.shape for entry in value)
        first = next(shapes, None)
        odd = 1 if first is None else next((number for number, shape in enumerate(shapes, 2) if shape != first), 1)
        return f": see its entry {odd:,}"
    return ""


class _Object(list[tuple[str, Any]]):
    """A JSON object that keeps a key given twice."""


def read_json(source: Source, usage: Usage, chains: bool) -> list[Dataset]:
    """The dataset of an object or an array of rows. With `chains`, each object of an array is a dataset."""
    start = Span(source, 0, 1)
    try:
        document = json.loads(source.text, object_pairs_hook=_Object)
    except json.JSONDecodeError as error:
        cause = f"this is not valid JSON: {error.msg.lower().removesuffix(' at')}."
        raise InputError(cause, Span(source, error.pos, error.pos + 1), JSON_FORM) from None
    except (RecursionError, ValueError):
        raise InputError("this JSON is nested too deeply, or has too long a number.", start, JSON_FORM) from None
    objects = [document] if isinstance(document, _Object) else document
    if not objects or not all(isinstance(each, _Object) for each in objects):
        raise InputError("this JSON gives no names for its values.", start, JSON_FORM)
    if not (chains or isinstance(document, _Object)):
        objects = [_columns(objects, start)]
    return [Dataset(pieces_of(((key, _by_row(value)) for key, value in each), usage, source)) for each in objects]


def _columns(rows: list[_Object], where: Span) -> list[tuple[str, Any]]:
    """R leaves a missing value's key out of its row."""
    records = [dict(row) for row in rows]
    for number, (row, record) in enumerate(zip(rows, records, strict=True), 1):
        if len(row) != len(record):
            raise InputError(f"row {number:,} of this JSON has a key twice.", where, "Remove one of them.")
    keys = dict.fromkeys(key for record in records for key in record)
    if len(keys) * len(records) > 10 * sum(map(len, records)) + 100_000:
        raise InputError("the rows of this JSON share too few keys to be a table.", where, JSON_FORM)
    return [(key, [record.get(key) for record in records]) for key in keys]


def _by_row(value: Any) -> Any:
    """pandas writes a column as an object whose keys number the rows."""
    if not isinstance(value, _Object):
        return value
    numbered = value and [key for key, _ in value] == list(map(str, range(len(value))))
    return [entry for _, entry in value] if numbered else {}
