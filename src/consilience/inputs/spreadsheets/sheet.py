"""A worksheet in no particular format, which the reader of each format fills, and the check of its stored results."""

import ast
import datetime
import math
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum, auto
from itertools import product

from consilience.errors import column_number

MAX_CELLS = 2_000_000
MAX_CHARACTERS = 100_000_000
MAX_CELL_TEXT = 32_767
MAX_FORMULA = 200
LAST_COLUMN = 16_384
# A header is looked for among so many rows.
HEADER_WITHIN = 100
# The XML of a row is held whole, as is all that follows the last row.
MAX_ELEMENTS_HELD = 1_000_000
# In points. A row or a column no larger than this shows nothing.
SLIVER = 1.0
PASSWORD, OTHER_KIND = "it has a password", "it is another kind of file, such as .docx, .xlsb or .zip"
# What stands where there is no value to read. Neither can pass for a number or for an empty cell.
UNCALCULATED, MERGED = "= a formula with no stored result", "part of a merged cell"
RECALCULATE = (
    "Open the workbook in Excel and save it. In LibreOffice, first choose Data > Calculate > Recalculate Hard. "
    "Or type the number."
)
HIDDEN, STRUCK, IN_HIDDEN_COLUMN = "hidden", "struck through", "in a hidden column"
# The parts of an Excel number format that are shown as they stand, and those that are not shown.
LITERAL, UNSHOWN = r'"[^"]*"|\\.', r"[_*].|\[[^\]]*\]"

# A true number is a float, and has no ambiguous decimal mark.
CellValue = str | float
CellRows = list[list[CellValue]]
# A row and a column, from 0.
Position = tuple[int, int]
Area = tuple[range, range]
REFERENCE = re.compile(r"([A-Z]{1,3})([1-9][0-9]*)")
OPERATORS: dict[type[ast.operator], Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


class Unreadable(Exception):
    """Why a file cannot be read as a workbook."""


class Percent(Enum):
    """How a number format shows 12: as 12, as 1200% or as 12%."""

    NONE = auto()
    SCALED = auto()
    SIGN_ONLY = auto()

    @classmethod
    def of_excel_format(cls, code: str) -> "Percent":
        if "%" in re.sub(f"{LITERAL}|{UNSHOWN}", "", code):
            return cls.SCALED
        shown = re.sub(f"({LITERAL})|{UNSHOWN}", r"\1", code)
        return cls.SIGN_ONLY if "%" in shown else cls.NONE


def cell_text(cell: CellValue) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def value_at(rows: CellRows, row: int, column: int) -> CellValue:
    return rows[row][column] if row < len(rows) and column < len(rows[row]) else ""


def as_percentage(number: float, power: int = 2) -> str:
    """The number times 10 to the `power`, without rounding error, and with a % sign."""
    return f"{Decimal(f'{number:.15g}').scaleb(power):f}%"


@dataclass
class Sheet:
    """A worksheet's cells, in `rows` of one length. A number is a float; dates, errors and all else are stripped text.

    `percentages` are the numbers that are shown times 100, with a % sign. `looks` has words for each filled cell that
    is hidden or struck through. `formulas` start with "=", and are only that where the file does not give their text.
    """

    name: str
    hidden: bool
    workbook: "Workbook" = field(repr=False)
    rows: CellRows = field(default_factory=list)
    percentages: set[Position] = field(default_factory=set)
    looks: dict[Position, str] = field(default_factory=dict)
    formulas: dict[Position, str] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    merged: list[Area] = field(default_factory=list)
    # The cells that an array formula fills.
    arrays: list[Area] = field(default_factory=list)
    width: int = 0

    def put(self, row: int, column: int, value: object, percent: Percent = Percent.NONE, struck: bool = False) -> None:
        if isinstance(value, int | float) and math.isfinite(value):
            kept: CellValue = as_percentage(value, 0) if percent is Percent.SIGN_ONLY else float(value)
            if percent is Percent.SCALED:
                self.percentages.add((row, column))
        elif not (kept := _text(value)):
            return
        else:
            self.workbook.count(characters=len(kept))
        if row >= len(self.rows) or column >= self.width:
            self.extend_to(row, column)
        cells = self.rows[row]
        cells += [""] * (column + 1 - len(cells))
        cells[column] = kept
        if struck:
            self.looks[row, column] = STRUCK

    def extend_to(self, row: int, column: int) -> None:
        height, width = max(len(self.rows), row + 1), max(self.width, column + 1)
        self.workbook.count(cells=height * width - len(self.rows) * self.width)
        self.rows += ([] for _ in range(height - len(self.rows)))
        self.width = width

    def value(self, row: int, column: int) -> CellValue:
        return value_at(self.rows, row, column)

    def finish(self) -> None:
        """Apply what the file says of whole rows, columns and areas."""
        for cells in self.rows:
            cells += [""] * (self.width - len(cells))
        for area in self.merged:
            if isinstance(self.value(area[0][0], area[1][0]), float):
                for row, column in list(self.within(area))[1:]:
                    self.rows[row][column] = MERGED
        every_row, every_column = range(len(self.rows)), range(self.width)
        for place in product(every_row, self.hidden_columns.intersection(every_column)):
            if self.value(*place) != "":
                self.looks.setdefault(place, IN_HIDDEN_COLUMN)
        for place in product(self.hidden_rows.intersection(every_row), every_column):
            if self.value(*place) != "":
                self.looks[place] = HIDDEN

    def within(self, area: Area) -> Iterator[Position]:
        """The area's places, as far as the sheet is filled."""
        rows, columns = area
        return product(
            range(rows.start, min(rows.stop, len(self.rows))), range(columns.start, min(columns.stop, self.width))
        )

    def repeat_merged_text(self) -> None:
        """Copy text that is merged down over several rows into each of them."""
        for rows, columns in self.merged:
            if isinstance(text := self.value(rows[0], columns[0]), str):
                for row, column in self.within((rows, columns[:1])):
                    self.rows[row][column] = text


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value)[:MAX_CELL_TEXT].strip()


@dataclass
class Workbook:
    """The sheets, and how much of the limits they have used.

    It is `uncalculated` if a program that calculates nothing saved it, so that 0 or nothing is no formula's result.
    """

    formula_texts: bool
    sheets: list[Sheet] = field(default_factory=list)
    uncalculated: bool = False
    cells: int = 0
    characters: int = 0

    def add_sheet(self, name: str, hidden: bool) -> Sheet:
        self.sheets.append(Sheet(name, hidden, self))
        return self.sheets[-1]

    def count(self, cells: int = 0, characters: int = 0) -> None:
        self.cells += cells
        self.characters += characters
        if self.cells > MAX_CELLS:
            raise Unreadable(f"its sheets span more than the limit of {MAX_CELLS:,} cells")
        if self.characters > MAX_CHARACTERS:
            raise Unreadable(f"its cells hold more than the limit of {MAX_CHARACTERS:,} characters")

    def finished(self) -> list[Sheet]:
        """The sheets, with array formulas filled in and results that were never calculated marked so."""
        for sheet in self.sheets:
            _refuse_overlaps(sheet, sheet.arrays)
            _refuse_overlaps(sheet, sheet.merged)
            for area in sheet.arrays:
                formula = sheet.formulas.get((area[0][0], area[1][0]), "=")
                sheet.formulas.update(dict.fromkeys(sheet.within(area), formula))
        formulas = [(sheet, place) for sheet in self.sheets for place in sheet.formulas]
        blank = [(sheet, place) for sheet, place in formulas if sheet.value(*place) in (0.0, "", "0%")]
        # LibreOffice keeps the zeros of such a program, and drops the sign that they were never calculated.
        if self.uncalculated or (len(blank) == len(formulas) and any(map(_has_false_zero, self.sheets))):
            for sheet, place in blank:
                sheet.put(*place, UNCALCULATED)
        for sheet in self.sheets:
            sheet.finish()
        return self.sheets


def _has_false_zero(sheet: Sheet) -> bool:
    """Whether any of its first formulas, which all have 0 stored, is plain arithmetic that gives something else."""
    texts = list(dict.fromkeys(sheet.formulas.values()))[:100]
    return any(abs(calculated(text, sheet.rows)) > 1e-9 for text in texts)


def _refuse_overlaps(sheet: Sheet, areas: list[Area]) -> None:
    """Areas that cover a sheet many times over would take as many times as long."""
    covered = sum(min(len(rows), len(sheet.rows)) * min(len(columns), sheet.width) for rows, columns in areas)
    if covered > 2 * MAX_CELLS:
        raise Unreadable("it is damaged")


def calculated(formula: str, rows: CellRows) -> float:
    """The value of a formula of numbers, cells of `rows`, + - * / and SUM over one range. Any other gives NaN."""
    if len(formula) > MAX_FORMULA or not re.fullmatch(r"=[A-Z0-9.$:()+*/ -]+", formula):
        return math.nan
    text = re.sub(r"SUM\((\w+):(\w+)\)", r"SUM(\1, \2)", formula[1:].replace("$", "")).strip()
    try:
        return _value(ast.parse(text, mode="eval").body, rows)
    except (SyntaxError, ValueError, ArithmeticError):
        return math.nan


def _value(node: ast.expr, rows: CellRows) -> float:
    match node:
        case ast.Constant(int(number) | float(number)):
            return float(number)
        case ast.UnaryOp(ast.USub(), operand):
            return -_value(operand, rows)
        case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
            return OPERATORS[type(sign)](_value(left, rows), _value(right, rows))
        case ast.Name(name):
            (cell,) = _cells(name, name, rows)
            return cell if isinstance(cell, float) else math.nan
        case ast.Call(ast.Name("SUM"), [ast.Name(first), ast.Name(last)]):
            cells = filter(None, _cells(first, last, rows))
            return math.fsum(cell if isinstance(cell, float) else math.nan for cell in cells)
    return math.nan


def _cells(first: str, last: str, rows: CellRows) -> list[CellValue]:
    (top, left), (bottom, right) = _place(first), _place(last)
    return [cell for row in rows[top : bottom + 1] for cell in row[left : right + 1]]


def _place(name: str) -> tuple[int, int]:
    if not (found := REFERENCE.fullmatch(name)):
        raise ValueError(name)
    return int(found[2]) - 1, column_number(found[1]) - 1
