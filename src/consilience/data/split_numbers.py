"""An unquoted 12,500 in a file of commas is two cells, and pushes the rest of its row to the right."""

import re
from collections.abc import Iterator

from consilience.data.grid import HEADER_WITHIN, Cell, Grid, is_number
from consilience.data.numerals import CELL_WORDS
from consilience.errors import InputError

SPLIT = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}(?:\.[0-9]+)?")
REMARKS = re.compile(r"(?i)(?:note|comment|remark)s?")


def split_numbers(
    grid: Grid, lines: list[int], headers: list[str], columns: list[list[Cell]], used: set[int]
) -> Iterator[InputError]:
    """An error for each row that has the two halves of such a number, and shows signs of having been pushed.

    The signs are more cells than the header and the other rows have, or a number in a column of words.
    """
    if grid.separator != "," or not used:
        return
    worded = [k for k in range(min(used) + 1, len(headers)) if k not in used and _is_for_words(headers[k], columns[k])]
    lengths = [len(grid.rows[line]) for line in lines]
    usual = max(len(headers), min(lengths))
    for row, line in enumerate(lines):
        cells = grid.rows[line]
        pushed = [k for k in worded if is_number(columns[k][row])]
        if len(cells) > usual or (len(cells) > len(headers) and cells[-1] != ""):
            pushed.append(len(cells) - 1)
        if not pushed:
            continue
        for column in reversed(range(min(pushed[0], max(used) + 1))):
            first, second = cells[column : column + 2]
            if SPLIT.fullmatch(f"{first},{second}") and not _is_quoted(grid, line, column):
                cause = f"{first},{second} could be one number, or {first} under {headers[column]} and then {second}."
                fix = f'For one number, write {first}{second}. For two, put the first in quotes: "{first}",{second}.'
                yield grid.error((line, column), cause, fix)
                break


def _is_for_words(header: str, cells: list[Cell]) -> bool:
    """Whether a number is the exception in this column."""
    top = cells[:HEADER_WITHIN]
    numbers = sum(map(is_number, top))
    words = sum(str(cell).upper() not in {"NA", *CELL_WORDS} for cell in top) - numbers
    return bool(REMARKS.fullmatch(header)) or numbers < words or numbers <= 1 < len(top)


def _is_quoted(grid: Grid, line: int, column: int) -> bool:
    return any(grid.locate(line, each).text.startswith('"') for each in (column, column + 1))
