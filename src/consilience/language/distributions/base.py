"""What every distribution provides, and the registry of their names."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from consilience.language.distributions.jeffreys import JeffreysPosterior
from consilience.language.maths.arrays import Array
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.special import absolute, floor, log
from consilience.language.maths.terms import INFINITY, Term, Value, as_term, equal, input_term


@dataclass(frozen=True)
class Domain:
    """The values that an argument may take."""

    wording: str
    contains: Callable[[Term], Term]


REAL = Domain("a finite number", lambda x: absolute(x) < INFINITY)
POSITIVE = Domain("above 0", lambda x: (x > 0) & (x < INFINITY))
NON_NEGATIVE = Domain("0 or more", lambda x: (x >= 0) & (x < INFINITY))
WHOLE = Domain("a whole number, 0 or more", lambda x: NON_NEGATIVE.contains(x) & equal(x, floor(x)))
PROBABILITY = Domain("between 0 and 1", lambda x: (x >= 0) & (x <= 1))
POSITIVE_PROBABILITY = Domain("above 0 and at most 1", lambda x: (x > 0) & (x <= 1))

# By name and number of arguments, since the dialects differ: df takes two in JAGS and four in OpenBUGS.
FORMS: dict[str, dict[int, "Distribution"]] = {}
# By name, in the form with most arguments.
DISTRIBUTIONS: dict[str, "Distribution"] = {}

# Real BUGS distributions that are not implemented, so that they are not mistaken for slips of the finger.
UNSUPPORTED = frozenset({"dpolygene", "drw1", "dstable"})


class Distribution:
    """A distribution of one value. Its formulas take the value `y`, if any, and then the arguments.

    `cdf` and `survival` are called only for `y` within the support, short of a count's largest value.
    `quantile` takes a probability strictly between 0 and 1 in place of `y`.
    Formulas that a distribution does not have are NaN.
    """

    name: ClassVar[str]
    meaning: ClassVar[str]
    arguments: ClassVar[dict[str, Domain]]
    discrete: ClassVar[bool] = False
    proper: ClassVar[bool] = True
    # Positive and right-skewed. Its centre may have no posterior mean, so pD averages the logarithm.
    skewed: ClassVar[bool] = False
    # The dialects' rival meanings of this name. The graph puts one of them in its place.
    readings: ClassVar[tuple["Distribution", ...]] = ()
    # Its Jeffreys posterior, if that has a closed form. A node split then needs no fit of the observation alone.
    jeffreys: ClassVar[JeffreysPosterior | None] = None

    log_density: Callable[..., Term]
    cdf: Callable[..., Term]
    survival: Callable[..., Term]
    quantile: Callable[..., Term]
    mean: Callable[..., Value]
    draw: Callable[..., Array]

    def __init_subclass__(cls, names: tuple[str, ...] = ()) -> None:
        if names:
            cls.name = names[0]
            entry = cls()
            for name in names:
                forms = FORMS.setdefault(name, {})
                forms[len(cls.arguments)] = entry
                DISTRIBUTIONS[name] = forms[max(forms)]

    def support(self, *arguments: Any, **_: Any) -> tuple[Value, Value]:
        return -np.inf, np.inf

    def end_shapes(self, *arguments: Any, **_: Any) -> tuple[Value, Value]:
        """For each end of the support, the s for which the mass within a small d of it goes as d^s."""
        return np.nan, np.nan

    def centre(self, *arguments: Any, **_: Any) -> Value:
        """The value that the arguments fit best."""
        return self.mean(*arguments)

    def centred_on(self, *target_and_arguments: Any, **_: Any) -> tuple[Value, ...]:
        """The arguments with their centre moved to a target. Centred on `y`, they are the saturated model."""
        return (np.nan,) * len(self.arguments)

    def variance_alone(self, *y_and_arguments: Any, **_: Any) -> Value:
        """The variance of the mean as estimated from `y` and nothing else."""
        return np.nan

    def total(self, *arguments: Any, **_: Any) -> Value:
        """The denominator that turns a count into a proportion."""
        return np.nan


class DrawnByInversion(Distribution):
    """A distribution that is drawn from through its quantiles."""

    def draw(self, rng: Generator, *arguments: Array) -> Array:
        inputs = (rng.random(arguments[0].shape), *arguments)
        return evaluate([self.quantile(*map(input_term, range(len(inputs))))], inputs.__getitem__)[0]


class Reparameterised(Distribution):
    """A reparameterisation of a `parent` distribution, perhaps shifted and scaled."""

    parent: ClassVar[Distribution]

    def parent_arguments(self, *arguments: Any, **_: Any) -> tuple[Value, ...]:
        """The parent's arguments: by default, the first of these."""
        return arguments[: len(self.parent.arguments)]

    def location_scale(self, *arguments: Any, **_: Any) -> tuple[Value, Value]:
        return 0, 1

    def _parent_terms(self, arguments: tuple[Term, ...]) -> list[Term]:
        return list(map(as_term, self.parent_arguments(*arguments)))

    def _standardised(self, y: Term, arguments: tuple[Term, ...]) -> list[Term]:
        shift, scale = self.location_scale(*arguments)
        return [(y - shift) / scale, *self._parent_terms(arguments)]

    def _rescaled(self, value: Value, arguments: tuple[Term, ...]) -> Term:
        (shift, scale), value = self.location_scale(*arguments), as_term(value)
        return value if value in (INFINITY, -INFINITY) else shift + scale * value

    def support(self, *arguments: Term) -> tuple[Value, Value]:
        least, most = self.parent.support(*self._parent_terms(arguments))
        return self._rescaled(least, arguments), self._rescaled(most, arguments)

    def end_shapes(self, *arguments: Term) -> tuple[Value, Value]:
        return self.parent.end_shapes(*self._parent_terms(arguments))

    def log_density(self, y: Term, *arguments: Term) -> Term:
        return self.parent.log_density(*self._standardised(y, arguments)) - log(self.location_scale(*arguments)[1])

    def cdf(self, y: Term, *arguments: Term) -> Term:
        return self.parent.cdf(*self._standardised(y, arguments))

    def survival(self, y: Term, *arguments: Term) -> Term:
        return self.parent.survival(*self._standardised(y, arguments))

    def quantile(self, p: Term, *arguments: Term) -> Term:
        return self._rescaled(self.parent.quantile(p, *self._parent_terms(arguments)), arguments)

    def mean(self, *arguments: Term) -> Value:
        return self._rescaled(self.parent.mean(*self._parent_terms(arguments)), arguments)

    def centre(self, *arguments: Term) -> Value:
        return self._rescaled(self.parent.centre(*self._parent_terms(arguments)), arguments)

    def draw(self, rng: Generator, *arguments: Array) -> Array:
        inputs = tuple(map(input_term, range(len(arguments))))
        terms = [*map(as_term, self.location_scale(*inputs)), *self._parent_terms(inputs)]
        shift, scale, *parents = np.broadcast_arrays(*evaluate(terms, arguments.__getitem__))
        return shift + scale * self.parent.draw(rng, *parents)
