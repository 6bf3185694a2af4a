"""Differential equations with doses and pulses that are brief beside the span of time."""

from math import pi, sqrt

import numpy as np
import pytest
from helpers import assert_gradient, assert_moments, constant, fit, graph_of, refusal, workspace_of

DAYS = np.arange(3650)


@pytest.mark.parametrize(
    ("slope", "first", "exact"),
    [
        ("100 * step(0.5 - abs(t - 200.7))", 0, 100),
        ("1000 * (abs(t - 2000.7) < 0.0005)", 5, 6),
        ("equals(trunc(t), 1234)", 0, 1),
        ("equals(round(1000 * t), 1234567)", 0, 0.001),
        ("step(11 * t - t * t - 30)", 0, 1),
        ("max(0, 1 - 100 * abs(t - 41))", 0, 0.01),
        ("interp.lin(t, c(70, 70.1, 70.3), c(0, 2, 0))", 0, 0.3),
        ("pow(-1, trunc(t / 100))", 0, 50),
        ("step(0.01 - t %% 7)", 0, 5.22),
        ("24 * (t - trunc(t) < 1 / 24) - 0.1 * x", 0, 240 * np.expm1(0.1 / 24) * np.exp(0.1 * (DAYS - 3650)).sum()),
        ("dnorm(t, 200.7, 1.0E4)", 0, 1),
        ("1.0E-20 * dnorm(t, 200.7, 1.0E4)", 1e-200, 1e-20),
        ("0.001 + dnorm(t, 3000.3, 1.0E8)", 1, 5.65),
        ("-x * dnorm(t, 200.7, 1.0E4)", 1, np.exp(-1)),
        ("dnorm(t %% 365, 100, 100)", 0, 10),
        ("dgamma(t, 400, 20)", 0, 1),
        ("1 / (1 + pow((t - 1700) * 1000, 2))", 0, (np.arctan(1.7e6) + np.arctan(1.95e6)) / 1000),
        ("ilogit(500 * (t - 30)) - ilogit(500 * (t - 30.1))", 1, 1.1),
        ("step(t - 3) * dweib(t - 3, 0.5, 1)", 0, 1),
        ("t * log(t) * step(1 - t)", 1, 0.75),
    ],
)
def test_a_pulse_in_ten_years_is_not_stepped_over(slope, first, exact):
    graph = graph_of(f"s <- ode(first, 3650, D(x, t), 0, 1e-6); D(x, t) <- {slope}", first=first)
    assert constant(graph, "s") == pytest.approx(exact, rel=2e-5, abs=0)


@pytest.mark.parametrize(
    ("slope", "exact"),
    [("step(0.001 - abs(C[1] - 200.7))", 0.002), ("exp(-pow((C[1] - 200.7) / 0.01, 2))", 0.01 * sqrt(pi))],
)
def test_nor_is_one_that_a_state_sets_off(slope, exact):
    model = f"s[1, 1:2] <- ode(c(0, 0), 3650, D(C[1:2], t), 0, 1e-6); D(C[1], t) <- 1; D(C[2], t) <- {slope}"
    assert constant(graph_of(model), "s")[0, 1] == pytest.approx(exact, rel=2e-5)


@pytest.mark.parametrize(
    ("first", "slope", "exact"),
    [
        (1e-7, "2 * C[2]", 1e-7 * np.exp(4)),
        (0, "1e-8 - 3 * C[2]", -1e-8 / 3 * np.expm1(-6)),
        (0, "1e-8 * dnorm(t, 0.77, 1e6)", 1e-8),
    ],
)
def test_a_state_in_small_units_is_followed_beside_one_in_large_units(first, slope, exact):
    model = f"s[1, 1:2] <- ode(c(1e9, {first}), 2, D(C[1:2], t), 0, 1e-6); D(C[1], t) <- 1; D(C[2], t) <- {slope}"
    assert constant(graph_of(model), "s")[0, 1] == pytest.approx(exact, rel=2e-5, abs=0)


def test_a_state_that_is_only_rounding_error_does_not_stop_the_solver():
    model = """s[1, 1:3] <- ode(c(1, 1, 0), 50, D(C[1:3], t), 0, 1e-6)
    D(C[1], t) <- -C[1] * 0.3; D(C[2], t) <- -C[2] * 3 / 10; D(C[3], t) <- C[1] - C[2] - 5 * max(0, C[3])"""
    np.testing.assert_allclose(constant(graph_of(model), "s")[0], [np.exp(-15)] * 2 + [0], rtol=2e-5, atol=1e-13)


def test_a_state_that_hardly_moves_still_crosses_its_threshold():
    model = "s[1, 1:2] <- ode(c(1, 0), 10, D(C[1:2], t), 0, 1e-6); D(C[1], t) <- 1e-7; D(C[2], t) <- C[1] > 1.0000003"
    assert constant(graph_of(model), "s")[0, 1] == pytest.approx(7, rel=1e-7)


def test_a_hazard_that_is_infinite_at_a_calendar_origin_is_right_or_refused():
    model = "s <- ode(0, 2001, D(x, t), 2000, 1e-6); D(x, t) <- k * pow(t - 2000, k - 1)"
    assert constant(graph_of(model, k=0.6), "s") == pytest.approx(1, rel=2e-5)
    assert "too brief to be timed" in refusal(model, k=0.2)


def test_a_pulse_too_brief_to_be_timed_is_refused():
    model = "s <- ode(0, 3650, D(x, t), 0, 1e-6); D(x, t) <- 1e10 * step(1e-10 - abs(t - 200.7))"
    assert "pulse near time 200.7 that is too brief" in refusal(model)


@pytest.mark.parametrize(
    "dose", ["step(0.01 * p[2] - abs(t - 200 * p[1])) * 100", "dnorm(t, 200 * p[1], 1.0E4) * p[2]"]
)
def test_the_gradient_follows_the_time_and_size_of_a_pulse(dose):
    model = f"""s <- ode(p[3], 365, D(x, t), 0, 1e-12); D(x, t) <- {dose} - 0.01 * p[4] * x
    for (j in 1:4) {{ p[j] ~ dunif(0.5, 1.5) }}; y ~ dnorm(s, 100)"""
    assert_gradient(workspace_of(model, y=0), np.array([0.3, -0.2, 0.5, 0.1]))


def test_the_posterior_of_the_day_of_a_dose():
    model = """s[1, 1:2] <- ode(c(0, 0), 3650, D(C[1:2], t), 0, 1e-6); day ~ dunif(1, 3600)
    D(C[1], t) <- step(0.5 - abs(t - day)); D(C[2], t) <- C[1]; y ~ dnorm(s[1, 2], 0.01)"""
    assert_moments(fit(model, {"y": 3000}, ess=1000), "day", 650, 10)
