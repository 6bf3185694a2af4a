"""Which rows of a model's data count. Only a column headed `use` leaves one out; any other mark is asked about."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from consilience.errors import InputError, listing
from consilience.inputs.data.datasets import VariablePiece, column_named
from consilience.inputs.data.usage import Usage, reachable
from consilience.inputs.spreadsheets import row_marks
from consilience.inputs.spreadsheets.grid import Cells, Grid, is_number
from consilience.inputs.spreadsheets.numerals import plain_numbers
from consilience.inputs.spreadsheets.row_marks import NOTHING, TRUTHS, is_notes
from consilience.inputs.spreadsheets.sheet import HEADER_WITHIN, HIDDEN, CellValue, cell_text
from consilience.language.maths.arrays import Array
from consilience.language.syntax import Expression, Loop, ModelSyntax, Number, Range, Reference, references

NAMING = re.compile(r"(?i)(?:study|trial|source|author)[\W_]?(?:id|name|no)?")
# A row of the table, the column to point at, and words on why the row may not count.
_Mark = tuple[int, int, str]
# Stands for every index that picks a row by its number.
BY_NUMBER: Hashable = "by number"


def _is_word(cell: CellValue) -> bool:
    return cell_text(cell).lower() not in NOTHING and not is_number(cell)


class RowChoice:
    """The `rows` of a table that count, and those `left_out`. Rows are counted within it, and `lines` are the grid's.

    `column` is the one headed `use`, if there is one and the model leaves that name `free`. The `marked` rows are those
    that something suggests should not count. The `levelled` columns are those in use that hold text.
    """

    def __init__(
        self,
        grid: Grid,
        lines: list[int],
        headers: list[str],
        columns: Cells,
        used: set[int],
        levelled: set[int],
        usage: Usage,
    ) -> None:
        self.grid, self.lines, self.headers, self.columns, self.used = grid, lines, headers, columns, used
        self.levelled, self.usage, self.free = levelled, usage, "use" not in usage
        named = [k for k, text in enumerate(headers) if text.lower() == "use" and k not in used]
        self.column = named[0] if named and self.free else None
        self.unread = [k for k in range(len(headers)) if k not in used and k != self.column]
        self.answers: dict[int, bool] = {}
        self.marked: set[int] = set()
        self.left_out: list[int] = []
        if self.column is not None:
            self._read_use(self.column)
        self.rows = sorted(set(range(len(lines))) - set(self.left_out)) if self.left_out else range(len(lines))
        if not self.rows:
            raise grid.error((lines[0], self.column or 0), "use is no in every row.", "Write yes in those that count.")

    def _read_use(self, column: int) -> None:
        """A column of 0 and 1, or of Y and N, may be a variable, such as the use of a drug."""
        for row, word in enumerate(cell_text(cell).lower() for cell in self.columns[column]):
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

    def kept(self, column: int, length: int) -> tuple[list[CellValue], list[int]]:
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
        return self._errors(chain(self._looks(), self._words()))

    def overlapping_rows(self, read: dict[int, Array]) -> Iterator[InputError]:
        """The same for sums and repeats of other rows, by the values `read`. Then for rows that alone lack a yes."""
        whole = {k: values for k, values in read.items() if k in self.used and len(values) == len(self.rows)}
        if whole:
            yield from self._errors(chain(self._sums(whole), self._repeats(whole)))
        unasked = {answer for row, answer in self.answers.items() if row not in self.marked}
        if self.column is not None and row_marks.is_ticked(self.answers.values(), unasked):
            yield from self._errors((row, self.column, "others have yes under use") for row in self.rows)

    def _errors(self, marks: Iterator[_Mark]) -> Iterator[InputError]:
        for row, column, words in marks:
            if row not in self.answers and row not in self.marked:
                yield self._error(row, column, words)
            self.marked.add(row)

    @cached_property
    def _worded(self) -> list[int]:
        return [
            column
            for column in self.unread
            if not is_notes(self.headers[column]) and any(map(_is_word, self.columns[column][:HEADER_WITHIN]))
        ]

    @cached_property
    def _labels(self) -> list[int]:
        """The column that names the rows, if there is one."""
        return ([k for k in self.unread if NAMING.fullmatch(self.headers[k])] or self._worded)[:1]

    def _looks(self) -> Iterator[_Mark]:
        """Rows that are hidden, struck or formulas' sums. A struck remark says nothing, but a value or a label does."""
        rows = {line: row for row, line in enumerate(self.lines)} if self.grid.looks or self.grid.formulas else {}
        for (line, column), look in sorted(self.grid.looks.items()):
            is_own = column in self.used or column in self._labels or column < min(self.used, default=0)
            if line in rows and (look == HIDDEN or is_own):
                yield rows[line], column, f"this is {look}"
        for (line, column), formula in self.grid.formulas.items():
            if line in rows and (mark := row_marks.summary_formula(formula, column)):
                yield rows[line], column, mark.words

    def _words(self) -> Iterator[_Mark]:
        for column in sorted(self.levelled):
            texts = list(map(cell_text, self.columns[column]))
            summaries = row_marks.summaries(self.headers[column], texts)
            yield from ((row, column, summaries[text].words) for row, text in enumerate(texts) if text in summaries)
        for column in self.unread:
            header, cells = self.headers[column], self.columns[column]
            is_plain = self.grid.separator and plain_numbers("\n".join(map(cell_text, cells))) is not None
            if is_plain and not row_marks.is_about_use(header):
                continue
            texts = list(map(cell_text, cells))
            found = row_marks.summaries(header, texts) | row_marks.exclusions(header, set(texts))
            marks = {text: mark.words for text, mark in found.items()}
            if column == 0 and not all(text.startswith("#") for text in texts):
                marks |= {text: "this row starts with #" for text in texts if text.startswith("#")}
            yield from ((row, column, marks[text]) for row, text in enumerate(texts) if text in marks)

    def _sums(self, whole: dict[int, Array]) -> Iterator[_Mark]:
        if not (places := [column for column in whole if column not in self.levelled]):
            return
        values = np.array([whole[column] for column in places])
        observed = [column_named(self.headers[column])[0] in self.usage.stochastic for column in places]
        for finder, others in ((row_marks.grand_totals, "the others"), (row_marks.subtotals, "its neighbours")):
            for index, own in finder(values, observed):
                names = listing([self.headers[places[each]] for each in own])
                yield self.rows[index], places[own[0]], f"this row is the sum of {others} in {names}"

    def _repeats(self, whole: dict[int, Array]) -> Iterator[_Mark]:
        """Rows that repeat a label and its values. In rows of people, a label stands for many different values."""
        if not self._labels or all(np.isin(values, (0, 1)).all() for values in whole.values()):
            return
        keys = [*self._labels, *(k for k in self._worded if row_marks.is_about_categories(self.headers[k]))]
        keys += [k for k in whole if column_named(self.headers[k])[0] in self.usage.indices]
        firsts: dict[tuple[CellValue, ...], int] = {}
        pairs = []
        for row in (row for row in self.rows if cell_text(self.columns[keys[0]][row]).lower() not in NOTHING):
            if (first := firsts.setdefault(tuple(self.columns[k][row] for k in keys), row)) != row:
                if any(self.columns[k][row] != self.columns[k][first] for k in whole):
                    return
                pairs.append((first, row))
        if len(pairs) > len(firsts):
            return
        for first, row in pairs:
            yield row, keys[0], f"this row repeats the label and the values of row {self.lines[first] + 1:,}"
            self.marked.add(first)

    def _error(self, row: int, column: int, words: str) -> InputError:
        if self.free:
            where = "Add a column headed use, and there" if self.column is None else "Under use,"
            fix = f"{where} write yes to count the row, or no to leave it out. Any N must count only the rows in use."
        else:
            fix = "To count the row, remove what marks it, or write the data as list(...). To leave it out, delete it."
        if column in self.unread and row_marks.is_about_use(self.headers[column]):
            fix += f" If the column does not choose rows, head it “notes: {self.headers[column][:40]}”."
        return self.grid.error((self.lines[row], column), f"{words}, so the row could be meant to count, or not.", fix)


def refuse_misaligned(model: ModelSyntax, pieces: Sequence[VariablePiece]) -> None:
    """Refuse rows left out if anything else depends on the places of the rows below them, which move up."""
    if not (shortened := [piece for piece in pieces if piece.left_out]):
        return
    vectors = [piece for piece in pieces if piece.left_out or piece.datum.values.size > 1]
    links, seen = _links(model, {piece.name for piece in vectors}), set[Hashable]()
    for piece in shortened:
        axis: Hashable = piece.name, _axes(piece)[0]
        if (axis, piece.left_out) in seen:
            continue
        reached = reachable(axis, links, {BY_NUMBER})
        seen |= {(each, piece.left_out) for each in reached}
        if BY_NUMBER in reached:
            fix = "Delete the row and renumber what refers to those below. Or keep it, with NA for its observation."
            raise _misaligned(piece, "the model picks them by number, which could be the old one or the new", fix)
        for other in vectors:
            if any((other.name, each) in reached and not _moves_alike(piece, other, each) for each in _axes(other)):
                fix = "Put both in one table. Or delete the row, and its value in the other."
                reason = f"those of {other.name}, at {other.datum.origin}, would not move with them"
                raise _misaligned(piece, reason, fix)


def _misaligned(piece: VariablePiece, reason: str, fix: str) -> InputError:
    cause = f"use is no for {piece.name}'s value {piece.left_out[0] + 1:,}, so those below move up. But {reason}."
    return piece.error(cause, fix)


def _axes(piece: VariablePiece) -> list[int]:
    """Those along which its values run."""
    return [axis for axis, index in enumerate(piece.indices or [None] * piece.datum.values.ndim) if index is None]


def _moves_alike(piece: VariablePiece, other: VariablePiece, axis: int) -> bool:
    length = other.datum.values.shape[0 if other.indices else axis] + len(other.left_out)
    return other.left_out == tuple(row for row in piece.left_out if row < length)


def _links(model: ModelSyntax, vectors: set[str]) -> dict[Hashable, set[Hashable]]:
    """A graph that joins each (name, axis) to the loops that run along it, and to the vectors that it is read with."""
    links: dict[Hashable, set[Hashable]] = defaultdict(set)

    def link(one: Hashable, other: Hashable) -> None:
        links[one].add(other)
        links[other].add(one)

    for number, statement in enumerate((*model.data_block, *model.statements)):
        loops, found = {loop.counter: loop for loop in statement.loops}, list(references(statement))
        indices = {id(index) for each in found for index in each.indices}
        for each in found:
            if each.name in loops and (id(each) not in indices or not _runs_over_rows(loops[each.name])):
                link(loops[each.name].span.start, BY_NUMBER)
            if not each.indices and each.name in vectors:
                link((each.name, 0), ("statement", number))
            for axis, index in enumerate(each.indices):
                if isinstance(index, Reference) and index.name in loops:
                    link((each.name, axis), loops[index.name].span.start)
                elif not isinstance(index, Range) or (index.ends and not _is_one(index.ends[0])):
                    link((each.name, axis), BY_NUMBER)
                elif not any(isinstance(earlier, Range) for earlier in each.indices[:axis]):
                    link((each.name, axis), ("statement", number))
    return links


def _runs_over_rows(loop: Loop) -> bool:
    """Whether a loop names no row by number, as one from 3 does. One from N1 + 1 follows the data's counts."""
    return loop.last is not None and (_is_one(loop.first) or not isinstance(loop.first, Number))


def _is_one(expression: Expression) -> bool:
    return isinstance(expression, Number) and expression.value == 1
