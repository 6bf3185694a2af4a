"""Joint distributions and JAGS's observable functions, against closed forms and quadrature."""

import numpy as np
import pytest
from helpers import analyse, assert_moments, assert_near, fit, graph_of, moments
from scipy import special, stats

import consilience as cs
from consilience.language.maths.calculus import evaluate

T = np.array([[2.0, -0.8, 0.3], [-0.8, 1.5, 0.4], [0.3, 0.4, 1.0]])
SIGMA, MU = np.linalg.inv(T), np.array([1.0, -2.0, 0.5])
GRID = np.linspace(-5.5, 5.5, 4001)


def log_likelihood(model, **data):
    graph = graph_of(model, **data)
    parts = ((part, part.rows.reader(lambda slots: graph.nodes.values[slots])) for part in graph.evidence)
    return sum(np.sum(evaluate([part.log_likelihood], read)[0]) for part, read in parts)


@pytest.mark.parametrize(
    ("model", "y", "expected"),
    [
        ("y ~ dmnorm(mu, T)", [0.3, -1, 2], stats.multivariate_normal(MU, SIGMA).logpdf),
        ("y ~ dmnorm.vcov(mu, T)", [0.3, -1, 2], stats.multivariate_normal(MU, T).logpdf),
        ("y ~ dmt(mu, T, 3.5)", [0.3, -1, 2], stats.multivariate_t(MU, SIGMA, 3.5).logpdf),
        ("y ~ dmulti(w, 9)", [2, 0, 7], stats.multinomial(9, [0.2, 0.3, 0.5]).logpmf),
        ("y ~ ddirch(w)", [0.1, 0.6, 0.3], stats.dirichlet([2, 3, 5]).logpdf),
        ("y ~ dwish(T, 4)", SIGMA + 1, stats.wishart(4, SIGMA).logpdf),
        ("y ~ dcat(w)", 2, lambda y: np.log(0.3)),
        ("y ~ dcat(w) T(2, )", 2, lambda y: np.log(3 / 8)),
        ("y ~ dordered.logit(1, w)", 2, lambda y: np.log(special.expit(2) - special.expit(1))),
        ("y ~ dordered.probit(1, w)", 4, lambda y: stats.norm.logsf(4)),
    ],
)
def test_the_elements_densities_multiply_to_the_whole(model, y, expected):
    assert log_likelihood(model, y=y, mu=MU, T=T, w=[2, 3, 5]) == pytest.approx(expected(y))


def test_draws_with_no_data_below():
    model = """a ~ dmnorm(mu, T); b ~ dmt(mu, T, 9); W ~ dwish(T, 5); p ~ ddirch(c(0.05, 0, 2, 0.1))
        k ~ dcat(c(2, 0, 6))
        n ~ dmulti(c(1, 3, 0, 4), 10); across <- (a[1] - mu[1]) * (a[3] - mu[3]); s ~ dsample(c(1, 2, 7), 2)
        V ~ dscaled.wishart(c(1, 3), 8); C <- inverse(V); sd2 <- sqrt(C[2, 2]); tiny <- log(p[4])"""
    posterior = fit(model, {"mu": MU, "T": T}, ess=20_000)
    assert_moments(posterior, "a[3]", MU[2], SIGMA[2, 2] ** 0.5)
    assert_moments(posterior, "across", SIGMA[0, 2], np.sqrt(SIGMA[0, 0] * SIGMA[2, 2] + SIGMA[0, 2] ** 2))
    assert_moments(posterior, "b[3]", MU[2], np.sqrt(SIGMA[2, 2] * 9 / 7))
    for i, j in ((0, 0), (2, 0), (1, 2), (2, 2)):
        sd = np.sqrt(5 * (SIGMA[i, j] ** 2 + SIGMA[i, i] * SIGMA[j, j]))
        assert_moments(posterior, f"W[{i + 1},{j + 1}]", 5 * SIGMA[i, j], sd)
    assert posterior.summary().loc["p[2]", "mean"] == 0
    logs = special.psi(0.1) - special.psi(2.15), np.sqrt(special.polygamma(1, 0.1) - special.polygamma(1, 2.15))
    assert_moments(posterior, "tiny", *logs)
    assert_moments(posterior, "k", 2.5, 0.75**0.5)
    assert_moments(posterior, "n[4]", 5, 2.5**0.5)
    left_out = 0.2 * 7 / 8 + 0.7 * 2 / 3
    assert_moments(posterior, "s[1]", 1 - left_out, np.sqrt(left_out * (1 - left_out)))
    half_t = 3 * stats.t(8).expect(abs)
    assert_moments(posterior, "sd2", half_t, np.sqrt(9 * 8 / 6 - half_t**2))


def test_a_wishart_prior_is_conjugate():
    y = np.random.default_rng(1).multivariate_normal(MU, 100 * SIGMA, 12)
    posterior = fit(
        "for (i in 1:12) { y[i, 1:3] ~ dmnorm(mu[], W[, ]) }; W[1:3, 1:3] ~ dwish(T[, ], 3)", {"y": y, "mu": MU, "T": T}
    )
    scale = np.linalg.inv(T + (y - MU).T @ (y - MU))
    for i, j in np.ndindex(3, 3):
        sd = np.sqrt(15 * (scale[i, j] ** 2 + scale[i, i] * scale[j, j]))
        assert_moments(posterior, f"W[{i + 1},{j + 1}]", 15 * scale[i, j], sd)


def test_partly_observed_vectors():
    model = "y ~ dmnorm(mu, T); n ~ dmulti(p, 20); p ~ ddirch(c(1, 1, 1, 1)); q ~ ddirch(c(2, 3, a)); a <- 5"
    data = {"y": [None, 0, None], "mu": MU, "T": T, "n": [None, 4, None, 10], "q": [None, 0.4, None]}
    posterior = fit(model, data)
    for k in (0, 2):
        slope = SIGMA[k, 1] / SIGMA[1, 1]
        assert_moments(posterior, f"y[{k + 1}]", MU[k] - slope * MU[1], np.sqrt(SIGMA[k, k] - slope * SIGMA[k, 1]))
    assert_moments(posterior, "p[4]", stats.beta(11, 13).mean(), stats.beta(11, 13).std())
    assert_moments(posterior, "n[3]", 3, 2)
    assert_moments(posterior, "q[1]", 0.6 * stats.beta(2, 5).mean(), 0.6 * stats.beta(2, 5).std())


LOG_LIKELIHOODS = {
    "one ~ dinterval(t, 2); t ~ dnorm(mu, 1)": stats.norm.logsf(2, GRID),
    "one ~ dinterval(t, c(0, 2)); t ~ dnorm(mu, 1)": np.log(stats.norm.cdf(2, GRID) - stats.norm.cdf(0, GRID)),
    "one ~ dinterval(t, 2); t ~ dnorm(mu, 1) T(1, )": stats.norm.logsf(2, GRID) - stats.norm.logsf(1, GRID),
    "one ~ dinterval(t, 2); t ~ dpois(exp(mu))": stats.poisson.logsf(2, np.exp(GRID)),
    "one ~ dinterval(t + 1, 3); t ~ dnorm(mu, 1)": stats.norm.logsf(2, GRID),
    "one ~ dinterval(t, mu); t ~ dnorm(2, 1)": stats.norm.logsf(GRID, 2),
    "one ~ dround(t, 0); t ~ dnorm(mu, 1)": np.log(stats.norm.cdf(1.5, GRID) - stats.norm.cdf(0.5, GRID)),
    "twenty ~ dround(t, -1); t ~ dpois(exp(mu))": special.logsumexp(
        stats.poisson.logpmf(np.arange(15, 26)[:, None], np.exp(GRID)), axis=0
    ),
    "one ~ dsum(a, b); a ~ dnorm(mu, 1); b ~ dnorm(mu, 1)": stats.norm.logpdf(1, 2 * GRID, 2**0.5),
    "six ~ sum(a[]); for (i in 1:3) { a[i] ~ dpois(exp(mu)) }": stats.poisson.logpmf(6, 3 * np.exp(GRID)),
    "six ~ dsum(a, b); a ~ dbin(ilogit(mu), 4); b ~ dbin(ilogit(mu), 5)": stats.binom.logpmf(6, 9, special.expit(GRID)),
    "one ~ dnormmix(c(mu, 0), c(4, 1), c(3, 1))": np.log(3 * stats.norm.pdf(1, GRID, 0.5) + stats.norm.pdf(1)),
    "t[1:2] ~ dmnorm(c(mu, mu), I2) I(c(2, 1), )": stats.norm.logsf(2, GRID) + stats.norm.logsf(1, GRID),
}


@pytest.mark.parametrize("statements", LOG_LIKELIHOODS)
def test_observed_functions_are_likelihoods(statements):
    posterior = fit(
        f"{statements}; mu ~ dnorm(0, 0.5)", {"one": 1, "six": 6, "twenty": 20, "I2": np.eye(2)}, monitor="mu"
    )
    assert_moments(posterior, "mu", *moments(GRID, LOG_LIKELIHOODS[statements] - GRID**2 / 4))


@pytest.mark.parametrize(
    ("priors", "least"),
    [
        ("a[1] ~ dunif(0, a[2]); a[2] ~ dunif(a[1], a[3]); a[3] ~ dunif(a[2], 1)", (1 / 4, np.sqrt(3 / 80))),
        ("a[1] ~ dexp(1) I(, a[2]); a[2] ~ dexp(1) I(a[1], a[3]); a[3] ~ dexp(1) I(a[2], )", (1 / 3, 1 / 3)),
        (
            "a[3] ~ dflat() T(a[1], 1); a[2] ~ dflat() T(a[1], 1); a[1] ~ dflat() T(0, min(a[2:3]))",
            (1 / 4, np.sqrt(3 / 80)),
        ),
    ],
)
def test_nodes_that_bound_each_other_are_order_statistics(priors, least):
    posterior = fit(priors)
    assert_moments(posterior, "a[1]", *least)
    assert any("order constraint" in warning for warning in posterior.warnings)


def test_an_infinite_bound_in_the_data_is_no_bound():
    model = "for (i in 1:3) { x[i] ~ dnorm(0, 1) T(low[i], high[i]); y[i] ~ dnorm(x[i], 1) }"
    posterior = fit(model, "list(low = c(0, -Inf, -Inf), high = c(Inf, 0, Inf), y = c(0, 0, 0))")
    half = stats.halfnorm(scale=0.5**0.5)
    assert_moments(posterior, "x[1]", half.mean(), half.std())
    assert_moments(posterior, "x[2]", -half.mean(), half.std())
    assert_moments(posterior, "x[3]", 0, 0.5**0.5)


def test_replicates():
    model = """y ~ dnorm(t, 1); t ~ dnorm(mu, 1); mu ~ dnorm(0, 1); v ~ dmnorm(m, T)
        again <- replicate.post(y); mixed <- replicate.prior(y); p <- post.p.value(y); w <- replicate.postM(v)"""
    posterior = fit(model, {"y": 3, "v": [9, 9, 9], "m": MU, "T": T})
    assert_moments(posterior, "again", 2, np.sqrt(5 / 3))
    assert_moments(posterior, "mixed", 1, np.sqrt(8 / 3))
    below = stats.norm.cdf(3, 2, np.sqrt(5 / 3))
    assert_moments(posterior, "p", below, np.sqrt(below * (1 - below)))
    assert_moments(posterior, "w[3]", MU[2], SIGMA[2, 2] ** 0.5)


MULTINOMIALS = "for (i in 1:2) { y[i, 1:3] ~ dmulti(p[], n[i]) }; p[1:3] ~ ddirch(a[])"
TABLE = "list(y = structure(.Data = c(5, 0, 15, 9, 6, 15), .Dim = c(2, 3)), n = c(20, 30), a = c(1, 1, 1))"


def test_a_vector_is_one_source_with_the_multinomials_own_deviance(tmp_path):
    results = analyse(tmp_path, MULTINOMIALS, TABLE).to_dict()
    assert list(results["sources"]) == ["y[1,1:3]", "y[2,1:3]"]
    assert results["study"]["quantities"] == ["p[1]", "p[2]", "p[3]"]
    y, shapes = np.array([[5, 0, 15], [9, 6, 15]]), np.array([15, 7, 31])
    mean_log = special.psi(shapes) - special.psi(53)
    deviance = 2 * (special.xlogy(y, y / y.sum(axis=1, keepdims=True)) - y * mean_log).sum()
    assert_near(results["fit"]["residual_deviance"], deviance, results["fit"]["residual_deviance_mcse"])
    item = results["items"]["y[1,2]"]
    assert_near(item["fitted"], 20 * 7 / 53, item["fitted_mcse"])
    assert_near(item["loo_p"], stats.betabinom(20, 7, 26).pmf(0), item["loo_p_mcse"])


def test_an_unknown_total_is_freed_when_its_vector_is_left_out(tmp_path):
    model = "N ~ dpois(m); m ~ dgamma(2, 0.1); y[1:3] ~ dmulti(a[], N); w ~ dpois(m)"
    results = analyse(tmp_path, model, "list(y = c(10, 10, 10), a = c(1, 1, 1), w = 10)").to_dict()
    assert_near(results["summary"]["m"]["mean"], 42 / 2.1, results["summary"]["m"]["mcse"])
    assert_near(results["influence"]["y[1:3]"]["m"]["mean"], 12 / 1.1, results["influence"]["y[1:3]"]["m"]["mcse"])


@pytest.mark.parametrize("y", [[4, None], [None, 4]])
def test_an_element_is_judged_without_the_missing_ones(y):
    likelihood = log_likelihood("y ~ dmnorm.vcov(c(0, 0), S)", y=y, S=[[1, 0.9], [0.9, 1]])
    assert likelihood == pytest.approx(stats.norm.logpdf(4))


@pytest.mark.parametrize("rest", ['[sources]\na = ["y[1, 1:2]"]', '[[scenarios]]\nname = "a"\ndrop = ["y[1, 1]"]'])
def test_part_of_a_vector_cannot_be_left_out(tmp_path, rest):
    with pytest.raises(cs.InputError, match=r"study.toml:\d.*only part of y\[1,1:3\]"):
        analyse(tmp_path, MULTINOMIALS, TABLE, rest)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("y[1:3] ~ dmulti(w[], n)", r"y\[1:3\] adds up to 9, but the total given for it is 10"),
        ("y[1:3] ~ dmulti(w[1:2], 9)", r"w\[1:2\] is of length 2, where 3 values are needed"),
        ("y[1:3] ~ dmulti(c(0, 1, 1), 9)", r"y\[1\] = 2 is impossible"),
        ("y[1:3] ~ ddirch(w[])", "adds up to 9, but proportions must add up to 1"),
        ("n ~ dcat(w[])", "n is 10, but it must be at most 3"),
        ("y[2] ~ dcat(w[])", r"y\[2\] is 0, but it must be at least 1"),
        ("k ~ dcat(mu[])", r"mu\[\] has a negative element, -2"),
        ("a[1:3] ~ dmnorm(mu[], T[1:2, 1:2])", "is 2 × 2, where a 3 × 3 matrix is needed"),
        ("a[1:3] ~ dmnorm(mu[], -T[, ])", "not positive definite: it has -2 on its diagonal"),
        ("a[1:3] ~ dmnorm(mu[], T[, ]) T(0, )", "dmnorm cannot be truncated"),
        ("y[2] ~ dinterval(n, 4)", r"n is 10, but y\[2\] = 0 puts it above -inf and at most 4"),
        ("n ~ dinterval(t, 4); t ~ dexp(1)", "so it must be from 0 to 1"),
        ("n ~ dsum(y[1], y[3])", "n is 10, but its parts add up to 9"),
        ("n ~ dsum(2 * a, 1); a ~ dpois(3)", "one of its parts must be a stochastic node"),
        ("a ~ dnorm(b, 1); b ~ dnorm(a, 1)", "full conditional distributions"),
        ("a ~ dloglik(-1)", "a has dloglik, so it must be observed"),
    ],
)
def test_faults(line, said):
    with pytest.raises(cs.InputError, match=rf"(?s)^model.bug:1:.*{said}"):
        graph_of(line, y=[2, 0, 7], w=[2, 3, 5], n=10, mu=MU, T=T)
