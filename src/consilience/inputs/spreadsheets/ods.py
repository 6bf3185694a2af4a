"""OpenDocument spreadsheets, read as a stream of XML, so that a row repeated a million times costs no more than one."""

import re
import zipfile
from bisect import bisect_right
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element, iterparse

from consilience.inputs.spreadsheets.sheet import (
    LAST_COLUMN,
    MAX_CELL_TEXT,
    MAX_ELEMENTS_HELD,
    OTHER_KIND,
    PASSWORD,
    SLIVER,
    UNCALCULATED,
    Percent,
    Sheet,
    Unreadable,
    Workbook,
)

OFFICE, TABLE, TEXT, STYLE, NUMBER, MANIFEST = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style", "datastyle", "manifest")
)
SHEET, ROW, COLUMN = f"{TABLE}table", f"{TABLE}table-row", f"{TABLE}table-column"
GROUPS = (f"{TABLE}table-row-group", f"{TABLE}table-column-group")
CELLS = (f"{TABLE}table-cell", f"{TABLE}covered-table-cell")
POINTS = {"pt": 1, "pc": 12, "in": 72, "cm": 72 / 2.54, "mm": 72 / 25.4, "px": 0.75}
ERROR = re.compile(r"#[A-Z]|Err:\d")
# In a formula: text in quotes, a reference such as [$Costs.A1:.B2], or the separator of arguments.
SYNTAX = re.compile(r""""[^"]*+"|\[((?:'[^']*+'|[^\[\]'])*+)\]|;""")
MAX_ANCESTORS = 20


def read_ods(archive: zipfile.ZipFile, workbook: Workbook) -> None:
    with archive.open("META-INF/manifest.xml") as stream:
        if any(element.tag == f"{MANIFEST}encryption-data" for _, element in iterparse(stream)):
            raise Unreadable(PASSWORD)
    if not archive.read("mimetype").startswith(b"application/vnd.oasis.opendocument.spreadsheet"):
        raise Unreadable(OTHER_KIND)
    styles = _Styles()
    if "styles.xml" in archive.namelist():
        with archive.open("styles.xml") as stream:
            for _, element in iterparse(stream):
                styles.add(element)
    with archive.open("content.xml") as stream:
        table = None
        for element, collapsed in _elements(stream):
            if element.tag == SHEET:
                name, look = element.get(f"{TABLE}name", ""), element.get(f"{TABLE}style-name")
                table = _Table(workbook.add_sheet(name, styles.get(look, f"{TABLE}display") == "false"), styles)
            elif table and element.tag == ROW:
                table.add_row(element, collapsed)
            elif table and element.tag == COLUMN:
                table.add_column(element, collapsed)
            else:
                styles.add(element)


def _elements(stream: IO[bytes]) -> Iterator[tuple[Element, bool]]:
    """Styles, each sheet as it opens, and its columns and rows, with whether they are in a collapsed group.

    A table with no name, or one within a sheet, holds the data of a link or a drawing.
    """
    tables: list[bool] = []
    groups: list[bool] = []
    held = 0
    for event, element in iterparse(stream, ("start", "end")):
        tag = element.tag
        if event == "start":
            if (held := held + 1) > MAX_ELEMENTS_HELD:
                raise Unreadable("it is damaged")
            if tag in GROUPS:
                groups.append(groups[-1:] == [True] or element.get(f"{TABLE}display") == "false")
            elif tag == SHEET:
                tables.append(not tables and f"{TABLE}name" in element.attrib)
                if tables[-1]:
                    yield element, False
        elif tag in (ROW, COLUMN):
            if tables == [True]:
                yield element, groups[-1:] == [True]
            element.clear()
            held = 0
        elif tag in GROUPS:
            groups.pop()
        elif tag == SHEET:
            tables.pop()
        elif not tables:
            yield element, False


class _Styles:
    """The attributes of each named style, with those of its properties, and how each number format shows %."""

    def __init__(self) -> None:
        self.attributes: dict[str, dict[str, str]] = {}
        self.percents: dict[str | None, Percent] = {}

    def add(self, element: Element) -> None:
        if (name := element.get(f"{STYLE}name")) is None:
            return
        if element.tag == f"{STYLE}style":
            self.attributes[name] = {key: value for each in (element, *element) for key, value in each.items()}
        elif element.tag == f"{NUMBER}percentage-style":
            self.percents[name] = Percent.SCALED
        elif element.tag.startswith(NUMBER):
            # A format with a part for each sign names those for positive and negative numbers, which come before it.
            parts = [self.percents.get(each.get(f"{STYLE}apply-style-name")) for each in element.iter(f"{STYLE}map")]
            own = Percent.SIGN_ONLY if "%" in "".join(element.itertext()) else Percent.NONE
            self.percents[name] = next((part for part in parts if part and part is not Percent.NONE), own)

    def get(self, name: str | None, attribute: str) -> str | None:
        """The style's own, or else its parent's."""
        for _ in range(MAX_ANCESTORS):
            if name not in self.attributes:
                break
            if attribute in (own := self.attributes[name or ""]):
                return own[attribute]
            name = own.get(f"{STYLE}parent-style-name")
        return None

    def is_struck(self, name: str | None, otherwise: bool = False) -> bool:
        line = {self.get(name, f"{STYLE}text-line-through-{part}") for part in ("style", "type")} - {None}
        return "none" not in line if line else otherwise

    def hides(self, line: Element, size: str) -> bool:
        """Whether a row or a column is hidden, filtered out or of no size."""
        length = re.fullmatch(r"([\d.]+)(\w\w)", self.get(line.get(f"{TABLE}style-name"), f"{STYLE}{size}") or "")
        sliver = bool(length and float(length[1]) * POINTS[length[2]] <= SLIVER)
        return sliver or line.get(f"{TABLE}visibility", "visible") != "visible"


class _Table:
    """The reader of one sheet. `column_styles` has the default style of the columns up to each of `column_ends`."""

    def __init__(self, sheet: Sheet, styles: _Styles) -> None:
        self.sheet, self.styles, self.height = sheet, styles, 0
        self.column_ends: list[int] = []
        self.column_styles: list[str | None] = []

    def add_column(self, column: Element, collapsed: bool) -> None:
        first = self.column_ends[-1] if self.column_ends else 0
        self.column_ends.append(first + _count(column, "columns-repeated"))
        self.column_styles.append(column.get(f"{TABLE}default-cell-style-name"))
        if collapsed or self.styles.hides(column, "column-width"):
            self.sheet.hidden_columns.update(range(first, min(self.column_ends[-1], LAST_COLUMN)))

    def add_row(self, row: Element, collapsed: bool) -> None:
        rows = range(self.height, self.height + _count(row, "rows-repeated"))
        self.height, columns = rows.stop, range(0)
        for cell in row:
            if cell.tag in CELLS:
                columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
                self._add_cell(cell, rows, columns, row.get(f"{TABLE}default-cell-style-name"))
        if collapsed or self.styles.hides(row, "row-height"):
            self.sheet.hidden_rows.update(range(rows.start, min(rows.stop, len(self.sheet.rows))))

    def _add_cell(self, cell: Element, rows: range, columns: range, row_style: str | None) -> None:
        value, formula, sheet = _value(cell), cell.get(f"{TABLE}formula"), self.sheet
        if value == "" and formula is None:
            return
        sheet.extend_to(rows[-1], columns[-1])
        text = formula and _in_a1(formula)
        for areas, kind in ((sheet.merged, ""), (sheet.arrays, "matrix-")):
            height, width = _count(cell, f"{kind}rows-spanned"), _count(cell, f"{kind}columns-spanned")
            if height * width > 1:
                areas.append((range(rows[0], rows[0] + height), range(columns[0], columns[0] + width)))
        for column in columns:
            style = cell.get(f"{TABLE}style-name") or row_style or self._column_style(column)
            typed = Percent.SCALED if cell.get(f"{OFFICE}value-type") == "percentage" else Percent.NONE
            percent = self.styles.percents.get(self.styles.get(style, f"{STYLE}data-style-name"), typed)
            struck = any(self._is_struck(each, self.styles.is_struck(style)) for each in cell.findall(f"{TEXT}p"))
            struck = struck or (not len(cell) and self.styles.is_struck(style))
            for row in rows:
                sheet.put(row, column, value, percent, struck)
                if text:
                    sheet.formulas[row, column] = text

    def _column_style(self, column: int) -> str | None:
        index = bisect_right(self.column_ends, column)
        return self.column_styles[index] if index < len(self.column_styles) else None

    def _is_struck(self, text: Element, inherited: bool) -> bool:
        """Whether any of a paragraph's words are."""
        struck = self.styles.is_struck(text.get(f"{TEXT}style-name"), inherited)
        own = "".join([text.text or "", *(child.tail or "" for child in text)]).strip()
        return (struck and bool(own)) or any(self._is_struck(child, struck) for child in text)


def _count(element: Element, what: str) -> int:
    return max(int(element.get(f"{TABLE}number-{what}", 1)), 1)


def _value(cell: Element) -> str | float:
    paragraphs, kind = cell.findall(f"{TEXT}p"), cell.get(f"{OFFICE}value-type")
    shown = "\n".join(map(_words, paragraphs))
    value: str | float = cell.get(f"{OFFICE}string-value") or shown
    if ERROR.match(shown):
        value = shown
    elif kind in ("float", "percentage", "currency") and (number := cell.get(f"{OFFICE}value")):
        value = float(number)
    elif kind == "boolean":
        value = float(cell.get(f"{OFFICE}boolean-value", "").lower() == "true")
    elif kind == "date":
        value = cell.get(f"{OFFICE}date-value", shown).removesuffix("T00:00:00").replace("T", " ")
    elif kind == "time":
        value = re.sub(r"PT(\d+)H(\d+)M(\d+).*", r"\1:\2:\3", cell.get(f"{OFFICE}time-value", shown))
    # A program that calculates a formula also stores how its result is shown.
    return UNCALCULATED if f"{TABLE}formula" in cell.attrib and not (paragraphs or value) else value


def _words(text: Element) -> str:
    if text.tag == f"{TEXT}s":
        return " " * min(int(text.get(f"{TEXT}c", 1)), MAX_CELL_TEXT // 100)
    own = {f"{TEXT}tab": "\t", f"{TEXT}line-break": "\n"}.get(text.tag, text.text or "")
    return "".join([own, *(_words(child) + (child.tail or "") for child in text)])


def _in_a1(formula: str) -> str:
    """`of:=SUM([$Costs.A1:.B2];[.C3])` as Excel writes it: `=SUM(Costs!A1:B2,C3)`."""

    def part(found: re.Match[str]) -> str:
        if found[1] is None:
            return "," if found[0] == ";" else found[0]
        ends = (end.rpartition(".") for end in found[1].split(":"))
        return ":".join(f"{sheet.removeprefix('$')}!{cell}" if sheet else cell for sheet, _, cell in ends)

    dialect, _, text = formula.partition("=")
    return "=" + (text if dialect == "msoxl:" else SYNTAX.sub(part, text))
