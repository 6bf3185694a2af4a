"""Excel's xlsx and xlsm, by openpyxl.

`load_workbook` gives a cell's value or its formula but not both, and hidden rows only if it holds every cell as an
object. So its parts are used here to get all of them in one pass.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any
from xml.etree.ElementTree import Element, fromstring, iterparse

from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils import range_boundaries
from openpyxl.utils.escape import unescape
from openpyxl.worksheet._reader import WorkSheetParser
from openpyxl.xml.constants import SHEET_MAIN_NS

from consilience.inputs.spreadsheets.sheet import (
    LAST_COLUMN,
    MAX_ELEMENTS_HELD,
    OTHER_KIND,
    SLIVER,
    UNCALCULATED,
    Area,
    Percent,
    Sheet,
    Unreadable,
    Workbook,
)

ROW, COLUMN, MERGE, FORMULA, VALUE, CALCULATION = (
    f"{{{SHEET_MAIN_NS}}}{name}" for name in ("row", "col", "mergeCell", "f", "v", "calcPr")
)
TRUE = ("1", "true")
POINTS_PER_CHARACTER = 5.25
# With the dates and percentages that are built in only in Chinese, Japanese, Korean and Thai.
FORMATS = {
    **BUILTIN_FORMATS,
    **dict.fromkeys((*range(27, 37), *range(50, 59), *range(71, 82)), "yyyy-mm-dd"),
    **dict.fromkeys((67, 68), "0%"),
}


@dataclass(frozen=True)
class _CellStyle:
    number_format: str = "General"
    percent: Percent = Percent.NONE
    struck: bool = False


PLAIN = _CellStyle()


def read_xlsx(content: bytes, workbook: Workbook) -> None:
    reader = ExcelReader(io.BytesIO(content), read_only=True, keep_links=False, rich_text=True)
    reader.read_manifest()
    try:
        reader.read_workbook()
    except OSError:
        raise Unreadable(OTHER_KIND) from None
    reader.read_strings()
    # openpyxl takes fullCalcOnLoad to be set where the file does not mention it.
    root = fromstring(reader.archive.read(reader.parser.workbook_part_name))
    if not root.tag.startswith(f"{{{SHEET_MAIN_NS}}}"):
        raise Unreadable("it was saved as Strict Open XML, and not as an ordinary Excel workbook")
    workbook.uncalculated = any(each.get("fullCalcOnLoad") in TRUE for each in root.iter(CALCULATION))
    paths = [link.target for link in reader.parser.rels.values() if link.Type.endswith("/styles")]
    styles = _styles(reader.archive.read(paths[0])) if paths else {}
    dates = {number for number, style in styles.items() if is_date_format(style.number_format)}
    durations = {number for number in dates if is_timedelta_format(styles[number].number_format)}
    for entry, link in reader.parser.find_sheets():
        if link.Type.endswith("/worksheet"):
            parser = WorkSheetParser(None, reader.shared_strings, True, reader.wb.epoch, dates, durations, True)
            with reader.archive.open(link.target) as stream:
                _read_sheet(stream, parser, styles, workbook.add_sheet(entry.name, entry.state != "visible"))


def _styles(xml: bytes) -> dict[int, _CellStyle]:
    stylesheet = Stylesheet.from_tree(fromstring(xml))
    formats, styles = FORMATS | stylesheet.custom_formats, {}
    struck = {number for number, font in enumerate(stylesheet.fonts) if font.strike}
    for number, style in enumerate(stylesheet.cellXfs.xf):
        code = formats.get(style.numFmtId, "General")
        styles[number] = _CellStyle(code, Percent.of_excel_format(code), style.fontId in struck)
    return styles


def _read_sheet(stream: IO[bytes], parser: Any, styles: dict[int, _CellStyle], sheet: Sheet) -> None:
    for element in _elements(stream):
        if element.tag == ROW:
            _read_row(element, parser, styles, sheet)
        elif element.tag == MERGE:
            sheet.merged.append(_area(element.attrib["ref"]))
        elif element.get("hidden") in TRUE or float(element.get("width", "inf")) * POINTS_PER_CHARACTER <= SLIVER:
            first, last = max(int(element.attrib["min"]), 1), min(int(element.attrib["max"]), LAST_COLUMN)
            sheet.hidden_columns.update(range(first - 1, last))


def _elements(stream: IO[bytes]) -> Iterator[Element]:
    """Rows, columns and merged areas, each emptied after use."""
    held = 0
    for _, element in iterparse(stream):
        if element.tag in (ROW, COLUMN, MERGE):
            yield element
            element.clear()
            held = 0
        elif (held := held + 1) > MAX_ELEMENTS_HELD:
            raise Unreadable("it is damaged")


def _read_row(row: Element, parser: Any, styles: dict[int, _CellStyle], sheet: Sheet) -> None:
    number, cells = parser.parse_row(row)
    parser.row_dimensions.clear()
    if row.get("hidden") in TRUE or float(row.get("ht", "inf")) <= SLIVER:
        sheet.hidden_rows.add(number - 1)
    struck_row = "s" in row.attrib and styles.get(int(row.attrib["s"]), PLAIN).struck
    for element, cell in zip(row, cells, strict=True):
        place, value = (cell["row"] - 1, cell["column"] - 1), cell["value"]
        if (formula := element.find(FORMULA)) is not None:
            sheet.formulas[place] = _formula(element, formula, parser, sheet)
            # Only a formula of text can have an empty result.
            if value is None and not (element.get("t") == "str" and element.find(VALUE) is not None):
                value = UNCALCULATED
        if value is None:
            continue
        style = styles.get(cell["style_id"], PLAIN)
        struck = style.struck or (struck_row and "s" not in element.attrib)
        if isinstance(value, CellRichText):
            runs = (run for run in value if str(run).strip())
            struck = any(run.font.strike if isinstance(run, TextBlock) else struck for run in runs)
            value = str(value)
        sheet.put(*place, unescape(value) if isinstance(value, str) else value, style.percent, struck)


def _formula(cell: Element, formula: Element, parser: Any, sheet: Sheet) -> str:
    kind = formula.get("t")
    if kind in ("array", "dataTable") and "ref" in formula.attrib:
        sheet.arrays.append(_area(formula.attrib["ref"]))
    if kind == "shared" and sheet.workbook.formula_texts and "r" in cell.attrib:
        try:
            return str(parser.parse_formula(cell))
        except Exception:  # openpyxl does not know all of Excel's syntax, and the value is good without the text.
            return "="
    return f"={formula.text or ''}"


def _area(reference: str) -> Area:
    left, top, right, bottom = range_boundaries(reference)
    return range(top - 1, bottom), range(left - 1, right)
