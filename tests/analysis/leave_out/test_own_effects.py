"""Leaving out by reweighting where observations have effects of their own, against quadrature and closed forms."""

from functools import partial

import numpy as np
import pytest
from helpers import analyse, assert_near
from hierarchies import HIERARCHIES, as_list
from scipy import stats

from consilience.analysis.budget import Budget
from consilience.analysis.leave_out.integration import approximate
from consilience.analysis.leave_out.predictive_density import PredictiveDensity, error_of_total

PARTS = "fit,cross_validation,influence"
reweighted = partial(analyse, budget=Budget(exact_seconds=0))


def assert_all_near(values, truths, errors):
    for value, truth, error in zip(values, truths, errors, strict=True):
        assert_near(value, truth, error, rounding=0.002)


@pytest.mark.parametrize("name", HIERARCHIES)
def test_effects_are_integrated_out(tmp_path, name):
    hierarchy = HIERARCHIES[name]
    y = hierarchy.data(30 if hierarchy.size == 1 else 10, seed=0)
    results = reweighted(tmp_path, hierarchy.model(), as_list(y), 'quantities = ["m"]', only=PARTS, ess=500)
    rows, moved, (elpd, p, mean) = results.cross_validation, results.influence, hierarchy.exact(y)
    assert (rows.method == "PSIS").mean() >= 0.9
    assert results.fit["elpd_loo_mcse"] < 0.25
    assert_near(results.fit["elpd_loo"], elpd.sum(), results.fit["elpd_loo_mcse"])
    assert_all_near(rows.elpd, elpd, rows.elpd_mcse)
    assert_all_near(rows.p, p, rows.p_mcse)
    assert_all_near(moved["mean"], mean, moved["mcse"])


def normal_data(covariance):
    """Values with this covariance, and for each its log density and its p given the others."""
    y, precision = (
        np.random.default_rng(0).multivariate_normal(0 * covariance[0], covariance),
        np.linalg.inv(covariance),
    )
    scores = precision @ y / np.sqrt(np.diag(precision))
    elpd = stats.norm.logpdf(scores) + np.log(np.diag(precision)) / 2
    return y, f"list(y = c{tuple(y.tolist())})", elpd, 2 * stats.norm.sf(np.abs(scores))


ROW = np.arange(60)
TRIAL, TREATED = 1.0 * (ROW[:, None] // 3 == ROW // 3), np.outer(ROW % 3 > 0, ROW % 3 > 0)
LINKED = {
    "random walk": (
        "b[1] ~ dnorm(0, 0.01); for (i in 2:60) { b[i] ~ dnorm(b[i - 1], 0.5) }"
        "for (i in 1:60) { y[i] ~ dnorm(b[i], 1) }",
        100 + 2 * np.minimum(ROW[:, None], ROW),
    ),
    "trials of three arms with vague baselines": (
        """for (j in 1:20) {
          a[j] ~ dnorm(0, 1.0E-4); u[j] ~ dnorm(d, 1); v[j] ~ dnorm(d + (u[j] - d) / 2, 4 / 3)
          y[3 * j - 2] ~ dnorm(a[j], 1); y[3 * j - 1] ~ dnorm(a[j] + u[j], 1); y[3 * j] ~ dnorm(a[j] + v[j], 1)
        }; d ~ dnorm(0, 0.01)""",
        1e4 * TRIAL + TREATED * (100 + TRIAL / 2 + np.eye(60) / 2),
    ),
    "a known spread, not centred": (
        "for (i in 1:60) { z[i] ~ dnorm(0, 1); y[i] ~ dnorm(m + 3 * z[i], 1) }; m ~ dnorm(0, 0.01)",
        100 + 9 * np.eye(60),
    ),
}


@pytest.mark.parametrize("name", LINKED)
def test_effects_that_are_linked_to_others(tmp_path, name):
    model, covariance = LINKED[name]
    _, data, elpd, p = normal_data(covariance + np.eye(60))
    results = reweighted(tmp_path, model, data, only="fit,cross_validation", ess=500)
    rows = results.cross_validation
    assert set(rows.method) == {"PSIS"}
    assert_near(results.fit["elpd_loo"], elpd.sum(), results.fit["elpd_loo_mcse"])
    assert_all_near(rows.p, p, rows.p_mcse)


def test_a_source_with_its_own_effect_and_a_decision_that_reads_every_effect(tmp_path):
    model = """for (j in 1:6) { b[j] ~ dnorm(m, 1); for (i in 10 * j - 9 : 10 * j) { y[i] ~ dnorm(b[j], 1) } }
               m ~ dflat(); total <- sum(b[])"""
    within = np.eye(10) + 1
    y, data, _, _ = normal_data(np.kron(np.eye(6), within))
    rest = 'quantities = ["total", "b[1]"]\n[decision]\nnet_benefit = { old = "-20", new = "total" }\n[sources]\n'
    rest += "\n".join(f'S{j} = "y[{10 * j + 1}:{10 * j + 10}]"' for j in range(6))
    results, groups = reweighted(tmp_path, model, data, rest, only="sources,influence"), y.reshape(6, 10)
    assert (results.sources.method == "PSIS").sum() >= 5
    for j, (name, source) in enumerate(results.sources.iterrows()):
        mean = np.delete(groups, j, axis=0).mean()
        predicted = stats.multivariate_normal(np.full(10, mean), within + 1.1 / 5)
        assert_near(source.elpd, predicted.logpdf(groups[j]), source.elpd_mcse)
        total = results.influence.loc[(name, "total")]
        assert_near(total["mean"], 6 * mean, total["mcse"])
        assert_near(source.advantage, 20 + 6 * mean, source.advantage_mcse)
    own = results.influence.loc[("S0", "b[1]")]
    assert_near(own["mean"], groups[1:].mean(), own["mcse"])
    assert own["sd"] == pytest.approx(np.sqrt(1 + 1.1 / 5), rel=0.15)


def test_the_value_that_holds_a_limit_back_is_refitted(tmp_path):
    y = np.append(np.linspace(0.1, 1, 9), 1.2)
    model = "for (i in 1:10) { y[i] ~ dunif(0, top) }; top ~ dpar(1, 0.01)"
    rows = reweighted(tmp_path, model, f"list(y = c{tuple(y.tolist())})", only="cross_validation").cross_validation
    assert list(rows.method) == ["PSIS"] * 9 + ["refit"]
    assert_near(rows.elpd["y[10]"], np.log(10 / 11 / 1.2**11), rows.elpd_mcse["y[10]"])


def test_errors_from_the_same_draws_add_up_in_full():
    batches = np.random.default_rng(1).normal(0, 0.01, 50)
    error = batches.std(ddof=1) * 50**0.5
    shared, apart = (PredictiveDensity(value=0, se=error, batches=own, bias=0) for own in (batches.tolist(), []))
    assert error_of_total([shared] * 100) == pytest.approx(100 * error)
    assert error_of_total([apart] * 100) == pytest.approx(10 * error)


def test_newtons_method_finds_a_far_mode_from_where_the_density_is_not_concave():
    precision = np.array([[2.0, 1.2], [1.2, 1.0]])

    def log_density(point):
        gap = point - np.array([30.0, -8.0])[:, None, None]
        return -3 * np.log1p(np.einsum("i...,ij,j...->...", gap, precision, gap) / 6)

    found = approximate(log_density, (2, 1, 1), 1e4)
    assert found.settled.all()
    assert np.linalg.norm(found.scores(np.array([30.0, -8.0])[:, None, None])) < 0.3
