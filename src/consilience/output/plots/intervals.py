"""Rows of intervals on a real axis, between columns of text: the layout of a forest plot."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from itertools import accumulate, groupby
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from consilience.output.colours import BLUE, CAUTION, GREY, INK, PALE, QUIET, TINT
from consilience.output.plots.canvas import LINE, MARGIN, PAGE_HEIGHT, PAGE_WIDTH, Canvas, note_lines, text_width
from consilience.output.plots.drawing import wrapped
from consilience.output.plots.value_axis import ValueAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches.
PADDING, GAP, INDENT, TICKS, MIN_PLOT, MIN_FURTHER_PLOT = 0.025, 0.14, 0.1, 0.22, 2.0, 0.4
# The sides of a trial's square, in points.
MAX_SQUARE, MIN_SQUARE = 9.5, 1.8
MAX_LINES, HEADING_LETTERS, SIDE_LETTERS = 7, 95, 30
NOTE_MARKS = "*†‡"


class Mark(Enum):
    """How an interval is drawn. Shapes tell them apart, so that colour need not."""

    TRIAL = "trial"
    ESTIMATE = "estimate"
    DIRECT = "direct"
    POOLED = "pooled"
    PREDICTIVE = "predictive"
    RANGE = "range"


# The marker, its colour and its fill.
POINTS = {Mark.TRIAL: ("s", INK, "#7f8b96"), Mark.ESTIMATE: ("o", BLUE, BLUE), Mark.DIRECT: ("D", INK, "white")}
# The half height in inches, the fill and the outline.
BARS = {Mark.RANGE: (0.06, "#b5d3e8", "none"), Mark.PREDICTIVE: (0.04, "none", BLUE)}


class Interval(NamedTuple):
    """Places on the axis of the `plot`, counted from the left, and `offset` lines below the middle of the row.

    A trial's square has the share `area` of the largest's.
    """

    centre: float
    lower: float
    upper: float
    mark: Mark = Mark.ESTIMATE
    area: float = 1.0
    offset: float = 0.0
    plot: int = 0


@dataclass(frozen=True)
class Column:
    """A column of text, wrapped at so many `letters`, or the place of a `plot`."""

    heading: str = ""
    align: Literal["left", "right", "center"] = "right"
    letters: int = 40
    plot: bool = False


PLOT = Column(plot=True)


@dataclass(frozen=True)
class IntervalRow:
    """`cells` fill the columns of text from the left, and may hold line breaks. A heading's one cell spans them all."""

    cells: Sequence[str]
    intervals: Sequence[Interval] = ()
    style: Literal["", "heading", "summary", "flagged"] = ""
    indented: bool = False


@dataclass(frozen=True)
class RowGroup:
    """Rows that share their `axes`, one for each plot. `guide` is the place of a dotted line through the first."""

    rows: Sequence[IntervalRow]
    axes: Sequence[ValueAxis]
    guide: float = math.nan


@dataclass(frozen=True)
class IntervalTable:
    """Groups of rows, each above its own axes. A `key` names marks at the head of the first plot.

    A note that starts with one of the `NOTE_MARKS` is shown only with a row whose label ends in it.
    """

    columns: Sequence[Column]
    groups: Sequence[RowGroup]
    notes: Sequence[str] = ()
    key: dict[Mark, str] = field(default_factory=dict)

    def pages(self, repeated: int = 0) -> "list[IntervalTable]":
        """A table of one group, cut into pages. Its last `repeated` rows end every page.

        A heading stays with its rows if they fit on a page, and is otherwise said again.
        """
        body, foot, room = self._parts(repeated)
        pages: list[list[IntervalRow]] = [[]]
        for block in _blocks(body):
            for piece in self._pieces(block, room):
                if pages[-1] and self._height([*pages[-1], *piece]) > room:
                    pages.append([])
                pages[-1] += piece
        return [replace(self, groups=[replace(self.groups[0], rows=[*rows, *foot])]) for rows in pages]

    def first_page(self, repeated: int = 0) -> "IntervalTable":
        """A table of one group, with as many of its first rows as fit on a page, and its last `repeated`."""
        body, foot, room = self._parts(repeated)
        count = sum(end <= room for end in accumulate(self._height([row]) for row in body))
        return replace(self, groups=[replace(self.groups[0], rows=[*body[:count], *foot])])

    def _parts(self, repeated: int) -> tuple[Sequence[IntervalRow], Sequence[IntervalRow], float]:
        """The rows to share out, those for every page, and a page's room for the first."""
        (group,) = self.groups
        body, foot = group.rows[: len(group.rows) - repeated], group.rows[len(group.rows) - repeated :]
        spent = self._head_height() + self._axis_height(group) + LINE * len(note_lines(self._notes()))
        return body, foot, max(PAGE_HEIGHT - spent - self._height(foot), PAGE_HEIGHT / 2)

    def _pieces(self, block: list[IntervalRow], room: float) -> Iterator[list[IntervalRow]]:
        if self._height(block) <= room:
            yield block
            return
        heading = block[:1] if block[0].style == "heading" else []
        again = [replace(row, cells=[f"{row.cells[0]}, continued"]) for row in heading]
        rows = block[len(heading) :]
        heights = [self._height([row]) for row in rows]
        length = sum(heights) / math.ceil(sum(heights) / (room - self._height(again) - max(heights)))
        numbers = [int((end - height / 2) / length) for end, height in zip(accumulate(heights), heights, strict=True)]
        for number, own in groupby(zip(numbers, rows, strict=True), key=lambda pair: pair[0]):
            yield [*(again if number else heading), *(row for _, row in own)]

    def draw(self) -> "Figure":
        edges, width = self._edges()
        head = self._head_height()
        heights = [self._height(group.rows) + self._axis_height(group) for group in self.groups]
        canvas = Canvas(head + sum(heights), self._notes(), width)
        for column, edge in zip(self.columns, edges, strict=True):
            lines = _lines(column.heading, column.letters)
            middle = head - PADDING - LINE * len(lines) / 2
            canvas.write(_anchor(column, edge), middle, lines, column.align, color=QUIET)
        canvas.ground.hlines(head, MARGIN, width - MARGIN, color=QUIET, linewidth=0.7)
        plots = [edge for column, edge in zip(self.columns, edges, strict=True) if column.plot]
        self._draw_key(canvas, plots[0][0], head - PADDING - LINE / 2)
        for group, top in zip(self.groups, accumulate(heights, initial=head), strict=False):
            tops = list(accumulate((self._height([row]) for row in group.rows), initial=top))
            if top > head:
                canvas.ground.hlines(top, MARGIN, width - MARGIN, color=GREY, linewidth=0.5)
            self._write_rows(canvas, group.rows, tops, edges)
            for number, (axis, (left, right)) in enumerate(zip(group.axes, plots, strict=True)):
                axes = canvas.axes(left, top, right - left, tops[-1] - top)
                axes.set_ylim(tops[-1], top)
                axes.yaxis.set_visible(False)
                axes.spines["left"].set_visible(False)
                axis.apply(axes.xaxis, right - left)
                _draw_lines(axes, group.rows, tops, axis.null, math.nan if number else group.guide)
                _draw_intervals(axes, axis, _placed(group.rows, tops, number))
                self._label(canvas, axis, left, right, tops[-1])
        return canvas.figure

    def _notes(self) -> list[str]:
        ends = {row.cells[0][-2:] for group in self.groups for row in group.rows}
        return [note for note in self.notes if note[0] not in NOTE_MARKS or f" {note[0]}" in ends]

    def _cells(self, row: IntervalRow) -> list[list[str]]:
        if row.style == "heading":
            return [_lines(row.cells[0], HEADING_LETTERS)]
        texts = (column for column in self.columns if not column.plot)
        return [_lines(cell, column.letters) for cell, column in zip(row.cells, texts, strict=False)]

    def _height(self, rows: Sequence[IntervalRow]) -> float:
        return sum(
            LINE * lines + PADDING * (4 if row.style == "heading" else min(lines, 2))
            for row in rows
            for lines in [max(map(len, self._cells(row)))]
        )

    def _head_height(self) -> float:
        return MARGIN + PADDING + LINE * max(len(_lines(column.heading, column.letters)) for column in self.columns)

    def _axis_height(self, group: RowGroup) -> float:
        if len(self.groups) > 1:
            return TICKS + 2 * PADDING
        sides = max(len(_lines(side, SIDE_LETTERS)) for axis in group.axes for side in axis.sides or [""])
        return TICKS + LINE * (1 + (sides if any(axis.sides for axis in group.axes) else 0)) + 3 * PADDING

    def _edges(self) -> tuple[list[tuple[float, float]], float]:
        """Each column's left and right, and the figure's width. It outgrows the page before a plot gets too narrow."""
        texts = [number for number, column in enumerate(self.columns) if not column.plot]
        widths = {n: max(map(text_width, _lines(self.columns[n].heading, self.columns[n].letters))) for n in texts}
        if len(self.groups) > 1:
            widths[0] = max(widths[0], *(text_width(group.axes[0].label) + GAP for group in self.groups))
        spanning, labels, before_plot = 0.0, [], [column.plot for column in self.columns].index(True)
        for row in (row for group in self.groups for row in group.rows):
            own = [max(text_width(line, _is_bold(row)) for line in lines) for lines in self._cells(row)]
            own[0] += INDENT if row.indented else 0
            if row.style == "heading":
                spanning = max(spanning, own[0])
                continue
            # A label may run on into empty cells.
            empty = 0 if any(row.cells[1:before_plot]) else before_plot - 1
            labels.append((own[0], empty))
            widths |= {number: max(widths[number], width) for number, width in zip(texts[1:], own[1:], strict=False)}
        widths[0] = max(widths[0], *(own - sum(widths[n + 1] + GAP for n in range(empty)) for own, empty in labels))
        plots = len(self.columns) - len(texts)
        fixed = 2 * MARGIN + sum(widths.values()) + GAP * (len(self.columns) - (0 if self.columns[-1].plot else 1))
        whole = max(PAGE_WIDTH, fixed + MIN_PLOT + MIN_FURTHER_PLOT * (plots - 1), spanning + 2 * MARGIN)
        spans = [widths.get(number, (whole - fixed) / plots) for number in range(len(self.columns))]
        lefts = accumulate((span + GAP for span in spans), initial=MARGIN)
        # A label at the end of an axis reaches beyond it.
        insets = [GAP / 2 if column.plot else 0 for column in self.columns]
        return [(a + inset, a + span - inset) for a, span, inset in zip(lefts, spans, insets, strict=False)], whole

    def _write_rows(
        self, canvas: Canvas, rows: Sequence[IntervalRow], tops: list[float], edges: list[tuple[float, float]]
    ) -> None:
        texts = [(column, edge) for column, edge in zip(self.columns, edges, strict=True) if not column.plot]
        stacked = any("\n" in cell for row in rows for cell in row.cells)
        for above, row, top, bottom in zip([rows[0], *rows], rows, tops, tops[1:], strict=False):
            colour = CAUTION if row.style == "flagged" else INK
            style = {"color": colour, "weight": "bold" if _is_bold(row) else "normal"}
            middle = (top + bottom) / 2 + (1.5 * PADDING if row.style == "heading" else 0)
            for number, (lines, (column, edge)) in enumerate(zip(self._cells(row), texts, strict=False)):
                indent = INDENT if row.indented and not number else 0
                canvas.write(_anchor(column, edge) + indent, middle, lines, column.align, **style)
            if row.style == "flagged":
                canvas.ground.axhspan(top, bottom, color=TINT, linewidth=0, zorder=0)
            if top > tops[0] and (stacked or row.style == "heading" or above.indented > row.indented):
                canvas.ground.plot([MARGIN, canvas.width - MARGIN], [top, top], color=PALE, linewidth=0.5)

    def _label(self, canvas: Canvas, axis: ValueAxis, left: float, right: float, top: float) -> None:
        """Under the axis, or beside it where there are several groups, to save their height."""
        if len(self.groups) > 1:
            canvas.write(left - 2 * GAP, top + TICKS / 2, [axis.label], "right", color=QUIET, style="italic")
            return
        canvas.write((left + right) / 2, top + TICKS + LINE / 2, [axis.label], "center")
        if axis.sides and axis.null is not None:
            below, above = _lines(axis.sides[0], SIDE_LETTERS), _lines(axis.sides[1], SIDE_LETTERS)
            null = left + (right - left) * (axis.null - axis.low) / (axis.high - axis.low)
            below[0], above[-1] = f"← {below[0]}", f"{above[-1]} →"
            before, after = (max(map(text_width, lines)) + GAP for lines in (below, above))
            null, start = min(max(null, before), canvas.width - after), top + TICKS + LINE + PADDING
            canvas.write(null - GAP / 2, start + LINE * len(below) / 2, below, "right", color=QUIET)
            canvas.write(null + GAP / 2, start + LINE * len(above) / 2, above, color=QUIET)

    def _draw_key(self, canvas: Canvas, left: float, middle: float) -> None:
        for mark, words in self.key.items():
            marker, colour, fill = POINTS[mark]
            canvas.ground.plot(left + 0.05, middle, marker, color=colour, markerfacecolor=fill, markersize=4.5)
            canvas.write(left + 0.14, middle, [words])
            left += text_width(words) + 0.28


def _lines(text: str, letters: int) -> list[str]:
    return [line for part in text.split("\n") for line in wrapped(part, letters, MAX_LINES)]


def _is_bold(row: IntervalRow) -> bool:
    return row.style in ("heading", "summary")


def _anchor(column: Column, edge: tuple[float, float]) -> float:
    return {"left": edge[0], "right": edge[1], "center": sum(edge) / 2}[column.align]


def _blocks(rows: Sequence[IntervalRow]) -> list[list[IntervalRow]]:
    """The rows, cut before each heading."""
    blocks: list[list[IntervalRow]] = []
    for row in rows:
        if row.style == "heading" or not blocks:
            blocks.append([])
        blocks[-1].append(row)
    return blocks


def _placed(rows: Sequence[IntervalRow], tops: list[float], plot: int) -> dict[Mark, list[tuple[Interval, float]]]:
    """The plot's intervals by their marks, each with its height."""
    found = defaultdict(list)
    for row, top, bottom in zip(rows, tops, tops[1:], strict=False):
        for each in row.intervals:
            if each.plot == plot and not (math.isnan(each.lower) or math.isnan(each.upper)):
                found[each.mark].append((each, (top + bottom) / 2 + LINE * each.offset))
    return found


def _draw_lines(axes: "Axes", rows: Sequence[IntervalRow], tops: list[float], null: float | None, guide: float) -> None:
    """The line of no effect and the guide, which break for headings."""
    runs = [
        list(run) for heading, run in groupby(range(len(rows)), lambda n: rows[n].style == "heading") if not heading
    ]
    starts, ends = [tops[run[0]] for run in runs], [tops[run[-1] + 1] for run in runs]
    if null is not None:
        axes.vlines([null] * len(runs), starts, ends, color=QUIET, linewidth=0.7, zorder=1.5, label="null")
    if math.isfinite(guide):
        axes.vlines([guide] * len(runs), starts, ends, BLUE, ":", linewidth=0.9, zorder=1.5, label="guide")


def _draw_intervals(axes: "Axes", axis: ValueAxis, placed: dict[Mark, list[tuple[Interval, float]]]) -> None:
    """One artist for each kind of mark, labelled with its name. An arrowhead ends whatever runs off the axis."""
    from matplotlib.collections import PolyCollection

    for mark, own in placed.items():
        centre, lower, upper, area, y = np.array([(*each[:3], each.area, height) for each, height in own]).T
        start, end = np.clip(lower, axis.low, axis.high), np.clip(upper, axis.low, axis.high)
        if mark in POINTS:
            marker, colour, fill = POINTS[mark]
            axes.hlines(y, start, end, color=colour, linewidth=1, zorder=3, label=f"{mark.value} intervals")
            sizes = np.maximum(MAX_SQUARE**2 * area, MIN_SQUARE**2) if mark is Mark.TRIAL else np.full(len(y), 17.0)
            seen = (centre >= axis.low) & (centre <= axis.high)
            # A square lies under its interval, which may be the shorter.
            outline, order = (0, 2) if mark is Mark.TRIAL else (0.9, 4)
            style = {
                "edgecolors": colour,
                "linewidths": outline,
                "zorder": order,
                "clip_on": False,
                "label": mark.value,
            }
            axes.scatter(centre[seen], y[seen], sizes[seen], fill, marker=marker, **style)  # type: ignore[arg-type]
            if mark is Mark.TRIAL:
                axes.plot(centre[seen], y[seen], "|", color=colour, markersize=4, zorder=3)
        else:
            if mark is Mark.POOLED:
                # It is cut off by the axes, and not squeezed, so that its point stays at the median.
                far, (half, fill, colour) = 100 * (axis.high - axis.low), (0.058, BLUE, BLUE)
                xs = np.clip([lower, centre, upper, centre], axis.low - far, axis.high + far)
                ys = np.array([y, y - half, y, y + half])
            else:
                half, fill, colour = BARS[mark]
                xs, ys = np.array([start, end, end, start]), np.array([y - half, y - half, y + half, y + half])
            corners, order = list(np.stack([xs.T, ys.T], axis=-1)), 1 if mark is Mark.RANGE else 2
            shapes = PolyCollection(corners, facecolors=fill, edgecolors=colour, linewidths=0.8, zorder=order)
            shapes.set_label(mark.value)
            axes.add_collection(shapes, autolim=False)
        for beyond, edge, head in ((lower < axis.low, axis.low, "<"), (upper > axis.high, axis.high, ">")):
            if beyond.any() and mark is not Mark.RANGE:
                places = np.full(beyond.sum(), edge), y[beyond]
                axes.plot(*places, head, color=colour, markersize=4.5, clip_on=False, zorder=5, label="arrows")
