"""Continuous parameters in which the density may jump, as it does through `step()`. A gradient does not see that."""

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, Rows, Stochastic
from consilience.engine.graph.graph import Graph
from consilience.language.maths.arrays import Mask
from consilience.language.maths.calculus import in_order, inputs_of
from consilience.language.maths.terms import INPUT, ONE, TRUTHS, ZERO, Term, choose, multiply, subtract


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
    for term in in_order(formula):
        parts = term.arguments
        if term.operation is INPUT:
            found[term] = truths[rows.block.inputs[int(term.number)][rows.numbers]]
        elif term.operation in (multiply, choose) or (term.operation is subtract and parts[0] is ONE):
            found[term] = found[parts[-2]] & found[parts[-1]]
        else:
            found[term] = np.full(len(rows), term.operation in TRUTHS or term in (ZERO, ONE))
    return found[formula]
