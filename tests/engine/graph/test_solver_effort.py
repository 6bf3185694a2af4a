"""Integrals are not far dearer than they need be, in the posterior or in the search for other modes."""

import numpy as np
import pytest
from helpers import graph_of, workspace_of
from scipy.integrate import solve_ivp

from consilience.engine.graph.equations.failures import effort
from consilience.engine.graph.equations.integrals_and_roots import MAX_PIECES
from consilience.engine.graph.equations.smoothness import regrowing
from consilience.engine.sampling.chains.starts import values_at
from consilience.engine.sampling.modes.multistart import dispersed_starts, is_accurate
from consilience.engine.sampling.workers.pool import Workers
from consilience.language.maths.terms import input_term

DELAY = """F(x) <- dlnorm(x, m, tau); r ~ dbin(integral(F(x), 0, 10, 1.0E-6), 100)
    m ~ dnorm(0, 0.001); tau ~ dgamma(0.001, 0.001)"""
USUAL = np.array([2.0, 0.0])


def effort_at(workspace, point):
    density = workspace.density
    workspace.log_density(point)
    return effort(density.graph.blocks, density.informed, values_at(density, workspace.parameter_values[:, None]))


def test_scouts_do_not_start_where_a_vague_prior_makes_an_integral_dear():
    workspace, rng = workspace_of(DELAY, r=60), np.random.default_rng(1)
    starts = dispersed_starts(workspace.density, rng.normal(USUAL, 0.1, (50, 2)).T, 16, rng, Workers(1))
    assert len(starts) == 16
    assert max(effort_at(workspace, start) for start in starts) <= 12 * effort_at(workspace, USUAL)
    assert max(np.abs(start - USUAL).max() for start in starts) > 5


def test_a_negligible_tail_at_zero_takes_few_pieces():
    """Halving it down to a sliver takes 60."""
    assert effort_at(workspace_of(DELAY, r=60), USUAL) * MAX_PIECES < 30


def test_an_integral_that_differs_from_1_only_by_its_error_makes_no_mode():
    """Far below the data's times, the failures have a chance that is all rounding, with many local maxima."""
    density = workspace_of(DELAY, r=60).density
    assert [is_accurate(density, np.array([m, 1.0])) for m in (-49, -20, -8, -2, 2, 9)] == [False] * 3 + [True] * 3


def test_infections_keep_their_digits_through_a_deep_trough():
    """They fall to 1e-136 before births bring the next epidemic. SciPy follows their logarithm."""
    model = """y <- S[60, 1]; S[1:60, 1:2] <- ode.solution(start[], grid[], D(C[1:2], t), 0, 1.0E-6)
        D(C[1], t) <- 0.02 - 156 * C[1] * C[2] - 0.02 * C[1]; D(C[2], t) <- 156 * C[1] * C[2] - 52.02 * C[2]"""
    graph = graph_of(model, start=[0.9, 1e-6], grid=np.arange(1, 61))

    def slopes(_, state):
        return 0.02 - 156 * state[0] * np.exp(state[1]) - 0.02 * state[0], 156 * state[0] - 52.02

    truth = solve_ivp(slopes, (0, 60), [0.9, np.log(1e-6)], max_step=0.01, rtol=1e-10, atol=1e-12).y[0, -1]
    assert graph.nodes.values[graph.nodes.variables["y"].slots] == pytest.approx(truth, rel=1e-4)


def test_only_states_that_can_multiply_are_followed_through_a_trough():
    t, s, e, i, r, rate = map(input_term, range(6))
    epidemic = [rate - rate * s * i, rate * s * i - rate * e, rate * e - rate * i, rate * i]
    assert regrowing(epidemic).tolist() == [True, True, True, False]
    assert not regrowing([-rate * t * s, rate * t * s - rate * e, rate * e - i / (rate + i), rate * i]).any()
    assert regrowing([-(rate - t) * s, s - e, e - i, i - r]).tolist() == [True, False, False, False]


def test_a_cohort_that_has_died_out_costs_no_more_steps():
    """A Weibull hazard takes the survivors to exp(-400)."""
    model = """h ~ dlnorm(0, 1); y ~ dnorm(S[1, 2], 1)
        S[1:1, 1:2] <- ode.solution(start[], grid[], D(C[1:2], t), 0, 1.0E-6)
        D(C[1], t) <- -2 * h * t * C[1]; D(C[2], t) <- 2 * h * t * C[1]"""
    early, late = (effort_at(workspace_of(model, y=1, start=[1, 0], grid=[end]), np.zeros(1)) for end in (8, 20))
    assert late < 2 * early
