"""The column of each node, and the lanes by which arrows cross the columns between their ends."""

from dataclasses import dataclass, field
from itertools import pairwise

from consilience.analysis.results.document import StructureNode

ENDS = ("evidence", "decision")


@dataclass(eq=False)
class Cell:
    """A place in one column: a node's, or a lane that the arrows from one node share. The decision `is_last`."""

    column: int
    plates: tuple[int, ...]
    height: float = 0
    before: list["Cell"] = field(default_factory=list)
    after: list["Cell"] = field(default_factory=list)
    y: float = 0
    is_last: bool = False


@dataclass(frozen=True)
class Route:
    """An arrow's cells from left to right, which for one that closes a cycle is from the child to the parent."""

    parent: int
    child: int
    cells: list[Cell]


@dataclass(frozen=True)
class Layers:
    """The first cells are the nodes'. `spans` has the first and last column of each plate."""

    cells: list[Cell]
    routes: list[Route]
    spans: dict[int, tuple[int, int]]


def layered(nodes: list[StructureNode], heights: list[float]) -> Layers:
    """The nodes come parents first, but for arrows that close a cycle."""
    arrows = [(parent, child) for child, node in enumerate(nodes) for parent in node["parents"]]
    columns = _columns(nodes, [(min(arrow), max(arrow)) for arrow in arrows])
    cells = [Cell(*each) for each in zip(columns, (tuple(node["plates"]) for node in nodes), heights, strict=True)]
    spans: dict[int, tuple[int, int]] = {}
    for cell, node in zip(cells, nodes, strict=True):
        cell.is_last = node["role"] == "decision"
        for plate in cell.plates:
            first, last = spans.get(plate, (cell.column, cell.column))
            spans[plate] = min(first, cell.column), max(last, cell.column)

    def across(cell: Cell, column: int) -> tuple[int, ...]:
        return tuple(plate for plate in cell.plates if spans[plate][0] <= column <= spans[plate][1])

    lanes: dict[tuple[int, bool, int, tuple[int, ...]], Cell] = {}
    routes = []
    for parent, child in arrows:
        left, right = cells[min(parent, child)], cells[max(parent, child)]
        path = [left]
        for column in range(left.column + 1, right.column):
            plates = across(right, column) or across(left, column)
            path.append(lanes.setdefault((parent, parent < child, column, plates), Cell(column, plates)))
        path.append(right)
        for one, other in pairwise(path):
            if other not in one.after:
                one.after.append(other)
                other.before.append(one)
        routes.append(Route(parent, child, path))
    return Layers([*cells, *lanes.values()], routes, spans)


def _columns(nodes: list[StructureNode], arrows: list[tuple[int, int]]) -> list[int]:
    """The evidence and the decision come last. Any other node goes where the arrows are shortest."""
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
