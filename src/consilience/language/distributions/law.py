"""A distribution with its arguments and its bounds: the right-hand side of a `~`."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from consilience.language.distributions.base import Distribution
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array, Index
from consilience.language.maths.calculus import Reader, evaluate
from consilience.language.maths.terms import INFINITY, ONE, ZERO, Term, as_term, choose, input_term

REJECTION_ROUNDS = 6


@dataclass(frozen=True)
class Condition:
    """What must hold for a law to be defined. `subject` is the term that is at fault if it does not."""

    holds: Term
    subject: Term
    role: str
    requirement: str
    limit: Term | None = None


@dataclass(frozen=True)
class Law:
    """A distribution with terms for its arguments and bounds.

    `truncated` bounds renormalise the density, as `T(,)` does; other bounds only restrict it, as `I(,)` does. A law
    that has both kinds keeps those that renormalise it in `within`.
    """

    distribution: Distribution
    arguments: tuple[Term, ...]
    lower: Term = -INFINITY
    upper: Term = INFINITY
    truncated: bool = False
    within: tuple[Term, Term] | None = None

    @property
    def bounded(self) -> bool:
        return self.lower is not -INFINITY or self.upper is not INFINITY

    @property
    def renormalised(self) -> bool:
        return self.uncensored().bounded

    @property
    def limits(self) -> tuple[Term, Term]:
        """The ends of the support, within the bounds."""
        least, most = self.distribution.support(*self.arguments)
        return m.maximum(least, self.lower), m.minimum(most, self.upper)

    def conditions(self) -> list[Condition]:
        """What the arguments and the bounds must satisfy."""
        found = [
            Condition(domain.contains(argument), argument, name, domain.wording)
            for (name, domain), argument in zip(self.distribution.arguments.items(), self.arguments, strict=True)
        ]
        least, most = self.limits
        if least is not -INFINITY and most is not INFINITY:
            ordered = least <= most if self.distribution.discrete else least < most
            found.append(Condition(ordered, least, "lower limit", "below its upper limit", most))
        return found

    def conditions_on(self, y: Term) -> list[Condition]:
        """What a value must satisfy."""
        least, most = map(as_term, self.distribution.support(*self.arguments))
        top = "at most its total" if most is self.distribution.total(*self.arguments) else "at most"
        found = [
            Condition(y >= least, y, "value", "at least", least),
            Condition(y <= most, y, "value", top, most),
            Condition(y >= self.lower, y, "value", "at least its lower bound", self.lower),
            Condition(y <= self.upper, y, "value", "at most its upper bound", self.upper),
        ]
        return [condition for condition in found if condition.limit not in (INFINITY, -INFINITY)]

    def log_density(self, y: Term) -> Term:
        return self.distribution.log_density(y, *self.arguments) - self._log_normaliser()

    def log_probability(self) -> Term:
        """The log probability of a censored value, which is known only to lie within the bounds."""
        return self.log_mass() - self._log_normaliser()

    def saturated(self, y: Term) -> Term:
        """The log density of an observation under the saturated model. NaN where that has no simple form."""
        if self.renormalised:
            return as_term(np.nan)
        return self.distribution.log_density(y, *map(as_term, self.distribution.centred_on(y, *self.arguments)))

    def uncensored(self) -> "Law":
        if self.truncated:
            return self
        lower, upper = self.within or (-INFINITY, INFINITY)
        return replace(self, lower=lower, upper=upper, truncated=True, within=None)

    def censored(self, lower: Term, upper: Term) -> "Law":
        """The law of a value that is also known to lie within these bounds."""
        within = (self.lower, self.upper) if self.truncated and self.bounded else self.within
        lower, upper = m.maximum(self.lower, lower), m.minimum(self.upper, upper)
        return replace(self, lower=lower, upper=upper, truncated=False, within=within)

    def up_to(self, y: Term) -> Term:
        """P(Y ≤ y). Censoring bounds describe the observation, not Y, and are ignored."""
        law = self.uncensored()
        return m.exp(replace(law, upper=m.minimum(y, law.upper)).log_mass() - law.log_mass())

    def _log_normaliser(self) -> Term:
        return self.uncensored().log_mass() if self.distribution.proper else ZERO

    def log_mass(self) -> Term:
        """The log probability that the unbounded distribution gives to the bounds."""
        lower, upper = self.lower, self.upper
        if self.distribution.discrete:
            lower, upper = -m.floor(-lower) - 1, m.floor(upper)
        if self.lower is -INFINITY:
            return self._log_tail(upper, below=True) if self.bounded else ZERO
        if self.upper is INFINITY:
            return self._log_tail(lower, below=False)
        # Subtract in whichever tail keeps the digits.
        below_lower = self._log_tail(lower, below=True)
        high = below_lower > np.log(0.5)
        outer = choose(high, self._log_tail(lower, below=False), self._log_tail(upper, below=True))
        inner = choose(high, self._log_tail(upper, below=False), below_lower)
        return choose(outer > -INFINITY, outer + m.log(m.one_minus_exp(inner - outer)), outer)

    def _log_tail(self, y: Term, below: bool) -> Term:
        """log P(Y ≤ y) or log P(Y > y), wherever y lies."""
        distribution = self.distribution
        least, most = map(as_term, distribution.support(*self.arguments))
        tail = m.log((distribution.cdf if below else distribution.survival)(y, *self.arguments))
        under, over = (-np.inf, 0) if below else (0, -np.inf)
        if least is not -INFINITY:
            tail = choose(y <= least - 1 if distribution.discrete else y <= least, under, tail)
        return tail if most is INFINITY else choose(y >= most, over, tail)

    def mid_p(self, y: Term) -> Term:
        """P(Y < y) + P(Y = y) / 2."""
        return self.up_to(y) - 0.5 * m.exp(self.log_density(y)) if self.distribution.discrete else self.up_to(y)

    def draw(self, rng: Generator, read: Reader, shape: tuple[int, ...]) -> Array:
        """Random values within the bounds; NaN where the law is undefined."""
        defined = ONE
        for condition in self.conditions():
            defined = defined & condition.holds
        values = evaluate([defined, *self.limits, *self.arguments], read)
        valid = np.broadcast_to(values[0] == 1, shape)
        chosen = ... if valid.all() else valid
        least, most, *arguments = (np.broadcast_to(value, shape)[chosen] for value in values[1:])
        result = np.full(shape, np.nan)
        with np.errstate(all="ignore"):
            if self.distribution.proper:
                result[chosen] = self._draw_within(rng, least, most, arguments)
            elif (finite := np.isfinite(most - least)).any():
                result[chosen] = np.where(finite, least + (most - least) * rng.random(least.shape), np.nan)
        return result

    def _draw_within(self, rng: Generator, least: Array, most: Array, arguments: list[Array]) -> Array:
        values = self.distribution.draw(rng, *arguments)
        if not self.bounded:
            return values
        outside = np.nonzero((values < least) | (values > most))
        for _ in range(REJECTION_ROUNDS):
            again = values[outside] = self.distribution.draw(rng, *(argument[outside] for argument in arguments))
            still = (again < least[outside]) | (again > most[outside])
            outside = tuple(index[still] for index in outside)
            if not still.any():
                return values
        values[outside] = self._invert(rng, [part[outside] for part in (least, most, *arguments)])
        return values

    def _invert(self, rng: Generator, inputs: list[Array]) -> Array:
        """Draw by bisecting the distribution function, which works however far out the bounds lie."""
        lower, upper, *arguments = map(input_term, range(len(inputs)))
        log_mass = Law(self.distribution, tuple(arguments), lower, upper).log_mass()
        (whole,) = evaluate([log_mass], inputs.__getitem__)
        goal = whole - rng.exponential(size=whole.shape)
        low, high = _ordered(inputs[0].view(np.int64)) - 1, _ordered(inputs[1].view(np.int64))
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + ((low | high) & 1)
            inputs[1] = _ordered(middle).view(np.float64)
            enough = evaluate([log_mass], inputs.__getitem__)[0] >= goal
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where(np.isfinite(whole), _ordered(high).view(np.float64) + 0.0, np.nan)


def _ordered(bits: Index) -> Index:
    """Map the bits of floats to integers in the floats' order, and back again."""
    return bits ^ ((bits >> 63) & np.iinfo(np.int64).max)
