"""The posterior's density at parameter values that no chain visited, and coordinates in which they can be moved."""

from functools import cached_property

import numpy as np
from scipy import special

from consilience.engine.graph.blocks import Rows, Stochastic, all_rows
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.simulation import CHUNK_VALUES, Simulation, at_random
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import ONE, Term, choose, input_term

# exp() of a coordinate beyond this would overflow.
FURTHEST = 700


class LogPosterior:
    """Up to the terms that the `changed` parameters do not enter. `weights` are those of the fit."""

    def __init__(self, graph: Graph, parameters: Index, weights: Array, changed: Index) -> None:
        touched, self._weights = graph.descendants(graph.mask(changed)), weights
        priors = [all_rows(block) for block in graph.blocks if isinstance(block, Stochastic)]
        parts = [(rows.where(touched & graph.mask(parameters)), False) for rows in priors]
        parts += [(part.rows.where(touched & (weights > 0)), part.kind == "censored") for part in graph.evidence]
        self._terms = [(rows, _log_density(rows, censored)) for rows, censored in parts if len(rows)]
        self._simulation = Simulation(graph, parameters, joined([rows.parents for rows, _ in self._terms]))
        self.work = self._simulation.work + 3 * sum(len(rows) for rows, _ in self._terms)

    def __call__(self, values: Array) -> Array:
        """From (parameter, draw). It is -inf where the model rules the values out."""
        found, step = np.zeros(values.shape[1]), max(1, CHUNK_VALUES // (self.work + len(values)))
        for start in range(0, len(found), step):
            part = slice(start, start + step)
            # Every stochastic node above the evidence is given, so nothing is drawn.
            nodes = self._simulation.run(values[:, part], at_random(np.random.default_rng(0)))
            for rows, term in self._terms:
                each = np.broadcast_to(evaluate([term], rows.reader(nodes))[0], (len(rows), len(found[part])))
                found[part] += np.where(each > -np.inf, self._weights[rows.slots, None] * each, -np.inf).sum(axis=0)
        return np.where(np.isfinite(found), found, -np.inf)


def _log_density(rows: Rows[Stochastic], censored: bool) -> Term:
    law, value, allowed = rows.block.law, input_term(len(rows.block.inputs)), ONE
    for condition in (*law.conditions(), *(() if censored else law.conditions_on(value))):
        allowed = allowed & condition.holds
    return choose(allowed, law.log_probability() if censored else law.log_density(value), -np.inf)


class Coordinates:
    """Logs and log odds that free continuous nodes of their fixed limits. Arrays are (node, draw)."""

    def __init__(self, graph: Graph, slots: Index) -> None:
        ends, chosen = np.full((2, graph.nodes.size), np.nan), graph.mask(slots)
        for block in graph.blocks:
            if isinstance(block, Stochastic) and len(rows := all_rows(block).where(chosen)):
                read = rows.reader(lambda at: graph.nodes.values[at])
                ends[0, rows.slots], ends[1, rows.slots] = evaluate(block.law.limits, read)
        self._least, self._most = ends[:, slots, None]

    @cached_property
    def _kinds(self) -> list[Mask]:
        floored, capped = np.isfinite(self._least), np.isfinite(self._most)
        return [floored & capped, floored, capped]

    def of(self, values: Array) -> Array:
        above, below = np.log(values - self._least), np.log(self._most - values)
        return np.select(self._kinds, list(np.clip([above - below, above, -below], -FURTHEST, FURTHEST)), values)

    def values(self, free: Array) -> Array:
        between = self._least + (self._most - self._least) * special.expit(free)
        return np.select(self._kinds, [between, self._least + np.exp(free), self._most - np.exp(-free)], free)

    def log_slope(self, free: Array) -> Array:
        """By draw: the log of the Jacobian of `values`, up to a constant."""
        between = special.log_expit(free) + special.log_expit(-free)
        return np.select(self._kinds, [between, free, -free], 0).sum(axis=0)
