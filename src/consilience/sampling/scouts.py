"""Short chains from all over the prior, to look for modes that the main chains did not start near."""

import numpy as np

from consilience.density.density import Density, Form
from consilience.density.workspace import Workspace
from consilience.maths.arrays import Array
from consilience.maths.calculus import evaluate
from consilience.sampling.chain import Tuning, run_chain
from consilience.sampling.modes import heights
from consilience.sampling.seeds import Seeds
from consilience.sampling.starts import Starts, free_at, values_at
from consilience.sampling.workers import Workers

TUNING = Tuning(warmup=80, depth=6)
EXPLORING = Tuning(warmup=400)
# In log density: an observation seven SDs from its mean, and a place that is clearly better.
GROSS_MISFIT, FAR_HIGHER = 25, 15
DRAWS = 20
USUAL_STEPS = 2000
FEWEST, MOST = 2, 12
# Scouts get this share of the work so far, or this many estimated nanoseconds if that is more.
SHARE, LEAST_WORK = 0.1, 5e7


def _heights_of(density: Density, values: Array) -> Array:
    return heights(density, free_at(density, values))


def other_modes(
    density: Density, draws: Array, tuning: Tuning, work: float, seeds: Seeds, workers: Workers
) -> list[Array]:
    """Values of the parameters that are about as probable as the `draws`, (parameter, draw), but far from all."""

    def scout(number: int) -> Array | None:
        """One that ends up elsewhere goes on with a whole warm-up, in case it had only not arrived yet."""
        start = starts[number]
        for stage, settings in enumerate((TUNING, tuning)):
            values = run_chain(density, start, DRAWS, settings, (seeds / number).integer() ^ stage, workers).values
            apart = (values.min(axis=1) > highest + margin) | (values.max(axis=1) < lowest - margin)
            if not (apart.any() and np.median(_heights_of(density, values)) > typical):
                return None
            start = free_at(density, values[:, -1:])[:, 0]
        return values[:, -1]

    count = int(np.clip(max(SHARE * work, LEAST_WORK) / (USUAL_STEPS * density.gradient_cost), FEWEST, MOST))
    starts = Starts(density, workers).far_flung(seeds.generator(), count)
    lowest, highest, margin = draws.min(axis=1), draws.max(axis=1), draws.std(axis=1)
    typical = np.sort(_heights_of(density, draws[:, :: draws.shape[1] // 40]))[2] - 3
    return [values for values in workers.map(scout, range(len(starts))) if values is not None]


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


def higher_ground(
    density: Density, sliced: Form, draws: Array, positions: Array, seeds: Seeds, workers: Workers
) -> list[Array]:
    """Values that are far more probable than the `draws`, found by slice steps, which can cross ridges."""
    explorer = density.reformed(sliced)
    starts = free_at(explorer, positions)
    usual = _heights_of(density, draws[:, :: draws.shape[1] // 40]).max()

    def explore(chain: int) -> Array | None:
        if not np.isfinite(Workspace(explorer).log_density(starts[:, chain])[0]):
            return None
        values = run_chain(explorer, starts[:, chain], DRAWS, EXPLORING, (seeds / chain).integer(), workers).values
        return values[:, -1] if np.median(_heights_of(density, values)) > usual + FAR_HIGHER else None

    return [values for values in workers.map(explore, range(starts.shape[1])) if values is not None]
