"""What is said of any one fit, the main one or a scenario's."""

from consilience.analysis.criticism.fit import assess
from consilience.analysis.criticism.synthesis import Synthesis
from consilience.analysis.deciding import decide
from consilience.analysis.problem import Problem
from consilience.analysis.restating import restate
from consilience.analysis.results.document import Outcome
from consilience.engine.sampling.explanations import explain, long_tails, means_in_gaps, mode_summaries
from consilience.engine.sampling.fit import Fit, Goal
from consilience.messages import recorded

# Estimated nanoseconds that the main analysis spends on a more precise EVPI than is promised.
FREE_WORK = 0.6e9


def outcome_of(problem: Problem, fit: Fit, criticise: bool, deciding: bool, main: bool) -> Outcome:
    summary = fit.node_summaries(problem.monitored)
    outcome: Outcome = {"converged": False, "messages": [], "summary": summary}
    if criticise:
        outcome["items"], outcome["fit"], by_source, doubts = assess(fit.chains, problem.sources)
        outcome["messages"] += recorded(doubts)
        if by_source:
            outcome["fit_by_source"] = by_source
    if deciding and problem.study.decision:
        decision, warnings = decide(problem, fit, FREE_WORK * main, curves=main)
        outcome["messages"] += recorded(warnings)
        if decision:
            outcome["decision"] = decision
    restate(problem, fit, outcome)
    # Last, because the decision may have made the chains longer.
    benefits = fit.node_summaries(
        {f"the net benefit of {name}": slot for name, slot in problem.strategies.items() if deciding}
    )
    asked = _asked_for(problem)
    outcome["messages"][:0] = recorded(
        [
            *explain(fit, summary | benefits),
            *means_in_gaps(fit, problem.quantities | asked),
            *long_tails({name: summary[name] for name in asked}, "Use the median and the interval."),
            *long_tails(benefits, "A decision rests on the mean, so the median is no substitute: check the tail."),
        ]
    )
    if modes := mode_summaries(fit, problem.monitored):
        outcome["modes"] = modes
    outcome["converged"], outcome["sampling"] = fit.converged, fit.record()
    return outcome


def _asked_for(problem: Problem) -> dict[str, int]:
    """The nodes that the user named. The others are only rows of a table, which marks a long tail itself."""
    if problem.monitor or problem.study.monitor:
        return problem.monitored
    return problem.quantities if problem.study.quantities else {}


def synthesis_of(problem: Problem, fit: Fit, outcome: Outcome, goal: Goal, deciding: bool) -> Synthesis:
    """Of the sources, it has what the fit gave any weight."""
    sources, decision = problem.sources.among(fit.chains.density.weights > 0), problem.study.decision
    strategies, multiplier = problem.strategies if deciding else {}, decision.multiplier if decision else 1
    return Synthesis(fit, outcome.get("items", {}), sources, problem.quantities, strategies, multiplier, goal)
