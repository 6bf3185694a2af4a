"""A model's data from a workbook or a delimited file, in which a header names each column."""

import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import cast

import numpy as np

from consilience.errors import Faults, InputError, Source, Span, counted, listing
from consilience.inputs.data.categories import coded
from consilience.inputs.data.datasets import COLUMN, Dataset, UnnamedNumbers, VariablePiece, column_named
from consilience.inputs.data.row_choice import RowChoice
from consilience.inputs.data.start_values import role_of_name
from consilience.inputs.data.usage import Usage
from consilience.inputs.spreadsheets.grid import Grid, NumberReader, delimited_grid, first_rows, is_number
from consilience.inputs.spreadsheets.numerals import spellings
from consilience.inputs.spreadsheets.sheet import (
    HEADER_WITHIN,
    IN_HIDDEN_COLUMN,
    MERGED,
    UNCALCULATED,
    CellValue,
    Position,
    cell_text,
)
from consilience.inputs.spreadsheets.split_numbers import split_numbers
from consilience.inputs.spreadsheets.workbook import read_sheets
from consilience.language.data import Datum
from consilience.language.levels import normalised
from consilience.language.maths.arrays import Array
from consilience.messages import Message, note

JUDGED_COLUMNS = 1000
# An error, a formula, or a range of ages that has become a date.
ACCIDENT = re.compile(
    r"#[A-Z][A-Z/0_]+[!?]?$|#{3,}$|Err:\d|=|\d+([-/:.])\w+\1\d+(?: [\d:.]+)?$|"
    r"\d+-(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)$"
)
FORM = "Put the variables' names, as the model spells them, in one row, with the values below."


def read_delimited(source: Source, usage: Usage) -> Dataset:
    dataset = _read_grid(delimited_grid(source, lambda sample: _separator(sample, usage)), usage)
    if not dataset.pieces:
        known = _by_lower(usage)
        _refuse_other_case(delimited_grid(source, lambda sample: _separator(sample.lower(), known)), known)
        cause = "the file holds no data: there is no list(...), no dump, and no header with a name from the model."
        raise InputError(cause, Span(source, 0, 0), FORM)
    return dataset


def _by_lower(usage: Usage) -> dict[str, str]:
    return {name.lower(): name for name in sorted(usage.names or ())}


def _refuse_other_case(grid: Grid, known: dict[str, str]) -> None:
    """Refuse a grid that would have a header if letter case did not count. `known` is as `_by_lower` gives."""
    rows = [[_header_text(cell).lower() for cell in row] for row in grid.rows[:HEADER_WITHIN]]
    if (header := _find_header(rows, known)[0]) >= 0:
        places = [column for column, text in enumerate(rows[header]) if _is_used(text, known)]
        typed = list(dict.fromkeys(_name_in(grid.rows[header][column]) for column in places))
        meant = listing([known[name.lower()] for name in typed])
        cause = f"the header has {listing(typed)}, but the model has {meant}, and letter case counts."
        raise grid.error((header, places[0]), cause, "Spell each name as the model does.")


def _separator(sample: str, usage: Container[str]) -> str:
    """The one that makes the best header. A single column is read as by semicolons, to keep decimal commas whole."""

    def merit(separator: str) -> tuple[bool, int]:
        rows = first_rows(sample, separator, HEADER_WITHIN)
        header, names = _find_header(rows, usage)
        if not names:
            return False, sum(len(row) > 1 and row[0] in usage for row in rows)
        return len(rows[header]) > 1, names

    best = max(";,\t|", key=merit)
    return " " if not merit(best)[0] and merit(" ") > merit(best) else best


def read_workbook(source: Source, usage: Usage) -> list[Dataset]:
    """A dataset for each sheet that names any of the model's variables."""
    datasets, faults = [], Faults()
    for sheet in (sheets := read_sheets(source)):
        sheet.repeat_merged_text()
        with faults.caught():
            dataset = _read_grid(Grid.of_sheet(source.name, sheet), usage)
            dataset.heading = role_of_name(sheet.name)
            # The model cannot run without its constants, wherever they are. It can without observations.
            drawn = [piece for piece in dataset.pieces if piece.name in usage.stochastic]
            if sheet.hidden and drawn and dataset.heading != "inits":
                cause = f"this sheet is hidden, so its values of {drawn[0].name} could be meant to count, or not."
                raise drawn[0].error(cause, "Unhide the sheet to use them, or delete it.")
            if dataset.pieces:
                datasets.append(dataset)
    faults.raise_any()
    if not datasets:
        for sheet in sheets:
            _refuse_other_case(Grid.of_sheet(source.name, sheet), _by_lower(usage))
        raise InputError(f"{source.name}: no sheet has a header with a name from the model.", fix=FORM)
    return datasets


def _read_grid(grid: Grid, usage: Usage) -> Dataset:
    """The table and any labelled values above it. Empty if no header names anything in the model."""
    # The model chooses its columns by name, so hiding one says nothing.
    looks = {place: look for place, look in grid.looks.items() if look != IN_HIDDEN_COLUMN}
    grid = replace(grid, looks=looks, hidden=False)
    header, faults = _find_header(grid.rows, usage)[0], Faults()
    dataset = Dataset([])
    for row in range(header if header >= 0 else min(len(grid.rows), 100 * HEADER_WITHIN)):
        with faults.caught():
            dataset.pieces += _labelled_row(grid, row, usage)
    if header >= 0:
        with faults.caught():
            table = _Table(grid, header, usage, faults)
            dataset.pieces += table.pieces()
            dataset.cautions, dataset.unread = table.notes, table.unread
    faults.raise_any()
    return dataset


def _header_text(cell: CellValue) -> str:
    """NumPy starts its header with '# '."""
    return cell.removeprefix("#").strip() if isinstance(cell, str) else f"{cell:g}"


def _name_in(cell: CellValue) -> str:
    return _header_text(cell).partition("[")[0].strip()


def _is_used(cell: CellValue, usage: Container[str]) -> bool:
    return (name := _name_in(cell)) in usage and bool(COLUMN.fullmatch(name))


def _find_header(rows: Sequence[Sequence[CellValue]], usage: Container[str]) -> tuple[int, int]:
    """The row above the numbers with most of the model's names, and how many it has. Titles may stand above it."""
    best = (-1, 0)
    for number, row in enumerate(row[:JUDGED_COLUMNS] for row in rows[:HEADER_WITHIN]):
        names, numbers = sum(_is_used(cell, usage) for cell in row), sum(map(is_number, row))
        if names > numbers and names >= best[1]:
            best = (number, names)
        elif numbers and best[1]:
            break
    return best


def _piece(grid: Grid, header: str, values: Array, place: Position) -> VariablePiece:
    name, indices = column_named(header)
    return VariablePiece(name, Datum(values, grid.locate(*place)), indices)


def _large_headers(headers: list[str], usage: Usage) -> Iterator[set[str]]:
    """Those of counts, and those of exposures: in either, 1.234 may be over a thousand."""
    return ({text for text in headers if column_named(text)[0] in names} for names in (usage.counts, usage.exposures))


def _labelled_row(grid: Grid, row: int, usage: Usage) -> list[VariablePiece]:
    """The constant, if any, that a row gives as a name with its value to the right."""
    cells = grid.rows[row]
    filled = [column for column, cell in enumerate(cells) if cell != ""]
    if not (len(filled) > 1 and _is_used(cells[filled[0]], usage) and is_number(cells[filled[1]])):
        return []
    label, column = _header_text(cells[filled[0]]), filled[1]
    if column_named(label)[0] in usage.stochastic or sum(map(is_number, cells)) > 1:
        raise grid.error((row, filled[0]), f"the values of {label} run along a row.", FORM)
    numbers = NumberReader(grid, [[cells[column]]], (), *_large_headers([label], usage))
    values = numbers.column(label, [cells[column]], [row], column)
    return [_piece(grid, label, values, (row, filled[0]))]


def _is_level(cell: CellValue) -> bool:
    """Whether it is text that somebody typed, and not a number, a missing value or a spreadsheet's accident."""
    return isinstance(cell, str) and not (cell in (UNCALCULATED, MERGED) or spellings(cell) or ACCIDENT.match(cell))


def _length(cells: Sequence[CellValue]) -> int:
    return next((len(cells) - empty for empty, cell in enumerate(reversed(cells)) if cell != ""), 0)


class _Table:
    """The columns below a header. `lines` are the rows with values, and `lengths` how far each column is filled."""

    def __init__(self, grid: Grid, header: int, usage: Usage, faults: Faults) -> None:
        self.grid, self.header, self.usage, self.faults = grid, header, usage, faults
        self.headers = [_header_text(cell) for cell in grid.rows[header]]
        self.single = len(list(filter(None, self.headers))) == 1
        self.notes: list[Message] = []
        self.unread: list[UnnamedNumbers] = []
        # Alone in a line of text, an empty cell is written as "", and is a missing value.
        self.lines = grid.lines_from(header + 1, keep_blank=self.single and bool(grid.separator), keep_prose=True)
        if not self.lines:
            raise grid.error((header, 0), "there are no values below these headers.", FORM)
        rows = [grid.rows[line] for line in self.lines]
        numbered = (len(row) == len(self.headers) + 1 and row[0] == str(number) for number, row in enumerate(rows, 1))
        # R's write.table numbers the rows, and gives that column no header.
        self.shift = 1 if grid.separator in (" ", "\t") and all(numbered) else 0
        self.headers[:0] = [""] * self.shift
        self.columns = grid.columns(self.lines, max(len(self.headers), max(map(len, rows))))
        self.lengths = list(map(_length, self.columns))
        self.used = {column for column, text in enumerate(self.headers) if _is_used(text, usage)}
        for error in self.split_numbers(rows):
            faults.add(error)
        faults.raise_any()
        self.check_gaps()
        self.check_long_rows()
        self.check_short_rows(rows)
        categories = (column for column in self.used if column_named(self.headers[column])[0] in usage.categories)
        self.worded = {column for column in categories if any(map(_is_level, set(self.columns[column])))}
        self.choice = RowChoice(grid, self.lines, self.headers, self.columns, self.used, self.worded, usage)
        for error in self.choice.marked_rows():
            faults.add(error)
        faults.raise_any()

    def split_numbers(self, rows: list[Sequence[CellValue]]) -> Iterator[InputError]:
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
        names = (column_named(text)[0] for text in self.headers)
        filled = (name for name, cells in zip(names, self.columns, strict=False) if "" not in cells)
        if not (self.single or self.usage.stochastic.issuperset(filled)):
            return
        for above, below in pairwise([self.header, *self.lines]):
            for line in range(above + 1, below):
                # In text, several missing values would have separators between them.
                if not any(row := self.grid.rows[line]) and (self.single or len(row) > 1):
                    cause = "this row is empty, which could be a missing value or only a gap."
                    raise self.grid.error((line, 0), cause, "Write NA in it, or delete it.")

    def check_long_rows(self) -> None:
        """In text, a separator too many pushes values out beyond the last header."""
        named = [column for column, text in enumerate(self.headers) if text]
        for column in sorted(set(range(named[0], len(self.columns))) - set(named)):
            filled = ((line, cell) for line, cell in zip(self.lines, self.columns[column], strict=True) if cell != "")
            if self.grid.separator and column > named[-1]:
                fix = "Look for a separator inside a number or a name, and put that cell in quotes. Or add a header."
                for line, _ in filled:
                    self.faults.add(self.grid.error((line, column), "this value has no header above it.", fix))
            elif line := next((line for line, cell in filled if is_number(cell)), 0):
                words = "these numbers have no header"
                fix = "Give their column a header: the model's name, or any other."
                self.unread.append(UnnamedNumbers(self.grid.locate(line, column), words, fix, self.usage.responses))

    def check_short_rows(self, rows: list[Sequence[CellValue]]) -> None:
        """A row may stop early only before a vector that ended well above the foot, as N does."""
        needed = [0] * (len(self.headers) + 1)
        for column, text in reversed(list(enumerate(self.headers))):
            ended = self.lengths[column] < max(len(rows) - 1, 2) and not column_named(text)[1]
            needed[column] = max(needed[column + 1], self.lengths[column] if ended or not text else len(rows))
        for row, cells in enumerate(rows):
            if len(cells) < len(self.headers) and row < needed[len(cells)]:
                cause = f"this row has {counted(len(cells), 'cell')}, but there are {len(self.headers):,} headers."
                self.faults.add(self.grid.error((self.lines[row], 0), cause, "Write NA for each missing value."))

    def categories(
        self, header: str, cells: list[CellValue], lines: list[int], column: int, numbers: NumberReader
    ) -> Datum | None:
        """A column of text as levels. It is None if the rows that count have no text."""
        firsts = dict(zip(cells[::-1], lines[: len(cells)][::-1], strict=True))
        others = [cell for cell in firsts if not _is_level(cell)][::-1]
        if len(others) == len(firsts):
            return None
        values = numbers.column(header, others, [firsts[cell] for cell in others], column) if others else np.empty(0)
        missing = {cell for cell, value in zip(others, values, strict=True) if np.isnan(value)}
        places = {normalised(cell_text(cell)): self.grid.locate(line, column) for cell, line in firsts.items()}
        return replace(coded([None if cell in missing else cell_text(cell) for cell in cells], None), places=places)

    def pieces(self) -> list[VariablePiece]:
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
        numbers = NumberReader(replace(self.grid, looks={}), used, unused, *_large_headers(self.headers, self.usage))
        pieces, read = [], {}
        for column, (text, (cells, lines)) in enumerate(zip(self.headers, kept, strict=True)):
            place = (self.header, column - self.shift)
            if column in self.used and not COLUMN.fullmatch(text):
                fix = "Write a name, such as y, or a matrix's column, such as y[,1]."
                self.faults.add(self.grid.error(place, f"'{text}' cannot head a column.", fix))
            elif column in self.used or (text and cells and is_number(cells[0]) and column != self.choice.column):
                try:
                    datum = self.categories(text, cells, lines, column, numbers) if column in self.worded else None
                    datum = datum or Datum(numbers.column(text, cells, lines, column))
                    read[column], (name, indices) = datum.values, column_named(text)
                    moved = self.choice.moved(len(cells)) if len(lines) < len(self.lines) else ()
                    pieces.append(VariablePiece(name, replace(datum, span=self.grid.locate(*place)), indices, moved))
                except InputError as error:
                    if column in self.used:
                        self.faults.add(error)
        for overlap in self.choice.overlapping_rows(read):
            self.faults.add(overlap)
        if left_out := [self.lines[row] for row in self.choice.left_out]:
            rows = listing([f"{line + 1:,}" for line in left_out])
            text = f"use is no in {counted(len(left_out), 'row')} ({rows}), so the rows below move up in the data."
            self.notes.append(note("data-rows-left-out", text, self.grid.locate(left_out[0], self.choice.column or 0)))
        return pieces
