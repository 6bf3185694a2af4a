"""Expression graphs and their arithmetic.

Terms are interned: equal formulas are one object, so common subexpressions are
shared and `is` compares structure. Truth is 1 and falsehood 0, as in BUGS.
"""

import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from consilience.language.maths.arrays import Array

Value: TypeAlias = "Term | float"


@dataclass(frozen=True, eq=False)
class Operation:
    """A primitive. `partials(result, *arguments)` is None where it is flat almost everywhere.

    Compiled code uses `expansion` if there is one, else calls the function `name` of `library`,
    else uses an instruction. Or `link()` gives the address of a function that takes the arguments as an array, and
    the two whole numbers to pass after that.
    """

    name: str
    compute: Callable[..., Any]
    partials: "Callable[..., Sequence[Value]] | None" = None
    simplify: "Callable[..., Term | None] | None" = None
    expansion: "Callable[..., Term] | None" = None
    library: Literal["llvm", "c", "scipy"] | None = None
    link: Callable[[], tuple[int, int, int]] | None = None

    def __call__(self, *values: Value) -> "Term":
        arguments = tuple(map(as_term, values))
        if all(argument.operation is LITERAL for argument in arguments):
            with np.errstate(all="ignore"):
                return as_term(float(self.compute(*(np.float64(argument.number) for argument in arguments))))
        return (self.simplify and self.simplify(*arguments)) or _intern(self, arguments)


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """A literal `number`, the input at position `number`, or an operation on other terms."""

    operation: Operation
    arguments: tuple["Term", ...]
    number: float

    def __add__(self, other: Value) -> "Term":
        return add(self, other)

    def __radd__(self, other: float) -> "Term":
        return add(other, self)

    def __sub__(self, other: Value) -> "Term":
        return subtract(self, other)

    def __rsub__(self, other: float) -> "Term":
        return subtract(other, self)

    def __mul__(self, other: Value) -> "Term":
        return multiply(self, other)

    def __rmul__(self, other: float) -> "Term":
        return multiply(other, self)

    def __truediv__(self, other: Value) -> "Term":
        return divide(self, other)

    def __rtruediv__(self, other: float) -> "Term":
        return divide(other, self)

    def __neg__(self) -> "Term":
        return negate(self)

    def __lt__(self, other: Value) -> "Term":
        return less(self, other)

    def __le__(self, other: Value) -> "Term":
        return at_most(self, other)

    def __gt__(self, other: Value) -> "Term":
        return less(other, self)

    def __ge__(self, other: Value) -> "Term":
        return at_most(other, self)

    def __and__(self, other: Value) -> "Term":
        return both(self, other)


_interned: weakref.WeakValueDictionary[object, Term] = weakref.WeakValueDictionary()
_interning = threading.Lock()


def _intern(operation: Operation, arguments: tuple[Term, ...] = (), number: float = 0.0) -> Term:
    with _interning:
        return _interned.setdefault((operation, arguments, number.hex()), Term(operation, arguments, number))


LITERAL = Operation("literal", float)
INPUT = Operation("input", float)


def as_term(value: Value) -> Term:
    # Adding zero turns -0.0 into 0.0, so that there is one ZERO.
    return value if isinstance(value, Term) else _intern(LITERAL, number=float(value) + 0.0)


def input_term(position: int) -> Term:
    return _intern(INPUT, number=float(position))


ZERO, ONE, MINUS_ONE, INFINITY = map(as_term, (0, 1, -1, np.inf))


def _simplify_sum(a: Term, b: Term) -> Term | None:
    return b if a is ZERO else a if b is ZERO else None


def _simplify_difference(a: Term, b: Term) -> Term | None:
    if a is ONE and (complement := COMPLEMENTS.get(b.operation)):
        return complement(*b.arguments)
    return a if b is ZERO else -b if a is ZERO else None


def _simplify_product(a: Term, b: Term) -> Term | None:
    for factor, other in ((a, b), (b, a)):
        if factor is ZERO:
            return ZERO
        if factor is ONE:
            return other
        if factor is MINUS_ONE:
            return -other
    return None


def _product(a: Array, b: Array) -> Array:
    """A product in which zero times anything is zero, even NaN or infinity, as in JAGS and in native code."""
    product = a * b
    return np.where((a == 0) | (b == 0), 0.0, product) if np.isnan(product).any() else product


def _truth(test: Callable[[Array, Array], Any]) -> Callable[[Array, Array], Array]:
    """A comparison that keeps an undefined value undefined instead of calling it false."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _simplify_choice(condition: Term, yes: Term, no: Term) -> Term | None:
    if condition.operation is LITERAL and not np.isnan(condition.number):
        return no if condition is ZERO else yes
    return None


def _picked(index: Array, *options: Array) -> Array:
    result = np.full(np.broadcast_shapes(index.shape, *{option.shape for option in options}), np.nan)
    for number in np.intersect1d(index, np.arange(1, len(options) + 1)).astype(int):
        np.copyto(result, options[number - 1], where=index == number)
    return result


# For a probability f(x), a form of 1 - f(x) that keeps its precision in the tail.
COMPLEMENTS: dict[Operation, Callable[[Term], Term]] = {}

add = Operation("add", np.add, lambda _, a, b: (1, 1), _simplify_sum)
subtract = Operation("subtract", np.subtract, lambda _, a, b: (1, -1), _simplify_difference)
multiply = Operation("multiply", _product, lambda _, a, b: (b, a), _simplify_product)
divide = Operation("divide", np.divide, lambda r, a, b: (1 / b, -r / b), lambda a, b: a if b is ONE else None)
negate: Operation = Operation(
    "negate", np.negative, lambda _, a: (-1,), lambda a: a.arguments[0] if a.operation is negate else None
)
less = Operation("less", _truth(np.less))
at_most = Operation("at_most", _truth(np.less_equal))
equal = Operation("equal", _truth(np.equal))
both = Operation("both", _truth(np.logical_and))
either = Operation("either", _truth(np.logical_or))
TRUTHS = (less, at_most, equal, both, either)
choose = Operation(
    "choose",
    lambda condition, yes, no: np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no)),
    lambda _, condition, yes, no: (0, either(condition, 0), equal(condition, 0)),
    _simplify_choice,
)
# The option that the first argument numbers from 1; undefined if there is none. The options must be inputs:
# compiled code loads only the one that is picked.
pick = Operation("pick", _picked)
# The same within the formula of an equation or an integral, whose inputs are all at hand.
table_entry = Operation(
    "table_entry", _picked, lambda _, index, *options: (0, *(equal(index, k + 1) for k in range(len(options))))
)
# Its argument, about which the evidence below it says nothing. Sampling goes in stages, so it needs no slope.
cut = Operation("cut", np.positive, expansion=lambda x: x)
