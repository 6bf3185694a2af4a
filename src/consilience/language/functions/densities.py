"""The densities of joint distributions, as functions: JAGS's `logdensity.mnorm`, OpenBUGS's `pdf.mnorm`, and so on."""

import operator
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from consilience.language.distributions import DISTRIBUTIONS, JOINT
from consilience.language.functions import vectors
from consilience.language.functions.algebra import (
    Algebra,
    ArrayFunction,
    Cells,
    as_cells,
    as_single,
    as_square,
    as_vector,
)
from consilience.language.functions.matrices import diagonal, inverse, ldl_factors, state_probabilities
from consilience.language.maths import special as m
from consilience.language.maths.terms import Term, choose, equal

# How far a value may be from the rounded number that it should be, as in JAGS.
TOLERANCE = 1.5e-8


def _sum(algebra: Algebra, cells: Cells) -> Cells:
    return algebra.total(lambda x: x, cells)


def _categorical(algebra: Algebra, x: Cells, weights: Cells) -> Cells:
    weights = as_vector(algebra, weights, 1)
    places = algebra.number(np.arange(1, weights.shape[1] + 1))
    own = algebra.total(
        lambda y, k, w: choose(m.absolute(y - k) > 0, 0, w), as_single(algebra, x, 0)[:, None], places, weights
    )
    return algebra.each(lambda w, total: m.log(w / total), own, _sum(algebra, weights))


def _categorical_cdf(algebra: Algebra, x: Cells, weights: Cells) -> Cells:
    weights = as_vector(algebra, weights, 1)
    places = algebra.number(np.arange(1, weights.shape[1] + 1))
    below = algebra.total(lambda y, k, w: choose(k <= y, w, 0), as_single(algebra, x, 0)[:, None], places, weights)
    return algebra.each(operator.truediv, below, _sum(algebra, weights))


def ordered_probabilities(
    link: Callable[[Term], Term], algebra: Algebra, location: Cells, cuts: Cells, first: int = 0
) -> Cells:
    """The probabilities of the categories between the cut points. `first` is the position of `location`."""

    def between(mu: Term, low: Term, high: Term) -> Term:
        # Subtract in whichever tail keeps the digits.
        return choose(low > mu, link(mu - low) - link(mu - high), link(high - mu) - link(low - mu))

    location, cuts = as_single(algebra, location, first)[:, None], as_vector(algebra, cuts, first + 1)
    rising = ~(np.diff(algebra.known(cuts)) < 0).any(axis=1)
    algebra.require(rising, first + 1, "is not in ascending order", "Sort the cut points.")
    lowest = algebra.each(lambda mu, cut: link(cut - mu), location, cuts[:, :1])
    highest = algebra.each(lambda mu, cut: link(mu - cut), location, cuts[:, -1:])
    return np.hstack([lowest, algebra.each(between, location, cuts[:, :-1], cuts[:, 1:]), highest])


def _ordered(link: Callable[[Term], Term], algebra: Algebra, x: Cells, location: Cells, cuts: Cells) -> Cells:
    return _categorical(algebra, x, ordered_probabilities(link, algebra, location, cuts, 1))


def _multi_state(algebra: Algebra, x: Cells, start: Cells, time: Cells, rates: Cells) -> Cells:
    return _categorical(algebra, x, state_probabilities(algebra, start, time, rates, 1))


def either_value(algebra: Algebra, *cells: Cells) -> Cells:
    """The log density of dpick, from x, the probability and the two values."""

    def formula(p: Term, is_first: Term, is_second: Term) -> Term:
        return choose((p >= 0) & (p <= 1), m.log(is_first * p + is_second * (1 - p)), np.nan)

    x, p, first, second = (as_single(algebra, each, k) for k, each in enumerate(cells))
    # Only the comparisons jump, so that the probability keeps its gradient.
    matches = (algebra.each(equal, x, value, jumps=True) for value in (first, second))
    return algebra.each(formula, p, *matches)


def _normal_mixture(algebra: Algebra, x: Cells, means: Cells, precisions: Cells, weights: Cells) -> Cells:
    def component(y: Term, mean: Term, precision: Term, weight: Term) -> Term:
        return m.log(weight) + DISTRIBUTIONS["dnorm"].log_density(y, mean, precision)

    weights = as_vector(algebra, weights, 3)
    given = (as_vector(algebra, cells, k, weights.shape[1]) for k, cells in enumerate((means, precisions), 1))
    logs = algebra.each(component, as_single(algebra, x, 0)[:, None], *given, weights)
    # Relative to the largest, so that a value far from every mean keeps its density.
    top = algebra.running(m.maximum, logs[:, 0], logs[:, 1:])[:, -1]
    total = algebra.total(lambda own, most: m.exp(own - most), logs, top[:, None])
    return algebra.each(lambda most, rest, all_: most + m.log(rest / all_), top, total, _sum(algebra, weights))


def sample(algebra: Algebra, x: Cells, weights: Cells, size: Cells) -> Cells:
    """The log density of dsample: the chosen weights' product, over the sum of that for every set of their size."""

    def own(mark: Term, weight: Term) -> Term:
        return choose(weight > 0, choose(equal(mark, 1), m.log(weight), choose(equal(mark, 0), 0, -np.inf)), np.nan)

    (x, weights), size = as_cells(algebra, x, weights, (0, 1)), as_single(algebra, size, 2)
    count, zero = x.shape[1], np.full(len(x), algebra.number(0))
    weights = algebra.each(lambda w, total: w * count / total, weights, _sum(algebra, weights)[:, None])
    # For each number in turn, the sum over the sets of that many among the first 0, 1, 2, ... units.
    sums = [np.full((len(x), count + 1), algebra.number(1))]
    for _ in range(int(np.clip(np.nan_to_num(algebra.known(size), nan=count).max(), 0, count))):
        sums.append(algebra.running(operator.add, zero, algebra.each(operator.mul, weights, sums[-1][:, :-1])))
    every = algebra.total(
        lambda wanted, number, total: choose(equal(wanted, number), total, 0),
        size[:, None],
        algebra.number(np.arange(len(sums))),
        np.column_stack([each[:, -1] for each in sums]),
    )
    return algebra.each(
        lambda top, bottom, seen, wanted: choose(equal(seen, wanted), top - m.log(bottom), -np.inf),
        algebra.total(own, x, weights),
        every,
        _sum(algebra, x),
        size,
    )


def _certain(function: Callable[..., Cells], algebra: Algebra, x: Cells, *arguments: Cells) -> Cells:
    """The log density of an observable function: 0 at its value, and minus infinity elsewhere."""
    given, value = as_single(algebra, x, 0), function(algebra, *arguments)
    return algebra.each(lambda y, own: choose(m.absolute(y - own) <= TOLERANCE, 0, -np.inf), given, value, jumps=True)


def _dirichlet(algebra: Algebra, x: Cells, shapes: Cells) -> Cells:
    x, shapes = as_cells(algebra, x, shapes, (0, 1))
    each = algebra.total(lambda y, a: m.xlogy(a - 1, y) - m.gammaln(a), x, shapes)
    return algebra.each(lambda rest, total: rest + m.gammaln(total), each, _sum(algebra, shapes))


def _multinomial(algebra: Algebra, x: Cells, weights: Cells, size: Cells) -> Cells:
    def whole(rest: Term, seen: Term, n: Term) -> Term:
        return choose(m.absolute(seen - n) > 1e-9 * n, -np.inf, rest + m.gammaln(n + 1))

    x, weights = as_cells(algebra, x, weights, (0, 1))
    total = _sum(algebra, weights)[:, None]
    each = algebra.total(lambda y, w, all_: m.xlogy(y, w / all_) - m.gammaln(y + 1), x, weights, total)
    return algebra.each(whole, each, _sum(algebra, x), as_single(algebra, size, 2))


def _distance(algebra: Algebra, x: Cells, means: Cells, precision: Cells) -> tuple[Cells, Cells, int]:
    """The squared Mahalanobis distance, the precision's log determinant, and the dimension."""
    x = as_vector(algebra, x, 0)
    slopes, precisions = ldl_factors(algebra, as_square(algebra, precision, 2, x.shape[1]), 2)
    residuals = algebra.dot(slopes, algebra.each(operator.sub, x, as_vector(algebra, means, 1, x.shape[1]))[:, None])
    return algebra.total(lambda r, d: d * r * r, residuals, precisions), algebra.total(m.log, precisions), x.shape[1]


def _normal(algebra: Algebra, x: Cells, means: Cells, precision: Cells) -> Cells:
    squares, determinant, order = _distance(algebra, x, means, precision)
    return algebra.each(lambda q, log_det: (log_det - q) / 2 - order * m.LOG_SQRT_TWO_PI, squares, determinant)


def _normal_by_covariance(algebra: Algebra, x: Cells, means: Cells, covariance: Cells) -> Cells:
    return _normal(algebra, x, means, algebra.once(partial(inverse, argument=2), covariance))


def _student(algebra: Algebra, x: Cells, means: Cells, precision: Cells, freedom: Cells) -> Cells:
    def whole(q: Term, log_det: Term, k: Term) -> Term:
        scale = m.gammaln((k + order) / 2) - m.gammaln(k / 2) - order / 2 * m.log(np.pi * k)
        return scale + log_det / 2 - (k + order) / 2 * m.log1p(q / k)

    squares, determinant, order = _distance(algebra, x, means, precision)
    return algebra.each(whole, squares, determinant, as_single(algebra, freedom, 3))


def wishart(algebra: Algebra, x: Cells, scale: Cells, freedom: Cells, first: int = 0) -> Cells:
    """The Wishart log density. `first` is the position of x among the arguments."""

    def by_axis(k: Term, j: Term, own: Term, spread: Term) -> Term:
        logs = (k - order - 1) * m.log(own) + k * m.log(spread / 2) - (order - 1) / 2 * np.log(np.pi)
        return logs / 2 - m.gammaln((k - j) / 2)

    x = as_square(algebra, x, first)
    order = x.shape[1]
    scale, freedom = as_square(algebra, scale, first + 1, order), as_single(algebra, freedom, first + 2)
    pivots = ldl_factors(algebra, x, first)[1], ldl_factors(algebra, scale, first + 1)[1]
    constant = algebra.total(by_axis, freedom[:, None], algebra.number(np.arange(order)), *pivots)
    return algebra.each(
        lambda a, trace: a - trace / 2, constant, algebra.dot(x.reshape(len(x), -1), scale.reshape(len(x), -1))
    )


def _scaled_wishart(algebra: Algebra, x: Cells, scales: Cells, freedom: Cells) -> Cells:
    """Huang and Wand (2013), Bayesian Analysis 8:439, with the mixing variables integrated out."""

    def by_axis(nu: Term, j: Term, pivot: Term, own: Term, scale: Term) -> Term:
        k = nu + order - 1
        constant = m.gammaln((k + 1) / 2) - m.gammaln((k - j) / 2) - (order + 1) / 4 * np.log(np.pi) - m.log(scale)
        return constant + ((nu - 2) * m.log(pivot) + k * m.log(nu) - (k + 1) * m.log(nu * own + 1 / scale / scale)) / 2

    x = as_square(algebra, x, 0)
    order = x.shape[1]
    scales, freedom = as_vector(algebra, scales, 1, order), as_single(algebra, freedom, 2)
    axes, pivots = algebra.number(np.arange(order)), ldl_factors(algebra, x, 0)[1]
    return algebra.total(by_axis, freedom[:, None], axes, pivots, diagonal(x), scales)


def _scaled(log_density: Callable[..., Cells], scale: Callable[[Term], Term], algebra: Algebra, *cells: Cells) -> Cells:
    return algebra.each(scale, log_density(algebra, *cells))


def _every_function() -> Iterator[tuple[str, ArrayFunction]]:
    formulas: dict[str, Callable[..., Cells]] = {
        "dcat": _categorical,
        "ddirch": _dirichlet,
        "dinterval": partial(_certain, vectors.interval),
        "dmnorm": _normal,
        "dmnorm.vcov": _normal_by_covariance,
        "dmstate": _multi_state,
        "dmt": _student,
        "dmulti": _multinomial,
        "dnormmix": _normal_mixture,
        "dordered.logit": partial(_ordered, m.expit),
        "dordered.probit": partial(_ordered, m.ndtr),
        "dpick": either_value,
        "dround": partial(_certain, vectors.rounded),
        "dsample": sample,
        "dscaled.wishart": _scaled_wishart,
        "dwish": wishart,
    }
    scales: list[tuple[str, Callable[[Term], Term], str]] = [
        ("logdensity.", lambda x: x, "log density"),
        ("pdf.", m.exp, "density"),
        ("dev.", lambda x: -2 * x, "-2 log density"),
    ]
    for name, entry in JOINT.items():
        if formula := formulas.get(entry.name):
            for prefix, scale, meaning in scales:
                build = partial(_scaled, formula, scale)
                yield prefix + name[1:], ArrayFunction(("x", *entry.arguments), build, f"{meaning} of {name} at x")
    yield "cdf.cat", ArrayFunction(("x", "weights"), _categorical_cdf, "probability under dcat of x or less")


JOINT_DENSITIES = list(_every_function())
