"""Prior against posterior: how far the evidence narrows each node, and whether a prior's limit cuts it short."""

from typing import TypedDict

import numpy as np
from scipy import special

from consilience.analysis.evidence.sides import ENDS, are_spreads, reference_scales
from consilience.analysis.posterior import weighted
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.graph.blocks import Stochastic, all_rows
from consilience.engine.graph.scales import Scale
from consilience.language.maths.arrays import Array, Index
from consilience.language.maths.calculus import evaluate

# A posterior presses on a bound if this share of its own 95% interval, next to the bound, holds this much of it.
NEAR_BOUND, PRESSING = 0.05, 0.02

Interval = TypedDict("Interval", {"q2.5": float, "median": float, "q97.5": float})


class PriorToPosterior(TypedDict):
    """A node's prior and posterior. `in_prior` is the latter as probabilities of the prior, `width_ratio` its width.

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


def pressed_sides(synthesis: Synthesis, slots: Index) -> Index:
    """-1 or 1 for a node that presses on a lower or an upper bound which its prior chose; else 0."""
    graph, found = synthesis.graph, np.zeros(synthesis.graph.nodes.size, np.int64)
    chosen = graph.mask(slots) & graph.free & ~graph.discrete & synthesis.fit.chains.density.informed
    for block in graph.blocks:
        if isinstance(block, Stochastic) and len(rows := all_rows(block).where(chosen)):
            values = synthesis.draws.nodes(rows.slots)
            near = NEAR_BOUND * np.ptp(np.quantile(values, (0.025, 0.975), axis=1), axis=0)[:, None]
            limits = evaluate(block.law.limits, rows.reader(lambda at: graph.nodes.values[at, None]))
            for side, limit in zip((-1, 1), limits, strict=True):
                with np.errstate(all="ignore"):
                    close = (np.abs(values - limit) < near).mean(axis=1) > PRESSING
                if close.any():
                    own, bounds = rows.slots[close], np.broadcast_to(limit, values.shape)[close, 0]
                    found[own[~_natural(synthesis, own, bounds)]] = side
    return found[slots]


def _natural(synthesis: Synthesis, slots: Index, bounds: np.ndarray) -> np.ndarray:
    """The ends of a proportion, the 0 of a rate or an SD, and the ends of a correlation."""
    slopes, evidence = synthesis.mean_slopes, synthesis.observations
    ends = {Scale.LOGIT: (0, 1), Scale.LOG: (0,), Scale.IDENTITY: ()}
    scales, spreads = reference_scales(slopes, evidence, slots), are_spreads(slopes, evidence, slots)
    return np.array(
        [
            bound in ((-1, 1) if scale is Scale.IDENTITY and spread else ends[scale])
            for bound, scale, spread in zip(bounds.tolist(), scales, spreads, strict=True)
        ]
    )
