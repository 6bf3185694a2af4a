"""Whether smaller trials show other effects than larger ones.

A trial's estimate and its standard error come from the same counts, so a regression of one on the other (Egger's) finds
asymmetry where there is none. Here the predictor depends only on the trial's size, as in the tests of Peters et al.
(2006) and Pustejovsky and Rodgers (2019), and counts give score estimates, as in that of Harbord et al. (2006).
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from consilience.analysis.trials.check_results import FunnelPoint, SmallStudyEffects
from consilience.analysis.trials.network import is_estimable
from consilience.analysis.trials.results import AccuracyRecord, MetaAnalysis
from consilience.inputs.tables.trials.dataset import Measure, Trial, TrialOutcome
from consilience.inputs.tables.trials.observed import arm_estimates
from consilience.inputs.tables.trials.vocabulary import INACTIVE
from consilience.language.maths.arrays import Array

MIN_TRIALS = 10
# Trials are of much the same size if the largest has under so many times the precision of the smallest.
MIN_SIZE_RATIO = 1.2
TOO_FEW = f"A test needs at least {MIN_TRIALS} trials that can be compared; with fewer it could miss a large effect."
SAME_SIZE = "The trials are of much the same size, so small ones cannot be compared with large ones."


@dataclass(frozen=True)
class SizedEstimates:
    """One trial's estimates for some treatments, with their sampling `covariance` and how `small` each is."""

    treatments: list[str]
    values: Array
    covariance: Array
    small: Array
    modifiers: list[float]


def small_study_effects(outcome: TrialOutcome, trials: Sequence[Trial], estimates: MetaAnalysis) -> SmallStudyEffects:
    """A network's trials are compared with others of the same comparison, and only against one control."""
    control = "" if outcome.is_pooled else _control(outcome, trials)
    found: SmallStudyEffects = {"points": _points(outcome, trials, estimates, control)}
    if not (control or outcome.is_pooled):
        pairs = Counter((a, b) for trial in trials for a in trial.treatments for b in trial.treatments if a < b)
        (pair, count), *others = pairs.most_common(2) or [(("", ""), 0)]
        if count < MIN_TRIALS or any(each == count for _, each in others):
            reason = (
                "No treatment is the common control, so there is no saying which way small trials would lean, and no "
                f"one comparison stands out with {MIN_TRIALS} trials."
            )
            return found | {"reason": reason}
        control, found["treatment"] = sorted(pair, key=outcome.treatments.index)
        trials = [_with_arms(trial, pair) for trial in trials if set(pair) <= set(trial.treatments)]
    if control:
        found["comparator"] = control
    trials = [trial for trial in trials if outcome.is_pooled or _is_informative(outcome, trial, control)]
    # The only trial of a treatment has no other to differ from.
    counts = Counter(name for trial in trials for name in trial.treatments)
    if control:
        trials = [_with_arms(trial, [name for name in trial.treatments if counts[name] > 1]) for trial in trials]
        trials = [trial for trial in trials if len(trial.arms) > 1]
    found["trials"] = len(trials)
    if len(trials) < MIN_TRIALS:
        return found | {"reason": TOO_FEW}
    by_size = all(trial.reports == "rate" or arm.total > 0 for trial in trials for arm in trial.arms)
    by_size &= outcome.settings.measure != "mean difference"
    rows = _of_single_arms(outcome, trials) if outcome.is_pooled else _of_contrasts(outcome, trials, control, by_size)
    found["method"] = _method(outcome, trials, by_size)
    return found | _regression(rows)


def _with_arms(trial: Trial, treatments: Sequence[str]) -> Trial:
    return replace(trial, arms=tuple(arm for arm in trial.arms if arm.treatment in treatments))


def _control(outcome: TrialOutcome, trials: Sequence[Trial]) -> str:
    """The comparator of a pair; in a network, the one that is named as a control, or else is in every trial."""
    names = [name for name in outcome.treatments if any(name in trial.treatments for trial in trials)]
    if len(names) <= 2:
        return names[0] if names else ""
    named = [name for name in names if INACTIVE.fullmatch(name)]
    everywhere = [name for name in names if all(name in trial.treatments for trial in trials)]
    return next((each[0] for each in (named, everywhere) if len(each) == 1), "")


def _is_informative(outcome: TrialOutcome, trial: Trial, control: str) -> bool:
    """Whether it has the control, and counts that vary."""
    own = [arm for arm in trial.arms if arm.treatment == control]
    return bool(own) and any(is_estimable(trial, arm, own[0], "odds ratio") for arm in trial.arms if arm is not own[0])


def _points(outcome: TrialOutcome, trials: Sequence[Trial], estimates: MetaAnalysis, control: str) -> list[FunnelPoint]:
    measure, found = outcome.settings.measure, list[FunnelPoint]()
    for trial in trials:
        own = arm_estimates(trial, measure)
        if outcome.is_pooled:
            ((name, value),), pooled = own.values.items(), estimates["pooled"]["median"]
            centre = float(special.logit(pooled) if measure == "proportion" else np.log(pooled))
            found.append(_point(trial, (name, ""), value, centre, math.sqrt(own.variances[name])))
            continue
        arms = sorted(trial.arms, key=lambda arm: (arm.treatment != control, outcome.treatments.index(arm.treatment)))
        for k, arm in enumerate(arms):
            for other in arms[:k]:
                pair = arm.treatment, other.treatment
                if is_estimable(trial, arm, other, measure) and estimates["uninformed"].keys().isdisjoint(pair):
                    value, se = own.contrast(*pair)
                    found.append(_point(trial, pair, value, estimates["effects"][pair[0]][pair[1]]["median"], se))
    return found


def _point(trial: Trial, pair: tuple[str, str], value: float, centre: float, se: float) -> FunnelPoint:
    return FunnelPoint(
        trial=trial.name, treatment=pair[0], comparator=pair[1], estimate=value, centred=value - centre, se=se
    )


def _method(outcome: TrialOutcome, trials: Sequence[Trial], by_size: bool) -> str:
    if not by_size:
        return "Egger's regression on the standard error, with random effects"
    what = "score estimates" if all(trial.reports in ("binary", "rate") for trial in trials) else "the estimates"
    if outcome.is_pooled:
        what = f"the {outcome.settings.measure}s"
    return f"a regression of {what} on the inverse root of each study's size, with random effects"


def _modifiers(outcome: TrialOutcome, trial: Trial) -> list[float]:
    settings, subgroups = outcome.settings, sorted({each.subgroup for each in outcome.trials})
    values = [trial.covariates[name] for name in settings.covariates if name in trial.covariates]
    return [*values, *(float(trial.subgroup == name) for name in subgroups[1:] if settings.subgroup)]


def _sizes(trial: Trial) -> Array:
    return np.array([arm.exposure if trial.reports == "rate" else arm.total for arm in trial.arms])


def _of_single_arms(outcome: TrialOutcome, trials: Sequence[Trial]) -> list[SizedEstimates]:
    """On their own scale, since every transformation is biased by an amount that depends on the size."""
    sizes = np.concatenate([_sizes(trial) for trial in trials])
    values = np.array([trial.arms[0].events for trial in trials]) / sizes
    mean = float(values @ sizes / sizes.sum())
    unit = mean * (1 - mean) if outcome.settings.measure == "proportion" else mean
    return [
        SizedEstimates([""], values[[k]], unit / sizes[[k], None], sizes[[k]] ** -0.5, _modifiers(outcome, trial))
        for k, trial in enumerate(trials)
    ]


def _of_contrasts(outcome: TrialOutcome, trials: Sequence[Trial], control: str, by_size: bool) -> list[SizedEstimates]:
    found = []
    for trial in trials:
        values, variances = _arms(trial, outcome.settings.measure)
        first = trial.treatments.index(control)
        others = [k for k in range(len(values)) if k != first]
        smallness = 1 / _sizes(trial) if by_size else variances
        found.append(
            SizedEstimates(
                [trial.treatments[k] for k in others],
                values[others] - values[first],
                np.diag(variances[others]) + variances[first],
                np.sqrt(smallness[others] + smallness[first]),
                _modifiers(outcome, trial),
            )
        )
    return found


def _arms(trial: Trial, measure: Measure) -> tuple[Array, Array]:
    """Each arm's value and variance. Those of counts are linearised at the trial's overall risk or rate."""
    sizes, own = _sizes(trial), arm_estimates(trial, measure)
    values, variances = np.array(list(own.values.values())), np.array(list(own.variances.values()))
    if trial.reports == "continuous" and measure == "standardised mean difference":
        return values, 1 / sizes
    if trial.reports not in ("binary", "rate"):
        return values, variances
    events = np.array([arm.events for arm in trial.arms])
    mean = float(events.sum() / sizes.sum())
    if trial.reports == "rate":
        return events / sizes / mean, 1 / (mean * sizes)
    slopes = {"risk difference": 1, "risk ratio": 1 / mean, "hazard ratio": -1 / ((1 - mean) * math.log1p(-mean))}
    slope = slopes.get(measure, 1 / (mean * (1 - mean)))
    return slope * events / sizes, slope**2 * mean * (1 - mean) / sizes


def _regression(rows: Sequence[SizedEstimates]) -> SmallStudyEffects:
    """Generalised least squares, with a mean for each treatment and Paule and Mandel's variance between trials."""
    from scipy.optimize import brentq

    names = sorted({name for row in rows for name in row.treatments})
    designs = [
        np.array([[small, *(name == own for name in names), *row.modifiers] for own, small in pairs], float)
        for row in rows
        for pairs in [zip(row.treatments, row.small, strict=True)]
    ]
    whole = np.vstack(designs)
    scale = np.where((largest := np.abs(whole).max(axis=0)) > 0, largest, 1)
    rank = np.linalg.matrix_rank(whole / scale)
    if whole[:, 0].max() < MIN_SIZE_RATIO * whole[:, 0].min() or np.linalg.matrix_rank((whole / scale)[:, 1:]) == rank:
        return {"reason": SAME_SIZE}
    if (freedom := len(whole) - rank) < MIN_TRIALS // 2:
        return {"reason": TOO_FEW}
    if not all(row.covariance.diagonal().min() > 0 for row in rows):
        return {"reason": "The studies' results do not vary."}

    def fitted(between: float) -> tuple[float, float, float]:
        """The slope, its variance, and the weighted sum of squares."""
        roots = [np.linalg.cholesky(row.covariance + between * (np.eye(len(row.values)) + 1) / 2) for row in rows]
        columns = [np.column_stack([row.values, design / scale]) for row, design in zip(rows, designs, strict=True)]
        both = np.vstack(list(map(np.linalg.solve, roots, columns)))
        inverse = np.linalg.pinv(both[:, 1:], 1e-10)
        coefficients = inverse @ both[:, 0]
        return coefficients[0], inverse[0] @ inverse[0], float(np.square(both[:, 0] - both[:, 1:] @ coefficients).sum())

    between = 0.0
    if fitted(0)[2] > freedom:
        most = 2 * float(sum(row.values @ row.values for row in rows))
        between = most * brentq(lambda share: fitted(share * most)[2] - freedom, 0, 1, xtol=1e-12, rtol=1e-4)
    slope, variance, _ = fitted(between)
    return _t_test(slope / scale[0], math.sqrt(variance) / scale[0], freedom)


def _t_test(slope: float, se: float, freedom: int) -> SmallStudyEffects:
    tail = special.stdtr(freedom, -abs(slope / se))
    return {"slope": float(slope), "slope_se": float(se), "p": float(2 * tail)}


def deeks_test(studies: Mapping[str, AccuracyRecord]) -> SmallStudyEffects:
    """The log diagnostic odds ratio on the inverse root of the effective sample size, weighted by that size.

    A point's `se` is that inverse root. Deeks, Macaskill and Irwig (2005), J Clin Epidemiol 58:882.
    """
    tables = {name: [row["tp"], row["fn"], row["tn"], row["fp"]] for name, row in studies.items()}
    tables = {name: cells for name, cells in tables.items() if min(sum(cells[:2]), sum(cells[2:])) > 0}
    if not tables:
        return {"trials": 0, "points": [], "reason": TOO_FEW}
    cells = np.array(list(tables.values()))
    sizes = 4 / (1 / cells[:, :2].sum(axis=1) + 1 / cells[:, 2:].sum(axis=1))
    values = np.log(cells + 0.5 * (cells == 0).any(axis=1, keepdims=True)) @ [1, -1, 1, -1]
    small = sizes**-0.5
    x, y = (each - each @ sizes / sizes.sum() for each in (small, values))
    found: SmallStudyEffects = {
        "method": "Deeks's regression on the inverse root of the effective sample size",
        "trials": len(tables),
        "points": [
            FunnelPoint(trial=name, treatment="", comparator="", estimate=value, centred=centred, se=se)
            for name, value, centred, se in zip(tables, values.tolist(), y.tolist(), small.tolist(), strict=True)
        ],
    }
    if len(tables) < MIN_TRIALS:
        return found | {"reason": TOO_FEW}
    if small.max() < MIN_SIZE_RATIO * small.min():
        return found | {"reason": SAME_SIZE}
    slope, freedom = sizes @ (x * y) / (sizes @ x**2), len(tables) - 2
    if not (squares := sizes @ (y - slope * x) ** 2):
        return found | {"reason": "The studies' results do not vary."}
    return found | _t_test(slope, math.sqrt(squares / freedom / (sizes @ x**2)), freedom)
