"""Net benefits and leads that go far beyond the usual when all spreads are stretched.

These are the losses that no state or comparison names, as in a table, a rounding or a steep curve.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from consilience.analysis.criticism.rare.coincidences import Leaning
from consilience.analysis.criticism.rare.events import Extreme, State
from consilience.analysis.criticism.rare.proposal import ODD, Proposal, stretching
from consilience.analysis.criticism.rare.strata import Strata
from consilience.analysis.decision.appraisal import has_no_variance
from consilience.language.maths.arrays import Array, Mask

# A value is extreme beyond so many times the usual range; and is in a stratum that draws it so much more often.
FAR, CROWDED = 100, 100
FEWEST_DRAWS, FEWEST_HITS = 400, 5
# Estimated nanoseconds for the stretched draws, which every decision needs.
PROBE_WORK = 5e7
ROUNDING = 1e-9


class Extremes:
    """`usual` has the net benefits, (strategy, draw), at the `base` draws of the given nodes."""

    def __init__(self, strata: Strata, base: Array, usual: Array, best: int, rng: Generator) -> None:
        self._strata, self._slots, each = strata, strata.space.slots[: len(usual)], np.eye(len(usual))
        self._read = strata.space.read(self._slots)
        probe = Proposal(strata.space, (), base, self._slots)
        self.base = base = base[:, : int(max(FEWEST_DRAWS, PROBE_WORK / (probe.work(1) - probe.work(0))))]
        trial = probe.trial(base, rng, spreads := stretching(base))
        self._values, (self._nodes, self._scores) = trial.values, probe.scores(trial, spreads)
        own = np.broadcast_to(trial.values(self._slots), (len(usual), len(spreads)))
        self._signs = np.concatenate([each - each[best], each, each[best] - each, -each])
        sums, self._sums = self._signs @ usual, self._signs @ own
        self._limits = sums.max(axis=1) + FAR * np.ptp(sums, axis=1) + ROUNDING * np.abs(usual).max()
        self._first_limits, self._usual = self._limits.copy(), sums
        self._far = (self._sums > self._limits[:, None]) & np.isfinite(own).all(axis=0)
        for row in np.flatnonzero(self._far.any(axis=1)).tolist():
            self._far[row] &= not self._is_long_tailed(row)
        self._hits: dict[Extreme, Mask] = {}

    def __iter__(self) -> Iterator[Extreme]:
        """The likeliest that no stratum holds yet. Each is to be tried before the next is asked for."""
        far, further = self._far, np.zeros_like(self._far)
        while far.any():
            # A stratum holds all that is past its limit, but its draws may never reach what is much further.
            far &= self._open | further
            if (hits := far[row := int(far.sum(axis=1).argmax())].copy()).sum() < FEWEST_HITS:
                return
            yield (whole := self._extreme(row, hits))
            # One map cannot reach several separate causes, so those are then taken one by one.
            dominant = np.abs(self._scores).argmax(axis=0)
            for own in sorted((hits & (dominant == k) for k in np.unique(dominant[hits])), key=np.sum, reverse=True):
                if (left := own & self._open).sum() >= FEWEST_HITS:
                    part = self._extreme(row, left)
                    yield from [part] * (len(part.inputs) < len(whole.inputs))
            far[:, hits] = False
            # The likeliest way past the limit may have hidden a rarer and larger loss.
            self._limits[row] = FAR * abs(np.quantile(self._sums[row, hits], 0.1)) + abs(self._limits[row])
            far[row] = further[row] = hits & (self._sums[row] > self._limits[row])

    def coincidence(self, leaning: Leaning) -> tuple[tuple[State, ...], float]:
        """The states behind the extremes in these draws that no stratum holds, and their effect on a mean, in SDs."""
        trial = leaning.trial
        own = np.broadcast_to(trial.values(self._slots), (len(self._slots), len(trial.log_weights)))
        sums, unheld = self._signs @ own, self._strata.crowding(trial.values) < CROWDED
        far = (sums > self._first_limits[:, None]) & np.isfinite(own).all(axis=0) & unheld
        gaps = np.where(far, sums - self._usual.mean(axis=1, keepdims=True), 0)
        for row in np.flatnonzero(far.any(axis=1)).tolist():
            gaps[row] *= not self._is_long_tailed(row)
        effects = np.nan_to_num(gaps @ np.exp(trial.log_weights) / own.shape[1] / self._usual.std(axis=1))
        row = int(effects.argmax())
        return leaning.common(far[row]), float(effects[row])

    def is_held(self, extreme: Extreme) -> bool:
        """Whether the strata now hold nearly all the stretched draws that showed it, and did not before."""
        return bool(self._open[hits := self._hits[extreme]].sum() < 0.1 * hits.sum())

    def _is_long_tailed(self, row: int) -> bool:
        """A long tail that the draws show may have no mean at all, and is reported as what it is."""
        return has_no_variance(self._usual[row] - np.median(self._usual[row]))

    @property
    def _open(self) -> Mask:
        return np.broadcast_to(self._strata.crowding(self._values), self._far.shape[1]) < CROWDED

    def _extreme(self, row: int, hits: Mask) -> Extreme:
        """Its causes are the nodes that are out of the ordinary in those draws."""
        scores, used = self._scores[:, hits], self._signs[row] != 0
        moves, widenings = hits.sum() ** 0.5 * np.array([scores.mean(axis=1), (scores**2 - 1).mean(axis=1) / 2**0.5])
        odd = np.fmax(np.abs(moves), widenings) > ODD
        # The terms of a long sum are odd only together.
        odd |= (moves[~odd] ** 2 - 1).sum() > ODD * math.sqrt(2 * (~odd).sum())
        causes = self._nodes[odd & self._read[self._nodes]]
        causes = causes if len(causes) else np.flatnonzero(self._read)
        extreme = Extreme(self._slots[used], self._signs[row, used], float(self._limits[row]), causes)
        self._hits[extreme] = hits & self._open
        return extreme
