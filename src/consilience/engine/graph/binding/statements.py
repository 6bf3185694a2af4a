"""Binding of a whole model, and of each of its statements."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from consilience.engine.graph.binding import joint
from consilience.engine.graph.binding.definitions import refuse_assigned_data, refuse_redefinition
from consilience.engine.graph.binding.expressions import Binder, Scope
from consilience.engine.graph.binding.passes import (
    Binding,
    NotYetDeclared,
    NotYetKnown,
    Phase,
    Rewrite,
    UndefinedName,
    WrongDimensions,
)
from consilience.engine.graph.binding.rewrites import without_missing_options
from consilience.engine.graph.blocks import Block, Logical, Stochastic, all_rows, fold, in_stages
from consilience.engine.graph.equations.odes import dummies
from consilience.engine.graph.equations.unfolding import moving_with
from consilience.engine.graph.nodes import MAX_NODES, Nodes, refuse_above_limit
from consilience.errors import Faults, InputError, counted
from consilience.language import distributions, functions
from consilience.language.data import Data
from consilience.language.distributions import JOINT
from consilience.language.distributions.law import Law
from consilience.language.functions import OF_FORMULAS
from consilience.language.levels import NO_LEVELS, ModelLevels
from consilience.language.maths.arrays import Index, joined
from consilience.language.maths.terms import INFINITY, INPUT
from consilience.language.syntax import (
    Assignment,
    Call,
    Expression,
    Loop,
    OperatorChain,
    Range,
    Reference,
    Sampling,
    Statement,
    names_in,
    references,
    walk,
)

# Functions that make an array from single values.
BUILDERS = (":", "c", "rep")
COUNTED_PASSES = 2_000_000


class ModelBinder:
    """Binds a whole model, in rounds, since sizes and indices may use constants that the model itself calculates.

    The statements whose numbers are `overriding` take the place of others that define the same nodes.
    """

    def __init__(
        self,
        statements: list[Statement],
        declarations: Sequence[Reference],
        data: Data,
        overriding: range = range(0),
        levels: ModelLevels = NO_LEVELS,
    ) -> None:
        self.overriding = overriding
        self.statements, self.nodes, self.faults = statements, Nodes(levels), Faults()
        self.declarations = {declaration.name: declaration for declaration in declarations}
        self.undeclared: dict[str, list[Statement]] = {}
        stand_ins = dummies(statements, data)
        self.dummies = {statement.target.name for statement in stand_ins}
        for statement in (*statements, *stand_ins):
            self.undeclared.setdefault(statement.target.name, []).append(statement)
        self.whole_arrays = _whole_arrays(statements, data)
        self.binding = Binding(self.nodes, set(self.undeclared))
        self.scopes: dict[tuple[Loop, ...], Scope] = {(): Scope(self.binding)}
        self.bound: dict[int, list[Block]] = {}
        self._failed: set[str] = set()
        self._mismatches: list[InputError] = []
        self._obstacles: list[NotYetKnown] = []
        uses: dict[str, Reference] = {}
        for reference in (found for node in (*statements, *declarations) for found in references(node)):
            if reference.name not in uses or not uses[reference.name].indices:
                uses[reference.name] = reference
        for name, reference in uses.items():
            if datum := data.get(name):
                self.nodes.declare(name, _shape_as_used(datum.values.shape, reference), datum, reference.span)
                self.undeclared.pop(name, None)

    def bind_all(self) -> list[Block]:
        """The blocks that could be bound. What could not is in `faults`."""
        while True:
            progress, self._obstacles = (len(self.bound), len(self.undeclared)), []
            self._refuse_too_many_passes()
            self._declare_all()
            for number in range(len(self.statements)):
                if number not in self.bound and self._attempt(self._bind, number):
                    self.bound.setdefault(number, [])
            own = [block for number in sorted(self.bound) for block in self.bound[number]]
            blocks = [block for block in (*self.binding.shared, *own) if len(block.slots)]
            if progress != (len(self.bound), len(self.undeclared)):
                self._fold_constants(blocks)
            elif self.binding.phase < max(Phase):
                self.binding.phase = Phase(self.binding.phase + 1)
            else:
                self._note_mismatches()
                self.faults.raise_any()
                raise min(self._obstacles, key=lambda obstacle: isinstance(obstacle, NotYetDeclared))
            if not self._obstacles:
                self._note_mismatches()
                return self._rewritten(blocks)

    def _declare_all(self) -> None:
        """Declare every variable that can be. It sweeps forwards and backwards, since one size may need another."""
        names = list(self.undeclared)
        while done := [name for name in names if self._attempt(self._declare, name)]:
            for name in done:
                del self.undeclared[name]
            names, self._obstacles = [name for name in names[::-1] if name in self.undeclared], []

    def _attempt(self, work: Callable[..., object], subject: object) -> bool:
        """Do the work, and note any error. Returns False if it must be tried again in a later round."""
        try:
            work(subject)
        except NotYetKnown as obstacle:
            self._obstacles.append(obstacle)
            return False
        except InputError as error:
            self._note(error)
        return True

    def _note(self, error: InputError) -> None:
        if isinstance(error, WrongDimensions):
            self._mismatches.append(error)
        elif not (isinstance(error, UndefinedName) and error.subject in self._unknown_names):
            self.faults.add(error)

    @property
    def _unknown_names(self) -> set[str]:
        return {error.subject for error in self.faults.found.values() if isinstance(error, UndefinedName)}

    def _note_mismatches(self) -> None:
        """Report wrong numbers of dimensions, unless the variable's own statement has another fault."""
        for error in self._mismatches:
            if not (self.faults.found and error.subject in self._failed):
                self.faults.add(error)

    def _rewritten(self, blocks: list[Block]) -> list[Block]:
        binding = self.binding
        systems = binding.systems
        if self.faults.found or not (
            binding.rewrites or binding.bound_variables or systems.requests or systems.periods
        ):
            return blocks
        if binding.bound_variables:
            blocks = without_missing_options(blocks, self.nodes)
        solved: Rewrite = partial(systems.solved, nodes=self.nodes, warnings=binding.warnings)
        for rewrite in (*binding.functionals, solved, *binding.rewrites):
            blocks = [block for block in rewrite(blocks) if len(block.slots)]
        if binding.bound_variables:
            inside = moving_with(joined(binding.bound_variables), blocks, self.nodes.size)
            blocks = [block.taking(~inside[block.slots]) for block in blocks if not inside[block.slots].all()]
        self._fold_constants(blocks)
        return blocks

    def _scope(self, loops: tuple[Loop, ...]) -> Scope:
        if loops not in self.scopes:
            self.scopes[loops] = self._scope(loops[:-1]).inside(loops[-1])
        return self.scopes[loops]

    def _refuse_too_many_passes(self) -> None:
        """Count the passes before any table is made, so that a slip in a loop's bound costs no memory."""
        total, counts = 0.0, {}
        for statement in self.statements:
            if statement.loops not in counts:
                try:
                    counts[statement.loops] = self._passes(statement.loops, self.scopes[()]).sum()
                except InputError:
                    counts[statement.loops] = 0
            total += counts[statement.loops]
            refuse_above_limit(total, statement.loops[-1].span if statement.loops else statement.span)

    def _passes(self, loops: tuple[Loop, ...], scope: Scope) -> np.ndarray:
        """How often the innermost body runs, in each of the scope's passes or in all together."""
        if not loops or not scope.size:
            return np.ones(scope.size)
        counts = scope.iterations(loops[0]).astype(float)
        if loops[0].counter not in names_in(loops[1:]):
            inner = self._passes(loops[1:], scope)
            return counts * inner if len(inner) == len(counts) else counts.min() * inner
        # Of a long loop, the first passes give a count that is no more than the truth.
        first = np.ceil(counts * min(1, COUNTED_PASSES / max(counts.sum(), 1))).astype(np.int64)
        return counts if counts.sum() > MAX_NODES else self._passes(loops[1:], scope.inside(loops[0], first))

    def _declare(self, name: str) -> None:
        """Give a variable its slots: as many as `var` says, or else as its statements' largest indices need."""
        statements, root = self.undeclared[name], self.scopes[()]
        first = statements[0].target
        if (declared := self.declarations.get(name)) and (declared.indices or not first.indices):
            stated = [max(int(root.whole(size)[0]), 0) for size in declared.indices if not isinstance(size, Range)]
            self.nodes.declare(name, tuple(stated), None, declared.span)
            return
        shape: list[int | None] = []
        for statement in statements:
            sizes = self._sizes(statement, open_ended=len(statements) == 1)
            if statement is not statements[0] and len(sizes) != len(shape):
                cause = f"{name} has {counted(len(sizes), 'dimension')} here, but {len(shape)} at {first.span}."
                raise InputError(cause, statement.target.span, f"Index {name} the same way everywhere.")
            shape = [new if old is None else max(old, new or 0) for old, new in zip(shape or sizes, sizes, strict=True)]
        if None in shape:
            for statement in statements:
                sizes = self._sizes(statement, open_ended=True)
                shape = [new if old is None else old for old, new in zip(shape, sizes, strict=True)]
        if None in shape:
            raise InputError(f"the size of {name} is not given.", first.span, "Write a range, such as 1:K.")
        self.nodes.declare(name, tuple(size or 0 for size in shape), None, first.span)

    def _sizes(self, statement: Statement, open_ended: bool) -> list[int | None]:
        """The largest index on each axis of the target. If `open_ended`, an empty one takes the right side's size."""
        scope, indices = self._scope(statement.loops), statement.target.indices
        if not scope.size:
            return [0] * len(indices)
        empty = [axis for axis, index in enumerate(indices) if isinstance(index, Range) and not index.ends]
        takes_size = open_ended and (empty or statement.target.name in self.whole_arrays)
        natural = self._natural_shape(statement, scope) if takes_size else []
        if not indices:
            return list(natural) if math.prod(natural) > 1 else []
        sizes: list[int | None] = []
        for axis, index in enumerate(indices):
            if not isinstance(index, Range):
                lengths = scope.length(index)
                each, offset = (scope, None) if lengths is None else scope.elementwise(lengths, index.span)
                sizes.append(int(each.position(index, offset).max(initial=1)))
            elif index.ends:
                sizes.append(int(scope.whole(index.ends[1]).max(initial=1)))
            else:
                ranges = [at for at, other in enumerate(indices) if isinstance(other, Range)]
                sizes.append(natural[ranges.index(axis)] if len(natural) == len(ranges) else None)
        return sizes

    def _natural_shape(self, statement: Statement, scope: Scope) -> list[int]:
        shape: list[Index] = []
        try:
            if isinstance(statement, Assignment):
                shape = scope.shape(statement.value)
            elif entry := JOINT.get(statement.distribution.name):
                shape = joint.natural_shape(statement, entry.names[0], scope)
        except NotYetDeclared:
            # Variables that wait for each other to the end are single values in a cycle, which is reported later.
            if self.binding.phase < Phase.UNKNOWN_INDICES:
                raise
        except InputError:
            if statement.target.indices:
                raise
        return [int(extent.max()) for extent in shape]

    def _bind(self, number: int) -> None:
        statement = self.statements[number]
        scope = self._scope(statement.loops)
        if scope.size and number not in self.overriding:
            scope = self._not_overridden(statement, scope)
        if scope.size == 0:
            return
        try:
            if isinstance(statement, Assignment):
                self.bound[number] = bind_assignment(statement, scope)
            elif entry := JOINT.get(statement.distribution.name):
                self.bound[number] = joint.bind_joint(statement, entry.names[0], scope)
            else:
                self.bound[number] = bind_sampling(statement, scope)
        except NotYetKnown:
            raise
        except InputError as error:
            self._failed.add(statement.target.name)
            self._note(error)
            self._note_unknown_names(statement, scope)

    def _not_overridden(self, statement: Statement, scope: Scope) -> Scope:
        name = statement.target.name
        rivals = [self.statements[number] for number in self.overriding if self.statements[number].target.name == name]
        own = self.statements[: self.overriding.start] if rivals else []
        if len({type(other) for other in own if other.target == statement.target}) > 1:
            # Transformed data stand left of both '<-' and '~', and each is replaced only by its like.
            rivals = [rival for rival in rivals if type(rival) is type(statement)]
        kept = np.ones(scope.size, bool)
        for rival in (rival for rival in rivals if self._scope(rival.loops).size):
            passes, slots = scope.elements(statement.target)
            taken = np.bincount(passes, np.isin(slots, self._scope(rival.loops).elements(rival.target)[1]), scope.size)
            if ((taken > 0) & (taken < np.bincount(passes, minlength=scope.size))).any():
                cause = (
                    f"this replaces only part of {statement.target.span.text}, which {statement.span} defines whole."
                )
                raise InputError(cause, rival.target.span, "Replace all of its elements in one statement.")
            kept &= taken == 0
        return scope if kept.all() else scope.taking(np.flatnonzero(kept))

    def _note_unknown_names(self, statement: Statement, scope: Scope) -> None:
        if any(isinstance(node, Call) and node.name in OF_FORMULAS for node in walk(statement)):
            return
        for reference in references(statement):
            if not (scope.is_counter(reference) or reference.name in self.binding.defined):
                self._attempt(scope.variable, reference)

    def _fold_constants(self, blocks: list[Block]) -> None:
        logical, nodes = [block for block in blocks if isinstance(block, Logical)], self.nodes
        refuse_redefinition(logical, nodes, self.faults)
        for block in logical:
            with self.faults.caught():
                refuse_assigned_data(block, nodes)
        try:
            stages = in_stages(logical, nodes)
        except InputError as error:
            # With a cycle there is no order, but whatever can be calculated may show more faults.
            self.faults.add(error)
            stages = [[all_rows(block).where(~nodes.known) for block in logical]]
        for rows in (rows for stage in stages for rows in stage):
            assert isinstance(rows.block, Logical)
            fold(rows.block, rows.numbers, nodes)


def _whole_arrays(statements: list[Statement], data: Data) -> set[str]:
    """The names that are defined without an index and may yet be arrays. The rest need wait for no other's size."""
    arrays = {name for name, datum in data.items() if datum.values.size > 1}
    arrays |= {statement.target.name for statement in statements if statement.target.indices}
    users: dict[str, list[str]] = {}
    waiting = []
    for statement in (statement for statement in statements if not (statement.target.indices or statement.loops)):
        name = statement.target.name
        for node in walk(statement):
            if isinstance(node, Reference):
                users.setdefault(node.name, []).append(name)
            if (isinstance(node, Reference) and node.name in arrays) or (
                isinstance(node, Call) and node.name in BUILDERS
            ):
                waiting.append(name)
    found: set[str] = set()
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += users.get(name, [])
    return found


def _shape_as_used(shape: tuple[int, ...], reference: Reference) -> tuple[int, ...]:
    """The shape of some data as the model indexes them. BUGS does not tell a number from a vector of one."""
    return (1,) * len(reference.indices) if math.prod(shape) == 1 else shape


def _elements(statement: Statement, values: list[Expression], scope: Scope) -> tuple[Index, Binder]:
    """The slots of the target, and a binder with a pass for each of them."""
    target, offset = statement.target, None
    if (length := scope.length(target)) is not None:
        wanted = scope.common_length([target, *values])
        if wanted is not None and (short := np.flatnonzero(wanted != length)).size:
            cause = f"{target.span.text} has 1 value, but is given {counted(wanted[short[0]], 'value')}."
            raise scope.error(short[0], cause, target.span, "Give both the same range.")
        scope, offset = scope.elementwise(length, statement.span)
    return scope.slots(target, offset), Binder(scope, offset)


def _by_element(value: Expression) -> Expression:
    """The value with `max(x[], 0)` taken element by element. In JAGS it is one value, and cannot fill a vector."""
    if isinstance(value, Call) and value.name in ("max", "min") and len(value.arguments) > 1:
        value = replace(value, name=f"p{value.name}")
    if isinstance(value, OperatorChain) or (isinstance(value, Call) and value.name in functions.FUNCTIONS):
        return replace(value, arguments=tuple(map(_by_element, value.arguments)))
    return value


def bind_assignment(statement: Assignment, scope: Scope) -> list[Block]:
    value, span = statement.value, statement.span
    if (length := scope.length(statement.target)) is not None and (length > 1).any() and not scope.shape(value):
        value = _by_element(value)
    slots, binder = _elements(statement, [value], scope)
    if isinstance(value, Call) and value.name in functions.INVERSE_LINKS.values():
        # The linear predictor gets a node of its own, so that a likelihood can stay on the link scale.
        predictor = binder.column(binder.slots(value.arguments[0]), value.span)
        return [*binder.intermediates, binder.logical(slots, functions.FUNCTIONS[value.name].formula(predictor), span)]
    block = binder.logical(slots, binder.term(value), span)
    if block.formula.operation is INPUT and binder.intermediates and len(np.unique(slots)) == len(slots):
        # The whole formula is a reduction: let it write to the target, and save a copy.
        *earlier, last = binder.intermediates
        results = block.inputs[int(block.formula.number)]
        if np.array_equal(results, np.unique(last.slots)):
            return [*earlier, replace(last, slots=slots[np.searchsorted(results, last.slots)], span=span)]
    return [*binder.intermediates, block]


def bind_sampling(statement: Sampling, scope: Scope) -> list[Block]:
    call, bounds = statement.distribution, statement.bounds
    limits = [limit for limit in (bounds.lower, bounds.upper) if limit] if bounds else []
    slots, binder = _elements(statement, [*call.arguments, *limits], scope)
    law = Law(
        distributions.scalar_distribution(call.name, len(call.arguments)), tuple(map(binder.term, call.arguments))
    )
    if bounds:
        law = replace(
            law,
            lower=binder.term(bounds.lower) if bounds.lower else -INFINITY,
            upper=binder.term(bounds.upper) if bounds.upper else INFINITY,
            truncated=bounds.kind == "truncated",
        )
    counters, tables = binder.scope.counters, binder.tables()
    device = call.name == "dloglik"
    block = Stochastic(statement.span, counters, slots, tables, binder.origins, law, device, jumps=binder.jumps)
    return [*binder.intermediates, block]
