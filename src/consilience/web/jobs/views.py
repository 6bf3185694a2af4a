"""Results as the page shows them: the report's own findings and tables, with every number already written."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from consilience.analysis.results.document import Document, plain
from consilience.errors import listing
from consilience.inputs.data.simulated import NOTICE
from consilience.output.report.diagram import evidence_graph
from consilience.output.report.findings.finding import Finding
from consilience.output.report.findings.ranking import findings
from consilience.output.report.own_words import shown
from consilience.output.report.tables import conflict, decision, posterior, research, scenarios
from consilience.output.report.tables.table import Table
from consilience.output.report.wording import Names, digits_for, figure, mc_error, p_value, percentage
from consilience.web.files import Files
from consilience.web.jobs.exporting import DOWNLOADS
from consilience.web.jobs.problems import remarks

MOST_ROWS = 40
# Of the column beside the findings, in pixels.
GRAPH_WIDTH = 570


def of_results(document: Document, files: Files) -> dict[str, Any]:
    glossary = document["study"]["glossary"]
    return {
        "title": document["study"]["title"],
        "credit": document["study"]["credit"],
        "notice": NOTICE * document.get("simulated", False),
        "findings": _findings(findings(document)),
        "tables": [_table(table) for table in _tables(shown(document)) if table.rows],
        "graph": evidence_graph(document["structure"], document.get("conflict"), (), glossary, GRAPH_WIDTH),
        "seed": document["seed"],
        "release": document["versions"]["consilience"],
        "downloads": DOWNLOADS,
        **_comparable(document, files),
    }


def of_switch(document: Document, full: Document, off: list[str], files: Files) -> dict[str, Any]:
    """With the sources `off`, to set beside the `full` analysis."""
    doubts = [each for each in findings(document) if each.caution and each.section == "identifiability"]
    graph = evidence_graph(full["structure"], document.get("conflict"), off, full["study"]["glossary"], GRAPH_WIDTH)
    return {
        "off": off,
        "doubts": _findings([*_left_without_data(document, full), *doubts]),
        "graph": graph,
        **_comparable(document, files),
    }


def _left_without_data(document: Document, full: Document) -> Iterator[Finding]:
    """The report takes a lack of data to be by design. Here it comes of the switch, and may well be a surprise."""
    now, before = (
        each["identifiability"]["without_data"] if "identifiability" in each else [] for each in (document, full)
    )
    if lost := [name for name in now if name not in before]:
        headline = f"No data are left on {listing(list(map(Names(document).in_a_sentence, lost)), 4)}."
        detail = "Those numbers are only the prior, and all that depends on them rests on it too."
        yield Finding(headline, detail, "identifiability", True)


def _comparable(document: Document, files: Files) -> dict[str, Any]:
    names, summary = Names(document), document["summary"]
    checks, glossary = shown(document).get("conflict", {}), document["study"]["glossary"]
    return plain(
        {
            "converged": document["converged"],
            "sampling": posterior.sampling_line(document),
            "warnings": document["warnings"],
            "messages": document["messages"],
            "remarks": remarks(document["messages"], files),
            "estimates": [
                {"name": node, "label": names.label(node), "generated": node in glossary, **_estimate(summary[node])}
                for node in document["study"]["quantities"][:MOST_ROWS]
            ],
            "quantities": len(document["study"]["quantities"]),
            "decision": _decision(document, names) if "decision" in document else None,
            "conflicts": _findings(
                each for each in findings(document) if each.section in ("conflict", "splits", "heterogeneity")
            ),
            "checks": [{"source": name, **_check(row)} for name, row in checks.items() if row["kind"] == "source"],
        }
    )


def _estimate(row: Any) -> dict[str, Any]:
    digits = digits_for(row["median"], row["sd"])
    lower, median, upper = ends = [row[key] for key in ("q2.5", "median", "q97.5")]
    return {
        "ends": ends,
        "median": figure(median, digits),
        "interval": f"{figure(lower, digits)} to {figure(upper, digits)}",
        "mcse": mc_error(row["median_mcse"]),
        "converged": row["converged"],
    }


def _decision(document: Document, names: Names) -> dict[str, Any]:
    found = document["decision"]
    best, first = found["best"], next(each for each in findings(document) if each.section == "decision")
    chance, error = found["probability_best"][best], 100 * found["probability_best_mcse"][best]
    money = {f"Net benefit above {names.label(found['runner_up'])}": found["advantage"]}
    scaled = f" (×{figure(found['multiplier'])})" * (found["multiplier"] != 1)
    money[f"Value of perfect information{scaled}"] = found["evpi"]
    figures = [
        {"name": "Probability that it is best", "value": percentage(chance), "mcse": f"{figure(error, 1)} points"}
    ]
    figures += [
        {"name": name, "value": names.money(each["value"]), "mcse": names.money(each["se"], 2)}
        for name, each in money.items()
    ]
    return {"best": best, "headline": first.headline, "caution": first.caution, "figures": figures}


def _check(row: Any) -> dict[str, Any]:
    if math.isnan(row["p"]):
        return {"p": None, "reason": row["reason"], "suspect": False, "failed": not row["converged"]}
    written = {"p": p_value(row["p"]), "mcse": figure(row["p_mcse"], 1), "adjusted": p_value(row["p_adjusted"])}
    return {**written, "suspect": row["suspect"]}


def _findings(found: Iterable[Finding]) -> list[dict[str, Any]]:
    return [{key: getattr(each, key) for key in ("headline", "detail", "section", "caution")} for each in found]


def _tables(document: Document) -> list[Table]:
    found = [
        posterior.modes(document, MOST_ROWS),
        posterior.estimates(document, document["study"]["quantities"], MOST_ROWS, labelled=True),
    ]
    if "decision" in document:
        found += [decision.strategies(document), decision.incremental(document)]
    if "conflict" in document:
        found.append(conflict.splits(document, "Direct against indirect evidence", MOST_ROWS))
    if "evppi" in document.get("decision", {}):
        found += [research.parameters(document, MOST_ROWS), research.proposed(document)]
    if "scenarios" in document:
        found += [scenarios.scenario_estimates(document, most_columns=3), scenarios.scenario_decisions(document)]
    return found


def _table(table: Table) -> dict[str, Any]:
    rows = [[{"text": cell.text, "flagged": bool(cell.flagged)} for cell in row] for row in table.rows]
    return {"title": table.title, "columns": table.columns, "rows": rows, "notes": table.notes}
