"""How each node looks: its outline, its words and its warning sign."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from consilience.analysis.results.document import Role, StructureNode
from consilience.errors import listing
from consilience.output.report.colours import BLUE, CAUTION, GREY, INK, ORANGE
from consilience.output.report.diagram.lettering import width_of, wrapped
from consilience.output.report.diagram.marks import Mark
from consilience.output.report.diagram.scene import (
    MUTED,
    NONE,
    WHITE,
    Box,
    Group,
    Outline,
    Pen,
    Text,
    hexagon,
    polyline,
    rounded,
)

LABEL, SMALL, LEADING = 13, 11, 1.2
# The widest that a line of text may be.
PARAMETER_ROOM, EVIDENCE_ROOM, MARK_ROOM = 104, 215, 130
MOST_MARKS = 4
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
    mark: Mark | None

    @property
    def width(self) -> float:
        widest = max(width_of(line.text, line.size, line.bold) for line in self.lines)
        return max(30, widest + (32 if self.role == "decision" else 18) + (SIGN + 4) * bool(self.mark))

    @property
    def height(self) -> float:
        return 10 + LEADING * sum(line.size for line in self.lines)

    def drawn(self, box: Box) -> Group:
        items: list[Outline | Text] = [outline(self.role, box, self.pen)]
        right, y = box.right - (SIGN + 4) * bool(self.mark), box.top + 5
        for line in self.lines:
            y += LEADING * line.size
            text = Text(box.left + 9, y - 0.26 * line.size, line.text, line.size, line.colour, line.bold)
            items.append(text if self.role == "evidence" else replace(text, x=(box.left + right) / 2, anchor="middle"))
        if self.mark:
            items += sign(box.right - 7 - SIGN / 2, box.centre[1], self.mark.sure)
        return Group(items, self.tooltip)


def shape_of(node: StructureNode, marks: Sequence[Mark], off: Sequence[str]) -> Shape:
    """`off` are those of its sources that are switched off."""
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
    shown = marks if len(marks) <= MOST_MARKS else marks[: MOST_MARKS - 1]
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


def outline(role: Role, box: Box, pen: Pen) -> Outline:
    return hexagon(box, pen) if role == "decision" else rounded(box, 1.5 if role == "evidence" else 14, pen)


def sign(x: float, y: float, sure: bool) -> list[Outline | Text]:
    """A warning triangle: solid with '!' for a conflict, and hollow with '?' for a doubt."""
    half = SIGN / 2
    corners = [(x, y - half), (x + half, y + half - 1.5), (x - half, y + half - 1.5)]
    triangle = polyline(corners, Pen(NONE, CAUTION) if sure else Pen(CAUTION, WHITE, 1.3))
    return [triangle, Text(x, y + 5.2, "!" if sure else "?", 10.5, WHITE if sure else CAUTION, True, "middle")]
