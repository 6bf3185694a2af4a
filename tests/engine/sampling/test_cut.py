"""Cut distributions against closed forms and quadrature."""

import numpy as np
import pytest
from helpers import assert_moments, assert_near, fit, refusal
from scipy import special, stats

from consilience.engine.sampling.chains.runner import ChainRunner
from consilience.engine.sampling.chains.state import FIRST_DRAWS
from consilience.engine.sampling.cut import stages

UPSTREAM = "z ~ dnorm(phi, 1); phi ~ dflat(); "


@pytest.mark.parametrize("precision", [4, 10**6])
def test_the_downstream_data_do_not_feed_back(precision):
    """With precise data, each inner chain starts a thousand SDs from where it must end."""
    model = f"{UPSTREAM} y ~ dnorm(cut(phi) + theta, {precision}); theta ~ dnorm(0, 1); total <- phi + theta"
    posterior, share = fit(model, {"z": 1, "y": 5}, ess=1500), precision / (precision + 1)
    assert_moments(posterior, "phi", 1, 1)
    assert_moments(posterior, "theta", 4 * share, np.sqrt(share**2 + 1 - share))
    assert_moments(posterior, "total", 1 + 4 * share, np.sqrt((1 - share) ** 2 + 1 - share))
    assert posterior.to_dict()["sampling"]["stages"] == 2


def test_a_cut_prior_is_not_updated():
    model = (
        "s ~ dlnorm(0, 1); s.cut <- cut(s); y ~ dnorm(m, pow(s.cut, -2)); m ~ dflat(); u <- (m - y) / s; l <- log(s)"
    )
    posterior = fit(model, {"y": 3}, ess=1500, monitor="u,l")
    assert_moments(posterior, "l", 0, 1)
    assert_moments(posterior, "u", 0, 1)


def test_cuts_in_a_row_and_of_vectors():
    model = """for (i in 1:2) { z[i] ~ dnorm(a[i], 1); a[i] ~ dflat() }; held[1:2] <- cut(a[])
        y ~ dnorm(sum(held[]) + b, 1); b ~ dflat(); x ~ dnorm(held[1] + cut(b) + c, 1); c ~ dflat()"""
    posterior = fit(model, {"z": [1, 2], "y": 0, "x": 0}, ess=1000)
    assert_moments(posterior, "b", -3, 3**0.5)
    assert_moments(posterior, "c", 2, 3**0.5)


def test_a_discrete_parameter_below_a_cut():
    """One step for each upstream draw would not do here: the label's odds swing with phi."""
    posterior = fit(UPSTREAM + "k ~ dbern(0.5); y ~ dnorm(cut(phi) + 2 * k, 4)", {"z": 0, "y": 1.5}, ess=2000)
    row = posterior.summary().loc["k"]
    assert_near(row["mean"], stats.norm.expect(lambda phi: special.expit(8 * (0.5 - phi))), row["mcse"])


def test_limits_that_move_with_the_upstream_draw():
    model = "a ~ dunif(1, 2); t ~ dunif(0, 10); one ~ dbern(step(t - cut(a)) * step(cut(a) + 0.5 - t)); gap <- t - a"
    assert_moments(fit(model, {"one": 1}, ess=1000), "gap", 0.25, 0.5 / 12**0.5)


def test_a_cut_with_no_data_below_changes_nothing():
    posterior = fit(UPSTREAM + "new ~ dnorm(cut(phi), 1)", {"z": 1})
    assert_moments(posterior, "new", 1, 2**0.5)
    assert posterior.to_dict()["sampling"]["stages"] == 1


def test_a_way_round_the_cut_is_refused():
    model = "z ~ dnorm(phi + psi, 1)\ny ~ dnorm(cut(phi) + psi, 1)\nphi ~ dnorm(0, 1); psi ~ dnorm(0, 1)"
    assert "model.bug:2:11: feedback gets round this cut(), by way of psi." in refusal(model, z=0, y=1)


def test_inner_chains_that_are_too_short_are_lengthened_or_reported(monkeypatch):
    monkeypatch.setattr(stages, "SHORTEST_LEG", 1)
    monkeypatch.setattr(stages, "TIMES_PER_LEG", 0)
    model, data = UPSTREAM + "y ~ dnorm(cut(phi) + theta, 1.0E4); theta ~ dflat(); sum <- phi + theta", {"z": 0, "y": 0}
    assert_moments(fit(model, data, ess=1000), "sum", 0, 0.01)
    monkeypatch.setattr(stages, "MAX_DOUBLINGS", 0)
    short = fit(model, data, ess=1000)
    assert not short.converged
    assert "below the cut, theta had not settled" in short.warnings[0]


def test_upstream_divergences_that_show_late_lead_to_smaller_steps(monkeypatch):
    extend = ChainRunner.extend

    def diverging(self, state, draws):
        longer = extend(self, state, draws)
        longer.diverged[:, -draws:] |= state.length >= FIRST_DRAWS and state.tuning.acceptance < 0.9
        return longer

    monkeypatch.setattr(ChainRunner, "extend", diverging)
    posterior = fit(UPSTREAM + "y ~ dnorm(cut(phi) + theta, 1); theta ~ dflat()", {"z": 1, "y": 5}, ess=1000)
    assert_moments(posterior, "theta", 4, 2**0.5)
