"""Summaries of Markov chains, for many nodes at once. Draws have shape (node, chain, draw).

R-hat and effective sample sizes follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021),
Bayesian Analysis 16:667.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import TypeAlias, TypedDict

import numpy as np
from scipy import special

from consilience.language.maths.arrays import Array

Mapper: TypeAlias = Callable[[Callable[[int], Array], Sequence[int]], Iterable[Array]]

VALUES_AT_A_TIME = 200_000
# Beyond a tail index of 0.5 the variance is infinite. The margin allows for the estimate's own error.
HEAVY_TAIL_INDEX = 0.6
# A chain shorter than this shows nothing of its autocorrelation.
SHORTEST_CHAIN = 8
MAX_RUNS = 2000


class Estimate(TypedDict):
    """A value with its Monte Carlo standard error."""

    value: float
    se: float


NO_ESTIMATE = Estimate(value=np.nan, se=np.nan)


@dataclass(frozen=True)
class Summary:
    """One value per node. A node that does not vary has no ESS or R-hat; one with undefined draws has nothing."""

    mean: Array
    sd: Array
    lower: Array
    median: Array
    upper: Array
    mcse: Array
    ess: Array
    tail_ess: Array
    rhat: Array
    sd_mcse: Array
    lower_mcse: Array
    median_mcse: Array
    upper_mcse: Array
    tail_index: Array


def _in_blocks(statistics: Callable[[Array], Array], draws: Array, count: int, map_: Mapper) -> Array:
    """(statistic, node), from a few nodes at a time so that the work stays in the cache."""

    def block(start: int) -> Array:
        with np.errstate(all="ignore"):
            return statistics(draws[start : start + step])

    step = max(1, VALUES_AT_A_TIME // (draws.shape[1] * draws.shape[2]))
    return np.concatenate([np.empty((count, 0)), *map_(block, range(0, len(draws), step))], axis=1)


def summarise(draws: Array, map_: Mapper = map) -> Summary:
    return Summary(*_in_blocks(_summarise, draws, len(fields(Summary)), map_))


def _summarise(draws: Array) -> Array:
    halves = _split(draws)
    flat = halves.reshape(len(draws), -1)
    scores, ordered = normal_scores(flat)
    lower, tail_lower, median, tail_upper, upper = (_quantile(ordered, p) for p in (0.025, 0.05, 0.5, 0.95, 0.975))
    folded, distances = normal_scores(np.abs(flat - median[:, None]))
    scores, folded = scores.reshape(halves.shape), folded.reshape(halves.shape)
    varies = ordered[:, 0] != ordered[:, -1]
    mean, sd = np.where(varies, flat.mean(axis=1), median), np.where(varies, flat.std(axis=1, ddof=1), 0)
    error = np.where(varies, sd / np.sqrt(_ess(halves)), 0)
    tails = np.fmin(*(_ess((halves <= cut[:, None, None]).astype(float)) for cut in (tail_lower, tail_upper)))
    mixing = np.where(varies, [_ess(scores), tails, np.fmax(_rhat(scores), _rhat(folded))], np.nan)
    ess = np.nan_to_num(np.fmin(mixing[0], mixing[1]), nan=flat.shape[1])
    sd_error = np.where(varies, ((flat - mean[:, None]) ** 2).std(axis=1) / np.sqrt(ess) / (2 * sd), 0)
    quantile_errors = (_quantile_error(ordered, p, ess) for p in (0.025, 0.5, 0.975))
    found = [mean, sd, lower, median, upper, error, *mixing, sd_error, *quantile_errors, _tail_index(distances)]
    return np.where(np.isnan(flat).any(axis=1), np.nan, found)


def mcse(draws: Array) -> Array:
    """The Monte Carlo standard error of each node's mean."""
    sd = draws.std(axis=(1, 2), ddof=1)
    with np.errstate(all="ignore"):
        ess = _ess(_split(draws)) if draws.shape[2] >= SHORTEST_CHAIN else draws.shape[1] * draws.shape[2]
        return np.where(np.ptp(draws, axis=(1, 2)) == 0, 0, sd / np.sqrt(ess))


def series_errors(series: Array, chains: int) -> Array:
    """The same for (row, draw), one chain after another. Long chains are first shortened to the means of short runs."""
    length = series.shape[1] // chains
    run = max(1, length * chains // MAX_RUNS)
    runs = series.reshape(len(series), chains, length)[:, :, : length - length % run]
    return mcse(runs.reshape(len(series), chains, length // run, run).mean(axis=3)) if len(series) else np.empty(0)


def thinned(values: Array, chains: int, most: int) -> Array:
    """Every so many draws of each chain, along the last axis."""
    length, step = values.shape[-1] // chains, math.ceil(values.shape[-1] / max(most, chains))
    kept = values.reshape(*values.shape[:-1], chains, length)[..., ::step]
    return kept.reshape(*values.shape[:-1], chains * kept.shape[-1])


def mixing(draws: Array, map_: Mapper = map) -> tuple[Array, Array]:
    """Bulk ESS and the R-hat of the ranks alone: a third of the work of a summary."""

    def statistics(block: Array) -> Array:
        halves = _split(block)
        scores = normal_scores(halves.reshape(len(halves), -1))[0].reshape(halves.shape)
        return np.array([_ess(scores), _rhat(scores)])

    ess, rhat = _in_blocks(statistics, draws, 2, map_)
    return ess, rhat


def _split(draws: Array) -> Array:
    nodes, chains, length = draws.shape
    half = length // 2
    kept = draws if length % 2 == 0 else np.delete(draws, half, axis=2)
    return kept.reshape(nodes, 2 * chains, half)


def _quantile(ordered: Array, probability: float) -> Array:
    below, fraction = divmod(probability * (ordered.shape[1] - 1), 1)
    low, high = ordered[:, int(below)], ordered[:, int(below) + 1]
    return np.where((low == high) | np.isinf(low), low, low + fraction * (high - low))


def _quantile_error(ordered: Array, probability: float, ess: Array) -> Array:
    """From how far the quantile moves when its probability moves by two of its own standard errors each way."""
    ends = probability + np.sqrt(probability * (1 - probability) / ess)[:, None] * [-2, 2]
    low, high = np.take_along_axis(ordered, (np.clip(ends, 0, 1) * (ordered.shape[1] - 1)).astype(int), axis=1).T
    return (high - low) / 4


@lru_cache(maxsize=4)
def _by_double_rank(count: int) -> Array:
    lower = special.ndtri((np.arange(count) / 2 + 0.625) / (count + 0.25))
    return np.concatenate([lower, -lower[-2::-1]])


def normal_scores(flat: Array) -> tuple[Array, Array]:
    """Each row's normal scores, with tied ranks averaged, and the rows sorted."""
    count = flat.shape[1]
    order = (np.argsort(flat, axis=1) + count * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.ravel()[order]
    new = np.concatenate([[True], ordered[1:] != ordered[:-1]])
    new[::count] = True
    starts = np.flatnonzero(new)
    ties = np.diff(starts, append=len(new))
    scores = np.empty(len(order))
    scores[order] = np.repeat(_by_double_rank(count)[2 * (starts % count) + ties - 1], ties)
    return scores.reshape(flat.shape), ordered.reshape(flat.shape)


def _rhat(chains: Array) -> Array:
    length = chains.shape[2]
    within, between = chains.var(axis=2, ddof=1).mean(axis=1), chains.mean(axis=2).var(axis=1, ddof=1)
    return np.where(np.ptp(chains, axis=(1, 2)) > 0, np.sqrt((length - 1) / length + between / within), np.nan)


def _ess(chains: Array) -> Array:
    """From the autocorrelations, summed by Geyer's initial monotone sequence."""
    _, count, length = chains.shape
    means = chains.mean(axis=2)
    padded = _smooth_length(2 * length)
    spectrum = np.fft.rfft(chains - means[:, :, None], padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = np.fft.irfft(power, padded)[:, : length - length % 2] / length
    within = autocovariance[:, :1] * length / (length - 1)
    correlation = 1 - (within - autocovariance) / (autocovariance[:, :1] + means.var(axis=1, ddof=1)[:, None])
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    positive = pairs > 0
    # The first lag beyond the sequence, if positive, steadies the estimate for antithetic chains.
    beyond = np.take_along_axis(correlation[:, ::2], positive.argmin(axis=1)[:, None], axis=1)[:, 0]
    time = 2 * np.maximum(pairs, 0).sum(axis=1) - 1 + np.where(positive[:, -1], 0, np.maximum(beyond, 0))
    return count * length / np.maximum(time, 1 / math.log10(count * length))


def _smooth_length(least: int) -> int:
    """One that transforms quickly. SciPy has this too, but its `fft` takes longer to import than a small fit's ESS."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15, 25))


def _tail_index(distances: Array) -> Array:
    """Hill's estimate from sorted distances to the median: moments of order 1 / index and above do not exist."""
    size = int(math.sqrt(distances.shape[1]))
    found = _hill(distances, size)
    # Most draws may have been rounded onto a bound. The tail is then that of the few others.
    for row in np.flatnonzero((distances[:, -2 * size] == 0) & (distances[:, -2] > 0)):
        found[row] = _hill(distances[[row]], math.ceil(np.count_nonzero(distances[row]) / 8))[0]
    return found


def _hill(distances: Array, size: int) -> Array:
    threshold = distances[:, -size - 1 : -size]
    # Equal thresholds mean a mass of ties, as in a rare event's indicator, not a long tail.
    continuous = threshold[:, 0] > distances[:, -max(2 * size, 3)]
    return np.where(continuous, np.log(distances[:, -size:] / threshold).mean(axis=1), np.nan)


class BatchMeans:
    """Means over draws that arrive in order, a part at a time, without keeping the draws."""

    BATCHES = 100

    def __init__(self, rows: int, draws: int) -> None:
        self._batch = np.arange(draws) * self.BATCHES // draws
        self._sums = np.zeros((rows, self.BATCHES))

    def add(self, part: slice, values: Array) -> None:
        batch = self._batch[part]
        starts = np.flatnonzero(np.diff(batch, prepend=-1))
        with np.errstate(all="ignore"):
            everywhere = np.broadcast_to(values, (len(self._sums), len(batch)))
            self._sums[:, batch[starts]] += np.add.reduceat(everywhere, starts, axis=1)

    @property
    def batches(self) -> Array:
        return self._sums / np.bincount(self._batch)

    @property
    def mean(self) -> Array:
        with np.errstate(all="ignore"):
            return self._sums.sum(axis=1) / len(self._batch)

    @property
    def with_batches(self) -> Array:
        """(row, 1 + batch): the mean, then each batch's, so that one formula gives a value and its error."""
        return np.column_stack([self.mean, self.batches])


def batch_error(batches: Array) -> Array:
    """The Monte Carlo standard error of the mean over the last axis, if the batches are nearly independent."""
    with np.errstate(all="ignore"):
        return batches.std(axis=-1, ddof=1) / math.sqrt(batches.shape[-1])


def correlations(draws: Array) -> tuple[Array, Array]:
    """Pearson's correlations between nodes, and their Monte Carlo standard errors by the delta method."""
    flat = draws.reshape(len(draws), draws.shape[1] * draws.shape[2])
    with np.errstate(all="ignore"):
        z = (flat - flat.mean(axis=1, keepdims=True)) / flat.std(axis=1, keepdims=True)
        # Not a matrix product, whose last digits can depend on the number of cores.
        whole = np.einsum("id,jd->ij", z, z) / z.shape[1]
        parts = np.array_split(z, BatchMeans.BATCHES, axis=1)
        products = np.stack([np.einsum("id,jd->ij", part, part) / part.shape[1] for part in parts], axis=-1)
        squares = np.einsum("iib->ib", products)
        return np.clip(whole, -1, 1), batch_error(products - whole[..., None] * (squares[:, None] + squares) / 2)
