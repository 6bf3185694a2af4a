"""The bias at which a source matches the other evidence, and the least that clears its conflict."""

import math
from functools import cache

import numpy as np
from scipy import special

from consilience.analysis.criticism.bias import Target
from consilience.analysis.criticism.conflict.blame import CLEARED_ABOVE
from consilience.analysis.criticism.conflict.plans import Question, plan, with_spread
from consilience.analysis.criticism.conflict.splitting import Test, split
from consilience.analysis.criticism.synthesis import Synthesis
from consilience.analysis.sensitivity.crossing import crossing
from consilience.engine.diagnostics import NO_ESTIMATE, Estimate
from consilience.engine.graph.empty_cells import empty_cells, open_ended
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.scales import Scale
from consilience.engine.graph.surgery import Surgery
from consilience.engine.sampling.fit import Fit, Goal
from consilience.engine.sampling.workers import contained
from consilience.errors import InputError
from consilience.language.maths.arrays import Index, joined

NO_BIAS: Estimate = {"value": 0.0, "se": 0.0}
NONE = joined([])
FAILED = "A refit with a bias failed or did not converge."


def refitted(
    synthesis: Synthesis, graph: Graph, monitored: Index, goal: Goal, *task: str, aside: Index = NONE
) -> Fit | None:
    try:
        with contained():
            fit = synthesis.fit.of_graph(graph, aside, monitored, goal, synthesis.seeds / "bias" / ascii(task))
    except InputError:
        return None
    return fit if fit.converged else None


def agreement(
    synthesis: Synthesis, name: str, where: Target, test: Test | None
) -> tuple[Estimate, Estimate, float, str]:
    """The two biases, the SD of the first, and any reason why they are missing. `test` is the source's split.

    Under Jeffreys's prior, the bias is a single node's difference. Its p is 0.05 at the nearer end of its interval.
    """
    graph, evidence = synthesis.graph, where.evidence
    compatible = test is not None and test["p"] >= CLEARED_ABOVE
    if (open_ended(graph) | (empty_cells(graph) & compatible))[evidence].all():
        return NO_ESTIMATE, NO_BIAS if compatible else NO_ESTIMATE, 0.0, "The source limits its bias on one side only."
    surgery = Surgery(graph)
    bias = surgery.parameter(Scale.IDENTITY, int(evidence[0]))
    where.graft(surgery, bias)
    surgery.add_pseudo_counts(evidence, min(1, where.parameters / len(evidence)) / 2)
    if not (fit := refitted(synthesis, surgery.finish(), np.array([bias]), synthesis.goal, name, aside=where.aside)):
        return NO_ESTIMATE, NO_ESTIMATE, 0.0, FAILED
    row = fit.node_summaries({"bias": bias})["bias"]
    agrees, clears = Estimate(value=row["median"], se=row["median_mcse"]), NO_BIAS
    if row["q2.5"] > 0 and not compatible:
        clears = Estimate(value=row["q2.5"], se=row["q2.5_mcse"])
    elif row["q97.5"] < 0 and not compatible:
        clears = Estimate(value=row["q97.5"], se=row["q97.5_mcse"])
    if test and not compatible and (len(test["nodes"]) > 1 or (len(evidence) > 1 and clears is NO_BIAS)):
        searched = _by_splitting(synthesis, name, where, test, agrees["value"])
        return (
            (NO_ESTIMATE, NO_ESTIMATE, row["sd"], searched)
            if isinstance(searched, str)
            else (agrees, searched, row["sd"], "")
        )
    return agrees, clears, row["sd"], ""


def _by_splitting(synthesis: Synthesis, name: str, where: Target, unbiased: Test, best: float) -> Estimate | str:
    """A source that meets the rest at several nodes is split again at each bias. Or why none will do."""
    question = Question(name, "source", where.evidence)
    planned = with_spread(synthesis.mean_slopes, question, plan(synthesis.mean_slopes, question))

    @cache
    def surprise(bias: float) -> Estimate | None:
        """How far the p is below 0.05, in normal scores."""
        graph = where.biased_by(synthesis.graph, bias)
        test = split(synthesis, question, planned, where.aside, synthesis.goal, graph) if bias else unbiased
        if math.isnan(test["p"]):
            return None
        score = -float(special.ndtri(max(test["p"], 1e-300) / 2))
        error = min(test["p_mcse"] * math.sqrt(math.pi / 2) * math.exp(min(score**2 / 2, 700)), 1)
        return {"value": score + float(special.ndtri(CLEARED_ABOVE / 2)), "se": error}

    if not (least := surprise(best)):
        return FAILED
    if least["value"] >= 0:
        return "No one bias clears its conflict: it differs from the rest in more than a shift."
    return crossing(surprise, 0.0, best)
