"""Prior against posterior: how far the evidence narrows a node, and when a refit leaves one to its prior."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from scipy import special

from consilience.analysis.evidence.rank import spread
from consilience.analysis.evidence.sides import ENDS, are_spreads, reference_scales
from consilience.analysis.posterior import weighted
from consilience.analysis.posterior.draws import Draws, stochastic_rows
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.graph.patterns.estimands import Scale
from consilience.language.maths.arrays import Array, Index, Mask
from consilience.language.maths.calculus import evaluate

# A posterior presses on a bound if this share of its own 95% interval, next to the bound, holds this much of it.
NEAR_BOUND, PRESSING = 0.05, 0.02

Interval = TypedDict("Interval", {"q2.5": float, "median": float, "q97.5": float})
# In SDs of the node: how much wider than with all the evidence, and what share of the priors' own.
FAR_WIDER, UNIDENTIFIED_WIDER, UNIDENTIFIED_SHARE = 10, 30, 1 / 3
# A parameter is left to its prior if it is this much wider than with all the evidence, and keeps this much of that.
LOOSENED, SHARE_OF_PRIOR = 3, 0.2
# Under a flat prior, p times the widening cannot be small. Below this, even the wide prediction is contradicted.
CONTRADICTED_BELOW = 0.01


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
    for rows in stochastic_rows(graph, chosen):
        values = synthesis.draws.nodes(rows.slots)
        near = NEAR_BOUND * np.ptp(np.quantile(values, (0.025, 0.975), axis=1), axis=0)[:, None]
        limits = evaluate(rows.block.law.limits, rows.reader(lambda at: graph.nodes.values[at, None]))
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


@dataclass(frozen=True)
class RemainingEvidence:
    """By slot, once some evidence is left out: what the rest bears on, and what it cannot determine.

    A node is `loose` if a parameter above it is identified in name only, and is mostly left to its prior.
    """

    on_data: Mask
    unidentified: Mask
    loose: Mask

    @classmethod
    def of_refit(cls, synthesis: Synthesis, informed: Mask, refit: Draws, aside: Index) -> "RemainingEvidence":
        """What has lost all its data is unidentified. The caller may add what the rank shows."""
        graph, full = refit.graph, synthesis.draws
        common = np.intersect1d(full.given[graph.free[full.given] & informed[full.given]], refit.given)
        before, after = full.nodes(common), refit.nodes(common)
        widened = np.flatnonzero(spread(after) > LOOSENED * spread(before))
        priors = synthesis.priors.nodes(common[widened])
        loose = [
            common[k] for k, prior in zip(widened, priors, strict=True) if width_ratio(prior, after[k]) > SHARE_OF_PRIOR
        ]
        bare = graph.free & ~informed
        # A parameter with no data, whose prior is set aside too, could be anything.
        on_data = graph.descendants(informed) & ~graph.descendants(bare & graph.mask(aside))
        return cls(on_data, graph.descendants(bare), graph.descendants(graph.mask(np.array(loose, np.int64))))

    def is_uninformative(self, slots: Index, p: Array, own: Array, full: Array, prior: Array) -> Mask:
        """Whether each node is left to the priors, from its `widths`: now, with all the evidence, and with none."""
        with np.errstate(all="ignore"):
            widening, share = np.fmax(*(own / full)), own[1] / prior[1]
            weak = self.loose[slots] & (widening > FAR_WIDER)
            lost = self.unidentified[slots] & (~(widening < UNIDENTIFIED_WIDER) | (share > UNIDENTIFIED_SHARE))
            return ~self.on_data[slots] | ((weak | lost) & ~(p * widening < CONTRADICTED_BELOW))


def widths(values: Array, scale: Scale, weights: Array | None = None) -> Array:
    """(2, row): the SD, and the SD on the unbounded scale, where a prediction that is stuck at zero is wide."""
    weights = np.full(values.shape[1], 1 / values.shape[1]) if weights is None else weights
    return np.array([weighted.sd(values, weights), weighted.sd(scale.unbounded(values), weights)])
