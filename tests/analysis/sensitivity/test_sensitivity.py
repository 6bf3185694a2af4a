"""Power-scaling, scenarios and tipping points against closed forms."""

import math
import re

import numpy as np
import pytest
from helpers import analyse, assert_near, write_study
from scipy import optimize, special, stats

import consilience as cs
from consilience.analysis.sensitivity.power_scaling import distances

PAIR = "for (i in 1:2) { y[i] ~ dnorm(theta, w[i]) }; theta ~ dflat()"


def jensen_shannon(x, weights):
    """Kallioinen and others' distance between draws and the same draws reweighted."""
    order = np.argsort(x)
    widths, p, q = np.diff(x[order]), np.arange(1, len(x)) / len(x), (weights[order] / weights.sum()).cumsum()[:-1]
    divergence = widths @ (p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q)))
    return math.sqrt(divergence / (widths @ (p + q)))


def test_the_limit_is_the_papers_finite_difference():
    x = np.random.default_rng(1).gamma(3, size=4000)
    log_prior = -((x - 1) ** 2) / 8
    steps = [
        max(jensen_shannon(s * x, np.exp((a - 1) * log_prior)) for s in (1, -1)) / abs(math.log2(a))
        for a in (0.99, 1.01)
    ]
    assert distances(x, log_prior[None])[0] == pytest.approx(np.mean(steps), rel=0.01)


@pytest.mark.parametrize(
    ("y", "precision", "diagnosis"),
    [(0.5, 0.0001, "little sensitivity"), (6, 1, "possible conflict"), (0, 100, "strong prior")],
)
def test_diagnoses_and_the_shift_of_a_normal_mean(tmp_path, y, precision, diagnosis):
    model = f"y ~ dnorm(m, 1); m ~ dnorm(0, {precision}); x ~ dnorm(other, 1); other ~ dnorm(0, 0.001)"
    row = analyse(tmp_path, model, f"list(y = {y}, x = 0)", only="sensitivity").to_dict()["sensitivity"]["m"]
    assert row["diagnosis"].startswith(diagnosis)
    assert row["prior_shift"] == pytest.approx(-math.log(2) * y * precision / (1 + precision) ** 1.5, abs=0.04, rel=0.1)
    assert row["priors"]["m"]["value"] == pytest.approx(row["prior"], abs=0.001)


def test_uniform_priors_have_no_sensitivity_and_random_effects_are_not_scaled(tmp_path):
    model = """y[1:3] ~ dmulti(p[], 6); p[1:3] ~ ddirch(k[])
        for (i in 1:3) { x[i] ~ dnorm(t[i], 1); t[i] ~ dnorm(m, 1) }; m ~ dunif(-9, 9); s <- p[1] + m"""
    data = "list(y = c(1, 2, 3), k = c(1, 1, 1), x = c(0, 1, 2))"
    row = analyse(tmp_path, model, data, 'quantities = ["s"]', only="sensitivity").to_dict()["sensitivity"]["s"]
    assert (row["prior"], sorted(row["priors"])) == (0, ["m", "p"])


def test_a_prior_with_no_data_is_not_called_a_conflict(tmp_path):
    model = "y ~ dnorm(m, 1); m ~ dflat(); cost ~ dunif(4, 6); net <- m - cost"
    results = analyse(tmp_path, model, "list(y = 1)", 'quantities = ["net", "m"]')
    assert results.sensitivity.diagnosis.tolist() == [
        "depends on a prior that no data inform",
        "little sensitivity to the priors",
    ]
    assert any("No data inform the prior of cost" in finding for finding in results.findings)


LOOP = """for (i in 1:N) { y[i] ~ dnorm(t[i] + shift, w); t[i] ~ dnorm(0, 1) }; shift <- 0; half <- t[1] / 2"""


@pytest.mark.parametrize(
    ("change", "node", "mean", "sd"),
    [
        ('data = { "y[2]" = 8 }', "t[2]", 4, 0.5**0.5),
        ("data = { y = [6, 6, 6], N = 3 }", "t[3]", 3, 0.5**0.5),
        ('data = { "y[1]" = "NA" }', "t[1]", 0, 1),
        ('replace = "t[2] ~ dnorm(10, 1)"', "t[2]", 7, 0.5**0.5),
        ('replace = "t[2] ~ dnorm(10, 1)"', "t[1]", 1, 0.5**0.5),
        ('replace = "shift <- 2"', "t[2]", 1, 0.5**0.5),
        ('replace = "w <- 3"', "t[2]", 3, 0.5),
        ('replace = ["shift ~ dnorm(0, k)", "k <- 1"]', "shift", 1.5, 0.5**0.5),
        ('replace = """\nfor (j in 1:N) {\n  t[j] ~ dflat() # no prior\n}"""', "half", 1, 0.5),
        ('weights = { "y[2]" = 0.25 }', "t[2]", 0.8, 0.8**0.5),
        ('drop = "y[1]"\ndata = { "y[2]" = 0 }\nreplace = "t[1] <- t[2]"', "t[1]", 0, 0.5**0.5),
        ('bias = { "y[2]" = "dnorm(1, 1)" }', "t[2]", 1, (2 / 3) ** 0.5),
        ('bias = { "y[2]" = 2 }', "t[2]", 1, 0.5**0.5),
    ],
    ids=lambda value: str(value)[:30],
)
def test_scenarios(tmp_path, change, node, mean, sd):
    rest = f'[sources]\nFirst = "y[1]"\n[[scenarios]]\nname = "s"\n{change}'
    results = analyse(tmp_path, LOOP, "list(N = 2, y = c(2, 4), w = 1)", rest, only="scenarios")
    row = results.scenarios["s"]["summary"][node]
    assert_near(row["mean"], mean, row["mcse"])
    assert_near(row["sd"], sd, row["sd_mcse"])
    assert results.scenarios["s"]["changes"]


def test_a_scenarios_cut_keeps_the_evidence_for_what_only_it_informs(tmp_path):
    model = "z ~ dnorm(phi, 1); y ~ dnorm(phi + theta, 4); phi ~ dflat(); theta ~ dnorm(0, 1)"
    cut = analyse(
        tmp_path, model, "list(z = 1, y = 5)", '[[scenarios]]\nname = "s"\ncut = "y"', only="scenarios"
    ).scenarios["s"]
    for node, mean, sd in (("phi", 1, 1), ("theta", 3.2, 0.84**0.5)):
        assert_near(cut["summary"][node]["mean"], mean, cut["summary"][node]["mcse"])
        assert_near(cut["summary"][node]["sd"], sd, cut["summary"][node]["sd_mcse"])
    assert (list(cut["items"]), cut["sampling"]["stages"]) == (["z", "y"], 2)


def test_a_model_with_a_cut_is_criticised_by_refits_that_keep_it(tmp_path):
    model = (
        "for (i in 1:2) { z[i] ~ dnorm(phi, 1) }; y ~ dnorm(cut(phi) + theta, 4); phi ~ dflat(); theta ~ dnorm(0, 1)"
    )
    results = analyse(tmp_path, model, "list(z = c(0, 2), y = 5)", 'quantities = ["phi"]', ess=400)
    for source, mean in (("z[1]", 2), ("y", 1)):
        assert_near(
            results.influence.loc[(source, "phi"), "mean"], mean, results.influence.loc[(source, "phi"), "mcse"]
        )
    assert results.sensitivity.empty
    assert "not power-scaled" in results.warnings[0]


def test_the_tipping_points_of_a_normal_estimate(tmp_path):
    rest = 'bias = { "y[1]" = "dnorm(0, 0.25)" }\n[decision]\nnet_benefit = { old = "0", new = "theta" }'
    results = analyse(tmp_path, PAIR, "list(y = c(5, -1), w = c(1, 1))", rest)
    row, switch = results.bias["y[1]"], results.bias["y[1]"]["switches"]["above"]
    assert_near(row["agrees"]["value"], 6, row["agrees"]["se"])
    assert_near(row["clears"]["value"], 6 - 1.96 * 2**0.5, row["clears"]["se"])
    assert_near(switch["value"], 4, switch["se"])
    assert (switch["to"], switch["se"] < 0.2, row["switches"]["below"]["to"]) == ("old", True, "")
    assert_near(row["posterior"]["mean"], 4, row["posterior"]["mcse"])
    assert_near(row["p"], 2 * stats.norm.sf(6 / 6**0.5), row["p_mcse"])
    assert_near(results.bias["y[2]"]["switches"]["above"]["value"], 4, results.bias["y[2]"]["switches"]["above"]["se"])
    assert any(
        re.match(r"old would be best if y\[1\] overstates theta by (3\.9|4\.[01])", each) for each in results.findings
    )


def test_a_bias_in_a_proportion_is_an_odds_ratio(tmp_path):
    model, p = "for (i in 1:2) { r[i] ~ dbin(p, 200) }; p ~ dbeta(1, 1)", np.linspace(0.001, 0.999, 2000)

    def gain(bias):
        heights = stats.binom.pmf(80, 200, special.expit(special.logit(p) + bias)) * stats.binom.pmf(50, 200, p)
        return np.average(p, weights=heights) - 0.2

    rest = '[decision]\nnet_benefit = { old = "0.2", new = "p" }'
    row = analyse(tmp_path, model, "list(r = c(80, 50))", rest, only="bias").bias["r[1]"]
    assert row["scale"] == "log odds"
    assert_near(row["switches"]["above"]["value"], optimize.brentq(gain, 0, 4), row["switches"]["above"]["se"])


def test_a_trials_bias_is_in_its_effect_and_not_its_baseline(tmp_path):
    model = "for (i in 1:2) { c[i] ~ dnorm(mu[i], 2); t[i] ~ dnorm(mu[i] + d, 2); mu[i] ~ dflat() }; d ~ dflat()"
    rest = 'bias = { First = 3 }\n[sources]\nFirst = ["c[1]", "t[1]"]'
    results = analyse(tmp_path, model, "list(c = c(10, 20), t = c(15, 20))", rest, only="bias,scenarios")
    row, check = results.scenarios["With a bias in First"]["summary"]["d"], results.bias["First"]
    assert_near(row["mean"], 1, row["mcse"])
    assert_near(check["agrees"]["value"], 5, check["agrees"]["se"])
    assert check["acts_on"] == ["d"]


SCENARIO = '[[scenarios]]\nname = "s"\n'


@pytest.mark.parametrize(
    ("rest", "line", "message"),
    [
        (SCENARIO + 'data = { "r[1]" = 30 }', 1, r"in the scenario “s”, r\[1\] is 30.*study\.toml:5"),
        (SCENARIO + "data = { rr = 3 }", 5, r"does not use rr.*Did you mean r"),
        (SCENARIO + 'data = { "r[7]" = 3 }', 5, r"r\[7\] is out of range"),
        (SCENARIO + 'data = { "r[1:2]" = [1, 2, 3] }', 5, r"has 2 elements, but is given 3"),
        (SCENARIO + 'data = { r = "4,9" }', 5, r"not made of finite numbers"),
        (SCENARIO + 'data = "other.txt"', 5, r"values, not files"),
        (SCENARIO + 'replace = "pp ~ dbeta(1, 1)"', 5, r"no pp to replace.*Did you mean p"),
        (SCENARIO + 'replace = "p ~ dbeat(1, 1)"', 5, r"dbeat is not a distribution"),
        (SCENARIO + 'replace = "q[1] <- 0.5"', 5, r"only part of q\[1:2\]"),
        (SCENARIO + 'weights = { "r[1]" = 50 }', 5, r"count r\[1\] more than once"),
        (SCENARIO + 'cut = "p"', 5, r"p is not an observation"),
        ('bias = { "r[9]" = "dnorm(0, 1)" }', 3, r"out of range"),
        ('bias = { "r[1]" = "dnrom(0, 1)" }', 3, r"Did you mean dnorm"),
        ('bias = { k = "dnorm(0, 1)" }', 3, r"no bias can be added to k"),
        ('bias = "r[1]"', 3, r"a source and a prior"),
        ('[[splits]]\nname = "s"\nnode = "p"', 3, r"needs a node, and the direct evidence"),
        ('[[splits]]\nname = "s"\nnode = "q[1]"\ndirect = "r[1]"', 5, r"nothing to do with q\[1\]"),
        ('[[splits]]\nname = "s"\nnode = "r[1]"\ndirect = "r[1]"', 5, r"nothing to split"),
        ('[[splits]]\nname = "r[1]"\nnode = "p"\ndirect = "r[1]"', 4, r"already the name of a source"),
        ('[[splits]]\nname = "s"\nnodes = "p"', 5, r"Did you mean node"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_faults_are_located(tmp_path, rest, line, message):
    model = "for (i in 1:2) { r[i] ~ dbin(p, 20) }; p ~ dbeta(2, 2); q[1:2] ~ ddirch(a[]); k ~ dcat(q[])"
    with pytest.raises(cs.InputError) as caught:
        cs.analyse(write_study(tmp_path, model, "list(r = c(4, 9), a = c(1, 1), k = 1)", rest))
    assert re.search(rf":{line}:\d+: .*{message}", str(caught.value), re.DOTALL)


def scenario_of(folder, changes):
    model = "for (i in 1:2) { y[i] ~ dnorm(theta, w[i]) }; theta ~ dflat(); cost ~ dnorm(c, 1); c ~ dnorm(0, 1)"
    rest = f'[[scenarios]]\nname = "S"\n{changes}'
    return analyse(folder, model, "list(y = c(0, 2), w = c(1, 1), cost = 4)", rest, only="scenarios").scenarios["S"]


@pytest.mark.parametrize(
    ("changes", "theta"),
    [('data = { "y[1]" = 5, y = [0, 1] }', 3), ('replace = "w[1] <- 3"', 0.5), ('cut = "cost"', 1)],
)
def test_a_scenario_changes_only_what_it_names(tmp_path, changes, theta):
    found = scenario_of(tmp_path, changes)
    assert_near(found["summary"]["theta"]["mean"], theta, found["summary"]["theta"]["mcse"])
    assert_near(found["summary"]["c"]["mean"], 2, found["summary"]["c"]["mcse"])
    assert ["changes nothing" in warning for warning in found["warnings"]] == [True] * changes.startswith("cut")


def test_a_parameter_that_a_scenario_fixes_is_no_observation(tmp_path):
    found = scenario_of(tmp_path, "data = { c = 1 }")
    assert (list(found["items"]), found["dropped"], found["warnings"]) == (["y[1]", "y[2]", "cost"], [], [])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("data = { i = 1 }", "i is the index of a loop"),
        ("weights = {}", "changes nothing"),
        ('drop = "cost"\n[sources]\nbias = { cost = "dnorm(0, 1)" }', r"bias does not belong under \[sources\]"),
    ],
)
def test_changes_that_would_do_nothing_are_refused(tmp_path, changes, message):
    with pytest.raises(cs.InputError, match=message):
        scenario_of(tmp_path, changes)
