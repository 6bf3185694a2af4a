"""Loose ranges, such as `2:k-1`, which WinBUGS reads as 2:(k-1) and JAGS 4 as (2:k)-1. The parser gives WinBUGS's."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, TypeAlias, TypeGuard

from consilience.errors import Span
from consilience.language.syntax import Call, Expression, Loop, ModelSyntax, Node, OperatorChain, Range, rebuilt, walk

Dialect: TypeAlias = Literal["WinBUGS", "JAGS"]
# Binary operators, loosest first. Signs and '^' bind tighter than all of them.
PRECEDENCE = ("||", "&&", "< <= > >= == !=", "+ -", "* /", "%% %/% %*%", ":")
LEVELS = {symbol: level for level, symbols in enumerate(PRECEDENCE) for symbol in symbols.split()}


def is_bare(end: Expression, within: Span) -> TypeGuard[OperatorChain]:
    """Whether an end of `within` has an operator looser than ':' outside brackets, which a span leaves out."""
    touches = end.span.start == within.start or end.span.end == within.end
    return isinstance(end, OperatorChain) and end.operators != ("^",) and touches


def loose_ranges(node: Node) -> Iterator[Range | Loop]:
    """The ranges in or under a node whose dialect is not yet settled."""
    return (found for found in walk(node) if isinstance(found, Range | Loop) and found.loose)


def ends_of(loose: Range | Loop) -> tuple[Expression, Expression]:
    ends = loose.ends if isinstance(loose, Range) else (loose.first, loose.last)
    assert ends
    assert ends[1]
    return ends[0], ends[1]


def operands_in_jags(loose: Range | Loop) -> tuple[Expression, Expression]:
    """The two operands nearest the ':', which JAGS 4 takes for the sequence's ends."""
    (first, last), before, after = ends_of(loose), loose.span, loose.span
    while is_bare(first, before):
        first, before = first.arguments[-1], first.span
    while is_bare(last, after):
        last, after = last.arguments[0], last.span
    return first, last


def as_in_jags(loose: Range | Loop, middle: Expression | None = None) -> Expression:
    """The formula around the sequence between those operands, or around `middle` in its place."""

    def joined(first: Expression, before: Span, last: Expression, after: Span) -> Expression:
        left = first if is_bare(first, before) else None
        right = last if is_bare(last, after) else None
        if left and right and (gap := LEVELS[left.operators[0]] - LEVELS[right.operators[0]]):
            left, right = (left, None) if gap < 0 else (None, right)
        if not (left or right):
            return middle or Call(first.span.to(last.span), ":", (first, last))
        *head, first = left.arguments if left else (first,)
        last, *tail = right.arguments if right else (last,)
        inner = joined(first, left.span if left else before, last, right.span if right else after)
        operators = tuple(symbol for chain in (left, right) if chain for symbol in chain.operators)
        return OperatorChain((left or first).span.to((right or last).span), operators, (*head, inner, *tail))

    first, last = ends_of(loose)
    return joined(first, loose.span, last, loose.span)


def bracketed(loose: Range | Loop, dialect: Dialect) -> str:
    """The range's text, with the brackets that make every dialect read it as this one does."""
    if dialect == "JAGS":
        first, last = operands_in_jags(loose)
        spans = [first.span.to(last.span)]
    else:
        spans = [end.span for end in ends_of(loose) if is_bare(end, loose.span)]
    text = loose.span.text
    for span in spans[::-1]:
        start, end = span.start - loose.span.start, span.end - loose.span.start
        text = f"{text[:start]}({text[start:end]}){text[end:]}"
    return " ".join(text.split())


def read_as(model: ModelSyntax, dialect: Dialect) -> ModelSyntax:
    """The model with no loose range left."""

    def settled(node: Node) -> Node:
        if not (isinstance(node, Range | Loop) and node.loose):
            return node
        if dialect == "WinBUGS":
            return replace(node, loose=False)
        return as_in_jags(node) if isinstance(node, Range) else Loop(node.span, node.counter, as_in_jags(node), None)

    return replace(model, statements=rebuilt(model.statements, settled), data_block=rebuilt(model.data_block, settled))
