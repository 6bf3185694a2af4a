"""Results as the page shows them: the report's own findings and tables, with every number already written."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from consilience.analysis.results.document import Document, Record, plain
from consilience.errors import listing
from consilience.inputs.data.simulated import NOTICE
from consilience.output.beside_trials import has_informed_decision
from consilience.output.blocks import unfolded
from consilience.output.diagram import evidence_graph
from consilience.output.names import StudyNames
from consilience.output.plots.chart import Chart
from consilience.output.section import Chapter, Finding, Report
from consilience.output.sections import computation, report_of
from consilience.output.table import MAX_ROWS, Table
from consilience.output.wording import p_value, percentage, signif
from consilience.web.files import DraftFiles
from consilience.web.jobs.checking import remarks
from consilience.web.jobs.estimates import estimates_of, left_to_the_prior
from consilience.web.jobs.exporting import DOWNLOADS

# Of the column beside the findings, in pixels.
GRAPH_WIDTH = 570
CONFLICTS = ("conflict", "splits", "heterogeneity", "agreement", "inconsistency")
# The sections whose figures stand beside the findings. The report has the rest.
ILLUSTRATED = ("trials", "effects", "ranks", "covariates", "accuracy")
MAY_BE_PRIOR = "It may rest on the prior."


def of_results(record: Record, files: DraftFiles) -> dict[str, Any]:
    document = record.document
    report, glossary = report_of(record), document["study"]["glossary"]
    return {
        "title": document["study"]["title"],
        "credit": document["study"]["credit"],
        "notice": NOTICE if document.get("simulated") else "",
        "findings": _findings(report.findings),
        "tables": [_table(chapter, table) for chapter, table in report.tables],
        "figures": list(_figures(report)),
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
    gaps = list(left_to_the_prior(document, full))
    return {
        "off": off,
        "gaps": _findings(gaps),
        # A gap says the same in the trials' own terms.
        "doubts": [] if gaps else _findings([*_left_without_data(document, full), *cautions]),
        "graph": graph,
        **_comparable(report, files, MAY_BE_PRIOR if gaps else ""),
    }


def _figures(report: Report) -> Iterator[dict[str, Any]]:
    """The main figures of the trials, which say more of them than the evidence graph does."""
    charts = report.charts
    for chapter in (each for each in report.chapters if each.section.name in ILLUSTRATED):
        for chart in (charts[block.name] for block in unfolded(chapter.blocks) if isinstance(block, Chart)):
            if not chart.supplementary and (image := chart.svg()):
                yield {"name": chart.name, "title": chart.title, "caption": chart.caption, "svg": image.decode()}


def _left_without_data(document: Document, full: Document) -> Iterator[Finding]:
    """The nodes that the switch left with no data. The report would take that to be by design, and say nothing."""
    now, before = (
        each["identifiability"]["without_data"] if "identifiability" in each else [] for each in (document, full)
    )
    if lost := [name for name in now if name not in before]:
        headline = f"No data are left on {listing(list(map(StudyNames(document).in_a_sentence, lost)), 4)}."
        detail = "Those numbers are only the prior, and all that depends on them rests on it too."
        yield Finding(headline, detail, "identifiability", True)


def _comparable(report: Report, files: DraftFiles, withheld: str = "") -> dict[str, Any]:
    """What is shown with and without a source. All that could depend on the trials' effects may be `withheld`."""
    document, checks = report.original, report.document.get("conflict", {})
    estimates, decides = estimates_of(document, withheld), has_informed_decision(document) and not withheld
    return plain(
        {
            "converged": document["converged"],
            "sampling": computation.sampling_line(document),
            "warnings": document["warnings"],
            "messages": document["messages"],
            "remarks": remarks(document["messages"], files),
            "estimates": estimates[:MAX_ROWS],
            "quantities": len(estimates),
            "decision": _decision(report, StudyNames(document)) if decides else None,
            "conflicts": _findings(each for each in report.findings if each.section in CONFLICTS),
            "checks": [{"source": name, **_check(row)} for name, row in checks.items() if row["kind"] == "source"],
        }
    )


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
