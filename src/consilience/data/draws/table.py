"""Draws as they were read: a column for each variable."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

from consilience.maths.arrays import Array


@dataclass(frozen=True)
class DrawTable:
    """`origin` names it in messages. `title` is the name of its file or sheet, which may say what it holds.

    Draws lie one chain after another. `numbers` are the rows' own, if they have any. The `coded` columns were words.
    `gaps` are the draws that have an empty row before them.
    """

    origin: str
    title: str
    columns: dict[str, Array]
    place_of_draw: Callable[[int], object]
    chains: int = 1
    cautions: list[str] = field(default_factory=list)
    numbers: Array | None = None
    coded: frozenset[str] = frozenset()
    gaps: tuple[int, ...] = ()
    from_sampler: bool = False

    @property
    def count(self) -> int:
        return len(next(iter(self.columns.values())))


def distinct(names: list[str]) -> list[str]:
    """A name that comes again gets a number."""
    found: dict[str, None] = {}
    for name in names:
        spare = (f"{name} ({number})" for number in count(2))
        found[name if name not in found else next(each for each in spare if each not in found)] = None
    return list(found)
