"""The rank of the map from the parameters to the evidence, at points drawn from the posterior.

Each item gives a row: the gradient of its log likelihood. Where only its mean is unknown, that is a multiple of the
gradient of the mean. Where a variance is unknown too, it takes replicates to tell the two apart, as it should.
Random effects keep their quantiles, so they pass on both the location and the spread of their distribution.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from consilience.analysis.evidence.sides import are_spreads
from consilience.analysis.posterior.draws import Draws
from consilience.engine.density.density import Density
from consilience.engine.graph.blocks import Stochastic, all_rows
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.jacobian import Jacobian, expected_value
from consilience.engine.sampling.seeds import Seeds
from consilience.language.distributions.continuous import LogNormal, Normal
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import Term

POINTS = 3
# In rows of length 1, with each parameter in units of its posterior spread.
TOLERANCE, IN_SPAN = 1e-8, 1e-6
FULL_LEVERAGE = 1 - 1e-11
MAX_ENTRIES, MAX_RANK = 25_000_000, 1500
MAX_VARIANCES = 30
# So many rows of each statement are tried, and then more if those leave a doubt.
ROWS = (100, 2000)
# The step of a central difference, in posterior SDs; and the least singular value that is not its error.
STEP, STEP_TOLERANCE = 1e-4, 1e-6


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
    slopes: Jacobian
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
    if len(parameters) * len(evidence) > MAX_ENTRIES or min(len(parameters), len(evidence)) > MAX_RANK:
        return f"With {len(parameters):,} parameters and {len(evidence):,} items, the rank would take too long."
    units, best = spread(draws.nodes(parameters)), None
    for point in points(draws, POINTS):
        slopes = Jacobian(graph, point, lambda part: part.log_likelihood, quantile=True)
        rows = slopes.of_evidence(evidence, parameters) * units
        rows = outside(rows, unseen_changes(graph, point, evidence, parameters, units))
        rank = Rank(parameters, evidence, unit_rows(rows), slopes, units)
        best = rank if best is None or len(rank.basis) > len(best.basis) else best
        if len(best.basis) == min(best.rows.shape):
            break
    assert best
    return best


def unseen_changes(graph: Graph, point: Array, evidence: Index, parameters: Index, units: Array) -> Array:
    """(change, parameter), orthonormal in the `units`: the changes of variances that leave the evidence's law alone.

    With the effects held at their quantiles, the variances of an error and of an observation's own effect seem to move
    the evidence differently. But normal effects and errors show only in its covariance, which their sum decides.
    """
    none, counted = np.zeros((0, len(parameters))), graph.mask(evidence)
    relevant = graph.ancestors(graph.parents_of(counted))
    effects, normal = relevant & graph.random & ~graph.free, _normal(graph)
    if not (effects & normal).any():
        return none
    others = (counted | effects) & ~normal
    seen = graph.ancestors(joined([graph.parents_of(others), np.flatnonzero(others & effects)]))
    if len(chosen := np.flatnonzero(~seen[parameters])) > 1:
        chosen = chosen[are_spreads(Jacobian(graph, point, _location), evidence, parameters[chosen])][:MAX_VARIANCES]
    if len(chosen) < 2:
        return none
    below = graph.descendants(graph.mask(parameters[chosen])) & counted
    for count in ROWS:
        rows = np.sort(joined([part.rows.where(below).slots[:count] for part in graph.evidence]))
        slopes = _covariance_slopes(graph, point, rows, effects & normal, parameters[chosen], units[chosen])
        lengths = np.linalg.norm(slopes, axis=0)
        if not (moving := lengths > 0).any() or not np.isfinite(lengths).all():
            return none
        _, sizes, axes = np.linalg.svd(slopes[:, moving] / lengths[moving])
        found = np.zeros((int((sizes < STEP_TOLERANCE).sum()), len(parameters)))
        found[:, chosen[moving]] = axes[sizes < STEP_TOLERANCE] / lengths[moving]
        if not len(found) or len(rows) == below.sum():
            break
    return np.asarray(np.linalg.qr(found.T)[0].T)


def _normal_blocks(graph: Graph) -> list[Stochastic]:
    blocks = (block for block in graph.blocks if isinstance(block, Stochastic) and not block.law.bounded)
    return [block for block in blocks if isinstance(block.law.distribution, Normal | LogNormal)]


def _normal(graph: Graph) -> Mask:
    """The effects that are normal, and the observations that are normal or log-normal and not part of a vector."""
    found = np.zeros(graph.nodes.size, bool)
    for block in _normal_blocks(graph):
        kind, observed = type(block.law.distribution), graph.is_evidence[block.slots]
        found[block.slots] = np.where(observed, kind in (Normal, LogNormal), kind is not LogNormal)
    return found


def _location(part: Evidence) -> Term:
    law = part.rows.block.law
    return law.arguments[0] if isinstance(law.distribution, LogNormal) else expected_value(part)


def _covariance_slopes(graph: Graph, point: Array, rows: Index, effects: Mask, variances: Index, units: Array) -> Array:
    """(contrast, variance): how the variances of some random contrasts of the `rows` move."""
    given, calculated = np.flatnonzero(graph.random), np.flatnonzero(graph.defined & ~graph.random & ~graph.nodes.known)
    above = np.flatnonzero(effects & graph.ancestors(graph.parents_of(graph.mask(rows))))
    contrasts = np.random.default_rng(0).standard_normal((len(variances) + 5, len(rows)))

    def spreads(slot: int, change: float) -> Array:
        moved, variance = point.copy(), np.zeros(graph.nodes.size)
        moved[slot] += change
        moved[calculated] = Draws(graph, given, moved[given, None], Seeds(())).nodes(calculated)[:, 0]
        for block in _normal_blocks(graph):
            (variance[block.slots],) = evaluate([1 / block.law.arguments[1]], all_rows(block).reader(moved.__getitem__))
        loadings = contrasts @ Jacobian(graph, moved, _location, quantile=True).of_evidence(rows, above)
        return np.asarray(np.square(contrasts) @ variance[rows] + np.square(loadings) @ variance[above])

    steps = zip(variances.tolist(), (STEP * units).tolist(), strict=True)
    return np.column_stack([spreads(slot, step) - spreads(slot, -step) for slot, step in steps])
