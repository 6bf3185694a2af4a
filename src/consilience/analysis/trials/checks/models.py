"""The fit of common effects, random effects and unrelated mean effects to one outcome's trials (Dias et al. 2013)."""

from functools import partial
from typing import Literal, TypeAlias, cast

import numpy as np

from consilience.analysis.budget import Demand
from consilience.analysis.goodness_of_fit import deviance
from consilience.analysis.posterior.expectations import expectations
from consilience.analysis.problem.problem import Problem, pose
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.trials.check_results import DataPoint, ModelFit
from consilience.analysis.trials.checks.evidence import FAILED, OUTCOMES, UNAFFORDABLE, UNCONVERGED, OutcomeEvidence
from consilience.analysis.trials.network import typical_variance
from consilience.analysis.trials.posterior import TrialPosterior, observed_slots
from consilience.engine.density.density import Program
from consilience.engine.diagnostics import BatchMeans, batch_error
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.sampling.fit import Fit, sample
from consilience.engine.sampling.workers.pool import contained
from consilience.errors import InputError
from consilience.inputs.study.reading import study_of
from consilience.inputs.tables.trials.written import ModelVariation, NodeRole, OutcomeModel
from consilience.language.maths.arrays import Array, Index, joined
from consilience.language.maths.terms import Term

PURPOSE, ACTIVITY = "comparing models of the trials", "Comparing models of the trials"
NO_LOOPS = (
    "The comparisons with each trial's first arm form no loop, so it would be the model that assumes consistency."
)
NO_FREEDOM = "No trial repeats what the others estimate, so they cannot tell common effects from random ones."
REPORTED: tuple[NodeRole, ...] = ("effect", "pooled", "heterogeneity")

ModelName: TypeAlias = Literal["common", "random", "unrelated"]
VARIATIONS: dict[ModelName, ModelVariation] = {
    "common": ModelVariation("common"),
    "random": ModelVariation("random"),
    "unrelated": ModelVariation(unrelated=True),
}


def _names(evidence: OutcomeEvidence) -> list[ModelName]:
    return list(VARIATIONS) if len(evidence.outcome.treatments) > 2 else ["common", "random"]


def _reason(evidence: OutcomeEvidence, name: ModelName) -> str:
    """Why a model is not worth fitting; empty if it is."""
    outcome, trials = evidence.outcome, evidence.trials
    if not trials:
        return "No trial is left."
    if name != "unrelated":
        return NO_FREEDOM if name != outcome.settings.effects and not typical_variance(outcome, trials)[1] else ""
    # It has a mean for each comparison with a trial's first arm, and differs only if those form a loop.
    assert evidence.model.specification
    arms = (sorted(trial.treatments, key=evidence.model.specification.order.index) for trial in trials)
    pairs = {(other, first) for first, *others in arms for other in others}
    contrasts = [[(own == other) - (own == first) for own in outcome.treatments] for other, first in pairs]
    return NO_LOOPS if np.linalg.matrix_rank(np.array(contrasts)) == len(contrasts) else ""


def _is_the_main_fit(evidence: OutcomeEvidence, name: ModelName) -> bool:
    """With other evidence on its effects, the study's own model is refitted too, so that all see the same data."""
    return name == evidence.outcome.settings.effects and not evidence.estimates["other_evidence"]


def _arms(evidence: OutcomeEvidence, model: OutcomeModel, graph: Graph) -> dict[tuple[str, str], Index]:
    """The observations of each arm that counts, by trial and treatment."""
    return {
        (trial.name, name): observed_slots(graph, nodes)
        for trial in evidence.trials
        for name in trial.treatments
        if (nodes := model.observations[trial.name].get(name))
    }


def _refit(evidence: OutcomeEvidence, name: ModelName) -> ModelFit:
    # Studies in BUGS never load what only tables need.
    from consilience.inputs.tables.trials.models.standalone import standalone

    synthesis = evidence.synthesis
    try:
        with contained():
            written = standalone(evidence.model, VARIATIONS[name], {trial.name for trial in evidence.trials})
            problem, model = pose(study_of(written.model, [written.data])), written.account
            graph, weights = problem.graph, problem.graph.full_weights()
            weights[np.setdiff1d(graph.observations, joined(list(_arms(evidence, model, graph).values())))] = 0
            watched = joined(
                [graph.nodes.variables[model.nodes[role]].slots for role in REPORTED if role in model.nodes]
            )
            watched = np.union1d(watched, np.flatnonzero(graph.basic)) if name == "unrelated" else watched
            seeds = synthesis.seeds / "model" / ascii((evidence.name, name))
            fit = sample(Program(graph), weights, watched, evidence.goal, seeds, synthesis.workers)
    except InputError:
        return {"reason": FAILED, "failed": True}
    return _assessed(evidence, model, problem, fit) if fit.converged else {"reason": FAILED, "failed": True}


def _terms(part: Evidence) -> dict[str, Term]:
    own = {"log likelihood": part.log_likelihood, "deviance": deviance.residual_deviance(part)}
    return own | deviance.plug_in_terms(part)


def _assessed(evidence: OutcomeEvidence, model: OutcomeModel, problem: Problem, fit: Fit) -> ModelFit:
    """pD is taken at the posterior means of the fitted values."""
    graph, arms = problem.graph, _arms(evidence, model, problem.graph)
    observations = joined(list(arms.values()))
    residuals, effective = dict[int, Array](), np.zeros(1 + BatchMeans.BATCHES)
    for each in expectations(fit, graph.mask(observations), _terms):
        slots = each.evidence.rows.slots
        residuals |= dict(zip(slots.tolist(), each.means["deviance"].with_batches, strict=True))
        plugged = deviance.plug_in_deviance(each, graph.nodes.values[slots])
        effective += (-2 * each.means["log likelihood"].with_batches - plugged).sum(axis=0)
    by_arm = {arm: np.sum([residuals[slot] for slot in slots.tolist()], axis=0) for arm, slots in arms.items()}
    residual, totals = np.sum(list(by_arm.values()), axis=0), dict[str, float]()
    for key, total in (("residual_deviance", residual), ("pD", effective), ("DIC", residual + effective)):
        totals |= {key: float(total[0]), f"{key}_mcse": float(batch_error(total[1:]))}
    found = cast(ModelFit, totals)
    # The last category of an arm follows from the others.
    found["observations"] = sum(max(len(slots) - 1, 1) for slots in arms.values())
    found["points"] = [
        DataPoint(trial=trial, treatment=name, deviance=float(own[0]), deviance_mcse=float(batch_error(own[1:])))
        for (trial, name), own in by_arm.items()
    ]
    posterior, treatments = TrialPosterior(problem, fit, model.nodes), evidence.outcome.treatments
    if "pooled" in model.nodes and not evidence.estimates["uninformed"]:
        found["effects"] = {"pooled": posterior.summary(posterior.draws("pooled"))}
    elif "effect" in model.nodes and treatments[0] in evidence.informed:
        effects = dict(zip(treatments, posterior.summaries(posterior.draws("effect")), strict=True))
        found["effects"] = {name: effects[name] for name in evidence.informed[1:]}
    if "heterogeneity" in model.nodes:
        found["heterogeneity"] = posterior.summary(posterior.draws("heterogeneity"))
    return found


def _wanted(analysis: Analysis) -> list[tuple[OutcomeEvidence, ModelName]]:
    return [
        (evidence, name)
        for evidence in analysis[OUTCOMES]
        for name in _names(evidence)
        if evidence.allowed and not (_reason(evidence, name) or _is_the_main_fit(evidence, name))
    ]


def _demands(analysis: Analysis) -> list[Demand]:
    wanted = _wanted(analysis)
    return [Demand(PURPOSE, len(wanted), wanted[0][0].refit_seconds, least=len(wanted))] if wanted else []


def _models(analysis: Analysis) -> dict[str, dict[ModelName, ModelFit]]:
    refits: dict[tuple[OutcomeEvidence, ModelName], ModelFit] = {}
    if wanted := _wanted(analysis):
        synthesis, granted = analysis.synthesis, wanted[: analysis.ledger.take(PURPOSE)]
        tasks = {(synthesis.seeds.path, "model", own.name, name): partial(_refit, own, name) for own, name in granted}
        refits = dict(zip(granted, synthesis.workers.complete(ACTIVITY, tasks), strict=True))

    def one(evidence: OutcomeEvidence, name: ModelName) -> ModelFit:
        if reason := _reason(evidence, name):
            return {"reason": reason}
        if evidence.allowed and _is_the_main_fit(evidence, name):
            return _assessed(evidence, evidence.model, evidence.problem, analysis.fit)
        return refits.get(
            (evidence, name), {"reason": UNAFFORDABLE if evidence.allowed else UNCONVERGED, "failed": True}
        )

    return {each.name: {name: one(each, name) for name in _names(each)} for each in analysis[OUTCOMES]}


MODELS = Part("models of the trials", _models, needs=(OUTCOMES,), demands=_demands)
