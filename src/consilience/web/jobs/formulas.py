"""The formulas of an edited workbook: what each now says, and whether its value is stale. None is ever calculated."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple, TypeAlias

from consilience.inputs.tables.columns import HELP
from consilience.inputs.tables.headings import is_numeric
from consilience.inputs.tables.rows import DATE
from consilience.web.files import File
from consilience.web.jobs.references import LAST, Area, Extent, parsed, whole
from consilience.web.marks import Calculated, Rows, Sheet, moved_area, moved_cell

# A sheet, a row and a column.
Place: TypeAlias = tuple[str, int, int]
Shift: TypeAlias = tuple[int, int]
UNMOVED = (0, 0)


@dataclass(frozen=True)
class Status:
    """A formula is `portable` if Excel, given its `text` in the saved workbook, would calculate what was meant.

    If it is not, the `obstacle` says why, in words that follow "since". Its inputs are `known` unless it reads names or
    computed addresses, or the file does not give its text.
    """

    text: str
    stale: bool
    obstacle: str
    known: bool

    @property
    def portable(self) -> bool:
        return not self.obstacle


class Reading(NamedTuple):
    """Of one area: whether it `changed`, the `formulas` in it, and whether a number in it is now held as text."""

    changed: bool
    formulas: list[Place]
    has_figures_as_text: bool


def formulas_of(file: File) -> dict[Place, Status]:
    return _statuses(json.dumps([file["sheets"], file["calculated"]])) if "calculated" in file else {}


@lru_cache(maxsize=4)
def _statuses(workbook: str) -> dict[Place, Status]:
    """One check asks several times, and 10,000 formulas take a second or two."""
    return _Workbook(*json.loads(workbook)).statuses()


class _Workbook:
    def __init__(self, sheets: list[Sheet], calculated: Calculated) -> None:
        self.old, self.origins = calculated["sheets"], calculated["formulas"]
        self.rows = {sheet["name"]: sheet["rows"] for sheet in sheets}
        marks = {sheet["name"]: sheet["marks"] for sheet in sheets if "marks" in sheet}
        self.moves = {name: marks[name]["moves"] if name in marks else [] for name in self.old}
        self.numbers = {(name, row, column): k for name, own in marks.items() for row, column, k in own["formulas"]}
        self.read = cache(self._read)

    def statuses(self) -> dict[Place, Status]:
        everything = [Area(name, (whole(0), whole(1))) for name in self.old]
        stale, readers, found = set[Place](), defaultdict[tuple[Area, Shift], list[Place]](list), {}
        for place, number in self.numbers.items():
            sheet, row, column, text = self.origins[number]
            formula, home = parsed(text, sheet, row, list(self.old)), moved_cell(row, column, self.moves[sheet])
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
            place: Status(text, place in stale, "they are copies" if is_copy and place in stale else obstacle, known)
            for place, (text, obstacle, known, is_copy) in found.items()
        }

    def _with_dependants(self, stale: set[Place], readers: dict[tuple[Area, Shift], list[Place]]) -> set[Place]:
        holders = defaultdict[Place, list[tuple[Area, Shift]]](list)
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

    def _read(self, area: Area, shift: Shift) -> Reading:
        if not (now := self._where_now(area, shift)):
            return Reading(True, [], False)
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
        return Reading(changed, formulas, any(is_numeric(text) or DATE.fullmatch(text) for text in texts))


def _cells(rows: Rows, area: Area) -> Iterator[tuple[tuple[int, int], str | float]]:
    down, across = area.extents
    for row, values in enumerate(rows[down.first : down.last + 1], down.first):
        for column, value in enumerate(values[across.first : across.last + 1], across.first):
            yield (row, column), value


def _from_corner(cells: dict[tuple[int, int], str | float], area: Area) -> dict[tuple[int, int], str | float]:
    top, left = (extent.first for extent in area.extents)
    return {(row - top, column - left): value for (row, column), value in cells.items()}
