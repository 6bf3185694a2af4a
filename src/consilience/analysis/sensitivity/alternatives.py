"""Other priors that an analyst could as reasonably have chosen, for each variable that the data bear on."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from consilience.analysis.evidence.sides import are_spreads, reference_scales
from consilience.analysis.posterior.draws import stochastic_rows
from consilience.analysis.sensitivity.between_trials import heterogeneity_priors, model_with
from consilience.analysis.synthesis.dispersion import effect_on_dispersion
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.graph.blocks import Rows, Stochastic
from consilience.engine.graph.patterns.estimands import Estimands, Scale, compact_labels
from consilience.errors import listing
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.distributions.base import Distribution
from consilience.language.distributions.continuous import Beta, Exponential, Gamma, LogNormal, Symmetric, Uniform
from consilience.language.distributions.internal import LogGamma, LogOdds, ScaledBeta
from consilience.language.distributions.law import Law
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import ZERO, as_term

# Shapes of beta, gamma and Dirichlet priors that say little: Jeffreys's, nearly flat on the log scale, and flat.
JEFFREYS, NEARLY_LOG_FLAT, FLAT = 0.5, 0.1, 1.0
# How many times wider a prior is made; a range from zero; and a Wishart prior's scale matrix.
WIDER, FURTHER, RESCALED = 3, 4, 10
# The SD of a prior that says little of log odds or of a log ratio, but rules out the absurd.
WEAK_SD = 5


@dataclass(frozen=True)
class Alternative:
    """Another prior, which `text` describes. Its law is made from the old one, and raised to a `power`."""

    text: str
    law_of: Callable[[Law], Law] = replace
    power: float = 1.0


@dataclass(frozen=True, eq=False)
class VariablePrior:
    """The elements of one variable that have one kind of prior, in the `parts` of the model that define them."""

    synthesis: Synthesis
    parts: list[Rows[Stochastic]]

    @cached_property
    def slots(self) -> Index:
        return joined([rows.slots for rows in self.parts])

    @cached_property
    def name(self) -> str:
        return listing(compact_labels(self.synthesis.graph, self.slots), 3)

    @property
    def law(self) -> Law:
        return self.parts[0].block.law

    @cached_property
    def alternatives(self) -> list[Alternative]:
        """The vaguer goes first. A discrete prior has none."""
        family = self.law.distribution
        if np.isin(self.slots, self.synthesis.graph.pseudo_observations).any():
            return [Alternative(f"{WIDER} times as wide", power=WIDER**-2)]
        if laws := heterogeneity_priors(self.synthesis, int(self.slots[0])):
            return [_fixed(text, law) for text, law in laws.items()]
        if family.discrete:
            return []
        if _is_of_a_matrix(self.parts[0].block):
            return [_stretched(f"with {factor:g} times its scale", factor) for factor in (1 / RESCALED, RESCALED)]
        if isinstance(family, Beta | LogOdds):
            return self._of_shares()
        if isinstance(family, Uniform):
            return list(self._of_range())
        if (
            (self._limits[1] == math.inf).all()
            and self._dispersion
            and not (self.law.bounded and self._limits[0].min() < 0)
        ):
            return self._of_spread()
        if isinstance(family, Symmetric | LogNormal) or not family.proper:
            return list(self._of_location())
        if isinstance(family, Gamma | Exponential):
            return self._of_positive()
        return [Alternative("with a quarter of its weight", power=0.25), Alternative("counted twice", power=2)]

    @cached_property
    def _arguments(self) -> Array:
        """(argument, element), at a draw of the posterior."""
        return np.hstack([_arguments(rows, self.synthesis.mean_slopes.point) for rows in self.parts])

    @cached_property
    def _limits(self) -> Array:
        point = self.synthesis.mean_slopes.point
        return np.hstack(
            [_arguments(rows, point, lambda law: replace(law, arguments=law.limits)) for rows in self.parts]
        )

    @cached_property
    def _quantiles(self) -> Array:
        """(3, element): the posterior's 2.5%, median and 97.5%."""
        return np.quantile(self.synthesis.draws.nodes(self.slots), (0.025, 0.5, 0.975), axis=1)

    @cached_property
    def _dispersion(self) -> int:
        """1 for an SD or a variance, -1 for a precision, and the same for their logarithms; else 0."""
        lower, middle, upper = self._quantiles[:, 0].tolist()
        # The range of a logarithm may reach so far that both its ends give no scatter at all.
        values = (lower, upper) if self._limits[0, 0] >= 0 else (max(lower, middle - 3), min(upper, middle + 3))
        return effect_on_dispersion(self.synthesis, int(self.slots[0]), values)

    def _of_spread(self) -> list[Alternative]:
        """The two usual rivals, in whatever units: uniform on the SD, and flat on its logarithm."""
        sign, logged = self._dispersion, bool((self._limits[0] < 0).any())
        ends = sign * (self._quantiles if logged else Scale.LOG.unbounded(self._quantiles))
        # The largest that it is likely to be, or for a precision, that its reciprocal is.
        reach = math.exp(min(ends.max(), 300))
        if logged:
            return [_replaced("uniform on the SD", LogGamma(), FLAT if sign > 0 else JEFFREYS, 0.1 / reach, sign)]
        if sign > 0:
            uniform = _stated("dunif", 0, _rounded(10 * reach))
        else:
            uniform = replace(_stated("dpar", 0.5, 0.01 / reach), text="uniform on the SD")
        return [uniform, self._log_flat()]

    def _log_flat(self) -> Alternative:
        """As a vague gamma on a precision is. It needs a floor on the SD, or no data could lift that from zero."""
        rising, middles = self._dispersion > 0, self._quantiles[1]
        limit = _rounded(float(middles.min() / 10 if rising else middles.max() * 100))
        flat = Law(DISTRIBUTIONS["dlnorm"], (as_term(math.log(limit)), as_term(1e-3)), truncated=True)

        def law_of(law: Law) -> Law:
            lower, upper = law.limits
            if rising:
                return replace(flat, lower=m.maximum(lower, as_term(limit)), upper=upper)
            return replace(flat, lower=lower, upper=m.minimum(upper, as_term(limit)))

        return Alternative(f"flat on the log scale, {'from' if rising else 'up to'} {limit:g}", law_of)

    def _of_location(self) -> Iterator[Alternative]:
        family, centres, sd = self.law.distribution, np.zeros(1), math.inf
        if family.proper:
            power = 1 if "rate" in family.arguments else 2
            centres, sd = self._arguments[0], float(self._arguments[1].max() ** (-1 / power))
            yield _stretched(f"{WIDER} times as wide", WIDER**-power)
        yield from self._narrower(centres, sd)
        if not isinstance(family, LogNormal):
            yield from self._of_flatness(sd)

    def _narrower(self, centres: Array, sd: float) -> Iterator[Alternative]:
        """As narrow as is still vague beside the posterior, if that is much narrower than it was."""
        logged = isinstance(self.law.distribution, LogNormal)
        lower, _, upper = (Scale.LOG.unbounded(self._quantiles) if logged else self._quantiles) - centres
        if logged or self._is_linked:
            narrow = max(WEAK_SD, 2 * np.maximum(np.maximum(lower, -upper), 0).max())
        else:
            narrow = WIDER * np.abs([lower, upper]).max()
        if 0 < (narrow := _rounded(narrow)) <= sd / 2:
            family = DISTRIBUTIONS["dlnorm" if logged else "dnorm"]

            def narrowed(law: Law) -> Law:
                arguments = (*law.arguments, ZERO)[0], as_term(narrow**-2)
                return replace(law, distribution=family, arguments=arguments, truncated=law.bounded)

            yield Alternative(f"{'log-' if logged else ''}normal with an SD of {narrow:g}", narrowed)

    def _of_flatness(self, sd: float) -> Iterator[Alternative]:
        """For a prior that is all but flat on a proportion or a rate, or on the log odds or logarithm of one."""
        synthesis, graph, highest = self.synthesis, self.synthesis.graph, self._quantiles.max()
        if self.law.bounded:
            if (self._limits[0] == 0).all() and sd > WIDER * highest:
                yield from self._vague_shares() if (self._limits[1] == 1).all() else self._vague_rates(math.inf)
            return
        below = np.flatnonzero(graph.descendants(graph.mask(self.slots[:1])) & graph.is_evidence)
        alone = (graph.ancestors(graph.parents_of(graph.mask(below))) & graph.random).sum() == 1
        if alone and sd >= WEAK_SD and self._is_linked:
            if set(Estimands(graph, below, synthesis.mean_slopes.point).scales) == {Scale.LOGIT}:
                yield _replaced("Jeffreys's on the proportion", LogOdds(), JEFFREYS, JEFFREYS)
            else:
                yield _replaced("Jeffreys's on the rate", LogGamma(), JEFFREYS, 0.01 / math.exp(min(highest, 500)), 1)

    @cached_property
    def _is_linked(self) -> bool:
        """Whether a unit of it is about a unit of log odds, or of a logarithm, in the evidence."""
        synthesis = self.synthesis
        estimands = Estimands(synthesis.graph, synthesis.observations, synthesis.mean_slopes.point)
        slopes = estimands.slopes.of_evidence(estimands.observations, self.slots[:5]) * estimands.own_slopes[:, None]
        linked = np.array([scale is not Scale.IDENTITY for scale in estimands.scales], bool)
        return bool((np.abs(slopes[linked]) > 0.4).any())

    def _of_shares(self) -> list[Alternative]:
        if isinstance(self.law.distribution, LogOdds):
            return self._of_dirichlet()
        if _is_vague(self.law, self._arguments).all():
            return self._vague_shares()
        return self._widened(float(self._arguments.max()), _stated("dbeta", JEFFREYS, JEFFREYS))

    def _vague_shares(self) -> list[Alternative]:
        """Nearly flat on the log scale at the nearer end only: at the other, that would raise a spike from any tail."""
        nearer = (NEARLY_LOG_FLAT, JEFFREYS) if np.median(self._quantiles[1]) < 0.5 else (JEFFREYS, NEARLY_LOG_FLAT)
        own = self._arguments.T if isinstance(self.law.distribution, Beta) else FLAT
        return [
            _stated("dbeta", *pair) for pair in ((JEFFREYS,) * 2, nearer, (FLAT,) * 2) if not np.allclose(own, pair)
        ]

    def _of_dirichlet(self) -> list[Alternative]:
        """It is a sequence of beta priors, of which the first has the sum of all the weights."""
        graph = self.synthesis.graph
        named = graph.named(self.slots[:1])
        length = next(each.slots.shape[1] for each in graph.vectors if np.isin(each.slots, named).any())
        mean = float(self._arguments.sum(axis=0).max()) / length
        vague = [
            Alternative(f"Dirichlet with a mean weight of {shape:g}", _scaled(shape / mean))
            for shape in (JEFFREYS, NEARLY_LOG_FLAT, FLAT)
            if not math.isclose(mean, shape)
        ]
        return vague if mean <= FLAT else self._widened(mean, vague[0])

    def _widened(self, shape: float, vague: Alternative) -> list[Alternative]:
        """One that says too little to be made that much wider becomes `vague`."""
        return [Alternative(f"about {WIDER} times as wide", _scaled(WIDER**-2)) if shape > WIDER**2 / 2 else vague]

    def _of_positive(self) -> list[Alternative]:
        shapes, rates = (np.ones(1), *self._arguments)[-2:]
        if _is_vague(self.law, self._arguments).all():
            return self._vague_rates(float(rates.min()), shapes)
        return self._widened(float(shapes.max()), self._vague_rates(float(rates.min()))[0])

    def _vague_rates(self, rate: float, shapes: Array | float = FLAT) -> list[Alternative]:
        """A rate of 0.001 is vague only for a node well under 1,000."""
        vague = _rounded(min(rate, 0.01 / self._quantiles.max()))
        return [
            _stated("dgamma", shape, vague)
            for shape in (JEFFREYS, NEARLY_LOG_FLAT, FLAT)
            if not (np.allclose(shapes, shape) and (vague > rate / 2 or rate == math.inf))
        ]

    def _of_range(self) -> Iterator[Alternative]:
        synthesis, (lower, upper) = self.synthesis, self._arguments
        from_zero = bool(((lower >= 0) & (lower < 0.02 * upper)).all())
        if not synthesis.graph.top_level[self.slots].all() or (
            (lower == -1).all() and (upper == 1).all() and self._is_spread
        ):
            second = (NEARLY_LOG_FLAT, JEFFREYS) if (lower == 0).all() else (2, 2)
            yield from (_within(f"beta({a:g}, {b:g}) on its range", a, b) for a, b in ((JEFFREYS, JEFFREYS), second))
            return
        least, most = self._natural_range()
        if (lower == least).all() and (upper == most).all():
            yield from self._vague_shares()
            return

        def widened(law: Law) -> Law:
            low, high = law.arguments
            ends = (low / FURTHER, high * FURTHER) if from_zero else (1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
            return replace(law, arguments=(m.maximum(as_term(least), ends[0]), m.minimum(as_term(most), ends[1])))

        ends = np.hstack([_arguments(rows, synthesis.mean_slopes.point, widened) for rows in self.parts])
        alike = (ends == ends[:, :1]).all()
        yield Alternative(f"dunif({ends[0, 0]:.6g}, {ends[1, 0]:.6g})" if alike else "with wider limits", widened)
        if from_zero and self._dispersion > 0:
            yield self._log_flat()
        elif self._dispersion and (from_zero or (lower < 0).all()):
            yield self._of_spread()[0]
        elif from_zero:
            yield _within("Jeffreys's, within the same limits", JEFFREYS, FLAT)
            yield _within("nearly flat on the log scale, within the same limits", NEARLY_LOG_FLAT, FLAT)

    @property
    def _is_spread(self) -> bool:
        """A correlation moves no estimand, though it may leave the scatter of each as it is."""
        synthesis = self.synthesis
        if model_with(synthesis, int(self.slots[0]), "correlation"):
            return True
        return bool(are_spreads(synthesis.mean_slopes, synthesis.observations, self.slots[:1])[0])

    def _natural_range(self) -> tuple[float, float]:
        """Limits between 0 and 1 are taken for a proportion's or a utility's, unless it is a rate or an SD."""
        synthesis, (lower, upper) = self.synthesis, self._arguments
        if (lower < 0).any():
            return -math.inf, math.inf
        (scale,) = reference_scales(synthesis.mean_slopes, synthesis.observations, self.slots[:1])
        return 0, 1 if (upper <= 1).all() and scale is not Scale.LOG else math.inf


def priors_with_data(synthesis: Synthesis) -> list[VariablePrior]:
    graph, found = synthesis.graph, dict[tuple[object, ...], list[Rows[Stochastic]]]()
    informed, stated = synthesis.informed_by_data, graph.mask(graph.pseudo_observations) & ~synthesis.is_data
    chosen = (graph.free & informed) | (stated & graph.descendants(informed))
    for rows in stochastic_rows(graph, chosen):
        names = [label.partition("[")[0] for label in graph.nodes.labels(rows.block.named[rows.numbers])]
        kinds = list(zip(names, _kinds(rows.block, _arguments(rows, synthesis.mean_slopes.point)), strict=True))
        for kind in dict.fromkeys(kinds):
            found.setdefault(kind, []).append(Rows(rows.block, rows.numbers[[each == kind for each in kinds]]))
    return [VariablePrior(synthesis, parts) for parts in found.values()]


def _kinds(block: Stochastic, arguments: Array) -> list[object]:
    """Elements of one kind can take one alternative."""
    law, details = block.law, list[object]([None] * arguments.shape[1])
    if _is_of_a_matrix(block):
        return details
    if isinstance(law.distribution, Uniform):
        details = list(zip((arguments[0] == 0).tolist(), (arguments[1] == 1).tolist(), strict=True))
    elif isinstance(law.distribution, Beta | Gamma):
        details = _is_vague(law, arguments).tolist()
    return [(type(law.distribution), law.bounded, detail) for detail in details]


def _is_of_a_matrix(block: Stochastic) -> bool:
    """A Wishart matrix is made of gamma and normal nodes, whose second arguments are in proportion to its scale."""
    return block.about is not None and block.law.distribution.name in ("dgamma", "dnorm")


def _is_vague(law: Law, arguments: Array) -> Mask:
    """Whether a beta or gamma prior is worth no more than about one observation."""
    if isinstance(law.distribution, Beta):
        return arguments.sum(axis=0) <= 3
    return (arguments[0] <= 1) | isinstance(law.distribution, Exponential)


def _arguments(rows: Rows[Stochastic], point: Array, law_of: Callable[[Law], Law] = replace) -> Array:
    values = evaluate(law_of(rows.block.law).arguments, rows.reader(lambda slots: point[slots]))
    return np.array([np.broadcast_to(value, len(rows)) for value in values]).reshape(len(values), len(rows))


def _rounded(value: float) -> float:
    return float(f"{value:.1g}")


def _fixed(text: str, law: Law) -> Alternative:
    return Alternative(text, lambda _: law)


def _replaced(text: str, family: Distribution, *numbers: float) -> Alternative:
    """Within any bounds that it had. Those of a prior need no renormalising."""
    return Alternative(text, lambda law: replace(law, distribution=family, arguments=tuple(map(as_term, numbers))))


def _stated(name: str, *numbers: float) -> Alternative:
    return _replaced(f"{name}({', '.join(f'{number:g}' for number in numbers)})", DISTRIBUTIONS[name], *numbers)


def _stretched(text: str, factor: float) -> Alternative:
    """With its second argument, a precision or a rate, so many times as large."""

    def law_of(law: Law) -> Law:
        first, second, *rest = law.arguments
        return replace(law, arguments=(first, factor * second, *rest))

    return Alternative(text, law_of)


def _scaled(factor: float) -> Callable[[Law], Law]:
    """On the unbounded scale, that raises a beta, Dirichlet or gamma density to a power."""
    return lambda law: replace(law, arguments=tuple(factor * argument for argument in law.arguments))


def _within(text: str, *shapes: float) -> Alternative:
    return Alternative(
        text, lambda law: replace(law, distribution=ScaledBeta(), arguments=(*map(as_term, shapes), *law.arguments))
    )
