"""The bias at which a source matches the other evidence, the least that clears its conflict, and a root finder."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from consilience.analysis.conflict.blame import CLEARED_ABOVE
from consilience.analysis.conflict.splitting import SplitResult, split
from consilience.analysis.evidence.bias import BiasTarget
from consilience.analysis.evidence.splits import SplitRequest, plan, with_spread
from consilience.analysis.synthesis.synthesis import Synthesis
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
REFINEMENTS = 5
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
    synthesis: Synthesis, name: str, where: BiasTarget, test: SplitResult | None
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
        if isinstance(searched, str):
            return NO_ESTIMATE, NO_ESTIMATE, row["sd"], searched
        clears = searched
    return agrees, clears, row["sd"], ""


def _by_splitting(
    synthesis: Synthesis, name: str, where: BiasTarget, unbiased: SplitResult, best: float
) -> Estimate | str:
    """A source that meets the rest at several nodes is split again at each bias. Or why none will do."""
    request = SplitRequest(name, "source", where.evidence)
    planned = with_spread(synthesis.mean_slopes, request, plan(synthesis.mean_slopes, request))

    @cache
    def surprise(bias: float) -> Estimate | None:
        """How far the p is below 0.05, in normal scores."""
        graph = where.biased_by(synthesis.graph, bias)
        test = split(synthesis, request, planned, where.aside, synthesis.goal, graph) if bias else unbiased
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


def crossing(function: Callable[[float], Estimate | None], near: float, far: float) -> Estimate:
    """The root of a function that has Monte Carlo error, by false position.

    It is not negative at `near`, and is at `far`; elsewhere it may fail.
    """
    first, last = function(near), function(far)
    assert first and last
    estimates = [_between(near, first, far, last)]
    for _ in range(REFINEMENTS):
        # Aiming a little past the crossing, towards the further end, makes both ends of the bracket close in.
        guess = estimates[-1]["value"]
        further = max(near, far, key=lambda end: abs(end - guess))
        place = guess + 0.15 * (further - guess)
        if abs(further - guess) < 6 * estimates[-1]["se"] or not (value := function(place)):
            break
        near, first, far, last = (near, first, place, value) if value["value"] < 0 else (place, value, far, last)
        estimates.append(_between(near, first, far, last))
    # The last step's change stands for what the straight line between the ends still misses.
    error = math.hypot(estimates[-1]["se"], estimates[-1]["value"] - estimates[-2:][0]["value"])
    return {"value": estimates[-1]["value"], "se": error}


def _between(near: float, first: Estimate, far: float, last: Estimate) -> Estimate:
    fall = first["value"] - last["value"]
    share = first["value"] / fall
    error = math.hypot((1 - share) * first["se"], share * last["se"]) * abs(far - near) / fall
    return {"value": near + share * (far - near), "se": error}
