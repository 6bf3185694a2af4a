"""Whether it is the evidence that compares the strategies, or only the priors."""

from typing import TypedDict

import numpy as np

from consilience.analysis.choice.net_benefits import DECISION
from consilience.analysis.evidence.rank import IN_SPAN, Rank, outside, spread, unit_rows
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.runner import Part
from consilience.analysis.synthesis.priors import LOOSENED, SHARE_OF_PRIOR, width_ratio
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.graph.patterns.arms import difference
from consilience.engine.graph.patterns.geometry import empty_cells
from consilience.engine.sampling.fit import Fit
from consilience.language.maths.arrays import Array, Index, Mask, slots_of

REFIT_DRAWS = 1000
# A prior about zero whose 95% interval reaches this far, as dnorm(0, 0.01) does, is meant to be vague.
FAR = 9


class DecisionSupport(TypedDict):
    """Whether any data bear on the decision, and which of the parameters behind it are left to their priors.

    No data inform those that are `assumed`. The `unidentified` are those of them whose priors are vague, and any
    that the data bear on but cannot determine.
    """

    has_data: bool
    assumed: list[str]
    unidentified: list[str]


def support(synthesis: Synthesis) -> DecisionSupport:
    graph, strategies, rank = synthesis.graph, slots_of(synthesis.strategies), synthesis.rank
    informed, read = synthesis.informed_by_data, graph.ancestors(strategies)
    assumed, has_data = np.flatnonzero(read & graph.free & ~informed), bool((read & informed).any())
    lost = assumed[_are_vague(synthesis.priors.nodes(assumed)) & ~graph.discrete[assumed]]
    lost = np.union1d(lost, _open_ended(synthesis, read & informed))
    if rank:
        left = np.abs(outside(_differences(rank, strategies), rank.basis)).max(axis=0, initial=0)
        lost = np.union1d(lost, rank.parameters[left > IN_SPAN])
    return {
        "has_data": has_data,
        "assumed": graph.labels(assumed),
        "unidentified": graph.labels(lost) if has_data else [],
    }


def _open_ended(synthesis: Synthesis, read: Mask) -> Index:
    """The parameters that only empty cells inform, if the limit that those set leaves the choice open.

    A vague prior then puts most draws far beyond that limit, and the lead is theirs.
    """
    graph = synthesis.graph
    filled = graph.informed(synthesis.weights * ~empty_cells(graph))
    if not len(slots := np.flatnonzero(read & ~filled & graph.free & ~graph.discrete)):
        return slots
    priors, best = synthesis.priors.nodes(slots), synthesis.net_benefits(synthesis.fit).argmax(axis=0)
    # A flat prior on a proportion has no such tail.
    unbounded = ((priors < 0) | (priors > 1)).any(axis=1)
    return slots[_are_vague(priors) & unbounded & (best != synthesis.favourite).any()]


def _are_vague(priors: Array) -> Mask:
    """Whether each row of draws is of a prior that is vague by convention: all of 0 to 1, far to both sides of zero, or
    over many orders of magnitude.
    """
    with np.errstate(all="ignore"):
        lower, middle, upper = np.quantile(priors, (0.025, 0.5, 0.975), axis=1).reshape(3, len(priors))
        share = (lower >= 0) & (lower < 0.05) & (upper > 0.95) & (upper <= 1)
        return (
            share
            | ((np.abs(middle) < 0.05 * (upper - lower)) & (lower < -FAR))
            | ((lower >= 0) & (upper > 1e6 * lower))
        )


def is_left_to_priors(synthesis: Synthesis, refit: Fit, strategies: Index, gone: Index) -> bool:
    """Whether a refit takes from a prior some part of the comparison that the evidence had given.

    It is without the observations that are `gone`. Its graph may be another model's, with `strategies` at other slots.
    """
    if len(strategies) < 2:
        return False
    whole, graph, rank = synthesis.graph, refit.chains.density.graph, synthesis.rank
    after = np.flatnonzero(graph.ancestors(strategies) & graph.free)
    before = after
    if graph is not whole:
        before = np.array([whole.nodes.labelled(label) for label in graph.nodes.labels(after)], np.int64)
    had_data = (before >= 0) & whole.informed_by_data(synthesis.weights)[before]
    before, after = before[had_data], after[had_data]
    if not graph.informed_by_data(refit.chains.density.weights)[after].all():
        return True
    if graph is whole and rank and len(gone) and not (len(gone) == 1 and rank.redundant[gone[0]]):
        aims = _differences(rank, strategies)
        # What the evidence never determined cannot be lost. Where each source has a bias term, each adds to the rank.
        aims = aims[np.abs(outside(aims, rank.basis)).max(axis=1, initial=0) <= IN_SPAN]
        if (np.abs(outside(aims, rank.basis_without(gone))) > IN_SPAN).any():
            return True
    now = Draws.of(refit, REFIT_DRAWS).nodes(after)
    widened = np.flatnonzero(spread(now) > LOOSENED * spread(synthesis.draws.nodes(before)))
    priors = synthesis.priors.nodes(before[widened])
    return any(width_ratio(prior, now[k]) > SHARE_OF_PRIOR for k, prior in zip(widened, priors, strict=True))


def _differences(rank: Rank, strategies: Index) -> Array:
    """The gradients of each strategy's gain over the first."""
    slopes = rank.slopes.of_nodes(strategies, rank.parameters) * rank.units
    return unit_rows(difference(slopes[1:], slopes[:1]))


DECISION_SUPPORT = Part(
    "decision_support",
    lambda analysis: support(analysis.synthesis) if analysis.get(DECISION) else None,
    after=(DECISION,),
    chosen_by=("sources", "identifiability", "sensitivity", "scenarios"),
)
