"""Parameters that the model uses only in sorted order, as JAGS's idiom for cut points does.

If they also share a prior, every order of them is as probable as any other, though no chain could pass between those.
"""

from collections.abc import Iterator

import numpy as np

from consilience.engine.graph.blocks import Stochastic, all_rows, rows_of
from consilience.engine.graph.graph import Graph
from consilience.language.maths.arrays import Index, Mask, joined


def exchangeable(graph: Graph, informed: Mask) -> Iterator[Index]:
    """Sets of `informed` parameters, each (set, member), that share a prior and are used only in sorted order.

    Every order of them is as probable as any other, though no chain could pass between those.
    """
    nodes, counted = graph.nodes, informed | graph.nodes.known | graph.mask(graph.observations)
    for cells, sorting in graph.sorts:
        others = (all_rows(block).where(counted).parents for block in graph.blocks if block not in sorting)
        alone = informed[cells] & ~graph.mask(joined(list(others)))[cells] & (np.bincount(cells.ravel())[cells] == 1)
        cells = cells[alone.all(axis=1)]
        for block in graph.blocks:
            if isinstance(block, Stochastic) and cells.size:
                members = cells[rows_of(block, cells)[0].all(axis=1)]
                rows, same = rows_of(block, members)[1].reshape(members.shape), np.ones(len(members), bool)
                for parents in (table[rows] for table in block.inputs):
                    equal = (parents == parents[:, :1]) | (nodes.values[parents] == nodes.values[parents[:, :1]])
                    same &= equal.all(axis=1)
                if same.any():
                    yield members[same]
