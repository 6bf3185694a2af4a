"""A table with its numbers already written, and what all tables share."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from consilience.analysis.results.document import Document, Outcome
from consilience.output.report.wording import Names, decimals, figure

MOST_COLUMNS = 12
EXTRAPOLATED = "The p lies beyond the draws, and is extrapolated; it is more likely too large than too small."
# A longer name makes a column wider than its numbers need.
SHORT_NAME = 12


@dataclass(frozen=True)
class Cell:
    """`shade` runs from -1 to 1."""

    text: str
    flagged: bool = False
    shade: float = 0.0


@dataclass(frozen=True)
class Table:
    """The first column names the rows."""

    title: str
    columns: list[str]
    rows: list[list[Cell]]
    notes: list[str] = field(default_factory=list)


def cells(*texts: str | Cell) -> list[Cell]:
    return [text if isinstance(text, Cell) else Cell(text) for text in texts]


def headings(names: Names, nodes: list[str]) -> list[str]:
    """The nodes' own names if they are short. Otherwise their labels, which can wrap."""
    labels = list(map(names.label, nodes))
    return labels if max(map(len, nodes), default=0) > SHORT_NAME and len(set(labels)) == len(nodes) else nodes


def largest(errors: Iterable[float]) -> str:
    return figure(max((error for error in errors if math.isfinite(error)), default=math.nan), 1)


def points(errors: Iterable[float]) -> str:
    return f"{(text := largest(errors))} point{'s' * (text != '1')}"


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


def unconverged(outcome: Outcome) -> list[str]:
    """Or that they are outdated, which is as good a reason not to rely on them."""
    if not outcome["converged"]:
        return ["The sampler did not converge: do not rely on these numbers."]
    return ["An earlier release saved these numbers: run the study again."] if outcome.get("outdated") else []


def shaded(value: float, full_scale: float, places: int) -> Cell:
    return Cell(decimals(value, places), shade=max(-1, min(1, value / full_scale)) if math.isfinite(value) else 0)


def outcomes(document: Document) -> list[tuple[Cell, Outcome]]:
    """The main analysis and then each scenario, under a name that says if it failed."""
    named: list[tuple[str, Outcome]] = [("All the evidence", document), *document.get("scenarios", {}).items()]
    return [(Cell(name + " (not converged)" * (not o["converged"]), not o["converged"]), o) for name, o in named]


class Marks:
    """Numbers for the remarks that rows of a table need. Each is written out once, under the table."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def of(self, *remarks: str) -> str:
        numbers = [self._numbers.setdefault(remark, len(self._numbers) + 1) for remark in remarks if remark]
        return f" ({', '.join(map(str, numbers))})" if numbers else ""

    @property
    def notes(self) -> list[str]:
        return [f"({number}) {remark}" for remark, number in self._numbers.items()]
