"""A block is every instance of one statement: a formula, and a row of slots per instance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, Self, TypeAlias, TypeVar

import numpy as np

from consilience.engine.graph.nodes import Nodes
from consilience.errors import InputError, Span
from consilience.language.distributions.law import Law
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import Reader, evaluate
from consilience.language.maths.terms import Term, pick

# Marks a counter that holds slots: those of the x in F(x).
BOUND = "@"
# The values at some slots: (slot, draw), or (slot, 1) if they do not vary.
Values: TypeAlias = Callable[[Index], Array]


@dataclass(frozen=True, eq=False)
class Block:
    """Every instance of one statement: row r defines the node at `slots[r]`.

    Input k of its formula is the node at `inputs[k][r]`, written at `origins[k]`. The formula is not continuous in the
    inputs that `jumps` lists. Rows without a name are `about` nodes with one.
    """

    span: Span
    counters: dict[str, Index]
    slots: Index
    inputs: list[Index]
    origins: list[Span]
    jumps: frozenset[int] = field(default=frozenset(), kw_only=True)
    about: Index | None = field(default=None, kw_only=True)

    @property
    def named(self) -> Index:
        return self.slots if self.about is None else self.about

    def error(
        self, row: int, cause: str, fix: str, span: Span | None = None, code: str = "", subject: str = ""
    ) -> InputError:
        return InputError(cause, span or self.span, fix, loop_position(self.counters, row), code=code, subject=subject)

    def taking(self, rows: Index | Mask) -> Self:
        return replace(
            self,
            counters={name: at[rows] for name, at in self.counters.items()},
            slots=self.slots[rows],
            inputs=[table[rows] for table in self.inputs],
            about=None if self.about is None else self.about[rows],
        )


@dataclass(frozen=True, eq=False)
class Logical(Block):
    """A block of `<-`. If it is `summed`, consecutive rows with the same slot add up to that node's value."""

    formula: Term
    summed: bool = False

    @cached_property
    def options(self) -> Index | None:
        """(row, option), if the block only picks one of its inputs by its first."""
        return np.stack(self.inputs[1:], axis=1) if self.formula.operation is pick else None


@dataclass(frozen=True, eq=False)
class Stochastic(Block):
    """A block of `~`. A `device` is a likelihood factor with no observation; `implied` bounds were not written."""

    law: Law
    device: bool = False
    implied: bool = False


@dataclass(frozen=True, eq=False)
class Vectors:
    """The nodes of a joint distribution, and the nodes that its arguments read; each (pass, element).

    `again(passes, slots)` gives the blocks that draw other slots from the same distributions.
    """

    span: Span
    slots: Index
    parents: Index
    again: Callable[[Index, Index], list[Block]]


AnyBlock = TypeVar("AnyBlock", bound=Block, covariant=True)
OneBlock = TypeVar("OneBlock", bound=Block)


@dataclass(frozen=True, eq=False)
class Rows(Generic[AnyBlock]):
    """Some of a block's rows. The rows of one sum always stay together."""

    block: AnyBlock
    numbers: Index

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def slots(self) -> Index:
        return self.block.slots[self.numbers]

    @property
    def parents(self) -> Index:
        return joined([table[self.numbers] for table in self.block.inputs])

    def where(self, by_slot: np.ndarray) -> "Rows[AnyBlock]":
        return Rows(self.block, self.numbers[by_slot[self.slots]])

    def reader(self, values: Values) -> Reader:
        """Reads the block's inputs and, as one more input after them, the node's own value."""
        tables = [*self.block.inputs, self.block.slots]
        return lambda position: values(tables[position][self.numbers])

    def evaluate(self, terms: Sequence[Term], by_slot: Array) -> list[Array]:
        """The terms in each row, at one value for each node."""
        return evaluate(terms, self.reader(by_slot.__getitem__))


def all_rows(block: OneBlock) -> Rows[OneBlock]:
    return Rows(block, np.arange(len(block.slots)))


def first_of_each(slots: Index) -> Index:
    """Where each run of equal slots starts."""
    return np.flatnonzero(np.diff(slots, prepend=-1))


def links(parts: Sequence[Rows[Block]]) -> tuple[Index, Index]:
    """A child and a parent for each input of each row."""
    children = joined([np.tile(rows.slots, len(rows.block.inputs)) for rows in parts])
    return children, joined([rows.parents for rows in parts])


def calculate(block: Logical, numbers: Index, values: Values) -> tuple[Index, Array]:
    """The slots that the rows define, and their values."""
    rows = Rows(block, numbers)
    if block.options is not None:
        return rows.slots, _picked(values(block.inputs[0][numbers]), block.options[numbers], values)
    (result,) = evaluate([block.formula], rows.reader(values))
    result = np.broadcast_to(result, (len(rows), result.shape[-1] if result.ndim else 1))
    if not block.summed:
        return rows.slots, result
    starts = first_of_each(rows.slots)
    with np.errstate(all="ignore"):
        return rows.slots[starts], np.add.reduceat(result, starts)


def _picked(index: Array, options: Index, values: Values) -> Array:
    """Reads only the options that some draw picks."""
    valid = (index >= 1) & (index <= options.shape[1]) & (index == np.floor(index))
    chosen = np.take_along_axis(options, np.where(valid, index, 1).astype(np.int64) - 1, axis=1)
    slots, which = np.unique(chosen, return_inverse=True)
    read = values(slots)
    return np.where(valid, read[which.reshape(chosen.shape), np.arange(read.shape[1])], np.nan)


def fold(block: Logical, numbers: Index, nodes: Nodes) -> Mask:
    """Calculate those of the rows whose inputs are known, and return a mask of the others."""
    blocked = np.zeros(len(numbers), bool)
    for table in block.inputs:
        blocked |= ~nodes.known[table[numbers]]
    if block.summed and blocked.any() and not blocked.all():
        blocked = np.isin(block.slots[numbers], block.slots[numbers[blocked]])
    if not blocked.all():
        slots, values = calculate(block, numbers[~blocked], lambda at: nodes.values[at, None])
        nodes.fix(slots, values[:, 0])
    return blocked


def spread(lengths: Index) -> tuple[Index, Index]:
    """For segments of these lengths laid end to end: each element's segment, and its place in it."""
    segment = np.repeat(np.arange(len(lengths)), lengths)
    return segment, np.arange(len(segment)) - (np.cumsum(lengths) - lengths)[segment]


def rows_of(block: Block, slots: Index) -> tuple[Mask, Index]:
    """Which of the slots the block defines, and the rows that define those."""
    order = np.argsort(block.slots)
    rows = order[np.searchsorted(block.slots, slots, sorter=order) % len(order)]
    found = block.slots[rows] == slots
    return found, rows[found]


def loop_position(counters: dict[str, Index], row: int) -> str:
    position = ", ".join(f"{name} = {values[row]}" for name, values in counters.items() if name[0] != BOUND)
    return f"with {position}" if position else ""
