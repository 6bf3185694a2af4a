"""Other forms of a posterior, chosen from its draws: the centring of random effects, and who takes slice steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from consilience.engine.density.density import Density, Parameterisation, Workspace
from consilience.engine.density.driver import COST
from consilience.engine.density.transforms import ExtraInputs, free_moments, to_support
from consilience.engine.graph.blocks import Rows, Stochastic, all_rows
from consilience.engine.sampling.chains.single import Tuning
from consilience.engine.sampling.chains.starts import free_at, priors_at
from consilience.engine.sampling.chains.state import CHAINS, FIRST_DRAWS, WARMUP, ChainState
from consilience.engine.sampling.warmup.settings import Warmup, whiten
from consilience.errors import InputError
from consilience.language.maths.arrays import Array, Index, Mask
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import as_term

# Data precisions to try, relative to the effect's own spread.
GRID = 10 ** np.arange(-3, 6.1, 1 / 3)
# Where the data outweigh the prior by this much, the form as written is as good, and cheaper.
DATA_DOMINATE = 30
PILOT_VALUES = 1_000_000
PATHS, SEGMENTS, ZOOMS = 24, 16, 3
# In the log density. NUTS hardly notices less.
SMALL_JUMP = 0.05
# Above this NUTS does as well. Jeffreys's priors have a half.
TINY_SHAPE = 0.3
# In free coordinates, about as far out as a proportion can be told from 1.
FAR_OUT = 35
# A tail that lies this far below, in log density, holds nothing.
OUT_OF_REACH = 20
MAX_DRAWS = 200
# Evaluations of the density in one slice step; and the most estimated nanoseconds for a sweep of them all.
SLICE_EVALUATIONS, MAX_SLICING_WORK = 6, 2e6


def reformed(state: ChainState, form: Parameterisation) -> ChainState:
    """In another form, with any whitening learnt again to suit it."""
    state = replace(state, density=state.density.reformed(form))
    return whiten(state) if state.tuning.whitening else state


def all_sliced(density: Density) -> Parameterisation | None:
    """The form in which every continuous parameter takes slice steps, if that is affordable."""
    affordable = 0 < len(density.smooth) * density.gradient_cost < MAX_SLICING_WORK
    return replace(density.form, sliced=density.graph.random & ~density.graph.discrete) if affordable else None


def random_effects(density: Density) -> list[Rows[Stochastic]]:
    """The parameters that can be non-centred: smooth, and with a prior that reads other parameters."""
    candidates = density.informed & ~density.graph.top_level & ~density.form.sliced
    blocks = [routine.rows.block for routine in density.program.routines if routine.role == "recentred"]
    return [
        rows for block in blocks if isinstance(block, Stochastic) and len(rows := all_rows(block).where(candidates))
    ]


def recentre(state: ChainState) -> ChainState:
    """Non-centre each random effect by as much as its data warrant. Blocker takes six times the work without.

    Each is fitted, given its prior's mean and precision, as if its data were one normal observation. The fit is
    conditional, so it holds even if the draws missed part of the funnel.
    """
    density = state.density
    if state.centring_fixed or not (effects := random_effects(density)):
        return state
    kept = int(np.clip(PILOT_VALUES // density.dimension, 60, 600))
    values = priors_at(density, state.flat[:, :: max(1, state.total // kept)])
    centring = Parameterisation.as_written(density.form.sliced)
    for rows in effects:
        slots, law = rows.slots, rows.block.law
        terms = [to_support(law, ExtraInputs.after(len(rows.block.inputs))).inverse, *(free_moments(law) or ())]
        effect, mean, precision = np.broadcast_arrays(*evaluate(terms, rows.reader(values)))
        # A value that was rounded onto its limit has no free coordinate.
        effect = np.where(np.isfinite(effect), effect, mean)
        best = np.full(len(rows), -np.inf)
        with np.errstate(all="ignore"):
            unit = 1 / ((effect - mean) ** 2).mean(axis=1, keepdims=True)
            for data_precision in (unit * step for step in GRID):
                total = precision + data_precision
                share = data_precision / total
                excess = effect - (1 - share) * mean
                data_mean = excess.sum(axis=1, keepdims=True) / share.sum(axis=1, keepdims=True)
                fit = (np.log(total) - total * (excess - share * data_mean) ** 2).sum(axis=1)
                better = fit > best
                best[better] = fit[better]
                centring.data_precision[slots[better]] = data_precision[better, 0]
                centring.data_mean[slots[better]] = data_mean[better, 0]
            matters = centring.data_precision[slots] < DATA_DOMINATE * precision.max(axis=1)
        centring.recentred[slots] = np.isfinite(best) & matters
    return reformed(state, centring)


def unslice_continuous(state: ChainState) -> ChainState:
    """Give NUTS back the parameters whose density could jump, but does not on paths between the draws.

    `step()` often only joins pieces or clips, as in Stagnant, which takes twice the work with slice steps.
    """
    density = state.density
    if not (density.form.sliced & ~state.flat_tails).any():
        return state
    free = free_at(density, state.flat[:, :: max(1, state.total // (2 * PATHS))]).T
    sliced, workspace = density.form.sliced.copy(), Workspace(density)
    for block in density.graph.blocks:
        moved = np.flatnonzero(np.isin(density.parameters, block.slots[sliced[block.slots]]))
        if len(moved) and not any(_jumps(workspace, *ends, moved) for ends in zip(free[::2], free[1::2], strict=False)):
            sliced[density.parameters[moved]] = False
    return reformed(state, replace(density.form, sliced=sliced | state.flat_tails))


def _jumps(workspace: Workspace, start: Array, end: Array, moved: Index, zooms: int = ZOOMS) -> bool:
    """Whether the density changes by more than its gradient accounts for, on a segment however short."""
    step = np.zeros_like(start)
    step[moved] = (end - start)[moved] / SEGMENTS
    points = [workspace.log_density(start + k * step) for k in range(SEGMENTS + 1)]
    log_densities, slopes = np.array([(log_p, gradient[moved] @ step[moved]) for log_p, gradient in points]).T
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(np.abs(np.diff(log_densities) - (slopes[1:] + slopes[:-1]) / 2), nan=np.inf)
    worst = start + excess.argmax() * step
    return excess.max() > SMALL_JUMP and (not zooms or _jumps(workspace, worst, worst + step, moved, zooms - 1))


def slice_flat_tails_at(state: ChainState, warmup: Warmup, draws: Array) -> ChainState:
    """Give slice steps, if they are affordable, to any more parameters that have flat tails at the `draws`."""
    form = state.density.form
    if not (new := with_flat_tails(state.density, draws) & ~form.sliced).any():
        return state
    try:
        density = state.density.reformed(replace(form, sliced=form.sliced | new, recentred=form.recentred & ~new))
    except InputError:
        return state
    if CHAINS * (WARMUP + FIRST_DRAWS) * SLICE_EVALUATIONS * density.sites.table[:, COST].sum() > warmup.max_work:
        return state
    tuning = Tuning(WARMUP, state.tuning.acceptance)
    return replace(state, density=density, tuning=tuning, flat_tails=state.flat_tails | new)


def with_flat_tails(density: Density, draws: Array) -> Mask:
    """By slot, the parameters whose prior has a tiny shape, and whose data do not keep them from that end.

    On the log scale such a posterior is flat for about 1 / shape, and then falls steeply. No step of NUTS suits both.
    Each parameter is tried from whichever of the `draws`, (parameter, draw), is nearest to that end.
    """
    found = np.zeros(density.graph.nodes.size, bool)
    if not (ends := list(_tiny_shapes(density))):
        return found
    free, workspace = free_at(density, draws[:, :: max(1, draws.shape[1] // MAX_DRAWS)]), Workspace(density)
    for position, side in ends:
        point = free[:, np.argmax(side * free[position])].copy()
        here, point[position] = workspace.log_density(point)[0], side * FAR_OUT
        there, gradient = workspace.log_density(point)
        if there > here - OUT_OF_REACH and -side * gradient[position] < TINY_SHAPE:
            found[density.parameters[position]] = True
    return found


def _tiny_shapes(density: Density) -> Iterator[tuple[int, int]]:
    """A parameter's position, and -1 for the lower end of its range or 1 for the upper."""
    graph = density.graph
    for block in graph.blocks:
        if isinstance(block, Stochastic) and len(rows := all_rows(block).where(density.informed)):
            shapes = [*map(as_term, block.law.distribution.end_shapes(*block.law.arguments))]
            for side, shape in zip((-1, 1), rows.evaluate(shapes, graph.nodes.values), strict=True):
                tiny = rows.slots[np.broadcast_to(shape < TINY_SHAPE, len(rows))]
                yield from ((position, side) for position in np.searchsorted(density.parameters, tiny).tolist())
