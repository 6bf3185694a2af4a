"""Excel's older xls, by xlrd."""

import io
import struct
from collections.abc import Iterator
from typing import Any

import xlrd
from xlrd.biffh import XL_BOF, XL_EOF, XL_FORMULA
from xlrd.compdoc import CompDoc
from xlrd.formula import FMLA_TYPE_CELL, decompile_formula

from consilience.inputs.spreadsheets.sheet import OTHER_KIND, PASSWORD, SLIVER, Percent, Sheet, Unreadable, Workbook

# The record in which Excel and LibreOffice name the engine that last calculated the workbook.
RECALC_ID = 0x01C1
TWIPS_PER_POINT = 20
WIDTH_PER_POINT = 256 / 5.25


def read_xls(content: bytes, workbook: Workbook) -> None:
    log = io.StringIO()
    streams = {entry.name.lower() for entry in CompDoc(content, logfile=log).dirlist}
    if not streams & {"workbook", "book"}:
        # An xlsx file with a password is wrapped in the container of an xls file.
        raise Unreadable(PASSWORD if "encryptedpackage" in streams else OTHER_KIND)
    try:
        book = xlrd.open_workbook(
            file_contents=content, logfile=log, formatting_info=True, on_demand=True, ragged_rows=True
        )
    except xlrd.XLRDError as error:
        raise Unreadable(PASSWORD if error.args == ("Workbook is encrypted",) else "it is damaged") from None
    with book:
        for number in range(book.nsheets):
            own = book.sheet_by_index(number)
            sheet = workbook.add_sheet(own.name, bool(own.visibility))
            _read_cells(book, own, sheet)
            _read_formulas(book, book._sh_abs_posn[number], sheet)
            book.unload_sheet(number)
        # Excel 97 did not write that record, but it did store results.
        has_results = any(sheet.value(*place) for sheet in workbook.sheets for place in sheet.formulas)
        workbook.uncalculated = not has_results and all(code != RECALC_ID for code, _ in _records(book, book.base))


def _read_cells(book: Any, own: Any, sheet: Sheet) -> None:
    codes = {key: each.format_str or "" for key, each in book.format_map.items()}
    percents = [Percent.of_excel_format(codes.get(style.format_key, "")) for style in book.xf_list]
    fonts = {number for number, font in enumerate(book.font_list) if font.struck_out}
    struck = {number for number, style in enumerate(book.xf_list) if style.font_index in fonts}
    struck_rows = {row for row, info in own.rowinfo_map.items() if info.xf_index in struck}
    for row in range(own.nrows):
        for column, cell in enumerate(own.row(row)):
            if cell.value != "":
                runs = own.rich_text_runlist_map.get((row, column), ())
                marked = cell.xf_index in struck or row in struck_rows or any(font in fonts for _, font in runs)
                sheet.put(row, column, _value(cell, book.datemode), percents[cell.xf_index], marked)
    sheet.hidden_rows.update(
        row for row, info in own.rowinfo_map.items() if info.hidden or info.height <= SLIVER * TWIPS_PER_POINT
    )
    sheet.hidden_columns.update(
        column for column, info in own.colinfo_map.items() if info.hidden or info.width <= SLIVER * WIDTH_PER_POINT
    )
    sheet.merged += [(range(top, bottom), range(left, right)) for top, bottom, left, right in own.merged_cells]


def _value(cell: Any, datemode: int) -> object:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#ERROR")
    if cell.ctype != xlrd.XL_CELL_DATE:
        return cell.value
    try:
        moment = xlrd.xldate_as_datetime(cell.value, datemode)
    except OverflowError:
        return "#VALUE!"
    return moment.time() if 0 <= cell.value < 1 else moment


def _read_formulas(book: Any, start: int, sheet: Sheet) -> None:
    """xlrd gives a formula's result as it does any value, so the formulas are found among the sheet's records."""
    for code, record in _records(book, start):
        if code == XL_FORMULA:
            row, column, length = struct.unpack_from("<HH16xH", record)
            try:
                text = decompile_formula(book, record[22:], length, FMLA_TYPE_CELL, row, column)
            except Exception:  # xlrd does not know every kind of formula, and the value is good without the text.
                text = ""
            sheet.formulas[row, column] = f"={text}" if text and "SHARED FMLA" not in text and "?" not in text else "="


def _records(book: Any, position: int) -> Iterator[tuple[int, bytes]]:
    """The code and the data of each record of the part that starts here. A chart is a part within a sheet."""
    depth = 0
    while True:
        code, length = struct.unpack_from("<HH", book.mem, position)
        yield code, book.mem[position + 4 : position + 4 + length]
        position += 4 + length
        depth += {XL_BOF: 1, XL_EOF: -1}.get(code, 0)
        if depth <= 0:
            return
