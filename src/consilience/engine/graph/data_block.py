"""JAGS's `data { ... }`: a model of its own, run once, whose results join the data."""

from dataclasses import replace

import numpy as np

from consilience.engine.graph.build import build_graph
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.errors import InputError, listing
from consilience.language.data import Data, Datum
from consilience.language.maths.arrays import Array, joined
from consilience.language.syntax import Model, Sampling, names_in
from consilience.messages import warning


def with_data_block(model: Model, data: Data, seed: int) -> Data:
    """The data, with what JAGS's `data { ... }` block defines. A '~' in it is one draw, made with `seed`."""
    if not model.data_block:
        return data
    used = names_in(model.data_block)
    declarations = tuple(declaration for declaration in model.declarations if declaration.name in used)
    graph = build_graph(Model(model.data_block, declarations), data)
    values, variables, results = _run(graph, seed), graph.nodes.variables, {}
    for statement in reversed(model.data_block):
        name = statement.target.name
        if name in variables and graph.defined[slots := variables[name].slots].any():
            caution = data[name].caution if name in data else None
            results[name] = Datum(values[slots].reshape(variables[name].shape), statement.span, caution)
    if drawn := [name for name in reversed(results) if graph.random[variables[name].slots].any()]:
        span = next(each.span for each in model.data_block if isinstance(each, Sampling) and each.target.name in drawn)
        first = results[drawn[0]]
        text = (
            f"the data block draws {listing(drawn)} at random, with seed {seed}. These are simulated data, "
            f"and another seed gives other results. {first.caution or ''}"
        )
        results[drawn[0]] = replace(first, caution=warning("random-data-block", text.strip(), span, subject=drawn[0]))
    return data | results


def _run(graph: Graph, seed: int) -> Array:
    """The value in every slot, with NaN where nothing gives one."""
    nodes = graph.nodes
    for part in graph.evidence:
        if part.kind == "censored" or not nodes.known[part.rows.parents].all():
            cause = "a data block only simulates forward, but this is evidence about its unknowns."
            fix = "Move the statement into the model. To simulate within bounds, write T(,)."
            raise part.rows.block.error(part.rows.numbers[0], cause, fix)
    wanted = graph.unobserved
    values = np.where(nodes.known, nodes.values, np.nan)
    simulation = Simulation(graph, joined([]), wanted)
    values[wanted] = simulation.collect(np.empty((0, 1)), at_random(np.random.default_rng(seed)), wanted)[:, 0]
    # In the data, NaN would pass for a missing value.
    if (undefined := wanted[np.isnan(values[wanted])]).size:
        raise _not_a_number(graph, int(undefined[0]))
    return values


def _not_a_number(graph: Graph, slot: int) -> InputError:
    block, row = graph.definition(slot)
    fix = "Look for 0 / 0, the logarithm or root of a negative value, or a distribution's argument out of range."
    return block.error(row, f"{graph.nodes.label(slot)} is not a number.", fix)
