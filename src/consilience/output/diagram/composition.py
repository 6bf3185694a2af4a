"""Puts the nodes in columns from left to right, with their plates, arrows, brackets and key."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from consilience.analysis.conflict.checks import Conflict
from consilience.analysis.results.document import Structure
from consilience.errors import listing
from consilience.glossary import Glossary
from consilience.output.colours import ORANGE
from consilience.output.diagram.layout import ENDS, Layers, layered, stack
from consilience.output.diagram.marks import ConflictMarks, Directory, marks_of
from consilience.output.diagram.scene import (
    MUTED,
    NONE,
    Box,
    Contour,
    Group,
    Pen,
    Scene,
    Text,
    polyline,
    rounded,
    width_of,
    wrapped,
)
from consilience.output.diagram.shapes import PLATE, SMALL, Shape, arrows, key, shape_of

PAGE, MARGIN = 900, 10
# A gap may be wider than the ample one by so much for each share of the climbing.
NARROWEST_GAP, AMPLE_GAP, PER_SHARE = 30, 70, 3
PLATE_PADDING, PLATE_LABEL_ROOM, BRACKET = 8, 150, 9
MAX_ELSEWHERE = 6


@dataclass(frozen=True)
class NodeColumn:
    """A column, whose nodes lie from `left` to `right`. Plates that end here reach `before` and `after` beyond."""

    left: float
    right: float
    before: float
    after: float


def compose(
    structure: Structure,
    conflict: Mapping[str, Conflict],
    off: Collection[str],
    glossary: Glossary | None = None,
    page: int = PAGE,
) -> Scene:
    nodes = structure["nodes"]
    marks, directory = marks_of(nodes, conflict, off, glossary or {}), Directory(nodes)
    switched: dict[int, list[str]] = {}
    for name in sorted(set(off)):
        for position in directory.source(name):
            switched.setdefault(position, []).append(name)
    shapes = [shape_of(node, marks.at.get(at, []), switched.get(at, [])) for at, node in enumerate(nodes)]
    layers = layered(nodes, [shape_of(node, [], []).height for node in nodes])
    extents, height = stack(layers, [shape.height for shape in shapes])
    for cell in layers.cells:
        cell.y += MARGIN
    labels = [wrapped(label, SMALL, PLATE_LABEL_ROOM, 1)[0] for label in structure["plates"]]
    insets = _insets(layers)
    beside = BRACKET * (len(marks.pairs) + 1) if marks.pairs else 0
    columns, width = _columns(layers, shapes, labels, insets, beside, page)

    boxes = []
    for shape, cell in zip(shapes, layers.cells, strict=False):
        column, y = columns[cell.column], cell.y
        spare = 0 if shape.role in ENDS else (column.right - column.left - shape.width) / 2
        boxes.append(Box(column.left + spare, y - shape.height / 2, column.right - spare, y + shape.height / 2))
    groups: list[Group] = []
    captions: list[Contour | Text] = []
    for plate, (top, bottom) in extents.items():
        (first, last), (before, after) = layers.spans[plate], insets[plate]
        box = Box(columns[first].left - before, top + MARGIN, columns[last].right + after, bottom + MARGIN)
        groups.append(Group([rounded(box, 5, PLATE)], [f"Repeated for {structure['plates'][plate]}"]))
        x, y = box.right - 7, box.bottom - 6
        backing = rounded(Box(x - width_of(labels[plate], SMALL), y - 10, x + 2, y + 3), 2, Pen(NONE, PLATE.fill))
        captions += [backing, Text(x, y, labels[plate], SMALL, MUTED, anchor="end")]
    groups += arrows(layers, [(column.left + column.right) / 2 for column in columns], boxes, shapes)
    groups += [Group(captions), *(shape.drawn(box) for shape, box in zip(shapes, boxes, strict=True))]
    groups += _brackets(marks, boxes, columns, shapes)
    notes = _notes(structure, marks)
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
    layers: Layers,
    shapes: list[Shape],
    labels: list[str],
    insets: dict[int, tuple[float, float]],
    beside: float,
    page: int,
) -> tuple[list[NodeColumn], float]:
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
    spare = max(0, page - filled - NARROWEST_GAP * len(shares))
    gaps = [min(AMPLE_GAP + PER_SHARE * share, NARROWEST_GAP + spare * share / (sum(shares) or 1)) for share in shares]
    width = max(page, filled + sum(gaps))
    columns, x = [], MARGIN + (width - filled - sum(gaps)) / 2
    for number in range(count):
        x += before[number]
        columns.append(NodeColumn(x, x + widths[number], before[number], after[number]))
        x += widths[number] + after[number] + [*gaps, 0][number]
    return columns, width


def _brackets(marks: ConflictMarks, boxes: list[Box], columns: list[NodeColumn], shapes: list[Shape]) -> list[Group]:
    groups = []
    by_length = sorted(marks.pairs, key=lambda pair: abs(boxes[pair[0]].top - boxes[pair[1]].top))
    for number, pair in enumerate(by_length):
        x = columns[-1].right + columns[-1].after + BRACKET * (number + 1.5)
        (edge, one), (_, other) = ((boxes[end].right, boxes[end].centre[1]) for end in pair)
        bracket = polyline([(edge, one), (x, one), (x, other), (edge, other)], Pen(ORANGE, width=2.2))
        groups.append(Group([bracket], [" against ".join(shapes[end].tooltip[0] for end in pair)]))
    return groups


def _notes(structure: Structure, marks: ConflictMarks) -> list[str]:
    notes = [f"{mark.name}: {mark.verdict}." for mark in marks.elsewhere[:MAX_ELSEWHERE]]
    if more := marks.elsewhere[MAX_ELSEWHERE:]:
        notes.append(f"Also at odds: {listing([mark.name for mark in more])}.")
    return notes + structure["notes"]


def _description(marks: ConflictMarks) -> str:
    every = [*(mark for own in marks.at.values() for mark in own), *marks.elsewhere]
    names = list(dict.fromkeys(mark.name for mark in every if not mark.explained))
    return "The evidence graph." + (f" Marked as at odds: {listing(names)}." if names else "")
