import tracemalloc

import numpy as np
import pytest
from helpers import assert_near, quietly
from scipy import stats
from voi_calibration import learn, verdict
from voi_problems import PROBLEMS, normal_loss

import consilience as cs
from consilience.analysis.decision.estimates import cap_at_bounds, falls_with_size
from consilience.analysis.decision.evppi import EvppiRegression, incremental_net_benefit


def evppi(outcomes, inputs, *groups):
    return quietly(cs.voi, outcomes, inputs, evppi=groups).decision["evppi"]


@pytest.mark.parametrize("name", PROBLEMS)
def test_known_values(name):
    value, fall = learn(name, 0.5, seed=1, draws=20_000)
    assert_near(value["value"], PROBLEMS[name].evppi, value["se"])
    assert value["se"] < 0.03 + 0.1 * value["value"]
    if name.endswith("noise in proportion"):
        assert "unreliable" in fall["note"]
    else:
        assert_near(fall["value"], PROBLEMS[name].fall_in_variance, fall["se"])


@pytest.mark.parametrize("name", ["linear", "non-linear", "rare switch", "irrelevant input"])
def test_intervals_cover_when_the_draws_are_autocorrelated(name):
    repeats = 100
    *_, error, stated, covered = verdict(
        [learn(name, 0.9, seed, 4000)[0] for seed in range(repeats)], PROBLEMS[name].evppi
    )
    assert covered * repeats >= stats.binom.ppf(1e-4, repeats, 0.95)
    assert stated < (1.4 if "linear" in name else 8) * error


@pytest.mark.parametrize("inputs", [1, 4, 30])
def test_irrelevant_inputs_are_never_confidently_positive_at_a_tie(inputs):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        net_benefit = np.array([np.zeros(2000), rng.standard_t(4, 2000)])
        learning = EvppiRegression(["x"] * inputs, rng.normal(size=(inputs, 2000)), 1)
        value = learning.evppi(incremental_net_benefit(net_benefit, net_benefit.mean(axis=1).argmax()))
        assert value["value"] < 3 * value["se"]


def test_no_order_and_no_name_matters():
    inputs, net_benefit = PROBLEMS["three strategies"].sample(np.random.default_rng(1), 3000)
    first = evppi(dict(zip("xyz", net_benefit, strict=True)), {"a": inputs[0], "b": inputs[1]}, "a,b")
    second = evppi(dict(zip("xyz", net_benefit[::-1], strict=True)), {"p": inputs[1], "q": inputs[0]}, "p,q")
    assert (first["a,b"], first["a"], first["b"]) == (second["p,q"], second["q"], second["p"])


def test_awkward_inputs_are_handled_and_noted():
    rng = np.random.default_rng(2)
    a, b, noise = rng.normal(size=(3, 5000))
    inputs = {"a": a, "b": b, "twice": 1e200**0.4 * a, "sum": a + b, "fixed": np.ones(5000), "sign": np.sign(a)}
    found = evppi({"old": 0 * a, "new": 0.2 + a + b + noise}, inputs, "a,twice", "a,b,sum", "a,fixed", "log(a)")
    assert found["a,twice"]["value"] == pytest.approx(found["a"]["value"]) == found["a,fixed"]["value"]
    assert_near(found["a,b,sum"]["value"], normal_loss(0.2, 2**0.5), found["a,b,sum"]["se"])
    assert_near(found["sign"]["value"], (np.sqrt(2 / np.pi) - 0.2) / 2, found["sign"]["se"])
    assert (found["fixed"]["value"], np.isnan(found["log(a)"]["value"])) == (0, True)
    notes = {
        "a,twice": "duplicates",
        "a,b,sum": "collinear",
        "fixed": "constant",
        "log(a)": "undefined",
    }
    assert [name for name, word in notes.items() if word not in found[name]["note"]] == []
    assert found["sign"]["note"] == ""


def test_a_few_inputs_that_matter_among_many():
    rng = np.random.default_rng(3)
    inputs = rng.normal(size=(8000, 60))
    new = inputs[:, 7] * inputs[:, 41] + rng.normal(size=8000)
    found = evppi({"old": 0 * new, "new": new}, {f"x[{k}]": own for k, own in enumerate(inputs.T, 1)}, "x")["x"]
    assert_near(found["value"], 1 / np.pi, found["se"])


def test_a_small_difference_between_large_inputs():
    """The covariance, from raw moments about means that are far larger."""
    rng = np.random.default_rng(6)
    covariance, first, second = rng.normal(0, [[0.5], [30], [30]], (3, 5000))
    found = evppi(
        {"old": 0 * first, "new": covariance}, {"u": first, "v": second, "uv": first * second + covariance}, "u,v,uv"
    )
    assert_near(found["u,v,uv"]["value"], normal_loss(0, 0.5), found["u,v,uv"]["se"])


def test_a_long_tail_is_said_to_be_unreliable():
    a, b = np.random.default_rng(13).normal(size=(2, 1000))
    assert "extreme draws" in evppi({"old": 0 * a, "new": np.exp(a + 1.5 * b) - 8}, {"a": a})["a"]["note"]


def test_a_study_that_is_worth_less_for_being_larger_is_noticed():
    values, sizes = (
        {"5": {"value": 9, "se": 1}, "50": {"value": 2, "se": 1}},
        {"5": {"n": 5, "k": 2}, "50": {"n": 50, "k": 2}},
    )
    assert falls_with_size(values, sizes)
    assert not falls_with_size(values, sizes | {"50": {"n": 50, "k": 1}})


def test_a_wild_hopeless_strategy_changes_nothing():
    a, b, c = np.random.default_rng(4).normal(size=(3, 4000))
    outcomes = {"old": 0 * a, "new": a + b}
    assert evppi(outcomes, {"a": a}) == evppi(outcomes | {"bad": 1e4 * c - 1e6}, {"a": a})


def test_a_handful_of_switches_is_said_to_be_rough():
    a, b = np.random.default_rng(5).normal(size=(2, 2000))
    results = quietly(cs.voi, {"old": 0 * a, "new": 2.7 + a + 0.1 * b}, {"a": a})
    assert "rough" in results.decision["evppi"]["a"]["note"]
    assert "EVPI and its error are unreliable" in results.warnings[0]


def test_memory_grows_in_proportion_to_the_draws():
    def peak(count):
        inputs, net_benefit = PROBLEMS["four inputs, non-linear"].sample(np.random.default_rng(1), count)
        tracemalloc.start()
        EvppiRegression(list("abcd"), inputs, 1).evppi(incremental_net_benefit(net_benefit, 1))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(200_000) - peak(50_000) < 150_000 * 8 * 40


def test_a_value_beyond_its_bound_is_capped_and_warned_of():
    def value(size):
        return {"value": size, "se": 1.0, "method": "", "note": "", "flags": []}

    decision = {"evpi": value(100), "evppi": {"a": value(101), "b": value(120)}}
    decision |= {"evsi": {"trial": {"5": value(60)}}, "evsi_limit": {"trial": value(50)}}
    first, second = map(str, cap_at_bounds(decision, {}))
    assert "learning b is put above that of perfect" in first
    assert "“trial” at a size of 5 is put above that of knowing exactly" in second
    assert decision["evppi"]["a"]["value"] == 100
