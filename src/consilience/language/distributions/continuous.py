"""Continuous distributions, in BUGS's terms: precisions and rates, never SDs or scales."""

import sys
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from consilience.language.distributions.base import POSITIVE, REAL, Distribution, DrawnByInversion, Reparameterised
from consilience.language.distributions.jeffreys import OfMean
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array
from consilience.language.maths.terms import ZERO, Term, Value, as_term, choose


class Symmetric(Distribution):
    """A distribution that is symmetric about its first argument."""

    def survival(self, y: Term, mean: Term, *rest: Term) -> Term:
        return self.cdf(mean, y, *rest)

    def mean(self, mean: Term, *rest: Term) -> Value:
        return mean

    def centred_on(self, target: Term, mean: Term, *rest: Term) -> tuple[Value, ...]:
        return target, *rest


class Positive(Distribution):
    """A right-skewed distribution on the positive numbers."""

    skewed = True

    def support(self, *arguments: Term) -> tuple[Value, Value]:
        return 0, np.inf


class Normal(Symmetric, names=("dnorm",)):
    meaning = "normal, with variance 1 / precision"
    arguments: ClassVar = {"mean": REAL, "precision": POSITIVE}
    jeffreys = OfMean()

    def log_density(self, y: Term, mean: Term, precision: Term) -> Term:
        return 0.5 * m.log(precision) - 0.5 * precision * ((y - mean) * (y - mean)) - m.LOG_SQRT_TWO_PI

    def cdf(self, y: Term, mean: Term, precision: Term) -> Term:
        return m.ndtr((y - mean) * m.sqrt(precision))

    def quantile(self, p: Term, mean: Term, precision: Term) -> Term:
        return mean + m.ndtri(p) / m.sqrt(precision)

    def variance_alone(self, y: Term, mean: Term, precision: Term) -> Value:
        return 1 / precision

    def draw(self, rng: Generator, mean: Array, precision: Array) -> Array:
        return rng.normal(mean, precision**-0.5)


class Student(Symmetric, names=("dt",)):
    """Its `mean` is the location, even where one degree of freedom leaves the true mean undefined."""

    meaning = "Student's t, with scale 1 / sqrt(precision)"
    arguments: ClassVar = {"location": REAL, "precision": POSITIVE, "degrees of freedom": POSITIVE}

    def log_density(self, y: Term, location: Term, precision: Term, freedom: Term) -> Term:
        return 0.5 * m.log(precision) + m.log_student_density(freedom, precision * ((y - location) * (y - location)))

    def cdf(self, y: Term, location: Term, precision: Term, freedom: Term) -> Term:
        return m.stdtr(freedom, (y - location) * m.sqrt(precision))

    def quantile(self, p: Term, location: Term, precision: Term, freedom: Term) -> Term:
        return location + m.stdtrit(freedom, p) / m.sqrt(precision)

    def draw(self, rng: Generator, location: Array, precision: Array, freedom: Array) -> Array:
        return location + rng.standard_t(freedom) * precision**-0.5


class Logistic(Symmetric, names=("dlogis",)):
    meaning = "logistic, with scale 1 / rate"
    arguments: ClassVar = {"location": REAL, "rate": POSITIVE}

    def log_density(self, y: Term, location: Term, rate: Term) -> Term:
        z = (y - location) * rate
        return m.log(rate) - m.softplus(z) - m.softplus(-z)

    def cdf(self, y: Term, location: Term, rate: Term) -> Term:
        return m.expit((y - location) * rate)

    def quantile(self, p: Term, location: Term, rate: Term) -> Term:
        return location + m.logit(p) / rate

    def draw(self, rng: Generator, location: Array, rate: Array) -> Array:
        return rng.logistic(location, 1 / rate)


class Laplace(Symmetric, names=("ddexp",)):
    meaning = "double exponential: density rate exp(-rate abs(y - location)) / 2"
    arguments: ClassVar = {"location": REAL, "rate": POSITIVE}

    def log_density(self, y: Term, location: Term, rate: Term) -> Term:
        return m.log(rate / 2) - rate * m.absolute(y - location)

    def cdf(self, y: Term, location: Term, rate: Term) -> Term:
        tail = 0.5 * m.exp(-rate * m.absolute(y - location))
        return choose(y < location, tail, 1 - tail)

    def quantile(self, p: Term, location: Term, rate: Term) -> Term:
        return location + choose(p < 0.5, m.log(2 * p), -m.log(2 * (1 - p))) / rate

    def draw(self, rng: Generator, location: Array, rate: Array) -> Array:
        return rng.laplace(location, 1 / rate)


class LogNormal(Positive, names=("dlnorm",)):
    meaning = "log(y) is normal, with variance 1 / precision"
    arguments: ClassVar = {"log mean": REAL, "precision": POSITIVE}

    def log_density(self, y: Term, mu: Term, precision: Term) -> Term:
        # The largest float keeps the Jacobian from cancelling the -inf at y = 0.
        return Normal().log_density(m.log(y), mu, precision) - m.maximum(m.log(y), -sys.float_info.max)

    def cdf(self, y: Term, mu: Term, precision: Term) -> Term:
        return Normal().cdf(m.log(y), mu, precision)

    def survival(self, y: Term, mu: Term, precision: Term) -> Term:
        return Normal().survival(m.log(y), mu, precision)

    def quantile(self, p: Term, mu: Term, precision: Term) -> Term:
        return m.exp(Normal().quantile(p, mu, precision))

    def mean(self, mu: Term, precision: Term) -> Value:
        return m.exp(mu + 0.5 / precision)

    def centre(self, mu: Term, precision: Term) -> Value:
        return m.exp(mu)

    def centred_on(self, target: Term, mu: Term, precision: Term) -> tuple[Value, ...]:
        return m.log(target), precision

    def draw(self, rng: Generator, mu: Array, precision: Array) -> Array:
        return rng.lognormal(mu, precision**-0.5)


class Gamma(Positive, names=("dgamma",)):
    meaning = "gamma, with mean shape / rate"
    arguments: ClassVar = {"shape": POSITIVE, "rate": POSITIVE}

    def end_shapes(self, shape: Term, rate: Term) -> tuple[Value, Value]:
        return shape, np.nan

    def log_density(self, y: Term, shape: Term, rate: Term) -> Term:
        return shape * m.log(rate) - m.gammaln(shape) + m.xlogy(shape - 1, y) - rate * y

    def cdf(self, y: Term, shape: Term, rate: Term) -> Term:
        return m.gammainc(shape, rate * y)

    def survival(self, y: Term, shape: Term, rate: Term) -> Term:
        return m.gammaincc(shape, rate * y)

    def quantile(self, p: Term, shape: Term, rate: Term) -> Term:
        return m.gammaincinv(shape, p) / rate

    def mean(self, shape: Term, rate: Term) -> Value:
        return shape / rate

    def centred_on(self, target: Term, shape: Term, rate: Term) -> tuple[Value, ...]:
        return shape, shape / target

    def draw(self, rng: Generator, shape: Array, rate: Array) -> Array:
        return rng.standard_gamma(shape) / rate


class ChiSquared(Reparameterised, names=("dchisqr", "dchisq")):
    meaning = "chi-squared: gamma with half the degrees of freedom as its shape, and rate 1 / 2"
    arguments: ClassVar = {"degrees of freedom": POSITIVE}
    parent, skewed = Gamma(), True

    def parent_arguments(self, freedom: Term) -> tuple[Value, ...]:
        return freedom / 2, 0.5


class Exponential(Positive, names=("dexp",)):
    meaning = "exponential, with mean 1 / rate"
    arguments: ClassVar = {"rate": POSITIVE}

    def log_density(self, y: Term, rate: Term) -> Term:
        return m.log(rate) - rate * y

    def cdf(self, y: Term, rate: Term) -> Term:
        return m.one_minus_exp(-rate * y)

    def survival(self, y: Term, rate: Term) -> Term:
        return m.exp(-rate * y)

    def quantile(self, p: Term, rate: Term) -> Term:
        return -m.log1p(-p) / rate

    def mean(self, rate: Term) -> Value:
        return 1 / rate

    def centred_on(self, target: Term, rate: Term) -> tuple[Value, ...]:
        return (1 / target,)

    def draw(self, rng: Generator, rate: Array) -> Array:
        return rng.exponential(1 / rate)


class Weibull(Positive, names=("dweib", "dweibull")):
    meaning = "Weibull, with survival exp(-rate y^shape)"
    arguments: ClassVar = {"shape": POSITIVE, "rate": POSITIVE}

    def log_density(self, y: Term, shape: Term, rate: Term) -> Term:
        return m.log(shape) + m.log(rate) + m.xlogy(shape - 1, y) - rate * m.power(y, shape)

    def cdf(self, y: Term, shape: Term, rate: Term) -> Term:
        return m.one_minus_exp(-rate * m.power(y, shape))

    def survival(self, y: Term, shape: Term, rate: Term) -> Term:
        return m.exp(-rate * m.power(y, shape))

    def quantile(self, p: Term, shape: Term, rate: Term) -> Term:
        return m.power(-m.log1p(-p) / rate, 1 / shape)

    def mean(self, shape: Term, rate: Term) -> Value:
        return m.exp(m.gammaln(1 + 1 / shape)) * self.centre(shape, rate)

    def centre(self, shape: Term, rate: Term) -> Value:
        return m.power(rate, -1 / shape)

    def centred_on(self, target: Term, shape: Term, rate: Term) -> tuple[Value, ...]:
        return shape, m.power(target, -shape)

    def draw(self, rng: Generator, shape: Array, rate: Array) -> Array:
        return rng.exponential(1 / rate) ** (1 / shape)


class Pareto(Distribution, names=("dpar",)):
    meaning = "Pareto, with survival (minimum / y)^shape"
    arguments: ClassVar = {"shape": POSITIVE, "minimum": POSITIVE}

    def support(self, shape: Term, minimum: Term) -> tuple[Value, Value]:
        return minimum, np.inf

    def log_density(self, y: Term, shape: Term, minimum: Term) -> Term:
        return m.log(shape) + shape * m.log(minimum) - (shape + 1) * m.log(y)

    def cdf(self, y: Term, shape: Term, minimum: Term) -> Term:
        return m.one_minus_exp(shape * m.log(minimum / y))

    def survival(self, y: Term, shape: Term, minimum: Term) -> Term:
        return m.exp(shape * m.log(minimum / y))

    def quantile(self, p: Term, shape: Term, minimum: Term) -> Term:
        return minimum * m.exp(-m.log1p(-p) / shape)

    def mean(self, shape: Term, minimum: Term) -> Value:
        return choose(shape > 1, shape * minimum / (shape - 1), np.inf)

    def draw(self, rng: Generator, shape: Array, minimum: Array) -> Array:
        return minimum * (1 + rng.pareto(shape))


class Beta(Distribution, names=("dbeta",)):
    meaning = "beta, with mean first shape / (first shape + second shape)"
    arguments: ClassVar = {"first shape": POSITIVE, "second shape": POSITIVE}

    def support(self, a: Term, b: Term) -> tuple[Value, Value]:
        return 0, 1

    def end_shapes(self, a: Term, b: Term) -> tuple[Value, Value]:
        return a, b

    def log_density(self, y: Term, a: Term, b: Term) -> Term:
        return m.xlogy(a - 1, y) + m.xlogy(b - 1, 1 - y) - m.log_beta(a, b)

    def cdf(self, y: Term, a: Term, b: Term) -> Term:
        return m.betainc(a, b, y)

    def survival(self, y: Term, a: Term, b: Term) -> Term:
        return m.betainc(b, a, 1 - y)

    def quantile(self, p: Term, a: Term, b: Term) -> Term:
        return m.betaincinv(a, b, p)

    def mean(self, a: Term, b: Term) -> Value:
        return a / (a + b)

    def draw(self, rng: Generator, a: Array, b: Array) -> Array:
        return rng.beta(a, b)


class Uniform(Distribution, names=("dunif",)):
    meaning = "uniform between the limits"
    arguments: ClassVar = {"lower limit": REAL, "upper limit": REAL}

    def support(self, lower: Term, upper: Term) -> tuple[Value, Value]:
        return lower, upper

    def log_density(self, y: Term, lower: Term, upper: Term) -> Term:
        return -m.log(upper - lower)

    def cdf(self, y: Term, lower: Term, upper: Term) -> Term:
        return (y - lower) / (upper - lower)

    def survival(self, y: Term, lower: Term, upper: Term) -> Term:
        return (upper - y) / (upper - lower)

    def quantile(self, p: Term, lower: Term, upper: Term) -> Term:
        return lower + p * (upper - lower)

    def mean(self, lower: Term, upper: Term) -> Value:
        return (lower + upper) / 2

    def draw(self, rng: Generator, lower: Array, upper: Array) -> Array:
        return rng.uniform(lower, upper)


class Trapezium(DrawnByInversion, names=("dtrap",)):
    meaning = "the density rises in a straight line, is level between the modes, and falls in a straight line"
    arguments: ClassVar = {"lower limit": REAL, "first mode": REAL, "last mode": REAL, "upper limit": REAL}

    def support(self, a: Term, b: Term, c: Term, d: Term) -> tuple[Value, Value]:
        # Corners that are out of order leave no support.
        return choose((a <= b) & (b <= c) & (c <= d), a, np.nan), d

    def log_density(self, y: Term, a: Term, b: Term, c: Term, d: Term) -> Term:
        level = choose(y < b, (y - a) / (b - a), choose(y > c, (d - y) / (d - c), 1))
        return m.log(2 * level) - m.log(c + d - a - b)

    def cdf(self, y: Term, a: Term, b: Term, c: Term, d: Term) -> Term:
        width = c + d - a - b
        beyond = choose(y > c, width - (d - y) * (d - y) / (d - c), 2 * y - a - b)
        return choose(y < b, (y - a) * (y - a) / (b - a), beyond) / width

    def survival(self, y: Term, a: Term, b: Term, c: Term, d: Term) -> Term:
        return self.cdf(-y, -d, -c, -b, -a)

    def quantile(self, p: Term, a: Term, b: Term, c: Term, d: Term) -> Term:
        below, above = p * (c + d - a - b), (1 - p) * (c + d - a - b)
        beyond = choose(above < d - c, d - m.sqrt(above * (d - c)), (below + a + b) / 2)
        return choose(below < b - a, a + m.sqrt(below * (b - a)), beyond)

    def mean(self, a: Term, b: Term, c: Term, d: Term) -> Value:
        b, c, d = b - a, c - a, d - a
        return a + (c * c + c * d + d * d - b * b) / (3 * (c + d - b))


class Triangle(Reparameterised, names=("dtriang",)):
    meaning = "the density rises in a straight line to the mode, and falls in another"
    arguments: ClassVar = {"lower limit": REAL, "mode": REAL, "upper limit": REAL}
    parent = Trapezium()

    def parent_arguments(self, lower: Term, mode: Term, upper: Term) -> tuple[Value, ...]:
        return lower, mode, mode, upper


class Improper(Distribution):
    """A density with no finite integral, which cannot be drawn from."""

    proper = False

    def cdf(self, y: Term, *arguments: Term) -> Term:
        return as_term(np.nan)

    survival = cdf

    def mean(self, *arguments: Term) -> Value:
        return np.nan


class Flat(Improper, names=("dflat",)):
    meaning = "constant over the whole line; needs data below it, or two bounds"
    arguments: ClassVar = {}

    def log_density(self, y: Term) -> Term:
        return ZERO


class LogLikelihood(Improper, names=("dloglik",)):
    """OpenBUGS's way to write any likelihood. The node's own value plays no part."""

    meaning = "adds its argument to the log likelihood, whatever the node's value"
    arguments: ClassVar = {"log likelihood": REAL}

    def log_density(self, y: Term, log_likelihood: Term) -> Term:
        return log_likelihood
