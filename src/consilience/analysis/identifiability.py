"""Which parameters the evidence determines, which only the priors do, and the least evidence that would do."""

import math
from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from consilience.analysis.evidence.rank import IN_SPAN, Rank, in_span, outside, row_basis, spread
from consilience.analysis.runner import Analysis, Part, Reads
from consilience.analysis.synthesis.priors import PriorToPosterior, compare, pressed_sides
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.language.distributions.internal import CellLaw
from consilience.language.maths.arrays import Array, Index, Mask, joined, slots_of

MAX_COMPARED = 200
EXAMPLES, MAX_RANKED = 5, 500
# Estimated nanoseconds: for the whole search, and for a call to the linear algebra.
SEARCH_WORK, CALL_WORK = 1e9, 50_000


@dataclass
class SubsetSearch:
    """A search for the least sets of `sources` whose `rows`, the items' gradients, span the `targets`.

    If the search was not `complete`, there may be more than were `found`.
    """

    rows: Array
    sources: list[Index]
    targets: Array
    found: set[tuple[int, ...]] = field(default_factory=set)
    complete: bool = True
    work: float = 0.0

    def run(self, order: list[int]) -> "SubsetSearch":
        """Sources that come early in the `order` are tried first."""
        relevant = self._relevant()
        order = [number for number in order if relevant[self.sources[number]].any()]
        waiting: list[tuple[tuple[int, ...], int, Array, bool]] = [((), 0, self.rows[:0], False)]
        while waiting and not self._spent():
            chosen, place, basis, unproven = waiting.pop()
            if unproven and not self._suffice([*chosen, *order[place:]]):
                continue
            if in_span(self.targets, basis).all():
                self._note(chosen)
            elif place < len(order):
                new = row_basis(outside(self.rows[self.sources[order[place]]], basis))
                self.work += CALL_WORK + 4 * basis.size * (len(self.targets) + 1)
                waiting.append((chosen, place + 1, basis, len(new) > 0))
                if len(new):
                    waiting.append(((*chosen, order[place]), place + 1, np.vstack([basis, new]), False))
        self.complete = self.complete and not waiting
        return self

    def _spent(self) -> bool:
        return self.work > SEARCH_WORK

    def _suffice(self, chosen: list[int]) -> bool:
        rows = self.rows[joined([self.sources[number] for number in chosen])]
        self.work += CALL_WORK + 4 * rows.size * min(rows.shape)
        return bool(in_span(self.targets, row_basis(rows)).all())

    def _note(self, chosen: tuple[int, ...]) -> None:
        """A source that was needed when it was chosen may not be needed now."""
        kept = list(chosen)
        for number in chosen[-2::-1]:
            if self._spent():
                self.complete = False
                return
            if self._suffice(rest := [other for other in kept if other != number]):
                kept = rest
        self.found.add(tuple(sorted(kept)))

    def _relevant(self) -> np.ndarray:
        """The rows that some linear relation ties, directly or through others, to a target."""
        from scipy.linalg import qr

        both = np.vstack([self.targets, self.rows])
        pivots = qr(both.T, mode="r", pivoting=True)[1][: len(row_basis(both))]
        uses = np.abs(np.linalg.lstsq(both[pivots].T, both.T)[0].T) > IN_SPAN / 100
        tied = np.arange(len(both)) < len(self.targets)
        while (more := uses[:, uses[tied].any(axis=0)].any(axis=1) & ~tied).any():
            tied |= more
        return tied[len(self.targets) :]


class Subsets(TypedDict):
    """The `count` is only a lower limit unless it is `complete`. The most precise `examples` come first."""

    count: int
    complete: bool
    quantities: list[str]
    examples: list[list[str]]


class Identifiability(TypedDict):
    """Where there is no rank there is a `reason`, and the counts that need it are NaN."""

    parameters: int
    items: float
    rank: float
    degrees_of_freedom: float
    reason: str
    unidentified: list[str]
    without_data: list[str]
    minimal_subsets: Subsets
    nodes: dict[str, PriorToPosterior]


def _identifiability(analysis: Analysis) -> Identifiability:
    synthesis = analysis.synthesis
    synthesis.workers.announce("Finding what the evidence identifies")
    graph, rank, informed = synthesis.graph, synthesis.rank, synthesis.informed_by_data
    wanted = graph.ancestors(slots_of(synthesis.quantities, synthesis.strategies)) | informed
    parameters = np.flatnonzero((graph.basic | graph.free) & wanted & ~synthesis.nuisances)
    named = {
        label: slot for label, slot in zip(graph.nodes.labels(parameters), parameters.tolist(), strict=True) if label
    }
    nodes = {name: slot for name, slot in (synthesis.quantities | named).items() if not graph.nodes.known[slot]}
    slots = slots_of(nodes)
    has_data, guessed = (graph.descendants(graph.free & side)[slots] for side in (informed, ~informed))
    by_data = _identified_by_data(synthesis, rank, slots) if rank else np.ones(len(slots), bool)
    has_data |= informed[slots]
    identified = by_data & ~guessed
    found: Identifiability = {
        "parameters": int((graph.free & graph.informed_by_data(synthesis.weights)).sum()),
        "items": _independent_items(synthesis, rank) if rank else math.nan,
        "rank": len(rank.basis) if rank else math.nan,
        "degrees_of_freedom": math.nan,
        "reason": synthesis.rank_or_reason if isinstance(synthesis.rank_or_reason, str) else "",
        "unidentified": [name for name, known in zip(nodes, identified, strict=True) if not known],
        "without_data": [name for name, data in zip(nodes, has_data, strict=True) if not data],
        "minimal_subsets": {"count": 0, "complete": rank is not None, "quantities": [], "examples": []},
        "nodes": {},
    }
    found["degrees_of_freedom"] = found["items"] - found["rank"]
    if rank:
        usable = dict(zip(nodes, by_data & has_data, strict=True))
        chosen = {name: slot for name, slot in synthesis.quantities.items() if usable.get(name)}
        found["minimal_subsets"] = _subsets(synthesis, rank, chosen) if chosen else found["minimal_subsets"]
    # Of a great many nodes, those that the evidence does not identify are of most interest.
    shown = np.sort(
        np.argsort(by_data & ~np.isin(slots, slots_of(synthesis.quantities)[:20]), kind="stable")[:MAX_COMPARED]
    )
    priors, posteriors = synthesis.priors.nodes(slots[shown]), synthesis.draws.nodes(slots[shown])
    monitored = set(synthesis.fit.slots.tolist())
    summary = synthesis.fit.node_summaries({name: slot for name, slot in nodes.items() if slot in monitored})
    pressing, names = pressed_sides(synthesis, slots[shown]), list(nodes)
    for number, prior, posterior, at_bound in zip(shown.tolist(), priors, posteriors, pressing.tolist(), strict=True):
        before, after, placed, ratio, error = compare(prior, posterior)
        if row := summary.get(names[number]):
            after = {"q2.5": row["q2.5"], "median": row["median"], "q97.5": row["q97.5"]}
        found["nodes"][names[number]] = {
            "identified": bool(by_data[number] & has_data[number]) if rank or not has_data[number] else None,
            "has_data": bool(has_data[number]),
            "assumed": bool(guessed[number]),
            "prior": before,
            "posterior": after,
            "in_prior": placed,
            "width_ratio": ratio,
            "width_ratio_mcse": error,
            "at_bound": bool(at_bound),
        }
    return found


def _identified_by_data(synthesis: Synthesis, rank: Rank, slots: Index) -> Mask:
    """Given the parameters that have no data. A node with no slope, such as a rank, needs all that lie above it."""
    if len(rank.basis) == len(rank.parameters):
        return np.ones(len(slots), bool)
    graph, gradients = synthesis.graph, rank.gradients(slots)
    lost = rank.parameters[~in_span(np.eye(len(rank.parameters)), rank.basis)]
    flat = ~gradients.any(axis=1)
    return np.where(flat, ~graph.descendants(graph.mask(lost))[slots], in_span(gradients, rank.basis))


def _independent_items(synthesis: Synthesis, rank: Rank) -> int:
    """Constraints are no items, and the last cell of a multinomial follows from the others."""
    graph = synthesis.graph
    counted = graph.mask(synthesis.observations)
    cells = graph.mask(joined([part.rows.slots for part in graph.evidence if isinstance(part.rows.block.law, CellLaw)]))
    vectors = sum(bool((cells & counted)[slots[0]]) for slots in graph.observed_vectors.values())
    return int((counted[rank.evidence] | rank.rows.any(axis=1)).sum()) - vectors


def _subsets(synthesis: Synthesis, rank: Rank, quantities: dict[str, int]) -> Subsets:
    graph, slots, names = synthesis.graph, slots_of(quantities), list(synthesis.sources)
    gradients = rank.gradients(slots)
    flat = np.isin(rank.parameters, np.flatnonzero(graph.ancestors(slots[~gradients.any(axis=1)])))
    targets = np.vstack([gradients, np.eye(len(flat))[flat]])
    # Terms of the likelihood that are in no source are in every scenario.
    always = rank.basis_without(synthesis.observations)
    rows, targets = (part - part @ always.T @ always for part in (rank.rows, targets))
    sources = [np.searchsorted(rank.evidence, members) for members in synthesis.sources.values()]

    slopes = synthesis.mean_slopes
    information = (
        slopes.of_evidence(rank.evidence, rank.parameters) * synthesis.precisions[rank.evidence, None] * rank.units
    )
    aims = slopes.of_nodes(slots, rank.parameters) * rank.units / spread(synthesis.draws.nodes(slots))[:, None]
    strength = [float(np.square(information[members]).sum()) for members in sources]
    search = SubsetSearch(rows, sources, targets).run(np.argsort(strength, kind="stable")[::-1].tolist())

    def variance(subset: tuple[int, ...]) -> float:
        """Of the quantities from these sources alone, by a linear approximation."""
        own = information[joined([sources[number] for number in subset])]
        return float(np.square(np.linalg.lstsq(own.T, aims.T)[0]).sum())

    best = sorted(sorted(search.found)[:MAX_RANKED], key=variance)[:EXAMPLES]
    return {
        "count": max(len(search.found), 1),
        "complete": search.complete,
        "quantities": list(quantities),
        "examples": [[names[number] for number in subset] for subset in best],
    }


IDENTIFIABILITY = Part("identifiability", _identifiability, reads=Reads.ROLES)
