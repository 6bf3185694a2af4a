"""The log density of a few random nodes given a draw of all the others, for many sets of nodes and draws at once."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import special

from consilience.analysis.leave_out.effects import Integral
from consilience.analysis.posterior.draws import Draws, owners, stochastic_rows
from consilience.engine.graph.blocks import Values
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import depending_on, evaluate, inputs_of, substitute, subterms
from consilience.language.maths.terms import LITERAL, Term, input_term


@dataclass(frozen=True)
class NodeLimits:
    """The limits of some nodes, each (node, integral, draw) and NaN or infinite where there is none."""

    lower: Array
    upper: Array

    @cached_property
    def _kinds(self) -> tuple[Mask, Mask, Mask]:
        below, above = (np.asarray(np.isfinite(limit).all(axis=-1)) for limit in (self.lower, self.upper))
        return below & above, below & ~above, above & ~below

    def unbounded(self, values: Array) -> Array:
        both, below, above = self._kinds
        found = values.copy()
        found[both] = special.logit((values[both] - self.lower[both]) / (self.upper[both] - self.lower[both]))
        found[below] = np.log(values[below] - self.lower[below])
        found[above] = np.log(self.upper[above] - values[above])
        return found

    def bounded(self, free: Array) -> tuple[Array, Array]:
        """The values, and the log of the Jacobian, (integral, draw)."""
        both, below, above = self._kinds
        values, slopes = free.copy(), np.zeros(free.shape)
        width, share = self.upper[both] - self.lower[both], special.expit(free[both])
        values[both], slopes[both] = self.lower[both] + width * share, np.log(width * share * (1 - share))
        values[below], slopes[below] = self.lower[below] + np.exp(free[below]), free[below]
        values[above], slopes[above] = self.upper[above] - np.exp(free[above]), free[above]
        return values, slopes.sum(axis=0)


class _Terms:
    """The log densities of some rows of one statement. What the `moving` nodes cannot change is calculated once."""

    def __init__(self, graph: Graph, part: Evidence, moving: Mask, at_draws: Values) -> None:
        rows, law = part.rows, part.rows.block.law
        self.slots, density = rows.slots, part.log_likelihood
        self._tables = [table[rows.numbers] for table in (*rows.block.inputs, rows.block.slots)]
        is_parameter = not (graph.is_evidence[rows.slots] | np.isin(rows.slots, graph.anchored)).any()
        if is_parameter and law.bounded and not law.truncated and law.distribution.proper:
            # I(,) with nothing unknown about it is a truncation.
            density -= law.log_probability()
        conditions = law.conditions() + (law.conditions_on(part.value) if part.kind != "censored" else [])
        changing = {position for position, table in enumerate(self._tables) if moving[table].any()}
        live = depending_on(changing, [density, *(each.holds for each in conditions)])
        roots = [density, *(each.holds for each in conditions if each.holds in live)]
        read: dict[Term, None] = dict.fromkeys(
            [density, *(argument for term in subterms(*roots) if term in live for argument in term.arguments)]
        )
        still = [term for term in read if term not in live and term.operation is not LITERAL]
        self._still = dict(enumerate(evaluate(still, rows.reader(at_draws)), len(self._tables)))
        self._roots = substitute(roots, dict(zip(still, map(input_term, self._still), strict=True)))
        self.read = joined([self._tables[k] for k in inputs_of(*self._roots) if k not in self._still])

    def at(self, values: Values) -> Array:
        density, *holds = evaluate(
            self._roots, lambda k: self._still[k] if k in self._still else values(self._tables[k])
        )
        return np.where(reduce(np.logical_and, (each == 1 for each in holds), density < np.inf), density, -np.inf)


class Integrand:
    """Of integrals that have one shape and share no term. `drawn` has their nodes' draws, (node, integral, draw)."""

    def __init__(self, draws: Draws, integrals: list[Integral]) -> None:
        from scipy.sparse import csr_array

        graph = draws.graph
        self.slots = np.array([each.nodes for each in integrals], np.int64).T
        nodes, owner = self.slots.ravel(), owners(graph, [each.terms for each in integrals])
        between = graph.mask(joined([each.between for each in integrals]))
        moving, counted = between | graph.mask(nodes), owner >= 0
        priors, anchored = counted & ~graph.is_evidence, graph.mask(graph.anchored)
        self._priors = stochastic_rows(graph, priors & anchored) + stochastic_rows(graph, priors & ~anchored)
        parts = [Evidence(rows, part.kind) for part in graph.evidence if len(rows := part.rows.where(counted))]
        parts += [Evidence(rows, "measured") for rows in self._priors]
        formulas = joined([rows.where(between).parents for rows in graph.steps])
        wanted = joined([formulas, *(part.rows.parents for part in parts), *(rows.slots for rows in self._priors)])
        at_draws = draws.narrowed(wanted).reading(wanted)
        self._terms = [_Terms(graph, part, moving, at_draws) for part in parts]
        self._sums = [
            csr_array((np.ones(len(at)), (owner[at], np.arange(len(at)))), shape=(len(integrals), len(at)))
            for at in (each.slots for each in self._terms)
        ]
        read = joined([each.read for each in self._terms])
        others = np.flatnonzero(graph.mask(joined([read, formulas])) & ~moving & ~graph.nodes.known)
        self._simulation = Simulation(graph, joined([nodes, others]), read)
        self._given = np.concatenate([at_draws(nodes), np.broadcast_to(at_draws(others), (len(others), draws.count))])
        self.drawn = self._given[: len(nodes)].reshape(*self.slots.shape, draws.count).copy()
        self._choose = at_random(draws.seeds.generator())
        self.limits = self._limits(graph, moving, at_draws)

    def _limits(self, graph: Graph, moving: Mask, at_draws: Values) -> Array:
        """(2, node, integral, draw). One that moves with the nodes is NaN, and is left to the law's conditions."""
        nodes = self.slots.ravel()
        found, place = np.empty((2, len(nodes), self.drawn.shape[-1])), np.zeros(graph.nodes.size, np.int64)
        place[nodes] = np.arange(len(nodes))

        def still(slots: Index) -> Array:
            return np.where(moving[slots, None], np.nan, at_draws(slots))

        for rows in (each.where(graph.mask(nodes)) for each in self._priors):
            if len(rows):
                for own, limit in zip(found, evaluate(rows.block.law.limits, rows.reader(still)), strict=True):
                    own[place[rows.slots]] = limit
        return found.reshape(2, *self.drawn.shape)

    def log_density(self, values: Array) -> Array:
        """(integral, draw), from values like `drawn`. What the model rules out is minus infinity."""
        self._given[: self.slots.size] = values.reshape(self.slots.size, -1)
        read, total = self._simulation.run(self._given, self._choose), np.zeros(self.drawn.shape[1:])
        for terms, sums in zip(self._terms, self._sums, strict=True):
            total += sums @ np.broadcast_to(terms.at(read), (len(terms.slots), self.drawn.shape[-1]))
        return total
