"""Check the value of a study by refitting the model to some of its simulated data sets.

The regression's own figure for each data set is a control variate, and those near a change of decision are chosen
more often. So a few hundred refits do the work of many thousands, and the result is unbiased whatever the regression.
"""

import math
from collections.abc import Callable

import numpy as np

from consilience.decision.information import Learning, Value
from consilience.decision.stakes import DECISION
from consilience.diagnostics import series_errors
from consilience.maths.arrays import Array
from consilience.research.sample_information import UNDEFINED, Trials
from consilience.sampling.seeds import Seeds

METHOD = "nested refits"
# The share of the refits that go near a change of decision, and the share that may fail.
AIMED, MOST_FAILED = 0.6, 0.1


def nested_values(trials: Trials, count: int, refit: Callable[[Array], Array], seeds: Seeds) -> dict[str, Value]:
    """`refit` takes data sets, (observation, set), to the posterior means of the net benefits and then the quantities.

    Those are (set, half of the chains, mean), and NaN where a refit failed.
    """
    stakes = trials.stakes
    if not trials.is_defined:
        return stakes.unknown(UNDEFINED)
    learning, draws = Learning(trials.names, trials.statistics, stakes.chains), trials.statistics.shape[1]
    fast = {name: (learning.fitted_mean(own).inside - own.mean()) ** 2 for name, own in stakes.quantities.items()}
    chances = np.full(draws, 1 / draws)
    if stakes.appraisal:
        front = np.max([np.full(draws, -np.inf), *(fit.inside for fit in learning.fitted_leads(stakes.leads))], axis=0)
        fast[DECISION] = np.maximum(front, 0)
        near = front >= np.sort(front)[-math.ceil(draws * np.clip(3 * (front > 0).mean(), 0.02, 1))]
        chances = (1 - AIMED) * chances + AIMED * near / near.sum()
    chosen = np.sort(seeds.generator().choice(draws, count, p=chances))
    means = refit(trials.data_sets(chosen))
    failed = np.isnan(means).any(axis=(1, 2))
    if failed.mean() > MOST_FAILED:
        return stakes.unknown(f"{failed.sum():,} of the {count:,} refits failed or did not converge.")
    strategies, slow = len(stakes.net_benefit), {}
    for number, (name, own) in enumerate(stakes.quantities.items(), strategies):
        # The halves' errors are independent, so their product has no bias from those.
        slow[name] = (means[:, :, number] - own.mean()).prod(axis=1)
    if stakes.appraisal:
        slow[DECISION] = _gains(np.nan_to_num(means[:, :, :strategies] - means[:, :, stakes.best, None]))
    note = f"{failed.sum():,} of the refits failed, and the regression stands in for them." * bool(failed.any())
    found = {}
    for name in stakes.names:
        corrections = np.where(failed, 0, slow[name] - fast[name][chosen]) / (draws * chances[chosen])
        error = math.hypot(series_errors(fast[name][None], stakes.chains)[0], corrections.std(ddof=1) / count**0.5)
        scale = stakes.appraisal["multiplier"] if stakes.appraisal and name == DECISION else 1
        value = max(float(fast[name].mean() + corrections.mean()), 0)
        found[name] = Value(value=scale * value, se=scale * error, method=METHOD, note=note)
    return found


def _gains(leads: Array) -> Array:
    """From (set, half, strategy). Noise flatters the largest mean.

    When one half picks for the other, it costs twice as much as that, so a mix of the two has no bias.
    """
    picked = np.take_along_axis(leads[:, ::-1], leads.argmax(axis=2)[:, :, None], axis=2).mean(axis=(1, 2))
    return (2 * leads.mean(axis=1).max(axis=1) + picked) / 3
