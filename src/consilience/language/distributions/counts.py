"""Distributions of counts. Their densities extend smoothly to the half counts of continuity corrections."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from consilience.language.distributions.base import (
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_PROBABILITY,
    PROBABILITY,
    WHOLE,
    Distribution,
    Domain,
    DrawnByInversion,
    Reparameterised,
)
from consilience.language.distributions.jeffreys import OfProportion, OfRate
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array
from consilience.language.maths.special import Iteration, loop, series
from consilience.language.maths.terms import INFINITY, ONE, Term, Value, as_term, choose, equal

# Beyond this NumPy's integer draws overflow, and a normal distribution is exact to within rounding.
HUGE_COUNT = 1e15
# Floats hold every whole number of this many bits.
WHOLE_BITS = 53
# A probability that is a step of the distribution function, up to rounding, belongs to that step.
STEP_TOLERANCE = 1e-14
_series = series(
    "hypergeometric",
    lambda k, n1, n2, drawn, log_odds: m.log((n1 - k) * (drawn - k) / ((k + 1) * (n2 - drawn + k + 1))) + log_odds,
    (None, None, None, m.real_stride),
)


def _poisson_draw(rng: Generator, mean: Array) -> Array:
    counts = rng.poisson(np.minimum(mean, HUGE_COUNT)).astype(float)
    huge = mean > HUGE_COUNT
    counts[huge] = rng.normal(mean[huge], np.sqrt(mean[huge]))
    return counts


class Count(Distribution):
    """A distribution of whole numbers, from 0 up unless it gives another `support`."""

    discrete = True

    def support(self, *arguments: Any, **_: Any) -> tuple[Value, Value]:
        return 0, np.inf

    def quantile(self, p: Term, *arguments: Term, **_: Any) -> Term:
        """The least count whose distribution function reaches p."""
        least, most = map(as_term, self.support(*arguments))
        bits = m.minimum(m.floor(m.log(most - least + 1) / np.log(2)) + 2, WHOLE_BITS)
        found = _search(self)(least - 1, bits, p * (1 - STEP_TOLERANCE), most, *arguments) + 1
        return choose(found < 2.0**WHOLE_BITS - 1, found, np.nan)


def _search(count: Count) -> Iteration:
    """Finds the last count whose distribution function is below p, one binary digit at a time."""

    def step(found: Term, bit: Term, p: Term, most: Term, *arguments: Term) -> Term:
        trial = found + m.power(2, bit)
        return choose(choose(trial < most, count.cdf(trial, *arguments), 1) < p, trial, found)

    return loop(f"quantile.{type(count).__name__}", step)


class FiniteCount(Count):
    """A count with a largest value, whose tails are summed term by term."""

    # Of (first, last, *arguments): the log of the probability of those counts, over that of the first.
    log_relative_sum: Callable[..., Term]

    def cdf(self, y: Term, *arguments: Term) -> Term:
        return self._between(as_term(self.support(*arguments)[0]), y, arguments)

    def survival(self, y: Term, *arguments: Term) -> Term:
        return self._between(y + 1, as_term(self.support(*arguments)[1]), arguments)

    def _between(self, first: Term, last: Term, arguments: tuple[Term, ...]) -> Term:
        # Callers discard the result beyond the support, but would still wait for it.
        least, most = self.support(*arguments)
        relative = self.log_relative_sum(m.maximum(first, least), m.minimum(last, most), *arguments)
        return m.exp(m.minimum(self.log_density(first, *arguments) + relative, 0))


class Binomial(Count, names=("dbin", "dbinom")):
    meaning = "successes in a total number of trials"
    arguments: ClassVar = {"probability": PROBABILITY, "total": NON_NEGATIVE}
    jeffreys = OfProportion()

    def support(self, p: Term, n: Term) -> tuple[Value, Value]:
        return 0, n

    def log_density(self, y: Term, p: Term, n: Term) -> Term:
        return m.xlogy(y, p) + m.xlogy(n - y, 1 - p) + m.log_choose(n, y)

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
    meaning = "1 with this probability, else 0"
    arguments: ClassVar = {"probability": PROBABILITY}
    jeffreys = OfProportion()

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
    meaning = "Poisson"
    arguments: ClassVar = {"mean": NON_NEGATIVE}
    jeffreys = OfRate()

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
    meaning = "failures before the size-th success, with mean size (1 - probability) / probability"
    arguments: ClassVar = {"probability": POSITIVE_PROBABILITY, "size": NON_NEGATIVE}

    def log_density(self, y: Term, p: Term, size: Term) -> Term:
        # A size of 0 makes a count of 0 certain.
        ways = choose(equal(y, 0), 0, m.gammaln(y + size) - m.gammaln(size)) - m.gammaln(y + 1)
        return size * m.log(p) + m.xlogy(y, 1 - p) + ways

    def cdf(self, y: Term, p: Term, size: Term) -> Term:
        return choose(size > 0, m.betainc(size, y + 1, p), 1)

    def survival(self, y: Term, p: Term, size: Term) -> Term:
        return choose(size > 0, m.betainc(y + 1, size, 1 - p), 0)

    def mean(self, p: Term, size: Term) -> Value:
        return size * (1 - p) / p

    def centred_on(self, target: Term, p: Term, size: Term) -> tuple[Value, ...]:
        return choose(size > 0, size / (size + target), 1), size

    def draw(self, rng: Generator, p: Array, size: Array) -> Array:
        return _poisson_draw(rng, rng.standard_gamma(size) * (1 - p) / p)


class Geometric(Reparameterised, names=("dgeom0",)):
    meaning = "failures before the first success"
    arguments: ClassVar = {"probability": POSITIVE_PROBABILITY}
    parent, discrete = NegativeBinomial(), True

    def parent_arguments(self, p: Term) -> tuple[Value, ...]:
        return p, 1

    def centred_on(self, target: Term, p: Term) -> tuple[Value, ...]:
        return (1 / (1 + target - self.location_scale(p)[0]),)


class GeometricTrials(Geometric, names=("dgeom1",)):
    meaning = "trials up to and including the first success"

    def location_scale(self, p: Term) -> tuple[Value, Value]:
        return 1, 1


_beta_binomial_series = series(
    "beta_binomial",
    lambda k, a, b, n: m.log((n - k) * (k + a) / ((k + 1) * (n - k - 1 + b))),
    (m.shape_stride, m.shape_stride, None),
)


class BetaBinomial(FiniteCount, names=("dbetabin", "dbetabinom")):
    meaning = "binomial, with a probability that has a beta distribution"
    arguments: ClassVar = {"first shape": POSITIVE, "second shape": POSITIVE, "total": WHOLE}
    log_relative_sum = staticmethod(_beta_binomial_series)

    def support(self, a: Term, b: Term, n: Term) -> tuple[Value, Value]:
        return 0, n

    def log_density(self, y: Term, a: Term, b: Term, n: Term) -> Term:
        return _log_rising(a, y) + _log_rising(b, n - y) - _log_rising(a + b, n) + m.log_choose(n, y)

    def mean(self, a: Term, b: Term, n: Term) -> Value:
        return n * a / (a + b)

    def total(self, a: Term, b: Term, n: Term) -> Value:
        return n

    def draw(self, rng: Generator, a: Array, b: Array, n: Array) -> Array:
        return Binomial().draw(rng, rng.beta(a, b), n)


def _log_rising(x: Term, n: Term) -> Term:
    """log Γ(x + n) - log Γ(x). Vague priors reach an x where only Stirling's form of it keeps any digits."""
    stirling = (x + n - 0.5) * m.log1p(n / x) + n * (m.log(x) - 1) - n / (12 * x * (x + n))
    return choose(x < 1e4, m.gammaln(x + n) - m.gammaln(x), stirling)


def _zeta(s: Term, first: Term) -> Term:
    """The sum of k^-s from k = first on, by the Euler-Maclaurin formula."""
    *near, far = (first + k for k in range(13))
    rest, derivative = far / (s - 1) + 0.5, s / far
    for k, weight in enumerate((1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160)):
        rest, derivative = rest + weight * derivative, derivative * (s + 2 * k + 1) * (s + 2 * k + 2) / (far * far)
    return sum((m.power(k, -s) for k in near), rest * m.power(far, -s))


class Zipf(Count, names=("dzipf",)):
    meaning = "1, 2, 3 and so on, in proportion to y^-exponent"
    arguments: ClassVar = {"exponent": Domain("above 1", lambda x: (x > 1) & (x < INFINITY))}

    def support(self, s: Term) -> tuple[Value, Value]:
        return 1, np.inf

    def log_density(self, y: Term, s: Term) -> Term:
        return -s * m.log(y) - m.log(_zeta(s, ONE))

    def cdf(self, y: Term, s: Term) -> Term:
        return 1 - self.survival(y, s)

    def survival(self, y: Term, s: Term) -> Term:
        return _zeta(s, y + 1) / _zeta(s, ONE)

    def mean(self, s: Term) -> Value:
        return choose(s > 2, _zeta(s - 1, ONE) / _zeta(s, ONE), np.inf)

    def draw(self, rng: Generator, s: Array) -> Array:
        return rng.zipf(s).astype(float)


def _log_weight(y: Term, n1: Term, n2: Term, drawn: Term, odds: Term) -> Term:
    return m.log_choose(n1, y) + m.log_choose(n2, drawn - y) + y * m.log(odds)


class Hypergeometric(FiniteCount, DrawnByInversion, names=("dhyper.jags",)):
    meaning = "events in the first of two groups, given the events in both"
    arguments: ClassVar = {"first group": WHOLE, "second group": WHOLE, "events": WHOLE, "odds ratio": POSITIVE}

    def support(self, n1: Term, n2: Term, drawn: Term, odds: Term) -> tuple[Term, Term]:
        return m.maximum(0, drawn - n2), m.minimum(n1, drawn)

    def log_relative_sum(self, first: Term, last: Term, n1: Term, n2: Term, drawn: Term, odds: Term) -> Term:
        return _series(first, last, n1, n2, drawn, m.log(odds))

    def _log_total(self, *arguments: Term) -> Term:
        least, most = self.support(*arguments)
        return _log_weight(least, *arguments) + self.log_relative_sum(least, most, *arguments)

    def log_density(self, y: Term, *arguments: Term) -> Term:
        return _log_weight(y, *arguments) - self._log_total(*arguments)

    def mean(self, n1: Term, n2: Term, drawn: Term, odds: Term) -> Value:
        # Since y C(n1, y) = n1 C(n1 - 1, y - 1), the weighted sum is a smaller table's total.
        ratio = m.exp(self._log_total(n1 - 1, n2, drawn - 1, odds) - self._log_total(n1, n2, drawn, odds))
        return choose((n1 > 0) & (drawn > 0), n1 * odds * ratio, 0)


class HypergeometricByMargins(Reparameterised, names=("dhyper.openbugs",)):
    meaning = "events in one group, given the events and the number of subjects in both groups together"
    arguments: ClassVar = {"group": WHOLE, "events": WHOLE, "subjects": WHOLE, "odds ratio": POSITIVE}
    parent, discrete = Hypergeometric(), True

    def parent_arguments(self, n1: Term, drawn: Term, subjects: Term, odds: Term) -> tuple[Value, ...]:
        return n1, subjects - n1, drawn, odds


class EitherHypergeometric(Distribution, names=("dhyper",)):
    meaning = "dhyper.jags or dhyper.openbugs, whichever alone fits the data; refused if both do"
    arguments: ClassVar = Hypergeometric.arguments
    discrete = True
    readings = (Hypergeometric(), HypergeometricByMargins())
