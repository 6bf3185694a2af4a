"""The trials' estimates in each scenario, in their own measure. They are part of the section on scenarios."""

from collections.abc import Iterator

from consilience.analysis.results.document import Document
from consilience.analysis.sensitivity.change import MATERIAL, change, is_material, is_slight
from consilience.errors import listing
from consilience.output.section import Finding
from consilience.output.sections.trials import cells
from consilience.output.sections.trials.outcomes import Remark, ReportedOutcome, findings_of, opening, outcomes_of
from consilience.output.table import Table, flagged_if
from consilience.output.wording import NO_VALUE, quoted

MAX_ACROSS = 3


def _in_scenarios(outcome: ReportedOutcome) -> dict[str, ReportedOutcome]:
    return {
        name: ReportedOutcome(outcome.name, scenario["trials"][outcome.name], outcome.document)
        for name, scenario in outcome.document["scenarios"].items()
        if outcome.name in scenario.get("trials", {})
    }


def _remarks(outcome: ReportedOutcome) -> Iterator[Remark]:
    scenarios, own = outcome.document["scenarios"], _in_scenarios(outcome)
    moves = {
        (name, key): change(row, each.estimates[key])
        for name, each in own.items()
        for key, row in outcome.estimates.items()
        if scenarios[name]["converged"] and key in each.estimates
    }
    unclear = [
        name
        for name in scenarios
        if not all(is_slight(move) or is_material(move) for (case, _), move in moves.items() if case == name)
        or any((name, key) not in moves for key in outcome.estimates)
    ]
    gaps = [f"Not every estimate has a clear answer in {quoted(unclear, 3)}."] if unclear else []
    if moved := [case for case, move in moves.items() if is_material(move)]:
        name, key = max(moved, key=lambda case: moves[case]["value"])
        values = (outcome.scale.summary(each.estimates[key]) for each in (outcome, own[name]))
        essential = f"{opening(outcome.subject(key))} is {' in the main analysis, but '.join(values)} in “{name}”."
        headline = f"The estimates change in the scenario {quoted(dict.fromkeys(name for name, _ in moved), 3)}."
        finding = Finding(headline, " ".join([essential, *gaps]), "scenarios", True, brief=essential)
        yield Remark(finding, "the estimates change in some scenario")
    elif unclear:
        finding = Finding("It is not settled whether the scenarios change the estimates.", gaps[0], "scenarios")
        yield Remark(finding, "it is not settled whether the scenarios change the estimates")
    elif moves:
        detail = f"No median or end of an interval moves by {MATERIAL} SDs in {quoted(scenarios, 4)}."
        finding = Finding("The estimates change little between the scenarios.", detail, "scenarios", reassures=True)
        yield Remark(finding, "the estimates change little between the scenarios")


findings = findings_of(_remarks)


def tables(document: Document) -> Iterator[Table]:
    for outcome in outcomes_of(document):
        keys, cell = outcome.notable[:MAX_ACROSS], cells.EstimateCells(outcome.scale)
        columns = ["Evidence", opening(outcome.units), *map(outcome.heading, keys), "SD between them"]
        table = outcome.table(f"The {outcome.measure} by scenario", columns, main=True)
        named = [("All the evidence", True, outcome)]
        named += [
            (name, document["scenarios"][name]["converged"], each) for name, each in _in_scenarios(outcome).items()
        ]
        for name, is_converged, each in named:
            estimates = (cell(each.estimates[key]) if key in each.estimates else cells.NOT_ESTIMABLE for key in keys)
            between = cells.positive(each.analysis["heterogeneity"]) if "heterogeneity" in each.analysis else NO_VALUE
            label = flagged_if(not is_converged, name, " (not converged)")
            table.add(label, f"{len(each.analysis['studies']):,}", *estimates, between)
        table.note(cells.CREDIBLE)
        if rest := outcome.notable[MAX_ACROSS:]:
            table.note(f"The JSON also has {listing(rest, 4)}.")
        cell.note(table)
        yield table
