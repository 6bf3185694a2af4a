"""Plates that are not simply the loops: for a statement on each row of a table, and for loops alike by chance."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping

from consilience.analysis.structure.folding import MOST_IN_A_COLUMN, PLATE_ROOM
from consilience.analysis.structure.vertex import Plate, Vertex, merged, parents_first


def with_rows_merged(vertices: list[Vertex]) -> list[Vertex]:
    """Where rows are too many to draw, those that depend on the same things become one, or failing that all do."""
    sizes = Counter((vertex.family, vertex.role) for vertex in vertices if vertex.family)
    if max(sizes.values(), default=0) <= MOST_IN_A_COLUMN:
        return vertices
    numbers: dict[Hashable, int] = {}
    kinds: dict[Vertex, int] = {}
    for vertex in parents_first(vertices):
        above = frozenset(kinds.get(parent) for parent in vertex.parents)
        # A few numbered parameters, such as the effects of ten treatments, are what tells the rows apart.
        is_row = vertex.family and (above or sizes[vertex.family, vertex.role] > MOST_IN_A_COLUMN)
        kinds[vertex] = numbers.setdefault((vertex.family, vertex.role, above) if is_row else vertex, len(numbers) + 1)
    room: dict[str, float] = defaultdict(float)
    for (family, _), rows in Counter((vertex.family, kinds[vertex]) for vertex in vertices if vertex.family).items():
        room[family] += 1 + PLATE_ROOM * (rows > 1)
    if max(room.values()) <= MOST_IN_A_COLUMN:
        vertices = merged(vertices, kinds.get)
    else:
        vertices = merged(vertices, lambda vertex: (vertex.family, vertex.role) if vertex.family else None)
    _add_plates([vertex for vertex in vertices if vertex.family and len(vertex.names) > 1])
    return vertices


def _add_plates(rows: list[Vertex]) -> None:
    """Neighbours that stand for as many rows share one."""
    counts = {vertex: len(vertex.names) for vertex in rows}
    for number, group in enumerate(_connected(counts)):
        for vertex in group:
            vertex.names, vertex.plates = [vertex.family], (Plate(f"{counts[vertex]:,} rows", number),)


def part_inner_plates(vertices: list[Vertex]) -> None:
    """Inner loops often share a counter and a length by chance, and one plate for both would tangle the arrows."""
    paths = {vertex: vertex.plates[:2] for vertex in vertices if len(vertex.plates) > 1}
    for number, group in enumerate(_connected(paths), start=1):
        for vertex in group if len(group) > 1 or group[0].role == "evidence" else ():
            outer, inner, *rest = vertex.plates
            vertex.plates = (outer, Plate(inner.label, number if len(group) > 1 else -1), *rest)


def _connected(kinds: Mapping[Vertex, Hashable]) -> Iterator[list[Vertex]]:
    """The groups that are joined by arrows between vertices of the same kind."""
    seen: set[Vertex] = set()
    for first in (vertex for vertex in kinds if vertex not in seen):
        group = [first]
        seen.add(first)
        for vertex in group:
            fresh = {each for each in (vertex.parents | vertex.children) - seen if kinds.get(each) == kinds[first]}
            seen |= fresh
            group += fresh
        yield group
