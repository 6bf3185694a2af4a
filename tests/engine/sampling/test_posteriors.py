"""Posteriors against closed forms and quadrature, with no start values and no tuning."""

import numpy as np
import pytest
from helpers import assert_moments, assert_near, fit, moments, workspace_of
from scipy import special, stats

import consilience as cs
from consilience.engine.sampling.chains.runner import ChainRunner
from consilience.engine.sampling.chains.single import Tuning, run_chain
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers


def test_a_chain_samples_from_the_mode_and_goes_on_without_another_warm_up():
    density = workspace_of("for (i in 1:10) { y[i] ~ dnorm(x[i], 1); x[i] ~ dflat() }", y=np.arange(10)).density
    workers = Workers()
    first = run_chain(density, np.arange(10.0), 2000, Tuning(300), 1, workers)
    second = run_chain(density, first.adapted.free, 2000, Tuning(300), 2, workers, first.adapted)
    assert (first.warmup_steps > 300, second.warmup_steps, second.adapted.step) == (True, 0, first.adapted.step)
    for chain in (first, second):
        assert (chain.values.shape, chain.diverged.sum()) == ((10, 2000), 0)
        assert stats.kstest((chain.values.T - np.arange(10))[::5].ravel(), "norm").pvalue > 1e-5


def test_chains_go_on_from_where_they_were_though_a_value_was_rounded_onto_its_bound():
    model = "a ~ dunif(0, 10); b ~ dunif(0, 10); for (i in 1:30) { p[i] ~ dbeta(a, b); r[i] ~ dbin(p[i], 20) }"
    density = workspace_of(model, r=[20] * 24 + [0, 0, 3, 10, 17, 19]).density
    runner = ChainRunner(Seeds((1,)), Workers())
    state = runner.extend(runner.start(density), 300)
    assert (state.positions == 1).any()
    for _ in range(10):
        state = runner.extend(state, 10)
    # Its posterior's 2.5% quantile is above 0.01. Chains that were thrown to the bound stay below that for a while.
    assert state.draws[density.graph.labels(density.parameters).index("b"), :, 300:].mean() > 0.02


def test_conjugate_models_and_a_prediction():
    model = """model {
      r ~ dbin(p, 40); p ~ dbeta(2, 3); r.new ~ dbin(p, 50)
      for (i in 1:4) { count[i] ~ dpois(rate * years[i]); y[i] ~ dnorm(mu, 0.25) }
      rate ~ dgamma(3, 2); mu ~ dnorm(0, 0.01)
    }"""
    posterior = fit(model, {"r": 9, "count": [3, 0, 7, 2], "years": [1.5, 0.5, 4, 2], "y": [4.1, 6.3, 2.8, 5.6]})
    truths = {
        "p": stats.beta(11, 34),
        "r.new": stats.betabinom(50, 11, 34),
        "rate": stats.gamma(15, scale=0.1),
        "mu": stats.norm(4.7 / 1.01, 1.01**-0.5),
    }
    for node, truth in truths.items():
        assert_moments(posterior, node, truth.mean(), truth.std())
    assert posterior.to_dict()["sampling"]["parameters"] == 3


def test_vague_priors_far_from_the_data_and_a_missing_response():
    y = 50_000 + np.array([12, -13, 30, -5, 4, 21, -22, 9, 16, -9.0])
    model = "for (i in 1:11) { y[i] ~ dnorm(mu, tau) }; mu ~ dnorm(0, 1.0E-14); tau ~ dgamma(0.001, 0.001)"
    posterior = fit(model, {"y": [*y, None]})
    precision = stats.gamma(4.501, scale=1 / (0.001 + 5 * y.var()))
    variance = 1 / precision.kwds["scale"] / 3.501
    assert_moments(posterior, "tau", precision.mean(), precision.std())
    assert_moments(posterior, "mu", y.mean(), np.sqrt(variance / 10))
    assert_moments(posterior, "y[11]", y.mean(), np.sqrt(variance * 1.1))


@pytest.mark.parametrize("scale", [0.01, 1, 10], ids=["strong data", "moderate data", "weak data"])
def test_random_effects_mix_at_either_end_of_the_funnel(scale):
    y = np.array([-0.61, 0.12, -0.35, -1.2, -0.08, 0.4, -0.77, -0.3])
    se = scale * np.array([0.21, 0.3, 0.12, 0.45, 0.18, 0.38, 0.26, 0.15])
    model = """for (i in 1:8) { y[i] ~ dnorm(theta[i], pow(se[i], -2)); theta[i] ~ dnorm(mu, pow(tau, -2)) }
               mu ~ dflat(); tau ~ dunif(0, 2)"""
    posterior = fit(model, {"y": y, "se": se})
    tau = np.linspace(0.0005, 1.9995, 2000)
    weights = 1 / (se**2 + tau[:, None] ** 2)
    pooled = np.average(np.broadcast_to(y, weights.shape), axis=1, weights=weights)
    log_density = (np.log(weights) - weights * (y - pooled[:, None]) ** 2).sum(axis=1) - np.log(weights.sum(axis=1))
    assert_moments(posterior, "tau", *moments(tau, log_density / 2))
    assert posterior.to_dict()["sampling"]["draws"] < 5000


GRID = np.linspace(-8, 8, 16_001)
READINGS = np.array([0.4, 1.1, 1.6])
BASE = stats.norm.logpdf(GRID, 0, 0.5**-0.5) + stats.norm.logpdf(READINGS[:, None], GRID).sum(axis=0)


@pytest.mark.parametrize(
    ("statements", "log_factor"),
    [
        ("for (i in 1:3) { y[i] ~ dnorm(mu, 1) I(0, ) }", 0),
        ("for (i in 1:3) { y[i] ~ dnorm(mu, 1) T(0, ) }", -3 * special.log_ndtr(GRID)),
        ("for (i in 1:3) { y[i] ~ dnorm(mu, 1) }; z ~ dnorm(mu, 1) I(2, )", special.log_ndtr(GRID - 2)),
        ("for (i in 1:3) { y[i] ~ dnorm(mu, 1) }; z ~ dnorm(mu, 1) T(2, )", 0),
        ("for (i in 1:3) { y[i] ~ dnorm(mu, 1) }; z ~ dnorm(0, 4) I(mu, )", special.log_ndtr(-2 * GRID)),
        ("for (i in 1:3) { y[i] ~ dnorm(mu, 1) }; z ~ dpois(exp(mu)) I(, 1)", stats.poisson.logcdf(1, np.exp(GRID))),
        ("for (i in 1:3) { y[i] ~ dnorm(mu, 1) }; one <- 1; one ~ dbern(step(1 - mu))", np.where(GRID < 1, 0, -1e9)),
        ("for (i in 1:3) { zero[i] <- 0; zero[i] ~ dpois(100 + pow(y[i] - mu, 2) / 2) }", 0),
    ],
    ids=["I observed", "T observed", "I missing", "T missing", "I ordering", "I count", "constraint", "zeros trick"],
)
def test_censoring_truncation_and_tricks(statements, log_factor):
    posterior = fit(f"{statements}; mu ~ dnorm(0, 0.5)", {"y": READINGS})
    assert_moments(posterior, "mu", *moments(GRID, np.maximum(BASE + log_factor, -1e9)))


def test_rejections_are_counted_apart_from_divergences():
    posterior = fit("r ~ dbin(a + b, 10); a ~ dunif(0, 1); b ~ dunif(0, 1)", {"r": 9}, monitor="a + b")
    sampling = posterior.to_dict()["sampling"]
    assert_moments(posterior, "a+b", stats.beta(11, 2).mean(), stats.beta(11, 2).std())
    assert sampling["rejections"] > max(100, 10 * sampling["divergences"])
    assert any("left its range" in warning for warning in posterior.warnings)


def test_densities_that_are_infinite_at_their_ends():
    posterior = fit("for (k in 1:2) { r[k] ~ dbin(p[k], 40); p[k] ~ dbeta(0.5, 0.5) }", {"r": [0, 40]})
    assert_moments(posterior, "p[1]", 0.5 / 41, stats.beta(0.5, 40.5).std())
    assert_moments(posterior, "p[2]", 40.5 / 41, stats.beta(0.5, 40.5).std())


def test_a_start_is_found_where_few_points_allow_the_data():
    model = "for (i in 1:30) { y[i] ~ dunif(0, top[i]); top[i] ~ dexp(1) }"
    posterior = fit(model, {"y": np.linspace(2, 30, 30)}, ess=200, monitor="top[30]")
    grid = np.linspace(30.0005, 60, 30_000)
    row = posterior.summary().loc["top[30]"]
    assert_near(row["mean"], moments(grid, -grid - np.log(grid))[0], row["mcse"])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("y ~ dbin(1 + p, 9); p ~ dbeta(1, 1)", r"model.bug:1:1: no values .* probability of y is 1\.\d+"),
        ("y ~ dpois(0 * p); p ~ dbeta(1, 1)", r"y = 3 is impossible under dpois\(0\)"),
        ("z <- 0; z ~ dgamma(2, p); p ~ dbeta(1, 1)", r"z = 0 is impossible under dgamma\(2, "),
    ],
)
def test_impossible_data_are_explained(model, message):
    with pytest.raises(cs.InputError, match=message):
        fit(model, {"y": 3})


def test_chains_in_different_modes_are_not_called_converged():
    model, starts = "y ~ dnorm(m * m, 100); m ~ dnorm(0, 0.1)", [{"m": 3}, {"m": -3}]
    with pytest.warns(UserWarning, match="Not converged: .* 2 different modes of m"):
        posterior = cs.Model(model, {"y": 9}).fit(inits=starts)
    assert not posterior.converged
    assert not posterior.summary().loc["m", "converged"]
    assert "modes of m" in fit(model, {"y": 9}, inits=starts, monitor="m * m").warnings[0]


def test_undefined_and_heavy_tailed_nodes_are_flagged():
    posterior = fit("y ~ dnorm(m, 1); m ~ dnorm(0, 1); root <- sqrt(m); sign <- step(root); ratio <- 1 / m", {"y": 0})
    summary = posterior.summary()
    assert summary.loc[["root", "sign"], "mean"].isna().all()
    assert summary["heavy_tail"].to_dict() == {"m": False, "root": False, "sign": False, "ratio": True}
    assert "root and sign: undefined" in posterior.warnings[0]


def test_a_model_with_no_data_is_simulated():
    posterior = fit("a ~ dgamma(0.56, 3) I(, 2); b <- 2 * a")
    grid = np.linspace(0, 2**0.56, 200_001)[1:] ** (1 / 0.56)
    assert_moments(posterior, "b", *(2 * value for value in moments(grid, -3 * grid)))


def test_sampling_goes_on_to_the_ess_asked_for():
    assert fit("y ~ dnorm(m, 1); m ~ dnorm(0, 1)", {"y": 1}, ess=30_000).summary().loc["m", "ess"] >= 30_000


def test_the_stated_error_is_the_spread_between_seeds():
    model = "r ~ dbin(a * b, 50); a ~ dbeta(2, 2); b ~ dbeta(2, 2)"
    rows = [fit(model, {"r": 20}, seed=seed, ess=400).summary().loc["a"] for seed in range(40)]
    grid = np.linspace(0.0005, 0.9995, 1000)
    joint = stats.binom.pmf(20, 50, grid[:, None] * grid) @ (grid * (1 - grid)) * grid * (1 - grid)
    z = np.array([(row["mean"] - np.average(grid, weights=joint)) / row["mcse"] for row in rows])
    assert stats.chi2.ppf(1e-4, 40) < (z**2).sum() < stats.chi2.ppf(1 - 1e-4, 40)


def test_a_mode_far_from_the_start_is_found_and_said():
    posterior = fit("y ~ dnorm(pow(x - 4, 2), 1); x ~ dnorm(0, 0.01)", {"y": 36}, ess=200)
    assert not posterior.converged
    assert posterior.draws("x").max() > 9


def test_a_mode_of_no_weight_raises_no_alarm():
    assert_moments(
        fit("y ~ dnorm(pow(x - 4, 2), 1); z ~ dnorm(x, 1); x ~ dnorm(0, 0.01)", {"y": 36, "z": -2}),
        "x",
        *moments(GRID, -((36 - (GRID - 4) ** 2) ** 2 + (GRID + 2) ** 2 + 0.01 * GRID**2) / 2),
    )
