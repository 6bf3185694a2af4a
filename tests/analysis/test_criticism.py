"""Fit and leave-out against closed forms."""

import numpy as np
import pytest
from helpers import analyse, assert_near
from scipy import stats

from consilience.analysis import run
from consilience.criticism import leave_out
from consilience.sampling.nuts import SamplingError

POOLED = "for (i in 1:N) { y[i] ~ dnorm(theta, 1) }; theta ~ dnorm(0, 1.0E-8)"


def test_a_pooled_normal_mean(tmp_path):
    y = np.array([0.3, -0.5, 1.4, 0.8])
    results = analyse(tmp_path, POOLED, f"list(N = 4, y = c{tuple(y.tolist())})")
    items, fit, gap = results.items, results.fit, y - y.mean()
    truths = {
        "fitted": np.full(4, y.mean()),
        "deviance": gap**2 + 1 / 4,
        "residual": 2 * gap,
        "p_extreme": stats.norm.sf(np.abs(gap) / np.sqrt(5 / 4)),
        "loo_p": 2 * stats.norm.sf(np.abs(gap) / np.sqrt(3 / 4)),
        "precision_gain": np.full(4, 4),
    }
    for column, truth in truths.items():
        for value, error, right in zip(items[column], items[f"{column}_mcse"], truth, strict=True):
            assert_near(value, right, error)
            assert 0 < error < 0.03 * max(1, abs(right))
    least = (gap**2).sum()
    assert fit["min_residual_deviance"] == pytest.approx(least, abs=1e-6)
    constant = 4 * np.log(2 * np.pi)
    for key, truth in {"pD": 1, "residual_DIC": least + 2, "deviance": least + 1 + constant}.items():
        assert_near(fit[key], truth, fit[f"{key}_mcse"])
    row = results.influence.loc[("y[3]", "theta")]
    assert_near(row["shift"], 2 * (np.delete(y, 2).mean() - y.mean()), row["shift_mcse"], rounding=0.02)
    assert row["sd_ratio"] == pytest.approx(np.sqrt(4 / 3), rel=0.08)
    assert "No conflict was found" in results.findings[0]


def test_counts_use_the_mid_p_and_a_source_is_left_out_whole(tmp_path):
    model = "for (i in 1:3) { r[i] ~ dbin(p, n[i]) }; p ~ dbeta(1, 1)"
    results = analyse(tmp_path, model, "list(r = c(0, 3, 9), n = c(10, 12, 40))", '[sources]\nSurvey = ["r[1:2]"]')
    assert list(results.sources.index) == ["Survey", "r[3]"]
    for node, r, predicted in (("r[1]", 0, (10, 10, 32)), ("r[2]", 3, (12, 10, 32)), ("r[3]", 9, (40, 4, 20))):
        below = stats.betabinom.cdf(r, *predicted) - stats.betabinom.pmf(r, *predicted) / 2
        assert_near(results.items.loo_p[node], 2 * min(below, 1 - below), results.items.loo_p_mcse[node])
    assert results.sources.loo_p["Survey"] == 2 * results.items.loo_p["r[1]"]


def test_a_random_effect_is_predicted_from_its_population(tmp_path):
    model = "for (i in 1:3) { y[i] ~ dnorm(t[i], 1); t[i] ~ dnorm(mu, 0.5) }; mu ~ dflat()"
    item = analyse(tmp_path, model, "list(y = c(4, 0, 1))").items.loc["y[1]"]
    assert_near(item.loo_p, 2 * stats.norm.sf(3.5 / np.sqrt(4.5)), item.loo_p_mcse)


def test_one_outlier_is_blamed_for_those_that_it_drags(tmp_path):
    results = analyse(tmp_path, POOLED, "list(N = 4, y = c(0, 0.1, -0.1, 12))")
    assert results.findings[0].startswith("y[4] conflicts with the other evidence.")
    assert "also clears" in results.findings[0]
    assert results.sources.cleared_by.to_dict() == {"y[1]": ["y[4]"], "y[2]": ["y[4]"], "y[3]": ["y[4]"], "y[4]": []}


def test_many_consistent_sources_raise_no_alarm(tmp_path):
    y = stats.norm.ppf((np.arange(40) + 0.5) / 40)
    results = analyse(tmp_path, POOLED, f"list(N = 40, y = c{tuple(y.tolist())})", ess=400)
    assert (results.sources.loo_p < 0.05).any()
    assert "No conflict was found" in results.findings[0]


@pytest.mark.parametrize("prior", ["dbeta(1, 1)", "dflat() T(0, 1)"])
def test_the_only_evidence_on_a_parameter_does_not_conflict_with_a_vague_prior(tmp_path, prior):
    results = analyse(tmp_path, f"r ~ dbin(p, 10000); p ~ {prior}", "list(r = 3)")
    assert "only a prior predicts it" in results.sources.note["r"]
    assert results.findings[0].startswith("The evidence could not be checked")


def test_a_flat_prior_left_with_no_data_gives_no_number(tmp_path):
    results = analyse(tmp_path, "y ~ dnorm(m, 1); m ~ dflat()", "list(y = 1)")
    assert results.to_dict()["influence"]["y"]["m"]["mean"] is None
    assert results.to_dict()["items"]["y"]["loo_p"] is None


def test_an_unknown_variance_has_no_least_deviance_and_no_precision_alone(tmp_path):
    model = "for (i in 1:4) { y[i] ~ dnorm(m, t) }; m ~ dnorm(0, 0.01); t ~ dgamma(2, 2)"
    document = analyse(tmp_path, model, "list(y = c(1, 2, 4, 3))", only="fit,items").to_dict()
    assert document["fit"]["min_residual_deviance"] is None
    assert document["items"]["y[1]"]["precision_gain"] is None


def test_a_zeros_trick_is_not_criticised_as_data(tmp_path):
    results = analyse(tmp_path, "zeros ~ dpois(10 + m * m); m ~ dnorm(0, 1); y ~ dnorm(m, 1)", "list(zeros = 0, y = 1)")
    assert list(results.items.index) == ["y"]
    assert results.to_dict()["fit"]["DIC"] is None
    assert "zeros trick" in results.warnings[0]


def test_a_failed_refit_marks_only_its_own_row(tmp_path, monkeypatch):
    def failing(program, weights, *rest):
        if weights[program.graph.observations[0]] == 0:
            raise SamplingError("no start")
        return sample(program, weights, *rest)

    sample = leave_out.sample
    monkeypatch.setattr(leave_out, "sample", failing)
    results = analyse(tmp_path, POOLED, "list(N = 3, y = c(0, 1, 0.5))")
    assert results.sources.converged.tolist() == [False, True, True]
    assert results.converged
    assert "without y[1]" in results.warnings[0]


def test_refits_that_would_take_too_long_are_skipped_aloud_unless_insisted_on(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "MAX_LEAVE_OUT_WORK", 0)
    skipped = analyse(tmp_path, POOLED, "list(N = 2, y = c(0, 1))")
    assert skipped.influence.empty
    assert "not left out" in skipped.warnings[0]
    assert len(analyse(tmp_path, POOLED, "list(N = 2, y = c(0, 1))", only="influence").influence) == 2


def test_benjamini_hochberg():
    p = [0.01, 0.5, 0.011, 0.04]
    adjusted = leave_out.benjamini_hochberg([np.nan, *p])
    np.testing.assert_allclose(adjusted, [np.nan, *stats.false_discovery_control(p)])
