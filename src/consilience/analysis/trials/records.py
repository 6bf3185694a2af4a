"""Each trial's data and its own estimates, as a forest plot shows them."""

import math
from collections.abc import Sequence
from itertools import combinations

from scipy import special

from consilience.analysis.trials.network import is_estimable
from consilience.analysis.trials.results import OwnEstimate, TrialRecord
from consilience.inputs.tables.trials.dataset import BASELINE_RISK, Trial, TrialOutcome
from consilience.inputs.tables.trials.observed import NORMAL, arm_estimates
from consilience.inputs.tables.trials.written import OutcomeModel

Z = NORMAL.inv_cdf(0.975)
REPORTED = ("events", "total", "exposure", "follow_up", "mean", "sd", "se")


def exact_proportion(events: float, total: float) -> list[float]:
    """The estimate, and Clopper and Pearson's 95% interval. All are NaN of a total of 0."""
    if not total:
        return [math.nan] * 3
    lower = special.betaincinv(events, total - events + 1, 0.025) if events else 0
    upper = special.betaincinv(events + 1, total - events, 0.975) if events < total else 1
    return [events / total, float(lower), float(upper)]


def _exact_rate(events: float, exposure: float) -> list[float]:
    lower = special.gammaincinv(events, 0.025) if events else 0
    return [float(count / exposure) for count in (events, lower, special.gammaincinv(events + 1, 0.975))]


def trial_records(model: OutcomeModel, trials: Sequence[Trial], between: float) -> dict[str, TrialRecord]:
    """`between` is the SD between trials at which they are weighted."""
    outcome = model.outcome
    estimates = {trial.name: _own_estimates(outcome, trial) for trial in trials}
    weights = dict.fromkeys(estimates, math.nan)
    if len(outcome.treatments) <= 2:
        for trial in trials:
            precision = 1 / (estimates[trial.name][0]["se"] ** 2 / _weight(outcome, trial) + between**2)
            weights[trial.name] = 0 if math.isnan(precision) else precision
    whole = sum(weights.values()) or math.nan
    return {
        trial.name: TrialRecord(
            reports=trial.reports,
            arms=_arms(trial),
            estimates=estimates[trial.name],
            covariates=_covariates(model, trial),
            subgroup=trial.subgroup,
            risk_of_bias=trial.risk_of_bias,
            weight=weights[trial.name] / whole,
        )
        for trial in trials
    }


def _weight(outcome: TrialOutcome, trial: Trial) -> float:
    return outcome.settings.weights.get(trial.risk_of_bias, 1) or math.nan


def _arms(trial: Trial) -> dict[str, dict[str, float]]:
    found = {}
    for arm in trial.arms:
        given = {name: getattr(arm, name) for name in (("total",) if trial.reports == "contrasts" else REPORTED)}
        if arm.categories:
            given["total"] = sum(each.count for each in arm.categories)
        found[arm.treatment] = {name: float(value) for name, value in given.items() if not math.isnan(value)}
    return found


def _covariates(model: OutcomeModel, trial: Trial) -> dict[str, float]:
    found, settings = dict(trial.covariates), model.outcome.settings
    if BASELINE_RISK in settings.covariates:
        values = {} if trial.reports == "contrasts" else arm_estimates(trial, settings.measure).values
        found[BASELINE_RISK] = values.get(model.control, math.nan)
    return found


def _own_estimates(outcome: TrialOutcome, trial: Trial) -> list[OwnEstimate]:
    measure = outcome.settings.measure
    own = arm_estimates(trial, measure)
    if outcome.is_pooled:
        (arm,) = trial.arms
        exact = _exact_rate(arm.events, arm.exposure) if measure == "rate" else exact_proportion(arm.events, arm.total)
        return [_estimate(arm.treatment, "", exact, math.sqrt(own.variances[arm.treatment]), corrected=False)]
    found, arms = [], sorted(trial.arms, key=lambda arm: outcome.treatments.index(arm.treatment))
    for comparator, arm in combinations(arms, 2):
        estimable = is_estimable(trial, arm, comparator, measure)
        value, se = own.contrast(arm.treatment, comparator.treatment) if estimable else (math.nan, math.nan)
        interval = [value, value - Z * se, value + Z * se]
        found.append(_estimate(arm.treatment, comparator.treatment, interval, se, own.corrected and estimable))
    return found


def _estimate(treatment: str, comparator: str, interval: list[float], se: float, corrected: bool) -> OwnEstimate:
    value, lower, upper = interval
    return OwnEstimate(
        treatment=treatment, comparator=comparator, estimate=value, se=se, lower=lower, upper=upper, corrected=corrected
    )
