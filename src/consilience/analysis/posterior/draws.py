"""Draws of a model's parameters, from its posterior or its priors, and the values of other nodes in them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from consilience.engine.density.density import Program
from consilience.engine.graph.blocks import Rows, Stochastic, Values, all_rows
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.engine.sampling.fit import DEFAULT_ESS, Fit, Goal, sample
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers, contained
from consilience.errors import InputError
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import Reader, evaluate, inputs_of
from consilience.language.maths.terms import Term, choose

VALUES_AT_A_TIME = 1_000_000
# Estimated nanoseconds for sampling the priors: the most for the least ESS, and for any more.
PRIOR_WORK, SPARE_PRIOR_WORK = 60e9, 5e9


@dataclass(frozen=True)
class Draws:
    """Draws of the stochastic nodes that are `given`. `values` is (node, draw), one chain after another.

    Any other node is calculated or drawn forward when it is asked for.
    """

    graph: Graph
    given: Index
    values: Array
    seeds: Seeds

    @classmethod
    def of(cls, fit: Fit, most: int) -> "Draws":
        kept = fit.chains.flat[:, :: math.ceil(fit.chains.total / most)]
        return cls(fit.chains.density.graph, fit.chains.density.parameters, kept, fit.seeds / "criticism")

    @classmethod
    def of_priors(cls, graph: Graph, count: int, seeds: Seeds) -> "Draws":
        return cls(graph, joined([]), np.empty((0, count)), seeds / "prior")

    @property
    def count(self) -> int:
        return self.values.shape[1]

    @property
    def equal_weights(self) -> Array:
        return np.full(self.count, 1 / self.count)

    def covering(self, slots: Index) -> "Draws":
        """With a draw of each stochastic node that these nodes need, so that they are the same whenever asked for."""
        graph = self.graph
        fresh = np.flatnonzero(graph.ancestors(slots, graph.mask(self.given)) & graph.random)
        if not len(fresh):
            return self
        return Draws(
            graph, joined([self.given, fresh]), np.concatenate([self.values, self.nodes(fresh)]), self.seeds / 1
        )

    def narrowed(self, slots: Index) -> "Draws":
        """With only the nodes that lie at or above these."""
        kept = self.graph.ancestors(slots)[self.given]
        return Draws(self.graph, self.given[kept], self.values[kept], self.seeds)

    def changed(self, slots: Index, values: Array, forgotten: Index) -> "Draws":
        """With other values at some slots. The `forgotten` nodes will be drawn from their distributions."""
        kept = ~np.isin(self.given, joined([slots, forgotten]))
        return Draws(self.graph, joined([self.given[kept], slots]), np.vstack([self.values[kept], values]), self.seeds)

    def nodes(self, slots: Index) -> Array:
        return Simulation(self.graph, self.given, slots).collect(self.values, at_random(self.seeds.generator()), slots)

    def reading(self, slots: Index) -> Values:
        """The values of these nodes and of all that they need."""
        return Simulation(self.graph, self.given, slots).run(self.values, at_random(self.seeds.generator()))

    def evidence(self, slots: Index) -> Iterator[tuple[Evidence, Reader]]:
        """The rows of the evidence at these slots, a few at a time, each with a reader of its inputs."""
        chosen, step = self.graph.mask(slots), max(1, VALUES_AT_A_TIME // self.count)
        for part in self.graph.evidence:
            numbers = part.rows.where(chosen).numbers
            for start in range(0, len(numbers), step):
                rows = Rows(part.rows.block, numbers[start : start + step])
                yield Evidence(rows, part.kind), rows.reader(self.reading(rows.parents))

    def terms(self, evidence: Evidence, read: Reader, *terms: Term) -> list[Array]:
        """Each (row, draw)."""
        return [np.broadcast_to(value, (len(evidence.rows), self.count)) for value in evaluate(terms, read)]

    def log_likelihoods(self, units: list[Index]) -> Array:
        """(unit, draw), for units of evidence that do not overlap."""
        found, owner = np.zeros((len(units), self.count)), owners(self.graph, units)
        for part, read in self.evidence(joined(units)):
            least, most = part.rows.block.law.limits
            density = part.log_likelihood
            if part.kind == "measured" and inputs_of(least, most):
                # Draws that have not seen a value may put it beyond a limit, where a density's formula does not hold.
                density = choose((part.value < least) + (part.value > most), -np.inf, density)
            add_by_owner(found, owner[part.rows.slots], *self.terms(part, read, density))
        return found

    def replicates(self, evidence: Evidence, read: Reader, rng: Generator) -> Array:
        """A new value of each row for each draw; NaN if its distribution cannot be drawn from."""
        law, shape = evidence.rows.block.law.uncensored(), (len(evidence.rows), self.count)
        return law.draw(rng, read, shape) if hasattr(law.distribution, "draw") else np.full(shape, np.nan)


def stochastic_rows(graph: Graph, chosen: Mask) -> list[Rows[Stochastic]]:
    """The rows that define the `chosen` nodes, for each stochastic statement that has any."""
    found = (all_rows(block).where(chosen) for block in graph.blocks if isinstance(block, Stochastic))
    return [rows for rows in found if len(rows)]


def owners(graph: Graph, units: list[Index]) -> Index:
    """By slot, the number of the unit that holds it; else -1."""
    found = np.full(graph.nodes.size, -1)
    found[joined(units)] = np.repeat(np.arange(len(units)), [len(unit) for unit in units])
    return found


def add_by_owner(totals: Array, owners: Index, values: Array) -> None:
    order = np.argsort(owners, kind="stable")
    distinct, starts = np.unique(owners[order], return_index=True)
    with np.errstate(all="ignore"):
        totals[distinct] += np.add.reduceat(values[order], starts)


def sampled_priors(program: Program, weights: Array, most: int, seeds: Seeds, workers: Workers) -> Draws | None:
    """Draws from priors that pseudo-observations state in part, and that cannot be made by running the model forward.

    They come from a fit to those alone, thinned until nearly independent. None if it fails.
    """
    graph = program.graph
    weights = weights * ~graph.is_likelihood
    if not len(parameters := np.flatnonzero(graph.informed(weights) & graph.random)):
        return Draws.of_priors(graph, most, seeds)
    goal = Goal(DEFAULT_ESS, free_ess=2 * most, free_work=SPARE_PRIOR_WORK, max_work=PRIOR_WORK)
    try:
        with contained():
            fit = sample(program, weights, parameters, goal, seeds / "prior", workers)
    except InputError:
        return None
    independent = np.nanmin([*fit.summary.ess / 2, most])
    return Draws.of(fit, int(independent)) if fit.converged else None
