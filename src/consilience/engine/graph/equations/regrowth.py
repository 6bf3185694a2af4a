"""Which states could multiply again after falling to almost nothing."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from consilience.language.maths import special as m
from consilience.language.maths.arrays import Mask
from consilience.language.maths.calculus import in_order, inputs_of
from consilience.language.maths.terms import LITERAL, Term, add, divide, multiply, negate, subtract, table_entry

# A part of a formula is a set of bits: this one if it exists at all, and one for each state that it reads.
EXISTS = 1


def regrowing(slopes: Sequence[Term]) -> Mask:
    """The states that add to their own inflow, directly or through others, and those that flow into them.

    The inputs of the slopes are the time, the states and the parameters. All are taken to be positive.
    """
    states, parts = len(slopes), dict[Term, tuple[int, int]]()
    for term in in_order(*slopes):
        if term.operation is LITERAL:
            parts[term] = EXISTS if term.number > 0 else 0, EXISTS if term.number < 0 else 0
        elif not term.arguments:
            parts[term] = reduce(or_, (1 << int(k) for k in inputs_of(term) if k <= states), EXISTS), 0
        else:
            parts[term] = _signed_parts(term, [parts[each] for each in term.arguments])
    fed_by = np.array([[parts[slope][0] >> (1 + k) & 1 for k in range(states)] for slope in slopes], bool)
    for k in range(states):
        fed_by |= np.outer(fed_by[:, k], fed_by[k])
    return fed_by[fed_by.diagonal()].any(axis=0)


def _signed_parts(term: Term, arguments: list[tuple[int, int]]) -> tuple[int, int]:
    """The positive and the negative part of a term, from those of its arguments."""
    operation, (plus, minus), (other_plus, other_minus) = term.operation, arguments[0], arguments[-1]
    if operation is negate:
        return minus, plus
    if operation is add:
        return plus | other_plus, minus | other_minus
    if operation is subtract:
        return plus | other_minus, minus | other_plus
    if operation in (multiply, divide):
        return _both(plus, other_plus) | _both(minus, other_minus), _both(plus, other_minus) | _both(minus, other_plus)
    read = reduce(or_, (plus | minus for plus, minus in arguments), EXISTS)
    positive = (
        operation in (m.exp, m.sqrt)
        or (operation is m.power and not minus)
        or (operation is table_entry and not any(minus for _, minus in arguments[1:]))
    )
    return read, 0 if positive else read


def _both(first: int, second: int) -> int:
    return first | second if first and second else 0
