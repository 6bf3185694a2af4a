"""Whether a fit met values for which its differential equations, integrals or roots could not be solved."""

from collections.abc import Iterator

import numpy as np

from consilience.density.workspace import Workspace
from consilience.errors import InputError
from consilience.graph.equations.troubles import (
    ROUGHNESS,
    STIFFNESS,
    first_failure,
    method_of,
    solved_rows,
    strained,
)
from consilience.graph.simulation import Simulation, at_random
from consilience.maths.arrays import Array, Index
from consilience.sampling.chains import FAILING_DIVERGENCES, Chains
from consilience.sampling.starts import free_at, values_at

EXAMINED = 400
# Draws are moved this many times as far from their centre, to find what stopped trajectories there.
BEYOND = 1.5


def _some_draws(chains: Chains) -> Array:
    return chains.flat[:, :: max(1, chains.total // EXAMINED)]


def cut_short_by_stiffness(chains: Chains) -> str | None:
    """Unlike a blow-up, stiffness or an inaccurate integral rules out values that the model allows."""
    density = chains.density
    if not solved_rows(density.graph.blocks, density.informed):
        return None
    graph, draws, smooth = density.graph, _some_draws(chains), ~density.discrete
    block = strained(graph.blocks, density.informed, values_at(density, draws))
    if not (block or smooth.all()):
        # A discrete parameter leaps to a stiff value, with no draws on the way to show it.
        anew = Simulation(graph, density.parameters[smooth], np.flatnonzero(density.informed))
        block = strained(graph.blocks, density.informed, anew.run(draws[smooth], at_random(chains.seeds.generator())))
    if not block and chains.rejections > FAILING_DIVERGENCES * chains.total:
        # An integral's error can leap past its tolerance, with no draws on the way to show it.
        integrals = [each for each in graph.blocks if method_of(each) == "integral"]
        block = strained(integrals, density.informed, values_at(density, _further_out(chains))) if integrals else None
    if not block:
        return None
    if method_of(block) == "integral":
        return (
            f"Not converged: the integral at {block.span} cannot be found to its tolerance in part of the posterior. "
            f"That part is left out, so do not rely on these numbers. {ROUGHNESS}"
        )
    return (
        f"Not converged: the differential equations at {block.span} are stiff in part of the posterior, where the "
        f"solver runs out of steps or digits. That part is left out, so do not rely on these numbers. {STIFFNESS}"
    )


def failures_met(chains: Chains, undefined: Index) -> Iterator[str]:
    """Those that ended trajectories, and those that left the nodes at `undefined` without an estimate."""
    density, graph = chains.density, chains.density.graph
    if chains.rejections > FAILING_DIVERGENCES * chains.total and solved_rows(graph.blocks, density.informed):
        values = values_at(density, _further_out(chains))
        if failure := first_failure(graph.blocks, graph.nodes, density.informed, values):
            yield _said("near the edge of the posterior", failure)
    nodes = graph.nodes
    if failure := first_failure(
        graph.blocks, nodes, nodes.known & np.isnan(nodes.values), lambda slots: nodes.values[slots, None]
    ):
        yield _said("whatever the parameters", failure)
    if solved_rows(graph.blocks, above := graph.ancestors(undefined)):
        simulation = Simulation(graph, density.parameters, np.flatnonzero(above))
        for _, values in simulation.chunks(chains.flat, at_random(chains.seeds.generator())):
            if failure := first_failure(graph.blocks, graph.nodes, above, values):
                yield _said("in some draws", failure)
                break


def _said(where: str, failure: InputError) -> str:
    return f"{failure.span}: {where}{f', {failure.aside}' * bool(failure.aside)}, {failure.cause} {failure.fix}"


def _further_out(chains: Chains) -> Array:
    density = chains.density
    free, workspace, found = free_at(density, _some_draws(chains)), Workspace(density), []
    centre = free.mean(axis=1, keepdims=True)
    for point in np.where(density.discrete[:, None], free, centre + BEYOND * (free - centre)).T:
        workspace.free[:] = point
        found.append(workspace.parameter_values)
    return np.column_stack(found)
