"""The draws of a model of trials by the role of each node, and summaries of what is derived from them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from consilience.analysis.problem.problem import Problem
from consilience.analysis.trials.results import Predicted
from consilience.engine import diagnostics
from consilience.engine.diagnostics import Estimate
from consilience.engine.graph.graph import Graph
from consilience.engine.sampling.fit import Fit, NodeSummary, summary_rows
from consilience.inputs.tables.trials.dataset import Measure
from consilience.inputs.tables.trials.written import NodeRole
from consilience.language.maths.arrays import Array, Index, joined


@dataclass(frozen=True)
class TrialPosterior:
    """A fit, with the `nodes` of one outcome or test. Arrays of draws end in (chain, draw)."""

    problem: Problem
    fit: Fit
    nodes: Mapping[NodeRole, str]

    def slots(self, role: NodeRole) -> Index:
        variable = self.problem.graph.nodes.variables[self.nodes[role]]
        return variable.slots.reshape(variable.shape)

    def draws(self, role: NodeRole) -> Array:
        slots = self.slots(role)
        return self.fit.draws_of(slots.ravel()).reshape(*slots.shape, *self.fit.draws.shape[1:])

    def summaries(self, draws: Array) -> list[NodeSummary]:
        """One for each row. They have converged if the fit has."""
        rows = draws.reshape(-1, *draws.shape[-2:])
        failing = np.full(len(rows), not self.fit.converged)
        return summary_rows(diagnostics.summarise(rows, self.fit.workers.map), failing, np.arange(len(rows)))

    def summary(self, draws: Array) -> NodeSummary:
        return self.summaries(draws)[0]

    def predicted(self, role: NodeRole) -> list[Predicted]:
        """A summary of each element, with that of its value in a new trial if the model has one."""
        found = [cast(Predicted, row) for row in self.summaries(self.draws(role))]
        if (new := cast(NodeRole, f"{role}.new")) in self.nodes:
            for row, predictive in zip(found, self.summaries(self.draws(new)), strict=True):
                row["predictive"] = predictive
        return found

    def other_evidence(self, roles: Collection[NodeRole], own: Collection[str]) -> list[str]:
        """The sources in the fit, other than the `own` ones, that depend on the parameters of these nodes."""
        graph = self.problem.graph
        parameters = graph.ancestors(joined([self.slots(role).ravel() for role in roles])) & graph.random
        bearing = graph.descendants(parameters) & (self.fit.chains.density.weights > 0)
        return [name for name in self.problem.sources.among(bearing) if name not in own]


def observed_slots(graph: Graph, nodes: Sequence[str]) -> Index:
    """The observations among these nodes, which are written with numbered indices."""
    slots = joined([graph.nodes.numbered(node) for node in nodes])
    return slots[graph.is_evidence[slots]]


def is_counted(problem: Problem, weights: Array, observation: str) -> bool:
    return bool((weights[observed_slots(problem.graph, [observation])] > 0).any())


def linked(measure: Measure, pooled: Array) -> Array:
    """A pooled rate or proportion on the scale of its link."""
    with np.errstate(divide="ignore"):
        return np.log(pooled) if measure == "rate" else special.logit(pooled)


def probabilities(events: Array) -> list[Estimate]:
    """Of each row of indicators, as (row, chain, draw)."""
    values = events.astype(float)
    errors = diagnostics.series_errors(values.reshape(len(values), -1), values.shape[1])
    return [Estimate(value=p, se=se) for p, se in zip(values.mean(axis=(1, 2)).tolist(), errors.tolist(), strict=True)]


def negated(summary: NodeSummary) -> NodeSummary:
    """The summary of minus the same draws."""
    found = summary.copy()
    found["mean"], found["median"] = -summary["mean"], -summary["median"]
    found["q2.5"], found["q97.5"] = -summary["q97.5"], -summary["q2.5"]
    found["q2.5_mcse"], found["q97.5_mcse"] = summary["q97.5_mcse"], summary["q2.5_mcse"]
    return found
