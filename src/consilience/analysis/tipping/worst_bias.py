"""The pattern of bias within a source to which the decision is most exposed, whatever form the model has."""

import numpy as np

from consilience.analysis.evidence.bias import BiasTarget
from consilience.analysis.evidence.precision import link_precisions
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.graph.estimands import Estimands
from consilience.engine.graph.scales import Scale
from consilience.language.maths.arrays import Array, slots_of

# A pattern is tried if it should move the lead this many times as fast as those that are tried anyway.
FASTER = 1.3
MOST_OBSERVATIONS = 5000


def worst_bias(synthesis: Synthesis, tried: BiasTarget) -> BiasTarget | None:
    """A shift in all the observations, or in those that favour one side; None if `tried` or a part of it is as bad.

    A small bias moves a posterior mean by its covariance with the estimand, over the observation's variance.
    """
    graph, evidence, draws = synthesis.graph, tried.evidence, synthesis.draws
    estimands = Estimands(graph, evidence, synthesis.mean_slopes.point)
    if not (1 < len(evidence) <= MOST_OBSERVATIONS and estimands.shiftable.all()) or synthesis.is_cut:
        return None
    strategies, parents = slots_of(synthesis.strategies), graph.parents_of(graph.mask(evidence))
    draws = draws.covering(np.concatenate([strategies, parents]))
    benefits, linked = draws.nodes(strategies), estimands.linked(draws.reading(parents), draws.count)
    with np.errstate(all="ignore"):
        leads = np.delete(benefits[synthesis.favourite] - benefits, synthesis.favourite, axis=0)
        # As shares of each lead, so that the nearest rival counts most.
        leads = np.nan_to_num(leads / np.abs(leads.mean(axis=1, keepdims=True)) - 1, posinf=0, neginf=0)
        leads, linked = (each - each.mean(axis=1, keepdims=True) for each in (leads, np.nan_to_num(linked)))
        covariances = leads @ linked.T / draws.count
        clear = np.abs(covariances) > 4 * np.outer(leads.std(axis=1), linked.std(axis=1)) / np.sqrt(draws.count)
    pulls = covariances * clear * link_precisions(draws, evidence) ** 2

    def speed(multiples: Array) -> float:
        return float(np.abs(pulls @ multiples).max() / (np.ptp(np.append(multiples, 0)) or 1))

    # A bias has one scale, and on an additive one it has one variable's units.
    labels = graph.nodes.labels(evidence)
    units = [
        (own, label.partition("[")[0] if own is Scale.IDENTITY else "")
        for own, label in zip(estimands.scales, labels, strict=True)
    ]
    patterns = []
    for unit in dict.fromkeys(units):
        alike = np.array([own == unit for own in units])
        patterns += [(unit[0], alike), *((unit[0], alike & (side * pull > 0)) for pull in pulls for side in (1, -1))]
    scale, moved = max(patterns, key=lambda pair: speed(pair[1].astype(float)))
    # The common shift is the plainer, so it is preferred unless another is clearly worse.
    if len(set(units)) == 1 and FASTER * speed(np.ones(len(evidence))) > speed(moved.astype(float)):
        moved = np.ones(len(evidence), bool)
    if speed(moved.astype(float)) <= FASTER * max(speed(each.multiples) for each in (tried, *tried.parts)):
        return None
    return BiasTarget(evidence, scale, moved.astype(float), [estimands.describe(np.flatnonzero(moved))])
