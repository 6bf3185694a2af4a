"""Parameters whose prior has a tiny shape, and whose data do not keep them from that end of their range.

On the log scale such a posterior is a plateau, about 1 / shape long, that ends in a cliff. No step of NUTS suits both,
but slice steps do not mind.
"""

from collections.abc import Iterator

import numpy as np

from consilience.engine.density.density import Density
from consilience.engine.density.workspace import Workspace
from consilience.engine.graph.blocks import Stochastic, all_rows
from consilience.engine.sampling.starts import free_at
from consilience.language.maths.arrays import Array, Mask
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import as_term

# Above this NUTS does as well. Jeffreys's priors have a half.
TINY_SHAPE = 0.3
# In free coordinates, about as far out as a proportion can be told from 1.
FAR_OUT = 35
# A plateau that lies this far below, in log density, holds nothing.
OUT_OF_REACH = 20
MOST_DRAWS = 200


def on_plateaus(density: Density, draws: Array) -> Mask:
    """By slot. Each parameter is tried from whichever of the `draws`, (parameter, draw), is nearest to that end."""
    found = np.zeros(density.graph.nodes.size, bool)
    if not (ends := list(_tiny_shapes(density))):
        return found
    free, workspace = free_at(density, draws[:, :: max(1, draws.shape[1] // MOST_DRAWS)]), Workspace(density)
    for position, side in ends:
        point = free[:, np.argmax(side * free[position])].copy()
        here, point[position] = workspace.log_density(point)[0], side * FAR_OUT
        there, gradient = workspace.log_density(point)
        if there > here - OUT_OF_REACH and -side * gradient[position] < TINY_SHAPE:
            found[density.parameters[position]] = True
    return found


def _tiny_shapes(density: Density) -> Iterator[tuple[int, int]]:
    """A parameter's position, and -1 for the lower end of its range or 1 for the upper."""
    graph = density.graph
    for block in graph.blocks:
        if isinstance(block, Stochastic) and len(rows := all_rows(block).where(density.informed)):
            shapes = [*map(as_term, block.law.distribution.end_shapes(*block.law.arguments))]
            for side, shape in zip((-1, 1), evaluate(shapes, rows.reader(graph.nodes.values.__getitem__)), strict=True):
                tiny = rows.slots[np.broadcast_to(shape < TINY_SHAPE, len(rows))]
                yield from ((position, side) for position in np.searchsorted(density.parameters, tiny).tolist())
