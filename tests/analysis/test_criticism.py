"""Fit and leave-out against closed forms."""

import numpy as np
import pytest
from helpers import analyse, assert_near
from scipy import stats

import consilience as cs
from consilience.analysis.conflict import checks
from consilience.engine.sampling.chains import runner
from consilience.engine.sampling.fit import sample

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
    assert results.items.loo_reliable.all()


def test_a_random_effect_is_predicted_from_its_population(tmp_path):
    model = "for (i in 1:3) { y[i] ~ dnorm(t[i], 1); t[i] ~ dnorm(mu, 0.5) }; mu ~ dflat()"
    item = analyse(tmp_path, model, "list(y = c(4, 0, 1))").items.loc["y[1]"]
    assert_near(item.loo_p, 2 * stats.norm.sf(3.5 / np.sqrt(4.5)), item.loo_p_mcse)


def test_one_outlier_is_blamed_for_those_that_it_drags(tmp_path):
    results = analyse(tmp_path, POOLED, "list(N = 4, y = c(0, 0.1, -0.1, 12))")
    assert results.findings[0].startswith("y[4] conflicts with the rest of the evidence.")
    assert "y[1], y[2] and y[3] are surprising only because of this conflict" in results.findings[0]
    assert results.sources.explained_by.to_dict() == {"y[1]": ["y[4]"], "y[2]": ["y[4]"], "y[3]": ["y[4]"], "y[4]": []}


def test_many_consistent_sources_raise_no_alarm(tmp_path):
    y = stats.norm.ppf((np.arange(40) + 0.5) / 40)
    results = analyse(tmp_path, POOLED, f"list(N = 40, y = c{tuple(y.tolist())})", ess=400)
    assert (results.sources.loo_p < 0.05).any()
    assert "No conflict was found" in results.findings[0]


@pytest.mark.parametrize("prior", ["dbeta(1, 1)", "dflat() T(0, 1)"])
def test_the_only_evidence_on_a_parameter_does_not_conflict_with_a_vague_prior(tmp_path, prior):
    results = analyse(tmp_path, f"r ~ dbin(p, 10000); p ~ {prior}", "list(r = 3)")
    assert "little but the priors" in results.sources.note["r"]
    assert any(each.startswith("The evidence could not be checked") for each in results.findings)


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
            raise cs.InputError("no start")
        return sample(program, weights, *rest)

    monkeypatch.setattr("consilience.engine.sampling.fit.sample", failing)
    results = analyse(tmp_path, POOLED, "list(N = 3, y = c(0, 1, 0.5))")
    assert results.sources.converged.tolist() == [False, True, True]
    assert results.converged
    assert "without y[1]" in results.warnings[0]


def test_a_chain_that_fails_in_the_only_refit_does_not_stop_the_scenarios(tmp_path, monkeypatch):
    def failing(density, *rest):
        if density.weights[density.graph.observations[0]] == 0:
            raise cs.InputError("no start")
        return run_chain(density, *rest)

    run_chain = runner.run_chain
    monkeypatch.setattr(runner, "run_chain", failing)
    rest = '[[scenarios]]\nname = "all"\ndrop = []'
    results = analyse(tmp_path, "y ~ dnorm(m, 1); one ~ dbern(step(m)); m ~ dnorm(0, 1)", "list(y = 1, one = 1)", rest)
    assert not results.sources.converged["y"]
    assert results.scenarios["all"]["converged"]


def test_sources_that_differ_by_a_shared_shift_conflict(tmp_path):
    model = "for (i in 1:20) { a[i] ~ dnorm(mu, 1); b[i] ~ dnorm(mu, 1) }; mu ~ dnorm(0, 0.001)"
    data = f"list(a = c({', '.join(['0.3, -0.3'] * 10)}), b = c({', '.join(['2.3, 1.7'] * 10)}))"
    results = analyse(tmp_path, model, data, '[sources]\nA = "a"\nB = "b"')
    assert (results.items.loo_p > 0.01).all()
    assert (results.sources.loo_p < 1e-5).all()
    assert results.findings[0].startswith("A and B conflict.")


def test_a_shift_in_sparse_binary_data_is_found_and_its_absence_is_too(tmp_path):
    model = "for (i in 1:900) { y[i] ~ dbern(p) }; p ~ dbeta(1, 1)"
    rest = '[sources]\nA = "y[1:300]"\nB = "y[301:600]"\nC = "y[601:900]"'
    for events, suspect in ((10, False), (40, True)):
        y = tuple(int(i < count) for count in (8, 11, events) for i in range(300))
        assert analyse(tmp_path, model, f"list(y = c{y})", rest, ess=400).sources.suspect["C"] == suspect


def test_trials_are_not_blamed_for_one_outlying_trial(tmp_path):
    model = """for (i in 1:6) {
      c[i] ~ dbin(ilogit(mu[i]), 200); t[i] ~ dbin(ilogit(mu[i] + d), 200); mu[i] ~ dnorm(0, 0.01)
    }; d ~ dnorm(0, 0.01)"""
    results = analyse(tmp_path, model, "list(c = c(100, 100, 100, 100, 100, 100), t = c(50, 48, 52, 51, 47, 160))")
    assert results.findings[0].startswith("c[6] and t[6] conflict.")
    others = [finding for finding in results.findings[1:] if not finding.startswith("A bias in")]
    assert not any("conflict" in finding or "surprising" in finding for finding in others)
    # A whole trial cannot be predicted without its own baseline, but its effect can.
    rest = "[sources]\n" + "\n".join(f'Trial{i} = ["c[{i}]", "t[{i}]"]' for i in range(1, 7))
    grouped = analyse(tmp_path, model, (tmp_path / "data.txt").read_text(), rest, ess=300)
    assert grouped.findings[0].startswith("Trial6 conflicts with the rest of the evidence.")
    assert grouped.findings[1].startswith("The model fits the evidence poorly.")
    assert "Trial6" in grouped.findings[1]


def test_a_source_that_even_its_bias_term_cannot_excuse(tmp_path):
    model = """y[1] ~ dnorm(a, 100); y[2] ~ dnorm(a, 100); y[3] ~ dnorm(a + bias, 100)
               a ~ dnorm(0, 1.0E-4); bias ~ dnorm(0, 4)"""
    assert (
        analyse(tmp_path, model, "list(y = c(0, 0, 3))").findings[1].startswith("y[3] and the prior of bias conflict.")
    )


def test_a_censored_value_is_checked_too(tmp_path):
    model = "for (i in 1:4) { y[i] ~ dnorm(m, 1) }; y[5] ~ dnorm(m, 1) I(3, ); m ~ dflat()"
    item = analyse(tmp_path, model, "list(y = c(0.5, -0.5, 1, -1, NA))").items.loc["y[5]"]
    assert_near(item.loo_p, stats.norm.sf(3 / np.sqrt(1.25)), item.loo_p_mcse)


@pytest.mark.parametrize(
    "model",
    [
        "y[1] ~ dnorm(b[1] + b[2], 1); y[2] ~ dnorm(b[2] + b[3], 1); y[3] ~ dnorm(sum(b[]), 1)"
        "; for (i in 1:3) { b[i] ~ dnorm(0, 0.001) }",
        "y[3] ~ dbin(p, 100); p ~ dbeta(20, 80)",
    ],
    ids=["no degrees of freedom", "conflict with the prior alone"],
)
def test_no_check_is_claimed_where_other_evidence_made_none(tmp_path, model):
    results = analyse(tmp_path, model, "list(y = c(1, 2, 45))", ess=300)
    assert results.conflict.p[results.conflict.kind == "source"].isna().all()
    assert not any("No conflict" in finding for finding in results.findings)
    assert not results.items.loo_reliable.any()


def test_the_only_evidence_on_a_part_of_a_quantity_has_the_most_influence(tmp_path):
    model = (
        "y[1] ~ dnorm(a, 100); y[2] ~ dnorm(b, 100); y[3] ~ dnorm(b, 100); a ~ dnorm(0, 1.0E-4); b ~ dnorm(0, 1.0E-4)"
    )
    results = analyse(tmp_path, model, "list(y = c(1, 2, 2.1))", 'quantities = ["a + b"]')
    assert results.findings[1].startswith("y[1] has the most influence on a+b. Without it, little is known")


@pytest.mark.parametrize(
    ("model", "pd"),
    [
        ("y ~ dlnorm(m, 0.25); m ~ dflat()", 1),
        ("y ~ dexp(l); l ~ dgamma(1.0E-6, 1.0E-6)", 2 * (1 - np.exp(-np.euler_gamma))),
    ],
)
def test_pd_for_skewed_data_plugs_in_on_the_log_scale(tmp_path, model, pd):
    fit = analyse(tmp_path, model, "list(y = 3)", only="fit").fit
    assert_near(fit["pD"], pd, fit["pD_mcse"])


def test_a_trick_under_another_name_is_not_criticised_either(tmp_path):
    results = analyse(tmp_path, "z ~ dpois(1000 + m * m); m ~ dnorm(0, 1)", "list(z = 0)", only="fit")
    assert "is read as a ones or zeros trick" in results.warnings[0]
    assert results.fit["observations"] == 0


def test_a_borderline_source_gets_more_draws(tmp_path, monkeypatch):
    data = f"list(N = 2, y = c(0, {stats.norm.isf(0.05) * 2**0.5}))"
    refined = analyse(tmp_path, POOLED, data, ess=500).sources
    monkeypatch.setattr(checks, "_is_doubtful", lambda *_: False)
    assert refined.loo_p_mcse.min() < 0.75 * analyse(tmp_path, POOLED, data, ess=500).sources.loo_p_mcse.min()


def test_each_source_has_its_share_of_the_dic(tmp_path):
    model = "m ~ dnorm(0, 1.0E-6); for (i in 1:4) { y[i] ~ dnorm(m, 1) }"
    rest = '[sources]\nmost = ["y[1:3]"]\n[[scenarios]]\nname = "fewer"\ndrop = ["y[1]"]'
    found = analyse(tmp_path, model, "list(y = c(0, 1, 2, 5))", rest, only="fit,scenarios").to_dict()
    for outcome, source, count, misfit, effective in (
        (found, "most", 3, 5, 3 / 4),
        (found, "y[4]", 1, 9, 1 / 4),
        (found["scenarios"]["fewer"], "most", 2, 29 / 9, 2 / 3),
    ):
        row = outcome["fit_by_source"][source]
        assert row["observations"] == count
        assert_near(row["pD"], effective, row["pD_mcse"])
        assert_near(row["residual_deviance"], misfit + effective, row["residual_deviance_mcse"])
        assert_near(row["DIC"], misfit + 2 * effective + count * np.log(2 * np.pi), row["DIC_mcse"])
