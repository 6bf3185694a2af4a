"""A split of several observations that needs no fit but the one without them.

If each estimates a node of its own, the direct side is a product of reference posteriors, and the indirect side is
the fit that left them out. That halves the refits of a large synthesis, and spares it the hardest.
"""

import math
from typing import TypedDict

import numpy as np

from consilience.analysis.criticism import sides, tails, weighted
from consilience.analysis.criticism.draws import Draws
from consilience.analysis.criticism.expectations import tail_probability
from consilience.analysis.criticism.validation.p_values import NO_P, PValue
from consilience.analysis.criticism.validation.prediction import Comparison, compare
from consilience.engine.graph.empty_cells import empty_cells
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.scales import scale_of_law
from consilience.language.distributions.counts import Bernoulli
from consilience.language.maths.arrays import Array, Index
from consilience.language.maths.calculus import inputs_of

MOST_TOGETHER, PAIRINGS = 20, 10


class Together(TypedDict):
    """The split at `each` observation, and the p of all at once."""

    each: list[Comparison]
    p: PValue


def can_be_compared(graph: Graph, unit: Index) -> bool:
    """Whether each observation has a reference posterior that needs no other unknown."""
    if not 1 < len(unit) <= MOST_TOGETHER:
        return False
    marked = graph.mask(unit)
    for part in graph.evidence:
        if len(rows := part.rows.where(marked)):
            law = rows.block.law
            others = [rows.block.inputs[k][rows.numbers] for k in inputs_of(*law.arguments[1:])]
            usual = not isinstance(law.distribution, Bernoulli)
            if not (usual and sides.has_reference_posterior(part, graph.nodes) and graph.nodes.known[others].all()):
                return False
    return True


def together(draws: Draws, unit: Index, vague: list[bool]) -> Together:
    """The `draws` have not seen the unit. Observations whose prediction is `vague` take no part in the p."""
    graph, rng = draws.graph, (draws.seeds / "together").generator()
    each, differences, empty = dict[int, Comparison](), dict[int, Array](), empty_cells(graph)
    for part, read in draws.evidence(unit):
        slots, scale = part.rows.slots, scale_of_law(part.rows.block.law)
        tail, node, _, fewest, other = draws.terms(part, read, tail_probability(part), *sides.reference_terms(part))
        weights = np.tile(draws.equal_weights, (len(slots), 1))
        each |= zip(slots.tolist(), compare(draws, part, read, tail, weights), strict=True)
        y, shape = graph.nodes.values[slots, None], (PAIRINGS, len(slots), draws.count)
        direct = sides.reference_posterior(part).draw(rng, y, other[:, :1], shape)
        # Where no event is expected and none is seen, Jeffreys's half of one would look like a conflict.
        telling = ~(empty[slots] & (fewest.mean(axis=1) < 1))
        with np.errstate(all="ignore"):
            gaps = scale.unbounded(direct) - scale.unbounded(node)
        differences |= zip(slots[telling].tolist(), gaps.transpose(1, 0, 2)[telling], strict=True)
    found = Together(each=[each[slot] for slot in unit.tolist()], p=NO_P)
    informed = [slot for slot, lost in zip(unit.tolist(), vague, strict=True) if not lost]
    if usable := [differences[slot] for slot in informed if slot in differences]:
        stacked = np.array(usable)

        def tested(kept: Index) -> tuple[float, bool]:
            pairs = stacked[:, :, kept].reshape(len(stacked), -1)
            return tails.beyond_zero(pairs, len(kept)) if len(pairs) > 1 else tails.two_sided(pairs[0], len(kept))

        p, extrapolated = tested(np.arange(draws.count))
        error = math.nan if math.isnan(p) else weighted.jackknife_error(lambda kept: tested(kept)[0], draws.count)
        found["p"] = PValue(value=p, se=float(error), extrapolated=extrapolated)
    elif informed:
        found["p"] = PValue(value=1.0, se=0.0, extrapolated=False)
    return found
