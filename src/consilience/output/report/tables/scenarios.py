"""Tables that set the scenarios side by side."""

import math

from consilience.analysis.results.document import Document
from consilience.errors import counted, listing
from consilience.output.report.tables.table import Cell, Table, cells, headings, largest, outcomes, points
from consilience.output.report.wording import NO_VALUE, Names, chance_of_being_best, digits_for, figure


def scenario_estimates(document: Document, most_columns: int) -> Table:
    names, quantities, rows, errors = Names(document), document["study"]["quantities"][:most_columns], [], []
    for name, outcome in outcomes(document):
        row_cells = [name]
        for row in (outcome["summary"].get(quantity) for quantity in quantities):
            if not row:
                row_cells.append(Cell(NO_VALUE))
                continue
            digits = names.digits(row["mean"], digits_for(row["mean"], row["sd"]))
            text = f"{figure(row['mean'], digits)} ({figure(row['sd'], 2)})"
            row_cells.append(Cell(text + "*" * row["heavy_tail"], row["heavy_tail"]))
            errors.append(100 * row["mcse"] / (row["sd"] or math.nan))
        rows.append(row_cells)
    notes = [f"Mean (SD). The largest MCSE of a mean is {largest(errors)}% of its SD."]
    notes += ["* unreliable, because of a very long tail."] * any(
        c.flagged for row_cells in rows for c in row_cells[1:]
    )
    return Table("Estimates by scenario", ["Evidence", *headings(names, quantities)], rows, notes)


def scenario_decisions(document: Document) -> Table:
    names = Names(document)
    decisions = [(name, outcome["decision"]) for name, outcome in outcomes(document) if "decision" in outcome]
    bare = {name.text for name, outcome in outcomes(document) if outcome.get("from_priors")}
    rows = [
        cells(
            name,
            Cell(
                names.label(decision["best"]) + ("*" if name.text in bare else ""),
                name.text in bare or decision["best"] != decisions[0][1]["best"],
            ),
            chance_of_being_best(decision, decision["best"]),
            names.money(decision["evpi"]["value"]),
            names.money(decision["evpi"]["se"], 2),
        )
        for name, decision in decisions
    ]
    error = points(100 * e for _, decision in decisions for e in decision["probability_best_mcse"].values())
    columns = ["Evidence", "Best strategy", "Probability best", "EVPI", "MCSE"]
    notes = [f"Largest MCSE of a probability: {error}."]
    if bare:
        notes.append("* A prior takes the place of the evidence that was left out.")
    return Table("The decision by scenario", columns, rows, notes)


def scenario_changes(document: Document) -> Table:
    rows = []
    for name, outcome in outcomes(document)[1:]:
        found = {name: row for name, row in outcome.get("conflict", {}).items() if not math.isnan(row["p"])}
        suspects = [name for name, row in found.items() if row["suspect"]]
        verdict = listing(suspects, 3) or (f"none in {counted(len(found), 'check')}" if found else NO_VALUE)
        changes = "; ".join(outcome.get("changes") or [f"without {listing(outcome['dropped']) or 'nothing'}"])
        if outcome.get("sampling", {}).get("stages", 1) > 1:
            changes += f" (in {outcome['sampling']['stages']} stages)"
        rows.append(cells(name, changes, Cell(verdict, bool(suspects))))
    checked = any(row[2].text != NO_VALUE for row in rows)
    return Table(
        "The scenarios", ["Scenario", "What differs", "Conflict"][: 2 + checked], [row[: 2 + checked] for row in rows]
    )
