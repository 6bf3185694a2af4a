"""Draws as they were read: a column for each variable."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from consilience.maths.arrays import Array

COUNTER = re.compile(
    r"(?i)[._]?(|id|index|iter(ation)?|sim(ulation)?|(psa[ ._]?)?(run|draw)|psa|row|rep(licate)?|unnamed: 0|\.\.1)"
    r"([ ._]?(id|no\.?|num(ber)?|#))?"
)
CHAIN = re.compile(r"(?i)[._]?chain_*")


@dataclass(frozen=True)
class DrawTable:
    """`origin` names it in messages. `title` is the name of its file or sheet, which may say what it holds.

    Draws lie one chain after another. `numbers` are the rows' own, if they have any. The `coded` columns were words.
    """

    origin: str
    title: str
    columns: dict[str, Array]
    chains: int = 1
    cautions: list[str] = field(default_factory=list)
    numbers: Array | None = None
    coded: frozenset[str] = frozenset()
    from_sampler: bool = False
    place_of_draw: Callable[[int], object] = str

    @property
    def count(self) -> int:
        return len(next(iter(self.columns.values())))


def distinct(names: list[str]) -> list[str]:
    """A name that comes again gets a number."""
    found: dict[str, None] = {}
    for name in names:
        found[
            next(each for k in range(len(names) + 1) if (each := f"{name} ({k + 1})" if k else name) not in found)
        ] = None
    return list(found)


def is_counter(name: str, values: Array) -> bool:
    """Whole numbers under a name such as 'run', or under any name if they only count the rows."""
    counting = len(values) >= 10 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    return bool((values == np.round(values)).all()) and (counting or bool(COUNTER.fullmatch(name)))


def number_of_chains(labels: Array) -> int:
    """How many there are, if they are of one length and lie one after another. Otherwise they count as one."""
    count = 1 + np.count_nonzero(np.diff(labels))
    even = count == len(np.unique(labels)) and len(labels) % count == 0
    return int(count) if even and not np.ptp(labels.reshape(count, -1), axis=1).any() else 1
