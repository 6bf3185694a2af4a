"""The decision, and the value of information, from draws that were made elsewhere."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import PurePath
from typing import cast

import numpy as np

from consilience.analysis.deciding import FEW_SWITCHES, PLANE_DRAWS, few_switches, may_switch
from consilience.analysis.decision.appraisal import appraise
from consilience.analysis.decision.cost_effectiveness import cost_effectiveness
from consilience.analysis.decision.information import FEWEST_DRAWS, Value
from consilience.analysis.decision.regression.inputs import standardised
from consilience.analysis.decision.regression.terms import LEVELS
from consilience.analysis.decision.stakes import (
    DECISION,
    Decision,
    Precision,
    Stakes,
    breach_warnings,
    by_value,
    unvalued,
)
from consilience.analysis.header import today, versions
from consilience.analysis.results.document import FORMAT, UNRANKED, Document, Record, with_warnings
from consilience.engine import diagnostics
from consilience.engine.diagnostics import thinned
from consilience.engine.graph.formula import formula_values
from consilience.engine.sampling.fit import summary_rows
from consilience.engine.sampling.workers import Workers
from consilience.errors import InputError, Source, Span, listing, suggestion
from consilience.inputs.data.draws.table import Columns
from consilience.inputs.study.copies import copies
from consilience.inputs.study.voi.column_names import columns_named
from consilience.inputs.study.voi.imported import Simulations
from consilience.language.bugs.parser import parse_expression
from consilience.language.maths.arrays import Array, one_thread
from consilience.language.syntax import split_names
from consilience.messages import Message, note, recorded, warning

MOST_RANKED, MOST_SUMMARISED, FEWEST_SUMMARISED = 2000, 200, 20
RHAT_LIMIT = 1.05
# Below this share of effective draws, the order of the rows is worth a word.
FEW_EFFECTIVE = 0.02


def run_imported(imported: Simulations, seed: int, workers: Workers) -> Record:
    roles, request, chains = imported.roles, imported.request, imported.chains
    groups = dict(_group(entry, imported) for entry in request.evppi)
    quantities = {
        name: values
        for entry in request.quantities
        for name, values in _group(entry, imported, "--quantities")[1].items()
    }
    count = len(next(iter((roles.net_benefit | roles.inputs).values())))
    document = _document(imported, seed, count)
    if roles.net_benefit:
        warnings: list[Message] = []
        document["decision"] = _decision(imported, warnings)
        document["messages"] += recorded(warnings)
    net_benefit = np.array(list(roles.net_benefit.values())).reshape(-1, count)
    stakes = Stakes(document.get("decision"), net_benefit, quantities, chains)
    ranked = [name for name in roles.inputs if name not in quantities]
    notes = []
    if len(ranked) > MOST_RANKED:
        notes.append(note(UNRANKED, f"Only the first {MOST_RANKED:,} of {len(ranked):,} inputs are ranked."))
    if inputs := {name: {name: roles.inputs[name]} for name in ranked[:MOST_RANKED]} | groups:
        document["research"] = {
            "draws": count,
            "notes": [each.text for each in notes],
            "messages": recorded(notes),
            "groups": {name: list(group) for name, group in groups.items()},
            "proposed": {},
        }
        _add_information(document, stakes, inputs, workers)
    # Categories may matter with no trend in their codes.
    by_category = any(LEVELS in each["method"] for each in document.get("decision", {}).get("evppi", {}).values())
    if roles.inputs and stakes.appraisal and not by_category and _are_unrelated(roles.inputs, stakes):
        fix = "Check that the rows of the files are the same simulations."
        document["messages"] += recorded(
            [warning("unrelated-inputs", "No input shows any relation to the outcomes.", fix=fix)]
        )
    shown = dict(list((quantities | roles.inputs | quantities).items())[:MOST_SUMMARISED])
    _summarise(document, shown, stakes)
    # Whatever reads results takes every quantity to have a summary.
    document["study"]["quantities"] = [name for name in quantities if name in document["summary"]]

    def by_chain(columns: Columns) -> Columns:
        return {name: values.reshape(chains, -1) for name, values in columns.items()}

    plane = {name: thinned(np.array([own, roles.effect[name]]), 1, PLANE_DRAWS) for name, own in roles.cost.items()}
    draws = by_chain({name: shown[name] for name in document["summary"]})
    return Record(with_warnings(document), draws, by_chain(roles.net_benefit), copies(imported.files), plane)


def _document(imported: Simulations, seed: int, count: int) -> Document:
    names = [PurePath(origin).name for origin in imported.origins]
    return {
        "format": FORMAT,
        "date": today(),
        "seed": seed,
        "versions": versions(),
        "study": {
            "title": f"{'Decision' if imported.roles.net_benefit else 'Value of information'} from {listing(names, 3)}",
            "credit": "",
            "quantities": [],
            "labels": {name: f"Strategy {name}" for name in imported.roles.net_benefit if name.isdigit()},
            "glossary": {},
            "currency": imported.request.currency,
            "sources": {},
        },
        "converged": True,
        "messages": recorded(imported.roles.cautions),
        "summary": {},
        "imported": {"files": names, "chains": imported.chains, "draws": count // imported.chains, "ess": np.nan},
    }


def _group(entry: str | Sequence[str], imported: Simulations, option: str = "--evppi") -> tuple[str, Columns]:
    """Its name in the results, and its members: columns, whole variables or formulas."""
    columns, found = imported.everything, Columns()
    if isinstance(entry, Iterable) and not isinstance(entry, str):
        members = list(map(str, entry))
    else:
        members = [str(entry)] if str(entry) in columns else split_names(str(entry))
    for member in members:
        if names := columns_named(member, columns):
            found |= {name: columns[name] for name in names}
        else:
            found["".join(member.split())] = _formula(member, columns, option)
    if not found:
        raise InputError("a group of inputs is empty.", fix="Name at least one column.")
    return ",".join(name if name in columns else "".join(name.split()) for name in members), found


def _formula(text: str, columns: Columns, option: str) -> Array:
    fix = suggestion(text, columns, f"The columns are {listing(list(columns), 12)}.")
    unknown = InputError(f"{option}: there is no column called {text or 'nothing'}.", fix=fix)
    if not any(mark in text for mark in "+-*/^("):
        raise unknown
    return formula_values(parse_expression(Span(Source(option, text), 0, len(text))), columns)


def _decision(imported: Simulations, warnings: list[Message]) -> Decision:
    roles, request, chains = imported.roles, imported.request, imported.chains
    strategies, net_benefit = list(roles.net_benefit), np.array(list(roles.net_benefit.values()))
    decision = cast(
        Decision, appraise(strategies, net_benefit.reshape(len(strategies), 1, chains, -1), request.scale())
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
    return decision


def _add_information(document: Document, stakes: Stakes, inputs: dict[str, Columns], workers: Workers) -> None:
    def of_learning(group: Columns) -> dict[str, Value]:
        return stakes.of_learning(list(group), np.array(list(group.values())))

    with one_thread():
        tasks = {name: partial(of_learning, group) for name, group in inputs.items()}
        worths = dict(zip(inputs, workers.complete("Valuing each input", tasks), strict=True))
    found = {target: by_value({name: worth[target] for name, worth in worths.items()}) for target in stakes.names}
    precision = {name: Precision(variance=stakes.variance(name), evppi=found[name]) for name in stakes.quantities}
    if decision := document.get("decision"):
        decision["evppi"] = found[DECISION]
    if precision:
        document["precision"] = precision
    document["messages"] += recorded(breach_warnings(decision, precision) + unvalued(worths))


def _are_unrelated(inputs: Columns, stakes: Stakes) -> bool:
    """Whether neither an input nor its square follows any lead by more than chance would have one do."""
    varying = [values for values in inputs.values() if np.ptp(values) > 0]
    if not (
        varying and len(stakes.leads) and stakes.leads.shape[1] >= FEWEST_DRAWS and np.ptp(stakes.leads, axis=1).all()
    ):
        return False
    leads, scaled = standardised(stakes.leads), map(standardised, varying)
    strongest = max(np.abs(leads @ np.array([z, (z**2 - 1) / 2**0.5]).T).max() for z in scaled)
    return bool(strongest**2 / leads.shape[1] < 2 * math.log(2 * len(varying) * len(leads)) + 6)


def _summarise(document: Document, columns: Columns, stakes: Stakes) -> None:
    """A single chain cannot be judged to have converged or not: it may be a sorted sample."""
    about, count = document["imported"], stakes.net_benefit.shape[1]
    if about["draws"] < FEWEST_SUMMARISED:
        text = f"{about['draws']:,} draws in a row are far too few: the errors are themselves unreliable."
        document["messages"] += recorded([warning("few-draws", text)])
        return
    gains = stakes.net_benefit - stakes.net_benefit[stakes.best] if stakes.appraisal else []
    draws = np.array([*columns.values(), *gains]).reshape(-1, stakes.chains, about["draws"])
    summary = diagnostics.summarise(draws)
    failing = (summary.rhat >= RHAT_LIMIT) & (stakes.chains > 1)
    document["summary"] = dict(zip(columns, summary_rows(summary, failing, np.arange(len(columns))), strict=True))
    names = [*columns, *["the net benefits"] * len(gains)]
    about["ess"] = ess = float(np.nanmin([*summary.ess, np.inf]))
    if failing.any():
        document["converged"] = False
        apart = listing(list(dict.fromkeys(name for name, bad in zip(names, failing, strict=True) if bad)))
        text = f"The chains disagree on {apart}: R-hat is up to {np.nanmax(summary.rhat):.2f}."
        fix = "Run them for longer, and leave out the burn-in."
        document["messages"][:0] = recorded([warning("not-converged", text, fix=fix)])
    elif ess < min(FEW_EFFECTIVE * count, 400):
        slowest = names[int(np.nanargmin(summary.ess))]
        text = (
            f"Neighbouring draws of {slowest} are much alike: the {count:,} are worth "
            f"about {ess:,.0f} independent ones, so results are rough."
        )
        fix = "If the rows were sorted, restore their order."
        document["messages"] += recorded([warning("autocorrelated-draws", text, fix=fix, subject=slowest)])
