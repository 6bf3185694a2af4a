"""The expected value of sample information: by regression, and by nested refits where that may not be enough."""

import math
from collections.abc import Callable, Collection

import numpy as np

from consilience.analysis.decision.estimates import VoiEstimate, is_regressed, with_note
from consilience.analysis.decision.evppi import DECISION, EvppiRegression, VoiTargets
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.research.experiment import Experiment
from consilience.analysis.research.summary_statistics import choose_statistics
from consilience.engine.diagnostics import series_errors, thinned
from consilience.engine.sampling.seeds import Seeds
from consilience.language.maths.arrays import Array, Index, Mask

MAX_ROWS_EVALUATED, MAX_VALUES_HELD = 300_000_000, 20_000_000
MIN_DRAWS, MAX_TARGETS = 2000, 6
# A regression on several statistics takes much longer than one on a single count.
DRAWS_FOR_SEVERAL = 50_000
# The note of a value that is still flagged as lossy after any refits.
LOSSY = "Its data may say more than the regression found, and no refits checked this, so it may be too low."
UNDEFINED = "Its data cannot be simulated in some draws: look for an argument that leaves its range."
NESTED_METHOD = "nested refits"
# The share of the refits that go near a change of decision, and the share that may fail.
TARGETED_SHARE, MAX_FAILED = 0.6, 0.1
# Refits are added until their own error is this share of the value, or no more than the regression's.
RELATIVE_ERROR = 0.04


class RegressionEvsi:
    """Expected value of sample information, by regression on summary statistics: Strong et al. (2015).

    A data set is simulated for each of as many draws as can be afforded, and the EVSI is the EVPPI of their
    `statistics`, (statistic, draw). Unless those are `sufficient` it may be too low, and is flagged as lossy.
    """

    def __init__(self, experiment: Experiment, draws: Draws, voi_targets: VoiTargets, seeds: Seeds) -> None:
        def measured(most: float) -> Array:
            self.voi_targets = voi_targets.thinned(most := max(MIN_DRAWS, int(most)))
            kept = Draws(draws.graph, draws.given, thinned(draws.values, voi_targets.chains, most), draws.seeds)
            return kept.nodes(experiment.measured)

        self.experiment, self._seeds = experiment, seeds
        method = choose_statistics(experiment, measured(MIN_DRAWS), seeds)
        most = draws.count if len(experiment.observed) == 1 else DRAWS_FOR_SEVERAL
        most_held = MAX_VALUES_HELD / (len(experiment.given) + 1)
        self._measured = measured(min(most, MAX_ROWS_EVALUATED / method.work, most_held))
        self.statistics, self.sufficient = method.summarise(self._measured, self._targets, seeds)
        self.names = [f"statistic {number}" for number in range(len(self.statistics))]

    @property
    def _targets(self) -> Array:
        """What the statistics should predict: the measured nodes, or if those are many, the valuation's targets."""
        if len(self._measured) <= MAX_TARGETS:
            return self._measured
        targets = self.voi_targets
        rows = [*(targets.inb if targets.decision_summary else targets.net_benefit), *targets.quantities.values()]
        return np.array(rows[:MAX_TARGETS]).reshape(-1, self._measured.shape[1])

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.statistics).all())

    def values(self, unrelated: Collection[str]) -> dict[str, VoiEstimate]:
        """The EVSI by target. It is 0 for those known to be `unrelated` to the data."""
        if not self.is_defined:
            return self.voi_targets.unknown(UNDEFINED)
        found = self.voi_targets.evppi(self.names, self.statistics, unrelated, statistics=True)
        if self.sufficient:
            return found
        return {name: with_note(each, "", "lossy") if is_regressed(each) else each for name, each in found.items()}

    def data_sets(self, chosen: np.ndarray) -> Array:
        """(observation, draw), for the `chosen` draws, in ascending order."""
        parts = self.experiment.data_sets(self._measured, self._seeds)
        return np.hstack(
            [data[:, chosen[(chosen >= part.start) & (chosen < part.stop)] - part.start] for part, data in parts]
        )


class NestedEvsi:
    """EVSI by nested Monte Carlo: the model is refitted to some of the `simulated` data sets.

    The regression's value for each data set is a control variate, and those near a change of decision are importance
    sampled. So a few dozen refits do the work of thousands, and the result is unbiased whatever the regression.

    `refit` takes data sets, (observation, set), and the number of the first, to the posterior means of the net benefits
    and then the quantities, (set, half of the chains, mean); NaN where it failed. A refit `below_a_cut` is no
    posterior, so it is judged by what its decisions and estimates would really gain.
    """

    def __init__(
        self, simulated: RegressionEvsi, refit: Callable[[Array, int], Array], seeds: Seeds, below_a_cut: bool
    ) -> None:
        self._simulated, self._refit, self._rng, self._below_a_cut = simulated, refit, seeds.generator(), below_a_cut
        self._chosen: Index = np.empty(0, np.int64)
        self._targets = simulated.voi_targets
        self._means = np.empty((0, 2, len(self._targets.net_benefit) + len(self._targets.quantities)))
        if simulated.is_defined:
            self._regress()

    def _regress(self) -> None:
        simulated, targets = self._simulated, self._targets
        regression = EvppiRegression(simulated.names, simulated.statistics, targets.chains, statistics=True)
        quantities, draws = targets.quantities, simulated.statistics.shape[1]
        self._shifts = {name: regression.fitted_mean(own).in_sample - own.mean() for name, own in quantities.items()}
        self._control = {name: shift**2 for name, shift in self._shifts.items()}
        # Below a cut the regression also says what each choice gains, so all of its error remains.
        self._by_regression = simulated.values(()) if self._below_a_cut else {}
        self._probabilities = np.full(draws, 1 / draws)
        if targets.decision_summary:
            inb = targets.net_benefit - targets.net_benefit[targets.best]
            self._fitted_inb = np.repeat(inb.mean(axis=1, keepdims=True), draws, axis=1)
            contenders = np.flatnonzero(inb.max(axis=1) > 0)
            for number, fit in zip(contenders, regression.fitted_inb(inb[contenders]), strict=True):
                self._fitted_inb[number] = fit.in_sample
            highest = np.delete(self._fitted_inb, targets.best, axis=0).max(axis=0)
            self._control[DECISION] = np.maximum(highest, 0)
            near = highest >= np.sort(highest)[-math.ceil(draws * np.clip(3 * (highest > 0).mean(), 0.02, 1))]
            self._probabilities = (1 - TARGETED_SHARE) * self._probabilities + TARGETED_SHARE * near / near.sum()

    @property
    def refits(self) -> int:
        return len(self._chosen)

    def add(self, count: int) -> None:
        if self._simulated.is_defined and count > 0:
            chosen = np.sort(self._rng.choice(len(self._probabilities), count, p=self._probabilities))
            self._means = np.concatenate([self._means, self._refit(self._simulated.data_sets(chosen), self.refits)])
            self._chosen = np.concatenate([self._chosen, chosen])

    @property
    def _failed(self) -> Mask:
        return np.isnan(self._means.sum(axis=(1, 2)))

    def needed(self) -> int:
        """The number of refits that would make the first target's value precise."""
        if not self.refits or self._failed.mean() > MAX_FAILED:
            return self.refits
        name = self._targets.names[0]
        control, corrections = self._control[name], self._corrections(name)
        tolerance = max(RELATIVE_ERROR * (control.mean() + corrections.mean()), self._error_of_regression(name))
        if name != DECISION:
            tolerance = max(tolerance, RELATIVE_ERROR**2 * self._targets.quantities[name].var())
        return math.ceil(min(corrections.var(ddof=1) / tolerance**2, 1e9)) if tolerance > 0 else self.refits

    def _error_of_regression(self, name: str) -> float:
        if self._below_a_cut:
            return self._by_regression[name]["se"] / self._scale(name)
        return float(series_errors(self._control[name][None], self._targets.chains)[0])

    def _scale(self, name: str) -> float:
        summary = self._targets.decision_summary
        return summary["multiplier"] if summary and name == DECISION else 1

    def _corrections(self, name: str) -> Array:
        """By refit, an unbiased estimate of what the regression's figure lacks."""
        targets, chosen, means = self._targets, self._chosen, np.nan_to_num(self._means)
        strategies = len(targets.net_benefit)
        if name == DECISION:
            inb = means[:, :, :strategies] - means[:, :, targets.best, None]
            picked = inb.mean(axis=1).argmax(axis=1)
            refitted = self._fitted_inb[picked, chosen] if self._below_a_cut else _debiased_gains(inb)
        else:
            shifts = means[:, :, strategies + list(targets.quantities).index(name)] - targets.quantities[name].mean()
            # The halves' errors are independent, so their product has no bias from those.
            refitted = shifts.prod(axis=1)
            if self._below_a_cut:
                refitted = 2 * shifts.mean(axis=1) * self._shifts[name][chosen] - refitted
        gaps = np.where(self._failed, 0, refitted - self._control[name][chosen])
        return gaps / (len(self._probabilities) * self._probabilities[chosen])

    def values(self) -> dict[str, VoiEstimate]:
        targets, failed = self._targets, self._failed
        if not self._simulated.is_defined:
            return targets.unknown(UNDEFINED)
        if failed.mean() > MAX_FAILED:
            return targets.unknown(f"{failed.sum():,} of the {self.refits:,} refits failed or did not converge.")
        note = f"{failed.sum():,} of the refits failed, and the regression stands in for them." if failed.any() else ""
        found = {}
        for name in targets.names:
            corrections = self._corrections(name)
            error = math.hypot(self._error_of_regression(name), corrections.std(ddof=1) / self.refits**0.5)
            scale = self._scale(name)
            value = max(float(self._control[name].mean() + corrections.mean()), 0)
            found[name] = VoiEstimate(value=scale * value, se=scale * error, method=NESTED_METHOD, note=note, flags=[])
        return found


def _debiased_gains(inb: Array) -> Array:
    """Each data set's gain from incremental net benefits, (set, half, strategy), without the bias of a noisy maximum.

    When one half picks for the other, the bias is opposite and twice as large, so a mix of the two has none.
    """
    picked = np.take_along_axis(inb[:, ::-1], inb.argmax(axis=2)[:, :, None], axis=2).mean(axis=(1, 2))
    return (2 * inb.mean(axis=1).max(axis=1) + picked) / 3
