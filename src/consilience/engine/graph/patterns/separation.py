"""Where a model comes apart: at its cuts, where some evidence joins the rest, and into random effects' groups."""

from collections.abc import Iterator
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from consilience.engine.graph.blocks import Block, Rows, all_rows
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.jacobian import expected_value
from consilience.errors import InputError, listing
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import inputs_of

UNCUTTABLE = 1_000_000


@dataclass(frozen=True)
class CutModule:
    """One stage of a cut model: the `weights` of its evidence, and the unknown `nodes` that it may inform."""

    weights: Array
    nodes: Mask


def modules(graph: Graph, weights: Array, withheld: Index) -> list[CutModule]:
    """The stages in order; none if nothing is cut. `withheld` observations inform only what the rest do not."""
    levels = feedback_levels(graph)
    if not (levels.any() or len(withheld)):
        return []
    evidence = graph.is_evidence
    late, taken, found = graph.mask(withheld), np.zeros(graph.nodes.size, bool), []
    for level in range(levels.max() + 1):
        for own in (evidence & (levels == level) & timing for timing in (~late, late)):
            own_weights = np.where(evidence & ~own, 0, weights)
            nodes = graph.informed(own_weights) & (levels == level) & ~taken
            if (nodes & graph.random).any():
                found.append(CutModule(own_weights, nodes))
            taken |= nodes
    return found or [CutModule(np.where(evidence, 0, weights), taken)]


def feedback_levels(graph: Graph) -> Index:
    """For each node and observation, the most cuts that lie between it and the top of the model."""
    levels = np.zeros(graph.nodes.size, np.int64)
    if not graph.cuts.any():
        return levels
    informed = graph.informed(graph.full_weights())
    cutting = informed & graph.cuts
    cuts = [rows for block in graph.blocks if len(rows := all_rows(block).where(cutting))]
    if not cuts:
        return levels
    children, parents = graph.edges(informed)
    severed = graph.mask(joined([rows.slots for rows in cuts]))[parents]
    module = graph.components(children[~severed], parents[~severed])
    sorter: TopologicalSorter[int] = TopologicalSorter()
    links = np.unique(np.stack([module[children[severed]], module[parents[severed]]], axis=1), axis=0).tolist()
    above: dict[int, list[int]] = {}
    for later, earlier in links:
        above.setdefault(later, []).append(earlier)
        sorter.add(later, earlier)
    try:
        for number in sorter.static_order():
            levels[number] = max((levels[earlier] + 1 for earlier in above.get(number, ())), default=0)
    except CycleError as error:
        circle = np.isin(module, error.args[1])
        raise _bypassed(graph, cuts, children[severed], circle) from None
    return levels[module]


def _bypassed(graph: Graph, cuts: list[Rows[Block]], readers: Index, circle: Mask) -> InputError:
    rows = next(rows.where(circle) for rows in cuts if len(rows.where(circle)))
    cut_nodes = graph.mask(joined([each.slots for each in cuts]))
    below = graph.descendants(graph.mask(readers))
    downstream = graph.ancestors(graph.parents_of(below), cut_nodes)
    upstream = graph.ancestors(joined([rows.parents, graph.parents_of(~below)]))
    shared = graph.labels(np.flatnonzero(downstream & upstream & graph.random & circle))
    cause = f"feedback gets round this cut(){f', by way of {listing(shared)}' if shared else ''}."
    fix = "A cut must part the model in two. Below it, use cut() for every unknown that the part above has too."
    return rows.block.error(rows.numbers[0], cause, fix)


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
