"""Draws of a cut distribution: the upstream posterior, and then a chain of its own for each upstream draw.

One step for each upstream draw, as OpenBUGS takes, does not reach that distribution (Plummer 2015).
"""

import math
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from consilience.engine import diagnostics
from consilience.engine.density.density import Density
from consilience.engine.graph.cuts import Module
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.engine.sampling.chain import warmed_walker
from consilience.engine.sampling.chains import CHAINS, FIRST_DRAWS, Chains
from consilience.engine.sampling.cut_search import ModeSearch
from consilience.engine.sampling.inner import CHAIN_NANOSECONDS, InnerChain, ModeHopper
from consilience.engine.sampling.modes import find_modes
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.starts import Starts, feasible_height, free_at
from consilience.engine.sampling.tuner import Tuner
from consilience.engine.sampling.workers import Workers
from consilience.language.maths.arrays import Array, Index, Mask, joined

FIRST_CUT_DRAWS = 320
MOST_THINNING = 10
# An inner chain has three legs of at least this many iterations, or of this many autocorrelation times.
SHORTEST_LEG, TIMES_PER_LEG, MOST_DOUBLINGS = 12, 3, 6
INNER_ACCEPTANCE = 0.9
# The chance that converged inner chains fail their test, and the share of them that may stand still for a leg.
FALSE_ALARMS, MOST_STUCK = 0.002, 0.002
# The share of the draws at which chains from different modes may fail to meet. It bounds the error in their weights.
MOST_UNMET = 0.005


class CutChains(Chains):
    """The draws keep the order of the upstream chains, so the usual Monte Carlo errors cover every stage."""

    def __init__(
        self,
        density: Density,
        modules: list[Module],
        seeds: Seeds,
        workers: Workers,
        max_work: float,
        inits: list[Array] | None = None,
        checking: bool = True,
    ) -> None:
        self._prepare(density, seeds, workers)
        first, *later = (Density(density.program, module.weights, within=module.nodes) for module in modules)
        if len(first.held):
            # What lies above the first cut has no data, and is drawn from its priors.
            later = [first, *later]
            first = Density(density.program, np.zeros_like(first.weights), within=np.zeros_like(first.informed))
        self._upstream = Chains(first, seeds / "upstream", workers, inits)
        tuner = Tuner(self._upstream, FIRST_DRAWS, max_work, main=True, checking=checking)
        tuner.begin(FIRST_DRAWS)
        self._thinning = _lengthened(tuner)
        self._stages = [_Stage(each, seeds / "stage" / k, workers, max_work, checking) for k, each in enumerate(later)]
        self.tuning, self.stages = self._upstream.tuning, 1 + len(later)

    @property
    def draw_cost(self) -> float:
        inner = sum(stage.work / stage.draws for stage in self._stages)
        return self._thinning * self._upstream.draw_cost + CHAINS * inner

    @property
    def doubtful(self) -> Mask:
        return np.isin(self.density.parameters, joined([stage.lagging for stage in self._stages])) | self.unweighed

    @property
    def unweighed(self) -> Mask:
        return np.isin(self.density.parameters, joined([stage.unweighed for stage in self._stages]))

    @property
    def inner_iterations(self) -> int:
        return max((3 * stage.leg for stage in self._stages), default=0)

    def extend(self, draws: int) -> None:
        upstream, graph = self._upstream, self.density.graph
        draws, self._mixing, self._rounds = draws + draws % 2, None, self._rounds + 1
        taken = self._thinning * np.arange(self.length, self.length + draws)
        if taken[-1] >= upstream.length:
            upstream.extend(int(taken[-1]) + 1 - upstream.length)
        slots, values = upstream.density.parameters, upstream.draws[:, :, taken].reshape(-1, CHAINS * draws)
        diverged = upstream.diverged[:, taken] if upstream.density.dimension else np.zeros((CHAINS, draws), bool)
        choose = at_random((self.seeds / "between" / self._rounds).generator())

        def completed(wanted: Index) -> tuple[Index, Array]:
            """With a draw from its prior of each stochastic node at or above the wanted that has none yet."""
            fresh = np.flatnonzero(graph.ancestors(wanted, graph.mask(slots)) & graph.random)
            drawn = Simulation(graph, slots, fresh).collect(values, choose, fresh)
            return np.concatenate([slots, fresh]), np.concatenate([values, drawn])

        for stage in self._stages:
            slots, values = completed(held := stage.density.held)
            given = Simulation(graph, slots, held).collect(values, choose, held)
            drawn, astray = stage.draw(given.reshape(len(held), CHAINS, draws))
            slots = np.concatenate([slots, stage.density.parameters])
            values, diverged = np.concatenate([values, drawn.reshape(-1, CHAINS * draws)]), diverged | astray
        slots, values = completed(self.density.parameters)
        order = np.argsort(slots)
        fresh = values[order[np.searchsorted(slots, self.density.parameters, sorter=order)]]
        self.draws = np.concatenate([self.draws, fresh.reshape(len(fresh), CHAINS, draws)], axis=2)
        self.diverged = np.concatenate([self.diverged, diverged], axis=1)
        self.positions = self.draws[:, :, -1].copy()
        self.work = upstream.work + sum(stage.work for stage in self._stages)
        self.rejections = round(upstream.rejections * self.length / upstream.length)
        self.rejections += sum(stage.rejections for stage in self._stages)
        self.trimmed = upstream.trimmed


def _lengthened(tuner: Tuner) -> int:
    """The thinning. Divergences are judged on all the draws that the stages will take, as those cannot restart."""
    upstream = tuner.chains
    tuner.take_smaller_steps()
    while True:
        thinning = int(np.clip(round(upstream.total / upstream.mixing[0]), 1, MOST_THINNING))
        if (lacking := thinning * (FIRST_CUT_DRAWS - 1) + 1 - upstream.length) <= 0:
            return thinning
        upstream.extend(lacking)
        acceptance = upstream.tuning.acceptance
        tuner.take_smaller_steps()
        if upstream.tuning.acceptance == acceptance:
            return thinning


@dataclass(frozen=True)
class _Run:
    """`states` are those after the last two legs: (leg, parameter and flag, draw).

    `unmet` counts, by parameter, the draws at which chains from modes that differ in it did not meet.
    """

    states: Array
    work: float
    rejections: int
    unmet: Index


class _Stage:
    """An inner chain adapts its step for one leg, and keeps it for two more.

    If it has converged, its states after the second and third legs are exchangeable, which is tested. The
    parameters that are `lagging` failed that test even with the longest legs. Those that are `unweighed` tell apart
    modes that were not all found, or between which the chains did not hop.
    """

    def __init__(self, density: Density, seeds: Seeds, workers: Workers, max_work: float, checking: bool) -> None:
        self.density, self._seeds, self._workers, self._max_work = density, seeds, workers, max_work
        self.lagging, self.unweighed, self.leg, self._checking = joined([]), joined([]), 0, checking
        self.work, self.draws, self.rejections, self._rounds = 0.0, 0, 0, 0

    def draw(self, given: Array) -> tuple[Array, Mask]:
        """From (held node, chain, draw): the parameters likewise, and whether each draw diverged."""
        if not self.leg:
            self._tune(given.reshape(len(given), given.shape[1] * given.shape[2]))
        search, count = self._search, math.prod(given.shape[1:])
        run = self._run_hopping if search.multimodal and not search.unreached.any() else self._run
        for doubling in range(MOST_DOUBLINGS + 1):
            self._rounds, spent = self._rounds + 1, self.work
            each = given.shape[2] * (CHAIN_NANOSECONDS + 3 * self.leg * self._pilot.draw_cost / CHAINS)
            runs = self._workers.run_chains(lambda chain: run(given[:, chain], chain), CHAINS, each)
            earlier, last = np.stack([each.states for each in runs], axis=2)
            self.work += sum(each.work for each in runs)
            self.draws += count
            stuck = ((earlier == last)[:-1].mean(axis=(1, 2)) > MOST_STUCK) & ~self._rounded(last[:-1])
            lagging = (stuck & ~self.density.discrete) | _lagging(earlier[:-1], last[:-1])
            unmet = np.sum([each.unmet for each in runs], axis=0) > MOST_UNMET * count
            spent_up = doubling == MOST_DOUBLINGS or 3 * self.work - 2 * spent > self._max_work
            if not (lagging | unmet).any() or spent_up or search.unreached.any():
                break
            self.leg *= 2
        self.lagging = np.union1d(self.lagging, self.density.parameters[lagging])
        self.unweighed = np.union1d(self.unweighed, self.density.parameters[unmet | search.unreached])
        self.rejections += sum(each.rejections for each in runs)
        return last[:-1], last[-1] > 0

    def _rounded(self, states: Array) -> Mask:
        """The parameters with slice steps that are rounded onto 0 or 1, and so can move without showing it."""
        return self._pilot.density.form.sliced[self.density.parameters] & np.isin(states, (0, 1)).any(axis=(1, 2))

    def _tune(self, given: Array) -> None:
        """From (held node, draw)."""
        pilot = self._pilot = Chains(self.density.holding(given[:, 0]), self._seeds / "pilot", self._workers)
        Tuner(pilot, FIRST_DRAWS, self._max_work / 10, main=True, checking=self._checking).begin(FIRST_DRAWS)
        # Chains in different modes look slow, though each may be quick within its own.
        modes = find_modes(pilot.density, pilot.draws)
        draws = pilot.draws[pilot.judged][:, modes.found[0].chains] if modes and modes.settled else None
        ess = pilot.mixing[0] if draws is None else CHAINS / draws.shape[1] * np.nanmin(diagnostics.mixing(draws)[0])
        self.leg = max(SHORTEST_LEG, math.ceil(TIMES_PER_LEG * min(pilot.total / ess, FIRST_DRAWS / 10)))
        acceptance = max(pilot.tuning.acceptance, INNER_ACCEPTANCE)
        self._search = ModeSearch(pilot, acceptance, self.leg, self._seeds / "modes")
        self._search.run(given, self._max_work / 2)
        self.work = pilot.work + self._search.work

    def _run(self, given: Array, chain: int) -> _Run:
        """Each inner chain starts where the last one ended."""
        pilot, workers, seeds = self._pilot, self._workers, self._seeds / self._rounds / chain
        density, rng, rejections = pilot.density, seeds.generator(), 0
        tuning = replace(pilot.tuning, acceptance=max(pilot.tuning.acceptance, INNER_ACCEPTANCE))
        states = np.empty((2, density.dimension + 1, given.shape[1]))
        with workers.workspace(density, seeds.integer(), tuning.whitening) as workspace:
            start = free_at(density, pilot.positions)[:, chain]
            workspace.free[:] = (
                start if feasible_height(workspace, start) > -np.inf else Starts(density, workers).find(rng)
            )
            inner = InnerChain(workspace, warmed_walker(workspace, tuning, workers), tuning.thinning, workers)
            for draw, values in enumerate(given.T):
                inner.hold(values)
                if not inner.is_allowed(workspace.free):
                    inner.start_anew(density, values, rng)
                inner.adapt(self.leg)
                states[:, :, draw] = inner.legs(2, self.leg)
                rejections += inner.walker.rejections > self.leg * tuning.thinning / 10
        work = inner.walker.work + CHAIN_NANOSECONDS * given.shape[1]
        return _Run(states, work, rejections, np.zeros(density.dimension, np.int64))

    def _run_hopping(self, given: Array, chain: int) -> _Run:
        density, search, seeds = self._search.density, self._search, self._seeds / self._rounds / chain
        states, unmet = np.empty((2, density.dimension + 1, given.shape[1])), np.zeros(density.dimension, np.int64)
        with ExitStack() as stack:
            hopper, rejections = ModeHopper(density, search.starts, search.tuning, seeds, self._workers, stack), 0
            for draw, values in enumerate(given.T):
                states[:, :, draw], apart = hopper.draw(values, self.leg)
                unmet += apart
                rejections += hopper.rejections > self.leg * search.tuning.thinning / 10
        return _Run(states, hopper.work, rejections, unmet)


def _lagging(earlier: Array, last: Array) -> Mask:
    """The parameters whose earlier states differ from their last in place, in spread or in memory of the start."""
    count, chains, draws = last.shape
    scores = diagnostics.normal_scores(np.concatenate([earlier, last], axis=1).reshape(count, -1))[0]
    a, b = scores.reshape(count, 2, chains, draws).swapaxes(0, 1)
    gaps = np.stack([(a - b)[..., 1:], (a * a - b * b)[..., 1:], (a - b)[..., 1:] * b[..., :-1]])
    gaps = gaps.reshape(3, count, -1)
    limit = -special.ndtri(FALSE_ALARMS / (6 * count))
    return (np.abs(gaps.sum(axis=2)) > limit * np.sqrt((gaps**2).sum(axis=2))).any(axis=0)
