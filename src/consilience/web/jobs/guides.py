"""What the page shows of a table's conventions: headers, the help for each column, and controls for settings."""

import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from consilience.inputs.spreadsheets.sheet import HEADER_WITHIN, CellRows, CellValue, cell_text, value_at
from consilience.inputs.study.study import Study
from consilience.inputs.tables.designs import design_tables
from consilience.inputs.tables.schema import MAX_COLUMNS, Column, TableSchema, is_numeric
from consilience.inputs.tables.template import empty_sheets
from consilience.inputs.tables.trials.columns import ACCURACY, KEY, TRIALS
from consilience.inputs.tables.trials.dataset import BASELINE_RISK
from consilience.inputs.tables.trials.models.empirical import PUBLISHED
from consilience.inputs.tables.trials.written import OutcomeModel
from consilience.web.files import DraftFile, DraftFiles
from consilience.web.folder import STUDY
from consilience.web.jobs.staleness import formulas_of
from consilience.web.marks import DraftSheet, table_held

# The settings that have a control, in order. The rest are given in the sheet or in study.toml.
CONTROLS = (
    "reference",
    "better",
    "measure",
    "effects",
    "heterogeneity",
    "baseline",
    "subgroup",
    "classes",
    "covariates",
)


def hints(file: DraftFile) -> dict[str, Any]:
    """What the grids show of a workbook's conventions.

    `missing` are the sheets that could be added, ready to fill in. `formulas` are [row, column, text, stale].
    """
    formulas = dict[str, list[Any]]()
    for (name, row, column), status in formulas_of(file).items():
        formulas.setdefault(name, []).append([row, column, status.text, status.stale])
    guides = [_guide(each, table) for each in file["sheets"] if (table := table_held(each["name"], each["rows"]))]
    present = {guide["role"] for guide in guides}
    empty = empty_sheets(has_trials=TRIALS.name in present)
    missing = [{"name": name, "rows": rows} for name, rows in empty.items() if name not in present]
    return {"formulas": formulas, "sheets": guides, "missing": missing}


def _guide(sheet: DraftSheet, table: TableSchema) -> dict[str, Any]:
    """Which row of a sheet is the header, and what each column and setting is for."""
    rows, header = sheet["rows"], table.header_row(sheet["rows"])
    columns = [] if header is None else table.header_columns(_headings(rows, header, table))
    labels = [row[0] if row and number != header else "" for number, row in enumerate(rows[:HEADER_WITHIN])]
    is_of_trials = table in (TRIALS, ACCURACY)
    # Trials have many layouts, and the columns of one would only confuse another.
    absent = [] if is_of_trials else [each for each in table.columns if each.usual and each not in columns]
    guide = {
        "name": sheet["name"],
        "role": table.name,
        "gives_model": table in design_tables(),
        "header": header,
        "known": [name for each in table.columns for name in (each.name, *each.aliases.split(", ")) if name],
        "columns": list(map(_hint, columns)),
        "absent": list(map(_hint, absent)),
        "settings": [_hint(table.setting(label)) for label in labels] if table.settings else [],
    }
    if is_of_trials:
        guide["controls"] = [_hint(setting) for name in CONTROLS if (setting := table.setting(name))]
        guide["offered"] = _offered_columns(rows, header or 0, columns) if table is TRIALS else {}
    return guide


def _hint(column: Column | None) -> dict[str, Any] | None:
    return {"name": column.name, "help": column.help, "choices": column.choices} if column else None


def _headings(rows: CellRows, header: int, table: TableSchema) -> Sequence[CellValue]:
    """The header, with any labels of its arms from the row above."""
    own = rows[header][:MAX_COLUMNS]
    return (table.joined_header(rows[header - 1][: len(own)], own) if header else None) or own


def _offered_columns(rows: CellRows, header: int, columns: list[Column | None]) -> dict[str, list[str]]:
    """For each setting that names a column, the headings that could serve. No column of results can."""
    offered: dict[str, list[str]] = {"covariates": [], "subgroup": [], "classes": []}
    body = rows[header + 1 :]
    for place, column in enumerate(columns):
        heading, role = cell_text(value_at(rows, header, place)), column.name if column else "notes"
        cells = [cell for row in range(len(body)) if (cell := value_at(body, row, place)) != ""]
        if not (heading and cells):
            continue
        is_figures, is_grouped = 2 * sum(map(is_numeric, cells)) > len(cells), 1 < len(set(cells)) < len(cells)
        if role in ("notes", "year") and is_figures:
            offered["covariates"].append(heading)
        if role in ("subgroup", "risk of bias") or (not column and is_grouped and not is_figures):
            offered["subgroup"].append(heading)
        if role == "class" or (not column and is_grouped and not is_figures):
            offered["classes"].append(heading)
    subheadings = sum(sum(cell != "" for cell in row) == 1 for row in body)
    if subheadings > 1 and not any(column and column.name == "subgroup" for column in columns):
        offered["subgroup"].append("subgroup")
    return offered | {"covariates": [*offered["covariates"], BASELINE_RISK]}


def _published_priors(measure: str) -> Iterator[str]:
    """The name of each published prior for the heterogeneity of this measure."""
    for name, table in PUBLISHED.items():
        if table.measure == measure:
            yield from [name] if table.general else []
            yield from (f"{name}: {each}, {against}" for each in table.outcomes for against in table.comparisons)


def stated_settings(files: DraftFiles) -> dict[str, Any]:
    """The trials' settings in study.toml, as texts and lists of them, with a table for each outcome that has one."""

    def as_text(value: Any, depth: int) -> Any:
        if isinstance(value, dict) and depth < 2:
            return {key: as_text(each, depth + 1) for key, each in value.items()}
        return list(map(str, value)) if isinstance(value, list) else str(value)

    with suppress(ValueError, RecursionError):
        if isinstance(stated := tomllib.loads(files[STUDY].get("text", "")).get(KEY), dict):
            return dict(as_text(stated, 0))
    return {}


def outcomes_of(study: Study) -> list[dict[str, Any]]:
    """Each outcome or test, with the values that are `offered` for it, and the settings that are `used`."""
    found = []
    for model in study.trials:
        if isinstance(model, OutcomeModel):
            outcome, settings = model.outcome, model.outcome.settings
            used = {name: getattr(settings, name) for name in ("reference", "better", "measure", "effects", "subgroup")}
            treatments = [] if outcome.is_pooled else sorted(outcome.treatments, key=str.casefold)
            offered = {"reference": treatments, "heterogeneity": list(_published_priors(settings.measure))}
            found.append({"name": outcome.name, "role": TRIALS.name, "offered": offered, "used": used})
        else:
            used = {"effects": model.test.effects}
            found.append({"name": model.test.name, "role": ACCURACY.name, "offered": {}, "used": used})
    return found
