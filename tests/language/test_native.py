"""Translated functions do what their Python does, and the whitening map is exact."""

from math import exp, floor, inf

import numpy as np
import pytest
from helpers import assert_gradient, assert_moments, fit, workspace_of

from consilience.engine.density.density import Workspace
from consilience.engine.density.whitening import estimate_whitening
from consilience.language.maths.arrays import Array, Index
from consilience.language.native import engine
from consilience.language.native.records import NativeRecord, address_of, array_sum
from consilience.language.native.translate import TranslationUnit

LIMIT = 3.5


class Tally(NativeRecord):
    count: int
    total: float
    marks: Index


def clipped(x: float) -> float:
    if not x > -inf or abs(x) > LIMIT:
        return LIMIT
    return x if x > 0 else -exp(x)


def exercise(tally: Tally, size: int, values: Array, copy: Array) -> int:
    copy[:size] = 0
    copy[2:][: size - 3] = values[1:][: size - 3]
    low, high = 0, 1
    for k in range(1, size):
        if values[k] > 8 and k % 2 == 0:
            break
        tally.total += clipped(values[k]) / 2
        tally.count += values[k] != values[k - 1]
        tally.marks[k] = floor(values[k]) + int(values[k]) * (k // 3)
        low, high = high, low + high
    while high > 5:
        high -= 5
    return 10 * low + high


def test_native_code_agrees_with_python():
    values = np.array([0.5, -1.2, -1.2, 9.0, 2.7, -7.5, 0.0, 3.0, 8.5, 1.0])
    tallies, copies = [Tally(count=1, marks=np.zeros(10, np.int64)) for _ in range(2)], np.ones((2, 10))
    (address,) = engine.compiled(exercise)
    native = engine.call(address, address_of(tallies[0]), 10, values.ctypes.data, copies[0].ctypes.data)
    assert native == exercise(tallies[1], 10, values, copies[1]) == 131
    assert (tallies[0].count, tallies[0].total) == (tallies[1].count, pytest.approx(tallies[1].total))
    assert np.array_equal(tallies[0].marks, tallies[1].marks)
    assert np.array_equal(*copies)


def blend(tally: Tally, size: int, values: Array, others: Array) -> int:
    tally.total = array_sum(size, (values - others) * values)
    others[:size] = others + 0.5 * values / LIMIT
    return 0


@pytest.mark.parametrize("size", [0, 3, 4, 11])
def test_arithmetic_on_arrays_keeps_to_their_first_elements(size):
    (values, others), tally = np.random.default_rng(0).normal(size=(2, 12)), Tally(marks=np.zeros(0, np.int64))
    blended = others.copy()
    engine.call(engine.compiled(blend)[0], address_of(tally), size, values.ctypes.data, blended.ctypes.data)
    assert tally.total == pytest.approx(((values - others) * values)[:size].sum())
    np.testing.assert_allclose(blended, others + 0.5 * values / LIMIT * (np.arange(12) < size))


def beyond_the_subset(size: int) -> int:
    return [size][0]


def test_what_cannot_be_translated_is_refused():
    with pytest.raises(SyntaxError, match="beyond_the_subset cannot be translated"):
        TranslationUnit([beyond_the_subset], {})


def test_whitening_recovers_a_normal_posterior_from_draws_that_have_not_mixed():
    rng = np.random.default_rng(0)
    covariance = np.diag([1, 100, 1e-4]) @ np.array([[1, 0.999, 0], [0.999, 1, 0], [0, 0, 1]]) @ np.diag([1, 100, 1e-4])
    draws = np.linalg.cholesky(covariance) @ rng.normal(size=(3, 200)).cumsum(axis=1)
    whitening = estimate_whitening(draws, -np.linalg.solve(covariance, draws), most=3)
    undo = np.array([whitening.undone(axis) for axis in np.eye(3)]).T / whitening.scales[:, None]
    variances = np.linalg.eigvalsh(undo @ covariance @ undo.T)
    assert whitening.gain > 20
    assert variances[-1] / variances[0] < 4


def test_the_driver_maps_points_and_gradients_through_it():
    plain = workspace_of("for (i in 1:3) { a[i] ~ dnorm(0, 1) }; y ~ dpois(exp(sum(a)))", y=30)
    rng = np.random.default_rng(1)
    whitening = estimate_whitening(rng.normal(size=(3, 4)), rng.normal(size=(3, 4)), most=2)
    bent, free = Workspace(plain.density, whitening=whitening), np.array([0.3, 1.1, 0.8])
    assert len(whitening.stretches)
    assert bent.log_density(free)[0] == pytest.approx(plain.log_density(free)[0])
    assert_gradient(bent, free)


def test_an_uncentred_covariate_costs_little():
    x = np.arange(2001, 2011)
    y = 3 + 0.5 * (x - 2000) + np.sin(x)
    posterior = fit("for (i in 1:10) { y[i] ~ dnorm(a + b * x[i], 1) }; a ~ dflat(); b ~ dflat()", {"x": x, "y": y})
    assert_moments(posterior, "b", np.polyfit(x, y, 1)[0], 82.5**-0.5)
    assert posterior.summary().ess.min() > 0.3 * posterior.draws("b").size
