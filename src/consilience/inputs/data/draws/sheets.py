"""Draws from a sheet or CSV: a column for each variable, and a row for each draw."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from consilience.errors import Faults, InputError, Source, counted, listing
from consilience.inputs.data.delimited import delimited_grid
from consilience.inputs.data.draws.assembly import EDGE, FORM, MOST_CATEGORIES, NOT_A_DRAW, assembled, is_whole
from consilience.inputs.data.draws.layout import (
    BROKEN,
    captions_of,
    first_numbers,
    header_names,
    header_row,
    is_numeric,
    separator_of,
    unformatted,
)
from consilience.inputs.data.draws.table import Column, DrawTable, distinct
from consilience.inputs.data.grid import FAULTS_PER_COLUMN, HEADER_WITHIN, Cell, Grid, Numbers, is_note, is_prose
from consilience.inputs.data.numerals import spellings
from consilience.inputs.data.usage import Usage
from consilience.inputs.files import is_workbook
from consilience.language.maths.arrays import Array
from consilience.messages import Message, note

# An ICER for each draw is of no use, and often has words among its numbers.
RATIO = re.compile(r"(?i)(?<![a-z])ICERs?(?![a-z])|^dominan(t|ce)\??$")
STARTS = "-+−.,0123456789"
SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|means?|averages?|median|s\.?d\.?|st\w*\.? ?dev\w*|min\w*|max\w*):?")


def read_tables(source: Source) -> list[DrawTable]:
    """A workbook gives one for each sheet that has rows of numbers."""
    title = PurePath(source.name).stem
    if not is_workbook(source):
        if not (table := _read(delimited_grid(source, separator_of), source.name, title)):
            raise InputError(f"{source.name}: there are no rows of numbers here.", fix=FORM)
        return [table]
    from consilience.inputs.data.workbook import grids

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
    for name in short:
        text = f"Sheet '{name}' has too few rows to hold the same draws, so it was not read."
        tables[0].cautions.append(note("short-sheet-not-read", text, source.name))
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
    captions = {}
    if header is None:
        names = [f"column {k + 1}" for k in range(width)]
        cautions = [note("no-header", "There is no header, so the columns are named by their places.", origin)]
    else:
        names, above = header_names(grid.rows, header, width)
        cautions = []
        if above:
            text = "This row was passed over, and the names taken from above it."
            cautions.append(note("second-header-row", text, grid.locate(header, 0)))
        if _has_row_names(grid, header, lines):
            names = ["", *names[:-1]]
        captions = dict(zip(distinct(names), captions_of(grid.rows[: header + above], names), strict=True))
    columns = _Columns(grid, lines, names)
    read = columns.read()
    if header is None:
        _refuse_numbers_as_header(grid, first, read)
    table = assembled(origin, title, read, lambda draw: grid.locate(lines[draw], 0))
    columns.check_gaps(table)
    cautions += [*columns.cautions, *table.cautions]
    return replace(table, cautions=cautions, gaps=columns.gaps, captions=captions)


def _refuse_numbers_as_header(grid: Grid, first: int, read: list[Column]) -> None:
    """Doses or ages can name strategies. They are whole numbers above draws that are not."""
    numbers = [cells for _, cells in read if not isinstance(cells, list) and len(set(cells[1:])) > 1]
    fractional = [cells for cells in numbers if (cells[1:] % 1 != 0).mean() > 0.8]
    if fractional and is_whole(firsts := np.array([cells[0] for cells in numbers])):
        cause = f"{listing([f'{value:g}' for value in firsts])} could be the columns' names, or the first draw."
        raise grid.error((first, 0), cause, "If they are names, put a word in each. If not, add a row of names above.")


def _has_row_names(grid: Grid, header: int, lines: list[int]) -> bool:
    """R's write.table numbers the rows, and gives that column no header."""
    if not grid.separator or {len(grid.rows[line]) for line in lines} != {len(grid.rows[header]) + 1}:
        return False
    firsts = [str(grid.rows[line][0]) for line in lines]
    return all(map(str.isdigit, firsts)) and len(set(firsts)) == len(firsts)


class _Columns:
    def __init__(self, grid: Grid, lines: list[int], names: list[str]) -> None:
        self.grid, self.lines, self.names, self.cautions = grid, lines, names, list[Message]()
        rows = (
            row if len(row := grid.rows[line]) == len(names) else (*row, *[""] * (len(names) - len(row)))
            for line in lines
        )
        self.cells: list[list[Cell]] = [list(column) for column in zip(*rows, strict=True)]
        for number, column in enumerate(self.cells):
            if grid.separator == "" or any(mark in "".join(map(str, column)) for mark in "£$€¥("):
                self.cells[number] = [unformatted(cell) if _is_formatted(cell) else cell for cell in column]
        self.numbers = Numbers(grid, Usage(), self.cells)
        self.gaps = tuple(
            draw
            for draw, (line, after) in enumerate(pairwise(lines), 1)
            if after > line + 1 and not any(grid.rows[line + 1])
        )

    def read(self) -> list[Column]:
        faults, found = Faults(), list[Column]()
        # The first such cell is enough, as a hidden row has one in every column.
        for number in (number for number, name in enumerate(self.names) if not RATIO.search(name)):
            if (self.grid.looks or self.grid.hidden) and (number == 0 or not self._is_words(number)):
                self.grid.refuse_unseen(self.lines, number)
        for number, name in enumerate(self.names):
            with faults.caught():
                self._refuse_summaries(number)
                if RATIO.search(name):
                    place = self.grid.locate(self.lines[0], number)
                    self.cautions.append(note("icer-not-used", f"The column {name} was not used.", place))
                else:
                    found.append(
                        (name, list(map(str, self.cells[number])) if self._is_words(number) else self._values(number))
                    )
        faults.raise_any()
        return found

    def check_gaps(self, table: DrawTable) -> None:
        """Rows that are numbered are draws, wherever they stand."""
        count = len(self.lines)
        for draw in () if table.numbers is not None else self.gaps:
            place = (self.lines[draw - 1] + 1, 0)
            if len(self.names) == 1:
                cause = "this row is empty, which could be a missing draw or only a gap."
                raise self.grid.error(place, cause, "Fill it in, or delete it, and the same row of any other file.")
            apart = min(draw, count - draw)
            if apart == 1 and _is_like_a_draw(table, 0 if draw == 1 else count - 1):
                continue
            if len(self.gaps) <= 2 and apart <= min(EDGE, count / 10):
                cause = (
                    f"this gap sets {counted(apart, 'row')} apart, which could be draws, or a base case or summaries."
                )
                fix = "If they are draws, delete the empty row. If not, delete them from every file."
                raise self.grid.error(place, cause, fix)

    def _refuse_summaries(self, number: int) -> None:
        for row in {*range(min(10, len(self.lines))), *range(max(0, len(self.lines) - 10), len(self.lines))}:
            if SUMMARY.fullmatch(label := str(self.cells[number][row])) and self.cells[number].count(label) == 1:
                cause = f"this row is called '{label}', so it may sum up the others."
                raise self.grid.error((self.lines[row], number), cause, NOT_A_DRAW)

    def _is_words(self, number: int) -> bool:
        """A column of faulty numbers is not, nor is an empty one that has a name."""
        column = self.cells[number]
        if not any(cell != "" for cell in column):
            return not self.names[number] or bool(re.match("(?i)notes?|comments?", self.names[number]))
        few = len(set(column)) <= min(MOST_CATEGORIES, len(column) / 4)
        return not any(
            not isinstance(cell, str)
            or (cell and (spellings(cell) or BROKEN.match(cell) or (cell[0] in STARTS and not few)))
            for cell in column
        )

    def _values(self, number: int) -> Array:
        cells, name = self.cells[number], self.names[number]
        if not name and "" in cells:
            raise self._headless(number)
        shares = all(isinstance(cell, str) and cell.endswith("%") for cell in cells)
        cells = [str(cell).rstrip(" %") for cell in cells] if shares else cells
        values = self.numbers.column(name or "this column", cells, self.lines, number, offer_na=False)
        values = values / (100 if shares else 1)
        faults = Faults()
        for row in np.flatnonzero(~(np.abs(values) < 1e100))[:FAULTS_PER_COLUMN].tolist():
            cause = (
                f"{name} is {'missing' if np.isnan(values[row]) else 'infinite or far too large'} in draw {row + 1:,}."
            )
            fix = "Every draw needs a number in every column. Fill it in, or delete that row from every file."
            faults.add(self.grid.error((self.lines[row], number), cause, fix))
        faults.raise_any()
        if not name and (values % 1).any():
            raise self._headless(number)
        return values

    def _headless(self, number: int) -> InputError:
        line = next(line for line, cell in zip(self.lines, self.cells[number], strict=True) if cell != "")
        fix = "Look for a separator inside a number, such as a decimal comma, or name the column."
        return self.grid.error((line, number), "this value has no header above it.", fix)


def _is_like_a_draw(table: DrawTable, row: int) -> bool:
    """A base case is near the middle of every column, and a sum or an SD is far outside some."""
    varying = (values for values in table.columns.values() if np.ptp(values))
    furthest = max((abs(values[row] - values.mean()) / values.std() for values in varying), default=0.0)
    return bool(0.5 < furthest < 4)


def _is_formatted(cell: Cell) -> bool:
    return isinstance(cell, str) and is_numeric(cell)
