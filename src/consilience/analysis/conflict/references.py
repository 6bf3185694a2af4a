"""The reference priors of a split's copies. They are improper, so a likelihood that levels off has no posterior."""

import math

import numpy as np

from consilience.analysis.evidence.sides import are_spreads
from consilience.analysis.evidence.splits import SplitPlan, SplitRequest
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.graph.empty_cells import empty_cells, open_ended
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.scales import Scale
from consilience.engine.graph.slopes import Slopes
from consilience.engine.graph.surgery import NO_RATE
from consilience.language.maths.arrays import Array, Index
from consilience.language.maths.terms import Term, as_term

# A copy has run away if it is this many of the full fit's SDs out; or if its bulk is that many wide, and one of its
# tails is under this share of a normal one's length.
UNBOUNDED, PLATEAU, CLIFF = 1e10, 30, 0.5


def _flat(plan: SplitPlan) -> Index:
    return np.array([slot for slot, scale in plan.copies.items() if scale is Scale.IDENTITY], np.int64)


def pseudo_count(graph: Graph, request: SplitRequest, plan: SplitPlan) -> float:
    """What to add to each count to make a flat prior Jeffreys's. An empty cell would otherwise leave no limit.

    A split that the study asks for keeps its flat prior, as published ones do, unless that is on nodes of our own.
    """
    if not len(flat := _flat(plan)) or (request.kind == "split" and any(graph.nodes.labels(flat))):
        return 0
    return min(1, (len(plan.copies) + plan.private) / len(request.direct)) / 2


def logs_of_spreads(synthesis: Synthesis, request: SplitRequest, plan: SplitPlan) -> list[int]:
    """The copies that are logs of variances. A flat prior would leave them improper, so they get the variance's."""
    slots = _flat(plan)
    if len(slots := slots[are_spreads(synthesis.mean_slopes, request.direct, slots)]):
        slots = slots[np.abs(synthesis.draws.nodes(slots)).max(axis=1) < math.log(UNBOUNDED)]
    return slots.tolist()


def pure_scales(synthesis: Synthesis, request: SplitRequest, plan: SplitPlan) -> list[int]:
    """The SD, variance or precision of a source with replicates. It cannot level off, so it has Jeffreys's 1/x."""
    if plan.spread is None or plan.copies[plan.spread] is not Scale.LOG:
        return []

    def peak(part: Evidence) -> Term:
        law = part.rows.block.law
        return law.log_density(as_term(law.distribution.centre(*law.arguments)))

    point = synthesis.mean_slopes.point
    slopes = Slopes(synthesis.graph, point, peak).of_evidence(request.direct, np.array([plan.spread]), fixing=True)
    powers = np.abs(slopes * point[plan.spread])
    return [plan.spread] if np.allclose(powers, 0.5) or np.allclose(powers, 1) else []


def pulled_one_way(synthesis: Synthesis, request: SplitRequest, plan: SplitPlan) -> list[int]:
    """The copies with flat priors whose evidence is all censored or empty, and all on the same side."""
    graph, slots, direct = synthesis.graph, _flat(plan), request.direct
    one_sided = (open_ended(graph) | (empty_cells(graph) & (not pseudo_count(graph, request, plan))))[direct]
    if not (len(slots) and one_sided.any()):
        return []
    slopes = Slopes(graph, synthesis.mean_slopes.point, lambda part: part.log_likelihood)
    signs = np.sign(slopes.of_evidence(direct, slots, fixing=True))
    return slots[~signs[~one_sided].any(axis=0) & ((signs > 0).any(axis=0) != (signs < 0).any(axis=0))].tolist()


def is_unbounded(draws: Array, scale: Scale, logged: bool, usual: float) -> bool:
    """Whether a copy fills whatever room the arithmetic leaves it. `usual` is its SD in the full fit."""
    ends = np.quantile(draws, [0.005, 0.1, 0.5, 0.9, 0.995])
    if logged:
        return bool(np.abs(ends).max() > math.log(0.01 / NO_RATE))
    if scale is not Scale.IDENTITY:
        return scale is Scale.LOG and bool(ends[-1] > UNBOUNDED * usual or ends[2] < usual / UNBOUNDED)
    outer, inner, other_inner, other_outer = np.diff(ends)
    cliff, widening = outer < CLIFF * inner or other_outer < CLIFF * other_inner, (ends[3] - ends[1]) / usual
    return bool(widening > UNBOUNDED or (cliff and widening > PLATEAU))
