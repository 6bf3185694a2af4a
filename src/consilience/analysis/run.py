"""Fit a study, criticise it, decide, and go through its scenarios."""

import hashlib
import platform
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import cast

import numpy as np

from consilience import diagnostics
from consilience.analysis import profiles
from consilience.analysis.biases import REFITS_FOR_A_BIAS, bias_checks
from consilience.analysis.criticising import REFITTED_PARTS, Criticism
from consilience.analysis.deciding import plane
from consilience.analysis.inits import start_values
from consilience.analysis.options import PARTS, Options
from consilience.analysis.outcome import outcome_of, synthesis_of
from consilience.analysis.problem import Problem, pose
from consilience.analysis.scenarios import Scenarios
from consilience.analysis.structure import structure_of
from consilience.analysis.valuing import add_information
from consilience.analysis.variants import about_scenarios, variants
from consilience.criticism.identifiability.summary import identifiability
from consilience.criticism.synthesis import Synthesis, refit_work
from consilience.density.density import Program
from consilience.diagnostics import Estimate
from consilience.maths.arrays import Array, one_thread, slots_of
from consilience.results.document import FORMAT, About, Document, Record
from consilience.sampling.fit import DEFAULT_ESS, Fit, Goal, sample, summarised
from consilience.sampling.journal import Journal
from consilience.sampling.seeds import Seeds
from consilience.sampling.snapshots import restored, snapshot
from consilience.sampling.workers import Workers
from consilience.sensitivity.power_scaling import power_scaling
from consilience.study.questions import bias_scenario
from consilience.study.study import Study
from consilience.version import __version__

SECOND = 1e9  # of estimated work
DEFAULT_GOAL = Goal(free_ess=10_000, free_work=0.6 * SECOND)
REFIT_GOAL = Goal(free_ess=4000, free_work=0.1 * SECOND)
# If leaving out every source would take longer than this, the refits are less precise.
LONG_WORK = 30 * SECOND
# Where one takes longer than this they are less precise still, as are the scenarios, and give up sooner.
DEAR_REFIT, MOST_FORECASTS = 15 * SECOND, 4
DEAR_REFIT_GOAL, DEAR_SCENARIO_GOAL = Goal(100, rhat=1.05), Goal(200, rhat=1.03)
MAX_CORRELATED = 40


def journal_of(study: Study, options: Options, folder: Path) -> Journal:
    """It serves only a run of the same inputs, options and versions."""
    inputs = {name: hashlib.sha256(content).hexdigest() for name, content in study.inputs.items()}
    starts = [(each.text, each.saved) for each in options.inits]
    asked = options.chosen_seed, options.ess, list(options.monitor), sorted(options.named_parts)
    return Journal(folder, ascii((inputs, starts, asked, versions())))


def run_study(study: Study, options: Options, workers: Workers) -> Record:
    problem = pose(study, options.monitored, options.chosen_seed)
    scenarios = variants(problem, options.monitored, options.chosen_seed)
    inits = start_values(problem.graph, study.model, options.inits)
    warnings = problem.all_warnings if options.wants("decision", "precision", "scenarios") else problem.warnings
    deciding = options.wants("decision", "scenarios", "sources", "bias")
    fit = main_fit(problem, options, workers, inits, deciding)
    workers.announce("Checking the fit")
    outcome = outcome_of(problem, fit, options.wants(*REFITTED_PARTS), options.wants("decision"), main=True)
    outcome["warnings"][:0] = warnings
    header = {"format": FORMAT, "seed": options.chosen_seed, "versions": versions(), "study": about(problem)}
    document = cast(Document, {**header, "simulated": study.simulated, **outcome})
    document["structure"] = structure_of(problem)

    goal = refit_goal(fit, options)
    synthesis = synthesis_of(problem, fit, outcome, goal, deciding)
    if not options.ess and len(problem.sources) * synthesis.refit_work > LONG_WORK:
        synthesis = synthesis.hurried()
    if not options.ess and (work := synthesis.refit_work) > DEAR_REFIT:
        goal, sparing = (
            replace(each, max_work=MOST_FORECASTS * work) for each in (DEAR_SCENARIO_GOAL, DEAR_REFIT_GOAL)
        )
        synthesis = replace(synthesis, goal=sparing)
    if not options.wants("scenarios"):
        needed = set(map(bias_scenario, study.biases)) if options.wants("bias") else set()
        scenarios = {name: variant for name, variant in scenarios.items() if name in needed}
    with one_thread():
        _criticise(problem, synthesis, Scenarios(fit, goal, scenarios), options, document)
        if options.wants("decision", "precision"):
            add_information(problem, fit, document, options.wants("precision"), whole=True)
    compared = options.wants("identifiability", "scenarios")
    strips = profiles.gathered(synthesis, document, options.wants("scenarios")) if compared else np.empty(0)
    if not options.wants("fit"):
        document.pop("fit_by_source", None)
    for part in PARTS[1:]:
        if not options.wants(part) or (part == "scenarios" and not scenarios):
            cast(dict[str, object], document).pop(part, None)

    unknown = {name: slot for name, slot in problem.monitored.items() if not problem.graph.nodes.known[slot]}
    draws = {
        name: fit.draws[row] for name, row in zip(unknown, np.searchsorted(fit.slots, slots_of(unknown)), strict=True)
    }
    strategies = problem.strategies if "decision" in document else {}
    net_benefit = dict(zip(strategies, fit.draws_of(slots_of(strategies)), strict=True))
    return Record(document, draws, net_benefit, study.inputs, plane(problem, fit) if strategies else {}, strips)


def main_fit(problem: Problem, options: Options, workers: Workers, inits: list[Array], deciding: bool) -> Fit:
    workers.announce("Compiling")
    program, weights, seeds = Program(problem.graph), problem.graph.full_weights(), Seeds((options.chosen_seed,))
    workers.announce("Sampling")
    watched = slots_of(problem.monitored, problem.strategies if deciding else {})
    goal = Goal(int(options.ess)) if options.ess else DEFAULT_GOAL
    if kept := workers.journal.arrays("main fit"):
        return summarised(restored(kept, program, weights, seeds, workers), watched, goal)[0]
    fit = sample(program, weights, watched, goal, seeds, workers, inits=inits)
    if fit.converged and fit.chains.stages == 1:
        workers.journal.keep_arrays("main fit", snapshot(fit.chains))
    return fit


def refit_goal(fit: Fit, options: Options) -> Goal:
    """A refit may take much longer than the full fit needed, but not without end."""
    goal = Goal(int(options.ess)) if options.ess else REFIT_GOAL
    return replace(goal, max_work=max(10 * SECOND, 10 * refit_work(fit, DEFAULT_ESS)))


def _criticise(
    problem: Problem, synthesis: Synthesis, scenarios: Scenarios, options: Options, document: Document
) -> None:
    fit, workers, criticism = synthesis.fit, synthesis.workers, None
    insisted = bool({"sources", "influence", "conflict", "cross_validation", "bias"} & set(options.named_parts))
    if options.wants(*REFITTED_PARTS) and problem.sources and (fit.converged or insisted):
        criticism = Criticism(synthesis, problem.splits, options.wants, insisted)
    elif options.wants(*REFITTED_PARTS) and problem.sources:
        document["warnings"].append(
            "The sources were not left out in turn, so conflict and influence are unchecked: the full fit did not "
            "converge. Mend that, or insist with --only items,sources,conflict,influence."
        )
    tipping = REFITS_FOR_A_BIAS * len(problem.biases) * options.wants("bias")
    if refits := (criticism.refits + tipping if criticism else 0) + scenarios.refits:
        workers.forecast("The checks need", refits, synthesis.refit_work, "; more if sources conflict")
    conflict = criticism.add_to(document, whole=True) if criticism else {}
    if options.wants("identifiability"):
        workers.announce("Finding what the evidence identifies")
        document["identifiability"] = identifiability(synthesis)
    if options.wants("sensitivity"):
        workers.announce("Scaling the priors")
        _scale_priors(synthesis, document)
    if options.wants("correlations"):
        document["correlations"] = _correlations(problem, fit)
    document["scenarios"] = scenarios.run()
    document["warnings"] += about_scenarios(
        {name: each["warnings"] for name, each in document["scenarios"].items()}, document["warnings"]
    )
    if options.wants("bias") and criticism:
        document["bias"] = bias_checks(problem, synthesis, conflict, document["scenarios"])


def _scale_priors(synthesis: Synthesis, document: Document) -> None:
    if synthesis.is_cut:
        document["warnings"].append(
            "Note: a model with cut() cannot be reweighted, so its priors were not power-scaled."
        )
        return
    document["sensitivity"] = power_scaling(synthesis)


def _correlations(problem: Problem, fit: Fit) -> dict[str, dict[str, Estimate]]:
    """Between the quantities, and as many of the other top-level parameters as a table can show."""
    graph, informed = problem.graph, fit.chains.density.informed
    others = {name: slot for name, slot in problem.monitored.items() if graph.basic[slot] and informed[slot]}
    chosen = dict(
        [pair for pair in (problem.quantities | others).items() if not graph.nodes.known[pair[1]]][:MAX_CORRELATED]
    )
    values, errors = diagnostics.correlations(fit.draws_of(slots_of(chosen)))
    return {
        first: {second: {"value": float(values[i, j]), "se": float(errors[i, j])} for j, second in enumerate(chosen)}
        for i, first in enumerate(chosen)
    }


def about(problem: Problem) -> About:
    study = problem.study
    return {
        "title": study.title,
        "credit": study.credit,
        "quantities": list(problem.quantities),
        "labels": {name: text for name, (_, text) in study.labels.items()},
        "currency": study.decision.currency if study.decision else "",
        "sources": {name: problem.graph.nodes.labels(problem.sources[name]) for name in study.sources},
    }


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("llvmlite", "numpy", "scipy")}
    return {"consilience": __version__, "python": platform.python_version(), **libraries}
