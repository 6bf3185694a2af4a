"""Warnings about what is legal, but probably not what was meant."""

from itertools import islice

from consilience.engine.graph.doubts import formulas, values
from consilience.engine.graph.doubts.arguments import Arguments
from consilience.engine.graph.graph import Graph
from consilience.language.data import Data
from consilience.language.syntax import Model
from consilience.messages import Message

MOST_OF_A_KIND = 10


def doubts(model: Model, graph: Graph, data: Data) -> list[Message]:
    kinds = (
        Arguments(model, graph.nodes).doubts(),
        formulas.misgrouped(model),
        formulas.single_passes(model, graph.nodes),
        values.surplus_values(model, graph),
        values.unread_observations(model, graph),
        values.missing_value_codes(model, graph),
        values.fixed_parameters(graph),
        values.fractional_counts(graph),
        values.fractional_totals(graph),
        values.unmatched_names(model, graph, data),
    )
    cautions = [datum.caution for datum in data.values() if datum.caution]
    return cautions + [doubt for kind in kinds for doubt in islice(kind, MOST_OF_A_KIND)]
