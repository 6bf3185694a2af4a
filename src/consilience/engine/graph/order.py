"""Put nodes after the nodes that they depend on."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import TypeAlias

import numpy as np

from consilience.engine.graph.blocks import Block, Rows, Stochastic, all_rows, links, spread
from consilience.engine.graph.nodes import Nodes
from consilience.errors import InputError
from consilience.language.maths.arrays import Index, joined

# Rows that depend only on earlier stages, and so can be computed together.
Stage: TypeAlias = list[Rows[Block]]
# The code of the error that a node depends on itself.
CYCLE = "cycle"


def in_stages(blocks: Sequence[Block], nodes: Nodes) -> list[Stage]:
    """The unknown rows in topological order: whole statements where possible, and single nodes in recurrences."""
    parts = [rows for block in blocks if len(rows := all_rows(block).where(~nodes.known))]
    producer = np.full(nodes.size, -1)
    for number, part in enumerate(parts):
        producer[part.slots] = number
    needs = [np.flatnonzero(np.bincount(producer[part.parents] + 1)[1:]).tolist() for part in parts]
    try:
        return [[parts[number]] for number in TopologicalSorter(dict(enumerate(needs))).static_order()]
    except CycleError:
        pass
    stages: list[Stage] = []
    for group in _mutually_dependent(needs):
        if len(group) == 1 and group[0] not in needs[group[0]]:
            stages.append([parts[group[0]]])
        else:
            stages += _unrolled([parts[number] for number in group], nodes)
    return stages


def _mutually_dependent(needs: list[list[int]]) -> list[list[int]]:
    """The strongly connected components, each after those that it needs."""
    from scipy.sparse import csgraph, csr_array

    children = [child for child, parents in enumerate(needs) for _ in parents]
    edges = (children, [parent for parents in needs for parent in parents])
    matrix = csr_array((np.ones(len(children)), edges), shape=(len(needs), len(needs)))
    component = csgraph.connected_components(matrix, connection="strong")[1].tolist()
    members: dict[int, list[int]] = {}
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for number, parents in enumerate(needs):
        members.setdefault(component[number], []).append(number)
        sorter.add(component[number], *({component[parent] for parent in parents} - {component[number]}))
    return [members[label] for label in sorter.static_order()]


def _unrolled(parts: list[Rows[Block]], nodes: Nodes) -> list[Stage]:
    """Kahn's algorithm, a whole frontier at a time."""
    slots = np.unique(joined([part.slots for part in parts]))
    child, parent = links(parts)
    inside = np.isin(parent, slots)
    parent, child = np.searchsorted(slots, parent[inside]), np.searchsorted(slots, child[inside])
    by_parent = child[np.argsort(parent, kind="stable")]
    fan_out = np.bincount(parent, minlength=len(slots))
    first = np.cumsum(fan_out) - fan_out
    waiting = np.bincount(child, minlength=len(slots))
    level = np.full(len(slots), -1)
    frontier, depth = np.flatnonzero(waiting == 0), 0
    while frontier.size:
        level[frontier] = depth
        which, offset = spread(fan_out[frontier])
        reached, times = np.unique(by_parent[first[frontier][which] + offset], return_counts=True)
        waiting[reached] -= times
        frontier, depth = reached[waiting[reached] == 0], depth + 1
    if (stuck := (level[parent] < 0) & (level[child] < 0)).any():
        raise _cycle(parts, nodes, slots[child[stuck]], slots[parent[stuck]])
    stages: list[Stage] = [[] for _ in range(depth)]
    for part in parts:
        levels = level[np.searchsorted(slots, part.slots)]
        order = np.argsort(levels, kind="stable")
        for run in np.split(order, np.flatnonzero(np.diff(levels[order])) + 1):
            stages[levels[run[0]]].append(Rows(part.block, part.numbers[run]))
    return stages


def _cycle(parts: list[Rows[Block]], nodes: Nodes, children: Index, parents: Index) -> InputError:
    parent_of = dict(zip(children.tolist(), parents.tolist(), strict=True))
    seen: dict[int, int] = {}
    slot = int(children[0])
    while slot not in seen:
        seen[slot] = len(seen)
        slot = parent_of[slot]
    named = [slot for slot in list(seen)[seen[slot] :] if nodes.label(slot)]
    path = [nodes.label(slot) for slot in named[:8]]
    if len(named) > 8:
        path.append("...")
    path.append(nodes.label(named[0]))
    block = next(part.block for part in parts if named[0] in part.slots)
    fix = "A node cannot be updated in place: give the new value a name or an index of its own."
    if len(named) > 1 and any(
        isinstance(part.block, Stochastic) and np.isin(named, part.slots).any() for part in parts
    ):
        fix += " If these are full conditional distributions, as WinBUGS allows, give each node given the earlier ones."
    cause = f"{path[0]} depends on itself, in a cycle: {' needs '.join(path)}."
    return block.error(int(np.argmax(block.slots == named[0])), cause, fix, code=CYCLE)
