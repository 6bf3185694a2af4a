"""From a model's nodes to vertices: one for each node of a small synthesis, and otherwise one for each variable."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator

import numpy as np

from consilience.analysis.problem import Problem
from consilience.analysis.structure.links import NOBODY, links
from consilience.analysis.structure.pieces import Piece, pieces_of
from consilience.analysis.structure.vertex import Vertex, distinct, link, shared_start
from consilience.language.maths.arrays import Index, joined, slots_of

# Up to these, each source is drawn by itself, and each node may be.
MOST_SOURCES, MOST_SINGLE_NODES = 20, 60
# A variable with more statements than this outside any loop, or a stem with more numbers, is written row by row.
MOST_ELEMENTS = 8
NUMBERED = re.compile(r"(?<=\D)\d+$")
UNNAMED = -1


def vertices_of(problem: Problem) -> list[Vertex]:
    graph, pieces = problem.graph, pieces_of(problem)
    families, singly = _families(pieces), _is_drawn_singly(problem, pieces)
    # Where a variable is taken apart, the elements of a vector must still be known for one source.
    wholes = [*problem.study.sources, *(graph.observed_vectors if singly or families else ())]
    names = [name for name in distinct(wholes) if name in problem.sources]
    source_at = np.full(graph.nodes.size, UNNAMED)
    for number, name in enumerate(names):
        source_at[problem.sources[name]] = number
    # Each source that has no name is counted at its first observation.
    counted = graph.mask(graph.observations) & (source_at == UNNAMED)
    counted[joined([slots[1:] for slots in graph.observed_vectors.values()])] = False
    reported = graph.mask(slots_of(problem.quantities if problem.study.quantities else {}))
    informed = graph.informed(graph.full_weights())

    groups: dict[Hashable, list[Piece]] = {}
    for whole in pieces:
        for source, piece in _by_source(whole, source_at, len(names) <= MOST_SOURCES):
            if singly and source == UNNAMED:
                for row, slot in enumerate(piece.slots.tolist()):
                    groups[slot] = [Piece(piece.variable, piece.role, piece.statement, piece.slots[[row]], (), [])]
            elif source != UNNAMED:
                groups.setdefault(names[source], []).append(piece)
            else:
                groups.setdefault(piece if whole in families else (piece.variable, piece.role), []).append(piece)

    vertices, owners = [], np.full(graph.nodes.size, NOBODY)
    for number, group in enumerate(groups.values()):
        slots = np.unique(joined([piece.slots for piece in group]))
        owners[slots] = number
        variables = distinct(piece.variable for piece in group)
        labels = graph.nodes.labels(slots) if singly or len(slots) == 1 or group[0] in families else []
        plates = () if singly else shared_start(piece.plates for piece in group)
        vertices.append(
            Vertex(
                role=group[0].role,
                names=labels
                if singly or (len(slots) == 1 and not plates)
                else [_written(name, group) for name in variables],
                members=labels or variables,
                statements=distinct(piece.statement.span.text for piece in group),
                plates=plates,
                size=len(slots),
                quantity=bool(reported[slots].any()),
                informed=bool(informed[slots].any()),
                family=families.get(group[0], ""),
                sources=[names[each] for each in np.unique(source_at[slots]).tolist() if each != UNNAMED],
                unnamed=int(counted[slots].sum()),
            )
        )
    if decision := problem.study.decision:
        owners[slots_of(problem.strategies)] = len(vertices)
        vertices.append(Vertex("decision", list(decision.net_benefit)))
    for parent, child in links(graph, owners):
        link(vertices[parent], vertices[child])
    return vertices


def _families(pieces: list[Piece]) -> dict[Piece, str]:
    """The name that each row shares with those like it: `p.i` for `p.3`, and `p[i]` for `p[3]`."""
    found = {
        piece: f"{piece.variable}[i]" if piece.statement.target.indices else NUMBERED.sub("i", piece.variable)
        for piece in pieces
        if not piece.statement.loops
    }
    sizes = Counter(found.values())
    return {piece: family for piece, family in found.items() if sizes[family] > MOST_ELEMENTS}


def _is_drawn_singly(problem: Problem, pieces: list[Piece]) -> bool:
    """If a loop's observations are sources that each estimate something else, a plate would hide just that."""
    if len(problem.sources) > MOST_SOURCES or sum(len(piece.slots) for piece in pieces) > MOST_SINGLE_NODES:
        return False
    graph = problem.graph
    source_at = {slot: name for name, slots in problem.sources.items() for slot in slots.tolist()}
    statements = Counter(piece.variable for piece in pieces)
    for piece in pieces:
        sources = {source_at.get(slot) for slot in piece.slots.tolist()}
        if piece.role == "evidence" and len(sources) > 1:
            above = graph.ancestors(graph.parents_of(graph.mask(piece.slots)))
            uneven = any(statements[other.variable] > 1 and above[other.slots].any() for other in pieces)
            if uneven or sources <= set(problem.study.sources):
                return True
    return False


def _by_source(piece: Piece, source_at: Index, apart: bool) -> Iterator[tuple[int, Piece]]:
    sources = np.unique(source_at[piece.slots]).tolist() if apart and piece.role == "evidence" else [UNNAMED]
    for source in sources:
        yield source, piece.taking(np.flatnonzero(source_at[piece.slots] == source)) if len(sources) > 1 else piece


def _written(variable: str, group: list[Piece]) -> str:
    """As its statements write it, with a dot for each index in which they differ."""
    targets = [piece.statement.target for piece in group if piece.variable == variable]
    written = [["".join(index.span.text.split()) for index in target.indices] for target in targets]
    indices = [each[0] if len(set(each)) == 1 and each[0] else "·" for each in zip(*written, strict=False)]
    return f"{variable}[{','.join(indices)}]" if indices else variable
