"""Whether trials with different sets of treatments agree: the design-by-treatment test (Higgins et al. 2012).

No split can see a difference between trials of two arms and of three that lies in no loop of independent trials.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import special

from consilience.analysis.trials.check_results import DesignTest
from consilience.analysis.trials.design import LinearDesign
from consilience.analysis.trials.network import arm_variances, informative_trials
from consilience.inputs.tables.trials.dataset import Trial, TrialOutcome
from consilience.inputs.tables.trials.observed import arm_estimates

NO_OVERLAP = "No design estimates what the others do."
NO_REPEATS = "No design is repeated, so differences between designs cannot be told from heterogeneity."


class _Regression:
    """The arms' own estimates, on a baseline for each trial and on effects that may be `by_design`."""

    def __init__(self, linear: LinearDesign, trials: Sequence[Trial], by_design: bool) -> None:
        outcome, measure = linear.outcome, linear.outcome.settings.measure
        values = [value for trial in trials for value in arm_estimates(trial, measure).values.values()]
        arms = [(frozenset(trial.treatments), name) for trial in trials for name in trial.treatments]
        own = [[arm == each for arm in arms] for each in dict.fromkeys(arms) if by_design]
        self.columns = np.column_stack([values, np.vstack([linear.of_arms(trial) for trial in trials]), *own])
        self.variances = np.concatenate([arm_variances(outcome, trial) for trial in trials])
        self.sizes = np.array([len(trial.arms) for trial in trials])

    def misfit(self, between: float) -> tuple[float, int]:
        """Cochran's Q and its degrees of freedom, at this variance between trials."""
        weights, starts = 1 / (self.variances + between / 2)[:, None], self.sizes.cumsum() - self.sizes
        means = np.add.reduceat(weights * self.columns, starts) / np.add.reduceat(weights, starts)
        columns = np.sqrt(weights) * (self.columns - np.repeat(means, self.sizes, axis=0))
        coefficients, _, rank, _ = np.linalg.lstsq(columns[:, 1:], columns[:, 0], rcond=1e-9)
        residuals = columns[:, 0] - columns[:, 1:] @ coefficients
        return float(residuals @ residuals), len(columns) - len(self.sizes) - int(rank)


def design_test(outcome: TrialOutcome, counted: Sequence[Trial], control: str) -> DesignTest:
    """Random effects get Paule and Mandel's variance within designs."""
    from scipy.optimize import brentq

    if not (trials := informative_trials(outcome, counted)):
        return {"reason": NO_OVERLAP}
    linear, counts = LinearDesign(outcome, control), Counter(frozenset(trial.treatments) for trial in trials)
    # A design's only trial is fitted exactly, so one stands for all of those.
    repeated = [trial for trial in trials if counts[frozenset(trial.treatments)] > 1] or trials[:1]
    consistent, separate = _Regression(linear, trials, by_design=False), _Regression(linear, repeated, by_design=True)
    (within, repeats), is_random, between = separate.misfit(0), outcome.settings.effects == "random", 0.0
    if not (freedom := consistent.misfit(0)[1] - repeats):
        return {"reason": NO_OVERLAP}
    if is_random and not repeats:
        return {"reason": NO_REPEATS}
    if is_random and within > repeats:
        most = 4 * within * float(separate.variances.max())
        between = most * brentq(lambda share: separate.misfit(share * most)[0] - repeats, 0, 1, xtol=1e-12, rtol=1e-4)
    q = max(consistent.misfit(between)[0] - separate.misfit(between)[0], 0)
    p = special.fdtrc(freedom, repeats, q / freedom) if is_random else special.chdtrc(freedom, q)
    return {"Q": q, "freedom": freedom, "p": float(p)}
