"""How functions of whole arrays are written: as steps on the slots that hold the elements."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike

from consilience.language.maths.arrays import Array, Index
from consilience.language.maths.terms import Term
from consilience.language.syntax import Signature

# Slots, by pass of the enclosing loops and then by the array's own indices.
Cells: TypeAlias = Index


class Algebra(Protocol):
    """Operations on arrays of slots. Each returns the cells of its result; arguments broadcast as in NumPy."""

    def each(self, formula: Callable[..., Term], *cells: Cells, jumps: bool = False) -> Cells:
        """The formula of each set of elements. `jumps` says that it is not continuous."""

    def total(self, formula: Callable[..., Term], *cells: Cells, jumps: bool = False) -> Cells:
        """The formula, summed over the last axis."""

    def dot(self, first: Cells, second: Cells) -> Cells:
        """Products summed over the last axis, less those with a factor that the data make zero."""

    def running(self, formula: Callable[[Term, Term], Term], first: Cells, rest: Cells) -> Cells:
        """`first`, and then the formula of the last result and each of `rest` in turn."""

    def pick(self, index: Cells, options: Cells, jumps: bool = True) -> Cells:
        """The option, along the last axis, that the index numbers from 1."""

    def solve(self, inits: Cells, grid: Cells, points: Cells, slopes: Cells, origins: Cells, tolerance: Cells) -> Cells:
        """The states at each time of the grid. `points` stand for the time and the states in the `slopes`."""

    def by_period(self, pieces: Cells) -> Cells:
        """The piece, along the last axis, for the period that the solver is in."""

    def number(self, values: ArrayLike) -> Cells:
        """Cells that hold these values."""

    def values(self, cells: Cells) -> Array | None:
        """What the cells hold, if the data fix them all."""

    def known(self, cells: Cells) -> Array:
        """What the cells hold, with NaN in those that the data do not fix."""

    def once(self, function: "Callable[[Algebra, Cells], Cells]", cells: Cells) -> Cells:
        """The function's result, made only once for passes that have the same cells."""

    def require(self, holds: ArrayLike, argument: int, fault: str | Callable[[int], str], fix: str) -> None:
        """Refuse the first pass in which `holds` fails. The fault follows the argument's text."""


@dataclass(frozen=True)
class ArrayFunction(Signature):
    """A function of whole arrays. `build(algebra, *cells)` returns the cells of its result."""

    arguments: tuple[str, ...]
    build: Callable[..., Cells]
    meaning: str


def size_of(cells: Cells) -> str:
    shape = cells.shape[1:]
    return " × ".join(map(str, shape)) if len(shape) > 1 else f"of length {shape[0]}" if shape else "a single value"


def flattened(cells: Cells) -> Cells:
    """Each pass's array as a vector, column by column, as in JAGS and R."""
    return cells.reshape(len(cells), cells.size // len(cells), order="F")


def as_single(algebra: Algebra, cells: Cells, argument: int) -> Cells:
    fault = f"is {size_of(cells)}, where one value is needed"
    algebra.require(cells.size == len(cells), argument, fault, "Pick one element, or check the order of the arguments.")
    return cells.reshape(len(cells))


def as_vector(algebra: Algebra, cells: Cells, argument: int, length: int | None = None) -> Cells:
    is_vector = sum(size != 1 for size in cells.shape[1:]) <= 1 and cells.size > 0
    algebra.require(is_vector, argument, f"is {size_of(cells)}, where a vector is needed", "Give one range, as in 1:K.")
    vector = flattened(cells)
    fault = f"is {size_of(cells)}, where {length} values are needed"
    algebra.require(length in (None, vector.shape[1]), argument, fault, "Give all the vectors the same range.")
    return vector


def as_cells(algebra: Algebra, cells: Cells, weights: Cells, numbers: tuple[int, int]) -> tuple[Cells, Cells]:
    """Two vectors, or two tables of one shape, as vectors whose elements match. `numbers` are theirs as arguments."""
    shape, other = ([size for size in each.shape[1:] if size != 1] for each in (cells, weights))
    if max(len(shape), len(other)) < 2 or not cells.size:
        vector = as_vector(algebra, cells, numbers[0])
        return vector, as_vector(algebra, weights, numbers[1], vector.shape[1])
    fault = f"is {size_of(weights)}, but the values that it is for are {size_of(cells)}"
    fix = "Give both the same ranges."
    if cells.size == weights.size and min(len(shape), len(other)) == 1:
        fault += ": a table's cells can be counted by row, as in WinBUGS, or by column, as in JAGS"
        fix = "Write both as tables. Or make a table M a vector: c(t(M)) by row, or c(M) by column."
    algebra.require(shape == other, numbers[1], fault, fix)
    return cells.reshape(len(cells), -1), weights.reshape(len(weights), -1)


def as_square(algebra: Algebra, cells: Cells, argument: int, order: int | None = None) -> Cells:
    sizes = [size for size in cells.shape[1:] if size != 1] or [1, 1]
    square = len(sizes) == 2 and sizes[0] == sizes[1] > 0 and order in (None, sizes[0])
    wanted = "square" if order is None else f"{order} × {order}"
    fix = "Give both indices the same range, as in M[1:K, 1:K]."
    algebra.require(square, argument, f"is {size_of(cells)}, where a {wanted} matrix is needed", fix)
    return cells.reshape(len(cells), *sizes)
