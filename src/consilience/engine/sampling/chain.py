"""One chain: its warm-up, and then its draws."""

import math
import threading
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from consilience.engine.density.density import Density
from consilience.engine.density.driver import STATES, log_density, record
from consilience.engine.density.whitening import Whitening
from consilience.engine.density.workspace import Workspace
from consilience.engine.sampling.moves.adaptation import window_size
from consilience.engine.sampling.moves.gliding import glide
from consilience.engine.sampling.moves.iteration import walk
from consilience.engine.sampling.moves.walker import Walker, point_size
from consilience.engine.sampling.workers import Workers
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
    """`thinning` is for chains that take other steps than those of NUTS: iterations to a draw.

    `anchors` are the places between which a chain hops, in free coordinates: (anchor, centre or spread, parameter).
    A `trusting` chain takes the whitening as it is, and adapts only its step.
    """

    warmup: int
    acceptance: float = 0.8
    whitening: Whitening | None = None
    depth: int = 10
    thinning: int = 1
    anchors: Array | None = None
    trusting: bool = False


@dataclass(frozen=True)
class Adapted:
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
    """`values` is (parameter, draw). A trajectory that ends at a rejected point is not counted as divergent.

    Work is counted in steps, each as dear as a gradient.
    """

    values: Array
    diverged: Mask
    rejections: int
    steps: int
    warmup_steps: int
    adapted: Adapted


def run_chain(
    density: Density,
    start: Array,
    draws: int,
    tuning: Tuning,
    seed: int,
    workers: Workers,
    adapted: Adapted | None = None,
    keeps_free: bool = False,
) -> Chain:
    """One that `keeps_free` has free coordinates in the place of its values."""
    with workers.workspace(density, seed, tuning.whitening) as workspace:
        workspace.free[:] = start
        walker = resumed_walker(workspace, tuning, adapted) if adapted else warmed_walker(workspace, tuning, workers)
        warmup, walker.work, walker.rejections = walker.work, 0.0, 0
        walker.keeps_free = keeps_free
        values = take_steps(walker, draws, tuning.thinning, workers)
    steps, warmup_steps = (math.ceil(work / density.gradient_cost) for work in (walker.work, warmup))
    rejections = math.ceil(walker.rejections / tuning.thinning)
    adapted = Adapted(workspace.free.copy(), walker.scales, walker.step, walker.widths, walker.reach, walker.archive)
    return Chain(np.array(values[:, :-1].T, order="C"), values[:, -1] > 0, rejections, steps, warmup_steps, adapted)


def warmed_walker(workspace: Workspace, tuning: Tuning, workers: Workers) -> Walker:
    """A chain from the workspace's free coordinates, at the end of its warm-up."""
    density, whitening = workspace.density, tuning.whitening
    slopes = np.abs(workspace.log_density(workspace.free)[1][density.smooth])
    scales = whitening.scales if whitening else 1 / np.sqrt(np.clip(np.nan_to_num(slopes), 1, 1e10))
    walker, left = _walker(workspace, tuning, scales), tuning.warmup
    walker.adapted, walker.warmup = 1, tuning.warmup * tuning.thinning
    walker.settling = walker.warmup if tuning.trusting else round(SETTLING * walker.warmup)
    ordered = density.sites.stepped[density.sites.table[density.sites.summed : -1, STATES] == 0]
    moving = np.isin(np.arange(density.dimension), np.concatenate([ordered, density.smooth]))
    for share in WINDOWS if len(ordered) and moving.sum() > 1 else ():
        length, archive = max(2, round(share * tuning.warmup)), []
        for _ in range(0, length, gap := math.ceil(length / ARCHIVE)):
            take_steps(walker, 1, gap * tuning.thinning, workers)
            archive.append(workspace.free * moving)
            left -= gap
        walker.archive, walker.archived = np.array(archive), len(archive)
    # Few of these are wanted as draws, which can cost more to make than the steps do.
    take_steps(walker, math.ceil(max(left, 1) / SKIPPED), SKIPPED * tuning.thinning, workers)
    walker.adapted, walker.step = 0, math.exp(walker.mean_log_step)
    return walker


def resumed_walker(workspace: Workspace, tuning: Tuning, adapted: Adapted) -> Walker:
    walker = _walker(workspace, tuning, adapted.scales)
    walker.step, walker.widths, walker.reach = adapted.step, adapted.widths, adapted.reach
    walker.archive, walker.archived = adapted.archive, len(adapted.archive)
    return walker


def _walker(workspace: Workspace, tuning: Tuning, scales: Array) -> Walker:
    density = workspace.density
    size, sites = len(density.smooth), len(density.sites.table) - 1
    position, candidate, backward_edge, forward_edge = np.zeros((4, point_size(size)))
    return Walker(
        context=workspace.context,
        sites=sites,
        discrete=density.discrete.astype(np.int64),
        widths=np.full(sites, 2.0),
        neighbours=density.sites.neighbours,
        pairs=len(density.sites.neighbours),
        archive=np.zeros(0),
        archived=0,
        anchors=np.zeros(0) if tuning.anchors is None else tuning.anchors,
        anchored=0 if tuning.anchors is None else len(tuning.anchors),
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
        accepted=0.0,
        leaves=0,
        acceptance=tuning.acceptance,
        adapted=0,
        log_step=0.0,
        mean_log_step=0.0,
        shortfall=0.0,
        warmup=0,
        settling=0,
        windows=np.zeros(2 * window_size(size)),
        gradient_cost=density.gradient_cost,
        work=0.0,
        diverged=0,
        keeps_free=0,
        rejections=0,
    )


def compile_ahead() -> None:
    """Start on the code that nearly every model needs, while the caller imports the rest and reads the study."""

    def compile_quietly() -> None:
        # Whoever needs the code will meet any failure again, and report it.
        with suppress(Exception):
            engine.compiled(log_density, record, glide)

    # Not a daemon: Python must not shut down while LLVM is at work.
    threading.Thread(target=compile_quietly).start()


def take_steps(walker: Walker, draws: int, thinning: int, workers: Workers) -> Array:
    """(draw, parameter), with a last column that flags divergences."""
    smooth = walker.dimension and walker.sites == walker.context.summed and not walker.anchored
    (address,) = engine.compiled(glide if smooth else walk)
    values, done, spent = np.empty((draws, walker.context.parameters + 1)), 0, walker.work
    while done < draws:
        count = min(draws - done, max(1, int(done * STRETCH / (walker.work - spent + 1))))
        engine.call(address, address_of(walker), count, thinning, values[done:].ctypes.data)
        workers.check()
        done += count
    return values
