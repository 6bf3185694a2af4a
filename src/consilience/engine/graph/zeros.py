"""Structural zeros. Most of a transition matrix is zero whatever the parameters, and sums can skip those terms."""

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, first_of_each
from consilience.engine.graph.nodes import Nodes
from consilience.language.maths.arrays import Array, Mask
from consilience.language.maths.calculus import evaluate, in_order, inputs_of, substitute
from consilience.language.maths.terms import INPUT, LITERAL, TRUTHS, add, as_term, choose, multiply, negate, subtract

# With NaN for an unknown, these give a number only if it is the same for every value of that unknown.
TRANSPARENT = {INPUT, LITERAL, *TRUTHS, add, subtract, negate, multiply, choose}
# Zeros are followed through at least this many statements. Those deep in a recurrence would save little.
SWEEPS = 6


def without_zero_terms(blocks: list[Block], nodes: Nodes, spared: list[Block]) -> list[Block]:
    """The blocks without the terms of sums that are zero for any parameters, as most of a transition matrix is.

    A sum that has only zeros keeps one of them, and so stays defined. The `spared` blocks are left whole.
    """
    logical = [block for block in blocks if isinstance(block, Logical)]
    sums = [block for block in logical if block.summed and block not in spared]
    if not sums:
        return blocks
    values, zeros = nodes.values.copy(), dict[Block, Mask]()
    for _ in range(SWEEPS):
        before = (values == 0).sum()
        for block in logical:
            zeros[block] = zero = _is_zero(block, values) & ~nodes.known[block.slots]
            if zero.any():
                starts = first_of_each(block.slots)
                values[block.slots[starts[np.logical_and.reduceat(zero, starts)]]] = 0
        if (values == 0).sum() == before:
            break
    pruned: dict[Block, Block] = {}
    for block in (block for block in sums if zeros[block].any()):
        kept, starts = ~zeros[block], first_of_each(block.slots)
        kept[starts] |= values[block.slots[starts]] == 0
        pruned[block] = block.taking(kept)
    return [pruned.get(block, block) for block in blocks]


def _is_zero(block: Logical, values: Array) -> Mask:
    opaque = {term: as_term(np.nan) for term in in_order(block.formula) if term.operation not in TRANSPARENT}
    (formula,) = substitute([block.formula], opaque)
    read = {position: values[block.inputs[position]] for position in inputs_of(formula)}
    return np.broadcast_to(evaluate([formula], read.__getitem__)[0] == 0, len(block.slots))
