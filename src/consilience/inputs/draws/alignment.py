"""Match the rows of several tables, so that each is the same draw in all of them."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from consilience.errors import InputError, counted
from consilience.inputs.draws.table import Columns, DrawTable
from consilience.language.maths.arrays import Array

SAME_ROWS = "Row by row, they must come from the same simulations."


def aligned(tables: list[DrawTable]) -> list[DrawTable]:
    """The tables with their rows matched by their numbers, or by place where nothing speaks against that."""
    if tables[0].count < 2:
        raise InputError(f"{tables[0].origin}: there is only one draw.", fix="Give a row for each simulation.")
    if all(table.counter for table in tables):
        tables = [_in_order_of(tables[0], table) for table in tables]
    for first, second in combinations(tables, 2):
        _check_lengths(first, second)
        _check_numbers(first, second)
        _check_gaps(first, second)
    return tables


def _in_order_of(first: DrawTable, table: DrawTable) -> DrawTable:
    """The table sorted as the first is, if the two have the same numbers, each once."""
    wanted, own = first.numbers, table.numbers
    if wanted is None or own is None or len(own) != len(wanted) or np.array_equal(wanted, own):
        return table
    if not np.array_equal(np.unique(own), np.sort(wanted)):
        return table
    rows = own.argsort()[wanted.argsort().argsort()]

    def moved(columns: Columns) -> Columns:
        return {name: values[rows] for name, values in columns.items()}

    return replace(
        table,
        columns=moved(table.columns),
        by_strategy={name: moved(columns) for name, columns in table.by_strategy.items()},
        place_of_draw=lambda draw: table.place_of_draw(int(rows[draw])),
        numbers=wanted,
        chains=1,
        gaps=(),
    )


def _check_lengths(first: DrawTable, second: DrawTable) -> None:
    if first.count != second.count:
        place = max(first, second, key=lambda each: each.count).place_of_draw(min(first.count, second.count))
        cause = f"{first.origin} has {counted(first.count, 'row')} of draws, but {second.origin} has {second.count:,}."
        raise InputError(f"{place}: {cause}", fix=f"{SAME_ROWS} Export them together.")


def _disorder(numbers: Array) -> int | None:
    """The first row whose number falls, unless the numbers only start again in each chain."""
    falls = np.flatnonzero(np.diff(numbers) < 0) + 1
    return int(falls[0]) if len(falls) and len(np.unique(numbers)) > len(numbers) / 2 else None


def _check_numbers(first: DrawTable, second: DrawTable) -> None:
    if first.numbers is not None and second.numbers is not None:
        row = _first_difference(first.numbers, second.numbers, bool(first.counter and second.counter))
        if row is not None:
            cause = (
                f"{second.place_of_draw(row)}: from here on, the rows are numbered otherwise than in {first.origin}: "
                f"{second.numbers[row]:.0f} stands beside {first.numbers[row]:.0f}."
            )
            fix = (
                "If a number means the same draw in both, keep the same rows of both, and sort both by it. If the rows "
                "match as they stand, delete the numbers, or reset a DataFrame's index."
            )
            raise InputError(cause, fix=fix)
        return
    for table, other in ((first, second), (second, first)):
        if table.numbers is not None and (row := _disorder(table.numbers)) is not None:
            cause = f"{table.place_of_draw(row)}: the rows' numbers are out of order, and {other.origin} has none."
            fix = (
                "If only this table was sorted, sort it back by those numbers. If the rows match as they stand, delete "
                "the numbers, or reset a DataFrame's index."
            )
            raise InputError(cause, fix=fix)


def _first_difference(first: Array, second: Array, headed: bool) -> int | None:
    """The first row at which two numberings disagree. Either may start at 0 or 1, rise in tens, or restart by chain."""
    low, high = sorted((first.min(), second.min()))
    if _is_regular(first) and _is_regular(second):
        shifted = headed and low < high and low != 0 and np.ptp(first - second) == 0 and high <= low + np.ptp(first) / 2
        return 0 if shifted else None
    apart = first - first.min() != second - second.min()
    return int(apart.argmax()) if apart.any() else None


def _is_regular(numbers: Array) -> bool:
    """Whether they rise in equal steps, once or in each of several chains."""
    levels = np.unique(numbers)
    return len(set(np.diff(levels))) <= 1 and np.array_equal(numbers, np.resize(levels, len(numbers)))


def _check_gaps(first: DrawTable, second: DrawTable) -> None:
    numbered = first.numbers is not None and second.numbers is not None
    if first.gaps and second.gaps and first.gaps != second.gaps and not numbered:
        draw = min(set(first.gaps) ^ set(second.gaps))
        table, other = (first, second) if draw in first.gaps else (second, first)
        cause = f"{table.place_of_draw(draw)}: the row above is empty, but {other.origin} has its empty rows elsewhere."
        fix = "If they are missing draws, delete each such row from both. If they are only gaps, delete the empty rows."
        raise InputError(cause, fix=fix)
