"""Turn ordinary draws into draws in which some events happen, with importance weights."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import special

from consilience.analysis.rare_events.events import ExtremeOutcome, RareEvent, RareState
from consilience.analysis.rare_events.transforms import (
    LogPosterior,
    UnconstrainedCoordinates,
    counts_at_scores,
    log_range_probability,
    log_shift_ratio,
    normal_scores_of,
    quantiles_at_scores,
)
from consilience.engine.graph.blocks import Rows, Stochastic, Values
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.simulation import Simulation
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import Reader

# Beyond so many parameters, only those that the events read are moved freely, and the rest follow them.
MAX_FREE = 50
# The share of the draws that each round of the fitting keeps, and the fewest effective draws that it learns from.
ELITE, MIN_ELITE = 0.15, 10
MAX_ROUNDS, SETTLING_ROUNDS = 60, 6
# A posterior that is wider far out than near its centre has a long tail, which the draws understate.
TAIL_INFLATION = 3.0
# The random offset of each draw along the shift, in posterior SDs.
JITTER = 1.0
# Events are looked for with spreads of up to so many times the usual, which reaches about eight SDs.
FURTHEST_SPREAD = 4.5
# A mean score is out of the ordinary beyond so many standard errors.
OUTLYING_ERRORS = 4
# A normal score says no more in floating point; and the share of a mean that may lie beyond that.
MIN_PROBABILITY, LOST_SHARE = 1e-16, 0.003
# Estimated nanoseconds: for a row in one draw, for a quantile, and of Python for each step and for each call.
ROW_NS, QUANTILE_NS, STEP_NS, CALL_NS = 8, 500, 40_000, 400_000


@dataclass(frozen=True, eq=False)
class SampleSpace:
    """What some `slots` are computed from: the fit's `parameters`, and then the stochastic nodes drawn `forward`.

    The fit's `weights` define its density. A cut distribution has none.
    """

    graph: Graph
    parameters: Index
    weights: Array | None
    slots: Index

    @cached_property
    def fitted(self) -> Mask:
        return self.graph.mask(self.parameters)

    @cached_property
    def computed(self) -> Mask:
        return self.graph.ancestors(self.slots, self.fitted)

    @cached_property
    def forward(self) -> Index:
        return np.flatnonzero(self.computed & self.graph.random)

    @cached_property
    def given(self) -> Index:
        return joined([self.parameters, self.forward])

    @cached_property
    def row(self) -> Index:
        """By slot, its place among the `given`."""
        found = np.zeros(self.graph.nodes.size, np.int64)
        found[self.given] = np.arange(len(self.given))
        return found

    @cached_property
    def linked(self) -> Index:
        """By slot, a number shared by the parameters that may be correlated."""
        return self.graph.components(*self.graph.edges(self.graph.informed(self.graph.full_weights())))

    def read(self, slots: Index) -> Mask:
        """The stochastic nodes that these are computed from, going no higher than the parameters."""
        above = self.graph.ancestors(slots, self.fitted)
        parents = joined([slots, *(rows.where(above).parents for rows in self.graph.steps)])
        return self.graph.mask(parents) & self.graph.random

    def causes(self, event: RareEvent) -> Index:
        return event.slots if isinstance(event, RareState) else np.flatnonzero(self.read(event.inputs))


@dataclass(frozen=True)
class ProposalDraws:
    """Draws from a proposal. `position` is (coordinate, draw). The weights do not yet ask whether crossings happen."""

    values: Values
    log_weights: Array
    position: Array


class ImportanceProposal:
    """An importance sampler for a conjunction of `events`, or with none, for all that the `inputs` are computed from.

    A node with no data below it is put in its state, which is exact. The other unknowns are shifted and stretched, as
    whitened parameters and normal scores, by a map that is fitted by the cross-entropy method (Rubinstein and Kroese
    2004). `base` has some ordinary draws of the space's given nodes, (node, draw).
    """

    def __init__(
        self, space: SampleSpace, events: tuple[RareEvent, ...], base: Array, inputs: Index | None = None
    ) -> None:
        graph, self.space, self.events = space.graph, space, events
        self.crossings = [event for event in events if not isinstance(event, RareState)]
        states = [event for event in events if isinstance(event, RareState)]
        self._swapped = [state for state in states if space.fitted[state.slots[0]]]
        self._forced = [state for state in states if state not in self._swapped]
        swapped, forced = (joined([state.slots for state in each]) for each in (self._swapped, self._forced))
        read_by_events = joined([each.inputs for each in self.crossings])
        self._scored = self._moved = joined([])
        self._whitening = self._loadings = np.empty((0, 0))
        if inputs is not None or self.crossings or self._swapped:
            read = space.read(read_by_events if inputs is None else inputs)
            read[forced], read[swapped] = False, True
            self._scored = np.flatnonzero(read & ~space.fitted)
            self._choose_coordinates(read & space.fitted, base)
        self.shift = np.zeros(len(self._whitening) + len(self._scored))
        self._axes, self._stretches = np.empty((len(self.shift), 0)), np.empty(0)
        changed = joined([self._moved, swapped])
        self.changed = graph.descendants(graph.mask(joined([changed, forced, self._scored])))
        self._kept = np.flatnonzero(space.fitted[space.given] | ~self.changed[space.given])
        self._simulation = Simulation(graph, space.given[self._kept], np.flatnonzero(space.computed))
        # Fitting the map needs only the events themselves, which may be a small part of the model.
        extremes = joined([event.slots for event in events if isinstance(event, ExtremeOutcome)])
        self._initialised = bool(len(extremes))
        needed = joined([read_by_events, forced, self._scored, extremes])
        self._to_events = Simulation(graph, space.given[self._kept], needed)
        self._density, self._base_density = None, (np.empty(0), np.empty(0))
        if len(changed) and events and space.weights is not None:
            self._density = LogPosterior(graph, space.parameters, space.weights, changed)

    def _choose_coordinates(self, read: Mask, base: Array) -> None:
        space = self.space
        if not read.any():
            return
        related = space.fitted & ~space.graph.discrete & np.isin(space.linked, space.linked[read])
        self._moved = np.flatnonzero(related)
        self._coordinates = UnconstrainedCoordinates(space.graph, self._moved)
        free = self._coordinates.of(base[space.row[self._moved]])
        self._centre = free.mean(axis=1, keepdims=True)
        free -= self._centre
        scales = free.std(axis=1)
        leading = np.flatnonzero((read[self._moved] | (len(free) <= MAX_FREE)) & (scales > 0) & np.isfinite(scales))
        standard = free[leading] / scales[leading, None]
        sizes, axes = np.linalg.eigh(standard @ standard.T / base.shape[1])
        kept = sizes > 1e-12
        self._whitening = np.zeros((kept.sum(), len(free)))
        self._whitening[:, leading] = (axes[:, kept] / np.sqrt(sizes[kept])).T / scales[leading]
        self._loadings = free @ (self._whitening @ free).T / base.shape[1]

    @property
    def moves_parameters(self) -> bool:
        return self._density is not None

    @property
    def is_approximate(self) -> bool:
        """Whether there is no density, so that parameters are taken to be normal, and a state just too rare to draw."""
        return bool(len(self._whitening) or self._swapped) and not self._density

    @property
    def is_exact(self) -> bool:
        """Whether it only puts nodes with no data below them in their states."""
        return len(self._forced) == len(self.events)

    def work(self, draws: float, whole: bool = True) -> float:
        """Estimated nanoseconds for a sample of so many draws."""
        simulation = self._simulation if whole else self._to_events
        rows = simulation.work + len(self.space.given) + (2 * self._density.work if self._density else 0)
        return CALL_NS + STEP_NS * len(simulation.steps) + draws * (ROW_NS * rows + QUANTILE_NS * len(self._scored))

    def sample(self, base: Array, rng: Generator, spreads: Array | float = 1.0, whole: bool = True) -> ProposalDraws:
        """A proposed draw for each `base` draw. Unless it is `whole`, only the events can be read from its values.

        `spreads` multiply each draw's distance from the centre, which the weights do not allow for.
        """
        space, count, split = self.space, base.shape[1], len(self._whitening)
        given, log_weights, rows = base.copy(), np.zeros(count), space.row[self._moved]
        free = self._coordinates.of(base[rows]) if split else np.empty((0, count))
        whitened = self._whitening @ (free - self._centre) if split else free
        start = np.concatenate([whitened, rng.standard_normal((len(self._scored), count))])
        stretch = self._axes @ ((self._stretches - 1)[:, None] * (self._axes.T @ start))
        position = self.shift[:, None] + spreads * start + stretch
        # A normal score has a known tail. A posterior's may be far longer.
        position[:split] *= spreads
        if self.crossings and (length := np.linalg.norm(self.shift[:split])):
            # Otherwise every layer would take a draw of the parameters to the same place.
            position[:split] += self.shift[:split, None] / length * rng.uniform(-JITTER, JITTER, count)
        smooth = split + np.flatnonzero(~space.graph.discrete[self._scored])
        log_weights += np.log(self._stretches).sum() + (start[smooth] ** 2 - position[smooth] ** 2).sum(axis=0) / 2
        if split:
            moved = free + self._loadings @ (position[:split] - whitened)
            given[rows] = self._coordinates.values(moved)
            if self._density:
                log_weights += self._coordinates.log_jacobian(moved) - self._coordinates.log_jacobian(free)
            else:
                log_weights += (whitened**2 - position[:split] ** 2).sum(axis=0) / 2
        for state in self._swapped:
            (row,) = space.row[state.slots]
            log_weights[base[row] != state.usual], given[row] = -np.inf, state.low
            if not self._density:
                log_weights -= math.log(count)
        if self._density:
            # Every round of the fitting starts from the same draws.
            if (cached := self._base_density)[0] is not base:
                cached = self._base_density = base, self._density(base[: len(space.parameters)])
            log_weights += self._density(given[: len(space.parameters)]) - cached[1]
        chosen = [state.slots[rng.integers(len(state.slots), size=count)] for state in self._forced]

        def choose(rows: Rows[Stochastic], read: Reader, draws: int) -> Array:
            law, shape = rows.block.law, (len(rows), draws)
            found = law.draw(rng, read, shape)

            def inputs(at: Mask) -> list[Array]:
                return [np.broadcast_to(read(k), shape)[at] for k in range(len(rows.block.inputs))]

            if (at := np.isin(rows.slots, self._scored)).any():
                places = split + np.searchsorted(self._scored, rows.slots[at])
                found[at] = quantiles_at_scores(law, inputs(at), position[places])
                if law.distribution.discrete:
                    ratios = log_shift_ratio(law, inputs(at), found[at], self.shift[places, None])
                    log_weights[:] += ratios.sum(axis=0)
            for state, slots in zip(self._forced, chosen, strict=True):
                if (at := rows.slots[:, None] == slots).any():
                    own, scores = inputs(at), rng.standard_normal(at.sum())
                    found[at] = counts_at_scores(law, own, scores, state.low, state.high)
                    log_weights[np.nonzero(at)[1]] += log_range_probability(law, own, state.low, state.high)
            return found

        values = (self._simulation if whole else self._to_events).run(given[self._kept], choose)
        for state in self._forced:
            log_weights += math.log(len(state.slots)) - np.log(np.maximum(state.count(values), 1))
        return ProposalDraws(values, np.where(log_weights < np.inf, log_weights, -np.inf), position)

    def draw(self, base: Array, rng: Generator) -> tuple[Values, Array]:
        """Draws and their importance weights. The mean of weight times f estimates E[f; the events happen]."""
        sample = self.sample(base, rng)
        weights = np.exp(sample.log_weights)
        for crossing in self.crossings:
            weights = np.where(crossing.count(sample.values) > 0, weights, 0)
        return sample.values, weights

    def log_density_ratio(self, values: Values) -> Array:
        """By draw, the log of how much the map favours it, if the posterior were normal; up to a constant."""
        found, split = np.zeros(1), len(self._whitening)
        if not len(self.shift):
            return found
        position = np.tile(self.shift[:, None], values(joined([self._moved, self._scored])).shape[1])
        if split:
            position[:split] = self._whitening @ (self._coordinates.of(values(self._moved)) - self._centre)
        scored = self.space.graph.mask(self._scored)
        for rows in (step.where(scored) for step in self._to_events.steps):
            if len(rows) and isinstance(rows.block, Stochastic):
                law, own, places = rows.block.law, values(rows.slots), split + np.searchsorted(self._scored, rows.slots)
                inputs = [values(table[rows.numbers]) for table in rows.block.inputs]
                if law.distribution.discrete:
                    found = found - log_shift_ratio(law, inputs, own, self.shift[places, None]).sum(axis=0)
                else:
                    position[places] = normal_scores_of(law, inputs, own)
        start = position - self.shift[:, None]
        start += self._axes @ ((1 / self._stretches - 1)[:, None] * (self._axes.T @ start))
        return found + (position**2 - start**2).sum(axis=0) / 2

    def scores(self, sample: ProposalDraws, spreads: Array) -> tuple[Index, Array]:
        """The nodes that it moves, and their standard scores in a sample's draws before those `spreads`."""
        split, position = len(self._whitening), sample.position / spreads
        loadings = np.nan_to_num(self._loadings / np.linalg.norm(self._loadings, axis=1, keepdims=True))
        scores = np.concatenate([loadings @ position[:split] / spreads, position[split:]])
        return joined([self._moved, self._scored]), scores

    def underflows(self, base: Array, rng: Generator, extreme: ExtremeOutcome) -> bool:
        """Whether some of the extreme's mean lies at normal scores so far out that their quantiles are all the same."""
        sample = self.sample(base, rng, whole=False)
        sizes = np.exp(sample.log_weights) * np.abs(extreme.signs @ sample.values(extreme.slots))
        sizes = np.where(extreme.count(sample.values) > 0, sizes, 0)
        smooth = sample.position[len(self._whitening) :][~self.space.graph.discrete[self._scored]]
        beyond = (special.ndtr(-np.abs(smooth)) < MIN_PROBABILITY).any(axis=0)
        return bool(sizes[beyond].sum() > LOST_SHARE * sizes.sum())

    def shift_scores(self, nodes: Index, shifts: Array) -> None:
        """Shift the normal scores of some nodes with no data below them."""
        self.shift[len(self._whitening) + np.searchsorted(self._scored, nodes)] = shifts

    def initialise(self, base: Array, rng: Generator) -> None:
        """Start the map at the nearest places where stretched draws meet the events."""
        sample = self.sample(base, rng, spreads := stretch_factors(base), whole=False)
        met = np.all([np.broadcast_to(event.count(sample.values), len(spreads)) for event in self.events], axis=0)
        if met.any():
            found = sample.position[:, met]
            # The other directions are as wide as the spreads made them, so only the one that tells is kept.
            axis, noise = found.mean(axis=1), found.var(axis=1) / met.sum()
            if axis @ axis < noise.sum() + OUTLYING_ERRORS**2 * noise.mean():
                axis = np.linalg.svd(found, full_matrices=False)[0][:, 0]
            along = axis @ found / np.linalg.norm(axis)
            self._update(np.outer(axis / np.linalg.norm(axis), along), _tempered(-(along**2) / 2, met.sum() / 3)[0])

    def fit(self, base: Array, rng: Generator, most: float = math.inf) -> tuple[bool | None, int]:
        """Move the map towards the events, a round at a time. Says if they are within reach, and the rounds taken.

        The first is None if the `most` rounds that can be afforded do not tell.
        """
        units, arrived = None, 0
        for rounds in range(1, MAX_ROUNDS + 1 if len(self.shift) else 1):
            if rounds > most:
                return None, rounds
            sample = self.sample(base, rng, whole=False)
            gaps = [np.broadcast_to(crossing.margin(sample.values), base.shape[1]) for crossing in self.crossings]
            if units is None:
                units = [-np.median(gap) or 1 for gap in gaps]
            margin = sum((gap / unit for gap, unit in zip(gaps, units, strict=True)), np.zeros(base.shape[1]))
            possible = (sample.log_weights > -np.inf) & (margin > -np.inf)
            if possible.sum() < MIN_ELITE:
                return False, rounds
            level = np.quantile(margin[possible], 1 - ELITE, method="higher")
            elite = possible & (margin >= level)
            # A discrete margin ties at its level, and only the draws beyond that make progress.
            if level < 0 and elite.sum() > 2 * ELITE * possible.sum():
                elite = possible & (margin > level)
            if elite.sum() < MIN_ELITE:
                return False, rounds
            level = margin[elite].min()
            weights, tempered = _tempered(sample.log_weights[elite], elite.sum() * (ELITE if gaps else ELITE / 2))
            chance = special.logsumexp(sample.log_weights[elite]) - math.log(len(elite))
            if chance < math.log(MIN_PROBABILITY) and not (tempered and self._swapped):
                return False, rounds
            self._update(sample.position[:, elite], weights)
            # A map that was initialised meets its events from the start, long before it has settled.
            unsettled = self._swapped or (self._initialised and rounds <= SETTLING_ROUNDS)
            if level == 0 and not (tempered and unsettled):
                arrived += 1
            # A long tail shows only as the map reaches further into it.
            if arrived >= (5 if len(self._stretches) else 2):
                return True, rounds
        return True, MAX_ROUNDS if len(self.shift) else 0

    def _update(self, positions: Array, weights: Array) -> None:
        """The cross-entropy update. The map is never narrower than the ordinary draws, or weights have a long tail."""
        self.shift, effective = positions @ weights, 1 / (weights @ weights)
        centred = (positions - self.shift[:, None]) * np.sqrt(weights)
        # A discrete node's weight is that of its value, which is known for a shift alone.
        centred[len(self._whitening) + np.flatnonzero(self.space.graph.discrete[self._scored])] = 0
        axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
        # Sampling error alone reaches the edge of the Marchenko-Pastur law.
        wider = sizes > 1.1 * (1 + math.sqrt(len(positions) / effective))
        self._axes, self._stretches = axes[:, wider], sizes[wider] * (TAIL_INFLATION if len(self._whitening) else 1)
        # Nodes of one statement are often alike, and James and Stein's estimate of their shifts is then far steadier.
        scored = self.shift[len(self._whitening) :]
        for rows in (step for step in self._to_events.steps if isinstance(step.block, Stochastic)):
            if (own := np.isin(self._scored, rows.slots)).sum() > 3:
                gaps = scored[own] - scored[own].mean()
                scored[own] -= gaps * min(1, (own.sum() - 3) / effective / (gaps @ gaps))


def stretch_factors(base: Array) -> Array:
    """A factor on the spread for each of these draws."""
    return np.linspace(1, FURTHEST_SPREAD, base.shape[1])


def _tempered(log_weights: Array, effective: float) -> tuple[Array, bool]:
    """Weights that sum to one, flattened until they leave so many effective draws; and whether that was needed."""
    for halvings in range(60):
        weights = special.softmax(log_weights * 0.7**halvings)
        if effective * (weights @ weights) <= 1:
            break
    return weights, halvings > 0
