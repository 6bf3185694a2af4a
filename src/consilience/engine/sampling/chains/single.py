"""One chain: its warm-up, and then its draws."""

import math
import threading
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from consilience.engine.density.density import Density, Workspace
from consilience.engine.density.driver import STATES, log_density, record
from consilience.engine.density.whitening import Whitening
from consilience.engine.sampling.moves.iteration import mixed_draws, nuts_draws
from consilience.engine.sampling.moves.nuts import Sampler, point_size, window_size
from consilience.engine.sampling.workers.pool import Workers
from consilience.language.maths.arrays import Array, Mask
from consilience.language.native import engine
from consilience.language.native.records import address_of

# The shares of the warm-up after each of which the archive is made anew, and the share that only settles the step.
WINDOWS, SETTLING = (0.03, 0.04, 0.06, 0.1, 0.2, 0.37), 0.2
ARCHIVE, SKIPPED = 200, 10
# How far the step is varied, down from 1.1 times its length. The best differs with any discrete parameters' values.
JITTER, MIXED_JITTER = 0.2, 0.6
# Estimated nanoseconds in one native call, between which Ctrl-C can be noticed.
STRETCH = 2e8


@dataclass(frozen=True)
class Tuning:
    """The settings of a chain: its warm-up's iterations and target acceptance rate, and NUTS's greatest tree depth.

    `thinning` is the iterations to a draw. The chain hops between any `modes`, in free coordinates: (mode, centre or
    spread, parameter). With `fixed_scales` it takes the whitening as it is, and adapts only its step.
    """

    warmup: int
    acceptance: float = 0.8
    whitening: Whitening | None = None
    depth: int = 10
    thinning: int = 1
    modes: Array | None = None
    fixed_scales: bool = False


@dataclass(frozen=True)
class Adaptation:
    """What a warm-up learnt. A chain that is given it goes on without another.

    It is also where the chain ended, in `free` coordinates, which a value that was rounded onto its bound has lost.
    """

    free: Array
    scales: Array
    step: float
    widths: Array
    reach: float
    archive: Array


@dataclass(frozen=True)
class Chain:
    """One chain's draws: `values` is (parameter, draw).

    A trajectory that ends at a rejected point is not counted as divergent. A step is as costly as one gradient.
    """

    values: Array
    diverged: Mask
    rejections: int
    steps: int
    warmup_steps: int
    adapted: Adaptation


def run_chain(
    density: Density,
    start: Array,
    draws: int,
    tuning: Tuning,
    seed: int,
    workers: Workers,
    adapted: Adaptation | None = None,
    keeps_free: bool = False,
) -> Chain:
    """From free coordinates, warming up unless it is `adapted`. One that `keeps_free` returns those as its values."""
    with workers.workspace(density, seed, tuning.whitening) as workspace:
        workspace.free[:] = start
        sampler = resumed_sampler(workspace, tuning, adapted) if adapted else warmed_sampler(workspace, tuning, workers)
        warmup, sampler.work, sampler.rejections = sampler.work, 0.0, 0
        sampler.keeps_free = keeps_free
        values = take_steps(sampler, draws, tuning.thinning, workers)
    steps, warmup_steps = (math.ceil(work / density.gradient_cost) for work in (sampler.work, warmup))
    rejections = math.ceil(sampler.rejections / tuning.thinning)
    adapted = Adaptation(
        workspace.free.copy(), sampler.scales, sampler.step, sampler.widths, sampler.reach, sampler.archive
    )
    return Chain(np.array(values[:, :-1].T, order="C"), values[:, -1] > 0, rejections, steps, warmup_steps, adapted)


def warmed_sampler(workspace: Workspace, tuning: Tuning, workers: Workers) -> Sampler:
    """A chain from the workspace's free coordinates, at the end of its warm-up."""
    density, whitening = workspace.density, tuning.whitening
    slopes = np.abs(workspace.log_density(workspace.free)[1][density.smooth])
    scales = whitening.scales if whitening else 1 / np.sqrt(np.clip(np.nan_to_num(slopes), 1, 1e10))
    sampler, left = _sampler(workspace, tuning, scales), tuning.warmup
    sampler.adapted, sampler.warmup = 1, tuning.warmup * tuning.thinning
    sampler.settling = sampler.warmup if tuning.fixed_scales else round(SETTLING * sampler.warmup)
    ordered = density.sites.stepped[density.sites.table[density.sites.summed : -1, STATES] == 0]
    moving = np.isin(np.arange(density.dimension), np.concatenate([ordered, density.smooth]))
    for share in WINDOWS if len(ordered) and moving.sum() > 1 else ():
        length, archive = max(2, round(share * tuning.warmup)), []
        for _ in range(0, length, gap := math.ceil(length / ARCHIVE)):
            take_steps(sampler, 1, gap * tuning.thinning, workers)
            archive.append(workspace.free * moving)
            left -= gap
        sampler.archive, sampler.archived = np.array(archive), len(archive)
    # Few of these are wanted as draws, which can cost more to make than the steps do.
    take_steps(sampler, math.ceil(max(left, 1) / SKIPPED), SKIPPED * tuning.thinning, workers)
    sampler.adapted, sampler.step = 0, math.exp(sampler.mean_log_step)
    return sampler


def resumed_sampler(workspace: Workspace, tuning: Tuning, adapted: Adaptation) -> Sampler:
    sampler = _sampler(workspace, tuning, adapted.scales)
    sampler.step, sampler.widths, sampler.reach = adapted.step, adapted.widths, adapted.reach
    sampler.archive, sampler.archived = adapted.archive, len(adapted.archive)
    return sampler


def _sampler(workspace: Workspace, tuning: Tuning, scales: Array) -> Sampler:
    density = workspace.density
    size, sites = len(density.smooth), len(density.sites.table) - 1
    position, candidate, backward_edge, forward_edge = np.zeros((4, point_size(size)))
    return Sampler(
        context=workspace.context,
        sites=sites,
        discrete=density.discrete.astype(np.int64),
        widths=np.full(sites, 2.0),
        neighbours=density.sites.neighbours,
        pairs=len(density.sites.neighbours),
        archive=np.zeros(0),
        modes=np.zeros(0) if tuning.modes is None else tuning.modes,
        mode_count=0 if tuning.modes is None else len(tuning.modes),
        origin=np.zeros(density.dimension),
        direction=np.zeros(density.dimension),
        reach=1.0,
        dimension=size,
        scales=scales.copy(),
        precisions=1 / scales,
        step=0.2,
        jitter=MIXED_JITTER if len(density.sites.stepped) else JITTER,
        depth=tuning.depth,
        position=position,
        candidate=candidate,
        backward_edge=backward_edge,
        forward_edge=forward_edge,
        checkpoints=np.empty(2 * tuning.depth * point_size(size)),
        last=position,
        acceptance=tuning.acceptance,
        windows=np.zeros(2 * window_size(size)),
        gradient_cost=density.gradient_cost,
    )


def compile_ahead() -> None:
    """Start on the code that nearly every model needs, while the caller imports the rest and reads the study."""

    def compile_quietly() -> None:
        # Whoever needs the code will meet any failure again, and report it.
        with suppress(Exception):
            engine.compiled(log_density, record, nuts_draws)

    # Not a daemon: Python must not shut down while LLVM is at work.
    threading.Thread(target=compile_quietly).start()


def take_steps(sampler: Sampler, draws: int, thinning: int, workers: Workers) -> Array:
    """(draw, parameter), with a last column that flags divergences."""
    smooth = sampler.dimension and sampler.sites == sampler.context.summed and not sampler.mode_count
    (address,) = engine.compiled(nuts_draws if smooth else mixed_draws)
    values, done, spent = np.empty((draws, sampler.context.parameters + 1)), 0, sampler.work
    while done < draws:
        count = min(draws - done, max(1, int(done * STRETCH / (sampler.work - spent + 1))))
        engine.call(address, address_of(sampler), count, thinning, values[done:].ctypes.data)
        workers.check()
        done += count
    return values
