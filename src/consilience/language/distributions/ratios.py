"""Distributions of sums of squares and of their ratios."""

import math
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from consilience.language.distributions.base import NON_NEGATIVE, POSITIVE, REAL, Distribution, Reparameterised
from consilience.language.distributions.continuous import ChiSquared, Positive
from consilience.language.distributions.counts import Poisson
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array
from consilience.language.maths.special import loop, series
from consilience.language.maths.terms import Term, Value, choose


class VarianceRatio(Positive, names=("df",)):
    meaning = "Snedecor's F"
    arguments: ClassVar = {"numerator's degrees of freedom": POSITIVE, "denominator's degrees of freedom": POSITIVE}

    def log_density(self, y: Term, top: Term, bottom: Term) -> Term:
        constant = top / 2 * m.log(top / bottom) - m.log_beta(top / 2, bottom / 2)
        return constant + m.xlogy(top / 2 - 1, y) - (top + bottom) / 2 * m.log1p(top * y / bottom)

    def cdf(self, y: Term, top: Term, bottom: Term) -> Term:
        return self.survival(1 / y, bottom, top)

    def survival(self, y: Term, top: Term, bottom: Term) -> Term:
        return m.betainc(bottom / 2, top / 2, bottom / (bottom + top * y))

    def quantile(self, p: Term, top: Term, bottom: Term) -> Term:
        return bottom / top * m.betaincinv(top / 2, bottom / 2, p) / m.betaincinv(bottom / 2, top / 2, 1 - p)

    def mean(self, top: Term, bottom: Term) -> Value:
        return choose(bottom > 2, bottom / (bottom - 2), np.inf)

    def centre(self, top: Term, bottom: Term) -> Value:
        return 1

    def draw(self, rng: Generator, top: Array, bottom: Array) -> Array:
        return rng.f(top, bottom)


class ShiftedVarianceRatio(Reparameterised, names=("df",)):
    meaning = "(y - location) sqrt(precision) has Snedecor's F distribution"
    arguments: ClassVar = VarianceRatio.arguments | {"location": REAL, "precision": POSITIVE}
    parent = VarianceRatio()

    def location_scale(self, top: Term, bottom: Term, location: Term, precision: Term) -> tuple[Value, Value]:
        return location, 1 / m.sqrt(precision)


class ScaledGamma(Reparameterised, names=("dscaled.gamma",)):
    meaning = "a precision whose standard deviation, 1 / sqrt(y), is half-t with this scale"
    arguments: ClassVar = {"scale": POSITIVE, "degrees of freedom": POSITIVE}
    parent, skewed = VarianceRatio(), True

    def parent_arguments(self, scale: Term, freedom: Term) -> tuple[Value, ...]:
        return freedom, 1

    def location_scale(self, scale: Term, freedom: Term) -> tuple[Value, Value]:
        return 0, 1 / (scale * scale)


def _past(peak: Term) -> Term:
    """A count beyond which a series that falls from `peak` as fast as a Poisson's has nothing left to add."""
    return m.floor(peak + 10 * m.sqrt(peak) + 30)


# The confluent limit function 0F1(; b; z), from b and log z.
_bessel_series = series("bessel", lambda k, b, log_z: log_z - m.log((k + 1) * (k + b)), (m.shape_stride, m.real_stride))
_mixed_survival = loop(
    "mixed_survival",
    lambda total, k, x, shape, mean: total + m.exp(Poisson().log_density(k, mean)) * m.gammaincc(shape + k, x),
    [m.shape_stride] * 3,
)


class NoncentralChiSquared(Positive, names=("dnchisqr", "dnchisq")):
    meaning = "non-central chi-squared, with mean degrees of freedom + non-centrality"
    arguments: ClassVar = {"degrees of freedom": POSITIVE, "non-centrality": NON_NEGATIVE}

    def log_density(self, y: Term, freedom: Term, shift: Term) -> Term:
        z = shift * y / 4
        mixing = choose(z > 0, _bessel_series(0, _past(m.sqrt(z)), freedom / 2, m.log(z)), 0)
        return ChiSquared().log_density(y, freedom) - shift / 2 + mixing

    def cdf(self, y: Term, freedom: Term, shift: Term) -> Term:
        return m.chndtr(y, freedom, shift)

    def survival(self, y: Term, freedom: Term, shift: Term) -> Term:
        # The cap is where the result has long since underflowed.
        peak = m.minimum(m.sqrt(shift * m.maximum(y, shift)), 4 * shift + 2000) / 2
        return m.minimum(_mixed_survival(0, _past(peak), y / 2, freedom / 2, shift / 2), 1)

    def quantile(self, p: Term, freedom: Term, shift: Term) -> Term:
        return m.chndtrix(p, freedom, shift)

    def mean(self, freedom: Term, shift: Term) -> Value:
        return freedom + shift

    def draw(self, rng: Generator, freedom: Array, shift: Array) -> Array:
        return rng.noncentral_chisquare(freedom, shift)


# The trapezium rule's grid, on a scale whose hyperbolic sine is in SDs from the integrand's peak.
GRID_START, GRID_STEP, GRID_POINTS = -5.5, 1 / 14, 120


def _peak(power: Term, centre: Term) -> Term:
    """Where u^power exp(-(u - centre)^2 / 2) is highest."""
    root = m.sqrt(centre * centre + 4 * power)
    return choose(centre > 0, (root + centre) / 2, 2 * power / (root - centre))


def _add_slice(total: Term, k: Term, power: Term, centre: Term) -> Term:
    peak, node = _peak(power, centre), GRID_START + GRID_STEP * k
    sd = 1 / m.sqrt(peak * peak + power)
    log_ratio = sd * m.sinh(node)
    rise = peak * m.expm1(log_ratio)
    return total + GRID_STEP * sd * m.cosh(node) * m.exp(power * log_ratio - rise * (rise / 2 + power / peak))


_slices = loop("normal_moment", _add_slice, (m.shape_stride, m.real_stride))


def _log_normal_moment(power: Term, centre: Term) -> Term:
    """The log of the integral of u^(power - 1) exp(-(u - centre)^2 / 2) over u > 0. Series for it cancel badly."""
    peak = _peak(power, centre)
    offset = power / peak
    return power * m.log(peak) - offset * offset / 2 + m.log(_slices(0, GRID_POINTS, power, centre))


class NoncentralStudent(Distribution, names=("dnt",)):
    meaning = "a normal value with this mean and precision, over the root of a mean square: non-central t"
    arguments: ClassVar = {"normal mean": REAL, "precision": POSITIVE, "degrees of freedom": POSITIVE}

    def log_density(self, y: Term, mu: Term, precision: Term, freedom: Term) -> Term:
        t, shift = y * m.sqrt(precision), mu * m.sqrt(precision)
        spread = 1 + t * t / freedom
        constant = 0.5 * m.log(precision / (math.pi * freedom)) - m.gammaln(freedom / 2)
        central = constant - (freedom - 1) / 2 * math.log(2) - (freedom + 1) / 2 * m.log1p(t * t / freedom)
        moment = _log_normal_moment(freedom + 1, shift * t / m.sqrt(freedom * spread))
        return central - shift * shift / (2 * spread) + moment

    def cdf(self, y: Term, mu: Term, precision: Term, freedom: Term) -> Term:
        return m.nctdtr(freedom, mu * m.sqrt(precision), y * m.sqrt(precision))

    def survival(self, y: Term, mu: Term, precision: Term, freedom: Term) -> Term:
        return self.cdf(-y, -mu, precision, freedom)

    def quantile(self, p: Term, mu: Term, precision: Term, freedom: Term) -> Term:
        return m.nctdtrit(freedom, mu * m.sqrt(precision), p) / m.sqrt(precision)

    def mean(self, mu: Term, precision: Term, freedom: Term) -> Value:
        inflation = m.sqrt(freedom / 2) * m.exp(m.gammaln((freedom - 1) / 2) - m.gammaln(freedom / 2))
        return choose(freedom > 1, mu * inflation, np.nan)

    def centre(self, mu: Term, precision: Term, freedom: Term) -> Value:
        return mu

    def draw(self, rng: Generator, mu: Array, precision: Array, freedom: Array) -> Array:
        return rng.normal(mu, precision**-0.5) / np.sqrt(rng.chisquare(freedom) / freedom)
