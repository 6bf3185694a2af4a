"""Which vertices read which, seen through the intermediate results that have no name."""

import numpy as np

from consilience.engine.graph.blocks import spread
from consilience.engine.graph.graph import Graph
from consilience.language.maths.arrays import Index, joined

NOBODY = -1


def links(graph: Graph, owners: Index) -> list[tuple[int, int]]:
    """Pairs of a parent's number and a child's, given the number of the vertex that owns each slot."""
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
    stops = np.where(graph.is_evidence, NOBODY, owners)
    visitor = np.full(size, NOBODY)
    slots = np.flatnonzero(owners != NOBODY)
    readers, found = owners[slots], []
    while len(slots):
        which, place = spread(counts[slots])
        slots, readers = parent[starts[slots][which] + place], readers[which]
        stopped = stops[slots] != NOBODY
        found.append(np.unique(stops[slots[stopped]] * size + readers[stopped]))
        onwards = ~stopped & (visitor[slots] != readers)
        slots, readers = np.divmod(np.unique(slots[onwards] * size + readers[onwards]), size)
        visitor[slots] = readers
    return [divmod(pair, size) for pair in np.unique(joined(found)).tolist()]
