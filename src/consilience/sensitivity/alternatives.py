"""Other priors that an analyst could as reasonably have chosen, for each variable that the data bear on."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from consilience.criticism.sides import are_spreads, reference_scales
from consilience.criticism.synthesis import Synthesis
from consilience.distributions import DISTRIBUTIONS
from consilience.distributions.continuous import (
    Beta,
    Exponential,
    Gamma,
    Laplace,
    Logistic,
    LogNormal,
    Normal,
    Student,
    Uniform,
)
from consilience.distributions.elements import LogOdds
from consilience.distributions.law import Law
from consilience.distributions.unnamed import LogGamma, ScaledBeta
from consilience.errors import listing
from consilience.graph.blocks import Rows, Stochastic, all_rows
from consilience.graph.estimands import Estimands, compact_labels
from consilience.graph.scales import Scale
from consilience.graph.simulation import Simulation
from consilience.graph.slopes import at_centre
from consilience.maths import special as m
from consilience.maths.arrays import Array, Index, joined
from consilience.maths.calculus import evaluate
from consilience.maths.terms import ZERO, as_term

# Shapes of beta, gamma and Dirichlet priors that say little: flat, Jeffreys's, and nearly flat on the log scale.
VAGUE_SHAPES = (0.5, 0.1, 1.0)
# How many times wider a prior with a spread is made, and a range from zero.
WIDER, FURTHER = 3, 4
# The SD of a prior that says little of log odds or of a log ratio, but rules out the absurd.
WEAK_SD = 5


@dataclass(frozen=True)
class Alternative:
    """`text` says what the prior becomes. The law is made from the old one, and raised to a `power`."""

    text: str
    law_of: Callable[[Law], Law]
    power: float = 1.0


@dataclass(frozen=True, eq=False)
class Prior:
    """The elements of one variable that have one kind of prior, in the `parts` of the model that define them."""

    synthesis: Synthesis
    parts: list[Rows[Stochastic]]

    @cached_property
    def slots(self) -> Index:
        return joined([rows.slots for rows in self.parts])

    @cached_property
    def name(self) -> str:
        return listing(compact_labels(self.synthesis.graph, self.slots), 3)

    @cached_property
    def alternatives(self) -> list[Alternative]:
        """The vaguer goes first. A discrete prior has none."""
        block = self.parts[0].block
        family = block.law.distribution
        if np.isin(self.slots, self.synthesis.graph.pseudo_observations).any():
            return [Alternative(f"{WIDER} times as wide", lambda law: law, WIDER**-2)]
        if family.discrete:
            return []
        if isinstance(family, Normal | Student | Logistic | Laplace | LogNormal) and block.about is None:
            return list(self._of_location())
        if isinstance(family, Beta | LogOdds):
            return self._of_shares()
        if isinstance(family, Uniform):
            return list(self._of_range())
        if isinstance(family, Gamma | Exponential) and block.about is None:
            return self._of_positive()
        if not family.proper:
            return [*self._narrower(np.zeros(1), math.inf), *self._of_flatness(math.inf)]
        return [Alternative("counted twice", lambda law: law, 2)]

    @cached_property
    def _arguments(self) -> Array:
        """(argument, element), at a draw of the posterior."""
        return np.hstack([_arguments(rows, self.synthesis.mean_slopes.point) for rows in self.parts])

    @cached_property
    def _ends(self) -> Array:
        """(end, element), of the posterior's 95% intervals."""
        return np.quantile(self.synthesis.draws.nodes(self.slots), (0.025, 0.975), axis=1)

    @cached_property
    def _is_spread(self) -> bool:
        return bool(are_spreads(self.synthesis.mean_slopes, self.synthesis.observations, self.slots[:1])[0])

    def _of_location(self) -> Iterator[Alternative]:
        """The second argument is a precision, or else a rate."""
        power = 1 if isinstance(self.parts[0].block.law.distribution, Logistic | Laplace) else 2

        def widened(law: Law) -> Law:
            centre, precision, *rest = law.arguments
            return replace(law, arguments=(centre, precision / WIDER**power, *rest))

        yield Alternative(f"{WIDER} times as wide", widened)
        sd = float(self._arguments[1].max() ** (-1 / power))
        yield from self._narrower(self._arguments[0], sd)
        if not isinstance(self.parts[0].block.law.distribution, LogNormal):
            yield from self._of_flatness(sd)

    def _of_flatness(self, sd: float) -> Iterator[Alternative]:
        """For a prior that is all but flat on a proportion or a rate, or on the log odds or logarithm of one."""
        synthesis, graph, rows = self.synthesis, self.synthesis.graph, self.parts[0]
        if rows.block.law.bounded:
            limits = evaluate(rows.block.law.limits, rows.reader(lambda slots: synthesis.mean_slopes.point[slots]))
            if np.all(limits[0] == 0) and not self._is_spread and sd > WIDER * (highest := self._ends[1].max()):
                family = ("dbeta", None) if np.all(limits[1] == 1) else ("dgamma", _rounded(0.01 / highest))
                yield from (_stated(family[0], shape, family[1] or shape) for shape in (0.5, 0.1))
            return
        below = np.flatnonzero(graph.descendants(graph.mask(self.slots[:1])) & graph.is_evidence)
        alone = (graph.ancestors(graph.parents_of(graph.mask(below))) & graph.random).sum() == 1
        if alone and sd >= WEAK_SD and self._is_linked:
            scales = set(Estimands(graph, below, synthesis.mean_slopes.point).scales)
            logit = Law(LogOdds(), (as_term(0.5), as_term(0.5)))
            logarithm = Law(LogGamma(), (as_term(0.5), as_term(0.01 / math.exp(min(self._ends[1].max(), 500)))))
            if scales == {Scale.LOGIT}:
                yield Alternative("Jeffreys's on the proportion", lambda _: logit)
            else:
                yield Alternative("Jeffreys's on the rate", lambda _: logarithm)

    def _narrower(self, centres: Array, sd: float) -> Iterator[Alternative]:
        """As narrow as is still vague beside the posterior, if that is much narrower than it was."""
        logged = isinstance(self.parts[0].block.law.distribution, LogNormal)
        lower, upper = (Scale.LOG.unbounded(self._ends) if logged else self._ends) - centres
        if self._is_spread and self.parts[0].block.law.bounded:
            narrow = 1.5 * upper.max()
        elif logged or self._is_linked:
            narrow = max(WEAK_SD, 2 * np.maximum(np.maximum(lower, -upper), 0).max())
        else:
            narrow = WIDER * np.abs([lower, upper]).max()
        if 0 < (narrow := _rounded(narrow)) <= sd / 2:
            family = DISTRIBUTIONS["dlnorm" if logged else "dnorm"]

            def narrowed(law: Law) -> Law:
                arguments = (*law.arguments, ZERO)[0], as_term(narrow**-2)
                return replace(law, distribution=family, arguments=arguments, truncated=law.bounded)

            yield Alternative(f"{'log-' if logged else ''}normal with an SD of {narrow:g}", narrowed)

    @cached_property
    def _is_linked(self) -> bool:
        """Whether a unit of it is about a unit of log odds, or of a logarithm, in the evidence."""
        synthesis = self.synthesis
        estimands = Estimands(synthesis.graph, synthesis.observations, synthesis.mean_slopes.point)
        slopes = estimands.slopes.of_evidence(estimands.observations, self.slots[:5]) * estimands.own_slopes[:, None]
        linked = np.array([scale is not Scale.IDENTITY for scale in estimands.scales], bool)
        return bool((np.abs(slopes[linked]) > 0.4).any())

    def _of_shares(self) -> list[Alternative]:
        """A Dirichlet vector is a sequence of beta priors, whose second shapes are sums of the later first ones."""
        whole = isinstance(self.parts[0].block.law.distribution, LogOdds)
        largest = float(self._arguments[0].max() if whole else self._arguments.max())
        if not _is_vague(self.parts[0].block.law, self._arguments).all():
            return [Alternative(f"up to {WIDER} times as wide", _scaled(max(WIDER**-2, 1 / largest)))]
        shapes = [shape for shape in VAGUE_SHAPES if not np.allclose(self._arguments[: 2 - whole], shape)]
        if whole:
            return [Alternative(f"Dirichlet with weights of {shape:g}", _scaled(shape / largest)) for shape in shapes]
        return [_stated("dbeta", shape, shape) for shape in shapes]

    def _of_range(self) -> Iterator[Alternative]:
        synthesis, (lower, upper) = self.synthesis, self._arguments
        (scale,) = reference_scales(synthesis.mean_slopes, synthesis.observations, self.slots[:1])
        least, most = {Scale.LOGIT: (0, 1), Scale.LOG: (0, math.inf)}.get(scale, (-math.inf, math.inf))
        if self._is_spread and (lower == -1).all() and (upper == 1).all():
            yield from (_within(f"beta({shape:g}, {shape:g}) on that range", shape, shape) for shape in (0.5, 2))
            return
        if not synthesis.graph.top_level[self.slots].all():
            yield from (_within(f"beta({shape:g}, {shape:g}) on that range", shape, shape) for shape in (0.5, 0.1))
            return
        if (lower == least).all() and (upper == most).all():
            yield from (_stated("dbeta", shape, shape) for shape in (0.5, 0.1))
            return
        from_zero = bool(((lower >= 0) & (lower < 0.02 * upper)).all())

        def widened(law: Law) -> Law:
            low, high = law.arguments
            ends = (low / FURTHER, high * FURTHER) if from_zero else (1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
            return replace(law, arguments=(m.maximum(as_term(least), ends[0]), m.minimum(as_term(most), ends[1])))

        ends = np.hstack([_arguments(rows, synthesis.mean_slopes.point, widened) for rows in self.parts])
        alike = (ends == ends[:, :1]).all()
        yield Alternative(f"dunif({ends[0, 0]:.6g}, {ends[1, 0]:.6g})" if alike else "with wider limits", widened)
        if from_zero and self._is_spread:
            # As a vague gamma on the precision is, but in any units. It needs a floor, or no data could lift it from 0.
            middle = float(np.median(synthesis.draws.nodes(self.slots), axis=1).min())
            floor = _rounded(middle / 10)
            flat = Law(DISTRIBUTIONS["dlnorm"], (as_term(math.log(middle)), as_term(1e-2)), truncated=True)
            yield Alternative(
                f"flat on the log scale, from {floor:g}",
                lambda law: replace(flat, lower=m.maximum(law.limits[0], as_term(floor)), upper=law.limits[1]),
            )
        elif from_zero:
            yield _within("Jeffreys's, within the same limits", 0.5, 1)
            yield _within("nearly flat on the log scale, within the same limits", 0.1, 1)

    def _of_positive(self) -> list[Alternative]:
        shapes, rates = (np.ones(1), *self._arguments)[-2:]
        if not _is_vague(self.parts[0].block.law, self._arguments).all():
            return [Alternative(f"up to {WIDER} times as wide", _scaled(max(WIDER**-2, 1 / float(shapes.max()))))]
        if self._is_precision:
            sd = _rounded(1.5 / math.sqrt(self._ends[0].min()))
            return [
                replace(_stated("dpar", 0.5, (10 * sd) ** -2), text=f"uniform on the SD, up to {10 * sd:g}"),
                replace(_stated("dscaled.gamma", sd, 4), text=f"half-t on the SD, with a scale of {sd:g}"),
            ]
        # A rate of 0.001 is vague only for a node well under 1,000.
        rate = _rounded(min(rates.min(), 0.01 / self._ends[1].max()))
        others = [shape for shape in VAGUE_SHAPES if not (np.allclose(shapes, shape) and rate > rates.min() / 2)]
        return [_stated("dgamma", shape, rate) for shape in others]

    @cached_property
    def _is_precision(self) -> bool:
        """Whether to double it would double the precision of some distribution."""
        graph, point = self.synthesis.graph, self.synthesis.mean_slopes.point
        below, given = graph.descendants(graph.mask(self.slots[:1])), np.flatnonzero(graph.random)
        both = point[given, None] * np.where(given[:, None] == self.slots[0], [1, 2], 1)
        for block in graph.blocks:
            if isinstance(block, Stochastic) and len(rows := all_rows(block).where(below)):
                stated = dict(zip(block.law.distribution.arguments, block.law.arguments, strict=False))
                if (precision := stated.get("precision")) is not None:
                    rows = Rows(block, rows.numbers[:100])
                    (values,) = evaluate(
                        [precision], rows.reader(Simulation(graph, given, rows.parents).run(both, at_centre))
                    )
                    if np.ndim(values) == 2 and np.isclose(values[:, -1], 2 * values[:, 0], atol=0).any():
                        return True
        return False


def priors_with_data(synthesis: Synthesis) -> list[Prior]:
    graph, found = synthesis.graph, dict[tuple[object, ...], list[Rows[Stochastic]]]()
    informed = graph.informed_by_data(synthesis.weights)
    chosen = (graph.free & informed) | (graph.mask(graph.pseudo_observations) & graph.descendants(informed))
    for block in graph.blocks:
        if isinstance(block, Stochastic) and len(rows := all_rows(block).where(chosen)):
            names = [label.partition("[")[0] for label in graph.nodes.labels(block.named[rows.numbers])]
            kinds = list(zip(names, _kinds(block.law, _arguments(rows, synthesis.mean_slopes.point)), strict=True))
            for kind in dict.fromkeys(kinds):
                own = Rows(block, rows.numbers[[each == kind for each in kinds]])
                found.setdefault((*kind, type(block.law.distribution), block.law.bounded), []).append(own)
    return [Prior(synthesis, parts) for parts in found.values()]


def _kinds(law: Law, arguments: Array) -> list[object]:
    """Elements of one kind can take one alternative."""
    if isinstance(law.distribution, Uniform):
        return list(zip((arguments[0] == 0).tolist(), (arguments[1] == 1).tolist(), strict=True))
    if isinstance(law.distribution, Beta | Gamma):
        return _is_vague(law, arguments).tolist()
    return [None] * arguments.shape[1]


def _is_vague(law: Law, arguments: Array) -> np.ndarray:
    """Whether a beta, Dirichlet or gamma prior is worth no more than about one observation."""
    if isinstance(law.distribution, Beta):
        return arguments.sum(axis=0) <= 3
    return (arguments[0] <= 1) | isinstance(law.distribution, Exponential)


def _arguments(rows: Rows[Stochastic], point: Array, law_of: Callable[[Law], Law] = lambda law: law) -> Array:
    values = evaluate(law_of(rows.block.law).arguments, rows.reader(lambda slots: point[slots]))
    return np.array([np.broadcast_to(value, len(rows)) for value in values]).reshape(len(values), len(rows))


def _rounded(value: float) -> float:
    return float(f"{value:.1g}")


def _stated(name: str, *numbers: float) -> Alternative:
    def law_of(law: Law) -> Law:
        return replace(law, distribution=DISTRIBUTIONS[name], arguments=tuple(map(as_term, numbers)))

    return Alternative(f"{name}({', '.join(f'{number:g}' for number in numbers)})", law_of)


def _scaled(factor: float) -> Callable[[Law], Law]:
    """On the unbounded scale, that raises a beta, Dirichlet or gamma density to a power."""
    return lambda law: replace(law, arguments=tuple(factor * argument for argument in law.arguments))


def _within(text: str, *shapes: float) -> Alternative:
    return Alternative(
        text, lambda law: replace(law, distribution=ScaledBeta(), arguments=(*map(as_term, shapes), *law.arguments))
    )
