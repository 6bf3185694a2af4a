"""The stages in which a posterior with cuts is sampled: each given the draws of those before it."""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from consilience.engine.graph.blocks import Block, Rows, all_rows
from consilience.engine.graph.graph import Graph
from consilience.errors import InputError, listing
from consilience.language.maths.arrays import Array, Index, Mask, joined


@dataclass(frozen=True)
class Module:
    """One stage of a cut model: the `weights` of its evidence, and the unknown `nodes` that it may inform."""

    weights: Array
    nodes: Mask


def modules(graph: Graph, weights: Array, withheld: Index) -> list[Module]:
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
                found.append(Module(own_weights, nodes))
            taken |= nodes
    return found or [Module(np.where(evidence, 0, weights), taken)]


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
