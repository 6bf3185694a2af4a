"""Distributions that a model cannot name, but that a check puts in the place of a prior."""

from typing import ClassVar

import numpy as np
from numpy.random import Generator

from consilience.language.distributions.base import POSITIVE, REAL, Derived, Distribution
from consilience.language.distributions.continuous import Beta
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array
from consilience.language.maths.terms import Term, Value


class ScaledBeta(Derived):
    """A beta distribution stretched between two limits."""

    name = "dbeta"
    arguments: ClassVar = {"first shape": POSITIVE, "second shape": POSITIVE, "lower limit": REAL, "upper limit": REAL}
    parent = Beta()

    def location_scale(self, a: Term, b: Term, lower: Term, upper: Term) -> tuple[Value, Value]:
        return lower, upper - lower

    def support(self, *arguments: Term) -> tuple[Value, Value]:
        return arguments[2], arguments[3]


class LogGamma(Distribution):
    """The logarithm of a gamma variable, times a sign."""

    name = "dgamma"
    arguments: ClassVar = {"shape": POSITIVE, "rate": POSITIVE, "sign": REAL}

    def log_density(self, y: Term, shape: Term, rate: Term, sign: Term) -> Term:
        return shape * (sign * y + m.log(rate)) - rate * m.exp(sign * y) - m.gammaln(shape)

    def mean(self, shape: Term, rate: Term, sign: Term) -> Value:
        """The log of the gamma variable's mean, which serves only as a start value."""
        return sign * m.log(shape / rate)

    def draw(self, rng: Generator, shape: Array, rate: Array, sign: Array) -> Array:
        return sign * (np.log(rng.standard_gamma(shape + 1) / rate) - rng.exponential(size=shape.shape) / shape)
