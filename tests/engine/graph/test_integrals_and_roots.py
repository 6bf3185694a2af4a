"""`integral` and `solution`, against closed forms: narrow features, wide ranges, singular ends, and open failure."""

from math import e, exp, gamma, log, pi, sqrt

import numpy as np
import pytest
from helpers import (
    analyse,
    assert_gradient,
    assert_moments,
    assert_near,
    constant,
    fit,
    graph_of,
    moments,
    refusal,
    workspace_of,
)
from scipy import integrate, special, stats

RATES = np.linspace(0.1, 2, 30)


def integral(formula, lower, upper, tolerance=1e-6):
    model = f"F(x) <- {formula}; s <- integral(F(x), lower, upper, {tolerance})"
    return float(constant(graph_of(model, lower=lower, upper=upper, rate=RATES), "s"))


def root(formula, lower, upper):
    return float(constant(graph_of(f"F(x) <- {formula}; s <- solution(F(x), {lower}, {upper}, 1.0E-6)"), "s"))


@pytest.mark.parametrize(
    ("formula", "lower", "upper", "exact"),
    [
        ("exp(-0.5 * pow((x - 300) / 0.5, 2))", 0, 1000, 0.5 * sqrt(2 * pi)),
        ("1.0E-30 * dnorm(x, 0.3, 1.0E6)", 1e9, -1e12, -1e-30),
        ("exp(-x) + 1.0E-3 * dnorm(x, 1.2345, 1.0E10)", 0, 50, 1.001),
        ("exp(-x)", 0, 1e300, 1),
        ("1 / (1 + pow((x - 77) * 1.0E4, 2))", -1e9, 1e9, pi * 1e-4),
        ("1 / cosh(1000 * (x - 3))", 0, 1000, pi / 1000),
        ("1 / (1 + exp(1.0E6 * (x - 3) * (x - 3)))", 0, 1000, 1e-3 * sqrt(pi) * (1 - sqrt(2)) * special.zeta(0.5)),
        ("ilogit(500 * (x - 30)) - ilogit(500 * (x - 30.1))", 0, 1e4, 0.1),
        ("tanh(500 * (x - 30)) - tanh(500 * (x - 30.1))", 0, 1e4, 0.2),
        ("phi(500 * (x - 30)) * phi(500 * (31 - x))", 0, 1e4, 1),
        ("dgamma(x, 5000, 10)", 0, 1e7, 1),
        ("dlnorm(x, 5, 1.0E4)", 0, 1e7, 1),
        ("dt(x, 40, 1.0E4, 3)", -1e6, 1e6, 1),
        ("dbin(4000, x, 10000)", 0, 1, 1 / 10001),
        ("1 - pgamma(x, 2.5, 3)", 0, 1e6, 2.5 / 3),
        ("pgamma(50, x, 1)", 1, 1e5, integrate.quad(lambda a: special.gammainc(a, 50), 1, 200, epsabs=1e-11)[0]),
        ("pf(2, x, 7)", 1, 9, integrate.quad(lambda k: stats.f.cdf(2, k, 7), 1, 9)[0]),
        ("qnt(0.6, x, 12, 2)", -3, 9, integrate.quad(lambda m: stats.nct.ppf(0.6, 2, m * 12**0.5), -3, 9)[0] / 12**0.5),
        ("phyper(trunc(x), 7, 3, 3, 0.6)", 0, 9, stats.nchypergeom_fisher.cdf(range(9), 10, 7, 3, 0.6).sum()),
        ("dgev(x, 2, 1, 1)", -3, 9, exp(-1 / 8)),
        ("qnorm(x, 2, 1)", 0, 1, 2),
        ("exp(-loggam(x))", 0, 500, 2.807770242028519),
        ("step(x - 30) * step(31 - x)", 0, 100, 1),
        ("step(0.001 - abs(x - 200.7))", 0, 3650, 0.002),
        ("step(11 * x - x * x - 30)", 0, 1e4, 1),
        ("equals(trunc(x), 417)", 0, 1e6, 1),
        ("max(0, 1 - 100 * abs(x - 41))", 0, 1e5, 0.01),
        ("x %% 7 < 0.01", 0, 3640, 5.2),
        ("step(sin(x) - 0.9999)", 0, 200 * pi, 200 * np.arccos(0.9999)),
        ("rate[trunc(x) + 1]", 0, 30, RATES.sum()),
        ("interp.lin(x, c(70, 70.1, 70.3), c(0, 2, 0))", 0, 1e4, 0.3),
        ("interp.lin(x, 1:30, rate[])", 1, 30, 29 * 1.05),
        ("sum(exp(-rate[] * x))", 0, 1e5, (1 / RATES).sum()),
        ("dpois(trunc(x), 300)", 0, 1e4, 1),
        ("step(x - 1) * log(x - 1)", 0, 2, -1),
        ("sin(700 * x)", 0, 10, (1 - np.cos(7000)) / 700),
        ("sin(x) / x", -1, 1, 2 * special.sici(1)[0]),
        ("x * log(x)", 0, 1, -0.25),
        ("exp(-pow(x, 0.3))", 0, 1e9, gamma(1 + 1 / 0.3)),
        ("sqrt(1 - x * x)", -1, 1, pi / 2),
        ("dgamma(x, 0.05, 1000)", 0, 1e6, 1),
        ("dgamma(x, 0.5, 1.0E25)", 0, 1, 1),
        ("dbeta(x, 0.5, 0.5)", 0, 1, 1),
        ("pow(abs(x - 0.3), -0.5)", 0, 1, 2 * sqrt(0.3) + 2 * sqrt(0.7)),
        ("exp(-1 / x) / pow(x, 3)", 0, 1e9, 1),
        ("exp(x) - exp(x)", 0, 3, 0),
        ("x", 2, 2, 0),
        ("3", 1, 2, 3),
    ],
)
def test_an_integral_has_its_closed_form(formula, lower, upper, exact):
    assert integral(formula, lower, upper) == pytest.approx(exact, rel=1e-8, abs=0)


def test_a_peak_is_found_wherever_it_is_and_however_narrow():
    rng = np.random.default_rng(1)
    place, width = rng.uniform(10, 990, 500), 10 ** rng.uniform(-6, 0, 500)
    model = """for (i in 1:500) {
        F(x) <- 1 / (1 + x) + dnorm(x, place[i], pow(width[i], -2)); s[i] <- integral(F(x), 0, 1000, 1.0E-6)
    }"""
    np.testing.assert_allclose(constant(graph_of(model, place=place, width=width), "s"), 1 + log(1001), rtol=2e-8)


def test_a_tight_tolerance_is_met_and_a_loose_one_is_tightened():
    for tolerance, met in ((1e-12, 1e-12), (0.5, 1e-8)):
        assert abs(integral("exp(-pow(x, 1.5))", 0, 99, tolerance) - gamma(1 + 1 / 1.5)) < met


@pytest.mark.parametrize(
    ("formula", "lower", "upper", "exact"),
    [
        ("exp(-50 * x) - 0.5", 0, 1e6, log(2) / 50),
        ("x * x * x - 1.0E-60", -1e100, 1e100, 1e-20),
        ("log(x) - 400", 0, 1e300, exp(400)),
        ("1.0E-200 * (x - 1)", 3, 0, 1),
        ("(x - 3) * exp(-x)", 0, 1e6, 3),
        ("trunc(x) - 6.5", 0, 1e9, 7),
        ("x - 2", 2, 5, 2),
        ("x - 5", 2, 5, 5),
        ("x * (x - 1)", 0, 1, 0),
        ("x * exp(x)", -1, 3, 0),
        ("1 - exp(-2 * x) - x", 0, 1, 1 + special.lambertw(-2 / e**2).real / 2),
    ],
)
def test_a_root_of_any_size_is_found_in_a_bracket_of_any_size(formula, lower, upper, exact):
    assert root(formula, lower, upper) == pytest.approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("formula", "call", "said"),
    [
        ("1 / x", "integral(F(x), 0, 1", "cannot be found to its tolerance"),
        ("1 / (x - 0.3)", "integral(F(x), 0, 1", "because of F near 0.3"),
        ("pow(x - 0.3, -2)", "integral(F(x), 0, 1", "not a finite number at 0.3"),
        ("sin(1.0E9 * x)", "integral(F(x), 0, 1", "cannot be found to its tolerance"),
        ("dnorm(x, 300, 1.0E30)", "integral(F(x), 0, 1000", "because of F near 300"),
        ("sqrt(abs(x - 40) - 0.01)", "integral(F(x), 0, 1000", "F is not a finite number at"),
        ("exp(-x)", "integral(F(x), 0, exp(1000)", "limit that is infinite"),
        ("x * x + 1", "solution(F(x), 0, 1", "same sign at both limits"),
        ("tan(x)", "solution(F(x), 1, 2", "by a pole at 1.5708"),
        ("exp(-x)", "solution(F(x), 0, 1.0E6", "is 0 both at a limit and at 745"),
        ("log(x)", "solution(F(x), -1, 2", "not a number at -1"),
    ],
)
def test_a_failure_is_named(formula, call, said):
    assert said in refusal(f"F(x) <- {formula}; y ~ dnorm({call}, 1.0E-6), t); t ~ dexp(1)", y=0)


def test_a_failure_in_a_branch_not_taken_does_no_harm_and_one_that_is_reported_is_explained():
    model = "F(x) <- x * x + 1; s <- solution(F(x), 0, 1, 1e-6); y ~ dnorm(ifelse(k, s, a), 1); a ~ dnorm(0, 1)"
    posterior = fit(model, {"y": 0, "k": 0}, ess=200)
    assert posterior.converged and any("same sign at both limits" in each for each in posterior.warnings)


@pytest.mark.parametrize(
    "model",
    [
        "F(x) <- x * p[3] * dnorm(x, 3 * p[1], 1.0E6 * p[2]); s <- integral(F(x), -p[4], 1000, 1e-12)",
        "F(x) <- sin(x * p[3]) * step(x - p[1]) * (x < 3 * p[2]); s <- integral(F(x), 0, 100 * p[4], 1e-12)",
        "F(x) <- max(p[1], x * p[2]) + c[trunc(x * p[3]) + 1]; c <- p[1:4]; s <- integral(F(x), 2, p[4], 1e-12)",
        "F(x) <- pow(x, p[1] / 9 - 1) * exp(-p[2] * x); s <- integral(F(x), 0, p[3] + p[4], 1e-12) / 9",
        "F(x) <- dweib(p[1] - x, p[2] / 2, p[3]) * exp(x * p[4]); s <- integral(F(x), 0, p[1], 1e-8)",
        "F(x) <- step(x - p[1]) * pow(x - p[1], p[2] / 3) * p[3]; s <- integral(F(x), 0, 3 * p[4], 1e-12)",
        "F(x) <- exp(-x * p[1]) * p[2] - 0.3 * p[3]; s <- solution(F(x), 0, 1.0E9 * p[4], 1e-6)",
        "F(x) <- trunc(x * p[1] + p[2]) - 3.5; s <- solution(F(x), 0, 100, 1e-6) * p[3] * p[4]",
        "F(x) <- cumulative(w, x) * p[4]; w ~ dgamma(2, p[1]); s <- integral(F(x), p[2], p[3] + 2, 1e-12)",
        "F(x) <- x * x * x + x - C * p[1]; D(C, t) <- -solution(F(x), -9, 9, 1e-6) * p[2]\n"
        "s <- ode(p[3], p[4], D(C, t), 0, 1e-12)",
        "F(x) <- exp(-p[1] * x); D(C, t) <- integral(F(x), 0, t, 1e-12) * p[2]\n"
        "s <- ode(p[3], p[4], D(C, t), 0, 1e-12)",
    ],
)
def test_gradients_follow_peaks_breaks_limits_and_singular_ends(model):
    workspace = workspace_of(f"{model}\nfor (j in 1:4) {{ p[j] ~ dunif(0.5, 1.5) }}; y ~ dnorm(s, 1)", y=0)
    assert_gradient(workspace, np.array([0.3, -0.2, 0.5, 0.1]))


def test_the_posterior_of_the_place_of_a_peak():
    model = "F(x) <- x * dnorm(x, m, 1.0E4); y ~ dnorm(integral(F(x), 0, 1000, 1e-6), 0.01); m ~ dunif(1, 999)"
    assert_moments(fit(model, {"y": 300}, ess=1000), "m", 300, 10)


def test_the_posterior_of_a_parameter_in_which_an_integral_jumps():
    model = "F(x) <- step(a - trunc(x)); y ~ dnorm(integral(F(x), 0, 5, 1e-6), 1); a ~ dunif(0, 5)"
    a = np.linspace(0, 5, 5001)[:-1] + 5e-4
    assert_moments(fit(model, {"y": 2}, ess=1000), "a", *moments(a, stats.norm.logpdf(2, np.floor(a) + 1)))


def test_a_posterior_in_part_of_which_an_integral_is_inaccurate_has_not_converged():
    model = "F(x) <- dnorm(x, 300, exp(2 * u)); y ~ dnorm(integral(F(x), 0, 1000, 1e-6), 1); u ~ dunif(10, 20)"
    posterior = fit(model, {"y": 1}, ess=100)
    assert not posterior.converged and "cannot be found to its tolerance in part" in posterior.warnings[0]


def test_a_result_that_the_data_fix_may_bound_a_loop_and_a_table_may_have_gaps_beyond_the_range():
    model = """F(x) <- x * x - 10; for (i in 1:trunc(solution(F(x), 0, 9, 1e-6))) {
        F(u) <- rate[trunc(u) + 1] * i; s[i] <- integral(F(u), 0, i, 1e-6)
    }"""
    np.testing.assert_allclose(constant(graph_of(model, rate=[1, 2, 4, np.nan]), "s"), [1, 6, 21])


def test_an_integral_in_an_empty_sum_adds_nothing():
    model = "F(x) <- x; s <- sum(v[2:1] * integral(F(x), 0, 1, 1e-6))"
    assert constant(graph_of(model, v=[1, 2]), "s") == 0


def test_the_checks_run_on_integrals_and_roots(tmp_path):
    model = """F(x) <- k * exp(-x) * rate[trunc(x) + 1]; F(u) <- exp(u) - k; k ~ dunif(0.1, 5)
    for (i in 1:3) { y[i] ~ dnorm(integral(F(x), 0, i, 1e-6), 25) }; logged <- solution(F(u), -99, 99, 1e-6)"""
    found = analyse(tmp_path, model, "list(y = c(1.3, 1.7, 1.9), rate = c(1, 1, 1))").to_dict()
    k = np.linspace(0.1, 5, 5001)
    heights = stats.norm.logpdf([1.3, 1.7, 1.9], np.outer(k, -np.expm1([-1, -2, -3])), 0.2).sum(axis=1)
    logged = found["summary"]["logged"]
    assert_near(logged["mean"], moments(np.log(k), heights)[0], logged["mcse"])
    assert found["identifiability"]["rank"] == 1 and len(found["conflict"]) == 3
