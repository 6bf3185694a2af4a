"""What new data may inform in a model with a cut."""

import numpy as np

from consilience.analysis.research.experiment import Experiment
from consilience.engine.graph.cuts import feedback_levels, modules
from consilience.engine.graph.graph import Graph
from consilience.language.maths.arrays import Array, Index, Mask


def reach_below_a_cut(experiment: Experiment, graph: Graph, weights: Array, withheld: Index) -> Mask | None:
    """The nodes of the fitted `graph` whose distribution the data could change.

    None if the data would update it by Bayes's rule, as they do when all that they depend on lies above every cut.
    """
    extended, home = experiment.graph, experiment.extension.home
    if not (extended.cuts.any() or len(withheld)):
        return None
    direct = extended.ancestors(experiment.observed, extended.cuts)
    crosses = (extended.ancestors(experiment.observed) & extended.cuts).any()
    informed = graph.mask(home[direct & (home >= 0)])
    late = np.any([feedback_levels(graph) > 0, *(each.nodes for each in modules(graph, weights, withheld)[1:])], axis=0)
    if not (crosses or (informed & late & graph.random).any()):
        return None
    children, parents = graph.edges(graph.informed(weights))
    open_ = ~graph.cuts[parents] & ~graph.cuts[children] & ~np.isin(children, withheld)
    module = graph.components(children[open_], parents[open_])
    return graph.descendants(np.isin(module, module[informed]) & graph.random)
