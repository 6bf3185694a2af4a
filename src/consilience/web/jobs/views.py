"""Results as the page shows them: the report's own findings and tables, with every number already written."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from consilience.analysis.results.document import Document, plain
from consilience.errors import listing
from consilience.inputs.data.simulated import NOTICE
from consilience.output.diagram import evidence_graph
from consilience.output.names import StudyNames
from consilience.output.section import Chapter, Finding, Report
from consilience.output.sections import computation, report_of
from consilience.output.table import MAX_ROWS, Table
from consilience.output.wording import digits_for, mc_error, p_value, percentage, signif
from consilience.web.files import DraftFiles
from consilience.web.jobs.checking import remarks
from consilience.web.jobs.exporting import DOWNLOADS

# Of the column beside the findings, in pixels.
GRAPH_WIDTH = 570


def of_results(document: Document, files: DraftFiles) -> dict[str, Any]:
    report, glossary = report_of(document), document["study"]["glossary"]
    return {
        "title": document["study"]["title"],
        "credit": document["study"]["credit"],
        "notice": NOTICE if document.get("simulated") else "",
        "findings": _findings(report.findings),
        "tables": [_table(chapter, table) for chapter, table in report.tables],
        "graph": evidence_graph(document["structure"], document.get("conflict"), (), glossary, GRAPH_WIDTH),
        "seed": document["seed"],
        "release": document["versions"]["consilience"],
        "downloads": DOWNLOADS,
        **_comparable(report, files),
    }


def of_switch(document: Document, full: Document, off: list[str], files: DraftFiles) -> dict[str, Any]:
    """The results with the sources `off`, to set beside the `full` analysis."""
    report = report_of(document)
    cautions = [each for each in report.findings if each.caution and each.section == "identifiability"]
    graph = evidence_graph(full["structure"], document.get("conflict"), off, full["study"]["glossary"], GRAPH_WIDTH)
    return {
        "off": off,
        "doubts": _findings([*_left_without_data(document, full), *cautions]),
        "graph": graph,
        **_comparable(report, files),
    }


def _left_without_data(document: Document, full: Document) -> Iterator[Finding]:
    """The nodes that the switch left with no data. The report would take that to be by design, and say nothing."""
    now, before = (
        each["identifiability"]["without_data"] if "identifiability" in each else [] for each in (document, full)
    )
    if lost := [name for name in now if name not in before]:
        headline = f"No data are left on {listing(list(map(StudyNames(document).in_a_sentence, lost)), 4)}."
        detail = "Those numbers are only the prior, and all that depends on them rests on it too."
        yield Finding(headline, detail, "identifiability", True)


def _comparable(report: Report, files: DraftFiles) -> dict[str, Any]:
    document = report.original
    names, summary = StudyNames(document), document["summary"]
    checks, glossary = report.document.get("conflict", {}), document["study"]["glossary"]
    return plain(
        {
            "converged": document["converged"],
            "sampling": computation.sampling_line(document),
            "warnings": document["warnings"],
            "messages": document["messages"],
            "remarks": remarks(document["messages"], files),
            "estimates": [
                {"name": node, "label": names.label(node), "generated": node in glossary, **_estimate(summary[node])}
                for node in document["study"]["quantities"][:MAX_ROWS]
            ],
            "quantities": len(document["study"]["quantities"]),
            "decision": _decision(report, names) if "decision" in document else None,
            "conflicts": _findings(
                each for each in report.findings if each.section in ("conflict", "splits", "heterogeneity")
            ),
            "checks": [{"source": name, **_check(row)} for name, row in checks.items() if row["kind"] == "source"],
        }
    )


def _estimate(row: Any) -> dict[str, Any]:
    digits = digits_for(row["median"], row["sd"])
    lower, median, upper = ends = [row[key] for key in ("q2.5", "median", "q97.5")]
    return {
        "ends": ends,
        "median": signif(median, digits),
        "interval": f"{signif(lower, digits)} to {signif(upper, digits)}",
        "mcse": mc_error(row["median_mcse"]),
        "converged": row["converged"],
    }


def _decision(report: Report, names: StudyNames) -> dict[str, Any]:
    found = report.original["decision"]
    best, first = found["best"], next(each for each in report.findings if each.section == "decision")
    chance, error = found["probability_best"][best], 100 * found["probability_best_mcse"][best]
    money = {f"Net benefit above {names.label(found['runner_up'])}": found["advantage"]}
    scaled = f" (×{signif(found['multiplier'])})" if found["multiplier"] != 1 else ""
    money[f"Value of perfect information{scaled}"] = found["evpi"]
    figures = [
        {"name": "Probability that it is best", "value": percentage(chance), "mcse": f"{signif(error, 1)} points"}
    ]
    figures += [
        {"name": name, "value": names.money(each["value"]), "mcse": names.money(each["se"], 2)}
        for name, each in money.items()
    ]
    return {"best": best, "headline": first.headline, "caution": first.caution, "figures": figures}


def _check(row: Any) -> dict[str, Any]:
    if math.isnan(row["p"]):
        return {"p": None, "reason": row["reason"], "suspect": False, "failed": not row["converged"]}
    written = {"p": p_value(row["p"]), "mcse": signif(row["p_mcse"], 1), "adjusted": p_value(row["p_adjusted"])}
    return {**written, "suspect": row["suspect"]}


def _findings(found: Iterable[Finding]) -> list[dict[str, Any]]:
    return [{key: getattr(each, key) for key in ("headline", "detail", "section", "caution")} for each in found]


def _table(chapter: Chapter, table: Table) -> dict[str, Any]:
    rows = [[{"text": cell.text, "flagged": bool(cell.flagged)} for cell in row] for row in table.rows]
    # The page shows the main tables, and folds the others away under their section's title.
    under = "" if table.main else chapter.title
    return {"title": table.title, "columns": table.columns, "rows": rows, "notes": table.notes, "under": under}
