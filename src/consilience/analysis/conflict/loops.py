"""Quantities that several sources estimate directly, and that the rest of the evidence estimates too.

Sources that agree with each other hide each other from any check that takes one at a time.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from consilience.analysis.conflict.splitting import SplitResult, no_test
from consilience.analysis.evidence import sides
from consilience.analysis.evidence.bias import BiasTarget
from consilience.analysis.evidence.rank import MAX_RANK, in_span, row_basis, unit_rows
from consilience.analysis.posterior import tails, weighted
from consilience.analysis.posterior.draws import Draws, owners
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.graph.jacobian import at_centre
from consilience.engine.graph.patterns.arms import (
    MAX_SLOPES,
    ArmComparison,
    ArmLayout,
    difference,
    equal_rows,
    layout,
    signature,
)
from consilience.engine.graph.patterns.estimands import Estimands, Scale
from consilience.engine.graph.patterns.geometry import empty_cells, open_ended
from consilience.engine.graph.simulation import Simulation
from consilience.engine.graph.surgery import Surgery
from consilience.engine.sampling.chains.state import CHAINS
from consilience.engine.sampling.fit import Goal
from consilience.engine.sampling.workers.pool import contained
from consilience.errors import InputError, listing
from consilience.language.maths.arrays import Array, Index, Mask, joined

MAX_ARMS = 20


@dataclass(frozen=True)
class DirectEstimate:
    """What one source says of a quantity: by one `arm` of observations, or by that against the `other`.

    They are rows of the layout. `slopes` are the quantity's, and `origin` is the comparison's number
    or the source's name.
    """

    origin: int | str
    slopes: Array
    arm: Index
    other: Index

    @property
    def form(self) -> int:
        return 2 if len(self.other) else 1


@dataclass(frozen=True, eq=False)
class EvidenceLoop:
    """A quantity's direct evidence, which estimates it plus an inconsistency that moves each row by its multiple.

    `first` defines the quantity. `forms` has the numbers of arms that its estimates take: one, two or both.
    The `bystanders` are rows that lean on the direct evidence, and so count on neither side.
    """

    layout: ArmLayout
    rows: Index
    multiples: Array
    first: DirectEstimate
    forms: frozenset[int]
    bystanders: Index

    @property
    def direct(self) -> Index:
        return self.layout.estimands.observations[self.rows]

    @property
    def aside(self) -> Index:
        return self.layout.estimands.observations[self.bystanders]

    @property
    def shifts(self) -> Array:
        """The multiples, in every row of the layout."""
        found = np.zeros(len(self.layout.slopes))
        found[self.rows] = self.multiples
        return found

    @property
    def name(self) -> str:
        first, estimands = self.first, self.layout.estimands
        if formula := self.layout.formula(first.slopes):
            return formula.text
        if len(first.other):
            return f"{estimands.describe(first.arm)} against {estimands.describe(first.other)}"
        # One source's element of an array, such as p[7], is no name for what several estimate.
        slot = estimands.node(int(first.arm[0]))
        label = estimands.graph.nodes.label(slot) if slot >= 0 else ""
        return label if label and "[" not in label else f"what {first.origin} estimates"

    @property
    def link(self) -> Scale:
        return self.layout.links[self.first.arm[0]]

    @property
    def target(self) -> BiasTarget:
        """The inconsistency, as a bias in the direct evidence."""
        found = BiasTarget(self.direct, self.link, self.multiples, [self.name])
        if formula := self.layout.formula(self.first.slopes):
            found = BiasTarget.of_formula(self.direct, self.link, self.multiples, formula)
        links = tuple(self.layout.links[row] for row in self.rows.tolist())
        return replace(found, parameters=self.first.form, links=links, aside=self.aside)

    def quantity(self, draws: Draws) -> tuple[Scale, Array]:
        """The scale on which the inconsistency is added to it, and its draws."""
        if formula := self.layout.formula(self.first.slopes):
            return formula.scale, formula.scale.bounded(
                formula.signs @ formula.scale.unbounded(draws.nodes(formula.slots))
            )
        whole, graph = self.layout.estimands, self.layout.estimands.graph
        rows = joined([self.first.arm[:1], self.first.other[:1]])
        estimands = Estimands(graph, np.sort(whole.observations[rows]), whole.point)
        given = np.flatnonzero(np.isin(draws.given, self.layout.parameters))
        simulation = Simulation(graph, draws.given[given], graph.parents_of(graph.mask(estimands.observations)))
        values = estimands.drawn(simulation.run(draws.values[given], at_centre), draws.count)[np.argsort(rows)]
        if len(values) == 1:
            return self.link, values[0]
        return Scale.IDENTITY, self.link.unbounded(values[0]) - self.link.unbounded(values[1])

    def covers(self, other: "EvidenceLoop") -> bool:
        """Whether it holds the other's evidence, in the same forms."""
        return self.forms == other.forms and bool(np.isin(other.rows, self.rows).all())

    def is_closed(self, aside: Index) -> bool:
        """Whether the other evidence estimates the quantity, without the observations that are set `aside`."""
        counted = ~np.isin(self.layout.estimands.observations, joined([aside, self.aside]))
        return bool(_are_closed(self.layout, [self.shifts], counted)[0])


@dataclass(frozen=True, eq=False)
class LoopSearch:
    """Finds loops from the slopes of what each observation estimates."""

    synthesis: Synthesis

    @cached_property
    def _layout(self) -> ArmLayout | None:
        synthesis = self.synthesis
        estimands = Estimands(synthesis.graph, synthesis.observations, synthesis.mean_slopes.point)
        return layout(estimands, sources=[slots for slots in synthesis.sources.values() if len(slots) > 1])

    def found(self) -> list[EvidenceLoop] | None:
        """The loops that the other evidence closes. None if the model is too large to search."""
        if not (whole := self._layout):
            return None
        if min(whole.slopes.shape) > MAX_RANK:
            return None if any(self._groups(whole, whole.slopes, exact=False)) else []
        found: list[EvidenceLoop] = []
        # By the effects alone, whatever the covariates; by all the slopes; and by formulas that are the very same.
        for slopes, exact in ((_without_covariates(whole), False), (whole.slopes, False), (whole.slopes, True)):
            loops = [_loop(whole, own) for own in self._groups(whole, slopes, exact)]
            loops = [loop for loop in loops if not any(each.covers(loop) for each in found)]
            closed = itertools.compress(loops, _are_closed(whole, [loop.shifts for loop in loops]))
            found += [loop for loop in closed if not len(loop.bystanders) or loop.is_closed(joined([]))]
        return found

    def titles(self, loops: list[EvidenceLoop]) -> Iterator[str]:
        """Where two are about one quantity, each names its sources, unless it has all of the other's."""
        sources, names = self.synthesis.sources, [loop.name for loop in loops]
        for name, loop in zip(names, loops, strict=True):
            title = f"Direct evidence on {name}"
            if not all(
                np.isin(each.rows, loop.rows).all() for own, each in zip(names, loops, strict=True) if own == name
            ):
                title += f" ({listing([key for key in sources if np.isin(sources[key], loop.direct).any()], 3)})"
            yield title

    def unchecked(self, sources: Mapping[str, Index]) -> dict[str, Index]:
        """For each source, the observations in those of its arms whose bias the parameters would take up whole."""
        if not (sources and (whole := self._layout)) or min(whole.slopes.shape) > MAX_RANK:
            return {}
        observations, arms = whole.estimands.observations, list[tuple[str, Index]]()
        for name, slots in sources.items():
            rows = np.searchsorted(observations, slots)
            # Nothing is known of an observation that the slopes do not reach.
            arms += [(name, rows[arm]) for arm in equal_rows(whole.slopes[rows]) if whole.slopes[rows[arm[0]]].any()]
        if len(arms) * len(observations) > MAX_SLOPES:
            return {}
        closed = _are_closed(whole, [np.isin(np.arange(len(observations)), rows).astype(float) for _, rows in arms])
        found: dict[str, Index] = {}
        for name, rows in itertools.compress(arms, ~closed):
            found[name] = np.union1d(found.get(name, joined([])), observations[rows])
        return found

    def scale_of(self, observations: Index) -> Scale | None:
        """That of the formula which they all estimate, if it is one that they add on: `log(rate)`, say."""
        if not (whole := self._layout):
            return None
        rows = np.searchsorted(whole.estimands.observations, observations[:20])
        scales = {_scale_of_sum(whole, whole.slopes[row]) for row in rows}
        return scales.pop() if len(scales) == 1 else None

    def _groups(self, whole: ArmLayout, slopes: Array, exact: bool) -> Iterator[list[DirectEstimate]]:
        """Estimates from several origins whose slopes are in proportion, or if `exact`, equal.

        Those by one arm and those by two are also taken apart: surveys can conflict with ratios that imply their risk.
        """
        found: dict[bytes, list[DirectEstimate]] = {}
        for each in self._estimates(whole, slopes):
            size = 1 if exact else each.slopes[np.flatnonzero(each.slopes)[-1]]
            found.setdefault(signature(each.slopes / size), []).append(each)
        for own in found.values():
            by_form = [[each for each in own if each.form == form] for form in (1, 2)]
            groups = [own, *by_form] if all(by_form) else [own]
            yield from (group for group in groups if len({each.origin for each in group}) > 1)

    def _estimates(self, whole: ArmLayout, slopes: Array) -> Iterator[DirectEstimate]:
        graph, observations = self.synthesis.graph, whole.estimands.observations
        alone = whole.estimands.shiftable & slopes.any(axis=1)
        for number, comparison in enumerate(whole.comparisons):
            # With a baseline of its own, one arm says little by itself.
            alone[comparison.rows] &= bool(graph.free[comparison.baseline]) and (
                slopes is whole.slopes or not comparison.sure
            )
            arms = [comparison.rows[arm] for arm in equal_rows(slopes[comparison.rows])]
            for pair in itertools.combinations(arms if len(arms) <= MAX_ARMS else (), 2):
                if (gap := difference(slopes[pair[0][0]], slopes[pair[1][0]])).any():
                    sign = int(np.sign(gap[np.flatnonzero(gap)[-1]]))
                    yield DirectEstimate(number, sign * gap, *(pair if sign > 0 else reversed(pair)))
        names = list(self.synthesis.sources)
        sources = owners(graph, list(self.synthesis.sources.values()))[observations]
        for row in np.flatnonzero(alone).tolist():
            yield DirectEstimate(names[sources[row]], slopes[row], np.array([row]), joined([]))


def _scale_of_sum(whole: ArmLayout, slopes: Array) -> Scale | None:
    """In `log(ratio) + bias`, the term that is added as it is must be a log ratio too."""
    if formula := whole.formula(slopes):
        return formula.scale
    terms = (whole.formula(slopes * (np.arange(len(slopes)) == k)) for k in np.flatnonzero(slopes))
    scales = {term.scale for term in terms if term} - {Scale.IDENTITY}
    return scales.pop() if len(scales) == 1 else None


def _in_trials(whole: ArmLayout) -> Mask:
    """By row, whether it is in an arm of what is surely a trial."""
    return np.isin(np.arange(len(whole.slopes)), joined([each.rows for each in whole.comparisons if each.sure]))


def _without_covariates(whole: ArmLayout) -> Array:
    """The slopes in the effects alone, for trials' arms and for sums of effects. Any other formula keeps them all."""
    effects = _effects(whole)
    sizes, ratios = np.abs(whole.slopes[:, effects]), whole.estimands.point[whole.parameters[effects]]
    # A reported contrast may be the logarithm of ratios.
    logged = np.isclose(sizes * ratios, 1) & np.array([link is Scale.IDENTITY for link in whole.links], bool)[:, None]
    adjusted = ((sizes == 0) | np.isclose(sizes, 1) | logged).all(axis=1)
    adjusted |= _in_trials(whole)
    return np.where(adjusted[:, None], whole.slopes * effects, whole.slopes)


def _effects(whole: ArmLayout) -> Mask:
    """The parameters that enter as they are, and not times a covariate. Of several arrays of them, the most used.

    To mistake an effect for a covariate's coefficient would pool the direct evidence on different comparisons.
    """
    # The later elements of a vector are conditional on the earlier, so their slopes hold its correlations.
    sizes, graph = np.abs(whole.slopes[whole.estimands.shiftable]), whole.estimands.graph
    baselines = np.isin(whole.parameters, [each.baseline for each in whole.comparisons if each.sure])
    plain = (np.isclose(sizes, sizes.max(axis=0, initial=0), atol=0) | (sizes == 0)).all(axis=0)
    # One that some observation estimates by itself is an effect, though another may estimate half of it.
    plain |= sizes[np.count_nonzero(sizes, axis=1) == 1].any(axis=0)
    plain &= ~baselines
    variables = np.array([label.partition("[")[0] for label in graph.nodes.labels(whole.parameters)], str)
    arrays = [
        own for name in dict.fromkeys(variables[plain].tolist()) if (own := plain & (variables == name)).sum() > 1
    ]
    chosen = max(arrays, key=lambda own: sizes[:, own].any(axis=1).sum(), default=plain)
    # The array may hold coefficients too. An effect is all that some arm adds to its baseline, or mostly enters whole.
    own = sizes * ~baselines
    alone = own[np.count_nonzero(own, axis=1) == 1].any(axis=0)
    whole_size = np.isclose(sizes, sizes[:, chosen].max(initial=0), atol=0)
    mostly = 2 * whole_size.sum(axis=0) >= np.count_nonzero(sizes, axis=0)
    return np.isin(variables, variables[chosen]) & ~baselines & (plain | alone | mostly)


def _loop(whole: ArmLayout, estimates: list[DirectEstimate]) -> EvidenceLoop:
    """A trial's two arms take half of the inconsistency each, so that neither is special (White 2015).

    That is no split of a pyramid's products. Arms that multiply are a trial's if other trials close their loop.
    """
    pairs = [each for each in estimates if len(each.other)]
    shared = _inconsistent(whole, estimates, shared=True)
    if any(np.isclose(np.abs(each.slopes), 1).any() for each in pairs):
        return shared
    parallel = any(_has_parallel_arms(whole, whole.comparisons[int(each.origin)]) for each in pairs)
    if parallel and _are_closed(whole, [shared.shifts], _in_trials(whole))[0]:
        return shared
    return _inconsistent(whole, estimates, shared=False)


def _inconsistent(whole: ArmLayout, estimates: list[DirectEstimate], shared: bool) -> EvidenceLoop:
    """The quantity is as the first estimate has it that is a plain sum of parameters, rising with the last of them.

    Unless two arms have the inconsistency `shared`, the one that has the factor takes it, and any others are left out.
    """
    last = np.flatnonzero(estimates[0].slopes)[-1]

    def plainness(each: DirectEstimate) -> tuple[bool, ...]:
        nameless = not whole.formula(each.slopes)
        return nameless, nameless and whole.links[each.arm[0]] is Scale.IDENTITY, each.slopes[last] < 0

    first, multiples = min(estimates, key=plainness), np.zeros(len(whole.slopes))
    for each in estimates:
        own, other = (
            len(rows) > 0 and (shared or bool(whole.slopes[rows[0], each.slopes != 0].any()))
            for rows in (each.arm, each.other)
        )
        share = each.slopes[last] / first.slopes[last] / (2 if own and other else 1)
        if own:
            multiples[each.arm] += share
        if other:
            multiples[each.other] -= share
    rows = np.unique(joined([rows for each in estimates for rows in (each.arm, each.other)]))
    beside = joined([whole.comparisons[int(each.origin)].rows for each in estimates if len(each.other) and not shared])
    return EvidenceLoop(
        whole, rows, multiples[rows], first, frozenset(each.form for each in estimates), np.setdiff1d(beside, rows)
    )


def _has_parallel_arms(whole: ArmLayout, comparison: ArmComparison) -> bool:
    """Whether it is a trial of three arms or more, and none builds on another's effect as a pyramid's levels do."""
    slopes = whole.slopes[comparison.rows]
    read = slopes[[arm[0] for arm in equal_rows(slopes)]] != 0
    effects = {frozenset(np.flatnonzero(row).tolist()) for row in read & ~read.all(axis=0)}
    nested = any(one and one < other for one, other in itertools.permutations(effects, 2))
    return comparison.sure and len(effects) > 2 and not nested


def _are_closed(whole: ArmLayout, shifts: list[Array], counted: Mask | None = None) -> Mask:
    """For each shift in the rows, whether it moves the `counted` ones in a way that no parameter or baseline could."""
    if not shifts:
        return np.zeros(0, bool)
    levels = np.zeros((len(whole.comparisons), len(whole.slopes)))
    for own, comparison in zip(levels, whole.comparisons, strict=True):
        own[comparison.rows] = 1
    both = np.vstack([*shifts, levels, whole.slopes.T])
    both = unit_rows(both if counted is None else both[:, counted])
    return ~in_span(both[: len(shifts)], row_basis(both[len(shifts) :]))


def split_loop(synthesis: Synthesis, loop: EvidenceLoop, aside: Index, goal: Goal) -> SplitResult:
    """Fit an inconsistency between the direct evidence and the rest. Pseudo-counts make its flat prior Jeffreys's."""
    graph, names, direct = synthesis.graph, [loop.name], np.setdiff1d(loop.direct, aside)
    if len(aside) and not loop.is_closed(aside):
        return no_test("Nothing is left to compare.", names)
    if open_ended(graph)[direct].all():
        return no_test(f"The direct evidence limits {loop.name} on one side only.", names)
    surgery, target, aside = Surgery(graph), loop.target, np.union1d(aside, loop.aside)
    inconsistency = surgery.parameter(Scale.IDENTITY, int(direct[0]))
    target.graft(surgery, inconsistency)
    surgery.add_pseudo_counts(direct, target.parameters / len(direct) / 2)
    # If only empty cells close the loop, the indirect side has no limit either, and needs its own half of an event.
    empty = np.setdiff1d(synthesis.observations[empty_cells(graph)[synthesis.observations]], np.union1d(direct, aside))
    if len(empty) and not loop.is_closed(np.union1d(aside, empty)):
        surgery.add_pseudo_counts(empty, 1 / len(empty) / 2)
    inits = np.full((CHAINS, surgery.nodes.size), np.nan)
    inits[:, inconsistency] = 0
    seeds = synthesis.seeds / "loop" / loop.name / ascii(aside.tolist())
    try:
        with contained():
            fit = synthesis.fit.of_graph(surgery.finish(), aside, np.array([inconsistency]), goal, seeds, list(inits))
    except InputError as failure:
        return no_test(f"The refit failed: {failure.args[0]}", names, converged=False)
    if not fit.converged:
        return no_test("The refit did not converge.", names, converged=False)
    draws = Draws.of(fit, 8 * synthesis.most_draws)
    (gaps,), (scale, indirect) = draws.nodes(np.array([inconsistency])), loop.quantity(draws)
    found = no_test("", names)
    found["direct"], found["indirect"] = sides.sides_of_draws(
        np.array([scale.bounded(scale.unbounded(indirect) + gaps), indirect]), draws.equal_weights
    )
    found["method"], (found["p"], found["extrapolated"]) = "refit", tails.two_sided(gaps, len(gaps))
    found["p_mcse"] = float(weighted.jackknife_error(lambda kept: tails.two_sided(gaps[kept], len(kept))[0], len(gaps)))
    found["scale"] = str(loop.link if scale is Scale.IDENTITY else scale)
    found["resolution"] = sides.resolution_of_draws(gaps)
    return found
