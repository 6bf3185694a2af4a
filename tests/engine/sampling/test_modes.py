"""A posterior with two modes gets the right weights, or is not called converged."""

import numpy as np
import pytest
from helpers import analyse, assert_near, fit
from scipy import stats

from consilience.engine.sampling.modes.multistart import are_apart


@pytest.mark.parametrize(
    ("model", "data"),
    [
        ("y ~ dnorm(pow(x - 3, 2), 4); z ~ dnorm(x, 1); x ~ dnorm(0, 1)", {"y": 16, "z": 6}),
        ("for (i in 1:2) { y[i] ~ dt(x, 100, 4) }; x ~ dflat()", {"y": [0, 30]}),
    ],
    ids=["in the prior's tail", "under a flat prior"],
)
def test_an_equal_mode_that_no_draw_of_the_prior_leads_to_is_found(model, data):
    posterior = fit(model, data, ess=500)
    assert not posterior.converged
    assert "2 different modes of x" in posterior.warnings[0]


def test_a_lesser_mode_gets_its_weight():
    model = "y ~ dnorm(pow(x - 4, 2), 1); x ~ dnorm(0, 0.08); up <- step(x - 4)"
    posterior, grid = fit(model, {"y": 36}, inits=[{"x": -2}] * 4), np.linspace(-9, 20, 100_001)
    weights = stats.norm.pdf(36, (grid - 4) ** 2) * stats.norm.pdf(grid, 0, 0.08**-0.5)
    row = posterior.summary().loc["up"]
    assert posterior.converged
    assert_near(row["mean"], np.average(grid > 4, weights=weights), row["mcse"])


def test_a_scenario_and_a_refit_find_the_mode_that_the_dropped_evidence_ruled_out(tmp_path):
    model, data = "y ~ dnorm(pow(x - 20, 2), 1); z ~ dnorm(x, 1); x ~ dflat()", "list(y = 100, z = 10)"
    results = analyse(tmp_path, model, data, '[[scenarios]]\nname = "less"\ndrop = ["z"]', only="scenarios,sources")
    assert results.converged
    assert "2 different modes of x" in results.to_dict()["scenarios"]["less"]["warnings"][0]
    assert results.sources.converged.to_dict() == {"y": True, "z": False}


def test_a_refit_finds_a_mode_of_which_the_full_fit_had_no_trace(tmp_path):
    model, data = "y ~ dnorm(pow(x - 20, 2), 1); z ~ dnorm(x, 1000); x ~ dnorm(0, 1.0E-4)", "list(y = 100, z = 10)"
    assert analyse(tmp_path, model, data, only="sources").sources.converged.to_dict() == {"y": True, "z": False}


def test_a_mixture_with_labels_that_never_move_is_searched_too():
    """The middle cluster can go with either of the others, so by symmetry p has a mean of a half."""
    model = """for (i in 1:90) { y[i] ~ dnorm(m + d * k[i], 0.1); k[i] ~ dbern(p) }
        p ~ dbeta(1, 1); m ~ dnorm(0, 1.0E-4); d ~ dunif(0, 30)"""
    posterior = fit(model, {"y": np.add.outer([0, 20, 40], np.linspace(-2, 2, 30)).ravel()}, ess=400)
    row = posterior.summary().loc["p"]
    assert posterior.converged
    assert_near(row["mean"], 0.5, row["mcse"])


@pytest.mark.filterwarnings("error")
def test_chains_that_drifted_far_are_compared_without_an_overflow():
    draws = np.linspace(-1e200, 1e200, 20)[None]
    assert not are_apart(draws, 2 * draws)
    assert are_apart(draws, 50 * draws)
