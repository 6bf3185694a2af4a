"""Distributions that a model cannot name: the elements of joint ones, and the priors that checks put in."""

from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from consilience.language.distributions.base import NON_NEGATIVE, POSITIVE, REAL, Distribution, Domain, Reparameterised
from consilience.language.distributions.continuous import Beta, Normal, Student
from consilience.language.distributions.counts import Binomial, Count
from consilience.language.distributions.law import Condition, Law
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array
from consilience.language.maths.terms import ZERO, Term, Value, add, choose, pick

DEFINITE = Domain("above 0, for which the matrix must be symmetric and positive definite", POSITIVE.contains)


class NormalElement(Normal):
    """An element of a multivariate normal, given those before it. Its fitted value is the vector's own mean."""

    name = "dmnorm"
    arguments: ClassVar = {"conditional mean": REAL, "conditional precision": DEFINITE, "mean": REAL}

    def log_density(self, y: Term, mean: Term, precision: Term, *_: Term) -> Term:
        return super().log_density(y, mean, precision)

    def cdf(self, y: Term, mean: Term, precision: Term, *_: Term) -> Term:
        return super().cdf(y, mean, precision)

    def quantile(self, p: Term, mean: Term, precision: Term, *_: Term) -> Term:
        return super().quantile(p, mean, precision)

    def mean(self, mean: Term, *rest: Term) -> Value:
        return rest[-1]

    def centre(self, mean: Term, *rest: Term) -> Value:
        return mean

    def variance_alone(self, *_: Term) -> Value:
        return np.nan

    def draw(self, rng: Generator, mean: Array, precision: Array, *_: Array) -> Array:
        return super().draw(rng, mean, precision)


class StudentElement(Student):
    """An element of a multivariate t, given those before it."""

    name = "dmt"
    arguments: ClassVar = {
        "conditional location": REAL,
        "conditional precision": DEFINITE,
        "degrees of freedom": POSITIVE,
    }


class MultinomialCell(Binomial):
    """A cell of a vector that is observed whole. The cells' densities multiply to the multinomial's.

    Each is a Poisson density and a share of a constant, so that each cell's residual deviance is positive.
    """

    name = "dmulti"

    def log_density(self, y: Term, p: Term, n: Term) -> Term:
        constant = choose(n > 0, y / n * m.gammaln(n + 1), 0) - m.gammaln(y + 1) + y
        return m.xlogy(y, p) - n * p + constant


@dataclass(frozen=True)
class CellLaw(Law):
    """The law of a multinomial cell. `seen` is the sum of the vector's counts, which an unknown total must equal."""

    seen: Term = ZERO

    def conditions_on(self, y: Term) -> list[Condition]:
        total = self.arguments[1]
        agrees = m.absolute(total - self.seen) <= 1e-8 * (1 + total)
        return [*super().conditions_on(y), Condition(agrees, total, "total", "the sum of the counts", self.seen)]

    def mid_p(self, y: Term) -> Term:
        return Law(Binomial(), self.arguments).mid_p(y)


class LogOdds(Distribution):
    """The logit of a beta variable, which keeps its digits however close that is to 0 or 1."""

    name = "ddirch"
    arguments: ClassVar = {"shape": POSITIVE, "sum of the later shapes": POSITIVE}

    def end_shapes(self, a: Term, b: Term) -> tuple[Value, Value]:
        return a, b

    def log_density(self, y: Term, a: Term, b: Term) -> Term:
        return -a * m.softplus(-y) - b * m.softplus(y) - m.log_beta(a, b)

    def cdf(self, y: Term, a: Term, b: Term) -> Term:
        return m.betainc(a, b, m.expit(y))

    def quantile(self, p: Term, a: Term, b: Term) -> Term:
        return choose(p < 0.5, m.logit(Beta().quantile(p, a, b)), -m.logit(Beta().quantile(1 - p, b, a)))

    def mean(self, a: Term, b: Term) -> Value:
        """The log odds of the proportion's mean, which serves only as a start value."""
        return m.log(a / b)

    def draw(self, rng: Generator, a: Array, b: Array) -> Array:
        first, second = (np.log(rng.standard_gamma(s + 1)) - rng.exponential(size=s.shape) / s for s in (a, b))
        return first - second


class DirichletElement(Distribution):
    """An observed element of a Dirichlet vector, given what those before it have left."""

    name = "ddirch"
    arguments: ClassVar = {"shape": POSITIVE, "sum of the later shapes": POSITIVE, "remainder": NON_NEGATIVE}

    def support(self, a: Term, b: Term, left: Term) -> tuple[Value, Value]:
        return 0, left

    def log_density(self, y: Term, a: Term, b: Term, left: Term) -> Term:
        return Beta().log_density(y / left, a, b) - m.log(left)

    def cdf(self, y: Term, a: Term, b: Term, left: Term) -> Term:
        return Beta().cdf(y / left, a, b)

    def survival(self, y: Term, a: Term, b: Term, left: Term) -> Term:
        return Beta().survival(y / left, a, b)

    def mean(self, a: Term, b: Term, left: Term) -> Value:
        return left * a / (a + b)


class Categorical(Count):
    """One of 1 to K. Its arguments are the sum of the weights, undefined if one is negative, and each weight."""

    name = "dcat"
    arguments: ClassVar = {"sum of the weights": Domain("above 0, with no weight negative", POSITIVE.contains)}

    def support(self, total: Term, *weights: Term) -> tuple[Value, Value]:
        return 1, len(weights)

    def log_density(self, y: Term, total: Term, *weights: Term) -> Term:
        return m.log(pick(y, *weights)) - m.log(total)

    def cdf(self, y: Term, total: Term, *weights: Term) -> Term:
        return reduce(add, (choose(y >= k, weight, 0) for k, weight in enumerate(weights, 1))) / total

    def survival(self, y: Term, total: Term, *weights: Term) -> Term:
        return reduce(add, (choose(y < k, weight, 0) for k, weight in enumerate(weights, 1))) / total

    def mean(self, total: Term, *weights: Term) -> Value:
        return reduce(add, (k * weight for k, weight in enumerate(weights, 1))) / total

    def centred_on(self, target: Term, *arguments: Term) -> tuple[Value, ...]:
        return arguments

    def draw(self, rng: Generator, total: Array, *weights: Array) -> Array:
        left, found = total * (1 - rng.random(total.shape)), np.ones(total.shape)
        for number, weight in enumerate(weights, 1):
            found[(left > 0) & (weight > 0)] = number
            left = left - weight
        return found


@dataclass(frozen=True)
class CategoricalLaw(Law):
    """The law of a categorical node, which has any number of weights."""

    def conditions(self) -> list[Condition]:
        ((name, domain),) = self.distribution.arguments.items()
        return [Condition(domain.contains(self.arguments[0]), self.arguments[0], name, domain.wording)]

    def conditions_on(self, y: Term) -> list[Condition]:
        return [*super().conditions_on(y), Condition(m.floor(y) >= y, y, "value", "a whole number")]

    def saturated(self, y: Term) -> Term:
        return ZERO


class ScaledBeta(Reparameterised):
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
