"""Functions from vectors to a single value. Unlike other array functions, one block serves vectors of any length."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from consilience.language.maths import special as m
from consilience.language.maths.terms import Operation, Term, add, multiply


class Elements(Protocol):
    """The vector arguments of one call."""

    @property
    def count(self) -> Term: ...

    def fold(self, operation: Operation, each: Callable[..., Term], *scalars: Term) -> Term:
        """`each(*elements, *scalars)` for every position, combined by `operation`."""


@dataclass(frozen=True)
class Reduction:
    """A function from vectors of one length to a value. With an `operation`, it takes any number, of any lengths."""

    arguments: tuple[str, ...]
    formula: Callable[[Elements], Term]
    meaning: str
    operation: Operation | None = None

    @property
    def arity(self) -> int | None:
        return None if self.operation else len(self.arguments)


IDENTITIES = {add: 0.0, multiply: 1.0, m.maximum: -np.inf, m.minimum: np.inf}


def _folded(operation: Operation, meaning: str) -> Reduction:
    return Reduction(("x", "..."), lambda x: x.fold(operation, lambda element: element), meaning, operation)


def _mean(x: Elements) -> Term:
    return x.fold(add, lambda element: element) / x.count


def _sd(x: Elements) -> Term:
    squares = x.fold(add, lambda element, mean: (element - mean) * (element - mean), _mean(x))
    return m.sqrt(squares / (x.count - 1))


REDUCTIONS = {
    "inprod": Reduction(("x", "y"), lambda x: x.fold(add, operator.mul), "the sum of the elements' products"),
    "max": _folded(m.maximum, "the greatest element of all the arguments"),
    "mean": Reduction(("x",), _mean, "the mean of the elements"),
    "min": _folded(m.minimum, "the least element of all the arguments"),
    "prod": _folded(multiply, "the product of all the elements"),
    "sd": Reduction(("x",), _sd, "the standard deviation of the elements, with divisor n - 1"),
    "sum": _folded(add, "the sum of all the elements"),
}
REDUCTIONS["inprod2"] = REDUCTIONS["inprod"]
