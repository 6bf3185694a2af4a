"""Draws from a workbook or a delimited file: a column for each variable, and a row for each draw."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from consilience.errors import Faults, InputError, Source, counted, listing
from consilience.inputs.draws.table import (
    EDGE,
    FORM,
    MAX_CATEGORIES,
    DrawTable,
    RawColumn,
    assembled,
    distinct,
    is_whole,
)
from consilience.inputs.files import is_workbook
from consilience.inputs.spreadsheets.grid import FAULTS_PER_COLUMN, Grid, NumberReader, delimited_grid, first_rows
from consilience.inputs.spreadsheets.numerals import CELL_WORDS, spellings
from consilience.inputs.spreadsheets.sheet import HEADER_WITHIN, CellValue
from consilience.inputs.spreadsheets.workbook import read_sheets
from consilience.language.maths.arrays import Array
from consilience.messages import Message, note

# An ICER for each draw is of no use, and often has words among its numbers.
RATIO = re.compile(r"(?i)(?<![a-z])ICERs?(?![a-z])|^dominan(t|ce)\??$")
STARTS = "-+−.,0123456789"
SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|means?|averages?|median|s\.?d\.?|st\w*\.? ?dev\w*|min\w*|max\w*):?")
MONEY = re.compile(r"[£$€¥]\s?|\s[£$€¥]")
# After these signs, a comma before three digits is never a decimal mark.
THOUSANDS = re.compile(r"[-(]?[£$¥] ?[-(]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?\)?")
BROKEN = re.compile(r"(?i)#[A-Z/]{3}|Err:|= ?a formula|na$|nan$")


def read_tables(source: Source) -> list[DrawTable]:
    """The table of a delimited file, or one for each sheet of a workbook that has rows of numbers."""
    title = PurePath(source.name).stem
    if not is_workbook(source):
        if not (table := _read(delimited_grid(source, _separator), source.name, title)):
            raise InputError(f"{source.name}: there are no rows of numbers here.", fix=FORM)
        return [table]
    sheets = {sheet.name: Grid.of_sheet(source.name, sheet) for sheet in read_sheets(source)}
    faults, found = Faults(), []
    filled = {name: grid for name, grid in sheets.items() if _first_numbers(grid.rows) is not None}
    longest = max((len(grid.rows) for grid in filled.values()), default=0)
    # A short sheet beside a long one has settings or a summary.
    short = [name for name, grid in filled.items() if len(grid.rows) < min(HEADER_WITHIN, longest / 2)]
    for name in (name for name in filled if name not in short):
        with faults.caught():
            own = name if len(filled) - len(short) > 1 else f"{title} {name}"
            found.append(_read(filled[name], f"{source.name}, sheet '{name}'", own))
    faults.raise_any()
    if not (tables := list(filter(None, found))):
        raise InputError(f"{source.name}: no sheet has rows of numbers.", fix=FORM)
    for name in short:
        text = f"Sheet '{name}' has too few rows to hold the same draws, so it was not read."
        tables[0].cautions.append(note("short-sheet-not-read", text, source.name))
    return tables


def _read(grid: Grid, origin: str, title: str) -> DrawTable | None:
    if (first := _first_numbers(grid.rows)) is None:
        return None
    header = _header_row(grid.rows, first)
    if not (lines := grid.lines_from(first if header is None else header + 1)):
        return None
    width = max(len(grid.rows[line]) for line in lines)
    captions = {}
    if header is None:
        names = [f"column {k + 1}" for k in range(width)]
        cautions = [note("no-header", "There is no header, so the columns are named by their places.", origin)]
    else:
        names, above = _header_names(grid.rows, header, width)
        cautions = []
        if above:
            text = "This row was passed over, and the names taken from above it."
            cautions.append(note("second-header-row", text, grid.locate(header, 0)))
        if _has_row_names(grid, header, lines):
            names = ["", *names[:-1]]
        titles = grid.rows[: header + 1] if above else grid.rows[:header]
        captions = dict(zip(distinct(names), _captions_of(titles, names), strict=True))
    columns = _ColumnReader(grid, lines, names)
    read = columns.read()
    if header is None:
        _refuse_numbers_as_header(grid, first, read)
    table = assembled(origin, title, read, lambda draw: grid.locate(lines[draw], 0))
    # Rows that are numbered are draws, wherever they stand.
    if table.numbers is None:
        columns.check_gaps(table)
    cautions += [*columns.cautions, *table.cautions]
    return replace(table, cautions=cautions, gaps=columns.gaps, captions=captions)


def _refuse_numbers_as_header(grid: Grid, first: int, read: list[RawColumn]) -> None:
    """Doses or ages can name strategies. They are whole numbers above draws that are not."""
    numbers = [cells for _, cells in read if not isinstance(cells, list) and len(set(cells[1:])) > 1]
    fractional = [cells for cells in numbers if (cells[1:] % 1 != 0).mean() > 0.8]
    if fractional and is_whole(firsts := np.array([cells[0] for cells in numbers])):
        cause = f"{listing([f'{value:g}' for value in firsts])} could be the columns' names, or the first draw."
        raise grid.error((first, 0), cause, "If they are names, put a word in each. If not, add a row of names above.")


def _has_row_names(grid: Grid, header: int, lines: list[int]) -> bool:
    """Whether the rows start with numbers that have no header, as R's write.table gives them."""
    if not grid.separator or {len(grid.rows[line]) for line in lines} != {len(grid.rows[header]) + 1}:
        return False
    firsts = [str(grid.rows[line][0]) for line in lines]
    return all(map(str.isdigit, firsts)) and len(set(firsts)) == len(firsts)


class _ColumnReader:
    """The columns below a header, each as numbers or as words. `gaps` are the draws below an empty row."""

    def __init__(self, grid: Grid, lines: list[int], names: list[str]) -> None:
        self.grid, self.lines, self.names, self.cautions = grid, lines, names, list[Message]()
        self.cells = grid.columns(lines, len(names))
        for number, column in enumerate(self.cells):
            if grid.separator == "" or any(mark in "".join(map(str, column)) for mark in "£$€¥("):
                self.cells[number] = [_unformatted(cell) if _is_numeric(cell) else cell for cell in column]
        self.numbers = NumberReader(grid, self.cells)
        self.gaps = tuple(
            draw
            for draw, (line, after) in enumerate(pairwise(lines), 1)
            if after > line + 1 and not any(grid.rows[line + 1])
        )

    def read(self) -> list[RawColumn]:
        faults, found = Faults(), list[RawColumn]()
        # The first hidden or struck cell is enough, as a hidden row has one in every column.
        for number in (number for number, name in enumerate(self.names) if not RATIO.search(name)):
            if (self.grid.looks or self.grid.hidden) and (number == 0 or not self._is_words(number)):
                self.grid.refuse_unseen(self.lines, number)
        for number, name in enumerate(self.names):
            with faults.caught():
                self._refuse_summaries(number)
                if RATIO.search(name):
                    place = self.grid.locate(self.lines[0], number)
                    self.cautions.append(note("icer-not-used", f"The column {name} was not used.", place))
                else:
                    cells = list(map(str, self.cells[number])) if self._is_words(number) else self._values(number)
                    found.append((name, cells))
        faults.raise_any()
        return found

    def check_gaps(self, table: DrawTable) -> None:
        """Ask about an empty row that could be a missing draw, or that sets summaries apart from the draws."""
        count = len(self.lines)
        for draw in self.gaps:
            place = (self.lines[draw - 1] + 1, 0)
            if len(self.names) == 1:
                cause = "this row is empty, which could be a missing draw or only a gap."
                raise self.grid.error(place, cause, "Fill it in, or delete it, and the same row of any other file.")
            apart = min(draw, count - draw)
            if apart == 1 and _is_like_a_draw(table, 0 if draw == 1 else count - 1):
                continue
            if len(self.gaps) <= 2 and apart <= min(EDGE, count / 10):
                rows = counted(apart, "row")
                cause = f"this gap sets {rows} apart, which could be draws, or a base case or summaries."
                fix = "If they are draws, delete the empty row. If not, delete them from every file."
                raise self.grid.error(place, cause, fix)

    def _refuse_summaries(self, number: int) -> None:
        for row in {*range(min(10, len(self.lines))), *range(max(0, len(self.lines) - 10), len(self.lines))}:
            if SUMMARY.fullmatch(label := str(self.cells[number][row])) and self.cells[number].count(label) == 1:
                fix = "Delete it, from every file: each row must be a draw."
                cause = f"this row is called '{label}', so it may sum up the others."
                raise self.grid.error((self.lines[row], number), cause, fix)

    def _is_words(self, number: int) -> bool:
        """Whether it is a column of labels. One of faulty numbers is not, nor is an empty one that has a name."""
        column = self.cells[number]
        if not any(cell != "" for cell in column):
            return not self.names[number] or bool(re.match("(?i)notes?|comments?", self.names[number]))
        few = len(set(column)) <= min(MAX_CATEGORIES, len(column) / 4)
        return not any(
            not isinstance(cell, str)
            or (cell and (spellings(cell) or BROKEN.match(cell) or (cell[0] in STARTS and not few)))
            for cell in column
        )

    def _values(self, number: int) -> Array:
        cells, name = self.cells[number], self.names[number]
        if not name and "" in cells:
            raise self._headless(number)
        shares = all(isinstance(cell, str) and cell.endswith("%") for cell in cells)
        cells = [str(cell).rstrip(" %") for cell in cells] if shares else cells
        values = self.numbers.column(name or "this column", cells, self.lines, number, offer_na=False)
        values = values / 100 if shares else values
        faults = Faults()
        for row in np.flatnonzero(~(np.abs(values) < 1e100))[:FAULTS_PER_COLUMN].tolist():
            fault = "missing" if np.isnan(values[row]) else "infinite or far too large"
            cause = f"{name} is {fault} in draw {row + 1:,}."
            fix = "Every draw needs a number in every column. Fill it in, or delete that row from every file."
            faults.add(self.grid.error((self.lines[row], number), cause, fix))
        faults.raise_any()
        if not name and (values % 1).any():
            raise self._headless(number)
        return values

    def _headless(self, number: int) -> InputError:
        line = next(line for line, cell in zip(self.lines, self.cells[number], strict=True) if cell != "")
        fix = "Look for a separator inside a number, such as a decimal comma, or name the column."
        return self.grid.error((line, number), "this value has no header above it.", fix)


def _is_like_a_draw(table: DrawTable, row: int) -> bool:
    """A base case is near the middle of every column, and a sum or an SD is far outside some."""
    varying = (values for values in table.columns.values() if np.ptp(values))
    furthest = max((abs(values[row] - values.mean()) / values.std() for values in varying), default=0.0)
    return bool(0.5 < furthest < 4)


def _unformatted(cell: CellValue) -> CellValue:
    """Without a currency sign, and with a minus for an accountant's brackets."""
    if not isinstance(cell, str):
        return cell
    text = cell.replace(",", "") if THOUSANDS.fullmatch(cell) else cell
    return re.sub(r"^\((.+)\)$", r"-\1", MONEY.sub("", text))


def _is_numeric(cell: CellValue) -> bool:
    text = _unformatted(cell)
    return not isinstance(text, str) or (any(map(str.isdigit, text[:40])) and bool(spellings(text.rstrip(" %"))))


def _first_numbers(rows: Sequence[Sequence[CellValue]]) -> int | None:
    """The first row that has its numbers where most rows do."""
    patterns = [tuple(k for k, cell in enumerate(row) if _is_numeric(cell)) for row in rows[: 2 * HEADER_WITHIN]]
    counts = Counter(filter(None, patterns))
    return patterns.index(max(counts, key=lambda each: (counts[each], len(each)))) if counts else None


def _separator(sample: str) -> str:
    """The first that cuts the header and the numbers into as many cells. Semicolons leave a lone column whole."""
    for separator in "\t;|, ":
        rows = list(filter(any, first_rows(sample, separator, 2 * HEADER_WITHIN)))
        if (first := _first_numbers(rows)) is not None and (width := len(rows[first])) > 1:
            widest = max(map(len, rows[:first]), default=width)
            if widest > 1 or separator != ",":
                return separator
    return ";"


def _header_row(rows: Sequence[Sequence[CellValue]], first: int) -> int | None:
    """The header above the `first` numbers, if any. It is below any titles, and above any faulty row of numbers."""
    numeric = [k for k, cell in enumerate(rows[first]) if _is_numeric(cell)]
    full = [row for row in range(first) if 2 * sum(cell != "" for cell in rows[row]) >= len(numeric) > 0]

    def is_value(cell: CellValue) -> bool:
        return cell != "" and (_is_numeric(cell) or str(cell).upper() in CELL_WORDS or bool(BROKEN.match(str(cell))))

    if worded := [row for row in full if not any(map(is_value, rows[row]))]:
        return worded[-1]
    texts = [str(rows[first][k]).removesuffix(".0") for k in numeric]
    counting = any(texts == [str(k + start) for k in range(len(texts))] for start in (0, 1))
    return full[-1] if full else first if counting else None


def _captions_of(rows: Sequence[Sequence[CellValue]], names: list[str]) -> list[str]:
    """For each column, the words of these rows other than its name. A cell reaches over the empty ones to its right."""
    found: list[list[str]] = [[] for _ in names]
    for row in rows:
        cells = [" ".join(str(cell).split()) for cell in row]
        # A row with a number gives a setting or a summary, but £000 is a unit.
        if any(_is_numeric(cell) and cell.strip("£$€¥'() ") != "000" for cell in cells):
            continue
        text = ""
        for number, name in enumerate(names):
            text = (cells[number] if number < len(cells) else "") or text
            if text and text not in name:
                found[number].append(text)
    return ["; ".join(texts) for texts in found]


def _header_names(rows: Sequence[Sequence[CellValue]], header: int, width: int) -> tuple[list[str], bool]:
    """The names, and whether they are those of the row above, so that the `header` row is units or the like.

    Where names repeat, the row above may also tell them apart, as a strategy does over its cost and effect.
    """

    def texts(row: int) -> list[str]:
        cells = [" ".join(cell.split()) if isinstance(cell, str) else f"{cell:g}" for cell in rows[row]]
        return [cells[0].removeprefix("# "), *cells[1:], *[""] * (width - len(cells))] if cells else [""] * width

    names = texts(header)
    upper = texts(header - 1) if header else [""] * width
    filled, above = list(filter(None, names)), list(filter(None, upper))
    worded = not any(map(_is_numeric, upper))
    if worded and len(set(above)) == len(above) >= max(len(filled), 2) and len(upper) == len(names):
        return upper, True
    if len(set(filled)) < len(filled):
        carried = [next(filter(None, upper[column::-1]), "") for column in range(len(names))]
        both = [f"{own} {name}".strip() if name else "" for own, name in zip(carried, names, strict=True)]
        names = both if len(set(filter(None, both))) == len(filled) else names
    return names, False
