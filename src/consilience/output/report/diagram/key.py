"""The key and the notes under the graph. The key has only what the graph uses."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from consilience.analysis.results.document import Role, Structure
from consilience.output.report.colours import GREY, INK
from consilience.output.report.diagram.arrows import FEEDBACK
from consilience.output.report.diagram.lettering import width_of, wrapped
from consilience.output.report.diagram.scene import MUTED, Box, Group, Outline, Pen, Text, polyline, rounded
from consilience.output.report.diagram.shapes import PENS, SMALL, Shape, outline, sign

NAMES: dict[Role, str] = {
    "basic": "Basic parameter",
    "random": "Random effect or prediction",
    "functional": "Functional parameter",
    "evidence": "Evidence",
    "decision": "Decision",
}
PLATE = Pen(GREY, "#f8f9fa")
SAMPLE, ROW = 22, 21


def key(
    structure: Structure, shapes: list[Shape], notes: Sequence[str], left: float, right: float, top: float
) -> tuple[Group, float]:
    """What to draw below `top`, and where it ends."""
    items: list[Outline | Text] = [polyline([(left, top), (right, top)], Pen("#d9dee2"))]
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


def _entries(structure: Structure, shapes: list[Shape]) -> list[tuple[str, Callable[[Box], list[Outline | Text]]]]:
    nodes = structure["nodes"]
    roles, signs = {node["role"] for node in nodes}, {shape.mark.sure for shape in shapes if shape.mark}
    entries: list[tuple[str, Callable[[Box], list[Outline | Text]]]] = [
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


def _sample(role: Role, box: Box) -> list[Outline | Text]:
    return [outline(role, box, PENS[role])]


def _feedback(box: Box) -> list[Outline | Text]:
    return [polyline([(box.left, box.centre[1]), (box.right, box.centre[1])], FEEDBACK)]
