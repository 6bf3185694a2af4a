"""The header of a table of trials: where each column is, for each arm."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.schema import TableSchema, plain
from consilience.inputs.tables.trials.columns import TRIALS, headings_of
from consilience.inputs.tables.trials.headings import Heading
from consilience.inputs.tables.trials.vocabulary import CONTROL, TREATED

# Where several headings name one of these, the plainest is read. Any other column may be filled in only once in a row.
RANKED = ("study", "author", "year", "id", "treatment", "comparator", "outcome", "test", "class", "total")
# An estimate that is a logarithm or a difference as it stands is kept apart from one as published.
ADDITIVE = "additive estimate"


@dataclass(frozen=True, eq=False)
class Header:
    """The `cells` of a header, with their `headings`."""

    cells: tuple[Entry, ...]
    headings: tuple[Heading | None, ...]

    @classmethod
    def of(cls, table: TableSchema, cells: tuple[Entry, ...]) -> "Header":
        if table is TRIALS:
            return cls(cells, headings_of([each.value for each in cells]))
        headings = []
        for cell in cells:
            name = table.column_name(cell.text)
            headings.append(Heading(name, rank=int(plain(cell.text) != plain(name))) if name else None)
        return cls(cells, tuple(headings))

    @cached_property
    def places(self) -> dict[tuple[str, str], list[int]]:
        """By column and arm."""
        found: dict[tuple[str, str], list[tuple[int, int]]] = {}
        for place, heading in enumerate(self.headings):
            if heading and heading.column != "notes":
                column = ADDITIVE if heading.column == "estimate" and heading.is_additive else heading.column
                found.setdefault((column, heading.arm), []).append((heading.rank, place))
        for (column, _), own in found.items():
            best = min(own)[0]
            # A column's own name outranks its other spellings.
            # But a mean and a mean change are rivals, and only one of them goes with the sd.
            if column in RANKED or (best == 0 and column not in ("category", "mean")):
                own[:] = [each for each in own if each[0] == best]
        return {key: [place for _, place in own] for key, own in found.items()}

    @cached_property
    def arms(self) -> tuple[str, ...]:
        """The marks of the arms that stand side by side: numbers in order, or with any control last."""
        arms = dict.fromkeys(arm for _, arm in self.places if arm)
        return tuple(sorted(arms, key=lambda arm: (arm == CONTROL, int(arm) if arm.isdecimal() else 0)))

    @cached_property
    def is_numbered(self) -> bool:
        return bool(self.arms) and self.arms[0].isdecimal()

    @cached_property
    def is_indexed(self) -> bool:
        return any(each and each.is_indexed and each.arm for each in self.headings)

    @cached_property
    def names_each_arm(self) -> bool:
        return any(self.has("treatment", arm) for arm in self.arms if arm.isdecimal())

    @cached_property
    def sides(self) -> dict[str, str]:
        """Which of two arms that have no treatment columns of their own is `TREATED`, and which the `CONTROL`."""
        if not self.is_numbered:
            return {arm: arm for arm in self.arms if arm in (TREATED, CONTROL)}
        first_is_control = self.is_indexed or self.arms[0] == "0"
        sides = (CONTROL, TREATED) if first_is_control else (TREATED, CONTROL)
        return {} if self.names_each_arm else dict(zip(self.arms, sides, strict=False))

    def has(self, column: str, arm: str = "") -> bool:
        return (column, arm) in self.places

    def columns(self, arm: str = "") -> set[str]:
        return {column for column, own in self.places if own == arm}

    def cell(self, column: str, arm: str = "") -> Entry:
        return self.cells[self.places[column, arm][0]]

    def place_named(self, name: str) -> int | None:
        """The column that a setting names: as it is typed, or else whatever its case, units and punctuation."""
        if name not in self._named:
            self._named[name] = self._search(name)
        return self._named[name]

    @cached_property
    def _named(self) -> dict[str, int | None]:
        return {}

    def _search(self, name: str) -> int | None:
        texts = [each.text for each in self.cells]
        for same in (str, str.casefold, _letters, plain, lambda text: plain(text).removeprefix("notes")):
            if len(found := [place for place, text in enumerate(texts) if same(text) == same(name) != ""]) > 1:
                cause = f"two columns could be {name}: this one, and the one in cell {self.cells[found[0]].cell.name}."
                raise self.cells[found[1]].error(cause, "Give each a heading of its own.")
            if found:
                return found[0]
        return None

    def with_headings(self, changed: dict[int, Heading | None]) -> "Header":
        return replace(self, headings=tuple(changed.get(place, each) for place, each in enumerate(self.headings)))

    def unread(self) -> Iterator[int]:
        read = {place for own in self.places.values() for place in own}
        for place, (cell, heading) in enumerate(zip(self.cells, self.headings, strict=True)):
            if cell.text and place not in read and not (heading and heading.column == "notes"):
                yield place


def _letters(text: str) -> str:
    return re.sub(r"[\W_]+", "", text).casefold()
