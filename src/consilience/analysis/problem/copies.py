"""The control arms that a pooled baseline uses a second time."""

from collections.abc import Sequence

from consilience.engine.graph.graph import Graph
from consilience.inputs.tables.trials.written import AccuracyModel, OutcomeModel
from consilience.language.maths.arrays import Index, joined


def copied_arms(graph: Graph, models: Sequence[OutcomeModel | AccuracyModel]) -> tuple[Index, Index]:
    """The copies, and the observations that they repeat.

    They have the role of a prior, so that no fit statistic or check counts them. Yet they are data, and go where their
    trial goes.
    """
    pairs = {copy: own for model in models if isinstance(model, OutcomeModel) for copy, own in model.copies.items()}
    copies, originals = (joined([graph.nodes.numbered(node) for node in nodes]) for nodes in (pairs, pairs.values()))
    return copies, originals
