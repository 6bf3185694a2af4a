"""Import the draws of a probabilistic sensitivity analysis that was run elsewhere, and match their tables' rows."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from consilience.errors import InputError, Source, counted
from consilience.inputs.draws import coda
from consilience.inputs.draws.long_form import widened
from consilience.inputs.draws.request import VoiRequest
from consilience.inputs.draws.roles.assignment import assign_roles
from consilience.inputs.draws.roles.outcomes import ColumnRoles
from consilience.inputs.draws.roles.tables import pooled
from consilience.inputs.draws.sheets import read_tables
from consilience.inputs.draws.table import Columns, DrawTable
from consilience.inputs.files import expanded, read_data_file
from consilience.language.maths.arrays import Array

SAME_ROWS = "Row by row, they must come from the same simulations."


@dataclass(frozen=True)
class ImportedDraws:
    """Draws with their `roles`, and `everything` that was read by name. The `chains` lie one after another."""

    request: VoiRequest
    roles: ColumnRoles
    everything: Columns
    chains: int
    origins: list[str]
    files: list[Source]


class DrawFiles:
    """A reader of files of draws, which reads each only once and lists those that it has `read`."""

    def __init__(self) -> None:
        self.read: list[Source] = []
        self._tables: dict[str, list[DrawTable]] = {}

    def tables(self, names: Sequence[str | os.PathLike[str]]) -> list[DrawTable]:
        """The tables in the files. A CODA index takes the chains that follow it, or else those in its folder."""
        sources = [read_data_file(expanded(name)) for name in names]
        indices = [source for source in sources if coda.is_index(source)]
        sources = [each for each in sources if not any(coda.is_auxiliary(own, each.name) for own in indices)]
        indices = [source for source in indices if source in sources]
        chains: dict[Source, list[Source]] = {index: [] for index in indices}
        found, index = [], next(iter(indices), None)
        for source in sources:
            index = source if source in chains else index
            if source not in chains and coda.is_chain(source):
                if not index:
                    fix = "Name its index file too. If it is a table, give it a header."
                    raise InputError(f"{source.name}: this looks like a CODA chain.", fix=fix)
                chains[index].append(source)
        for source in (each for each in sources if not any(each in own for own in chains.values())):
            if (key := os.path.realpath(source.name)) not in self._tables:
                own = (chains[source] or coda.chains_beside(source)) if source in chains else []
                self._tables[key] = [coda.read_coda(source, own)] if own else read_tables(source)
                self.read += [source, *own]
            found += self._tables[key]
        return found

    def table_or_names(self, entries: Sequence[str | os.PathLike[str]]) -> DrawTable | list[str]:
        """The table, if an option's one entry is a file. Otherwise its entries, as names of columns."""
        if len(entries) != 1 or not os.path.isfile(expanded(entries[0])):
            return list(map(str, entries))
        if len(tables := self.tables(entries)) > 1:
            raise InputError(f"{entries[0]}: it has several sheets of draws.", fix="Name it first, with no option.")
        return tables[0]


def import_draws(tables: list[DrawTable], request: VoiRequest, files: list[Source]) -> ImportedDraws:
    """Give each table a row for each draw, match their rows, and find the roles of their columns."""
    if not (given := list(dict.fromkeys([*tables, *request.tables]))):
        raise InputError("there are no draws.", fix="Name a file of outcomes, and one of inputs.")
    tables = aligned(widened(given, request))
    request = request.with_tables(given, tables)
    roles = assign_roles(tables, request)
    roles.cautions[:0] = [caution for table in tables for caution in table.cautions]
    everything = roles.inputs | pooled([table.flattened() for table in tables]) | roles.inputs
    chains, origins = max(table.chains for table in tables), [table.origin for table in tables]
    return ImportedDraws(request, roles, everything, chains, origins, files)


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
