"""Counts of none or of all, and censored values, which bound a parameter on one side only."""

import numpy as np

from consilience.engine.graph.graph import Graph
from consilience.language.maths.arrays import Array, Mask
from consilience.language.maths.terms import as_term


def empty_cells(graph: Graph) -> Mask:
    """By slot, the observed counts that lie at an end of their support: none, or all."""
    found, values = np.zeros(graph.nodes.size, bool), graph.nodes.values
    for part in graph.evidence:
        law, rows = part.rows.block.law, part.rows
        if part.kind == "measured" and law.distribution.discrete:
            ends = rows.evaluate([*map(as_term, law.distribution.support(*law.arguments))], values)
            found[rows.slots] = (values[rows.slots] == ends[0]) | (values[rows.slots] == ends[1])
    return found


def open_ended(graph: Graph) -> Mask:
    """The censored values that may be as small, or as large, as their distribution allows."""
    found, values = np.zeros(graph.nodes.size, bool), graph.nodes.values
    for part in (part for part in graph.evidence if part.kind == "censored"):
        law = part.rows.block.law
        ends = map(as_term, law.distribution.support(*law.arguments))
        low, high, least, most = part.rows.evaluate([*law.limits, *ends], values)
        found[part.rows.slots] = (low <= least) | (high >= most)
    return found


def left_unbounded(graph: Graph, before: Array, after: Array) -> Mask:
    """The continuous parameters that have only empty cells left when the weights change so."""
    filled = ~empty_cells(graph)
    had, has = (graph.informed(weights * filled) for weights in (before, after))
    return had & ~has & graph.informed(after) & graph.free & ~graph.discrete
