"""`voi`: the decision and the value of information from draws that were made elsewhere, by the same runner."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import PurePath
from typing import cast

import numpy as np

from consilience.analysis.assembly import assemble, document_of
from consilience.analysis.budget import Budget, Ledger
from consilience.analysis.choice import net_benefits
from consilience.analysis.choice.net_benefits import (
    APPRAISAL,
    FEW_SWITCHES,
    PLANE_DRAWS,
    DecisionResult,
    few_switches,
    may_switch,
)
from consilience.analysis.decision.cost_effectiveness import cost_effectiveness
from consilience.analysis.decision.estimates import (
    Decision,
    Precision,
    VoiEstimate,
    cap_at_bounds,
    missing_value_warnings,
    sorted_by_value,
)
from consilience.analysis.decision.evppi import DECISION, MIN_DRAWS, VoiTargets
from consilience.analysis.decision.net_benefit import summarise_decision
from consilience.analysis.decision.regression.terms import LEVELS, standardised
from consilience.analysis.information.valuation import (
    PRECISION,
    RESEARCH,
    UNRANKED,
    VALUATION,
    InformationValues,
    research_record,
)
from consilience.analysis.results.document import About, Imported, Record
from consilience.analysis.runner import AnyPart, Part, Runner
from consilience.engine import diagnostics
from consilience.engine.diagnostics import thinned
from consilience.engine.graph.build import formula_values
from consilience.engine.sampling.fit import NodeSummary, summary_rows
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import InputError, Source, Span, listing, suggestion
from consilience.inputs.draws.importing import ImportedDraws
from consilience.inputs.draws.roles.names import columns_named
from consilience.inputs.draws.table import Columns
from consilience.inputs.study.reading import copies
from consilience.language.bugs.parser import parse_expression
from consilience.language.levels import levels_in
from consilience.language.maths.arrays import Array, one_thread
from consilience.language.syntax import compact, split_names
from consilience.messages import Message, note, recorded, warning

MAX_RANKED, MAX_SUMMARISED, MIN_SUMMARISED = 2000, 200, 20
RHAT_LIMIT = 1.05
# Below this share of effective draws, the order of the rows is worth a word.
FEW_EFFECTIVE = 0.02


class _ImportedAnalysis(Runner):
    """The runner for imported draws. `groups` and `quantities` are those that were asked for, as columns."""

    def __init__(self, imported: ImportedDraws, workers: Workers) -> None:
        super().__init__(PARTS, Ledger(Budget(), workers))
        self.imported, self.roles, self.workers = imported, imported.roles, workers
        self.count = len(next(iter((self.roles.net_benefit | self.roles.inputs).values())))
        self.groups = dict(_group(entry, imported) for entry in imported.request.evppi)
        self.quantities = Columns()
        for entry in imported.request.quantities:
            self.quantities |= _group(entry, imported, "--quantities")[1]

    @cached_property
    def targets(self) -> VoiTargets:
        net_benefit = np.array(list(self.roles.net_benefit.values())).reshape(-1, self.count)
        return VoiTargets(self[APPRAISAL].decision, net_benefit, self.quantities, self.imported.chains)


@dataclass(frozen=True)
class _Summary:
    """The `columns` that are shown, with their `rows`; the least `ess`; and any warning that the chains disagree."""

    columns: Columns
    rows: dict[str, NodeSummary]
    ess: float
    disagreement: list[Message]
    warnings: list[Message]


def run_imported(imported: ImportedDraws, seed: int, workers: Workers) -> Record:
    analysis, roles = _ImportedAnalysis(imported, workers), imported.roles
    with one_thread():
        outcome = assemble(analysis)
    about: About = {
        "title": f"{'Decision' if roles.net_benefit else 'Value of information'} from {listing(_files(imported), 3)}",
        "credit": "",
        # Whatever reads results takes every quantity to have a summary.
        "quantities": [name for name in analysis.quantities if name in outcome["summary"]],
        "labels": {name: f"Strategy {name}" for name in roles.net_benefit if name.isdigit()},
        "glossary": {},
        "currency": imported.request.currency,
        "sources": {},
    }

    def by_chain(columns: Columns) -> Columns:
        return {name: values.reshape(imported.chains, -1) for name, values in columns.items()}

    plane = {name: thinned(np.array([own, roles.effect[name]]), 1, PLANE_DRAWS) for name, own in roles.cost.items()}
    draws = by_chain(analysis[COLUMNS].columns)
    return Record(document_of(outcome, about, seed), draws, by_chain(roles.net_benefit), copies(imported.files), plane)


def _files(imported: ImportedDraws) -> list[str]:
    return [PurePath(origin).name for origin in imported.origins]


def _origin(analysis: _ImportedAnalysis) -> Imported:
    chains, ess = analysis.imported.chains, analysis[COLUMNS].ess
    return {"files": _files(analysis.imported), "chains": chains, "draws": analysis.count // chains, "ess": ess}


def _group(entry: str | Sequence[str], imported: ImportedDraws, option: str = "--evppi") -> tuple[str, Columns]:
    """Its name in the results, and its members: columns, whole variables or formulas."""
    columns, found = imported.everything, Columns()
    if isinstance(entry, Iterable) and not isinstance(entry, str):
        members = list(map(str, entry))
    else:
        members = [str(entry)] if str(entry) in columns else split_names(str(entry))
    written = []
    for member in members:
        if names := columns_named(member, columns):
            found |= {name: columns[name] for name in names}
            written.append(member if member in columns else "".join(member.split()))
        else:
            name, values = _formula(member, columns, option)
            found[name] = values
            written.append(name)
    if not found:
        raise InputError("a group of inputs is empty.", fix="Name at least one column.")
    return ",".join(written), found


def _formula(text: str, columns: Columns, option: str) -> tuple[str, Array]:
    """Its name in the results, and its values."""
    fix = suggestion(text, columns, f"The columns are {listing(list(columns), 12)}.")
    unknown = InputError(f"{option}: there is no column called {text or 'nothing'}.", fix=fix)
    if not any(mark in text for mark in "+-*/^("):
        raise unknown
    span, levels = Span(Source(option, text), 0, len(text)), levels_in(columns)
    formula = parse_expression(span, levels)
    return compact(span, [formula], levels), formula_values(formula, columns, levels)


def _decide(analysis: _ImportedAnalysis) -> DecisionResult:
    roles, request, chains, warnings = analysis.roles, analysis.imported.request, analysis.imported.chains, []
    if not roles.net_benefit:
        return DecisionResult(None, [])
    strategies, net_benefit = list(roles.net_benefit), np.array(list(roles.net_benefit.values()))
    decision = cast(
        Decision, summarise_decision(strategies, net_benefit.reshape(len(strategies), 1, chains, -1), request.scale())
    )
    lead = net_benefit[strategies.index(decision["best"])] - net_benefit
    switches = int((lead < 0).any(axis=0).sum())
    if switches < min(FEW_SWITCHES, lead.shape[1] / 30) and (switches or may_switch(lead)):
        warnings.append(few_switches(switches, f"{lead.shape[1]:,} draws"))
    elif not (switches or request.net_benefit or request.cost):
        warnings.append(
            warning(
                "best-in-every-draw",
                f"{decision['best']} is best in every draw.",
                fix=f"Check that {listing(strategies)} are the strategies.",
                subject=decision["best"],
            )
        )
    if roles.cost and request.wtp is not None:
        cost, effect = np.array(list(roles.cost.values())), np.array(list(roles.effect.values()))
        parts = cost_effectiveness(decision, cost, effect, chains, float(request.wtp))
        decision = cast(Decision, {**decision, **parts})
    return DecisionResult(decision, warnings)


def _value_inputs(analysis: _ImportedAnalysis) -> InformationValues | None:
    targets, columns, notes = analysis.targets, analysis.roles.inputs, []
    ranked = [name for name in columns if targets.decision_summary or name not in analysis.quantities]
    if len(ranked) > MAX_RANKED:
        notes.append(note(UNRANKED, f"Only the first {MAX_RANKED:,} of {len(ranked):,} inputs are ranked."))
    if not (inputs := {name: {name: columns[name]} for name in ranked[:MAX_RANKED]} | analysis.groups):
        return None

    def evppi(group: Columns) -> dict[str, VoiEstimate]:
        return targets.evppi(list(group), np.array(list(group.values())))

    tasks = {name: partial(evppi, group) for name, group in inputs.items()}
    estimates = dict(zip(inputs, analysis.workers.complete("Valuing each input", tasks), strict=True))
    # A quantity may well be an input to the decision, but is none to the quantities' precision.
    of_precision = [name for name in inputs if name in analysis.groups or name not in analysis.quantities]
    found = {
        target: sorted_by_value(
            {name: estimates[name][target] for name in (inputs if target == DECISION else of_precision)}
        )
        for target in targets.names
    }
    precision = {name: Precision(variance=targets.variance(name), evppi=found[name]) for name in targets.quantities}
    decision = (
        cast(Decision, {**targets.decision_summary, "evppi": found[DECISION]}) if targets.decision_summary else None
    )
    research = research_record(analysis.count, notes, {name: list(each) for name, each in analysis.groups.items()}, {})
    return InformationValues(
        decision, precision, research, cap_at_bounds(decision, precision) + missing_value_warnings(estimates)
    )


def _input_warnings(analysis: _ImportedAnalysis) -> list[Message]:
    inputs, targets, valuation = analysis.roles.inputs, analysis.targets, analysis[VALUATION]
    values = valuation.decision["evppi"].values() if valuation and valuation.decision else []
    # Categories may matter with no trend in their codes.
    by_category = any(LEVELS in each["method"] for each in values)
    if not (inputs and targets.decision_summary and not by_category and _are_unrelated(inputs, targets)):
        return []
    fix = "Check that the rows of the files are the same simulations."
    return [warning("unrelated-inputs", "No input shows any relation to the outcomes.", fix=fix)]


def _are_unrelated(inputs: Columns, targets: VoiTargets) -> bool:
    """Whether neither an input nor its square follows any lead by more than chance would have one do."""
    varying = [values for values in inputs.values() if np.ptp(values) > 0]
    if not (varying and len(targets.inb) and targets.inb.shape[1] >= MIN_DRAWS and np.ptp(targets.inb, axis=1).all()):
        return False
    leads, scaled = standardised(targets.inb), map(standardised, varying)
    strongest = max(np.abs(leads @ np.array([z, (z**2 - 1) / 2**0.5]).T).max() for z in scaled)
    return bool(strongest**2 / leads.shape[1] < 2 * math.log(2 * len(varying) * len(leads)) + 6)


def _summarise(analysis: _ImportedAnalysis) -> _Summary:
    """A single chain cannot be judged to have converged or not: it may be a sorted sample."""
    targets, count, quantities = analysis.targets, analysis.count, analysis.quantities
    if (length := count // targets.chains) < MIN_SUMMARISED:
        text = f"{length:,} draws in a row are far too few: the errors are themselves unreliable."
        return _Summary({}, {}, math.nan, [], [warning("few-draws", text)])
    columns = dict(list((quantities | analysis.roles.inputs | quantities).items())[:MAX_SUMMARISED])
    gains = targets.net_benefit - targets.net_benefit[targets.best] if targets.decision_summary else []
    summary = diagnostics.summarise(np.array([*columns.values(), *gains]).reshape(-1, targets.chains, length))
    failing = (summary.rhat >= RHAT_LIMIT) & (targets.chains > 1)
    rows = dict(zip(columns, summary_rows(summary, failing, np.arange(len(columns))), strict=True))
    names = [*columns, *["the net benefits"] * len(gains)]
    found = _Summary(columns, rows, float(np.nanmin([*summary.ess, np.inf])), [], [])
    if failing.any():
        apart = listing(list(dict.fromkeys(name for name, bad in zip(names, failing, strict=True) if bad)))
        text = f"The chains disagree on {apart}: R-hat is up to {np.nanmax(summary.rhat):.2f}."
        fix = "Run them for longer, and leave out the burn-in."
        return replace(found, disagreement=[warning("not-converged", text, fix=fix)])
    if found.ess < min(FEW_EFFECTIVE * count, 400):
        slowest = names[int(np.nanargmin(summary.ess))]
        text = (
            f"Neighbouring draws of {slowest} are much alike: the {count:,} are worth "
            f"about {found.ess:,.0f} independent ones, so results are rough."
        )
        fix = "If the rows were sorted, restore their order."
        return replace(found, warnings=[warning("autocorrelated-draws", text, fix=fix, subject=slowest)])
    return found


COLUMNS = Part("column summaries", _summarise)
# The appraisal and the valuation stand in for those of a fitted model, and the entries that read them are shared.
PARTS: list[AnyPart] = [
    Part(
        "converged",
        lambda analysis: not analysis[COLUMNS].disagreement,
        needs=(COLUMNS,),
        messages=lambda _, analysis: recorded([*analysis[COLUMNS].disagreement, *analysis.roles.cautions]),
    ),
    Part("imported", _origin, needs=(COLUMNS,)),
    replace(APPRAISAL, run=_decide, entry=False),
    net_benefits.DECISION,
    replace(VALUATION, run=_value_inputs, needs=(), after=(), demands=None),
    RESEARCH,
    replace(PRECISION, needs=(VALUATION,)),
    Part(
        "unrelated inputs", _input_warnings, needs=(VALUATION,), entry=False, messages=lambda found, _: recorded(found)
    ),
    Part(
        "summary",
        lambda analysis: analysis[COLUMNS].rows,
        needs=(COLUMNS,),
        messages=lambda _, analysis: recorded(analysis[COLUMNS].warnings),
    ),
]
