"""Extremes that need many discrete nodes to take unremarkable values all at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from consilience.analysis.criticism.rare.events import State
from consilience.analysis.criticism.rare.proposal import Proposal, Space, Trial
from consilience.language.maths.arrays import Array, Index, Mask

# Each node is pushed to one side until it lies there in this share of the draws; but by no more than so many SDs,
# since one that is seldom there may be so only because its parents are.
LEANING, FURTHEST = 0.9, 2.0
# With fewer draws than this, a node that is no cause could lie to one side in all of them by chance.
TELLING = 80


@dataclass(frozen=True)
class Leaning:
    """Draws in which the discrete `nodes` are mostly beyond their `usual` values, to the `sides` of 1 or -1."""

    nodes: Index
    usual: Array
    sides: Array
    trial: Trial

    def common(self, hits: Mask) -> tuple[State, ...]:
        """The states that all of these draws share, if there are enough draws to tell."""
        if hits.sum() < TELLING:
            return ()
        least = (self.sides[:, None] * self.trial.values(self.nodes)[:, hits]).min(axis=1)
        found = []
        for k in np.flatnonzero(least > self.sides * self.usual):
            low, high = (least[k], np.inf) if self.sides[k] > 0 else (-np.inf, -least[k])
            found.append(State(self.nodes[k : k + 1], float(low), float(high), float(self.usual[k]), False))
        return tuple(found)


def leanings(space: Space, base: Array, slots: Index, rare: float, rng: Generator) -> Iterator[Leaning]:
    """Of the nodes with no data below them that the slots read: all up, all down, and each to its rarer side."""
    nodes = np.flatnonzero(space.read(slots) & space.graph.discrete & ~space.fitted)
    values = base[space.row[nodes]]
    middle = np.quantile(values, 0.5, axis=1, method="lower", keepdims=True)
    varied = (values != middle).mean(axis=1) >= rare
    if len(nodes) < 2 or not varied.any():
        return

    def beyond(sides: Array) -> tuple[Array, Array]:
        """The last value that is not to that side, and the share of the draws that are."""
        at_end = varied & ((sides[:, None] * (values - middle) > 0).mean(axis=1) < rare)
        usual = middle[:, 0] - sides * at_end
        return usual, (sides[:, None] * (values - usual[:, None]) > 0).mean(axis=1)

    up, probe = np.ones(len(nodes)), Proposal(space, (), base, slots)
    rarer = np.where(beyond(up)[1] <= beyond(-up)[1], 1.0, -1.0)
    for sides in [up, -up, *[rarer] * bool(np.ptp(rarer))]:
        usual, shares = beyond(sides)
        probe.push(nodes, sides * np.clip(special.ndtri(LEANING) - special.ndtri(shares), 0, FURTHEST))
        yield Leaning(nodes, usual, sides, probe.trial(base, rng))
