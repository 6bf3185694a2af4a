"""The estimates of each meta-analysis in a fit: every pair's effect, the heterogeneity, the ranks and the risks."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import permutations
from typing import cast

import numpy as np

from consilience.analysis.choice.net_benefits import DECISION
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.trials.modifiers import add_modifiers
from consilience.analysis.trials.network import counted_trials, typical_variance
from consilience.analysis.trials.posterior import TrialPosterior, negated, probabilities
from consilience.analysis.trials.ranks import ranks_of
from consilience.analysis.trials.records import trial_records
from consilience.analysis.trials.results import BetweenTrials, Effect, MetaAnalysis
from consilience.analysis.trials.uninformed import Uninformed, is_baseline_unbounded
from consilience.engine.diagnostics import Estimate
from consilience.engine.sampling.fit import NodeSummary
from consilience.inputs.tables.trials.dataset import Trial, TrialOutcome
from consilience.inputs.tables.trials.written import OutcomeModel
from consilience.language.maths.arrays import Array, Index, joined


def outcome_models(analysis: Analysis) -> list[OutcomeModel]:
    return [model for model in analysis.problem.study.trials if isinstance(model, OutcomeModel)]


def _meta_analysis(model: OutcomeModel, analysis: Analysis) -> MetaAnalysis:
    outcome, settings = model.outcome, model.outcome.settings
    posterior = TrialPosterior(analysis.problem, analysis.fit, model.nodes)
    trials = counted_trials(model, analysis.problem, analysis.fit.chains.density.weights)
    between = _between_trials(model, posterior, trials) if "heterogeneity" in model.nodes else None
    others = posterior.other_evidence(["pooled" if outcome.is_pooled else "effect"], model.observations)
    uninformed = Uninformed(model, posterior, trials, bool(others))
    found = MetaAnalysis(
        measure=settings.measure,
        model=settings.effects,
        reference=settings.reference,
        control=model.control,
        better=settings.better,
        treatments=list(outcome.treatments),
        categories=list(outcome.categories),
        likelihood=model.likelihood,
        priors=dict(model.priors),
        assumptions=list(model.assumptions),
        nodes={str(role): name for role, name in model.nodes.items()},
        studies=trial_records(model, trials, between["median"] if between else 0),
        other_evidence=others,
        uninformed=uninformed.estimates(),
        effects={} if outcome.is_pooled else _effects(outcome, posterior, trials),
    )
    if between:
        found["heterogeneity"] = between
    if outcome.is_pooled:
        (found["pooled"],) = posterior.predicted("pooled")
    ranked = [k for k, name in enumerate(outcome.treatments) if name not in found["uninformed"]]
    if settings.better and len(ranked) > 1 and not outcome.is_pooled:
        effects = posterior.draws("effect")[ranked]
        names = [outcome.treatments[k] for k in ranked]
        found["ranks"] = ranks_of(names, effects if settings.better == "higher" else -effects)
    if "risk" in model.nodes:
        found["risks"] = dict(zip(outcome.treatments, posterior.predicted("risk"), strict=True))
        found["absolute"] = model.absolute
        found["baseline_on"] = model.control if model.copies else settings.reference
        if model.copies and is_baseline_unbounded(model, posterior):
            found["prior_in_baseline"] = True
    add_modifiers(found, model, posterior, uninformed)
    if (found["uninformed"] or "prior_in_baseline" in found) and analysis.problem.strategies:
        found["prior_in_decision"] = _is_prior_in_decision(found, posterior)
    return found


def _is_prior_in_decision(found: MetaAnalysis, posterior: TrialPosterior) -> bool:
    """Whether a net benefit uses an estimate that rests on its prior, other than by way of one that does not."""
    graph, reference = posterior.problem.graph, found["reference"]
    names = ["pooled"] if "pooled" in found else found["treatments"]
    sound, unsound = graph.mask(joined([])), graph.mask(joined([]))

    def mark(slots: Index, against: str, lacking: Collection[str]) -> None:
        for name, slot in zip(names, slots.ravel(), strict=True):
            is_lacking = name != against and (name in lacking or against in lacking)
            (unsound if is_lacking else sound)[slot] = True

    for role in posterior.nodes:
        if role.startswith("risk") and "prior_in_baseline" in found:
            unsound[posterior.slots(role)] = True
        elif role.startswith(("effect", "risk", "pooled")):
            mark(posterior.slots(role), found["baseline_on"] if "risk" in role else reference, found["uninformed"])
        elif role == "subgroup":
            for slots, group in zip(posterior.slots(role), found["subgroups"].values(), strict=True):
                mark(slots, reference, group.get("uninformed", ()))
    benefits = np.array(list(posterior.problem.strategies.values()))
    return bool((graph.ancestors(benefits, given=sound) & unsound).any())


def _effects(outcome: TrialOutcome, posterior: TrialPosterior, trials: Sequence[Trial]) -> dict[str, dict[str, Effect]]:
    names, direct = outcome.treatments, Counter(pair for each in trials for pair in permutations(each.treatments, 2))
    means = _contrasts(posterior, posterior.draws("effect"))
    new = _contrasts(posterior, posterior.draws("effect.new")) if "effect.new" in posterior.nodes else {}
    found: dict[str, dict[str, Effect]] = {name: {} for name in names}
    for first, second in permutations(range(len(names)), 2):
        summary, below = means[first, second]
        effect = cast(Effect, {**summary, "p_below": below, "trials": direct[names[first], names[second]]})
        if new:
            effect["predictive"], effect["p_below_new"] = new[first, second]
        found[names[first]][names[second]] = effect
    return found


def _contrasts(posterior: TrialPosterior, effects: Array) -> dict[tuple[int, int], tuple[NodeSummary, Estimate]]:
    """For each ordered pair, the summary of the first less the second, and the probability that it is negative."""
    found = {}
    for first in range(1, len(effects)):
        differences = effects[first] - effects[:first]
        above = (differences > 0).mean(axis=(1, 2)).tolist()
        rows = zip(posterior.summaries(differences), probabilities(differences < 0), strict=True)
        for second, (summary, below) in enumerate(rows):
            found[first, second] = summary, below
            found[second, first] = negated(summary), Estimate(value=above[second], se=below["se"])
    return found


def _between_trials(model: OutcomeModel, posterior: TrialPosterior, trials: Sequence[Trial]) -> BetweenTrials:
    spread, (typical, freedom) = (
        posterior.draws("heterogeneity"),
        typical_variance(model.outcome, trials, model.control),
    )
    found = cast(BetweenTrials, {**posterior.summary(spread), "freedom": freedom})
    if math.isfinite(typical):
        found["i2"] = posterior.summary(spread**2 / (spread**2 + typical))
    return found


TRIALS = Part(
    "trials",
    lambda analysis: {model.outcome.name: _meta_analysis(model, analysis) for model in outcome_models(analysis)},
    after=(DECISION,),
    applies=lambda analysis: bool(outcome_models(analysis)),
    chosen_by=(),
)
