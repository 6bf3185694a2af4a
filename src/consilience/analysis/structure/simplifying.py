"""Reduce a graph to a page, with plates for its rows. Every path between what is left is still a path."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping

from consilience.analysis.results.document import Role
from consilience.analysis.structure.vertex import Plate, Vertex, bypass, depths, detach, distinct, merged, parents_first
from consilience.errors import listing

MAX_IN_A_COLUMN, MAX_CALCULATIONS, MAX_COLUMNS, MAX_ARROWS = 26, 26, 6, 110
ENDS = ("evidence", "decision")
MAX_LISTED = 8
# How much of a vertex's height a plate adds to a column.
PLATE_HEIGHT = 0.6


def simplified(vertices: list[Vertex]) -> tuple[list[Vertex], list[str]]:
    """The vertices that fit a page, parents first, and sentences that say what was left out."""
    notes: list[str] = []
    skipped: list[Vertex] = []
    if crowded := _is_crowded(vertices):
        vertices, barren = _without_barren(vertices)
        if barren:
            notes.append(f"Not drawn, as no evidence, quantity or decision depends on them: {_named(barren)}.")
        vertices = _with_outputs_merged(vertices)
    most = MAX_IN_A_COLUMN
    while True:
        vertices = _with_fewer_calculations(vertices, min(most, MAX_CALCULATIONS), skipped)
        for role in ("evidence", "random", "basic"):
            vertices = _with_fewer(vertices, role, most)
        vertices = _shallower(_without_cycles(parents_first(vertices), skipped), skipped)
        vertices = _with_outputs_merged(vertices) if crowded else vertices
        if most <= 2 or _arrows(vertices) <= MAX_ARROWS:
            break
        most = most * 3 // 4
    if passed := [vertex for vertex in skipped if vertex.children]:
        notes.append(f"Arrows pass through these steps, which are not drawn: {_named(passed)}.")
    if last := [vertex for vertex in skipped if not vertex.children]:
        notes.append(f"Also calculated, but not drawn: {_named(last)}.")
    if any(
        len(vertex.names) > 1 and (vertex.role != "evidence" or vertex.source_count > 1)
        for vertex in vertices
        if vertex.role != "decision"
    ):
        notes.append("A shape that stands for several names has the arrows of them all.")
    return vertices, notes


def _with_role(vertices: list[Vertex], role: Role) -> list[Vertex]:
    return [vertex for vertex in vertices if vertex.role == role]


def _with_outputs_merged(vertices: list[Vertex]) -> list[Vertex]:
    return merged(vertices, lambda each: each.role == "functional" and not each.children and frozenset(each.parents))


def _column_height(vertices: list[Vertex]) -> float:
    return len(vertices) + PLATE_HEIGHT * len({vertex.plates for vertex in vertices} - {()})


def _arrows(vertices: list[Vertex]) -> int:
    return sum(len(vertex.parents) for vertex in vertices)


def _is_crowded(vertices: list[Vertex]) -> bool:
    return (
        len(_with_role(vertices, "functional")) > MAX_CALCULATIONS
        or len(_with_role(vertices, "basic")) + len(_with_role(vertices, "random")) > MAX_IN_A_COLUMN
        or _arrows(vertices) > MAX_ARROWS
        or _columns(parents_first(vertices)) > MAX_COLUMNS
    )


def _columns(ordered: list[Vertex]) -> int:
    return max(depths(ordered).values(), default=0)


def _without_barren(vertices: list[Vertex]) -> tuple[list[Vertex], list[Vertex]]:
    waiting = [vertex for vertex in vertices if vertex.role in ENDS or vertex.quantity or vertex.informed]
    needed = set(waiting)
    while waiting:
        fresh = waiting.pop().parents - needed
        needed |= fresh
        waiting += fresh
    barren = [vertex for vertex in vertices if vertex not in needed] if needed else []
    for vertex in barren:
        detach(vertex)
    return [vertex for vertex in vertices if vertex in needed or not needed], barren


def _bypass_cost(vertex: Vertex) -> float:
    """Roughly, the arrows that bypassing it would add, and more if a reader would look for it."""
    above, below = len(vertex.parents), len(vertex.children)
    measured = any(child.role == "evidence" for child in vertex.children)
    continued = any(parent.members == vertex.members for parent in vertex.parents)
    penalties = [(6, vertex.quantity), (3, measured), (12, continued), (1000, vertex.role != "functional")]
    return above * below - above - below + sum(penalty for penalty, applies in penalties if applies)


def _with_fewer_calculations(vertices: list[Vertex], most: int, skipped: list[Vertex]) -> list[Vertex]:
    while (excess := len(calculations := _with_role(vertices, "functional")) - most) > 0:
        # Each bypass changes its neighbours' losses, so only some are made before looking again.
        chosen = sorted(calculations, key=_bypass_cost)[: 1 + excess // 4]
        for vertex in chosen:
            bypass(vertex)
        skipped += chosen
        gone = set(chosen)
        vertices = [vertex for vertex in vertices if vertex not in gone]
    return vertices


def _with_fewer(vertices: list[Vertex], role: Role, most: int) -> list[Vertex]:
    """First merge those that have the same arrows, which loses nothing; then the least connected."""
    if _column_height(_with_role(vertices, role)) > most:
        vertices = merged(
            vertices, lambda each: (frozenset(each.parents), frozenset(each.children)) if each.role == role else None
        )
    if _column_height(own := _with_role(vertices, role)) <= most:
        return vertices
    ranked = sorted(own, key=lambda each: (not each.quantity, -len(each.children), -each.size))
    rest = {vertex for number, vertex in enumerate(ranked[:most], 1) if _column_height(ranked[:number]) > most * 2 / 3}
    rest.update(ranked[most:])
    return merged(vertices, lambda each: each in rest)


def _without_cycles(ordered: list[Vertex], skipped: list[Vertex]) -> list[Vertex]:
    """Bypasses calculations that only carry a recurrence from pass to pass, and so need an arrow that runs back."""
    while True:
        position = {vertex: number for number, vertex in enumerate(ordered)}
        back = {end for each in ordered for up in each.parents if position[up] > position[each] for end in (each, up)}
        if not (carriers := [each for each in _with_role(ordered, "functional") if each in back and not each.quantity]):
            return ordered
        ordered = _skipping(min(carriers, key=_bypass_cost), ordered, skipped)


def _skipping(chosen: Vertex, ordered: list[Vertex], skipped: list[Vertex]) -> list[Vertex]:
    bypass(chosen)
    skipped.append(chosen)
    return parents_first([vertex for vertex in ordered if vertex is not chosen])


def _shallower(ordered: list[Vertex], skipped: list[Vertex]) -> list[Vertex]:
    while (columns := _columns(ordered)) > MAX_COLUMNS:
        above, below = depths(ordered), depths(ordered, upwards=False)
        longest = [each for each in ordered if above[each] + below[each] > columns and 1 < above[each] < columns]
        ordered = _skipping(min(longest, key=_bypass_cost), ordered, skipped)
    return ordered


def _named(vertices: list[Vertex]) -> str:
    return listing(distinct(vertex.family or name for vertex in vertices for name in vertex.names), MAX_LISTED)


def with_rows_merged(vertices: list[Vertex]) -> list[Vertex]:
    """Where rows are too many to draw, those that depend on the same things become one, or failing that all do."""
    sizes = Counter((vertex.family, vertex.role) for vertex in vertices if vertex.family)
    if max(sizes.values(), default=0) <= MAX_IN_A_COLUMN:
        return vertices
    numbers: dict[Hashable, int] = {}
    kinds: dict[Vertex, int] = {}
    for vertex in parents_first(vertices):
        above = frozenset(kinds.get(parent) for parent in vertex.parents)
        # A few numbered parameters, such as the effects of ten treatments, are what tells the rows apart.
        is_row = vertex.family and (above or sizes[vertex.family, vertex.role] > MAX_IN_A_COLUMN)
        kinds[vertex] = numbers.setdefault((vertex.family, vertex.role, above) if is_row else vertex, len(numbers) + 1)
    heights: dict[str, float] = defaultdict(float)
    for (family, _), rows in Counter((vertex.family, kinds[vertex]) for vertex in vertices if vertex.family).items():
        heights[family] += (1 + PLATE_HEIGHT) if rows > 1 else 1
    if max(heights.values()) <= MAX_IN_A_COLUMN:
        vertices = merged(vertices, kinds.get)
    else:
        vertices = merged(vertices, lambda vertex: (vertex.family, vertex.role) if vertex.family else None)
    _add_plates([vertex for vertex in vertices if vertex.family and len(vertex.names) > 1])
    return vertices


def _add_plates(rows: list[Vertex]) -> None:
    """Puts each vertex on a plate. Neighbours that stand for as many rows share one."""
    counts = {vertex: len(vertex.names) for vertex in rows}
    for number, group in enumerate(_connected(counts)):
        for vertex in group:
            vertex.names, vertex.plates = [vertex.family], (Plate(f"{counts[vertex]:,} rows", number),)


def separate_inner_plates(vertices: list[Vertex]) -> None:
    """Gives unconnected inner loops their own plates. Many are alike by chance, and one plate would tangle arrows."""
    paths = {vertex: vertex.plates[:2] for vertex in vertices if len(vertex.plates) > 1}
    for number, group in enumerate(_connected(paths), start=1):
        if len(group) == 1 and group[0].role != "evidence":
            continue
        for vertex in group:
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
