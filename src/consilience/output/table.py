"""A table for reading, with its numbers already written, and what such tables share."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from consilience.analysis.results.document import Document, Outcome
from consilience.output.names import StudyNames
from consilience.output.wording import decimals, signif

MOST_COLUMNS = 12
# The rows of a table in the report: one that is cut short, a usual one, and one that is folded away.
FEW_ROWS, MOST_ROWS, MOST_FOLDED = 10, 40, 300
EXTRAPOLATED = "The p lies beyond the draws, and is extrapolated; it is more likely too large than too small."
# A longer name makes a column wider than its numbers need.
SHORT_NAME = 12


@dataclass(frozen=True)
class TableCell:
    """A cell's text. One that is `flagged` needs attention, and its `shade` runs from -1 to 1."""

    text: str
    flagged: bool = False
    shade: float = 0.0


@dataclass(frozen=True)
class Table:
    """Rows of cells, of which the first names the row. The web app and a notebook lead with those that are `main`."""

    title: str
    columns: list[str]
    rows: list[list[TableCell]]
    notes: list[str] = field(default_factory=list)
    main: bool = False


def cells(*texts: str | TableCell) -> list[TableCell]:
    return [text if isinstance(text, TableCell) else TableCell(text) for text in texts]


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


def most_notable(
    names: Iterable[str],
    most: int,
    importance: Callable[[str], float],
    which: str = "problems first",
    saved: bool = True,
) -> tuple[list[str], list[str]]:
    """Up to `most` names in their own order, and a note if some were left out. It says `which` were kept."""
    everything = list(names)
    if len(everything) <= most:
        return everything, []
    ranks = {name: -math.inf if math.isnan(rank := importance(name)) else rank for name in everything}
    kept = set(sorted(everything, key=ranks.__getitem__, reverse=True)[:most])
    whole = "the saved tables and the JSON have" if saved else "the JSON has"
    note = f"{most} of {len(everything):,} rows are shown, {which}; {whole} them all."
    return [name for name in everything if name in kept], [note]


def reliability_notes(outcome: Outcome) -> list[str]:
    """The note for a table of results that did not converge, or that an earlier release saved."""
    if not outcome["converged"]:
        return ["The sampler did not converge: do not rely on these numbers."]
    return ["An earlier release saved these numbers: run the study again."] if outcome.get("outdated") else []


def shaded(value: float, full_scale: float, places: int) -> TableCell:
    return TableCell(decimals(value, places), shade=max(-1, min(1, value / full_scale)) if math.isfinite(value) else 0)


def named_fits(document: Document) -> list[tuple[TableCell, Outcome]]:
    """The main analysis and then each scenario, under a name that says if it failed."""
    named: list[tuple[str, Outcome]] = [("All the evidence", document), *document.get("scenarios", {}).items()]
    return [(flagged_if(not each["converged"], name, " (not converged)"), each) for name, each in named]


class Footnotes:
    """A table's numbered footnotes. Each remark is written once, however many rows need it."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def of(self, *remarks: str) -> str:
        numbers = [self._numbers.setdefault(remark, len(self._numbers) + 1) for remark in remarks if remark]
        return f" ({', '.join(map(str, numbers))})" if numbers else ""

    @property
    def notes(self) -> list[str]:
        return [f"({number}) {remark}" for remark, number in self._numbers.items()]
