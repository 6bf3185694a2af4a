"""Matrix algebra. A matrix that the data fix goes to NumPy; any other becomes steps that can be differentiated."""

import operator

import numpy as np

from consilience.language.functions.algebra import (
    Algebra,
    ArrayFunction,
    Cells,
    as_single,
    as_square,
    flattened,
    size_of,
)
from consilience.language.functions.vectors import ascending
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array, Mask
from consilience.language.maths.terms import Term, choose, equal

ASYMMETRY = 1e-6
# The exponential is exact to about ten digits while the absolute values add up to at most MEXP_NORM.
SQUARINGS, TAYLOR_ORDER, MEXP_NORM = 20, 6, 1e5
# Jacobi's sweeps, for a matrix of up to ten rows and for a larger; and what may be left off the diagonal, beside
# an eigenvalue and beside them all.
JACOBI_SWEEPS, LARGE_JACOBI_SWEEPS, LEFT_OVER, ROUNDING = 8, 14, 1e-6, 1e-13
# The largest unknown matrices: of inverse, logdet and the joint distributions; of mexp; and of eigen.vals.
MAX_ELIMINATED, MAX_EXPONENTIATED, MAX_ROTATED = 250, 80, 40
# How far from 0 a row of rates may add up to, as in JAGS.
ROW_TOLERANCE = 1e-6
RATES = "Rates of moving are 0 or more, and each diagonal element is minus the sum of the others in its row."


def _require_small(algebra: Algebra, matrix: Cells, most: int, argument: int = 0) -> None:
    fault = f"is {size_of(matrix)} and depends on unknowns, for which the limit here is {most} × {most}"
    algebra.require(matrix.shape[1] <= most, argument, fault, "Check the ranges, or split it into blocks.")


def product(algebra: Algebra, left: Cells, right: Cells) -> Cells:
    return algebra.dot(left[:, :, None, :], right.swapaxes(1, 2)[:, None, :, :])


def diagonal(matrix: np.ndarray) -> np.ndarray:
    return np.diagonal(matrix, axis1=1, axis2=2)


def identity(algebra: Algebra, like: Cells) -> Cells:
    return np.broadcast_to(algebra.number(np.eye(like.shape[1])), like.shape).copy()


def eliminate(algebra: Algebra, matrix: Cells) -> tuple[Cells, Cells]:
    """The LU decomposition, with a unit diagonal in L. A pivot that is not positive leaves it undefined."""
    lower, upper = identity(algebra, matrix), np.full(matrix.shape, algebra.number(0))
    for k in range(matrix.shape[1]):
        taken = algebra.dot(lower[:, None, k, :k], upper[:, :k, k:].swapaxes(1, 2))
        upper[:, k, k] = algebra.each(lambda a, t: choose(a > t, a - t, np.nan), matrix[:, k, k], taken[:, 0])
        upper[:, k, k + 1 :] = algebra.each(operator.sub, matrix[:, k, k + 1 :], taken[:, 1:])
        taken = algebra.dot(lower[:, k + 1 :, :k], upper[:, None, :k, k])
        below = matrix[:, k + 1 :, k]
        lower[:, k + 1 :, k] = algebra.each(lambda a, t, pivot: (a - t) / pivot, below, taken, upper[:, k, k, None])
    return lower, upper


def solve_lower(algebra: Algebra, lower: Cells, right: Cells) -> Cells:
    """X in `lower` X = `right`, for a lower triangular matrix."""
    result = right.copy()
    for k in range(lower.shape[1]):
        taken = algebra.dot(lower[:, None, k, :k], result[:, :k].swapaxes(1, 2))
        result[:, k] = algebra.each(lambda b, t, pivot: (b - t) / pivot, right[:, k], taken, lower[:, k, k, None])
    return result


def ldl_factors(algebra: Algebra, precision: Cells, argument: int) -> tuple[Cells, Cells]:
    """L and d in precision = L' diag(d) L, with a unit diagonal in L.

    Row k of L regresses element k of a normal vector on those before it, and d[k] is its residual's precision.
    """

    def factors(algebra: Algebra, matrix: Cells) -> Cells:
        values = algebra.values(matrix)
        if values is None:
            _require_small(algebra, matrix, MAX_ELIMINATED, argument)
            lower, upper = eliminate(algebra, _symmetric(algebra, matrix)[:, ::-1, ::-1])
        else:
            require_positive_definite(algebra, matrix, values, argument)
            root = np.linalg.cholesky(values[:, ::-1, ::-1])
            lower, upper = algebra.number(root / diagonal(root)[:, None]), algebra.number(root**2)
        return np.concatenate([lower.swapaxes(1, 2), diagonal(upper)[:, None, :]], axis=1)

    both = algebra.once(factors, precision)
    return both[:, -2::-1, ::-1], both[:, -1, ::-1]


def if_symmetric(a: Term, mirrored: Term, row: Term, column: Term) -> Term:
    """An element, or NaN if it differs from its mirror image on the scale of the two diagonal elements."""
    return choose((a - mirrored) * (a - mirrored) <= ASYMMETRY**2 * m.absolute(row * column), a, np.nan)


def _symmetric(algebra: Algebra, matrix: Cells) -> Cells:
    """The matrix, undefined wherever it is not symmetric."""
    result, ends = matrix.copy(), diagonal(matrix)
    i, j = np.nonzero(np.tril((matrix != matrix.swapaxes(1, 2)).any(axis=0)))
    result[:, i, j] = result[:, j, i] = algebra.each(
        if_symmetric, matrix[:, i, j], matrix[:, j, i], ends[:, i], ends[:, j]
    )
    return result


def _asymmetries(values: Array) -> Mask:
    scale = np.sqrt(np.abs(diagonal(values)))
    return np.abs(values - values.swapaxes(1, 2)) > ASYMMETRY * scale[:, :, None] * scale[:, None, :]


def _require_finite(algebra: Algebra, values: Array, argument: int) -> None:
    fix = "Check the formulas that fill it for a division by zero, or the root of a negative number."
    algebra.require(np.isfinite(values).all(axis=(1, 2)), argument, "has undefined or infinite elements", fix)


def _require_symmetric(algebra: Algebra, values: Array, argument: int) -> None:
    _require_finite(algebra, values, argument)
    uneven = _asymmetries(values)

    def fault(at: int) -> str:
        i, j = np.argwhere(uneven[at])[0]
        first, second = (f"[{a + 1},{b + 1}] is {values[at, a, b]:g}" for a, b in ((i, j), (j, i)))
        return f"is not symmetric: its element {first}, but {second}"

    algebra.require(~uneven.any(axis=(1, 2)), argument, fault, "Give both the same value.")


def require_positive_definite(
    algebra: Algebra, matrix: Cells, values: Array, argument: int, unless: Mask | np.bool_ | bool = False
) -> None:
    _require_symmetric(algebra, np.where(np.reshape(unless, (-1, 1, 1)), 0, values), argument)
    scale = np.sqrt(np.where(diagonal(values) > 0, diagonal(values), 1))
    scaled = values / scale[:, :, None] / scale[:, None, :]

    def fault(at: int) -> str:
        i, j = np.unravel_index(np.abs(np.triu(scaled[at], 1)).argmax(), scaled.shape[1:])
        why = f"its least eigenvalue is {np.linalg.eigvalsh(values[at])[0]:.3g}"
        if (least := diagonal(values)[at].min()) <= 0:
            why = f"it has {least:g} on its diagonal"
        elif abs(scaled[at, i, j]) >= 1:
            why = f"its element [{i + 1},{j + 1}], {values[at, i, j]:g}, implies a correlation of size "
            why += f"{abs(scaled[at, i, j]):.3g}"
        return f"is not positive definite: {why}"

    fix = "Check its values: a covariance must be smaller in size than the product of the two SDs."
    algebra.require((np.linalg.eigvalsh(scaled)[:, 0] > 1e-14 * matrix.shape[1]) | unless, argument, fault, fix)


def inverse(algebra: Algebra, cells: Cells, argument: int = 0) -> Cells:
    matrix = as_square(algebra, cells, argument)
    values = algebra.values(matrix)
    if values is None:
        _require_small(algebra, matrix, MAX_ELIMINATED, argument)
        lower, upper = eliminate(algebra, matrix)
        halfway = solve_lower(algebra, lower, identity(algebra, matrix))
        return solve_lower(algebra, upper[:, ::-1, ::-1], halfway[:, ::-1])[:, ::-1]
    _require_finite(algebra, values, argument)
    general = _asymmetries(values).any(axis=(1, 2))
    require_positive_definite(algebra, matrix, values, argument, unless=general)
    invertible = ~general | (np.linalg.cond(values) < 1e14)
    algebra.require(invertible, argument, "is singular, so it has no inverse", "Look for rows that repeat others.")
    return algebra.number(np.linalg.inv(values))


def _inverse_element(algebra: Algebra, matrix: Cells, row: Cells, column: Cells) -> Cells:
    whole = algebra.once(inverse, matrix)
    across = algebra.pick(as_single(algebra, row, 1)[:, None], whole.swapaxes(1, 2))
    return algebra.pick(as_single(algebra, column, 2), across)


def _log_determinant(algebra: Algebra, matrix: Cells) -> Cells:
    return algebra.total(m.log, ldl_factors(algebra, as_square(algebra, matrix, 0), 0)[1])


def _multiply(algebra: Algebra, left: Cells, right: Cells) -> Cells:
    """The matrix product. A vector is a row on the left and a column on the right."""
    a = left.reshape(len(left), 1, -1) if left.ndim < 3 else left
    b = right.reshape(len(right), -1, 1) if right.ndim < 3 else right
    if max(left.ndim, right.ndim) == a.ndim == b.ndim == 3 and a.shape[2] != b.shape[1]:
        # An outer product, with one side written as a matrix of one row or column.
        a, b = (side.swapaxes(1, 2) if given.ndim < 3 else side for side, given in ((a, left), (b, right)))
    fault = f"is {size_of(right)}, which cannot be multiplied into one that is {size_of(left)}"
    fix = "The first must have as many columns as the second has rows. t() transposes."
    algebra.require(a.ndim == b.ndim == 3 and a.shape[2] == b.shape[1], 1, fault, fix)
    result = product(algebra, a, b)
    return result.reshape(len(result), *(size for size in result.shape[1:] if size != 1))


def _transpose(algebra: Algebra, cells: Cells) -> Cells:
    algebra.require(cells.ndim <= 3, 0, f"is {size_of(cells)}, where a matrix is needed", "Give two ranges.")
    return cells.swapaxes(1, 2) if cells.ndim == 3 else cells.reshape(len(cells), 1, -1)


def exponential(algebra: Algebra, cells: Cells, argument: int = 0) -> Cells:
    """The matrix exponential, by scaling and squaring of exp(A) - I, so that small rates keep their digits."""
    matrix = as_square(algebra, cells, argument)
    if (values := algebra.values(matrix)) is not None:
        from scipy.linalg import expm

        return algebra.number(expm(values))
    _require_small(algebra, matrix, MAX_EXPONENTIATED, argument)
    small = excess = algebra.each(lambda a: a / 2**SQUARINGS, matrix)
    for order in range(TAYLOR_ORDER, 1, -1):
        excess = algebra.each(lambda a, b, k: a + b / k, small, product(algebra, small, excess), algebra.number(order))
    for _ in range(SQUARINGS):
        excess = algebra.each(lambda a, b: 2 * a + b, excess, product(algebra, excess, excess))
    norm = algebra.total(m.absolute, matrix.reshape(len(matrix), 1, 1, -1))
    unit = identity(algebra, matrix)
    return algebra.each(lambda a, one, size: choose(size <= MEXP_NORM, a + one, np.nan), excess, unit, norm)


def _eigenvalues(algebra: Algebra, cells: Cells) -> Cells:
    """The eigenvalues by Jacobi's method. Each round rotates disjoint pairs, in round-robin order."""
    matrix = as_square(algebra, cells, 0)
    if (values := algebra.values(matrix)) is not None:
        _require_symmetric(algebra, values, 0)
        return algebra.number(np.linalg.eigvalsh(values))

    def angle(off: Term, first: Term, second: Term) -> Term:
        return choose(equal(off, 0), 0, m.arctan(2 * off / (second - first)) / 2)

    _require_small(algebra, matrix, MAX_ROTATED)
    matrix, order = _symmetric(algebra, matrix), matrix.shape[1]
    seats = np.arange(order + order % 2)
    sweeps = JACOBI_SWEEPS if order <= 10 else LARGE_JACOBI_SWEEPS
    for _ in range(sweeps * (len(seats) - 1) if order > 2 else 1):
        p, q = np.reshape(seats, (2, -1))[0], np.reshape(seats, (2, -1))[1, ::-1]
        p, q = p[np.maximum(p, q) < order], q[np.maximum(p, q) < order]
        turn = algebra.each(angle, matrix[:, p, q], matrix[:, p, p], matrix[:, q, q])
        rotation = identity(algebra, matrix)
        rotation[:, p, p] = rotation[:, q, q] = algebra.each(m.cos, turn)
        rotation[:, p, q], rotation[:, q, p] = algebra.each(m.sin, turn), algebra.each(lambda x: -m.sin(x), turn)
        matrix = product(algebra, rotation.swapaxes(1, 2), product(algebra, matrix, rotation))
        seats[1:] = np.roll(seats[1:], 1)
    rows = algebra.total(m.absolute, np.where(np.eye(order, dtype=bool), algebra.number(0), matrix))
    size = algebra.total(m.absolute, diagonal(matrix))
    return ascending(algebra, algebra.each(_if_converged, diagonal(matrix), rows, size[:, None]))


def _if_converged(value: Term, rest_of_row: Term, size: Term) -> Term:
    """An eigenvalue, or NaN if Gershgorin's bound on its error, the rest of its row, is too large."""
    return choose(rest_of_row <= LEFT_OVER * m.absolute(value) + ROUNDING * size, value, np.nan)


MATRIX_FUNCTIONS = [
    ("%*%", ArrayFunction(("A", "B"), _multiply, "the matrix product")),
    ("eigen.vals", ArrayFunction(("A",), _eigenvalues, "the eigenvalues of a symmetric matrix, least first")),
    ("inverse", ArrayFunction(("A",), inverse, "the inverse of a positive definite matrix")),
    ("inverse", ArrayFunction(("A", "i", "j"), _inverse_element, "one element of the inverse")),
    ("logdet", ArrayFunction(("A",), _log_determinant, "the log determinant of a positive definite matrix")),
    ("mexp", ArrayFunction(("A",), exponential, "the matrix exponential")),
    ("t", ArrayFunction(("A",), _transpose, "the transpose")),
]


def state_probabilities(algebra: Algebra, start: Cells, time: Cells, rates: Cells, first: int = 0) -> Cells:
    """Row `start` of exp(rates × time): (pass, state). `first` is the number of `start` among the arguments."""
    start, time = as_single(algebra, start, first), as_single(algebra, time, first + 1)
    rates = as_square(algebra, rates, first + 2)
    count, starts, times = rates.shape[1], algebra.known(start), algebra.known(time)
    states = np.isnan(starts) | np.isin(starts, np.arange(1, count + 1))
    fix = "Number the states from 1, in the order of the matrix's rows."
    algebra.require(states, first, lambda at: f"is {starts[at]:g}, but the states are 1 to {count}", fix)
    fix = "Give the time since the state before."
    algebra.require(~(times < 0), first + 1, lambda at: f"is {times[at]:g}, but a time cannot be negative", fix)
    moves, given = ~np.eye(count, dtype=bool), algebra.known(rates)
    algebra.require(~(given[:, moves] < 0).any(axis=1), first + 2, "has a negative rate off its diagonal", RATES)
    uneven = (np.abs(given.sum(axis=2)) > ROW_TOLERANCE).any(axis=1)
    algebra.require(~uneven, first + 2, "has a row that does not add up to 0", RATES)

    def checked(algebra: Algebra, matrix: Cells) -> Cells:
        """1, or undefined if the matrix is not one of rates."""
        sums = algebra.total(lambda q, move: choose(move & (q < 0), np.nan, q), matrix, algebra.number(moves))
        return algebra.total(lambda total: choose(m.absolute(total) <= ROW_TOLERANCE, 1 / count, np.nan), sums)

    def transitions(algebra: Algebra, both: Cells) -> Cells:
        matrix, span = both[:, 1:].reshape(-1, count, count, order="F"), both[:, :1, None]
        whole = exponential(algebra, algebra.each(lambda q, t: q * t, matrix, span), first + 2)
        return algebra.each(_probability, whole, span, algebra.once(checked, matrix)[:, None, None])

    # Equal times share a slot, and so one exponential.
    time = np.where(np.isnan(times), time, algebra.number(np.nan_to_num(times)))
    matrices = algebra.once(transitions, np.column_stack([time, flattened(rates)]))
    if np.isnan(starts).any():
        return algebra.pick(start[:, None], matrices.swapaxes(1, 2))
    return matrices[np.arange(len(start)), starts.astype(int) - 1]


def _probability(value: Term, time: Term, valid: Term) -> Term:
    """A transition probability, raised to 0 if rounding left it just below; NaN if the time or rates are invalid."""
    return choose((time >= 0) & (valid > 0), choose(value < 0, 0, value), np.nan)
