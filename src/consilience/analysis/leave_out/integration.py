"""The likelihood of a unit of evidence with its effects integrated out, and those effects drawn again without it.

For each draw of the other parameters, that is a ratio of two integrals over the effects: with the unit, and without.
Discrete effects are summed over. Continuous ones are importance-sampled about a Laplace approximation. The first
integral has the posterior's own draw among its points, which makes its reciprocal unbiased, and the second is unbiased
as it stands. So the importance weights are right however rough the approximation is: that costs only Monte Carlo error.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from consilience.analysis.evidence.rank import spread
from consilience.analysis.leave_out.effects import POINTS, Effects, Integral
from consilience.analysis.leave_out.integrand import Integrand, NodeLimits
from consilience.analysis.posterior.draws import Draws
from consilience.language.maths.arrays import Array, Index, Mask, joined

# In posterior SDs, the widest that a proposal may be: with the unit, and without it.
WIDEST_WITHIN, WIDEST_WITHOUT = 2, 1e4
# The shares of the new draws that may come from a search that did not settle, and from the end of a count's range.
MAX_UNSETTLED, MAX_AT_AN_END = 0.2, 0.002
# A draw whose log likelihood is this far above the usual one has no weight to speak of.
NO_WEIGHT = 50
MAX_STEPS = 14
# In the coordinates' own units: the step of a finite difference, and the longest first move.
STRIDE, FIRST_REACH = 0.01, 4
# A search has settled when its next step is under so many SDs. All stop when this share of every row has.
NEAR, SETTLED_SHARE = 0.5, 0.9


@dataclass(frozen=True)
class LaplaceApproximation:
    """A `mode`, and the lower Cholesky `root` of the precision there. The mode is poor where it is not `settled`."""

    mode: Array
    root: Array
    settled: Mask

    @property
    def log_scale(self) -> Array:
        return -np.log(np.diagonal(self.root)).sum(axis=-1)

    def point(self, scores: Array) -> Array:
        return self.mode + _solve_transposed(self.root, scores)

    def scores(self, point: Array) -> Array:
        return np.asarray(np.einsum("ij...,i...->j...", self.root, point - self.mode))


def approximate(log_density: Callable[[Array], Array], shape: tuple[int, ...], widest: float) -> LaplaceApproximation:
    """By Newton's method from zero, for points of this `shape`. No conditional SD is taken as over the `widest`."""
    point, step = np.zeros((2, *shape))
    root = np.eye(shape[0]).reshape(shape[0], shape[0], 1, 1) * np.ones(shape[1:])
    value, distance = np.full(shape[1:], -np.inf), np.zeros(shape[1:])
    for number in range(MAX_STEPS):
        trial = point + step
        new_value, gradient, curvature = _differences(log_density, trial)
        new_root = _cholesky(curvature, widest**-2)
        scores = _solve(new_root, gradient)
        new_step, new_distance = _solve_transposed(new_root, scores), np.linalg.norm(scores, axis=0)
        new_step /= np.maximum(np.abs(new_step).max(axis=0) / (FIRST_REACH * 2**number), 1)
        better = (new_value >= value) & np.isfinite(new_distance) & np.isfinite(new_root).all(axis=(0, 1))
        point, root = np.where(better, trial, point), np.where(better, new_root, root)
        value, step = np.where(better, new_value, value), np.where(better, new_step, step / 3)
        distance = np.where(better, new_distance, distance / 3)
        if (distance < NEAR).mean(axis=-1).min() > SETTLED_SHARE:
            break
    settled = distance < NEAR
    return LaplaceApproximation(point + settled * step, root, settled & np.isfinite(value))


def _differences(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array, Array]:
    """Its value, its gradient, and the lower triangle of minus its Hessian."""
    moves = STRIDE * np.eye(len(point))[:, :, None, None]
    value = function(point)
    up, down = (np.array([function(point + sign * move) for move in moves]) for sign in (1, -1))
    curvature = np.zeros((len(point), *point.shape))
    for i in range(len(point)):
        curvature[i, i] = 2 * value - up[i] - down[i]
        for j in range(i):
            curvature[i, j] = up[i] + up[j] - value - function(point + moves[i] + moves[j])
    return value, (up - down) / (2 * STRIDE), curvature / STRIDE**2


def _cholesky(matrix: Array, least_pivot: float) -> Array:
    """Where it is not positive definite, that of a matrix which is, and which still leads uphill."""
    root = np.zeros(matrix.shape)
    for j in range(len(matrix)):
        column = matrix[j:, j] - (root[j:, :j] * root[j, :j]).sum(axis=1)
        root[j, j] = np.sqrt(np.maximum(np.abs(column[0]), least_pivot))
        root[j + 1 :, j] = column[1:] / root[j, j]
    return root


def _solve(root: Array, vector: Array) -> Array:
    found = np.empty(vector.shape)
    for i in range(len(vector)):
        found[i] = (vector[i] - (root[i, :i] * found[:i]).sum(axis=0)) / root[i, i]
    return found


def _solve_transposed(root: Array, vector: Array) -> Array:
    return _solve(root.swapaxes(0, 1)[::-1, ::-1], vector[::-1])[::-1]


@dataclass(frozen=True)
class Integrated:
    """Integrated `log_likelihoods`, (unit, draw), which are `sound` or not by unit.

    Reweighted by it, the `values` of the nodes at `slots` are draws without their unit. Own effects are not among
    them, since those follow their priors.
    """

    log_likelihoods: Array
    sound: Mask
    slots: Index
    values: Array


def integrated(draws: Draws, effects: list[Effects]) -> Integrated:
    """Integrate out the effects of units that share no term."""
    rng, sound = (draws.seeds / "integrals").generator(), np.ones(len(effects), bool)
    within = [(row, integral) for row, each in enumerate(effects) for integral in each.integrals]
    without = [(row, integral.without(joined([effects[row].unit, effects[row].own]))) for row, integral in within]
    plain = [np.setdiff1d(each.unit, joined([integral.terms for integral in each.integrals])) for each in effects]
    found, slots, values = draws.log_likelihoods(plain), [], [np.empty((0, draws.count))]
    with np.errstate(all="ignore"):
        for rows, integrals in _by_shape(within):
            np.add.at(found, rows, _Integration(draws, integrals, rng).through_the_draws())
        for rows, integrals in _by_shape(without):
            integration = _Integration(draws, integrals, rng)
            totals, drawn, trusted = integration.afresh()
            np.subtract.at(found, rows, totals)
            sound[rows[~trusted]] = False
            slots.append(integration.integrand.slots.ravel())
            values.append(drawn.reshape(-1, draws.count))
        found = np.minimum(found, np.median(found, axis=1, keepdims=True) + NO_WEIGHT)
    finite = np.asarray(np.isfinite(found).all(axis=1))
    return Integrated(np.where(finite[:, None], found, 0), sound & finite, joined(slots), np.concatenate(values))


def _by_shape(integrals: list[tuple[int, Integral]]) -> Iterator[tuple[Index, list[Integral]]]:
    ordered = sorted((pair for pair in integrals if pair[1].nodes), key=lambda pair: pair[1].shape)
    for _, pairs in itertools.groupby(ordered, lambda pair: pair[1].shape):
        rows, own = zip(*pairs, strict=True)
        yield np.array(rows), list(own)


class _Integration:
    """Integrals of one shape. Continuous nodes are unbounded, and measured from their posterior median in its SDs."""

    def __init__(self, draws: Draws, integrals: list[Integral], rng: Generator) -> None:
        self.integrand, self._rng = Integrand(draws, integrals), rng
        size, *self._lengths = integrals[0].shape
        self._size, self._support = size, NodeLimits(*self.integrand.limits[:, :size])
        starts = [[values.start for values in each.discrete.values()] for each in integrals]
        self._first = np.array(starts, float).T[:, :, None]
        free = self._support.unbounded(self.integrand.drawn[:size])
        self._centre = np.median(free, axis=-1, keepdims=True) if size else free
        self._units = spread(free.reshape(-1, draws.count)).reshape(size, len(integrals), 1)
        self._drawn = (free - self._centre) / self._units

    def through_the_draws(self) -> Array:
        """The logs of estimates whose reciprocals are unbiased, (integral, draw)."""
        total = np.full(self._drawn.shape[1:], -np.inf)
        for log_weights, _, _ in self._points(through_the_draws=True):
            total = np.logaddexp(total, log_weights)
        return total

    def afresh(self) -> tuple[Array, Array, Mask]:
        """The logs of unbiased estimates, a point of each by its weight, and by integral whether to trust them."""
        total, chosen = np.full(self._drawn.shape[1:], -np.inf), self.integrand.drawn
        trusted = np.zeros(total.shape, bool)
        for log_weights, values, settled in self._points(through_the_draws=False):
            total = np.logaddexp(total, log_weights)
            taken = self._rng.random(total.shape) < np.exp(log_weights - total)
            chosen, trusted = np.where(taken, values, chosen), np.where(taken, settled, trusted)
        counts, (least, most) = chosen[self._size :], self.integrand.limits[:, self._size :]
        last = self._first + np.reshape(self._lengths, (-1, 1, 1)) - 1
        at_an_end = ((counts == self._first) & ~(counts - 1 < least)) | ((counts == last) & ~(counts + 1 > most))
        covered = at_an_end.any(axis=0).mean(axis=1) <= MAX_AT_AN_END
        return total, chosen, covered & (trusted.mean(axis=1) >= 1 - MAX_UNSETTLED)

    def _points(self, through_the_draws: bool) -> Iterator[tuple[Array, Array, Mask]]:
        """Log weights that add up to the integrals, each with its values and whether its search had settled."""
        drawn = self.integrand.drawn[self._size :]
        for state in itertools.product(*map(range, self._lengths)):
            counts = np.broadcast_to(self._first + np.reshape(state, (-1, 1, 1)), drawn.shape)
            if self._size:
                yield from self._sampled(counts, np.all(counts == drawn, axis=0) if through_the_draws else None)
            else:
                yield self.integrand.log_density(counts), counts, np.ones(1, bool)

    def _sampled(self, counts: Array, is_drawn: Mask | None) -> Iterator[tuple[Array, Array, Mask]]:
        """From a t distribution. Where the `counts` are those that were drawn, the first point is the draw."""

        def at(point: Array) -> tuple[Array, Array]:
            values, jacobian = self._support.bounded(self._centre + self._units * point)
            values = np.concatenate([values, counts])
            return self.integrand.log_density(values) + jacobian, values

        shape, size, freedom = self._drawn.shape, self._size, 4 + self._size
        laplace = approximate(lambda point: at(point)[0], shape, WIDEST_WITHOUT if is_drawn is None else WIDEST_WITHIN)
        peak = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2) - size / 2 * math.log(freedom * math.pi)
        volume = laplace.log_scale + np.log(self._units).sum(axis=0) - peak - math.log(POINTS)
        for number in range(POINTS):
            scores = self._rng.standard_normal(shape) / np.sqrt(self._rng.chisquare(freedom, shape[1:]) / freedom)
            if number == 0 and is_drawn is not None:
                scores = np.where(is_drawn, laplace.scores(self._drawn), scores)
            log_density, values = at(laplace.point(scores))
            log_weights = (
                log_density + volume + (freedom + size) / 2 * np.log1p(np.square(scores).sum(axis=0) / freedom)
            )
            yield np.fmax(log_weights, -np.inf), values, laplace.settled
