"""The multivariate normal and t, as each element given those before it; and Wishart matrices."""

import operator
from collections.abc import Callable

import numpy as np

from consilience.engine.graph.binding.steps import TARGET, ArraySteps
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.distributions.internal import NormalElement, StudentElement
from consilience.language.distributions.law import Law
from consilience.language.functions import densities
from consilience.language.functions.algebra import Cells, as_single, as_square, as_vector
from consilience.language.functions.matrices import diagonal, identity, inverse, ldl_factors, solve_lower
from consilience.language.maths.terms import Term


def _observed_first(
    write: Callable[..., None],
    steps: ArraySteps,
    nodes: Cells,
    means: Cells,
    precision: Cells,
    *rest: Cells,
    bounded: int,
) -> None:
    """Write a vector with its observed elements first, so that none is judged given an imputed value."""
    vector = as_vector(steps, nodes, TARGET)
    count = vector.shape[1]
    means, precision = as_vector(steps, means, 0, count), as_square(steps, precision, 1, count)
    # The last `bounded` arguments are limits.
    others, bounds = rest[: len(rest) - bounded], rest[len(rest) - bounded :]
    for number, bound in enumerate(bounds, TARGET - 2):
        fits = bound[0].size in (1, count)
        steps.require(fits, number, "is not the size of the vector that it bounds", "Give both the same range.")
    for part, rows, observed in steps.by_pattern(steps.nodes.known[vector]):
        order = np.argsort(~observed, kind="stable")
        limits = [np.broadcast_to(bound.reshape(len(bound), -1), vector.shape)[rows][:, order] for bound in bounds]
        matrix = precision[rows][:, order][:, :, order]
        write(part, vector[rows][:, order], means[rows][:, order], matrix, *(each[rows] for each in others), limits)


def _conditionals(steps: ArraySteps, vector: Cells, means: Cells, precision: Cells) -> tuple[Cells, Cells]:
    """Each element's conditional mean and precision."""
    order = vector.shape[1]
    slopes, precisions = ldl_factors(steps, precision, 1)
    slopes = np.where(np.eye(order, dtype=bool), zero := steps.number(0), slopes)
    shifts = steps.dot(slopes[:, :, :-1], steps.each(operator.sub, vector[:, :-1], means[:, :-1])[:, None, :])
    shifted = means.copy()
    if (moved := np.flatnonzero((steps.nodes.values[shifts] != steps.nodes.values[zero]).any(axis=0))).size:
        shifted[:, moved] = steps.each(operator.sub, means[:, moved], shifts[:, moved])
    return shifted, precisions


def _sample_within(
    steps: ArraySteps, vector: Cells, law: Callable[..., Law], cells: list[Cells], bounds: list[Cells]
) -> None:
    steps.stochastic(vector, (lambda *x: law(*x[:-2]).censored(*x[-2:])) if bounds else law, *cells, *bounds)


def normal(steps: ArraySteps, nodes: Cells, means: Cells, precision: Cells, *bounds: Cells) -> None:
    _observed_first(_normal, steps, nodes, means, precision, *bounds, bounded=len(bounds))


def _normal(steps: ArraySteps, vector: Cells, means: Cells, precision: Cells, bounds: list[Cells]) -> None:
    cells = [*_conditionals(steps, vector, means, precision), means]
    _sample_within(steps, vector, lambda *x: Law(NormalElement(), x), cells, bounds)


def normal_by_covariance(steps: ArraySteps, nodes: Cells, means: Cells, covariance: Cells, *bounds: Cells) -> None:
    normal(steps, nodes, means, steps.once(lambda algebra, matrix: inverse(algebra, matrix, 1), covariance), *bounds)


def student(steps: ArraySteps, nodes: Cells, means: Cells, precision: Cells, freedom: Cells, *bounds: Cells) -> None:
    _observed_first(_student, steps, nodes, means, precision, freedom, *bounds, bounded=len(bounds))


def _student(
    steps: ArraySteps, vector: Cells, means: Cells, precision: Cells, freedom: Cells, bounds: list[Cells]
) -> None:
    def law(location: Term, precision: Term, freedom: Term, earlier: Term, freedom_and_squares: Term) -> Law:
        scaled = precision * (freedom + earlier) / freedom_and_squares
        return Law(StudentElement(), (location, scaled, freedom + earlier))

    shifted, precisions = _conditionals(steps, vector, means, precision)
    freedom = as_single(steps, freedom, 2)
    given = steps.nodes.values[freedom]
    steps.require(~(given <= 0), 2, lambda at: f"is {given[at]:g}, but degrees of freedom must be above 0", "Check it.")
    squares = steps.each(lambda y, mean, d: d * (y - mean) * (y - mean), vector, shifted, precisions)
    earlier = steps.number(np.arange(vector.shape[1]))[None]
    cells = [shifted, precisions, freedom[:, None], earlier, steps.running(operator.add, freedom, squares[:, :-1])]
    _sample_within(steps, vector, law, cells, bounds)


def wishart(steps: ArraySteps, nodes: Cells, scale: Cells, freedom: Cells) -> None:
    matrix = as_square(steps, nodes, TARGET)
    order = matrix.shape[1]
    scale, freedom = as_square(steps, scale, 0, order), as_single(steps, freedom, 1)
    if (given := steps.values(freedom)) is not None:
        fault = f"but a {order} × {order} Wishart matrix needs more than {order - 1} degrees of freedom"
        steps.require(given > order - 1, 1, lambda at: f"is {given[at]:g}, {fault}", f"Use {order} or more.")
    known = steps.nodes.known[matrix]
    whole = np.asarray(known.all(axis=(1, 2)))
    steps.require(whole | ~known.any(axis=(1, 2)), TARGET, "is only partly observed", "Give all of it, or none.")
    for part, rows, observed in steps.by_pattern(whole[:, None]):
        write = _observed_wishart if observed[0] else _unknown_wishart
        write(part, matrix[rows], scale[rows], freedom[rows])


def _unknown_wishart(steps: ArraySteps, matrix: Cells, scale: Cells, freedom: Cells) -> None:
    """Bartlett's decomposition, as residual precisions and regression slopes, which data leave nearly independent."""
    slopes, spreads = ldl_factors(steps, scale, 0)
    gamma, normal = DISTRIBUTIONS["dgamma"], DISTRIBUTIONS["dnorm"]
    earlier = steps.number(np.arange(matrix.shape[1]))
    residual = steps.latent(
        lambda k, j, d: Law(gamma, ((k - j) / 2, d / 2)), freedom[:, None], earlier, spreads, about=diagonal(matrix)
    )
    unit, (i, j) = identity(steps, matrix), np.tril_indices(matrix.shape[1], -1)
    unit[:, i, j] = steps.latent(
        lambda zero, d, g: Law(normal, (zero, d * g)),
        steps.number(0),
        spreads[:, i],
        residual[:, j],
        about=matrix[:, i, j],
    )
    root = solve_lower(steps, slopes, unit)
    weighted = steps.dot(root[..., None], residual[:, None, :, None])
    i, j = np.tril_indices(matrix.shape[1])
    products = matrix.copy()
    products[:, i, j] = products[:, j, i] = steps.dot(weighted[:, i], root[:, j])
    steps.assign(matrix, lambda x: x, products)


def _observed_wishart(steps: ArraySteps, matrix: Cells, scale: Cells, freedom: Cells) -> None:
    steps.factor(lambda x: x, densities.wishart(steps, matrix, scale, freedom, TARGET), about=matrix[:, 0, 0])


def scaled_wishart(steps: ArraySteps, nodes: Cells, scales: Cells, freedom: Cells) -> None:
    """The prior of Huang and Wand (2013), Bayesian Analysis 8:439."""
    matrix = as_square(steps, nodes, TARGET)
    order, gamma = matrix.shape[1], DISTRIBUTIONS["dgamma"]
    scales, freedom = as_vector(steps, scales, 0, order), as_single(steps, freedom, 1)
    mixing = steps.latent(
        lambda half, s: Law(gamma, (half, 1 / (s * s))), steps.number(0.5), scales, about=diagonal(matrix)
    )
    scale, axes = identity(steps, matrix), np.arange(order)
    scale[:, axes, axes] = steps.each(lambda a, k: 2 * k * a, mixing, freedom[:, None])
    wishart(steps, matrix, scale, steps.each(lambda k: k + (order - 1), freedom))
