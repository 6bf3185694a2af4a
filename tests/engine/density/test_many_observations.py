"""What keeps a fit's memory in proportion to its data, and not to its data times its draws."""

import tracemalloc

import numpy as np
import pytest
from helpers import assert_gradient, assert_moments, fit, graph_of
from scipy import special, stats

from consilience.engine.density.density import Density, Program, Workspace
from consilience.engine.graph.nodes import Sources


def test_a_fit_does_not_hold_every_node_of_many_draws():
    rows, rng = 4000, np.random.default_rng(0)
    group, x = np.arange(rows) % 4, rng.normal(size=rows)
    y = rng.normal(0.5 * x + group)
    model = """for (i in 1:N) { y[i] ~ dnorm(m[i], 1); m[i] <- u[g[i]] + b * x[i] }
        for (j in 1:4) { u[j] ~ dnorm(a, 0.01) }; a ~ dflat(); b ~ dflat()"""
    tracemalloc.start()
    try:
        posterior = fit(model, {"N": rows, "y": y, "x": x, "g": group + 1}, monitor="b", ess=500)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    design = np.column_stack([x, np.eye(4)[group]])
    covariance = np.linalg.inv(design.T @ design)
    assert_moments(posterior, "b", (covariance @ design.T @ y)[0], covariance[0, 0] ** 0.5)
    # The means alone, for 600 draws, would be 19 MB.
    assert peak < 15e6


def test_sources_are_found_by_their_exact_labels_and_listed_in_order():
    model = "for (i in 1:2) { for (j in 1:2) { y[i, j] ~ dnorm(m, 1) } }; z ~ dnorm(m, 1); m ~ dflat()"
    graph = graph_of(model, y=np.ones((2, 2)), z=1)
    slots = dict(zip(graph.nodes.labels(graph.observations), graph.observations.tolist(), strict=True))
    pair = np.array([slots["y[1,2]"], slots["y[2,1]"]])
    sources = Sources(graph.nodes, {"pair": pair}, np.setdiff1d(graph.observations, pair))
    assert [name for name in sources if name != "z"] == ["y[1,1]", "pair", "y[2,2]"]
    assert (len(sources), sources["y[2,2]"].tolist(), sources["z"].tolist()) == (4, [slots["y[2,2]"]], [slots["z"]])
    for name in ("y[1,2]", "y", "y[1]", "y[3,1]", "y[0,1]", "y[1, 1]", "y[1,1", "y[a,1]", "z[1]", "z[]", "m", "", "w"):
        assert name not in sources
    assert f"y[{10**30},1]" not in sources
    kept = sources.among(graph.mask(np.array([slots["y[2,1]"]])))
    assert {name: each.tolist() for name, each in kept.items()} == {"pair": [slots["y[2,1]"]]}


def test_equal_observations_are_computed_once_with_their_weights_added():
    rows, rng = 400, np.random.default_rng(0)
    x, y = rng.integers(3, size=rows), rng.integers(2, size=rows)
    model = "for (i in 1:N) { y[i] ~ dbern(p[i]); logit(p[i]) <- a + b * x[i] }; a ~ dflat(); b ~ dflat()"
    graph = graph_of(model, N=rows, x=x, y=y)
    weights = graph.full_weights()
    weights[graph.observations] = own = rng.choice([0, 0.5, 1], rows) * ((x != 2) | (y != 1))
    density, point = Density(Program(graph), weights), np.array([0.3, -0.8])
    a, b = (point[graph.nodes.labels(density.parameters).index(name)] for name in "ab")
    truth = own @ stats.bernoulli.logpmf(y, special.expit(a + b * x))
    assert Workspace(density).log_density(point)[0] == pytest.approx(truth)
    assert_gradient(Workspace(density), point)
    assert density.backward[:, 2].max() == 5
    assert np.array_equal(density.weights[graph.observations], own)
