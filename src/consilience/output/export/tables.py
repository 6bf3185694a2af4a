"""The findings, the facts of the run and every section's flat tables, as CSV files or as one Excel workbook."""

import io
import math
from pathlib import Path
from typing import Any

from consilience.analysis.results.document import Document, Record
from consilience.analysis.results.variables import draws_shape
from consilience.inputs.data.simulated import NOTICE
from consilience.messages import Message, warning
from consilience.output.colours import CAUTION, ORANGE
from consilience.output.rows import FlatRow, FlatTables, as_csv, columns_of, marked
from consilience.output.section import FAILURE, Report
from consilience.output.sections import report_of
from consilience.writing import write_durably

# Excel's limits, less a row for the header.
MAX_ROWS, LONGEST_TEXT = 1_048_575, 32_767
CUT = " … (cut short: the CSV has it all)"
NARROWEST, WIDEST, WIDEST_PROSE, MEASURED_ROWS, LINE_HEIGHT, TALLEST = 11, 48, 120, 2000, 15, 409
PROSE = ("findings", "about")
# From each size upwards. Cells keep every digit that Excel can hold; these only show fewer.
NUMBER_FORMATS = ((1e12, "0.000E+00"), (1e4, "#,##0"), (100, "#,##0.0"), (1, "0.000"), (1e-3, "0.00000"))
WHOLE, TINY = "#,##0", "0.00E+00"


def write_tables(record: Record, folder: Path) -> list[Message]:
    for name, rows in exported_tables(record.document).items():
        write_durably(folder / "csv" / f"{name}.csv", as_csv(rows))
    return []


def notices(document: Document) -> list[Message]:
    """The warnings that must go wherever the numbers do."""
    found = [] if document["converged"] else [warning("not-converged", FAILURE.headline)]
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


def write_workbook(record: Record, folder: Path) -> list[Message]:
    import xlsxwriter

    content, notes = io.BytesIO(), []
    with xlsxwriter.Workbook(content, {"in_memory": True, "use_zip64": True}) as book:
        sheets = _Sheets(book, " ".join(map(str, notices(record.document))))
        for name, rows in exported_tables(record.document).items():
            title, starts = name.replace("_", " ").capitalize(), range(0, len(rows), MAX_ROWS)
            title = title.upper() if name in ("evppi", "evsi") else title
            for number, start in enumerate(starts, 1):
                sheets.add(
                    title + (f" ({number})" if number > 1 else ""), rows[start : start + MAX_ROWS], name in PROSE
                )
            if len(starts) > 1:
                text = f"{title} has more rows than a sheet can hold, so it takes {len(starts)} sheets."
                notes.append(warning("sheet-continued", text))
    write_durably(folder / "tables.xlsx", content.getvalue())
    return notes


class _Sheets:
    """Writes a workbook's sheets. Text is always written as text, so no name can become a formula or a link."""

    def __init__(self, book: Any, notice: str) -> None:
        self.book, self.notice = book, notice
        heading = {"bold": True, "bg_color": "#dfe8ee", "bottom": 1}
        self.heading = book.add_format(heading)
        self.prose = book.add_format({"text_wrap": True, "valign": "top", "align": "left"})
        self.alarm = book.add_format({"text_wrap": True, "valign": "top", "bold": True, "font_color": CAUTION})
        patterns = [WHOLE, TINY, *(pattern for _, pattern in NUMBER_FORMATS)]
        self.numbers = {pattern: book.add_format({"num_format": pattern}) for pattern in patterns}

    def add(self, title: str, rows: list[FlatRow], is_prose: bool) -> None:
        sheet, columns = self.book.add_worksheet(title), columns_of(rows)
        for at, column in enumerate(columns):
            longest = max(_length(row.get(column, "")) for row in rows[:MEASURED_ROWS])
            # The header also holds the filter's button.
            width = max(NARROWEST, len(column) + 4, min(longest + 2, WIDEST_PROSE if is_prose else WIDEST))
            sheet.set_column(at, at, width)
            sheet.write_string(0, at, column, self.heading)
        for line, row in enumerate(rows, 1):
            style = (self.alarm if row.get("kind") in ("notice", "warning") else self.prose) if is_prose else None
            if is_prose:
                lines = 1 + max(map(_length, row.values())) // WIDEST_PROSE
                sheet.set_row(line, min(LINE_HEIGHT * lines + 4, TALLEST))
            for at, column in enumerate(columns):
                self._write(sheet, line, at, row.get(column, ""), style)
        sheet.freeze_panes(1, 0 if is_prose else 1)
        if not is_prose:
            sheet.autofilter(0, 0, len(rows), len(columns) - 1)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(0)
        sheet.set_header(f"&L&A&R{self.notice}")
        if self.notice:
            sheet.set_tab_color(ORANGE)

    def _write(self, sheet: Any, line: int, at: int, value: Any, style: Any) -> None:
        if isinstance(value, bool):
            sheet.write_boolean(line, at, value, style)
        elif isinstance(value, int | float):
            if math.isfinite(value):
                sheet.write_number(line, at, value, style or self.numbers[_pattern(value)])
        elif (text := _text(value)).startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for its own markup, and pass it on unescaped.
            sheet.write_rich_string(line, at, text[0], text[1], text[2:], *filter(None, [style]))
        elif text:
            sheet.write_string(line, at, text, style)


def _pattern(value: float) -> str:
    if value == round(value) and abs(value) < NUMBER_FORMATS[0][0]:
        return WHOLE
    return next((pattern for least, pattern in NUMBER_FORMATS if abs(value) >= least), TINY)


def _text(value: str | list[str]) -> str:
    # Excel counts a character beyond the basic plane as two.
    units = ("; ".join(value) if isinstance(value, list) else value).encode("utf-16-le", errors="replace")
    if len(units) <= 2 * LONGEST_TEXT:
        return units.decode("utf-16-le")
    return units[: 2 * (LONGEST_TEXT - len(CUT))].decode("utf-16-le", errors="ignore") + CUT


def _length(value: Any) -> int:
    if isinstance(value, int | float):
        return len(f"{value:,.0f}") if abs(value) < NUMBER_FORMATS[0][0] else 0
    return len(_text(value))
