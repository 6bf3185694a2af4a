"""A block is every instance of one statement: a formula, and a row of slots per instance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from consilience.distributions.law import Law
from consilience.errors import InputError, Span
from consilience.maths.arrays import Array, Index, joined
from consilience.maths.calculus import Reader, evaluate
from consilience.maths.terms import Term

# The values at some slots: (slot, draw), or (slot, 1) if they do not vary.
Values: TypeAlias = Callable[[Index], Array]


@dataclass(frozen=True, eq=False)
class Block:
    """In row r, input k of the formula is the node at `inputs[k][r]`, written at `origins[k]`."""

    span: Span
    counters: dict[str, Index]
    slots: Index
    inputs: list[Index]
    origins: list[Span]

    def error(self, row: int, cause: str, fix: str, span: Span | None = None) -> InputError:
        return InputError(cause, span or self.span, fix, loop_position(self.counters, row))


@dataclass(frozen=True, eq=False)
class Logical(Block):
    """If `summed`, consecutive rows with the same slot add up to its value."""

    formula: Term
    summed: bool = False


@dataclass(frozen=True, eq=False)
class Stochastic(Block):
    law: Law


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


def all_rows(block: OneBlock) -> Rows[OneBlock]:
    return Rows(block, np.arange(len(block.slots)))


def first_of_each(slots: Index) -> Index:
    """Where each run of equal slots starts."""
    return np.flatnonzero(np.diff(slots, prepend=-1))


def calculate(block: Logical, numbers: Index, values: Values) -> tuple[Index, Array]:
    """The slots that the rows define, and their values."""
    rows = Rows(block, numbers)
    (result,) = evaluate([block.formula], rows.reader(values))
    result = np.broadcast_to(result, (len(rows), result.shape[-1] if result.ndim else 1))
    if not block.summed:
        return rows.slots, result
    starts = first_of_each(rows.slots)
    with np.errstate(all="ignore"):
        return rows.slots[starts], np.add.reduceat(result, starts)


def loop_position(counters: dict[str, Index], row: int) -> str:
    position = ", ".join(f"{name} = {values[row]}" for name, values in counters.items())
    return f"with {position}" if position else ""
