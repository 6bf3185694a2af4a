"""The tables to export: the findings, the facts of the run, and every section's flat tables."""

from pathlib import Path

from consilience.analysis.results.document import Document, Record
from consilience.analysis.results.variables import draws_shape
from consilience.inputs.data.simulated import NOTICE
from consilience.messages import Message, warning
from consilience.output.rows import FlatRow, FlatTables, as_csv, marked
from consilience.output.section import FAILURE, Report
from consilience.output.sections import report_of
from consilience.writing import write_durably

NOT_CONVERGED = FAILURE.headline


def write_tables(record: Record, folder: Path) -> list[Message]:
    for name, rows in exported_tables(record.document).items():
        write_durably(folder / "csv" / f"{name}.csv", as_csv(rows))
    return []


def notices(document: Document) -> list[Message]:
    """The warnings that must go wherever the numbers do."""
    found = [] if document["converged"] else [warning("not-converged", NOT_CONVERGED)]
    return [*found, warning("simulated-data", NOTICE)] if document.get("simulated") else found


def exported_tables(document: Document) -> FlatTables:
    report = report_of(document)
    tables = {
        "findings": _findings(report),
        "about": _about(document),
        **marked(report.flat_tables(exported=True), document),
    }
    return {name: rows for name, rows in tables.items() if rows}


def _findings(report: Report) -> list[FlatRow]:
    document, found = report.original, [each for each in report.findings if each is not FAILURE]
    return [
        *({"kind": "notice", "text": each.text} for each in notices(document)),
        *({"kind": "warning", "text": text} for text in document["warnings"]),
        *({"kind": "caution" if each.caution else "finding", "text": str(each).strip()} for each in found),
    ]


def _about(document: Document) -> list[FlatRow]:
    study, (chains, draws) = document["study"], draws_shape(document)
    facts = {
        "title": study["title"],
        "notice": " ".join(map(str, notices(document))),
        "credit": study["credit"],
        "currency": study["currency"],
        "seed": str(document["seed"]),
        "chains": chains,
        "draws per chain": draws,
        **{f"{name} version": version for name, version in document["versions"].items()},
    }
    return [{"item": item, "value": value} for item, value in facts.items() if value != ""]
