"""A scenario as a way of making data: its changes to the model, the parameters that it fixes, and its biases."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from consilience.analysis.evidence.bias import BiasTarget
from consilience.analysis.posterior.draws import stochastic_rows
from consilience.analysis.problem.problem import Problem, pose
from consilience.analysis.problem.variants import bias_target, changed_study, no_bias
from consilience.analysis.research.experiment import matching_slots
from consilience.analysis.simulation.forward import ForwardModel
from consilience.analysis.simulation.layout import StatementLayout
from consilience.engine.graph.build import build_graph
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.surgery import Surgery
from consilience.errors import InputError, listing, suggestion
from consilience.inputs.data.usage import usage_of
from consilience.inputs.study.study import Bias, Scenario, Study
from consilience.language.data import Data, Datum
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.syntax import Call, Number, Sampling, Statement


@dataclass(frozen=True)
class SimulationSetup:
    """The `study` makes the data. The `constants` go with them, so that the unchanged model can be fitted."""

    study: Study
    parameters: Data
    constants: Data
    problem: Problem | None = None


def scenario_named(study: Study, name: str) -> Scenario:
    known = {each.name: each for each in study.scenarios}
    if name not in known:
        there = f"The scenarios are {listing([f'“{each}”' for each in known], 12)}." if known else "The study has none."
        raise InputError(f"there is no scenario called “{name}”.", fix=suggestion(name, known, there))
    return known[name]


def scenario_setup(
    study: Study, scenario: Scenario, parameters: Data, placeholders: Callable[[], Data]
) -> SimulationSetup:
    """The setup under a scenario. That names observations, so `placeholders` makes some if the study has none."""
    try:
        main = pose(study)
    except InputError:
        main = None
    if main is None or (scenario.biases and not len(main.graph.observations)):
        main = pose(replace(study, data=placeholders()))
    changed, old = changed_study(main, scenario), main.study.data
    problem = pose(changed, terms=[bias.term for bias in scenario.biases]) if scenario.biases else None
    usage, data, fixed = usage_of(changed.model), dict(changed.data), dict(parameters)
    constants = dict(old)
    for name in dict.fromkeys(reference.name for reference, _ in scenario.data):
        new, variable = data[name], main.graph.nodes.variables.get(name)
        is_observed = variable and np.isin(variable.slots, main.graph.observations).any()
        if name in usage.stochastic and not is_observed and not (name in old and name in usage.responses):
            fixed[name] = _overridden(new, parameters.get(name))
            del data[name]
            if name in old:
                data[name] = old[name]
        else:
            constants[name] = new
    return SimulationSetup(replace(changed, data=data), fixed, constants, problem)


def _overridden(new: Datum, old: Datum | None) -> Datum:
    """The scenario's values take the place of those in the file of parameters."""
    if old is None or old.values.size != new.values.size:
        return new
    return replace(new, values=np.where(np.isnan(new.values), old.values.reshape(new.values.shape), new.values))


def with_biases(
    problem: Problem, biases: Sequence[Bias], layout: StatementLayout, bound: ForwardModel, observed: Mask, fixed: Array
) -> tuple[Graph, Index, Array]:
    """The forward graph with biases just where a fit would have them; and any nodes to hold, with their values.

    `problem` has the observations known, as it takes to find where a bias acts.
    """
    fitted, targets = problem.graph, [bias_target(problem, bias) for bias in biases]
    graph, given, values = bound.graph, joined([]), np.empty(0)
    if any(where.nodes for where in targets) and not np.isnan(fixed).all():
        graph, given, values = _with_fixed_as_nodes(layout, bound, fixed, biases)
    places, drawn = matching_slots(fitted.nodes, graph.nodes), layout.places_in(graph.nodes)[observed]
    for bias, where in zip(biases, targets, strict=True):
        nodes = {name: int(places[slot]) for name, slot in where.nodes.items()}
        evidence = places[where.evidence]
        if min([*nodes.values(), *evidence.tolist()]) < 0 or not np.isin(evidence, drawn).all():
            raise no_bias(bias, "it would act on something that is not drawn, or has no name")
        size = graph.nodes.size
        graph = _with_bias(graph, drawn, replace(where, evidence=evidence, nodes=nodes), bias)
        if nodes and not graph.ancestors(evidence, graph.mask(given))[size:].any():
            raise no_bias(bias, "the fixed parameters lie between it and what the bias would shift")
    return graph, given, values


def _with_bias(graph: Graph, drawn: Index, where: BiasTarget, bias: Bias) -> Graph:
    """The graph with one bias. It is planned as if the observations were known, or a denominator is drawn twice."""
    nodes, marked = graph.nodes.copy(), graph.mask(drawn)
    nodes.known[drawn] = True
    evidence = [Evidence(rows, "measured") for rows in stochastic_rows(graph, marked)]
    stages = [[each.where(~marked) for each in stage] for stage in graph.stages]
    surgery = Surgery(replace(graph, nodes=nodes, stages=stages, evidence=evidence))
    where.graft(surgery, nodes.variables[bias.term.target.name].first)
    surgery.nodes.known[drawn] = graph.nodes.known[drawn]
    return surgery.finish()


def _with_fixed_as_nodes(
    layout: StatementLayout, bound: ForwardModel, fixed: Array, biases: Sequence[Bias]
) -> tuple[Graph, Index, Array]:
    """The graph with its fixed parameters as nodes. Given as data they are constants, which a bias cannot shift."""
    is_fixed, data = ~np.isnan(fixed), dict(bound.data)
    for name in layout.names(is_fixed):
        values = data[name].values
        hidden = is_fixed[layout.nodes.variables[name].slots].reshape(values.shape)
        data[name] = replace(data[name], values=np.where(hidden, np.nan, values))

    def proper(statement: Statement) -> Statement:
        """A flat prior is never drawn from, since its node is fixed, but the graph would refuse it."""
        if isinstance(statement, Sampling) and is_fixed[layout.slots(statement)].all():
            span, law = statement.span, DISTRIBUTIONS.get(statement.distribution.name)
            if law and not law.proper:
                return replace(statement, distribution=Call(span, "dnorm", (Number(span, 0), Number(span, 1))))
        return statement

    model = replace(bound.model, statements=tuple(map(proper, bound.model.statements)))
    graph = build_graph(model, data, [bias.term for bias in biases])
    given = layout.places_in(graph.nodes)[is_fixed]
    for vectors in graph.vectors:
        held = graph.mask(given)[vectors.slots]
        if (held.any(axis=1) & ~(held | graph.nodes.known[vectors.slots]).all(axis=1)).any():
            cause = "with this bias, a vector must be fixed whole or not at all."
            raise InputError(cause, vectors.span, "Give all of its elements, or none.")
    return graph, given, fixed[is_fixed]
