"""Blocks, and the order in which to compute their rows. A block is one statement, with a row for each instance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Generic, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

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
class JointVectors:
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


def run_starts(slots: Index) -> Index:
    """Where each run of equal slots starts."""
    return np.flatnonzero(np.diff(slots, prepend=-1))


def dependency_edges(parts: Sequence[Rows[Block]]) -> tuple[Index, Index]:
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
    starts = run_starts(rows.slots)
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


def segment_offsets(lengths: Index) -> tuple[Index, Index]:
    """For segments of these lengths laid end to end: each element's segment, and its place in it."""
    segment = np.repeat(np.arange(len(lengths)), lengths)
    return segment, np.arange(len(segment)) - (np.cumsum(lengths) - lengths)[segment]


def rows_of(block: Block, slots: Index) -> tuple[Mask, Index]:
    """Which of the slots the block defines, and the rows that define those."""
    order = np.argsort(block.slots)
    rows = order[np.searchsorted(block.slots, slots, sorter=order) % len(order)]
    found = block.slots[rows] == slots
    return found, rows[found]


def ancestors_among(blocks: Sequence[Block], slots: Index, open_: Mask) -> Mask:
    """The `open_` nodes at or above the slots, through blocks that have not been put in order yet."""
    found, fresh = np.zeros(len(open_), bool), slots
    while (fresh := fresh[open_[fresh] & ~found[fresh]]).size:
        latest = np.zeros(len(open_), bool)
        latest[fresh] = found[fresh] = True
        fresh = joined([table[latest[block.slots]] for block in blocks for table in block.inputs])
    return found


def loop_position(counters: dict[str, Index], row: int) -> str:
    position = ", ".join(f"{name} = {values[row]}" for name, values in counters.items() if name[0] != BOUND)
    return f"with {position}" if position else ""


# Rows that depend only on earlier stages, and so can be computed together.
Stage: TypeAlias = list[Rows[Block]]
# The code of the error that a node depends on itself.
CYCLE = "cycle"


def in_stages(blocks: Sequence[Block], nodes: Nodes) -> list[Stage]:
    """The unknown rows in topological order: whole statements where possible, and single nodes in recurrences."""
    parts = [rows for block in blocks if len(rows := all_rows(block).where(~nodes.known))]
    producer = np.full(nodes.size, -1)
    for number, part in enumerate(parts):
        producer[part.slots] = number
    needs = [np.flatnonzero(np.bincount(producer[part.parents] + 1)[1:]).tolist() for part in parts]
    try:
        return [[parts[number]] for number in TopologicalSorter(dict(enumerate(needs))).static_order()]
    except CycleError:
        pass
    stages: list[Stage] = []
    for group in _mutually_dependent(needs):
        if len(group) == 1 and group[0] not in needs[group[0]]:
            stages.append([parts[group[0]]])
        else:
            stages += _unrolled([parts[number] for number in group], nodes)
    return stages


def strong_components(children: ArrayLike, parents: ArrayLike, size: int) -> Index:
    """For each of `size` vertices, a number that it shares with those in a cycle with it."""
    from scipy.sparse import csgraph, csr_array

    matrix = csr_array((np.ones(np.size(children), bool), (children, parents)), shape=(size, size))
    return csgraph.connected_components(matrix, connection="strong")[1]


def _mutually_dependent(needs: list[list[int]]) -> list[list[int]]:
    """The strongly connected components, each after those that it needs."""
    children = [child for child, parents in enumerate(needs) for _ in parents]
    component = strong_components(children, [parent for parents in needs for parent in parents], len(needs)).tolist()
    members: dict[int, list[int]] = {}
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for number, parents in enumerate(needs):
        members.setdefault(component[number], []).append(number)
        sorter.add(component[number], *({component[parent] for parent in parents} - {component[number]}))
    return [members[label] for label in sorter.static_order()]


def _unrolled(parts: list[Rows[Block]], nodes: Nodes) -> list[Stage]:
    """Kahn's algorithm, a whole frontier at a time."""
    slots = np.unique(joined([part.slots for part in parts]))
    child, parent = dependency_edges(parts)
    inside = np.isin(parent, slots)
    parent, child = np.searchsorted(slots, parent[inside]), np.searchsorted(slots, child[inside])
    by_parent = child[np.argsort(parent, kind="stable")]
    fan_out = np.bincount(parent, minlength=len(slots))
    first = np.cumsum(fan_out) - fan_out
    waiting = np.bincount(child, minlength=len(slots))
    level = np.full(len(slots), -1)
    frontier, depth = np.flatnonzero(waiting == 0), 0
    while frontier.size:
        level[frontier] = depth
        which, offset = segment_offsets(fan_out[frontier])
        reached, times = np.unique(by_parent[first[frontier][which] + offset], return_counts=True)
        waiting[reached] -= times
        frontier, depth = reached[waiting[reached] == 0], depth + 1
    if (stuck := (level[parent] < 0) & (level[child] < 0)).any():
        raise _cycle(parts, nodes, slots[child[stuck]], slots[parent[stuck]])
    stages: list[Stage] = [[] for _ in range(depth)]
    for part in parts:
        levels = level[np.searchsorted(slots, part.slots)]
        order = np.argsort(levels, kind="stable")
        for run in np.split(order, np.flatnonzero(np.diff(levels[order])) + 1):
            stages[levels[run[0]]].append(Rows(part.block, part.numbers[run]))
    return stages


def _cycle(parts: list[Rows[Block]], nodes: Nodes, children: Index, parents: Index) -> InputError:
    parent_of = dict(zip(children.tolist(), parents.tolist(), strict=True))
    seen: dict[int, int] = {}
    slot = int(children[0])
    while slot not in seen:
        seen[slot] = len(seen)
        slot = parent_of[slot]
    named = [slot for slot in list(seen)[seen[slot] :] if nodes.label(slot)]
    path = [nodes.label(slot) for slot in named[:8]]
    if len(named) > 8:
        path.append("...")
    path.append(nodes.label(named[0]))
    block = next(part.block for part in parts if named[0] in part.slots)
    fix = "A node cannot be updated in place: give the new value a name or an index of its own."
    if len(named) > 1 and any(
        isinstance(part.block, Stochastic) and np.isin(named, part.slots).any() for part in parts
    ):
        fix += " If these are full conditional distributions, as WinBUGS allows, give each node given the earlier ones."
    cause = f"{path[0]} depends on itself, in a cycle: {' needs '.join(path)}."
    return block.error(int(np.argmax(block.slots == named[0])), cause, fix, code=CYCLE)
