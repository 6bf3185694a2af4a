"""Variances that normal evidence informs only together, such as those of an error and of each observation's own effect.

With the effects held at their quantiles such variances seem to move the evidence differently. But normal effects and
errors show only in the covariance of the evidence, so a change that leaves that as it is cannot be seen.
"""

import numpy as np

from consilience.analysis.evidence.sides import are_spreads
from consilience.analysis.posterior.draws import Draws
from consilience.engine.graph.blocks import Stochastic, all_rows
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.slopes import Slopes, expected_value
from consilience.engine.sampling.seeds import Seeds
from consilience.language.distributions.continuous import LogNormal, Normal
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import Term

MOST_VARIANCES = 30
# So many rows of each statement are tried, and then more if those leave a doubt.
ROWS = (100, 2000)
# The step of a central difference, in posterior SDs; and the least singular value that is not its error.
STEP, TOLERANCE = 1e-4, 1e-6


def unseen_changes(graph: Graph, point: Array, evidence: Index, parameters: Index, units: Array) -> Array:
    """(change, parameter), orthonormal in the `units`: the changes of variances that leave the evidence's law alone."""
    none, counted = np.zeros((0, len(parameters))), graph.mask(evidence)
    relevant = graph.ancestors(graph.parents_of(counted))
    effects, normal = relevant & graph.random & ~graph.free, _normal(graph)
    if not (effects & normal).any():
        return none
    others = (counted | effects) & ~normal
    seen = graph.ancestors(joined([graph.parents_of(others), np.flatnonzero(others & effects)]))
    if len(chosen := np.flatnonzero(~seen[parameters])) > 1:
        chosen = chosen[are_spreads(Slopes(graph, point, _location), evidence, parameters[chosen])][:MOST_VARIANCES]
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
        found = np.zeros((int((sizes < TOLERANCE).sum()), len(parameters)))
        found[:, chosen[moving]] = axes[sizes < TOLERANCE] / lengths[moving]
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
        loadings = contrasts @ Slopes(graph, moved, _location, quantile=True).of_evidence(rows, above)
        return np.asarray(np.square(contrasts) @ variance[rows] + np.square(loadings) @ variance[above])

    steps = zip(variances.tolist(), (STEP * units).tolist(), strict=True)
    return np.column_stack([spreads(slot, step) - spreads(slot, -step) for slot, step in steps])
