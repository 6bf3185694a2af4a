"""The graph's vertices, their order, and the two ways to have fewer: merging and bypassing."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from consilience.analysis.results.document import Role

Item = TypeVar("Item")


class Plate(NamedTuple):
    """Loops with the same label share a plate. Those of rows that have nothing in common differ by `number`."""

    label: str
    number: int = 0


@dataclass(eq=False)
class Vertex:
    """Nodes that are drawn as one shape. `names` are as the model writes them; one of many like `p.3` has a `family`.

    `unnamed` counts its sources that the study does not name, and `size` its nodes. It is `informed` if evidence
    depends on it, which arrows alone do not tell: an observed `dsum` or `dinterval` has no vertex. Only the rows of an
    evidence table have `estimands`, which are empty where they cannot be said briefly.
    """

    role: Role
    names: list[str]
    members: list[str] = field(default_factory=list)
    statements: list[str] = field(default_factory=list)
    plates: tuple[Plate, ...] = ()
    size: int = 1
    quantity: bool = False
    informed: bool = False
    family: str = ""
    sources: list[str] = field(default_factory=list)
    unnamed: int = 0
    estimands: list[str] | None = None
    parents: set["Vertex"] = field(default_factory=set)
    children: set["Vertex"] = field(default_factory=set)

    @property
    def source_count(self) -> int:
        return len(self.sources) + self.unnamed


def link(parent: Vertex, child: Vertex) -> None:
    if parent is not child:
        parent.children.add(child)
        child.parents.add(parent)


def detach(vertex: Vertex) -> None:
    for parent in vertex.parents:
        parent.children.discard(vertex)
    for child in vertex.children:
        child.parents.discard(vertex)


def bypass(vertex: Vertex) -> None:
    """Join its parents straight to its children."""
    detach(vertex)
    for parent in vertex.parents:
        for child in vertex.children:
            link(parent, child)


def merged(vertices: list[Vertex], key: Callable[[Vertex], Hashable | None]) -> list[Vertex]:
    """Those with the same key become one, in the place of the first. A false key leaves a vertex as it is."""
    groups: dict[Hashable, list[Vertex]] = {}
    for vertex in vertices:
        groups.setdefault(key(vertex) or vertex, []).append(vertex)
    return [_union(group) if len(group) > 1 else group[0] for group in groups.values()]


def _union(group: list[Vertex]) -> Vertex:
    roles = {vertex.role for vertex in group}
    union = Vertex(
        role=group[0].role if len(roles) == 1 else "random",
        names=distinct(name for vertex in group for name in vertex.names),
        members=distinct(member for vertex in group for member in vertex.members),
        statements=distinct(text for vertex in group for text in vertex.statements),
        plates=common_prefix(vertex.plates for vertex in group),
        size=sum(vertex.size for vertex in group),
        quantity=any(vertex.quantity for vertex in group),
        informed=any(vertex.informed for vertex in group),
        family=group[0].family if len({vertex.family for vertex in group}) == 1 else "",
        sources=distinct(source for vertex in group for source in vertex.sources),
        unnamed=sum(vertex.unnamed for vertex in group),
        estimands=None if group[0].estimands is None else [],
    )
    inside = set(group)
    for vertex in group:
        detach(vertex)
        for parent in vertex.parents - inside:
            link(parent, union)
        for child in vertex.children - inside:
            link(union, child)
    return union


def distinct(items: Iterable[Item]) -> list[Item]:
    return list(dict.fromkeys(items))


def common_prefix(paths: Iterable[tuple[Item, ...]]) -> tuple[Item, ...]:
    shared = []
    for steps in zip(*paths, strict=False):
        if len(set(steps)) > 1:
            break
        shared.append(steps[0])
    return tuple(shared)


def depths(vertices: list[Vertex], upwards: bool = True) -> dict[Vertex, int]:
    """The most vertices on a path that ends at each, or starts there. Arrows against the list's order are ignored."""
    found: dict[Vertex, int] = {}
    for vertex in vertices if upwards else reversed(vertices):
        neighbours = vertex.parents if upwards else vertex.children
        found[vertex] = 1 + max((found.get(each, 0) for each in neighbours), default=0)
    return found


def parents_first(vertices: list[Vertex]) -> list[Vertex]:
    """A topological order, otherwise as given. Whole variables can form a cycle, which is broken somewhere."""
    position = {vertex: number for number, vertex in enumerate(vertices)}
    ordered: list[Vertex] = []
    seen: set[Vertex] = set()
    # Searching upwards from the evidence makes the arrow that closes a cycle the one that leads away from it.
    for last in sorted(vertices, key=lambda vertex: bool(vertex.children)):
        waiting = [(last, False)]
        while waiting:
            vertex, finished = waiting.pop()
            if finished:
                ordered.append(vertex)
            elif vertex not in seen:
                seen.add(vertex)
                waiting.append((vertex, True))
                waiting += [(each, False) for each in sorted(vertex.parents, key=position.__getitem__, reverse=True)]
    return ordered
