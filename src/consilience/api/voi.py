"""Decision analysis of draws made elsewhere: files, DataFrames, dicts or arrays."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from consilience.analysis.imported import run_imported
from consilience.analysis.options import Options
from consilience.api.model import Names, listed, warned
from consilience.api.results import Results
from consilience.data.draws.table import CHAIN, COUNTER, DrawTable, distinct, is_counter, number_of_chains
from consilience.errors import InputError
from consilience.maths.arrays import Array
from consilience.sampling.workers import Workers
from consilience.study.imported import Files, Request, simulations


def voi(
    outcomes: Any = None,
    inputs: Any = None,
    *,
    evppi: str | Sequence[str | Sequence[str]] = (),
    net_benefit: Names = (),
    cost: Any = None,
    effect: Any = None,
    wtp: float | None = None,
    quantities: Names = (),
    multiplier: float | None = None,
    population: float | None = None,
    horizon: float | None = None,
    discount_rate: float | None = None,
    currency: str = "",
    jobs: int | None = None,
) -> Results:
    """The decision, and the value of learning each input and each group in `evppi`.

    `outcomes` and `inputs` are files, DataFrames, dicts of columns, or arrays of (draw, column) or (chain, draw,
    column). So are `cost` and `effect`, unless they name columns. The rest are the command's options.
    """
    files, options = Files(), Options(jobs=jobs)

    def tables(given: Any, what: str) -> list[DrawTable]:
        return [] if given is None else files.tables(listed(given)) if _is_text(given) else [_table(given, what)]

    def part(given: Any, what: str) -> DrawTable | list[str]:
        return files.table_or_names(listed(given)) if given is None or _is_text(given) else _table(given, what)

    found = [*tables(outcomes, "outcomes"), *tables(inputs, "inputs")]
    asked = (listed(net_benefit), part(cost, "cost"), part(effect, "effect"), wtp, listed(evppi), listed(quantities))
    if outcomes is None and not any(asked[:3]) and not quantities:
        raise InputError("there are no outcomes.", fix="Give the net benefits, or cost, effect and wtp.")
    request = Request(*asked, multiplier, population, horizon, discount_rate, str(currency))
    record = run_imported(simulations(found, request, files.read), options.chosen_seed, Workers(options.jobs))
    return Results(warned(record, depth=3))


def _is_text(given: Any) -> bool:
    entries = given if isinstance(given, list | tuple) else [given]
    return bool(entries) and all(isinstance(entry, str | os.PathLike) for entry in entries)


def _table(given: Any, what: str) -> DrawTable:
    """Columns with no names are numbered from 1: as strategies, or as x1, x2 and so on."""
    index = getattr(given, "index", None) if hasattr(given, "iloc") else None
    if hasattr(given, "to_frame"):
        given = given.to_frame(what if given.name is None else given.name)
    if hasattr(given, "items"):
        pairs = [
            (" ".join(map(str, name)) if isinstance(name, tuple) else str(name), own) for name, own in given.items()
        ]
    else:
        array = _as_array(given, what)
        array = array[:, None] if array.ndim == 1 else array
        pairs = [
            (f"{'x' * (what == 'inputs')}{k + 1}", array[..., k]) for k in range(array.shape[-1] if array.ndim else 0)
        ]
    names = distinct([name for name, _ in pairs])
    columns = {
        name: _column(_as_array(own, what), f"{what}, column {name}", what == "inputs")
        for name, (_, own) in zip(names, pairs, strict=True)
    }
    shapes = {values.shape for values in columns.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) not in (1, 2) or 0 in shape:
        cause = f"{what}: these are not columns of draws, all of one length."
        raise InputError(cause, fix="Give a DataFrame, a dict of columns, or an array of (draw, column).")
    columns, chains = {name: values.ravel() for name, values in columns.items()}, shape[0] if len(shape) == 2 else 1
    numbers = np.asarray(index, float) if index is not None and index.dtype.kind in "iu" else None
    cautions = []
    for name in list(columns):
        if len(columns) > 1 and CHAIN.fullmatch(name):
            chains = number_of_chains(columns.pop(name))
        elif len(columns) > 1 and is_counter(name, columns[name]):
            numbers = columns.pop(name)
            cautions += [f"{what}: {name} has only row numbers, so it was not used."] * (not COUNTER.fullmatch(name))
    return DrawTable(what, what, columns, chains, cautions, numbers)


def _as_array(given: Any, what: str) -> np.ndarray:
    try:
        return np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
    except ValueError:
        raise InputError(f"{what}: the rows are not all of one length.", fix="Give every draw every column.") from None


def _column(cells: np.ndarray, where: str, may_be_words: bool) -> Array:
    flat = cells.ravel()
    if cells.dtype.kind in "biuf":
        values = cells.astype(float)
    else:
        values = np.array([_number(cell) for cell in flat.tolist()]).reshape(cells.shape)
        if may_be_words and np.isnan(values).all() and all(isinstance(cell, str) for cell in flat.tolist()):
            return np.unique(cells.astype(str), return_inverse=True)[1].reshape(cells.shape).astype(float) + 1
    if len(faulty := np.flatnonzero(~(np.abs(values) < 1e100))):
        cause = (
            f"{where}: draw {faulty[0] + 1:,} is {flat[faulty[:1]].tolist()[0]!r}, which is missing or is not a number."
        )
        raise InputError(cause, fix="Every draw needs a finite number in every column.")
    return values


def _number(cell: object) -> float:
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return np.nan
