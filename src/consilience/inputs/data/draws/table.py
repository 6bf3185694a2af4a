"""Draws as they were read: a column for each variable."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import count

from consilience.errors import Span
from consilience.language.maths.arrays import Array
from consilience.messages import Message

Columns = dict[str, Array]
# A column's heading, and its numbers or its words.
Column = tuple[str, Array | list[str]]
PlaceOfDraw = Callable[[int], Span | str]


@dataclass(frozen=True)
class DrawTable:
    """`origin` names it in messages. `title` is the name of its file or sheet, which may say what it holds.

    Draws lie one chain after another. `numbers` are the rows' own, if they have any, and `counter` is the heading of
    those. The `coded` columns were words. `gaps` are the draws that have an empty row before them. `as_read` has every
    column, with those that only label the rows. Long form gives `by_strategy`: each column that has a value for each
    of those in the `strategy_column`, and the `comparators` that its rows name. `captions` has, by heading, the titles
    and units that stand by it in the sheet.
    """

    origin: str
    title: str
    columns: Columns
    place_of_draw: PlaceOfDraw
    chains: int = 1
    cautions: list[Message] = field(default_factory=list)
    numbers: Array | None = None
    counter: str = ""
    coded: frozenset[str] = frozenset()
    gaps: tuple[int, ...] = ()
    from_sampler: bool = False
    as_read: list[Column] = field(default_factory=list)
    by_strategy: dict[str, Columns] = field(default_factory=dict)
    strategy_column: str = ""
    comparators: tuple[str, ...] = ()
    captions: dict[str, str] = field(default_factory=dict)

    def caption(self, name: str) -> str:
        """A column that was spread from long form has that of the columns that it may have come from."""
        whole = self.captions.get(name.partition("[")[0])
        return self.captions.get(name, next(reversed(self.captions.values()), "") if whole is None else whole)

    @property
    def count(self) -> int:
        return len(
            next(values for columns in (self.columns, *self.by_strategy.values()) for values in columns.values())
        )

    def flattened(self) -> "DrawTable":
        """With a column such as cost[usual] for each strategy's value."""
        spread = {f"{name}[{own}]": values for name, parts in self.by_strategy.items() for own, values in parts.items()}
        return replace(self, columns=spread | self.columns, by_strategy={}) if spread else self


def distinct(names: list[str]) -> list[str]:
    """A name that comes again gets a number."""
    found: dict[str, None] = {}
    for name in names:
        spare = (f"{name} ({number})" for number in count(2))
        found[name if name not in found else next(each for each in spare if each not in found)] = None
    return list(found)


def as_option(option: str, values: Iterable[str]) -> str:
    """The option with these values, as it would be typed in a shell."""
    listed = list(values)
    entries = listed if any("," in value for value in listed) else [",".join(listed)]
    return " ".join(
        f"{option} {entry}" if re.fullmatch(r"[\w.,:=/+-]+", entry) else f'{option} "{entry}"' for entry in entries
    )
