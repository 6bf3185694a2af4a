"""Every distribution against SciPy: in NumPy, in compiled code, and as random draws."""

import numpy as np
import pytest
from helpers import assert_gradient, workspace_of
from references import CASES, entry_of, name_of, nudged
from scipy import stats

from consilience.language.distributions import DISTRIBUTIONS, FORMS
from consilience.language.distributions.base import Distribution
from consilience.language.distributions.law import Law
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import as_term, input_term

every = pytest.mark.parametrize("name", CASES)
sides = pytest.mark.parametrize("side", ["none", "lower", "upper", "both"])


def setting(name, side):
    arguments, make = CASES[name]
    reference = make(*arguments)
    lower = reference.ppf(0.25) if side in ("lower", "both") else -np.inf
    upper = reference.ppf(0.9) if side in ("upper", "both") else np.inf
    law = Law(entry_of(name), tuple(map(as_term, arguments)), as_term(lower), as_term(upper), truncated=True)
    return law, reference, lower, upper


def log_density(name, reference, y, lower, upper):
    discrete = entry_of(name).discrete
    mass = reference.cdf(upper) - reference.cdf(lower - discrete)
    return (reference.logpmf if discrete else reference.logpdf)(y) - np.log(mass)


def test_no_distribution_is_left_untested():
    scalars = {entry for forms in FORMS.values() for entry in forms.values() if hasattr(entry, "quantile")}
    assert scalars == set(map(entry_of, CASES))


@every
@sides
def test_density_and_mid_p(name, side):
    law, reference, lower, upper = setting(name, side)
    y = reference.ppf([0.3, 0.5, 0.8])
    density, mid_p = evaluate([law.log_density(input_term(0)), law.mid_p(input_term(0))], lambda _: y)
    np.testing.assert_allclose(density, log_density(name, reference, y, lower, upper), rtol=1e-9)
    step = law.distribution.discrete
    below, mass = reference.cdf(lower - step), reference.cdf(upper) - reference.cdf(lower - step)
    np.testing.assert_allclose(mid_p, ((reference.cdf(y) + reference.cdf(y - step)) / 2 - below) / mass, rtol=1e-8)


@every
def test_mean(name):
    law, reference, *_ = setting(name, "none")
    assert as_term(law.distribution.mean(*law.arguments)).number == pytest.approx(reference.mean())


@pytest.mark.parametrize(
    "name", [name for name in CASES if type(entry_of(name)).centred_on is not Distribution.centred_on]
)
def test_the_saturated_model_is_the_best_fit_to_one_observation(name):
    law, reference, *_ = setting(name, "none")
    y, target = reference.ppf(0.8), input_term(0)
    distribution = law.distribution
    centred = distribution.log_density(as_term(y), *map(as_term, distribution.centred_on(target, *law.arguments)))
    best, *others = evaluate([centred], lambda _: y * np.array([1, 0.99, 0.999 if name == "dbern" else 1.01]))[0]
    assert best > max(others)


@every
@sides
def test_compiled_density_and_gradient_in_every_argument(name, side):
    arguments, make = CASES[name]
    _, reference, lower, upper = setting(name, side)
    y = reference.ppf([0.3, 0.5, 0.8])
    written, point, moved = nudged(arguments)
    bounds = ", ".join(repr(float(bound)) if np.isfinite(bound) else "" for bound in (lower, upper))
    model = f"""for (i in 1:3) {{ y[i] ~ {name_of(name)}({written}) T({bounds}) }}
                for (k in 1:{len(point)}) {{ u[k] ~ dflat() }}"""
    workspace = workspace_of(model, y=y)
    expected = log_density(name, make(*moved), y, lower, upper) - log_density(name, reference, y, lower, upper)
    change = workspace.log_density(point)[0] - workspace.log_density(0 * point)[0]
    assert change == pytest.approx(expected.sum(), abs=1e-10)
    assert_gradient(workspace, point)


@pytest.mark.parametrize("name", [name for name in CASES if not entry_of(name).discrete])
@sides
def test_compiled_prior_includes_the_jacobian(name, side):
    _, reference, lower, upper = setting(name, side)
    bounds = ", ".join(repr(float(bound)) if np.isfinite(bound) else "" for bound in (lower, upper))
    workspace = workspace_of(
        f"x ~ {name_of(name)}({str(CASES[name][0])[1:-1].rstrip(',')}) T({bounds}); y ~ dnorm(x, 1)", y=0
    )

    def at(free):
        return workspace.log_density(np.array([free]))[0], workspace.parameter_values[0]

    def excess(free):
        height, x = at(free)
        slope = abs(at(free + 1e-5)[1] - at(free - 1e-5)[1]) / 2e-5
        assert lower < x < upper
        return height - reference.logpdf(x) - stats.norm.logpdf(x) - np.log(slope)

    assert excess(-1.3) == pytest.approx(excess(0.9), abs=1e-7)
    assert_gradient(workspace, np.array([0.4]))


@every
@sides
def test_draws(name, side):
    law, reference, lower, upper = setting(name, side)
    draws = law.draw(np.random.default_rng(1), None, (1, 20_000))[0]
    below, grid = reference.cdf(lower - law.distribution.discrete), np.unique(draws)[::7]
    expected = (reference.cdf(grid) - below) / (reference.cdf(upper) - below)
    # Kolmogorov's bound at a level of 1 in 100,000.
    assert np.abs(np.searchsorted(np.sort(draws), grid, "right") / len(draws) - expected).max() < 2.5 / 20_000**0.5


@pytest.mark.parametrize(("lower", "upper"), [(30, np.inf), (-np.inf, -50), (12, 12.5), (-1e-3, 1e-3)])
def test_draws_between_bounds_that_rejection_would_never_reach(lower, upper):
    law = Law(DISTRIBUTIONS["dnorm"], (as_term(0), as_term(1)), as_term(lower), as_term(upper))
    draws = law.draw(np.random.default_rng(1), None, (1, 2000))[0]
    assert stats.kstest(draws, stats.truncnorm(lower, upper).cdf).pvalue > 1e-5


def test_draws_of_counts_far_in_the_tail():
    law = Law(DISTRIBUTIONS["dpois"], (as_term(2),), as_term(20))
    draws = law.draw(np.random.default_rng(1), None, (1, 4000))[0]
    share = stats.poisson.pmf(20, 2) / stats.poisson.sf(19, 2)
    assert draws.min() == 20
    assert stats.binomtest(int((draws == 20).sum()), len(draws), share).pvalue > 1e-5


def test_a_draw_with_an_impossible_argument_is_undefined():
    law = Law(DISTRIBUTIONS["dbern"], (input_term(0),))
    draws = law.draw(np.random.default_rng(1), lambda _: np.array([[1, 1.5, np.nan, 0]]), (1, 4))
    np.testing.assert_array_equal(draws, [[1, np.nan, np.nan, 0]])
