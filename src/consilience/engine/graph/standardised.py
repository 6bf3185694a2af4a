"""Random effects that are written as a standard normal node times an unknown SD."""

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, Stochastic, all_rows
from consilience.engine.graph.nodes import Nodes
from consilience.language.maths.arrays import Mask
from consilience.language.maths.calculus import in_order, inputs_of
from consilience.language.maths.terms import INPUT, divide, multiply

MIN_EFFECTS = 3


def standardised_effects(blocks: list[Block], nodes: Nodes) -> Mask:
    """By slot, the non-centred random effects: standard normal nodes that an unknown SD multiplies."""
    standard, found = np.zeros((2, nodes.size), bool)
    for block in blocks:
        if isinstance(block, Stochastic) and block.law.distribution.name == "dnorm" and len(block.slots) >= MIN_EFFECTS:
            mean, precision = all_rows(block).evaluate(block.law.arguments, nodes.values)
            standard[block.slots] = (mean == 0) & (precision == 1) & (not block.law.bounded)
    standard &= ~nodes.known
    if not standard.any():
        return found
    for block in blocks:
        assert isinstance(block, Logical | Stochastic)
        formulas = [block.formula] if isinstance(block, Logical) else block.law.arguments
        for term in (term for term in in_order(*formulas) if term.operation in (multiply, divide)):
            for factor, other in (term.arguments, term.arguments[::-1]):
                if factor.operation is INPUT:
                    own = block.inputs[int(factor.number)]
                    for scale in (block.inputs[position] for position in inputs_of(other)):
                        found[own[standard[own] & ~nodes.known[scale] & ~standard[scale]]] = True
    return found
