"""The one place where the parts' results are joined into a document."""

import platform
from collections.abc import Callable, Sequence
from datetime import date
from importlib import metadata
from typing import Any, cast

from consilience.analysis.choice.net_benefits import DECISION
from consilience.analysis.conflict.checks import CONFLICT, CONFLICT_CHECKS
from consilience.analysis.cross_validation import ELPD, LOO_P
from consilience.analysis.decision.estimates import Decision
from consilience.analysis.goodness_of_fit.assessment import FIT, ITEMS, Item, OverallFit
from consilience.analysis.information.valuation import VALUATION
from consilience.analysis.problem.problem import Problem
from consilience.analysis.problem.variants import without_repeats
from consilience.analysis.results.document import FORMAT, About, Document, Outcome, with_warnings
from consilience.analysis.runner import Runner
from consilience.analysis.sensitivity.other_priors import OTHER_PRIORS, OtherPriors, moved_quantities
from consilience.analysis.sensitivity.power_scaling import CHANGES, LITTLE, SENSITIVITY, Sensitivity
from consilience.analysis.trials.accuracy import ACCURACY
from consilience.analysis.trials.checks.outcome import ACCURACY_CHECKS, TRIAL_CHECKS
from consilience.analysis.trials.checks.priors import HETEROGENEITY_PRIORS
from consilience.analysis.trials.estimates import TRIALS
from consilience.analysis.trials.results import Accuracy, MetaAnalysis
from consilience.messages import Message, recorded
from consilience.version import __version__


def assemble(runner: Runner, warnings: Sequence[Message] = ()) -> Outcome:
    """Run the parts, and put each listed one's result under its name. The study's own `warnings` lead the messages."""
    results = {name: runner.get(part) for name, part in runner.parts.items()}
    messages = recorded(warnings)
    for name, part in runner.parts.items():
        if part.messages:
            messages += part.messages(results[name], runner)
    messages += recorded(runner.ledger.skipped())
    outcome: dict[str, Any] = {"converged": False, "messages": without_repeats(messages), "summary": {}}
    for part in runner.listed:
        if part.entry and (result := results[part.name]) is not None:
            outcome[part.name] = JOINS[part.name](result, runner) if part.name in JOINS else result
    if "sources" in outcome and (checks := runner.get(CONFLICT_CHECKS)) and checks.reaches_beyond_sources:
        outcome.setdefault(CONFLICT.name, checks.rows)
    return cast(Outcome, outcome)


def _with_loo_p(items: dict[str, Item], runner: Runner) -> dict[str, dict[str, Any]]:
    found = runner.get(LOO_P) or {}
    return {name: {**item, **found.get(name, {})} for name, item in items.items()}


def _with_elpd(fit: OverallFit, runner: Runner) -> dict[str, Any]:
    elpd = runner.get(ELPD)
    return {**fit, **(elpd or {})}


def _with_information(decision: Decision, runner: Runner) -> Decision:
    valuation = runner.get(VALUATION)
    return valuation.decision if valuation and valuation.decision else decision


def _with_other_priors(rows: dict[str, Sensitivity], runner: Runner) -> dict[str, Sensitivity]:
    """Power-scaling cannot see a flat prior, so the refits have the last word."""
    moved = (
        moved_quantities(_with_heterogeneity_priors(refits, runner)) if (refits := runner.get(OTHER_PRIORS)) else set()
    )
    return {
        name: row | {"diagnosis": CHANGES} if name in moved and row["diagnosis"] == LITTLE else row
        for name, row in rows.items()
    }


def _with_heterogeneity_priors(found: OtherPriors, runner: Runner) -> OtherPriors:
    outcomes = runner.get(HETEROGENEITY_PRIORS) or {}
    refits = {
        f"Heterogeneity{f' of {name}' if len(outcomes) > 1 else ''} {text}": row
        for name, own in outcomes.items()
        for text, (_, row) in own.items()
        if row
    }
    return found | {"refits": found["refits"] | refits}


def _with_trial_checks(outcomes: dict[str, MetaAnalysis], runner: Runner) -> dict[str, MetaAnalysis]:
    checked = runner.get(TRIAL_CHECKS)
    return {name: checked[name].joined_to(each) for name, each in outcomes.items()} if checked else outcomes


def _with_accuracy_checks(tests: dict[str, Accuracy], runner: Runner) -> dict[str, Accuracy]:
    checked = runner.get(ACCURACY_CHECKS)
    return {name: each | {"small_study_effects": checked[name]} for name, each in tests.items()} if checked else tests


# The entries that hold columns from a second part.
JOINS: dict[str, Callable[[Any, Runner], object]] = {
    ITEMS.name: _with_loo_p,
    FIT.name: _with_elpd,
    DECISION.name: _with_information,
    SENSITIVITY.name: _with_other_priors,
    OTHER_PRIORS.name: _with_heterogeneity_priors,
    TRIALS.name: _with_trial_checks,
    ACCURACY.name: _with_accuracy_checks,
}


def document_of(outcome: Outcome, about: About, seed: int, simulated: bool | None = None) -> Document:
    """With its header and its warnings in words. The date has no time, so two runs on one day give the same files."""
    header = {"format": FORMAT, "date": date.today().isoformat(), "seed": seed, "versions": versions(), "study": about}
    if simulated is not None:
        header["simulated"] = simulated
    return with_warnings(cast(Document, {**header, **outcome}))


def about_study(problem: Problem) -> About:
    study = problem.study
    about: About = {
        "title": study.title,
        "credit": study.credit,
        "quantities": list(problem.quantities),
        "labels": {name: text for name, (_, text) in study.labels.items()},
        "glossary": dict(study.glossary),
        "currency": study.decision.currency if study.decision else "",
        "sources": {name: problem.graph.nodes.labels(problem.sources[name]) for name in study.sources},
    }
    if study.sections:
        about["sections"] = list(study.sections)
    if levels := study.model.levels:
        about["levels"] = {name: [list(own.names) if own else [] for own in axes] for name, axes in levels.items()}
    return about


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("llvmlite", "numpy", "scipy")}
    return {"consilience": __version__, "python": platform.python_version(), **libraries}
