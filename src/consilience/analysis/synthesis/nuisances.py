"""The parameters that a model of trials needs only to fit them, such as each trial's baseline."""

from collections.abc import Sequence

from consilience.engine.graph.graph import Graph
from consilience.inputs.tables.trials.written import AccuracyModel, OutcomeModel
from consilience.language.maths.arrays import Index, Mask, joined


def trial_data(graph: Graph, models: Sequence[OutcomeModel | AccuracyModel]) -> Mask:
    observed: list[str] = []
    for model in models:
        if isinstance(model, OutcomeModel):
            observed += [node for arms in model.observations.values() for nodes in arms.values() for node in nodes]
        else:
            observed += [node for nodes in model.observations.values() for node in nodes]
    return graph.mask(joined([graph.nodes.numbered(node) for node in observed]))


def trial_nuisances(graph: Graph, models: Sequence[OutcomeModel | AccuracyModel], targets: Index) -> Mask:
    """The nodes above the trials' data that neither their reported results nor the `targets` are calculated from."""
    if not models:
        return graph.mask(joined([]))
    reported = [graph.nodes.variables[name].slots for model in models for name in model.nodes.values()]
    data = trial_data(graph, models)
    return graph.ancestors(graph.parents_of(data)) & ~graph.ancestors(joined([*reported, targets]))
