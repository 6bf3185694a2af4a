"""Multistart: short chains from dispersed starts, to look for modes that the main chains did not start near."""

import math
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np
from numpy.random import Generator

from consilience.engine.density.density import Density, Parameterisation, Workspace
from consilience.engine.graph.blocks import Stochastic, all_rows
from consilience.engine.graph.equations.failures import effort, solved_rows
from consilience.engine.sampling.chains.single import Tuning, run_chain
from consilience.engine.sampling.chains.starts import Starts, feasible_log_density, free_at, values_at
from consilience.engine.sampling.chains.state import ChainState
from consilience.engine.sampling.modes.approximation import NormalModes, log_densities, unsummed
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers
from consilience.language.maths.arrays import Array
from consilience.language.maths.calculus import addends, evaluate
from consilience.language.maths.terms import input_term

SEARCH_TUNING = Tuning(warmup=80, depth=6)
EXPLORING = Tuning(warmup=400)
# In log density: an observation seven SDs from its mean, and a place that is clearly better.
GROSS_MISFIT, FAR_HIGHER = 25, 15
DRAWS, CLOSER_DRAWS = 20, 100
USUAL_STEPS = 2000
MIN_STARTS, MAX_STARTS, MAX_BRIEF_STARTS = 2, 32, 8
# The search gets this share of the work so far, or this many estimated nanoseconds if that is more.
SHARE, MIN_WORK, MIN_BRIEF_WORK = 0.1, 4e8, 1e7
# How many posterior SDs a start is displaced; and how much steeper than a normal density it may be there.
NEAREST, FURTHEST, STEEPEST = 6, 3000, 3
# How many times the usual effort of equations and integrals a start may need.
MAX_EFFORT = 10
# Against the main chains' mode, below which another changes no estimate.
MIN_LOG_ODDS = -8
# In log density. A mode of another fit that is still this far down is not looked at again.
OUT_OF_THE_QUESTION = 200
# The ratio of widths at which two modes differ, though one lies within the other.
UNEQUAL = 10
# A term of the log density beyond this has a rounding error of over 0.01.
LARGEST_TERM = 1e14
# Over so many relative steps of this size, a log density that strays this far from a parabola is noise.
NUDGES, NUDGE, NOISE = 10, 1e-9, 1e-3


def dispersed_starts(density: Density, free: Array, count: int, rng: Generator, workers: Workers) -> list[Array]:
    """In turn a draw from the priors, and one of the posterior's `free` draws, (parameter, draw), displaced far.

    A prior that is flat, narrow or at odds with the data has no draws near the other modes.
    """
    starts, workspace = Starts(density, workers), Workspace(density)
    from_priors = [] if _is_all_flat(density) else starts.from_priors(rng, count // 2)
    leading = np.flatnonzero(density.top_level[density.parameters] & ~density.discrete)
    leading = leading if len(leading) else np.arange(density.dimension)
    spreads, displaced, pairs = free.std(axis=1), list[Array](), math.ceil((count - len(from_priors)) / 2)
    for pair in rng.permutation(pairs):
        # Both ways along a line, by one parameter or by all, at distances that cover the range evenly.
        moved = leading if pair % 2 else rng.choice(leading, 1)
        distance = NEAREST * (FURTHEST / NEAREST) ** ((pair + rng.random()) / pairs)
        origin, step = free[:, rng.integers(free.shape[1])], np.zeros(len(free))
        step[moved] = distance * spreads[moved] * rng.choice([-1, 1], len(moved))
        lowest = feasible_log_density(workspace, origin.copy()) - (STEEPEST * FURTHEST) ** 2
        for side in (-1, 1):
            nearer = (origin + side * step * 0.5**halving for halving in range(10))
            displaced += islice((point for point in nearer if feasible_log_density(workspace, point) > lowest), 1)
    found = [point for both in zip_longest(from_priors, displaced) for point in both if point is not None][:count]
    return _cheap_to_solve(workspace, found, free[:, 0])


def _cheap_to_solve(workspace: Workspace, starts: list[Array], usual: Array) -> list[Array]:
    """Each is brought towards the `usual` point until its equations and integrals are not far costlier than there.

    The budget takes every gradient to cost the same, and far out one can cost a thousand times more.
    """
    density = workspace.density
    if not solved_rows(density.graph.blocks, density.informed):
        return starts

    def effort_at(point: Array) -> float:
        if not feasible_log_density(workspace, point) > -np.inf:
            return np.inf
        return effort(density.graph.blocks, density.informed, values_at(density, workspace.parameter_values[:, None]))

    most, found = MAX_EFFORT * effort_at(usual.copy()), list[Array]()
    for start in starts:
        nearer = (np.where(density.discrete, start, usual + (start - usual) * 0.5**halving) for halving in range(10))
        found += islice((point for point in nearer if effort_at(point) <= most), 1)
    return found


def _is_all_flat(density: Density) -> bool:
    priors = [each for each in density.graph.blocks if isinstance(each, Stochastic)]
    laws = [each.law for each in priors if density.informed[each.slots].any()]
    return not any(law.distribution.proper or law.bounded for law in laws)


def inherited_starts(density: Density, draws: Array, local_modes: Array) -> list[Array]:
    """Those of another fit's modes, (mode, slot), that are away from the `draws` and no longer out of the question."""
    if not len(local_modes):
        return []
    added = len(density.weights) - local_modes.shape[1]
    values = np.pad(local_modes, ((0, 0), (0, added)), constant_values=np.nan)[:, density.parameters].T
    values = np.column_stack([draws[:, 0], np.where(np.isnan(values), draws[:, :1], values)])
    middle, reach = draws.mean(axis=1, keepdims=True), np.ptp(draws, axis=1, keepdims=True)
    free, outside = free_at(density, values), (np.abs(values - middle) > reach).any(axis=0)
    own = log_densities(density, free)
    return list(free.T[outside & (own > own[0] - OUT_OF_THE_QUESTION)])


def affordable_starts(density: Density, work: float, brief: bool) -> int:
    """How many, after so many estimated nanoseconds of sampling. A `brief` search is one of many, and may have none."""
    each = USUAL_STEPS * density.gradient_cost
    if brief:
        return 2 * int(min(max(SHARE * work, MIN_BRIEF_WORK) / each, MAX_BRIEF_STARTS) / 2)
    return int(np.clip(max(SHARE * work, MIN_WORK) / each, MIN_STARTS, MAX_STARTS))


@dataclass(frozen=True)
class OtherMode:
    """Draws of the parameters there, (parameter, draw), and the log of its mass over that of the main chains' mode."""

    values: Array
    log_odds: float


def other_modes(
    density: Density, draws: Array, starts: list[Array], tuning: Tuning, seeds: Seeds, workers: Workers
) -> list[OtherMode]:
    """Where chains from the `starts` settle far from all of the `draws`, (parameter, draw). The most probable first."""

    def search(number: int) -> OtherMode | None:
        """One that may matter goes on with a whole warm-up, in case it had only not arrived yet."""
        start = starts[number]
        for stage, (settings, length) in enumerate(((SEARCH_TUNING, DRAWS), (tuning, CLOSER_DRAWS))):
            values = run_chain(density, start, length, settings, (seeds / number).integer() ^ stage, workers).values
            apart = (values.min(axis=1) > highest + margin) | (values.max(axis=1) < lowest - margin)
            wider = np.ptp(np.quantile(values, [0.25, 0.75], axis=1), axis=0) > 3 * (highest - lowest)
            if not (apart | (wider & ~density.discrete)).any():
                return None
            if not is_accurate(density, values[:, -1]):
                return None
            free = free_at(density, values)
            if not np.isfinite(own := log_densities(density, free[:, -DRAWS:])).any():
                return None
            # One that is still climbing, or cannot move, is not in a mode.
            climbing = own[DRAWS // 2 :].min() > own[: DRAWS // 2].max()
            masses = NormalModes.of(density, [usual, free], [typical, np.median(own)], unsummed(density)).log_masses
            mode = OtherMode(values, masses[1] - masses[0])
            if not mode.log_odds > MIN_LOG_ODDS:
                return None if climbing or own.min() == own.max() else mode
            start = free[:, -1]
        return mode

    lowest, highest, margin = draws.min(axis=1), draws.max(axis=1), draws.std(axis=1)
    usual = free_at(density, draws[:, :: draws.shape[1] // CLOSER_DRAWS])
    typical = np.median(log_densities(density, usual[:, ::3]))
    found = [mode for mode in workers.map(search, range(len(starts))) if mode]
    distinct: list[OtherMode] = []
    for mode in sorted(found, key=lambda mode: -mode.log_odds):
        if all(are_apart(mode.values, other.values) for other in distinct):
            distinct.append(mode)
    return distinct


def is_accurate(density: Density, parameters: Array) -> bool:
    """Whether the density keeps its digits at these values. Far out, huge terms that should cancel make false modes."""
    graph, values = density.graph, values_at(density, parameters[:, None])
    counted = density.informed | (graph.is_evidence & graph.nodes.known & (density.weights > 0))
    for block in graph.blocks:
        if isinstance(block, Stochastic) and len(rows := all_rows(block).where(counted)):
            terms = addends(block.law.log_density(input_term(len(block.inputs))))
            if any(((np.abs(x) > LARGEST_TERM) & np.isfinite(x)).any() for x in evaluate(terms, rows.reader(values))):
                return False
    return not (solved_rows(graph.blocks, density.informed) and _is_noisy(density, parameters))


def _is_noisy(density: Density, parameters: Array) -> bool:
    """Whether a numerical method's error shows in the density, as where a probability differs from 1 by no more."""
    free = np.repeat(free_at(density, parameters[:, None]), NUDGES, axis=1)
    free[density.smooth] *= 1 + NUDGE * np.arange(NUDGES)
    with np.errstate(invalid="ignore"):
        return not np.median(np.abs(np.diff(log_densities(density, free), 3))) < NOISE


def are_apart(first: Array, second: Array) -> bool:
    """Whether two sets of draws, (parameter, draw), have 90% intervals that do not meet, or very unequal widths."""
    (low, high), (other_low, other_high) = (np.quantile(each, [0.05, 0.95], axis=1) for each in (first, second))
    width, other_width = (np.ptp(np.quantile(each, [0.25, 0.75], axis=1), axis=0) for each in (first, second))
    unequal = np.maximum(width, other_width) > UNEQUAL * np.minimum(width, other_width)
    return bool(((low > other_high) | (other_low > high) | (unequal & (np.minimum(width, other_width) > 0))).any())


def grossly_misfits(density: Density, positions: Array) -> bool:
    """Whether some observation is absurd at every one of the positions, (parameter, chain), as in a false mode."""
    absurd = density.weights > 0
    for position in positions.T:
        values, found = values_at(density, position[:, None]), np.zeros_like(absurd)
        for part in density.graph.evidence:
            if part.kind == "measured" and len(rows := part.rows.where(absurd)):
                terms = [rows.block.law.saturated(part.value) - part.log_likelihood]
                found[rows.slots] = np.ravel(evaluate(terms, rows.reader(values))[0] > GROSS_MISFIT)
        if not (absurd := found).any():
            return False
    return True


def better_positions(state: ChainState, sliced: Parameterisation, seeds: Seeds, workers: Workers) -> list[Array]:
    """Values that are far more probable than the draws, found by chains in a form with slice steps."""
    density, explorer = state.density, state.density.reformed(sliced)
    starts = free_at(explorer, state.positions)
    usual = log_densities(density, free_at(density, state.flat[:, :: state.total // 40])).max()

    def explore(chain: int) -> Array | None:
        if not np.isfinite(Workspace(explorer).log_density(starts[:, chain])[0]):
            return None
        values = run_chain(explorer, starts[:, chain], DRAWS, EXPLORING, (seeds / chain).integer(), workers).values
        typical = np.median(log_densities(density, free_at(density, values)))
        return values[:, -1] if typical > usual + FAR_HIGHER else None

    return [values for values in workers.map(explore, range(starts.shape[1])) if values is not None]
