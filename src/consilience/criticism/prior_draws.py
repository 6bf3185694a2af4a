"""Draws from priors that pseudo-observations state in part, which cannot be made by running the model forward."""

import numpy as np

from consilience.criticism.draws import Draws
from consilience.density.density import Program
from consilience.errors import InputError
from consilience.maths.arrays import Array
from consilience.sampling.fit import DEFAULT_ESS, Goal, sample
from consilience.sampling.seeds import Seeds
from consilience.sampling.workers import Workers, contained

# In estimated nanoseconds: the most to spend on the least ESS, and on any more.
MOST_WORK, SPARE_WORK = 60e9, 5e9


def sampled_priors(program: Program, weights: Array, most: int, seeds: Seeds, workers: Workers) -> Draws | None:
    """A fit to the pseudo-observations alone, thinned until its draws are nearly independent. None if it fails."""
    graph = program.graph
    weights = weights * ~graph.is_likelihood
    if not len(parameters := np.flatnonzero(graph.informed(weights) & graph.random)):
        return Draws.of_priors(graph, most, seeds)
    goal = Goal(DEFAULT_ESS, free_ess=2 * most, free_work=SPARE_WORK, max_work=MOST_WORK)
    try:
        with contained():
            fit = sample(program, weights, parameters, goal, seeds / "prior", workers)
    except InputError:
        return None
    independent = np.nanmin([*fit.summary.ess / 2, most])
    return Draws.of(fit.chains, int(independent)) if fit.converged else None
