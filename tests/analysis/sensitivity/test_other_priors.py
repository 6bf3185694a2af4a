"""Refits under other priors, against closed forms; and when a decision may be said to stand."""

import numpy as np
import pytest
from helpers import analyse, assert_near
from scipy import stats

from consilience.analysis.budget import Budget

REASSURANCE, WARNING = "The other priors that were tried change", "The choice of priors changes"


def tried(folder, model, data, quantity, rest=""):
    return analyse(folder, model, f"list({data})", f'quantities = ["{quantity}"]\n{rest}', only="sensitivity,decision")


def refit_with(results, text):
    return next(
        each for each in results.to_dict()["other_priors"]["refits"].values() if text in each["priors"].values()
    )


@pytest.mark.parametrize("prior", ["dbeta(1, 1)", "dunif(0, 1)"])
def test_twenty_flat_priors_add_up_to_a_strong_one(tmp_path, prior):
    model = f"for (i in 1:20) {{ r[i] ~ dbin(p[i], 50); p[i] ~ {prior} }}; prevalence <- mean(p[])"
    results = tried(tmp_path, model, f"r = c({'0, ' * 19}1)", "prevalence")
    for shape in (0.5, 0.1):
        row = refit_with(results, f"dbeta({shape}, 0.5)")["summary"]["prevalence"]
        assert_near(row["mean"], (shape + 0.05) / (50.5 + shape), row["mcse"])
    assert results.findings[0].startswith(f"{WARNING} prevalence.")
    assert results.sensitivity.diagnosis["prevalence"] == "changes under other priors"
    assert "The results under other priors" in repr(results)


@pytest.mark.parametrize(
    ("model", "data", "text", "mean"),
    [
        ("y ~ dpois(x); x ~ dunif(0, 1000)", "y = 1", "Jeffreys's, within the same limits", 1.5),
        ("y ~ dpois(x); x ~ dnorm(0, 1.0E-6) T(0, )", "y = 1", "dgamma(0.1, 0.002)", 1.1 / 1.002),
        ("y ~ dbin(x, 50); x ~ dflat() T(0, 1)", "y = 1", "dbeta(0.1, 0.5)", 1.1 / 50.6),
        ("y ~ dbin(x, 50); logit(x) <- a; a ~ dflat()", "y = 1", "Jeffreys's on the proportion", 1.5 / 51),
        ("y ~ dpois(x); log(x) <- a; a ~ dnorm(0, 1.0E-6)", "y = 1", "Jeffreys's on the rate", 1.5 / 1.003),
        ("y ~ dnorm(x, 1); x ~ dunif(-2, 2)", "y = 2", "dunif(-4, 4)", stats.truncnorm(-6, 2, 2).mean()),
        ("y ~ dnorm(x, 1.0E-6); x ~ dnorm(0, 1.0E-6)", "y = 4000", "3 times as wide", 3600),
        ("y ~ dbin(x, 10); x ~ dbeta(18, 9)", "y = 1", "about 3 times as wide", 3 / 13),
        ("y ~ dgamma(100, x); x ~ dgamma(0.001, 0.001)", "y = 0.001", "dgamma(0.5, 2e-07)", 100.5 / 0.0010002),
        (
            "y[1:3] ~ dmulti(p[], 9); p[1:3] ~ ddirch(a[]); x <- p[1]",
            "y = c(0, 4, 5), a = c(1, 1, 1)",
            "Dirichlet with a mean weight of 0.5",
            0.5 / 10.5,
        ),
    ],
)
def test_each_family_has_an_alternative(tmp_path, model, data, text, mean):
    results = tried(tmp_path, model, data, "x")
    row = refit_with(results, text)["summary"]["x"]
    assert_near(row["mean"], mean, row["mcse"])
    assert results.findings[0].startswith(WARNING)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        ("for (i in 1:2) { y[i] ~ dnorm(u[i], 100); u[i] ~ dnorm(x, 1 / (s * s)) }; s ~ dunif(0, 100)", "y = c(-1, 1)"),
        (
            "for (i in 1:3) { y[i] ~ dnorm(u[i], 100); u[i] ~ dnorm(x, t) }; t ~ dgamma(0.001, 0.001)",
            "y = c(0, 0.1, 0.2)",
        ),
        ("for (i in 1:9) { y[i] ~ dnorm(x, t) }; t ~ dgamma(0.001, 0.001)", f"y = c({'0.001, -0.001, ' * 4}0)"),
    ],
)
def test_the_prior_on_a_spread_that_sets_the_interval(tmp_path, model, data):
    assert tried(tmp_path, f"{model}; x ~ dnorm(0, 1.0E-6)", data, "x").findings[0].startswith(f"{WARNING} x.")


def test_vague_priors_on_log_odds_are_no_more_neutral(tmp_path):
    model = "for (i in 1:10) { r[i] ~ dbin(p[i], 50); logit(p[i]) <- a[i]; a[i] ~ dnorm(0, 1.0E-4) }; x <- mean(p[])"
    assert tried(tmp_path, model, f"r = c({'0, ' * 9}1)", "x").findings[0].startswith(WARNING)


def test_priors_whose_changes_would_cancel_are_changed_apart(tmp_path):
    """The cases fix each product, so a flat prior on what is ascertained divides that on the rate by the rate."""
    model = """for (i in 1:10) { cases[i] ~ dbin(rate[i] * found[i], 100000); r[i] ~ dbin(rate[i], 200)
        rate[i] ~ dunif(0, 1); found[i] ~ dunif(0, 1) }; x <- mean(rate[])"""
    results = tried(tmp_path, model, f"cases = c({', '.join(['100'] * 10)}), r = c({', '.join(['10'] * 10)})", "x")
    refits = results.to_dict()["other_priors"]["refits"]
    assert refits["First alternatives"]["change"]["x"]["value"] < 0.3
    raised = refits["Those that raise x"]
    assert raised["priors"] == {"found": "dbeta(0.1, 0.5)"}
    assert_near(raised["summary"]["x"]["mean"], 10.9 / 201.9, raised["summary"]["x"]["mcse"], rounding=2e-4)
    assert "for found, dbeta(0.1, 0.5)" in results.findings[0]


def test_a_decision_that_a_prior_makes_leads_the_findings(tmp_path):
    rest = '[decision]\nnet_benefit = { wait = "0.015", screen = "p" }'
    results = tried(tmp_path, "r ~ dbin(p, 100); p ~ dunif(0, 1)", "r = 1", "p", rest)
    assert results.findings[0].startswith("The decision depends on the choice of priors. wait is best")
    results.report(tmp_path / "report.html")
    assert '<p class="banner">The decision depends' in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_ample_data_earn_the_reassurance_and_only_refits_give_it(tmp_path):
    study = "r ~ dbin(p, 1000); p ~ dunif(0, 1)", "list(r = 300)"
    assert any(REASSURANCE in each for each in analyse(tmp_path, *study).findings)
    assert not any(REASSURANCE in each for each in analyse(tmp_path, *study, only="identifiability").findings)


DECIDING = '[decision]\nnet_benefit = { old = "0", new = "%s" }\n'


@pytest.mark.parametrize(
    ("model", "data", "gain", "words"),
    [
        ("for (i in 1:2) { y[i] ~ dnorm(d, 9) }; d ~ dflat()", "y = c(1, 1.2)", "d", "decision stands"),
        ("r ~ dbin(p, 100); p ~ dunif(0, 1)", "r = 30", "p - 0.01", "nothing else can replace"),
        (
            "y ~ dnorm(a + b, 9); z ~ dnorm(a, 9); a ~ dunif(0, 9); b ~ dunif(0, 9)",
            "y = 4, z = 2",
            "b - 0.1",
            "nothing else can replace",
        ),
        (
            "for (i in 1:2) { r[i] ~ dbin(ilogit(d), 20) }; d ~ dnorm(0, 1.0E-4)",
            "r = c(16, 20)",
            "d",
            "nothing else can replace",
        ),
        ("y ~ dnorm(a, 1); a ~ dflat(); c ~ dunif(0, 1)", "y = 1", "c", "No data bear on the decision"),
        ("y ~ dnorm(a + b, 9); a ~ dunif(0, 9); b ~ dunif(0, 9)", "y = 4", "b", "cannot compare the strategies"),
    ],
)
def test_a_decision_stands_only_on_the_evidence_that_is_left(tmp_path, model, data, gain, words):
    said = " ".join(analyse(tmp_path, model, f"list({data})", DECIDING % gain, only="sources,decision").findings)
    assert words in said
    assert ("decision stands" in said) == (words == "decision stands")


@pytest.mark.parametrize(
    ("model", "change", "words"),
    [
        ("c ~ dunif(0, y)", 'replace = "c ~ dunif(0, 2)"', "the same in every scenario"),
        ("c ~ dunif(0, 9); y ~ dnorm(c, 9)", 'drop = "y"', "nothing else can replace"),
    ],
)
def test_nor_does_it_stand_in_a_scenario_with_no_evidence(tmp_path, model, change, words):
    rest = DECIDING % "c" + f'[[scenarios]]\nname = "S"\n{change}'
    said = " ".join(analyse(tmp_path, model, "list(y = 1)", rest, only="scenarios,decision").findings)
    assert words in said and "decision stands" not in said


def test_the_figure_that_stands_for_a_skewed_quantity_is_its_median(tmp_path):
    results = analyse(
        tmp_path, "y ~ dnorm(d, 0.7); d ~ dflat(); x <- exp(d)", "list(y = 0)", 'quantities = ["x", "d"]', only="fit"
    )
    shown = results.findings[-1].split("x: median ")[1]
    assert_near(float(shown.split()[0]), 1, results.summary().loc["x", "median_mcse"], rounding=0.005)
    assert np.mean(results.draws("x")) > 1.7 and "d: median" not in shown


def test_every_refit_counts_a_loss_too_rare_to_be_drawn(tmp_path):
    model = "for (i in 1:2) { r[i] ~ dbin(p, 100) }; p ~ dunif(0, 1); disaster ~ dbern(1.0E-7)"
    rest = '[bias]\n"r[1]" = 0.1\n' + DECIDING % "1000 * p - 5.0E9 * disaster"
    found = analyse(tmp_path, model, "list(r = c(20, 20))", rest, only="sources,sensitivity,bias,decision").to_dict()
    refits = [*found["sources"].values(), *found["other_priors"]["refits"].values()]
    assert {each["best"] for each in refits} == {"old"}
    point = next(each for each in found["bias"]["r[1]"]["curve"] if each["bias"] == 0)
    assert_near(point["advantage"], 500 - 1000 * 41 / 202, point["advantage_mcse"])


def test_a_prior_that_a_pseudo_observation_states_is_varied_too(tmp_path):
    results = tried(
        tmp_path, "y ~ dnorm(x, 1); m ~ dnorm(x, 9); x ~ dflat()", "y = 2, m = 0", "x", '[roles]\nm = "prior"'
    )
    row = results.to_dict()["other_priors"]["refits"]["First alternatives"]["summary"]["x"]
    assert_near(row["mean"], 1, row["mcse"])
    assert results.findings[0].startswith(WARNING)


SPREADS = {
    "precision": "u[i] ~ dnorm(x, t) }; t ~ dgamma(0.001, 0.001)",
    "not centred": "u[i] <- x + z[i] / sqrt(t); z[i] ~ dnorm(0, 1) }; t ~ dgamma(0.001, 0.001)",
    "logarithm": "u[i] ~ dnorm(x, exp(-2 * s)) }; s ~ dnorm(0, 0.01)",
    "informative": "u[i] ~ dnorm(x, t) }; t ~ dgamma(2, 200)",
    "half-t": "u[i] ~ dnorm(x, t) }; t ~ dscaled.gamma(0.1, 5)",
}


@pytest.mark.parametrize("effects", SPREADS.values(), ids=SPREADS)
def test_a_uniform_sd_is_tried_however_the_spread_is_written(tmp_path, effects):
    y = np.array([-2, -0.5, 0, 0.3, 1, 2.2])
    model = f"for (i in 1:6) {{ y[i] ~ dnorm(u[i], 1); {effects}; x ~ dnorm(0, 1.0E-6)"
    results = tried(tmp_path, model, f"y = c({', '.join(map(str, y))})", "x")
    variance = 1 + np.linspace(0, 60, 6000) ** 2
    heights = variance**-2.5 * np.exp(-3 * y.var() / variance)
    grid = np.linspace(0, 5, 500)
    upper = y.mean() + np.interp(
        0.975, stats.norm.cdf(grid[:, None] / np.sqrt(variance / 6)) @ heights / heights.sum(), grid
    )
    row = refit_with(results, "uniform on the SD")["summary"]["x"]
    assert_near(row["q97.5"], upper, row["q97.5_mcse"])
    assert not any(REASSURANCE in each for each in results.findings)


@pytest.mark.parametrize("order", ["c(1.2, 1.2, 60), y = c(20, 20, 160)", "c(60, 1.2, 1.2), y = c(160, 20, 20)"])
def test_a_dirichlet_prior_is_as_firm_in_any_order(tmp_path, order):
    results = tried(tmp_path, "y[1:3] ~ dmulti(p[], 200); p[1:3] ~ ddirch(a[])", f"a = {order}", "p[2]")
    row = refit_with(results, "about 3 times as wide")["summary"]["p[2]"]
    assert_near(row["mean"], (20 + 1.2 / 9) / (200 + 62.4 / 9), row["mcse"])


def test_a_wishart_prior_is_tried_at_other_scales(tmp_path):
    model = "for (i in 1:4) { y[i, 1:2] ~ dmnorm(zero[], P[, ]) }; P[1:2, 1:2] ~ dwish(R[, ], 2)"
    data = "zero = c(0, 0), R = structure(.Data = c(1, 0, 0, 1), .Dim = c(2, 2)), "
    data += "y = structure(.Data = c(1, 0, -1, 0, 0, 1, 0, -1), .Dim = c(4, 2))"
    results = tried(tmp_path, model, data, "P[2,2]")
    for factor in (0.1, 10):
        row = refit_with(results, f"with {factor:g} times its scale")["summary"]["P[2,2]"]
        assert_near(row["mean"], 6 / (2 + factor), row["mcse"])


def test_a_utility_is_not_tried_above_one(tmp_path):
    results = tried(tmp_path, "y ~ dnorm(u, 100); u ~ dunif(0, 1)", "y = 0.9", "u")
    assert max(each["summary"]["u"]["q97.5"] for each in results.to_dict()["other_priors"]["refits"].values()) <= 1


@pytest.mark.parametrize(
    ("model", "change"),
    [
        ("x ~ dnegbin(size / (size + 8), size); size <- 1000", 'replace = "size <- 2"'),
        ("d ~ dnorm(m, 1); x <- step(d); m <- 2.33", 'replace = "m <- 1.23"'),
        ("x ~ dlnorm(m, t); m <- 1.35; t <- 3.2", 'replace = ["m <- 1.13", "t <- 2.2"]'),
    ],
)
def test_counts_probabilities_and_ratios_are_seen_to_change(tmp_path, model, change):
    rest = f'quantities = ["x"]\n[[scenarios]]\nname = "S"\n{change}'
    assert analyse(tmp_path, model, "list(k = 1)", rest, only="scenarios").findings[0].startswith("x depends on")


TRIAL = "y ~ dnorm(d, 100); d ~ dnorm(0, 1.0E-4)"


@pytest.mark.parametrize("change", ['data = { y = "NA" }', 'bias = { y = "dnorm(0, 1.0E-4)" }'])
def test_a_scenario_can_lose_its_evidence_without_dropping_it(tmp_path, change):
    rest = DECIDING % "d + 50" + f'[[scenarios]]\nname = "S"\n{change}'
    assert analyse(tmp_path, TRIAL, "list(y = 1)", rest, only="scenarios,decision").scenarios["S"]["from_priors"]


def test_a_decision_that_needs_a_vague_prior_with_no_data_does_not_stand(tmp_path):
    model = f"{TRIAL}; x ~ dnorm(d, 100); e ~ dnorm(0, 1.0E-4)"
    said = " ".join(
        analyse(tmp_path, model, "list(y = 20, x = 20)", DECIDING % "d + e", only="sources,decision").findings
    )
    assert "cannot compare the strategies" in said and "stands" not in said


def test_reweighting_does_not_hide_that_a_source_is_the_only_one(tmp_path):
    model = f"{TRIAL}; for (i in 1:3) {{ x[i] ~ dnorm(b, 1) }}; b ~ dflat()"
    results = analyse(
        tmp_path,
        model,
        "list(y = 1, x = c(9, 9, 9))",
        DECIDING % "d + b",
        only="sources,decision",
        budget=Budget(exact_seconds=0),
    )
    assert results.sources.from_priors.tolist() == [True, False, False, False]
