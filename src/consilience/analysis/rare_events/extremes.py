"""Extreme net benefits that no single state or comparison names, as from a table, a rounding or a steep curve."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from consilience.analysis.decision.net_benefit import has_infinite_variance
from consilience.analysis.rare_events.events import ExtremeOutcome, RareState
from consilience.analysis.rare_events.proposal import (
    OUTLYING_ERRORS,
    ImportanceProposal,
    ProposalDraws,
    SampleSpace,
    stretch_factors,
)
from consilience.analysis.rare_events.strata import RareStrata
from consilience.language.maths.arrays import Array, Index, Mask

# Each node is pushed to one side until it lies there in this share of the draws; but by no more than so many SDs,
# since one that is seldom there may be so only because its parents are.
TILTED_SHARE, LARGEST_TILT = 0.9, 2.0
# With fewer draws than this, a node that is no cause could lie to one side in all of them by chance.
MIN_SHARED = 80
# A value is extreme beyond so many times the usual range; and is covered if the strata draw it so much more often.
FAR, COVERED = 100, 100
MIN_DRAWS, MIN_HITS = 400, 5
# Estimated nanoseconds for the stretched draws, which every decision needs.
STRETCHED_DRAWS_NS = 5e7
ROUNDING = 1e-9


@dataclass(frozen=True)
class TiltedDraws:
    """Draws in which the discrete `nodes` are mostly beyond their `usual` values, to the `sides` of 1 or -1."""

    nodes: Index
    usual: Array
    sides: Array
    sample: ProposalDraws

    def common(self, hits: Mask) -> tuple[RareState, ...]:
        """The states that all the `hits` share, if there are enough of them to tell."""
        if hits.sum() < MIN_SHARED:
            return ()
        least = (self.sides[:, None] * self.sample.values(self.nodes)[:, hits]).min(axis=1)
        found = []
        for k in np.flatnonzero(least > self.sides * self.usual):
            low, high = (least[k], np.inf) if self.sides[k] > 0 else (-np.inf, -least[k])
            found.append(RareState(self.nodes[k : k + 1], float(low), float(high), float(self.usual[k]), False))
        return tuple(found)


def tilted_draws(space: SampleSpace, base: Array, slots: Index, rare: float, rng: Generator) -> Iterator[TiltedDraws]:
    """Draws that reveal extremes which need many discrete nodes to take unremarkable values at once.

    The nodes with no data below them that the slots read are tilted all up, all down, and each to its rarer side.
    """
    nodes = np.flatnonzero(space.read(slots) & space.graph.discrete & ~space.fitted)
    values = base[space.row[nodes]]
    middle = np.quantile(values, 0.5, axis=1, method="lower", keepdims=True)
    varied = (values != middle).mean(axis=1) >= rare
    if len(nodes) < 2 or not varied.any():
        return

    def beyond(sides: Array) -> tuple[Array, Array]:
        """The last value that is not to that side, and the share of the draws that are."""
        at_end = varied & ((sides[:, None] * (values - middle) > 0).mean(axis=1) < rare)
        usual = middle[:, 0] - sides * at_end
        return usual, (sides[:, None] * (values - usual[:, None]) > 0).mean(axis=1)

    up, proposal = np.ones(len(nodes)), ImportanceProposal(space, (), base, slots)
    rarer = np.where(beyond(up)[1] <= beyond(-up)[1], 1.0, -1.0)
    for sides in [up, -up, rarer] if np.ptp(rarer) else [up, -up]:
        usual, shares = beyond(sides)
        tilts = np.clip(special.ndtri(TILTED_SHARE) - special.ndtri(shares), 0, LARGEST_TILT)
        proposal.shift_scores(nodes, sides * tilts)
        yield TiltedDraws(nodes, usual, sides, proposal.sample(base, rng))


class ExtremeSearch:
    """Finds extremes among stretched draws. `usual` has the net benefits, (strategy, draw), at the `base` draws."""

    def __init__(self, strata: RareStrata, base: Array, usual: Array, best: int, rng: Generator) -> None:
        self._strata, self._slots, each = strata, strata.space.slots[: len(usual)], np.eye(len(usual))
        self._read = strata.space.read(self._slots)
        proposal = ImportanceProposal(strata.space, (), base, self._slots)
        self.base = base = base[:, : int(max(MIN_DRAWS, STRETCHED_DRAWS_NS / (proposal.work(1) - proposal.work(0))))]
        sample = proposal.sample(base, rng, spreads := stretch_factors(base))
        self._values, (self._nodes, self._scores) = sample.values, proposal.scores(sample, spreads)
        own = np.broadcast_to(sample.values(self._slots), (len(usual), len(spreads)))
        self._signs = np.concatenate([each - each[best], each, each[best] - each, -each])
        sums, self._sums = self._signs @ usual, self._signs @ own
        self._limits = sums.max(axis=1) + FAR * np.ptp(sums, axis=1) + ROUNDING * np.abs(usual).max()
        self._first_limits, self._usual = self._limits.copy(), sums
        self._far = (self._sums > self._limits[:, None]) & np.isfinite(own).all(axis=0)
        for row in np.flatnonzero(self._far.any(axis=1)).tolist():
            if self._is_long_tailed(row):
                self._far[row] = False
        self._hits: dict[ExtremeOutcome, Mask] = {}

    def __iter__(self) -> Iterator[ExtremeOutcome]:
        """The likeliest that no stratum covers yet. Each is to be tried before the next is asked for."""
        far, further = self._far, np.zeros_like(self._far)
        while far.any():
            # A stratum covers all that is past its limit, but its draws may never reach what is much further.
            far &= self._uncovered | further
            if (hits := far[row := int(far.sum(axis=1).argmax())].copy()).sum() < MIN_HITS:
                return
            yield (whole := self._extreme(row, hits))
            # One map cannot reach several separate causes, so those are then taken one by one.
            dominant = np.abs(self._scores).argmax(axis=0)
            for own in sorted((hits & (dominant == k) for k in np.unique(dominant[hits])), key=np.sum, reverse=True):
                if (left := own & self._uncovered).sum() >= MIN_HITS:
                    part = self._extreme(row, left)
                    if len(part.inputs) < len(whole.inputs):
                        yield part
            far[:, hits] = False
            # The likeliest way past the limit may have hidden a rarer and larger loss.
            self._limits[row] = FAR * abs(np.quantile(self._sums[row, hits], 0.1)) + abs(self._limits[row])
            far[row] = further[row] = hits & (self._sums[row] > self._limits[row])

    def coincidence(self, tilted: TiltedDraws) -> tuple[tuple[RareState, ...], float]:
        """The states behind the extremes in these draws that no stratum covers, and their effect on a mean, in SDs."""
        sample = tilted.sample
        own = np.broadcast_to(sample.values(self._slots), (len(self._slots), len(sample.log_weights)))
        sums, uncovered = self._signs @ own, self._strata.oversampling(sample.values) < COVERED
        far = (sums > self._first_limits[:, None]) & np.isfinite(own).all(axis=0) & uncovered
        gaps = np.where(far, sums - self._usual.mean(axis=1, keepdims=True), 0)
        for row in np.flatnonzero(far.any(axis=1)).tolist():
            if self._is_long_tailed(row):
                gaps[row] = 0
        effects = np.nan_to_num(gaps @ np.exp(sample.log_weights) / own.shape[1] / self._usual.std(axis=1))
        row = int(effects.argmax())
        return tilted.common(far[row]), float(effects[row])

    def is_covered(self, extreme: ExtremeOutcome) -> bool:
        """Whether the strata now cover nearly all the stretched draws that showed it, and did not before."""
        return bool(self._uncovered[hits := self._hits[extreme]].sum() < 0.1 * hits.sum())

    def _is_long_tailed(self, row: int) -> bool:
        """Whether the ordinary draws show a long tail. That may have no mean at all, and is reported as what it is."""
        return has_infinite_variance(self._usual[row] - np.median(self._usual[row]))

    @property
    def _uncovered(self) -> Mask:
        return np.broadcast_to(self._strata.oversampling(self._values), self._far.shape[1]) < COVERED

    def _extreme(self, row: int, hits: Mask) -> ExtremeOutcome:
        """The event that these draws show. Its causes are the nodes that are out of the ordinary in them."""
        scores, used = self._scores[:, hits], self._signs[row] != 0
        moves, widenings = hits.sum() ** 0.5 * np.array([scores.mean(axis=1), (scores**2 - 1).mean(axis=1) / 2**0.5])
        outlying = np.fmax(np.abs(moves), widenings) > OUTLYING_ERRORS
        # The terms of a long sum stand out only together.
        outlying |= (moves[~outlying] ** 2 - 1).sum() > OUTLYING_ERRORS * math.sqrt(2 * (~outlying).sum())
        causes = self._nodes[outlying & self._read[self._nodes]]
        causes = causes if len(causes) else np.flatnonzero(self._read)
        extreme = ExtremeOutcome(self._slots[used], self._signs[row, used], float(self._limits[row]), causes)
        self._hits[extreme] = hits & self._uncovered
        return extreme
