"""What each trial says by itself: its arms on the measure's additive scale, by the usual normal approximations.

These serve plots, vague priors' scales and checks that need a weight for each trial. Counts are fitted exactly instead.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

from consilience.inputs.tables.trials.dataset import Arm, Measure, Trial

NORMAL = NormalDist()


@dataclass(frozen=True)
class ArmEstimates:
    """Each arm's value and variance, by treatment. They are `corrected` if a half was added for a zero cell."""

    values: dict[str, float]
    variances: dict[str, float]
    corrected: bool = False

    def contrast(self, treatment: str, comparator: str) -> tuple[float, float]:
        """The estimate and its standard error."""
        variance = self.variances[treatment] + self.variances[comparator]
        return self.values[treatment] - self.values[comparator], math.sqrt(variance)


def arm_estimates(trial: Trial, measure: Measure) -> ArmEstimates:
    """Ordered categories are cut in two where the trial's people are most evenly divided."""
    corrected, arms = False, trial.arms
    if trial.reports in ("binary", "ordered"):
        counts = _dichotomised(arms) if trial.reports == "ordered" else [(arm.events, arm.total) for arm in arms]
        corrected = any(events in (0, total) for events, total in counts)
        half = 0.5 if corrected else 0.0
        pairs = [_binary(*count, half, arm.follow_up, measure) for count, arm in zip(counts, arms, strict=True)]
    elif trial.reports == "rate":
        corrected = any(arm.events == 0 for arm in arms)
        half = 0.5 if corrected else 0.0
        pairs = [(math.log((arm.events + half) / arm.exposure), 1 / (arm.events + half)) for arm in arms]
    elif trial.reports == "continuous" and measure == "standardised mean difference":
        pairs = _standardised(arms)
    else:
        pairs = [(arm.mean, arm.se**2) for arm in arms]
    values, variances = (dict(zip(trial.treatments, column, strict=True)) for column in zip(*pairs, strict=True))
    return ArmEstimates(values, variances, corrected)


def _binary(events: float, total: float, half: float, follow_up: float, measure: Measure) -> tuple[float, float]:
    size = total + 2 * half
    risk = (events + half) / size
    variance = risk * (1 - risk) / size
    if measure == "risk difference":
        return events / total, variance
    if measure == "risk ratio":
        return math.log(risk), variance / risk**2
    if measure == "hazard ratio":
        hazard = -math.log1p(-risk)
        return math.log(hazard / (1 if math.isnan(follow_up) else follow_up)), variance / ((1 - risk) * hazard) ** 2
    if measure == "standardised mean difference":
        probit = NORMAL.inv_cdf(risk)
        return probit, variance / NORMAL.pdf(probit) ** 2
    return math.log(risk / (1 - risk)), variance / (risk * (1 - risk)) ** 2


def _dichotomised(arms: tuple[Arm, ...]) -> list[tuple[float, float]]:
    """Each arm's count above a cut that every arm reports, and its total."""

    def above(arm: Arm, cut: int) -> float:
        return sum(each.count for each in arm.categories if each.first >= cut)

    shared = set.intersection(*({each.first for each in arm.categories[1:]} for arm in arms))
    everyone = sum(above(arm, 0) for arm in arms)
    cut = min(sorted(shared), key=lambda cut: abs(sum(above(arm, cut) for arm in arms) - everyone / 2))
    return [(above(arm, cut), above(arm, 0)) for arm in arms]


def _standardised(arms: tuple[Arm, ...]) -> list[tuple[float, float]]:
    """Means over the SD pooled across all the arms, with Hedges's correction.

    For two arms the contrast is Hedges's g, with the variance 1/n1 + 1/n2 + g^2 / (2 (n1 + n2)). The last term is for
    the error of the SD. It is shared out by each arm's distance from the mean of the arms, whatever their order.
    """
    freedom, everyone = sum(arm.total - 1 for arm in arms), sum(arm.total for arm in arms)
    pooled = math.sqrt(sum((arm.total - 1) * arm.sd**2 for arm in arms) / freedom)
    correction = math.exp(math.lgamma(freedom / 2) - math.lgamma((freedom - 1) / 2)) / math.sqrt(freedom / 2)
    centre = sum(arm.mean for arm in arms) / len(arms)
    values = [correction * (arm.mean - centre) / pooled for arm in arms]
    return [(value, 1 / arm.total + value**2 / everyone) for value, arm in zip(values, arms, strict=True)]
