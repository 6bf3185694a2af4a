"""The additive scale of each measure, and the size of things on it."""

import math
from itertools import combinations
from statistics import median

from consilience.inputs.tables.trials.dataset import Measure, TrialOutcome
from consilience.inputs.tables.trials.observed import arm_estimates

# Of a risk, rate or mean. A hazard's is for one unit of follow-up.
LINKS: dict[Measure, str] = {
    "odds ratio": "logit",
    "risk ratio": "log",
    "risk difference": "",
    "rate ratio": "log",
    "hazard ratio": "cloglog",
    "mean difference": "",
    "standardised mean difference": "probit",
    "difference": "",
    "proportion": "logit",
    "rate": "log",
}
INVERSES = {"logit": "ilogit", "log": "exp", "cloglog": "icloglog", "probit": "phi", "": ""}


def applied(function: str, argument: str) -> str:
    return f"{function}({argument})" if function else argument


def binomial_link(measure: Measure) -> str:
    return "cloglog" if measure == "rate ratio" else LINKS[measure]


def effect_unit(outcome: TrialOutcome) -> float:
    """A large effect: 1 on a log, logit or standardised scale, and its like in the data's units otherwise.

    That is the typical SD between people, or for a risk p (1 - p), which is what 1 on the logit scale comes to.
    It is at least the largest difference that a trial shows beyond chance, which a tiny trial cannot do. If no arm
    has an SD or a risk, it is the largest difference or standard error, which is all that contrasts show.
    """
    measure = outcome.settings.measure
    if measure not in ("mean difference", "risk difference", "difference"):
        return 1.0
    contrasts, typical = list[tuple[float, float]](), list[float]()
    for trial in outcome.trials:
        estimates = arm_estimates(trial, measure)
        contrasts += [estimates.contrast(*pair) for pair in combinations(trial.treatments, 2)]
        for arm in trial.arms:
            if trial.reports == "binary":
                typical.append((risk := (arm.events + 0.5) / (arm.total + 1)) * (1 - risk))
            elif trial.reports == "continuous" and math.isfinite(sd := arm.se * math.sqrt(arm.total)):
                typical.append(sd)
    if typical:
        sizes = [median(typical), *(abs(difference) - 2 * se for difference, se in contrasts)]
    else:
        sizes = [abs(each) for contrast in contrasts for each in contrast]
    return float(f"{max(sizes):.2g}")


def baseline_extent(outcome: TrialOutcome, unit: float) -> float:
    """The size of a trial's baseline. A mean may lie far from 0, however small the differences are."""
    if outcome.settings.measure != "mean difference":
        return 1.0
    return float(f"{max(unit, *(abs(arm.mean) for trial in outcome.trials for arm in trial.arms)):.2g}")
