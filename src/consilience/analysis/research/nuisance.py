"""The parameters that belong to one study of the evidence, and so are nothing for new research to measure."""

import numpy as np

from consilience.engine.graph.arms import layout
from consilience.engine.graph.estimands import Estimands
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.scales import ordinary_point
from consilience.engine.graph.standardised import standardised_effects
from consilience.language.maths.arrays import Index, Mask

NUISANCE = "It is one study's own baseline or effect, and matters only through that study's data."


def nuisance_parameters(graph: Graph, targets: Index) -> Mask:
    """The trials' baselines and standardised random effects that the `targets` are not computed from.

    A lone baseline is not among them: the bias of a survey that has a validation study has the same form.
    """
    unread, found = ~graph.ancestors(targets), standardised_effects(graph.blocks, graph.nodes)
    free = graph.free & unread
    arrays = [each.slots for each in graph.nodes.variables.values() if free[each.slots].sum() > 1]
    if arrays and len(graph.observations):
        arms = layout(Estimands(graph, graph.observations, ordinary_point(graph)))
        baselines = graph.mask(np.array([each.baseline for each in arms.comparisons] if arms else [], np.int64))
        for slots in arrays:
            found[slots] |= baselines[slots] & (baselines[slots].sum() > 1)
    return found & unread
