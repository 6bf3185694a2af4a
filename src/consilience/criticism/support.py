"""Whether it is the evidence that compares the strategies, or only the priors."""

from typing import TypedDict

import numpy as np

from consilience.criticism.draws import Draws
from consilience.criticism.identifiability.rank import IN_SPAN, Rank, outside, unit_rows
from consilience.criticism.synthesis import Synthesis
from consilience.criticism.vagueness import Footing
from consilience.graph.arms import difference
from consilience.maths.arrays import Array, Index, slots_of
from consilience.sampling.fit import Fit

FOOTING_DRAWS = 1000


class Support(TypedDict):
    """Whether any data bear on the decision, and which of the parameters behind it are left to their priors.

    No data inform those that are `assumed`. The data bear on the `unidentified`, but cannot determine them.
    """

    has_data: bool
    assumed: list[str]
    unidentified: list[str]


def support(synthesis: Synthesis) -> Support:
    graph, strategies, rank = synthesis.graph, slots_of(synthesis.strategies), synthesis.rank
    informed = graph.informed_by_data(synthesis.weights)
    read = graph.ancestors(strategies)
    assumed = graph.labels(np.flatnonzero(read & graph.free & ~informed))
    found = Support(has_data=bool((read & informed).any()), assumed=assumed, unidentified=[])
    if rank and found["has_data"]:
        lost = np.abs(outside(_differences(rank, strategies), rank.basis)).max(axis=0, initial=0)
        found["unidentified"] = graph.labels(rank.parameters[lost > IN_SPAN])
    return found


def is_left_to_priors(synthesis: Synthesis, refit: Fit, strategies: Index, gone: Index) -> bool:
    """Whether a refit without the observations that are `gone` takes from a prior some part of the comparison that
    the evidence had given. The `strategies` are slots of the refit's graph, which may be another model's.
    """
    if not len(gone) or len(strategies) < 2:
        return False
    graph = refit.chains.density.graph
    read, informed = graph.ancestors(strategies), graph.informed_by_data(refit.chains.density.weights)
    if (read & graph.free & graph.informed_by_data(graph.full_weights()) & ~informed).any():
        return True
    if graph is not synthesis.graph:
        return False
    if (rank := synthesis.rank) and not (len(gone) == 1 and rank.redundant[gone[0]]):
        aims = _differences(rank, strategies)
        if (np.abs(outside(aims, rank.basis_without(gone)) - outside(aims, rank.basis)) > IN_SPAN).any():
            return True
    return bool(
        Footing.of_refit(synthesis, informed, Draws.of(refit.chains, FOOTING_DRAWS), gone).loose[strategies].any()
    )


def _differences(rank: Rank, strategies: Index) -> Array:
    """The gradients of each strategy's gain over the first."""
    slopes = rank.slopes.of_nodes(strategies, rank.parameters) * rank.units
    return unit_rows(difference(slopes[1:], slopes[:1]))
