"""Which rows of a model's data count. A column headed `use` says, and nothing else is obeyed."""

import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from consilience.errors import InputError, listing
from consilience.inputs.data import row_marks, row_sums
from consilience.inputs.data.cells.sheet import HIDDEN
from consilience.inputs.data.grid import HEADER_WITHIN, Cell, Grid, is_number
from consilience.inputs.data.numerals import plain_numbers
from consilience.inputs.data.parts import column_named
from consilience.inputs.data.row_marks import NOTHING, TRUTHS, is_notes
from consilience.inputs.data.usage import Usage
from consilience.language.maths.arrays import Array

NAMING = re.compile(r"(?i)(?:study|trial|source|author)[\W_]?(?:id|name|no)?")
# A row of the table, the column to point at, and words on why the row may not count.
Doubt = tuple[int, int, str]


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


class RowChoice:
    """Rows are counted within the table, whose `lines` are the grid's. `column` is the one headed `use`, if any.

    There is none unless the model leaves that name `free`. `doubted` are the rows that `use` has had reason to settle.
    """

    def __init__(
        self, grid: Grid, lines: list[int], headers: list[str], columns: list[list[Cell]], used: set[int], usage: Usage
    ) -> None:
        self.grid, self.lines, self.headers, self.columns, self.used = grid, lines, headers, columns, used
        self.usage, self.free = usage, "use" not in usage
        self.column = next(
            (k for k, text in enumerate(headers) if self.free and text.lower() == "use" and k not in used), None
        )
        self.unread = [k for k in range(len(headers)) if k not in used and k != self.column]
        self.answers: dict[int, bool] = {}
        self.doubted: set[int] = set()
        self.left_out: list[int] = []
        if self.column is not None:
            self._read_use(self.column)
        self.rows = sorted(set(range(len(lines))) - set(self.left_out)) if self.left_out else range(len(lines))
        if not self.rows:
            raise grid.error((lines[0], self.column or 0), "use is no in every row.", "Write yes in those that count.")

    def _read_use(self, column: int) -> None:
        """A column of 0 and 1, or of Y and N, may be a variable, such as the use of a drug."""
        for row, word in enumerate(_text(cell).lower() for cell in self.columns[column]):
            if not (word == "no" or TRUTHS.get(word) or word in NOTHING):
                cause = (
                    f"use is '{word[:40]}' here. This column could choose the rows, or be data that the model ignores."
                )
                fix = "To choose rows, write yes or no in it. Otherwise give it another header."
                raise self.grid.error((self.lines[row], column), cause, fix)
            if word not in NOTHING:
                self.answers[row] = TRUTHS[word]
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

    def moved(self, length: int) -> tuple[int, ...]:
        """The rows left out above the last of a column's `length` cells that are kept."""
        return tuple(row for above, row in enumerate(self.left_out) if row - above < length)

    def marked_rows(self) -> Iterator[InputError]:
        """An error for each row that is marked as if it should not count, and that `use` does not settle."""
        for doubts in (self._looks(), self._words()):
            yield from self._questions(doubts)

    def overlapping_rows(self, read: dict[int, Array]) -> Iterator[InputError]:
        """The same for sums and repeats of other rows, by the values `read`. Then for rows that alone lack a yes."""
        whole = {k: values for k, values in read.items() if k in self.used and len(values) == len(self.rows)}
        for doubts in (self._sums(whole), self._repeats(whole)) if whole else ():
            yield from self._questions(doubts)
        unasked = {answer for row, answer in self.answers.items() if row not in self.doubted}
        if self.column is not None and row_marks.is_ticked(self.answers.values(), unasked):
            yield from self._questions((row, self.column, "others have yes under use") for row in self.rows)

    def _questions(self, doubts: Iterator[Doubt]) -> Iterator[InputError]:
        for row, column, words in doubts:
            if row not in self.answers and row not in self.doubted:
                yield self._question(row, column, words)
            self.doubted.add(row)

    @cached_property
    def _worded(self) -> list[int]:
        return [
            column
            for column in self.unread
            if not is_notes(self.headers[column])
            and any(_text(cell).lower() not in NOTHING and not is_number(cell) for cell in self._top(column))
        ]

    def _top(self, column: int) -> list[Cell]:
        return self.columns[column][:HEADER_WITHIN]

    @cached_property
    def _labels(self) -> list[int]:
        """The column that names the rows, if there is one."""
        return ([k for k in self.unread if NAMING.fullmatch(self.headers[k])] or self._worded)[:1]

    def _looks(self) -> Iterator[Doubt]:
        """A struck remark says nothing of its row, but a struck value or label does."""
        rows = {line: row for row, line in enumerate(self.lines)} if self.grid.looks or self.grid.formulas else {}
        for (line, column), look in sorted(self.grid.looks.items()):
            if line in rows and (
                look == HIDDEN or column in self.used or column in self._labels or column < min(self.used, default=0)
            ):
                yield rows[line], column, f"this is {look}"
        for (line, column), formula in self.grid.formulas.items():
            if line in rows and (sign := row_marks.summary_formula(formula, column)):
                yield rows[line], column, sign.words

    def _words(self) -> Iterator[Doubt]:
        for column in self.unread:
            header, cells = self.headers[column], self.columns[column]
            is_plain = self.grid.separator and plain_numbers("\n".join(map(_text, cells))) is not None
            if is_plain and not row_marks.is_about_use(header):
                continue
            texts = list(map(_text, cells))
            signs = row_marks.summaries(header, texts) | row_marks.exclusions(header, set(texts))
            marks = {text: sign.words for text, sign in signs.items()}
            if column == 0 and not all(text.startswith("#") for text in texts):
                marks |= {text: "this row starts with #" for text in texts if text.startswith("#")}
            yield from ((row, column, marks[text]) for row, text in enumerate(texts) if text in marks)

    def _sums(self, whole: dict[int, Array]) -> Iterator[Doubt]:
        places, values = list(whole), np.array(list(whole.values()))
        observed = [column_named(self.headers[column])[0] in self.usage.stochastic for column in places]
        for finder, others in ((row_sums.grand_totals, "the others"), (row_sums.subtotals, "its neighbours")):
            for index, own in finder(values, observed):
                names = listing([self.headers[places[each]] for each in own])
                yield self.rows[index], places[own[0]], f"this row is the sum of {others} in {names}"

    def _repeats(self, whole: dict[int, Array]) -> Iterator[Doubt]:
        """Rows of people repeat all the time. But there a label stands for many rows, with different values."""
        if not self._labels or all(np.isin(values, (0, 1)).all() for values in whole.values()):
            return
        keys = [*self._labels, *(k for k in self._worded if row_marks.is_about_categories(self.headers[k]))]
        keys += [k for k in whole if column_named(self.headers[k])[0] in self.usage.indices]
        firsts: dict[tuple[Cell, ...], int] = {}
        pairs = []
        for row in (row for row in self.rows if _text(self.columns[keys[0]][row]).lower() not in NOTHING):
            if (first := firsts.setdefault(tuple(self.columns[k][row] for k in keys), row)) != row:
                if any(self.columns[k][row] != self.columns[k][first] for k in whole):
                    return
                pairs.append((first, row))
        for first, row in pairs if len(pairs) <= len(firsts) else ():
            yield row, keys[0], f"this row repeats the label and the values of row {self.lines[first] + 1:,}"
            self.doubted.add(first)

    def _question(self, row: int, column: int, words: str) -> InputError:
        if self.free:
            where = "Add a column headed use, and there" if self.column is None else "Under use,"
            fix = f"{where} write yes to count the row, or no to leave it out. Any N must count only the rows in use."
        else:
            fix = "To count the row, remove what marks it, or write the data as list(...). To leave it out, delete it."
        if column in self.unread and row_marks.is_about_use(self.headers[column]):
            fix += f" If the column does not choose rows, head it “notes: {self.headers[column][:40]}”."
        return self.grid.error((self.lines[row], column), f"{words}, so the row could be meant to count, or not.", fix)
