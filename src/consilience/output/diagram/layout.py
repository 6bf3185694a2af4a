"""A layered layout: each node's column, the lanes by which arrows cross columns, and the height of each.

A cell lies near its neighbours, with few crossings, and inside no plate but its own. Graphviz does this too, but its
only portable wheel takes over a second to start and cannot keep to a page's width.
"""

import random
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from statistics import fmean

from consilience.analysis.results.document import StructureNode

ENDS = ("evidence", "decision")
# Space between two nodes or plates, beside a lane, and between two lanes.
APART, BESIDE_LANE, BETWEEN_LANES = 11, 10, 13
ABOVE, BELOW = 9, 22
STARTS, PERTURBATIONS, SWEEPS, SETTLING, LEVELLING = 5, 12, 4, 10, 6
# The share of the cells that a perturbation moves.
PERTURBED = 0.15
# Cells whose targets are this close keep the model's order.
TIED = 8
# As much as one crossing, in pixels of climb and of the picture's height, and in pairs of sources out of order.
CLIMB, HEIGHT, DISORDER = 120, 25, 5


@dataclass(eq=False)
class LayerCell:
    """A place in one column: a node's, or a lane that the arrows from one node share. The decision `is_last`."""

    column: int
    plates: tuple[int, ...]
    height: float = 0
    before: list["LayerCell"] = field(default_factory=list)
    after: list["LayerCell"] = field(default_factory=list)
    y: float = 0
    is_last: bool = False


@dataclass(frozen=True)
class Route:
    """An arrow's cells from left to right, which for one that closes a cycle is from the child to the parent."""

    parent: int
    child: int
    cells: list[LayerCell]


@dataclass(frozen=True)
class Layers:
    """The cells, the nodes' first, and the arrows' routes. `spans` has the first and last column of each plate."""

    cells: list[LayerCell]
    routes: list[Route]
    spans: dict[int, tuple[int, int]]


def layered(nodes: list[StructureNode], heights: list[float]) -> Layers:
    """The columns and lanes of the nodes, which come parents first but for arrows that close a cycle."""
    arrows = [(parent, child) for child, node in enumerate(nodes) for parent in node["parents"]]
    columns = _columns(nodes, [(min(arrow), max(arrow)) for arrow in arrows])
    cells = [LayerCell(*each) for each in zip(columns, (tuple(node["plates"]) for node in nodes), heights, strict=True)]
    spans: dict[int, tuple[int, int]] = {}
    for cell, node in zip(cells, nodes, strict=True):
        cell.is_last = node["role"] == "decision"
        for plate in cell.plates:
            first, last = spans.get(plate, (cell.column, cell.column))
            spans[plate] = min(first, cell.column), max(last, cell.column)

    def across(cell: LayerCell, column: int) -> tuple[int, ...]:
        return tuple(plate for plate in cell.plates if spans[plate][0] <= column <= spans[plate][1])

    lanes: dict[tuple[int, bool, int, tuple[int, ...]], LayerCell] = {}
    routes = []
    for parent, child in arrows:
        left, right = cells[min(parent, child)], cells[max(parent, child)]
        path = [left]
        for column in range(left.column + 1, right.column):
            plates = across(right, column) or across(left, column)
            path.append(lanes.setdefault((parent, parent < child, column, plates), LayerCell(column, plates)))
        path.append(right)
        for one, other in pairwise(path):
            if other not in one.after:
                one.after.append(other)
                other.before.append(one)
        routes.append(Route(parent, child, path))
    return Layers([*cells, *lanes.values()], routes, spans)


def _columns(nodes: list[StructureNode], arrows: list[tuple[int, int]]) -> list[int]:
    """Each node's column. The evidence and the decision come last; any other goes where the arrows are shortest."""
    before = [[left for left, right in arrows if right == node] for node in range(len(nodes))]
    after = [[right for left, right in arrows if left == node] for node in range(len(nodes))]
    columns: list[int] = []
    for earlier in before:
        columns.append(1 + max((columns[each] for each in earlier), default=-1))
    ends = [node["role"] in ENDS for node in nodes]
    last = max(columns, default=0)
    columns = [last if end else column for column, end in zip(columns, ends, strict=True)]
    for node in reversed(range(len(nodes))):
        if after[node]:
            latest = min(columns[each] for each in after[node]) - 1
            # Moving right shortens the node's own lane, and lengthens those of parents that reach no further.
            lengthened = sum(max(columns[each] for each in after[parent]) < latest for parent in before[node])
            if lengthened <= 1:
                columns[node] = latest
    used = sorted(set(columns))
    return [used.index(column) for column in columns]


@dataclass(eq=False)
class Frame:
    """A plate, or the whole picture. It moves as one."""

    first: int
    last: int
    parts: list["Frame | LayerCell"] = field(default_factory=list)
    y: float = 0
    height: float = 0


def stack(layers: Layers, heights: list[float]) -> tuple[dict[int, tuple[float, float]], float]:
    """Sets each cell's `y`. Returns each plate's top and bottom, and the height of all, which starts at zero.

    The nodes take their `heights` only once the order is settled, so that marking one does not rearrange the rest.
    """
    if not layers.cells:
        return {}, 0
    whole, plates = _frames(layers)
    shuffler, best = random.Random(0), (float("inf"), [0.0])
    for attempt in range(STARTS + PERTURBATIONS):
        for number, cell in enumerate(layers.cells):
            if attempt >= STARTS and shuffler.random() > PERTURBED:
                cell.y = best[1][number]
            else:
                cell.y = whole.y + whole.height * (shuffler.random() - 0.5) if attempt else 10.0 * number
        for sweep in range(SWEEPS):
            _pack(whole, _sweep(layers.cells, rightwards=sweep % 2 == 1), reorder=True)
            best = min(best, (_cost(layers.cells, whole), [cell.y for cell in layers.cells]))
    _pack(whole, dict(zip(layers.cells, best[1], strict=True)), reorder=True)
    for cell, height in zip(layers.cells, heights, strict=False):
        cell.height = height
    for _ in range(SETTLING):
        _pack(whole, {cell: _mean(cell.before + cell.after, cell) for cell in layers.cells}, reorder=False)
    for _ in range(LEVELLING):
        _pack(whole, {cell: _level(cell) for cell in layers.cells}, reorder=False)
    _move(whole, whole.height / 2 - whole.y)
    bounds = {number: (plate.y - plate.height / 2, plate.y + plate.height / 2) for number, plate in plates.items()}
    return bounds, whole.height


def _frames(layers: Layers) -> tuple[Frame, dict[int, Frame]]:
    whole, plates = Frame(-1, -1), dict[int, Frame]()
    for cell in layers.cells:
        holder = whole
        for number in cell.plates:
            if number not in plates:
                plates[number] = Frame(*layers.spans[number])
                holder.parts.append(plates[number])
            holder = plates[number]
        holder.parts.append(cell)
    return whole, plates


def _mean(neighbours: list[LayerCell], cell: LayerCell) -> float:
    return (sum(each.y for each in neighbours) + 0.01 * cell.y) / (len(neighbours) + 0.01)


def _level(cell: LayerCell) -> float:
    """The target height that straightens an arrow which meets no other at either end."""
    if len(cell.after) == 1 and len(cell.after[0].before) == 1:
        return cell.after[0].y
    return _mean(cell.before + cell.after, cell) if cell.after else cell.y


def _sweep(cells: list[LayerCell], rightwards: bool) -> dict[LayerCell, float]:
    """Each cell's target height after one barycentre sweep, in which each column follows the one before."""
    columns: dict[int, list[LayerCell]] = {}
    for cell in cells:
        columns.setdefault(cell.column, []).append(cell)
    for column in sorted(columns, reverse=not rightwards):
        own = list(columns[column])
        for cell in own:
            behind, ahead = (cell.before, cell.after) if rightwards else (cell.after, cell.before)
            cell.y = _mean(behind * 2 + ahead, cell)
        own.sort(key=lambda cell: (cell.is_last, round(cell.y / TIED)))
        places = [cell.y for cell in own]
        _swap_crossed(own)
        for cell, y in zip(own, _spaced(own, places), strict=True):
            cell.y = y
    return {cell: cell.y for cell in cells}


def _swap_crossed(column: list[LayerCell]) -> None:
    for at in range(len(column) - 1):
        upper, lower = column[at : at + 2]
        sides = (upper.before, lower.before), (upper.after, lower.after)
        gain = sum((a.y > b.y) - (a.y < b.y) for ones, others in sides for a in ones for b in others)
        if gain > 0 and upper.plates == lower.plates and not lower.is_last:
            column[at : at + 2] = lower, upper


def _pack(frame: Frame, targets: dict[LayerCell, float], reorder: bool) -> None:
    places = {part: part.y for part in frame.parts}
    for part in frame.parts:
        if isinstance(part, Frame):
            _pack(part, targets, reorder)
        else:
            part.y = targets[part]
    frame.parts.sort(
        key=lambda part: (isinstance(part, LayerCell) and part.is_last, part.y if reorder else places[part])
    )
    parts = frame.parts
    # A frame is no taller than its parts need, or each pass would stretch it further.
    highest = _pushed(parts, [part.height / 2 for part in parts])
    room = max(y + part.height / 2 for part, y in zip(parts, highest, strict=True))
    lowest = [room - y for y in _pushed(parts[::-1], [part.height / 2 for part in parts[::-1]])[::-1]]
    offsets = [part.y - (high + low) / 2 for part, high, low in zip(parts, highest, lowest, strict=True)]
    # Once the order is settled, the frame follows the parts that have no room to move within it.
    weights = [1 if reorder else (1 + low - high) ** -2 for high, low in zip(highest, lowest, strict=True)]
    top = fmean(offsets, weights)
    allowed = [min(max(part.y, top + high), top + low) for part, high, low in zip(parts, highest, lowest, strict=True)]
    for part, y in zip(parts, _spaced(parts, allowed), strict=True):
        _move(part, y - part.y)
    above, below = (ABOVE, BELOW) if frame.first >= 0 else (0, 0)
    frame.height = above + room + below
    frame.y = top - above + frame.height / 2


def _move(part: Frame | LayerCell, by: float) -> None:
    part.y += by
    for inner in part.parts if isinstance(part, Frame) else ():
        _move(inner, by)


def _spaced(parts: "list[Frame | LayerCell] | list[LayerCell]", targets: list[float]) -> list[float]:
    """Heights near the targets with no overlap: the mean of pushing down and pushing up, so it is not lopsided."""
    down = _pushed(list(parts), targets)
    up = _pushed(list(parts[::-1]), [-target for target in targets[::-1]])[::-1]
    return [(one - other) / 2 for one, other in zip(down, up, strict=True)]


def _pushed(parts: list[Frame | LayerCell], targets: list[float]) -> list[float]:
    found: list[float] = []
    floors: dict[int, tuple[float, float]] = {}
    for part, y in zip(parts, targets, strict=True):
        columns = range(part.first, part.last + 1) if isinstance(part, Frame) else (part.column,)
        for column in columns:
            if column in floors:
                floor, height = floors[column]
                space = APART if height and part.height else BESIDE_LANE if height or part.height else BETWEEN_LANES
                y = max(y, floor + space + part.height / 2)
        for column in columns:
            floors[column] = y + part.height / 2, part.height
        found.append(y)
    return found


def _cost(cells: list[LayerCell], whole: Frame) -> float:
    gaps: dict[int, list[tuple[float, float]]] = {}
    for cell in cells:
        gaps.setdefault(cell.column, []).extend((cell.y, other.y) for other in cell.after)
    crossings = sum((a - c) * (b - d) < 0 for gap in gaps.values() for (a, b), (c, d) in combinations(gap, 2))
    climb = sum(abs(a - b) for gap in gaps.values() for a, b in gap)
    last = [cell.y for cell in cells if cell.column == max(gaps)]
    disorder = sum(a > b for a, b in combinations(last, 2))
    return crossings + climb / CLIMB + whole.height / HEIGHT + disorder / DISORDER
