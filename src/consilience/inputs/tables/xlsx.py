"""A book as an xlsx file, with help, drop-down lists and columns that Excel will not turn into dates."""

import io
from collections.abc import Collection
from datetime import datetime
from typing import Any

from consilience.errors import Cell
from consilience.inputs.spreadsheets.sheet import HEADER_WITHIN, HIDDEN, IN_HIDDEN_COLUMN, STRUCK, CellRows, CellValue
from consilience.inputs.tables.book import Book
from consilience.inputs.tables.columns import COMMON_TABLES, FORMAT, HELP
from consilience.inputs.tables.designs import design_tables, table_named, table_of_sheet
from consilience.inputs.tables.schema import Column, TableSchema

SPARE_ROWS = 500
MIN_WIDTH, MAX_WIDTH = 11, 60
STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14},
    "header": {"bold": True, "font_color": "white", "bg_color": "#1f4e6b"},
    "label": {"bold": True, "valign": "top"},
    "prose": {"text_wrap": True, "valign": "top"},
    "text": {"num_format": "@"},
    "general": {"align": "left"},
}
# By the table that a workbook starts with.
STEPS = {
    "Evidence": (
        "On the sheet Evidence, give each result a row: its source, what it estimates, and its numbers.",
        "On Parameters, give a prior to every parameter that is not a proportion with binomial evidence.",
        "Fill in Decision, Proposed and Scenarios only if you need them.",
    ),
    "Trials": (
        "On the sheet Trials, give each arm a row: its study, its treatment, and the numbers that it reports.",
        "Or clear the headings and the rows, and paste your own, with a row for each arm, each trial or each contrast.",
        "Above the headings, say whether lower or higher is better, or there are no ranks. The rest may stay empty.",
        "Fill in the other sheets only if you need them. Their formulas can use effect[TREATMENT] and risk[TREATMENT].",
    ),
    "Accuracy": (
        "On the sheet Accuracy, give each study a row with the four counts of its two-by-two table.",
        "Fill in the other sheets only if you need them. Their formulas can use sensitivity and specificity.",
    ),
}
LAST_STEP = "Save, and run: consilience analyse FILE. Or run consilience serve, and drop this file on the page."
FORMULAS = "Use + - * / ^, round brackets, and functions such as exp, log, logit and ilogit. Write * for every product."


def as_xlsx(book: Book, uncalculated: Collection[Cell] = ()) -> bytes:
    """The file, with looks, hidden sheets and formulas. Those that are `uncalculated` get no stored result."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as workbook:
        # With a fixed date, the same cells give the same bytes.
        workbook.set_properties({"created": datetime(2000, 1, 1)})
        # That flag would tell a reader that no result of 0 had been calculated.
        workbook.calc_on_load = False
        styles = {name: workbook.add_format(style) for name, style in STYLES.items()}
        for name, style in STYLES.items():
            styles[f"{name} struck"] = workbook.add_format({**style, "font_strikeout": True})
        for name in book.sheets:
            if name.lower() != HELP.lower():
                _write_sheet(workbook.add_worksheet(name), book, uncalculated, styles)
        _write_help(workbook.add_worksheet(HELP), book, styles)
        # The active sheet cannot be hidden.
        next(each for each in workbook.worksheets() if each.name == HELP or not each.hidden).activate()
        for sheet in workbook.worksheets():
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
    return content.getvalue()


def _write_sheet(sheet: Any, book: Book, uncalculated: Collection[Cell], styles: dict[str, Any]) -> None:
    rows, table = book.sheets[sheet.name], table_named(sheet.name)
    header = table.header_row(rows) if table else None
    looks = {(cell.row, cell.column): look for cell, look in book.looks.items() if cell.sheet == sheet.name}
    formulas = {(cell.row, cell.column): cell for cell in book.formulas if cell.sheet == sheet.name}
    values: dict[tuple[int, int], CellValue] = dict.fromkeys(formulas, "")
    values |= {(r, c): value for r, row in enumerate(rows) for c, value in enumerate(row)}
    settings = {r: setting for r, row in enumerate(rows) if table and row and (setting := table.setting(row[0]))}
    for (number, place), value in values.items():
        kind = "header" if number == header else "label" if number in settings and not place else ""
        if header and number < header:
            kind = kind or ("title" if (number, place) == (0, 0) else "general")
        if looks.get((number, place)) == STRUCK:
            style = styles[f"{kind or 'general'} struck"]
        elif isinstance(value, str) and (number, place) not in formulas:
            style = styles.get(kind)
        else:
            style = styles[kind or "general"]
        if cell := formulas.get((number, place)):
            # XlsxWriter takes an empty result for none at all.
            result = "" if cell in uncalculated else " " if value == "" else value
            sheet.write_formula(number, place, book.formulas[cell], style, result)
        elif not isinstance(value, str):
            sheet.write_number(number, place, value, style)
        elif value:
            # sheet.write() would take =1+1 for a formula, and even this takes <r>...</r> for markup.
            sheet.write_string(number, place, f"{value} " if value.endswith("</r>") else value, style)
    for number, setting in settings.items():
        sheet.data_validation(number, 1, number, 1, _hint(setting))
    if table and header is not None:
        _format_columns(sheet, table, rows, header, styles)
    for number in {number for (number, _), look in looks.items() if look == HIDDEN}:
        sheet.set_row(number, options={"hidden": True})
    for place in {place for (_, place), look in looks.items() if look == IN_HIDDEN_COLUMN}:
        sheet.set_column(place, place, MIN_WIDTH, options={"hidden": True})
    if sheet.name in book.hidden_sheets:
        sheet.hide()


def _format_columns(sheet: Any, table: TableSchema, rows: CellRows, header: int, styles: dict[str, Any]) -> None:
    sheet.freeze_panes(header + 1, 1)
    # A title spills over its neighbours, and does not widen its column.
    measured = [*(row for row in rows[:header] if row and table.setting(row[0])), *rows[header:]]
    for place, column in enumerate(table.header_columns(rows[header])):
        longest = max(len(str(row[place])) for row in measured if place < len(row))
        width = min(max(longest + 3, MIN_WIDTH), MAX_WIDTH)
        sheet.set_column(place, place, width, styles["text" if column and column.as_text else "general"])
        if column and column.name != "notes":
            sheet.data_validation(header + 1, place, len(rows) + SPARE_ROWS, place, _hint(column))


def _hint(column: Column) -> dict[str, Any]:
    check = {"validate": "list", "source": list(column.choices)} if column.choices else {"validate": "any"}
    return {**check, "input_title": column.name, "input_message": column.help}


def _write_help(sheet: Any, book: Book, styles: dict[str, Any]) -> None:
    """The steps, and the columns of the workbook's own kinds of table and of those that any study may have."""
    held = (table_of_sheet(name, rows) for name, rows in book.sheets.items() if name != HELP)
    own = list(dict.fromkeys(table for table in held if table and table in design_tables())) or design_tables()[:1]
    steps = [*STEPS.get(own[0].name, ()), LAST_STEP]
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 20, styles["label"])
    sheet.set_column(1, 1, 115, styles["prose"])
    sheet.write_string(0, 0, "How to fill in this workbook", styles["title"])
    parts = {"Steps": [*((str(number), step) for number, step in enumerate(steps, 1)), ("formulas", FORMULAS)]}
    for table in (*own, *COMMON_TABLES):
        shown = {cell for row in book.sheets.get(table.name, [])[:HEADER_WITHIN] for cell in row}
        listed = [each for each in (*table.columns, *table.settings) if each.usual or each.name in shown]
        parts[table.name] = [(each.name, each.help) for each in listed if each.name != "notes"]
    row = 2
    for heading, lines in parts.items():
        sheet.write_row(row, 0, [heading, ""], styles["header"])
        for number, line in enumerate(lines, row + 1):
            sheet.write_row(number, 0, line)
        row += len(lines) + 2
    sheet.write_row(row, 0, ["format", str(FORMAT)])
