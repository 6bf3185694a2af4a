"""Find numbers such as 12,500 that, unquoted in a file of commas, became two cells and shifted their row."""

import math
import re
from bisect import bisect
from collections.abc import Collection, Iterator, Sequence
from functools import cache

from consilience.inputs.spreadsheets.row_marks import MAX_TEXT, NOTHING, is_notes

HEAD, TAIL = r"(?<![\w.])[1-9]\d{0,2}", r"\d{3}(?!\w)"
PAIR = re.compile(f"{HEAD},{TAIL}")
FIRST_HALF, SECOND_HALF = re.compile(f"(?<!,){HEAD}$"), re.compile(f"{TAIL}(?!,)")
NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))[%)\]]?")
YEAR = re.compile(r"(?:19|20)\d\d")
# In powers of ten: how near a number is to another of its kind, and how far from others it is taken to be if alone.
ALIKE, ALONE = 0.5, 1.0
MAX_COMPARED = 200
Row = Sequence[str]


def is_pair(left: str, right: str) -> bool:
    """Whether two neighbouring cells could be the halves of such a number."""
    return bool(SECOND_HALF.match(right) and FIRST_HALF.search(left[-MAX_TEXT:]))


def split_numbers(
    headings: Row, rows: Sequence[Row], read: Collection[int], totals: Collection[tuple[int, int]]
) -> Iterator[tuple[int, int]]:
    """The row and the column of each first half of such a number, among the columns that are `read` as numbers.

    Its row must make sense with the halves joined: `totals` pairs the column of a count with that of its total. And it
    must show signs of having been pushed: a cell too many, or a number that is unlike those of its column.
    """
    if not read:
        return
    unread = [column for column in range(min(read) + 1, len(headings)) if column not in read]
    usual, backwards = max(len(headings), min(map(len, rows))), sorted(read, reverse=True)
    column_at = cache(lambda column: _Column(headings[column], rows, column))

    def misfit(cells: Row, row: int, start: int) -> float:
        return sum(column_at(k).distance(cells[k], row) for k in range(start, min(len(cells), len(headings))))

    for row, cells in enumerate(rows):
        is_long = len(cells) > usual or any(cells[len(headings) :])
        if not ((is_long or unread) and PAIR.search(",".join(cells))):
            continue
        for at in backwards:
            if not (joined := _joined(cells, at, totals)):
                continue
            pushed = (column_at(k).distance(cells[k], row) > ALIKE for k in unread if at < k < len(cells))
            if (is_long or any(pushed)) and (
                len(cells) > len(headings) or misfit(joined, row, at) <= misfit(cells, row, at)
            ):
                yield row, at
                break


def _joined(cells: Row, at: int, totals: Collection[tuple[int, int]]) -> Row | None:
    """The row with that cell joined to the next, if they are a pair and no count then exceeds its total."""
    if not (at + 1 < len(cells) and is_pair(cells[at], cells[at + 1])):
        return None
    joined = [*cells[:at], cells[at] + cells[at + 1], *cells[at + 2 :], ""]
    for count, total in (pair for pair in totals if max(pair) < len(cells) and cells[pair[1]]):
        if joined[count].isdecimal() and not float(joined[count]) <= _value(joined[total]):
            # The total may have been split too.
            return _joined(joined, total, totals) if total > at else None
    return joined


def _value(text: str) -> float:
    return float(found[1]) if (found := NUMBER.fullmatch(text[:MAX_TEXT])) else math.nan


def _magnitude(text: str) -> float:
    return math.log10(1 + abs(_value(text)))


class _Column:
    """What a column holds, judged by rows from all along it."""

    def __init__(self, heading: str, rows: Sequence[Row], column: int) -> None:
        spread = range(0, len(rows), 1 + len(rows) // MAX_COMPARED)
        texts = {row: rows[row][column] for row in spread if column < len(rows[row])}
        texts = {row: text for row, text in texts.items() if text.lower() not in NOTHING}
        self.numbers = sorted((size, row) for row, text in texts.items() if not math.isnan(size := _magnitude(text)))
        years = sum(bool(YEAR.fullmatch(text)) for text in texts.values())
        self.is_for_words = not heading or is_notes(heading) or 2 * len(self.numbers) <= len(texts) > 1
        self.is_for_years = years > 0 and bool(re.search(r"(?i)year(?!s)|date", heading))

    def distance(self, text: str, row: int) -> float:
        """From a number to the nearest of the other rows', in powers of ten. Words fit anywhere."""
        if math.isnan(size := _magnitude(text)):
            return 0
        if self.is_for_years:
            return 0 if YEAR.fullmatch(text) else math.inf
        if self.is_for_words:
            return math.inf
        at = bisect(self.numbers, (size, row))
        near = self.numbers[max(at - 2, 0) : at + 2]
        return min((abs(size - other) for other, its_row in near if its_row != row), default=ALONE)
