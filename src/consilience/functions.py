"""The functions and operators of the BUGS language, one entry each."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np

from consilience.maths import special as m
from consilience.maths.calculus import in_order
from consilience.maths.terms import Operation, Term, add, both, choose, either, equal, multiply, weigh


class Elements(Protocol):
    """The vector arguments of one call."""

    @property
    def count(self) -> Term: ...

    def fold(self, operation: Operation, each: Callable[..., Term], *scalars: Term) -> Term:
        """`each(*elements, *scalars)` for every position, combined by `operation`."""

    def pick(self, position: int) -> Term:
        """The element of the first argument that the argument at `position` numbers."""


@dataclass(frozen=True)
class Function:
    """A function of single values, applied to each element of a vector. `arity` None is two or more."""

    arity: int | None
    formula: Callable[..., Term]


@dataclass(frozen=True)
class Reduction:
    """A function from its first `vectors` arguments, all of one length, to a single value."""

    arity: int
    vectors: int
    formula: Callable[[Elements], Term]


IDENTITIES = {add: 0.0, multiply: 1.0, m.maximum: -np.inf, m.minimum: np.inf}


def _times(a: Term, b: Term) -> Term:
    """Guard against 0 * log(0) only where a logarithm makes it likely: the guard is not free."""
    for factor, other in ((a, b), (b, a)):
        if other.operation is m.log or any(term.operation is m.log for term in in_order(*other.arguments)):
            return weigh(factor, other)
    return a * b


def _folded(operation: Operation) -> Reduction:
    return Reduction(1, 1, lambda x: x.fold(operation, lambda element: element))


def _mean(x: Elements) -> Term:
    return x.fold(add, lambda element: element) / x.count


def _sd(x: Elements) -> Term:
    squares = x.fold(add, lambda element, mean: (element - mean) * (element - mean), _mean(x))
    return m.sqrt(squares / (x.count - 1))


OPERATORS: dict[str, Callable[[Term, Term], Term]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": _times,
    "/": operator.truediv,
    "^": m.power,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": equal,
    "!=": lambda a, b: 1 - equal(a, b),
    "&&": both,
    "||": either,
}

FUNCTIONS = {
    "-": Function(1, operator.neg),
    "!": Function(1, lambda x: equal(x, 0)),
    "abs": Function(1, m.absolute),
    "arccos": Function(1, m.arccos),
    "arcsin": Function(1, m.arcsin),
    "arctan": Function(1, m.arctan),
    "cloglog": Function(1, lambda p: m.log(-m.log1p(-p))),
    "cos": Function(1, m.cos),
    "cosh": Function(1, m.cosh),
    "equals": Function(2, equal),
    "exp": Function(1, m.exp),
    "icloglog": Function(1, lambda x: m.one_minus_exp(-m.exp(x))),
    "ifelse": Function(3, choose),
    "ilogit": Function(1, m.expit),
    "log": Function(1, m.log),
    "logfact": Function(1, lambda x: m.gammaln(x + 1)),
    "loggam": Function(1, m.gammaln),
    "logit": Function(1, m.logit),
    "max": Function(None, lambda *values: reduce(m.maximum, values)),
    "min": Function(None, lambda *values: reduce(m.minimum, values)),
    "phi": Function(1, m.ndtr),
    "pow": Function(2, m.power),
    "probit": Function(1, m.ndtri),
    "round": Function(1, lambda x: m.trunc(x + choose(x < 0, -0.5, 0.5))),
    "sin": Function(1, m.sin),
    "sinh": Function(1, m.sinh),
    "sqrt": Function(1, m.sqrt),
    "step": Function(1, lambda x: x >= 0),
    "tan": Function(1, m.tan),
    "tanh": Function(1, m.tanh),
    "trunc": Function(1, m.trunc),
}
FUNCTIONS |= {"acos": FUNCTIONS["arccos"], "asin": FUNCTIONS["arcsin"], "atan": FUNCTIONS["arctan"]}

REDUCTIONS = {
    "inprod": Reduction(2, 2, lambda x: x.fold(add, operator.mul)),
    "max": _folded(m.maximum),
    "mean": Reduction(1, 1, _mean),
    "min": _folded(m.minimum),
    "prod": _folded(multiply),
    "rank": Reduction(2, 1, lambda x: x.fold(add, operator.le, x.pick(1))),
    "sd": Reduction(1, 1, _sd),
    "sum": _folded(add),
}

INVERSE_LINKS = {"log": "exp", "logit": "ilogit", "probit": "phi", "cloglog": "icloglog"}

# Real BUGS functions that are not implemented, so that they are not mistaken for slips of the finger.
UNSUPPORTED = frozenset(
    "arccosh arcsinh arctanh acosh asinh atanh c cumulative cut density deviance dim eigen.vals gammap inprod2 "
    "integral interp.lin inverse length logdet mexp ode ode.solution order post.p.value prior.p.value ranked rep "
    "replicate.post replicate.prior solution sort t pnorm qnorm pgamma qgamma pbeta qbeta pbin ppois pt qt".split()
)


def reduction_for(name: str, arity: int) -> Reduction | None:
    """`max(x[])` reduces a vector, while `max(a, b)` compares single values."""
    reduction = REDUCTIONS.get(name)
    return reduction if reduction and reduction.arity == arity else None
