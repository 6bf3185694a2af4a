"""Faults that only draws from the priors reveal: indices that can point at nothing, and lopsided matrices."""

from collections.abc import Iterator

import numpy as np

from consilience.engine.graph.blocks import Logical
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.ordering import is_lookup
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.language.functions.matrices import if_symmetric
from consilience.language.maths.arrays import Array, Index, joined
from consilience.language.maths.terms import input_term
from consilience.messages import Message, warning

PRIOR_DRAWS = 400
MOST_VALUES = 20_000_000


def _from_priors(graph: Graph, slots: Index) -> Array:
    simulation = Simulation(graph, joined([]), slots)
    draws = int(np.clip(MOST_VALUES // (simulation.work + 1), 2, PRIOR_DRAWS))
    return simulation.collect(np.empty((0, draws)), at_random(np.random.default_rng(0)), slots)


def refuse_lopsided_matrices(graph: Graph) -> None:
    """Refuse a matrix that must be symmetric, if its halves differ in nearly all draws from the priors."""
    check = if_symmetric(*map(input_term, range(4)))
    for block in (block for block in graph.blocks if isinstance(block, Logical) and block.formula is check):
        lower, upper = _from_priors(graph, joined(block.inputs[:2])).reshape(2, len(block.slots), -1)
        with np.errstate(all="ignore"):
            gaps = np.abs(lower - upper) / (np.abs(lower) + np.abs(upper))
        if (rows := np.flatnonzero((gaps > 1e-3).mean(axis=1) > 0.9)).size:
            first, second = (graph.nodes.label(table[rows[0]]) for table in block.inputs[:2])
            cause = (
                f"the matrix here must be symmetric, but {f'{first} and {second}' if first else 'its halves'} differ."
            )
            raise block.error(rows[0], cause, "Define one half as the other, as in T[2, 1] <- T[1, 2].")


def doubtful_indices(graph: Graph) -> Iterator[Message]:
    """Warn of each unknown index that the priors can put out of range, since such values are ruled out."""
    nodes, said = graph.nodes, set()
    for block in filter(is_lookup, graph.blocks):
        index, options = _from_priors(graph, block.inputs[0]), block.options
        assert options is not None
        gaps = nodes.known[options] & np.isnan(nodes.values[options])
        inside = np.isin(index, np.arange(1, options.shape[1] + 1))
        lost = ~inside | np.take_along_axis(gaps, np.where(inside, index, 1).astype(int) - 1, axis=1)
        if not (lost := lost & ~np.isnan(index)).any():
            continue
        row, draw = np.argwhere(lost)[0]
        name, value = nodes.label(block.inputs[0][row]), index[row, draw]
        if (np.isfinite(index) & (index != np.round(index))).mean() > 0.5:
            cause = f"{name or 'the index'} is not a whole number, so it cannot be an index in {block.span.text}."
            raise block.error(row, cause, "Give it a discrete distribution, or use round() or trunc().")
        if (place := str(block.span)) not in said:
            said.add(place)
            reason = f"{name} can be {value:g}, so " if name else ""
            yield warning(
                "index-out-of-range",
                f"under the priors, {reason}{block.span.text} can be out of range or missing. "
                "Where data depend on it, those values are ruled out, which trims the priors.",
                block.span,
                subject=name,
            )
