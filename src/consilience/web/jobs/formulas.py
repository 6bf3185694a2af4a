"""The formulas of an edited workbook: what each now says, and whether its value is stale. None is ever calculated."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple, TypeAlias

from consilience.sheets.columns import HELP
from consilience.sheets.headings import is_numeric
from consilience.sheets.rows import DATE
from consilience.web.files import File
from consilience.web.jobs.references import LAST, Area, Extent, parsed, whole
from consilience.web.marks import Calculated, Rows, Sheet, moved_cell, moved_span

# A sheet, a row and a column.
Place: TypeAlias = tuple[str, int, int]
Shift: TypeAlias = tuple[int, int]
UNMOVED = (0, 0)


@dataclass(frozen=True)
class Status:
    """A formula is `portable` if Excel, given its `text` in the saved workbook, would calculate what was meant.

    Its inputs are `known` unless it reads names or computed addresses, or the file does not give its text.
    """

    text: str
    stale: bool
    portable: bool
    known: bool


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
            # A formula that was pasted elsewhere is taken for a copy, and holds only if it finds the same inputs there.
            shift = (place[1] - home[0], place[2] - home[1]) if home else UNMOVED
            areas = everything if formula.areas is None else formula.areas
            if not home or any(self.read(area, shift).changed for area in areas):
                stale.add(place)
            for area in areas:
                readers[area, shift].append(place)
            portable = formula.plain and not any(
                self.read(area, shift).has_figures_as_text or area.sheet.lower() == HELP.lower() for area in areas
            )
            now = formula.text(partial(self._where_now, shift=shift))
            found[place] = now, portable, formula.areas is not None, place[1:] != home
        stale = self._with_dependants(stale, readers)
        return {
            place: Status(text, place in stale, portable and not (is_copy and place in stale), known)
            for place, (text, portable, known, is_copy) in found.items()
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
        extents = []
        for axis, extent in enumerate(area.extents):
            if extent != whole(axis):
                if not (span := moved_span(extent.first, extent.last, axis, self.moves[area.sheet])):
                    return None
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
        if shift == UNMOVED:
            changed = filled != {moved_cell(*place, self.moves[area.sheet]): value for place, value in old.items()}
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
