"""What the findings on a decision say, and that it does not depend on how the decision is written."""

import re

import numpy as np
import pytest
from helpers import analyse, assert_near, quietly

import consilience as cs

MODEL = "y ~ dnorm(d, 25); d ~ dflat(); u ~ dbeta(8, 2); fails ~ dbern(1.0E-6); spent <- 300 * u + 1.0E8 * fails"
STRATEGIES = {"none": ("0", "0"), "drug": ("spent", "0.05 + d / 10"), "surgery": ("900", "0.1 * u")}


def decide(folder, strategies=STRATEGIES, unit=1, inputs='"d", "u"'):
    costs = ", ".join(f'{name} = "({cost}) * {unit}"' for name, (cost, _) in strategies.items())
    effects = ", ".join(f'{name} = "{effect}"' for name, (_, effect) in strategies.items())
    rest = f"""quantities = ["spent"]\n[decision]\ncost = {{ {costs} }}\neffect = {{ {effects} }}
        willingness_to_pay = {20_000 * unit}\nevppi = [[{inputs}]]
        [[proposed]]\nname = "trial"\nmodel = "z ~ dnorm(d, n)"\nsizes = {{ n = 50 }}\ncost = "{unit} * n / 10\""""
    return analyse(folder, MODEL, "list(y = 0.1)", rest, only="decision")


def amounts(decision, names, unit=1):
    rows = [decision["incremental"][name] for name in names]
    values = [decision["evpi"], decision["evsi"]["trial"]["50"], decision["more_of_the_same"]["y"]]
    values += [decision["evppi"][name] for name in ("d", "u", "fails", max(decision["evppi"], key=lambda n: "," in n))]
    found = [decision["expected_net_benefit"][name] for name in names] + [row["cost"] for row in rows]
    return np.array([*found, *(each[key] for each in values for key in ("value", "se"))]) / unit


def words(findings):
    """With no numbers, and without the list of the estimates."""
    return [re.sub(r"\d[\d,.]*\d|\d", "#", finding) for finding in findings[:-1]]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return decide(tmp_path_factory.mktemp("original"))


def test_the_order_and_names_of_strategies_and_inputs_change_nothing(original, tmp_path):
    renamed = {"none": "zero", "drug": "pill", "surgery": "knife"}
    other = decide(tmp_path, {renamed[name]: STRATEGIES[name] for name in reversed(STRATEGIES)}, inputs='"u", "d"')
    np.testing.assert_allclose(
        amounts(other.decision, renamed.values()), amounts(original.decision, renamed), rtol=1e-6
    )
    translated = [re.sub("|".join(renamed), lambda name: renamed[name[0]], each) for each in original.findings]
    assert [each.replace("u and d", "d and u") for each in other.findings] == translated


def test_the_unit_of_money_changes_nothing(original, tmp_path):
    other = decide(tmp_path, unit=1000)
    np.testing.assert_allclose(
        amounts(other.decision, STRATEGIES, 1000), amounts(original.decision, STRATEGIES), rtol=1e-6
    )
    assert words(other.findings) == words(original.findings)


def test_a_strategy_has_one_cost(original):
    row = original.decision["incremental"]["drug"]
    assert_near(row["cost"], 340, row["cost_mcse"])
    assert original.summary().loc["spent", "mean"] == row["cost"]


def voi(cost, effect, wtp, **inputs):
    return quietly(cs.voi, inputs=inputs or None, cost=cost, effect=effect, wtp=wtp)


def test_an_icer_is_told_apart_from_the_threshold():
    noise = np.tile([-1e-3, 1e-3], 500)
    said = voi({"old": 0 * noise, "new": 120_205 + noise}, {"old": 0 * noise, "new": 1 + 0 * noise}, 120_000).findings[
        1
    ]
    assert said.startswith(
        "old is best at any willingness to pay below 120,200. Here a unit of effect is valued at 120,000."
    )


def test_a_twin_of_the_best_strategy_has_the_same_limit():
    one = np.ones(200)
    for order in ("a", "b"), ("b", "a"):
        cost, effect = (dict(zip((*order, "dear"), (one, one, last * one), strict=True)) for last in (101, 2))
        tie, limits = voi(cost, effect, 50).findings[:2]
        assert " tie." in tie
        assert "at any willingness to pay below 100." in limits


def test_a_third_strategy_within_error_makes_it_too_close():
    wild = np.random.default_rng(1).normal(0, 100, 1000)
    draws = {"a": 2 + 0 * wild, "b": 1 + 0 * wild, "c": wild - wild.mean()}
    said = quietly(cs.voi, draws, net_benefit=list(draws)).findings[0]
    assert said.startswith("a is ahead, but it is too close to call.")
    assert "could put c ahead" in said


def test_a_loss_with_no_mean_is_not_called_small():
    ratio = 1 / np.abs(np.random.default_rng(1).normal(1, 1, 20_000))
    best, worth = quietly(cs.voi, {"old": 0 * ratio, "new": 40 - ratio}).findings[:2]
    assert ("may not be the best" in best, worth.startswith("It is not clear")) == (True, True)


def test_an_input_with_a_small_share_is_not_what_matters_most():
    a, b = np.random.default_rng(1).normal(size=(2, 50_000))
    said = quietly(cs.voi, {"old": 0 * a, "new": a * b + 0.05 * a}, {"a": a, "b": b}).findings[2]
    assert said.startswith("No single input accounts for much of the doubt.")


@pytest.mark.parametrize("quantity", ["exp(3 * d)", "d * d", "step(d)"])
def test_no_advice_to_learn_the_quantity_itself(tmp_path, quantity):
    model = f"y ~ dnorm(d, 25); d ~ dflat(); wanted <- {quantity}"
    said = analyse(tmp_path, model, "list(y = 0.1)", 'quantities = ["wanted"]', only="precision").findings[0]
    assert re.match(r"More evidence could sharpen wanted\. Its SD is \S+ As much again from y", said)


def test_nor_in_draws_made_elsewhere():
    d, other = np.random.default_rng(1).normal(size=(2, 2000))
    draws = {"ratio": np.exp(2 * d), "d": d, "related": d + other}
    assert "Learning d " not in " ".join(quietly(cs.voi, draws, quantities="ratio").findings)
    assert "Learning related exactly" in " ".join(quietly(cs.voi, draws, quantities="d").findings)


def test_a_study_that_teaches_nothing_is_not_said_to_sharpen(tmp_path):
    rest = 'quantities = ["d"]\n[[proposed]]\nname = "idle"\nmodel = "z ~ dnorm(e, 1)"'
    said = analyse(tmp_path, "d ~ dnorm(0, 1); e ~ dnorm(0, 1)", "list()", rest, only="precision").findings[0]
    assert said.startswith("No proposed study is shown to sharpen d.")


def test_a_size_of_nothing_does_not_hide_that_a_study_cannot_pay(tmp_path):
    rest = (
        '[decision]\nnet_benefit = { old = "0", new = "d" }\n[[proposed]]\nname = "trial"\nmodel = "z ~ dnorm(d, n)"\n'
    )
    rest += 'sizes = { n = [0, 5] }\ncost = "2150 * n"'
    said = analyse(tmp_path, "d ~ dnorm(0, 1)", "list()", rest, only="decision").findings
    assert any(
        each.startswith("“trial” would not pay for itself. With n = 5") and "costs 10,750" in each for each in said
    )


TRIALS = """for (i in 1:3) {
      control[i] ~ dnorm(mu[i], 25); treated[i] ~ dnorm(mu[i] + d + sd * z[i], 25)
      mu[i] ~ dnorm(0, 0.01); z[i] ~ dnorm(0, 1)
    }
    d ~ dnorm(0, 0.01); sd ~ dunif(0.2, 0.3); price ~ dnorm(0.1, 400)"""
ARMS = "list(control = c(0, 1, 2), treated = c(0.1, 1.2, 2))"


def test_no_advice_to_learn_a_finished_trial_s_baseline_or_effect(tmp_path):
    rest = '[decision]\nnet_benefit = { old = "0", new = "d - price" }'
    results = analyse(tmp_path, TRIALS, ARMS, rest, only="decision", ess=400)
    values = results.decision["evppi"]
    assert min(values["mu[1]"]["value"], values["z[1]"]["value"]) > values["price"]["value"]
    assert re.search(r"matters most is about d\..* Next comes price ", results.findings[2])
    said = analyse(tmp_path, TRIALS, ARMS, 'quantities = ["d"]', only="precision", ess=400).findings[0]
    assert re.match(r"More evidence could sharpen d\. Its SD is \S+ As much again", said)


def test_a_baseline_that_the_quantity_reads_is_still_worth_learning(tmp_path):
    said = analyse(tmp_path, TRIALS, ARMS, 'quantities = ["mu[2] - d"]', only="precision", ess=400).findings[0]
    assert re.search(r"Learning (d|mu\[2\]) exactly", said)
