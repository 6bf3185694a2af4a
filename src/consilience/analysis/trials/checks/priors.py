"""Each outcome under a wider and a narrower prior for its heterogeneity.

The priors, the refits' rows and the measure of a change are those of the check of every prior, whose results they join.
"""

from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import TypeAlias

import numpy as np

from consilience.analysis.budget import Demand
from consilience.analysis.posterior.draws import stochastic_rows
from consilience.analysis.runner import Analysis, Part, Reads
from consilience.analysis.sensitivity import other_priors
from consilience.analysis.sensitivity.between_trials import JUDGED_BY_PREDICTIONS, heterogeneity_priors
from consilience.analysis.sensitivity.change import MATERIAL, change, is_material, is_slight
from consilience.analysis.trials.check_results import HeterogeneityRefit
from consilience.analysis.trials.checks.evidence import FAILED, OUTCOMES, UNAFFORDABLE, UNCONVERGED, OutcomeEvidence
from consilience.analysis.trials.posterior import TrialPosterior, linked
from consilience.engine import diagnostics
from consilience.engine.diagnostics import Estimate
from consilience.engine.graph.surgery import Surgery
from consilience.engine.sampling.fit import Fit, Goal, NodeSummary
from consilience.inputs.tables.trials.written import NodeRole
from consilience.language.distributions.law import Law
from consilience.language.maths.arrays import joined
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import input_term

PURPOSE, ACTIVITY = "trying other priors for the heterogeneity", "Trying other priors for the heterogeneity"
# Reweighting is trusted if no weight is so many times the mean, and no draw reaches this share of the prior's limit.
MAX_WEIGHT, NEAR_LIMIT = 5, 0.8
NEW = " in a new trial"
ROLES: tuple[NodeRole, ...] = ("effect", "effect.new", "pooled", "pooled.new", "heterogeneity")

# A refit's results for its outcome, and for the study's quantities and decision.
Refitted: TypeAlias = tuple[HeterogeneityRefit, other_priors.PriorRefit | None]


def _alternatives(analysis: Analysis) -> list[tuple[OutcomeEvidence, str, Law]]:
    return [
        (evidence, text, law)
        for evidence in analysis[OUTCOMES]
        if "heterogeneity" in evidence.model.nodes
        and evidence.trials
        and "pooled" not in evidence.estimates["uninformed"]
        for text, law in heterogeneity_priors(evidence.synthesis, int(evidence.slots("heterogeneity")[0])).items()
    ]


def _refit(evidence: OutcomeEvidence, text: str, law: Law, spreads: set[int], goal: Goal) -> Refitted:
    synthesis, slot, surgery = evidence.synthesis, evidence.slots("heterogeneity"), Surgery(evidence.synthesis.graph)
    surgery.redefine(int(slot[0]), law)
    comparison = other_priors.RefitComparison(synthesis, spreads)
    watched = joined([comparison.watched, *(evidence.slots(role) for role in ROLES if role in evidence.model.nodes)])
    seeds = synthesis.seeds / "heterogeneity" / ascii((evidence.name, text))
    fit, (name,) = synthesis.refit(surgery.finish(), joined([]), watched, goal, seeds), synthesis.graph.labels(slot)
    row = comparison.row(fit, {name: text}, lambda *_: [name])
    if not fit:
        return {"reason": FAILED, "failed": True}, row
    return _compared(evidence, fit, is_final=goal != evidence.goal) | {"method": "refit"}, row


def _reweighted(evidence: OutcomeEvidence, law: Law) -> HeterogeneityRefit | None:
    """None unless the draws cover the other posterior well, and show that nothing changes.

    The draws are resampled in their order. They mostly stay the same, so little of a change is Monte Carlo error.
    """
    fit, slot, graph = evidence.synthesis.fit, evidence.slots("heterogeneity"), evidence.synthesis.graph
    if evidence.synthesis.is_cut or not graph.top_level[slot].all():
        return None
    (rows,), values = stochastic_rows(graph, graph.mask(slot)), fit.draws_of(slot).reshape(1, -1)
    old, own = rows.block.law, input_term(len(rows.block.inputs))
    read = rows.reader(lambda slots: values if slots[0] == slot[0] else graph.nodes.values[slots, None])
    ratios, least, most, limit = evaluate(
        [law.log_density(own) - old.log_density(own), *old.limits, law.limits[1]], read
    )
    weights = (np.exp(ratios - np.max(ratios)) * (values < limit)).ravel()
    if np.max(least) > 0 or values.max() > NEAR_LIMIT * np.min(most) or not weights.max() < MAX_WEIGHT * weights.mean():
        return None
    chosen = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(len(weights)) + 0.5) / len(weights))
    draws = fit.draws.reshape(len(fit.draws), -1)[:, chosen].reshape(fit.draws.shape)
    found = _compared(evidence, replace(fit, draws=draws))
    return None if found["changes"] or found["doubtful"] else found | {"method": "reweighting"}


def _compared(evidence: OutcomeEvidence, fit: Fit, is_final: bool = False) -> HeterogeneityRefit:
    """The largest of many noisy changes overstates them, so at first look one must clear the limit by two errors."""
    posterior = TrialPosterior(evidence.problem, fit, evidence.model.nodes)
    found, changes = _pooled(evidence, posterior) if evidence.outcome.is_pooled else _network(evidence, posterior)
    found["heterogeneity"] = posterior.summary(posterior.draws("heterogeneity"))
    found["changes"] = [
        name
        for name, each in changes.items()
        if is_material(each) and (is_final or each["value"] - 2 * each["se"] >= MATERIAL)
    ]
    found["doubtful"] = [name for name, each in changes.items() if not (name in found["changes"] or is_slight(each))]
    found["largest_change"] = max(changes.values(), key=lambda each: each["value"], default=diagnostics.NO_ESTIMATE)
    return found


def _pooled(evidence: OutcomeEvidence, posterior: TrialPosterior) -> tuple[HeterogeneityRefit, dict[str, Estimate]]:
    """It is judged on the link's scale, so that it does not matter whether events or their absence were counted."""
    measure = evidence.outcome.settings.measure
    before, after = (
        each.summaries(linked(measure, np.array([each.draws("pooled"), each.draws("pooled.new")])))
        for each in (replace(posterior, fit=evidence.synthesis.fit), posterior)
    )
    changes = dict(zip(("pooled", f"pooled{NEW}"), map(_change, before, after), strict=True))
    return {"effects": {"pooled": posterior.predicted("pooled")[0]}}, changes


def _change(full: NodeSummary, other: NodeSummary) -> Estimate:
    return change(full, other, is_additive=True)


def _network(evidence: OutcomeEvidence, posterior: TrialPosterior) -> tuple[HeterogeneityRefit, dict[str, Estimate]]:
    """Every comparison is judged, so that the reference does not matter."""
    outcome, names, changes = evidence.outcome, evidence.informed, dict[str, Estimate]()
    rows = [outcome.treatments.index(name) for name in names]
    means, new = (dict(zip(names, posterior.draws(role)[rows], strict=True)) for role in ("effect", "effect.new"))
    for comparator, treatment in combinations(names, 2):
        full, name = evidence.estimates["effects"][treatment][comparator], f"{treatment} against {comparator}"
        own, predictive = posterior.summaries(np.array([each[treatment] - each[comparator] for each in (means, new)]))
        changes[name], changes[name + NEW] = _change(full, own), _change(full["predictive"], predictive)
    effects: dict[str, NodeSummary] = dict(zip(outcome.treatments, posterior.predicted("effect"), strict=True))
    found: HeterogeneityRefit = {
        "effects": {name: effects[name] for name in names[1:] if names[0] == outcome.treatments[0]}
    }
    if outcome.settings.better and len(names) > 1:
        ranked = sorted(names, key=lambda name: means[name].mean(), reverse=outcome.settings.better == "higher")
        lead = (means[ranked[0]] - means[ranked[1]])[None]
        found["best"] = ranked[0] if abs(lead.mean()) > 2 * diagnostics.mcse(lead)[0] else ""
    return found, changes


def _screen(analysis: Analysis) -> dict[int, HeterogeneityRefit]:
    """By number, the alternatives that need no refit."""
    every = enumerate(analysis[ALTERNATIVES])
    return {k: found for k, (evidence, _, law) in every if evidence.allowed and (found := _reweighted(evidence, law))}


def _waiting(analysis: Analysis) -> list[int]:
    return [k for k, (each, _, _) in enumerate(analysis[ALTERNATIVES]) if each.allowed and k not in analysis[SCREENED]]


def _demands(analysis: Analysis) -> list[Demand]:
    """All or none: one prior could reassure where the other would not."""
    if not (count := len(_waiting(analysis))):
        return []
    return [Demand(PURPOSE, count, analysis[OUTCOMES][0].refit_seconds, least=count, partial_seconds=0)]


def _refits(analysis: Analysis) -> dict[str, dict[str, Refitted]]:
    """By outcome and prior."""
    if not (every := analysis[ALTERNATIVES]):
        return {}
    synthesis, ledger, first = analysis.synthesis, analysis.ledger, every[0][0]
    spreads = analysis[JUDGED_BY_PREDICTIONS]

    def each(numbers: list[int], goal: Goal, activity: str) -> dict[int, Refitted]:
        tasks = {
            (synthesis.seeds.path, "heterogeneity", evidence.name, text, goal): partial(
                _refit, evidence, text, law, spreads, goal
            )
            for evidence, text, law in (every[k] for k in numbers)
        }
        return dict(zip(numbers, synthesis.workers.complete(activity, tasks), strict=True))

    skipped = HeterogeneityRefit(reason=UNAFFORDABLE if first.allowed else UNCONVERGED, failed=True)
    found: dict[int, Refitted] = dict.fromkeys(range(len(every)), (skipped, None))
    found |= {k: (own, None) for k, own in analysis[SCREENED].items()}
    if (waiting := _waiting(analysis)) and ledger.take(PURPOSE) == len(waiting):
        found |= each(waiting, first.goal, ACTIVITY)
    # Once something has surely changed, the findings do not hang on the rest.
    settled = {every[k][0].name for k, (own, _) in found.items() if own.get("changes")}
    if doubtful := [k for k, (own, _) in found.items() if own.get("doubtful") and every[k][0].name not in settled]:
        goal, activity = synthesis.closer_goal, "Looking closer at other priors"
        count = ledger.follow_up(Demand(activity.lower(), len(doubtful), synthesis.seconds_to(goal)))
        found |= {k: again for k, again in each(doubtful[:count], goal, activity).items() if "failed" not in again[0]}
    by_outcome: dict[str, dict[str, Refitted]] = {}
    for k, (evidence, text, _) in enumerate(every):
        by_outcome.setdefault(evidence.name, {})[text] = found[k]
    return by_outcome


ALTERNATIVES = Part("other priors for the heterogeneity", _alternatives, needs=(OUTCOMES,))
SCREENED = Part("reweighted priors for the heterogeneity", _screen, needs=(ALTERNATIVES,))
HETEROGENEITY_PRIORS = Part(
    "refits under other priors for the heterogeneity",
    _refits,
    needs=(SCREENED, JUDGED_BY_PREDICTIONS),
    demands=_demands,
    reads=Reads.NET_BENEFITS,
)
