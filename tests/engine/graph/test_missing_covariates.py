"""A covariate that has a distribution for its missing values is data, and is never called a start value."""

import pytest
from helpers import graph_of

from consilience.errors import Source
from consilience.inputs.data.reading import read_inputs

MODEL = """model {
for (i in 1:4) { y[i] ~ dnorm(a + b * x[i] + z[i], 1); x[i] ~ dnorm(0, 0.1); z[i] ~ dbern(0.5) }
a ~ dnorm(0, 1); b ~ dnorm(0, 1)
}
"""
Y, X, GAPS = "y = c(1, 2, 3, 4)", "x = c(0.5, NA, 2, 1)", "x = c(NA, 0, NA, NA)"


def read(*files, model=MODEL):
    return read_inputs(Source("m", model), [Source(f"f{k}", text) for k, text in enumerate(files)])


@pytest.mark.parametrize(
    "files",
    [
        [f"list({Y}, {X})"],
        [f"list({Y})\nlist({X})"],
        [f"list({X})", f"list({Y})"],
        [f"list({Y})\nlist({X}, z = c(0, 1, 1, 0))"],
        [f"list({Y})\nx[]\n0.5\nNA\n2\n1\nEND"],
        [f"list({Y})", "x,z\n0.5,1\n,0\n2,\n1,1\n"],
        ["y,x\n1,0.5\n2,\n3,2\n4,1\n"],
        [f"list({Y})\nlist({X})\nlist({GAPS}, a = 0, b = 0)"],
        [f"list({GAPS})", f"list({Y})\nlist({X})"],
    ],
)
def test_it_is_read_as_data_wherever_it_stands(files):
    found = read(*files)
    assert found.data["x"].values[[0, 2, 3]].tolist() == [0.5, 2, 1]
    assert "a" not in found.data and not found.cautions


def test_it_is_so_after_the_model_in_one_file():
    found = read(model=f"{MODEL}list({Y}, {X})")
    assert sorted(found.data) == ["x", "y"] and not found.cautions


@pytest.mark.parametrize(
    "prior",
    ["for (k in 2:3) { d[k] ~ dnorm(0, 1) }", "d[1] <- 0; for (k in 1:2) { d[k + 1] ~ dnorm(0, 1) }"],
)
def test_start_values_with_na_for_what_is_not_drawn_are_still_set_aside(prior):
    found = read("list(y = 1)\nlist(d = c(NA, 0, 0))", model=f"y ~ dnorm(d[2] + d[3], 1); {prior}")
    assert list(found.data) == ["y"] and found.cautions[0].code == "start-values-set-aside"


def test_it_draws_no_warning_though_a_start_value_beside_it_does():
    data = {"y": [1, 2, 3, 4], "x": [0.5, float("nan"), 2, 1], "z": [0, 1, 1, 0]}
    assert graph_of(MODEL, **data).warnings == []
    (warning,) = map(str, graph_of(MODEL, a=0, **data).warnings)
    assert "a is fixed by" in warning and "start value" in warning
