"""Density, distribution and quantile functions, and the edges and extremes of the distributions behind them."""

import numpy as np
import pytest
from helpers import assert_gradient, assert_moments, constant, fit, graph_of, moments, refusal, workspace_of
from references import CASES, entry_of, name_of, nudged
from scipy import integrate, stats

from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.functions import FUNCTIONS
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import as_term, input_term

every = pytest.mark.parametrize("name", CASES)


def both_ways(formula, x):
    """A formula of x, by NumPy and by compiled code. The latter cannot show a value that is not finite."""
    graph = graph_of(f"for (i in 1:n) {{ v[i] <- {formula.replace('@', 'x[i]')} }}", x=x, n=len(x))
    calculated = constant(graph, "v")
    # The ifelse keeps the formula's constant terms, which a log density would drop.
    workspace = workspace_of(f"z ~ dloglik(ifelse(x < 1e300, {formula.replace('@', 'x')}, 0)); x ~ dflat()", z=0)
    compiled = np.array([workspace.log_density(np.array([float(at)]))[0] for at in x])
    finite = np.isfinite(calculated)
    np.testing.assert_allclose(compiled[finite], calculated[finite], rtol=1e-9, atol=1e-300)
    assert not np.isfinite(compiled[~finite]).any()
    return calculated


def call(prefix, name, arguments=None):
    stem = name_of(name)[1:]
    return f"{prefix}{stem}(@, {arguments or ', '.join(map(str, CASES[name][0]))})"


def is_jags(name):
    return FUNCTIONS[name_of(name)].arity == 1 + len(CASES[name][0])


@every
def test_densities_and_distribution_functions_within_and_beyond_the_support(name):
    reference, discrete = CASES[name][1](*CASES[name][0]), entry_of(name).discrete
    x = np.array([-50, -1, 0.3, 2.5, 45, *reference.ppf([0.01, 0.4, 0.97])])
    with np.errstate(all="ignore"):
        log_density = (reference.logpmf if discrete else reference.logpdf)(x)
    cdf = reference.cdf(np.floor(x) if discrete else x)
    expected = {"d": np.exp(log_density), "p": cdf} if is_jags(name) else {}
    expected |= {"pdf.": np.exp(log_density), "cdf.": cdf} if name != "df" else {}
    for prefix, values in expected.items():
        np.testing.assert_allclose(both_ways(call(prefix, name), x), values, rtol=1e-7, atol=1e-13)


def test_log_densities_and_deviances_keep_the_far_tail():
    assert both_ways("logdensity.norm(@, 0, 4)", [40]) == pytest.approx(stats.norm.logpdf(40, 0, 0.5))
    assert both_ways("dev.pois(@, 2)", [400]) == pytest.approx(-2 * stats.poisson.logpmf(400, 2))


@every
def test_quantiles(name):
    arguments, make = CASES[name]
    p, reference = np.array([1e-6, 0.02, 0.31, 0.5, 0.77, 0.999]), make(*arguments)
    (found,) = evaluate([entry_of(name).quantile(input_term(0), *map(as_term, arguments))], lambda _: p)
    np.testing.assert_allclose(found, reference.ppf(p), rtol=1e-7)
    if is_jags(name):
        expected = [*found, *reference.support(), np.nan, np.nan]
        np.testing.assert_allclose(both_ways(call("q", name), [*p, 0, 1, -0.1, 1.1]), expected, rtol=1e-9)


@pytest.mark.parametrize("name", [name for name in CASES if entry_of(name).discrete])
def test_a_step_of_the_distribution_function_belongs_to_its_own_count(name):
    counts = CASES[name][1](*CASES[name][0]).ppf([0.1, 0.4, 0.6, 0.9])
    np.testing.assert_array_equal(both_ways(call("q", name).replace("@", call("p", name)), counts), counts)


@pytest.mark.parametrize("name", list(filter(is_jags, CASES)))
def test_gradients(name):
    arguments, make = CASES[name]
    written, point, _ = nudged(arguments)
    x, last = make(*arguments).ppf(0.6), f"exp(u[{len(point) + 1}])"
    places = (
        {"d": x, "p": x}
        if entry_of(name).discrete
        else {"d": f"{x} * {last}", "p": f"{x} * {last}", "q": f"0.3 * {last}"}
    )
    total = " + ".join(call(prefix, name, written).replace("@", str(at)) for prefix, at in places.items())
    workspace = workspace_of(f"z ~ dloglik({total}); for (k in 1:{len(point) + 1}) {{ u[k] ~ dnorm(0, 1) }}", z=0)
    assert_gradient(workspace, np.append(point, 0.04)[: len(workspace.parameter_values)])


@pytest.mark.parametrize("formula", ["pnorm(1, 0, @)", "dgamma(1, @, 1)", "qbin(0.5, @, 3)", "ptriang(1, 0, @, 2)"])
def test_an_argument_out_of_range_is_undefined(formula):
    assert np.isnan(both_ways(formula, [-1]))


@pytest.mark.parametrize(
    ("law", "certain"),
    [
        *((law, 0) for law in ("bin(@, 0.3, 0)", "bin(@, 0, 2)", "pois(@, 0)", "bern(@, 0)", "geom0(@, 1)")),
        *((law, 0) for law in ("negbin(@, 0.3, 0)", "negbin(@, 1, 2)", "betabin(@, 1, 2, 0)", "hyper(@, 0, 3, 2, 2)")),
        *(("bin(@, 1, 2)", 2), ("bern(@, 1)", 1), ("hyper(@, 2, 1, 3, 0.5)", 2), ("hyper(@, 2, 2, 0, 3)", 0)),
    ],
)
def test_a_count_that_is_certain(law, certain):
    counts = np.arange(4)
    np.testing.assert_allclose(both_ways("d" + law, counts), counts == certain)
    np.testing.assert_allclose(both_ways("p" + law, counts), counts >= certain)
    np.testing.assert_array_equal(both_ways("q" + law, [0.01, 0.99]), certain)


def test_a_binomial_total_may_be_the_unknown():
    np.testing.assert_allclose(both_ways("dbin(2, 0.3, @)", range(6)), stats.binom.pmf(2, range(6), 0.3))
    np.testing.assert_allclose(both_ways("dbin(2, 1, @)", range(4)), [0, 0, 1, 0])


def test_densities_at_the_end_of_the_support():
    assert [both_ways(f"d{law}", [0]) for law in ("lnorm(@, 0, 1)", "exp(@, 2)", "nchisqr(@, 2, 0)")] == [0, 2, 0.5]


def test_large_counts():
    assert both_ways("qpois(@, 1e9)", [0.3]) == stats.poisson.ppf(0.3, 1e9)
    large = stats.nchypergeom_fisher(20_000, 9000, 3000, 1.7)
    assert both_ways("dhyper(@, 9000, 11000, 3000, 1.7)", [1700]) == pytest.approx(large.pmf(1700), rel=1e-6)
    assert both_ways("dbetabin(3, 1e17 * @, 3e17, 10)", [1]) == pytest.approx(stats.binom.pmf(3, 10, 0.25))


@pytest.mark.parametrize(("name", "limit"), [("gev", stats.gumbel_r(1, 2)), ("gpar", stats.expon(1, 2))])
def test_extremes_pass_smoothly_through_a_shape_of_zero(name, limit):
    for prefix, expected in (("d", limit.pdf(3)), ("p", limit.cdf(3))):
        np.testing.assert_allclose(both_ways(f"{prefix}{name}(3, 1, 2, @)", [-1e-12, 0, 1e-12]), expected)
    np.testing.assert_allclose(both_ways(f"q{name}(0.3, 1, 2, @)", [0]), limit.ppf(0.3))
    assert_gradient(workspace_of(f"y ~ d{name}(1, 2, shape); shape ~ dflat()", y=3), np.array([0.0]))
    assert DISTRIBUTIONS["d" + name].mean(*map(as_term, (1, 2, 0))).number == pytest.approx(limit.mean())


@pytest.mark.parametrize("freedom", [0.2, 1, 4, 300])
@pytest.mark.parametrize("shift", [-30, -5, 0, 2, 6, 60])
def test_noncentral_t_in_its_tails(freedom, shift):
    t, log_root = np.array([-40, -1, 0.5, 8, 70]), np.linspace(-60, 7, 200_001)[:, None]
    root = np.exp(log_root)
    terms = stats.norm.logpdf(t * root, shift) + stats.chi.logpdf(root, freedom, scale=freedom**-0.5) + 2 * log_root
    top = terms.max(axis=0)
    expected = top + np.log(integrate.trapezoid(np.exp(terms - top), log_root, axis=0))
    np.testing.assert_allclose(both_ways(f"logdensity.nt(@, {shift}, 1, {freedom})", t), expected, atol=1e-7)


@pytest.mark.parametrize(("freedom", "shift"), [(0.5, 0.01), (400, 1e-3), (3, 900)])
def test_noncentral_chi_squared_in_its_tails(freedom, shift):
    reference = stats.ncx2(freedom, shift)
    x, arguments = reference.isf([0.9999, 0.5, 1e-30]), (as_term(freedom), as_term(shift))
    np.testing.assert_allclose(both_ways(f"dnchisqr(@, {freedom}, {shift})", x), reference.pdf(x), rtol=1e-8)
    (survival,) = evaluate([DISTRIBUTIONS["dnchisqr"].survival(input_term(0), *arguments)], lambda _: x)
    np.testing.assert_allclose(survival, reference.sf(x), rtol=1e-8)


TABLES = "for (i in 1:2) { y[i] ~ dhyper(a[i], b[i], c[i], psi) }; psi ~ dexp(1)"


@pytest.mark.parametrize(
    ("third", "reading"), [([12, 4], "dhyper.jags"), ([12, 40], "dhyper.openbugs")], ids=["JAGS", "OpenBUGS"]
)
def test_one_table_can_settle_the_dialect_of_dhyper_for_its_whole_statement(third, reading):
    graph = graph_of(TABLES, y=[7, 2], a=[10, 10], b=[8, 8], c=third)
    assert graph.evidence[0].rows.block.law.distribution.name == reading


def test_dhyper_is_refused_if_both_dialects_or_neither_can_read_it():
    message = refusal(TABLES, y=[7, 6], a=[10, 10], b=[8, 8], c=[12, 12])
    assert "dhyper.jags(first group, second group, events, odds ratio) or dhyper.openbugs(" in message
    assert "must be" in refusal(TABLES, y=[2, 2], a=[10, 10], b=[8, 8], c=[4, 40])


def test_a_common_odds_ratio_by_the_conditional_likelihood():
    data = {"y": [7, 2], "a": [10, 10], "b": [8, 8], "c": [12, 4]}
    posterior = fit(TABLES.replace("psi ~ dexp(1)", "log(psi) <- d; d ~ dnorm(0, 0.25)"), data)
    d = np.linspace(-6, 6, 301)
    likelihood = sum(stats.nchypergeom_fisher.logpmf(y, 18, 10, c, np.exp(d)) for y, c in ((7, 12), (2, 4)))
    assert_moments(posterior, "d", *moments(d, likelihood - d**2 / 8))


def test_the_functions_of_each_dialect_take_its_own_arguments():
    assert both_ways("dhyper(@, 10, 8, 12, 2)", [7]) == pytest.approx(both_ways("pdf.hyper(@, 10, 12, 18, 2)", [7]))


def test_remainders_take_the_sign_of_the_divisor():
    x = np.array([7, -7, 7.5, 0])
    for divisor in (3, -2):
        np.testing.assert_array_equal(both_ways(f"@ %% ({divisor})", x), x % divisor)
        np.testing.assert_array_equal(both_ways(f"@ %/% ({divisor})", x), x // divisor)
    assert np.isnan(both_ways("3 %% @", [0]))
