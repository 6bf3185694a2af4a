import numpy as np
import pytest
from helpers import analyse, assert_near
from scipy import stats

from consilience.analysis.decision.net_benefit import summarise_decision
from consilience.inputs.discounting import discounted_years

MODEL = "y ~ dnorm(a, 1); a ~ dflat(); b ~ dnorm(0, 4)"


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - mean * stats.norm.sf(mean / sd)


@pytest.mark.parametrize(
    ("gain", "mean", "sd"), [("a + b", 0.3, 1.25**0.5), ("a", 2.0, 1), ("a + 3 * b", 4.5, 3.25**0.5)], ids=str
)
def test_evpi_is_the_normal_loss_integral_to_three_per_cent(tmp_path, gain, mean, sd):
    rest = f'[decision]\nnet_benefit = {{ old = "0", new = "{gain}" }}\nmultiplier = 10'
    decision = analyse(tmp_path, MODEL, f"list(y = {mean})", rest, only="decision").decision
    assert decision["best"] == "new"
    assert decision["evpi"]["se"] <= 0.03 * decision["evpi"]["value"]
    assert_near(decision["evpi"]["value"], 10 * normal_loss(mean, sd), decision["evpi"]["se"])
    assert_near(decision["expected_net_benefit"]["new"], mean, decision["expected_net_benefit_mcse"]["new"])
    assert_near(
        decision["probability_best"]["new"], stats.norm.cdf(mean / sd), decision["probability_best_mcse"]["new"]
    )


def test_costs_effects_and_a_discounted_population(tmp_path):
    rest = """[decision]
        cost = { none = 0, drug = "100", surgery = "9000" }
        effect = { none = 0, drug = "a", surgery = "a" }
        willingness_to_pay = 200
        population = 50
        horizon = 10
        discount_rate = 0.05"""
    decision = analyse(tmp_path, MODEL, "list(y = 1)", rest, only="decision").decision
    assert (decision["best"], decision["runner_up"], decision["probability_best"]["surgery"]) == ("drug", "none", 0)
    assert_near(decision["evpi"]["value"], 50 * 7.7217 * normal_loss(100, 200), decision["evpi"]["se"])
    assert discounted_years(10, 0) == 10


def test_a_source_that_decides_the_matter_is_named(tmp_path):
    model = "for (i in 1:2) { y[i] ~ dnorm(a, 1) }; a ~ dnorm(0, 0.01)"
    rest = '[decision]\nnet_benefit = { old = "0", new = "a" }\n[[scenarios]]\nname = "First"\nkeep = ["y[1]"]'
    results = analyse(tmp_path, model, "list(y = c(-0.5, 1.5))", rest)
    assert results.scenarios["First"]["dropped"] == ["y[2]"]
    assert any("old is best without y[2] and old is best in the scenario “First”" in f for f in results.findings)


def test_a_decision_that_never_switches(tmp_path):
    results = analyse(
        tmp_path, MODEL, "list(y = 50)", '[decision]\nnet_benefit = { a = "a", b = "0" }', only="decision"
    )
    assert results.decision["evpi"] == {"value": 0, "se": 0}
    assert "over 99.9%" in results.findings[0]


def test_an_undefined_net_benefit_gives_no_decision(tmp_path):
    results = analyse(tmp_path, MODEL, "list(y = 1)", '[decision]\nnet_benefit = { old = "0", new = "log(a)" }')
    assert results.decision == {}
    assert any("No decision is given: the net benefit of new" in warning for warning in results.warnings)


def test_tied_strategies_share_the_probability():
    gain = np.random.default_rng(1).normal(1, 1, (1, 4, 500))
    found = summarise_decision(["x", "y", "none"], np.array([gain, gain, 0 * gain]), 1)["probability_best"]
    assert found["x"] == found["y"] == pytest.approx((gain > 0).mean() / 2)


@pytest.mark.parametrize("seed", range(3))
def test_a_switch_too_rare_to_measure_is_warned_of(tmp_path, seed):
    rest = '[decision]\nnet_benefit = { old = "0", new = "a" }'
    results = analyse(tmp_path, MODEL, "list(y = 4.2)", rest, only="decision", seed=seed)
    assert "EVPI and its error are unreliable" in results.warnings[0]


def test_a_hopeless_strategy_does_not_loosen_the_evpi(tmp_path):
    rest = '[decision]\nnet_benefit = { old = "0", new = "a", bad = "1.0E4 * b - 1.0E6" }'
    evpi = analyse(tmp_path, MODEL, "list(y = 2.3)", rest, only="decision").decision["evpi"]
    assert evpi["se"] <= 0.03 * evpi["value"]
