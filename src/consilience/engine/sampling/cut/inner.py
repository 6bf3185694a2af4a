"""The inner chains below a cut: from where the last one ended, or with a visit to each of several modes."""

import math
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from consilience.engine.density.density import Density
from consilience.engine.density.workspace import Workspace
from consilience.engine.sampling.chains.single import Adaptation, Tuning, resumed_sampler, take_steps
from consilience.engine.sampling.chains.starts import Starts, feasible_log_density
from consilience.engine.sampling.modes.approximation import NormalModes, unsummed
from consilience.engine.sampling.modes.indicators import REPAIR_SWEEPS, pinned_at
from consilience.engine.sampling.moves.sampler import Sampler
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers
from consilience.language.maths.arrays import Array, Mask

# Estimated nanoseconds of Python for each inner chain.
CHAIN_NANOSECONDS = 150_000
# A chain that hops has the steps of the narrowest mode, and need not cross the widest with them.
HOPPING_DEPTH = 5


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
