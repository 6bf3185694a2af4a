"""A model's data from rows of cells: a header names each column."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from operator import itemgetter
from typing import cast

from consilience.errors import Faults, InputError, counted, listing
from consilience.inputs.data.cells.sheet import IN_HIDDEN_COLUMN
from consilience.inputs.data.grid import (
    FORM,
    HEADER_WITHIN,
    Cell,
    Grid,
    Numbers,
    find_header,
    header_text,
    is_note,
    is_number,
    is_prose,
    is_used,
)
from consilience.inputs.data.parts import COLUMN, Part, Piece, Unread, column_named
from consilience.inputs.data.row_choice import RowChoice
from consilience.inputs.data.split_numbers import split_numbers
from consilience.inputs.data.usage import Usage
from consilience.messages import Message, note


def read_grid(grid: Grid, usage: Usage) -> Part:
    """If no header names anything in the model, the part is empty."""
    # The model chooses its columns by name, so hiding one says nothing.
    looks = {place: look for place, look in grid.looks.items() if look != IN_HIDDEN_COLUMN}
    grid = replace(grid, looks=looks, hidden=False)
    header, faults = find_header(grid.rows, usage)[0], Faults()
    part = Part([])
    for row in range(header if header >= 0 else min(len(grid.rows), 100 * HEADER_WITHIN)):
        with faults.caught():
            part.pieces += _labelled_row(grid, row, usage)
    if header >= 0:
        with faults.caught():
            table = _Table(grid, header, usage, faults)
            part.pieces += table.pieces()
            part.cautions, part.unread = table.notes, table.unread
    faults.raise_any()
    return part


def _labelled_row(grid: Grid, row: int, usage: Usage) -> list[Piece]:
    """A constant may stand above the table, or on a sheet of its own, as a name with its value to the right."""
    cells = grid.rows[row]
    filled = [column for column, cell in enumerate(cells) if cell != ""]
    if not (len(filled) > 1 and is_used(cells[filled[0]], usage) and is_number(cells[filled[1]])):
        return []
    label, column = header_text(cells[filled[0]]), filled[1]
    if column_named(label)[0] in usage.stochastic or sum(map(is_number, cells)) > 1:
        raise grid.error((row, filled[0]), f"the values of {label} run along a row.", FORM)
    values = Numbers(grid, usage, [[cells[column]]]).column(label, [cells[column]], [row], column)
    return [grid.piece(label, values, (row, filled[0]))]


def _length(cells: Sequence[Cell]) -> int:
    return next((len(cells) - empty for empty, cell in enumerate(reversed(cells)) if cell != ""), 0)


class _Table:
    """`lines` are the grid's rows that hold values, and `lengths` how far down each column is filled."""

    def __init__(self, grid: Grid, header: int, usage: Usage, faults: Faults) -> None:
        self.grid, self.header, self.usage, self.faults = grid, header, usage, faults
        self.headers = [header_text(cell) for cell in grid.rows[header]]
        self.notes: list[Message] = []
        self.unread: list[Unread] = []
        self.lines = self.rows_with_values()
        rows = [grid.rows[line] for line in self.lines]
        numbered = (len(row) == len(self.headers) + 1 and row[0] == str(number) for number, row in enumerate(rows, 1))
        # R's write.table numbers the rows, and gives that column no header.
        self.shift = int(grid.separator in (" ", "\t") and all(numbered))
        self.headers[:0] = [""] * self.shift
        width = max(len(self.headers), max(map(len, rows)))
        whole = [row if len(row) == width else (*row, *[""] * (width - len(row))) for row in rows]
        self.columns: list[list[Cell]] = [list(map(itemgetter(column), whole)) for column in range(width)]
        self.lengths = list(map(_length, self.columns))
        self.used = {column for column, text in enumerate(self.headers) if is_used(text, usage)}
        for error in self.split_numbers(rows):
            faults.add(error)
        faults.raise_any()
        self.check_gaps()
        self.check_long_rows()
        self.check_short_rows(rows)
        self.choice = RowChoice(grid, self.lines, self.headers, self.columns, self.used, usage)
        for error in self.choice.marked_rows():
            faults.add(error)
        faults.raise_any()

    def rows_with_values(self) -> list[int]:
        rows, single = self.grid.rows, sum(map(bool, self.headers)) == 1
        # Alone in a line of text, an empty cell is written as "", and is a missing value.
        kept = int(single and bool(self.grid.separator))
        lines = [
            line
            for line, row in enumerate(rows[self.header + 1 :], self.header + 1)
            if row.count("") < len(row) or 0 < len(row) == kept
        ]
        lines = [line for line in lines if not (str(rows[line][0])[:1] == "#" and is_note(rows[line]))]
        while lines and (is_note(last := rows[lines[-1]]) or (is_prose(last) and lines[-2:-1] != [lines[-1] - 1])):
            lines.pop()
        if not lines:
            raise self.grid.error((self.header, 0), "there are no values below these headers.", FORM)
        return lines

    def split_numbers(self, rows: list[Sequence[Cell]]) -> Iterator[InputError]:
        if self.grid.separator != ",":
            return
        places = {column_named(self.headers[column]): column for column in self.used}
        totals = [
            (column, places[total, indices])
            for (name, indices), column in places.items()
            if ((total := self.usage.totals.get(name, "")), indices) in places
        ]
        for row, column in split_numbers(self.headers, cast(list[Sequence[str]], rows), self.used, totals):
            line, (first, second) = self.lines[row], rows[row][column : column + 2]
            if not any(self.grid.locate(line, each).text.startswith('"') for each in (column, column + 1)):
                name = self.headers[column]
                cause = f"{first},{second} could be one number, or {first} under {name} and then {second}."
                fix = f'For one number, write {first}{second}. For two, put the first in quotes: "{first}",{second}.'
                yield self.grid.error((line, column), cause, fix)

    def check_gaps(self) -> None:
        """An empty row may be missing values, unless every row has a label or a constant, which it would then have."""
        single = sum(map(bool, self.headers)) == 1
        names = (column_named(text)[0] for text in self.headers)
        if not single and any(
            name not in self.usage.stochastic and "" not in cells
            for name, cells in zip(names, self.columns, strict=False)
        ):
            return
        for above, below in pairwise([self.header, *self.lines]):
            for line in range(above + 1, below):
                # In text, several missing values would have separators between them.
                if not any(row := self.grid.rows[line]) and (single or len(row) > 1):
                    cause = "this row is empty, which could be a missing value or only a gap."
                    raise self.grid.error((line, 0), cause, "Write NA in it, or delete it.")

    def check_long_rows(self) -> None:
        """In text, a separator too many pushes values out beyond the last header."""
        named = [column for column, text in enumerate(self.headers) if text]
        for column in sorted(set(range(named[0], len(self.columns))) - set(named)):
            filled = ((line, cell) for line, cell in zip(self.lines, self.columns[column], strict=True) if cell != "")
            if self.grid.separator and column > named[-1]:
                for line, _ in filled:
                    fix = (
                        "Look for a separator inside a number or a name, and put that cell in quotes. Or add a header."
                    )
                    self.faults.add(self.grid.error((line, column), "this value has no header above it.", fix))
            elif line := next((line for line, cell in filled if is_number(cell)), 0):
                words, fix = (
                    "these numbers have no header",
                    "Give their column a header: the model's name, or any other.",
                )
                self.unread.append(Unread(self.grid.locate(line, column), words, fix, self.usage.responses))

    def check_short_rows(self, rows: list[Sequence[Cell]]) -> None:
        """A row may stop early only before a vector that ended well above the foot, as N does."""
        needed = [0] * (len(self.headers) + 1)
        for column, text in reversed(list(enumerate(self.headers))):
            ended = self.lengths[column] < max(len(rows) - 1, 2) and not column_named(text)[1]
            needed[column] = max(needed[column + 1], self.lengths[column] if ended or not text else len(rows))
        for row, cells in enumerate(rows):
            if len(cells) < len(self.headers) and row < needed[len(cells)]:
                cause = f"this row has {counted(len(cells), 'cell')}, but there are {len(self.headers):,} headers."
                self.faults.add(self.grid.error((self.lines[row], 0), cause, "Write NA for each missing value."))

    def pieces(self) -> list[Piece]:
        names = [column_named(text)[0] for text in self.headers]
        longest: dict[str, int] = {}
        for name, length in zip(names, self.lengths, strict=False):
            longest[name] = max(longest.get(name, 0), length)
        # Empty cells at the foot are missing values of a response, but the end of anything else.
        kept = [
            self.choice.kept(column, len(self.lines) if name in self.usage.open_ended else longest[name])
            for column, name in enumerate(names)
        ]
        # The choice has asked about each hidden or struck row.
        used, unused = ([kept[column][0] for column in each] for each in (self.used, self.choice.unread))
        numbers = Numbers(replace(self.grid, looks={}), self.usage, used, unused)
        pieces, read = [], {}
        for column, (text, (cells, lines)) in enumerate(zip(self.headers, kept, strict=True)):
            place = (self.header, column - self.shift)
            if column in self.used and not COLUMN.fullmatch(text):
                fix = "Write a name, such as y, or a matrix's column, such as y[,1]."
                self.faults.add(self.grid.error(place, f"'{text}' cannot head a column.", fix))
            elif column in self.used or (text and cells and is_number(cells[0]) and column != self.choice.column):
                try:
                    read[column] = numbers.column(text, cells, lines, column)
                    moved = self.choice.moved(len(cells)) if len(lines) < len(self.lines) else ()
                    pieces.append(replace(self.grid.piece(text, read[column], place), left_out=moved))
                except InputError as error:
                    if column in self.used:
                        self.faults.add(error)
        for doubt in self.choice.overlapping_rows(read):
            self.faults.add(doubt)
        if left_out := [self.lines[row] for row in self.choice.left_out]:
            rows = listing([f"{line + 1:,}" for line in left_out])
            text = f"use is no in {counted(len(left_out), 'row')} ({rows}), so the rows below move up in the data."
            self.notes.append(note("data-rows-left-out", text, self.grid.locate(left_out[0], self.choice.column or 0)))
        return pieces
