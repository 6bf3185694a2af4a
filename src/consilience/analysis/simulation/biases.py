"""Plant a scenario's biases in a forward graph, just where a fit of that scenario would have them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from consilience.analysis.criticism.bias import Target
from consilience.analysis.problem import Problem
from consilience.analysis.simulation.forward import Forward
from consilience.analysis.simulation.layout import Layout, matching
from consilience.analysis.variants import bias_target, no_bias
from consilience.engine.graph.blocks import Stochastic, all_rows
from consilience.engine.graph.build import build_graph
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.surgery import Surgery
from consilience.errors import InputError
from consilience.inputs.study.study import Bias
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.syntax import Call, Number, Sampling, Statement


@dataclass(frozen=True)
class Planted:
    """The nodes at `given` take these `values`, though the graph has them as unknowns."""

    graph: Graph
    given: Index
    values: Array


def with_biases(
    problem: Problem, biases: Sequence[Bias], layout: Layout, bound: Forward, observed: Mask, fixed: Array
) -> Planted:
    """`problem` has the observations known, as it takes to find where a bias acts."""
    fitted, targets = problem.graph, [bias_target(problem, bias) for bias in biases]
    planted = Planted(bound.graph, joined([]), np.empty(0))
    if any(where.nodes for where in targets) and not np.isnan(fixed).all():
        planted = _unfolded(layout, bound, fixed, biases)
    graph = planted.graph
    places, drawn = matching(fitted.nodes, graph.nodes), layout.places_in(graph.nodes)[observed]
    for bias, where in zip(biases, targets, strict=True):
        nodes = {name: int(places[slot]) for name, slot in where.nodes.items()}
        evidence = places[where.evidence]
        if min([*nodes.values(), *evidence.tolist()]) < 0 or not np.isin(evidence, drawn).all():
            raise no_bias(bias, "it would act on something that is not drawn, or has no name")
        size = graph.nodes.size
        graph = _grafted(graph, drawn, replace(where, evidence=evidence, nodes=nodes), bias)
        if nodes and not graph.ancestors(evidence, graph.mask(planted.given))[size:].any():
            raise no_bias(bias, "the fixed parameters lie between it and what the bias would shift")
    return replace(planted, graph=graph)


def _grafted(graph: Graph, drawn: Index, where: Target, bias: Bias) -> Graph:
    """Surgery is planned as if the observations were known, or it would draw a denominator twice."""
    nodes, marked = graph.nodes.copy(), graph.mask(drawn)
    nodes.known[drawn] = True
    rows = [all_rows(block).where(marked) for block in graph.blocks if isinstance(block, Stochastic)]
    evidence = [Evidence(each, "measured") for each in rows if len(each)]
    stages = [[each.where(~marked) for each in stage] for stage in graph.stages]
    surgery = Surgery(replace(graph, nodes=nodes, stages=stages, evidence=evidence))
    where.graft(surgery, nodes.variables[bias.term.target.name].first)
    surgery.nodes.known[drawn] = graph.nodes.known[drawn]
    return surgery.finish()


def _unfolded(layout: Layout, bound: Forward, fixed: Array, biases: Sequence[Bias]) -> Planted:
    """Parameters that are given as data become constants, and leave no node for a bias to shift."""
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
    return Planted(graph, given, fixed[is_fixed])
