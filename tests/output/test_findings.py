"""What the findings and tables say of larger syntheses, each point on the smallest model that shows it."""

import math

import numpy as np
import pytest
from helpers import analyse, asking, assert_near, quietly, splits
from scipy import stats

import consilience as cs
from consilience.analysis.budget import Budget
from consilience.analysis.conflict import split_list
from consilience.analysis.leave_out import psis
from consilience.analysis.leave_out.rounds import LeaveOutRound
from consilience.analysis.posterior import tails
from consilience.output.sections import estimates, report_of

VAGUE = "a ~ dnorm(0, 1.0E-4); b ~ dnorm(0, 1.0E-4)"
PAIR = f"y[1] ~ dnorm(a, 100); y[2] ~ dnorm(b, 100); {VAGUE}"
# Treatments 2 and 3 against 1: a trial of all three, and a trial of each pair.
NETWORK = """
d[1] <- 0; d[2] ~ dnorm(0, 1.0E-4); d[3] ~ dnorm(0, 1.0E-4)
for (i in 1:4) { mu[i] ~ dnorm(0, 1.0E-4) }
for (k in 1:9) { y[k] ~ dnorm(mu[trial[k]] + d[t[k]], 4) }
"""
ARMS = "list(trial = c(1, 1, 1, 2, 2, 3, 3, 4, 4), t = c(1, 2, 3, 2, 3, 1, 2, 1, 3), y = c(0, 2, 2, 0, 0, 0, 0, 0, 1))"


def said(results, words):
    return any(words in finding for finding in results.findings)


@pytest.mark.parametrize(("direct", "shared"), [(["y[4:5]"], False), (["y[1:5]"], False), (["y[2:5]"], True)])
def test_the_order_of_a_contrast_does_not_matter_to_its_split(tmp_path, direct, shared):
    one, other = (
        splits(tmp_path, NETWORK, ARMS, asking(node, *direct))["asked"] for node in ("d[3] - d[2]", "d[2] - d[3]")
    )
    assert_near(one["indirect"]["mean"], -other["indirect"]["mean"], 2**0.5 * one["indirect"]["mcse"])
    assert_near(one["p"], other["p"], math.hypot(one["p_mcse"], other["p_mcse"]))
    assert ("share the difference" in one["note"]) == shared


def test_only_a_dirichlet_prior_that_the_data_could_contradict_is_split(tmp_path):
    model = "p[1:3] ~ ddirch(shape[]); y ~ dbin(p[1], 20)"
    assert "Prior of p[1]" not in splits(tmp_path, model, "list(y = 2, shape = c(1, 1, 1))")
    assert splits(tmp_path, model, "list(y = 15, shape = c(1, 20, 20))")["Prior of p[1]"]["suspect"]


def test_an_unnamed_node_of_a_split_is_described_without_a_path(tmp_path):
    model = """
    for (k in 1:4) { a[k] ~ dunif(0, 1); z[k] ~ dbin(a[k], 50) }
    for (j in 1:2) { y[j] ~ dbin(sum(a[(2 * j - 1):(2 * j)]) / 2, 50) }
    """
    found = splits(tmp_path, model, "list(y = c(20, 20), z = c(20, 20, 20, 20))", '[sources]\nY = "y"')
    assert [name[-8:] for name in found["Y"]["nodes"]] in (["for y[1]", "for y[2]"], [" of y[1]", " of y[2]"])


def test_refits_that_prove_slow_are_rationed_and_the_most_moved_priors_come_first(tmp_path, monkeypatch):
    monkeypatch.setattr(LeaveOutRound, "slowdown", 1500)
    model = "for (k in 1:6) { a[k] ~ dnorm(0, 1); y[k] ~ dnorm(a[k], 1); z[k] ~ dnorm(a[k], 1) }"
    data = "list(y = c(0, 0, 1, 1, 2, 6), z = c(0, 0, 1, 1, 2, 6))"
    results = analyse(tmp_path, model, data, '[sources]\nY = "y"\nZ = "z"', ess=300)
    p = results.conflict.p
    assert [math.isnan(p[f"Prior of a[{k}]"]) for k in range(1, 7)] == [True] * 4 + [False] * 2
    assert results.conflict.suspect["Prior of a[6]"]
    assert "4 in splitting priors" in results.warnings[0]
    assert "group the observations" not in results.warnings[0]


def test_every_source_that_an_estimate_cannot_do_without_is_named(tmp_path):
    results = analyse(tmp_path, PAIR, "list(y = c(1, 2))", 'quantities = ["a + b"]', only="influence")
    assert said(results, "are each needed to estimate a+b.")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ('data = { "y[1]" = 1.5 }', "a depends on what is assumed. Its median is "),
        ('drop = ["y[1]"]', "a depends on which evidence is used."),
        ('drop = ["y[2]"]', "a changes little between the scenarios."),
    ],
)
def test_with_no_decision_the_scenarios_are_judged_by_the_first_quantity(tmp_path, change, words):
    rest = f'quantities = ["a"]\n[[scenarios]]\nname = "Other"\n{change}'
    assert said(analyse(tmp_path, PAIR, "list(y = c(1, 2))", rest, only="scenarios"), words)


def test_an_indicator_is_not_called_weak_for_spanning_0_and_1(tmp_path):
    rest = 'quantities = ["a", "step(a - b)"]'
    results = analyse(tmp_path, PAIR, "list(y = c(1, 0.9))", rest, only="identifiability,sensitivity")
    assert said(results, "change the main estimates little") and not said(results, "say little")


def test_tables_explain_a_large_residual_and_show_an_endless_prior(tmp_path):
    model = "level ~ dnorm(0, 1.0E-6); a.rather.long.name <- exp(level); y ~ dnorm(level, 1.0E4); z ~ dnorm(level, 1)"
    rest = 'quantities = ["a.rather.long.name", "level"]'
    results = analyse(tmp_path, model, "list(y = 0, z = 0.5)", rest)
    assert "A residual is in SDs of the fitted value" in repr(results)
    assert "0 to ∞" in repr(results)
    table = estimates.correlations_table(results.to_dict())
    assert (table.columns, [row[0].text for row in table.rows]) == (["", "1"], ["1. a.rather.long.name", "2. level"])


def test_a_trial_that_cannot_be_predicted_is_not_called_unchecked_if_it_was_split(tmp_path):
    text = repr(analyse(tmp_path, NETWORK, ARMS, '[sources]\nPair = "y[4:5]"', only="sources"))
    assert "Its split checks what it shares" in text


@pytest.mark.parametrize(
    ("law", "y", "z"),
    [
        ("dbin(a[k], 200)", "40, 62, 50", "52, 45, 60"),
        ("dpois(200 * a[k])", "40, 62, 50", "52, 45, 60"),
        ("dnorm(a[k], 1000)", "0.2, 0.31, 0.25", "0.26, 0.22, 0.3"),
    ],
)
def test_a_source_split_from_its_leave_out_fit_agrees_with_the_joint_refit(tmp_path, monkeypatch, law, y, z):
    model = f"for (k in 1:3) {{ a[k] ~ dunif(0, 1); y[k] ~ {law}; z[k] ~ {law} }}"
    study = model, f"list(y = c({y}), z = c({z}))", '[sources]\nY = "y"\nZ = "z"'
    joint = splits(tmp_path, *study)["Y"]
    monkeypatch.setattr(psis, "trusted_below", lambda _: -math.inf)
    monkeypatch.setattr(split_list, "split", None)
    spared = splits(tmp_path, *study, budget=Budget(exact_seconds=0))["Y"]
    assert_near(spared["p"], joint["p"], math.hypot(spared["p_mcse"], joint["p_mcse"]), rounding=0.005)
    for one, other in zip(spared["by_node"].values(), joint["by_node"].values(), strict=True):
        assert one["p"] == pytest.approx(other["p"], abs=0.04)


def test_a_long_tail_away_from_zero_does_not_hide_a_conflict_at_several_nodes():
    rng = np.random.default_rng(1)
    normal = rng.normal(size=(6, 20_000))
    assert tails.beyond_zero(normal + 1.5, 20_000)[0] == pytest.approx(stats.chi2.sf(6 * 1.5**2, 6), abs=0.005)
    assert tails.beyond_zero(rng.exponential(size=normal.shape) - 1, 20_000)[0] > 0.9
    # Each of these lies wholly above zero, though only one and a half SDs from it.
    normal[:2] = 1 + 0.2 * normal[:2] + rng.exponential(2, size=(2, 20_000))
    assert tails.beyond_zero(normal, 20_000)[0] < 0.001


def test_a_few_gross_misfits_among_many_good_fits_are_a_poor_fit(tmp_path):
    y = ", ".join(map(str, [5, -5, 5, -5, *[1, -1] * 98]))
    model = "mu ~ dflat(); for (i in 1:200) { y[i] ~ dnorm(mu, 1) }"
    assert said(analyse(tmp_path, model, f"list(y = c({y}))", only="fit,items"), "The model fits the evidence poorly.")


def test_a_deviance_that_the_distribution_expects_is_no_poor_fit(tmp_path):
    y = ", ".join(map(str, stats.laplace.ppf((np.arange(100) + 0.5) / 100).round(3)))
    results = analyse(
        tmp_path, "mu ~ dflat(); for (i in 1:100) { y[i] ~ ddexp(mu, 1) }", f"list(y = c({y}))", only="fit"
    )
    assert results.fit["residual_deviance"] > 190 and not said(results, "poorly")


def test_a_trick_is_named_as_unchecked(tmp_path):
    model = """m ~ dflat(); for (i in 1:2) { z[i] ~ dpois(0.5 * pow(x[i] - m, 2) + 100); y[i] ~ dnorm(m, 1) }"""
    results = analyse(tmp_path, model, "list(z = c(0, 0), x = c(9, 9), y = c(9, 9))", only="conflict")
    assert said(results, "There was no check of the likelihood terms in z.")


def with_unfinished(results, *names, kind="source", skipped=False):
    """The results as if these checks for conflict, of this kind, had not been granted a refit."""
    document = results._record.document
    row = next(iter(document["conflict"].values()))
    row = row | {"kind": kind, "p": math.nan, "p_adjusted": math.nan, "converged": False, "unchecked": []}
    report = report_of(document | {"conflict": document["conflict"] | dict.fromkeys(names, row | {"skipped": skipped})})
    return next(each for each in report.findings if each.section == "conflict")


def test_no_conflict_is_a_caution_that_counts_the_skipped_priors_and_loops(tmp_path):
    model = "m ~ dflat(); for (i in 1:6) { y[i] ~ dnorm(m, 1) }"
    results = analyse(tmp_path, model, "list(y = c(0, 1, 0, 1, 0, 1))", only="conflict", ess=400)
    whole = with_unfinished(results)
    assert whole.headline.startswith("No conflict was found, but") and not whole.caution
    for kind in ("prior", "loop"):
        found = with_unfinished(results, "One", "Another", kind=kind)
        assert found.caution and found.headline.startswith("No conflict was found where that could be checked")
        assert found.essential == f"The splits of 2 {kind}s were skipped or failed."
    most = with_unfinished(results, *"ABCDEFG")
    assert most.caution and most.headline == "The search for conflict is incomplete: 7 of 13 checks have no result."


def test_with_no_budget_nothing_is_concluded_from_the_few_sources_that_were_checked():
    results = quietly(cs.analyse, "prenatal-hiv", only="sources,influence,decision", budget=0)
    first_screen = " ".join(f"{each.headline} {each.essential}" for each in report_of(results._record).findings)
    assert "The search for conflict is incomplete" in first_screen and not said(results, "No source is surprising")
    assert "It is not known which source has the most influence" in first_screen
    assert "where that could be checked. The budget did not allow a refit without Item 1" in first_screen
    assert "The budget did not allow 11 checks." in first_screen and "did not allow 11 refits." in first_screen
    assert "no clear answer" not in first_screen


OUTLIER = "for (i in 1:7) { y[i] ~ dnorm(m, 1) }; m ~ dnorm(0, 0.01)", "list(y = c(3, 3.2, 2.8, 3.1, 2.9, 3, -30))"


def test_a_skipped_outlier_is_named_beside_the_sources_that_it_makes_surprising(tmp_path):
    results = analyse(tmp_path, *OUTLIER, only="conflict", budget=0, ess=10_000)
    assert said(results, "y[6] are surprising") and said(results, "incomplete: 1 of 7 checks has no result")
    assert said(results, "There was no check of y[7].")


def test_a_skip_is_put_down_to_the_budget_and_not_to_low_power(tmp_path):
    model = "p ~ dbeta(1, 1); for (i in 1:3) { r[i] ~ dbin(p, 2) }"
    results = analyse(tmp_path, model, "list(r = c(1, 1, 1))", only="conflict", ess=400)
    assert with_unfinished(results).headline == "The checks had little power to find a conflict."
    found = with_unfinished(results, "One", skipped=True)
    assert "incomplete" in found.headline and found.essential.endswith("The budget did not allow 1 check.")


def test_if_every_split_is_skipped_the_findings_and_the_tipping_points_say_why(tmp_path):
    results = analyse(tmp_path, *OUTLIER, 'bias = { "y[7]" = "dnorm(0, 1)" }', only="conflict,bias", budget=0)
    assert said(results, "could not be checked for conflict. The budget did not allow 7 checks.")
    assert "it is not known whether it conflicts" in repr(results)
