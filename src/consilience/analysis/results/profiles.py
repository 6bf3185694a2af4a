"""Distributions as a few hundred quantiles, from which the priors and the scenarios are drawn without their draws."""

import numpy as np

from consilience.language.maths.arrays import Array

LEVELS = np.arange(1, 200) / 200
MAX_PROFILED = 12


def profiles_of(draws: Array) -> Array:
    """The quantiles at `LEVELS`: from (quantity, draw) to (quantity, level). NaN for a quantity that is ever NaN."""
    ordered = np.sort(draws, axis=1)
    return np.where(np.isnan(ordered[:, -1:]), np.nan, ordered[:, (LEVELS * draws.shape[1]).astype(int)])
