"""What an observation estimates, such as a probability, a rate or a mean; and the link scale on which to shift it."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
from scipy import special

from consilience.engine.graph.blocks import Logical, Rows, Stochastic, Values
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.jacobian import Jacobian
from consilience.engine.graph.simulation import Chooser, Simulation
from consilience.errors import listing
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.distributions.continuous import Exponential, Symmetric, Weibull
from consilience.language.distributions.counts import Bernoulli, Binomial
from consilience.language.distributions.law import Law
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import Reader, evaluate
from consilience.language.maths.terms import INPUT, Term, as_term, input_term

PROBES = 400
# SDs of the unbounded coordinates.
WIDE_SD, NARROW_SD = 4, 0.3
MAX_NAMED = 3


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
    choose = _anywhere(1 + np.abs(np.nan_to_num(point)), WIDE_SD)
    values = Simulation(graph, joined([]), slots).collect(np.empty((0, PROBES)), choose, slots)
    return [
        Scale.IDENTITY if (row < 0).any() else Scale.LOG if (row > 1 + 1e-9).any() else Scale.LOGIT for row in values
    ]


def ordinary_point(graph: Graph, spread: float = NARROW_SD) -> Array:
    """By slot, a generic point: values of moderate size with no ties or zeros, for use before a fit."""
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


def _argument(law: Law) -> int | None:
    """The position of the argument that is estimated, or None for the centre. A survival time estimates its rate."""
    if scale_of_law(law) is Scale.LOGIT:
        return 0
    return len(law.arguments) - 1 if isinstance(law.distribution, Exponential | Weibull) else None


def estimand(law: Law) -> Term:
    place = _argument(law)
    return as_term(law.distribution.centre(*law.arguments)) if place is None else law.arguments[place]


def shifted_law(law: Law, scale: Scale, shift: Term) -> Law | None:
    """The law with its estimand moved on that scale. None if it has no centre of its own to move."""
    if law.distribution.name not in DISTRIBUTIONS:
        return None
    target = scale.shifted(estimand(law), shift)
    if (place := _argument(law)) is not None:
        return replace(law, arguments=(*law.arguments[:place], target, *law.arguments[place + 1 :]))
    arguments = tuple(map(as_term, law.distribution.centred_on(target, *law.arguments)))
    return None if any(np.isnan(argument.number) for argument in arguments) else replace(law, arguments=arguments)


def estimand_of(evidence: Evidence) -> Term:
    return estimand(evidence.rows.block.law)


@dataclass(frozen=True, eq=False)
class Estimands:
    """What some `observations` estimate, near a `point` that has every node's value by slot. They must ascend."""

    graph: Graph
    observations: Index
    point: Array

    @cached_property
    def _parts(self) -> list[tuple[Evidence, Index]]:
        """The rows of the evidence, each with its place among the observations."""
        chosen = self.graph.mask(self.observations)
        parts = [Evidence(rows, part.kind) for part in self.graph.evidence if len(rows := part.rows.where(chosen))]
        return [(part, np.searchsorted(self.observations, part.rows.slots)) for part in parts]

    @cached_property
    def laws(self) -> list[Law]:
        found = {row: part.rows.block.law for part, rows in self._parts for row in rows.tolist()}
        return [found[row] for row in range(len(self.observations))]

    @cached_property
    def scales(self) -> list[Scale]:
        return list(map(scale_of_law, self.laws))

    @cached_property
    def shiftable(self) -> Mask:
        found = np.zeros(len(self.observations), bool)
        for part, rows in self._parts:
            block = part.rows.block
            found[rows] = shifted_law(block.law, scale_of_law(block.law), input_term(len(block.inputs))) is not None
        return found

    @cached_property
    def values(self) -> Array:
        return self.drawn(lambda slots: self.point[slots, None], 1)[:, 0]

    def drawn(self, values: Values, draws: int) -> Array:
        """The estimands, (observation, draw), from the values of their parents."""
        found = np.empty((len(self.observations), draws))
        for part, rows in self._parts:
            found[rows] = evaluate([estimand_of(part)], part.rows.reader(values))[0]
        return found

    def linked(self, values: Values, draws: int) -> Array:
        """The same, each on its own link scale."""
        found = self.drawn(values, draws)
        for part, rows in self._parts:
            found[rows] = scale_of_law(part.rows.block.law).unbounded(found[rows])
        return found

    @cached_property
    def own_slopes(self) -> Array:
        """The derivative of each estimand's own link, at its value."""
        found = np.empty(len(self.observations))
        for part, rows in self._parts:
            found[rows] = scale_of_law(part.rows.block.law).slope(self.values[rows])
        return found

    @cached_property
    def slopes(self) -> Jacobian:
        """The estimands' derivatives. Standardised effects are held at zero, so that their SD moves no estimand."""
        return Jacobian(self.graph, np.where(self.graph.top_level & ~self.graph.free, 0, self.point), estimand_of)

    def node(self, row: int) -> int:
        """The named node that is one observation's estimand, or -1."""
        graph = self.graph
        if (term := estimand(self.laws[row])).operation is not INPUT:
            return -1
        block, number = graph.definition(int(self.observations[row]))
        slot = _original(graph, int(block.inputs[int(term.number)][number]))
        return slot if graph.nodes.label(slot) else -1

    def describe(self, rows: Index) -> str:
        """Some estimands in words: by the model's names if they are few, or else as in "the rate of t"."""
        graph, law = self.graph, self.laws[rows[0]]
        if len(rows) <= MAX_NAMED and min(nodes := [self.node(row) for row in rows.tolist()]) >= 0:
            return listing(graph.labels(np.array(nodes)))
        observed = listing(compact_labels(graph, self.observations[rows]), MAX_NAMED)
        if scale_of_law(law) is Scale.LOGIT:
            return observed
        return f"the {'mean' if _argument(law) is None else 'rate'} of {observed}"


def compact_labels(graph: Graph, slots: Index) -> list[str]:
    """The nodes' labels, with a variable's name for its elements if all its stochastic ones are among them."""
    left, found = (graph.random | graph.is_evidence) & ~graph.mask(slots), dict[str, None]()
    for label in graph.labels(slots):
        name = label.partition("[")[0]
        if name not in found:
            variable = graph.nodes.variables.get(name)
            found[name if variable and not left[variable.slots].any() else label] = None
    return list(found)


def _original(graph: Graph, slot: int) -> int:
    """The node of which this one is only another name."""
    while not graph.nodes.known[slot]:
        block, row = graph.definition(slot)
        if not (isinstance(block, Logical) and block.formula.operation is INPUT and not block.summed):
            break
        if not graph.nodes.label(parent := int(Rows(block, np.array([row])).parents[int(block.formula.number)])):
            break
        slot = parent
    return slot
