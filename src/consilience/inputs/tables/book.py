"""A workbook or a CSV file as plain cells, whatever they mean."""

import re
from dataclasses import dataclass, field
from pathlib import PurePath

from consilience.errors import Cell, InputError, Source
from consilience.inputs.files import is_workbook
from consilience.inputs.spreadsheets.grid import SAMPLE, delimited_grid, first_rows
from consilience.inputs.spreadsheets.sheet import HEADER_WITHIN, CellRows, as_percentage
from consilience.inputs.spreadsheets.workbook import read_sheets
from consilience.inputs.tables.columns import FORMAT, HELP
from consilience.inputs.tables.designs import all_tables, design_tables, table_headed, table_of_sheet

# The apostrophe that keeps a spreadsheet from running a CSV file's text as a formula. It is no part of the text.
GUARDED = re.compile(r"^'(?='*[-+=@])")


@dataclass(frozen=True)
class Book:
    """The cells of a file, by sheet. A CSV file has one sheet, a `separator`, and the line on which each row starts.

    `looks` has words for each filled cell that its user may have meant to take out, to follow "this is": "hidden" (its
    row is), "struck through" or "in a hidden column". `formulas` has the text of each formula, from its "=", with A1
    references. It is only "=" where the file does not give the text.
    """

    name: str
    sheets: dict[str, CellRows]
    separator: str = ""
    lines: list[int] = field(default_factory=list)
    looks: dict[Cell, str] = field(default_factory=dict)
    formulas: dict[Cell, str] = field(default_factory=dict)
    hidden_sheets: frozenset[str] = frozenset()

    def cell(self, sheet: str, row: int, column: int) -> Cell:
        return Cell(self.name, sheet, row, column, self.lines[row] if row < len(self.lines) else 0)


@dataclass(frozen=True, eq=False)
class BookSource(Source):
    """A table that came as a `book` of cells, and not as a file. It is `saved` as a workbook of that `name`."""

    book: Book = field(kw_only=True, repr=False)


def read_book(source: Source) -> Book:
    if isinstance(source, BookSource):
        return source.book
    if is_workbook(source):
        return _read_workbook(source)
    grid = delimited_grid(source, _separator)
    rows: CellRows = [[GUARDED.sub("", str(cell)) for cell in row] for row in grid.rows]
    lines = [1]
    for row in grid.rows:
        lines.append(lines[-1] + 1 + sum(str(cell).count("\n") for cell in row))
    table = table_of_sheet(PurePath(source.name).stem, rows) or design_tables()[0]
    return Book(source.name, {table.name: rows}, grid.separator, lines)


def _read_workbook(source: Source) -> Book:
    """The workbook as its user sees it: a percentage is text with its sign, and text is repeated down merged cells."""
    sheets = read_sheets(source, formula_texts=True)
    book = Book(source.name, {}, hidden_sheets=frozenset(sheet.name for sheet in sheets if sheet.hidden))
    for sheet in sheets:
        sheet.repeat_merged_text()
        for row, column in sheet.percentages:
            if isinstance(number := sheet.rows[row][column], float):
                sheet.rows[row][column] = as_percentage(number)
        book.sheets[sheet.name] = sheet.rows
        book.looks.update({book.cell(sheet.name, *place): look for place, look in sheet.looks.items()})
        book.formulas.update({book.cell(sheet.name, *place): text for place, text in sheet.formulas.items()})
    _refuse_later_format(source.name, book.sheets.get(HELP, []))
    return book


def _refuse_later_format(name: str, help_rows: CellRows) -> None:
    for label, written in (row[:2] for row in help_rows if len(row) > 1):
        if label == "format" and re.fullmatch(r"\d{1,9}(\.0)?", str(written)) and float(written) > FORMAT:
            cause = f"{name}: this workbook has format {float(written):.0f}, and this release knows up to {FORMAT}."
            raise InputError(cause, fix="Upgrade consilience.")


def _separator(sample: str) -> str:
    """The separator under which the most headings are recognised.

    Names have spaces too, so those are a last resort, and only where they part every row into as many cells.
    """

    def headings_found(separator: str) -> int:
        rows = first_rows(sample, separator, HEADER_WITHIN)
        return max((len(table.columns_in(row)) for row in rows for table in all_tables()), default=0)

    if headings_found(best := max(",;\t|", key=headings_found)) > 1:
        return best
    rows = [row for row in first_rows(sample, " ", len(sample)) if len(row) > 1 and not row[0].startswith("#")]
    return " " if len(rows) > 1 and len(set(map(len, rows))) == 1 and headings_found(" ") > 1 else best


def has_header(source: Source) -> bool:
    """Whether a text has the header of a table of evidence, of any kind."""
    sample = source.text[:SAMPLE]
    return any(table_headed(row) in design_tables() for row in first_rows(sample, _separator(sample), HEADER_WITHIN))
