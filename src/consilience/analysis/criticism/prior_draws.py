"""Draws from priors that pseudo-observations state in part, which cannot be made by running the model forward."""

import numpy as np

from consilience.analysis.criticism.draws import Draws
from consilience.engine.density.density import Program
from consilience.engine.sampling.fit import DEFAULT_ESS, Goal, sample
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers import Workers, contained
from consilience.errors import InputError
from consilience.language.maths.arrays import Array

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
