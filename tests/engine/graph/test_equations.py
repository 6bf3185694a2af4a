"""Differential equations, against closed forms, matrix exponentials, SciPy's solvers and quadrature."""

import re

import numpy as np
import pytest
from helpers import analyse, assert_gradient, assert_moments, constant, fit, graph_of, moments, refusal, workspace_of
from scipy import integrate, linalg, stats

import consilience as cs
from consilience.engine.graph.jacobian import Jacobian
from consilience.engine.graph.patterns.estimands import ordinary_point
from consilience.engine.graph.simulation import Simulation, at_random

GRID = np.array([0.5, 1, 2, 4, 8.0])
SOLVE = "s[1:5, 1:K] <- ode.solution(init[], grid[], D(C[1:K], t), 0, 1.0E-6)\n"


def solution(equations, init, grid=GRID, **data):
    return constant(graph_of(SOLVE + equations, init=init, grid=grid, K=len(init), **data), "s")


def reference(slopes, init, grid=GRID):
    return integrate.solve_ivp(slopes, (0, grid[-1]), init, "LSODA", grid, rtol=1e-11, atol=1e-14).y.T


@pytest.mark.parametrize(
    ("slope", "first", "exact"),
    [
        ("-0.3 * C[1]", 10, lambda t: 10 * np.exp(-0.3 * t)),
        ("-0.3 * C[1]", 1e-12, lambda t: 1e-12 * np.exp(-0.3 * t)),
        ("2 * C[1] * (1 - C[1])", 1e-4, lambda t: 1 / (1 + 9999 * np.exp(-2 * t))),
        ("cos(3 * t)", 2, lambda t: 2 + np.sin(3 * t) / 3),
        ("1.5 * sqrt(t)", 0, lambda t: t**1.5),
        ("0.4 * pow(t, -0.6)", 0, lambda t: t**0.4),
        ("0", 3, lambda t: 3 + 0 * t),
        ("100 * step(t - 5.2) * step(5.21 - t)", 1, lambda t: 1 + (t > 6)),
        ("1 - step(C[1] - 3) / 2", 0, lambda t: np.minimum(t, 1.5 + t / 2)),
        ("trunc(t)", 1, lambda t: 1 + np.floor(t) * (np.floor(t) - 1) / 2),
    ],
)
def test_one_equation_has_its_closed_form(slope, first, exact):
    np.testing.assert_allclose(solution(f"D(C[1], t) <- {slope}", [first])[:, 0], exact(GRID), rtol=2e-5)


@pytest.mark.parametrize(
    ("slope", "end", "exact"),
    [
        ("exp(-pow((t - 200) / 7, 2) / 2)", 365, 7 * np.sqrt(2 * np.pi)),
        ("10 * max(0, 1 - abs(t - 180) / 10)", 365, 100),
        ("abs(t - 180) < 1", 365, 2),
        ("step(sin(6.283185307179586 * t) - 0.5)", 10, 10 / 3),
        ("1 + cos(6.283185307179586 * t)", 90, 90),
    ],
)
def test_a_pulse_or_a_season_between_two_times_is_not_stepped_over(slope, end, exact):
    graph = graph_of(f"s <- ode(0, {end}, D(x, t), 0, 1e-6); D(x, t) <- {slope}")
    assert constant(graph, "s") == pytest.approx(exact, rel=1e-4)


def test_a_long_burn_in_gets_its_share_of_the_steps():
    model = "s[1:52] <- ode(1, (1:52) / 52, D(x, t), -50, 1e-6); D(x, t) <- 100 * (2 + cos(t) - x)"
    times = np.arange(1, 53) / 52
    exact = 2 + (1e4 * np.cos(times) + 100 * np.sin(times)) / 10001
    np.testing.assert_allclose(constant(graph_of(model), "s"), exact, rtol=1e-5)


def test_a_deep_decay_keeps_its_digits():
    found = constant(graph_of("s <- ode(1, 60, D(x, t), 0, 1e-6); D(x, t) <- -x"), "s")
    np.testing.assert_allclose(found, np.exp(-60), rtol=1e-4)


def test_an_epidemic_with_nodes_of_its_own_and_one_case_in_a_million():
    equations = """
    N <- sum(C[]); force <- 3 * C[2] / N
    D(C[1], t) <- -force * C[1]; D(C[2], t) <- force * C[1] - C[2]; D(C[3], t) <- C[2]"""

    def slopes(_, x):
        return [-3 * x[0] * x[1] / x.sum(), 3 * x[0] * x[1] / x.sum() - x[1], x[1]]

    np.testing.assert_allclose(solution(equations, [1e6, 1, 0]), reference(slopes, [1e6, 1, 0]), rtol=2e-5)


@pytest.mark.parametrize(
    "equations", ["for (k in 1:K) { D(C[k], t) <- inprod(C[], Q[, k]) }", "D(C[1:K], t) <- C[] %*% Q[,]"]
)
def test_a_long_chain_of_compartments_is_a_matrix_exponential(equations):
    rates = np.linspace(0.5, 2, 9)
    matrix, first = np.diag(rates, 1) - np.diag([*rates, 0]), np.eye(10)[0]
    exact = [first @ linalg.expm(matrix * time) for time in GRID]
    np.testing.assert_allclose(solution(equations, first, Q=matrix), exact, rtol=2e-5, atol=1e-13)


def test_the_grid_may_repeat_a_time_be_out_of_order_or_hold_the_origin():
    grid = np.array([4, 0, 1, 4, 2.0])
    np.testing.assert_allclose(solution("D(C[1], t) <- -C[1]", [1], grid)[:, 0], np.exp(-grid), rtol=2e-5)


def test_a_tighter_tolerance_is_met_and_a_loose_one_is_tightened():
    model = "s[1:5] <- ode(1, grid[], D(x, time), 0, tol); D(x, time) <- -x"
    for asked, met in ((1e-11, 1e-9), (0.1, 2e-5)):
        np.testing.assert_allclose(constant(graph_of(model, grid=GRID, tol=asked), "s"), np.exp(-GRID), rtol=met)


RATES = [0.1, 0.5, 0.2, 0.9]


@pytest.mark.parametrize(
    "model",
    [
        "s[1:4] <- ode(1, grid[], D(x, t), 2001, 1e-6); D(x, t) <- -rate[trunc(t) - 2000] * x",
        "s[1:4] <- ode.block(1, grid[], D(x, t), grid[] - 1, 1e-6); D(x, t) <- -piecewise(rate[]) * x",
        """z[1] <- 1; s[1:4] <- z[2:5]
        for (y in 1:4) { z[y + 1] <- ode(z[y], grid[y], D(x[y], t), grid[y] - 1, 1e-6) }
        D(x[1:4], t) <- -rate[] * x[]""",
    ],
)
def test_rates_that_change_by_period(model):
    found = constant(graph_of(model, rate=RATES, grid=[2002, 2003, 2004, 2005]), "s")
    np.testing.assert_allclose(found, np.exp(-np.cumsum(RATES)), rtol=1e-5)


DOSES = """
s[1:5, 1:2] <- ode.block(inits[1:2, ], grid[], D(A[1:2], t), origins[], 1e-9)
D(A[1], t) <- piecewise(infusion[]) - k * A[1]; D(A[2], t) <- 0
inits[1, 1] <- 10; inits[1, 2] <- 5; inits[2, 1] <- A[2]; inits[2, 2] <- -A[2]
origins[1] <- 0; origins[2] <- dose; origins[3] <- stop
"""


def dosed(k, dose, stop):
    """A second dose, and an infusion of 3 from then until it stops."""
    infused = 3 / k * (np.exp(-k * np.maximum(GRID - stop, 0)) - np.exp(-k * np.maximum(GRID - dose, 0)))
    return 10 * np.exp(-k * GRID) + 5 * (dose <= GRID) * np.exp(-k * (GRID - dose)) + infused


@pytest.mark.parametrize(("dose", "stop"), [(0.7, 3), (2, 4), (0, 9), (2.5, 2.5)])
def test_doses_and_infusions_at_known_and_unknown_times(dose, stop):
    data, exact = {"grid": GRID, "infusion": [0, 3, 0], "k": 0.4}, dosed(0.4, dose, stop)
    np.testing.assert_allclose(constant(graph_of(DOSES, dose=dose, stop=stop, **data), "s")[:, 0], exact, rtol=1e-7)
    graph = graph_of(DOSES + "dose ~ dunif(0, 9); stop ~ dunif(0, 9)", **data)
    given, wanted = (
        np.concatenate([graph.nodes.variables[n].slots for n in names]) for names in (["dose", "stop"], "s")
    )
    found = Simulation(graph, given, wanted).collect(np.array([[dose], [stop]]), at_random(None), wanted)
    np.testing.assert_allclose(found[::2, 0], exact, rtol=1e-7)


SMOOTH = {
    "predators": """
        s[1:5, 1:2] <- ode(init[], grid[], D(C[1:2], t), 0, 1e-12)
        D(C[1], t) <- C[1] * (p[1] - p[2] * C[2]) + sin(t) / 9; D(C[2], t) <- C[2] * (p[3] * C[1] - 1)
        init[1] <- p[4]; init[2] <- 1""",
    "unknown times": """
        s[1:5, 1:2] <- ode(p[1:2], grid[] * p[3], D(C[1:2], t), p[4] - 2, 1e-12)
        D(C[1], t) <- t * C[2] / 9; D(C[2], t) <- -C[1]""",
    "doses": DOSES.replace("1e-9", "1e-12")
    + "k <- p[1]; dose <- p[2] + 1.4; stop <- p[3] + 4; for (b in 1:3) { infusion[b] <- b * p[4] }",
    "people": """
        for (i in 1:2) {
            s[1:5, i] <- ode(p[i], grid[], D(C[i], t[i]), 0, 1e-12); D(C[i], t[i]) <- -p[2 + i] * C[i]
        }""",
    "switches": """
        s[1:5, 1:2] <- ode(p[1:2], grid[], D(C[1:2], t), 0, 1e-12)
        D(C[1], t) <- -p[3] * C[1] * step(t - 3 * p[4]) + (t < 3 * p[4]) / 9 + rate[trunc(t * p[3] / 4) + 1]
        D(C[2], t) <- C[1] * ifelse(C[2] > 3 * p[1], 0.1, 1); rate <- c(0.1, 0.3, 0.2, 0)""",
    "a root of zero": """
        s[1:5, 1:2] <- ode(c(1, 0), grid[], D(C[1:2], t), 0, 1e-12)
        D(C[1], t) <- -p[1] * pow(C[2], p[2] / 2) * C[1]; D(C[2], t) <- p[3] * C[1] + p[4]""",
}
OBSERVED = "\nfor (j in 1:4) { p[j] ~ dunif(0.5, 1.5) }\nfor (j in 1:5) { y[j] ~ dnorm(s[j, 1] + s[j, 2], 1) }"


@pytest.mark.parametrize("name", SMOOTH)
def test_gradients_pass_through_the_solver(name):
    workspace = workspace_of(SMOOTH[name] + OBSERVED, grid=GRID, y=[1, 2, 1, 3, 2])
    assert_gradient(workspace, np.array([0.3, -0.2, 0.5, 0.1]))


@pytest.mark.parametrize("name", SMOOTH)
def test_the_slopes_that_criticism_uses_pass_through_it_too(name):
    graph = graph_of(SMOOTH[name] + OBSERVED, grid=GRID, y=[1, 2, 1, 3, 2])
    point, given, wanted = ordinary_point(graph), graph.nodes.variables["p"].slots, graph.nodes.variables["s"].slots
    moved = point[given, None] + 1e-4 * np.hstack([np.eye(4), -np.eye(4)])
    values = Simulation(graph, given, wanted).collect(moved, at_random(None), wanted)
    differences = (values[:, :4] - values[:, 4:]) / 2e-4
    np.testing.assert_allclose(Jacobian(graph, point).of_nodes(wanted, given), differences, rtol=2e-3, atol=1e-4)


DECAY = "s[1:5] <- ode(10, grid[], D(x, t), 0, 1e-6)\nfor (i in 1:5) { y[i] ~ dnorm(s[i], 4) }\n"
DATA = {"grid": GRID, "y": np.array([9.1, 7.9, 5.7, 3.9, 0.9])}


def by_quadrature(values, curves):
    return moments(values, stats.norm.logpdf(DATA["y"], curves, 0.5).sum(axis=1))


def test_the_posterior_of_a_rate():
    posterior, k = fit(DECAY + "D(x, t) <- -k * x; k ~ dunif(0, 1)", DATA), np.linspace(0, 1, 4001)
    assert_moments(posterior, "k", *by_quadrature(k, 10 * np.exp(-np.outer(k, GRID))))
    assert set(posterior.summary().index) == {"k", *(f"s[{i}]" for i in range(1, 6))}


def test_the_posterior_of_the_time_of_a_switch():
    posterior = fit(DECAY + "D(x, t) <- -0.3 * x * step(t - lag); lag ~ dunif(0, 3)", DATA, ess=1000)
    lag = np.linspace(0, 3, 6001)
    assert_moments(posterior, "lag", *by_quadrature(lag, 10 * np.exp(-0.3 * np.maximum(GRID - lag[:, None], 0))))


def test_the_posterior_of_a_parameter_in_which_the_equations_jump():
    posterior = fit(DECAY + "D(x, t) <- -(0.25 + 0.05 * step(u)) * x; u ~ dunif(-1, 1)", DATA)
    u = np.linspace(-1, 1, 4000)
    assert_moments(posterior, "u", *by_quadrature(u, 10 * np.exp(-np.outer(0.25 + 0.05 * (u > 0), GRID))))


def test_a_scenario_may_replace_an_equation_and_every_check_runs(tmp_path):
    data = "list(grid = c(0.5, 1, 2, 4, 8), y = c(9.1, 7.9, 5.7, 3.9, 0.9))"
    scenario = '[[scenarios]]\nname = "linear"\nreplace = ["D(x, t) <- -5 * k"]'
    found = analyse(tmp_path, DECAY + "D(x, t) <- -k * x; k ~ dunif(0, 1)", data, scenario).to_dict()
    k = np.linspace(0, 1, 4001)
    linear = found["scenarios"]["linear"]["summary"]["k"]
    assert abs(linear["mean"] - by_quadrature(k, 10 - 5 * np.outer(k, GRID))[0]) < 4.5 * linear["mcse"]
    assert found["identifiability"]["rank"] == 1
    assert all(0 < row["p"] <= 1 for row in found["conflict"].values())


@pytest.mark.parametrize(
    ("slope", "said"),
    [
        ("x * x", "blow up: their solution grows without bound near time 0.(1|0999)"),
        ("1000 * x", "blow up"),
        ("-1.0E+7 * (x - cos(t))", "are stiff"),
        ("1 - 9 * step(x)", "are stiff"),
        ("log(3 - t)", "are undefined at time 3"),
    ],
)
def test_a_failure_is_named_whether_or_not_it_depends_on_a_parameter(slope, said):
    assert re.search(said, refusal(DECAY + f"D(x, t) <- {slope}", **DATA))
    with pytest.raises(cs.InputError, match=said):
        fit(DECAY + f"D(x, t) <- k * ({slope}); k ~ dunif(1, 1.0001)", DATA)


def test_a_posterior_that_stiffness_cuts_short_has_not_converged():
    model = "s[1:20] <- ode(0, 1:20, D(x, t), 0, 1e-6); D(x, t) <- exp(u) * (1 - x); u ~ dunif(0, 11)"
    posterior = fit(f"{model}; y ~ dnorm(s[1], 100)", {"y": 1}, ess=200)
    assert not posterior.converged
    assert "are stiff in part of the posterior" in posterior.warnings[0]


def test_so_has_one_in_which_a_discrete_value_is_stiff():
    model = "s <- ode(0, 1, D(x, t), 0, 1e-6); D(x, t) <- (1 + 1e6 * m) * (1 - x); m ~ dbern(0.5); y ~ dnorm(s, 1)"
    assert "are stiff in part of the posterior" in fit(model, {"y": 1}, ess=100).warnings[0]


def test_an_unknown_origin_cannot_pass_the_next():
    model = "s <- ode.block(1, 10, D(x, t), c(o, 3), 1e-6); D(x, t) <- -piecewise(c(0.1, 0.2)) * x; o ~ dunif(0, 6)"
    posterior = fit(f"{model}; y ~ dnorm(s, 0.01)", {"y": 0}, ess=200)
    assert posterior.draws("o").max() <= 3 and any("ruled out" in each for each in posterior.warnings)


def test_a_prediction_that_blows_up_says_so():
    posterior = fit("s <- ode(1, 2, D(x, t), 0, 1e-6); D(x, t) <- k * x * x; k ~ dunif(0, 1)", ess=200)
    assert any("in some draws, the differential equations blow up" in each for each in posterior.warnings)


def test_values_that_are_ruled_out_by_the_solver_are_reported():
    model = "s <- ode(1, 2, D(x, t), 0, 1e-6); D(x, t) <- sqrt(k - t); k ~ dunif(0, 4); y ~ dnorm(s, 0.01)"
    assert any("equations are undefined at time" in each for each in fit(model, {"y": 3}, ess=200).warnings)


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ("D(C[1], t) <- -C[1]", "no statement solves for D(C, t)"),
        (SOLVE + "D(C[1], time) <- -C[1]", "no statement defines D(C, t)"),
        (SOLVE + "D(C[1], t) <- -C[1]", "C[2] has no equation"),
        (SOLVE + "D(C[1:2], t) <- -C[]; D(C[2], t) <- 1", "defined twice"),
        (SOLVE + "D(C[1:2], t) <- -C[]; y ~ dnorm(C[1], 1)", "C[1] has a value only inside"),
        (SOLVE + "D(C[1:2], t) <- -C[]; t <- 3", "t stands for the time of the equations"),
        (SOLVE + "D(C[1:2], t) <- -C[] * s[1, 1]", "depends on itself"),
        (SOLVE + "D(C[1:2], t) <- -C[] * rate", "rate is neither in the data"),
        (SOLVE + "D(C[1], t) <- 1; D(C[2], t) <- D(C[1], t)", "D() can only stand left"),
        (SOLVE + "D(C[1:2], t) <- piecewise(grid[])", "has 5 pieces, but its solver has 1 origin"),
        (SOLVE.replace(", 0,", ", 1,") + "D(C[1:2], t) <- 1", "the time 0.5, which is before the origin, 1"),
        (SOLVE.replace("1.0E-6", "0") + "D(C[1:2], t) <- 1", "the tolerance must be a positive constant"),
        (SOLVE.replace("init[]", "grid[]") + "D(C[1:2], t) <- 1", "where 2 values are needed"),
        (SOLVE.replace("init[]", "C[]") + "D(C[1:2], t) <- 1", "C[1] is needed before the equations are solved"),
        (SOLVE.replace("D(C[1:K], t)", "C[]"), "third argument of ode.solution must be D(states, time)"),
        (SOLVE.replace(", 1.0E-6", ""), "takes 5 arguments"),
        (SOLVE.replace("s[1:5,", "s[1:4,") + "D(C[1:2], t) <- 1", "5 × 2 values"),
        (SOLVE + "D(C[1:2], t) <- cut(y * C[])", "cuts something that changes"),
        ("D(C[1]) <- 1", "D() takes the name of a state"),
        ("x <- piecewise(grid[]); y ~ dnorm(x, 1)", "x has a value only inside"),
        ("s[1:5] <- ode.block(1, grid[], D(x, t), c(0, 2, 1), 0.1); D(x, t) <- 1", "origins are out of order"),
        (
            "for (i in 1:2) { s[1:5, i] <- ode(1, grid[], D(C[i], t), 0, 0.1); D(C[i], t) <- C[3 - i] }",
            "use C[2], which is not among their states",
        ),
    ],
)
def test_mistakes_are_named(model, said):
    assert said in refusal(model, init=[1, 2], grid=GRID, K=2, y=1)


def test_a_node_that_no_equation_uses_is_not_taken_for_an_output():
    graph = graph_of(SOLVE + "D(C[1:2], t) <- -C[]; total <- C[1] + C[2]", init=[1, 2], grid=GRID, K=2)
    more = graph_of(SOLVE + "for (k in 1:3) { D(C[k], t) <- 1 }", init=[1, 2], grid=GRID, K=2)
    assert any("no call of a solver includes D(C, t)[3]" in str(each) for each in more.warnings)
    assert any("total changes over time, and no equation uses it" in str(each) for each in graph.warnings)
