"""Checks that each node is defined once, and that every node which is read is defined."""

from collections.abc import Container, Sequence

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, Stochastic, all_rows, run_starts
from consilience.engine.graph.nodes import Nodes
from consilience.errors import Faults, InputError, listing
from consilience.language.maths.arrays import joined


def refuse_redefinition(blocks: Sequence[Block], nodes: Nodes, faults: Faults) -> None:
    """Report each node that is defined more than once among these blocks."""
    owner = np.full(nodes.size, -1)
    for number, block in enumerate(blocks):
        summed = isinstance(block, Logical) and block.summed
        rows = run_starts(block.slots) if summed else np.arange(len(block.slots))
        slots = block.slots[rows]
        if (again := np.flatnonzero(owner[slots] >= 0)).size:
            slot = slots[again[0]]
            faults.add(_defined_twice(block, rows[again[0]], blocks[owner[slot]], nodes))
        owner[slots] = rows
        if (again := np.flatnonzero(owner[slots] != rows)).size:
            slot = slots[again[0]]
            cause = f"{nodes.label(slot)} is defined more than once: in {(slots == slot).sum():,} passes of the loop."
            fix = f"A node has one definition. Index it by {listing(list(block.counters))}, or move it out of the loop."
            faults.add(block.error(rows[again[0]], cause, fix))
        owner[slots] = number


def refuse_double_roles(blocks: list[Block], nodes: Nodes, faults: Faults) -> None:
    """Report a node that stands left of `~` twice, or of both `<-` and `~` other than as transformed data."""
    stochastic = [block for block in blocks if isinstance(block, Stochastic)]
    refuse_redefinition(stochastic, nodes, faults)
    unknown = [all_rows(block).where(~nodes.known) for block in blocks if isinstance(block, Logical)]
    calculated = np.zeros(nodes.size, bool)
    calculated[joined([rows.slots for rows in unknown])] = True
    for block in stochastic:
        if (twice := np.flatnonzero(calculated[block.slots])).size:
            other = next(rows.block for rows in unknown if block.slots[twice[0]] in rows.slots)
            faults.add(_defined_twice(block, twice[0], other, nodes))


def _defined_twice(block: Block, row: int, other: Block, nodes: Nodes) -> InputError:
    cause = f"{nodes.label(block.slots[row])} is defined twice: here and at {other.span}."
    return block.error(row, cause, "A node has one definition. Remove one, or rename one of the two.")


def refuse_assigned_data(block: Logical, nodes: Nodes) -> None:
    variable = nodes.variable_at(block.slots[0])
    if not (variable and variable.datum):
        return
    if (given := np.flatnonzero(~np.isnan(variable.datum.values.ravel()[block.slots - variable.first]))).size:
        cause = f"{nodes.label(block.slots[given[0]])} is calculated here, but {variable.datum.origin} gives it too."
        raise block.error(given[0], cause, "Remove it from the data, or use '~' if it is an observation.")


def refuse_missing_inputs(blocks: list[Block], nodes: Nodes, faults: Faults, excused: Container[str]) -> None:
    """Report what is read but has no value, unless its variable is `excused` by a fault in its own statement."""
    missing = ~nodes.known
    missing[joined([block.slots for block in blocks])] = False
    for block in blocks:
        for table, origin in zip(block.inputs, block.origins, strict=True):
            if not (rows := np.flatnonzero(missing[table])).size:
                continue
            label, variable = nodes.label(table[rows[0]]), nodes.variable_at(table[rows[0]])
            if excused and (not variable or variable.name in excused):
                continue
            if variable and variable.datum:
                cause = f"{label} is needed here, but it is missing (NA) in {variable.datum.origin}."
                fix = f"Give it a value, leave its row out, or give it a distribution with {label} ~ ..."
            else:
                cause = f"{label} is needed here, but no statement defines it."
                fix = "Check the bounds of the loop that defines it, or define it by itself."
            faults.add(block.error(rows[0], cause + nodes.others_in_words(table[rows]), fix, origin))
            missing[table[rows]] = False
