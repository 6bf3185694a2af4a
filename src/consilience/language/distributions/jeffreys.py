"""The posterior of a distribution's first argument, given one observation and Jeffreys's prior."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.random import Generator
from scipy import special

from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array
from consilience.language.maths.terms import INFINITY, ONE, ZERO, Term


class JeffreysPosterior(ABC):
    """The posterior given an observation `y` and its `size`: a binomial's total, or a normal's variance."""

    # An unknown total would be part of what the observation estimates.
    needs_known_size = False

    @abstractmethod
    def size(self, *arguments: Term) -> Term: ...

    @abstractmethod
    def cdf(self, y: Term, *arguments: Term) -> Term:
        """The posterior probability of values below the first argument."""

    @abstractmethod
    def least_expected_count(self, *arguments: Term) -> Term:
        """The lesser of the expected events and non-events. Under 1, the prior's half event outweighs the data."""

    @abstractmethod
    def moments(self, y: Array, size: Array) -> tuple[Array, Array]:
        """The mean and the variance."""

    @abstractmethod
    def quantile(self, p: float, y: Array, size: Array) -> Array: ...

    @abstractmethod
    def draw(self, rng: Generator, y: Array, size: Array, shape: tuple[int, ...]) -> Array: ...


class OfMean(JeffreysPosterior):
    """The posterior of a normal mean: Normal(y, size)."""

    def size(self, *arguments: Term) -> Term:
        return 1 / arguments[1]

    def cdf(self, y: Term, *arguments: Term) -> Term:
        return m.ndtr((arguments[0] - y) * m.sqrt(arguments[1]))

    def least_expected_count(self, *arguments: Term) -> Term:
        return INFINITY

    def moments(self, y: Array, size: Array) -> tuple[Array, Array]:
        return y, size

    def quantile(self, p: float, y: Array, size: Array) -> Array:
        return y + special.ndtri(p) * np.sqrt(size)

    def draw(self, rng: Generator, y: Array, size: Array, shape: tuple[int, ...]) -> Array:
        return rng.normal(y, np.sqrt(size), shape)


class OfRate(JeffreysPosterior):
    """The posterior of a Poisson mean: Gamma(y + 1/2, 1)."""

    def size(self, *arguments: Term) -> Term:
        return ZERO

    def cdf(self, y: Term, *arguments: Term) -> Term:
        return m.gammainc(y + 0.5, arguments[0])

    def least_expected_count(self, *arguments: Term) -> Term:
        return arguments[0]

    def moments(self, y: Array, size: Array) -> tuple[Array, Array]:
        return y + 0.5, y + 0.5

    def quantile(self, p: float, y: Array, size: Array) -> Array:
        return special.gammaincinv(y + 0.5, p)

    def draw(self, rng: Generator, y: Array, size: Array, shape: tuple[int, ...]) -> Array:
        return rng.gamma(y + 0.5, size=shape)


class OfProportion(JeffreysPosterior):
    """The posterior of a binomial probability: Beta(y + 1/2, size - y + 1/2)."""

    needs_known_size = True

    def size(self, *arguments: Term) -> Term:
        return (*arguments, ONE)[1]

    def cdf(self, y: Term, *arguments: Term) -> Term:
        total = self.size(*arguments)
        # One trial always expects under one event or non-event, so its cdf is never used.
        return ZERO if total is ONE else m.betainc(y + 0.5, total - y + 0.5, arguments[0])

    def least_expected_count(self, *arguments: Term) -> Term:
        return self.size(*arguments) * m.minimum(arguments[0], 1 - arguments[0])

    def moments(self, y: Array, size: Array) -> tuple[Array, Array]:
        mean = (y + 0.5) / (size + 1)
        return mean, mean * (1 - mean) / (size + 2)

    def quantile(self, p: float, y: Array, size: Array) -> Array:
        return special.betaincinv(y + 0.5, size - y + 0.5, p)

    def draw(self, rng: Generator, y: Array, size: Array, shape: tuple[int, ...]) -> Array:
        return rng.beta(y + 0.5, size - y + 0.5, shape)
