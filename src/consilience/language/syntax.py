"""Statements and expressions as the user wrote them. Nothing here knows about data."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeAlias

from consilience.errors import Span
from consilience.language.levels import INDICES, ModelLevels
from consilience.messages import Message


class Signature:
    """A function's or a distribution's `arguments`, by name. A last '...' stands for any number more."""

    arguments: tuple[str, ...]

    @property
    def arity(self) -> int | None:
        return None if self.arguments[-1] == "..." else len(self.arguments)


@dataclass(frozen=True, slots=True)
class Located:
    # Left out of comparisons, so that the same expression in two places is equal.
    span: Span = field(compare=False)


@dataclass(frozen=True, slots=True)
class Number(Located):
    value: float


@dataclass(frozen=True, slots=True)
class Range(Located):
    """`first:last` in an index. An empty index, as in `x[]`, has no ends.

    It is `loose` if an end has an operator outside brackets, as in `2:k-1`, and the dialect is not yet settled.
    """

    ends: "tuple[Expression, Expression] | None"
    loose: bool = field(default=False, compare=False)


@dataclass(frozen=True, slots=True)
class Reference(Located):
    name: str
    indices: "tuple[Expression | Range, ...]" = ()


@dataclass(frozen=True, slots=True)
class Call(Located):
    """A function, or a prefix operator under its symbol."""

    name: str
    arguments: "tuple[Expression, ...]"


@dataclass(frozen=True, slots=True)
class OperatorChain(Located):
    """`a + b - c`, applied from the left. It is flat so that a long sum is not a deep tree."""

    operators: tuple[str, ...]
    arguments: "tuple[Expression, ...]"


Expression: TypeAlias = Number | Reference | Call | OperatorChain


@dataclass(frozen=True, slots=True)
class Loop(Located):
    """A `for` loop. With no `last`, the counter takes each element of the vector `first`. See `Range.loose`."""

    counter: str
    first: Expression
    last: Expression | None
    loose: bool = field(default=False, compare=False)


@dataclass(frozen=True, slots=True)
class Bounds:
    kind: Literal["censored", "truncated"]
    lower: Expression | None
    upper: Expression | None


@dataclass(frozen=True, slots=True)
class Assignment(Located):
    """`target <- value`, inside `loops` (outermost first). A link on the left is inverted into `value`."""

    loops: tuple[Loop, ...]
    target: Reference
    value: Expression


@dataclass(frozen=True, slots=True)
class Sampling(Located):
    """`target ~ distribution(...)`, inside `loops` (outermost first)."""

    loops: tuple[Loop, ...]
    target: Reference
    distribution: Call
    bounds: Bounds | None


Statement: TypeAlias = Assignment | Sampling


@dataclass(frozen=True, slots=True)
class ModelSyntax:
    """A parsed model.

    `declarations` are those of `var`, with sizes for indices. `data_block` is run once, before the statements. The last
    `overriding` statements take the place of the others wherever they define the same nodes. The `levels` name the
    positions of some variables' indices; in the statements, each has become its number.
    """

    statements: tuple[Statement, ...]
    declarations: tuple[Reference, ...] = ()
    data_block: tuple[Statement, ...] = ()
    warnings: tuple[Message, ...] = ()
    overriding: int = 0
    levels: ModelLevels = field(default_factory=dict)

    @property
    def names(self) -> set[str]:
        """Every name that the text uses, in any of its parts."""
        return names_in((*self.statements, *self.declarations, *self.data_block))


Node: TypeAlias = Statement | Expression | Range | Loop


def _children(node: Node) -> tuple[Node | None, ...]:
    match node:
        case Reference():
            return node.indices
        case Call() | OperatorChain():
            return node.arguments
        case Range():
            return node.ends or ()
        case Loop():
            return node.first, node.last
        case Assignment():
            return *node.loops, node.target, node.value
        case Sampling():
            bounds = (node.bounds.lower, node.bounds.upper) if node.bounds else ()
            return *node.loops, node.target, node.distribution, *bounds
    return ()


def walk(node: Node | None) -> Iterator[Node]:
    """`node` and everything under it, in the order written."""
    waiting = [node]
    while waiting:
        if found := waiting.pop():
            yield found
            waiting += _children(found)[::-1]


def rebuilt(part: Any, change: Callable[[Node], Node]) -> Any:
    """A node, or a tuple of them, with every node in it changed, from the leaves up."""
    if isinstance(part, tuple):
        return tuple(rebuilt(each, change) for each in part)
    if not isinstance(part, Located | Bounds):
        return part
    copy: Any = type(part)(*(rebuilt(getattr(part, each.name), change) for each in fields(part)))
    return copy if isinstance(part, Bounds) else change(copy)


def references(node: Node | None) -> Iterator[Reference]:
    """Every use of a name in or under `node`, indices and loop bounds included."""
    return (found for found in walk(node) if isinstance(found, Reference))


def literal(expression: Expression | None) -> float | None:
    """The value of an expression that is only a number, with or without a minus sign; else None."""
    match expression:
        case Number(value=value):
            return value
        case Call(name="-", arguments=(Number(value=value),)):
            return -value
    return None


def derivative_name(state: str, time: str) -> str:
    """The name of the variable that `D(C[k], t) <- ...` defines. No other name has a bracket."""
    return f"D({state}, {time})"


def is_derivative(name: str) -> bool:
    return name.startswith("D(")


def names_in(nodes: Iterable[Node]) -> set[str]:
    return {reference.name for node in nodes for reference in references(node)}


def split_names(text: str, separators: str = ",") -> list[str]:
    """Split a list of names at the commas, or other `separators`, that are outside brackets."""
    found, depth = [""], 0
    for piece in re.findall(rf"(?s){INDICES}|.", text):
        if piece in ("[", "("):
            depth += 1
        elif piece in ("]", ")"):
            depth -= 1
        if piece in separators and depth <= 0:
            found.append("")
        else:
            found[-1] += piece
    return [name.strip() for name in found]


def compact(span: Span, expressions: Iterable[Expression], levels: ModelLevels) -> str:
    """The name of the `expressions` in some text: that text with no spaces, but with each level as nodes have it."""
    named = [
        (end.span, own.written(int(end.value)))
        for expression in expressions
        for reference in references(expression)
        for index, own in zip(reference.indices, levels.get(reference.name, ()), strict=False)
        for end in (index.ends or () if isinstance(index, Range) else [index])
        if own and isinstance(end, Number) and end.value % 1 == 0
    ]
    text, start, pieces = span.source.text, span.start, []
    for place, written in sorted(named, key=lambda each: each[0].start):
        pieces += [*text[start : place.start].split(), written]
        start = place.end
    return "".join([*pieces, *text[start : span.end].split()])
