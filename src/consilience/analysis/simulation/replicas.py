"""Draw a study's quantities, and a replica of each observation, from the priors alone."""

from dataclasses import dataclass, replace

import numpy as np

from consilience.analysis.criticism.draws import Draws
from consilience.analysis.criticism.prior_draws import sampled_priors
from consilience.analysis.problem import MOST_MONITORED, Problem, pose
from consilience.analysis.research.experiment import copies_of, places_of_copies
from consilience.analysis.simulation.drawing import by_draw, satisfied
from consilience.analysis.simulation.layout import matching
from consilience.engine.density.density import Program
from consilience.engine.graph.blocks import Stochastic, Values, all_rows
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers import Workers
from consilience.errors import listing
from consilience.inputs.study.study import Study
from consilience.language.maths.arrays import Array, Index, Mask, joined, slots_of
from consilience.language.maths.terms import INFINITY

FEWEST_DRAWS, MOST_DRAWS = 500, 20_000
MOST_VALUES, MOST_WORK = 20_000_000, 200_000_000


@dataclass(frozen=True)
class Replicas:
    """`values` has a row of draws for each quantity and then for each observation; some rows are `improper`.

    A draw is `valid` if it meets the constraints and gives every observation a distribution. `flat` names the
    improper priors, and `tricks` the terms that were left out.
    """

    problem: Problem
    observations: Index
    values: Array
    improper: Mask
    valid: Mask
    flat: list[str]
    tricks: list[str]


def replicas(study: Study, seed: int) -> Replicas:
    problem = pose(study, seed=seed)
    problem.refuse_ambiguous()
    observations, again = problem.graph.observations[:MOST_MONITORED], _with_copies(problem, seed)
    graph, copies = again.graph, places_of_copies(problem.graph, again.graph)
    observations = observations[copies[observations] >= 0]
    stated = _stated_priors(graph, seed)
    sampled = graph.mask(stated.given)
    wanted, flat = joined([slots_of(again.quantities), copies[observations]]), _flat(graph) & ~sampled
    lost = graph.descendants(flat)
    bare = [part for part in graph.evidence if part.kind == "trick" and graph.is_likelihood[part.rows.slots[0]]]
    constraints = [replace(part, rows=part.rows.where(~lost)) for part in bare]
    tricks = [part.rows.slots for part in bare if lost[part.rows.slots].any()]
    anchored = _anchored(graph, problem) & ~lost & ~sampled
    read = joined([wanted, np.flatnonzero(anchored), *(part.rows.parents for part in constraints)])
    simulation = Simulation(graph, stated.given, read)
    count = min(MOST_VALUES // (len(wanted) + 1), MOST_WORK // (simulation.work + 1))
    count = min(max(count, FEWEST_DRAWS), stated.count)
    rng, given = (Seeds((seed,)) / "prior predictive").generator(), np.arange(count) * stated.count // count
    values, valid = np.empty((len(wanted), count)), np.ones(count, bool)
    for part, found in simulation.chunks(stated.values[:, given], at_random(rng)):
        values[:, part], size = found(wanted), part.stop - part.start
        for constraint in constraints:
            if (allowed := satisfied(constraint, found, size)) is None:
                tricks.append(constraint.rows.slots)
            else:
                valid[part] &= allowed
        valid[part] &= -rng.exponential(size=size) < _log_chance_within(graph, anchored, found, size)
    improper, first = lost[wanted], len(again.quantities)
    # A comparison with what could not be drawn still gives a number.
    values[improper] = np.nan
    valid &= np.isfinite(values[first:][~improper[first:]]).all(axis=0)
    names = [_variables(graph, slots) for slots in (np.flatnonzero(flat), joined(tricks))]
    return Replicas(problem, observations, values, improper, valid, *names)


def _stated_priors(graph: Graph, seed: int) -> Draws:
    """Of the nodes that pseudo-observations bear on, if any."""
    if not len(graph.pseudo_observations):
        return Draws.of_priors(graph, MOST_DRAWS, Seeds((seed,)))
    if draws := sampled_priors(Program(graph), graph.full_weights(), MOST_DRAWS, Seeds((seed,)), Workers(1)):
        return draws
    block, row = graph.definition(int(graph.pseudo_observations[0]))
    cause = f"the prior stated by {listing(graph.labels(graph.pseudo_observations))} could not be sampled without data."
    raise block.error(row, cause, "Give each parameter that it reads a proper prior that is less vague.")


def _with_copies(problem: Problem, seed: int) -> Problem:
    study = problem.study
    copies, blanks = copies_of(problem.graph, study.model, problem.graph.observations)
    model = replace(study.model, statements=(*study.model.statements, *copies), data_block=())
    again = pose(replace(study, model=model, data=problem.data | blanks), seed=seed)
    if study.quantities:
        return again
    # By default they are the top-level parameters, which some of the copies would be taken for.
    places = matching(problem.graph.nodes, again.graph.nodes)
    return replace(again, quantities={name: int(places[slot]) for name, slot in problem.quantities.items()})


def _flat(graph: Graph) -> Mask:
    """Between two bounds, a flat prior is a uniform one."""
    blocks = [block for block in graph.blocks if isinstance(block, Stochastic) and not block.law.distribution.proper]
    open_ = [block.slots for block in blocks if block.law.lower is -INFINITY or block.law.upper is INFINITY]
    return graph.mask(joined(open_)) & graph.random


def _anchored(graph: Graph, problem: Problem) -> Mask:
    """The parameters whose I(,) bounds weigh on their parents. Those of censored data are no part of the priors."""
    found = graph.mask(graph.anchored)
    for name in problem.data.keys() & graph.nodes.variables.keys():
        found[graph.nodes.variables[name].slots] = False
    return found


def _log_chance_within(graph: Graph, anchored: Mask, values: Values, draws: int) -> Array:
    total = np.zeros(draws)
    for block in graph.blocks:
        if isinstance(block, Stochastic) and block.law.distribution.proper:
            rows = all_rows(block).where(anchored)
            total += by_draw(block.law.log_probability(), rows, values, draws).sum(axis=0) if len(rows) else 0
    return total


def _variables(graph: Graph, slots: Index) -> list[str]:
    return list(dict.fromkeys(label.partition("[")[0] for label in graph.labels(np.unique(slots))))
