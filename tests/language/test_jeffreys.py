"""The posteriors under Jeffreys's prior, against SciPy's distributions and against Bayes's rule on a grid."""

import numpy as np
import pytest
from scipy import stats

from consilience.language.distributions import scalar_distribution
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import input_term

# A distribution, an observation, its arguments, their size and least expected count, and the posterior of the first.
CASES = [
    ("dnorm", 1.5, (0.8, 4), 0.25, np.inf, stats.norm(1.5, 0.5)),
    ("dpois", 7, (5.5,), 0, 5.5, stats.gamma(7.5)),
    ("dpois", 0, (0.4,), 0, 0.4, stats.gamma(0.5)),
    ("dbin", 3, (0.2, 20), 20, 4, stats.beta(3.5, 17.5)),
    ("dbin", 0, (0.01, 20), 20, 0.2, stats.beta(0.5, 20.5)),
    ("dbin", 20, (0.9, 20), 20, 2, stats.beta(20.5, 0.5)),
    ("dbern", 1, (0.7,), 1, 0.3, stats.beta(1.5, 0.5)),
]
every = pytest.mark.parametrize(("name", "y", "arguments", "size", "expected", "reference"), CASES)


def at(formula, *values):
    term = formula(*map(input_term, range(len(values))))
    return evaluate([term], lambda position: np.asarray(values[position], float))[0]


@every
def test_the_formulas(name, y, arguments, size, expected, reference):
    posterior = scalar_distribution(name, len(arguments)).jeffreys
    assert at(posterior.size, *arguments) == pytest.approx(size)
    assert at(posterior.least_expected_count, *arguments) == pytest.approx(expected)
    # A single trial never expects enough for its cdf to be used.
    if name != "dbern":
        assert at(posterior.cdf, y, *arguments) == pytest.approx(reference.cdf(arguments[0]))


@every
def test_the_moments_quantiles_and_draws(name, y, arguments, size, expected, reference):
    posterior, y, size = scalar_distribution(name, len(arguments)).jeffreys, np.array([y]), np.array([size])
    assert np.ravel(posterior.moments(y, size)) == pytest.approx([reference.mean(), reference.var()])
    for p in (0.025, 0.5, 0.975):
        assert posterior.quantile(p, y, size) == pytest.approx([reference.ppf(p)])
    draws = posterior.draw(np.random.default_rng(0), y, size, (4000, 1))
    assert draws.shape == (4000, 1) and stats.kstest(draws[:, 0], reference.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("name", "y", "others", "limits", "information"),
    [
        ("dnorm", 1.5, (4,), (-3, 6), lambda mean: 4),
        ("dpois", 7, (), (0, 50), lambda mean: 1 / mean),
        ("dbin", 3, (20,), (0, 1), lambda p: 20 / (p * (1 - p))),
    ],
)
def test_the_prior_is_the_root_of_the_fisher_information(name, y, others, limits, information):
    distribution, edges = scalar_distribution(name, 1 + len(others)), np.linspace(*limits, 5001)
    grid = (edges[1:] + edges[:-1]) / 2
    mass = np.exp(at(distribution.log_density, y, grid, *others)) * np.sqrt(information(grid))
    cdf = at(distribution.jeffreys.cdf, y, edges[1:], *others)
    np.testing.assert_allclose(cdf, mass.cumsum() / mass.sum(), atol=1e-5)
