import numpy as np
import pandas as pd
import pytest
from helpers import fit, quietly

import consilience as cs

MODEL = "model { for (i in 1:N) { r[i] ~ dbin(p[i, 2], n[i]); p[i, 2] ~ dbeta(1, 1); p[i, 1] <- 0 } }"
FRAME = pd.DataFrame({"trial": ["a", "b"], "r": [3, 8], "n": [10, 12]})


def test_every_form_of_data_gives_the_same_draws(tmp_path):
    text = "list(N = 2, r = c(3, 8), n = c(10, 12))"
    (tmp_path / "model.bug").write_text(MODEL)
    (tmp_path / "data.txt").write_text(text)
    first, *others = (
        model.fit(seed=1, ess=200).draws("p")
        for model in (
            cs.Model.from_file(tmp_path / "model.bug", data=str(tmp_path / "data.txt")),
            cs.Model(MODEL, text),
            cs.Model(MODEL, [FRAME, {"N": 2}]),
        )
    )
    assert first.shape == (4, 500, 2, 2)
    assert (first[..., 0] == 0).all()
    np.testing.assert_array_equal(others, [first, first])


def test_summary_arviz_and_notebooks():
    posterior = fit(MODEL, [FRAME, {"N": 2}], ess=200)
    summary = posterior.summary()
    assert {"mean", "sd", "q2.5", "median", "q97.5", "mcse", "ess", "rhat"} <= set(summary.columns)
    drawn = posterior.to_arviz().posterior["p"].sel(p_dim_0=2, p_dim_1=2)
    assert float(drawn.mean()) == pytest.approx(summary.loc["p[2,2]", "mean"])
    assert '<th scope="row">p[2,2]</th>' in posterior._repr_html_()
    with pytest.raises(KeyError, match="Did you mean p"):
        posterior.draws("P")


def test_the_same_seed_gives_the_same_numbers_on_any_number_of_cores():
    model = cs.Model("for (i in 1:3) { y[i] ~ dnorm(t[i], 1); t[i] ~ dnorm(0, s) }; s ~ dgamma(3, 3)", {"y": [1, 2, 4]})
    one, three, other = (
        quietly(cs.analyse, model, seed=seed, jobs=jobs, ess=300).to_dict() for seed, jobs in ((5, 1), (5, 3), (6, 3))
    )
    assert one == three
    assert one["summary"] != other["summary"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cs.Model("model.bug"), "from_file"),
        (lambda: cs.Model(MODEL, FRAME), "N is neither in the data"),
        (lambda: cs.Model(MODEL, [FRAME, {"N": 2, "r": [1, 1]}]), "give r twice"),
        (lambda: cs.Model("a ~ dnorm(0, 1)").fit(ess=0.5), "whole number"),
        (lambda: cs.Model("a ~ dnorm(0, 1)").fit(monitor="b"), "b is not a node"),
        (lambda: cs.Model("a ~ dnorm(0, 1)").fit(inits={"b": 1}), "takes no start value"),
        (lambda: cs.Model("a ~ dbeta(1, 1)").fit(inits={"a": 2}), "start values in inits, a is 2"),
        (lambda: cs.analyse("prenatal-hiv", only="decisions"), "Did you mean decision"),
        (lambda: cs.analyse("prenatal_hiv"), "Did you mean prenatal-hiv"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(cs.InputError, match=message):
        call()


def test_a_very_large_variable_is_not_monitored_unless_asked_for():
    posterior = fit("y ~ dnorm(m, 1); m ~ dnorm(0, 1); for (i in 1:40000) { big[i] <- m * i }", {"y": 1}, ess=200)
    assert list(posterior.summary().index) == ["m"]
    assert "so not big" in posterior.warnings[0]
