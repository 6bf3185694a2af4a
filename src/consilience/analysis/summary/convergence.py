"""Whether the chains converged, and the warnings that go with the summary."""

from consilience.analysis.choice.net_benefits import DECISION
from consilience.analysis.problem.problem import Problem
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.summary.means import SUMMARY
from consilience.engine.sampling.explanations import explain, long_tails, means_in_gaps, mode_summaries
from consilience.messages import MessageRecord, recorded


def _warnings(_: bool, analysis: Analysis) -> list[MessageRecord]:
    problem, fit, summary = analysis.problem, analysis.fit, analysis[SUMMARY]
    strategies = problem.strategies if DECISION.name in analysis.parts else {}
    benefits = fit.node_summaries({f"the net benefit of {name}": slot for name, slot in strategies.items()})
    asked = _asked_for(problem)
    return recorded(
        [
            *explain(fit, summary | benefits),
            *means_in_gaps(fit, problem.quantities | asked),
            *long_tails({name: summary[name] for name in asked}, "Use the median and the interval."),
            *long_tails(benefits, "A decision rests on the mean, so the median is no substitute: check the tail."),
        ]
    )


def _asked_for(problem: Problem) -> dict[str, int]:
    """The nodes that the user named. The others are only rows of a table, which marks a long tail itself."""
    if problem.monitor or problem.study.monitor:
        return problem.monitored
    return problem.quantities if problem.study.quantities else {}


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
