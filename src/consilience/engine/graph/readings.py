"""Settle a distribution whose arguments the dialects read differently, by what the data allow."""

from dataclasses import replace

from consilience.engine.graph.blocks import Block, Stochastic
from consilience.engine.graph.nodes import Nodes
from consilience.engine.graph.validation import refuse_impossible_values
from consilience.errors import InputError


def settled(block: Block, nodes: Nodes) -> Block:
    """The block under the one dialect's reading of its distribution that the data allow. Refused if both fit."""
    if not (isinstance(block, Stochastic) and (readings := block.law.distribution.readings)):
        return block
    possible, faults = [], []
    for reading in readings:
        candidate = replace(block, law=replace(block.law, distribution=reading))
        try:
            refuse_impossible_values(candidate, nodes, nodes.known, nodes.values)
            possible.append(candidate)
        except InputError as fault:
            faults.append(fault)
    if not possible:
        raise faults[0]
    if len(possible) > 1:
        name = block.law.distribution.name
        cause = f"JAGS and OpenBUGS read the arguments of {name} differently, and the data do not show which is meant."
        forms = " or ".join(f"{reading.name}({', '.join(reading.arguments)})" for reading in readings)
        raise block.error(0, cause, f"Write {forms}.")
    return possible[0]
