"""An outcome's effects without each trial, from the fits that leave out each source."""

import math
from itertools import combinations

import numpy as np

from consilience.analysis.leave_out.contrasts import EffectsWithout
from consilience.analysis.leave_out.rounds import LeaveOutRound
from consilience.analysis.trials.check_results import WithoutTrial
from consilience.analysis.trials.checks.evidence import FAILED, UNCONVERGED, OutcomeEvidence
from consilience.analysis.trials.posterior import linked
from consilience.analysis.trials.uninformed import TrialBounds, bounded_sd
from consilience.engine.diagnostics import batch_error
from consilience.engine.sampling.fit import NodeSummary
from consilience.errors import listing
from consilience.inputs.tables.trials.dataset import Trial


def without_each_trial(evidence: OutcomeEvidence, sources: LeaveOutRound | None) -> dict[str, WithoutTrial]:
    return {trial.name: _without(evidence, trial, sources) for trial in evidence.trials}


def _without(evidence: OutcomeEvidence, trial: Trial, sources: LeaveOutRound | None) -> WithoutTrial:
    """If the other trials leave some treatments unbounded, those are `lost`, and only the rest are compared."""
    outcome, others = evidence.outcome, [each for each in evidence.trials if each is not trial]
    if not others:
        return {"reason": "It is the only trial."}
    found, kept = WithoutTrial(), evidence.informed
    left_out = sources.found.get(trial.name) if sources else None
    effects = left_out["effects"].get(evidence.name) if left_out and left_out["reliable"] else None
    unbounded = TrialBounds(outcome, others, evidence.model.control).unbounded()
    if unbounded and effects and _is_bounded_otherwise(evidence, others, effects):
        unbounded = {}
    if outcome.is_pooled:
        if unbounded:
            return {"reason": f"Without it there is no estimate: {unbounded['pooled']}."}
    else:
        if lost := [name for name in kept if name in unbounded]:
            found["lost"], kept = lost, [name for name in kept if name not in lost]
            found["reason"] = f"Without it, no trial gives an estimate for {listing(lost)} against the rest."
        if len(kept) < 2:
            return found or {"reason": "The evidence does not bound the effect of any treatment against another."}
    if not sources:
        return WithoutTrial(reason=UNCONVERGED, failed=True) | found
    if not left_out or not np.isin(evidence.observations([trial]), sources.units[trial.name]).all():
        return WithoutTrial(reason="The study's sources divide the evidence in another way than by trial.") | found
    if not effects:
        return WithoutTrial(reason=left_out["note"] or FAILED, failed=True) | found
    reweighted = left_out["method"] != "refit"
    return found | (_pooled if outcome.is_pooled else _network)(evidence, effects, kept, reweighted)


def _is_bounded_otherwise(evidence: OutcomeEvidence, others: list[Trial], effects: EffectsWithout) -> bool:
    """Whether other tables' evidence, classes or stated priors keep every estimate far narrower than a vague prior.

    A stated prior bounds what the `others` say of a treatment, but is no estimate by itself.
    """
    model, outcome = evidence.model, evidence.outcome
    assert model.specification
    studied = outcome.is_pooled or set(evidence.informed) <= {name for each in others for name in each.treatments}
    if not (evidence.estimates["other_evidence"] or model.classes or (model.specification.effects and studied)):
        return False
    if outcome.is_pooled:
        lower, upper = linked(outcome.settings.measure, np.array([*effects["lower"], *effects["upper"]]))
        return bool((upper - lower) / 4 < bounded_sd(model))
    return all(effects["sd"][k] < bounded_sd(model) for k in map(outcome.treatments.index, evidence.informed))


def _summary(effects: EffectsWithout, row: int, full: NodeSummary, reweighted: bool) -> dict[str, float]:
    error = float(batch_error(np.array(effects["batches"][row])))
    return {
        "mean": effects["mean"][row],
        "sd": effects["sd"][row],
        "q2.5": effects["lower"][row],
        "median": effects["median"][row],
        "q97.5": effects["upper"][row],
        "mcse": math.hypot(error, full["mcse"]) if reweighted else error,
    }


def _shift(mean: float, error: float, full: NodeSummary, reweighted: bool) -> WithoutTrial:
    error = error if reweighted else math.hypot(error, full["mcse"])
    return {"shift": {"value": (mean - full["mean"]) / full["sd"], "se": error / full["sd"]}}


def _pooled(evidence: OutcomeEvidence, effects: EffectsWithout, _: list[str], reweighted: bool) -> WithoutTrial:
    full, error = evidence.estimates["pooled"], float(batch_error(np.array(effects["batches"][0])))
    found = _shift(effects["mean"][0], error, full, reweighted)
    return found | {"effects": {"pooled": _summary(effects, 0, full, reweighted)}, "moved": []}


def _network(evidence: OutcomeEvidence, effects: EffectsWithout, kept: list[str], reweighted: bool) -> WithoutTrial:
    treatments, full, better = evidence.outcome.treatments, evidence.estimates["effects"], evidence.estimates["better"]
    means = dict(zip(treatments, effects["mean"], strict=True))
    batches = dict(zip(treatments, np.array(effects["batches"]), strict=True))

    def error(one: str, other: str) -> float:
        return float(batch_error(batches[one] - batches[other]))

    def distance(pair: tuple[str, str]) -> float:
        before = full[pair[1]][pair[0]]
        return abs(means[pair[1]] - means[pair[0]] - before["mean"]) / before["sd"]

    comparator, treatment = max(combinations(kept, 2), key=distance)
    gap, reference = means[treatment] - means[comparator], treatments[0]
    found = _shift(gap, error(treatment, comparator), full[treatment][comparator], reweighted)
    found["moved"] = [treatment, comparator]
    found["effects"] = {
        name: _summary(effects, treatments.index(name), full[name][reference], reweighted)
        for name in (kept[1:] if reference in kept else ())
    }
    if better:
        first, second = sorted(kept, key=means.__getitem__, reverse=better == "higher")[:2]
        margin = math.hypot(error(first, second), full[first][second]["mcse"] if reweighted else 0)
        found["best"] = first if abs(means[first] - means[second]) > 2 * margin else ""
    return found
