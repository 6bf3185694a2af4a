"""Fit a study, criticise it, decide, and go through its scenarios."""

import hashlib
from pathlib import Path
from typing import cast

import numpy as np

from consilience.analysis.biases import REFITS_FOR_A_BIAS, bias_checks
from consilience.analysis.correlations import correlations_of
from consilience.analysis.criticising import REFITTED_PARTS, Criticism
from consilience.analysis.criticism.heterogeneity import heterogeneity
from consilience.analysis.criticism.identifiability.summary import identifiability
from consilience.analysis.criticism.support import support
from consilience.analysis.criticism.synthesis import Synthesis
from consilience.analysis.deciding import plane
from consilience.analysis.goals import rationed, refit_goal
from consilience.analysis.header import versions, with_header
from consilience.analysis.inits import start_values
from consilience.analysis.main_fit import main_fit
from consilience.analysis.options import PARTS, Options
from consilience.analysis.outcome import outcome_of, synthesis_of
from consilience.analysis.problem import Problem, pose
from consilience.analysis.profiles import Profiles, profile_rows
from consilience.analysis.results.document import Document, Record, with_warnings
from consilience.analysis.scenarios import Scenarios
from consilience.analysis.sensitivity.change import is_material
from consilience.analysis.sensitivity.other_priors import PriorRefits
from consilience.analysis.sensitivity.power_scaling import LITTLE, power_scaling
from consilience.analysis.structure import structure_of
from consilience.analysis.valuing import add_information
from consilience.analysis.variants import about_scenarios, variants
from consilience.engine.sampling.fit import Fit
from consilience.engine.sampling.journal import Journal
from consilience.engine.sampling.workers import Workers
from consilience.inputs.study.questions import bias_scenario
from consilience.inputs.study.study import Study
from consilience.language.maths.arrays import Array, one_thread, slots_of
from consilience.messages import note, recorded, warning


def journal_of(study: Study, options: Options, folder: Path) -> Journal:
    """It serves only a run of the same inputs, options and versions."""
    inputs = {name: hashlib.sha256(content).hexdigest() for name, content in study.inputs.items()}
    starts = [(each.text, each.saved) for each in options.inits]
    asked = options.chosen_seed, options.ess, list(options.monitor), sorted(options.named_parts)
    return Journal(folder, ascii((inputs, starts, asked, versions())))


def run_study(study: Study, options: Options, workers: Workers) -> Record:
    problem = pose(study, options.monitored, options.chosen_seed)
    scenarios = variants(problem, options.monitored, options.chosen_seed)
    if options.wants(*REFITTED_PARTS, "identifiability", "scenarios"):
        for each in (problem, *(variant.problem for variant in scenarios.values())):
            each.refuse_ambiguous()
    inits = start_values(problem.graph, study.model, options.inits)
    warnings = problem.all_warnings if options.wants("decision", "precision", "scenarios") else problem.warnings
    deciding = options.wants("decision", "scenarios", "sources", "bias", "sensitivity")
    fit = main_fit(problem, options, workers, inits, deciding)
    workers.announce("Checking the fit")
    outcome = outcome_of(problem, fit, options.wants(*REFITTED_PARTS), options.wants("decision"), main=True)
    outcome["messages"][:0] = recorded(warnings)
    document = with_header(outcome, problem, options.chosen_seed)
    document["structure"] = structure_of(problem)

    synthesis, goal = rationed(synthesis_of(problem, fit, outcome, refit_goal(fit, options), deciding), options)
    if not options.wants("scenarios"):
        needed = set(map(bias_scenario, study.biases)) if options.wants("bias") else set()
        scenarios = {name: variant for name, variant in scenarios.items() if name in needed}
    with one_thread():
        scenario_profiles = _criticise(problem, synthesis, Scenarios(synthesis, goal, scenarios), options, document)
        if options.wants("decision", "precision"):
            add_information(problem, fit, document, options.wants("precision"), whole=True)
    profiles = np.empty(0)
    if options.wants("identifiability", "scenarios"):
        profiles = profile_rows(synthesis, scenario_profiles if options.wants("scenarios") else [])
    _drop_unwanted(document, options)
    return _record(problem, fit, with_warnings(document), profiles)


def _drop_unwanted(document: Document, options: Options) -> None:
    """Some parts are worked out only because others need them."""
    if not options.wants("fit"):
        document.pop("fit_by_source", None)
    for part in PARTS[1:]:
        if not options.wants(part) or (part == "scenarios" and not document["scenarios"]):
            cast(dict[str, object], document).pop(part, None)


def _record(problem: Problem, fit: Fit, document: Document, profiles: Array) -> Record:
    unknown = {name: slot for name, slot in problem.monitored.items() if not problem.graph.nodes.known[slot]}
    draws = {
        name: fit.draws[row] for name, row in zip(unknown, np.searchsorted(fit.slots, slots_of(unknown)), strict=True)
    }
    strategies = problem.strategies if "decision" in document else {}
    net_benefit = dict(zip(strategies, fit.draws_of(slots_of(strategies)), strict=True))
    costs_and_effects = plane(problem, fit) if strategies else {}
    return Record(document, draws, net_benefit, problem.study.inputs, costs_and_effects, profiles)


def _criticise(
    problem: Problem, synthesis: Synthesis, scenarios: Scenarios, options: Options, document: Document
) -> list[Profiles]:
    """Adds the checks and the scenarios to the document. Returns the scenarios' profiles, which go with the draws."""
    fit, workers, criticism = synthesis.fit, synthesis.workers, None
    insisted = bool({"sources", "influence", "conflict", "cross_validation", "bias"} & set(options.named_parts))
    if options.wants(*REFITTED_PARTS) and problem.sources and (fit.converged or insisted):
        criticism = Criticism(synthesis, problem.splits, options.wants, insisted)
    elif options.wants(*REFITTED_PARTS) and problem.sources:
        text = (
            "The sources were not left out in turn, so conflict and influence are unchecked: the full fit did not "
            "converge."
        )
        fix = "Mend that, or insist with --only items,sources,conflict,influence."
        document["messages"] += recorded([warning("sources-unchecked", text, fix=fix)])
    tipping = REFITS_FOR_A_BIAS * len(problem.biases) * options.wants("bias")
    priors = PriorRefits(synthesis) if options.wants("sensitivity") and fit.converged else None
    others = scenarios.refits + (len(priors.mixtures) if priors else 0)
    if refits := (criticism.refits + tipping if criticism else 0) + others:
        workers.forecast("The checks need", refits, synthesis.refit_work, "; more if sources conflict")
    conflict = criticism.add_to(document, whole=True) if criticism else {}
    if criticism and options.wants("conflict", "sources"):
        document["heterogeneity"] = heterogeneity(synthesis)
    if options.wants("identifiability"):
        workers.announce("Finding what the evidence identifies")
        document["identifiability"] = identifiability(synthesis)
    if options.wants("sensitivity"):
        workers.announce("Scaling the priors")
        _scale_priors(synthesis, document)
    if priors:
        _try_other_priors(priors, document)
    if "decision" in document and options.wants("sources", "scenarios", "identifiability", "sensitivity"):
        document["decision_support"] = support(synthesis)
    if options.wants("correlations"):
        document["correlations"] = correlations_of(problem, fit)
    fitted = scenarios.run()
    document["scenarios"] = {name: each["outcome"] for name, each in fitted.items()}
    document["messages"] += about_scenarios(
        {name: each["messages"] for name, each in document["scenarios"].items()}, document["messages"]
    )
    if options.wants("bias") and criticism:
        document["bias"] = bias_checks(problem, synthesis, conflict, criticism.loop_targets, document["scenarios"])
    return [each["profiles"] for each in fitted.values()]


def _scale_priors(synthesis: Synthesis, document: Document) -> None:
    if synthesis.is_cut:
        text = "a model with cut() cannot be reweighted, so its priors were not power-scaled."
        document["messages"] += recorded([note("priors-not-scaled", text)])
        return
    document["sensitivity"] = power_scaling(synthesis)


def _try_other_priors(priors: PriorRefits, document: Document) -> None:
    """Power-scaling cannot see a flat prior, so the refits have the last word."""
    document["other_priors"] = found = priors.run()
    for name, row in document.get("sensitivity", {}).items():
        changes = [refit["change"].get(name) for refit in found["refits"].values()]
        if row["diagnosis"] == LITTLE and any(each and is_material(each) for each in changes):
            row["diagnosis"] = "changes under other priors"
