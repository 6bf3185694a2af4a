"""Markov models written as plain recurrences: structural zeros, and native forward simulation."""

import numpy as np
import pytest
from helpers import assert_gradient, graph_of, workspace_of

from consilience.engine.graph import simulation
from consilience.engine.graph.simulation import NativeSteps, Simulation, at_random

CHAIN = """
for (i in 1:4) {
  for (j in 1:4) { P[i, j] <- equals(j, i + 1) * p[i] + equals(j, i) * (1 - p[i]) }
  s[1, i] <- equals(i, 1)
}
for (i in 1:3) { p[i] ~ dunif(0, 0.1) }
p[4] <- 0
for (t in 1:300) { for (j in 1:4) { s[t + 1, j] <- inprod(s[t, ], P[, j]) } }
y ~ dbin(s[301, 4], 50)
"""


def forward(graph, given, values, wanted):
    given, wanted = (graph.nodes.variables[name].slots for name in (given, wanted))
    plan = Simulation(graph, given[: len(values)], wanted)
    return plan.collect(np.array(values, float), at_random(None), wanted), any(
        isinstance(step, NativeSteps) for step in plan._plan
    )


def test_sums_skip_the_transitions_that_cannot_happen():
    graph = graph_of(CHAIN, y=20)
    (sums,) = (block for block in graph.blocks if block.span.text.startswith("s[t + 1"))
    assert len(sums.slots) <= 7 * 300
    assert_gradient(workspace_of(CHAIN, y=20), np.array([-1.0, -2.0, 0.5]))


def test_the_search_for_ancestors_finds_what_the_steps_do(monkeypatch):
    graph, rng = graph_of(CHAIN, y=20), np.random.default_rng(0)
    for _ in range(10):
        slots, given = rng.integers(graph.nodes.size, size=2), rng.random(graph.nodes.size) < 0.05
        found = []
        for limit in (0, 10**6):
            monkeypatch.setattr("consilience.engine.graph.graph.MANY_STEPS", limit)
            found.append(graph.ancestors(slots, given))
        assert (found[0] == found[1]).all()


def test_a_long_recurrence_is_a_power_of_its_matrix():
    draws = np.random.default_rng(0).uniform(0, 0.1, (3, 5))
    found, is_native = forward(graph_of(CHAIN, y=20), "p", draws, "s")
    assert is_native
    for own, p in zip(found.T, draws.T, strict=True):
        matrix = np.diag([*(1 - p), 1]) + np.diag(p, 1)
        exact = [np.linalg.matrix_power(matrix, t)[0] for t in range(301)]
        np.testing.assert_allclose(own.reshape(301, 4), exact, rtol=1e-10)


@pytest.mark.parametrize(
    "term", ["a[1] / a[2]", "pow(a[1], a[2])", "max(a[1], -1)", "exp(a[1]) - 1 - a[2]", "ifelse(a[1] > 1, 2, 0)"]
)
def test_only_what_is_zero_for_every_value_is_skipped(term):
    graph = graph_of(
        f"for (i in 1:2) {{ a[i] ~ dunif(1, 3) }}; x[1] <- {term}; x[2] <- 0 * a[1]; z <- inprod(x[], a[])"
    )
    x, z = (forward(graph, "a", [[2.0], [1.5]], name)[0] for name in "xz")
    assert z[0, 0] == 2 * x[0, 0] != 0


@pytest.mark.parametrize(
    "term",
    [
        "a[1] * log(a[2])",
        "step(log(a[1]))",
        "ifelse(sqrt(a[1]) > 1, 1, a[2])",
        "max(log(a[1]), a[2])",
        "ilogit(a[1] / a[2])",
    ],
)
def test_native_steps_treat_undefined_values_as_numpy_does(term, monkeypatch):
    graph = graph_of(
        f"for (i in 1:2) {{ a[i] ~ dnorm(0, 1) }}; x[1] <- 0; for (t in 1:250) {{ x[t + 1] <- x[t] + {term} }}"
    )
    values = np.array(np.meshgrid(*[[-1, 0, 2, np.inf, np.nan]] * 2)).reshape(2, -1)
    native, is_native = forward(graph, "a", values, "x")
    monkeypatch.setattr(simulation, "MIN_NATIVE_STEPS", 1000)
    plain, still_native = forward(graph, "a", values, "x")
    assert is_native and not still_native
    np.testing.assert_allclose(native, plain, rtol=1e-12)
