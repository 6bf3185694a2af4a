"""A map that undoes the posterior's strongest correlations and curved ridges, so that NUTS can take long steps."""

import threading
from dataclasses import dataclass, field, replace

import numpy as np

from consilience.language.maths.arrays import Array, Index, no_slots, one_thread

# The leading directions of the draws, and of their gradients, among which to look.
SEARCHED = 60
# A direction is worth its cost if it is this much longer or shorter than the rest, or beside a costly gradient, this.
MIN_STRETCH, SLIGHT_STRETCH = 2, 1.15
MIN_CURVATURE = 1e-4

_solving = threading.Lock()
# A curved layer's knots, as quantiles of its leading coordinate, and their width in SDs.
KNOTS, WIDTH = (0.15, 0.5, 0.85), 0.7
MAX_LAYERS = 8
# The mean square of a bend, in the ridge's own widths, that is worth a layer.
MIN_BEND = 2.0


@dataclass(frozen=True)
class Whitening:
    """A low-rank linear map, with curved layers, from NUTS's coordinates to the free ones.

    It lengthens by `stretches` along `directions`, (direction, coordinate), which are orthonormal in units of `scales`.
    The layers follow, last first: each has one of the `leaders`, a row of `knots`, and `shifts` as (term, coordinate).
    """

    scales: Array
    directions: Array
    stretches: Array
    leaders: Index = field(default_factory=no_slots)
    knots: Array = field(default_factory=lambda: np.empty(0))
    shifts: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def none(cls, dimension: int) -> "Whitening":
        return cls(np.ones(dimension), np.empty((0, dimension)), np.empty(0))

    @property
    def gain(self) -> float:
        """Roughly, how many times shorter it makes a trajectory."""
        return float(self.stretches.max(initial=1) / self.stretches.min(initial=1))

    @property
    def cost(self) -> float:
        """Estimated nanoseconds that it adds to a gradient."""
        return 0.7 * (self.directions.size + self.shifts.size)

    @property
    def measures(self) -> Array:
        return self.directions / self.scales

    @property
    def root(self) -> Array:
        """A square root of the covariance that it stands for."""
        return np.diag(self.scales) + np.einsum("ri,rj->ij", self.pushes(1), self.directions)

    def pushes(self, power: int) -> Array:
        """The map to that power is x + pushes' (measures x)."""
        return (self.stretches[:, None] ** power - 1) * self.directions * self.scales

    def undone(self, free: Array) -> Array:
        for leader, knots, shift in zip(self.leaders, self.knots, self.shifts, strict=True):
            free = free - np.einsum("tc,t->c", shift, layer_terms(free[[leader]], knots)[0][:, 0])
        return free + np.einsum("rc,r->c", self.pushes(-1), np.einsum("rc,c->r", self.measures, free))


def estimate_whitening(free: Array, gradients: Array, most: int, least: float = MIN_STRETCH) -> Whitening:
    """The linear map of at `most` so many directions, from draws and their gradients, each (coordinate, draw).

    The covariance is the geometric mean of the draws' and the inverse of the gradients' (Seyboldt, Carlson and
    Carpenter, for nutpie). For a normal posterior that is exact, however badly the draws have mixed.
    """
    with np.errstate(all="ignore"):
        scales = np.sqrt(free.std(axis=1) / gradients.std(axis=1))
        scales = np.where(np.isfinite(scales) & (scales > 0), scales, 1)[:, None]
        x, g = ((part - part.mean(axis=1, keepdims=True)) for part in (free / scales, gradients * scales))
    if not (np.abs(x) + np.abs(g) < 1e50).all():
        return Whitening.none(len(free))
    # The last digits of threaded linear algebra depend on the number of cores, and a chain magnifies them.
    with _solving, one_thread():
        basis = np.eye(len(x))
        if len(x) > max(2 * SEARCHED, x.shape[1] / 5):
            leading = [np.linalg.svd(part, full_matrices=False)[0][:, :SEARCHED] for part in (x, g)]
            basis = np.linalg.qr(np.hstack(leading))[0]
        spread, steepness = (np.cov(basis.T @ part) + 1e-9 * np.eye(basis.shape[1]) for part in (x, g))
        root, inverse_root = _power(steepness, 0.5), _power(steepness, -0.5)
        variances, axes = np.linalg.eigh(inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root)
        directions, stretches = (basis @ axes).T, np.sqrt(np.maximum(variances, 1e-16))
    if len(stretches) == len(x) > 2:
        # One long ridge inflates every scale, and would leave all the other directions to be shortened.
        usual = np.median(stretches)
        scales, stretches = scales * usual, stretches / usual
    order = np.argsort(-np.abs(np.log(stretches)))[:most]
    kept = order[np.abs(np.log(stretches[order])) > np.log(least)]
    return Whitening(scales[:, 0], directions[kept], stretches[kept])


def estimate_with_curves(free: Array, gradients: Array) -> Whitening:
    """The map of full rank, with curved layers, for a gradient so costly that the map is cheap beside it."""
    if not (np.abs(free) + np.abs(gradients) < 1e50).all():
        return Whitening.none(len(free))
    with _solving, one_thread():
        free, gradients, (leaders, knots, shifts) = straightened(free, gradients)
    linear = estimate_whitening(free, gradients, len(free), SLIGHT_STRETCH)
    return replace(linear, leaders=leaders, knots=knots, shifts=shifts)


def from_curvature(curvature: Array) -> Whitening:
    """The linear map from minus the Hessian at a point."""
    curvature = curvature + MIN_CURVATURE * np.eye(len(curvature))
    scales = 1 / np.sqrt(np.maximum(np.abs(np.diag(curvature)), MIN_CURVATURE))
    with _solving, one_thread():
        values, axes = np.linalg.eigh(curvature * np.outer(scales, scales))
    stretches = 1 / np.sqrt(np.maximum(np.abs(values), 1e-12))
    kept = np.abs(np.log(stretches)) > np.log(SLIGHT_STRETCH)
    return Whitening(scales, axes.T[kept], stretches[kept])


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-16 * values[-1]) ** exponent @ vectors.T


def layer_terms(values: Array, knots: Array) -> tuple[Array, Array]:
    """A layer's terms at these values of its coordinate, and their slopes. The last of the `knots` is their width."""
    along = (values - knots[:-1, None]) / knots[-1]
    basis = np.sqrt(1 + along**2)
    return np.vstack([values, basis]), np.vstack([np.ones_like(values), along / basis / knots[-1]])


def straightened(free: Array, gradients: Array) -> tuple[Array, Array, tuple[Index, Array, Array]]:
    """The draws and gradients, (coordinate, draw), with curved ridges straightened; and the layers that do it.

    Each layer moves the other coordinates by a smooth function of one, which keeps volumes and is easily undone. The
    function is a line and a few hyperbolas, so it stays tame beyond the draws from which it was learnt.
    """
    leaders, knots, shifts = list[int](), list[Array](), list[Array]()
    while len(leaders) < MAX_LAYERS:
        steepness = np.cov(gradients)
        fits = {k: _bend(free, k, steepness) for k in np.flatnonzero(free.std(axis=1) > 0).tolist()}
        leader = max(fits, key=lambda k: fits[k][0], default=None)
        if leader is None or not fits[leader][0] > MIN_BEND:
            break
        _, own, shift = fits[leader]
        basis, slopes = layer_terms(free[leader], own)
        free, gradients = free - shift.T @ basis, gradients.copy()
        gradients[leader] += (slopes * (shift @ gradients)).sum(axis=0)
        leaders, knots, shifts = [*leaders, leader], [*knots, own], [*shifts, shift]
    return free, gradients, (np.array(leaders, np.int64), np.array(knots), np.array(shifts))


def _bend(free: Array, leader: int, steepness: Array) -> tuple[float, Array, Array]:
    """The size, knots and shifts of one layer. The size multiplies estimates from two halves, so noise cancels."""
    values = free[leader]
    knots = np.append(np.quantile(values, KNOTS), WIDTH * values.std())
    basis = layer_terms(values, knots)[0]
    basis -= basis.mean(axis=1, keepdims=True)
    linear = basis[1:] @ basis[0] / (basis[0] @ basis[0])
    curved = basis[1:] - np.outer(linear, basis[0])
    centred = free - free.mean(axis=1, keepdims=True)
    centred[leader] = 0
    # What the leader explains in a straight line is the linear map's business.
    centred -= np.outer(centred @ basis[0] / (basis[0] @ basis[0]), basis[0])
    half, inverse = len(values) // 2, np.linalg.pinv(curved @ curved.T, 1e-9)
    first, second = (curved[:, part] @ centred[:, part].T for part in (slice(half), slice(half, None)))
    size = 4 * np.trace(inverse @ first @ steepness @ second.T) / len(values)
    shift = inverse @ (first + second)
    return float(size), knots, np.vstack([-linear @ shift, shift])
