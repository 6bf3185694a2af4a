"""Which indices of a model's variables run over the same things, so that the levels of one are those of all.

Two indices are joined where one statement gives them the same counter, the same index variable, or matches them
element by element. Sharing a loop is not enough, since unrelated priors are often written in one.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from consilience.inputs.data.usage import Usage, reachable
from consilience.language import functions
from consilience.language.data import Data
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
INNER_PRODUCTS = ("inprod", "inprod2")
COMPARISONS = ("equals", "==", "!=")
# In place of an axis: the values of a variable that stands as an index.
VALUES = -1


class Axis(NamedTuple):
    """One index of a variable, counted from 0, or else its VALUES."""

    variable: str
    number: int


class Choice(NamedTuple):
    """The values of an index variable, in the `columns` that numbers single out, as in `x[i, 2]`."""

    variable: str
    columns: tuple[tuple[int, float], ...]


@dataclass
class Dimensions:
    """The `links` among axes, and how many indices each variable has (its `rank`).

    The `ends` take levels but pass none on, since unrelated things may share them. Among them are those along which a
    constant is `uniform`, as a vector of zeros is.
    """

    links: dict[Axis, set[Axis]] = field(default_factory=lambda: defaultdict(set))
    rank: dict[str, int] = field(default_factory=dict)
    uniform: set[Axis] = field(default_factory=set)
    ends: set[Axis] = field(default_factory=set)

    def join(self, axes: Iterable[Axis]) -> None:
        joined = sorted(axes, key=lambda axis: (axis in self.ends, axis.number != VALUES))
        for other in joined[1:]:
            self.links[joined[0]].add(other)
            self.links[other].add(joined[0])

    def joined_to(self, axis: Axis) -> set[Axis]:
        return reachable(axis, self.links, self.ends)


def dimensions_of(model: ModelSyntax, usage: Usage, data: Data, named: Set[str]) -> Dimensions:
    """The variables that are `named` have levels of their own. A word that is no variable is a level."""
    found, statements = Dimensions(), (*model.data_block, *model.statements)
    for reference in (each for node in (*model.declarations, *statements) for each in references(node)):
        if reference.indices:
            found.rank.setdefault(reference.name, len(reference.indices))
    variables = {*data, *named, *usage.stochastic, *usage.calculated}
    groups = [_Statement(statement, found.rank, variables, usage.categories).groups() for statement in statements]
    choices: dict[Choice, list[Axis]] = defaultdict(list)
    for key, axes in (each for own in groups for each in own.items()):
        if isinstance(key, Choice):
            choices[key] += axes
    found.uniform = set(_uniform(statements, usage, data))
    shared = {Axis(name, VALUES) for name in _of_many_uses(choices, usage, data, found.rank)}
    found.ends = {axis for axis in found.uniform | shared if axis.variable not in named}
    for choice, axes in choices.items():
        values = Axis(choice.variable, VALUES)
        for joined in [[values, *axes]] if choice.columns else [[values, axis] for axis in axes]:
            found.join(joined)
    # A vector that is put together from different things, as by x[1] <- a; x[k] <- d[k], takes no names from a part.
    mixed = {
        Axis(statement.target.name, number)
        for statement, own in zip(statements, groups, strict=True)
        for number in range(len(statement.target.indices))
        if _is_unrelated(statement, number, own)
    }
    for statement, own in zip(statements, groups, strict=True):
        for axes in (axes for key, axes in own.items() if not isinstance(key, Choice)):
            found.join(axis for axis in axes if axis not in mixed or axis.variable != statement.target.name)
    return found


def _uniform(statements: Iterable[Statement], usage: Usage, data: Data) -> Iterator[Axis]:
    """The axes along which data do not vary, and those of a variable that has one formula with no index."""
    for name in usage.constants & data.keys():
        yield from (Axis(name, k) for k in range(data[name].values.ndim) if not data[name].varies_along(k))
    by_name: dict[str, list[Statement]] = defaultdict(list)
    for statement in statements:
        by_name[statement.target.name].append(statement)
    for name, own in by_name.items():
        if name not in data and len({_same_for_all(each) for each in own}) == 1 and _same_for_all(own[0]):
            yield from (Axis(name, number) for number in range(len(own[0].target.indices)))


def _same_for_all(statement: Statement) -> Expression | None:
    """The formula that a statement gives to single elements, if it does not depend on which."""
    if not isinstance(statement, Assignment) or any(isinstance(each, Range) for each in statement.target.indices):
        return None
    counters = {loop.counter for loop in statement.loops}
    return (
        None if any(each.indices or each.name in counters for each in references(statement.value)) else statement.value
    )


def _of_many_uses(choices: Iterable[Choice], usage: Usage, data: Data, rank: Mapping[str, int]) -> Iterator[str]:
    """Index variables that may pick from unrelated things: one number, as in `x[N]`, or a column for each."""
    columns: dict[str, list[object]] = defaultdict(list)
    for choice in choices:
        columns[choice.variable].append(choice.columns)
    for name, own in columns.items():
        is_single = data[name].values.size == 1 if name in data else name not in rank
        if (is_single and name not in usage.stochastic) or (len(own) > 1 and all(own)):
            yield name


def _is_unrelated(statement: Statement, number: int, groups: dict[Hashable, list[Axis]]) -> bool:
    """Whether a formula fills one index of its target from unknowns or data that do not run along it."""
    target, index = statement.target, statement.target.indices[number]
    if not isinstance(statement, Assignment) or not names_in([statement.value]):
        return False
    if isinstance(index, Number):
        return not any(index in each.indices for each in references(statement.value))
    return not any(
        Axis(target.name, number) in axes and (len(axes) > 1 or isinstance(key, Choice)) for key, axes in groups.items()
    )


class _Statement:
    """Finds the axes that one statement joins. Each group is known by a counter, a place, or an index variable."""

    def __init__(
        self, statement: Statement, rank: Mapping[str, int], variables: Set[str], categories: Set[str]
    ) -> None:
        self.statement, self.rank, self.variables, self.categories = statement, rank, variables, categories
        self.counters = {loop.counter for loop in statement.loops}
        self.found: dict[Hashable, list[Axis]] = defaultdict(list)

    def groups(self) -> dict[Hashable, list[Axis]]:
        statement = self.statement
        for node in walk(statement):
            if isinstance(node, Reference):
                for number, index in enumerate(node.indices):
                    if isinstance(index, Reference):
                        self._stands_for(index, [Axis(node.name, number)])
            elif isinstance(node, Call | OperatorChain):
                self._operation(node)
        target = self._running(statement.target, is_target=True)
        if isinstance(statement, Assignment):
            self.found["="] += [*target, *self._running(statement.value)] if target else []
            return self.found
        name, arguments = statement.distribution.name, statement.distribution.arguments
        joint = JOINT[name].name if name in JOINT else ""
        if joint == "dcat":
            self._stands_for(statement.target, [axis for each in arguments for axis in self._running(each)])
        elif target and (not joint or joint in LIKE_FIRST_ARGUMENT):
            matched = arguments[:1] if joint else arguments
            self.found["="] += [*target, *(axis for each in matched for axis in self._running(each))]
        return self.found

    def _stands_for(self, index: Reference, axes: list[Axis]) -> None:
        """The counter or the index variable runs along these axes."""
        if index.name in self.counters:
            self.found[index.name] += axes
        elif index.name in self.variables:
            columns = tuple((k, each.value) for k, each in enumerate(index.indices) if isinstance(each, Number))
            self.found[Choice(index.name, columns)] += axes

    def _operation(self, node: Call | OperatorChain) -> None:
        name = operation_of(node)
        first, second, *_ = *node.arguments, None, None
        if name == "rank" and first and isinstance(second, Reference):
            self._stands_for(second, self._running(first))
        elif name in COMPARISONS and isinstance(first, Reference) and isinstance(second, Reference):
            for one, other in ((first, second), (second, first)):
                # Only categories are joined so: equals(rank[k], j) says nothing of treatments.
                if other.name in self.categories and (one.name in self.counters or one.name in self.categories):
                    self._stands_for(one, [Axis(other.name, VALUES)])
        elif name in INNER_PRODUCTS:
            self.found[node.span.start] += [axis for each in node.arguments for axis in self._running(each)]

    def _running(self, expression: Expression, is_target: bool = False) -> list[Axis]:
        """The axes along which the elements of a vector run, from the first of each."""
        if isinstance(expression, Reference):
            if not expression.indices:
                is_vector = self.rank.get(expression.name, 1 if is_target else 0) == 1
                return [Axis(expression.name, 0)] if is_vector and expression.name not in self.counters else []
            ranges = [(number, index) for number, index in enumerate(expression.indices) if isinstance(index, Range)]
            return [Axis(expression.name, number) for number, index in ranges if len(ranges) == 1 and _from_one(index)]
        if isinstance(expression, Call | OperatorChain) and is_elementwise(expression):
            return [axis for argument in expression.arguments for axis in self._running(argument)]
        return []


def _from_one(index: Range) -> bool:
    return not index.ends or (isinstance(index.ends[0], Number) and index.ends[0].value == 1)


def operation_of(node: Call | OperatorChain) -> str:
    return node.name if isinstance(node, Call) else "".join(node.operators)


def is_elementwise(node: Call | OperatorChain) -> bool:
    if isinstance(node, OperatorChain):
        return True
    return node.name in functions.FUNCTIONS or (node.name == "rank" and len(node.arguments) == 1)
