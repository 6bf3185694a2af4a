"""Statistics of draws that carry weights. Arrays are (row, draw), and each row of weights sums to one."""

from collections.abc import Callable

import numpy as np

from consilience.language.maths.arrays import Array, Index

BATCHES = 50
JACKKNIFE_BLOCKS = 10


def batch_sums(terms: Array) -> Array:
    return np.add.reduceat(terms, np.arange(BATCHES) * terms.shape[-1] // BATCHES, axis=-1)


def error_of_sum(terms: Array) -> Array:
    """The Monte Carlo error of a sum over draws, from the sums of batches."""
    return batch_sums(terms).std(axis=-1, ddof=1) * np.sqrt(BATCHES)


def mean_and_error(values: Array, weights: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        mean = (weights * values).sum(axis=-1)
        return mean, error_of_sum(weights * (values - mean[..., None]))


def sd(values: Array, weights: Array) -> Array:
    with np.errstate(all="ignore"):
        centred = values - values[..., :1]
        return np.sqrt((weights * (centred - (weights * centred).sum(axis=-1, keepdims=True)) ** 2).sum(axis=-1))


def quantiles(values: Array, weights: Array, probabilities: tuple[float, ...]) -> list[Array]:
    order = np.argsort(values, axis=1)
    below = np.take_along_axis(np.broadcast_to(weights, values.shape), order, axis=1).cumsum(axis=1)
    rows, undefined = np.arange(len(values)), np.isnan(values).any(axis=1)
    return [np.where(undefined, np.nan, values[rows, order[rows, (below >= p).argmax(axis=1)]]) for p in probabilities]


def jackknife_error(statistic: Callable[[Index], Array | float], draws: int) -> Array:
    """The Monte Carlo error of any statistic of the draws that it is given, by leaving out a block at a time."""
    block = np.arange(draws) * JACKKNIFE_BLOCKS // draws
    each = np.array([statistic(np.flatnonzero(block != number)) for number in range(JACKKNIFE_BLOCKS)])
    with np.errstate(all="ignore"):
        return each.std(axis=0) * np.sqrt(JACKKNIFE_BLOCKS - 1)
