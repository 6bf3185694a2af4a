"""The passes through a statement's loops, and what the binding of all statements shares."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Self, TypeAlias

import numpy as np

from consilience.engine.graph.blocks import BOUND, Block, JointVectors, loop_position, segment_offsets
from consilience.engine.graph.equations.odes import OdeCalls
from consilience.engine.graph.nodes import Nodes, Variable, refuse_above_limit
from consilience.errors import InputError, Span, counted, suggestion
from consilience.language.functions.algebra import Cells
from consilience.language.maths.arrays import Index
from consilience.language.syntax import Expression, Reference, names_in
from consilience.messages import Message

Rewrite: TypeAlias = Callable[[list[Block]], list[Block]]


class NotYetKnown(InputError):
    """A loop bound or an index needs a value that another statement may still supply."""


class NotYetDeclared(NotYetKnown):
    """A variable's size needs such a value."""


class UndefinedName(InputError):
    """A name that is nowhere given. It is reported once, however often it is used."""


class WrongDimensions(InputError):
    """An index with too many or too few dimensions, which may only follow from a fault in the definition."""


class Phase(IntEnum):
    """What may be bound so far. Each waits until the earlier ones have shown which nodes the data fix."""

    SCALARS = 0
    ARRAYS = 1
    UNKNOWN_INDICES = 2
    JOINT_DISTRIBUTIONS = 3


@dataclass
class Binding:
    """The state that the binding of all statements shares.

    `defined` names what the statements define. `shared` blocks belong to no one statement. `sorts` is as in `Graph`.
    `downward` ranges, such as N:1, are bound as empty, as BUGS runs them, and refused later.

    Rewrites need the whole model, and are applied to its blocks last: `functionals`, then `systems` of equations, then
    `rewrites`. What is calculated from `bound_variables`, the x of each F(x), is then dropped.
    """

    nodes: Nodes
    defined: Container[str] = ()
    phase: Phase = Phase.SCALARS
    shared: list[Block] = field(default_factory=list)
    vectors: list[JointVectors] = field(default_factory=list)
    sorts: list[tuple[Index, list[Block]]] = field(default_factory=list)
    warnings: dict[Span, Message] = field(default_factory=dict)
    downward: dict[Span, InputError] = field(default_factory=dict)
    rewrites: list[Rewrite] = field(default_factory=list)
    functionals: list[Rewrite] = field(default_factory=list)
    bound_variables: list[Index] = field(default_factory=list)
    systems: OdeCalls = field(default_factory=OdeCalls)

    def wait_for(self, phase: Phase, span: Span) -> None:
        if self.phase < phase:
            raise NotYetDeclared("the size of this cannot be worked out from the data.", span)


@dataclass(frozen=True)
class Ragged:
    """An array for each pass: that of pass p has the sizes `shape[axis][p]`, and starts at `slots[starts[p]]`."""

    slots: Index
    starts: Index
    shape: list[Index]

    def taking(self, rows: Index) -> "Ragged":
        return Ragged(self.slots, self.starts[rows], [extent[rows] for extent in self.shape])


@dataclass
class Passes:
    """`size` passes through some loops. Those of `outer` may be repeated, once for each element of a vector."""

    binding: Binding
    counters: dict[str, Index] = field(default_factory=dict)
    size: int = 1
    outer: tuple[Self, Index] | None = None

    @property
    def nodes(self) -> Nodes:
        return self.binding.nodes

    def error(self, row: int, cause: str, span: Span, fix: str) -> InputError:
        return InputError(cause, span, fix, loop_position(self.counters, row))

    def taking(self, rows: Index) -> Self:
        return type(self)(self.binding, {name: at[rows] for name, at in self.counters.items()}, len(rows))

    def elementwise(self, lengths: Index, span: Span) -> tuple[Self, Index]:
        """A pass for each element of a vector that has `lengths` here, and the elements' offsets."""
        refuse_above_limit(lengths.sum(dtype=float), span)
        rows, offset = segment_offsets(lengths)
        return replace(self.taking(rows), outer=(self, rows)), offset

    def distinct(self, expression: Expression) -> tuple[Self, Index]:
        """The passes that differ for this expression, and which of them each pass equals.

        It keeps `x[i] - mean(x[])` linear in the length of x.
        """
        used = names_in([expression])
        first, which = distinct_rows(
            [at for name, at in self.counters.items() if name.lstrip(BOUND).partition("[")[0] in used], self.size
        )
        return self.taking(first), which

    def is_counter(self, reference: Reference) -> bool:
        return (not reference.indices and reference.name in self.counters) or bound_name(reference) in self.counters

    def variable(self, reference: Reference) -> Variable:
        name = reference.name
        if name in self.counters:
            raise InputError(f"{name} is a loop counter here.", reference.span, "Use another name for one of them.")
        variable = self.nodes.variables.get(name)
        if not variable and name in self.binding.defined:
            cause = f"the size of {name} cannot be worked out: it depends on itself."
            raise NotYetDeclared(cause, reference.span, "Give its loop bounds and indices in the data.")
        if not variable:
            fix = suggestion(name, [*self.nodes.variables, *self.counters])
            fix = f"{fix} Give it a value in the data, or define it with '<-' or '~'.".strip()
            raise UndefinedName(
                f"{name} is neither in the data nor defined in the model.", reference.span, fix, subject=name
            )
        given, needed = len(reference.indices), len(variable.shape)
        if given and given != needed:
            source = f" in {variable.datum.origin}" if variable.datum else ""
            cause = f"{name} has {counted(needed, 'dimension')}{source}, but is indexed here with {given}."
            raise WrongDimensions(cause, reference.span, f"Index {name} the same way everywhere.", subject=name)
        return variable

    def slots_at(self, reference: Reference, positions: list[Index]) -> Index:
        variable, slots = self.variable(reference), np.zeros(self.size, np.int64)
        for position, size in zip(positions, variable.shape, strict=True):
            if (outside := np.flatnonzero((position < 1) | (position > size))).size:
                raise self._out_of_range(outside[0], reference, variable, positions)
            slots = slots * size + position - 1
        if positions:
            variable.furthest_read = int(positions[0].max(initial=variable.furthest_read))
        return variable.first + slots

    def _out_of_range(self, row: int, reference: Reference, variable: Variable, positions: list[Index]) -> InputError:
        element = f"{variable.name}[{','.join(str(position[row]) for position in positions)}]"
        whole = f"{variable.name}[{','.join(f'1:{size}' for size in variable.shape)}]"
        has = f"{variable.datum.origin} gives" if variable.datum else "the model defines"
        fix = "Indices start at 1. Check the index and the loop's bounds against that size."
        return self.error(row, f"{element} is out of range: {has} {whole}.", reference.span, fix)

    def by_shape(
        self, arrays: Sequence[Ragged], span: Span, keys: Sequence[Index] = ()
    ) -> Iterator[tuple[Index, list[Cells]]]:
        """The passes, in groups within which each array has one shape and each key one value, with the cells."""
        for rows in grouped_rows([*(extent for array in arrays for extent in array.shape), *keys], self.size):
            cells = []
            for array in arrays:
                shape = [int(extent[rows[0]]) for extent in array.shape]
                refuse_above_limit(len(rows) * np.prod(shape, dtype=float), span)
                places = np.add.outer(array.starts[rows], np.arange(np.prod(shape, dtype=int)))
                cells.append(array.slots[places].reshape(len(rows), *shape))
            yield rows, cells

    def require_known(self, slots: Index, origin: Span, counters: dict[str, Index]) -> None:
        nodes = self.nodes
        if not (unknown := np.flatnonzero(~nodes.known[slots])).size:
            return
        slot, aside = slots[unknown[0]], loop_position(counters, unknown[0])
        variable = nodes.variable_at(slot)
        if variable and variable.datum and variable.name not in self.binding.defined:
            cause = f"{nodes.label(slot)} is NA in {variable.datum.origin}, but is used in an index or a loop bound."
            raise InputError(cause, origin, "Give it a value, or stop the loop before it.", aside)
        cause = f"{nodes.label(slot) or origin.text} is used in a loop bound, a range or an index on the left, "
        fix = "Use a fixed range, and weight its terms with step() or equals()."
        raise NotYetKnown(cause + "but the data do not fix its value.", origin, fix, aside)


def length_of(shape: list[Index], passes: int) -> Index:
    return np.minimum(np.prod([np.ones(passes), *shape], axis=0), 1e15).astype(np.int64)


def bound_name(reference: Reference) -> str:
    """The counter that stands for it, if it is the x of F(x)."""
    return BOUND + "".join(reference.span.text.split())


def distinct_rows(columns: list[Index], size: int) -> tuple[Index, Index]:
    """The first row of each distinct set of values in the columns, and which of those each row equals."""
    first, which = np.arange(min(size, 1)), np.zeros(size, np.int64)
    for column in columns:
        if size > len(first) and (span := np.ptp(column)):
            _, first, which = np.unique(
                which * (span + 1) + column - column.min(), return_index=True, return_inverse=True
            )
    return first, which


def grouped_rows(columns: list[Index], size: int) -> list[Index]:
    """The rows, in groups that have the same values in the columns."""
    which = distinct_rows(columns, size)[1]
    order = np.argsort(which, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(which[order])) + 1) if size else []
