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
    It is at least the largest difference or standard error within a trial, which is all that contrasts show.
    """
    measure = outcome.settings.measure
    if measure not in ("mean difference", "risk difference"):
        return 1.0
    sizes, typical = list[float](), list[float]()
    for trial in outcome.trials:
        estimates = arm_estimates(trial, measure)
        sizes += [abs(each) for pair in combinations(trial.treatments, 2) for each in estimates.contrast(*pair)]
        for arm in trial.arms:
            if trial.reports == "binary":
                typical.append(arm.events / arm.total * (1 - arm.events / arm.total))
            elif trial.reports == "continuous" and math.isfinite(sd := arm.se * math.sqrt(arm.total)):
                typical.append(sd)
    return float(f"{max(*sizes, median(typical or [0])):.2g}")


def baseline_extent(outcome: TrialOutcome, unit: float) -> float:
    """The size of a trial's baseline. A mean may lie far from 0, however small the differences are."""
    if outcome.settings.measure != "mean difference":
        return 1.0
    return float(f"{max(unit, *(abs(arm.mean) for trial in outcome.trials for arm in trial.arms)):.2g}")
