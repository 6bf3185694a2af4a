"""From a model's nodes to vertices: one for each node of a small synthesis, and otherwise one for each variable."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from consilience.analysis.problem.problem import Problem
from consilience.analysis.results.document import Role
from consilience.analysis.structure.vertex import Plate, Vertex, common_prefix, distinct, link
from consilience.engine.graph.blocks import Block, segment_offsets
from consilience.engine.graph.graph import Graph
from consilience.errors import Span
from consilience.language.maths.arrays import Index, joined, slots_of
from consilience.language.syntax import Expression, Loop, Number, Range, Statement, names_in

ROLES: tuple[Role, ...] = ("basic", "random", "functional", "evidence")
KNOWN = -1
# Up to these, each source is drawn by itself, and each node may be.
MAX_SOURCES, MAX_SINGLE_NODES = 20, 60
# A variable with more statements than this outside any loop, or a stem with more numbers, is written row by row.
MAX_ELEMENTS = 8
NUMBERED = re.compile(r"(?<=\D)\d+$")
UNNAMED = -1
NO_VERTEX = -1


@dataclass(frozen=True, eq=False)
class NodeSet:
    """The nodes of one role that one statement defines. `counters` has, for each plate, the pass that defines each."""

    variable: str
    role: Role
    statement: Statement
    slots: Index
    plates: tuple[Plate, ...]
    counters: list[Index]

    def taking(self, rows: Index) -> "NodeSet":
        """Some of its nodes, which stay in a plate only if they are in all of its passes."""
        counters = [at[rows] for at in self.counters]
        whole = [len(np.unique(own)) == len(np.unique(at)) for own, at in zip(counters, self.counters, strict=True)]
        depth = [*whole, False].index(False)
        return replace(self, slots=self.slots[rows], plates=self.plates[:depth], counters=counters[:depth])


def _node_sets(problem: Problem) -> list[NodeSet]:
    """In the order of the model's text. What the data fix is left out, unless it is evidence."""
    graph, roles = problem.graph, _roles(problem.graph)
    blocks: dict[Span, list[Block]] = {statement.span: [] for statement in problem.study.model.statements}
    for block in graph.blocks:
        if block.span in blocks and len(block.slots) and graph.nodes.variable_at(int(block.slots[0])):
            blocks[block.span].append(block)
    node_sets = []
    for statement in problem.study.model.statements:
        name = statement.target.name
        if name in graph.hidden or not (own := blocks[statement.span]):
            continue
        slots = joined([block.slots for block in own])
        loops = [loop for loop in statement.loops if all(loop.counter in block.counters for block in own)]
        counters = [joined([block.counters[loop.counter] for block in own]) for loop in loops]
        plates = tuple(_plate(loop, at, statement) for loop, at in zip(loops, counters, strict=True))
        for number in sorted(set(np.unique(roles[slots]).tolist()) - {KNOWN}):
            rows = roles[slots] == number
            passes = [at[rows] for at in counters]
            node_sets.append(NodeSet(name, ROLES[number], statement, slots[rows], plates, passes))
    return node_sets


def _roles(graph: Graph) -> Index:
    drawn = graph.random | graph.mask(joined([vectors.slots.ravel() for vectors in graph.vectors]))
    tests = {
        ROLES.index("evidence"): graph.is_evidence,
        KNOWN: graph.nodes.known,
        ROLES.index("basic"): graph.basic | (graph.free & graph.random),
        ROLES.index("random"): drawn,
    }
    return np.select(list(tests.values()), list(tests), ROLES.index("functional"))


def _plate(loop: Loop, passes: Index, statement: Statement) -> Plate:
    ragged = names_in([loop]) & {outer.counter for outer in statement.loops}
    if ragged or loop.last is None:
        return Plate(f"{loop.counter} in {''.join(loop.span.text.split())}")
    return Plate(f"{loop.counter} = {passes.min():,} to {passes.max():,}")


def vertices_of(problem: Problem) -> list[Vertex]:
    graph, node_sets = problem.graph, _node_sets(problem)
    families, singly = _families(node_sets), _is_drawn_singly(problem, node_sets)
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

    groups: dict[Hashable, list[NodeSet]] = {}
    for whole in node_sets:
        for source, nodes in _by_source(whole, source_at, len(names) <= MAX_SOURCES):
            if singly and source == UNNAMED:
                for row, slot in enumerate(nodes.slots.tolist()):
                    groups[slot] = [replace(nodes, slots=nodes.slots[[row]], plates=(), counters=[])]
            elif source != UNNAMED:
                groups.setdefault(names[source], []).append(nodes)
            else:
                groups.setdefault(nodes if whole in families else (nodes.variable, nodes.role), []).append(nodes)

    vertices, owners = [], np.full(graph.nodes.size, NO_VERTEX)
    for number, group in enumerate(groups.values()):
        slots = np.unique(joined([nodes.slots for nodes in group]))
        owners[slots] = number
        variables = distinct(nodes.variable for nodes in group)
        labels = graph.nodes.labels(slots) if singly or len(slots) == 1 or group[0] in families else []
        plates = () if singly else common_prefix(nodes.plates for nodes in group)
        vertices.append(
            Vertex(
                role=group[0].role,
                names=labels
                if singly or (len(slots) == 1 and not plates)
                else [_written(name, group) for name in variables],
                members=labels or variables,
                statements=distinct(nodes.statement.span.text for nodes in group),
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
    for parent, child in _edges(graph, owners):
        link(vertices[parent], vertices[child])
    return vertices


def _families(node_sets: list[NodeSet]) -> dict[NodeSet, str]:
    """The name that each row shares with those like it: `p.i` for `p.3`, and `p[i]` for `p[3]`."""
    found = {
        nodes: f"{nodes.variable}[i]" if nodes.statement.target.indices else NUMBERED.sub("i", nodes.variable)
        for nodes in node_sets
        if not nodes.statement.loops
    }
    sizes = Counter(found.values())
    return {nodes: family for nodes, family in found.items() if sizes[family] > MAX_ELEMENTS}


def _is_drawn_singly(problem: Problem, node_sets: list[NodeSet]) -> bool:
    """Whether a loop's observations are sources that each estimate something else, which a plate would hide."""
    if len(problem.sources) > MAX_SOURCES or sum(len(nodes.slots) for nodes in node_sets) > MAX_SINGLE_NODES:
        return False
    graph = problem.graph
    source_at = {slot: name for name, slots in problem.sources.items() for slot in slots.tolist()}
    statements = Counter(nodes.variable for nodes in node_sets)
    for nodes in node_sets:
        sources = {source_at.get(slot) for slot in nodes.slots.tolist()}
        if nodes.role == "evidence" and len(sources) > 1:
            above = graph.ancestors(graph.parents_of(graph.mask(nodes.slots)))
            uneven = any(statements[other.variable] > 1 and above[other.slots].any() for other in node_sets)
            if uneven or sources <= set(problem.study.sources):
                return True
    return False


def _by_source(nodes: NodeSet, source_at: Index, apart: bool) -> Iterator[tuple[int, NodeSet]]:
    sources = np.unique(source_at[nodes.slots]).tolist() if apart and nodes.role == "evidence" else [UNNAMED]
    for source in sources:
        yield source, nodes.taking(np.flatnonzero(source_at[nodes.slots] == source)) if len(sources) > 1 else nodes


def _written(variable: str, group: list[NodeSet]) -> str:
    """As its statements write it, with a dot for each index in which they differ."""
    targets = [nodes.statement.target for nodes in group if nodes.variable == variable]
    written = [[_index_text(index) for index in target.indices] for target in targets]
    indices = [each[0] if len(set(each)) == 1 and each[0] else "·" for each in zip(*written, strict=False)]
    return f"{variable}[{','.join(indices)}]" if indices else variable


def _index_text(index: Expression | Range) -> str:
    """A level, which has become a number, keeps its spaces."""
    return index.span.text if isinstance(index, Number) else "".join(index.span.text.split())


def _edges(graph: Graph, owners: Index) -> list[tuple[int, int]]:
    """(parent, child) pairs of vertices, seen through unnamed intermediate results. `owners` has each slot's vertex."""
    size, known = graph.nodes.size, graph.nodes.known
    children, parents = [], []
    for block in graph.blocks:
        in_play = ~known[block.slots] | graph.is_evidence[block.slots]
        for table in block.inputs:
            rows = in_play & ~known[table]
            children.append(block.slots[rows])
            parents.append(table[rows])
    child = joined(children)
    parent = joined(parents)[np.argsort(child, kind="stable")]
    counts = np.bincount(child, minlength=size)
    starts = np.cumsum(counts) - counts

    # Censored evidence is unknown, so it can have children, but nothing is drawn beyond the evidence.
    stops = np.where(graph.is_evidence, NO_VERTEX, owners)
    visitor = np.full(size, NO_VERTEX)
    slots = np.flatnonzero(owners != NO_VERTEX)
    readers, found = owners[slots], []
    while len(slots):
        which, place = segment_offsets(counts[slots])
        slots, readers = parent[starts[slots][which] + place], readers[which]
        stopped = stops[slots] != NO_VERTEX
        found.append(np.unique(stops[slots[stopped]] * size + readers[stopped]))
        onwards = ~stopped & (visitor[slots] != readers)
        slots, readers = np.divmod(np.unique(slots[onwards] * size + readers[onwards]), size)
        visitor[slots] = readers
    return [divmod(pair, size) for pair in np.unique(joined(found)).tolist()]
