"""Find the rare events that move the means of some nodes, such as a fit's net benefits."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import combinations, groupby, islice

import numpy as np

from consilience.analysis.posterior.draws import Draws
from consilience.analysis.rare_events.events import (
    Crossing,
    ExtremeOutcome,
    RareEvent,
    RareState,
    comparisons,
    crossings,
    states,
)
from consilience.analysis.rare_events.extremes import ExtremeSearch, TiltedDraws, tilted_draws
from consilience.analysis.rare_events.proposal import MIN_ELITE, ImportanceProposal, SampleSpace, stretch_factors
from consilience.analysis.rare_events.strata import RareStrata, RareStratum, StratifiedDraws
from consilience.engine.graph.blocks import Block, Rows
from consilience.engine.graph.simulation import CHUNK_VALUES
from consilience.engine.sampling.fit import Fit
from consilience.engine.sampling.seeds import Seeds
from consilience.language.maths.arrays import Array, Index, joined, one_thread
from consilience.language.maths.terms import Term

# An event in a smaller share of the draws is rare.
RARE = 0.01
PILOT_DRAWS, EXACT_DRAWS, MIN_DRAWS = 2000, 250, 200
MAX_CONJUNCTIONS, MAX_MISSES = 300, 8
# Strata are left out while together they hold less than this share of the ordinary variance. If they are never
# drawn, the bias is then less than a Monte Carlo error.
NEGLIGIBLE_VARIANCE = 0.5
# A stratum is uneven if its effect rests on less than this share of its draws.
MIN_EFFECTIVE_SHARE = 0.25
# An extreme matters if it moves a mean by this share of an SD.
MATERIAL_SHIFT, MAX_EXTREMES = 0.01, 16
# A coincidence that could not be weighed is reported if a rough estimate has it move a mean by this share of an SD.
REPORTED_SHIFT = 0.05
# Estimated nanoseconds for a search, and the most of that for conjunctions.
SEARCH_NS, CONJUNCTION_NS = 3e9, 1e9


def net_benefits(fit: Fit, strategies: Index) -> Array:
    """(strategy, chain, draw): draws whose means are the expected net benefits, however rare an event decides them.

    They are the fit's own draws unless there is such an event. Each then stands for an average over the strata, so
    they give means, differences of means and their errors, but no probabilities and no EVPI: `stratified` does.
    """
    return stratified(fit, strategies).means.reshape(len(strategies), *fit.draws.shape[1:])


def stratified(fit: Fit, strategies: Index) -> StratifiedDraws:
    """The net benefits at each of the draws of a fit that monitored them, with a stratum for each rare event."""
    chains = fit.chains
    if not (strata := find_strata(fit, strategies, len(strategies))):
        return StratifiedDraws.plain(fit.draws_of(strategies).reshape(len(strategies), math.prod(fit.draws.shape[1:])))
    values = chains.draws[:, :, : fit.draws.shape[2]]
    flat = values.reshape(len(values), values.shape[1] * values.shape[2])
    return strata.draw(Draws(chains.density.graph, chains.density.parameters, flat, fit.seeds / "stratified"))


def find_strata(fit: Fit, slots: Index, strategies: int = 0, work: float = SEARCH_NS) -> RareStrata:
    """The strata for the rare events that move the means of some slots, found in about `work` nanoseconds.

    The first slots may be the net benefits of so many `strategies`, whose differences matter too. With none, only steps
    and nodes that hardly vary are looked at, since ordinary models have many other tails. It then costs nothing unless
    there is a discrete node or a comparison above the slots.
    """
    density, graph = fit.chains.density, fit.chains.density.graph
    space = SampleSpace(graph, density.parameters, density.weights if fit.chains.stages == 1 else None, slots)
    strata = RareStrata(space, np.zeros(len(slots), bool), graph.mask(joined([])))
    comparing = {block for block in graph.blocks if comparisons(block, strategies > 0)}
    steps = [rows for step in graph.steps if step.block in comparing and len(rows := step.where(space.computed))]
    if strategies or steps or (graph.ancestors(slots) & graph.discrete).any():
        with np.errstate(all="ignore"), one_thread():
            _StrataSearch(strata, fit, strategies, work).run(steps)
    return strata


class _StrataSearch:
    """Tries each event, and then conjunctions of them, on a pilot sample, for as long as the work allows."""

    def __init__(self, strata: RareStrata, fit: Fit, strategies: int, work: float) -> None:
        space, self.strata, self.strategies, self.work = strata.space, strata, strategies, work
        self.space, self.seeds = space, Seeds((*fit.seeds.path, "rare"))
        self.rare = RARE if strategies else RARE / 10
        size = int(space.computed.sum()) + len(space.given)
        count = int(np.clip(CHUNK_VALUES // size, MIN_DRAWS, PILOT_DRAWS))
        taken = self.seeds.generator().permutation(np.linspace(0, fit.chains.total - 1, count).astype(int))
        draws = Draws(space.graph, space.parameters, fit.chains.flat[:, taken], self.seeds)
        self.base = draws.covering(space.slots).nodes(space.given)
        self.values = Draws(space.graph, space.given, self.base, self.seeds).reading(np.flatnonzero(space.computed))
        own = np.broadcast_to(self.values(space.slots), (len(space.slots), count))
        self.best = int(np.median(own[:strategies], axis=1).argmax()) if strategies else 0
        self.pilot = outcomes = self._outcomes(own)
        # Without the rare events that the pilot happened to meet.
        outcomes = np.clip(outcomes, *np.quantile(outcomes, [2 * RARE, 1 - 2 * RARE], axis=1, keepdims=True))
        self.ordinary = outcomes.mean(axis=1), outcomes.var(axis=1)
        self.tried: dict[frozenset[RareEvent], tuple[float, Array, Array]] = {}
        self.unexamined: list[RareEvent] = []
        self.skipped: list[RareEvent] = []
        self.misses = Counter[tuple[Block, Term]]()
        self.rng = (self.seeds / "trials").generator()

    def _outcomes(self, values: Array) -> Array:
        """The nodes; each strategy's net benefit less the usual best's; and that one's opportunity loss."""
        if not self.strategies:
            return values
        inb = values[: self.strategies] - values[self.best]
        return np.concatenate([values, inb, inb.max(axis=0, keepdims=True)])

    def _events(self, steps: list[Rows[Block]]) -> list[RareEvent]:
        space, graph, deciding = self.space, self.space.graph, self.strategies > 0
        discrete = graph.discrete & graph.ancestors(space.slots) & graph.mask(space.given)
        found: list[RareEvent] = list(states(graph, discrete, space.fitted, self.values, 0.5 if deciding else 1 - RARE))
        if steps:
            proposal = ImportanceProposal(space, (), self.base, joined([rows.parents for rows in steps]))
            rng = (self.seeds / "probe").generator()
            stretched = proposal.sample(self.base, rng, stretch_factors(self.base)).values
            found += crossings(steps, self.values, stretched, deciding)
        return found

    def run(self, steps: list[Rows[Block]]) -> None:
        events = self._events(steps)
        self.happens = {event: np.broadcast_to(event.count(self.values) > 0, self.base.shape[1]) for event in events}
        uneven: list[tuple[RareEvent, ...]] = []
        for level in self._levels(events):
            rare = sorted(filter(self._is_rare, level), key=self._priority)
            for _, own in groupby(rare, self._priority):
                self._keep([stratum for each in own if (stratum := self._if_affordable(each, uneven))])
            self.work = min(self.work, CONJUNCTION_NS)
        if self.strategies and self.space.read(self.space.slots[: self.strategies]).any():
            self._weigh_extremes()
        for each in uneven:
            self._try(each)
        # A statement's likeliest comparison speaks for the rest if it did not matter; and a max or a min has no jump.
        kept = [event for each in self.strata.found for event in each.proposal.events]
        examined = [event for event in events if self._is_rare((event,)) and event not in self.skipped]
        harmless = _statements(examined) - _statements(kept + self.unexamined)
        self.unexamined += [
            event
            for event in self.skipped
            if not isinstance(event, Crossing)
            or (event.comparison in comparisons(event.row.block, False) and _statements([event]) - harmless)
        ]
        states = [event.slots for event in self.unexamined if isinstance(event, RareState)]
        compared = joined([event.inputs for event in self.unexamined if not isinstance(event, RareState)])
        self.strata.unexamined = np.union1d(joined(states), np.flatnonzero(self.space.read(compared)))
        self.strata.unexamined_at = self.space.graph.mask(joined([event.slots for event in self.unexamined]))

    def _weigh_extremes(self) -> None:
        usual, rng = self.pilot[: self.strategies], (self.seeds / "extremes").generator()
        extremes, failed = ExtremeSearch(self.strata, self.base, usual, self.best, rng), list[ExtremeOutcome]()
        for number, extreme in enumerate(extremes):
            if number == MAX_EXTREMES:
                # Its like mattered, so it may too.
                if any(isinstance(each.proposal.events[0], ExtremeOutcome) for each in self.strata.found):
                    self.unexamined.append(extreme)
                break
            self.happens[extreme] = np.zeros(self.base.shape[1], bool)
            if not self._try((extreme,)):
                failed.append(extreme)
        self.unexamined = [each for each in self.unexamined if not (each in failed and extremes.is_covered(each))]
        for tilted in tilted_draws(self.space, extremes.base, self.space.slots[: self.strategies], RARE, rng):
            self._weigh_coincidence(extremes, tilted)

    def _weigh_coincidence(self, extremes: ExtremeSearch, tilted: TiltedDraws) -> None:
        common, effect = extremes.coincidence(tilted)
        if common and effect > MATERIAL_SHIFT and self._try(common):
            effect = extremes.coincidence(tilted)[1]
        if effect > REPORTED_SHIFT:
            self.unexamined.append(RareState(tilted.nodes, -np.inf, np.inf, np.nan, False))

    def _try(self, events: tuple[RareEvent, ...]) -> bool:
        """Whether the events have a stratum, which is kept if it matters."""
        if stratum := self._stratum(events, None):
            self._keep([stratum])
        return stratum is not None

    def _priority(self, events: tuple[RareEvent, ...]) -> tuple[bool, bool]:
        """Exact strata go first, and the nearest first of all, so that one which only repeats them is not needed."""
        return max(
            (bool(self.space.fitted[event.slots[0]]), event.further) if isinstance(event, RareState) else (True, True)
            for event in events
        )

    def _is_rare(self, events: tuple[RareEvent, ...]) -> bool:
        return bool(np.all([self.happens[event] for event in events], axis=0).mean() < self.rare)

    def _levels(self, events: list[RareEvent]) -> Iterator[list[tuple[RareEvent, ...]]]:
        """Single events, pairs, and so on. The rarest events come first among those that are joined."""
        yield [(event,) for event in events]
        members = [event for event in events if not (isinstance(event, RareState) and event.further)]
        members, room = sorted(members, key=lambda event: self.happens[event].mean()), MAX_CONJUNCTIONS
        for size in range(2, len(members) + 1):
            level = list(islice(combinations(members, size), room))
            room -= len(level)
            yield [each for each in level if _are_compatible(each)]
            if not room:
                return

    def _if_affordable(self, events: tuple[RareEvent, ...], uneven: list[tuple[RareEvent, ...]]) -> RareStratum | None:
        """The events' stratum, unless work has run out or their statement has come to nothing several times."""
        statements = _statements(list(events))
        if self.work <= 0 or any(self.misses[each] >= MAX_MISSES for each in statements):
            self._skip(events)
            return None
        stratum = self._stratum(events, uneven)
        if len(events) == 1 and not (stratum and stratum.added_variance.max() > NEGLIGIBLE_VARIANCE):
            self.misses.update(statements)
        return stratum

    def _skip(self, events: tuple[RareEvent, ...]) -> None:
        if len(events) == 1 and not self.happens[events[0]].any():
            self.skipped += events

    def _stratum(self, events: tuple[RareEvent, ...], uneven: list[tuple[RareEvent, ...]] | None) -> RareStratum | None:
        """The events' stratum; None if impossible or drawn often enough. An `uneven` one is put off to that list."""
        space = self.space
        proposal = ImportanceProposal(space, events, self.base)
        if extreme := next((event for event in events if isinstance(event, ExtremeOutcome)), None):
            proposal.initialise(self.base, self.rng)
        # A decision is worth finishing a fit that has been begun.
        most = math.inf if self.strategies else self.work / proposal.work(self.base.shape[1], whole=False)
        reached, rounds = proposal.fit(self.base, self.rng, most)
        small = proposal.is_exact and uneven is not None and all(len(event.slots) == 1 for event in events)
        base = self.base[:, :EXACT_DRAWS] if small else self.base
        self.work -= rounds * proposal.work(self.base.shape[1], whole=False) + 2 * proposal.work(base.shape[1])
        if reached is None:
            self._skip(events)
        if not reached:
            return None
        nodes, weights = proposal.draw(base, self.rng)
        outcomes = self._outcomes(np.broadcast_to(nodes(space.slots), (len(space.slots), len(weights))))
        usable = (weights > 0) & np.isfinite(nodes(space.slots)).all(axis=0)
        if not usable.any():
            return None
        oversampling = np.broadcast_to(self.strata.oversampling(nodes), len(weights))[usable]
        weights, outcomes = weights[usable] / len(usable), outcomes[:, usable]
        shares = weights / weights.sum()
        mean = outcomes @ shares
        probability, variance = float(weights.sum()), (outcomes - mean[:, None]) ** 2 @ shares
        self.tried[frozenset(events)] = probability, mean, variance
        # An event that the others leave rare matters only if it takes the outcomes well beyond where they alone would.
        others = filter(None, (self.tried.get(frozenset(events) - {event}) for event in events))
        fewer = [(centre, spread) for chance, centre, spread in others if probability < 2 * RARE * chance]
        fewer = fewer or [self.ordinary]
        neglected = np.where(probability * oversampling < 2 * RARE, weights / oversampling, 0)
        squares = [(outcomes - centre[:, None]) ** 2 - 4 * spread[:, None] for centre, spread in fewer]
        excess = np.maximum(np.min([np.nan_to_num(each) @ neglected for each in squares], axis=0), 0)
        added_variance = np.nan_to_num(excess / self._scale, posinf=1e300)
        if not added_variance.any():
            return None
        # A smooth tail has extremes too, which hold much of its variance and too little of its mean to need weighing.
        material = probability * np.abs(mean - self.ordinary[0]) > MATERIAL_SHIFT * self.ordinary[1] ** 0.5
        if extreme and not material.any():
            return None
        contributions = shares * np.abs(outcomes - fewer[0][0][:, None])[added_variance.argmax()]
        # A tail with no mean reaches sizes whose squares overflow.
        contributions /= contributions.max()
        is_uneven = contributions.sum() ** 2 < MIN_EFFECTIVE_SHARE * len(usable) * (contributions @ contributions)
        if uneven is not None and proposal.is_exact and is_uneven:
            # It may hang on another unusual event, and their conjunction is then the better stratum.
            uneven.append(events)
            return None
        degenerate = extreme and contributions.sum() ** 2 < MIN_ELITE * (contributions @ contributions)
        if degenerate or proposal.is_approximate or (not proposal.is_exact and MIN_ELITE * (shares @ shares) > 1):
            # One that the pilot met is in the ordinary draws too, with an error to match.
            met = np.all([self.happens[event] for event in events], axis=0).any()
            # What a clear winner forgoes has no spread, so any trifle moves it. That does not bear on the choice.
            matters = added_variance.max() > NEGLIGIBLE_VARIANCE and (not extreme or material[:-1].any())
            if matters and not met:
                self.unexamined += events
            return None
        if extreme and proposal.underflows(base, self.rng, extreme):
            self.unexamined.append(extreme)
        least_log_ratio = np.broadcast_to(proposal.log_density_ratio(nodes), len(usable))[usable].min()
        return RareStratum(proposal, probability, float(least_log_ratio), mean, variance, added_variance)

    @property
    def _scale(self) -> Array:
        """The variance of each outcome's estimate from one draw and its layers; never less than rounding."""
        mean, variance = self.ordinary
        for each in self.strata.found:
            variance = variance + each.probability**2 * (each.variance + 1e-6 * (each.mean - mean) ** 2)
        return variance + (1e-12 * mean) ** 2 + 1e-200

    def _keep(self, candidates: list[RareStratum]) -> None:
        left_out = np.zeros(1)
        for stratum in sorted(candidates, key=lambda each: each.added_variance.max()):
            if ((left_out + stratum.added_variance) < NEGLIGIBLE_VARIANCE).all():
                left_out = left_out + stratum.added_variance
            else:
                self.strata.found.append(stratum)
        if candidates:
            total = np.sum([each.added_variance for each in candidates], axis=0)
            self.strata.moved |= total[: len(self.space.slots)] >= NEGLIGIBLE_VARIANCE


def _statements(events: list[RareEvent]) -> set[tuple[Block, Term]]:
    return {(event.row.block, event.comparison) for event in events if isinstance(event, Crossing)}


def _are_compatible(events: tuple[RareEvent, ...]) -> bool:
    """Whether no node is asked to be in two states."""
    slots = joined([event.slots for event in events if isinstance(event, RareState)])
    return len(np.unique(slots)) == len(slots)
