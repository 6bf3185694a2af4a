"""Whether a node is a proportion, a positive quantity or any number; and the scale on which each has no bounds."""

from enum import StrEnum

import numpy as np
from scipy import special

from consilience.engine.graph.blocks import Rows, Stochastic
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.simulation import Chooser, Simulation
from consilience.language.distributions.continuous import Symmetric
from consilience.language.distributions.counts import Bernoulli, Binomial
from consilience.language.distributions.law import Law
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array, Index, joined
from consilience.language.maths.calculus import Reader, evaluate
from consilience.language.maths.terms import Term

PROBES = 400
# SDs of the unbounded coordinates.
WIDELY, NARROWLY = 4, 0.3


class Scale(StrEnum):
    """A link function. A node's own scale is one of the first three; a model may add its effects on any."""

    LOGIT = "log odds"
    LOG = "log"
    IDENTITY = "additive"
    CLOGLOG = "log hazard"
    PROBIT = "probit"

    @property
    def is_ratio(self) -> bool:
        """Whether a shift on it is the logarithm of a ratio."""
        return self not in (Scale.IDENTITY, Scale.PROBIT)

    def unbounded(self, values: Array) -> Array:
        """The link function, with its argument kept just inside its domain."""
        if self is Scale.IDENTITY:
            return values
        if self is Scale.LOG:
            return np.log(np.maximum(values, 1e-300))
        p = np.clip(values, 1e-300, 1 - 1e-16)
        if self is Scale.LOGIT:
            return special.logit(p)
        return special.ndtri(p) if self is Scale.PROBIT else np.log(-np.log1p(-p))

    def bounded(self, values: Array) -> Array:
        """The inverse of `unbounded`."""
        with np.errstate(all="ignore"):
            if self is Scale.CLOGLOG:
                return -np.expm1(-np.exp(values))
            inverses = {Scale.LOGIT: special.expit, Scale.PROBIT: special.ndtr, Scale.LOG: np.exp}
            return inverses[self](values) if self in inverses else values

    def slope(self, values: Array) -> Array:
        """The derivative of `unbounded`; NaN outside its domain."""
        if self is Scale.IDENTITY:
            return np.ones_like(values)
        x = np.where((values > 0) & ((values < 1) | (self is Scale.LOG)), values, np.nan)
        with np.errstate(all="ignore"):
            if self is Scale.PROBIT:
                return np.sqrt(2 * np.pi) * np.exp(special.ndtri(x) ** 2 / 2)
            if self is Scale.CLOGLOG:
                return -1 / ((1 - x) * np.log1p(-x))
            return 1 / x if self is Scale.LOG else 1 / (x * (1 - x))

    def shifted(self, value: Term, shift: Term) -> Term:
        if self is Scale.LOGIT:
            return value * m.exp(shift) / (1 - value + value * m.exp(shift))
        if self is Scale.CLOGLOG:
            return m.one_minus_exp(m.log(1 - value) * m.exp(shift))
        if self is Scale.PROBIT:
            return m.ndtr(m.ndtri(value) + shift)
        return value * m.exp(shift) if self is Scale.LOG else value + shift


def scale_of_law(law: Law) -> Scale:
    """The link scale of what a distribution's values estimate: a proportion, a rate or a location."""
    if isinstance(law.distribution, Binomial | Bernoulli):
        return Scale.LOGIT
    if isinstance(law.distribution, Symmetric):
        return Scale.IDENTITY
    return Scale.LOG if law.distribution.skewed or law.distribution.discrete else Scale.IDENTITY


def scales_of_nodes(graph: Graph, slots: Index, point: Array) -> list[Scale]:
    """Each node's scale, from the values that it takes as the parameters range over their whole supports."""
    choose = _anywhere(1 + np.abs(np.nan_to_num(point)), WIDELY)
    values = Simulation(graph, joined([]), slots).collect(np.empty((0, PROBES)), choose, slots)
    return [
        Scale.IDENTITY if (row < 0).any() else Scale.LOG if (row > 1 + 1e-9).any() else Scale.LOGIT for row in values
    ]


def ordinary_point(graph: Graph, spread: float = NARROWLY) -> Array:
    """By slot, values of everyday size at which nothing special holds, for questions that precede a fit."""
    point, slots = graph.nodes.values.copy(), np.flatnonzero(graph.defined & ~graph.nodes.known)
    choose = _anywhere(np.ones(graph.nodes.size), spread)
    point[slots] = Simulation(graph, joined([]), slots).collect(np.empty((0, 1)), choose, slots)[:, 0]
    return point


def _anywhere(sizes: Array, spread: float) -> Chooser:
    rng = np.random.default_rng(0)

    def choose(rows: Rows[Stochastic], read: Reader, draws: int) -> Array:
        if rows.block.law.distribution.discrete:
            return rows.block.law.draw(rng, read, (len(rows), draws))
        least, most = evaluate(rows.block.law.limits, read)
        size, free = sizes[rows.slots, None], rng.normal(0, spread, (len(rows), draws))
        with np.errstate(all="ignore"):
            between, step = least + (most - least) * special.expit(free), size * np.exp(free)
            bounds = [most - least < np.inf, least > -np.inf, most < np.inf]
            return np.select(bounds, [between, least + step, most - step], size * free)

    return choose
