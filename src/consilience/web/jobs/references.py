"""The cells that a spreadsheet's formula reads, found from its text."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

from consilience.errors import Cell, column_number

# The last row and the last column of an xlsx sheet, counted from 0.
LAST = (2**20 - 1, 2**14 - 1)
CELL = r"\$?[A-Z]{1,3}\$?[1-9]\d{0,6}"
TOKEN = re.compile(
    rf"""(?xi) (?P<this_row> [\w.]*\[ (?:\[\#This\ Row\]|@) (?:[^][]|\[[^][]*\])* \] )
    | (?: (?P<sheet> '(?:[^']|'')+' | [\w.]+ ) ! )?
      (?P<area> {CELL}(?::{CELL})? | \$?[A-Z]{{1,3}}:\$?[A-Z]{{1,3}} | \$?[1-9]\d{{0,6}}:\$?[1-9]\d{{0,6}} )
      (?![\w.(\[!:\#])
    | (?P<computed> (?:_xlfn\.)?(?:INDIRECT|OFFSET|ANCHORARRAY)\( )
    | "(?:[^"]|"")*" | [\w.]+\( | (?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)? | (?:TRUE|FALSE)\b | [-+*/^&%=<>(),;{{}}\s]
    | (?P<other> [\w.]+ | . )"""
)
# The file does not say which formulas are of arrays. These read a range alike in both kinds, and give one value.
AGGREGATES = (
    *("SUM", "SUMIF", "SUMIFS", "SUMPRODUCT", "PRODUCT", "AVERAGE", "MEDIAN", "MIN", "MAX", "STDEV"),
    *("COUNT", "COUNTA", "COUNTIF", "COUNTIFS", "VLOOKUP", "HLOOKUP", "MATCH"),
)
CORNER = re.compile(r"(?:(\$?)([A-Z]+))?(?:(\$?)(\d+))?")


@dataclass(frozen=True)
class Extent:
    """The rows or the columns of an area. An end that is `fixed` has a $ before it."""

    first: int
    last: int
    fixed: tuple[bool, bool]

    def shifted(self, count: int) -> "Extent":
        """The extent in a copy of its formula that is so much further on."""
        first, last = (0 if fixed else count for fixed in self.fixed)
        return Extent(self.first + first, self.last + last, self.fixed)


@dataclass(frozen=True)
class Area:
    """A range of cells. `extents` are its rows and its columns. `prefix` is the sheet's name as the formula has it."""

    sheet: str
    extents: tuple[Extent, Extent]
    prefix: str = ""

    @property
    def spans(self) -> tuple[tuple[int, int], tuple[int, int]]:
        rows, columns = self.extents
        return (rows.first, rows.last), (columns.first, columns.last)

    def __str__(self) -> str:
        rows, columns = self.extents
        ends = []
        for end, (row, column) in enumerate(((rows.first, columns.first), (rows.last, columns.last))):
            letters = ("$" if columns.fixed[end] else "") + Cell("", "", 0, column).name[:-1]
            number = f"{'$' if rows.fixed[end] else ''}{row + 1}"
            if (rows.first, rows.last) == (0, LAST[0]):
                ends.append(letters)
            else:
                ends.append(number if (columns.first, columns.last) == (0, LAST[1]) else letters + number)
        is_cell = rows.first == rows.last and columns.first == columns.last and ends[0] == ends[1]
        return self.prefix + (ends[0] if is_cell else ":".join(ends))


Pieces: TypeAlias = list[str | Area]


@dataclass(frozen=True)
class CellFormula:
    """A cell's formula in `pieces`, and the `areas` that it reads, which are None if it may read anything.

    It is `plain` if its text would mean the same in a workbook that has only these sheets, and no names or tables.
    """

    pieces: Pieces
    areas: list[Area] | None
    plain: bool

    def text(self, where_now: Callable[[Area], Area | None]) -> str:
        return "".join(piece if isinstance(piece, str) else str(where_now(piece) or "#REF!") for piece in self.pieces)


def parse_formula(text: str, sheet: str, row: int, sheets: list[str]) -> CellFormula:
    """The formula of a cell in this `sheet` and `row`, in a workbook that has these `sheets`."""
    pieces: Pieces = []
    areas, is_known, is_plain = list[Area](), text != "=", True
    by_lower = {name.lower(): name for name in sheets}
    for token in TOKEN.finditer(text):
        named = re.sub("^'|'$", "", token["sheet"]).replace("''", "'") if token["sheet"] else sheet
        if token["area"] and named.lower() in by_lower and (area := _area(token["area"], by_lower[named.lower()])):
            areas.append(replace(area, prefix=f"{token['sheet']}!" if token["sheet"] else ""))
            pieces.append(areas[-1])
            continue
        pieces.append(token[0])
        if token["this_row"]:
            # The file does not say where the table is, or which column has that name.
            areas += [Area(name, (Extent(row, row, (False, False)), whole(1))) for name in sheets]
        if token["area"] or token["computed"] or token["other"]:
            is_known = False
        if token["this_row"] or token[0].lower().startswith((";", "{", "_xl")):
            is_plain = False
    return CellFormula(pieces, areas if is_known else None, is_known and is_plain and _is_scalar(pieces))


def _is_scalar(pieces: Pieces) -> bool:
    """Whether each range is a whole argument of one of the `AGGREGATES`."""
    tokens, calls = [piece for piece in pieces if isinstance(piece, Area) or piece.strip()], [""]
    for before, piece, after in zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False):
        if isinstance(piece, Area):
            is_argument = str(before).endswith(("(", ",")) and after in (")", ",") and calls[-1] in AGGREGATES
            if not is_argument and any(extent.first < extent.last for extent in piece.extents):
                return False
        elif piece.endswith("("):
            calls.append(piece[:-1].upper())
        elif piece == ")" and len(calls) > 1:
            calls.pop()
    return True


def whole(axis: int) -> Extent:
    return Extent(0, LAST[axis], (True, True))


def _area(text: str, sheet: str) -> Area | None:
    """The area that a reference names. None for a name that only looks like a cell, such as TAX2020000."""
    corners = [CORNER.findall(each)[0] for each in text.upper().split(":")]
    first, last = corners[0], corners[-1]

    def extent(axis: int, place: int, number: Callable[[str], int]) -> Extent:
        if not first[place]:
            return whole(axis)
        (low, low_fixed), (high, high_fixed) = sorted((number(each[place]), each[place - 1]) for each in (first, last))
        return Extent(low - 1, high - 1, (bool(low_fixed), bool(high_fixed)))

    rows, columns = extent(0, 3, int), extent(1, 1, column_number)
    return Area(sheet, (rows, columns)) if rows.last <= LAST[0] and columns.last <= LAST[1] else None
