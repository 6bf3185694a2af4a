"""Where a continuous-time Markov process is after some time, as in JAGS's `dmstate`."""

import numpy as np

from consilience.language.functions.algebra import Algebra, Cells, as_single, as_square, flattened
from consilience.language.functions.matrices import exponential
from consilience.language.maths import special as m
from consilience.language.maths.terms import Term, choose

# How far from 0 a row of rates may add up to, as in JAGS.
ROW_TOLERANCE = 1e-6
RATES = "Rates of moving are 0 or more, and each diagonal element is minus the sum of the others in its row."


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
