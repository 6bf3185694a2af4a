"""Kernels that take several rows at once, or take in the formulas that they read, against NumPy and SciPy."""

import numpy as np
import pytest
from helpers import assert_gradient, assert_moments, fit, moments, workspace_of
from scipy import special, stats

from consilience.engine.density import lowering, schedule

RNG = np.random.default_rng(0)
EDGES = [0.0, -0.0, 1.0, -1.0, 5e-324, 2.3e-308, 1.7e308, np.inf, -np.inf, np.nan]


def computed(function, arguments):
    """The function of each argument, as the sampler's kernel stores it."""
    size = len(arguments)
    model = f"""for (i in 1:{size}) {{ x[i] ~ dflat(); f[i] <- {function}(x[i]) }}
        y ~ dnorm(sum(f[]), 1); z ~ dnorm(sum(f[]), 1)"""
    workspace = workspace_of(model, y=0, z=0)
    workspace.log_density(np.array(arguments))
    density = workspace.density
    return workspace.context.values[density._place[density.graph.nodes.variables["f"].slots]]


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        ("exp", [*RNG.uniform(-746, 710, 2000), *RNG.normal(size=2000), 709.78, 709.79, -745.1, -745.2, *EDGES]),
        ("log", [*np.exp(RNG.uniform(-744, 709, 2000)), *(1 + RNG.normal(size=2000) * 1e-6), 0.5**0.5, *EDGES]),
    ],
)
def test_exp_and_log_are_right_to_the_last_few_bits(function, arguments, monkeypatch):
    with np.errstate(all="ignore"):
        truth = getattr(np, function)(arguments)
    found = computed(function, arguments)
    np.testing.assert_allclose(found, truth, rtol=1e-15, atol=5e-324)
    monkeypatch.setattr(schedule, "SHORTEST_WIDE", len(arguments) + 1)
    np.testing.assert_array_equal(found, computed(function, arguments), "one row at a time must round alike")
    # That the C library's differs in some bit shows that ours was the one tested.
    monkeypatch.setattr(lowering, "has_jumps", lambda *_: True)
    assert not np.array_equal(found, computed(function, arguments), equal_nan=True)


@pytest.mark.parametrize("rows", [17, 18, 19, 20])
def test_ragged_sums_in_a_likelihood_with_spare_lanes(rows):
    x, count, y = RNG.normal(size=(rows, 3)), RNG.integers(2, 4, rows), RNG.integers(0, 6, rows)
    model = f"""for (i in 1:{rows}) {{ y[i] ~ dbin(p[i], 5); logit(p[i]) <- inprod(b[1:count[i]], x[i, 1:count[i]]) }}
        for (k in 1:3) {{ b[k] ~ dflat() }}"""
    workspace, b = workspace_of(model, x=x, count=count, y=y), RNG.normal(size=3)
    truth = [stats.binom.logpmf(y, 5, special.expit(x * (np.arange(3) < count[:, None]) @ at)).sum() for at in (b, -b)]
    assert workspace.log_density(b)[0] - workspace.log_density(-b)[0] == pytest.approx(truth[0] - truth[1])
    assert_gradient(workspace, b)
    assert workspace.density.varying == 6, "only the parameters are stored"


@pytest.mark.parametrize("row", [0, 16, 17])
def test_one_row_out_of_range_rejects_the_point(row):
    model = "for (i in 1:18) { y[i] ~ dbin(p[i], 5); p[i] <- a * x[i] }; a ~ dflat()"
    workspace = workspace_of(model, y=np.full(18, 5), x=np.where(np.arange(18) == row, 2, 1))
    assert np.isfinite(workspace.log_density(np.array([0.49]))[0])
    assert workspace.log_density(np.array([0.51]))[0] == -np.inf
    assert workspace.context.failures[0] == 1


@pytest.mark.parametrize(
    ("reached", "doses", "truth"),
    [
        ("step(pow(base, k) - dose[i])", [2, 4, 8, 16], lambda k, dose: 2**k >= dose),
        ("step(log(k * dose[i]) - log(3))", [1, 2, 3, 6], lambda k, dose: k * dose >= 3),
        ("equals(log(max(k, 3) * dose[i]), log(3))", [1, 2], lambda k, dose: max(k, 3) * dose == 3),
    ],
)
def test_a_tie_is_not_broken_by_rounding(reached, doses, truth):
    dose, y = np.tile(doses, 10), RNG.normal(size=10 * len(doses))
    model = f"for (i in 1:{len(y)}) {{ m[i] <- {reached}; y[i] ~ dnorm(m[i], 1) }}; k ~ dflat()"
    workspace = workspace_of(model, dose=dose, y=y, base=2)
    heights = [workspace.log_density(np.array([k]))[0] - stats.norm.logpdf(y, truth(k, dose)).sum() for k in (1, 3, 5)]
    assert np.ptp(heights) < 1e-9


@pytest.mark.parametrize("rows", [4, 20])
@pytest.mark.parametrize(
    "curve",
    [
        "f@ <- 1 - exp(-k * T)",
        "f@ <- log(1 + k * T)",
        "f@ <- ilogit(k * T - 2)",
        "f@ <- pow(T, k)",
        "f@ <- 1 - g@; g@ <- ilogit(2 - k * T)",
        "f@ <- log(g@); g@ <- exp(k * T)",
    ],
)
@pytest.mark.parametrize("law", ["dbin(p[i], 9)", "dnorm(sqrt(1 - p[i]), 1)"])
def test_a_curve_over_its_own_last_value_never_exceeds_one(curve, law, rows):
    each, last = curve.replace("@", "[i]").replace("T", "t[i]"), curve.replace("@", ".last").replace("T", "3")
    model = f"for (i in 1:{rows}) {{ y[i] ~ {law}; p[i] <- f[i] / f.last; {each} }}; {last}; k ~ dflat()"
    workspace = workspace_of(model, y=np.full(rows, 9), t=np.resize([0.5, 1, 2, 3], rows))
    heights, slopes = zip(*(workspace.log_density(np.array([k])) for k in np.linspace(0.01, 2, 300)), strict=True)
    assert np.isfinite(heights).all() and np.isfinite(slopes).all()


def test_the_posterior_of_such_a_curve():
    t, y, k = np.arange(1.0, 5), [29, 54, 78, 100], np.linspace(1e-5, 2, 40_000)
    model = """for (i in 1:4) { y[i] ~ dbin(p[i], 100); p[i] <- log(1 + k * t[i]) / top }
        top <- log(1 + k * 4); k ~ dunif(0, 2)"""
    curves = np.log1p(np.outer(k, t))
    truth = moments(k, stats.binom.logpmf(y, 100, curves / curves[:, -1:]).sum(axis=1))
    assert_moments(fit(model, {"t": t, "y": y}, monitor="k", ess=10_000), "k", *truth)
