"""The kinds of rare event: an unusual discrete state, a comparison's other outcome, and an extreme value."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, Rows, Stochastic, Values
from consilience.engine.graph.graph import Graph
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import evaluate, inputs_of, subterms
from consilience.language.maths.terms import Term, as_term, at_most, equal, less

# An event in more of the draws than this is ordinary, even as a part of a rare conjunction.
UNUSUAL = 0.2
# How many steps from its usual value a count's states go.
COUNT_STATES = 3
# More nodes of one statement than this are taken together.
MAX_APART = 40


@dataclass(frozen=True, eq=False)
class RareState:
    """The event that one of some discrete nodes lies from `low` to `high`. A `further` state implies a nearer one.

    A parameter of the fit is by itself, and its state is a single value, in place of the `usual` one.
    """

    slots: Index
    low: float
    high: float
    usual: float
    further: bool

    def count(self, values: Values) -> Array:
        """By draw, how many of the nodes do."""
        own = values(self.slots)
        return ((own >= self.low) & (own <= self.high)).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Crossing:
    """The event that a comparison in one row of a statement has this `outcome`."""

    row: Rows[Block]
    comparison: Term
    outcome: bool

    @property
    def slots(self) -> Index:
        return self.row.slots

    @property
    def inputs(self) -> Index:
        return joined([self.row.block.inputs[k][self.row.numbers] for k in inputs_of(self.comparison)])

    def margin(self, values: Values) -> Array:
        """By draw: 0 where it happens, and otherwise negative by how far it is from happening."""
        truth, left, right = evaluate([self.comparison, *self.comparison.arguments], self.row.reader(values))
        gap = np.nan_to_num(np.abs(left - right), nan=np.inf)
        return np.where(truth == self.outcome, 0, -np.maximum(gap, 1e-300))[0]

    def count(self, values: Values) -> Array:
        return (self.margin(values) == 0).astype(float)


@dataclass(frozen=True, eq=False)
class ExtremeOutcome:
    """The event that a signed sum of the `slots` is above a `limit`. Its causes are the `inputs`."""

    slots: Index
    signs: Array
    limit: float
    inputs: Index

    def margin(self, values: Values) -> Array:
        """0 or -1, since how near the sum comes by ordinary means says nothing of the way there."""
        return self.count(values) - 1

    def count(self, values: Values) -> Array:
        total = self.signs @ values(self.slots)
        return ((total > self.limit) & (total < np.inf)).astype(float)


RareEvent: TypeAlias = RareState | Crossing | ExtremeOutcome


def comparisons(block: Block, kinks: bool) -> list[Term]:
    """The comparisons at which a statement's formula jumps; and with `kinks`, those that a max or a min makes."""
    found = []
    assert isinstance(block, Logical | Stochastic)
    for term in subterms(*([block.formula] if isinstance(block, Logical) else block.law.arguments)):
        if term.operation in (less, at_most, equal) and not block.jumps.isdisjoint(inputs_of(term)):
            found.append(term)
        elif kinks and term.operation in (m.maximum, m.minimum):
            found.append(less(*term.arguments))
    return list(dict.fromkeys(found))


def crossings(steps: list[Rows[Block]], values: Values, stretched: Values, kinks: bool) -> list[Crossing]:
    """The outcomes that are unusual among the `values`, and that occur among those drawn with `stretched` spreads.

    Each statement's likeliest comes first, so that one long loop cannot crowd out the rest.
    """
    by_statement: dict[tuple[Block, Term], list[tuple[float, Crossing]]] = {}
    for rows in steps:
        for term in comparisons(rows.block, kinks):
            usual, wide = (
                np.broadcast_to(truth, (len(rows), truth.shape[-1]))
                for truth in (evaluate([term], rows.reader(each))[0] for each in (values, stretched))
            )
            for outcome in (False, True):
                shares, reached = (usual == outcome).mean(axis=1), (wide == outcome).mean(axis=1)
                by_statement.setdefault((rows.block, term), []).extend(
                    (shares[k] + reached[k], Crossing(Rows(rows.block, rows.numbers[k : k + 1]), term, outcome))
                    for k in np.flatnonzero((shares <= UNUSUAL) & (shares + reached > 0))
                )
    ranked = [pair for own in by_statement.values() for pair in enumerate(sorted(own, key=lambda each: -each[0]))]
    return [crossing for _, (_, crossing) in sorted(ranked, key=lambda pair: pair[0])]


def states(graph: Graph, among: Mask, fitted: Mask, values: Values, least_usual: float) -> Iterator[RareState]:
    """The unusual states of the marked discrete nodes. A count has them only if its mode has a `least_usual` share."""
    alike: dict[tuple[Block, int, float, float, float, bool], list[int]] = {}
    for rows in (step.where(among) for step in graph.steps):
        if not (len(rows) and isinstance(block := rows.block, Stochastic)):
            continue
        law, read = block.law, rows.reader(lambda at: graph.nodes.values[at])
        support = evaluate([*map(as_term, law.distribution.support(*law.arguments)), law.lower, law.upper], read)
        least, most = (
            np.broadcast_to(end, len(rows))
            for end in (np.fmax(support[0], support[2]), np.fmin(support[1], support[3]))
        )
        for slot, own, first, last in zip(rows.slots.tolist(), values(rows.slots), least, most, strict=True):
            unordered = law.distribution.name in ("dcat", "dbern")
            for state in _ranges(own, np.ceil(first), np.floor(last), unordered, bool(fitted[slot]), least_usual):
                alike.setdefault((block, slot if fitted[slot] else -1, *state), []).append(slot)
    for (_, _, low, high, usual, further), slots in alike.items():
        for group in [slots] if len(slots) > MAX_APART else ([slot] for slot in slots):
            yield RareState(np.array(group), low, high, usual, further)


def _ranges(
    draws: Array, least: float, most: float, unordered: bool, fitted: bool, least_usual: float
) -> Iterator[tuple[float, float, float, bool]]:
    """The fields of one node's states, after its slot."""
    seen, counts = np.unique(draws, return_counts=True)
    usual, shares = float(seen[counts.argmax()]), dict(zip(seen.tolist(), (counts / len(draws)).tolist(), strict=True))
    if unordered:
        for value in np.arange(least, most + 1).tolist():
            if value != usual and shares.get(value, 0) <= UNUSUAL:
                yield value, value, usual, False
    elif shares.get(usual, 0) >= least_usual:
        for step in range(1, COUNT_STATES + 1):
            if (value := usual + step) <= most:
                yield value, value if fitted else np.inf, usual, step > 1
            if (value := usual - step) >= least:
                yield value if fitted else -np.inf, value, usual, step > 1
