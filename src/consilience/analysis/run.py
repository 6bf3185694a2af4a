"""Run a study: bind it, fit it, and run the chosen parts on the fit."""

import hashlib
from functools import partial, reduce
from operator import or_
from pathlib import Path

import numpy as np

from consilience.analysis.assembly import about_study, assemble, document_of, versions
from consilience.analysis.budget import Ledger
from consilience.analysis.choice.net_benefits import DECISION, plane
from consilience.analysis.options import Options
from consilience.analysis.parts import FORCING, chosen_parts
from consilience.analysis.problem.problem import pose
from consilience.analysis.problem.start_values import start_values
from consilience.analysis.problem.variants import variants
from consilience.analysis.results.document import Document, Record
from consilience.analysis.runner import Analysis, Reads, with_needs
from consilience.analysis.scenarios.fitting import PROFILES
from consilience.analysis.synthesis.fitting import main_fit, main_synthesis
from consilience.engine.sampling.workers.journal import Journal
from consilience.engine.sampling.workers.pool import Workers
from consilience.inputs.study.study import Study
from consilience.language.maths.arrays import one_thread, slots_of


def journal_of(study: Study, options: Options, folder: Path) -> Journal:
    """The journal in that folder. It serves only a run of the same inputs, options and versions."""
    inputs = {name: hashlib.sha256(content).hexdigest() for name, content in study.inputs.items()}
    starts = [(each.text, each.saved) for each in options.inits]
    asked = options.chosen_seed, options.ess, list(options.monitor), sorted(options.named_parts), options.chosen_budget
    return Journal(folder, ascii((inputs, starts, asked, versions())))


def run_study(study: Study, options: Options, workers: Workers) -> Record:
    """Every fault of the input that can be found without sampling is raised before any is done."""
    parts, seed = chosen_parts(options.named_parts), options.chosen_seed
    reads = reduce(or_, (part.reads for part in with_needs(parts).values()))
    problem = pose(study, options.monitored, seed)
    scenarios = variants(problem, options.monitored, seed)
    if Reads.ROLES in reads:
        for each in (problem, *(variant.problem for variant in scenarios.values())):
            each.refuse_ambiguous()
    inits = start_values(problem.graph, study.model, options.inits)
    warnings = problem.all_warnings if Reads.PROPOSALS in reads else problem.warnings
    strategies = problem.strategies if Reads.NET_BENEFITS in reads else {}
    fit = main_fit(problem, strategies, options.ess, seed, workers, inits)

    workers.announce("Checking the fit")
    prepare = partial(main_synthesis, problem, fit, strategies, options.ess)
    ledger = Ledger(options.chosen_budget, workers)
    analysis = Analysis(parts, ledger, problem, fit, prepare, scenarios, not FORCING.isdisjoint(options.named_parts))
    with one_thread():
        outcome = assemble(analysis, warnings)
    return _record(analysis, document_of(outcome, about_study(problem), seed, study.simulated))


def _record(analysis: Analysis, document: Document) -> Record:
    problem, fit, profiles = analysis.problem, analysis.fit, analysis.get(PROFILES)
    unknown = {name: slot for name, slot in problem.monitored.items() if not problem.graph.nodes.known[slot]}
    draws = {
        name: fit.draws[row] for name, row in zip(unknown, np.searchsorted(fit.slots, slots_of(unknown)), strict=True)
    }
    strategies = problem.strategies if analysis.get(DECISION) else {}
    net_benefit = dict(zip(strategies, fit.draws_of(slots_of(strategies)), strict=True))
    costs_and_effects = plane(problem, fit) if strategies else {}
    profiles = np.empty(0) if profiles is None else profiles
    return Record(document, draws, net_benefit, problem.study.inputs, costs_and_effects, profiles)
