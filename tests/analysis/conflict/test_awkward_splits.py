"""Splits where a side has no limit, a prior has a wall, or the sources differ in more than a mean."""

import math

import numpy as np
import pytest
from helpers import analyse, asking, assert_near, assert_side, splits
from scipy import optimize, stats

from consilience.engine.sampling.fit import Fit

EFFECTS = "for (i in 1:N) { y[i] ~ dnorm(t[i], w); t[i] ~ dnorm(d, precision) }; d ~ dflat(); "
Y = np.array([-0.3, 0.6, 0.2, 0.75, -0.15, 0.3])


def listed(values):
    return f"c({', '.join(map(str, values))})"


def sd_under_a_flat_prior(y, variance, power=0.0):
    sd = np.linspace(1e-4, 40, 400_000)
    total = sd**2 + variance
    density = sd**power * total ** (-(len(y) - 1) / 2) * np.exp(-len(y) * y.var() / (2 * total))
    return sd, density / density.sum()


def test_an_infinite_precision_that_fits_does_not_conflict_with_its_prior(tmp_path):
    data = f"list(N = 6, w = 25, y = {listed(Y)})"
    row = splits(tmp_path, EFFECTS + "precision ~ dgamma(2, 0.2)", data)["Prior of precision"]
    sd, weights = sd_under_a_flat_prior(Y, 1 / 25)
    below = weights @ stats.gamma(2, scale=5).cdf(sd**-2)
    assert_near(row["p"], 2 * min(below, 1 - below), row["p_mcse"])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_prior_on_a_log_variance_or_a_log_precision(tmp_path, sign):
    model = EFFECTS + f"precision <- exp({-sign} * u); u ~ dnorm({-2.5 * sign}, 0.33)"
    row = splits(tmp_path, model, f"list(N = 6, w = 10, y = {listed(Y)})")["Prior of u"]
    sd, weights = sd_under_a_flat_prior(Y, 1 / 10)
    below = weights @ stats.norm(-2.5, 0.33**-0.5).cdf(2 * np.log(sd))
    assert_near(row["p"], 2 * min(below, 1 - below), row["p_mcse"])


def test_direct_evidence_that_is_all_censored_gets_no_p(tmp_path):
    model = "for (i in 1:4) { y[i] ~ dnorm(m, 1) C(low[i], ) }; m ~ dflat()"
    data = "list(y = c(1, 2, NA, NA), low = c(-9, -9, 0, 0))"
    row = splits(tmp_path, model, data, asking("m", "y[3:4]"))["asked"]
    assert (row["p"], row["reason"]) == (None, "The direct evidence limits m on one side only.")


def test_an_sd_that_a_limit_of_one_cuts_short(tmp_path):
    y = np.array([-2.1, 1.9, 0.3, 3.4, -1.2, 2.6, -2.8, 0.9]) / 2
    model = EFFECTS + "precision <- 1 / sd^2; sd ~ dunif(0, 1)"
    results = analyse(tmp_path, model, f"list(N = 8, w = 25, y = {listed(y)})")
    sd, weights = sd_under_a_flat_prior(y, 1 / 25, power=-0.5)
    row = results.to_dict()["conflict"]["Prior of sd"]
    assert_near(row["p"], weights[sd < 1].sum(), row["p_mcse"])
    assert any(finding.startswith("The posterior of sd reaches a limit") for finding in results.findings)


def test_data_beyond_a_priors_zero_conflict_with_it(tmp_path):
    row = splits(tmp_path, "y ~ dnorm(x, 100); x ~ dnorm(0, 1) T(0, )", "list(y = -0.2)")["Prior of x"]
    assert_near(row["p"], stats.norm.sf(2), row["p_mcse"], rounding=0.001)


def test_the_ends_of_a_probability_are_no_walls(tmp_path):
    model = "r ~ dbin(a * b, 50); s ~ dbin(b, 50); z ~ dbin(c, 50); a ~ dunif(0, 1); b ~ dbeta(1, 1); c ~ dunif(0, 1)"
    results = analyse(tmp_path, model, "list(r = 30, s = 30, z = 0)", only="conflict,identifiability")
    assert not any(row["at_bound"] for row in results.identifiability["nodes"].values())
    assert "prior" not in set(results.conflict.kind)


def test_a_posterior_against_a_wall_is_not_called_wide(tmp_path):
    results = analyse(tmp_path, "r ~ dbin(p, 60); p ~ dunif(0, 1)", "list(r = 0)", only="identifiability,sensitivity")
    assert results.findings[0].startswith("The choice of priors changes p.")
    assert not any("wide" in each or "limit of its prior" in each for each in results.findings)


def scattered(tmp_path, count, ratio):
    values = stats.norm.ppf((np.arange(count) + 0.5) / count)
    model = f"for (i in 1:{2 * count}) {{ y[i] ~ dnorm(m, tau) }}; m ~ dflat(); tau ~ dgamma(0.001, 0.001)"
    sources = f'[sources]\nA = "y[1:{count}]"\nB = "y[{count + 1}:{2 * count}]"'
    return analyse(tmp_path, model, f"list(y = {listed([*values, *ratio * values])})", sources), values


def test_sources_that_differ_only_in_spread_conflict(tmp_path):
    results, values = scattered(tmp_path, 12, 5)
    row, squares = results.to_dict()["conflict"]["A"], values @ values
    assert (row["nodes"], row["conflicts_with"]) == (["m", "tau"], ["B"])
    assert_side(row["by_node"]["tau"]["direct"], 11 / squares, math.sqrt(22) / squares)
    assert results.bias["A"]["reason"].startswith("No one bias clears")
    assert not any("priors matter" in finding for finding in results.findings)


def test_a_spread_that_is_too_small_to_split_is_still_noticed(tmp_path):
    assert scattered(tmp_path, 5, 30)[0].findings[0].startswith("B is out of line")


@pytest.mark.parametrize("k", [1, 3])
def test_one_element_of_a_dirichlet_vector(tmp_path, k):
    model = "x[1:3] ~ dmulti(p[], 100); z[1:3] ~ dmulti(p[], 100); p[1:3] ~ ddirch(a[])"
    data = "list(x = c(50, 30, 20), z = c(40, 24, 36), a = c(1, 1, 1))"
    side = splits(tmp_path, model, data, asking(f"p[{k}]", "z"))["asked"]["direct"]
    exact = stats.beta(shape := [40.5, 24.5, 36.5][k - 1], 101.5 - shape)
    assert_near(side["mean"], exact.mean(), side["mcse"], rounding=0.001)
    assert side["sd"] == pytest.approx(exact.std(), rel=0.1)


def test_no_events_where_none_are_expected(tmp_path):
    model = "for (i in 1:3) { r[i] ~ dpois(rate * t[i]) }; rate ~ dgamma(0.5, 0.001)"
    rest = '[sources]\nSmall = "r[1:2]"\n[bias]\nSmall = 0.1\n' + asking("rate", "r[1]")
    results = analyse(tmp_path, model, "list(r = c(0, 0, 20), t = c(5, 5, 10000))", rest)
    for name, time in (("Small", 10), ("asked", 5)):
        assert_near(results.conflict.p[name], (1 + time / 10000) ** -20.5, results.conflict.p_mcse[name], 1e-4)
    assert results.bias["Small"]["clears"]["value"] == 0
    assert math.isnan(results.bias["Small"]["agrees"]["value"])


def test_the_bias_that_clears_a_source_of_two_nodes(tmp_path):
    model = "for (k in 1:2) { y[k] ~ dnorm(m[k], 2); x[k] ~ dnorm(m[k], 2); m[k] ~ dflat() }"
    rest = '[sources]\nY = "y"\n[bias]\nY = 0.1'
    found = analyse(tmp_path, model, "list(y = c(4, 2), x = c(0, 0))", rest, only="bias").bias["Y"]
    exact = optimize.brentq(lambda b: (4 - b) ** 2 + (2 - b) ** 2 - stats.chi2(2).isf(0.05), 0, 3)
    assert_near(found["clears"]["value"], exact, found["clears"]["se"])
    assert_near(found["agrees"]["value"], 3, found["agrees"]["se"])


def test_a_switch_that_a_larger_bias_would_undo(tmp_path):
    y, se, d = np.array([0.3, 0.07, 0.08, 0.06, 0.09, 0.05]), np.array([0.1, *[0.2] * 5]), np.linspace(-3, 3, 6001)

    def mean(bias):
        density = stats.t(4).pdf((y - bias * (np.arange(6) == 0) - d[:, None]) / se).prod(axis=1)
        return density @ d / density.sum()

    model = "for (i in 1:6) { y[i] ~ dt(d, 1 / se[i]^2, 4) }; d ~ dflat()"
    rest = '[bias]\n"y[1]" = 0.1\n[decision]\nnet_benefit = { old = "0", new = "d" }'
    results = analyse(tmp_path, model, f"list(y = {listed(y)}, se = {listed(se)})", rest, only="bias")
    switch = results.bias["y[1]"]["switches"]["above"]
    assert mean(0.6) < 0 < mean(1)
    assert_near(switch["value"], optimize.brentq(mean, 0, 0.6), switch["se"])


def test_a_censored_source_has_no_bias_that_matches(tmp_path):
    model = "for (i in 1:3) { t[i] ~ dexp(rate) C(low[i], ) }; rate ~ dgamma(1, 1)"
    results = analyse(tmp_path, model, "list(t = c(1, 2, NA), low = c(0, 0, 3))", '[bias]\n"t[3]" = 0.5', only="bias")
    assert results.bias["t[3]"]["reason"] == "The source limits its bias on one side only."


def test_a_split_does_not_displace_the_check_that_it_is_named_after(tmp_path):
    rest = asking("x", "y[1]").replace("asked", "Prior of x")
    found = splits(tmp_path, "for (i in 1:2) { y[i] ~ dnorm(x, 4) }; x ~ dnorm(0, 1)", "list(y = c(5, 5))", rest)
    assert (found["Prior of x"]["kind"], found["Prior of x (automatic)"]["suspect"]) == ("split", True)


def test_standardised_effects_have_data(tmp_path):
    model = "for (i in 1:6) { y[i] ~ dnorm(d + sd * z[i], 25); z[i] ~ dnorm(0, 1) }; d ~ dflat(); sd ~ dunif(0, 5)"
    assert (
        analyse(tmp_path, model, f"list(y = {listed(Y)})", only="identifiability").identifiability["without_data"] == []
    )


def test_a_fault_in_a_refit_costs_only_its_row(tmp_path, monkeypatch):
    monkeypatch.delenv("CONSILIENCE_DEBUG", raising=False)
    monkeypatch.setattr(Fit, "of_graph", lambda *_: [][0])
    model = "for (i in 1:2) { y[i] ~ dnorm(x, 1) }; x ~ dflat()"
    found = splits(tmp_path, model, "list(y = c(0, 1))", asking("x", "y[1]"))
    assert "IndexError" in found["asked"]["reason"]
    assert_near(found["y[1]"]["p"], 2 * stats.norm.sf(0.5**0.5), found["y[1]"]["p_mcse"])
