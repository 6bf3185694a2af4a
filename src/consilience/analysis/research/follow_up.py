"""How a source's values were censored, so that the same again can be censored alike."""

from dataclasses import dataclass

import numpy as np

from consilience.engine.graph.graph import Graph
from consilience.language.maths.arrays import Array, Mask
from consilience.language.maths.calculus import evaluate

MOST_VISITS = 1000


@dataclass(frozen=True)
class FollowUp:
    """By observation: a value below its `floor` or above its `ceiling` is known only to be so.

    Between those it is exact, or if it is `coarse`, known only to lie between two of the `visits`.
    """

    floor: Array
    ceiling: Array
    coarse: Mask
    visits: Array

    def bounds(self, values: Array) -> tuple[Array, Array]:
        """What is recorded of values (observation, draw). The two ends are equal for one that is exact."""
        floor, ceiling, edges = self.floor[:, None], self.ceiling[:, None], np.r_[-np.inf, self.visits, np.inf]
        cell = np.searchsorted(self.visits, values)
        low, high = (np.where(self.coarse[:, None], edges[cell + side], values) for side in (0, 1))
        outside = [values >= ceiling, values < floor]
        return (
            np.select(outside, [ceiling, -np.inf], np.maximum(low, floor)),
            np.select(outside, [np.inf, floor], np.minimum(high, ceiling)),
        )

    def seen(self, values: Array) -> Array:
        """One number for each record: the middle of its interval, or somewhat beyond its only end."""
        ends = np.abs(np.r_[self.floor, self.ceiling, self.visits])
        (low, high), step = self.bounds(values), ends[ends < np.inf].max(initial=0) / 2 or 1
        return (np.where(low == -np.inf, high - 2 * step, low) + np.where(high == np.inf, low + 2 * step, high)) / 2


def recorded_bounds(graph: Graph) -> Array:
    """(2, slot): the interval in which each observation lay. NaN where an unknown node bounds it.

    An end that the distribution or its truncation has anyway is infinite, and a count's ends lie between counts.
    """
    found = np.array([graph.nodes.values, graph.nodes.values])
    for rows in (part.rows for part in graph.evidence if part.kind == "censored"):
        law, read = rows.block.law, rows.reader(lambda at: graph.nodes.values[at])
        low, high, least, most = evaluate([law.lower, law.upper, *law.uncensored().limits], read)
        low, high = np.where(low <= least, -np.inf, low), np.where(high >= most, np.inf, high)
        if law.distribution.discrete:
            low, high = np.ceil(low) - 0.5, np.floor(high) + 0.5
        found[0, rows.slots], found[1, rows.slots] = low, high
    return found


def follow_up(low: Array, high: Array) -> FollowUp:
    """From the recorded bounds of one variable's observations. Each that was censored keeps its own limit."""
    exact, early, late = low == high, (low == -np.inf) & (high < np.inf), (low > -np.inf) & (high == np.inf)
    between = np.isfinite(low) & np.isfinite(high) & ~exact
    if early.any() and late.any() and not (exact | between).any():
        # Current status: each was looked at once.
        floor = ceiling = np.where(early, high, low)
    else:
        floor, ceiling = -_censoring_times(-high, -low, early), _censoring_times(low, high, late)
    coarse = between | (between.any() and not exact.any())
    return FollowUp(np.minimum(floor, ceiling), ceiling, coarse, _visits(low, high, between))


def _censoring_times(low: Array, high: Array, censored: Mask) -> Array:
    """When each observation's follow-up would have ended, if it was not seen to.

    Those are spread over the Kaplan-Meier distribution of the censoring times beyond their own, as in the conditional
    bootstrap (Davison and Hinkley 1997, section 3.5).
    """
    if not censored.any():
        return np.full(len(low), np.inf)
    last = np.where(censored, low, high)
    ordered = np.sort(last[np.isfinite(last)])
    times, ended = np.unique(low[censored], return_counts=True)
    followed = np.r_[1, np.cumprod(1 - ended / (len(ordered) - np.searchsorted(ordered, times)))]
    # The golden ratio spreads them evenly, whatever their order in the data.
    shares = (0.5 + np.argsort(np.argsort(last, kind="stable")) * (5**0.5 - 1) / 2) % 1
    left = shares * followed[np.searchsorted(times, last)]
    return np.where(censored, low, np.r_[times, ordered[-1]][np.searchsorted(-followed[1:], -left)])


def _visits(low: Array, high: Array, between: Mask) -> Array:
    """The ends of the intervals, if they are uneven and none overlaps another. If not, visits at the usual spacing."""
    if not between.any():
        return np.empty(0)
    low, high = low[between], high[between]
    ends, usual = np.unique(np.r_[low, high]), np.median(high - low)
    if (np.searchsorted(ends, high) - np.searchsorted(ends, low) == 1).all() and not np.allclose(high - low, usual):
        return ends
    return ends[0] + usual * np.arange(-MOST_VISITS, MOST_VISITS)
