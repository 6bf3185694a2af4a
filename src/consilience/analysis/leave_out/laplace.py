"""Normal approximations to many densities at once. A vector's or a matrix's own axes come first."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from consilience.language.maths.arrays import Array, Mask

MOST_STEPS = 14
# In the coordinates' own units: the step of a finite difference, and the longest first move.
STRIDE, FIRST_REACH = 0.01, 4
# A search has settled when its next step is under so many SDs. All stop when this share of every row has.
NEAR, MOST_OF_THEM = 0.5, 0.9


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
    for number in range(MOST_STEPS):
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
        if (distance < NEAR).mean(axis=-1).min() > MOST_OF_THEM:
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
