"""A map that straightens curved ridges, such as that of two probabilities whose ratio alone is known.

Each layer moves the other coordinates by a smooth function of one, which keeps volumes and is easily undone. The
function is a straight line and a few hyperbolas, so it stays tame beyond the draws from which it was learnt.
"""

import numpy as np

from consilience.language.maths.arrays import Array, Index

KNOTS, WIDTH = (0.15, 0.5, 0.85), 0.7
MOST_LAYERS = 8
# The mean square of a bend, in the ridge's own widths, that is worth a layer.
LEAST_BEND = 2.0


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
    while len(leaders) < MOST_LAYERS:
        steepness = np.cov(gradients)
        fits = {k: _bend(free, k, steepness) for k in np.flatnonzero(free.std(axis=1) > 0).tolist()}
        leader = max(fits, key=lambda k: fits[k][0], default=None)
        if leader is None or not fits[leader][0] > LEAST_BEND:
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
