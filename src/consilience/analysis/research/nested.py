"""The value of a study by refitting the model to some of its simulated data sets.

The regression's own figure for each data set is a control variate, and those near a change of decision are chosen
more often. So a few dozen refits do the work of many thousands, and the result is unbiased whatever the regression.
"""

import math
from collections.abc import Callable

import numpy as np

from consilience.analysis.decision.information import Learning, Value
from consilience.analysis.decision.stakes import DECISION
from consilience.analysis.research.sample_information import UNDEFINED, Trials
from consilience.engine.diagnostics import series_errors
from consilience.engine.sampling.seeds import Seeds
from consilience.language.maths.arrays import Array, Index, Mask

METHOD = "nested refits"
# The share of the refits that go near a change of decision, and the share that may fail.
AIMED, MOST_FAILED = 0.6, 0.1
# Refits are added until their own error is this share of the value, or no more than the regression's.
PRECISION = 0.04


class NestedValues:
    """`refit` takes data sets, (observation, set), and the number of the first, to posterior means.

    Those are of the net benefits and then the quantities, (set, half of the chains, mean); NaN where a refit failed.
    A refit `below_a_cut` is no posterior, so it is judged by what its decisions and estimates would really gain.
    """

    def __init__(self, trials: Trials, refit: Callable[[Array, int], Array], seeds: Seeds, below_a_cut: bool) -> None:
        self._trials, self._refit, self._rng, self._below_a_cut = trials, refit, seeds.generator(), below_a_cut
        self._chosen: Index = np.empty(0, np.int64)
        self._means = np.empty((0, 2, len(trials.stakes.net_benefit) + len(trials.stakes.quantities)))
        if trials.is_defined:
            self._regress()

    def _regress(self) -> None:
        trials, stakes = self._trials, self._trials.stakes
        learning, draws = Learning(trials.names, trials.statistics, stakes.chains, True), trials.statistics.shape[1]
        self._shifts = {name: learning.fitted_mean(own).inside - own.mean() for name, own in stakes.quantities.items()}
        self._fast = {name: shift**2 for name, shift in self._shifts.items()}
        # Below a cut the regression also says what each choice gains, so all of its error remains.
        self._whole = trials.values(()) if self._below_a_cut else {}
        self._chances = np.full(draws, 1 / draws)
        if stakes.appraisal:
            leads = stakes.net_benefit - stakes.net_benefit[stakes.best]
            self._leads = np.repeat(leads.mean(axis=1, keepdims=True), draws, axis=1)
            rivals = np.flatnonzero(leads.max(axis=1) > 0)
            for number, fit in zip(rivals, learning.fitted_leads(leads[rivals]), strict=True):
                self._leads[number] = fit.inside
            front = np.delete(self._leads, stakes.best, axis=0).max(axis=0)
            self._fast[DECISION] = np.maximum(front, 0)
            near = front >= np.sort(front)[-math.ceil(draws * np.clip(3 * (front > 0).mean(), 0.02, 1))]
            self._chances = (1 - AIMED) * self._chances + AIMED * near / near.sum()

    @property
    def refits(self) -> int:
        return len(self._chosen)

    def add(self, count: int) -> None:
        if self._trials.is_defined and count > 0:
            chosen = np.sort(self._rng.choice(len(self._chances), count, p=self._chances))
            self._means = np.concatenate([self._means, self._refit(self._trials.data_sets(chosen), self.refits)])
            self._chosen = np.concatenate([self._chosen, chosen])

    @property
    def _failed(self) -> Mask:
        return np.isnan(self._means.sum(axis=(1, 2)))

    def needed(self) -> int:
        """The refits that would make the first value precise."""
        if not self.refits or self._failed.mean() > MOST_FAILED:
            return self.refits
        name = self._trials.stakes.names[0]
        fast, corrections = self._fast[name], self._corrections(name)
        aim = max(PRECISION * (fast.mean() + corrections.mean()), self._error_of_regression(name))
        if name != DECISION:
            aim = max(aim, PRECISION**2 * self._trials.stakes.quantities[name].var())
        return math.ceil(min(corrections.var(ddof=1) / aim**2, 1e9)) if aim > 0 else self.refits

    def _error_of_regression(self, name: str) -> float:
        if self._below_a_cut:
            return self._whole[name]["se"] / self._scale(name)
        return float(series_errors(self._fast[name][None], self._trials.stakes.chains)[0])

    def _scale(self, name: str) -> float:
        appraisal = self._trials.stakes.appraisal
        return appraisal["multiplier"] if appraisal and name == DECISION else 1

    def _corrections(self, name: str) -> Array:
        """By refit, an unbiased estimate of what the regression's figure lacks."""
        stakes, chosen, means = self._trials.stakes, self._chosen, np.nan_to_num(self._means)
        strategies = len(stakes.net_benefit)
        if name == DECISION:
            leads = means[:, :, :strategies] - means[:, :, stakes.best, None]
            slow = self._leads[leads.mean(axis=1).argmax(axis=1), chosen] if self._below_a_cut else _gains(leads)
        else:
            shifts = means[:, :, strategies + list(stakes.quantities).index(name)] - stakes.quantities[name].mean()
            # The halves' errors are independent, so their product has no bias from those.
            slow = shifts.prod(axis=1)
            if self._below_a_cut:
                slow = 2 * shifts.mean(axis=1) * self._shifts[name][chosen] - slow
        return np.where(self._failed, 0, slow - self._fast[name][chosen]) / (len(self._chances) * self._chances[chosen])

    def values(self) -> dict[str, Value]:
        stakes, failed = self._trials.stakes, self._failed
        if not self._trials.is_defined:
            return stakes.unknown(UNDEFINED)
        if failed.mean() > MOST_FAILED:
            return stakes.unknown(f"{failed.sum():,} of the {self.refits:,} refits failed or did not converge.")
        note = f"{failed.sum():,} of the refits failed, and the regression stands in for them." if failed.any() else ""
        found = {}
        for name in stakes.names:
            corrections = self._corrections(name)
            error = math.hypot(self._error_of_regression(name), corrections.std(ddof=1) / self.refits**0.5)
            scale = self._scale(name)
            value = max(float(self._fast[name].mean() + corrections.mean()), 0)
            found[name] = Value(value=scale * value, se=scale * error, method=METHOD, note=note, flags=[])
        return found


def _gains(leads: Array) -> Array:
    """From (set, half, strategy). Noise flatters the largest mean.

    When one half picks for the other, it costs twice as much as that, so a mix of the two has no bias.
    """
    picked = np.take_along_axis(leads[:, ::-1], leads.argmax(axis=2)[:, :, None], axis=2).mean(axis=(1, 2))
    return (2 * leads.mean(axis=1).max(axis=1) + picked) / 3
