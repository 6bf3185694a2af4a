"""The value and the slopes of a formula at an arbitrary point, which show its structure however it is written."""

import math
import operator
import random
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple, TypeAlias

from consilience.inputs.tables.formulas import name_of
from consilience.inputs.tables.parameters import ParameterTable
from consilience.language.syntax import Assignment, Call, Expression, Number, OperatorChain, Reference, Sampling

MAX_DEPTH = 100
# A formula of more parameters than this is taken as one unknown, so that long recurrences are not quadratic.
MAX_SLOPES = 50
NORMAL = NormalDist()
# The distributions whose first argument is their centre, with the function that takes it to the node's own scale.
CENTRED = {"dnorm": "", "dt": "", "dlogis": "", "dlnorm": "exp"}


def _ilogit(x: float) -> float:
    return 1 / (1 + math.exp(-x))


# Each function of one argument, with its derivative in terms of the argument and the value.
FUNCTIONS: dict[str, tuple[Callable[[float], float], Callable[[float, float], float]]] = {
    "-": (operator.neg, lambda x, y: -1),
    "exp": (math.exp, lambda x, y: y),
    "log": (math.log, lambda x, y: 1 / x),
    "sqrt": (math.sqrt, lambda x, y: 0.5 / y),
    "logit": (lambda x: math.log(x / (1 - x)), lambda x, y: 1 / (x * (1 - x))),
    "ilogit": (_ilogit, lambda x, y: y * (1 - y)),
    "expit": (_ilogit, lambda x, y: y * (1 - y)),
    "probit": (NORMAL.inv_cdf, lambda x, y: 1 / NORMAL.pdf(y)),
    "phi": (NORMAL.cdf, lambda x, y: NORMAL.pdf(x)),
    "cloglog": (lambda x: math.log(-math.log1p(-x)), lambda x, y: math.exp(-y) / (1 - x)),
    "icloglog": (lambda x: -math.expm1(-math.exp(x)), lambda x, y: math.exp(x) * (1 - y)),
}
# Each operator, with its derivatives in its two operands.
OPERATIONS: dict[str, Callable[[float, float], tuple[float, float, float]]] = {
    "+": lambda a, b: (a + b, 1, 1),
    "-": lambda a, b: (a - b, 1, -1),
    "*": lambda a, b: (a * b, b, a),
    "/": lambda a, b: (a / b, 1 / b, -a / b**2),
    "^": lambda a, b: (power := math.pow(a, b), b * power / a, power * math.log(abs(a))),
}
# A parameter's name, or a part of a formula that is not looked into.
Unknown: TypeAlias = str | Expression


class Tangent(NamedTuple):
    """A formula's `value` at the point, and its slope in each unknown that moves it."""

    value: float
    slopes: dict[Unknown, float]


class ArbitraryPoint:
    """Evaluates formulas down to the basic parameters, which take arbitrary `values` that suit any link.

    A parameter that is drawn about a formula of others is that formula plus a deviation, which bears its name. Those
    names are the `deviations`.
    """

    def __init__(self, parameters: ParameterTable) -> None:
        self.definitions, self.arbitrary = parameters.definitions, random.Random(0)
        self.values: dict[Unknown, float] = {}
        self.deviations: set[Unknown] = set()
        self._named: dict[str, Tangent] = {}
        for names in parameters.wholes.values():
            sizes = [self.arbitrary.random() for _ in names]
            self.values |= {name: size / sum(sizes) for name, size in zip(names, sizes, strict=True)}

    def tangent(self, tree: object) -> Tangent | None:
        """None if the formula has no value here, or is defined by itself."""
        try:
            found = self._tangent(tree, 0)
        except (ArithmeticError, ValueError):
            return None
        return found if all(map(math.isfinite, (found.value, *found.slopes.values()))) else None

    def _tangent(self, tree: object, depth: int) -> Tangent:
        if depth > MAX_DEPTH:
            raise ValueError
        match tree:
            case Number():
                return Tangent(tree.value, {})
            case Reference():
                if (name := name_of(tree)) not in self._named:
                    self._named[name] = self._parameter(name, depth + 1)
                return self._named[name]
            case Call(arguments=(inner,)) if tree.name in FUNCTIONS:
                return _applied(tree.name, self._tangent(inner, depth + 1))
            case Call(name="pow", arguments=(base, power)):
                return _combined("^", self._tangent(base, depth + 1), self._tangent(power, depth + 1))
            case OperatorChain() if set(tree.operators) <= set(OPERATIONS):
                found, *others = (self._tangent(each, depth + 1) for each in tree.arguments)
                for symbol, other in zip(tree.operators, others, strict=True):
                    found = _combined(symbol, found, other)
                    if len(found.slopes) > MAX_SLOPES:
                        found = Tangent(found.value, {tree: 1})
                        self.values[tree] = found.value
                return found
        assert isinstance(tree, Call | OperatorChain)
        return self._unknown(tree)

    def _parameter(self, name: str, depth: int) -> Tangent:
        own = self.definitions.get(name)
        if own and own.form == "<-" and isinstance(own.statement, Assignment):
            return self._tangent(own.statement.value, depth)
        law = own.statement.distribution if own and own.uses and isinstance(own.statement, Sampling) else None
        if not (law and law.name in CENTRED and law.arguments):
            return self._unknown(name)
        self.deviations.add(name)
        drawn = _combined("+", self._tangent(law.arguments[0], depth), self._unknown(name))
        return _applied(CENTRED[law.name], drawn) if CENTRED[law.name] else drawn

    def _unknown(self, key: Unknown) -> Tangent:
        if key not in self.values:
            self.values[key] = self.arbitrary.uniform(0.1, 0.3)
        return Tangent(self.values[key], {key: 1})


def _applied(name: str, inner: Tangent) -> Tangent:
    function, derivative = FUNCTIONS[name]
    value = function(inner.value)
    return Tangent(value, {key: slope * derivative(inner.value, value) for key, slope in inner.slopes.items()})


def _combined(symbol: str, left: Tangent, right: Tangent) -> Tangent:
    value, by_left, by_right = OPERATIONS[symbol](left.value, right.value)
    slopes = {}
    for key in left.slopes | right.slopes:
        first, second = by_left * left.slopes.get(key, 0), by_right * right.slopes.get(key, 0)
        if not math.isclose(first, -second):
            slopes[key] = first + second
    return Tangent(value, slopes)


def link_slopes(value: float) -> dict[str, float]:
    """The slope, at this value, of each link that is defined there."""
    found = {"identity": 1.0}
    if value > 0:
        found["log"] = 1 / value
    if 1e-12 < value < 1 - 1e-12:
        for name in ("logit", "probit", "cloglog"):
            function, derivative = FUNCTIONS[name]
            found[name] = derivative(value, function(value))
    return found


def are_alike(first: tuple[float, float], second: tuple[float, float]) -> bool:
    """Whether two slopes, each with the value at which it is taken, are the same on some link."""
    (slope, value), (other_slope, other_value) = first, second
    others = link_slopes(other_value)
    return any(
        math.isclose(slope * factor, other_slope * others[link], rel_tol=1e-7)
        for link, factor in link_slopes(value).items()
        if link in others
    )
