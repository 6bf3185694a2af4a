"""BUGS as WinBUGS, JAGS, NIMBLE and R users write it. Figures marked JAGS are those of JAGS 4.3.1."""

import itertools
import re

import numpy as np
import pytest
from helpers import (
    analyse,
    assert_gradient,
    assert_moments,
    constant,
    fit,
    graph_of,
    moments,
    quietly,
    refusal,
    workspace_of,
)
from scipy import integrate, linalg, stats

import consilience as cs
from consilience.errors import Cell, LocatedText
from consilience.language.bugs.parser import parse_expression

X = {"x": [100, 1, 2, 4, 8, 16, 32, 64], "k": 4, "j": 2, "none": 0}


def test_whole_numbers_may_be_marked_as_in_r():
    graph = graph_of("f <- function() { for (i in 1L:L) { y[i] <- x[i + 1L] * 1e2L } }", L=2, **X)
    assert constant(graph, "y").tolist() == [100, 200]
    assert "multiplication needs a *" in refusal("y <- exp(2Lx)")
    with pytest.raises(cs.InputError, match=r"Write 2 or 2 \* L"):
        parse_expression(LocatedText("2L", Cell("book.xlsx", "Parameters", 1, 1)).span)


@pytest.mark.parametrize(
    ("loose", "winbugs", "jags"),
    [
        ("2:k-1", 3, 103),
        ("j+1:k", 6, 30),
        ("j + 1 : k + 1", 14, 60),
        ("1:2*k", 227, 68),
        ("2*1:k", 7, 85),
        ("k-j:3", 3, 101),
        ("(j-1)*2+1:j*2", 6, 20),
        ("(j):(k-1)+1", 7, 6),
    ],
)
@pytest.mark.parametrize(
    "model", ["s <- sum(x[{}])", "for (i in {}) {{ z[i] <- x[i] }}", "data {{ s <- sum(x[{}]) }} model {{ u <- s }}"]
)
def test_a_range_that_both_dialects_can_run_stops_and_each_fix_gives_its_reading(model, loose, winbugs, jags):
    said = refusal(model.format(loose), **X)
    fixes = re.search(r"Add brackets: (.*) for the first, or (.*) for the second", said).groups()
    assert [constant(graph_of(f"s <- sum(x[{fix}])", **X), "s") for fix in fixes] == [winbugs, jags]


def test_the_refusal_of_a_range_shows_both_readings():
    said = refusal("for (i in 1:k-1) { y[i + 1] ~ dnorm(0, 1) }", k=4)
    assert "1:k-1 is 1 to 3 in WinBUGS and OpenBUGS, but 0 to 3 in JAGS 4" in said


@pytest.mark.parametrize(
    ("model", "total"),
    [
        ("for (i in 1:k-1) { z[i] <- x[i] }; s <- sum(z[])", 103),
        ("for (i in 1:k) { z[i] <- sum(x[1:i-1]) }; s <- sum(z[])", 304),
        ("z[1] <- 0; for (i in 1:k-1) { z[i + 1] <- x[k] }; s <- sum(z[])", 12),
        ("for (i in 1:k+1) { z[i] <- x[i] }; s <- sum(z[1:2])", 101),
        ("s <- sum(x[k+1:8])", 120),
        ("s <- sum(x[2:k-1]) + sum(x[1:j-1])", 103),
        ("s <- sum(x[none+1:k])", 107),
        ("s <- sum(x[(j+1):(k-1)]) + sum(x[1:j^2])", 109),
    ],
)
def test_a_range_that_only_winbugs_can_run_or_that_both_read_alike_is_plain(model, total):
    graph = graph_of(model, **X)
    assert constant(graph, "s") == total
    assert "range-as-in-jags" not in [each.code for each in graph.warnings]


def test_an_index_that_only_jags_can_run_is_read_so():
    graph = graph_of("z[1:2] <- x[k+1:2]; s <- sum(z[])", **X)
    assert constant(graph, "s") == 24
    assert [each.code for each in graph.warnings].count("range-as-in-jags") == 1


def test_a_loop_that_only_jags_can_run_may_hide_a_slip():
    with pytest.raises(cs.InputError, match=r"\(2:k\)-1 for JAGS's, or .*2:\(k-1\) for WinBUGS's"):
        graph_of("for (i in 2:k-1) { z[i] <- x[i] }; s <- z[1] + z[3]", **X)
    assert constant(graph_of("for (i in (2:k)-1) { z[i] <- x[i] }; s <- z[1] + z[3]", **X), "s") == 102


def test_an_unnamed_argument_beside_named_ones_gets_both_meanings():
    with pytest.raises(cs.InputError, match=r"dlogis\(0, 1 / 2\) if 2 is the scale, as in R, or dlogis\(0, 2\)"):
        graph_of("x ~ dlogis(location = 0, 2)")


def test_a_study_s_formula_is_held_to_the_same_rule(tmp_path):
    with pytest.raises(cs.InputError, match=r"2:\(k-1\) for the first"):
        analyse(tmp_path, "for (i in 1:k) { p[i] ~ dbeta(1, 1) }", "list(k = 4)", 'quantities = ["sum(p[2:k-1])"]')


@pytest.mark.parametrize(("over", "said"), [("k:1", "Write 1:k"), ("j:1", "Write 1:j"), ("k-1:1", "Add brackets")])
def test_a_loop_that_counts_down_stops(over, said):
    assert said in refusal(f"for (i in {over}) {{ z[i] <- 1 }}", **X)


def repaired(call, statement="y ~ {}"):
    """Each call that the refusal offers."""
    fix = refusal(statement.format(call)).splitlines()[-1]
    return [way.partition(" if ")[0] for way in fix.removeprefix("Write ").removesuffix(".").split(", or ")]


LOG_VARIANCE = np.log(1 + 4 / 9)


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        ("dnorm(0, sd = 10)", [stats.norm(0, 10)]),
        ("dnorm(sd = a + 1, # wide\n mean = -a)", [stats.norm(-2, 3)]),
        ("dnorm(var = a * 2, 1)", [stats.norm(1, 2)]),
        ("dnorm(1, var = (a) + (a))", [stats.norm(1, 2)]),
        ("dnorm(mean = 1, tau = 4)", [stats.norm(1, 0.5)]),
        ("dlnorm(meanlog = 1, sdlog = a)", [stats.lognorm(2, scale=np.e)]),
        ("dlnorm(1, varlog = 4)", [stats.lognorm(2, scale=np.e)]),
        (
            "dlnorm(mean = 3, sd = a)",
            [stats.lognorm(2, scale=np.exp(3)), stats.lognorm(LOG_VARIANCE**0.5, scale=3 / np.exp(LOG_VARIANCE / 2))],
        ),
        ("dt(mu = 1, sigma = 3, df = 4)", [stats.t(4, 1, 3)]),
        ("dt(1, sigma2 = 9, 4)", [stats.t(4, 1, 3)]),
        ("dt(1, sd = 3, df = 4)", [stats.t(4, 1, 3), stats.t(4, 1, 3 / 2**0.5)]),
        ("dt(df = 4)", [stats.t(4)]),
        ("dt(4, ncp = 1)", [stats.nct(4, 1)]),
        ("dgamma(3, scale = a / 4)", [stats.gamma(3, scale=0.5)]),
        ("dgamma(rate = 2, shape = 3)", [stats.gamma(3, scale=0.5)]),
        ("dgamma(mean = a + 4, sd = 3)", [stats.gamma(4, scale=1.5)]),
        ("dgamma(shape = 4, mean = 6)", [stats.gamma(4, scale=1.5)]),
        ("dexp(scale = a + 1)", [stats.expon(scale=3)]),
        ("dweibull(a + 1, scale = 4)", [stats.weibull_min(3, scale=4)]),
        ("dweib(shape = a, rate = 4)", [stats.weibull_min(2, scale=0.25), stats.weibull_min(2, scale=0.5)]),
        ("dlogis(location = 2, scale = 3)", [stats.logistic(2, 3)]),
        ("dlogis(2, sd = 3)", [stats.logistic(2, 3 * 3**0.5 / np.pi)]),
        ("ddexp(2, scale = 3)", [stats.laplace(2, 3)]),
        ("ddexp(2, var = 18)", [stats.laplace(2, 3)]),
        ("dbeta(shape2 = 1, shape1 = 3)", [stats.beta(3, 1)]),
        ("dbeta(mean = 1 - 0.25, sd = sqrt(3 / 80))", [stats.beta(3, 1)]),
        ("dunif(mean = a, sd = sqrt(3))", [stats.uniform(-1, 6)]),
        ("dunif(max = 5, min = -1)", [stats.uniform(-1, 6)]),
        ("dchisq(df = 3, ncp = a)", [stats.ncx2(3, 2)]),
        ("df(df2 = 3, df1 = 5)", [stats.f(5, 3)]),
        ("dpar(scale = 0.5, shape = 3)", [stats.pareto(3, scale=0.5)]),
        ("dbinom(size = 5, prob = 0.3)", [stats.binom(5, 0.3)]),
        ("dbinom(5, prob = 0.3)", [stats.binom(5, 0.3)]),
        ("dnbinom(size = 3, mu = a + 4)", [stats.nbinom(3, 1 / 3)]),
        ("dnegbin(size = 3, prob = 0.2)", [stats.nbinom(3, 0.2)]),
        ("dpois(lambda = a)", [stats.poisson(2)]),
        ("dhyper(m = 4, n = 5, k = 3)", [stats.hypergeom(9, 4, 3)]),
        ("dmnorm(z[], cov = V[, ])", [stats.multivariate_normal([0, 1], [[2, 1], [1, 3]])]),
        ("dmnorm(z, cholesky = V, prec_param = 0)", [stats.multivariate_normal([0, 1], [[5, 5], [5, 10]])]),
        ("dmt(z, scale = V, df = 4)", [stats.multivariate_t([0, 1], [[2, 1], [1, 3]], 4)]),
        ("dmulti(size = 1, prob = c(0.3, 0.7))", [stats.multinomial(1, [0.3, 0.7])]),
        ("dwish(S = V, df = 4)", [stats.wishart(4, [[2, 1], [1, 3]])]),
    ],
)
def test_the_fix_for_named_arguments_gives_the_distribution_that_was_meant(call, meant):
    for fix, law in zip(repaired(call), meant, strict=True):
        density = getattr(law, "logpmf", None) or law.logpdf
        at = np.eye(2) if "wish" in call else [1, 0] if call.startswith("dm") else 1 if hasattr(law, "pmf") else 0.7
        model = "y <- logdensity." + fix[1:].replace("(", "(at, ", 1)
        graph = graph_of(model, at=at, a=2, z=[0, 1], V=[[2, 1], [1, 3]])
        assert constant(graph, "y") == pytest.approx(density(at))


@pytest.mark.parametrize(
    ("call", "value"),
    [
        ("pnorm(1, mean = 0, sd = 2)", stats.norm.cdf(0.5)),
        ("qgamma(shape = 2, scale = 3, p = 0.4)", stats.gamma.ppf(0.4, 2, scale=3)),
        ("dnbinom(2, size = 3, mu = 6)", stats.nbinom.pmf(2, 3, 1 / 3)),
    ],
)
def test_the_same_holds_for_r_s_functions(call, value):
    (fix,) = repaired(call, "y <- {}")
    assert constant(graph_of(f"y <- {fix}"), "y") == pytest.approx(value)


@pytest.mark.parametrize(
    ("statement", "said"),
    [
        ("y ~ dnorm(sd = 10)", "variance 1 / precision"),
        ("y ~ dnorm(0, sd = 1, var = 1)", "Work each of them out from sd and var"),
        ("y ~ dbeta(0.3, sd = 0.1)", "Work each of them out"),
        ("y <- pnorm(1, 0, 2, lower.tail = FALSE)", "take the probability from 1"),
        ("y <- rep(1, each = 2)", "rep(x, times)"),
        ("y <- ifelse(a = 1, 2, 3)", "write =="),
        ("y ~ dinvgamma(1, scale = 2)", "x <- 1 / y"),
        ("y ~ T(dnorm(0, sd = 1), 0, )", "Put them after it"),
    ],
)
def test_no_call_is_offered_where_the_names_do_not_settle_one(statement, said):
    message = refusal(statement)
    assert said in message
    assert "Write d" not in message


COUNTS = np.array([[[14, 4, 7], [17, 85, 0]], [[3, 9, 1], [20, 2, 5]]])


@pytest.mark.parametrize(
    ("model", "y"),
    [
        ("y[1:2, 1:3] ~ dmulti(p[1:2, 1:3], sum(y[, ]))", COUNTS.sum(axis=0)),
        ("y ~ dmulti(p, 167)", COUNTS.sum(axis=0)),
        ("for (i in 1:2) { y[i, , ] ~ dmulti(p[, ], sum(y[i, , ])) }", COUNTS),
        ("for (i in 1:2) { y[1:2, i, 1:3] ~ dmulti(p, sum(y[, i, ])) }", COUNTS.swapaxes(0, 1)),
    ],
)
def test_a_table_may_be_multinomial_or_dirichlet(model, y):
    shapes = np.arange(1, 7).reshape(2, 3)
    posterior, after = fit(f"{model}; p[1:2, 1:3] ~ ddirch(a[, ])", {"y": y, "a": shapes}), COUNTS.sum(axis=0) + shapes
    for i, j in ((0, 1), (1, 0), (1, 2)):
        law = stats.beta(after[i, j], after.sum() - after[i, j])
        assert_moments(posterior, f"p[{i + 1},{j + 1}]", law.mean(), law.std())


def test_a_table_is_one_source_and_can_be_partly_missing_or_simulated():
    model = (
        "y[, , ] ~ dmulti(w[, , ], 167)\nfor (i in 1:2) { for (j in 1:2) { for (k in 1:3) { w[i, j, k] <- pow(u, k) }}}"
    )
    model += "; u ~ dexp(1)"
    assert list(graph_of(model, y=COUNTS).observed_vectors) == ["y[1:2,1:2,1:3]"]
    assert np.sum(quietly(quietly(cs.Model, model, {"y": COUNTS}).simulate, {"u": 1}).data["y"]) == 167
    posterior = fit("y[1:2, 1:2] ~ dmulti(w, 12)", {"y": [[2, None], [None, 2]], "w": [[1, 1], [3, 1]]})
    assert_moments(posterior, "y[1,2]", 2, 1.5**0.5)


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ("y[1:2, 1:3] ~ dmulti(x[1:6], 9)", "by row, as in WinBUGS, or by column"),
        ("y[1:6] ~ dmulti(m, 9)", "c(t(M)) by row"),
        ("y[1:3, 1:2] ~ ddirch(m)", "m is 2 × 3, but the values that it is for are 3 × 2"),
        ("y ~ dcat(m)", "where a vector is needed"),
    ],
)
def test_cells_that_can_be_matched_in_two_orders_are_refused(model, said):
    assert said in refusal(model, m=COUNTS[0], **X)


ARRAYS = {"V": [[2, 0.5], [0.5, 1]], "Q": [[-0.5, 0.3, 0.2], [0.1, -0.4, 0.3], [0, 0, 0]]}


@pytest.mark.parametrize(
    ("call", "in_jags"),
    [
        ("mnorm.vcov(c(u, 2), c(0, 0.5), V)", -3.26054),
        ("normmix(u, c(0, 2), c(1, 4), c(1, 3))", -1.9556),
        ("ordered.logit(2, 0.3 * u, c(-1, 1))", -0.789608),
        ("ordered.probit(3, 0.3 * u, c(-1, 1))", -1.41897),
        ("pick(2.5, 0.3 * u, 1, 2.5)", -0.356675),
        ("mstate(2, 1, 1.5 * u, Q)", -1.46135),
        ("sample(c(1, 0, 1, 0), c(u, 2, 3, 4), 2)", -2.45674),
        ("sample(c(1, 0, 1, 1), c(u, 2, 3, 4), 3)", -1.42712),
        ("interval(1, 2, c(1, 3)) + u", 1),
        ("round(1.2, 1.23, 1) + u", 1),
    ],
)
def test_log_densities_are_those_of_jags(call, in_jags):
    assert constant(graph_of(f"s <- logdensity.{call}", u=1, **ARRAYS), "s") == pytest.approx(in_jags, abs=1e-5)
    workspace = workspace_of(f"u ~ dnorm(0, 1); s <- logdensity.{call}; y ~ dnorm(s, 1)", y=0, **ARRAYS)
    assert_gradient(workspace, np.ones(1))


def test_log_densities_at_their_edges():
    model = "a <- logdensity.normmix(100, c(0, 2), c(1, 1), c(1, 0)); b <- logdensity.interval(0, 2, c(1, 3))"
    graph = graph_of(model)
    assert [constant(graph, "a"), constant(graph, "b")] == pytest.approx([stats.norm.logpdf(100), -np.inf])


def test_the_scaled_wishart_density_is_its_mixture_s():
    """JAGS's own has a wrong constant. Given its diagonal R, a Wishart density is a product over the axes."""

    def over_axis(own, scale):
        def mixed(a):
            return stats.gamma.pdf(a, 0.5, scale=scale**2) * (6 * a) ** 2 * np.exp((1 - 6 * a) * own / 2)

        return integrate.quad(mixed, 0, np.inf)[0]

    density = stats.wishart.pdf(ARRAYS["V"], 4, np.eye(2)) * over_axis(2, 1) * over_axis(1, 2)
    graph = graph_of("s <- logdensity.scaled.wishart(V, c(1, 2), 3)", **ARRAYS)
    assert constant(graph, "s") == pytest.approx(np.log(density))


def test_dmstate_gives_the_posterior_of_panel_data():
    states, times = [[1, 1, 2, 3], [1, 2, None, 1], [2, 2, 2, 3]], [0.5, 2, 0.5]
    model = """for (i in 1:3) { for (j in 2:4) { s[i, j] ~ dmstate(s[i, j - 1], t[j - 1], Q[, ]) } }
    Q[1, ] <- c(-a, a, 0); Q[2, ] <- c(0.2, -0.5, 0.3); Q[3, 1:3] <- c(0, 0, 0); a ~ dgamma(2, 2)"""
    steps = [(1, 1, 0.5), (1, 2, 2), (2, 3, 0.5), (1, 2, 0.5), (2, 1, 2.5), (2, 2, 0.5), (2, 2, 2), (2, 3, 0.5)]
    grid = np.linspace(0.005, 10, 400)
    rates = np.array([[[-a, a, 0], [0.2, -0.5, 0.3], [0, 0, 0]] for a in grid])
    log_density = sum(np.log(linalg.expm(rates * time)[:, i - 1, j - 1]) for i, j, time in steps)
    posterior = fit(model, {"s": states, "t": times}, ess=1000)
    assert_moments(posterior, "a", *moments(grid, log_density + stats.gamma.logpdf(grid, 2, scale=0.5)))


def test_dpick_as_a_prior_and_as_an_observation():
    posterior = fit("x ~ dpick(0.3, -1.5, 2); y ~ dnorm(x, 0.25)", {"y": 0})
    first, second = 0.3 * stats.norm.pdf(0.75), 0.7 * stats.norm.pdf(1)
    p = first / (first + second)
    assert_moments(posterior, "x", 2 - 3.5 * p, 3.5 * np.sqrt(p * (1 - p)))
    posterior = fit("for (i in 1:4) { x[i] ~ dpick(p, 0.5, 7) }; p ~ dbeta(1, 1)", {"x": [0.5, 7, 0.5, None]})
    assert_moments(posterior, "p", 0.6, 0.2)
    assert "unread-observations" not in [each.code for each in graph_of("x ~ dpick(0.5, 1, 2)", x=1).warnings]


def test_an_observed_sample_has_the_likelihood_of_jags():
    posterior = fit("y ~ dsample(exp(b * x), 2); b ~ dnorm(0, 1)", {"y": [0, 1, 0, 1], "x": [0, 1, 2, 3]})
    grid = np.linspace(-6, 6, 600)
    every = sum(np.exp(grid * sum(pair)) for pair in itertools.combinations(range(4), 2))
    assert_moments(posterior, "b", *moments(grid, 4 * grid - np.log(every) - grid**2 / 2))


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ("y ~ dmstate(4, 1, Q)", "the states are 1 to 3"),
        ("y ~ dmstate(1, -1, Q)", "a time cannot be negative"),
        ("y ~ dmstate(1, 1, V)", "a row that does not add up to 0"),
        ("y ~ dmstate(1, 1, -Q)", "a negative rate"),
        ("y ~ dpick(2, 0, 1)", "not a probability"),
        ("y <- 3; y ~ dpick(0.5, 0, 1)", "y is 3, but can only be 0 or 1"),
        ("y[1:3] <- c(1, 1, 0); y[1:3] ~ dsample(c(1, 2, 3), 1)", "marks 2 units, but the size is 1"),
    ],
)
def test_impossible_arguments_are_named(model, said):
    assert said in refusal(model, **ARRAYS)
