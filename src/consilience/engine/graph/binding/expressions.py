"""From an expression to a term and tables of slots, for all passes of its loops at once.

All recursion over expressions is here: a size needs the values of its indices, and a value the sizes of its arguments.
The modules that this one calls are given slots, and never an expression to bind.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from consilience.engine.graph.binding.passes import (
    NotYetDeclared,
    NotYetKnown,
    Passes,
    Phase,
    Ragged,
    bound_name,
    length_of,
)
from consilience.engine.graph.binding.queries import define_node_function
from consilience.engine.graph.binding.steps import ArraySteps, look_up
from consilience.engine.graph.blocks import Block, Logical, fold, segment_offsets
from consilience.engine.graph.equations.unfolding import Functional
from consilience.engine.graph.nodes import MAX_NODES, Variable
from consilience.errors import InputError, Span, counted
from consilience.language import functions
from consilience.language.maths.arrays import Array, Index, joined
from consilience.language.maths.calculus import evaluate, inputs_of, substitute
from consilience.language.maths.terms import INPUT, Operation, Term, add, as_term, input_term
from consilience.language.syntax import Call, Expression, Loop, Number, OperatorChain, Range, Reference, walk
from consilience.messages import note


@dataclass
class Scope(Passes):
    """Passes in which the sizes of expressions, and the slots of references, can be found."""

    _whole_numbers: dict[Expression, Index] = field(default_factory=dict)
    _arrays: dict[Call, Ragged] = field(default_factory=dict)

    def iterations(self, loop: Loop) -> Index:
        if loop.last:
            return self._count(loop.first, loop.last)
        return length_of(self.shape(loop.first), self.size)

    def _count(self, first: Expression, last: Expression) -> Index:
        count = self.whole(last) - self.whole(first) + 1
        # A range that ends just before it starts is the usual way to write an empty one, but N:1 is not.
        most = 0 if isinstance(last, Number) and last.value == 1 and not isinstance(first, Number) else -1
        if isinstance(last, Number) and last.value >= 1 and self.size and (count <= most).all():
            start = f"({first.span.text})" if isinstance(first, OperatorChain) else first.span.text
            cause = f"{start}:{last.span.text} is empty in BUGS, which does not count down as R does."
            fix = f"Write {last.span.text}:{start}, or delete it if it is meant to be empty."
            span = first.span.to(last.span)
            self.binding.downward[span] = self.error(0, cause, span, fix)
        return np.maximum(count, 0)

    def inside(self, loop: Loop, iterations: Index | None = None) -> "Scope":
        """The scope inside a loop; with `iterations`, of only so many of its first passes."""
        if self.size == 0:
            return self
        each, offset = self.elementwise(self.iterations(loop) if iterations is None else iterations, loop.span)
        values = each.whole(loop.first) + offset if loop.last else Binder(each, offset).whole(loop.first)
        return Scope(self.binding, {**each.counters, loop.counter: values}, each.size)

    def whole(self, expression: Expression) -> Index:
        """The value in each pass of a loop bound or a single index."""
        if self.outer:
            scope, rows = self.outer
            return scope.whole(expression)[rows]
        if expression not in self._whole_numbers:
            self._whole_numbers[expression] = Binder(self).whole(expression)
        return self._whole_numbers[expression]

    def shape(self, expression: Expression) -> list[Index]:
        """The size in each pass of each range; empty if it is written as a single value."""
        if isinstance(expression, Reference):
            return [extent for extent in self.extents(expression) if extent is not None]
        if isinstance(expression, Number):
            return []
        if isinstance(expression, Call) and functions.array_function(expression.name, len(expression.arguments)):
            return self.array(expression).shape
        if isinstance(expression, Call) and expression.name in (*functions.REDUCTIONS, *functions.OF_FORMULAS):
            return []
        return self.common_shape(expression.arguments)

    def length(self, expression: Expression) -> Index | None:
        return length_of(shape, self.size) if (shape := self.shape(expression)) else None

    def common_length(self, expressions: Sequence[Expression], recycled: bool = True) -> Index | None:
        return length_of(shape, self.size) if (shape := self.common_shape(expressions, recycled)) else None

    def common_shape(self, expressions: Sequence[Expression], recycled: bool = True) -> list[Index]:
        """The shape of arrays that are matched element by element. One of a single element may be `recycled`."""
        arrays = [(expression, shape) for expression in expressions if (shape := self.shape(expression))]
        if recycled:
            arrays = [array for array in arrays if (length_of(array[1], self.size) != 1).any()] or arrays[:1]
        for other, shape in arrays[1:]:
            first, common = arrays[0]
            if (differ := np.flatnonzero(_squeezed(shape, common) != _squeezed(common, shape))).size:
                row = differ[0] % self.size
                sizes = [" × ".join(f"{extent[row]:,}" for extent in side) for side in (shape, common)]
                values = "value" if sizes[0] == "1" else "values"
                cause = f"{other.span.text} has {sizes[0]} {values}, but {first.span.text} has {sizes[1]}."
                raise self.error(row, cause, other.span, "Give both the same range.")
        return arrays[0][1] if arrays else []

    def extents(self, reference: Reference) -> list[Index | None]:
        if self.is_counter(reference):
            return []
        variable = self.variable(reference)
        found: list[Index | None] = []
        for index, size in zip(indices_of(reference, variable), variable.shape, strict=True):
            if not isinstance(index, Range):
                found.append(self.length(index))
            elif index.ends:
                found.append(self._count(*index.ends))
            else:
                found.append(np.full(self.size, size))
        return found

    def only_element(self, expression: Expression) -> Index:
        """The offset of the one element that the expression must have."""
        length = self.length(expression)
        if length is not None and (several := np.flatnonzero(length != 1)).size:
            cause = f"{expression.span.text} has {counted(length[several[0]], 'value')}, where one is needed."
            fix = f"Pick one element with an index, or combine them, as in sum({expression.span.text})."
            raise self.error(several[0], cause, expression.span, fix)
        return np.zeros(self.size, np.int64)

    def axes(self, reference: Reference, offset: Index | None) -> list[tuple[Expression | Range, Index | None]]:
        """Each index, and if it has several values, which of them the element at `offset` takes."""
        offset = self.only_element(reference) if offset is None else offset
        indices, found = indices_of(reference, self.variable(reference)), []
        for index, extent in zip(indices[::-1], self.extents(reference)[::-1], strict=True):
            within = None
            if extent is not None:
                offset, within = np.divmod(offset, np.maximum(extent, 1))
            found.append((index, within))
        return found[::-1]

    def position(self, index: Expression | Range, within: Index | None) -> Index:
        if not isinstance(index, Range):
            return self.whole(index) if within is None else Binder(self, within).whole(index)
        assert within is not None
        return within + (self.whole(index.ends[0]) if index.ends else 1)

    def slots(self, reference: Reference, offset: Index | None) -> Index:
        """The slot in each pass of the element at `offset`, or of the only element."""
        return self.slots_at(reference, [self.position(*axis) for axis in self.axes(reference, offset)])

    def elements(self, reference: Reference) -> tuple[Index, Index]:
        """The pass and the slot of each element."""
        if (length := self.length(reference)) is None:
            return np.arange(self.size), self.slots(reference, None)
        each, offset = self.elementwise(length, reference.span)
        return np.repeat(np.arange(self.size), length), each.slots(reference, offset)

    def stored(self, expression: Expression) -> Ragged:
        """Slots that hold the expression's elements."""
        distinct, which = self.distinct(expression)
        shape = distinct.shape(expression)
        lengths = length_of(shape, distinct.size)
        binder = Binder(*distinct.elementwise(lengths, expression.span))
        slots = binder.stored(binder.term(expression), expression.span)
        binder.fold()
        self.binding.shared += binder.intermediates
        return Ragged(slots, np.cumsum(lengths) - lengths, shape).taking(which)

    def array(self, call: Call) -> Ragged:
        """The result of a function of whole arrays."""
        if self.outer:
            scope, rows = self.outer
            return scope.array(call).taking(rows)
        if call not in self._arrays:
            distinct, which = self.distinct(call)
            self._arrays[call] = distinct._evaluate(call).taking(which)
        return self._arrays[call]

    def _evaluate(self, call: Call) -> Ragged:
        function = functions.array_function(call.name, len(call.arguments))
        assert function
        self.binding.wait_for(Phase.ARRAYS, call.span)
        arrays, keys = [self.stored(argument) for argument in call.arguments], []
        for position in functions.SIZED_BY.get(call.name, ()):
            self.require_known(arrays[position].slots, call.arguments[position].span, {})
            keys.append(arrays[position].starts)
        steps = ArraySteps(self, call.span, [argument.span for argument in call.arguments])
        results = []
        for rows, given in self.by_shape(arrays, call.span, keys):
            results.append((rows, function.build(steps.taking(rows), *given)))
            if call.name in ("sort", "ranked"):
                self.binding.sorts.append((np.unique(given[0].reshape(len(rows), -1), axis=0), steps.blocks))
        self.binding.shared += steps.blocks
        starts, used = np.zeros(self.size, np.int64), 0
        shape = np.ones((max((cells.ndim - 1 for _, cells in results), default=0), self.size), np.int64)
        for rows, cells in results:
            starts[rows] = used + cells[0].size * np.arange(len(rows))
            shape[: cells.ndim - 1, rows] = np.array(cells.shape[1:], np.int64)[:, None]
            used += cells.size
        return Ragged(joined([cells.ravel() for _, cells in results]), starts, list(shape))


class Binder:
    """Binds expressions as terms, and collects their inputs for one block.

    In a vector expression, each pass takes its element at `offset`. Reductions become blocks of their own, in
    `intermediates`, each after those that it reads.
    """

    def __init__(self, scope: Scope, offset: Index | None = None, intermediates: list[Block] | None = None):
        self.scope, self.offset = scope, offset
        self.intermediates = [] if intermediates is None else intermediates
        self.origins: list[Span] = []
        self.jumps: frozenset[int] = frozenset()
        self._columns: list[Index | Array] = []  # slots, or numbers that have no slot yet
        self._bound: dict[Expression, Term] = {}

    def within(self, scope: Scope, offset: Index | None = None) -> "Binder":
        return Binder(scope, offset, self.intermediates)

    def column(self, slots_or_numbers: Index | Array, origin: Span) -> Term:
        self._columns.append(slots_or_numbers)
        self.origins.append(origin)
        return input_term(len(self._columns) - 1)

    def tables(self) -> list[Index]:
        return [self._table(position) for position in range(len(self._columns))]

    def _table(self, position: int) -> Index:
        column = self._columns[position]
        if column.dtype == float:
            return self.scope.nodes.constants(np.asarray(column, float), self.origins[position])
        return np.asarray(column, np.int64)

    def term(self, expression: Expression) -> Term:
        if expression not in self._bound:
            self._bound[expression] = self._bind(expression)
        return self._bound[expression]

    def _bind(self, expression: Expression) -> Term:
        match expression:
            case Number():
                return as_term(expression.value)
            case Reference():
                return self.column(self._reference(expression), expression.span)
            case OperatorChain():
                result, *rest = map(self.term, expression.arguments)
                for symbol, operand in zip(expression.operators, rest, strict=True):
                    if symbol in functions.JUMP_OPERATORS:
                        self._note_jump(result, operand)
                    result = functions.OPERATORS[symbol](result, operand)
                return result
        return self._call(expression)

    def _reference(self, reference: Reference) -> Index | Array:
        scope = self.scope
        if scope.is_counter(reference):
            slots = scope.counters.get(bound_name(reference))
            return scope.counters[reference.name].astype(float) if slots is None else slots
        try:
            return scope.slots(reference, self.offset)
        except NotYetKnown as obstacle:
            if scope.binding.phase < Phase.UNKNOWN_INDICES or isinstance(obstacle, NotYetDeclared):
                raise
        return self._unknown_index(reference)

    def _unknown_index(self, reference: Reference) -> Index:
        scope, positions, unknown = self.scope, [], {}
        for axis, (index, within) in enumerate(scope.axes(reference, self.offset)):
            try:
                positions.append(scope.position(index, within))
            except NotYetKnown:
                if isinstance(index, Range):
                    raise
                unknown[axis] = self.within(scope, within).slots(index)
                positions.append(np.ones(scope.size, np.int64))
        self.fold()
        return look_up(ArraySteps(scope, reference.span, (), self.intermediates), reference, positions, unknown)

    def _call(self, call: Call) -> Term:
        scope, name, span = self.scope, call.name, call.span
        if functions.array_function(name, len(call.arguments)):
            array, offset = scope.array(call), scope.only_element(call) if self.offset is None else self.offset
            return self.column(array.slots[array.starts + offset % length_of(array.shape, scope.size)], span)
        if name in functions.OF_NODES:
            if not isinstance(node := call.arguments[0], Reference):
                fix = "Name a node that stands left of '~'."
                raise InputError(f"{name} takes a node, not a formula.", node.span, fix)
            subjects = scope.slots(node, self.offset)
            at = Binder(scope, self.offset, scope.binding.shared).slots(call.arguments[-1])
            return self.column(define_node_function(scope, call, subjects, at), span)
        if name in functions.OF_FORMULAS:
            distinct, which = scope.distinct(call)
            return self.column(self.within(distinct)._functional(call)[which], span)
        if reduction := functions.REDUCTIONS.get(name):
            if reduction.operation and len(call.arguments) > 1:
                if name in ("max", "min") and self.offset is not None and any(map(scope.shape, call.arguments)):
                    text = f"{span.text} is one value for all the elements, as in JAGS and R."
                    scope.binding.warnings[span] = note("one-extreme", text, span, f"For each, use p{name}().")
                each = (Call(span, name, (part,)) if scope.shape(part) else part for part in call.arguments)
                return reduce(reduction.operation, map(self.term, each))
            distinct, which = scope.distinct(call)
            inner = self.within(distinct)
            return self.column(inner.stored(reduction.formula(_Folds(inner, call.arguments, span)), span)[which], span)
        if name == "cut":
            # A node of its own, so that the graph shows where feedback stops.
            inner = self.within(scope, self.offset)
            value = inner.column(self.slots(call.arguments[0]), span)
            return self.column(inner.stored(functions.FUNCTIONS[name].formula(value), span), span)
        function, arguments = functions.FUNCTIONS[name], [self.term(argument) for argument in call.arguments]
        if function.jumps:
            self._note_jump(*(arguments[:1] if function.only_first_jumps else arguments))
        return function.formula(*arguments)

    def _functional(self, call: Call) -> Index:
        """The slots of an `integral` or a `solution`. F(x) is bound as a formula over an x that nothing defines."""
        formula, variable, *limits = call.arguments
        assert isinstance(variable, Reference)
        scope, binding, nodes = self.scope, self.scope.binding, self.scope.nodes
        if not scope.size:
            return np.empty(0, np.int64)
        outer = Binder(scope)
        settings, results = np.array([outer.slots(each) for each in limits]), nodes.allocate(scope.size, call.span)
        x, passes = nodes.allocate(scope.size, call.span), np.arange(scope.size)
        functional = Functional(call.name, call.span, scope.counters, x, settings, results)
        binding.bound_variables.append(x)
        points = scope.taking(passes)
        points.counters[bound_name(variable)] = x
        inner = outer.within(points)
        term = inner.term(formula)
        inner.fold()
        tables = inner.tables()
        if all(((table <= x[-1]) | nodes.known[table]).all() for table in tables):
            # One formula serves every pass, and a result that the data fix can be used as an index.
            places = [0 if np.array_equal(table, x) else 1 + k for k, table in enumerate(tables)]
            (term,) = substitute([term], {input_term(k): input_term(place) for k, place in enumerate(places)})
            jumps = frozenset(places[k] for k in inner.jumps)
            self.intermediates += [*outer.intermediates, *functional.rows(nodes, passes, term, [x, *tables], jumps)]
            return results
        values = inner.stored(term, call.span)
        binding.shared += outer.intermediates
        # Functions of a node's distribution are themselves defined by a rewrite, which must come first.
        waits = any(isinstance(node, Call) and node.name in functions.OF_NODES for node in walk(formula))
        rewrites = binding.rewrites if waits else binding.functionals
        rewrites.append(lambda blocks: blocks + functional.unfolded(nodes, values, blocks))
        return results

    def _note_jump(self, *terms: Term) -> None:
        self.jumps |= frozenset(inputs_of(*terms))

    def logical(self, slots: Index, formula: Term, span: Span, summed: bool = False) -> Logical:
        counters, origins = self.scope.counters, list(self.origins)
        return Logical(span, counters, slots, self.tables(), origins, formula, summed, jumps=self.jumps)

    def stored(self, term: Term, span: Span) -> Index:
        """Slots that hold the term's value in each pass."""
        if term.operation is INPUT:
            return self._table(int(term.number))
        if not term.arguments:
            return self.scope.nodes.constants(np.full(self.scope.size, term.number), span)
        slots = self.scope.nodes.allocate(self.scope.size, span)
        self.intermediates.append(self.logical(slots, term, span))
        return slots

    def slots(self, expression: Expression) -> Index:
        """Slots that hold an expression's value in each pass, from a block that has no other inputs."""
        binder = self.within(self.scope, self.offset)
        return binder.stored(binder.term(expression), expression.span)

    def fold(self) -> None:
        """Calculate now whichever intermediate results the data fix."""
        for block in self.intermediates:
            if isinstance(block, Logical):
                fold(block, np.flatnonzero(~self.scope.nodes.known[block.slots]), self.scope.nodes)

    def whole(self, expression: Expression) -> Index:
        """The value in each pass, which must be a whole number that the data fix."""
        scope, nodes = self.scope, self.scope.nodes
        term = self.term(expression)
        self.fold()
        for block in self.intermediates:
            for table, origin in zip(block.inputs, block.origins, strict=True):
                scope.require_known(table, origin, block.counters)

        def read(position: int) -> Array:
            column = self._columns[position]
            if column.dtype == float:
                return np.asarray(column, float)
            scope.require_known(np.asarray(column, np.int64), self.origins[position], scope.counters)
            return nodes.values[np.asarray(column, np.int64)]

        values = np.broadcast_to(evaluate([term], read)[0], scope.size)
        usable = np.abs(values) <= 1000 * MAX_NODES
        rounded = np.round(np.where(usable, values, 0))
        if (wrong := np.flatnonzero(~usable | (np.abs(values - rounded) > 1e-8))).size:
            value = values[wrong[0]]
            fault = "is too large for" if abs(value) > 1000 * MAX_NODES else "is not a whole number, so it cannot be"
            cause = f"{expression.span.text}, which is {value:g}, {fault} an index or a loop bound."
            raise scope.error(wrong[0], cause, expression.span, "Check the data, or use round() or trunc().")
        return rounded.astype(np.int64)


class _Folds:
    """The vector arguments of a reduction, whose length may differ among the passes of `binder`."""

    def __init__(self, binder: Binder, vectors: tuple[Expression, ...], span: Span) -> None:
        self.binder, self.vectors, self.span = binder, vectors, span
        lengths = binder.scope.common_length(vectors, recycled=False)
        self.lengths = np.ones(binder.scope.size, np.int64) if lengths is None else lengths

    @property
    def count(self) -> Term:
        return self.binder.column(self.lengths.astype(float), self.span)

    def fold(self, operation: Operation, each: Callable[..., Term], *scalars: Term) -> Term:
        outer, span, nodes = self.binder, self.span, self.binder.scope.nodes
        scope, offset = outer.scope.elementwise(self.lengths, span)
        segment = np.repeat(np.arange(outer.scope.size), self.lengths)
        inner = outer.within(scope, offset)
        repeated = [inner.column(outer.stored(scalar, span)[segment], span) for scalar in scalars]
        element = each(*map(inner.term, self.vectors), *repeated)
        identity = nodes.constants(np.array([functions.IDENTITIES[operation]]), span)[0]
        if operation is add:
            totals = nodes.allocate(outer.scope.size, span)
            outer.intermediates.append(inner.logical(totals[segment], element, span, summed=True))
            return outer.column(np.where(self.lengths > 0, totals, identity), span)
        # Combine neighbours until one is left: the derivative then needs no division by an element.
        slots, lengths = inner.stored(element, span), self.lengths
        while lengths.max(initial=0) > 1:
            halves = (lengths + 1) // 2
            rows, pair = segment_offsets(halves)
            left = (np.cumsum(lengths) - lengths)[rows] + 2 * pair
            right = np.where(2 * pair + 1 < lengths[rows], np.append(slots, identity)[left + 1], identity)
            pairs = outer.within(outer.scope.taking(rows))
            slots = pairs.stored(operation(pairs.column(slots[left], span), pairs.column(right, span)), span)
            lengths = halves
        results = np.full(len(lengths), identity)
        results[lengths > 0] = slots
        return outer.column(results, span)


def _squeezed(shape: list[Index], other: list[Index]) -> Index:
    """(axis, pass): the sizes other than 1, and then ones, for as many axes as either shape has."""
    sizes = np.array([*shape, *[np.ones_like(shape[0])] * (len(other) - len(shape))])
    if len(sizes) > 1:
        sizes = np.take_along_axis(sizes, np.argsort(sizes == 1, axis=0, kind="stable"), axis=0)
    return sizes


def indices_of(reference: Reference, variable: Variable) -> tuple[Expression | Range, ...]:
    """A bare name stands for the whole array."""
    return reference.indices or (Range(reference.span, None),) * len(variable.shape)
