"""What the grid shows of a workbook's conventions: which row is the header, and what each column is for."""

from typing import Any

from consilience.inputs.tables.columns import DECISION, SETTINGS, SHEETS, Column
from consilience.inputs.tables.headings import (
    HEADER_WITHIN,
    MOST_COLUMNS,
    column_meant,
    header_of,
    role_of_sheet,
    setting_meant,
)
from consilience.inputs.tables.template import blank
from consilience.web.files import File
from consilience.web.jobs.formulas import formulas_of
from consilience.web.marks import Sheet


def hints(file: File) -> dict[str, Any]:
    """`missing` are the sheets that could be added, ready to fill in. `formulas` are [row, column, text, stale]."""
    sheets, formulas = file["sheets"], dict[str, list[Any]]()
    for (sheet, row, column), status in formulas_of(file).items():
        formulas.setdefault(sheet, []).append([row, column, status.text, status.stale])
    roles = {sheet["name"]: role_of_sheet(sheet["name"], sheet["rows"]) for sheet in sheets}
    return {
        "formulas": formulas,
        "sheets": [{"name": each["name"], **_guide(each, role)} for each in sheets if (role := roles[each["name"]])],
        "missing": [
            {"name": role, "rows": rows} for role, rows in blank().sheets.items() if role not in roles.values()
        ],
    }


def _hint(meant: str | None, among: tuple[Column, ...]) -> dict[str, Any] | None:
    return next(
        ({"name": each.name, "help": each.help, "choices": each.choices} for each in among if each.name == meant), None
    )


def _guide(sheet: Sheet, role: str) -> dict[str, Any]:
    rows, header = sheet["rows"], header_of(sheet["rows"], role)
    headings = [] if header is None else rows[header][:MOST_COLUMNS]
    labels = [row[0] if row else "" for row in rows[:HEADER_WITHIN]] if role == DECISION else []
    meant = [column_meant(heading, role) for heading in headings]
    absent = [each.name for each in SHEETS[role] if each.usual and each.name not in meant]
    return {
        "role": role,
        "header": header,
        "known": [name for each in SHEETS[role] for name in (each.name, *each.aliases.split(", ")) if name],
        "columns": [_hint(name, SHEETS[role]) for name in meant],
        "absent": [_hint(name, SHEETS[role]) for name in absent],
        "settings": [_hint(setting_meant(label), SETTINGS) for label in labels],
    }
