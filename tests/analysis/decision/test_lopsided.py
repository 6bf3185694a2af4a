"""A precaution against a loss that is many times its cost, against quadrature."""

import numpy as np
import pytest
from helpers import analyse, assert_near, quietly
from scipy import stats

import consilience as cs

SCORES = np.linspace(-12, 12, 24_001)


def worth(loss, threshold, share):
    """Of learning this share of the variance of a standard normal, which brings the loss beyond the threshold."""
    saved = 1000 - loss * stats.norm.sf((threshold - SCORES * share**0.5) / (1 - share) ** 0.5)
    return np.maximum(saved, 0) @ stats.norm.pdf(SCORES) * (SCORES[1] - SCORES[0])


def test_a_rare_loss_of_thirty_times_the_cost_on_average(tmp_path):
    model = "y ~ dnorm(a, 1 / 0.9); a ~ dflat(); b ~ dnorm(0, 10); loss <- 9.0E9 * step(a + b - 4.5)"
    rest = """[decision]\nnet_benefit = { wait = "-loss", act = "-1000" }
        [[proposed]]\nname = "one"\nmodel = "z ~ dnorm(a + b, 100)"
        [[proposed]]\nname = "two"\nmodel = "z1 ~ dnorm(a, 10); z2 ~ dnorm(b, 100)\""""
    decision = analyse(tmp_path, model, "list(y = 0)", rest, only="decision").decision
    one, two = (decision["evsi"][name]["1"] for name in ("one", "two"))
    for found, share in ((decision["evppi"]["a"], 0.9), (one, 100 / 101), (two, 0.81 + 1 / 11)):
        assert_near(found["value"], worth(9e9, 4.5, share), found["se"])
        assert found["se"] < 60


@pytest.mark.parametrize("seed", range(3))
def test_the_error_allows_for_a_large_loss_that_the_switches_did_not_meet(seed):
    x, noise = np.random.default_rng(seed).normal(size=(2, 2000))
    outcomes = {"wait": -4.5e5 * (0.9**0.5 * x + 0.1**0.5 * noise > 1.5), "act": 0 * x - 1000}
    found = quietly(cs.voi, outcomes, {"x": x}).decision["evppi"]["x"]
    assert_near(found["value"], worth(4.5e5, 1.5, 0.9), found["se"])


def test_large_losses_far_from_any_switch_do_not_widen_the_error():
    """The decision switches only where costs are small. Over many seeds the estimate has an SD of 0.0026."""
    x, noise = np.random.default_rng(2).normal(size=(2, 10_000))
    outcomes = {"wait": 0 * x, "act": 0.5 - np.exp(2.25 * x + noise - 0.5)}
    found = quietly(cs.voi, outcomes, {"x": x}).decision["evppi"]["x"]
    assert_near(found["value"], np.maximum(0.5 - np.exp(2.25 * SCORES), 0) @ stats.norm.pdf(SCORES) / 1000, found["se"])
    assert found["se"] < 0.004
