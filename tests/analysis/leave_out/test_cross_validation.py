"""Leaving out by refits and by reweighting, against closed forms and ArviZ."""

import warnings

import numpy as np
import pytest
from helpers import analyse, assert_near
from scipy import stats

from consilience.analysis.budget import Budget
from consilience.analysis.leave_out import psis

POOLED = "for (i in 1:N) { y[i] ~ dnorm(theta, 1) }; theta ~ dflat()"
DECISION = '[decision]\nnet_benefit = { old = "0", new = "theta" }\nmultiplier = 10\n'
REWEIGHTING = Budget(exact_seconds=0)


def data(y):
    return f"list(N = {len(y)}, y = c{tuple(np.asarray(y, float).tolist())})"


def without_each(y):
    """The mean and SD of theta."""
    return (np.sum(y) - y) / (len(y) - 1), (len(y) - 1) ** -0.5


@pytest.mark.parametrize("method", ["refit", "PSIS"])
def test_both_methods_give_the_closed_forms(tmp_path, method):
    budget = REWEIGHTING if method == "PSIS" else Budget(np.inf, np.inf)
    y = 0.2 + stats.norm.ppf((np.arange(16) + 0.5) / 16)
    results, (means, sd) = analyse(tmp_path, POOLED, data(y), DECISION, budget=budget), without_each(y)
    rows, predicted = results.cross_validation, stats.norm(means, np.hypot(1, sd))
    assert set(rows.method) == set(results.sources.method) == set(results.conflict.method) == {method}
    assert_near(results.fit["elpd_loo"], predicted.logpdf(y).sum(), results.fit["elpd_loo_mcse"])
    for k in (0, 5, 15):
        name, p = f"y[{k + 1}]", 2 * min(predicted.cdf(y)[k], predicted.sf(y)[k])
        assert_near(rows.elpd[name], predicted.logpdf(y)[k], rows.elpd_mcse[name])
        assert_near(results.conflict.p[name], p, results.conflict.p_mcse[name])
        assert_near(results.items.loo_p[name], p, results.items.loo_p_mcse[name])
        moved, source, z = results.influence.loc[(name, "theta")], results.sources.loc[name], means[k] / sd
        assert_near(moved["shift"], 4 * (means[k] - y.mean()), moved["shift_mcse"], rounding=0.02)
        assert moved["sd"] == pytest.approx(sd, rel=0.08)
        assert_near(source.advantage, means[k], source.advantage_mcse)
        assert_near(source.probability_best, stats.norm.cdf(z), source.probability_best_mcse)
        assert_near(source.evpi, 10 * sd * (stats.norm.pdf(z) - z * stats.norm.sf(z)), source.evpi_mcse)


def test_a_high_k_gets_an_exact_refit_and_says_so(tmp_path):
    model = POOLED + "; x ~ dnorm(theta, 2000)"
    results = analyse(tmp_path, model, data([0.1] * 20).replace("N =", "x = 0, N ="), budget=REWEIGHTING)
    rows = results.cross_validation
    assert (rows.method["x"], rows.method["y[1]"], rows.pareto_k["x"] > 0.7) == ("refit", "PSIS", True)
    assert_near(rows.elpd["x"], stats.norm.logpdf(0.1, 0, (1 / 20 + 1 / 2000) ** 0.5), rows.elpd_mcse["x"])
    assert "exact refit: 1 of 21" in repr(results)


def test_a_source_of_several_items_that_alone_informs_a_parameter_is_refitted_whatever_its_k(tmp_path, monkeypatch):
    """Each of the survey's items is redundant, and the register reads its parameter without informing it."""
    monkeypatch.setattr(psis, "trusted_below", lambda count: np.inf)
    model = """for (i in 1:2) { y[i] ~ dnorm(theta, 1) }; theta ~ dnorm(0, 0.01)
        for (i in 1:8) { z[i] ~ dnorm(theta + rest, 1) }; rest ~ dflat()"""
    given, sources = "list(y = c(1, 1), z = c(0, 1, 0, 1, 0, 1, 0, 1))", '[sources]\nSurvey = "y"\n'
    results = analyse(tmp_path, model, given, sources, only="sources,influence", budget=REWEIGHTING)
    assert (results.sources.method["Survey"], results.sources.method["z[1]"]) == ("refit", "PSIS")
    moved = results.influence.loc[("Survey", "theta")]
    assert_near(moved["mean"], 0, moved["mcse"])
    assert moved["sd"] == pytest.approx(10, rel=0.1)


def test_refits_beyond_the_budget_give_no_number_whichever_parts_are_named(tmp_path):
    model, given = POOLED + "; x ~ dnorm(theta, 2000)", data([0.1] * 20).replace("N =", "x = 0, N =")
    skipped = analyse(tmp_path, model, given, budget=0)
    document = skipped.to_dict()
    assert (document["fit"]["elpd_loo"], document["conflict"]["x"]["p"], document["influence"]["x"]) == (None, None, {})
    assert "1 in leaving out sources" in skipped.warnings[0]
    assert len(analyse(tmp_path, model, given, only="influence", budget=0).influence) == 20
    assert len(analyse(tmp_path, model, given, only="influence", budget=np.inf).influence) == 21


def test_sources_and_their_observations_are_both_left_out(tmp_path):
    y = np.array([1.0, 2.0, 0.0, 0.5])
    results, (means, sd) = analyse(tmp_path, POOLED, data(y), '[sources]\nA = "y[1:2]"'), without_each(y)
    row, source = results.cross_validation.loc["y[1]"], results.sources.loc["A"]
    assert_near(row.elpd, stats.norm.logpdf(1, means[0], np.hypot(1, sd)), row.elpd_mcse)
    assert_near(source.elpd, stats.multivariate_normal([0.25] * 2, np.eye(2) + 0.5).logpdf(y[:2]), source.elpd_mcse)


def test_the_density_of_an_outlier_that_no_draw_comes_near(tmp_path):
    rows = analyse(tmp_path, POOLED, data([0, 0, 0, 7]), only="cross_validation").cross_validation
    assert_near(rows.elpd["y[4]"], stats.norm.logpdf(7, 0, (4 / 3) ** 0.5), rows.elpd_mcse["y[4]"])
    assert rows.elpd_mcse["y[4]"] < 0.2


def test_leverage_and_predictive_checks(tmp_path):
    model, y = "for (i in 1:3) { y[i] ~ dnorm(m, w[i]) }; m ~ dflat()", np.array([0, 1, 3])
    results, w = analyse(tmp_path, model, "list(y = c(0, 1, 3), w = c(2, 1, 1))", only="fit,items"), np.array([2, 1, 1])
    items, least = results.items, (w * (y - 1) ** 2).sum()
    for leverage, error, truth in zip(items.leverage, items.leverage_mcse, w / 4, strict=True):
        assert_near(leverage, truth, error)
    np.testing.assert_allclose(items.replicate_upper, 1 + 1.96 * np.sqrt(1 / w + 1 / 4), atol=0.2)
    assert_near(
        results.fit["ppp"], stats.chi2(1).expect(lambda x: stats.chi2.sf(least + x, 3)), results.fit["ppp_mcse"]
    )


def test_smoothing_against_arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    log_ratios = np.random.default_rng(3).standard_exponential((4, 4000)) * [[0.2], [0.5], [0.8], [1.2]]
    weights, shapes = psis.smoothed(log_ratios)
    np.testing.assert_allclose(shapes, [0.2, 0.5, 0.8, 1.2], atol=0.3)
    if not hasattr(arviz, "psislw"):
        pytest.skip("this ArviZ has other conventions")
    theirs, their_shapes = arviz.psislw(log_ratios)
    np.testing.assert_allclose(shapes, their_shapes, atol=1e-6)
    np.testing.assert_allclose(weights, np.exp(theirs), rtol=1e-5)
    assert psis.smoothed(np.zeros((1, 1000)))[1] == 0


@pytest.mark.parametrize(
    ("count", "sd", "seed"), [(1, 0.01, 1), (30, 0.01, 1), (30, 0.5, 1), *((1, 0.5, n) for n in range(1, 7))]
)
def test_a_leave_out_p_beyond_the_draws_is_not_far_too_small(tmp_path, count, sd, seed):
    """Precise evidence against a wide prediction: no draw comes near it, yet it is only so many SDs away."""
    model = f"for (i in 1:N) {{ y[i] ~ dnorm(m, {sd**-2}) }}; x ~ dnorm(m, 1); m ~ dflat()"
    given = f"list(N = {count}, y = c({', '.join(['4.5'] * count)}), x = 0)"
    results = analyse(
        tmp_path, model, given, '[sources]\nprecise = "y"\n', only=["sources", "items", "cross_validation"], seed=seed
    )
    source, exact = results.sources.loc["precise"], 2 * stats.norm.sf(4.5 / np.hypot(1, sd / count**0.5))
    # An exponential overstates a normal tail, and several observations are allowed for as several tests.
    assert 0.5 < source["loo_p"] / exact < 200
    assert source["loo_p_extrapolated"] and results.items["loo_p_extrapolated"].loc["y[1]"]
    if count == 1:
        row = results.cross_validation.loc["y[1]"]
        assert (row["p"], row["extrapolated"]) == (source["loo_p"], source["loo_p_extrapolated"])
