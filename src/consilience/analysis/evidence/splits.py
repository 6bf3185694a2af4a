"""Where to split: the nodes to compare, and those of which the direct evidence gets a copy of its own."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from consilience.analysis.evidence.rank import in_span, independent, outside, row_basis, unit_rows
from consilience.analysis.evidence.sides import reference_scales
from consilience.engine.graph.blocks import Stochastic
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.jacobian import Jacobian
from consilience.engine.graph.patterns.estimands import Scale, scales_of_nodes
from consilience.engine.graph.patterns.separation import frontier, separator
from consilience.errors import listing
from consilience.language.distributions.internal import LogOdds
from consilience.language.maths.arrays import Array, Index, joined, slots_of
from consilience.language.maths.terms import INPUT

SplitKind = Literal["source", "group", "loop", "prior", "split", "trick"]
MAX_NODES = 20
# A source is compared on a spread that it shares if it has this many observations to spare for that.
MIN_FOR_A_SPREAD = 8


@dataclass(frozen=True)
class SplitRequest:
    """A comparison of the `direct` evidence with the rest, at these `nodes`. With none, a separator is found.

    A prior can be contradicted only on the sides, -1 or 1, where it `falls` away or the data press on its `bound`.
    The data have `moved` its parameter that way by so many of its SDs.
    """

    name: str
    kind: SplitKind
    direct: Index
    nodes: dict[str, int] = field(default_factory=dict)
    falls: tuple[int, ...] = (-1, 1)
    bound: int = 0
    moved: float = 0.0


@dataclass(frozen=True)
class SplitPlan:
    """How to split: `copies` has the scale of each node that is copied. The direct side `needs_priors` of others.

    `private` counts the parameters that only the direct evidence informs. With a `reason`, there is no split.
    The last of the copies may be a `spread`, which was added to those that set the means.
    With `directions`, (node, copy), the copies are not free: they move together, one way for each node.
    """

    nodes: dict[str, int] = field(default_factory=dict)
    copies: dict[int, Scale] = field(default_factory=dict)
    needs_priors: bool = False
    private: int = 0
    reason: str = ""
    spread: int | None = None
    directions: Array | None = None
    note: str = ""


def plan(slopes: Jacobian, request: SplitRequest) -> SplitPlan:
    graph, direct = slopes.graph, request.direct
    own = graph.mask(direct)
    above, shared = (graph.ancestors(graph.parents_of(side)) for side in (own, ~own))
    if request.kind in ("source", "group"):
        effects = slots_of(request.nodes)
        # A copy of a standard normal node would be free to undo the SD that multiplies it.
        candidates = effects if len(effects) and not graph.top_level[effects].any() else separator(graph, direct)
        if not len(candidates):
            return SplitPlan(reason="Its expected values share no unknown with the other evidence.")
        private = _parameters_above(graph, direct, candidates, ~shared)
        copies = _informed_among(slopes, direct, candidates, private)
        nodes = {name_of(graph, slot): slot for slot in copies.tolist()}
    else:
        found = _copies_for(slopes, request, above)
        if isinstance(found, str):
            return SplitPlan(request.nodes, reason=found)
        nodes, copies = found
        private = _parameters_above(graph, direct, copies, ~shared)
    if not 0 < len(copies) <= MAX_NODES and request.kind != "split":
        return SplitPlan(
            reason=f"It meets the other evidence at {len(copies):,} nodes; from 1 to {MAX_NODES} can be split."
        )
    flat = np.array(
        [slot for slot in private.tolist() if not _law_block(graph, slot).law.distribution.proper], np.int64
    )
    if _beyond(slopes, direct, copies, joined([])).any() and not independent(_beyond(slopes, direct, copies, flat)):
        return SplitPlan(
            nodes, reason=f"The direct evidence cannot tell it from {graph.labels(flat)[0]}, which has a flat prior."
        )
    needs_priors = len(independent(_beyond(slopes, direct, copies, private))) < len(copies)
    whole = SplitPlan(nodes, _scales(slopes, direct, copies), needs_priors, len(private))
    return _symmetrical(slopes, direct, whole, above, private) if request.kind == "split" else whole


def _scales(slopes: Jacobian, direct: Index, slots: Index) -> dict[int, Scale]:
    return dict(zip(slots.tolist(), reference_scales(slopes, direct, slots), strict=True))


def _symmetrical(slopes: Jacobian, direct: Index, found: SplitPlan, above: np.ndarray, private: Index) -> SplitPlan:
    """To copy one node of a contrast is a choice, if the direct evidence also informs the other, as a trial of three
    arms can. So each node takes a like share of the difference between the sides (White 2015).
    """
    graph, copies = slopes.graph, np.array(list(found.copies))
    named = np.sort(frontier(graph, slots_of(found.nodes), above))
    named = named[above[named] & ~np.isin(named, private)]
    if not np.isin(copies, named).all() or len(independent(_beyond(slopes, direct, named, private))) <= len(copies):
        return found
    scales = _scales(slopes, direct, named)
    units = np.array([scale.slope(slopes.point[[slot]])[0] for slot, scale in scales.items()])
    aims = unit_rows(slopes.of_nodes(slots_of(found.nodes), named, fixing=True) / units)
    names = listing([name_of(graph, slot) for slot in named.tolist()])
    note = f"The direct evidence informs {names} apart, so they share the difference between the sides equally."
    return replace(found, copies=scales, directions=np.sign(aims.round(9)) if len(aims) == 1 else aims, note=note)


def with_spread(slopes: Jacobian, request: SplitRequest, found: SplitPlan) -> SplitPlan:
    """The plan with any shared variance copied too, since sources can agree on the mean and conflict on that."""
    graph, direct = slopes.graph, request.direct
    if request.kind != "source" or found.reason or len(direct) < len(found.copies) + found.private + MIN_FOR_A_SPREAD:
        return found
    spreads = np.setdiff1d(separator(graph, direct, spreads=True), separator(graph, direct))
    if len(spreads) != 1 or graph.ancestors(spreads)[list(found.copies)].any():
        return found
    slot, (scale,) = int(spreads[0]), reference_scales(slopes, direct, spreads)
    return replace(
        found, nodes=found.nodes | {name_of(graph, slot): slot}, copies=found.copies | {slot: scale}, spread=slot
    )


def _law_block(graph: Graph, slot: int) -> Stochastic:
    block = graph.definition(slot)[0]
    assert isinstance(block, Stochastic)
    return block


def _parameters_above(graph: Graph, direct: Index, nodes: Index, among: np.ndarray) -> Index:
    """Those that the evidence depends on otherwise than through the nodes."""
    return np.flatnonzero(graph.ancestors(graph.parents_of(graph.mask(direct)), graph.mask(nodes)) & graph.free & among)


def _beyond(slopes: Jacobian, direct: Index, nodes: Index, others: Index) -> Array:
    """(node, item): how each node moves the evidence, less what the other parameters could do in its place."""
    moves = unit_rows(unit_rows(slopes.of_evidence(direct, joined([nodes, others]), fixing=True)).T)
    return outside(moves[: len(nodes)], row_basis(moves[len(nodes) :]))


def _informed_among(slopes: Jacobian, direct: Index, candidates: Index, private: Index) -> Index:
    """As many as the evidence can tell apart. Locations that raise it come first: a treatment before its control."""
    moves = _beyond(slopes, direct, candidates, joined([]))
    bounded = [scale is not Scale.IDENTITY for scale in scales_of_nodes(slopes.graph, candidates, slopes.point)]
    order = np.lexsort((moves.sum(axis=1) <= 0, bounded))
    chosen = independent(_beyond(slopes, direct, candidates, private)[order]) or independent(moves[order])[:1]
    return np.sort(candidates[order[chosen]])


def _copies_for(slopes: Jacobian, request: SplitRequest, above: np.ndarray) -> tuple[dict[str, int], Index] | str:
    """For a node that the evidence does not pass through, such as a contrast, some that it is made from are copied."""
    graph, direct, slots = slopes.graph, request.direct, slots_of(request.nodes)
    roots = _by_preference(slopes, frontier(graph, slots, graph.random))
    if graph.discrete[joined([slots, frontier(graph, slots, above)])].any():
        return "A node that takes only whole numbers has no reference prior, and cannot be split."
    distinct = independent(unit_rows(slopes.of_nodes(slots, roots, fixing=True))) or list(range(len(slots)))
    nodes = dict(list(request.nodes.items())[number] for number in distinct)
    candidates = _by_preference(slopes, frontier(graph, slots, above))
    if len(independent(unit_rows(slopes.of_nodes(candidates, roots, fixing=True)))) < len(candidates):
        candidates = roots
    if _breaks_a_constraint(slopes, candidates, roots, above):
        candidates = roots
    if not above[candidates].any():
        return "The direct evidence does not depend on it."
    if above[candidates].all() and len(candidates) == len(nodes):
        return nodes, candidates
    aims = unit_rows(slopes.of_nodes(slots_of(nodes), candidates, fixing=True))
    moves = unit_rows(slopes.of_evidence(direct, candidates, fixing=True))
    if not in_span(aims, row_basis(moves)).all():
        return "The direct evidence does not determine it."
    others = _parameters_above(graph, direct, candidates, graph.free)
    sizes = np.maximum(
        np.linalg.norm(unit_rows(slopes.of_evidence(direct, joined([candidates, others]), fixing=True)), axis=0), 1e-300
    )
    both = np.hstack([_beyond(slopes, direct, candidates, others), unit_rows(aims / sizes[: len(candidates)]).T])
    return nodes, candidates[independent(both)]


def _by_preference(slopes: Jacobian, slots: Index) -> Index:
    """Not in the order of a formula's terms. A node with no bounds goes first, since its copy limits nothing."""
    bounded = [scale is not Scale.IDENTITY for scale in scales_of_nodes(slopes.graph, slots, slopes.point)]
    return slots[np.lexsort((slots, np.array(bounded, np.int64)))]


def _breaks_a_constraint(slopes: Jacobian, candidates: Index, roots: Index, above: np.ndarray) -> bool:
    """Whether copies would move what the model holds constant, such as the sum of a Dirichlet vector."""
    between = np.flatnonzero(above & slopes.graph.descendants(slopes.graph.mask(candidates)))
    alone = np.abs(slopes.of_nodes(between, candidates, fixing=True))
    expected = alone @ np.abs(slopes.of_nodes(candidates, roots, fixing=True))
    return bool((np.abs(slopes.of_nodes(between, roots, fixing=True)).sum(axis=1) < 1e-9 * expected.sum(axis=1)).any())


def name_of(graph: Graph, slot: int) -> str:
    """The model's name for a node, or a description if it has none."""
    if label := graph.nodes.label(slot):
        return label
    block, row = graph.definition(slot)
    if isinstance(block, Stochastic) and isinstance(block.law.distribution, LogOdds):
        return f"log odds of {graph.nodes.label(block.named[row])} against the elements after it"
    for part in graph.evidence:
        law, rows = part.rows.block.law, part.rows
        for name, argument in zip(law.distribution.arguments, law.arguments, strict=False):
            if (
                argument.operation is INPUT
                and (at := rows.block.inputs[int(argument.number)][rows.numbers] == slot).any()
            ):
                return f"{name} of {graph.nodes.label(rows.slots[at][0])}"
    below = np.flatnonzero(graph.descendants(graph.mask(np.array([slot]))) & graph.is_evidence)
    if len(below) == 1:
        return f"{' '.join(block.span.text.split())} for {graph.labels(below)[0]}"
    return f"term {row + 1} at line {block.span.line}"
