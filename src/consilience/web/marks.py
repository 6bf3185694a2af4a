"""What a workbook knew of a sheet besides its values, and how that follows the sheet's edits."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from typing import Any, NotRequired, TypeAlias, TypedDict

from consilience.inputs.spreadsheets.sheet import HEADER_WITHIN, CellRows, CellValue, value_at
from consilience.inputs.tables.designs import table_headed, table_of_sheet
from consilience.inputs.tables.schema import TableSchema

ROWS, COLUMNS, BLOCK = 0, 1, 2
# [axis, place, count]: so many are inserted before a place, or deleted from it on if the count is negative.
# [BLOCK, top, left, bottom, right, down, across]: those cells are cut, and pasted so much further on.
Move: TypeAlias = Sequence[int]
# The first and last row, and the first and last column.
Spans: TypeAlias = tuple[tuple[int, int], tuple[int, int]]


class SheetMarks(TypedDict):
    """What a sheet has besides values. `moves` are the insertions, deletions and cuts since it was opened.

    `looks` are [row, column, words], as in a `Book`. `formulas` are [row, column, number], where the number is a
    place in `CalculatedWorkbook.formulas`.
    """

    moves: list[Move]
    looks: list[list[Any]]
    formulas: list[list[int]]
    hidden: bool


class DraftSheet(TypedDict):
    name: str
    rows: CellRows
    marks: NotRequired[SheetMarks]


class CalculatedWorkbook(TypedDict):
    """A workbook as it was opened, when its values agreed with its `formulas`. Those are [sheet, row, column, text]."""

    sheets: dict[str, CellRows]
    formulas: list[list[Any]]


def no_marks() -> SheetMarks:
    return {"moves": [], "looks": [], "formulas": [], "hidden": False}


def are_marks(given: Any) -> bool:
    def listed(entries: Any, last: type) -> bool:
        return isinstance(entries, list) and all(
            isinstance(each, list) and list(map(type, each)) == [int, int, last] and min(each[:2]) >= 0
            for each in entries
        )

    def is_move(move: Any) -> bool:
        is_block = isinstance(move, list) and list(map(type, move)) == [int] * 7 and move[0] == BLOCK
        return is_block or (listed([move], int) and move[0] in (ROWS, COLUMNS))

    return (
        isinstance(given, dict)
        and list(given) == list(no_marks())
        and all((isinstance(given["moves"], list), listed(given["looks"], str), listed(given["formulas"], int)))
        and all(map(is_move, given["moves"]))
        and isinstance(given["hidden"], bool)
    )


def moved_span(first: int, last: int, axis: int, moves: Iterable[Move]) -> tuple[int, int] | None:
    """Where the rows or columns from `first` to `last` now are, or None if they have all been deleted."""
    for _, place, count in (move for move in moves if move[0] == axis):
        first = first if first < place else max(first + count, place)
        last = last if last < place else max(last + count, place - 1)
        if last < first:
            return None
    return first, last


def moved_area(spans: Spans, moves: Iterable[Move]) -> tuple[Spans, list[Move]] | None:
    """Where an area now is, and the moves that took it there. As in Excel, it follows only a cut of all of it."""
    taken = []
    for move in moves:
        (top, bottom), (left, right) = spans
        if move[0] != BLOCK:
            rows, columns = moved_span(top, bottom, ROWS, [move]), moved_span(left, right, COLUMNS, [move])
            if not (rows and columns):
                return None
            spans = rows, columns
        elif move[1] <= top and move[2] <= left and bottom <= move[3] and right <= move[4]:
            down, across = move[5:]
            spans = (top + down, bottom + down), (left + across, right + across)
        else:
            continue
        taken.append(move)
    return spans, taken


def moved_cell(row: int, column: int, moves: Sequence[Move]) -> tuple[int, int] | None:
    now = moved_area(((row, row), (column, column)), moves)
    return (now[0][ROWS][0], now[0][COLUMNS][0]) if now else None


def without_overwritten(sheet: DraftSheet, calculated: CalculatedWorkbook | None) -> DraftSheet:
    """The sheet without the formulas of cells that now hold another value than those gave."""
    if "marks" not in sheet:
        return sheet

    def holds(row: int, column: int, number: int) -> bool:
        if not (calculated and 0 <= number < len(calculated["formulas"])):
            return False
        name, *place, _ = calculated["formulas"][number]
        return value_at(sheet["rows"], row, column) == value_at(calculated["sheets"][name], *place)

    marks = sheet["marks"]
    return {**sheet, "marks": {**marks, "formulas": [each for each in marks["formulas"] if holds(*each)]}}


def followed(old: DraftSheet, rows: CellRows) -> DraftSheet:
    """The sheet with these rows, for an edit that does not say how they moved. That is found by comparing them."""
    if "marks" not in old:
        return {"name": old["name"], "rows": rows}
    marks, headings = old["marks"], [_headings(old["name"], each) for each in (old["rows"], rows)]
    moves = list(_moves(COLUMNS, *([[each] for each in own] for own in headings))) if all(headings) else []
    width = max(map(len, old["rows"]), default=0)
    kept = {column: now[0] for column in range(width) if (now := moved_span(column, column, COLUMNS, moves))}
    before = [[value_at(old["rows"], row, column) for column in kept] for row in range(len(old["rows"]))]
    after = [[value_at(rows, row, column) for column in kept.values()] for row in range(len(rows))]
    moves += _moves(ROWS, before, after)

    def follow(entries: list[list[Any]]) -> list[list[Any]]:
        return [[*now, what] for row, column, what in entries if (now := moved_cell(row, column, moves))]

    looks, formulas = follow(marks["looks"]), follow(marks["formulas"])
    marks = {**marks, "moves": [*marks["moves"], *moves], "looks": looks, "formulas": formulas}
    return {"name": old["name"], "rows": rows, "marks": marks}


def table_held(name: str, rows: CellRows) -> TableSchema | None:
    """The table that a sheet holds. One that was pasted in with its own headings may not be that of its name."""
    table = table_of_sheet(name, rows)
    if table and table.header_row(rows) is None:
        return next(filter(None, map(table_headed, rows[:HEADER_WITHIN])), table)
    return table


def _headings(name: str, rows: CellRows) -> list[CellValue]:
    table = table_held(name, rows)
    header = table.header_row(rows) if table else None
    return [] if header is None else rows[header]


def _moves(axis: int, old: CellRows, new: CellRows) -> Iterator[Move]:
    """The moves from the old rows to the new, last first, so that each place is still an old one."""
    for start, end, first, last in _unequal_runs(list(map(tuple, old)), list(map(tuple, new))):
        # Among rows that were edited, the first cell is the best sign of which is which.
        names = ([row[:1] for row in map(tuple, rows)] for rows in (old[start:end], new[first:last]))
        for low, high, new_low, new_high in _unequal_runs(*names):
            place, count = start + low + min(high - low, new_high - new_low), (new_high - new_low) - (high - low)
            if count and place < len(old):
                yield [axis, place, count]


def _unequal_runs(old: Sequence[Hashable], new: Sequence[Hashable]) -> list[tuple[int, int, int, int]]:
    return [each[1:] for each in SequenceMatcher(None, old, new).get_opcodes()[::-1] if each[0] != "equal"]
