"""The first quantities' distributions under the priors, in the main fit and in each scenario."""

import math
from typing import TypeAlias

import numpy as np

from consilience.analysis.criticism.synthesis import Synthesis
from consilience.analysis.results.profiles import LEVELS, MOST_PROFILED, profiles_of
from consilience.engine.sampling.fit import Fit
from consilience.language.maths.arrays import Array, Index, slots_of

# Each quantity's quantiles, as plain data that a task can return.
Profiles: TypeAlias = dict[str, list[float]]


def _first(quantities: dict[str, int]) -> Index:
    return slots_of(quantities)[:MOST_PROFILED]


def profiles_of_fit(fit: Fit, quantities: dict[str, int]) -> Profiles:
    draws = fit.draws_of(_first(quantities))
    levels = profiles_of(draws.reshape(len(draws), math.prod(draws.shape[1:])))
    return dict(zip(quantities, levels.tolist(), strict=False))


def profile_rows(synthesis: Synthesis, scenarios: list[Profiles]) -> Array:
    """(row, quantity, level). The rows are the prior, the main fit, and the scenarios."""
    names, missing = list(synthesis.quantities)[:MOST_PROFILED], [np.nan] * len(LEVELS)
    fits = [profiles_of_fit(synthesis.fit, synthesis.quantities), *scenarios]
    prior = profiles_of(synthesis.priors.nodes(_first(synthesis.quantities))).tolist()
    rows = [prior, *([each.get(name, missing) for name in names] for each in fits)]
    return np.array(rows, float).reshape(len(rows), len(names), len(LEVELS))
