import warnings

import numpy as np
import pytest
from scipy import signal

from consilience.engine import diagnostics


def autoregressive(correlation, shape, seed=1):
    noise = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 200))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[..., 200:]


def test_agrees_with_arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

    base = autoregressive(0.7, (5, 4, 1000))
    base[1], base[2] = np.exp(2 * base[1]), np.round(base[2])
    base[3, 0] += 0.3
    base[4] = autoregressive(-0.4, (4, 1000))
    ours = diagnostics.summarise(base)
    for node, draws in enumerate(base):
        assert ours.ess[node] == pytest.approx(arviz.ess(draws, method="bulk"), rel=0.01)
        assert ours.tail_ess[node] == pytest.approx(arviz.ess(draws, method="tail", prob=(0.05, 0.95)), rel=0.01)
        assert ours.rhat[node] == pytest.approx(arviz.rhat(draws), rel=1e-6)
        assert ours.mcse[node] == pytest.approx(arviz.mcse(draws, method="mean"), rel=0.01)
    np.testing.assert_allclose([ours.lower, ours.median, ours.upper], np.quantile(base, [0.025, 0.5, 0.975], (1, 2)))


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.9])
def test_errors_match_the_closed_form_for_an_autoregression(correlation):
    draws = autoregressive(correlation, (40, 4, 5000))
    ess = 20_000 * (1 - correlation) / (1 + correlation)
    batches = diagnostics.BatchMeans(40, 20_000)
    for start in range(0, 20_000, 777):
        batches.add(slice(start, start + 777), draws.reshape(40, -1)[:, start : start + 777])
    np.testing.assert_allclose(batches.mean, draws.mean(axis=(1, 2)))
    assert diagnostics.summarise(draws).ess.mean() == pytest.approx(ess, rel=0.05)
    assert diagnostics.batch_error(batches.batches).mean() == pytest.approx(ess**-0.5, rel=0.07)


def test_errors_of_the_sd_and_the_quantiles_match_their_spread():
    summary = diagnostics.summarise(autoregressive(0.5, (300, 4, 1000)))
    for name in ("sd", "lower", "median", "upper"):
        assert 0.85 < getattr(summary, f"{name}_mcse").mean() / getattr(summary, name).std() < 1.45


def test_chains_that_differ_only_in_spread_are_caught():
    draws = autoregressive(0, (1, 4, 1000)) * np.array([1, 1, 1, 3])[:, None]
    assert diagnostics.summarise(draws).rhat[0] > 1.05


def test_constant_and_undefined_nodes():
    draws = np.full((2, 4, 100), 0.1)
    draws[1, 0, :4] = np.nan
    summary = diagnostics.summarise(draws)
    assert (summary.mean[0], summary.sd[0], summary.mcse[0]) == (0.1, 0, 0)
    assert np.isnan([summary.ess[0], summary.rhat[0], summary.mean[1], summary.median[1]]).all()


def test_only_tails_without_a_variance_are_called_heavy():
    rng, shape = np.random.default_rng(1), (4, 2500)
    light = [rng.normal(size=shape), rng.exponential(size=shape), rng.standard_t(5, shape), rng.poisson(0.002, shape)]
    index = diagnostics.summarise(np.array([*light, rng.standard_cauchy(shape)])).tail_index
    assert (index > diagnostics.HEAVY_TAIL_INDEX).tolist() == [False] * 4 + [True]


def test_a_correlation_and_its_error():
    x, noise = autoregressive(0, (2, 4, 5000))
    values, errors = diagnostics.correlations(np.array([x, 0.6 * x + 0.8 * noise]))
    assert values[0, 1] == pytest.approx(np.corrcoef(x.ravel(), (0.6 * x + 0.8 * noise).ravel())[0, 1])
    assert errors[0, 1] == pytest.approx((1 - 0.36) / 20_000**0.5, rel=0.3)
