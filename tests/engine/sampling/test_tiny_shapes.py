"""Priors with tiny shapes over empty cells, against their conjugate posteriors."""

import numpy as np
import pytest
from helpers import assert_near, fit
from scipy import special, stats

from consilience.engine.diagnostics import mcse


def assert_distribution(posterior, node, truth):
    """The chance of lying below several points, however near to an end; and the mean, unless it is marked."""
    draws, row = posterior.draws(node), posterior.summary().loc[node]
    for point in (1e-200, 1e-30, 1e-6, 0.01, 0.3, 0.999, 1 - 1e-9):
        below = (draws < point).astype(float)
        assert_near(below.mean(), truth.cdf(point), mcse(below[None])[0], rounding=6 / draws.size)
    if not row["heavy_tail"]:
        assert_near(row["mean"], truth.mean(), row["mcse"])


def assert_untroubled(posterior):
    sampling = posterior.to_dict()["sampling"]
    assert (posterior.converged, sampling["divergences"], sampling["thinning"]) == (True, 0, 1)
    assert sampling["draws"] < 6000


@pytest.mark.parametrize(("weight", "counts"), [(0.001, [10, 0, 0]), (0.01, [0, 0, 500, 0, 3, 0, 1, 0])])
def test_a_sparse_dirichlet(weight, counts):
    model = f"p[1:K] ~ ddirch(a[]); r[1:K] ~ dmulti(p[], {sum(counts)})"
    posterior = fit(model, {"a": [weight] * len(counts), "r": counts, "K": len(counts)})
    assert_untroubled(posterior)
    shapes = weight + np.array(counts)
    for k, shape in enumerate(shapes, 1):
        assert_distribution(posterior, f"p[{k}]", stats.beta(shape, shapes.sum() - shape))


@pytest.mark.parametrize("shape", [0.1, 0.001, 0.00001])
def test_counts_of_none_and_of_all(shape):
    model = """for (i in 1:4) { r[i] ~ dbin(p[i], n[i]); p[i] ~ dbeta(a, a)
                                y[i] ~ dpois(m[i] * n[i]); m[i] ~ dgamma(a, a) }"""
    r, n, y = [0, 0, 3, 50], [20, 1e7, 40, 50], [0, 0, 3, 0]
    posterior = fit(model, {"r": r, "n": n, "y": y, "a": shape})
    assert_untroubled(posterior)
    assert posterior.to_dict()["sampling"]["stepped"] == 6
    for i in range(4):
        assert_distribution(posterior, f"p[{i + 1}]", stats.beta(shape + r[i], shape + n[i] - r[i]))
        assert_distribution(posterior, f"m[{i + 1}]", stats.gamma(shape + y[i], scale=1 / (shape + n[i])))


def test_either_of_two_rates_may_explain_a_count():
    """The count says nothing of their shares, and nearly always one of them has it all."""
    model = "y ~ dpois(a + b); a ~ dgamma(0.01, 1); b ~ dgamma(0.03, 1); share <- a / (a + b); total <- a + b"
    posterior = fit(model, {"y": 4}, ess=1000)
    assert posterior.converged
    assert_distribution(posterior, "share", stats.beta(0.01, 0.03))
    assert_distribution(posterior, "total", stats.gamma(4.04, scale=0.5))


def test_a_vague_precision_that_the_data_bound_keeps_its_gradient():
    posterior = fit(
        "for (i in 1:3) { y[i] ~ dnorm(0, tau) }; tau ~ dgamma(0.001, 0.001); l <- log(tau)", {"y": [1, 2, 2]}
    )
    row = posterior.summary().loc["l"]
    assert_near(row["mean"], special.psi(1.501) - np.log(4.501), row["mcse"])
    assert posterior.to_dict()["sampling"]["stepped"] == 0
