"""Distributions of lifetimes and of extremes."""

from typing import ClassVar

import numpy as np
from numpy.random import Generator

from consilience.language.distributions.base import POSITIVE, REAL, DrawnByInversion, Reparameterised
from consilience.language.distributions.continuous import Positive, Weibull
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array
from consilience.language.maths.terms import INFINITY, ZERO, Term, Value, choose

# Below this, a ratio that is 0 / 0 at a shape of 0 is replaced by its series.
NEARLY_ZERO = 1e-4


class GeneralisedGamma(Positive, names=("dgen.gamma", "dggamma", "gen.gamma")):
    meaning = "(rate y)^power is gamma, with this shape and rate 1"
    arguments: ClassVar = {"shape": POSITIVE, "rate": POSITIVE, "power": POSITIVE}

    def log_density(self, y: Term, shape: Term, rate: Term, power: Term) -> Term:
        constant = m.log(power) + power * shape * m.log(rate) - m.gammaln(shape)
        return constant + m.xlogy(power * shape - 1, y) - m.power(rate * y, power)

    def cdf(self, y: Term, shape: Term, rate: Term, power: Term) -> Term:
        return m.gammainc(shape, m.power(rate * y, power))

    def survival(self, y: Term, shape: Term, rate: Term, power: Term) -> Term:
        return m.gammaincc(shape, m.power(rate * y, power))

    def quantile(self, p: Term, shape: Term, rate: Term, power: Term) -> Term:
        return m.power(m.gammaincinv(shape, p), 1 / power) / rate

    def mean(self, shape: Term, rate: Term, power: Term) -> Value:
        return m.exp(m.gammaln(shape + 1 / power) - m.gammaln(shape)) / rate

    def centre(self, shape: Term, rate: Term, power: Term) -> Value:
        return m.power(shape, 1 / power) / rate

    def centred_on(self, target: Term, shape: Term, rate: Term, power: Term) -> tuple[Value, ...]:
        return shape, m.power(shape, 1 / power) / target, power

    def draw(self, rng: Generator, shape: Array, rate: Array, power: Array) -> Array:
        return rng.standard_gamma(shape) ** (1 / power) / rate


class ShiftedWeibull(Reparameterised, names=("dweib3",)):
    meaning = "Weibull from a later start, with survival exp(-rate (y - start)^shape)"
    arguments: ClassVar = Weibull.arguments | {"start": REAL}
    parent = Weibull()

    def location_scale(self, shape: Term, rate: Term, start: Term) -> tuple[Value, Value]:
        return start, 1

    def centred_on(self, target: Term, shape: Term, rate: Term, start: Term) -> tuple[Value, ...]:
        return *self.parent.centred_on(target - start, shape, rate), start


def _reduced(y: Term, location: Term, scale: Term, shape: Term) -> Term:
    """log(1 + shape z) / shape for the standardised z, and infinite beyond the end of the support."""
    z = (y - location) / scale
    w = shape * z
    exact = choose(w <= -1, choose(shape > 0, -np.inf, np.inf), m.log1p(w) / shape)
    return choose(m.absolute(w) < NEARLY_ZERO, z * (1 - w * (1 / 2 - w * (1 / 3 - w / 4))), exact)


def _restored(reduced: Term, location: Term, scale: Term, shape: Term) -> Term:
    """The inverse of `_reduced`."""
    w = shape * reduced
    near = reduced * (1 + w * (1 / 2 + w * (1 / 6 + w / 24)))
    return location + scale * choose(m.absolute(w) < NEARLY_ZERO, near, m.expm1(w) / shape)


class ExtremeValueFamily(DrawnByInversion):
    """The extreme-value family. The shape's sign decides which end is finite, so `support` leaves that out."""

    arguments: ClassVar = {"location": REAL, "scale": POSITIVE, "shape": REAL}

    def _log_density(self, reduced: Term, scale: Term, shape: Term, rest: Value) -> Term:
        return choose(m.absolute(reduced) >= INFINITY, -np.inf, rest - (1 + shape) * reduced) - m.log(scale)


class ExtremeValue(ExtremeValueFamily, names=("dgev",)):
    meaning = "generalised extreme value: P(Y <= y) = exp(-(1 + shape (y - location) / scale)^(-1 / shape))"

    def log_density(self, y: Term, location: Term, scale: Term, shape: Term) -> Term:
        reduced = _reduced(y, location, scale, shape)
        return self._log_density(reduced, scale, shape, -m.exp(-reduced))

    def cdf(self, y: Term, *arguments: Term) -> Term:
        return m.exp(-m.exp(-_reduced(y, *arguments)))

    def survival(self, y: Term, *arguments: Term) -> Term:
        return m.one_minus_exp(-m.exp(-_reduced(y, *arguments)))

    def quantile(self, p: Term, *arguments: Term) -> Term:
        return _restored(-m.log(-m.log(p)), *arguments)

    def mean(self, location: Term, scale: Term, shape: Term) -> Value:
        near = np.euler_gamma + shape * np.pi**2 / 12
        reduced = choose(m.absolute(shape) < NEARLY_ZERO / 10, near, m.gammaln(1 - shape) / shape)
        return choose(shape < 1, _restored(reduced, location, scale, shape), np.inf)

    def centre(self, location: Term, scale: Term, shape: Term) -> Value:
        """The mode, which is the upper end for a shape of -1 or less."""
        return _restored(-m.log1p(m.maximum(shape, -1)), location, scale, shape)

    def centred_on(self, target: Term, location: Term, scale: Term, shape: Term) -> tuple[Value, ...]:
        return target - self.centre(ZERO, scale, shape), scale, shape


class GeneralisedPareto(ExtremeValueFamily, names=("dgpar",)):
    meaning = "generalised Pareto, from the location up: survival (1 + shape (y - location) / scale)^(-1 / shape)"

    def support(self, location: Term, scale: Term, shape: Term) -> tuple[Value, Value]:
        return location, np.inf

    def log_density(self, y: Term, location: Term, scale: Term, shape: Term) -> Term:
        return self._log_density(_reduced(y, location, scale, shape), scale, shape, 0)

    def cdf(self, y: Term, *arguments: Term) -> Term:
        return m.one_minus_exp(-_reduced(y, *arguments))

    def survival(self, y: Term, *arguments: Term) -> Term:
        return m.exp(-_reduced(y, *arguments))

    def quantile(self, p: Term, *arguments: Term) -> Term:
        return _restored(-m.log1p(-p), *arguments)

    def mean(self, location: Term, scale: Term, shape: Term) -> Value:
        return choose(shape < 1, location + scale / (1 - shape), np.inf)
