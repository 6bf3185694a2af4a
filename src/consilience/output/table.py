"""A table for reading, with its numbers already written, and what such tables share."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from consilience.analysis.results.document import Document, Outcome
from consilience.output.names import StudyNames
from consilience.output.wording import decimals, signif

MAX_COLUMNS = 12
# The rows of a table in the report: one that is cut short, a usual one, and one that is folded away.
FEW_ROWS, MAX_ROWS, MAX_FOLDED = 10, 40, 300
EXTRAPOLATED = "The p lies beyond the draws, and is extrapolated; it is more likely too large than too small."
# A longer name makes a column wider than its numbers need.
SHORT_NAME = 12
Entry = TypeVar("Entry")


@dataclass(frozen=True)
class TableCell:
    """A cell's text. One that is `flagged` needs attention, and its `shade` runs from -1 to 1."""

    text: str
    flagged: bool = False
    shade: float = 0.0


@dataclass
class Table:
    """Rows of cells, of which the first names the row, and notes in the order in which they are added.

    A last note says if the `outcome` that it shows is unreliable. The web app and a notebook lead with the `main` ones.
    A terminal `wraps_headings` to the width of their columns' cells, or else only if it has no room for them.
    """

    title: str
    columns: list[str]
    outcome: Outcome | None = None
    main: bool = False
    wraps_headings: bool = True
    rows: list[list[TableCell]] = field(default_factory=list, init=False)
    _notes: list[str] = field(default_factory=list, init=False)
    _footnotes: list[str] = field(default_factory=list, init=False)

    @property
    def notes(self) -> list[str]:
        if self.outcome and not self.outcome["converged"]:
            return [*self._notes, "The sampler did not converge: do not rely on these numbers."]
        if self.outcome and self.outcome.get("outdated"):
            return [*self._notes, "An earlier release saved these numbers: run the study again."]
        return self._notes

    def add(self, *cells: str | TableCell) -> None:
        self.rows.append([cell if isinstance(cell, TableCell) else TableCell(cell) for cell in cells])

    def note(self, *notes: str) -> None:
        self._notes += filter(None, notes)

    def footnote(self, *remarks: str) -> str:
        """The numbers of the remarks, to follow a cell's text. Each is noted once, however many rows need it."""
        for remark in remarks:
            if remark and remark not in self._footnotes:
                self._footnotes.append(remark)
                self.note(f"({len(self._footnotes)}) {remark}")
        numbers = [str(self._footnotes.index(remark) + 1) for remark in remarks if remark]
        return f" ({', '.join(numbers)})" if numbers else ""

    def select(
        self,
        entries: Mapping[str, Entry],
        most: int,
        importance: Callable[[str], float],
        which: str = "problems first",
        saved: bool = True,
    ) -> dict[str, Entry]:
        """The most notable entries. If some are left out, a note says `which` were kept, and where the rest are."""
        if len(entries) > most:
            whole = "the saved tables and the JSON have" if saved else "the JSON has"
            self.note(f"{most} of {len(entries):,} rows are shown, {which}; {whole} them all.")
        return {name: entries[name] for name in most_notable(entries, most, importance)}


def flagged_if(condition: bool, text: str, mark: str = " !") -> TableCell:
    """A cell that is flagged, and has the mark after its text, if the condition holds."""
    return TableCell(text + mark, flagged=True) if condition else TableCell(text)


def headings(names: StudyNames, nodes: list[str]) -> list[str]:
    """Column headings for the nodes: their names if those are short, or else their labels, which can wrap."""
    labels = list(map(names.label, nodes))
    return labels if max(map(len, nodes), default=0) > SHORT_NAME and len(set(labels)) == len(nodes) else nodes


def largest(errors: Iterable[float]) -> str:
    """The largest finite error, to one digit."""
    return signif(max((error for error in errors if math.isfinite(error)), default=math.nan), 1)


def points(errors: Iterable[float]) -> str:
    """The largest finite error, in percentage points."""
    return f"{(text := largest(errors))} point{'s' if text != '1' else ''}"


def most_notable(names: Collection[str], most: int, importance: Callable[[str], float]) -> list[str]:
    """The `most` names of the highest importance, in their own order."""
    if len(names) <= most:
        return list(names)
    ranks = {name: -math.inf if math.isnan(rank := importance(name)) else rank for name in names}
    kept = set(sorted(names, key=ranks.__getitem__, reverse=True)[:most])
    return [name for name in names if name in kept]


def shaded(value: float, full_scale: float, places: int) -> TableCell:
    return TableCell(decimals(value, places), shade=max(-1, min(1, value / full_scale)) if math.isfinite(value) else 0)


def named_fits(document: Document) -> list[tuple[TableCell, Outcome]]:
    """The main analysis and then each scenario, under a name that says if it failed."""
    named: list[tuple[str, Outcome]] = [("All the evidence", document), *document.get("scenarios", {}).items()]
    return [(flagged_if(not each["converged"], name, " (not converged)"), each) for name, each in named]
