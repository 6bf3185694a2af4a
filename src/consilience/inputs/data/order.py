"""Whether a model would mean something else if the levels of an index were in another order.

Only uses that treat all levels alike are known to be safe. Any other is taken to depend on the order.
"""

from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import dataclass, field, replace
from enum import Flag, auto

from consilience.errors import Span
from consilience.inputs.data.dimensions import (
    COMPARISONS,
    INNER_PRODUCTS,
    VALUES,
    Axis,
    Dimensions,
    dimensions_of,
    is_elementwise,
    operation_of,
)
from consilience.inputs.data.usage import usage_of
from consilience.language import functions
from consilience.language.bugs.indices import no_order
from consilience.language.data import Data
from consilience.language.distributions import JOINT
from consilience.language.levels import Levels, unquoted
from consilience.language.syntax import (
    Assignment,
    Call,
    Expression,
    ModelSyntax,
    Number,
    OperatorChain,
    Range,
    Reference,
    Statement,
    names_in,
    references,
    walk,
)

SYMMETRIC_FUNCTIONS = (*functions.REDUCTIONS, "length", "dim", "rank", "ranked")
SYMMETRIC_JOINT = ("dcat", "ddirch", "dmulti", "dsample")


def refuse_need_of_order(own: Sequence[Statement | Expression], model: ModelSyntax, data: Data) -> None:
    """Refuse a study's `own` statements and formulas if they depend on an order that the model's levels lack."""
    unordered = {
        Axis(name, number): levels
        for name, axes in model.levels.items()
        for number, levels in enumerate(axes)
        if levels and not levels.is_ordered and name not in data
    }
    if not (unordered and own):
        return
    # They may match the levels with another of the model's variables, whose statements then count too.
    whole = replace(model, statements=(*map(_as_statement, own), *model.statements))
    dimensions = dimensions_of(whole, usage_of(whole), data, {name for name in data if data[name].levels})
    seeds = {levels: axis for axis, levels in unordered.items() if axis not in dimensions.ends}
    for levels, seed in seeds.items():
        check = OrderCheck(dimensions.joined_to(seed), levels, dimensions, data)
        for span in check.needs(whole.statements):
            raise no_order(span, seed.variable)
        for axis in check.data_by_position():
            uses = (each for statement in whole.statements for each in references(statement))
            raise no_order(next(each.span for each in uses if each.name == axis.variable), seed.variable)


def _as_statement(own: Statement | Expression) -> Statement:
    """A formula is summed, so that it may have any shape."""
    if isinstance(own, Statement):
        return own
    return Assignment(own.span, (), Reference(own.span, ""), Call(own.span, "sum", (own,)))


class Extent(Flag):
    """What the elements of a value run over. A single number has neither."""

    NONE = 0
    LEVELS = auto()
    OTHER = auto()


@dataclass
class OrderCheck:
    """Looks at the uses of some joined `axes`, which have the `levels`."""

    axes: Set[Axis]
    levels: Levels
    dimensions: Dimensions
    data: Data
    # Variables that are defined whole, as by cost <- c(0, 5), and so never show an index.
    _whole: set[str] = field(default_factory=set)

    def needs(self, statements: Sequence[Statement]) -> Iterator[Span]:
        """The places that depend on the order."""
        bare = {each.target.name: each.value for each in statements if isinstance(each, Assignment)}
        bare = {name: value for name, value in bare.items() if name not in self.dimensions.rank}
        while more := {name for name in bare.keys() - self._whole if self._extent(bare[name])}:
            self._whole |= more
        for statement in statements:
            yield from self._indices(statement)
            yield from self._vectors(statement)

    def data_by_position(self) -> Iterator[Axis]:
        """The axes of data that give levels by number, or that have a value for each."""
        for axis in sorted(self.axes - self.dimensions.uniform):
            if not (datum := self.data.get(axis.variable)):
                continue
            if axis.number == VALUES:
                yield from [] if datum.levels else [axis]
            elif axis.number < datum.values.ndim and datum.varies_along(axis.number):
                yield axis

    def _runs_along(self, axis: Axis) -> bool:
        return axis in self.axes and axis not in self.dimensions.uniform

    def _is_level(self, index: Expression, counters: Iterable[str]) -> bool:
        """Whether it is meant as a level. One that is misspelt is refused when the model is read again."""
        text = index.span.text
        if not text.isdecimal() and self.levels.position(unquoted(text)):
            return True
        if isinstance(index, Number):
            return not 1 <= index.value <= len(self.levels.names)
        return bool(names_in([index]) - {*self.levels.variables, *counters})

    def _indices(self, statement: Statement) -> Iterator[Span]:
        """A level is picked by its name, by text, or by a counter that visits all and is not used as a number."""
        loops, picks, harmless = {loop.counter: loop for loop in statement.loops}, [], set()
        for node in walk(statement):
            if isinstance(node, Reference):
                for number, index in enumerate(node.indices):
                    if self._runs_along(axis := Axis(node.name, number)):
                        picks.append((index, node.span))
                    elif axis in self.dimensions.uniform:
                        harmless.add(id(index))
            elif isinstance(node, Call | OperatorChain) and len(node.arguments) == 2:
                if operation_of(node) == "rank" and Extent.LEVELS in self._extent(node.arguments[0]):
                    picks.append((node.arguments[1], node.span))
                elif operation_of(node) in COMPARISONS and any(map(self._holds_levels, node.arguments)):
                    picks += [(each, node.span) for each in node.arguments]
        counters = set()
        for index, span in picks:
            harmless.add(id(index))
            if isinstance(index, Range):
                is_safe = not index.ends or self._covers_all(*index.ends)
            elif isinstance(index, Reference) and (loop := loops.get(index.name)):
                counters.add(index.name)
                is_safe, span = self._covers_all(loop.first, loop.last), loop.span
            else:
                is_safe = self._is_level(index, loops) or self._holds_levels(index)
            if not is_safe:
                yield span
        if any(each.name in counters and id(each) not in harmless for each in references(statement)):
            yield statement.span

    def _holds_levels(self, index: Expression) -> bool:
        return isinstance(index, Reference) and Axis(index.name, VALUES) in self.axes

    def _covers_all(self, first: Expression, last: Expression | None) -> bool:
        if not (isinstance(first, Number) and first.value == 1):
            return False
        if isinstance(last, Reference):
            datum = self.data.get(last.name)
            if not datum:
                return not last.indices and last.name in self.levels.variables
            return bool((datum.values >= len(self.levels.names)).all())
        if isinstance(last, Number):
            return last.value >= len(self.levels.names)
        return isinstance(last, Call) and last.name in ("max", "length")

    def _vectors(self, statement: Statement) -> Iterator[Span]:
        """A vector of all levels is matched only with another, and goes only to what treats its elements alike."""
        both = Extent.LEVELS | Extent.OTHER
        law = None if isinstance(statement, Assignment) else statement.distribution
        for node in walk(statement):
            if isinstance(node, Call | OperatorChain) and node is not law:
                extent, name = self._joint_extent(node.arguments), operation_of(node)
                is_matched = is_elementwise(node) or name in INNER_PRODUCTS
                if extent == both if is_matched else Extent.LEVELS in extent and name not in SYMMETRIC_FUNCTIONS:
                    yield node.span
        given = [statement.value] if isinstance(statement, Assignment) else statement.distribution.arguments
        extent = self._joint_extent([statement.target, *given])
        if self._holds_levels(statement.target):
            extent |= Extent.LEVELS
        is_symmetric = not law or law.name not in JOINT or JOINT[law.name].name in SYMMETRIC_JOINT
        if extent == both or (Extent.LEVELS in extent and not is_symmetric):
            yield statement.span

    def _joint_extent(self, expressions: Iterable[Expression]) -> Extent:
        found = Extent.NONE
        for expression in expressions:
            found |= self._extent(expression)
        return found

    def _extent(self, expression: Expression) -> Extent:
        if isinstance(expression, Number):
            return Extent.NONE
        if not isinstance(expression, Reference):
            if is_elementwise(expression):
                return self._joint_extent(expression.arguments)
            return Extent.NONE if operation_of(expression) in SYMMETRIC_FUNCTIONS else Extent.OTHER
        name, found = expression.name, Extent.NONE
        rank = self.dimensions.rank.get(name, self.data[name].values.ndim if name in self.data else 0)
        whole = [Range(expression.span, None)] * max(rank, name in self._whole, Axis(name, 0) in self.axes)
        for number, index in enumerate(expression.indices or whole):
            if not isinstance(index, Range):
                found |= Extent.OTHER if self._extent(index) else Extent.NONE
            elif (axis := Axis(name, number)) not in self.dimensions.uniform:
                found |= Extent.LEVELS if axis in self.axes else Extent.OTHER
        return found
