"""Functions that build, order, look along or reduce vectors."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from consilience.language.functions.algebra import Algebra, ArrayFunction, Cells, as_single, as_vector, flattened
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array
from consilience.language.maths.terms import Operation, Term, add, choose, equal, multiply

MAX_LENGTH, MAX_SORTED = 10_000_000, 2000
# Up to this many, it is as quick to add up the rise over every segment as to search for one.
FEW_KNOTS = 24


def _places(algebra: Algebra, vector: Cells) -> Cells:
    return algebra.number(np.arange(1, vector.shape[1] + 1))[None]


def ranks(algebra: Algebra, cells: Cells, jumps: bool = True) -> Cells:
    """The ranks, from 1 to K. Equal values keep their order."""
    vector = as_vector(algebra, cells, 0)
    if (values := algebra.values(vector)) is not None and not np.isnan(values).any():
        return algebra.number(values.argsort(kind="stable").argsort() + 1)

    def before(own: Term, other: Term, earlier: Term) -> Term:
        return choose(earlier, other <= own, other < own)

    fault = f"has {vector.shape[1]:,} unknown elements, more than the limit of {MAX_SORTED:,} for putting in order"
    algebra.require(vector.shape[1] <= MAX_SORTED, 0, fault, "Use max() or min(), or sort the saved draws.")
    earlier = np.where(np.tri(vector.shape[1], dtype=bool), algebra.number(1), algebra.number(0))
    return algebra.total(before, vector[:, :, None], vector[:, None, :], earlier, jumps=jumps)


def _in_order(algebra: Algebra, vector: Cells, carried: Cells, jumps: bool) -> Cells:
    """`carried`, in the order that sorts the vector."""
    rank = ranks(algebra, vector, jumps)
    if (known := algebra.values(rank)) is not None and not np.isnan(known).any():
        return np.take_along_axis(np.broadcast_to(carried, rank.shape), known.argsort(), axis=1)
    places = _places(algebra, rank)[:, :, None]
    return algebra.total(lambda at, to, x: equal(at, to) * x, rank[:, None, :], places, carried[:, None, :])


def ascending(algebra: Algebra, cells: Cells) -> Cells:
    vector = as_vector(algebra, cells, 0)
    return _in_order(algebra, vector, vector, jumps=False)


def _order(algebra: Algebra, cells: Cells) -> Cells:
    vector = as_vector(algebra, cells, 0)
    return _in_order(algebra, vector, _places(algebra, vector), jumps=True)


def _element(algebra: Algebra, vector: Cells, position: Cells) -> Cells:
    index = as_single(algebra, position, 1)
    if (given := algebra.values(index)) is None:
        return algebra.pick(index, vector)
    length = vector.shape[1]
    within = np.isin(given, np.arange(1, length + 1))
    fix = "Check the loop's bounds."
    algebra.require(within, 1, lambda at: f"is {given[at]:g}, but the vector has elements 1 to {length:,}", fix)
    return vector[np.arange(len(vector)), given.astype(int) - 1]


def _rank_of(algebra: Algebra, cells: Cells, position: Cells) -> Cells:
    vector = flattened(cells)
    return algebra.total(operator.le, vector, _element(algebra, vector, position)[:, None], jumps=True)


def _ranked(algebra: Algebra, cells: Cells, position: Cells) -> Cells:
    return _element(algebra, algebra.once(ascending, flattened(cells)), position)


def _search(algebra: Algebra, at: Cells, knots: Cells) -> Cells:
    """The number of the last knot that is not above the value, or 1. Each halving looks at one knot."""
    levels = (knots.shape[1] - 1).bit_length()
    padded = np.hstack([knots, np.full((len(knots), 2**levels - knots.shape[1]), algebra.number(np.inf))])
    half = np.full(len(at), algebra.number(1))
    for stride in (2**level for level in reversed(range(levels))):
        middle = algebra.pick(half, padded[:, stride :: 2 * stride], jumps=False)
        half = algebra.each(lambda number, knot, x: 2 * number - (x < knot), half, middle, at)
    return half


def _interpolate(algebra: Algebra, at: Cells, along: Cells, ordinates: Cells) -> Cells:
    def rise(x: Term, left: Term, right: Term, low: Term, high: Term) -> Term:
        share = choose(x >= right, 1, choose(x <= left, 0, (x - left) / (right - left)))
        return choose(left <= right, share * (high - low), np.nan)

    knots = as_vector(algebra, along, 1)
    ordinates, at = as_vector(algebra, ordinates, 2, knots.shape[1]), as_single(algebra, at, 0)
    if (values := algebra.values(knots)) is not None:
        algebra.require((np.diff(values) >= 0).all(axis=1), 1, "is not in ascending order", "Sort both vectors by it.")
        if knots.shape[1] > FEW_KNOTS:
            segment = _search(algebra, at, knots[:, :-1])
            ends = (
                algebra.pick(segment, side, jumps=False)
                for part in (knots, ordinates)
                for side in (part[:, :-1], part[:, 1:])
            )
            return algebra.each(lambda x, left, right, low, high: low + rise(x, left, right, low, high), at, *ends)
    rises = algebra.total(rise, at[:, None], knots[:, :-1], knots[:, 1:], ordinates[:, :-1], ordinates[:, 1:])
    return algebra.each(operator.add, ordinates[:, 0], rises)


def _counts(algebra: Algebra, cells: Cells, argument: int) -> Array:
    """Whole numbers that set the size of a result, and so are the same in every pass."""
    values = algebra.values(flattened(cells))
    assert values is not None
    usable = ((values == np.round(values)) & (np.abs(values).sum(axis=1, keepdims=True) <= MAX_LENGTH)).all(axis=1)
    algebra.require(usable, argument, f"must be whole, and no more than {MAX_LENGTH:,}", "Check its value.")
    return values[0]


def _sequence(algebra: Algebra, first: Cells, last: Cells) -> Cells:
    start, end = (_counts(algebra, as_single(algebra, cells, k), k)[0] for k, cells in enumerate((first, last)))
    values = algebra.number(np.arange(start, end + 1))
    return np.broadcast_to(values, (len(first), len(values)))


def _repeat(algebra: Algebra, cells: Cells, times: Cells) -> Cells:
    vector, counts = flattened(cells), _counts(algebra, times, 1).astype(int)
    fits = counts.min(initial=0) >= 0 and len(counts) in (1, vector.shape[1])
    fits = fits and counts.sum() * (vector.size if len(counts) == 1 else len(vector)) <= MAX_LENGTH
    fault = f"is not a count, or one for each element, that makes from 0 to {MAX_LENGTH:,} values"
    algebra.require(bool(fits), 1, fault, "Write, for example, rep(0, K).")
    return np.tile(vector, counts[0]) if len(counts) == 1 else np.repeat(vector, counts, axis=1)


def _measure(algebra: Algebra, cells: Cells, sizes: object) -> Cells:
    found = algebra.number(np.array(sizes))
    return np.broadcast_to(found, (len(cells), *found.shape))


def interval(algebra: Algebra, value: Cells, cuts: Cells) -> Cells:
    value, cuts = as_single(algebra, value, 0), as_vector(algebra, cuts, 1)
    return algebra.total(operator.gt, value[:, None], cuts, jumps=True)


def rounded(algebra: Algebra, value: Cells, digits: Cells) -> Cells:
    def formula(x: Term, places: Term) -> Term:
        scale = m.power(10, places)
        up = m.floor(x * scale + 0.5)
        return choose(equal(up - x * scale, 0.5), 2 * m.floor(up / 2), up) / scale

    return algebra.each(formula, as_single(algebra, value, 0), as_single(algebra, digits, 1), jumps=True)


def addends(algebra: Algebra, *parts: Cells) -> Cells:
    """The parts along a new last axis."""
    for number, part in enumerate(parts):
        algebra.require(part.size == parts[0].size, number, "is not the size of the first part", "Match their ranges.")
    return np.stack([part.reshape(parts[0].shape) for part in parts], axis=-1)


# The positions of the arguments whose values, and not only sizes, decide the size of the result.
SIZED_BY = {":": (0, 1), "rep": (1,)}

VECTOR_FUNCTIONS = [
    (":", ArrayFunction(("first", "last"), _sequence, "the whole numbers from first to last")),
    (
        "c",
        ArrayFunction(
            ("x", "..."), lambda _, *parts: np.hstack(list(map(flattened, parts))), "joins vectors end to end"
        ),
    ),
    ("dim", ArrayFunction(("A",), lambda a, x: _measure(a, x, x.shape[1:] or (1,)), "the sizes of an array")),
    ("dinterval", ArrayFunction(("t", "cuts"), interval, "how many of the cut points lie below t")),
    ("dround", ArrayFunction(("t", "digits"), rounded, "t to that many decimal places, with halves to the even digit")),
    ("dsum", ArrayFunction(("x", "..."), lambda a, *parts: a.total(lambda x: x, addends(a, *parts)), "x + ...")),
    (
        "interp.lin",
        ArrayFunction(("e", "x", "y"), _interpolate, "the line through the points (x, y) at e; level beyond its ends"),
    ),
    ("length", ArrayFunction(("x",), lambda a, x: _measure(a, x, x.size // len(x)), "the number of elements")),
    ("order", ArrayFunction(("x",), _order, "the positions of the elements, from least to greatest")),
    ("rank", ArrayFunction(("x",), ranks, "the ranks, with ties in their order")),
    ("rank", ArrayFunction(("x", "s"), _rank_of, "how many elements are at most x[s]")),
    ("ranked", ArrayFunction(("x", "s"), _ranked, "the s-th smallest element")),
    ("rep", ArrayFunction(("x", "times"), _repeat, "repeats the vector, or each of its elements")),
    ("sort", ArrayFunction(("x",), ascending, "the elements, from least to greatest")),
]


class VectorArguments(Protocol):
    """The vector arguments of one call."""

    @property
    def count(self) -> Term: ...

    def fold(self, operation: Operation, each: Callable[..., Term], *scalars: Term) -> Term:
        """`each(*elements, *scalars)` for every position, combined by `operation`."""


@dataclass(frozen=True)
class Reduction:
    """A function from vectors of one length to a value. With an `operation`, it takes any number, of any lengths."""

    arguments: tuple[str, ...]
    formula: Callable[[VectorArguments], Term]
    meaning: str
    operation: Operation | None = None

    @property
    def arity(self) -> int | None:
        return None if self.operation else len(self.arguments)


IDENTITIES = {add: 0.0, multiply: 1.0, m.maximum: -np.inf, m.minimum: np.inf}


def _folded(operation: Operation, meaning: str) -> Reduction:
    return Reduction(("x", "..."), lambda x: x.fold(operation, lambda element: element), meaning, operation)


def _mean(x: VectorArguments) -> Term:
    return x.fold(add, lambda element: element) / x.count


def _sd(x: VectorArguments) -> Term:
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
