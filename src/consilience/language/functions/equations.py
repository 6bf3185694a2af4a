"""OpenBUGS's solvers of differential equations. The parser gives `D(C[], t)` as the states, the time and the slopes."""

import numpy as np

from consilience.language.functions.algebra import Algebra, ArrayFunction, Cells, as_single, as_vector, size_of

INITS, GRID, STATES, TIME, SLOPES, ORIGINS, TOLERANCE = range(7)


def _solution(algebra: Algebra, *cells: Cells) -> Cells:
    as_single(algebra, cells[ORIGINS], ORIGINS)
    as_vector(algebra, cells[INITS], INITS, as_vector(algebra, cells[STATES], STATES).shape[1])
    return _by_periods(algebra, *cells)


def _by_periods(algebra: Algebra, *cells: Cells) -> Cells:
    grid, states, slopes, origins = (as_vector(algebra, cells[k], k) for k in (GRID, STATES, SLOPES, ORIGINS))
    inits, count = cells[INITS], states.shape[1]
    fitting = inits[0].size == count or (inits.shape[-1] == count and 0 < inits[0].size <= count * origins.shape[1])
    fix = f"Give a row of {count} start values, and at most one row of jumps for each later origin."
    algebra.require(
        fitting or (count == 1 and 0 < inits[0].size <= origins.shape[1]), INITS, f"is {size_of(inits)}", fix
    )
    points = np.column_stack([as_single(algebra, cells[TIME], TIME), states])
    tolerance = as_vector(algebra, cells[TOLERANCE], TOLERANCE)[:, 0]
    return algebra.solve(inits.reshape(len(inits), -1, count), grid, points, slopes, origins, tolerance)


def _piecewise(algebra: Algebra, pieces: Cells) -> Cells:
    return algebra.by_period(as_vector(algebra, pieces, 0))


_SOLUTION = ArrayFunction(
    ("init[]", "grid[]", "D(C[], t)", "origin", "tolerance"),
    _solution,
    "the states at each time of the grid, as a matrix of times by states",
)
SOLVERS = {
    "ode.solution": _SOLUTION,
    "ode": _SOLUTION,
    "ode.block": ArrayFunction(
        ("inits[,]", "grid[]", "D(C[], t)", "origins[]", "tolerance"),
        _by_periods,
        "the same, in periods that begin at the origins; later rows of inits are added to the states there",
    ),
}
PIECEWISE = ArrayFunction(("x[]",), _piecewise, "inside the equations of ode.block, the element for the current period")
