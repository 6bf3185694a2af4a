"""JAGS's observable functions. Left unobserved they are formulas; observed, they restrict the nodes that they read."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from consilience.engine.graph.binding.steps import TARGET, ArraySteps
from consilience.engine.graph.blocks import Block, Stochastic, ancestors_among, rows_of
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.distributions.law import Law
from consilience.language.functions import densities, vectors
from consilience.language.functions.algebra import Cells, as_cells, as_single, as_vector, flattened
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Mask, joined
from consilience.language.maths.terms import INFINITY, Term, choose, equal, input_term


def constrain(steps: ArraySteps, holds: Callable[..., Term], *cells: Cells, about: Cells) -> None:
    steps.factor(lambda *terms: choose(holds(*terms), 0, -np.inf), *cells, about=about)


def _calculated(
    steps: ArraySteps, node: Cells, function: Callable[..., Cells], *cells: Cells
) -> tuple[ArraySteps, np.ndarray]:
    """Define the unobserved nodes by the function. Returns the other passes."""
    known = steps.nodes.known[node]
    if (rows := np.flatnonzero(~known)).size:
        part = steps.taking(rows)
        part.assign(node[rows], lambda x: x, function(part, *(each[rows] for each in cells)))
    return steps.taking(np.flatnonzero(known)), np.flatnonzero(known)


def interval(steps: ArraySteps, node: Cells, value: Cells, cuts: Cells) -> None:
    node, value, cuts = as_single(steps, node, TARGET), as_single(steps, value, 0), as_vector(steps, cuts, 1)
    rising = ~(np.diff(np.nan_to_num(steps.nodes.values[cuts], nan=np.nan) / 2) < 0).any(axis=1)
    steps.require(rising, 1, "is not in ascending order", "Sort the cut points.")
    part, rows = _calculated(steps, node, vectors.interval, value, cuts)
    number, count = steps.nodes.values[node[rows]], cuts.shape[1]
    fault = f"but it counts the cut points below {steps.arguments[0].text}, so it must be from 0 to {count}"
    fix = "With one cut point, write 1 for a value above it and 0 for the rest."
    part.require(np.isin(number, np.arange(count + 1)), TARGET, lambda at: f"is {number[at]:g}, {fault}", fix)
    ends = np.full((len(rows), count + 2), steps.number([-np.inf, *[0] * count, np.inf]))
    ends[:, 1:-1] = cuts[rows]
    lower, upper = (ends[np.arange(len(rows)), number.astype(int) + side] for side in (0, 1))
    _restrict(part, node[rows], value[rows], lower, upper)


def rounding(steps: ArraySteps, node: Cells, value: Cells, digits: Cells) -> None:
    node, value, digits = as_single(steps, node, TARGET), as_single(steps, value, 0), as_single(steps, digits, 1)
    part, rows = _calculated(steps, node, vectors.rounded, value, digits)

    def end(side: int, rounded: Term, places: Term) -> Term:
        """An end of the range that rounds to a value. A half goes to the even digit, which matters for a count."""
        unit = m.power(10, -places)
        even = equal(m.floor(rounded / unit / 2 + 0.25), m.floor(rounded / unit / 2 + 0.75))
        return rounded + side * unit * (0.5 + choose(even, 1e-9, -1e-9))

    _restrict(
        part, node[rows], value[rows], *(part.each(partial(end, side), node[rows], digits[rows]) for side in (-1, 1))
    )


def _restrict(steps: ArraySteps, node: Cells, value: Cells, lower: Cells, upper: Cells) -> None:
    """Require lower < value ≤ upper: at once where the data decide it, and otherwise by censoring."""
    nodes = steps.nodes
    low, at, high = (nodes.values[cells] for cells in (lower, value, upper))

    def fault(row: int) -> str:
        said = f"{nodes.label(node[row])} = {nodes.values[node[row]]:g}"
        return f"is {at[row]:g}, but {said} puts it above {low[row]:g} and at most {high[row]:g}"

    fix = "Write NA for a censored value, and give an exact one a cut point that agrees with its indicator."
    steps.require(~((at <= low) | (at > high)), 0, fault, fix)
    open_ = np.flatnonzero(~(nodes.known[lower] & nodes.known[value] & nodes.known[upper]))
    part = replace(steps.taking(open_), blocks=[])
    steps.passes.binding.rewrites.append(partial(_censor, part, node[open_], value[open_], lower[open_], upper[open_]))


def _censor(
    steps: ArraySteps, node: Cells, value: Cells, lower: Cells, upper: Cells, blocks: list[Block]
) -> list[Block]:
    """Put the bounds in the value's own law, which can then be integrated. Where it has none, they are a constraint."""
    nodes, result = steps.nodes, []
    movable = ~nodes.known[value] & ~ancestors_among(blocks, joined([lower, upper]), ~nodes.known)[value]
    movable &= np.isin(np.arange(len(value)), np.unique(value, return_index=True)[1])
    moved = np.zeros(len(value), bool)
    for block in blocks:
        found, rows = rows_of(block, np.where(movable, value, -1))
        if not (isinstance(block, Stochastic) and found.any()):
            result.append(block)
            continue
        moved |= found
        result.append(block.taking(~np.isin(block.slots, value[found])))
        low, high = input_term(len(block.inputs)), input_term(len(block.inputs) + 1)
        part = block.taking(rows)
        law = block.law.censored(m.floor(low) + 1 if block.law.distribution.discrete else low, high)
        inputs, origins = [*part.inputs, lower[found], upper[found]], [*part.origins, steps.span, steps.span]
        result.append(replace(part, law=law, inputs=inputs, origins=origins, implied=True))
    rest = np.flatnonzero(~moved)
    cells = (lower[rest], value[rest], upper[rest])
    constrain(steps.taking(rest), lambda low, x, high: (low < x) & (x <= high), *cells, about=node[rest])
    return result + steps.blocks


def sample(steps: ArraySteps, nodes: Cells, weights: Cells, size: Cells) -> None:
    """dsample, as in JAGS: conditional logistic if it is observed whole, and otherwise by an exponential race."""
    (chosen, weights), size = as_cells(steps, nodes, weights, (TARGET, 0)), as_single(steps, size, 1)
    count, given = chosen.shape[1], steps.nodes.values[size]
    fits = np.isnan(given) | np.isin(given, np.arange(count + 1))
    steps.require(
        fits, 1, lambda at: f"is {given[at]:g}, but there are {count:,} units to choose from", "Check the size."
    )
    marks = steps.known(chosen)
    seen, fix = marks.sum(axis=1), "Write 1 for each unit in the sample, and 0 for the rest."
    steps.require((np.isnan(marks) | np.isin(marks, (0, 1))).all(axis=1), TARGET, "is not all zeros and ones", fix)
    agrees = np.isnan(seen + given) | (seen == given)
    steps.require(agrees, TARGET, lambda at: f"marks {seen[at]:g} units, but the size is {given[at]:g}", fix)
    for part, rows, (whole,) in steps.by_pattern(~np.isnan(seen)[:, None]):
        if whole:
            density = densities.sample(part, chosen[rows], weights[rows], size[rows])
            part.factor(lambda x: x, density, about=chosen[rows, 0])
        else:
            _race(part, chosen[rows], weights[rows], size[rows])


def _race(steps: ArraySteps, chosen: Cells, weights: Cells, size: Cells) -> None:
    """The units that arrive first in a race of exponential times."""
    count = chosen.shape[1]
    times = steps.latent(lambda rate: Law(DISTRIBUTIONS["dexp"], (rate,)), weights, about=chosen)

    def taken(rank: Term, wanted: Term) -> Term:
        return choose((wanted >= 0) & (wanted <= count), rank <= wanted, np.nan)

    drawn = steps.each(taken, vectors.ranks(steps, times), size[:, None], jumps=True).ravel()
    each, chosen = steps.taking(np.repeat(np.arange(len(chosen)), chosen.shape[1])), chosen.ravel()
    part, rows = _calculated(each, chosen, lambda _, cells: cells, drawn)
    constrain(part, equal, drawn[rows], chosen[rows], about=chosen[rows])


def elementwise_sum(steps: ArraySteps, nodes: Cells, *parts: Cells) -> None:
    addends = vectors.addends(steps, *parts)
    steps.require(nodes.size == parts[0].size, TARGET, "is not the size of the parts", "Give all the same range.")
    each = steps.taking(np.repeat(np.arange(len(nodes)), nodes[0].size))
    _sum(each, nodes.ravel(), addends.reshape(nodes.size, -1))


def overall_sum(steps: ArraySteps, node: Cells, *parts: Cells) -> None:
    _sum(steps, as_single(steps, node, TARGET), np.hstack([flattened(part) for part in parts]))


def _sum(steps: ArraySteps, node: Cells, addends: Cells) -> None:
    part, rows = _calculated(steps, node, lambda algebra, cells: algebra.total(lambda x: x, cells), addends)
    total, given = steps.nodes.values[node[rows]], steps.nodes.values[addends[rows]].sum(axis=1)
    agrees = np.isnan(given) | np.isclose(total, given, rtol=1e-9)
    part.require(
        agrees, TARGET, lambda at: f"is {total[at]:g}, but its parts add up to {given[at]:g}", "Check the data."
    )
    rows = rows[np.isnan(given)]
    if rows.size:
        rewrite = partial(_eliminate, replace(steps.taking(rows), blocks=[]), node[rows], addends[rows])
        steps.passes.binding.rewrites.append(rewrite)


def _eliminate(steps: ArraySteps, node: Cells, addends: Cells, blocks: list[Block]) -> list[Block]:
    """Impose an observed sum: one addend becomes the total less the others, and its density a likelihood term."""
    nodes, stochastic = steps.nodes, [block for block in blocks if isinstance(block, Stochastic)]

    def among(chosen: list[Stochastic]) -> Mask:
        return np.isin(addends, joined([block.slots for block in chosen])) & ~nodes.known[addends]

    free = among(stochastic) & (np.bincount(addends.ravel())[addends] == 1)
    fault = "is observed, so one of its parts must be a stochastic node that is in no other observed sum"
    steps.require(free.any(axis=1), TARGET, fault, "Write one part as the total less the others.")
    parents = joined([table[np.isin(block.slots, addends)] for block in blocks for table in block.inputs])
    continuous = among([block for block in stochastic if not block.law.distribution.discrete])
    merit = free * (1 + 2 * continuous + ~ancestors_among(blocks, parents, ~nodes.known)[addends])
    last = np.arange(addends.shape[1]) == (addends.shape[1] - 1 - merit[:, ::-1].argmax(axis=1))[:, None]
    solved, others = addends[last], addends[~last].reshape(len(node), -1)
    steps.assign(solved, operator.sub, node, steps.total(lambda x: x, others))
    result = []
    for block in blocks:
        found, rows = rows_of(block, solved)
        if isinstance(block, Stochastic) and found.any():
            part, block = block.taking(rows), block.taking(~np.isin(block.slots, solved))
            density = partial(_density_within, part.law)
            steps.taking(np.flatnonzero(found)).factor(density, *part.inputs, part.slots, about=node[found])
        result.append(block)
    return result + steps.blocks


def _density_within(law: Law, *terms: Term) -> Term:
    value = terms[-1]
    holds = m.floor(value) >= value if law.distribution.discrete else value < INFINITY
    for condition in (*law.conditions(), *law.conditions_on(value)):
        holds = holds & condition.holds
    return choose(holds, law.log_density(value), -np.inf)
