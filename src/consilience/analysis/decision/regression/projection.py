"""Find the directions in which an outcome bends, so that a Gaussian process can work in few dimensions.

The kernel's metric is taken, in turns, from the spread of the fit's own gradients.
"""

import numpy as np

from consilience.analysis.decision.regression import terms
from consilience.analysis.decision.regression.inputs import Inputs
from consilience.analysis.decision.regression.selection import Candidates, Selection
from consilience.language.maths.arrays import Array

MOST_DRAWS, ROUNDS = 4000, 3
TRIAL_CENTRES, CENTRES = 80, 160
# The root mean square distance of the draws from their middle, in the kernel's length scales.
WIDE, NARROW = 1.3, 2.6


def fitted_processes(inputs: Inputs, outcome: Array, weights: Array | None) -> list[terms.Term]:
    """A process and a curve along its main direction; or nothing, if no bend can be seen."""
    some = slice(None, None, -(-inputs.count // MOST_DRAWS))
    sample = inputs.at(some)
    sizes, axes = np.linalg.eigh(np.atleast_2d(np.cov(sample.even)))
    whitening = (axes[:, sizes > 1e-6] / np.sqrt(sizes[sizes > 1e-6])).T
    straight = Candidates(sample, None if weights is None else weights[some]).plus([terms.linear()])
    metric = np.eye(len(whitening))
    for _ in range(ROUNDS):
        scaled = WIDE * metric / np.linalg.norm(metric)
        points = scaled @ whitening @ sample.even
        centres = _spread_out(points, TRIAL_CENTRES)
        fit = Selection(straight.plus([terms.process(scaled @ whitening, centres)]), outcome[some])
        if not fit.variances[1]:
            return []
        pulls = (terms.kernel_root(centres).T @ fit.coefficients_of(1))[:, None] * terms.similarity(centres, points)
        gradients = scaled.T @ (centres @ pulls - points * pulls.sum(axis=0))
        bends, axes = np.linalg.eigh(np.atleast_2d(np.cov(gradients)))
        metric = (axes * np.maximum(bends / bends[-1], 0) ** 0.5).T
    projection = NARROW * metric / np.linalg.norm(metric) @ whitening
    main = projection[-1]
    return [
        terms.process(projection, _spread_out(projection @ sample.even, CENTRES)),
        terms.curve(lambda inputs: main @ inputs.even, inputs, 24),
    ]


def _spread_out(points: Array, most: int) -> Array:
    """Each is the furthest from those before it, among the first few hundred."""
    pool = points[:, :: max(1, points.shape[1] // (5 * most))]
    chosen, distances = [], np.full(pool.shape[1], np.inf)
    for _ in range(min(most, points.shape[1] // 10)):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, ((pool - pool[:, chosen[-1], None]) ** 2).sum(axis=0))
    return pool[:, np.unique(chosen)]
