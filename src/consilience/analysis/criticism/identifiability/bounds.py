"""Posteriors that a limit of the prior cuts short."""

import numpy as np

from consilience.analysis.criticism.sides import are_spreads, reference_scales
from consilience.analysis.criticism.synthesis import Synthesis
from consilience.engine.graph.blocks import Stochastic, all_rows
from consilience.engine.graph.scales import Scale
from consilience.language.maths.arrays import Index
from consilience.language.maths.calculus import evaluate

# A posterior presses on a bound if this share of its own 95% interval, next to the bound, holds this much of it.
NEAR_BOUND, PRESSING = 0.05, 0.02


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
