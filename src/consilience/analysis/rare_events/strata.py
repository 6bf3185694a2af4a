"""Draws in which each rare event that matters has a stratum of its own.

Every ordinary draw gets a further layer of draws for each stratum. Where strata overlap, a draw is shared among them in
inverse proportion to their probabilities, as in Veach's balance heuristic, so the weights are unbiased whichever strata
are chosen.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from consilience.analysis.decision.net_benefit import per_draw
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.rare_events.proposal import ImportanceProposal, SampleSpace
from consilience.engine.graph.blocks import Values
from consilience.engine.graph.simulation import CHUNK_VALUES, Simulation, at_random
from consilience.engine.sampling.chains.state import CHAINS
from consilience.language.maths.arrays import Array, Index, Mask, joined

MAX_LAYERS = 32
# The layers of a stratum whose weights vary.
INEXACT_LAYERS = 4


@dataclass(frozen=True)
class StratifiedDraws:
    """Weighted draws. `values` is (slot, layer, draw), the ordinary draws first, and `weights` is (layer, draw)."""

    values: Array
    weights: Array

    @classmethod
    def plain(cls, values: Array) -> "StratifiedDraws":
        """From ordinary draws, (slot, draw)."""
        return cls(values[:, None], np.ones((1, values.shape[1])))

    def per_draw(self, values: Array) -> Array:
        """(row, draw), with the right mean, from any function of the values that is (row, layer, draw)."""
        return per_draw(values, self.weights)

    @property
    def means(self) -> Array:
        return self.per_draw(self.values)


@dataclass(frozen=True)
class RareStratum:
    """A rare event's proposal and probability, with the mean and variance of each outcome within it.

    `added_variance` is, by outcome, what leaving it out would add to the variance, as a ratio. `least_log_ratio`
    is the least `log_density_ratio` among its pilot draws.
    """

    proposal: ImportanceProposal
    probability: float
    least_log_ratio: float
    mean: Array
    variance: Array
    added_variance: Array

    def oversampling(self, values: Values) -> Array:
        """By draw, about how much more often its layer makes such a draw than it occurs."""
        counts = np.broadcast_arrays(*(event.count(values) for event in self.proposal.events))
        found = np.prod(counts, axis=0) / self.probability
        if not (self.proposal.crossings and found.any()):
            return found
        # The events may also happen in a way that the proposal has missed, and another stratum has not.
        excess = np.nan_to_num(self.proposal.log_density_ratio(values) - self.least_log_ratio)
        return found * np.exp(np.minimum(excess, 0))


@dataclass
class RareStrata:
    """The strata for a space's slots, of which `moved` marks those whose means need them.

    Rare values of the `unexamined` nodes could not be weighed. `unexamined_at` marks the nodes at which they act.
    """

    space: SampleSpace
    moved: Mask
    unexamined_at: Mask
    found: list[RareStratum] = field(default_factory=list)
    unexamined: Index = field(default_factory=lambda: joined([]))

    def __bool__(self) -> bool:
        return bool(self.found)

    @property
    def shares(self) -> Array:
        """The layers that each stratum gets, which may be a fraction of one."""
        wanted = np.array([1.0 if each.proposal.is_exact else INEXACT_LAYERS for each in self.found])
        if wanted.sum() < MAX_LAYERS:
            return wanted
        sizes = np.array([np.sqrt(each.added_variance.max() * each.probability) for each in self.found])
        return (MAX_LAYERS - 1) * (0.7 * sizes / sizes.sum() + 0.3 / len(sizes))

    @property
    def layers(self) -> int:
        return 1 + round(self.shares.sum())

    @property
    def changed(self) -> Mask:
        """The nodes whose values differ between the layers."""
        return np.any([self.space.graph.mask(joined([])), *(each.proposal.changed for each in self.found)], axis=0)

    @property
    def nodes(self) -> Index:
        """The stochastic nodes whose rare values the events are."""
        return np.unique(joined([self.space.causes(event) for each in self.found for event in each.proposal.events]))

    @property
    def moves_parameters(self) -> bool:
        """Whether layers differ in their parameters, so that a weight computed from those holds only for the first."""
        return any(each.proposal.moves_parameters for each in self.found)

    def work(self, draws: int) -> float:
        """Estimated nanoseconds for the further layers of so many draws."""
        return sum(each.proposal.work(share * draws) for each, share in zip(self.found, self.shares, strict=True))

    def oversampling(self, values: Values) -> Array | float:
        """By draw, about how much more often the ordinary draws and all the strata make it than it occurs."""
        return 1 + sum(each.oversampling(values) for each in self.found)

    def draw(self, draws: Draws, slots: Index | None = None) -> StratifiedDraws:
        """From the fit's `draws`, stratified ones of the space's slots, or of others that its given nodes determine."""
        space, slots = self.space, self.space.slots if slots is None else slots
        if not self.found:
            return StratifiedDraws.plain(draws.nodes(slots))
        base = draws.covering(space.slots).nodes(space.given)
        values, weights = np.empty((len(slots), self.layers, draws.count)), np.empty((self.layers, draws.count))
        rng = (draws.seeds / "strata").generator()
        ordinary = Simulation(space.graph, space.given, np.flatnonzero(space.computed))
        with np.errstate(all="ignore"):
            for chunk in self._chunks(draws.count):
                nodes = ordinary.run(base[:, chunk], at_random(rng))
                values[:, :, chunk], weights[0, chunk] = nodes(slots)[:, None], 1 / self.oversampling(nodes)
                self._fill(base[:, chunk], slots, values[:, 1:, chunk], weights[1:, chunk], rng)
        return StratifiedDraws(values, weights * self.layers)

    def mixture_draws(self, draws: Draws) -> tuple[Draws, Array]:
        """Draws that are each from a single layer, chosen at random, and their weights. Half stay as they are."""
        space, rng, shares = self.space, (draws.seeds / "one each").generator(), self.shares
        base, probabilities = draws.covering(space.slots).nodes(space.given), np.r_[0.5, 0.5 * shares / shares.sum()]
        allotted, weights = rng.choice(len(probabilities), draws.count, p=probabilities), np.zeros(draws.count)
        ordinary = Simulation(space.graph, space.given, np.flatnonzero(space.computed))
        with np.errstate(all="ignore"):
            for chunk in self._chunks(draws.count):
                for number in np.unique(allotted[chunk]):
                    columns = chunk.start + np.flatnonzero(allotted[chunk] == number)
                    if number:
                        nodes, weight = self._weighted(self.found[number - 1], base[:, columns], rng)
                    else:
                        nodes = ordinary.run(base[:, columns], at_random(rng))
                        weight = 1 / np.broadcast_to(self.oversampling(nodes), len(columns))
                    weights[columns] = weight / probabilities[number]
                    base[:, columns] = nodes(space.given)
        # Those that missed their events would only blur the edge between the strata.
        kept = np.flatnonzero(weights)
        kept = kept[: len(kept) - len(kept) % CHAINS]
        mixed = Draws(space.graph, space.given, base[:, kept], draws.seeds / "mixed")
        return mixed, weights[kept] * np.count_nonzero(weights) / draws.count

    def _chunks(self, draws: int) -> list[slice]:
        step = max(1, CHUNK_VALUES // (int(self.space.computed.sum()) + len(self.space.given)))
        return [slice(start, start + step) for start in range(0, draws, step)]

    def _weighted(self, stratum: RareStratum, base: Array, rng: Generator) -> tuple[Values, Array]:
        nodes, weights = stratum.proposal.draw(base, rng)
        weights *= stratum.oversampling(nodes) / self.oversampling(nodes)
        # As in the ordinary draws, an outcome that is undefined only far out in a tail goes unseen.
        return nodes, np.where((weights > 0) & np.isfinite(nodes(self.space.slots)).all(axis=0), weights, 0)

    def _fill(self, base: Array, slots: Index, values: Array, weights: Array, rng: Generator) -> None:
        """Allots the strata to each draw's layers by systematic sampling, and draws them."""
        shares = self.shares
        allotted = np.searchsorted(shares.cumsum()[:-1], np.arange(len(weights))[:, None] + rng.random(base.shape[1]))
        for layer, own in enumerate(allotted):
            for number in np.unique(own):
                columns = np.flatnonzero(own == number)
                nodes, weight = self._weighted(self.found[number], base[:, columns], rng)
                weights[layer, columns] = weight / shares[number]
                found = np.broadcast_to(nodes(slots), (len(slots), len(columns)))
                values[:, layer, columns[weight > 0]] = found[:, weight > 0]
