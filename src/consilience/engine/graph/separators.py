"""Where a body of evidence joins the rest of the model, and the groups that random effects make."""

from collections.abc import Iterator

import numpy as np

from consilience.engine.graph.blocks import Block, Rows
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.slopes import expected_value
from consilience.language.maths.arrays import Index, Mask, joined
from consilience.language.maths.calculus import inputs_of

UNCUTTABLE = 1_000_000


def separator(graph: Graph, evidence: Index, spreads: bool = False) -> Index:
    """The fewest nodes through which the rest of the model sets the evidence's means; of such sets, the nearest.

    None depends on a parameter that only this evidence informs, such as a trial's own baseline. With `spreads`,
    they set the evidence's other arguments too.
    """
    from scipy.sparse import csgraph, csr_array

    own = graph.mask(evidence)
    shared = graph.ancestors(graph.parents_of(~own)) & graph.random
    read = [
        part.rows.block.inputs[position][part.rows.where(own).numbers]
        for part in graph.evidence
        for position in inputs_of(expected_value(part), *(part.rows.block.law.arguments if spreads else ()))
    ]
    means = np.unique(joined(read))
    means = means[~graph.nodes.known[means]]
    private = graph.ancestors(means, shared)
    children, parents = graph.edges(private | shared)
    children, parents = children[private[children]], parents[private[children]]
    slots = np.unique(joined([means, parents]))
    cuttable = ~(graph.descendants(private & graph.free) & private | graph.discrete)[slots]
    count = len(slots)
    children, parents, means = (np.searchsorted(slots, each) for each in (children, parents, means))
    origins = np.flatnonzero(shared[slots] & cuttable)
    # Flow enters a node at its place and leaves at count + place. The last two vertices are the source and the sink.
    source, sink = 2 * count, 2 * count + 1
    tails = joined([np.arange(count), count + parents, np.full(len(origins), source), count + means])
    heads = joined([count + np.arange(count), children, origins, np.full(len(means), sink)])
    tails, heads = np.unique(np.stack([tails, heads]), axis=1)
    capacities = np.where((tails < count) & np.append(cuttable, False)[np.minimum(tails, count)], 1, UNCUTTABLE)
    network = csr_array(
        (capacities.astype(np.int32), (tails.astype(np.int32), heads.astype(np.int32))), shape=(sink + 1,) * 2
    )
    spare = (network - csgraph.maximum_flow(network, source, sink).flow) > 0
    drains = np.isin(np.arange(sink + 1), csgraph.breadth_first_order(spare.T, sink, return_predecessors=False))
    return slots[drains[count:source] & ~drains[:count]]


def groups(graph: Graph, weights: np.ndarray) -> Iterator[tuple[Index, Index]]:
    """Random effects that go together, and the observations of their group, if a variable makes several groups.

    A group has the observations below its effects, and those that share with them a parameter which no other
    group has: a trial's control arm shares its baseline.
    """
    informed = graph.informed(weights)
    observed = graph.mask(graph.observations) & (weights > 0)
    effects = informed & graph.random & ~graph.free & ~graph.discrete
    found: dict[bytes, tuple[list[Index], Index]] = {}
    for variable in graph.nodes.variables.values():
        if len(slots := variable.slots[effects[variable.slots]]) < 2:
            continue
        below = graph.descendants(graph.mask(slots)) & (informed | observed)
        component = graph.components(*graph.edges(below))
        group = _with_companions(graph, np.where(below & observed, component, -1), informed)
        members = np.flatnonzero(observed & (group >= 0))
        labels, order = np.unique(group[members]), np.argsort(group[members], kind="stable")
        if len(labels) > 1:
            each = np.split(members[order], np.searchsorted(group[members][order], labels[1:]))
            by_label = np.argsort(component[slots], kind="stable")
            starts, ends = (np.searchsorted(component[slots][by_label], labels, side) for side in ("left", "right"))
            for observations, start, end in zip(each, starts, ends, strict=True):
                found.setdefault(observations.tobytes(), ([], observations))[0].append(slots[by_label[start:end]])
    return ((joined(own), observations) for own, observations in found.values())


def sole_owners(graph: Graph, owner: Index, informed: Mask) -> Index:
    """For each informed node, the one owner of all the owned evidence below it; else -1, which is no owner."""
    least, most = np.where(owner < 0, np.iinfo(np.int64).max, owner), owner.copy()
    for rows in reversed(_downwards(graph, informed)):
        for parents in (table[rows.numbers] for table in rows.block.inputs):
            open_ = informed[parents]
            np.minimum.at(least, parents[open_], least[rows.slots[open_]])
            np.maximum.at(most, parents[open_], most[rows.slots[open_]])
    return np.where(informed & (least == most), most, -1)


def _with_companions(graph: Graph, group: Index, informed: Mask) -> Index:
    local = np.where(graph.free, sole_owners(graph, group, informed), -1)
    for rows in _downwards(graph, informed):
        for parents in (table[rows.numbers] for table in rows.block.inputs):
            np.maximum.at(local, rows.slots, np.where(informed[parents], local[parents], -1))
    return np.where(group >= 0, group, local)


def _downwards(graph: Graph, informed: Mask) -> list[Rows[Block]]:
    return [*(step.where(informed) for step in graph.steps), *(part.rows for part in graph.evidence)]


def frontier(graph: Graph, slots: Index, reached: Mask) -> Index:
    """Going up from the nodes, the first that are `reached` or stochastic, in the order that formulas name them."""
    found: dict[int, None] = {}
    waiting, seen = slots.tolist()[::-1], set()
    while waiting:
        if (slot := waiting.pop()) in seen or graph.nodes.known[slot]:
            continue
        seen.add(slot)
        if reached[slot] or graph.random[slot]:
            found[slot] = None
        else:
            block = graph.definition(slot)[0]
            waiting += Rows(block, np.flatnonzero(block.slots == slot)).parents.tolist()[::-1]
    return np.array(list(found), np.int64)
