"""Puts the nodes in columns from left to right, with their plates, arrows, brackets and key."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise

from consilience.criticism.conflict.checks import Conflict
from consilience.errors import listing
from consilience.report.diagram.key import FEEDBACK, PLATE, key
from consilience.report.diagram.layers import ENDS, Cell, Layers, Route, layered
from consilience.report.diagram.lettering import width_of, wrapped
from consilience.report.diagram.marks import Directory, Marks, marks_of
from consilience.report.diagram.scene import (
    MUTED,
    NONE,
    ORANGE,
    Box,
    Group,
    Outline,
    Pen,
    Scene,
    Segment,
    Text,
    polyline,
    rounded,
)
from consilience.report.diagram.shapes import OFF, SMALL, Shape, shape_of
from consilience.report.diagram.stacking import stack
from consilience.results.document import Structure

PAGE, MARGIN = 900, 10
NARROWEST_GAP, WIDEST_GAP = 30, 130
PLATE_PADDING, PLATE_LABEL_ROOM, BRACKET = 8, 150, 9
ARROW, OFF_ARROW = Pen("#7d8a95"), Pen("#c3cad0", dash=(2, 3))
HEAD_LENGTH, HEAD_WIDTH = 7, 3


@dataclass(frozen=True)
class Column:
    """Its nodes lie from `left` to `right`, and the plates that end here reach `before` and `after` beyond."""

    left: float
    right: float
    before: float
    after: float


def compose(structure: Structure, conflict: Mapping[str, Conflict], off: Collection[str]) -> Scene:
    nodes = structure["nodes"]
    marks, directory = marks_of(nodes, conflict, off), Directory(nodes)
    switched: dict[int, list[str]] = {}
    for name in sorted(set(off)):
        for position in directory.source(name):
            switched.setdefault(position, []).append(name)
    shapes = [shape_of(node, marks.at.get(at, []), switched.get(at, [])) for at, node in enumerate(nodes)]
    layers = layered(nodes, [shape.height for shape in shapes])
    extents, height = stack(layers)
    labels = [wrapped(label, SMALL, PLATE_LABEL_ROOM, 1)[0] for label in structure["plates"]]
    insets = _insets(layers)
    columns, width = _columns(layers, shapes, labels, insets, BRACKET * (len(marks.pairs) + 1) * bool(marks.pairs))

    boxes = []
    for shape, cell in zip(shapes, layers.cells, strict=False):
        column, y = columns[cell.column], cell.y + MARGIN
        spare = 0 if shape.role in ENDS else (column.right - column.left - shape.width) / 2
        boxes.append(Box(column.left + spare, y - shape.height / 2, column.right - spare, y + shape.height / 2))
    groups, captions = [], []
    for plate, (top, bottom) in extents.items():
        (first, last), (before, after) = layers.spans[plate], insets[plate]
        box = Box(columns[first].left - before, top + MARGIN, columns[last].right + after, bottom + MARGIN)
        groups.append(Group([rounded(box, 5, PLATE)], [f"Repeated for {structure['plates'][plate]}"]))
        captions.append(Text(box.right - 7, box.bottom - 6, labels[plate], SMALL, MUTED, anchor="end"))
    groups += [_arrow(route, columns, boxes, shapes) for route in layers.routes]
    groups += [Group(list(captions)), *(shape.drawn(box) for shape, box in zip(shapes, boxes, strict=True))]
    groups += _brackets(marks, boxes, columns, shapes)
    notes = [*(f"{mark.name}: {mark.verdict}." for mark in marks.elsewhere[:6]), *structure["notes"]]
    if more := marks.elsewhere[6:]:
        notes.insert(6, f"Also at odds: {listing([mark.name for mark in more])}.")
    legend, bottom = key(structure, shapes, notes, MARGIN, width - MARGIN, height + MARGIN + 16)
    return Scene(math.ceil(width), math.ceil(bottom + MARGIN), [*groups, legend], _description(marks))


def _insets(layers: Layers) -> dict[int, tuple[float, float]]:
    """How far each plate reaches beyond its first and last columns: further, for each within that ends there too."""
    found = dict.fromkeys(layers.spans, (0.0, 0.0))
    for cell in layers.cells:
        for depth, plate in enumerate(cell.plates):
            before, after = (
                PLATE_PADDING
                * sum(layers.spans[inner][end] == layers.spans[plate][end] for inner in cell.plates[depth:])
                for end in (0, 1)
            )
            found[plate] = max(found[plate][0], before), max(found[plate][1], after)
    return found


def _columns(
    layers: Layers, shapes: list[Shape], labels: list[str], insets: dict[int, tuple[float, float]], beside: float
) -> tuple[list[Column], float]:
    """The columns and the picture's width. Spare room goes to the gaps where arrows climb most."""
    count = 1 + max((cell.column for cell in layers.cells), default=-1)
    widths, before, after, climbs = ([0.0] * count for _ in range(4))
    for shape, cell in zip(shapes, layers.cells, strict=False):
        widths[cell.column] = max(widths[cell.column], shape.width)
    for plate, (first, last) in layers.spans.items():
        before[first], after[last] = max(before[first], insets[plate][0]), max(after[last], insets[plate][1])
        if first == last:
            widths[last] = max(widths[last], width_of(labels[plate], SMALL))
    for cell in layers.cells:
        climbs[cell.column] += sum(abs(cell.y - other.y) + 20 for other in cell.after)
    shares = [math.sqrt(climb) for climb in climbs[:-1]]
    filled = sum(widths) + sum(before) + sum(after) + beside + 2 * MARGIN
    spare = max(0, PAGE - filled - NARROWEST_GAP * len(shares))
    gaps = [min(WIDEST_GAP, NARROWEST_GAP + spare * share / (sum(shares) or 1)) for share in shares]
    width = max(PAGE, filled + sum(gaps))
    columns, x = [], MARGIN + (width - filled - sum(gaps)) / 2
    for number in range(count):
        x += before[number]
        columns.append(Column(x, x + widths[number], before[number], after[number]))
        x += widths[number] + after[number] + [*gaps, 0][number]
    return columns, width


def _arrow(route: Route, columns: list[Column], boxes: list[Box], shapes: list[Shape]) -> Group:
    """Level across each column, where it could meet a node, and curved between them."""
    is_back = route.parent > route.child
    left, right = boxes[min(route.parent, route.child)], boxes[max(route.parent, route.child)]
    pen = FEEDBACK if is_back else OFF_ARROW if shapes[route.child].pen == OFF else ARROW
    # An arrow that runs back keeps clear of the one that runs forward between the same two nodes.
    drop = MARGIN + 6 * is_back
    segments: list[Segment] = []
    for one, other in pairwise(route.cells):
        segments += _curve(one, other, columns, drop, other is route.cells[-1])
    start, end = (left.right, route.cells[0].y + drop), (right.left, route.cells[-1].y + drop)
    (x, y), length = (start, HEAD_LENGTH) if is_back else (end, -HEAD_LENGTH)
    head = polyline([(x, y), (x + length, y - HEAD_WIDTH), (x + length, y + HEAD_WIDTH)], Pen(NONE, pen.stroke))
    tooltip = f"{shapes[route.parent].tooltip[0]} → {shapes[route.child].tooltip[0]}"
    return Group([Outline(start, [*segments, ((end[0] - 2, end[1]),)], pen), head], [tooltip])


def _curve(one: Cell, other: Cell, columns: list[Column], drop: float, is_last: bool) -> list[Segment]:
    start, end = columns[one.column].right, columns[other.column].left - HEAD_LENGTH * is_last
    reach, first, last = 0.42 * (end - start), one.y + drop, other.y + drop
    return [((start, first),), ((start + reach, first), (end - reach, last), (end, last))]


def _brackets(marks: Marks, boxes: list[Box], columns: list[Column], shapes: list[Shape]) -> list[Group]:
    groups = []
    by_length = sorted(marks.pairs, key=lambda pair: abs(boxes[pair[0]].top - boxes[pair[1]].top))
    for number, pair in enumerate(by_length):
        x = columns[-1].right + columns[-1].after + BRACKET * (number + 1.5)
        (edge, one), (_, other) = ((boxes[end].right, boxes[end].centre[1]) for end in pair)
        bracket = polyline([(edge, one), (x, one), (x, other), (edge, other)], Pen(ORANGE, width=2.2))
        groups.append(Group([bracket], [" against ".join(shapes[end].tooltip[0] for end in pair)]))
    return groups


def _description(marks: Marks) -> str:
    every = [*(mark for own in marks.at.values() for mark in own), *marks.elsewhere]
    names = list(dict.fromkeys(mark.name for mark in every if not mark.explained))
    return "The evidence graph." + f" Marked as at odds: {listing(names)}." * bool(names)
