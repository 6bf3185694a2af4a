"""Quantities that several sources estimate directly, and that the rest of the evidence estimates too.

Sources that agree with each other hide each other from any check that takes one at a time.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from consilience.criticism.draws import Draws, owners
from consilience.criticism.identifiability.rank import MOST_RANK, in_span, row_basis, unit_rows
from consilience.criticism.synthesis import Synthesis
from consilience.graph.arms import Layout, difference, layout, signature
from consilience.graph.estimands import Estimands
from consilience.graph.scales import Scale
from consilience.graph.simulation import Simulation
from consilience.graph.slopes import at_centre
from consilience.maths.arrays import Array, Index, joined

MOST_ARMS = 20


@dataclass(frozen=True)
class Estimate:
    """What one source says of a quantity: by one `arm` of observations, or by that against the `other`.

    They are rows of the layout. `slopes` are the quantity's, and `origin` numbers the comparison or source.
    """

    origin: int
    slopes: Array
    arm: Index
    other: Index


@dataclass(frozen=True, eq=False)
class Loop:
    """The direct evidence estimates the quantity plus an inconsistency, which moves each row by its multiple.

    In a comparison each arm takes half of it, so that neither is special (White 2015). `first` defines the quantity.
    """

    layout: Layout
    rows: Index
    multiples: Array
    first: Estimate

    @property
    def direct(self) -> Index:
        return self.layout.estimands.observations[self.rows]

    @property
    def name(self) -> str:
        first, estimands = self.first, self.layout.estimands
        if formula := self.layout.formula(first.slopes):
            return formula.text
        if len(first.other):
            return f"{estimands.describe(first.arm)} against {estimands.describe(first.other)}"
        return estimands.name(int(first.arm[0]))

    @property
    def link(self) -> Scale:
        return self.layout.links[self.first.arm[0]]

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

    def is_closed(self, aside: Index) -> bool:
        """Whether the other evidence estimates the quantity, without the observations that are set `aside`."""
        return bool(_closed([self], ~np.isin(self.layout.estimands.observations, aside))[0])


@dataclass(frozen=True, eq=False)
class Loops:
    synthesis: Synthesis

    @cached_property
    def _layout(self) -> Layout | None:
        synthesis = self.synthesis
        estimands = Estimands(synthesis.graph, synthesis.observations, synthesis.mean_slopes.point)
        return layout(estimands, sources=[slots for slots in synthesis.sources.values() if len(slots) > 1])

    def found(self) -> list[Loop] | None:
        """None if the model is too large to search."""
        if not (whole := self._layout):
            return None
        by_direction: dict[bytes, list[Estimate]] = {}
        for each in self._estimates(whole):
            by_direction.setdefault(signature(each.slopes / each.slopes[np.flatnonzero(each.slopes)[-1]]), []).append(
                each
            )
        loops = [_loop(whole, own) for own in by_direction.values() if len({each.origin for each in own}) > 1]
        if loops and min(whole.slopes.shape) > MOST_RANK:
            return None
        return list(itertools.compress(loops, _closed(loops, np.ones(len(whole.slopes), bool)))) if loops else []

    def _estimates(self, whole: Layout) -> Iterator[Estimate]:
        graph, observations = self.synthesis.graph, whole.estimands.observations
        alone = whole.estimands.shiftable & whole.slopes.any(axis=1)
        for number, comparison in enumerate(whole.comparisons):
            # With a baseline that is a random effect, one arm says little by itself.
            alone[comparison.rows] &= bool(graph.free[comparison.baseline])
            for arm, other in itertools.combinations(comparison.arms if len(comparison.arms) <= MOST_ARMS else (), 2):
                if (slopes := difference(whole.slopes[arm[0]], whole.slopes[other[0]])).any():
                    later = slopes[np.flatnonzero(slopes)[-1]] > 0
                    yield (
                        Estimate(-1 - number, slopes, arm, other)
                        if later
                        else Estimate(-1 - number, -slopes, other, arm)
                    )
        sources = owners(graph, list(self.synthesis.sources.values()))[observations]
        for row in np.flatnonzero(alone).tolist():
            yield Estimate(int(sources[row]), whole.slopes[row], np.array([row]), joined([]))


def _loop(whole: Layout, estimates: list[Estimate]) -> Loop:
    """The quantity is as the first estimate has it that is a plain sum of parameters, rising with the last of them."""
    last = np.flatnonzero(estimates[0].slopes)[-1]
    first = min(estimates, key=lambda each: (not whole.formula(each.slopes), each.slopes[last] < 0))
    multiples = np.zeros(len(whole.slopes))
    for each in estimates:
        share = each.slopes[last] / first.slopes[last] / (2 if len(each.other) else 1)
        multiples[each.arm] += share
        multiples[each.other] -= share
    rows = np.unique(joined([rows for each in estimates for rows in (each.arm, each.other)]))
    return Loop(whole, rows, multiples[rows], first)


def _closed(loops: list[Loop], counted: np.ndarray) -> np.ndarray:
    """For each, whether its inconsistency moves the `counted` rows in a way that no parameter or baseline could."""
    whole = loops[0].layout
    moves = np.zeros((len(loops) + len(whole.comparisons), len(whole.slopes)))
    for own, loop in zip(moves, loops, strict=False):
        own[loop.rows] = loop.multiples
    for own, comparison in zip(moves[len(loops) :], whole.comparisons, strict=True):
        own[comparison.rows] = 1
    both = unit_rows(np.vstack([moves, whole.slopes.T])[:, counted])
    return ~in_span(both[: len(loops)], row_basis(both[len(loops) :]))
