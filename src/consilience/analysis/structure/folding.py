"""Cutting a graph down to a page. Every path of the model between what is left is still a path."""

from consilience.analysis.results.document import Role
from consilience.analysis.structure.vertex import Vertex, bypass, depths, detach, distinct, merged, parents_first
from consilience.errors import listing

MOST_IN_A_COLUMN, MOST_CALCULATIONS, MOST_COLUMNS, MOST_ARROWS = 26, 26, 6, 110
ENDS = ("evidence", "decision")
MOST_LISTED = 8
# How much of a vertex's height a plate adds to a column.
PLATE_ROOM = 0.6


def folded(vertices: list[Vertex]) -> tuple[list[Vertex], list[str]]:
    """What is left, parents first, and sentences that say what is not."""
    notes: list[str] = []
    skipped: list[Vertex] = []
    if crowded := _is_crowded(vertices):
        vertices, idle = _without_idle(vertices)
        if idle:
            notes.append(f"Not drawn, as no evidence, quantity or decision depends on them: {_named(idle)}.")
        vertices = _with_outputs_merged(vertices)
    most = MOST_IN_A_COLUMN
    while True:
        vertices = _with_fewer_calculations(vertices, min(most, MOST_CALCULATIONS), skipped)
        for role in ("evidence", "random", "basic"):
            vertices = _with_fewer(vertices, role, most)
        vertices = _shallower(_uncycled(parents_first(vertices), skipped), skipped)
        vertices = _with_outputs_merged(vertices) if crowded else vertices
        if most <= 2 or _arrows(vertices) <= MOST_ARROWS:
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


def _of(vertices: list[Vertex], role: Role) -> list[Vertex]:
    return [vertex for vertex in vertices if vertex.role == role]


def _with_outputs_merged(vertices: list[Vertex]) -> list[Vertex]:
    return merged(vertices, lambda each: each.role == "functional" and not each.children and frozenset(each.parents))


def _room(vertices: list[Vertex]) -> float:
    return len(vertices) + PLATE_ROOM * len({vertex.plates for vertex in vertices} - {()})


def _arrows(vertices: list[Vertex]) -> int:
    return sum(len(vertex.parents) for vertex in vertices)


def _is_crowded(vertices: list[Vertex]) -> bool:
    return (
        len(_of(vertices, "functional")) > MOST_CALCULATIONS
        or len(_of(vertices, "basic")) + len(_of(vertices, "random")) > MOST_IN_A_COLUMN
        or _arrows(vertices) > MOST_ARROWS
        or _columns(parents_first(vertices)) > MOST_COLUMNS
    )


def _columns(ordered: list[Vertex]) -> int:
    return max(depths(ordered).values(), default=0)


def _without_idle(vertices: list[Vertex]) -> tuple[list[Vertex], list[Vertex]]:
    waiting = [vertex for vertex in vertices if vertex.role in ENDS or vertex.quantity or vertex.informed]
    needed = set(waiting)
    while waiting:
        fresh = waiting.pop().parents - needed
        needed |= fresh
        waiting += fresh
    idle = [vertex for vertex in vertices if vertex not in needed] if needed else []
    for vertex in idle:
        detach(vertex)
    return [vertex for vertex in vertices if vertex in needed or not needed], idle


def _loss(vertex: Vertex) -> float:
    """Roughly, the arrows that bypassing it would add, and more if a reader would look for it."""
    above, below = len(vertex.parents), len(vertex.children)
    measured = any(child.role == "evidence" for child in vertex.children)
    continued = any(parent.members == vertex.members for parent in vertex.parents)
    return (
        above * below
        - above
        - below
        + 6 * vertex.quantity
        + 3 * measured
        + 12 * continued
        + 1000 * (vertex.role != "functional")
    )


def _with_fewer_calculations(vertices: list[Vertex], most: int, skipped: list[Vertex]) -> list[Vertex]:
    while (excess := len(calculations := _of(vertices, "functional")) - most) > 0:
        # Each bypass changes its neighbours' losses, so only some are made before looking again.
        chosen = sorted(calculations, key=_loss)[: 1 + excess // 4]
        for vertex in chosen:
            bypass(vertex)
        skipped += chosen
        gone = set(chosen)
        vertices = [vertex for vertex in vertices if vertex not in gone]
    return vertices


def _with_fewer(vertices: list[Vertex], role: Role, most: int) -> list[Vertex]:
    """First merge those that have the same arrows, which loses nothing; then the least connected."""
    if _room(_of(vertices, role)) > most:
        vertices = merged(
            vertices, lambda each: (frozenset(each.parents), frozenset(each.children)) if each.role == role else None
        )
    if _room(own := _of(vertices, role)) <= most:
        return vertices
    ranked = sorted(own, key=lambda each: (not each.quantity, -len(each.children), -each.size))
    rest = {vertex for number, vertex in enumerate(ranked[:most], 1) if _room(ranked[:number]) > most * 2 / 3}
    rest.update(ranked[most:])
    return merged(vertices, lambda each: each in rest)


def _uncycled(ordered: list[Vertex], skipped: list[Vertex]) -> list[Vertex]:
    """A calculation that only carries a recurrence from one pass to the next is not worth an arrow that runs back."""
    while True:
        position = {vertex: number for number, vertex in enumerate(ordered)}
        back = {end for each in ordered for up in each.parents if position[up] > position[each] for end in (each, up)}
        if not (helpers := [each for each in _of(ordered, "functional") if each in back and not each.quantity]):
            return ordered
        ordered = _skipping(min(helpers, key=_loss), ordered, skipped)


def _skipping(chosen: Vertex, ordered: list[Vertex], skipped: list[Vertex]) -> list[Vertex]:
    bypass(chosen)
    skipped.append(chosen)
    return parents_first([vertex for vertex in ordered if vertex is not chosen])


def _shallower(ordered: list[Vertex], skipped: list[Vertex]) -> list[Vertex]:
    while (columns := _columns(ordered)) > MOST_COLUMNS:
        above, below = depths(ordered), depths(ordered, upwards=False)
        longest = [each for each in ordered if above[each] + below[each] > columns and 1 < above[each] < columns]
        ordered = _skipping(min(longest, key=_loss), ordered, skipped)
    return ordered


def _named(vertices: list[Vertex]) -> str:
    return listing(distinct(vertex.family or name for vertex in vertices for name in vertex.names), MOST_LISTED)
