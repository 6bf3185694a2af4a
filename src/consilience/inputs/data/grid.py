"""Rows of cells, from CSV or a sheet: where their header is, and what their numbers are worth."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import cast

import numpy as np

from consilience.errors import Faults, InputError, Span
from consilience.inputs.data.cells.sheet import RECALCULATE, STRUCK, UNCALCULATED
from consilience.inputs.data.numerals import DecimalMark, plain_numbers, spellings, two_readings
from consilience.inputs.data.parts import COLUMN, Piece, column_named
from consilience.inputs.data.usage import Usage
from consilience.language.data import Datum
from consilience.language.maths.arrays import Array

HEADER_WITHIN = 100
JUDGED_COLUMNS = 1000
FAULTS_PER_COLUMN = 3
# Comments, and footnotes. A formula's error starts with # too, but in capitals.
NOTE = re.compile(r"#(?![A-Z]{2}|N/A|#)|END$|```|[*†‡]|(?i:sources?|notes?|abbreviations|key)\b")
FORM = "Put the variables' names, as the model spells them, in one row, with the values below."
# In a sheet, a true number is a float, and has no doubtful decimal mark.
Cell = str | float
Place = tuple[int, int]


@dataclass(frozen=True)
class Grid:
    """`separator` is empty for a sheet. Text has been stripped.

    A sheet may be `hidden`, and has `looks`: words for each filled cell that is hidden or struck through.
    It has the text of its `formulas` too.
    """

    rows: Sequence[Sequence[Cell]]
    locate: Callable[[int, int], Span]
    separator: str = ""
    looks: Mapping[Place, str] = field(default_factory=dict)
    hidden: bool = False
    formulas: Mapping[Place, str] = field(default_factory=dict)

    def piece(self, header: str, values: Array, place: Place) -> Piece:
        name, indices = column_named(header)
        return Piece(name, Datum(values, self.locate(*place)), indices)

    def error(self, place: Place, cause: str, fix: str) -> InputError:
        return InputError(cause, self.locate(*place), fix)

    def refuse_unseen(self, lines: Sequence[int], column: int) -> None:
        """People hide a value, or strike it through, to take it out. They also hide one only to tidy the sheet."""
        if self.hidden and lines:
            cause = "this sheet is hidden, so its values could be meant to count, or not."
            raise self.error((lines[0], column), cause, "Unhide the sheet to use them, or delete it.")
        for line in lines if self.looks else ():
            if look := self.looks.get((line, column)):
                undo = "Remove the line through it" if look == STRUCK else "Unhide it, or clear the filter,"
                cause = f"this is {look}, so it could be meant to count, or not."
                raise self.error((line, column), cause, f"{undo} to use it. Delete it to leave it out.")


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or (any(map(str.isdigit, cell[:40])) and bool(spellings(cell)))


def header_text(cell: Cell) -> str:
    """NumPy starts its header with '# '."""
    return cell.removeprefix("#").strip() if isinstance(cell, str) else f"{cell:g}"


def is_used(cell: Cell, usage: Usage) -> bool:
    name = header_text(cell).partition("[")[0].strip()
    return name in usage and bool(COLUMN.fullmatch(name))


def find_header(rows: Sequence[Sequence[Cell]], usage: Usage) -> tuple[int, int]:
    """The row above the numbers with most of the model's names, and how many it has. Titles may stand above it."""
    best = (-1, 0)
    for number, row in enumerate(row[:JUDGED_COLUMNS] for row in rows[:HEADER_WITHIN]):
        names, numbers = sum(is_used(cell, usage) for cell in row), sum(map(is_number, row))
        if names > numbers and names >= best[1]:
            best = (number, names)
        elif numbers and best[1]:
            break
    return best


def is_note(row: Sequence[Cell]) -> bool:
    return isinstance(row[0], str) and bool(NOTE.match(row[0])) and not any(map(is_number, row[1:]))


def is_prose(row: Sequence[Cell]) -> bool:
    """Below a gap, these are a footnote. Without one they may stand in a number's place."""
    return len(str(row[0]).split()) > 2 and not any(map(is_number, row))


class Numbers:
    """Reads cells by the decimal mark that the `used` columns settle on, or failing those the `unused`."""

    def __init__(self, grid: Grid, usage: Usage, used: list[list[Cell]], unused: Sequence[list[Cell]] = ()) -> None:
        self.grid, self.usage = grid, usage
        self.mark = DecimalMark(map(_joined, used), grid.separator, others=self._telling(unused))

    def _telling(self, columns: Sequence[list[Cell]]) -> Iterator[str]:
        """The columns of numbers. But 1,2 may be a list, unless semicolons separate the cells."""
        for lines in map(_joined, columns):
            is_list = "," in lines and self.grid.separator != ";" and not re.search(r"(?m)^-?0,", lines)
            if not is_list and plain_numbers(lines.replace(",", ".")) is not None:
                yield lines

    def _has_point(self, name: str, lines: str) -> bool:
        """Whether 1.234 is a decimal where no other number shows the mark: unless something speaks for thousands."""
        if name in self.usage.counts or self.grid.separator == ";":
            return False
        if self.grid.separator in (",", " "):
            return True
        return name not in self.usage.exposures and not re.search(r"(?m)^-?[0-9]{3}$", lines)

    def column(self, name: str, cells: list[Cell], lines: list[int], column: int, offer_na: bool = True) -> Array:
        self.grid.refuse_unseen(lines[: len(cells)], column)
        point = "." in (joined := _joined(cells)) and self._has_point(column_named(name)[0], joined)
        plain = self.mark.at_once(joined, point) if self.grid.separator else None
        if plain is not None and len(plain) == len(cells):
            return plain
        readings = {text: spellings(text) for text in set(cells) if isinstance(text, str)}
        known = {text: self.mark.value(text, found, point=point) for text, found in readings.items()}
        if any(list(found) == ["."] for found in readings.values()):
            # Among decimal points, a comma may part two numbers or be a slip in the thousands.
            known |= {text: None for text, found in readings.items() if list(found) == [","]}
        faults = Faults()
        wrong = (row for row, cell in enumerate(cells) if isinstance(cell, str) and known[cell] is None)
        for row in islice(wrong, FAULTS_PER_COLUMN):
            text = str(cells[row])
            faults.add(self.grid.error((lines[row], column), *_complaint(name, text, readings[text], offer_na)))
        faults.raise_any()
        return np.array([known[cell] if isinstance(cell, str) else cell for cell in cells], float)


def _joined(cells: list[Cell]) -> str:
    """The text cells, a line each."""
    try:
        return "\n".join(cast(list[str], cells))
    except TypeError:
        return "\n".join(cell for cell in cells if isinstance(cell, str))


def _complaint(name: str, text: str, readings: dict[str, float], offer_na: bool) -> tuple[str, str]:
    has = f"{name} has '{text[:40]}'"
    if text == UNCALCULATED:
        return f"{name} has a formula whose result was never stored.", RECALCULATE
    if len(readings) == 2:
        either, fix = two_readings(text, readings)
        return f"{has}, which {either}", fix
    if readings:
        return f"{has}, but decimal points elsewhere.", "Use one decimal mark throughout, and do not group thousands."
    or_na = ", or write NA for a missing value" if offer_na else ""
    fix = f"Write a number{', or NA for a missing one' if offer_na else ''}. Code categories as 1, 2, ..."
    if text.endswith("%"):
        fix = "Write it without %, as a proportion or a percentage, whichever the model expects."
    elif re.match(r"#[A-Z]|Err:|=", text):
        fix = f"Mend the formula and save the file from a spreadsheet program{or_na}."
    elif re.match(r"[0-9]+[-/:.][0-9A-Za-z]+[-/:.][0-9]|[0-9]+-[A-Z][a-z]{2}", text):
        fix = "A spreadsheet may have turned the number into a date. Format the cell as a number, and type it again."
    return f"{has}, which is not a number.", fix
