"""How each node and arrow looks, and the key, which has only what the graph uses."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

from consilience.analysis.results.document import Role, Structure, StructureNode
from consilience.errors import listing
from consilience.output.colours import BLUE, CAUTION, GREY, INK, ORANGE
from consilience.output.diagram.layout import LayerCell, Layers, Route
from consilience.output.diagram.marks import ConflictMark
from consilience.output.diagram.scene import (
    MUTED,
    NONE,
    WHITE,
    Box,
    Contour,
    Group,
    Pen,
    Segment,
    Text,
    hexagon,
    polyline,
    rounded,
    width_of,
    wrapped,
)

LABEL, SMALL, LEADING = 13, 11, 1.2
# The widest that a line of text may be.
PARAMETER_ROOM, EVIDENCE_ROOM, MARK_ROOM = 104, 215, 130
MAX_MARKS = 4
# Darker than the outline, for contrast as small text.
OFF_INK = "#6f7a83"
PENS: dict[Role, Pen] = {
    "basic": Pen(BLUE, "#d5e9f6", 1.8),
    "random": Pen(BLUE, WHITE, 1.3, (4, 2)),
    "functional": Pen(MUTED, WHITE),
    "evidence": Pen(INK, "#eceff1"),
    "decision": Pen("#00694d", "#dcf2ea", 1.5),
}
OFF = Pen(GREY, WHITE, 1, (2, 3))
SIGN = 17
ARROW, OFF_ARROW, FEEDBACK = Pen("#7d8a95"), Pen("#b9c1c8", dash=(2, 3)), Pen(MUTED, dash=(4, 3))
HEAD_LENGTH, HEAD_WIDTH = 7, 3
# How far an arrow that runs back keeps from the one that runs forward between the same two nodes.
ASIDE = 6
BEND = 0.36
# Half the stretch in which a lane runs level, so that the eye can follow it past its neighbours.
LEVEL = 14
NAMES: dict[Role, str] = {
    "basic": "Basic parameter",
    "random": "Random effect or prediction",
    "functional": "Functional parameter",
    "evidence": "Evidence",
    "decision": "Decision",
}
PLATE = Pen(GREY, "#f8f9fa")
SAMPLE, ROW = 22, 21


@dataclass(frozen=True)
class Line:
    text: str
    size: float
    colour: str = INK
    bold: bool = False


@dataclass(frozen=True)
class Shape:
    role: Role
    lines: list[Line]
    pen: Pen
    tooltip: list[str]
    mark: ConflictMark | None

    @property
    def _sign_room(self) -> float:
        return SIGN + 4 if self.mark else 0

    @property
    def width(self) -> float:
        widest = max(width_of(line.text, line.size, line.bold) for line in self.lines)
        return max(30, widest + (32 if self.role == "decision" else 18) + self._sign_room)

    @property
    def height(self) -> float:
        return 10 + LEADING * sum(line.size for line in self.lines)

    def drawn(self, box: Box) -> Group:
        items: list[Contour | Text] = [outline(self.role, box, self.pen)]
        right, y = box.right - self._sign_room, box.top + 5
        for line in self.lines:
            y += LEADING * line.size
            text = Text(box.left + 9, y - 0.26 * line.size, line.text, line.size, line.colour, line.bold)
            items.append(text if self.role == "evidence" else replace(text, x=(box.left + right) / 2, anchor="middle"))
        if self.mark:
            items += sign(box.right - 7 - SIGN / 2, box.centre[1], self.mark.sure)
        return Group(items, self.tooltip)


def shape_of(node: StructureNode, marks: Sequence[ConflictMark], off: Sequence[str]) -> Shape:
    """A node's outline, words and warning sign. `off` are those of its sources that are switched off."""
    role, pen, ink = node["role"], PENS[node["role"]], INK
    room = EVIDENCE_ROOM if role in ("evidence", "decision") else PARAMETER_ROOM
    detail = node["detail"]
    if off and len(off) >= node["source_count"]:
        pen, ink, detail = OFF, OFF_INK, ", ".join(filter(None, [detail, "switched off"]))
    lines = _lines(node["label"], LABEL, room, 3, ink, node["quantity"] or role == "decision")
    lines += _lines(detail, SMALL, room, 2, MUTED) if detail else []
    if 0 < len(off) < node["source_count"]:
        lines += _lines(f"Switched off: {listing(off, 3)}", SMALL, room, 2, MUTED, True)
    marks = sorted(marks, key=lambda mark: mark.explained)
    shown = marks if len(marks) <= MAX_MARKS else marks[: MAX_MARKS - 1]
    for mark in shown:
        is_whole = mark.kind == "source" and node["source_count"] == 1
        colour, most = MUTED if mark.explained else CAUTION, max(room, MARK_ROOM)
        lines += [] if is_whole else _lines(mark.name, SMALL, most, 2, colour, True)
        lines += _lines(mark.verdict, SMALL, most, 2, colour, is_whole and not mark.explained)
    if len(shown) < len(marks):
        lines.append(Line(f"and {len(marks) - len(shown):,} more", SMALL, CAUTION, True))
    worst = next((mark for mark in sorted(marks, key=lambda mark: not mark.sure) if not mark.explained), None)
    if worst:
        pen = replace(pen, stroke=ORANGE, fill="#fdeee2", width=2.2)
    tooltip = [
        node["label"],
        *filter(None, [node["meaning"], detail]),
        *node["definition"],
        *(mark.tooltip for mark in marks[:20]),
    ]
    return Shape(role, lines, pen, tooltip, worst)


def _lines(text: str, size: float, room: float, most: int, colour: str, bold: bool = False) -> list[Line]:
    return [Line(line, size, colour, bold) for line in wrapped(text, size, room, most, bold)]


def outline(role: Role, box: Box, pen: Pen) -> Contour:
    return hexagon(box, pen) if role == "decision" else rounded(box, 1.5 if role == "evidence" else 14, pen)


def sign(x: float, y: float, sure: bool) -> list[Contour | Text]:
    """A warning triangle: solid with '!' for a conflict, and hollow with '?' for a doubt."""
    half = SIGN / 2
    corners = [(x, y - half), (x + half, y + half - 1.5), (x - half, y + half - 1.5)]
    triangle = polyline(corners, Pen(NONE, CAUTION) if sure else Pen(CAUTION, WHITE, 1.3))
    return [triangle, Text(x, y + 5.2, "!" if sure else "?", 10.5, WHITE if sure else CAUTION, True, "middle")]


def arrows(layers: Layers, centres: list[float], boxes: list[Box], shapes: list[Shape]) -> list[Group]:
    """Curves through the lanes, as gentle as the nodes on either side allow. `centres` are those of the columns."""
    placed = dict(zip(layers.cells, boxes, strict=False))
    return [_arrow(route, centres, placed, shapes) for route in layers.routes]


def _arrow(route: Route, centres: list[float], placed: dict[LayerCell, Box], shapes: list[Shape]) -> Group:
    is_back, first, last = route.parent > route.child, route.cells[0], route.cells[-1]
    pen = FEEDBACK if is_back else OFF_ARROW if shapes[route.child].pen == OFF else ARROW
    aside = ASIDE if is_back else 0
    segments: list[Segment] = []
    for one, other in pairwise(route.cells):
        low, high = sorted((one.y, other.y))
        passed = [(cell.column, box) for cell, box in placed.items() if box.bottom > low and box.top < high]
        start = max([centres[one.column] + LEVEL, *(box.right for column, box in passed if column == one.column)])
        end = min([centres[other.column] - LEVEL, *(box.left for column, box in passed if column == other.column)])
        if other is last:
            end -= HEAD_LENGTH
        reach, before, after = BEND * (end - start), one.y + aside, other.y + aside
        segments += [((start, before),), ((start + reach, before), (end - reach, after), (end, after))]
    tail, tip = (placed[first].right, first.y + aside), (placed[last].left, last.y + aside)
    (x, y), length = (tail, HEAD_LENGTH) if is_back else (tip, -HEAD_LENGTH)
    head = polyline([(x, y), (x + length, y - HEAD_WIDTH), (x + length, y + HEAD_WIDTH)], Pen(NONE, pen.stroke))
    tooltip = f"{shapes[route.parent].tooltip[0]} → {shapes[route.child].tooltip[0]}"
    return Group([Contour(tail, [*segments, ((tip[0] - 2, tip[1]),)], pen), head], [tooltip])


def key(
    structure: Structure, shapes: list[Shape], notes: Sequence[str], left: float, right: float, top: float
) -> tuple[Group, float]:
    """The key and the notes, to draw below `top`, and the height at which they end."""
    items: list[Contour | Text] = [polyline([(left, top), (right, top)], Pen("#d9dee2"))]
    x, y = left, top + 16
    for name, sample in _entries(structure, shapes):
        width = SAMPLE + 6 + width_of(name, SMALL)
        if x + width > right:
            x, y = left, y + ROW
        items += [*sample(Box(x, y - 7, x + SAMPLE, y + 7)), Text(x + SAMPLE + 6, y + 4, name, SMALL)]
        x += width + 16
    y += 10
    meanings = sorted(f"{node['label']}: {node['meaning']}" for node in structure["nodes"] if node["meaning"])
    if meanings:
        widest = max(width_of(text, SMALL) for text in meanings) + 14
        across = min(max(int((right - left) // widest), 2), 4)
        down, room = math.ceil(len(meanings) / across), (right - left) / across
        for number, text in enumerate(meanings):
            column, row = divmod(number, down)
            items.append(Text(left + column * room, y + 15 * (row + 1), wrapped(text, SMALL, room - 10, 1)[0], SMALL))
        y += 15 * down + 4
    for line in (line for note in notes for line in wrapped(note, SMALL, right - left, 3)):
        y += 15
        items.append(Text(left, y, line, SMALL, MUTED))
    return Group(items), y + 4


def _entries(structure: Structure, shapes: list[Shape]) -> list[tuple[str, Callable[[Box], list[Contour | Text]]]]:
    nodes = structure["nodes"]
    roles, signs = {node["role"] for node in nodes}, {shape.mark.sure for shape in shapes if shape.mark}
    entries: list[tuple[str, Callable[[Box], list[Contour | Text]]]] = [
        (name, partial(_sample, role)) for role, name in NAMES.items() if role in roles
    ]
    if any(node["quantity"] for node in nodes):
        entries.append(("Reported", lambda box: [Text(box.right, box.bottom - 3, "bold", SMALL, INK, True, "end")]))
    if structure["plates"]:
        entries.append(("Repeated", lambda box: [rounded(box, 3, PLATE)]))
    if any(parent > child for child, node in enumerate(nodes) for parent in node["parents"]):
        entries.append(("Recurrence", _feedback))
    if True in signs:
        entries.append(("Conflict", lambda box: sign(*box.centre, True)))
    if False in signs:
        entries.append(("Possible conflict", lambda box: sign(*box.centre, False)))
    return entries


def _sample(role: Role, box: Box) -> list[Contour | Text]:
    return [outline(role, box, PENS[role])]


def _feedback(box: Box) -> list[Contour | Text]:
    return [polyline([(box.left, box.centre[1]), (box.right, box.centre[1])], FEEDBACK)]
