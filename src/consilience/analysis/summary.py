"""The posterior summary of the monitored nodes, their correlations, and whether the chains converged.

Means and SDs include rare events, and agree with those that the decision gives.
"""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from consilience.analysis.choice.net_benefits import DECISION
from consilience.analysis.decision.estimates import Decision
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.problem.problem import Problem
from consilience.analysis.rare_events.events import comparisons
from consilience.analysis.rare_events.search import SEARCH_NS, find_strata
from consilience.analysis.runner import Analysis, Part
from consilience.engine.diagnostics import Estimate, correlations, mcse, thinned
from consilience.engine.graph.graph import Graph
from consilience.engine.sampling.chains.state import CHAINS
from consilience.engine.sampling.explanations import explain, long_tails, means_in_gaps, mode_summaries
from consilience.engine.sampling.fit import Fit, NodeSummary
from consilience.language.maths.arrays import Array, Index, Mask, joined, slots_of
from consilience.messages import MessageRecord, recorded

MAX_NODES, MAX_VALUES, MIN_DRAWS, FEW_LABELS = 1000, 10_000_000, 400, 10
MAX_CORRELATED = 40
# Estimated nanoseconds for the search, and again for the draws, unless a rare event bears on the decision.
LIGHT_WORK = 2e8
# Two nodes are the same if they agree in so many draws, to so many digits, and in their means to so many errors.
COMPARED_DRAWS, DIGITS, ERRORS = 200, 9, 5


@dataclass(frozen=True)
class NodeSummaries:
    """A row for each monitored node. The means and SDs of the `stratified` ones include rare events."""

    rows: dict[str, NodeSummary]
    stratified: list[str]


def _summarise(analysis: Analysis) -> NodeSummaries:
    problem, fit, decision = analysis.problem, analysis.fit, analysis.get(DECISION)
    rows = fit.node_summaries(problem.monitored)
    stratified = _weigh_rare_events(problem, fit, rows, "rare_events" in (decision or {}))
    if decision:
        _share_means(problem, fit, rows, decision)
    return NodeSummaries(rows, stratified)


def _weigh_rare_events(problem: Problem, fit: Fit, summary: dict[str, NodeSummary], deciding: bool) -> list[str]:
    """Returns the nodes whose means and SDs it changed. Quantiles stay: the events are too rare to move them."""
    graph, chains = problem.graph, fit.chains
    comparing = joined([block.slots for block in graph.blocks if comparisons(block, deciding)])
    strategies = slots_of(problem.strategies if deciding else {})
    below = graph.descendants(graph.discrete | (graph.mask(comparing) & ~graph.nodes.known))
    below |= graph.ancestors(strategies) & ~graph.nodes.known
    first = graph.ancestors(strategies) | graph.mask(slots_of(problem.quantities))
    exposed = {name: slot for name, slot in problem.monitored.items() if below[slot] and summary[name]["sd"] >= 0}
    listed = graph.mask(slots_of(problem.quantities if problem.study.quantities else {}))
    labels = _labels(graph, chains.density.parameters) & ~listed
    _widen_constants_errors(graph, fit, summary, exposed, labels)
    wanted = (name for name, slot in exposed.items() if not labels[slot])
    if not (names := sorted(wanted, key=lambda name: not first[exposed[name]])[:MAX_NODES]):
        return []
    slots, work = np.array([exposed[name] for name in names]), SEARCH_NS if deciding else LIGHT_WORK
    strata = find_strata(fit, joined([strategies, slots]), len(strategies), work)
    _widen_constants_errors(graph, fit, summary, exposed, graph.descendants(strata.unexamined_at))
    if not len(moved := np.flatnonzero(strata.moved[len(strategies) :])):
        return []
    room = min(MAX_VALUES / (len(moved) * strata.layers), chains.total * work / (1 + strata.work(chains.total)))
    given = thinned(chains.flat, CHAINS, int(max(room, MIN_DRAWS)))
    with np.errstate(all="ignore"):
        drawn = strata.draw(Draws(graph, chains.density.parameters, given, fit.seeds / "restated"), slots[moved])
        means = drawn.means
        squares = drawn.per_draw((drawn.values - means.mean(axis=1)[:, None, None]) ** 2)
        errors, square_errors = (mcse(each.reshape(len(moved), CHAINS, -1)) for each in (means, squares))
    for k, row in enumerate(summary[names[number]] for number in moved):
        row["mean"], row["mcse"], row["sd"] = float(means[k].mean()), float(errors[k]), squares[k].mean().item() ** 0.5
        row["sd_mcse"] = float(square_errors[k]) / (2 * row["sd"] or math.nan)
    return [names[number] for number in moved]


def _labels(graph: Graph, parameters: Index) -> Mask:
    """The fitted discrete nodes of long variables. Each is slow to weigh, and its own mean would hardly move."""
    fitted = graph.discrete & graph.mask(parameters)
    long = [each.slots for each in graph.nodes.variables.values() if fitted[each.slots].sum() > FEW_LABELS]
    return fitted & graph.mask(joined(long))


def _widen_constants_errors(
    graph: Graph, fit: Fit, summary: dict[str, NodeSummary], nodes: dict[str, int], may_vary: Mask
) -> None:
    """A node that `may_vary` but never did has the error of one draw if it is discrete, and else an unknown one."""
    for name, slot in nodes.items():
        if may_vary[slot] and summary[name]["sd"] == 0:
            summary[name]["mcse"] = 1 / fit.draws[0].size if graph.discrete[slot] else math.nan


def _share_means(problem: Problem, fit: Fit, summary: dict[str, NodeSummary], decision: Decision) -> None:
    """The decision's mean, for each node that is a strategy's net benefit, cost or effect, or a difference of two.

    The decision has more draws, so the two would otherwise differ by Monte Carlo error.
    """
    nodes = {name: slot for name, slot in problem.monitored.items() if summary[name]["sd"] > 0}
    rows, errors = decision.get("incremental", {}), decision["expected_net_benefit_mcse"]
    means = decision["expected_net_benefit"]
    kinds = [(problem.strategies, {name: (mean, errors[name]) for name, mean in means.items()})]
    kinds += [(problem.costs, {name: (row["cost"], row["cost_mcse"]) for name, row in rows.items()})]
    kinds += [(problem.effects, {name: (row["effect"], row["effect_mcse"]) for name, row in rows.items()})]
    differences = [{frozenset([decision["best"], decision["runner_up"]]): decision["advantage"]["se"]}, {}, {}]
    for name, row in rows.items():
        if row["status"] == "frontier":
            pair = frozenset([name, *row["against"]])
            differences[1][pair], differences[2][pair] = row["incremental_cost_mcse"], row["incremental_effect_mcse"]
    slots = slots_of(nodes, *(own for own, _ in kinds))
    values = dict(zip(slots.tolist(), Draws.of(fit, COMPARED_DRAWS).nodes(slots), strict=True))
    stated: dict[str, tuple[float, float]] = {}
    for (own, estimates), known in zip(kinds, differences, strict=True):
        for a, b in permutations(own, 2):
            error = known.get(frozenset([a, b]), estimates[a][1] + estimates[b][1])
            stated[_fingerprint(values[own[a]] - values[own[b]])] = estimates[a][0] - estimates[b][0], error
        stated |= {_fingerprint(values[slot]): estimates[name] for name, slot in own.items()}
    for name, slot in nodes.items():
        node = summary[name]
        mean, error = stated.get(_fingerprint(values[slot]), (math.nan, math.nan))
        # Nodes that agree in ordinary draws may still differ in a rare event.
        if abs(mean - node["mean"]) <= ERRORS * math.hypot(error, node["mcse"]):
            node["mean"], node["mcse"] = mean, error


def _fingerprint(draws: Array) -> str:
    with np.errstate(all="ignore"):
        return f"{draws @ np.linspace(1, 2, len(draws)):.{DIGITS - 1}e}"


NODE_SUMMARIES = Part("node summaries", _summarise, after=(DECISION,))
SUMMARY = Part("summary", lambda analysis: analysis[NODE_SUMMARIES].rows, needs=(NODE_SUMMARIES,), chosen_by=())
STRATIFIED = Part(
    "stratified", lambda analysis: analysis[NODE_SUMMARIES].stratified or None, needs=(NODE_SUMMARIES,), chosen_by=()
)


def _warnings(_: bool, analysis: Analysis) -> list[MessageRecord]:
    problem, fit, summary = analysis.problem, analysis.fit, analysis[SUMMARY]
    strategies = problem.strategies if DECISION.name in analysis.parts else {}
    benefits = fit.node_summaries({f"the net benefit of {name}": slot for name, slot in strategies.items()})
    asked = _asked_for(problem)
    # The trials' own sections give only medians and intervals, which a long tail does not spoil.
    by_median = {name for model in problem.study.trials for name in model.nodes.values()}
    by_mean = (name for name in asked if problem.monitor or name.partition("[")[0] not in by_median)
    return recorded(
        [
            *explain(fit, summary | benefits),
            *means_in_gaps(fit, problem.quantities | asked),
            *long_tails({name: summary[name] for name in by_mean}, "Use the median and the interval."),
            *long_tails(benefits, "A decision rests on the mean, so the median is no substitute: check the tail."),
        ]
    )


def _asked_for(problem: Problem) -> dict[str, int]:
    """The nodes that the user named. The others are only rows of a table, which marks a long tail itself."""
    if problem.monitor or problem.study.monitor:
        return problem.monitored
    return problem.quantities if problem.study.quantities else {}


def _correlations(analysis: Analysis) -> dict[str, dict[str, Estimate]]:
    """Between the quantities, and as many of the other top-level parameters as a table can show."""
    problem, fit = analysis.problem, analysis.fit
    graph, informed = problem.graph, fit.chains.density.informed
    others = {name: slot for name, slot in problem.monitored.items() if graph.basic[slot] and informed[slot]}
    chosen = dict(
        [pair for pair in (problem.quantities | others).items() if not graph.nodes.known[pair[1]]][:MAX_CORRELATED]
    )
    values, errors = correlations(fit.draws_of(slots_of(chosen)))
    return {
        first: {second: {"value": float(values[i, j]), "se": float(errors[i, j])} for j, second in enumerate(chosen)}
        for i, first in enumerate(chosen)
    }


CORRELATIONS = Part("correlations", _correlations)
# These come after the decision, which may lengthen the chains.
CONVERGED = Part(
    "converged",
    lambda analysis: analysis.fit.converged,
    needs=(SUMMARY,),
    after=(DECISION,),
    chosen_by=(),
    messages=_warnings,
)
MODES = Part(
    "modes",
    lambda analysis: mode_summaries(analysis.fit, analysis.problem.monitored) or None,
    after=(DECISION,),
    chosen_by=(),
)
SAMPLING = Part("sampling", lambda analysis: analysis.fit.record(), after=(DECISION,), chosen_by=())
