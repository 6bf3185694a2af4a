"""The inner chains below a cut, and the search for the modes between which they must hop."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from consilience.engine.density.density import Density, Workspace
from consilience.engine.sampling.chains.single import Adaptation, Chain, Tuning, resumed_sampler, run_chain, take_steps
from consilience.engine.sampling.chains.starts import Starts, feasible_log_density, free_at
from consilience.engine.sampling.chains.state import WARMUP, ChainState
from consilience.engine.sampling.modes import multistart
from consilience.engine.sampling.modes.approximation import NormalModes, find_modes, normal_modes, unsummed
from consilience.engine.sampling.modes.indicators import REPAIR_SWEEPS, indicator_states, pinned_at
from consilience.engine.sampling.modes.multistart import CLOSER_DRAWS, DRAWS, MIN_LOG_ODDS, SEARCH_TUNING, are_apart
from consilience.engine.sampling.moves.nuts import Sampler
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers
from consilience.language.maths.arrays import Array, Mask

# Estimated nanoseconds of Python for each inner chain.
CHAIN_NANOSECONDS = 150_000
# A chain that hops has the steps of the narrowest mode, and need not cross the widest with them.
HOPPING_DEPTH = 5
# The search ends after so many upstream draws in a row with nothing new: while one mode is known, and then.
QUIET_DRAWS, QUIET_DRAWS_WITH_MODES = 16, 200
DISPERSED_STARTS, PINNED_STARTS, MAX_STARTS, MAX_EXTREMES = 4, 2, 12, 8
# Estimated nanoseconds of Python to choose the dispersed starts.
STARTS_NANOSECONDS = 2_000_000


class InnerChain:
    """A sampler that serves one upstream draw after another. It adapts its step afresh to each."""

    def __init__(self, workspace: Workspace, sampler: Sampler, thinning: int, workers: Workers) -> None:
        self.workspace, self.sampler, self._thinning, self._workers = workspace, sampler, thinning, workers
        self._log_step, sampler.warmup, sampler.settling = math.log(sampler.step), 0, 0

    def hold(self, values: Array) -> None:
        self.workspace.context.values[self.workspace.density.held_places] = values

    def is_allowed(self, point: Array, sweeps: int = 1) -> bool:
        """Moves to the point."""
        return feasible_log_density(self.workspace, point.copy(), sweeps) > -np.inf

    def start_anew(self, density: Density, values: Array, rng: Generator) -> None:
        self.workspace.free[:] = Starts(density.holding(values), self._workers).find(rng)

    def adapt(self, iterations: int) -> None:
        sampler = self.sampler
        sampler.adapted, sampler.shortfall = 1, 0.0
        sampler.log_step, sampler.step = self._log_step, math.exp(self._log_step)
        take_steps(sampler, 1, iterations * self._thinning, self._workers)
        sampler.adapted, sampler.rejections = 0, 0
        sampler.step = math.exp(sampler.mean_log_step) if sampler.dimension else sampler.step

    def legs(self, count: int, iterations: int) -> Array:
        """The state after each: (leg, parameter), with a last column that flags divergences."""
        return take_steps(self.sampler, count, iterations * self._thinning, self._workers)

    def trace(self, iterations: int) -> Array:
        """The free coordinates after each iteration: (iteration, parameter)."""
        self.sampler.keeps_free = 1
        found = take_steps(self.sampler, iterations, self._thinning, self._workers)
        self.sampler.keeps_free = 0
        return found[:, :-1]


@dataclass(frozen=True)
class ModeStart:
    """A point in a mode, with the tuning that suits it. A discrete parameter may have to be `pinned` to stay there."""

    adapted: Adaptation
    pinned: tuple[int, int] | None = None


class ModeHopper:
    """Draws from a posterior with several modes, whose places and weights change with the upstream draw.

    A short chain from each of the `starts` finds where its mode now lies. A chain then hops between those places, by
    Metropolis steps, which give the right weights however rough the places are. To show that it has forgotten where
    it began, another starts in each other mode, and must meet it.
    """

    def __init__(
        self,
        density: Density,
        starts: list[ModeStart],
        tuning: Tuning,
        seeds: Seeds,
        workers: Workers,
        stack: ExitStack,
    ) -> None:
        def chain(name: int | str, start: ModeStart, tuning: Tuning) -> InnerChain:
            own = pinned_at(density, *start.pinned, start.adapted.free)[0] if start.pinned else density
            workspace = stack.enter_context(workers.workspace(own, (seeds / name).integer(), tuning.whitening))
            # Slice steps adapt their widths in place, and the starts are shared between threads.
            sampler = resumed_sampler(workspace, tuning, replace(start.adapted, widths=start.adapted.widths.copy()))
            return InnerChain(workspace, sampler, tuning.thinning, workers)

        self._density, self._starts, self._rng, self._calls = density, starts, seeds.generator(), 0
        self._visitors = [chain(number, start, tuning) for number, start in enumerate(starts)]
        self._hopper = chain("hops", replace(starts[0], pinned=None), replace(tuning, depth=HOPPING_DEPTH))
        self._carried, self._present = unsummed(density), self._visitors

    @property
    def work(self) -> float:
        return sum(each.sampler.work for each in (*self._visitors, self._hopper)) + self._calls * CHAIN_NANOSECONDS

    @property
    def rejections(self) -> int:
        """In the first mode's last visit."""
        return self._present[0].sampler.rejections

    def visit(self, values: Array, leg: int) -> list[Array]:
        """Free coordinates from each mode, (parameter, draw), given these values of the held nodes."""
        self._present = []
        for visitor, start in zip(self._visitors, self._starts, strict=True):
            visitor.hold(values)
            if not visitor.is_allowed(start.adapted.free, REPAIR_SWEEPS):
                if start.pinned:
                    continue
                visitor.start_anew(self._density, values, self._rng)
            visitor.adapt(leg)
            self._present.append(visitor)
        return self.stay(2 * leg)

    def stay(self, iterations: int) -> list[Array]:
        """More draws from each mode of the last visit."""
        self._calls += len(self._present)
        return [visitor.trace(iterations).T for visitor in self._present]

    def draw(self, values: Array, leg: int) -> tuple[Array, Mask]:
        """The states after the last two legs; and the parameters that tell apart modes whose chains did not meet."""
        visits, hopper = self.visit(values, leg), self._hopper
        hopper.hold(values)
        typical = [sum(hopper.workspace.log_density(point)[0] for point in each.T[-3:]) / 3 for each in visits]
        order = np.argsort(-NormalModes.of(self._density, visits, typical, self._carried).log_masses).tolist()
        visits, visitors = [visits[k] for k in order], [self._present[k] for k in order]
        modes = NormalModes.of(self._density, visits, np.zeros(len(visits)), self._carried)
        kept = modes.distinct()
        sampler, unmet = hopper.sampler, np.zeros_like(self._carried)
        scales = np.min([visitors[k].sampler.scales * visitors[k].sampler.step for k in kept], axis=0)
        sampler.scales, sampler.precisions, sampler.step = scales, 1 / scales, 1.0
        sampler.modes, sampler.mode_count = modes.table(kept), len(kept) if len(kept) > 1 else 0
        # The chain from the most probable mode goes last, and then goes on.
        paths = []
        for k in reversed(kept):
            hopper.workspace.free[:] = visits[k][:, -1]
            paths.append(modes.nearest(hopper.trace(2 * leg), kept))
        for k, path in zip(reversed(kept), paths, strict=True):
            if not (path == paths[-1]).any():
                unmet |= modes.differs[k]
        self._calls += 2 * len(kept)
        earlier = np.append(hopper.workspace.parameter_values, 0)
        return np.array([earlier, hopper.legs(1, leg)[0]]), unmet


class ModeSearch:
    """A multistart search for modes that inner chains from the `starts` do not reach. Each that matters adds a start.

    It looks at many upstream draws, since a mode may hold all the mass at some and none at others.
    The stage is `multimodal` if any other mode was met, even one with no mass: it could trap a chain. The parameters
    that are `unreached` tell apart modes that were still being found when the search had to stop.
    """

    def __init__(self, pilot: ChainState, leg: int, seeds: Seeds, workers: Workers) -> None:
        self._pilot, self._seeds, self._workers, self._leg = pilot, seeds, workers, leg
        # What a pilot learnt from chains in different modes suits none of them.
        apart = pilot.tuning.modes is not None or find_modes(pilot.density, pilot.draws)
        self.tuning = Tuning(WARMUP, pilot.tuning.acceptance) if apart else pilot.tuning
        self.density = pilot.density
        self.starts: list[ModeStart] = []
        self.multimodal, self.work, self._runs = False, 0.0, 0
        self.unreached: Mask = np.zeros(pilot.density.dimension, bool)
        self._telling = self.unreached.copy()

    def run(self, given: Array, max_work: float) -> None:
        """`given` is (held node, draw). The pilot was run at the first."""
        form = self.density.form
        following = form.recentred & self.density.top_level
        self._search(given, max_work, until_multimodal=bool(following.any()))
        if self.multimodal and following.any():
            # A start in such coordinates would follow its prior out of a mode that the data hold in place.
            self.density = self.density.reformed(replace(form, recentred=form.recentred & ~following))
            self.tuning = replace(self.tuning, whitening=None)
            self._search(given, max_work, until_multimodal=False)

    def _search(self, given: Array, max_work: float, until_multimodal: bool) -> None:
        density, rng, quiet = self.density, self._seeds.generator(), 0
        positions = list(free_at(density, self._pilot.positions).T)
        if not (unsummed(density).any() and (first := self._run(density, positions[0], None, self.tuning, DRAWS))):
            return
        self.starts, pins = [ModeStart(first.adapted)], indicator_states(density)
        pins = [pins[k] for k in rng.permutation(len(pins))]
        for number, values in enumerate(_extremes_first(given, rng)):
            turn = [pins[(PINNED_STARTS * number + k) % len(pins)] for k in range(min(PINNED_STARTS, len(pins)))]
            quiet = 0 if self._search_at(values, positions[1:] if number == 0 else [], turn, rng) else quiet + 1
            if self.multimodal and until_multimodal:
                return
            if quiet >= (QUIET_DRAWS_WITH_MODES if self.multimodal else max(QUIET_DRAWS, len(pins) / PINNED_STARTS)):
                return
            if len(self.starts) > MAX_STARTS or self.work > max_work:
                break
        self.unreached = self._telling

    def _search_at(self, values: Array, known: list[Array], pins: list[tuple[int, int]], rng: Generator) -> bool:
        """True if a start was added."""
        density, self._runs = self.density.holding(values), self._runs + 1
        with ExitStack() as stack:
            hopper = ModeHopper(density, self.starts, self.tuning, self._seeds / self._runs, self._workers, stack)
            visits, longer, count = hopper.visit(values, self._leg), list[Array](), len(self.starts)
            around = visits[rng.integers(len(visits))]
            points = known + multistart.dispersed_starts(density, around, DISPERSED_STARTS, rng, self._workers)
            for point, pin in (*((point, None) for point in points), *((visits[0][:, -1], pin) for pin in pins)):
                short = self._run(density, point, pin, SEARCH_TUNING, DRAWS)
                if not (short and self._is_new(density, short, visits + longer)):
                    continue
                if (pin or self.multimodal) and self._log_odds(density, short, visits) < 2 * MIN_LOG_ODDS:
                    continue
                # Short chains in one mode can look apart, and a new chain may only not have arrived yet.
                longer = longer or hopper.stay(CLOSER_DRAWS)
                long = self._run(density, short.adapted.free, pin, self.tuning, CLOSER_DRAWS)
                if not (long and self._is_new(density, long, longer)):
                    continue
                if self._log_odds(density, long, longer) > MIN_LOG_ODDS:
                    self._telling |= normal_modes(density, [longer[0], long.values], unsummed(density), 1).differs[1]
                    self.starts.append(ModeStart(long.adapted, pin))
                    longer.append(long.values)
                self.multimodal |= len(self.starts) > 1 or not pin
            self.work += hopper.work + STARTS_NANOSECONDS
        return len(self.starts) > count

    def _run(
        self, density: Density, point: Array, pin: tuple[int, int] | None, tuning: Tuning, draws: int
    ) -> Chain | None:
        """With its draws in free coordinates."""
        self._runs += 1
        seed = (self._seeds / self._runs).integer()
        density, point = pinned_at(density, *pin, point) if pin else (density, point.copy())
        if not feasible_log_density(Workspace(density, seed=seed), point, REPAIR_SWEEPS) > -np.inf:
            return None
        chain = run_chain(density, point, draws, tuning, seed, self._workers, keeps_free=True)
        self.work += (chain.steps + chain.warmup_steps) * density.gradient_cost + 2 * CHAIN_NANOSECONDS
        return chain

    def _is_new(self, density: Density, chain: Chain, visits: list[Array]) -> bool:
        """A chain that cannot move, or has gone where the density is rounding error, is in no mode."""
        own = unsummed(density)
        moved = np.ptp(chain.values[own], axis=1).all()
        if not (moved and all(are_apart(chain.values[own], each[own]) for each in visits)):
            return False
        workspace = Workspace(density)
        allowed = workspace.log_density(chain.adapted.free)[0] > -np.inf
        return allowed and multistart.is_accurate(density, workspace.parameter_values)

    def _log_odds(self, density: Density, chain: Chain, visits: list[Array]) -> float:
        masses = normal_modes(density, [*visits, chain.values], unsummed(density), DRAWS // 2).log_masses
        return float(masses[-1] - masses[:-1].max())


def _extremes_first(given: Array, rng: Generator) -> Iterator[Array]:
    """The pilot's draw; those at which a held node is least or greatest; and then all, in a random order."""
    rows = given[rng.permutation(len(given))[: MAX_EXTREMES // 2]]
    for draw in [0, *rows.argmin(axis=1), *rows.argmax(axis=1), *rng.permutation(given.shape[1])]:
        yield given[:, draw]
