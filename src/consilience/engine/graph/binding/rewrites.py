"""Passes over the bound blocks: order constraints, gaps in lookups, infinite bounds and structural zeros."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from consilience.engine.graph.binding.joint.observed import constrain
from consilience.engine.graph.binding.passes import Binding, Passes
from consilience.engine.graph.binding.steps import ArraySteps
from consilience.engine.graph.blocks import (
    Block,
    Logical,
    Stochastic,
    all_rows,
    calculate,
    dependency_edges,
    run_starts,
    strong_components,
)
from consilience.engine.graph.nodes import Nodes
from consilience.errors import listing
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.distributions.law import Law
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import evaluate, inputs_of, renumbered, substitute, subterms
from consilience.language.maths.terms import (
    INFINITY,
    INPUT,
    LITERAL,
    TRUTHS,
    Term,
    add,
    as_term,
    choose,
    input_term,
    multiply,
    negate,
    pick,
    subtract,
)
from consilience.messages import Message, note

RISING = (INPUT, LITERAL, add, m.maximum, m.minimum)
# With NaN for an unknown, these give a number only if it is the same for every value of that unknown.
TRANSPARENT = {INPUT, LITERAL, *TRUTHS, add, subtract, negate, multiply, choose}
# Zeros are followed through at least this many statements. Those deep in a recurrence would save little.
SWEEPS = 6


def without_mutual_bounds(blocks: list[Block], nodes: Nodes) -> tuple[list[Block], list[Message]]:
    """The blocks with WinBUGS's order constraints, such as `a ~ ... I(, b)` and `b ~ ... I(a, )`, made acyclic.

    They mean the product of the unbounded densities, wherever all the bounds hold. Each node keeps its upper bound, and
    a lower one that closes a cycle becomes a constraint. If the cycles are of any other kind, the blocks come back as
    they were.
    """
    component = _cycles(blocks, nodes)
    result, freed = [], []
    for block in blocks:
        rows = component[block.slots] >= 0
        if not (isinstance(block, Stochastic) and rows.any()):
            result.append(block)
            continue
        result.append(block.taking(~rows))
        part = block.taking(rows)
        inside = [component[table] == component[part.slots] for table in part.inputs]
        if not (law := _unnormalised(part, nodes, inside)):
            return blocks, []
        closes = np.any([np.zeros(len(part.slots), bool), *(inside[k] for k in inputs_of(law.lower))], axis=0)
        result.append(replace(part, law=law, implied=True).taking(~closes))
        freed.append(replace(part, law=law, implied=True).taking(closes))
    least = _least_values([*result, *freed], component >= 0, nodes)
    for part in freed:
        steps = ArraySteps(Passes(Binding(nodes), part.counters, len(part.slots)), part.span)
        lower = part.law.lower
        constrain(steps, lambda *x, lower=lower: lower <= x[-1], *part.inputs, part.slots, about=part.slots)
        result += [*steps.blocks, _with_fixed_lower(part, least[part.slots], steps)]
    result = [block for block in result if len(block.slots)]
    if (_cycles(result, nodes) >= 0).any():
        return blocks, []
    bounding = joined([block.slots[component[block.slots] >= 0] for block in blocks if isinstance(block, Stochastic)])
    text = (
        f"{listing(nodes.labels(np.sort(bounding)))} bound each other. As in WinBUGS, that is read as an order "
        "constraint: their joint prior is the product of the unbounded densities, wherever all the bounds hold."
    )
    return result, [note("order-constraint", text)]


def _cycles(blocks: list[Block], nodes: Nodes) -> Index:
    """For each node that is in a cycle, a number that it shares with the others there; else -1."""
    edges = dependency_edges([all_rows(block).where(~nodes.known) for block in blocks])
    component = strong_components(*edges, nodes.size)
    return np.where(np.bincount(component)[component] > 1, component, -1)


def _unnormalised(block: Stochastic, nodes: Nodes, inside: list[Mask]) -> Law | None:
    """The law with bounds that only restrict. None if to drop the normalising constant would change the model."""
    law, uniform = block.law, block.law.distribution.name == "dunif"
    if not uniform and any(inside[k].any() for k in inputs_of(*law.arguments)):
        return None
    normalised = uniform or (law.truncated and law.distribution.proper)
    if normalised and not all(
        (nodes.known[table] | mine).all() for table, mine in zip(block.inputs, inside, strict=True)
    ):
        return None
    return Law(DISTRIBUTIONS["dflat"], (), *law.limits) if uniform else replace(law, truncated=False)


def _least_values(blocks: list[Block], cyclic: Mask, nodes: Nodes) -> Array:
    """What the lower bounds imply from the data alone, by slot; -inf where they imply nothing."""

    def rises(formula: Term) -> bool:
        return all(term.operation in RISING for term in subterms(formula))

    least = np.where(nodes.known, nodes.values, -np.inf)
    parts = [rows for block in blocks if len(rows := all_rows(block).where(cyclic))]
    for _ in range(int(cyclic.sum())):
        before = least[cyclic]
        for rows in parts:
            block = rows.block
            if isinstance(block, Logical) and rises(block.formula):
                slots, values = calculate(block, rows.numbers, lambda at: least[at, None])
                least[slots] = values[:, 0]
            elif isinstance(block, Stochastic) and rises(block.law.lower):
                least[rows.slots] = rows.evaluate([block.law.lower], least)[0]
        if np.array_equal(before, least[cyclic]):
            break
    return least


def _with_fixed_lower(block: Stochastic, least: Array, steps: ArraySteps) -> Stochastic:
    """A fixed bound in place of the one that closed a cycle, so that start values lie in a sensible range."""
    law, finite = block.law, bool(np.isfinite(least).all())
    used = inputs_of(law.upper, *law.arguments)
    upper, *arguments = renumbered([law.upper, *law.arguments], used)
    law = replace(law, arguments=tuple(arguments), lower=input_term(len(used)) if finite else -INFINITY, upper=upper)
    inputs = [*(block.inputs[k] for k in used), steps.number(least)]
    return replace(
        block, law=law, inputs=inputs, origins=[*(block.origins[k] for k in used), block.span], jumps=frozenset()
    )


def is_lookup(block: Block) -> TypeGuard[Logical]:
    """Whether the block is a reference with an unknown index."""
    return isinstance(block, Logical) and block.formula.operation is pick and bool(block.jumps)


def without_missing_options(blocks: list[Block], nodes: Nodes) -> list[Block]:
    """The blocks, with NaN for each lookup's options that nothing defines. A ragged array's gaps may never be read."""
    if not (lookups := [block for block in blocks if is_lookup(block)]):
        return blocks
    undefined = nodes.constants(np.array(np.nan), lookups[0].span)
    present = nodes.known.copy()
    present[joined([block.slots for block in blocks])] = True
    return [
        replace(block, inputs=[block.inputs[0], *(np.where(present[at], at, undefined) for at in block.inputs[1:])])
        if block in lookups
        else block
        for block in blocks
    ]


def by_finite_bounds(block: Block, nodes: Nodes) -> Iterator[Block]:
    """The block, split by which of its bounds the data make infinite. Such a bound is dropped from the law."""
    if not (isinstance(block, Stochastic) and block.law.bounded):
        yield block
        return
    law = block.law
    lower, upper = all_rows(block).evaluate([law.lower, law.upper], nodes.values)
    sides = np.broadcast_to((lower == -np.inf) + 2 * (upper == np.inf), len(block.slots))
    for kind in np.unique(sides).tolist():
        own = replace(law, lower=-INFINITY if kind & 1 else law.lower, upper=INFINITY if kind & 2 else law.upper)
        yield replace(block.taking(sides == kind), law=own)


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
                starts = run_starts(block.slots)
                values[block.slots[starts[np.logical_and.reduceat(zero, starts)]]] = 0
        if (values == 0).sum() == before:
            break
    pruned: dict[Block, Block] = {}
    for block in (block for block in sums if zeros[block].any()):
        kept, starts = ~zeros[block], run_starts(block.slots)
        kept[starts] |= values[block.slots[starts]] == 0
        pruned[block] = block.taking(kept)
    return [pruned.get(block, block) for block in blocks]


def _is_zero(block: Logical, values: Array) -> Mask:
    opaque = {term: as_term(np.nan) for term in subterms(block.formula) if term.operation not in TRANSPARENT}
    (formula,) = substitute([block.formula], opaque)
    read = {position: values[block.inputs[position]] for position in inputs_of(formula)}
    return np.broadcast_to(evaluate([formula], read.__getitem__)[0] == 0, len(block.slots))
