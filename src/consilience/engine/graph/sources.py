"""The sources of evidence, by name."""

from collections.abc import ItemsView, Iterator, Mapping, ValuesView
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from consilience.engine.graph.nodes import Nodes
from consilience.language.maths.arrays import Index, Mask


@dataclass(frozen=True, eq=False)
class Sources(Mapping[str, Index]):
    """The sources of evidence: the slots of some `groups`, and of each of the `singles` under its own label.

    They are in the order of the observations. There may be millions of singles, so those are labelled only for a caller
    who goes through them all.
    """

    nodes: Nodes
    groups: dict[str, Index]
    singles: Index

    def __len__(self) -> int:
        return len(self.groups) + len(self.singles)

    def __getitem__(self, name: str) -> Index:
        if name in self.groups:
            return self.groups[name]
        place = int(np.searchsorted(self.singles, slot := self.nodes.labelled(name)))
        if place == len(self.singles) or self.singles[place] != slot:
            raise KeyError(name)
        return self.singles[place : place + 1]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def items(self) -> ItemsView[str, Index]:
        return self._all.items()

    def values(self) -> ValuesView[Index]:
        return self._all.values()

    def among(self, counted: Mask) -> "Sources":
        """With only the marked observations, and without the sources that have none."""
        groups = {name: kept for name, slots in self.groups.items() if len(kept := slots[counted[slots]])}
        return Sources(self.nodes, groups, self.singles[counted[self.singles]])

    @cached_property
    def _all(self) -> dict[str, Index]:
        pairs = [*self.groups.items(), *zip(self.nodes.labels(self.singles), self.singles[:, None], strict=True)]
        return dict(sorted(pairs, key=lambda pair: pair[1][0]))
