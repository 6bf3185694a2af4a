"""The data block runs once, and its results are data."""

import numpy as np
import pytest
from helpers import assert_moments, constant, fit

from consilience import InputError
from consilience.analysis.problem.problem import pose
from consilience.errors import Source
from consilience.inputs.study.reading import study_of


def posed(model, seed=1, **data):
    return pose(study_of(Source("model.bug", model), [], [data]), seed=seed)


def test_transformed_data_are_observed():
    model = "data { for (i in 1:4) { z[i] <- log(y[i]) } } model { for (i in 1:4) { z[i] ~ dnorm(m, 1) }; m ~ dflat() }"
    assert_moments(fit(model, {"y": np.exp([1, 2, 3, 6])}), "m", 3, 0.5)


def test_results_serve_as_bounds_and_the_inputs_count_as_used():
    problem = posed(
        "data { N <- sum(k[]) } model { for (i in 1:N) { y[i] ~ dnorm(m, k[1]) }; m ~ dnorm(0, c) }",
        k=[1, 2],
        y=[4, 5, 6],
        c=1,
    )
    assert (len(problem.graph.observations), problem.warnings) == (3, [])


def test_the_block_fills_gaps_in_the_data():
    problem = posed("data { x[2] <- 2 * x[1] } model { a <- sum(x[]) }", x=[3, None])
    assert constant(problem.graph, "a") == 9


def test_simulated_data_follow_the_seed_and_are_announced():
    model = """data { for (i in 1:2000) { e[i] ~ dnorm(5, 4); y[i] <- 2 * e[i] } }
        model { for (i in 1:2000) { y[i] ~ dnorm(m, 1) }; m ~ dflat() }"""
    first, again, other = (posed(model, seed) for seed in (7, 7, 8))
    y = constant(first.graph, "y")
    assert (y.mean(), y.std()) == pytest.approx((10, 1), abs=0.1)
    assert (y == constant(again.graph, "y")).all()
    assert (y != constant(other.graph, "y")).all()
    (warning,) = map(str, first.warnings)
    assert warning.startswith("model.bug:1: the data block draws e at random, with seed 7.")


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ("z <- log(-y)", "z is"),
        ("m ~ dnorm(0, 1); y ~ dnorm(m, 1); z <- m", "only simulates forward"),
        ("z <- a", "a is neither in the data nor defined"),
    ],
)
def test_faults(block, words):
    with pytest.raises(InputError, match=f"model.bug:1:.*{words}"):
        posed(f"data {{ {block} }}\nmodel {{ z ~ dnorm(a, 1); a ~ dnorm(0, 1) }}", y=2)
