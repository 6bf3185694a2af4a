"""Prior against posterior: how much the evidence has told about each node."""

from typing import TypedDict

import numpy as np
from scipy import special

from consilience.analysis.criticism import weighted
from consilience.analysis.criticism.sides import ENDS
from consilience.language.maths.arrays import Array

Interval = TypedDict("Interval", {"q2.5": float, "median": float, "q97.5": float})


class Learning(TypedDict):
    """`in_prior` is the posterior's interval as probabilities of the prior, and `width_ratio` its width there.

    A node is `identified` given any parameters above it that have no data. If there are some, it is `assumed`.
    """

    identified: bool | None
    has_data: bool
    assumed: bool
    prior: Interval
    posterior: Interval
    in_prior: Interval
    width_ratio: float
    width_ratio_mcse: float
    at_bound: bool


def interval(values: Array) -> Interval:
    return {"q2.5": float(values[0]), "median": float(values[1]), "q97.5": float(values[2])}


def ends_of(draws: Array) -> Array:
    return np.quantile(draws, ENDS, method="inverted_cdf")


def placed_in(prior: Array, values: Array) -> Array:
    """The share of the sorted draws of a prior that lies below each value, kept off 0 and 1."""
    below = (np.searchsorted(prior, values, "left") + np.searchsorted(prior, values, "right")) / 2
    return np.where(np.isnan(values) | np.isnan(prior[-1]), np.nan, (below + 0.5) / (len(prior) + 1))


def width_ratio(prior: Array, posterior: Array) -> float:
    """The posterior's 95% interval over the prior's, on the scale where the prior is normal. So no units matter."""
    prior = np.sort(prior)
    own, whole = (np.ptp(special.ndtri(placed_in(prior, ends_of(draws)))) for draws in (posterior, prior))
    return float(own / whole) if whole > 0 else np.nan


def compare(prior: Array, posterior: Array) -> tuple[Interval, Interval, Interval, float, float]:
    count, step = min(len(prior), len(posterior)), max(1, len(posterior) // len(prior))
    error = weighted.jackknife_error(lambda kept: width_ratio(prior[kept], posterior[::step][kept]), count)
    ends = ends_of(posterior)
    placed = placed_in(np.sort(prior), ends)
    return interval(ends_of(prior)), interval(ends), interval(placed), width_ratio(prior, posterior), float(error)
