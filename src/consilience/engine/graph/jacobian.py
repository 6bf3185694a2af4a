"""Derivatives of some nodes with respect to others, at one point."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, Rows, Stochastic, run_starts
from consilience.engine.graph.graph import Evidence, Graph
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import Reader, adjoints, evaluate, inputs_of, substitute, subterms
from consilience.language.maths.special import exp
from consilience.language.maths.terms import ONE, Term, as_term, cut, input_term, pick

VALUES_AT_A_TIME = 8_000_000


@dataclass(frozen=True)
class _Links:
    """Row r adds `slopes[k][r]` times the change in `parents[k][r]` to the node at `slots[r]`."""

    slots: Index
    parents: list[Index]
    slopes: list[Array]

    def where(self, kept: Mask) -> "_Links":
        rows = kept[self.slots]
        return _Links(self.slots[rows], [each[rows] for each in self.parents], [each[rows] for each in self.slopes])


def expected_value(evidence: Evidence) -> Term:
    """An observation's mean before any truncation, which moves with its arguments in the same directions."""
    law = evidence.rows.block.law
    return as_term(law.distribution.mean(*law.arguments))


def at_centre(rows: Rows[Stochastic], read: Reader, draws: int) -> Array:
    """A `Chooser` that puts every node at the centre of its distribution."""
    law = rows.block.law
    return np.broadcast_to(evaluate([as_term(law.distribution.centre(*law.arguments))], read)[0], (len(rows), draws))


class Jacobian:
    """Forward-mode derivatives of nodes and of the evidence, at a `point` that has values by slot.

    A stochastic node moves with its mean or, if it keeps its `quantile`, with that. An observation moves as the term
    `of_evidence` does, into which nothing passes through a cut.
    """

    def __init__(
        self,
        graph: Graph,
        point: Array,
        of_evidence: Callable[[Evidence], Term] = expected_value,
        quantile: bool = False,
    ) -> None:
        self.graph, self.point = graph, point
        present = ~np.isnan(point) & ~graph.free
        self._steps = [self._step(rows, quantile) for step in graph.steps if len(rows := step.where(present))]
        self._evidence = [self._links(part.rows, of_evidence(part)) for part in graph.evidence]

    def _step(self, rows: Rows[Block], quantile: bool) -> _Links:
        block = rows.block
        if isinstance(block, Logical):
            return self._links(rows, input_term(0) if block.formula.operation is cut else block.formula)
        assert isinstance(block, Stochastic)
        law, own = block.law, input_term(len(block.inputs))
        if quantile and not law.distribution.discrete and law.distribution.proper and hasattr(law.distribution, "cdf"):
            return self._links(rows, law.up_to(own), factor=-exp(-law.log_density(own)))
        return self._links(rows, as_term(law.distribution.mean(*law.arguments)))

    def _links(self, rows: Rows[Block], term: Term, factor: Term = ONE) -> _Links:
        tables = [table[rows.numbers] for table in (*rows.block.inputs, rows.block.slots)]
        own = len(tables) - 1
        for picked in [each for each in subterms(term) if each.operation is pick]:
            # Only the option that is picked at this point has a slope.
            (index,) = evaluate(picked.arguments[:1], lambda position: self.point[tables[position]])
            options = np.stack([tables[int(option.number)] for option in picked.arguments[1:]], axis=1)
            chosen = np.clip(np.nan_to_num(index, nan=1), 1, options.shape[1]).astype(np.int64) - 1
            (term,) = substitute([term], {picked: input_term(len(tables))})
            tables.append(options[np.arange(len(rows)), chosen])
        varying = [k for k in inputs_of(term) if k != own and not self.graph.nodes.known[tables[k]].all()]
        partials = adjoints([(term, factor)], varying)
        slopes = evaluate(list(partials.values()), lambda position: self.point[tables[position]])
        finite = [np.nan_to_num(np.broadcast_to(slope, len(rows)), nan=0, posinf=0, neginf=0) for slope in slopes]
        return _Links(rows.slots, [tables[k] for k in partials], finite)

    def of_nodes(self, slots: Index, seeds: Index, fixing: bool = False) -> Array:
        """The derivatives of nodes, (slot, seed). With `fixing`, one seed's change does not pass through another."""
        return self._through(_Links(slots, [slots], [np.ones(len(slots))]), seeds, fixing, self.graph.mask(joined([])))

    def of_evidence(self, slots: Index, seeds: Index, fixing: bool = False) -> Array:
        """The same for rows of the evidence, whose `slots` ascend."""
        found, wanted = np.zeros((len(slots), len(seeds))), self.graph.mask(slots)
        for links in (part.where(wanted) for part in self._evidence):
            if len(links.slots):
                found[np.searchsorted(slots, links.slots)] = self._through(links, seeds, fixing, self.graph.cuts)
        return found

    def _through(self, last: _Links, seeds: Index, fixing: bool, blocked: Mask) -> Array:
        graph, seeded = self.graph, self.graph.mask(seeds)
        needed = graph.ancestors(joined(last.parents), blocked | (seeded & fixing))
        steps = [links for step in self._steps if len((links := step.where(needed)).slots)]
        # Row 0 stays zero, for every node that does not move.
        row = np.cumsum(needed | seeded) * (needed | seeded)
        found, width = np.zeros((len(last.slots), len(seeds))), max(1, VALUES_AT_A_TIME // (row.max() + 1))

        def pushed(links: _Links, changes: Array) -> Array:
            total = np.zeros((len(links.slots), changes.shape[1]))
            for parents, slope in zip(links.parents, links.slopes, strict=True):
                total += slope[:, None] * changes[row[parents]]
            return total

        for first in range(0, len(seeds), width):
            own = seeds[first : first + width]
            changes = np.zeros((row.max() + 1, len(own)))
            changes[row[own], np.arange(len(own))] = 1
            with np.errstate(all="ignore"):
                for links in steps:
                    starts = run_starts(links.slots)
                    changes[row[links.slots[starts]]] += np.add.reduceat(pushed(links, changes), starts)
                found[:, first : first + width] = pushed(last, changes)
        return np.nan_to_num(found, posinf=0, neginf=0)
