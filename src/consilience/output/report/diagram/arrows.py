"""The arrows: curves through their lanes, as gentle as the nodes on either side allow."""

from itertools import pairwise

from consilience.output.report.diagram.layers import Cell, Layers, Route
from consilience.output.report.diagram.scene import MUTED, NONE, Box, Group, Outline, Pen, Segment, polyline
from consilience.output.report.diagram.shapes import OFF, Shape

ARROW, OFF_ARROW, FEEDBACK = Pen("#7d8a95"), Pen("#b9c1c8", dash=(2, 3)), Pen(MUTED, dash=(4, 3))
HEAD_LENGTH, HEAD_WIDTH = 7, 3
# How far an arrow that runs back keeps from the one that runs forward between the same two nodes.
ASIDE = 6
BEND = 0.36
# Half the stretch in which a lane runs level, so that the eye can follow it past its neighbours.
LEVEL = 14


def arrows(layers: Layers, centres: list[float], boxes: list[Box], shapes: list[Shape]) -> list[Group]:
    """`centres` are those of the columns."""
    placed = dict(zip(layers.cells, boxes, strict=False))
    return [_arrow(route, centres, placed, shapes) for route in layers.routes]


def _arrow(route: Route, centres: list[float], placed: dict[Cell, Box], shapes: list[Shape]) -> Group:
    is_back, first, last = route.parent > route.child, route.cells[0], route.cells[-1]
    pen = FEEDBACK if is_back else OFF_ARROW if shapes[route.child].pen == OFF else ARROW
    aside = ASIDE * is_back
    segments: list[Segment] = []
    for one, other in pairwise(route.cells):
        low, high = sorted((one.y, other.y))
        passed = [(cell.column, box) for cell, box in placed.items() if box.bottom > low and box.top < high]
        start = max([centres[one.column] + LEVEL, *(box.right for column, box in passed if column == one.column)])
        end = min([centres[other.column] - LEVEL, *(box.left for column, box in passed if column == other.column)])
        end -= HEAD_LENGTH * (other is last)
        reach, before, after = BEND * (end - start), one.y + aside, other.y + aside
        segments += [((start, before),), ((start + reach, before), (end - reach, after), (end, after))]
    tail, tip = (placed[first].right, first.y + aside), (placed[last].left, last.y + aside)
    (x, y), length = (tail, HEAD_LENGTH) if is_back else (tip, -HEAD_LENGTH)
    head = polyline([(x, y), (x + length, y - HEAD_WIDTH), (x + length, y + HEAD_WIDTH)], Pen(NONE, pen.stroke))
    tooltip = f"{shapes[route.parent].tooltip[0]} → {shapes[route.child].tooltip[0]}"
    return Group([Outline(tail, [*segments, ((tip[0] - 2, tip[1]),)], pen), head], [tooltip])
