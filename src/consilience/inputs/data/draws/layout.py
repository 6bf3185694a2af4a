"""Where the header and the numbers are, in a table of draws as someone saved it."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from consilience.inputs.data.delimited import split_rows
from consilience.inputs.data.grid import HEADER_WITHIN, Cell
from consilience.inputs.data.numerals import CELL_WORDS, spellings

MONEY = re.compile(r"[£$€¥]\s?|\s[£$€¥]")
# After these signs, a comma before three digits is never a decimal mark.
THOUSANDS = re.compile(r"[-(]?[£$¥] ?[-(]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?\)?")
BROKEN = re.compile(r"(?i)#[A-Z/]{3}|Err:|= ?a formula|na$|nan$")


def unformatted(cell: Cell) -> Cell:
    """Without a currency sign, and with a minus for an accountant's brackets."""
    if not isinstance(cell, str):
        return cell
    text = cell.replace(",", "") if THOUSANDS.fullmatch(cell) else cell
    return re.sub(r"^\((.+)\)$", r"-\1", MONEY.sub("", text))


def is_numeric(cell: Cell) -> bool:
    text = unformatted(cell)
    return not isinstance(text, str) or (any(map(str.isdigit, text[:40])) and bool(spellings(text.rstrip(" %"))))


def first_numbers(rows: Sequence[Sequence[Cell]]) -> int | None:
    """The first row that has its numbers where most rows do."""
    patterns = [tuple(k for k, cell in enumerate(row) if is_numeric(cell)) for row in rows[: 2 * HEADER_WITHIN]]
    counts = Counter(filter(None, patterns))
    return patterns.index(max(counts, key=lambda each: (counts[each], len(each)))) if counts else None


def separator_of(sample: str) -> str:
    """The first that cuts the header and the numbers into as many cells. Semicolons leave a lone column whole."""
    for separator in "\t;|, ":
        try:
            text = sample.replace("\t", " ") if separator == " " else sample
            rows = [row for row, _ in islice(split_rows(text, separator, strict=False), 2 * HEADER_WITHIN) if any(row)]
        except csv.Error:
            continue
        if (first := first_numbers(rows)) is not None and (width := len(rows[first])) > 1:
            widest = max(map(len, rows[:first]), default=width)
            if widest > 1 or separator != ",":
                return separator
    return ";"


def header_row(rows: Sequence[Sequence[Cell]], first: int) -> int | None:
    """Titles may stand above it. A faulty row of numbers below it must not be taken for it."""
    numeric = [k for k, cell in enumerate(rows[first]) if is_numeric(cell)]
    full = [row for row in range(first) if 2 * sum(cell != "" for cell in rows[row]) >= len(numeric) > 0]

    def is_value(cell: Cell) -> bool:
        return cell != "" and (is_numeric(cell) or str(cell).upper() in CELL_WORDS or bool(BROKEN.match(str(cell))))

    if worded := [row for row in full if not any(map(is_value, rows[row]))]:
        return worded[-1]
    texts = [str(rows[first][k]).removesuffix(".0") for k in numeric]
    counting = any(texts == [str(k + start) for k in range(len(texts))] for start in (0, 1))
    return full[-1] if full else first if counting else None


def captions_of(rows: Sequence[Sequence[Cell]], names: list[str]) -> list[str]:
    """For each column, the words of these rows other than its name. A cell reaches over the empty ones to its right."""
    found: list[list[str]] = [[] for _ in names]
    for row in rows:
        cells = [" ".join(str(cell).split()) for cell in row]
        # A row with a number gives a setting or a summary, but £000 is a unit.
        if any(is_numeric(cell) and cell.strip("£$€¥'() ") != "000" for cell in cells):
            continue
        text = ""
        for number, name in enumerate(names):
            text = (cells[number] if number < len(cells) else "") or text
            if text and text not in name:
                found[number].append(text)
    return ["; ".join(texts) for texts in found]


def header_names(rows: Sequence[Sequence[Cell]], header: int, width: int) -> tuple[list[str], bool]:
    """The names, and whether they are those of the row above, so that the `header` row is units or the like.

    Where names repeat, the row above may also tell them apart, as a strategy does over its cost and effect.
    """

    def texts(row: int) -> list[str]:
        cells = [" ".join(cell.split()) if isinstance(cell, str) else f"{cell:g}" for cell in rows[row]]
        return [cells[0].removeprefix("# "), *cells[1:], *[""] * (width - len(cells))] if cells else [""] * width

    names = texts(header)
    upper = texts(header - 1) if header else [""] * width
    filled, above = list(filter(None, names)), list(filter(None, upper))
    worded = not any(map(is_numeric, upper))
    if worded and len(set(above)) == len(above) >= max(len(filled), 2) and len(upper) == len(names):
        return upper, True
    if len(set(filled)) < len(filled):
        carried = [next(filter(None, upper[column::-1]), "") for column in range(len(names))]
        both = [f"{own} {name}".strip() if name else "" for own, name in zip(carried, names, strict=True)]
        names = both if len(set(filter(None, both))) == len(filled) else names
    return names, False
