"""The tables to export: those that are saved, after the findings and the figures that stand alone in the JSON."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from consilience.analysis.results.document import Document, Outcome, Record
from consilience.analysis.results.tables import BY_STRATEGY, Row, as_csv, flat_tables, marked
from consilience.inputs.data.simulated import NOTICE
from consilience.messages import Message, warning
from consilience.output.report.findings.ranking import FAILURE, findings
from consilience.writing import write_durably

NOT_CONVERGED = FAILURE.headline


def write_tables(record: Record, folder: Path) -> list[Message]:
    for name, rows in exported_tables(record.document).items():
        write_durably(folder / "csv" / f"{name}.csv", as_csv(rows))
    return []


def notices(document: Document) -> list[Message]:
    """What must go wherever the numbers do."""
    found = [] if document["converged"] else [warning("not-converged", NOT_CONVERGED)]
    return [*found, warning("simulated-data", NOTICE)] if document.get("simulated") else found


def exported_tables(document: Document) -> dict[str, list[Row]]:
    outcomes: dict[str, Outcome] = {"": document, **document.get("scenarios", {})}
    decisions: dict[str, Mapping[str, Any]] = {
        name: each["decision"] for name, each in outcomes.items() if "decision" in each
    }
    flat, labels = flat_tables(document), document["study"]["labels"] | document["study"]["glossary"]
    if labels and "summary" in flat:
        flat["summary"] = [
            {"node": row["node"], "label": labels.get(row["node"], ""), **row} for row in flat["summary"]
        ]
    tables: dict[str, list[Row]] = {
        "decision": [_decision(name, outcomes[name]["converged"], each) for name, each in decisions.items()],
        "fit": [
            {"scenario": name, "converged": each["converged"], **each["fit"]}
            for name, each in outcomes.items()
            if "fit" in each
        ],
        **flat,
        "scenario_strategies": [
            {"scenario": name, "converged": outcomes[name]["converged"], "strategy": strategy}
            | {key: each[key][strategy] for key in BY_STRATEGY if key in each}
            for name, each in decisions.items()
            for strategy in (each["probability_best"] if name else ())
        ],
    }
    tables = {"findings": _findings(document), "about": _about(document), **marked(tables, document)}
    return {name: rows for name, rows in tables.items() if rows}


def _findings(document: Document) -> list[Row]:
    found = [each for each in findings(document) if each is not FAILURE]
    return [
        *({"kind": "notice", "text": each.text} for each in notices(document)),
        *({"kind": "warning", "text": text} for text in document["warnings"]),
        *({"kind": "caution" if each.caution else "finding", "text": str(each).strip()} for each in found),
    ]


def _about(document: Document) -> list[Row]:
    study, made = document["study"], document.get("imported") or document["sampling"]
    facts = {
        "title": study["title"],
        "notice": " ".join(map(str, notices(document))),
        "credit": study["credit"],
        "currency": study["currency"],
        "seed": str(document["seed"]),
        "chains": made["chains"],
        "draws per chain": made["draws"],
        **{f"{name} version": version for name, version in document["versions"].items()},
    }
    return [{"item": item, "value": value} for item, value in facts.items() if value != ""]


def _decision(scenario: str, converged: bool, decision: Mapping[str, Any]) -> Row:
    return {
        "scenario": scenario,
        "converged": converged,
        "best": decision["best"],
        "probability_best": decision["probability_best"][decision["best"]],
        "evpi": decision["evpi"]["value"],
        "evpi_se": decision["evpi"]["se"],
        **{key: decision[key] for key in ("multiplier", "willingness_to_pay") if key in decision},
    }
