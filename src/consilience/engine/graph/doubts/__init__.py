"""Checks of a bound model: errors in `validation`, and here warnings of what is legal but probably not meant."""

from itertools import islice

from consilience.engine.graph.doubts import formulas, values
from consilience.engine.graph.doubts.arguments import Arguments
from consilience.engine.graph.graph import Graph
from consilience.language.data import Data
from consilience.language.syntax import Model
from consilience.messages import Message

MOST_OF_A_KIND = 10


def doubts(model: Model, graph: Graph, data: Data) -> list[Message]:
    """The data's cautions, and the first few warnings of each kind."""
    kinds = (
        Arguments(model, graph.nodes).warnings(),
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
    return cautions + [each for kind in kinds for each in islice(kind, MOST_OF_A_KIND)]
