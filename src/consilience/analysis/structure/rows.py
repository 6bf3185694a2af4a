"""Plates for a model that has no loops, but a statement for each row of a table."""

from collections import Counter
from collections.abc import Hashable

from consilience.analysis.structure.folding import MOST_IN_A_COLUMN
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
    variety = Counter(family for family, _ in {(vertex.family, kinds[vertex]) for vertex in vertices if vertex.family})
    if max(variety.values()) <= MOST_IN_A_COLUMN:
        vertices = merged(vertices, kinds.get)
    else:
        vertices = merged(vertices, lambda vertex: (vertex.family, vertex.role) if vertex.family else None)
    _add_plates([vertex for vertex in vertices if vertex.family and len(vertex.names) > 1])
    return vertices


def _add_plates(rows: list[Vertex]) -> None:
    """Neighbours that stand for as many rows share one."""
    counts = {vertex: len(vertex.names) for vertex in rows}
    for number, first in enumerate(rows):
        waiting = [first]
        while waiting:
            if not (vertex := waiting.pop()).plates:
                vertex.names, vertex.plates = [vertex.family], (Plate(f"{counts[first]:,} rows", number),)
                waiting += [each for each in vertex.parents | vertex.children if counts.get(each) == counts[first]]
