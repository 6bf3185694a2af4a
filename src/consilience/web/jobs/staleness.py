"""The formulas of an edited workbook: what each now says, and whether its value is stale. None is calculated."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple, TypeAlias

from consilience.errors import Cell, Faults, listing
from consilience.inputs.spreadsheets.row_marks import USE_WORDS
from consilience.inputs.spreadsheets.sheet import CellRows, value_at
from consilience.inputs.tables.columns import HELP
from consilience.inputs.tables.rows import DATE, Entry
from consilience.inputs.tables.schema import is_numeric
from consilience.messages import Message, note
from consilience.web.files import DraftFile, DraftFiles, is_edited, used_files
from consilience.web.jobs.references import LAST, Area, Extent, parse_formula, whole
from consilience.web.marks import CalculatedWorkbook, DraftSheet, moved_area, moved_cell, table_held

# A sheet, a row and a column.
CellPlace: TypeAlias = tuple[str, int, int]
Shift: TypeAlias = tuple[int, int]
UNMOVED = (0, 0)


@dataclass(frozen=True)
class FormulaStatus:
    """A formula's present `text`, and whether its value is `stale`.

    It is `portable` if Excel would calculate what was meant from that text in the saved workbook. If not, the
    `obstacle` says why, in words that follow "since". Its inputs are `known` unless it reads names or computed
    addresses, or the file does not give its text.
    """

    text: str
    stale: bool
    obstacle: str
    known: bool

    @property
    def portable(self) -> bool:
        return not self.obstacle


class _AreaState(NamedTuple):
    """Of one area: whether it `changed`, the `formulas` in it, and whether a number in it is now held as text."""

    changed: bool
    formulas: list[CellPlace]
    has_figures_as_text: bool


def formulas_of(file: DraftFile) -> dict[CellPlace, FormulaStatus]:
    return _statuses(json.dumps([file["sheets"], file["calculated"]])) if "calculated" in file else {}


@lru_cache(maxsize=4)
def _statuses(workbook: str) -> dict[CellPlace, FormulaStatus]:
    """One check asks several times, and 10,000 formulas take a second or two."""
    return _Workbook(*json.loads(workbook)).statuses()


class _Workbook:
    def __init__(self, sheets: list[DraftSheet], calculated: CalculatedWorkbook) -> None:
        self.old, self.origins = calculated["sheets"], calculated["formulas"]
        self.rows = {sheet["name"]: sheet["rows"] for sheet in sheets}
        marks = {sheet["name"]: sheet["marks"] for sheet in sheets if "marks" in sheet}
        self.moves = {name: marks[name]["moves"] if name in marks else [] for name in self.old}
        self.numbers = {(name, row, column): k for name, own in marks.items() for row, column, k in own["formulas"]}
        self.read = cache(self._read)

    def statuses(self) -> dict[CellPlace, FormulaStatus]:
        everything = [Area(name, (whole(0), whole(1))) for name in self.old]
        stale, readers, found = set[CellPlace](), defaultdict[tuple[Area, Shift], list[CellPlace]](list), {}
        for place, number in self.numbers.items():
            sheet, row, column, text = self.origins[number]
            formula, home = parse_formula(text, sheet, row, list(self.old)), moved_cell(row, column, self.moves[sheet])
            # On another sheet, the same references are to other cells.
            home = home if sheet == place[0] else None
            # A cut takes a formula's home with it. Any other is a copy, and holds only if it finds the same inputs.
            shift = (place[1] - home[0], place[2] - home[1]) if home else UNMOVED
            areas = everything if formula.areas is None else formula.areas
            if not home or any(self.read(area, shift).changed for area in areas):
                stale.add(place)
            for area in areas:
                readers[area, shift].append(place)
            if text == "=":
                obstacle = "their text could not be read from the file"
            elif sheet != place[0]:
                obstacle = "they were pasted from another sheet"
            elif not formula.plain:
                obstacle = "they use names, tables, arrays, computed addresses or newer functions"
            elif any(area.sheet.lower() == HELP.lower() for area in areas):
                obstacle = f"they read the sheet {HELP}, which is written afresh"
            elif any(self.read(area, shift).has_figures_as_text for area in areas):
                obstacle = "they read dates, percentages or other figures that it holds as text"
            else:
                obstacle = ""
            now = formula.text(partial(self._where_now, shift=shift))
            found[place] = now, obstacle, formula.areas is not None, place[1:] != home
        stale = self._with_dependants(stale, readers)
        return {
            place: FormulaStatus(
                text, place in stale, "they are copies" if is_copy and place in stale else obstacle, known
            )
            for place, (text, obstacle, known, is_copy) in found.items()
        }

    def _with_dependants(
        self, stale: set[CellPlace], readers: dict[tuple[Area, Shift], list[CellPlace]]
    ) -> set[CellPlace]:
        holders = defaultdict[CellPlace, list[tuple[Area, Shift]]](list)
        for key in readers:
            for place in self.read(*key).formulas:
                holders[place].append(key)
        waiting = list(stale)
        while waiting:
            fresh = {reader for key in holders[waiting.pop()] for reader in readers.pop(key, ())} - stale
            stale |= fresh
            waiting += fresh
        return stale

    def _where_now(self, area: Area, shift: Shift) -> Area | None:
        if not (moved := moved_area(area.spans, self.moves[area.sheet])):
            return None
        extents = []
        for axis, (extent, span) in enumerate(zip(area.extents, moved[0], strict=True)):
            if extent != whole(axis):
                extent = Extent(span[0], min(span[1], LAST[axis]), extent.fixed).shifted(shift[axis])
            extents.append(extent)
        is_there = area.sheet in self.rows and all(0 <= each.first <= each.last for each in extents)
        return Area(area.sheet, (extents[0], extents[1]), area.prefix) if is_there else None

    def _read(self, area: Area, shift: Shift) -> _AreaState:
        if not (now := self._where_now(area, shift)):
            return _AreaState(True, [], False)
        cells = dict(_cells(self.rows[area.sheet], now))
        filled = {place: value for place, value in cells.items() if value != ""}
        old = {place: value for place, value in _cells(self.old[area.sheet], area) if value != ""}
        if shift == UNMOVED and (moved := moved_area(area.spans, self.moves[area.sheet])):
            expected = {moved_cell(*place, moved[1]): value for place, value in old.items()}
            changed = filled != expected
        else:
            changed = _from_corner(filled, now) != _from_corner(old, area)
        formulas = [(area.sheet, *place) for place in cells if (area.sheet, *place) in self.numbers]
        texts = (value for value in filled.values() if isinstance(value, str))
        return _AreaState(changed, formulas, any(is_numeric(text) or DATE.fullmatch(text) for text in texts))


def _cells(rows: CellRows, area: Area) -> Iterator[tuple[tuple[int, int], str | float]]:
    down, across = area.extents
    for row, values in enumerate(rows[down.first : down.last + 1], down.first):
        for column, value in enumerate(values[across.first : across.last + 1], across.first):
            yield (row, column), value


def _from_corner(cells: dict[tuple[int, int], str | float], area: Area) -> dict[tuple[int, int], str | float]:
    top, left = (extent.first for extent in area.extents)
    return {(row - top, column - left): value for (row, column), value in cells.items()}


def _edited_workbooks(files: DraftFiles) -> dict[str, DraftFile]:
    used = used_files(files)
    return {name: file for name, file in files.items() if "calculated" in file and name in used and is_edited(file)}


def refuse_stale(files: DraftFiles) -> None:
    """Refuse each stale formula that the study reads. One in a column of working or a row left out is harmless."""
    faults = Faults()
    for name, file in _edited_workbooks(files).items():
        sheets = {sheet["name"]: (sheet["rows"], _is_read(sheet)) for sheet in file["sheets"]}
        for (sheet, row, column), status in formulas_of(file).items():
            rows, is_read = sheets[sheet]
            if status.stale and is_read(row, column):
                entry = Entry(value_at(rows, row, column), Cell(name, sheet, row, column), "")
                formula = "a formula" if status.text == "=" else f"the formula {status.text}"
                reads = "depends" if status.known else "may depend"
                cause = f"this is the old result of {formula}, which {reads} on a cell that was edited or moved."
                same = f"type {entry.text} again if that still holds" if entry.text else "delete the formula"
                fix = f"Formulas are not recalculated here. Type the new value, or {same}."
                faults.add(entry.error(cause, fix))
    faults.raise_any()


def _is_read(sheet: DraftSheet) -> Callable[[int, int], bool]:
    rows = sheet["rows"]
    if not (table := table_held(sheet["name"], rows)):
        return lambda row, column: False
    header = table.header_row(rows)
    columns = [] if header is None else table.header_columns(rows[header])
    meant = {place: column.name for place, column in enumerate(columns) if column}
    uses = [place for place, name in meant.items() if name == "use"]

    def is_read(row: int, column: int) -> bool:
        if header is None or row <= header or column in uses:
            return True
        answers = (str(value_at(rows, row, place)).strip().lower() for place in uses)
        is_left_out = any(USE_WORDS.get(answer) is False for answer in answers)
        # Any column of trials may be a covariate or a subgroup.
        return not is_left_out and (table.reads_own_header or meant.get(column) not in (None, "notes"))

    return is_read


def notes_on_formulas(files: DraftFiles) -> Iterator[Message]:
    for name, file in _edited_workbooks(files).items():
        by_obstacle: dict[str, list[Cell]] = {}
        for place, status in formulas_of(file).items():
            if not (status.portable or status.stale):
                by_obstacle.setdefault(status.obstacle, []).append(Cell(name, *place))
        for obstacle, cells in by_obstacle.items():
            said = (
                f"a saved copy will have values in place of the formulas in {listing([each.name for each in cells])}, "
                f"since {obstacle}. In that copy they will no longer be checked when a cell that they read is edited."
            )
            yield note("formula-saved-as-value", said, cells[0])
