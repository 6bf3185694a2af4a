"""Categorical, multinomial and Dirichlet nodes."""

import operator
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from consilience.engine.graph.binding.steps import TARGET, ArraySteps
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.distributions.internal import (
    Categorical,
    CategoricalLaw,
    CellLaw,
    DirichletElement,
    LogOdds,
    MultinomialCell,
)
from consilience.language.distributions.law import Law
from consilience.language.functions import densities
from consilience.language.functions.algebra import Cells, as_cells, as_single, as_vector
from consilience.language.functions.matrices import state_probabilities
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Mask
from consilience.language.maths.terms import Term, choose

# How far from 1 the proportions in the data may add up to, as they do when rounded.
ROUNDING = 1e-6


def _total(steps: ArraySteps, weights: Cells, argument: int = 0) -> Cells:
    """The sum of the weights, undefined if one is negative."""
    values = steps.nodes.values[weights]
    fix = "They are probabilities, or in proportion to them."
    steps.require(
        ~(values < 0).any(axis=1), argument, lambda at: f"has a negative element, {np.nanmin(values[at]):g}", fix
    )
    return steps.once(lambda algebra, cells: algebra.total(lambda w: choose(w >= 0, w, np.nan), cells), weights)


def _from_the_end(steps: ArraySteps, cells: Cells) -> Cells:
    """The sum of each element and those after it."""
    return steps.running(operator.add, cells[:, -1], cells[:, -2::-1])[:, ::-1]


def _observed_first(observed: Mask) -> np.ndarray:
    return np.argsort(~observed, kind="stable")


def categorical(steps: ArraySteps, node: Cells, weights: Cells, *bounds: Cells, truncated: bool = False) -> None:
    def law(total: Term, *rest: Term) -> Law:
        plain = CategoricalLaw(Categorical(), (total, *rest[:count]))
        return replace(plain, lower=rest[-2], upper=rest[-1], truncated=truncated) if bounds else plain

    weights = as_vector(steps, weights, 0)
    count, limits = weights.shape[1], [as_single(steps, bound, k) for k, bound in enumerate(bounds, 1)]
    steps.stochastic(as_single(steps, node, TARGET), law, _total(steps, weights), *weights.T, *limits)


def ordered(link: Callable[[Term], Term], steps: ArraySteps, node: Cells, location: Cells, cuts: Cells) -> None:
    categorical(steps, node, densities.ordered_probabilities(link, steps, location, cuts))


def multi_state(steps: ArraySteps, node: Cells, start: Cells, time: Cells, rates: Cells) -> None:
    categorical(steps, node, state_probabilities(steps, start, time, rates))


def either_value(steps: ArraySteps, node: Cells, probability: Cells, first: Cells, second: Cells) -> None:
    """dpick: a hidden Bernoulli node chooses between two values. Observed, it is a term of the likelihood."""
    node = as_single(steps, node, TARGET)
    arguments = [as_single(steps, cells, k) for k, cells in enumerate((probability, first, second))]
    stated, *options = map(steps.known, arguments)
    fix = "The first argument is the probability of the second."
    steps.require(~((stated < 0) | (stated > 1)), 0, lambda at: f"is {stated[at]:g}, which is not a probability", fix)
    given = steps.known(node)
    possible = np.isnan(given + sum(options)) | (given == options[0]) | (given == options[1])
    steps.require(
        possible,
        TARGET,
        lambda at: f"is {given[at]:g}, but can only be {options[0][at]:g} or {options[1][at]:g}",
        "Check the data.",
    )
    for part, rows, (observed,) in steps.by_pattern(steps.nodes.known[node][:, None]):
        p, a, b = (cells[rows] for cells in arguments)
        if observed:
            part.factor(lambda x: x, densities.either_value(part, node[rows], p, a, b), about=node[rows])
        else:
            chosen = part.latent(lambda x: Law(DISTRIBUTIONS["dbern"], (x,)), p, about=node[rows])
            part.assign(node[rows], choose, chosen, a, b)


def normal_mixture(steps: ArraySteps, node: Cells, means: Cells, precisions: Cells, weights: Cells) -> None:
    node, weights = as_single(steps, node, TARGET), as_vector(steps, weights, 2)
    label = steps.latent(lambda *x: CategoricalLaw(Categorical(), x), _total(steps, weights, 2), *weights.T, about=node)
    picked = (
        steps.pick(label, as_vector(steps, cells, k, weights.shape[1])) for k, cells in enumerate((means, precisions))
    )
    steps.stochastic(node, lambda *x: Law(DISTRIBUTIONS["dnorm"], x), *picked)


def multinomial(steps: ArraySteps, nodes: Cells, weights: Cells, size: Cells) -> None:
    (counts, weights), size = as_cells(steps, nodes, weights, (TARGET, 0)), as_single(steps, size, 1)
    for part, rows, observed in steps.by_pattern(steps.nodes.known[np.column_stack([counts, size])]):
        seen, given = np.nansum(steps.nodes.values[counts[rows]], axis=1), steps.nodes.values[size[rows]]
        possible = np.isclose(seen, given, rtol=1e-9) | np.isnan(given) | ((seen < given) & ~observed[:-1].all())

        def fault(at: int, seen: np.ndarray = seen, given: np.ndarray = given) -> str:
            return f"adds up to {seen[at]:.10g}, but the total given for it is {given[at]:.10g}"

        part.require(possible, TARGET, fault, "Correct the counts or the total, or calculate the total with sum().")
        if observed[:-1].all():
            shares = part.each(operator.truediv, weights[rows], _total(part, weights[rows])[:, None])
            part.stochastic(counts[rows], _cell, shares, size[rows, None], part.number(seen)[:, None])
        else:
            order = _observed_first(observed[:-1])
            _binomials(part, counts[rows][:, order], weights[rows][:, order], size[rows])


def _cell(share: Term, size: Term, seen: Term) -> Law:
    return CellLaw(MultinomialCell(), (share, size), seen=seen)


def _binomials(steps: ArraySteps, counts: Cells, weights: Cells, size: Cells) -> None:
    """A multinomial as conditional binomials: each count among those that are left, and the last the remainder."""

    def law(weight: Term, onward: Term, total: Term, left: Term) -> Law:
        share = choose(total > 0, choose(onward > 0, weight / onward, 0), np.nan)
        return Law(DISTRIBUTIONS["dbin"], (share, left))

    left = steps.running(operator.sub, size, counts[:, :-1])
    cells = weights[:, :-1], _from_the_end(steps, weights)[:, :-1], _total(steps, weights)[:, None], left[:, :-1]
    steps.stochastic(counts[:, :-1], law, *cells)
    steps.assign(counts[:, -1], lambda x: x, left[:, -1])


def dirichlet(steps: ArraySteps, nodes: Cells, shapes: Cells) -> None:
    """Stick breaking: each element takes a beta share of what those before it have left."""
    (vector, shapes), values = as_cells(steps, nodes, shapes, (TARGET, 0)), steps.nodes.values
    given, absent = values[vector], values[shapes] == 0
    steps.require(~absent.all(axis=1), 0, "is all zeros", "At least one shape must be above 0.")
    steps.require(~(absent & (given > 0)).any(axis=1), TARGET, "is not 0 where its shape is 0", "Check the shapes.")
    seen, complete = np.nansum(given, axis=1), (steps.nodes.known[vector] | absent).all(axis=1)
    possible = np.where(complete, np.abs(seen - 1) <= ROUNDING, seen < 1)
    fix = "Divide the values by their sum."
    steps.require(possible, TARGET, lambda at: f"adds up to {seen[at]:.8g}, but proportions must add up to 1", fix)
    for part, rows, pattern in steps.by_pattern(np.hstack([steps.nodes.known[vector], absent])):
        observed, zero = pattern.reshape(2, -1)
        part.assign(vector[rows][:, zero & ~observed], lambda x: x, part.number(0))
        order = np.flatnonzero(~zero)[_observed_first(observed[~zero])]
        _break_stick(part, vector[rows][:, order], shapes[rows][:, order], int(observed[order].sum()))


def _break_stick(steps: ArraySteps, vector: Cells, shapes: Cells, observed: int) -> None:
    checked = np.column_stack([shapes[:, :-1], steps.each(lambda a: choose(a > 0, a, np.nan), shapes[:, -1])])
    later, seen = _from_the_end(steps, checked)[:, 1:], min(observed, vector.shape[1] - 1)
    used = np.cumsum(steps.nodes.values[vector[:, :seen]], axis=1)
    left = steps.number(1 - np.column_stack([np.zeros(len(vector)), used]))
    steps.stochastic(
        vector[:, :seen], lambda *x: Law(DirichletElement(), x), shapes[:, :seen], later[:, :seen], left[:, :-1]
    )
    if observed == vector.shape[1]:
        return
    odds = steps.latent(lambda *x: Law(LogOdds(), x), shapes[:, seen:-1], later[:, seen:], about=vector[:, seen:-1])
    left = steps.running(lambda rest, x: rest * m.expit(-x), left[:, -1], odds)
    steps.assign(vector[:, seen:-1], lambda rest, x: rest * m.expit(x), left[:, :-1], odds)
    steps.assign(vector[:, -1], lambda rest: rest, left[:, -1])
