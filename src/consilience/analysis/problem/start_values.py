"""Start values that the user chose to give."""

import math
from collections.abc import Sequence

import numpy as np

from consilience.engine.graph.blocks import Stochastic
from consilience.engine.graph.checks.validation import refuse_impossible_values
from consilience.engine.graph.graph import Graph
from consilience.engine.sampling.chains.state import CHAINS
from consilience.errors import Faults, InputError, Source, suggestion
from consilience.inputs.data.reading import read_chains
from consilience.language.data import Data
from consilience.language.maths.arrays import Array
from consilience.language.syntax import ModelSyntax, Sampling


def start_values(graph: Graph, model: ModelSyntax, sources: Sequence[Source]) -> list[Array]:
    """A file may hold the start values of several chains."""
    chains = [(source, data) for source in sources for data in read_chains(source)]
    if len(chains) > CHAINS:
        cause = f"{chains[CHAINS][0].name}: there are start values for {len(chains):,} chains, but only {CHAINS} run."
        raise InputError(cause, fix=f"Keep at most {CHAINS} lists of start values.")
    stochastic = {statement.target.name for statement in model.statements if isinstance(statement, Sampling)}
    return [_by_slot(graph, stochastic, data, source) for source, data in chains]


def _by_slot(graph: Graph, stochastic: set[str], data: Data, source: Source) -> Array:
    """One chain's start values by slot, with NaN where the file gives none.

    Those of nodes that are sampled by way of others, as a Dirichlet or Wishart node is, are set aside.
    """
    nodes, values, faults = graph.nodes, np.full(graph.nodes.size, np.nan), Faults()
    unknown = {
        name: each for name, each in nodes.variables.items() if name in stochastic and not nodes.known[each.slots].all()
    }
    for name, datum in data.items():
        if name not in unknown:
            fix = suggestion(name, unknown, "Remove it: start values are never needed.")
            faults.add(
                InputError(f"{name} is not an unknown stochastic node, so it takes no start value.", datum.span, fix)
            )
            continue
        wanted, shape = ([size for size in sizes if size != 1] for sizes in (unknown[name].shape, datum.values.shape))
        if datum.values.size != math.prod(wanted) or (len(shape) > 1 and shape != wanted):
            here, there = (" × ".join(f"{size:,}" for size in sizes or [1]) for sizes in (shape, wanted))
            cause = f"{name} has {there} elements in the model, but {here} here."
            faults.add(InputError(cause, datum.span, "Write NA for elements that need no start value."))
        elif np.isinf(datum.values).any():
            faults.add(InputError(f"{name} has an infinite start value.", datum.span, "Write NA in its place."))
        else:
            values[unknown[name].slots] = datum.values.ravel()
    faults.raise_any()
    given = graph.random & ~np.isnan(values)
    try:
        for block in graph.blocks:
            if isinstance(block, Stochastic):
                refuse_impossible_values(block, nodes, nodes.known | given, np.where(given, values, nodes.values))
    except InputError as error:
        cause = f"at the start values in {source.name}, {error.cause}"
        raise InputError(cause, error.span, "Change or remove the start value.", error.aside) from None
    return values
