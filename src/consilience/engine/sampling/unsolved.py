"""Whether a fit met values for which an equation or an integral could not be solved, or that are ruled out unseen."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from consilience.engine.density.density import Workspace
from consilience.engine.graph.blocks import Stochastic, Values, all_rows
from consilience.engine.graph.checks.validation import breach
from consilience.engine.graph.equations.failures import (
    ROUGHNESS_FIX,
    STIFFNESS_FIX,
    first_failure,
    method_of,
    near_limit,
    solved_rows,
)
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.engine.sampling.chains.starts import free_at, values_at
from consilience.engine.sampling.chains.state import FAILING_DIVERGENCES, ChainState
from consilience.engine.sampling.seeds import Seeds
from consilience.errors import InputError
from consilience.language.maths.arrays import Array, Index
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import input_term
from consilience.messages import Message, warning

EXAMINED, MAX_VALUES = 400, 8_000_000
# Draws are moved this many times as far from their centre, to find what stopped trajectories there.
BEYOND = 1.5


def _some_draws(state: ChainState) -> Array:
    return state.flat[:, :: max(1, state.total // EXAMINED)]


def cut_short_by_stiffness(state: ChainState, seeds: Seeds) -> Message | None:
    """A warning if stiffness or an inaccurate integral ruled out values that, unlike a blow-up, the model allows."""
    density = state.density
    if not solved_rows(density.graph.blocks, density.informed):
        return None
    graph, draws, smooth = density.graph, _some_draws(state), ~density.discrete
    block = near_limit(graph.blocks, density.informed, values_at(density, draws))
    if not (block or smooth.all()):
        # A discrete parameter leaps to a stiff value, with no draws on the way to show it.
        anew = Simulation(graph, density.parameters[smooth], np.flatnonzero(density.informed))
        block = near_limit(graph.blocks, density.informed, anew.run(draws[smooth], at_random(seeds.generator())))
    if not block and state.rejections > FAILING_DIVERGENCES * state.total:
        # An integral's error can leap past its tolerance, with no draws on the way to show it.
        integrals = [each for each in graph.blocks if method_of(each) == "integral"]
        block = near_limit(integrals, density.informed, values_at(density, _further_out(state))) if integrals else None
    if not block:
        return None
    if method_of(block) == "integral":
        cause = f"the integral at {block.span} cannot be found to its tolerance in part of the posterior"
        fix = ROUGHNESS_FIX
    else:
        where = "in part of the posterior, where the solver runs out of steps or digits"
        cause, fix = f"the differential equations at {block.span} are stiff {where}", STIFFNESS_FIX
    text = f"Not converged: {cause}. That part is left out, so do not rely on these numbers."
    return warning("not-converged", text, fix=fix)


def failures_met(state: ChainState, seeds: Seeds, undefined: Index) -> Iterator[Message]:
    """Warnings of failures that ended trajectories, or left the nodes at `undefined` without an estimate."""
    density, graph = state.density, state.density.graph
    if state.rejections > FAILING_DIVERGENCES * state.total and solved_rows(graph.blocks, density.informed):
        values = values_at(density, _further_out(state))
        if failure := first_failure(graph.blocks, graph.nodes, density.informed, values):
            yield _said("near the edge of the posterior", failure)
    nodes = graph.nodes
    constant = nodes.known & np.isnan(nodes.values)
    if failure := first_failure(graph.blocks, nodes, constant, lambda slots: nodes.values[slots, None]):
        yield _said("whatever the parameters", failure)
    if failure := _ruled_out_by_discrete_values(state, seeds):
        said = _said("for some values of a discrete node", failure)
        yield replace(said, fix=f"{said.fix} Those values are ruled out, which trims the priors.")
    if solved_rows(graph.blocks, above := graph.ancestors(undefined)):
        simulation = Simulation(graph, density.parameters, np.flatnonzero(above))
        for _, values in simulation.chunks(state.flat, at_random(seeds.generator())):
            if failure := first_failure(graph.blocks, graph.nodes, above, values):
                yield _said("in some draws", failure)
                break


def _ruled_out_by_discrete_values(state: ChainState, seeds: Seeds) -> InputError | None:
    """An argument that they put out of range or leave undefined. No trajectory stops there to show it."""
    density, graph = state.density, state.density.graph
    if not density.discrete.any() or len(density.held):
        return None
    smooth, counted = ~density.discrete, density.informed | (graph.nodes.known & (density.weights > 0))
    anew = Simulation(graph, density.parameters[smooth], np.flatnonzero(density.informed))
    draws = _some_draws(state)[smooth, : max(1, MAX_VALUES // graph.nodes.size)]
    values = anew.run(draws, at_random(seeds.generator()))
    # A draw that some observation refutes is no loss, whatever else it breaks.
    faults, possible = [], np.ones(draws.shape[1], bool)
    for block in (block for block in graph.blocks if isinstance(block, Stochastic)):
        if not len(rows := all_rows(block).where(counted)):
            continue
        law, read, own = block.law, rows.reader(values), input_term(len(block.inputs))
        valid = np.ones((len(rows), len(possible)), bool)
        for condition in law.conditions():
            valid &= (holds := np.broadcast_to(evaluate([condition.holds], read)[0] == 1, valid.shape))
            faults.append((rows, condition, ~holds.all(axis=0)))
        for term in (law.log_density(own) > -np.inf, *(each.holds for each in law.conditions_on(own))):
            possible &= ~(valid & (evaluate([term], read)[0] == 0)).any(axis=0)
    for rows, condition, failing in faults:
        if (failing & possible).any():
            one = partial(_of_draw, values, int((failing & possible).argmax()))
            failure = first_failure(graph.blocks, graph.nodes, density.informed, one)
            return failure or breach(rows, condition, graph.nodes, one)
    return None


def _of_draw(values: Values, draw: int, slots: Index) -> Array:
    found = values(slots)
    return found[:, [draw % found.shape[1]]]


def _said(where: str, failure: InputError) -> Message:
    text = ", ".join(filter(None, [where, failure.aside, failure.cause]))
    return warning("values-ruled-out", text, failure.span, failure.fix, failure.subject)


def _further_out(state: ChainState) -> Array:
    density = state.density
    free, workspace, found = free_at(density, _some_draws(state)), Workspace(density), []
    centre = free.mean(axis=1, keepdims=True)
    for point in np.where(density.discrete[:, None], free, centre + BEYOND * (free - centre)).T:
        workspace.free[:] = point
        found.append(workspace.parameter_values)
    return np.column_stack(found)
