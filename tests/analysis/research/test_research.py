import re

import numpy as np
import pytest
from helpers import analyse, assert_near, write_study
from scipy import stats
from voi_problems import TRIALS, normal_loss

import consilience as cs
from consilience.analysis.research.summary_statistics import SummaryStatistics

MODEL, DATA = "y ~ dnorm(a, 1); a ~ dflat(); b ~ dnorm(0, 4); idle ~ dnorm(0, 1); total <- a + b", "list(y = 0.2)"
DECISION = '[decision]\nnet_benefit = { old = "0", new = "total" }\nmultiplier = 1000\n'
TRIAL = '[[proposed]]\nname = "trial"\nmodel = "z ~ dnorm(a, n / 25)"\n'
PARTS = "decision,precision"


def assert_value(estimate, truth):
    assert_near(estimate["value"], truth, estimate["se"])
    assert estimate["se"] < 0.1 * truth


@pytest.fixture(scope="module")
def linear(tmp_path_factory):
    rest = f"""quantities = ["total"]\n{DECISION}evppi = [["a", "b"], ["a - b"], ["y"]]
        {TRIAL}sizes = {{ n = [400, 0, 5, 50] }}
        cost = "20 + n"
        [[scenarios]]
        name = "Halved"
        weights = {{ y = 0.5 }}"""
    return analyse(tmp_path_factory.mktemp("linear"), MODEL, DATA, rest, only=f"{PARTS},scenarios")


def test_parameters_groups_and_formulas(linear):
    found = linear.decision["evppi"]
    for name, sd in {"a": 1, "b": 0.5, "a-b": 0.75 / 1.25**0.5}.items():
        assert_value(found[name], 1000 * normal_loss(0.2, sd))
        assert_value(linear.precision["total"]["evppi"][name], sd**2)
    assert found["a,b"]["value"] == linear.decision["evpi"]["value"]
    assert [(found[name]["value"], found[name]["se"]) for name in ("idle", "y")] == [(0, 0)] * 2
    assert list(linear.evppi.index[:2]) == ["a,b", "a"]


def test_sizes_costs_and_the_best_size(linear):
    decision = linear.decision
    assert list(decision["evsi"]["trial"]) == ["0", "5", "50", "400"]
    for size in (5, 50, 400):
        truth = 1000 * normal_loss(0.2, (size / (size + 25)) ** 0.5)
        assert_value(decision["evsi"]["trial"][str(size)], truth)
        assert_near(
            decision["enbs"]["trial"][str(size)]["value"], truth - 20 - size, decision["enbs"]["trial"][str(size)]["se"]
        )
    assert (decision["best_size"], decision["enbs"]["trial"]["0"]["value"]) == ({"trial": "50"}, -20)
    assert_value(decision["evsi_limit"]["trial"], 1000 * normal_loss(0.2, 1))
    assert_value(decision["more_of_the_same"]["y"], 1000 * normal_loss(0.2, 0.5**0.5))
    assert any(finding.startswith("“trial” would pay for itself. With n = 50,") for finding in linear.findings)
    assert linear.warnings == []


def test_a_scenario_values_the_study_on_its_own_posterior(linear):
    assert_value(linear.scenarios["Halved"]["decision"]["evsi"]["trial"]["50"], 1000 * normal_loss(0.2, 1.6**0.5))


@pytest.mark.parametrize("name", TRIALS)
def test_any_likelihood_needs_no_statistic(tmp_path, name):
    trial = TRIALS[name]()
    results = analyse(tmp_path, trial.model, trial.data, trial.toml(), only=PARTS)
    assert_value(value := results.decision["evsi"]["trial"]["1"], trial.evsi)
    assert_value(results.precision["a"]["evsi"]["trial"]["1"], trial.fall_in_variance)
    assert (value["method"] == "nested refits") == (name in ("random effects", "censored times"))
    assert "too low" not in value["note"]


def test_refits_agree_with_the_truth(tmp_path):
    trial = TRIALS["censored times"]()
    results = analyse(tmp_path, trial.model, trial.data, trial.toml(check=30), only=PARTS)
    assert_value(results.decision["evsi_nested"]["trial"], trial.evsi)
    assert_value(results.precision["a"]["evsi_nested"]["trial"], trial.fall_in_variance)
    assert results.warnings == []


def test_refits_mend_a_summary_that_loses_information(tmp_path, monkeypatch):
    def first_only(experiment, *_):
        return SummaryStatistics(experiment, lambda data: [data[0]])

    monkeypatch.setattr("consilience.analysis.research.evsi.choose_statistics", first_only)
    trial = TRIALS["30 Poisson counts"]()
    results = analyse(tmp_path, trial.model, trial.data, trial.toml(check=80), only="decision")
    for value in (results.decision["evsi"]["trial"]["1"], results.decision["evsi_nested"]["trial"]):
        assert_near(value["value"], trial.evsi, value["se"])
        assert value["value"] > trial.evsi / 2
    assert any("comes from refits" in finding for finding in results.findings)


def test_precision_with_no_decision(tmp_path):
    rest = """quantities = ["cases"]\nevppi = [["p", "q"]]
        [[proposed]]
        name = "survey"
        model = "found ~ dbin(p, tested); known ~ dbin(q, found)"
        sizes = { tested = 40 }"""
    model = "r ~ dbin(p, 10); p ~ dbeta(1, 1); q ~ dbeta(2, 2); cases <- 100 * p"
    results = analyse(tmp_path, model, "list(r = 3)", rest, only="precision")
    found, variance = results.precision["cases"], 1e4 * stats.beta.var(4, 8)
    assert_value(found["evsi"]["survey"]["40"], variance * 40 / 52)
    assert_value(found["more_of_the_same"]["r"], variance * 10 / 22)
    assert_value(found["evppi"]["p,q"], variance)
    assert (found["evppi"]["q"]["value"], results.warnings) == (0, [])
    assert results.to_dict()["research"]["proposed"]["survey"]["observed"] == ["found", "known"]
    said = re.match(r"More evidence could sharpen cases\. Its SD is (\d+\.\d)", results.findings[0])
    assert_near(float(said[1]), variance**0.5, results.summary().loc["cases", "sd_mcse"], rounding=0.05)
    results.report(tmp_path / "report.html")


def test_more_of_a_vector_keeps_its_joint_distribution(tmp_path):
    model = """r[1:3] ~ dmulti(p[], 20); p[1:3] ~ ddirch(one[])
        y[1:2] ~ dmnorm(m[], P[,]); for (k in 1:2) { m[k] ~ dflat() }"""
    data = "list(r = c(5, 7, 8), one = c(1, 1, 1), y = c(0, 0), P = structure(.Data = c(2, 1, 1, 2), .Dim = c(2, 2)))"
    found = analyse(tmp_path, model, data, 'quantities = ["p[1]", "m[1]"]', only="precision").precision
    assert_value(found["p[1]"]["more_of_the_same"]["r[1:3]"], stats.beta.var(6, 17) * 20 / 43)
    assert_value(found["m[1]"]["more_of_the_same"]["y[1:2]"], 1 / 3)


def test_what_is_taken_to_be_unobserved_is_said(tmp_path):
    rest = DECISION + '[[proposed]]\nname = "trial"\nmodel = "u ~ dnorm(a, 1); z ~ dnorm(u, 1)"\n'
    hidden = analyse(tmp_path, MODEL, DATA, rest, only="decision")
    assert "taken to observe z, but not u" in hidden.warnings[0]
    assert_value(hidden.decision["evsi"]["trial"]["1"], 1000 * normal_loss(0.2, 3**-0.5))
    seen = analyse(tmp_path, MODEL, DATA, rest + 'observe = ["u", "z"]', only="decision")
    assert_value(seen.decision["evsi"]["trial"]["1"], 1000 * normal_loss(0.2, 2**-0.5))
    assert seen.warnings == []


def test_a_scenario_that_fixes_what_is_measured_leaves_nothing_to_learn(tmp_path):
    rest = f'{DECISION}{TRIAL}sizes = {{ n = 5 }}\n[[scenarios]]\nname = "Known"\ndata = {{ a = 0.1 }}'
    decision = analyse(tmp_path, MODEL, DATA, rest, only="scenarios").scenarios["Known"]["decision"]
    assert (decision["best"], decision["evsi"]["trial"]["5"]["value"]) == ("new", 0)


def test_data_behind_a_cut_say_nothing_of_what_is_above_it(tmp_path):
    model = "a ~ dnorm(0, 1); x ~ dnorm(a, 1); y ~ dnorm(cut(a), 100)"
    found = analyse(tmp_path, model, "list(x = 0, y = 0)", only="precision").precision["a"]["more_of_the_same"]
    assert (found["y"]["value"], found["y"]["se"]) == (0, 0)
    assert_value(found["x"], 1 / 2 - 1 / 3)


def test_data_that_cannot_be_simulated_have_no_value(tmp_path):
    results = analyse(
        tmp_path, MODEL, DATA, DECISION + TRIAL.replace("dnorm(a, n / 25)", "dbin(a, 9)"), only="decision"
    )
    assert np.isnan(results.decision["evsi"]["trial"]["1"]["value"])
    assert "cannot be simulated" in results.warnings[0]
    results.report(tmp_path / "report.html")


@pytest.mark.parametrize(
    ("rest", "line", "message"),
    [
        ('[[proposed]]\nname = "t"', 3, "needs a model of its data"),
        (TRIAL, 5, "proposed study “trial”, n is neither in the data"),
        (TRIAL + "sizes = [1, 2]", 6, "sizes needs names"),
        (TRIAL + "sizes = { m = [1, 2] }", 6, "m is not a constant of this study"),
        (TRIAL + 'sizes = { n = 1, k = [1, 2] }\ncost = "k"', 6, "change only the cost"),
        (TRIAL + 'sizes = { n = 1 }\ncost = "£5,000"', 7, "no currency sign"),
        (TRIAL + "sizes = { n = 1 }\ndata = { n = 2 }", 7, "under both"),
        (TRIAL.replace('"z', '"model { z'), 5, "only statements"),
        (TRIAL + "sizes = { n = [-1] }", 6, "each 0 or more"),
        (TRIAL + 'sizes = { n = [1, 2, 3], k = [1, 2] }\ncost = "k"', 6, "go in step"),
        (TRIAL + 'sizes = { n = 1 }\ncost = "a * n"', 7, "a is not a constant"),
        (TRIAL + 'sizes = { n = 1 }\ncost = "-n"', 7, "comes to -1"),
        (TRIAL + 'sizes = { n = 1 }\nobserve = ["zz"]', 7, "Did you mean z"),
        (TRIAL + "sizes = { n = 1 }\ncheck = 3", 7, "check cannot be 3"),
        (TRIAL + "sizes = { n = 1, a = 2 }", 6, "a is already in the model"),
        (TRIAL.replace("z ~", "y ~") + "sizes = { n = 1 }", 5, "y is already in the model"),
        (TRIAL.replace("(a,", "(0,") + "sizes = { n = 1 }", 5, "could teach nothing"),
        (TRIAL.replace("25)", "25) I(0, )") + "sizes = { n = 1 }", 5, "makes z evidence"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_faults_are_located(tmp_path, rest, line, message):
    with pytest.raises(cs.InputError, match=rf"(?s)study.toml:{line}:.*{message}"):
        cs.analyse(write_study(tmp_path, MODEL, DATA, rest))


def test_the_prenatal_doubt_is_about_the_benefit(prenatal):
    """The net benefit is linear in the shortfall, which nothing else depends on: so its EVPPI is one integral."""
    a, b, e, h = (prenatal.draws(name) for name in "abeh")
    found, cost = ((105000 * (1 - a - b) * each).mean() for each in (e * (1 - h), 3 * (1 - e * h)))
    shortfall = stats.gamma(0.56, scale=1 / 3)
    loss = shortfall.expect(lambda s: max(cost - found * (60012 - 54296 * s), 0), lb=0.5, ub=2) / shortfall.cdf(2)
    decision = prenatal.decision
    assert next(iter(decision["evppi"])) == "shortfall"
    assert_value(decision["evppi"]["shortfall"], 7.7217 * loss)
    assert any(finding.startswith("“Costing study” would pay for itself.") for finding in prenatal.findings)
