"""Inputs that are codes for many categories, against the means that simulated them."""

import numpy as np
import pytest
from helpers import analyse, assert_near

import consilience as cs


def worth(means):
    return np.maximum(means, 0).mean() - max(means.mean(), 0)


@pytest.mark.parametrize("count", [100, 1000])
def test_codes_names_and_slopes(count):
    rng = np.random.default_rng(count)
    (effects, slopes), (code, idle) = rng.normal(0, 100, (2, count)), rng.integers(count, size=(2, 10_000))
    x, noise = rng.normal(size=(2, 10_000))
    both = 10 + effects[code] + slopes[code] * x
    inputs = {"code": code, "name": [f"{number}th hospital" for number in code], "x": x, "idle": idle}
    found = cs.voi({"old": 0 * x, "new": both + 60 * noise}, inputs, evppi=["code,x"]).decision["evppi"]
    for name, truth in {
        "code": worth(10 + effects[code]),
        "name": worth(10 + effects[code]),
        "code,x": worth(both),
    }.items():
        assert_near(found[name]["value"], truth, found[name]["se"])
        assert found[name]["se"] < 0.1 * truth
    assert found["idle"]["value"] == 0


def test_a_categorical_node(tmp_path):
    effects = np.random.default_rng(1).normal(0, 100, 60).round()
    data = f"list(w = c({', '.join(['1'] * 60)}), e = c({', '.join(map(str, effects))}))"
    rest = '[decision]\nnet_benefit = { old = "0", new = "e[k] + x" }'
    value = analyse(tmp_path, "k ~ dcat(w[]); x ~ dnorm(0, 1.0E-4)", data, rest, only="decision").decision["evppi"]["k"]
    assert_near(value["value"], worth(effects), value["se"])
