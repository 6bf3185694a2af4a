"""Which rows of a model's data count. A column headed `use` says, and nothing else is obeyed."""

import re
from collections.abc import Iterator

import numpy as np

from consilience.data.cells.sheet import HIDDEN
from consilience.data.grid import Cell, Grid
from consilience.errors import InputError, listing
from consilience.maths.arrays import Array

YES, NO = {"yes", "y", "true", "1", "x", "✓"}, {"no", "n", "false", "0"}
NOTHING = {"", "-", "–", ".", "na"}
SUM = re.compile(
    r"(?i)(?:(?:grand |sub-? ?)?totals?|sum|overall|pooled|combined|all(?: (?:studies|trials|sites|combined))?)"
    r"(?: ?\(.*\))?:?|totals? (?:of|for) all\b.*"
)
# These may also name the statistic in each of several rows.
AVERAGE = re.compile(r"(?i)(?:mean|average):?")
EXCLUDED = re.compile(r"(?i)(?:excluded?|omit(?:ted)?|retracted|do not use)(?:\s*[-–:;,(].*|[.!]?)")
EXCLUDING = re.compile(r"(?i)(?:excl|excluded?|exclusion|omit(?:ted)?|drop|ignored?|leave.out)\??")
INCLUDING = re.compile(r"(?i)(?:incl|included?|keep|used?)\??")
# Three small round numbers, such as 10, 20 and 30, add up by chance.
FEWEST_TERMS, LARGE_SUM = 3, 100


def _word(cell: Cell) -> str:
    return cell.lower() if isinstance(cell, str) else f"{cell:g}"


class RowChoice:
    """Rows are counted within the table, whose `lines` are the grid's. `column` is the one headed `use`, if any.

    There is none unless the model leaves that name `free`.
    """

    def __init__(
        self, grid: Grid, lines: list[int], headers: list[str], columns: list[list[Cell]], used: set[int], free: bool
    ) -> None:
        self.grid, self.lines, self.headers, self.columns, self.used = grid, lines, headers, columns, used
        self.free = free
        self.column = next(
            (k for k, text in enumerate(headers) if free and text.lower() == "use" and k not in used), None
        )
        self.settled: set[int] = set()
        self.left_out: list[int] = []
        if self.column is not None:
            self._read_use(self.column)
        self.rows = sorted(set(range(len(lines))) - set(self.left_out)) if self.left_out else range(len(lines))
        if not self.rows:
            raise grid.error((lines[0], self.column or 0), "use is no in every row.", "Write yes in those that count.")

    def _read_use(self, column: int) -> None:
        """A column of 0 and 1, or of Y and N, may be a variable, such as the use of a drug."""
        for row, word in enumerate(map(_word, self.columns[column])):
            if word not in {"no", *YES, *NOTHING}:
                cause = (
                    f"use is '{word[:40]}' here. This column could choose the rows, or be data that the model ignores."
                )
                fix = "To choose rows, write yes or no in it. Otherwise give it another header."
                raise self.grid.error((self.lines[row], column), cause, fix)
            if word not in NOTHING:
                self.settled.add(row)
            if word == "no":
                self.left_out.append(row)

    def kept(self, column: int, length: int) -> tuple[list[Cell], list[int]]:
        """The cells that count among a column's first `length`, and their lines. A lone value is a constant."""
        cells = self.columns[column][:length]
        if not self.left_out or self.left_out[0] >= length or length == 1:
            return cells, self.lines
        if length <= self.rows[-1] and column in self.used:
            name = self.headers[column]
            cause = f"this row is left out, but {name} is shorter than the table, so its value here could go or stay."
            fix = (
                f"If {name} has a value for each row, write NA where it is missing. If not, give it a table of its own."
            )
            raise self.grid.error((self.lines[self.left_out[0]], column), cause, fix)
        rows = [row for row in self.rows if row < length]
        return [cells[row] for row in rows], [self.lines[row] for row in rows]

    def marked_rows(self) -> Iterator[InputError]:
        """An error for each row that is marked as if it should not count, and that `use` does not settle."""
        asked = set(self.settled)
        for row, column, words in (*self._looks(), *self._labels()):
            if row not in asked:
                asked.add(row)
                yield self._question(row, column, words)

    def _looks(self) -> Iterator[tuple[int, int, str]]:
        """A struck remark says nothing of its row, but a struck value or label does."""
        rows = {line: row for row, line in enumerate(self.lines)} if self.grid.looks else {}
        first = next((column for column, text in enumerate(self.headers) if text), 0)
        for (line, column), look in sorted(self.grid.looks.items()):
            if line in rows and (look == HIDDEN or column in self.used or column <= first):
                yield rows[line], column, f"this is {look}"

    def _labels(self) -> Iterator[tuple[int, int, str]]:
        for column, (header, cells) in enumerate(zip(self.headers, self.columns, strict=False)):
            if column in self.used or column == self.column:
                continue
            distinct = set(cells)
            if not (EXCLUDING.fullmatch(header) or INCLUDING.fullmatch(header)):
                distinct = {cell for cell in distinct if isinstance(cell, str) and cell[:1] not in "-.0123456789"}
            marks = {cell: words for cell in distinct if (words := _mark(header, cell, cells))}
            if column == 0 and not all(str(cell).startswith("#") for cell in cells):
                marks |= {cell: "this row starts with #" for cell in distinct if str(cell).startswith("#")}
            if marks:
                yield from ((row, column, marks[cell]) for row, cell in enumerate(cells) if cell in marks)

    def refuse_sum(self, columns: dict[int, Array]) -> None:
        """A row that is the sum of all the others, in each column that it fills and in two at least."""
        whole = {column: values for column, values in columns.items() if len(values) == len(self.rows)}
        if len(whole) < 2 or len(self.rows) < FEWEST_TERMS:
            return
        sums, possible = np.zeros(len(self.rows), int), np.ones(len(self.rows), bool)
        for values in whole.values():
            with np.errstate(all="ignore"):
                equal = np.isclose(2 * values, np.nansum(values), rtol=1e-9, atol=0)
            sums += equal & ((values > 0).sum() > 2)
            possible &= equal | np.isnan(values)
        for index in np.flatnonzero(possible & (sums > 1)).tolist():
            filled = {column: values[index] for column, values in whole.items() if not np.isnan(values[index])}
            if self.rows[index] not in self.settled and (
                len(self.rows) > FEWEST_TERMS or max(filled.values()) >= LARGE_SUM
            ):
                words = f"this row is the sum of the others in {listing([self.headers[column] for column in filled])}"
                raise self._question(self.rows[index], min(filled), words)

    def _question(self, row: int, column: int, words: str) -> InputError:
        if self.free:
            where = "Add a column headed use, and there" if self.column is None else "Under use,"
            fix = f"{where} write yes to count the row, or no to leave it out. Any N must count only the rows in use."
        else:
            fix = "To count the row, remove what marks it, or write the data as list(...). To leave it out, delete it."
        return self.grid.error((self.lines[row], column), f"{words}, so the row could be meant to count, or not.", fix)


def _mark(header: str, cell: Cell, cells: list[Cell]) -> str:
    """What a cell that the model does not read says against its row, if anything."""
    if (word := _word(cell)) in NOTHING:
        return ""
    if (word not in NO and EXCLUDING.fullmatch(header)) or (word in NO and INCLUDING.fullmatch(header)):
        return f"{header} is '{word[:40]}' here"
    if EXCLUDED.fullmatch(word):
        return f"this row is marked '{str(cell)[:40]}'"
    if (SUM.fullmatch(word) and cells.count(cell) < len(cells)) or (
        AVERAGE.fullmatch(word) and cells.count(cell) == 1 < len(cells)
    ):
        return f"this row is called '{str(cell)[:40]}', as a summary of others would be"
    return ""
