"""The families of two parameters. `Pair` holds them as BUGS does, so a normal's second is its precision."""

import math
from collections.abc import Callable
from typing import ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from consilience.errors import InputError
from consilience.language.maths.arrays import Array

Pair: TypeAlias = tuple[float, float]
LINKS: dict[Pair, tuple[Callable[..., Array], Callable[..., Array]]] = {
    (0, 1): (special.logit, special.expit),
    (0, math.inf): (np.log, np.exp),
    (-math.inf, math.inf): (np.asarray, np.asarray),
}
# The trapezium rule on normal scores converges very fast for smooth integrands.
SCORES = np.linspace(-8, 8, 1601)
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


class PriorFamily:
    """A family of priors with two parameters. `link` maps its `support` to the whole line."""

    name: ClassVar[str]
    distribution: ClassVar[str]
    arguments: ClassVar[tuple[str, str]]
    support: ClassVar[Pair]
    # The scale on which `widened` multiplies the variance, if not the value's own.
    scale: ClassVar[str] = ""

    def link(self, x: ArrayLike) -> Array:
        return LINKS[self.support][0](x)

    def inverse(self, z: ArrayLike) -> Array:
        return LINKS[self.support][1](z)

    def quantile(self, parameters: Pair, p: ArrayLike) -> Array:
        raise NotImplementedError

    def moments(self, parameters: Pair) -> Pair:
        """The mean and the SD."""
        return self.moments_of(parameters, lambda x: x)

    def moments_of(self, parameters: Pair, function: Callable[[Array], Array]) -> Pair:
        values = function(self.quantile(parameters, special.ndtr(SCORES)))
        mean = float(WEIGHTS @ values)
        return mean, math.sqrt(WEIGHTS @ (values - mean) ** 2)

    def with_moments(self, mean: float, sd: float) -> Pair:
        raise NotImplementedError

    def near(self, centre: float, spread: float) -> Pair:
        """The member with roughly this mean and SD on the link scale."""
        raise NotImplementedError

    def widened(self, parameters: Pair, factor: float) -> Pair:
        mean, sd = self.moments(parameters)
        return self.with_moments(mean, sd * math.sqrt(factor))


def _refuse_too_wide(mean: float, sd: float) -> None:
    if sd**2 >= mean * (1 - mean):
        most = math.sqrt(mean * (1 - mean))
        cause = f"a proportion with a mean of {mean:.4g} cannot have an SD of {sd:.4g}: it must be under {most:.4g}."
        raise InputError(cause, fix="Check the SE and its units, or multiply the variance by less.")


class BetaFamily(PriorFamily):
    name, distribution, arguments, support = "beta", "dbeta", ("a", "b"), (0, 1)

    def quantile(self, parameters: Pair, p: ArrayLike) -> Array:
        return special.betaincinv(*parameters, p)

    def moments(self, parameters: Pair) -> Pair:
        a, b = parameters
        return a / (a + b), math.sqrt(a * b / (a + b + 1)) / (a + b)

    def with_moments(self, mean: float, sd: float) -> Pair:
        _refuse_too_wide(mean, sd)
        size = mean * (1 - mean) / sd**2 - 1
        return mean * size, (1 - mean) * size

    def near(self, centre: float, spread: float) -> Pair:
        size = 1 / spread**2 + 0.3 / spread
        return size / float(special.expit(-centre)), size / float(special.expit(centre))


class GammaFamily(PriorFamily):
    name, distribution, arguments, support = "gamma", "dgamma", ("shape", "rate"), (0, math.inf)

    def quantile(self, parameters: Pair, p: ArrayLike) -> Array:
        return special.gammaincinv(parameters[0], p) / parameters[1]

    def moments(self, parameters: Pair) -> Pair:
        return parameters[0] / parameters[1], math.sqrt(parameters[0]) / parameters[1]

    def with_moments(self, mean: float, sd: float) -> Pair:
        return (mean / sd) ** 2, mean / sd**2

    def near(self, centre: float, spread: float) -> Pair:
        shape = 1 / spread**2 + 0.6 / spread
        return shape, float(np.exp(special.digamma(shape) - centre))


class NormalFamily(PriorFamily):
    name, distribution, arguments = "normal", "dnorm", ("mean", "precision")
    support: ClassVar[Pair] = (-math.inf, math.inf)

    def quantile(self, parameters: Pair, p: ArrayLike) -> Array:
        return self.inverse(parameters[0] + special.ndtri(p) / np.sqrt(parameters[1]))

    def moments(self, parameters: Pair) -> Pair:
        return parameters[0], parameters[1] ** -0.5

    def with_moments(self, mean: float, sd: float) -> Pair:
        return mean, sd**-2

    def near(self, centre: float, spread: float) -> Pair:
        return centre, spread**-2

    def widened(self, parameters: Pair, factor: float) -> Pair:
        return parameters[0], parameters[1] / factor


class LogNormalFamily(NormalFamily):
    name, distribution, support, scale = "log-normal", "dlnorm", (0, math.inf), "log"

    def moments(self, parameters: Pair) -> Pair:
        mean = np.exp(parameters[0] + 0.5 / parameters[1])
        return float(mean), float(mean * np.sqrt(np.expm1(1 / parameters[1])))

    def with_moments(self, mean: float, sd: float) -> Pair:
        variance = math.log1p((sd / mean) ** 2)
        return math.log(mean) - variance / 2, 1 / variance


class LogitNormalFamily(NormalFamily):
    name, support, scale = "logit-normal", (0, 1), "logit"

    def moments(self, parameters: Pair) -> Pair:
        return self.moments_of(parameters, lambda x: x)

    def with_moments(self, mean: float, sd: float) -> Pair:
        _refuse_too_wide(mean, sd)

        def centred(log_spread: float) -> Pair:
            precision = math.exp(-2 * log_spread)
            return optimize.brentq(lambda at: self.moments((at, precision))[0] - mean, -1e4, 1e4), precision

        return centred(optimize.brentq(lambda at: self.moments(centred(at))[1] - sd, -25, 4))


FAMILIES = {
    each.name: each for each in (BetaFamily(), GammaFamily(), LogNormalFamily(), LogitNormalFamily(), NormalFamily())
}
