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
from consilience.engine.graph.patterns.separation import CutModule
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.engine.sampling.chains.runner import ChainRunner, Chains
from consilience.engine.sampling.chains.single import warmed_sampler
from consilience.engine.sampling.chains.starts import Starts, feasible_log_density, free_at
from consilience.engine.sampling.chains.state import CHAINS, FIRST_DRAWS, ChainState
from consilience.engine.sampling.cut.inner import CHAIN_NANOSECONDS, InnerChain, ModeHopper, ModeSearch
from consilience.engine.sampling.modes.approximation import find_modes
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.warmup.settings import Warmup
from consilience.engine.sampling.warmup.steps import take_smaller_steps, warm_up
from consilience.language.maths.arrays import Array, Index, Mask, joined

FIRST_CUT_DRAWS = 320
MAX_THINNING = 10
# An inner chain has three legs of at least this many iterations, or of this many autocorrelation times.
SHORTEST_LEG, TIMES_PER_LEG, MAX_DOUBLINGS = 12, 3, 6
INNER_ACCEPTANCE = 0.9
# The chance that converged inner chains fail their test, and the share of them that may stand still for a leg.
FALSE_ALARMS, MAX_STUCK = 0.002, 0.002
# The share of the draws at which chains from different modes may fail to meet. It bounds the error in their weights.
MAX_UNMET = 0.005


class CutChains(Chains):
    """Draws of every stage, in the order of the upstream chains, so that the usual Monte Carlo errors cover all."""

    def __init__(self, density: Density, modules: list[CutModule], warmup: Warmup, inits: list[Array] | None) -> None:
        seeds, workers = warmup.runner.seeds, warmup.runner.workers
        first, *later = (Density(density.program, module.weights, within=module.nodes) for module in modules)
        if len(first.held):
            # What lies above the first cut has no data, and is drawn from its priors.
            later = [first, *later]
            first = Density(density.program, np.zeros_like(first.weights), within=np.zeros_like(first.informed))
        runner = ChainRunner(seeds / "upstream", workers)
        above = replace(warmup, runner=runner)
        upstream, self._thinning = _lengthened(warm_up(runner.start(first, inits), above), above)
        self._upstream, self.stages = Chains(upstream, runner), 1 + len(later)
        self._stages = [_Stage(each, seeds / "stage" / k, warmup) for k, each in enumerate(later)]
        state = ChainState.at(density, np.empty((density.dimension, CHAINS)))
        super().__init__(replace(state, tuning=upstream.tuning, trimmed=upstream.trimmed), warmup.runner)

    @property
    def draw_cost(self) -> float:
        inner = sum(stage.work / stage.draws for stage in self._stages)
        return self._thinning * self._upstream.draw_cost + CHAINS * inner

    def extend(self, draws: int) -> None:
        runner, stages, graph, draws = self._runner, self._stages, self.density.graph, draws + draws % 2
        runner.rounds += 1
        taken = self._thinning * np.arange(self.length, self.length + draws)
        if taken[-1] >= self._upstream.length:
            self._upstream.extend(int(taken[-1]) + 1 - self._upstream.length)
        upstream = self._upstream.state
        slots, values = upstream.density.parameters, upstream.draws[:, :, taken].reshape(-1, CHAINS * draws)
        diverged = upstream.diverged[:, taken] if upstream.density.dimension else np.zeros((CHAINS, draws), bool)
        choose = at_random((runner.seeds / "between" / runner.rounds).generator())

        def completed(wanted: Index) -> tuple[Index, Array]:
            """With a draw from its prior of each stochastic node at or above the wanted that has none yet."""
            fresh = np.flatnonzero(graph.ancestors(wanted, graph.mask(slots)) & graph.random)
            drawn = Simulation(graph, slots, fresh).collect(values, choose, fresh)
            return np.concatenate([slots, fresh]), np.concatenate([values, drawn])

        for stage in stages:
            slots, values = completed(held := stage.density.held)
            given = Simulation(graph, slots, held).collect(values, choose, held)
            drawn, inner_diverged = stage.draw(given.reshape(len(held), CHAINS, draws))
            slots = np.concatenate([slots, stage.density.parameters])
            values, diverged = np.concatenate([values, drawn.reshape(-1, CHAINS * draws)]), diverged | inner_diverged
        slots, values = completed(self.density.parameters)
        order = np.argsort(slots)
        fresh = values[order[np.searchsorted(slots, self.density.parameters, sorter=order)]]
        state = self.state.with_draws(fresh.reshape(len(fresh), CHAINS, draws), diverged)
        inner = sum(stage.rejections for stage in stages)
        rejections = round(upstream.rejections * state.length / upstream.length) + inner
        self.state = replace(state, rejections=rejections, round=runner.rounds)
        runner.work = self._upstream.work + sum(stage.work for stage in stages)
        self.inner_iterations = max((3 * stage.leg for stage in stages), default=0)
        self.lagging = np.sort(joined([stage.lagging for stage in stages]))
        self.unweighed = np.sort(joined([stage.unweighed for stage in stages]))


def _lengthened(upstream: ChainState, warmup: Warmup) -> tuple[ChainState, int]:
    """With all the draws that the stages will first take, and their thinning.

    Divergences are judged now, as the stages cannot restart.
    """
    upstream = take_smaller_steps(upstream, warmup)
    while True:
        thinning = int(np.clip(round(upstream.total / warmup.runner.mixing(upstream).ess), 1, MAX_THINNING))
        if (lacking := thinning * (FIRST_CUT_DRAWS - 1) + 1 - upstream.length) <= 0:
            return upstream, thinning
        longer = warmup.runner.extend(upstream, lacking)
        if (upstream := take_smaller_steps(longer, warmup)) is longer:
            return upstream, thinning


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
    """A module below a cut. Each draw's inner chain adapts its step for one leg, and keeps it for two more.

    If it has converged, its states after the second and third legs are exchangeable, which is tested. The
    parameters that are `lagging` failed that test even with the longest legs. Those that are `unweighed` tell apart
    modes that were not all found, or between which the chains did not hop.
    """

    def __init__(self, density: Density, seeds: Seeds, warmup: Warmup) -> None:
        self.density, self._seeds, self._workers, self._warmup = density, seeds, warmup.runner.workers, warmup
        self.lagging, self.unweighed, self.leg = joined([]), joined([]), 0
        self.work, self.draws, self.rejections, self._rounds = 0.0, 0, 0, 0

    def draw(self, given: Array) -> tuple[Array, Mask]:
        """From (held node, chain, draw): the parameters likewise, and whether each draw diverged."""
        if not self.leg:
            self._tune(given.reshape(len(given), given.shape[1] * given.shape[2]))
        search, count = self._search, math.prod(given.shape[1:])
        run = self._run_hopping if search.multimodal and not search.unreached.any() else self._run
        for doubling in range(MAX_DOUBLINGS + 1):
            self._rounds, spent = self._rounds + 1, self.work
            each = given.shape[2] * (CHAIN_NANOSECONDS + 3 * self.leg * self._pilot.draw_cost / CHAINS)
            runs = self._workers.run_chains(lambda chain: run(given[:, chain], chain), CHAINS, each)
            earlier, last = np.stack([each.states for each in runs], axis=2)
            self.work += sum(each.work for each in runs)
            self.draws += count
            stuck = ((earlier == last)[:-1].mean(axis=(1, 2)) > MAX_STUCK) & ~self._rounded(last[:-1])
            lagging = (stuck & ~self.density.discrete) | _lagging(earlier[:-1], last[:-1])
            unmet = np.sum([each.unmet for each in runs], axis=0) > MAX_UNMET * count
            spent_up = doubling == MAX_DOUBLINGS or 3 * self.work - 2 * spent > self._warmup.max_work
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
        runner = ChainRunner(self._seeds / "pilot", self._workers)
        warmup = replace(self._warmup, runner=runner, max_work=self._warmup.max_work / 10)
        pilot = warm_up(runner.start(self.density.holding(given[:, 0])), warmup)
        # Chains in different modes look slow, though each may be quick within its own.
        modes = find_modes(pilot.density, pilot.draws)
        ess = runner.mixing(pilot).ess
        if modes and modes.settled:
            draws = pilot.draws[pilot.judged][:, modes.found[0].chains]
            ess = CHAINS / draws.shape[1] * np.nanmin(diagnostics.mixing(draws)[0])
        self.leg = max(SHORTEST_LEG, math.ceil(TIMES_PER_LEG * min(pilot.total / ess, FIRST_DRAWS / 10)))
        self._pilot = pilot.retuned(acceptance=max(pilot.tuning.acceptance, INNER_ACCEPTANCE))
        self._search = ModeSearch(self._pilot, self.leg, self._seeds / "modes", self._workers)
        self._search.run(given, self._warmup.max_work / 2)
        self.work = runner.work + self._search.work

    def _run(self, given: Array, chain: int) -> _Run:
        """Each inner chain starts where the last one ended."""
        pilot, workers, seeds = self._pilot, self._workers, self._seeds / self._rounds / chain
        density, tuning, rng, rejections = pilot.density, pilot.tuning, seeds.generator(), 0
        states = np.empty((2, density.dimension + 1, given.shape[1]))
        with workers.workspace(density, seeds.integer(), tuning.whitening) as workspace:
            start = free_at(density, pilot.positions)[:, chain]
            allowed = feasible_log_density(workspace, start) > -np.inf
            workspace.free[:] = start if allowed else Starts(density, workers).find(rng)
            inner = InnerChain(workspace, warmed_sampler(workspace, tuning, workers), tuning.thinning, workers)
            for draw, values in enumerate(given.T):
                inner.hold(values)
                if not inner.is_allowed(workspace.free):
                    inner.start_anew(density, values, rng)
                inner.adapt(self.leg)
                states[:, :, draw] = inner.legs(2, self.leg)
                if inner.sampler.rejections > self.leg * tuning.thinning / 10:
                    rejections += 1
        work = inner.sampler.work + CHAIN_NANOSECONDS * given.shape[1]
        return _Run(states, work, rejections, np.zeros(density.dimension, np.int64))

    def _run_hopping(self, given: Array, chain: int) -> _Run:
        density, search, seeds = self._search.density, self._search, self._seeds / self._rounds / chain
        states, unmet = np.empty((2, density.dimension + 1, given.shape[1])), np.zeros(density.dimension, np.int64)
        with ExitStack() as stack:
            hopper, rejections = ModeHopper(density, search.starts, search.tuning, seeds, self._workers, stack), 0
            for draw, values in enumerate(given.T):
                states[:, :, draw], apart = hopper.draw(values, self.leg)
                unmet += apart
                if hopper.rejections > self.leg * search.tuning.thinning / 10:
                    rejections += 1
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
