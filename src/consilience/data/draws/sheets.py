"""Draws from a sheet or CSV: a column for each variable, and a row for each draw."""

import re
from collections import Counter
from functools import partial
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from consilience.data.delimited import delimited_grid
from consilience.data.draws.layout import (
    BROKEN,
    first_numbers,
    header_names,
    header_row,
    is_numeric,
    separator_of,
    unformatted,
)
from consilience.data.draws.table import CHAIN, COUNTER, DrawTable, distinct, is_counter, number_of_chains
from consilience.data.grid import FAULTS_PER_COLUMN, HEADER_WITHIN, Cell, Grid, Numbers, is_note, is_prose
from consilience.data.numerals import spellings
from consilience.errors import Faults, InputError, Source, counted, listing
from consilience.maths.arrays import Array
from consilience.source import is_workbook

FORM = "Put the names in one row, with a row of numbers for each draw below."
MOST_CATEGORIES = 32
SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|means?|averages?|median|s\.?d\.?|st\w*\.? ?dev\w*|min\w*|max\w*):?")


def read_tables(source: Source) -> list[DrawTable]:
    """A workbook gives one for each sheet that has rows of numbers."""
    title = PurePath(source.name).stem
    if not is_workbook(source):
        if not (table := _read(delimited_grid(source, separator_of), source.name, title)):
            raise InputError(f"{source.name}: there are no rows of numbers here.", fix=FORM)
        return [table]
    from consilience.data.workbook import grids

    sheets, faults, found = grids(source), Faults(), []
    filled = {name: grid for name, grid in sheets.items() if first_numbers(grid.rows) is not None}
    longest = max((len(grid.rows) for grid in filled.values()), default=0)
    # A short sheet beside a long one has settings or a summary.
    short = [name for name, grid in filled.items() if len(grid.rows) < min(HEADER_WITHIN, longest / 2)]
    for name in (name for name in filled if name not in short):
        with faults.caught():
            own = name if len(filled) - len(short) > 1 else f"{title} {name}"
            found.append(_read(filled[name], f"{source.name}, sheet '{name}'", own))
    faults.raise_any()
    if not (tables := list(filter(None, found))):
        raise InputError(f"{source.name}: no sheet has rows of numbers.", fix=FORM)
    tables[0].cautions.extend(f"{source.name}: sheet '{name}' is short, so it was not read as draws." for name in short)
    return tables


def _read(grid: Grid, origin: str, title: str) -> DrawTable | None:
    if (first := first_numbers(grid.rows)) is None:
        return None
    header = header_row(grid.rows, first)
    start = first if header is None else header + 1
    lines = [line for line, row in enumerate(grid.rows[start:], start) if row.count("") < len(row)]
    lines = [line for line in lines if not (str(grid.rows[line][0])[:1] == "#" and is_note(grid.rows[line]))]
    while lines and (is_note(last := grid.rows[lines[-1]]) or is_prose(last)):
        lines.pop()
    if not lines:
        return None
    width = max(len(grid.rows[line]) for line in lines)
    names = [f"column {k + 1}" for k in range(width)] if header is None else header_names(grid.rows, header, width)
    # R's write.table numbers the rows, and gives that column no header.
    if (
        header is not None
        and grid.separator
        and {len(grid.rows[line]) for line in lines} == {len(grid.rows[header]) + 1}
    ):
        counting = all(grid.rows[line][0] == str(number) for number, line in enumerate(lines, 1))
        names = ["", *names[:-1]] if counting else names
    reader = _Columns(grid, lines, names)
    if header is None:
        reader.cautions.append(f"{origin}: there is no header, so the columns are named by their places.")
    return reader.table(origin, title)


class _Columns:
    def __init__(self, grid: Grid, lines: list[int], names: list[str]) -> None:
        self.grid, self.lines, self.names, self.cautions = grid, lines, names, list[str]()
        rows = (
            row if len(row := grid.rows[line]) == len(names) else (*row, *[""] * (len(names) - len(row)))
            for line in lines
        )
        self.cells: list[list[Cell]] = [list(column) for column in zip(*rows, strict=True)]
        for number, column in enumerate(self.cells):
            if grid.separator == "" or any(mark in "".join(map(str, column)) for mark in "£$€¥("):
                self.cells[number] = [unformatted(cell) if _is_formatted(cell) else cell for cell in column]
        self.numbers = Numbers(grid, self.cells)

    def table(self, origin: str, title: str) -> DrawTable:
        self._check_gaps()
        faults, names, columns, coded = Faults(), [], [], set()
        numbers, chains, unread = None, 1, []
        for number, name in enumerate(self.names):
            with faults.caught():
                self._refuse_summaries(number)
                if self._is_words(number):
                    words = sorted(set(map(str, self.cells[number])))
                    if not (name and 1 < len(words) <= min(MOST_CATEGORIES, len(self.lines) / 4) and "" not in words):
                        unread += [name] * bool(name and not COUNTER.fullmatch(name))
                        continue
                    values = np.searchsorted(words, list(map(str, self.cells[number]))).astype(float) + 1
                    coded.add(name)
                else:
                    values = self._values(number)
                if CHAIN.fullmatch(name):
                    chains = number_of_chains(values)
                elif is_counter(name, values) and len(self.names) > 1:
                    numbers = values
                    unread += [name] * (not COUNTER.fullmatch(name))
                elif not name:
                    raise self._headless(number)
                else:
                    names.append(name)
                    columns.append(values)
        faults.raise_any()
        if not columns:
            raise InputError(f"{origin}: no column has draws.", fix=FORM)
        if unread:
            self.cautions.append(f"{origin}: {listing(unread)} has only labels or row numbers, so it was not used.")
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            self.cautions.append(f"{origin}: {listing(twice)} heads several columns, so the later ones were numbered.")
        named = dict(zip(distinct(names), columns, strict=True))
        place = partial(_place, self.grid, self.lines)
        return DrawTable(origin, title, named, chains, self.cautions, numbers, frozenset(coded), False, place)

    def _check_gaps(self) -> None:
        gaps = [
            line + 1 for line, after in pairwise(self.lines) if after > line + 1 and not any(self.grid.rows[line + 1])
        ]
        if gaps and len(self.names) == 1:
            cause = "this row is empty, which could be a missing draw or only a gap."
            raise self.grid.error((gaps[0], 0), cause, "Fill it in, or delete it, and the same row of any other file.")
        if gaps and (last := sum(line > gaps[0] for line in self.lines)) <= min(5, len(self.lines) / 10):
            self.cautions.append(
                f"{self.grid.locate(gaps[0], 0)}: {counted(last, 'row')} below this gap counted as draws. Delete any "
                "means or totals."
            )

    def _refuse_summaries(self, number: int) -> None:
        for row in {*range(min(10, len(self.lines))), *range(max(0, len(self.lines) - 10), len(self.lines))}:
            if SUMMARY.fullmatch(label := str(self.cells[number][row])) and self.cells[number].count(label) == 1:
                cause = f"this row is called '{label}', so it may sum up the others."
                raise self.grid.error((self.lines[row], number), cause, "Delete it: every row must be a draw.")

    def _is_words(self, number: int) -> bool:
        """A column of faulty numbers is not, nor is an empty one that has a name."""
        column = self.cells[number]
        if not any(cell != "" for cell in column):
            return not self.names[number] or bool(re.match("(?i)notes?|comments?", self.names[number]))
        return not any(
            not isinstance(cell, str)
            or (cell and (re.match(r"[-+−.,\d]", cell) or BROKEN.match(cell) or spellings(cell)))
            for cell in column
        )

    def _values(self, number: int) -> Array:
        cells, name = self.cells[number], self.names[number]
        if not name and "" in cells:
            raise self._headless(number)
        shares = all(isinstance(cell, str) and cell.endswith("%") for cell in cells)
        cells = [str(cell).rstrip(" %") for cell in cells] if shares else cells
        try:
            values = self.numbers.column(name or "this column", cells, self.lines, number) / (100 if shares else 1)
        except InputError as error:
            for each in (error, *error.others):
                each.fix = each.fix.replace(", or NA for a missing one", "").replace(
                    ", or write NA for a missing value", ""
                )
            raise
        faults = Faults()
        for row in np.flatnonzero(~(np.abs(values) < 1e100))[:FAULTS_PER_COLUMN].tolist():
            cause = (
                f"{name} is {'missing' if np.isnan(values[row]) else 'infinite or far too large'} in draw {row + 1:,}."
            )
            fix = "Every draw needs a number in every column. Fill it in, or delete that row from every file."
            faults.add(self.grid.error((self.lines[row], number), cause, fix))
        faults.raise_any()
        return values

    def _headless(self, number: int) -> InputError:
        line = next(line for line, cell in zip(self.lines, self.cells[number], strict=True) if cell != "")
        fix = "Look for a separator inside a number, such as a decimal comma, or name the column."
        return self.grid.error((line, number), "this value has no header above it.", fix)


def _is_formatted(cell: Cell) -> bool:
    return isinstance(cell, str) and is_numeric(cell)


def _place(grid: Grid, lines: list[int], draw: int) -> object:
    return grid.locate(lines[draw], 0)
