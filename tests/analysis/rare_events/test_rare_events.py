"""Losses that no ordinary draw meets, against arithmetic and SciPy's tails."""

import numpy as np
import pytest
from helpers import assert_near, graph_of
from scipy import stats

from consilience.analysis.leave_out.influence import choices
from consilience.analysis.rare_events.search import find_strata, net_benefits, stratified
from consilience.engine.density.density import Program
from consilience.engine.diagnostics import mcse
from consilience.engine.sampling.fit import Goal, sample
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers

MODEL = "r ~ dbin(p, 100); p ~ dbeta(1, 1); {}; nb <- 100 + 10 * p - 5.0E9 * lost; zero <- 0"
GAIN = 100 + 10 * 21 / 102
tail = stats.norm.sf

# Each defines `lost`, and comes with its mean.
LOSSES = {
    "dbern": ("lost ~ dbern(1.0E-7)", 1e-7),
    "nearly certain": ("safe ~ dbern(0.9999999); lost <- 1 - safe", 1e-7),
    "an uncertain probability": ("q ~ dbeta(2, 2.0E7); lost ~ dbern(q)", 1e-7),
    "a fitted probability": ("lost ~ dbern(p * 1.0E-6)", 1e-6 * 21 / 102),
    "dcat": ("w[1] <- 1; w[2] <- 2.0E-7; w[3] <- 1; k ~ dcat(w[]); lost <- equals(k, 2)", 1e-7),
    "dbin": ("lost ~ dbin(1.0E-9, 100)", 1e-7),
    "dpois": ("lost ~ dpois(1.0E-7)", 1e-7),
    "a table": ("k ~ dbin(0.1, 8); for (j in 0:8) { of[j + 1] <- equals(j, 8) }; lost <- of[k + 1]", 1e-8),
    "dmulti": ("w[1] <- 0.6; w[2] <- 0.3999999; w[3] <- 1.0E-7; k[1:3] ~ dmulti(w[], 1); lost <- k[3]", 1e-7),
    "a rounding": ("x ~ dnorm(0, 1); lost <- abs(round(x / 10))", 2 * tail(5)),
    "a steep curve": ("x ~ dnorm(0, 1); lost <- phi(10 * (x - 5))", tail(5 / 1.01**0.5)),
    "a steep chance": ("x ~ dnorm(0, 1); lost ~ dbern(phi(4 * (x - 5)))", tail(20 / 17**0.5)),
    "a steep curve of a long sum": (
        "for (i in 1:25) { x[i] ~ dnorm(0, 1) }; lost <- phi(10 * (sum(x[]) / 5 - 5))",
        tail(5 / 1.01**0.5),
    ),
    "separate steep curves": (
        "for (i in 1:4) { x[i] ~ dnorm(0, 1); own[i] <- phi(10 * (x[i] - 5)) }; lost <- sum(own[])",
        4 * tail(5 / 1.01**0.5),
    ),
    "a fitted rounding": ("lost <- round(p * 1.1)", stats.beta.sf(0.5 / 1.1, 21, 81)),
    "a sparse prior": ("lost ~ dbeta(1.0E-7, 1)", 1e-7),
    "a count's tail": ("k ~ dpois(50); lost <- step(k - 90)", stats.poisson.sf(89, 50)),
    "several": ("for (i in 1:5) { d[i] ~ dbern(i * 1.0E-8) }; lost <- sum(d[])", 1.5e-7),
    "hundreds": ("for (i in 1:200) { d[i] ~ dbern(1.0E-9) }; lost <- sum(d[])", 2e-7),
    "one below another": ("a ~ dbern(0.004); lost ~ dbern(a * 1.0E-5)", 4e-8),
    "six unlikely things at once": ("for (i in 1:6) { d[i] ~ dbern(0.07) }; lost <- prod(d[])", 0.07**6),
    "twelve common things at once": ("for (i in 1:12) { d[i] ~ dbern(0.25) }; lost <- prod(d[])", 0.25**12),
    "common things, of which some must not happen and one is no cause": (
        "for (i in 1:6) { d[i] ~ dbern(0.25); e[i] ~ dbern(0.75); h[i] <- d[i] * (1 - e[i]) }; z ~ dbern(0.5);"
        "lost <- prod(h[]) * (1 + z)",
        1.5 * 0.25**12,
    ),
    "a long chain of common things": (
        "s[1] ~ dbern(0.3); for (i in 2:14) { s[i] ~ dbern(0.3 * s[i - 1]) }; lost <- s[14]",
        0.3**14,
    ),
    "of uncertain size": ("d ~ dbern(1.0E-7); k ~ dpois(d * 100); lost <- k / 100", 1e-7),
    "a normal tail": ("x ~ dnorm(0, 1); lost <- step(x - 5.2)", tail(5.2)),
    "both tails": ("x ~ dnorm(0, 1); lost <- step(abs(x) - 5.2)", 2 * tail(5.2)),
    "a long tail": ("x ~ dt(0, 1, 3); lost <- step(x - 200)", stats.t.sf(200, 3)),
    "the tail of a sum": ("for (i in 1:9) { x[i] ~ dnorm(0, 1) }; lost <- step(sum(x[]) - 15)", tail(5)),
    "an excess": ("x ~ dexp(1); lost <- max(x - 16, 0)", np.exp(-16)),
    "a Dirichlet tail": (
        "s[1] <- 2; s[2] <- 3; s[3] <- 20; q[1:3] ~ ddirch(s[]); lost <- step(q[1] - 0.55)",
        stats.beta.sf(0.55, 2, 23),
    ),
    "a tail below a state": ("d ~ dbern(1.0E-4); x ~ dnorm(4 * d, 1); lost <- step(x - 7)", 1e-4 * tail(3) + tail(7)),
    "a posterior's tail": ("lost <- step(p - 0.45)", stats.beta.sf(0.45, 21, 81)),
    "a prediction's tail": ("m ~ dflat(); y ~ dnorm(m, 1); x ~ dnorm(m, 1); lost <- step(x - 8)", tail(7 / 2**0.5)),
    "data below it": ("lost ~ dbern(1.0E-7); y ~ dnorm(lost, 1)", 1e-7 * np.exp(0.5)),
    "data below it, and a parameter that it moves by 50 SDs": (
        "lost ~ dbern(1.0E-7); m ~ dnorm(0, 0.01); y ~ dnorm(m + 5 * lost, 100)",
        1e-7 * np.exp(-15 / 2 / 100.01),
    ),
}


def fitted(statements):
    graph = graph_of(MODEL.format(statements), r=20, **({"y": 1} if "y ~" in statements else {}))
    slots = np.array([graph.nodes.variables[name].first for name in ("zero", "nb")])
    return sample(Program(graph), graph.full_weights(), slots, Goal(2000), Seeds((1,)), Workers(1)), slots


@pytest.mark.parametrize("name", LOSSES)
def test_the_expected_net_benefit_includes_a_rare_loss(name):
    statements, chance = LOSSES[name]
    draws = net_benefits(*fitted(statements))
    assert_near(draws[1].mean(), GAIN - 5e9 * chance, error := mcse(draws)[1])
    assert 0 < error < 0.05 * 5e9 * chance
    assert not draws[0].any()


def test_ordinary_events_and_impossible_ones_get_no_strata():
    fit, slots = fitted("x ~ dunif(0, 1); d ~ dbern(0.3); k ~ dpois(0.5); lost <- max(x, 0) + step(x - 2) + d + k")
    assert not (strata := find_strata(fit, slots, 2))
    assert not len(strata.unexamined)
    assert np.array_equal(net_benefits(fit, slots), fit.draws_of(slots))


def test_separate_coincidences_are_doubted():
    fit, slots = fitted("for (i in 1:12) { d[i] ~ dbern(0.25); e[i] ~ dbern(0.25) }; lost <- prod(d[]) + prod(e[])")
    assert len(find_strata(fit, slots, 2).unexamined) == 24


def test_a_log_normal_mean_with_a_vague_precision_is_doubted_and_not_made_astronomical():
    """Its posterior mean is infinite, so no stratum can estimate it."""
    model = """for (i in 1:12) { y[i] ~ dlnorm(mu, tau) }; mu ~ dnorm(0, 1.0E-6); tau ~ dgamma(0.001, 0.001)
        q ~ dbeta(20, 80); nb <- 10000 * q - exp(mu + 0.5 / tau); zero <- 0"""
    graph = graph_of(model, y=[500, 800, 1200, 300, 2500, 900, 1500, 700, 650, 1900, 400, 1100])
    slots = np.array([graph.nodes.variables[name].first for name in ("zero", "nb")])
    fit = sample(Program(graph), graph.full_weights(), slots, Goal(2000), Seeds((1,)), Workers(1))
    assert len(find_strata(fit, slots, 2).unexamined)
    assert net_benefits(fit, slots)[1].mean() == pytest.approx(fit.draws_of(slots)[1].mean(), rel=0.1)


def test_a_stratum_does_not_hide_a_far_larger_loss_beyond_it():
    """The limit of the SD's prior makes the mean, by quadrature."""
    model = """mu ~ dnorm(0, 1.0E-6); sd ~ dunif(0, 10); for (i in 1:20) { y[i] ~ dlnorm(mu, 1 / (sd * sd)) }
        c <- exp(mu + 0.5 * sd * sd); q ~ dbeta(20, 80); nb <- 10000 * q - c; zero <- 0"""
    costs = [2668, 261, 851, 62, 604, 3166, 4208, 190, 365, 494, 34, 4239, 1434, 1191, 2086, 459, 851, 1683, 1533, 388]
    graph, logs, sd = graph_of(model, y=costs), np.log(costs), np.linspace(0.2, 10, 100_000)
    truth = -np.average(np.exp(logs.mean() + 0.525 * sd**2), weights=sd**-19 * np.exp(-10 * logs.var() / sd**2))
    slots = np.array([graph.nodes.variables[name].first for name in ("zero", "nb")])
    fit = sample(Program(graph), graph.full_weights(), slots, Goal(2000), Seeds((1,)), Workers(1))
    assert net_benefits(fit, slots)[1].mean() == pytest.approx(truth, rel=0.2)


def test_a_trifle_that_a_clear_winner_forgoes_is_not_doubted():
    model = """r ~ dbin(p, 300); logit(p) <- l; l ~ dnorm(0, 1.0E-4); c ~ dlnorm(10, 1); g ~ dnorm(200, 1.0E-3)
        nb <- g - p * c; zero <- 0"""
    graph = graph_of(model, r=0)
    slots = np.array([graph.nodes.variables[name].first for name in ("zero", "nb")])
    fit = sample(Program(graph), graph.full_weights(), slots, Goal(2000), Seeds((0,)), Workers(1))
    assert not len(find_strata(fit, slots, 2).unexamined)


def test_a_loss_beyond_the_last_quantile_is_doubted():
    fit, slots = fitted("x ~ dnorm(0, 1); lost <- 1.0E-28 * exp(10 * x)")
    assert len(find_strata(fit, slots, 2).unexamined) == 1


@pytest.mark.parametrize("law", ["dlnorm(0, 1)", "dt(0, 1, 1)", "dgamma(0.5, 1)"])
def test_a_tail_that_the_draws_show_gets_no_stratum(law):
    fit, slots = fitted(f"x ~ {law}; lost <- x * 1.0E-8")
    assert not (strata := find_strata(fit, slots, 2))
    assert not len(strata.unexamined)


def test_a_refit_s_choice_includes_a_rare_loss():
    drawn = stratified(*fitted("lost ~ dbern(1.0E-7)"))
    (choice,) = choices(["wait", "act"], 0, drawn, np.full((1, drawn.means.shape[1]), 1 / drawn.means.shape[1]), 1)
    assert (choice["best"], choice["probability_best"]) == ("wait", pytest.approx(1e-7, rel=1e-3))
    assert_near(choice["advantage"], 500 - GAIN, choice["advantage_mcse"])
    assert_near(choice["evpi"], GAIN, choice["evpi_mcse"])
