"""Censoring of new data: as a proposed study states it, or as a source's own data imply."""

from dataclasses import dataclass, replace

import numpy as np

from consilience.engine.graph.graph import Graph
from consilience.language.data import Data, Datum
from consilience.language.maths.arrays import Array, Mask
from consilience.language.maths.calculus import evaluate
from consilience.language.syntax import Assignment, Call, Range, Reference, Sampling, Statement, walk

MAX_VISITS = 1000


@dataclass(frozen=True)
class EndOfFollowUp:
    """Right censoring as JAGS writes it: `late[i] ~ dinterval(t[i], end)`. `seen` defines min(time, end)."""

    time: str
    indicator: str
    seen: Assignment

    def hide(self, data: Data) -> None:
        """Turn simulated data into what a model is fitted to, with NA for a time that was not seen."""
        seen = data.pop(self.seen.target.name).values
        data[self.time] = Datum(np.where(data[self.indicator].values == 0, seen, np.nan))


def censorings(statements: list[Statement]) -> list[EndOfFollowUp]:
    """Each `dinterval` with one cut point, whose time is drawn among the statements and indexed as its indicator is."""
    drawn, found = [each for each in statements if isinstance(each, Sampling)], []
    names = {each.target.name for each in drawn}
    for statement in (each for each in drawn if each.distribution.name == "dinterval"):
        (time, end), target = statement.distribution.arguments, statement.target
        several = any(
            isinstance(part, Range) or (isinstance(part, Call) and part.name in ("c", ":")) for part in walk(end)
        )
        if isinstance(time, Reference) and time.name in names and time.indices == target.indices and not several:
            # No name in a model has a space.
            name, least = replace(target, name=f"{time.name} as seen"), Call(statement.span, "min", (time, end))
            seen = Assignment(statement.span, statement.loops, name, least)
            found.append(EndOfFollowUp(time.name, target.name, seen))
    return found


@dataclass(frozen=True)
class FollowUp:
    """How each observation is censored: a value below its `floor` or above its `ceiling` is known only to be so.

    Between those it is exact, or if it is `coarse`, interval-censored between two of the `visits`.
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


def infer_follow_up(low: Array, high: Array) -> FollowUp:
    """The censoring that gave one variable's recorded bounds. Each censored observation keeps its own limit."""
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
    return ends[0] + usual * np.arange(-MAX_VISITS, MAX_VISITS)
