"""What makes a posterior irregular: jumps, likelihoods that bound a parameter on one side, and label switching."""

from collections.abc import Iterator

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, Rows, Stochastic, all_rows, rows_of
from consilience.engine.graph.graph import Graph
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import inputs_of, subterms
from consilience.language.maths.terms import INPUT, ONE, TRUTHS, ZERO, Term, as_term, choose, multiply, subtract


def has_jumps(graph: Graph, informed: Mask) -> bool:
    """Whether the density steps, rounds or compares anything unknown."""
    counted, known = informed | graph.is_evidence, graph.nodes.known
    return any((counted[each.slots] & ~known[each.inputs[k]]).any() for each in graph.blocks for k in each.jumps)


def with_jumps(graph: Graph) -> Mask:
    """By slot, the continuous parameters in which the density may jump, as through `step()`.

    A jump to zero that only enforces a constraint is left out: NUTS turns back there by itself.
    """
    read, jumping = np.zeros((2, graph.nodes.size), bool)
    informed = graph.informed(graph.full_weights())
    if not has_jumps(graph, informed):
        return jumping

    def note(rows: Rows[Block]) -> None:
        read[rows.parents] = True
        for position in rows.block.jumps:
            jumping[rows.block.inputs[position][rows.numbers]] = True

    truths = graph.nodes.known & np.isin(graph.nodes.values, (0, 1))
    for step in graph.steps:
        if isinstance(step.block, Logical) and not step.block.summed and len(rows := step.where(informed)):
            truths[rows.slots] = _is_truth(step.block.formula, rows, truths)
    for part in graph.evidence:
        block, numbers = part.rows.block, part.rows.numbers
        if block.law.distribution.name == "dbern":
            numbers = numbers[~_is_truth(block.law.arguments[0], part.rows, truths)]
        note(Rows(block, numbers))
    for step in reversed(graph.steps):
        if isinstance(step.block, Stochastic):
            note(step.where(informed))
            # Moving a limit moves the value that lies between the limits.
            for position in inputs_of(*step.block.law.limits):
                jumping[step.block.inputs[position][step.where(jumping & ~graph.discrete).numbers]] = True
        else:
            note(step.where(read))
            jumping[step.where(jumping).parents] = True
    return jumping & graph.random & ~graph.discrete


def _is_truth(formula: Term, rows: Rows[Block], truths: Mask) -> Mask:
    """The rows in which the formula can only be 0 or 1."""
    found: dict[Term, Mask] = {}
    for term in subterms(formula):
        parts = term.arguments
        if term.operation is INPUT:
            found[term] = truths[rows.block.inputs[int(term.number)][rows.numbers]]
        elif term.operation in (multiply, choose) or (term.operation is subtract and parts[0] is ONE):
            found[term] = found[parts[-2]] & found[parts[-1]]
        else:
            found[term] = np.full(len(rows), term.operation in TRUTHS or term in (ZERO, ONE))
    return found[formula]


def empty_cells(graph: Graph) -> Mask:
    """By slot, the observed counts that lie at an end of their support: none, or all."""
    found, values = np.zeros(graph.nodes.size, bool), graph.nodes.values
    for part in graph.evidence:
        law, rows = part.rows.block.law, part.rows
        if part.kind == "measured" and law.distribution.discrete:
            ends = rows.evaluate([*map(as_term, law.distribution.support(*law.arguments))], values)
            found[rows.slots] = (values[rows.slots] == ends[0]) | (values[rows.slots] == ends[1])
    return found


def open_ended(graph: Graph) -> Mask:
    """The censored values that may be as small, or as large, as their distribution allows."""
    found, values = np.zeros(graph.nodes.size, bool), graph.nodes.values
    for part in (part for part in graph.evidence if part.kind == "censored"):
        law = part.rows.block.law
        ends = map(as_term, law.distribution.support(*law.arguments))
        low, high, least, most = part.rows.evaluate([*law.limits, *ends], values)
        found[part.rows.slots] = (low <= least) | (high >= most)
    return found


def left_unbounded(graph: Graph, before: Array, after: Array) -> Mask:
    """The continuous parameters that have only empty cells left when the weights change so."""
    filled = ~empty_cells(graph)
    had, has = (graph.informed(weights * filled) for weights in (before, after))
    return had & ~has & graph.informed(after) & graph.free & ~graph.discrete


def exchangeable(graph: Graph, informed: Mask) -> Iterator[Index]:
    """Sets of `informed` parameters, each (set, member), that share a prior and are used only in sorted order.

    Every order of them is as probable as any other, though no chain could pass between those.
    """
    nodes, counted = graph.nodes, informed | graph.nodes.known | graph.mask(graph.observations)
    for cells, sorting in graph.sorts:
        others = (all_rows(block).where(counted).parents for block in graph.blocks if block not in sorting)
        alone = informed[cells] & ~graph.mask(joined(list(others)))[cells] & (np.bincount(cells.ravel())[cells] == 1)
        cells = cells[alone.all(axis=1)]
        for block in graph.blocks:
            if isinstance(block, Stochastic) and cells.size:
                members = cells[rows_of(block, cells)[0].all(axis=1)]
                rows, same = rows_of(block, members)[1].reshape(members.shape), np.ones(len(members), bool)
                for parents in (table[rows] for table in block.inputs):
                    equal = (parents == parents[:, :1]) | (nodes.values[parents] == nodes.values[parents[:, :1]])
                    same &= equal.all(axis=1)
                if same.any():
                    yield members[same]
