"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry 2024), for many rows at once."""

import math

import numpy as np

from consilience.language.maths.arrays import Array


def trusted_below(draws: int) -> float:
    """The largest shape k at which this many draws give a usable estimate."""
    return min(0.7, 1 - 1 / math.log10(draws))


def smoothed(log_ratios: Array) -> tuple[Array, Array]:
    """From (row, draw): weights that sum to one in each row, and the shape k of each row's tail."""
    draws = log_ratios.shape[1]
    size = math.ceil(min(draws / 5, 3 * math.sqrt(draws)))
    with np.errstate(all="ignore"):
        ratios = np.exp(log_ratios - log_ratios.max(axis=1, keepdims=True))
        top = np.argpartition(ratios, -size - 1, axis=1)[:, -size - 1 :]
        top = np.take_along_axis(top, np.argsort(np.take_along_axis(ratios, top, axis=1), axis=1), axis=1)
        threshold, tail = np.hsplit(np.take_along_axis(ratios, top, axis=1), [1])
        shape, scale = _pareto_fit(tail - threshold)
        expected = scale * np.expm1(-shape * np.log1p(-(np.arange(size) + 0.5) / size)) / shape
        fitted = np.asarray(np.isfinite(expected).all(axis=1, keepdims=True))
        np.put_along_axis(ratios, top[:, 1:], np.where(fitted, np.minimum(threshold + expected, 1), tail), axis=1)
        weights = ratios / ratios.sum(axis=1, keepdims=True)
        # A tail of ties cannot be fitted. It is harmless if the weights are even, and hopeless if they are not.
        even = np.square(weights).sum(axis=1) < 2 / draws
    return weights, np.where(fitted[:, 0], shape[:, 0], np.where(even, 0, np.inf))


def unseen_weight(weights: Array, shapes: Array) -> Array:
    """For each row, what a Pareto tail of its shape would add beyond the largest weight, which smoothing cuts off."""
    shapes = np.clip(shapes, 0, 0.9)
    return (weights.max(axis=1) - 1 / weights.shape[1]) * shapes / (1 - shapes)


def _pareto_fit(excesses: Array) -> tuple[Array, Array]:
    """Zhang and Stephens's (2009) estimate of the shape and scale, each (row, 1), from rows that ascend."""
    size = excesses.shape[1]
    grid = 30 + int(math.sqrt(size))
    steps = 1 - np.sqrt(grid / (np.arange(grid) + 0.5))
    candidates = 1 / excesses[:, -1:] + steps / (3 * excesses[:, [int(size / 4 + 0.5) - 1]])
    shapes = np.column_stack([np.log1p(-each[:, None] * excesses).mean(axis=1) for each in candidates.T])
    profile = size * (np.log(-candidates / shapes) - shapes - 1)
    support = np.exp(profile - profile.max(axis=1, keepdims=True))
    chosen = (support * candidates).sum(axis=1, keepdims=True) / support.sum(axis=1, keepdims=True)
    shape = np.log1p(-chosen * excesses).mean(axis=1, keepdims=True)
    # The paper's weak prior: ten values' worth, at a shape of a half.
    return (size * shape + 5) / (size + 10), -shape / chosen
