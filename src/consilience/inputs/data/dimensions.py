"""Which indices of a model's variables run over the same things, so that the levels of one are those of all.

Two indices are joined where one statement gives them the same counter, the same index variable, or matches them
element by element. Sharing a loop is not enough, since unrelated priors are often written in one.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from consilience.errors import Span
from consilience.inputs.data.usage import reachable
from consilience.language import functions
from consilience.language.distributions import JOINT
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

# Those whose first argument has an element for each of the target's.
LIKE_FIRST_ARGUMENT = ("ddirch", "dmnorm", "dmnorm.vcov", "dmt", "dmulti", "dsample")
# In place of an axis: the values of a variable that stands as an index.
VALUES = -1


class Axis(NamedTuple):
    """One index of a variable, counted from 0, or else its VALUES."""

    variable: str
    number: int


@dataclass
class Dimensions:
    """The `links` among axes, and how many indices each variable has (its `rank`).

    `ordered` has a place where the model steps along an axis, as in `d[k - 1]`, so that its order matters.
    """

    links: dict[Axis, set[Axis]] = field(default_factory=lambda: defaultdict(set))
    rank: dict[str, int] = field(default_factory=dict)
    ordered: dict[Axis, Span] = field(default_factory=dict)

    def join(self, axes: Iterable[Axis]) -> None:
        joined = list(axes)
        for other in joined[1:]:
            self.links[joined[0]].add(other)
            self.links[other].add(joined[0])

    def joined_to(self, axis: Axis) -> set[Axis]:
        return reachable(axis, self.links, set())


def dimensions_of(model: ModelSyntax, variables: Set[str], categories: Set[str]) -> Dimensions:
    """`categories` are those of the `variables` whose values only ever pick a position. Any other word is a level."""
    found, statements = Dimensions(), (*model.data_block, *model.statements)
    for reference in (each for node in (*model.declarations, *statements) for each in references(node)):
        if reference.indices:
            found.rank.setdefault(reference.name, len(reference.indices))
    groups = [_Statement(statement, found, variables, categories).groups() for statement in statements]
    # A vector that is put together from different things, as by x[1] <- a; x[k] <- d[k], takes no names from a part.
    mixed = {
        Axis(statement.target.name, number)
        for statement, own in zip(statements, groups, strict=True)
        for number in range(len(statement.target.indices))
        if _is_unrelated(statement, number, own)
    }
    for statement, own in zip(statements, groups, strict=True):
        for key, axes in own.items():
            is_certain = isinstance(key, Axis)
            found.join(axis for axis in axes if is_certain or axis not in mixed or axis[0] != statement.target.name)
    return found


def _is_unrelated(statement: Statement, number: int, groups: dict[Hashable, list[Axis]]) -> bool:
    """Whether a formula fills one index of its target from unknowns or data that do not run along it."""
    target, index = statement.target, statement.target.indices[number]
    if not isinstance(statement, Assignment) or not names_in([statement.value]):
        return False
    if isinstance(index, Number):
        return not any(index in each.indices for each in references(statement.value))
    return not any(Axis(target.name, number) in axes and len(axes) > 1 for axes in groups.values())


class _Statement:
    """Finds the axes that one statement joins. Each group is known by a counter, a place, or an index variable."""

    def __init__(self, statement: Statement, dimensions: Dimensions, variables: Set[str], categories: Set[str]) -> None:
        self.statement, self.dimensions, self.variables, self.categories = statement, dimensions, variables, categories
        self.counters = {loop.counter for loop in statement.loops}
        self.found: dict[Hashable, list[Axis]] = defaultdict(list)

    def groups(self) -> dict[Hashable, list[Axis]]:
        statement = self.statement
        for node in walk(statement):
            if isinstance(node, Reference):
                for number, index in enumerate(node.indices):
                    self._index(Axis(node.name, number), index)
            elif isinstance(node, Call | OperatorChain):
                self._operation(node)
        target = self._running(statement.target, is_target=True)
        if isinstance(statement, Assignment):
            self.found["="] += [*target, *self._running(statement.value)] if target else []
            return self.found
        name, arguments = statement.distribution.name, statement.distribution.arguments
        joint = JOINT[name].name if name in JOINT else ""
        if joint == "dcat":
            values = Axis(statement.target.name, VALUES)
            self.found[values] += [values, *(axis for each in arguments for axis in self._running(each))]
        elif target and (not joint or joint in LIKE_FIRST_ARGUMENT):
            matched = arguments[:1] if joint else arguments
            self.found["="] += [*target, *(axis for each in matched for axis in self._running(each))]
        return self.found

    def _index(self, axis: Axis, index: Expression | Range) -> None:
        if isinstance(index, Reference):
            self._stands_for(index, [axis])
        elif names_in([index]) & self.counters:
            self.dimensions.ordered.setdefault(axis, index.span)

    def _stands_for(self, index: Reference, axes: list[Axis]) -> None:
        """The counter or the index variable runs along these axes."""
        if index.name in self.counters:
            self.found[index.name] += axes
        elif index.name in self.variables:
            values = Axis(index.name, VALUES)
            self.found[values] += [values, *axes]

    def _operation(self, node: Call | OperatorChain) -> None:
        name = node.name if isinstance(node, Call) else "".join(node.operators)
        first, second, *_ = *node.arguments, None, None
        if name == "rank" and first and isinstance(second, Reference):
            self._stands_for(second, self._running(first))
        elif name in ("equals", "==", "!=") and isinstance(first, Reference) and isinstance(second, Reference):
            for one, other in ((first, second), (second, first)):
                # Only categories are joined so: equals(rank[k], j) says nothing of treatments.
                if other.name in self.categories and (one.name in self.counters or one.name in self.categories):
                    self._stands_for(one, [Axis(other.name, VALUES)])
        elif name in functions.REDUCTIONS:
            self.found[node.span.start] += [axis for each in node.arguments for axis in self._running(each)]

    def _running(self, expression: Expression, is_target: bool = False) -> list[Axis]:
        """The axes along which the elements of a vector run, from the first of each."""
        if isinstance(expression, Reference):
            if not expression.indices:
                is_vector = self.dimensions.rank.get(expression.name, 1 if is_target else 0) == 1
                return [Axis(expression.name, 0)] if is_vector and expression.name not in self.counters else []
            ranges = [(number, index) for number, index in enumerate(expression.indices) if isinstance(index, Range)]
            return [Axis(expression.name, number) for number, index in ranges if len(ranges) == 1 and _from_one(index)]
        if isinstance(expression, OperatorChain) or (isinstance(expression, Call) and _is_elementwise(expression)):
            return [axis for argument in expression.arguments for axis in self._running(argument)]
        return []


def _from_one(index: Range) -> bool:
    return not index.ends or (isinstance(index.ends[0], Number) and index.ends[0].value == 1)


def _is_elementwise(call: Call) -> bool:
    return call.name in functions.FUNCTIONS or (call.name in ("-", "!", "rank") and len(call.arguments) == 1)
