"""Distributions of counts. Their densities extend smoothly to the half counts of continuity corrections."""

from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from consilience.distributions.base import NON_NEGATIVE, POSITIVE, POSITIVE_PROBABILITY, PROBABILITY, Distribution
from consilience.maths import special as m
from consilience.maths.arrays import Array
from consilience.maths.terms import Term, Value, choose

# Beyond this NumPy's integer draws overflow, and a normal distribution is exact to within rounding.
HUGE_COUNT = 1e15


def _poisson_draw(rng: Generator, mean: Array) -> Array:
    counts = rng.poisson(np.minimum(mean, HUGE_COUNT)).astype(float)
    huge = mean > HUGE_COUNT
    counts[huge] = rng.normal(mean[huge], np.sqrt(mean[huge]))
    return counts


class Count(Distribution):
    discrete = True

    def support(self, *arguments: Any, **_: Any) -> tuple[Value, Value]:
        return 0, np.inf


class Binomial(Count, names=("dbin", "dbinom")):
    arguments: ClassVar = {"probability": PROBABILITY, "total": NON_NEGATIVE}

    def support(self, p: Term, n: Term) -> tuple[Value, Value]:
        return 0, n

    def log_density(self, y: Term, p: Term, n: Term) -> Term:
        ways = m.gammaln(n + 1) - m.gammaln(y + 1) - m.gammaln(n - y + 1)
        return m.xlogy(y, p) + m.xlogy(n - y, 1 - p) + ways

    def cdf(self, y: Term, p: Term, n: Term) -> Term:
        return m.betainc(n - y, y + 1, 1 - p)

    def survival(self, y: Term, p: Term, n: Term) -> Term:
        return m.betainc(y + 1, n - y, p)

    def mean(self, p: Term, n: Term) -> Value:
        return n * p

    def centred_on(self, target: Term, p: Term, n: Term) -> tuple[Value, ...]:
        return choose(n > 0, target / n, 0), n

    def variance_alone(self, y: Term, p: Term, n: Term) -> Value:
        # Beta(y, n - y), as in Ades and Cliffe's Table 5; Jeffreys's halves are added if a cell is empty.
        half = choose((y > 0) & (y < n), 0, 0.5)
        a, b = y + half, n - y + half
        return n * n * a * b / ((a + b) * (a + b) * (a + b + 1))

    def total(self, p: Term, n: Term) -> Value:
        return n

    def draw(self, rng: Generator, p: Array, n: Array) -> Array:
        possible = n <= HUGE_COUNT
        return np.where(possible, rng.binomial(np.where(possible, np.round(n), 0).astype(np.int64), p), np.nan)


class Bernoulli(Count, names=("dbern",)):
    arguments: ClassVar = {"probability": PROBABILITY}

    def support(self, p: Term) -> tuple[Value, Value]:
        return 0, 1

    def log_density(self, y: Term, p: Term) -> Term:
        return m.xlogy(y, p) + m.xlogy(1 - y, 1 - p)

    def cdf(self, y: Term, p: Term) -> Term:
        return 1 - p

    def survival(self, y: Term, p: Term) -> Term:
        return p

    def mean(self, p: Term) -> Value:
        return p

    def centred_on(self, target: Term, p: Term) -> tuple[Value, ...]:
        return (target,)

    def draw(self, rng: Generator, p: Array) -> Array:
        return (rng.random(p.shape) < p).astype(float)


class Poisson(Count, names=("dpois",)):
    arguments: ClassVar = {"mean": NON_NEGATIVE}

    def log_density(self, y: Term, mean: Term) -> Term:
        return m.xlogy(y, mean) - mean - m.gammaln(y + 1)

    def cdf(self, y: Term, mean: Term) -> Term:
        return m.gammaincc(y + 1, mean)

    def survival(self, y: Term, mean: Term) -> Term:
        return m.gammainc(y + 1, mean)

    def mean(self, mean: Term) -> Value:
        return mean

    def centred_on(self, target: Term, mean: Term) -> tuple[Value, ...]:
        return (target,)

    def variance_alone(self, y: Term, mean: Term) -> Value:
        return choose(y > 0, y, 0.5)

    def draw(self, rng: Generator, mean: Array) -> Array:
        return _poisson_draw(rng, mean)


class NegativeBinomial(Count, names=("dnegbin", "dnbinom")):
    """Failures before the `size`-th success."""

    arguments: ClassVar = {"probability": POSITIVE_PROBABILITY, "size": POSITIVE}

    def log_density(self, y: Term, p: Term, size: Term) -> Term:
        ways = m.gammaln(y + size) - m.gammaln(size) - m.gammaln(y + 1)
        return size * m.log(p) + m.xlogy(y, 1 - p) + ways

    def cdf(self, y: Term, p: Term, size: Term) -> Term:
        return m.betainc(size, y + 1, p)

    def survival(self, y: Term, p: Term, size: Term) -> Term:
        return m.betainc(y + 1, size, 1 - p)

    def mean(self, p: Term, size: Term) -> Value:
        return size * (1 - p) / p

    def centred_on(self, target: Term, p: Term, size: Term) -> tuple[Value, ...]:
        return size / (size + target), size

    def draw(self, rng: Generator, p: Array, size: Array) -> Array:
        return _poisson_draw(rng, rng.standard_gamma(size) * (1 - p) / p)
