"""The posterior correlations that the results list."""

from consilience.analysis.problem import Problem
from consilience.engine import diagnostics
from consilience.engine.diagnostics import Estimate
from consilience.engine.sampling.fit import Fit
from consilience.language.maths.arrays import slots_of

MAX_CORRELATED = 40


def correlations_of(problem: Problem, fit: Fit) -> dict[str, dict[str, Estimate]]:
    """Between the quantities, and as many of the other top-level parameters as a table can show."""
    graph, informed = problem.graph, fit.chains.density.informed
    others = {name: slot for name, slot in problem.monitored.items() if graph.basic[slot] and informed[slot]}
    chosen = dict(
        [pair for pair in (problem.quantities | others).items() if not graph.nodes.known[pair[1]]][:MAX_CORRELATED]
    )
    values, errors = diagnostics.correlations(fit.draws_of(slots_of(chosen)))
    return {
        first: {second: {"value": float(values[i, j]), "se": float(errors[i, j])} for j, second in enumerate(chosen)}
        for i, first in enumerate(chosen)
    }
