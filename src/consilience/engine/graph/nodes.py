"""The slots that hold nodes, and their names: as variables, and as sources of evidence."""

import bisect
import contextlib
import copy
import math
from collections.abc import ItemsView, Iterator, Mapping, ValuesView
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from consilience.errors import InputError, Span, listing
from consilience.language.data import Datum
from consilience.language.levels import NO_LEVELS, Axes, ModelLevels, element_name, range_name, split_element
from consilience.language.maths.arrays import Array, Index, Mask

MAX_NODES = 20_000_000


def refuse_above_limit(count: float, span: Span) -> None:
    if count > MAX_NODES:
        cause = f"this needs {count:,.0f} nodes, more than the limit of {MAX_NODES:,}."
        raise InputError(cause, span, "Check the loop bounds and the indices.")


@dataclass
class Variable:
    """An array of nodes in consecutive slots, last index fastest.

    It has `levels` for each index, or for none. `furthest_read` is the largest first index used.
    """

    name: str
    shape: tuple[int, ...]
    first: int
    datum: Datum | None
    levels: Axes = ()
    furthest_read: int = 0

    @property
    def slots(self) -> Index:
        return self.first + np.arange(math.prod(self.shape))

    def positions(self, slot: int) -> list[int]:
        """The indices of a node, from 1."""
        offset, found = slot - self.first, []
        for size in reversed(self.shape):
            offset, index = divmod(offset, size)
            found.append(index + 1)
        return found[::-1]

    def label(self, slot: int) -> str:
        return element_name(self.name, self.positions(slot), self.levels)

    def range_label(self, first: int, last: int) -> str:
        """The name of the nodes from one slot to another, as in `y[2,1:3]`."""
        return range_name(self.name, zip(self.positions(first), self.positions(last), strict=True), self.levels)


class Nodes:
    """The store of all nodes, by slot. `values` holds what is `known`. Slots in no variable are intermediates."""

    def __init__(self, levels: ModelLevels = NO_LEVELS) -> None:
        self.levels = dict(levels)
        self.variables: dict[str, Variable] = {}
        self.size = 0
        self._by_slot: list[Variable] = []
        self._values: Array = np.empty(0)
        self._known: Mask = np.empty(0, bool)

    @property
    def values(self) -> Array:
        return self._values[: self.size]

    @property
    def known(self) -> Mask:
        return self._known[: self.size]

    def copy(self) -> "Nodes":
        """A copy to which slots can be added. The variables are shared."""
        other = copy.copy(self)
        other._values, other._known = self.values.copy(), self.known.copy()
        return other

    def allocate(self, count: int, span: Span) -> Index:
        first = self.size
        refuse_above_limit(first + count, span)
        self.size += count
        if self.size > len(self._values):
            extra = self.size + min(self.size, MAX_NODES // 10) - len(self._values)
            self._values = np.concatenate([self._values, np.full(extra, np.nan)])
            self._known = np.concatenate([self._known, np.zeros(extra, bool)])
        return np.arange(first, self.size)

    def fix(self, slots: Index, values: Array) -> None:
        self._values[slots] = values
        self._known[slots] = True

    def constants(self, values: Array, span: Span) -> Index:
        distinct, which = np.unique(values, return_inverse=True)
        slots = self.allocate(len(distinct), span)
        self.fix(slots, distinct)
        return slots[which].reshape(values.shape)

    def declare(self, name: str, shape: tuple[int, ...], datum: Datum | None, span: Span) -> None:
        levels = self.levels.get(name, ())
        variable = Variable(name, shape, self.size, datum, levels if len(levels) == len(shape) else ())
        slots = self.allocate(math.prod(shape), span)
        if datum:
            given = ~np.isnan(values := datum.values.ravel())
            self.fix(slots[given], values[given])
        self.variables[name] = variable
        self._by_slot.append(variable)

    def variable_at(self, slot: int) -> Variable | None:
        position = bisect.bisect_right(self._by_slot, slot, key=lambda variable: variable.first) - 1
        variable = self._by_slot[position] if position >= 0 else None
        return variable if variable and slot < variable.first + math.prod(variable.shape) else None

    def label(self, slot: int) -> str:
        """The node's name as the model spells it; empty for an intermediate result."""
        variable = self.variable_at(slot)
        return variable.label(slot) if variable else ""

    def labelled(self, label: str) -> int:
        """The slot with exactly this label, or -1."""
        name, indices = split_element(label)
        with contextlib.suppress(KeyError, ValueError, TypeError, OverflowError):
            variable = self.variables[name]
            axes = zip(indices, variable.levels or [None] * len(indices), strict=True)
            place = tuple(((levels and levels.positions.get(index)) or int(index)) - 1 for index, levels in axes)
            slot = variable.first + int(np.ravel_multi_index(place, variable.shape) if place else 0)
            return slot if variable.label(slot) == label else -1
        return -1

    def numbered(self, name: str) -> Index:
        """The slots of a variable, or of a part such as `r[3]` or `r[3,1:2]`, whatever levels it has."""
        name, indices = split_element(name)
        variable = self.variables[name]
        ends = [(index.partition(":")[0], index.rpartition(":")[2]) for index in indices]
        chosen = [np.arange(int(first) - 1, int(last)) for first, last in ends]
        return variable.slots.reshape(variable.shape)[np.ix_(*chosen)].ravel()

    def labels(self, slots: Index) -> list[str]:
        return [self.label(slot) for slot in slots.tolist()]

    def others_in_words(self, slots: Index) -> str:
        """A sentence that names the nodes after the first, for an error that they share; or "" if it cannot."""
        others = np.setdiff1d(slots, slots[:1])
        names = self.labels(others[:5]) + [""] * (len(others) - 5)
        return f" The same goes for {listing(names, 5)}." if len(others) and all(names[:5]) else ""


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
        """The sources with only their marked observations, less those that have none."""
        groups = {name: kept for name, slots in self.groups.items() if len(kept := slots[counted[slots]])}
        return Sources(self.nodes, groups, self.singles[counted[self.singles]])

    @cached_property
    def _all(self) -> dict[str, Index]:
        pairs = [*self.groups.items(), *zip(self.nodes.labels(self.singles), self.singles[:, None], strict=True)]
        return dict(sorted(pairs, key=lambda pair: pair[1][0]))
