"""The posterior correlations that the results list."""

from consilience.analysis.runner import Analysis, Part
from consilience.engine import diagnostics
from consilience.engine.diagnostics import Estimate
from consilience.language.maths.arrays import slots_of

MAX_CORRELATED = 40


def _correlations(analysis: Analysis) -> dict[str, dict[str, Estimate]]:
    """Between the quantities, and as many of the other top-level parameters as a table can show."""
    problem, fit = analysis.problem, analysis.fit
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


CORRELATIONS = Part("correlations", _correlations)
