"""A table fitted to the printed page: its intervals joined to their estimates, and its columns measured and split.

Lengths are in points.
"""

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

from consilience.output.export.word.text import width_of, with_minus_signs, writable
from consilience.output.table import Table, TableCell
from consilience.output.wording import NO_VALUE

# These follow styles.xml. The padding is that of both sides of a cell, with a little to spare.
FONT_SIZE, PADDING = 8, 8
# Words that follow a column of numbers are set in by this, or they would seem to belong to them.
GUTTER = 6
# Words are wrapped down to this width before a table is turned or split, and a heading is not widened beyond it.
MIN_TEXT_WIDTH, MAX_HEADING_WIDTH = 85, 110
QUANTILES = ["2.5%", "Median", "97.5%"]
INTERVAL = re.compile(r"\d\d% (?:credible |confidence )?interval")
# A cell that starts with a number, up to its decimal point; and the rest, which has no words but those of a range.
NUMBER = re.compile(
    r"((?:under|over)?[-−+<>×±~ ]*(?:[^\w\s(]|[A-Z]{2,3}\W)?(?:\d[\d,]*+|∞))"
    r"((?:[\d\W]|e(?=[-+]?\d)|(?:to|under|over|points?|bn|m)\b)*+)"
)


@dataclass(frozen=True)
class PrintedColumn:
    """A column of words, or of numbers. Those are `aligned` on their decimal points, or else to the right.

    If it is `stacked`, what follows a number in brackets goes on a second line.
    """

    heading: str
    cells: list[TableCell]
    is_numeric: bool
    gutter: float = 0
    aligned: bool = False
    stacked: bool = False

    def lines(self, cell: TableCell) -> list[str]:
        number, bracket, rest = cell.text.partition(" (")
        return [f"{number} ", f"({rest}"] if self.stacked and bracket and NUMBER.fullmatch(cell.text) else [cell.text]

    @cached_property
    def indents(self) -> list[float]:
        """The space to the right of each cell that puts its decimal point under the others."""
        found = [NUMBER.fullmatch(cell.text) if self.aligned else None for cell in self.cells]
        tails = [width_of(each[2], FONT_SIZE) if each else None for each in found]
        longest = max(filter(None, tails), default=0)
        return [0 if tail is None else longest - tail for tail in tails]

    @cached_property
    def least_width(self) -> float:
        """With this, no number is wrapped, nor any word of ordinary length."""
        words = [width_of(word, FONT_SIZE, bold=True) for word in self.heading.split()]
        cells = [
            width if self.is_numeric and NUMBER.fullmatch(cell.text) else min(width, MIN_TEXT_WIDTH)
            for cell, width in zip(self.cells, self._widths, strict=True)
        ]
        return max(min(max(words, default=0), MIN_TEXT_WIDTH), *cells) + PADDING + self.gutter

    @cached_property
    def full_width(self) -> float:
        heading = min(width_of(self.heading, FONT_SIZE, bold=True), MAX_HEADING_WIDTH)
        return max(self.least_width, max(heading, *self._widths) + PADDING + self.gutter)

    @cached_property
    def _widths(self) -> list[float]:
        return [
            indent + max(width_of(line, FONT_SIZE, cell.flagged) for line in self.lines(cell))
            for cell, indent in zip(self.cells, self.indents, strict=True)
        ]


@dataclass(frozen=True)
class TablePart:
    """As many of a table's columns as fit across one page."""

    columns: list[PrintedColumn]
    widths: list[float]
    landscape: bool


def fitted(table: Table, portrait: float, landscape: float) -> list[TablePart]:
    """The table on the narrower page if it can be, and else on the wider, in parts that repeat its first column."""
    columns = _with_intervals_joined(table)
    columns[1:] = [
        replace(each, gutter=GUTTER) if left.is_numeric and not each.is_numeric else each
        for left, each in pairwise(columns)
    ]
    forms = [
        [replace(each, aligned=each.is_numeric and _gains_by_alignment(each)) for each in columns],
        columns,
        [
            replace(each, stacked=each.is_numeric and any(" to " in cell.text for cell in each.cells))
            for each in columns
        ],
    ]
    for room, form in product((portrait, landscape), forms):
        if sum(each.least_width for each in form) <= room:
            return [TablePart(form, _widths(form, room), room == landscape)]
    first, *others = forms[-1]
    room = landscape - first.least_width
    # Parts of even size, so that the last is not a lone column.
    parts = _runs(others, room, math.ceil(len(others) / len(_runs(others, room, len(others)))))
    return [TablePart([first, *part], _widths([first, *part], landscape), True) for part in parts]


def _runs(columns: list[PrintedColumn], room: float, most: int) -> list[list[PrintedColumn]]:
    runs: list[list[PrintedColumn]] = []
    for column in columns:
        fits = runs and sum(each.least_width for each in (*runs[-1], column)) <= room
        if fits and len(runs[-1]) < most:
            runs[-1].append(column)
        else:
            runs.append([column])
    return runs


def _widths(columns: list[PrintedColumn], room: float) -> list[float]:
    """Each column's least width, and its share of what is spare. A table that needs most of the page takes it all."""
    least, full = sum(each.least_width for each in columns), sum(each.full_width for each in columns)
    if full <= room:
        return [each.full_width * min(room / full, 1.4) for each in columns]
    if least >= room:
        return [each.least_width * room / least for each in columns]
    # The names of rows are read more often than the headings.
    wants = [(each.full_width - each.least_width) * (1 if each.is_numeric else 3) for each in columns]
    return [each.least_width + (room - least) * want / sum(wants) for each, want in zip(columns, wants, strict=True)]


def _gains_by_alignment(column: PrintedColumn) -> bool:
    """Not so where millions stand above millionths, which would double the column's width."""
    return replace(column, aligned=True).least_width <= 1.4 * column.least_width


def _with_intervals_joined(table: Table) -> list[PrintedColumn]:
    """The columns, with each estimate and its interval as one: "0.47 (0.30 to 0.72)"."""
    given = [(heading, [row[at] for row in table.rows]) for at, heading in enumerate(table.columns)]
    joined, at = given[:1], 1
    while at < len(given):
        heading, cells = given[at]
        if table.columns[at : at + 3] == QUANTILES:
            ends = (f"{lower.text} to {upper.text}" for lower, upper in zip(cells, given[at + 2][1], strict=True))
            joined.append(("Median (95% interval)", list(map(_with_interval, given[at + 1][1], ends))))
            at += 3
        elif at + 1 < len(given) and INTERVAL.fullmatch(table.columns[at + 1]) and "(" not in heading:
            ends = (cell.text for cell in given[at + 1][1])
            joined.append((f"{heading} ({table.columns[at + 1]})", list(map(_with_interval, cells, ends))))
            at += 2
        else:
            joined.append((heading, cells))
            at += 1
    return [_column(heading, cells, names_rows=at == 0) for at, (heading, cells) in enumerate(joined)]


def _with_interval(cell: TableCell, ends: str) -> TableCell:
    return replace(cell, text=f"{cell.text} ({ends})") if ends.strip(f"{NO_VALUE} to") else cell


def _column(heading: str, cells: list[TableCell], names_rows: bool) -> PrintedColumn:
    filled = [cell.text for cell in cells if cell.text not in ("", NO_VALUE)]
    is_numeric = not names_rows and 2 * sum(bool(NUMBER.fullmatch(text)) for text in filled) >= len(filled)
    texts = [writable(with_minus_signs(cell.text) if is_numeric else cell.text) for cell in cells]
    return PrintedColumn(
        writable(heading), [replace(cell, text=text) for cell, text in zip(cells, texts, strict=True)], is_numeric
    )
