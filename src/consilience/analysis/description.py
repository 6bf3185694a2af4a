"""What a study holds, and whether it can be started, without sampling."""

from typing import TypedDict

import numpy as np

from consilience.analysis.options import Options
from consilience.analysis.problem.problem import pose
from consilience.analysis.problem.start_values import start_values
from consilience.analysis.problem.variants import about_scenarios, variants, without_repeats
from consilience.analysis.results.document import FORMAT
from consilience.engine.density.density import Density, Program
from consilience.engine.graph.graph import Graph
from consilience.engine.sampling.chains.runner import ChainRunner
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import InputError
from consilience.inputs.study.study import Study
from consilience.language.maths.arrays import Index, joined
from consilience.messages import MessageRecord, in_own_words, recorded, warning, worded


class Description(TypedDict):
    """What `check` reports of a study. The nodes of each kind are counted by variable."""

    format: int
    warnings: list[str]
    messages: list[MessageRecord]
    title: str
    simulated: bool
    observations: dict[str, int]
    parameters: dict[str, int]
    predictions: dict[str, int]
    calculated: dict[str, int]
    sources: int
    quantities: list[str]
    strategies: list[str]
    scenarios: list[str]
    splits: list[str]
    proposed: list[str]


def describe(study: Study, options: Options, workers: Workers) -> Description:
    problem = pose(study, options.monitored, options.chosen_seed)
    graph, scenarios = problem.graph, variants(problem, options.monitored, options.chosen_seed)
    density = Density(Program(graph), graph.full_weights())
    # Finding start values shows that the data are possible under the model.
    inits = start_values(graph, study.model, options.inits)
    ChainRunner(Seeds((options.chosen_seed,)), workers).start(density, inits)
    unobserved = np.setdiff1d(graph.unobserved, graph.observations)
    # A joint distribution's nodes may be calculated from unnamed ones, but are stochastic to the user.
    jointly = graph.mask(joined([vectors.slots.ravel() for vectors in graph.vectors])) & ~graph.nodes.known
    random, informed = (graph.random | jointly)[unobserved], density.informed
    ambiguities = []
    try:
        problem.refuse_ambiguous()
    except InputError as error:
        ambiguities.append(
            warning("ambiguous-role", f"{error.cause} It can be fitted, but not analysed.", error.span, error.fix)
        )
    messages = recorded([*ambiguities, *problem.all_warnings])
    messages += about_scenarios({name: recorded(each.warnings) for name, each in scenarios.items()})
    messages = in_own_words(without_repeats(messages), study.glossary)
    return {
        "format": FORMAT,
        "warnings": worded(messages),
        "messages": messages,
        "title": study.title,
        "simulated": study.simulated,
        "observations": _by_variable(graph, graph.observations),
        "parameters": _by_variable(graph, np.union1d(density.parameters, np.flatnonzero(jointly & informed))),
        "predictions": _by_variable(graph, unobserved[random & ~informed[unobserved]]),
        "calculated": _by_variable(graph, unobserved[~random]),
        "sources": len(problem.sources),
        "quantities": list(problem.quantities),
        "strategies": list(problem.strategies),
        "scenarios": list(scenarios),
        "splits": [split.name for split in problem.splits],
        "proposed": list(problem.proposals),
    }


def _by_variable(graph: Graph, slots: Index) -> dict[str, int]:
    marked = graph.mask(slots)
    counts = {name: int(marked[variable.slots].sum()) for name, variable in graph.nodes.variables.items()}
    return {name: count for name, count in counts.items() if count}
