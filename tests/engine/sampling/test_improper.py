"""Posteriors that do not exist are refused, and those that only just do are not."""

import numpy as np
import pytest
from helpers import analyse, assert_near, fit, workspace_of
from scipy import stats

import consilience as cs
from consilience.engine.sampling.chains.runner import ChainRunner
from consilience.engine.sampling.propriety import refuse_improper
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers

# So far apart that chains never come near an SD of 0.
APART, COUNTS = {"y": [30, -30, 20, -10, 5]}, {"r": [1, 40, 5, 33, 12]}
LOG_SD = "ls ~ dflat(); sd <- exp(ls)"
LOGISTIC = "for (i in 1:6) { r[i] ~ dbern(ilogit(a + b * x[i])) }; a ~ dflat(); b ~ dflat()"
BETA_BINOMIAL = "for (i in 1:5) { r[i] ~ dbin(p[i], 50); p[i] ~ dbeta(exp(l), 2 * exp(l)) }; l ~ dflat()"
FLAT_MEAN_AND_SD = "m ~ dflat(); sd ~ dflat() T(0, )"


def effects(prior, law="dnorm(0, pow(sd, -2))", count=5):
    return f"for (i in 1:{count}) {{ y[i] ~ dnorm(t[i], 1); t[i] ~ {law} }}; {prior}"


def verdict(model, data):
    state = ChainRunner(Seeds((1,)), Workers(1)).start(workspace_of(model, **data).density)
    try:
        refuse_improper(state.density, state.positions[:, 0], Workers(1), 1e9)
    except cs.InputError as error:
        return error.cause
    return None


IMPROPER = {
    "log SD": (effects(LOG_SD), APART, "ls goes to minus infinity"),
    "log SD of Laplace effects": (effects(LOG_SD, "ddexp(0, 1 / sd)"), APART, "ls goes to minus infinity"),
    "precision": (effects("tau ~ dflat() T(0, )", "dnorm(0, tau)"), APART, "tau goes to the upper end"),
    "zeros trick": (
        effects("sd ~ dunif(0, 99); zero <- 0; zero ~ dpois(999 + log(sd))"),
        APART,
        "sd goes to the lower",
    ),
    "concentration": (BETA_BINOMIAL, COUNTS, "l goes to infinity"),
    "degrees of freedom": ("for (i in 1:5) { y[i] ~ dt(0, 0.1, k) }; k ~ dflat() T(1, )", APART, "k goes to the upper"),
    "separation": (LOGISTIC, {"x": np.arange(6), "r": [0, 0, 0, 1, 1, 1]}, "can make up for it"),
    "quasi-separation": (LOGISTIC, {"x": [1, 2, 3, 3, 5, 6], "r": [0, 0, 0, 1, 1, 1]}, "can make up for it"),
    "no events": ("r ~ dpois(exp(t)); t ~ dnorm(a, 1); a ~ dflat()", {"r": 0}, "a goes to minus infinity"),
    "sum": ("y ~ dnorm(a + 3 * b, 1); a ~ dflat(); b ~ dflat()", {"y": 3}, "can make up for it"),
    "product": ("y ~ dnorm(a * b, 1); a ~ dflat(); b ~ dflat()", {"y": 30}, "can make up for it"),
    "two groups": (effects(FLAT_MEAN_AND_SD, "dnorm(m, pow(sd, -2))", 2), {"y": [1, 4]}, "sd goes to the upper end"),
    "bounded risk": ("r ~ dbin(0.1 + 0.8 * ilogit(a), 1000); a ~ dflat()", {"r": 500}, "a goes to"),
}
PROPER = {
    "longer than Cauchy's": ("y ~ dt(m, 1, 0.3); m ~ dflat()", {"y": 3}),
    "huge units": ("for (i in 1:2) { y[i] ~ dnorm(m, exp(l)) }; m ~ dflat(); l ~ dflat()", {"y": [1e9, 7e9]}),
    "three groups": (effects(FLAT_MEAN_AND_SD, "dnorm(m, pow(sd, -2))", 3), {"y": [1, 4, 2]}),
    "constraint": (effects(f"{LOG_SD}; one <- 1; one ~ dbern(step(ls + 100))"), APART),
    "vague prior as a likelihood": (effects(f"{LOG_SD}; z <- 0; z ~ dloglik(-ls * ls / 2.0E6)"), APART),
    "gamma effects": ("r ~ dpois(m); m ~ dgamma(pow(s, -2), pow(s, -2)); s ~ dflat() T(0, )", {"r": 3}),
    "overlap": (LOGISTIC, {"x": np.arange(2001, 2007), "r": [0, 0, 1, 0, 1, 1]}),
    "sum with one proper prior": ("y ~ dnorm(a + b, 1); a ~ dflat(); b ~ dnorm(0, 1.0E-10)", {"y": 3}),
    "narrowing ridge": ("y ~ dnorm(a * a * b, 1); a ~ dflat(); b ~ dnorm(1, 1)", {"y": 3}),
    "circle": ("y ~ dnorm(a * a + b * b, 1); a ~ dflat(); b ~ dflat()", {"y": 9}),
    "range of an argument": ("r ~ dbin(p, 5); p ~ dflat()", {"r": 0}),
}


@pytest.mark.parametrize("name", IMPROPER)
def test_a_posterior_that_does_not_fall_off_is_refused(name):
    model, data, words = IMPROPER[name]
    assert words in verdict(model, data)


@pytest.mark.parametrize("name", PROPER)
def test_one_that_does_is_not(name):
    assert verdict(*PROPER[name]) is None


def test_the_refusal_has_the_place_and_the_fix():
    with pytest.raises(cs.InputError, match=r"(?s)model.bug:2:1: the posterior is improper: .* ls .*proper prior"):
        fit(effects(f"\n{LOG_SD}"), APART)


def test_a_long_tail_under_a_flat_prior_is_sampled():
    posterior = fit("y ~ dt(m, 1, 1); m ~ dflat(); far <- step(m - 8)", {"y": 3}, ess=1000)
    row = posterior.summary().loc["far"]
    assert_near(row["mean"], stats.cauchy.sf(5), row["mcse"])


def test_a_flat_prior_below_a_cut_is_tested_too():
    with pytest.raises(cs.InputError, match=r"improper: .* ls goes"):
        fit(effects(f"{LOG_SD}; z ~ dnorm(m, 1); m ~ dflat()", "dnorm(cut(m), pow(sd, -2))"), APART | {"z": 0})


def test_a_scenario_or_a_refit_that_loses_the_only_bound_says_so(tmp_path):
    model, data = effects(f"{LOG_SD}; z ~ dnorm(ls, 1)", count=2), "list(y = c(30, -30), z = 3)"
    results = analyse(tmp_path, model, data, '[[scenarios]]\nname = "less"\ndrop = ["z"]', only="scenarios,sources")
    assert results.converged
    assert "the posterior is improper" in results.to_dict()["scenarios"]["less"]["warnings"][0]
    assert not results.sources.converged["z"]


def test_students_density_keeps_its_digits_with_very_many_degrees_of_freedom():
    workspace = workspace_of("y ~ dt(0, 1, exp(l)); l ~ dflat()", y=2)
    log_densities = [workspace.log_density(np.array([each]))[0] for each in (1.0, 11.0, 12.0, 40.0)]
    truths = [*stats.t.logpdf(2, np.exp([1, 11, 12])), stats.norm.logpdf(2)]
    np.testing.assert_allclose(np.diff(log_densities), np.diff(truths), atol=1e-9)
