"""What the trials alone say of a network: which treatments they compare, and how precise a typical contrast is."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from consilience.analysis.problem.problem import Problem
from consilience.analysis.trials.design import LinearDesign
from consilience.analysis.trials.posterior import is_counted
from consilience.inputs.tables.trials.dataset import RATIO_MEASURES, Arm, Measure, Trial, TrialOutcome
from consilience.inputs.tables.trials.observed import arm_estimates
from consilience.inputs.tables.trials.written import OutcomeModel
from consilience.language.maths.arrays import Array, Mask


def counted_trials(model: OutcomeModel, problem: Problem, weights: Array) -> list[Trial]:
    """The trials that have weight, each with the arms that do. An arm that is left alone compares nothing."""
    found = []
    for trial in model.outcome.trials:
        observed = model.observations[trial.name]
        gone = {
            treatment
            for treatment, nodes in observed.items()
            if nodes and not any(is_counted(problem, weights, node) for node in nodes)
        }
        arms = tuple(arm for arm in trial.arms if arm.treatment not in gone)
        if len(arms) >= min(len(trial.arms), 2):
            found.append(replace(trial, arms=arms))
    return found


def can_fall(trial: Trial, arm: Arm) -> bool:
    """Whether the likelihood never vanishes as the arm's link goes to minus infinity."""
    if trial.reports == "ordered":
        return not any(each.count for each in arm.categories[1:])
    return trial.reports in ("binary", "rate") and arm.events == 0


def can_rise(trial: Trial, arm: Arm, measure: Measure) -> bool:
    if trial.reports == "ordered":
        return not any(each.count for each in arm.categories[:-1])
    return trial.reports == "binary" and arm.events == arm.total and measure != "risk ratio"


def is_estimable(trial: Trial, treatment: Arm, comparator: Arm, measure: Measure) -> bool:
    """Whether two arms say anything of their ratio. They do not if neither had an event, or everyone did."""
    arms = treatment, comparator
    extreme = all(can_fall(trial, arm) for arm in arms) or all(can_rise(trial, arm, measure) for arm in arms)
    return not (extreme and measure in RATIO_MEASURES)


def linked_treatments(outcome: TrialOutcome, trials: Sequence[Trial]) -> tuple[Mask, Mask]:
    """(treatment, treatment): whether these trials join two treatments, and whether they bound their difference.

    A trial keeps A from falling far below B if A had an event and B did not have them all. Two treatments have a finite
    estimate if a chain of such bounds leads from each to the other.
    """
    number, measure = {name: k for k, name in enumerate(outcome.treatments)}, outcome.settings.measure
    joined, bounded = (np.eye(len(number), dtype=bool) for _ in range(2))
    for trial in trials:
        for arm in trial.arms:
            for other in trial.arms:
                pair = number[arm.treatment], number[other.treatment]
                joined[pair] = True
                free = can_fall(trial, arm) or can_rise(trial, other, measure)
                bounded[pair] |= measure == "risk difference" or not free
    bounded = _closure(bounded)
    return _closure(joined), bounded & bounded.T


def _closure(links: Mask) -> Mask:
    found = links.copy()
    for k in range(len(found)):
        found |= found[:, [k]] & found[[k]]
    return found


def informative_trials(outcome: TrialOutcome, trials: Sequence[Trial]) -> list[Trial]:
    """Those that say anything of a contrast, or of a pooled value."""
    measure = outcome.settings.measure
    return [
        trial
        for trial in trials
        if outcome.is_pooled or any(is_estimable(trial, arm, trial.arms[0], measure) for arm in trial.arms[1:])
    ]


def arm_variances(outcome: TrialOutcome, trial: Trial) -> Array:
    """The sampling variances of a trial's arms, over its weight."""
    variances = np.array(list(arm_estimates(trial, outcome.settings.measure).variances.values()))
    variances /= outcome.settings.weights.get(trial.risk_of_bias, 1)
    # Only their sum matters to two arms, and a lone contrast's comparator has none.
    return np.full(2, variances.mean()) if len(variances) == 2 else variances


def typical_variance(outcome: TrialOutcome, trials: Sequence[Trial], control: str = "") -> tuple[float, int]:
    """The sampling variance of a typical contrast, and the degrees of freedom for heterogeneity.

    It is that of Higgins and Thompson (2002), for any design: the variance between trials that would double the
    expectation of Cochran's Q. It is NaN with no freedom. Covariates act against the `control`, or the reference.
    """
    trace, contrasts = 0.0, 0
    linear, designs, weighted = LinearDesign(outcome, control), [], []
    for trial in informative_trials(outcome, trials):
        weights = 1 / arm_variances(outcome, trial)
        precision = np.diag(weights)
        if not outcome.is_pooled:
            precision -= np.outer(weights, weights) / weights.sum()
        trace, contrasts = trace + np.trace(precision), contrasts + max(len(weights) - 1, 1)
        designs.append(linear.of_arms(trial))
        weighted.append(precision @ designs[-1])
    if not designs:
        return math.nan, 0
    design, projected = np.vstack(designs), np.vstack(weighted)
    inverse = np.linalg.pinv(information := design.T @ projected, 1e-11, hermitian=True)
    if (freedom := contrasts - round(np.trace(inverse @ information))) <= 0:
        return math.nan, 0
    left = trace - np.trace(inverse @ projected.T @ projected)
    # Each arm of a comparison carries half of the variance between trials.
    return float(freedom / (left if outcome.is_pooled else left / 2)), freedom
