"""The document's parts as flat rows, for CSV files and DataFrames."""

import csv
import io
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from consilience.analysis.results.document import Document

Row: TypeAlias = dict[str, Any]
BY_STRATEGY = ("expected_net_benefit", "expected_net_benefit_mcse", "probability_best", "probability_best_mcse")


def flat_tables(document: Document) -> dict[str, list[Row]]:
    """The tables that the document has rows for. A row starts with the columns that identify it."""
    scenarios = document.get("scenarios", {})
    decision: Mapping[str, Any] = document.get("decision", {})
    learning = document["identifiability"]["nodes"] if "identifiability" in document else {}
    sensitivity, biases = document.get("sensitivity", {}), document.get("bias", {})
    refits = document["other_priors"]["refits"] if "other_priors" in document else {}
    by_strategy = (*BY_STRATEGY, "expected_loss", "expected_loss_mcse")
    tables: dict[str, list[Row]] = {
        "summary": [{"node": node, **row} for node, row in document["summary"].items()],
        "items": [{"node": node, **row} for node, row in document.get("items", {}).items()],
        "fit_by_source": [
            {"scenario": name, "source": source, **row}
            for name, outcome in {"": document, **scenarios}.items()
            for source, row in outcome.get("fit_by_source", {}).items()
        ],
        "sources": [{"source": source, **row} for source, row in document.get("sources", {}).items()],
        "conflict": [{"split": name, **_flat(row, "by_node")} for name, row in document.get("conflict", {}).items()],
        "cross_validation": [
            {"observation": name, **row} for name, row in document.get("cross_validation", {}).items()
        ],
        "learning": [{"node": node, **_flat(row)} for node, row in learning.items()],
        "sensitivity": [{"quantity": name, **_flat(row, "priors")} for name, row in sensitivity.items()],
        "prior_sensitivity": [
            {"quantity": name, "prior": prior, **own}
            for name, row in sensitivity.items()
            for prior, own in row["priors"].items()
        ],
        "other_priors": [
            {
                "priors": name,
                "quantity": quantity,
                **row,
                **_flat({"change": refit["change"][quantity]}),
                "best": refit["best"],
            }
            for name, refit in refits.items()
            for quantity, row in refit["summary"].items()
        ],
        "heterogeneity": [{"effect": name, **_flat(row)} for name, row in document.get("heterogeneity", {}).items()],
        "bias": [{"source": source, **_tipping_points(row)} for source, row in biases.items()],
        "bias_curves": [
            {"source": source, "scale": row["scale"], **point}
            for source, row in biases.items()
            for point in row["curve"]
        ],
        "influence": [
            {"source": source, "quantity": quantity, **row}
            for source, rows in document.get("influence", {}).items()
            for quantity, row in rows.items()
        ],
        "correlations": [
            {"first": first, "second": second, **row}
            for first, rows in document.get("correlations", {}).items()
            for second, row in rows.items()
        ],
        "strategies": [
            {"strategy": strategy, **{key: decision[key][strategy] for key in by_strategy if key in decision}}
            for strategy in decision.get("probability_best", ())
        ],
        **_decision_tables(document),
        "scenarios": [
            {"scenario": name, "node": node, **row}
            for name, scenario in scenarios.items()
            for node, row in scenario["summary"].items()
        ],
    }
    return {name: rows for name, rows in tables.items() if rows}


def saved_tables(document: Document) -> dict[str, list[Row]]:
    return marked(flat_tables(document), document)


def marked(tables: dict[str, list[Row]], document: Document) -> dict[str, list[Row]]:
    mark = cautions(document)
    return {name: [row | mark for row in rows] for name, rows in tables.items()}


def cautions(document: Document) -> dict[str, str]:
    """By the column that carries each. A file is passed on without its report, so every row has them."""
    found = {} if document["converged"] else {"convergence": "not converged"}
    return found | ({"data": "simulated"} if document.get("simulated") else {})


def columns_of(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _decision_tables(document: Document) -> dict[str, list[Row]]:
    decision: Mapping[str, Any] = document.get("decision", {})
    precision: Mapping[str, Any] = document.get("precision", {})
    by_price = ("probability_best", "probability_best_mcse", "expected_loss", "expected_loss_mcse")
    return {
        "incremental": [
            {"strategy": name, "icer": decision["icer"][name], **row}
            for name, row in decision.get("incremental", {}).items()
        ],
        "acceptability": [
            {"willingness_to_pay": point["willingness_to_pay"], "strategy": name, "best": name == point["best"]}
            | {key: point[key][name] for key in by_price}
            for point in decision.get("curves", ())
            for name in point["probability_best"]
        ],
        "evppi": [{"input": name, **row} for name, row in decision.get("evppi", {}).items()],
        "evsi": [
            {"study": study, "size": size, **row, "cost": cost, "enbs": row["value"] - cost}
            for study, sizes in decision.get("evsi", {}).items()
            for size, row in sizes.items()
            for cost in [document["research"]["proposed"][study]["cost"].get(size, math.nan)]
        ],
        "more_of_the_same": [{"source": name, **row} for name, row in decision.get("more_of_the_same", {}).items()],
        "precision": [
            {
                "quantity": quantity,
                "variance": found["variance"]["value"],
                "kind": kind,
                "name": name,
                "size": size,
                **row,
            }
            for quantity, found in precision.items()
            for kind in ("evppi", "evsi", "more_of_the_same")
            for name, entry in found.get(kind, {}).items()
            for size, row in (entry if kind == "evsi" else {"": entry}).items()
        ],
    }


def _tipping_points(check: Mapping[str, Any]) -> Row:
    switches = {f"switches_{side}": each for side, each in check["switches"].items()}
    unsearched = dict.fromkeys(
        ("switches_below", "switches_above"), dict.fromkeys(("value", "se", "to", "searched"), "")
    )
    return _flat({**check, **unsearched, **switches}, "source", "switches", "curve", "posterior")


def _flat(row: Mapping[str, Any], *omitted: str) -> Row:
    """`direct/mean` becomes the column `direct_mean`."""
    found: Row = {}
    for key, value in row.items():
        if key not in omitted:
            found |= (
                {f"{key}_{inner}": each for inner, each in value.items()} if isinstance(value, dict) else {key: value}
            )
    return found


def as_csv(rows: list[Row]) -> bytes:
    """With a byte order mark, without which Excel misreads UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns := columns_of(rows))
    writer.writerows([csv_cell(row.get(column, "")) for column in columns] for row in rows)
    return text.getvalue().encode("utf-8-sig", errors="replace")


def csv_cell(value: Any) -> Any:
    if isinstance(value, list):
        value = "; ".join(value)
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return "" if isinstance(value, float) and not math.isfinite(value) else value
