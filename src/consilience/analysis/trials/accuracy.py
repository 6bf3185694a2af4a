"""The accuracy of each test in a fit: its summary point, with its regions, and the summary ROC curve."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from consilience.analysis.choice.net_benefits import DECISION
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.trials.posterior import TrialPosterior, is_counted
from consilience.analysis.trials.records import exact_proportion
from consilience.analysis.trials.results import Accuracy, AccuracyRecord, RocPoints
from consilience.analysis.trials.uninformed import NO_STUDY, PRIOR_SHARE
from consilience.inputs.tables.trials.dataset import AccuracyStudy
from consilience.inputs.tables.trials.written import VAGUE, AccuracyModel
from consilience.language.maths.arrays import Array

POINTS_ON_A_CURVE = 101
# A proportion that has been rounded to 0 or 1 is put this far inside.
EDGE = 1e-15


def accuracy_models(analysis: Analysis) -> list[AccuracyModel]:
    return [model for model in analysis.problem.study.trials if isinstance(model, AccuracyModel)]


def _accuracy(model: AccuracyModel, analysis: Analysis) -> Accuracy:
    posterior, weights = (
        TrialPosterior(analysis.problem, analysis.fit, model.nodes),
        analysis.fit.chains.density.weights,
    )
    studies = [
        study
        for study in model.test.studies
        if any(node and is_counted(analysis.problem, weights, node) for node in model.observations[study.name])
    ]
    logits = _logits(posterior.draws("sensitivity"), posterior.draws("specificity"))
    (sensitivity, specificity), (misses, false_alarms) = special.expit(logits), special.expit(-logits)
    found = Accuracy(
        model=model.test.effects,
        priors=dict(model.priors),
        nodes={str(role): name for role, name in model.nodes.items()},
        studies={study.name: _record(study) for study in studies},
        other_evidence=posterior.other_evidence(["sensitivity", "specificity"], model.observations),
        sensitivity=posterior.predicted("sensitivity")[0],
        specificity=posterior.predicted("specificity")[0],
        positive_likelihood_ratio=posterior.summary(sensitivity / false_alarms),
        negative_likelihood_ratio=posterior.summary(misses / specificity),
        diagnostic_odds_ratio=posterior.summary(np.exp(logits.sum(axis=0))),
        credible_region=region(logits),
    )
    if lacking := _uninformed(studies, logits, bool(found["other_evidence"])):
        found["uninformed"] = lacking
    if "sensitivity.sd" in model.nodes:
        found["heterogeneity"] = spread = {
            "sensitivity": posterior.summary(posterior.draws("sensitivity.sd")),
            "specificity": posterior.summary(posterior.draws("specificity.sd")),
            "correlation": posterior.summary(posterior.draws("correlation")),
        }
        new = _logits(posterior.draws("sensitivity.new"), posterior.draws("specificity.new"))
        found["predictive_region"] = region(new)
        if len(seen := [(each.tn + 0.5) / (each.tn + each.fp + 1) for each in studies if each.tn + each.fp]) > 1:
            slope = spread["sensitivity"]["median"] / spread["specificity"]["median"]
            found["curve"] = _curve(np.median(logits, axis=(1, 2)), slope, special.logit([min(seen), max(seen)]))
    return found


def _uninformed(studies: Sequence[AccuracyStudy], logits: Array, has_others: bool) -> dict[str, str]:
    """Jeffreys's prior is chosen from all the studies, so those that a scenario keeps may still be unbounded."""
    sides = {"sensitivity": [(s.tp, s.fn) for s in studies], "specificity": [(s.tn, s.fp) for s in studies]}
    found = {}
    for (side, pairs), own in zip(sides.items(), logits, strict=True):
        is_narrow = own.std() < PRIOR_SHARE * VAGUE
        if not studies and not (has_others and is_narrow):
            found[side] = NO_STUDY
        elif not (np.any(pairs, axis=0).all() or is_narrow):
            found[side] = "every study in this fit has 100%, or every one has 0%"
    return found


def _logits(sensitivity: Array, specificity: Array) -> Array:
    return np.asarray(special.logit(np.clip([sensitivity, specificity], EDGE, 1 - EDGE)))


def _record(study: AccuracyStudy) -> AccuracyRecord:
    return AccuracyRecord(
        tp=study.tp,
        fp=study.fp,
        fn=study.fn,
        tn=study.tn,
        sensitivity=exact_proportion(study.tp, study.tp + study.fn),
        specificity=exact_proportion(study.tn, study.tn + study.fp),
    )


def region(logits: Array) -> RocPoints:
    """The ellipse of the logits' mean and covariance that holds 95% of their draws."""
    draws = logits.reshape(2, -1)
    centre, (variances, axes) = draws.mean(axis=1, keepdims=True), np.linalg.eigh(np.cov(draws))
    factor = axes * np.sqrt(np.maximum(variances, 0))
    radius = np.quantile(np.linalg.norm(np.linalg.pinv(factor) @ (draws - centre), axis=0), 0.95)
    angles = np.linspace(0, 2 * np.pi, POINTS_ON_A_CURVE)
    return _points(centre + radius * factor @ np.array([np.cos(angles), np.sin(angles)]))


def _curve(centre: Array, slope: float, ends: Array) -> RocPoints:
    """Rutter and Gatsonis's curve is a line in the logits, through the summary point, with the ratio of their SDs."""
    specificity = np.linspace(min(ends[0], centre[1]), max(ends[1], centre[1]), POINTS_ON_A_CURVE)
    return _points(np.array([centre[0] - slope * (specificity - centre[1]), specificity]))


def _points(logits: Array) -> RocPoints:
    sensitivity, specificity = special.expit(logits).tolist()
    return RocPoints(sensitivity=sensitivity, specificity=specificity)


ACCURACY = Part(
    "accuracy",
    lambda analysis: {model.test.name: _accuracy(model, analysis) for model in accuracy_models(analysis)},
    after=(DECISION,),
    applies=lambda analysis: bool(accuracy_models(analysis)),
    chosen_by=(),
)
