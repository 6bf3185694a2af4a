"""Functions and operators of single values."""

import math
import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

from consilience.language.maths import special as m
from consilience.language.maths.terms import Term, both, choose, cut, either, equal
from consilience.language.syntax import Signature

EQUALS_TOLERANCE = 16 * sys.float_info.epsilon


@dataclass(frozen=True)
class Function(Signature):
    """A function of single values, applied to each element of a vector."""

    arguments: tuple[str, ...]
    formula: Callable[..., Term]
    meaning: str
    # Its value can jump, which a gradient does not see.
    jumps: bool = False
    # It jumps only as its first argument moves, and is smooth in the others.
    only_first_jumps: bool = False


def _equals(a: Term, b: Term) -> Term:
    """Equality to within rounding, as in JAGS's `equals()` but not its `==`."""
    return either(equal(a, b), (a - b < EQUALS_TOLERANCE) & (b - a < EQUALS_TOLERANCE))


def _round(x: Term) -> Term:
    return m.floor(x + 0.5)


OPERATORS: dict[str, Callable[[Term, Term], Term]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": m.power,
    "%%": lambda a, b: choose(equal(b, 0), math.nan, a - b * m.floor(a / b)),
    "%/%": lambda a, b: m.floor(a / b),
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": equal,
    "!=": lambda a, b: 1 - equal(a, b),
    "&&": both,
    "||": either,
}
JUMP_OPERATORS = frozenset(OPERATORS) - {"+", "-", "*", "/", "^"}

X, P = ("x",), ("p",)
FUNCTIONS = {
    "-": Function(X, operator.neg, "minus x"),
    "!": Function(X, lambda x: equal(x, 0), "1 if x is 0, else 0", jumps=True),
    "abs": Function(X, m.absolute, "absolute value"),
    "arccos": Function(X, m.arccos, "inverse cosine"),
    "arccosh": Function(X, m.arccosh, "inverse hyperbolic cosine"),
    "arcsin": Function(X, m.arcsin, "inverse sine"),
    "arcsinh": Function(X, m.arcsinh, "inverse hyperbolic sine"),
    "arctan": Function(X, m.arctan, "inverse tangent"),
    "arctanh": Function(X, m.arctanh, "inverse hyperbolic tangent"),
    "cloglog": Function(P, lambda p: m.log(-m.log1p(-p)), "log(-log(1 - p))"),
    "cos": Function(X, m.cos, "cosine"),
    "cosh": Function(X, m.cosh, "hyperbolic cosine"),
    "cut": Function(X, cut, "x, with no feedback from the data below it to the parameters above"),
    "equals": Function(("x", "y"), _equals, "1 if x and y differ by less than 3.6E-15, else 0", jumps=True),
    "exp": Function(X, m.exp, "exponential"),
    "gammap": Function(("shape", "x"), m.gammainc, "distribution function of a gamma with rate 1"),
    "icloglog": Function(X, lambda x: m.one_minus_exp(-m.exp(x)), "1 - exp(-exp(x))"),
    "ifelse": Function(("test", "yes", "no"), choose, "no if test is 0, else yes", jumps=True, only_first_jumps=True),
    "ilogit": Function(X, m.expit, "1 / (1 + exp(-x))"),
    "log": Function(X, m.log, "natural logarithm"),
    "logfact": Function(X, lambda x: m.gammaln(x + 1), "log of x factorial"),
    "loggam": Function(X, m.gammaln, "log of the gamma function"),
    "logit": Function(P, m.logit, "log(p / (1 - p))"),
    "pmax": Function(("x", "y", "..."), lambda *values: reduce(m.maximum, values), "the largest"),
    "pmin": Function(("x", "y", "..."), lambda *values: reduce(m.minimum, values), "the smallest"),
    "phi": Function(X, m.ndtr, "standard normal distribution function"),
    "pow": Function(("x", "y"), m.power, "x to the power y"),
    "probit": Function(P, m.ndtri, "standard normal quantile"),
    "round": Function(X, _round, "nearest whole number, with halves upwards", jumps=True),
    "sin": Function(X, m.sin, "sine"),
    "sinh": Function(X, m.sinh, "hyperbolic sine"),
    "softplus": Function(X, m.softplus, "log(1 + exp(x))"),
    "sqrt": Function(X, m.sqrt, "square root"),
    "step": Function(X, lambda x: x >= 0, "1 if x is 0 or more, else 0", jumps=True),
    "tan": Function(X, m.tan, "tangent"),
    "tanh": Function(X, m.tanh, "hyperbolic tangent"),
    "trunc": Function(X, m.trunc, "whole part, rounding towards 0", jumps=True),
}
FUNCTIONS |= {"a" + name.removeprefix("arc"): entry for name, entry in FUNCTIONS.items() if name.startswith("arc")}

INVERSE_LINKS = {"log": "exp", "logit": "ilogit", "probit": "phi", "cloglog": "icloglog"}
