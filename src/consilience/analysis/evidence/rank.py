"""The rank of the map from the parameters to the evidence, at points drawn from the posterior.

Each item gives a row: the gradient of its log likelihood. Where only its mean is unknown, that is a multiple of the
gradient of the mean. Where a variance is unknown too, it takes replicates to tell the two apart, as it should.
Random effects keep their quantiles, so they pass on both the location and the spread of their distribution.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from consilience.analysis.evidence.variances import unseen_changes
from consilience.analysis.posterior.draws import Draws
from consilience.engine.density.density import Density
from consilience.engine.graph.blocks import Stochastic
from consilience.engine.graph.slopes import Slopes
from consilience.language.maths.arrays import Array, Index, Mask, joined

POINTS = 3
# In rows of length 1, with each parameter in units of its posterior spread.
TOLERANCE, IN_SPAN = 1e-8, 1e-6
FULL_LEVERAGE = 1 - 1e-11
MOST_ENTRIES, MOST_RANK = 25_000_000, 1500


def unit_rows(matrix: Array) -> Array:
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=1, initial=0, keepdims=True), 1e-300)
    return scaled / np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-300)


def row_basis(rows: Array) -> Array:
    """Orthonormal rows with the same span."""
    if not rows.size:
        return rows[:0]
    _, lengths, axes = np.linalg.svd(rows, full_matrices=False)
    return axes[lengths > TOLERANCE]


def outside(rows: Array, basis: Array) -> Array:
    """What is left of each row once its part in the basis's span is taken out."""
    return rows - rows @ basis.T @ basis


def in_span(rows: Array, basis: Array) -> Mask:
    return np.linalg.norm(outside(rows, basis), axis=1) < IN_SPAN


def independent(rows: Array) -> list[int]:
    """Each row that those before it do not span."""
    chosen: list[int] = []
    basis = rows[:0]
    for number, row in enumerate(rows):
        if (length := np.linalg.norm(left := outside(row[None], basis))) > IN_SPAN:
            chosen.append(number)
            basis = np.vstack([basis, left / length])
    return chosen


def spread(draws: Array) -> Array:
    """A scale for each row of draws that long tails do not upset."""
    lower, upper = np.quantile(draws, [0.16, 0.84], axis=1) if draws.size else np.zeros((2, len(draws)))
    return np.where(upper > lower, (upper - lower) / 2, 1)


def points(draws: Draws, count: int) -> Array:
    """(point, slot): the value of every node in a few of the draws."""
    graph = draws.graph
    chosen = Draws(graph, draws.given, draws.values[:, draws.count // (2 * count) :: draws.count // count], draws.seeds)
    slots = np.flatnonzero(graph.defined & ~graph.nodes.known)
    found = np.tile(graph.nodes.values, (count, 1))
    found[:, slots] = chosen.nodes(slots).T[:count]
    return found


@dataclass(frozen=True)
class Rank:
    """The Jacobian at one point: `rows` is (evidence, parameter), at slots that both ascend, in these `units`."""

    parameters: Index
    evidence: Index
    rows: Array
    slopes: Slopes
    units: Array

    @cached_property
    def basis(self) -> Array:
        return row_basis(self.rows)

    @cached_property
    def _whitened(self) -> Array:
        """The rows, in coordinates in which their columns are orthonormal. A row's squared length is its leverage."""
        return np.linalg.qr(self.rows @ self.basis.T)[0]

    @cached_property
    def redundant(self) -> Mask:
        """By slot, the items whose rows the others span."""
        found = np.zeros(self.slopes.graph.nodes.size, bool)
        found[self.evidence] = (self._whitened**2).sum(axis=1) < FULL_LEVERAGE
        return found

    def lost_without(self, evidence: Index) -> int:
        """How many combinations of the parameters only this evidence informs."""
        own = self._whitened[np.searchsorted(self.evidence, evidence)]
        return int((np.linalg.svd(own, compute_uv=False) ** 2 >= FULL_LEVERAGE).sum())

    def gradients(self, nodes: Index) -> Array:
        return unit_rows(self.slopes.of_nodes(nodes, self.parameters) * self.units)

    def rows_of(self, evidence: Index) -> Array:
        return self.rows[np.searchsorted(self.evidence, evidence)]

    def basis_without(self, evidence: Index) -> Array:
        return row_basis(self.rows[~np.isin(self.evidence, evidence)])


def find_rank(density: Density, draws: Draws) -> Rank | str:
    """The highest rank at a few of the draws, or the reason why there is none."""
    graph = density.graph
    informed = graph.informed_by_data(density.weights)
    labels = [
        b.slots for b in graph.blocks if isinstance(b, Stochastic) and b.law.distribution.name in ("dcat", "dbern")
    ]
    abrupt = graph.mask(joined(labels)) | (graph.discrete & graph.free) | (density.form.sliced & density.program.jumps)
    if len(rough := np.flatnonzero(abrupt & informed)):
        return f"The evidence does not change smoothly with {graph.labels(rough[:1])[0]}, so there is no rank."
    parameters = np.flatnonzero(informed & graph.free)
    evidence = np.flatnonzero(graph.is_likelihood & (density.weights > 0))
    if len(parameters) * len(evidence) > MOST_ENTRIES or min(len(parameters), len(evidence)) > MOST_RANK:
        return f"With {len(parameters):,} parameters and {len(evidence):,} items, the rank would take too long."
    units, best = spread(draws.nodes(parameters)), None
    for point in points(draws, POINTS):
        slopes = Slopes(graph, point, lambda part: part.log_likelihood, quantile=True)
        rows = slopes.of_evidence(evidence, parameters) * units
        rows = outside(rows, unseen_changes(graph, point, evidence, parameters, units))
        rank = Rank(parameters, evidence, unit_rows(rows), slopes, units)
        best = rank if best is None or len(rank.basis) > len(best.basis) else best
        if len(best.basis) == min(best.rows.shape):
            break
    assert best
    return best
