"""Below a cut, each upstream draw gives the modes weights of its own. Checked by quadrature."""

import numpy as np
import pytest
from helpers import analyse, assert_near, fit
from scipy import special, stats

from consilience.engine.sampling.cut import inner, stages
from consilience.engine.sampling.modes import approximation

UPSTREAM = "z ~ dnorm(phi, 0.25); phi ~ dflat(); held <- cut(phi); "
PHI = stats.norm.ppf((np.arange(200) + 0.5) / 200, 1, 2)[:, None]
MIRRORED = "y ~ dnorm(x * x, 1); x ~ dnorm(held, 1); up <- step(x)"


@pytest.fixture(autouse=True)
def shorter_runs(monkeypatch):
    monkeypatch.setattr(inner, "QUIET_DRAWS_WITH_MODES", 30)
    monkeypatch.setattr("consilience.engine.sampling.fit.FIRST_CUT_DRAWS", 200)


def assert_chance(result, node, weights, event):
    row = result["summary"][node]
    assert result["converged"]
    assert_near(row["mean"], ((weights * event).sum(axis=1) / weights.sum(axis=1)).mean(), row["mcse"])


def test_three_modes_of_unequal_widths_with_a_second_parameter_in_tow():
    model = """y ~ dnorm(max(min(x + 4, -20 * x), x - 4), 25); x ~ dnorm(held, 0.25)
        w ~ dnorm(v - 3 * x, 1); v ~ dflat(); middle <- step(2 - abs(x)); up <- step(x - 2)"""
    result, x = fit(UPSTREAM + model, {"z": 1, "y": 0, "w": 0}, ess=500).to_dict(), np.linspace(-6, 6, 6001)
    mean = np.maximum(np.minimum(x + 4, -20 * x), x - 4)
    weights = stats.norm.pdf(0, mean, 0.2) * stats.norm.pdf(x, PHI, 2)
    assert_chance(result, "middle", weights, np.abs(x) < 2)
    assert_chance(result, "up", weights, x > 2)


def test_a_choice_of_model_that_holds_its_parameter_in_place():
    model = "k ~ dbern(ilogit(held - 1.5)); y ~ dnorm(x + 30 * k, 100); x ~ dnorm(0, 0.001)"
    result = fit(UPSTREAM + model, {"z": 1, "y": 10}, ess=500).to_dict()
    chance = special.expit(PHI - 1.5 + np.diff(stats.norm.logpdf(10, [0, 30], 1000.01**0.5)))
    assert_chance(result, "k", np.hstack([1 - chance, chance]), np.array([0, 1]))


def test_the_cut_of_a_scenario(tmp_path):
    model = "z ~ dnorm(held, 0.25); held ~ dflat(); " + MIRRORED
    rest = '[[scenarios]]\nname = "cut"\ncut = ["y"]'
    result = analyse(tmp_path, model, "list(z = 1, y = 25)", rest, only="scenarios", ess=500).to_dict()
    x = np.linspace(-7, 7, 2801)
    assert_chance(result["scenarios"]["cut"], "up", stats.norm.pdf(25, x * x) * stats.norm.pdf(x, PHI), x > 0)


def test_too_many_modes_are_reported():
    model = "for (i in 1:6) { y[i] ~ dnorm(x[i] * x[i], 1); x[i] ~ dnorm(held, 0.1) }"
    posterior = fit(UPSTREAM + model, {"z": 1, "y": [25] * 6}, ess=500)
    assert not posterior.converged
    assert "below the cut there are several modes of x[1]" in posterior.warnings[0]


def test_chains_that_do_not_hop_are_reported(monkeypatch):
    monkeypatch.setattr(stages, "MAX_DOUBLINGS", 0)
    table = approximation.NormalModes.table
    monkeypatch.setattr(approximation.NormalModes, "table", lambda self, kept: table(self, kept[:1] * len(kept)))
    posterior = fit(UPSTREAM + MIRRORED, {"z": 1, "y": 25}, ess=500)
    assert not posterior.converged
    assert "could not all be found and weighed" in posterior.warnings[0]
