"""Results as flat rows of unrounded values, for CSV files, workbooks and DataFrames."""

import csv
import io
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from consilience.analysis.results.document import Document, Outcome

FlatRow: TypeAlias = dict[str, Any]
# Tables by their names. A row starts with the columns that identify it.
FlatTables: TypeAlias = dict[str, list[FlatRow]]


def keyed_rows(column: str, entries: Mapping[str, Mapping[str, Any]], *omitted: str) -> list[FlatRow]:
    """A row for each entry, with its key in the first `column`."""
    return [{column: key, **flattened(entry, *omitted)} for key, entry in entries.items()]


def nested_rows(outer: str, inner: str, entries: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> list[FlatRow]:
    """A row for each entry of each entry, with the two keys in the first columns."""
    return [{outer: key, **row} for key, own in entries.items() for row in keyed_rows(inner, own)]


def by_scenario(document: Document) -> dict[str, Outcome]:
    """The main analysis, under an empty name, and then each scenario."""
    return {"": document, **document.get("scenarios", {})}


def flattened(row: Mapping[str, Any], *omitted: str) -> FlatRow:
    """The row with one level of nesting undone, so that `direct/mean` is the column `direct_mean`."""
    found: FlatRow = {}
    for key, value in row.items():
        if key not in omitted:
            found |= (
                {f"{key}_{inner}": each for inner, each in value.items()} if isinstance(value, dict) else {key: value}
            )
    return found


def marked(tables: FlatTables, document: Document) -> FlatTables:
    mark = caution_columns(document)
    return {name: [row | mark for row in rows] for name, rows in tables.items()}


def caution_columns(document: Document) -> dict[str, str]:
    """The columns that mark unconverged or simulated results. A file travels alone, so every row has them."""
    found = {} if document["converged"] else {"convergence": "not converged"}
    return found | ({"data": "simulated"} if document.get("simulated") else {})


def columns_of(rows: list[FlatRow]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def as_csv(rows: list[FlatRow]) -> bytes:
    """The rows as a CSV file. It has a byte order mark, without which Excel misreads UTF-8."""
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
