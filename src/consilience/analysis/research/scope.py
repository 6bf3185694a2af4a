"""What new data cannot usefully inform: nodes above a cut, and one study's nuisance parameters."""

import numpy as np

from consilience.analysis.research.experiment import Experiment
from consilience.engine.graph.graph import Graph, standardised_effects
from consilience.engine.graph.patterns.arms import layout
from consilience.engine.graph.patterns.estimands import Estimands, ordinary_point
from consilience.engine.graph.patterns.separation import feedback_levels, modules
from consilience.language.maths.arrays import Array, Index, Mask

NUISANCE = "It is one study's own baseline or effect, and matters only through that study's data."


def reach_below_a_cut(experiment: Experiment, graph: Graph, weights: Array, withheld: Index) -> Mask | None:
    """The nodes of the fitted `graph` whose distribution the data could change.

    None if the data would update it by Bayes's rule, as they do when all that they depend on lies above every cut.
    """
    extended, fitted_slots = experiment.graph, experiment.extension.fitted_slots
    if not (extended.cuts.any() or len(withheld)):
        return None
    direct = extended.ancestors(experiment.observed, extended.cuts)
    crosses = (extended.ancestors(experiment.observed) & extended.cuts).any()
    informed = graph.mask(fitted_slots[direct & (fitted_slots >= 0)])
    late = np.any([feedback_levels(graph) > 0, *(each.nodes for each in modules(graph, weights, withheld)[1:])], axis=0)
    if not (crosses or (informed & late & graph.random).any()):
        return None
    children, parents = graph.edges(graph.informed(weights))
    open_ = ~graph.cuts[parents] & ~graph.cuts[children] & ~np.isin(children, withheld)
    module = graph.components(children[open_], parents[open_])
    return graph.descendants(np.isin(module, module[informed]) & graph.random)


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
