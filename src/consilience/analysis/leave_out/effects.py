"""Which random nodes to integrate out before reweighting the draws to leave a unit of evidence out.

A node that little else informs moves too far for importance sampling to follow. Such are the unit's own effects, and
those that it shares with a few others, as the arms of a trial share its baseline.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from consilience.analysis.posterior.draws import Draws, owners, stochastic_rows
from consilience.engine.graph.blocks import Stochastic
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.patterns.separation import sole_owners
from consilience.language.distributions.internal import Categorical
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import evaluate

# Of one integral: its continuous nodes, and the joint values of its discrete ones.
MAX_DIMENSIONS, MAX_STATES = 6, 256
# With more other observations than this on a continuous node, one of them seldom moves it far.
FEW_OTHERS = 3
# A node is not followed further than so many links of the graph, or so many for each observation that owns it.
MAX_LINKS = 500
# Of a count with more values than this, only those near its draws are summed over.
MAX_VALUES = 32
# Evaluations of an integrand for each state, and estimated nanoseconds for each of its links in each draw.
POINTS, USUAL_NEWTON_STEPS, LINK_WORK = 6, 4, 10


@dataclass(frozen=True)
class Integral:
    """The integral of the product of the densities at the slots `terms`, over some nodes, given all the others.

    The nodes `between` are calculated on the way. The `discrete` nodes each have a range of values.
    """

    continuous: list[int]
    discrete: dict[int, range]
    terms: Index
    between: Index

    @property
    def nodes(self) -> list[int]:
        return [*self.continuous, *self.discrete]

    @property
    def shape(self) -> tuple[int, ...]:
        """Integrals of one shape are taken together."""
        return len(self.continuous), *map(len, self.discrete.values())

    def without(self, gone: Index) -> "Integral":
        """Less some terms, and the nodes whose priors are among them."""
        lost = set(gone.tolist())
        return Integral(
            [node for node in self.continuous if node not in lost],
            {node: values for node, values in self.discrete.items() if node not in lost},
            np.setdiff1d(self.terms, gone),
            self.between,
        )


@dataclass(frozen=True)
class Effects:
    """The independent `integrals` for a `unit`. Its `own` nodes have no other evidence, and are all among theirs."""

    unit: Index
    own: Index
    integrals: list[Integral]

    @cached_property
    def terms(self) -> Index:
        return np.unique(joined([self.unit, *(each.terms for each in self.integrals)]))

    @property
    def nodes(self) -> Index:
        return np.array([node for each in self.integrals for node in each.nodes], np.int64)


def sole_units(graph: Graph, units: list[Index], counted: Mask, informed: Mask) -> Index:
    """For each informed node, the number of the only unit among the `counted` evidence below it; else -1."""
    owner = owners(graph, units)
    owner[counted & (owner < 0)] = len(units)
    owner[graph.anchored] = len(units)
    found = sole_owners(graph, owner, informed)
    return np.where(found < len(units), found, -1)


class EffectFinder:
    """Finds the effects of units that do not overlap. A unit's integrals may take `most_work` estimated nanoseconds."""

    def __init__(self, draws: Draws, weights: Array, units: list[Index], most_work: float) -> None:
        graph = self.graph = draws.graph
        self._draws, self._units, self._most_work = draws, units, most_work
        self._evidence, informed = graph.is_evidence & (weights > 0), graph.informed(weights)
        random = informed & graph.random
        owner = np.where(random, sole_units(graph, units, self._evidence, informed), -1)
        owned = np.flatnonzero(owner >= 0)
        counts = np.bincount(owner[owned], minlength=len(units))
        self._own = np.split(owned[np.argsort(owner[owned], kind="stable")], counts.cumsum()[:-1])
        limits = np.where(random, MAX_LINKS, 0)
        limits[owned] *= 1 + np.array([len(unit) for unit in units], np.int64)[owner[owned]] // counts[owner[owned]]
        self._is_term = random | self._evidence
        self._follow(informed, limits)

    def _follow(self, informed: Mask, limits: Index) -> None:
        """Go down from each random node to the terms that read it. One that is `_near` gets there within its limit."""
        from scipy.sparse import csr_array, diags_array

        children, parents = self.graph.edges(informed)
        live, size = (informed | self._evidence)[children], self.graph.nodes.size
        children, parents = children[live], parents[live]
        down = csr_array((np.ones(len(children)), (parents, children)), shape=(size, size))
        self._links = 1 + np.bincount(children, minlength=size)
        # Counting the links below a node too stops the search before it fans out.
        costs = self._links + np.bincount(parents, minlength=size) * ~self._is_term
        self._near = limits > 0
        front = moved = diags_array(1.0 * self._near, format="csr")
        while front.nnz:
            front = (diags_array(1.0 * self._near) @ front @ down).sign()
            moved = (moved + front).sign()
            self._near &= moved @ costs <= limits
            front = front @ diags_array(1.0 * ~self._is_term)
            front.eliminate_zeros()
        self._moved = (diags_array(1.0 * self._near) @ moved).tocsr()
        self._moved.eliminate_zeros()
        self._moving = self._moved.T.tocsr()

    def _moved_by(self, node: int) -> Index:
        return np.asarray(self._moved.indices[self._moved.indptr[node] : self._moved.indptr[node + 1]], np.int64)

    def _terms_of(self, node: int) -> list[int]:
        moved = self._moved_by(node)
        return list(moved[self._is_term[moved]].tolist())

    def _read_by(self, term: int) -> list[int]:
        return list(self._moving.indices[self._moving.indptr[term] : self._moving.indptr[term + 1]].tolist())

    def effects(self, number: int) -> Effects | None:
        """The most that is affordable. None if the unit's own nodes cannot all be integrated out."""
        unit, own = self._units[number], self._own[number]
        if not self._near[own].all() or self._improper[own].any():
            return None
        for nodes in self._candidates(unit.tolist(), own.tolist()):
            integrals = [self._integral(each) for each in self._connected(nodes)]
            if sum(map(self._work, integrals)) <= self._most_work:
                return Effects(unit, own, integrals)
        return None

    def _candidates(self, unit: list[int], own: list[int]) -> Iterator[list[int]]:
        """The unit's own nodes and the local ones: those linked to it by any terms, by evidence, directly, and none."""
        members, most = set(unit), MAX_DIMENSIONS * len(unit) + len(own)
        for onward in (self._is_term, self._evidence, None):
            chosen, terms, seen = dict[int, None](), list(unit), set(unit)
            for term in terms:
                for node in self._read_by(term):
                    if node not in chosen and self._is_local(node, members):
                        chosen[node] = None
                        new = [] if onward is None else [k for k in self._terms_of(node) if onward[k] and k not in seen]
                        seen.update(new)
                        terms += new
                if len(chosen) > most:
                    break
            else:
                yield sorted({*chosen, *own})
        yield own

    def _is_local(self, node: int, unit: set[int]) -> bool:
        """One observation can decide a discrete node however many share it, as one sighting shows a site occupied."""
        terms = [term for term in self._terms_of(node) if term != node]
        counted = [term for term in terms if self._evidence[term]] or terms
        return bool(self.graph.discrete[node]) or sum(term not in unit for term in counted) <= FEW_OTHERS

    def _connected(self, nodes: list[int]) -> Iterator[list[int]]:
        """The sets of them that share no term."""
        left = set(nodes)
        for first in nodes:
            if first in left:
                left.remove(first)
                found = [first]
                for node in found:
                    new = {other for term in self._terms_of(node) for other in self._read_by(term)} & left
                    left -= new
                    found += sorted(new)
                yield found

    def _integral(self, nodes: list[int]) -> Integral:
        moved = np.unique(joined([self._moved_by(node) for node in nodes]))
        discrete = {node: self._ranges[node] for node in nodes if self.graph.discrete[node]}
        continuous = [node for node in nodes if node not in discrete]
        return Integral(continuous, discrete, moved[self._is_term[moved]], moved[~self._is_term[moved]])

    def _work(self, integral: Integral) -> float:
        dimensions, *lengths = integral.shape
        if dimensions > MAX_DIMENSIONS or (states := math.prod(lengths)) > MAX_STATES:
            return math.inf
        evaluations = POINTS + USUAL_NEWTON_STEPS * math.comb(dimensions + 2, 2) if dimensions else 1
        links = int(self._links[integral.terms].sum() + self._links[integral.between].sum())
        return states * evaluations * links * self._draws.count * LINK_WORK

    @cached_property
    def _improper(self) -> Mask:
        priors = (block for block in self.graph.blocks if isinstance(block, Stochastic))
        return self.graph.mask(joined([block.slots for block in priors if not block.law.distribution.proper]))

    @cached_property
    def _ranges(self) -> dict[int, range]:
        """All the values of a discrete node; or if a count has many, its draws' and as many again on each side."""
        graph, found = self.graph, {}
        for rows in stochastic_rows(graph, graph.discrete & self._near):
            values = self._draws.nodes(rows.slots)
            least, most = evaluate(rows.block.law.limits, rows.reader(lambda slots: graph.nodes.values[slots]))
            margin = np.ptp(values, axis=1) + FEW_OTHERS
            whole = (most - least < MAX_VALUES) | isinstance(rows.block.law.distribution, Categorical)
            first = np.ceil(np.where(whole, least, np.fmax(least, values.min(axis=1) - margin)))
            last = np.floor(np.where(whole, most, np.fmin(most, values.max(axis=1) + margin)))
            # Few different lengths make few shapes.
            lengths = np.where(whole, last - first + 1, np.ceil((last - first + 1) / 8) * 8)
            lengths = np.fmin(lengths, MAX_STATES + 1)
            for slot, start, length in np.column_stack(np.broadcast_arrays(rows.slots, first, lengths)).tolist():
                found[int(slot)] = range(int(start), int(start + length))
        return found


def in_batches(effects: dict[int, Effects], most_terms: int) -> list[list[int]]:
    """Their keys, in sets that share no term, so that each unit's nodes can be moved at the same time."""
    taken: dict[int, set[int]] = {}
    rounds: dict[int, list[int]] = {}
    for number, each in effects.items():
        used = [taken.setdefault(term, set()) for term in each.terms.tolist()]
        busy = set[int]().union(*used)
        first = next(k for k in range(len(busy) + 1) if k not in busy)
        rounds.setdefault(first, []).append(number)
        for own in used:
            own.add(first)
    batches: list[list[int]] = []
    for numbers in rounds.values():
        sizes = np.cumsum([len(effects[number].terms) for number in numbers]) // most_terms
        batches += [part.tolist() for part in np.split(np.array(numbers), np.flatnonzero(np.diff(sizes)) + 1)]
    return batches
