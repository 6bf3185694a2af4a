"""Zero times anything, and `equals()`, as JAGS 4.3.1 has them: in NumPy and in native code alike."""

import numpy as np
import pytest
from helpers import assert_gradient, assert_moments, constant, fit, graph_of, workspace_of
from scipy import stats

from consilience.engine.graph.simulation import Simulation, at_random

ZERO_TERMS = [
    "off[i] * a * (log(off[i]) - a)",
    "(log(off[i]) - a) * a * off[i]",
    "off[i] * sqrt(-1 - a * a)",
    "off[i] * exp(1000 + a)",
    "step(a - 5) * (a / off[i])",
    "max(0, a - 5) * (1 / off[i])",
    "(1 - exp(-a * off[i])) * log(off[i])",
    "gate[i] * wild[i]",
    "inprod(gate[], wild[])",
    "gate[] %*% wild[]",
    "prod(wild[i], gate[i], a)",
    "pow(off[i], 1 + a * a) * wild[i]",
]


@pytest.mark.parametrize(("term", "rows"), [*((term, 2) for term in ZERO_TERMS), ("gate[i] * wild[i]", 21)])
def test_a_zero_factor_removes_a_term_and_its_slope(term, rows):
    """Many rows are inlined, and taken four at a time."""
    model = f"""a ~ dnorm(0, 1)
    for (i in 1:{rows}) {{
        gate[i] <- off[i] * a; wild[i] <- a / off[i]; mu[i] <- a + {term}; y[i] ~ dnorm(mu[i], 1)
    }}"""
    data = {"off": np.zeros(rows), "y": np.linspace(0, 2, rows)}
    workspace = workspace_of(model, **data)
    assert workspace.log_density(np.array([0.3]))[1][0] == pytest.approx(rows - 0.3 * (rows + 1))
    assert_gradient(workspace, np.array([0.3]))
    graph = graph_of(model, **data)
    given, wanted = graph.nodes.variables["a"].slots, graph.nodes.variables["mu"].slots
    assert (Simulation(graph, given, wanted).collect(np.array([[0.3]]), at_random(None), wanted) == 0.3).all()


def test_a_nonzero_factor_leaves_an_undefined_term_undefined():
    workspace = workspace_of("a ~ dnorm(0, 1); y ~ dnorm(step(a) * sqrt(-1 - a * a), 1)", y=0)
    assert np.isfinite(workspace.log_density(np.array([-1.0]))[0])
    assert workspace.log_density(np.array([1.0]))[0] == -np.inf


def test_a_count_keeps_the_zero_at_which_a_switch_guards_a_division():
    posterior = fit("k ~ dpois(1.5); m <- 1 + step(k - 1) * (2 / k); y ~ dnorm(m, 1)", {"y": 1.2})
    k = np.arange(40)
    weights = stats.poisson.pmf(k, 1.5) * stats.norm.pdf(1.2, 1 + (k > 0) * 2 / np.maximum(k, 1))
    mean = np.average(k, weights=weights)
    assert_moments(posterior, "k", mean, np.average((k - mean) ** 2, weights=weights) ** 0.5)


@pytest.mark.parametrize(
    ("test", "in_jags"),
    [
        ("equals(0.1 * 3 * u, 0.3)", 1),
        ("equals(3.5E-15 * u, 0)", 1),
        ("equals(0, 3.5E-15 * u)", 1),
        ("equals(3.6E-15 * u, 0)", 0),
        ("equals(1.0E10 + 1.0E-5 * u, 1.0E10)", 0),
        ("(0.1 * 3 * u == 0.3)", 0),
        ("(0.1 * 3 * u != 0.3)", 1),
        ("step(0.3 - 0.1 * 3 * u)", 0),
    ],
)
def test_only_equals_allows_for_rounding(test, in_jags):
    assert constant(graph_of(f"r <- {test}", u=1), "r") == in_jags
    workspace = workspace_of(f"a ~ dnorm(0, 1); u <- step(a + 9); y ~ dnorm(a * {test}, 1)", y=1)
    assert workspace.log_density(np.zeros(1))[1][0] == in_jags


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ("k ~ dpois(1.5); y ~ dnorm(2 / k, 1)", "the mean of y is inf"),
        ("k ~ dbin(0.5, 3); a ~ dbeta(9, 1); y ~ dbern(a * k / 2)", "the probability of y is 1."),
        ("k ~ dpois(1.5); y ~ dbin(0.5, k)", None),
        ("k ~ dpois(1.5); y ~ dbin(0.5, k); z <- 0; z ~ dbin(0.5, k - y)", None),
    ],
)
def test_a_discrete_value_at_which_jags_would_stop_is_not_ruled_out_in_silence(model, said):
    warnings = [each for each in fit(model, {"y": 1}, ess=200).warnings if "of a discrete node" in each]
    assert (said in warnings[0]) if said else not warnings
