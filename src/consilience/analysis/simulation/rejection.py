"""Rejection sampling of a forward graph. A fit rules out what is undefined or breaks a constraint, so this does too."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from consilience.analysis.posterior.draws import stochastic_rows
from consilience.engine.graph.blocks import Rows, Stochastic, Values
from consilience.engine.graph.checks import validation
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.errors import InputError, listing
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import Term, as_term
from consilience.messages import Message, warning

BATCHES = (1, 30, 1000, 30_000, 300_000)
# Rows evaluated in one batch of draws.
MAX_BATCH_ROWS = 200_000_000
# Bounds that cut off less than this, as a log probability, do nothing.
NEGLIGIBLE = 1e-6


def by_draw(term: Term, rows: Rows[Stochastic], values: Values, draws: int) -> Array:
    """A term's values, (row, draw)."""
    return np.broadcast_to(evaluate([term], rows.reader(values))[0], (len(rows), draws))


def satisfied(constraint: Evidence, values: Values, draws: int) -> Mask | None:
    """By draw, whether a trick allows it. None if it weighs the draws, and does not just rule some out."""
    weight = by_draw(constraint.log_likelihood, constraint.rows, values, draws)
    if (np.isfinite(weight) & (np.abs(weight) > 1e-12)).any():
        return None
    return np.asarray(np.isfinite(weight).all(axis=0))


@dataclass(frozen=True, eq=False)
class RejectionSampler:
    """Draws every node of a graph. Those at `given` take the `fixed` values, and the `observed` are to be data."""

    graph: Graph
    given: Index
    fixed: Array
    observed: Index

    @cached_property
    def wanted(self) -> Index:
        return np.flatnonzero(self.graph.defined | self.graph.nodes.known)

    @cached_property
    def simulation(self) -> Simulation:
        return Simulation(self.graph, self.given, self.wanted)

    @cached_property
    def constraints(self) -> list[Evidence]:
        """The tricks that can rule draws out: not the constant terms of an observed Wishart or a fixed node's prior."""
        known, priors = self.graph.nodes.known, self.graph.mask(self.graph.pseudo_observations)
        constant = priors & ~self.graph.descendants(self.varying)
        parts = [replace(part, rows=part.rows.where(~constant)) for part in self.graph.evidence if part.kind == "trick"]
        tricks = [part for part in parts if len(part.rows)]
        return [part for part in tricks if part.rows.block.about is None or not known[part.rows.parents].all()]

    @cached_property
    def varying(self) -> Mask:
        """The nodes that differ from draw to draw."""
        held = self.graph.mask(self.given)
        moving = self.graph.random & ~held
        for rows in self.graph.steps:
            for table in rows.block.inputs:
                moving[rows.slots[moving[table[rows.numbers]] & ~held[rows.slots]]] = True
        return moving

    @cached_property
    def above(self) -> Mask:
        """What the data and the constraints depend on. A prediction that is undefined rules nothing out."""
        read = [self.observed, self.graph.anchored, *(part.rows.parents for part in self.constraints)]
        return self.graph.ancestors(joined(read), self.graph.mask(self.given))

    def draw(self, rng: Generator) -> tuple[Array, int]:
        """A value for every slot, and the number of draws that were ruled out before it."""
        tried, first = 0, None
        for size in BATCHES:
            if tried > 1 and size * self.simulation.work > MAX_BATCH_ROWS:
                break
            given = np.broadcast_to(self.fixed[:, None], (len(self.given), size))
            for part, values in self.simulation.chunks(given, at_random(rng)):
                count, first = part.stop - part.start, first or values
                if (valid := np.flatnonzero(self._valid(values, count, rng))).size:
                    found = np.full(self.graph.nodes.size, np.nan)
                    found[self.wanted] = np.broadcast_to(values(self.wanted), (len(self.wanted), count))[:, valid[0]]
                    return found, tried + int(valid[0])
                tried += count
        assert first
        raise self._fault(first, tried)

    def _valid(self, values: Values, draws: int, rng: Generator) -> Mask:
        valid, is_observed = np.ones(draws, bool), self.graph.mask(self.observed)
        for constraint in self.constraints:
            if (allowed := satisfied(constraint, values, draws)) is None:
                rows = constraint.rows
                label = self.graph.labels(rows.slots[:1])[0]
                if rows.slots[0] in self.graph.pseudo_observations:
                    above = self.graph.ancestors(rows.parents) & self.graph.random & self.varying
                    names = listing(self.graph.labels(np.flatnonzero(above)))
                    cause = f"{label} states a prior for {names}, which cannot be drawn from in that form."
                    raise rows.block.error(rows.numbers[0], cause, f"Give {names} with --parameters.")
                cause = f"{label} adds a term to the likelihood, as a zeros or ones trick does, and cannot be drawn."
                fix = "Write it with a distribution, in the model or in a scenario's replace."
                raise rows.block.error(rows.numbers[0], cause, fix)
            valid &= allowed
        for rows in stochastic_rows(self.graph, self.above):
            law = rows.block.law
            valid &= np.isfinite(np.broadcast_to(values(rows.slots), (len(rows), draws))).all(axis=0)
            if len(data := rows.where(is_observed)):
                # Rounding can leave a value on the edge of its support, where no fit would accept it.
                density = by_draw(Evidence(data, "measured").log_likelihood, data, values, draws)
                valid &= np.isfinite(density).all(axis=0)
            if law.bounded and not law.truncated:
                valid &= self._within_bounds(rows, values, draws, rng)
        return valid

    def _within_bounds(self, rows: Rows[Stochastic], values: Values, draws: int, rng: Generator) -> Mask:
        """I(,) does not renormalise, so its parents are kept in proportion to the chance of lying within it."""
        law, graph = rows.block.law, self.graph
        data, latent = rows.where(graph.mask(self.observed)), rows.where(~graph.mask(self.observed))
        if len(data) and (by_draw(law.log_probability(), data, values, draws) < -NEGLIGIBLE).any():
            raise censored_by_bounds(graph, data)
        moving = np.zeros(len(latent), bool)
        for table in rows.block.inputs:
            moving |= self.varying[table[latent.numbers]]
        if not len(latent := Rows(rows.block, latent.numbers[moving])):
            return np.ones(draws, bool)
        if not law.distribution.proper:
            cause = f"{graph.labels(latent.slots[:1])[0]} has a flat prior, from which nothing can be drawn."
            raise rows.block.error(latent.numbers[0], cause, "Give it a proper prior.")
        return -rng.exponential(size=draws) < by_draw(law.log_probability(), latent, values, draws).sum(axis=0)

    def _fault(self, values: Values, tried: int) -> InputError:
        """What was wrong with the first draw."""
        graph = self.graph
        has_parameters = (self.above & graph.random & ~graph.mask(self.observed)).any()
        prefix = f"in {tried:,} draws, none gave possible data. In the first, " if has_parameters else ""
        for rows in (step.where(self.above) for step in graph.steps):
            if isinstance(block := rows.block, Stochastic) and len(rows):
                for condition in validation.conditions(block):
                    if error := validation.breach(Rows(block, rows.numbers), condition, graph.nodes, values):
                        fix = "Give --parameters that make it possible, or narrow the priors."
                        return InputError(prefix + error.cause, error.span, fix, error.aside)
        span = next((part.rows.block.span for part in self.constraints), None)
        cause = f"in {tried:,} draws, none met the model's constraints and gave data that a computer can hold."
        return InputError(cause, span, "Give values with --parameters, or narrow the priors.")

    def fractional_totals(self, by_slot: Array) -> Iterator[Message]:
        for rows in stochastic_rows(self.graph, self.graph.mask(self.observed)):
            law = rows.block.law
            total = by_draw(as_term(law.distribution.total(*law.arguments)), rows, lambda at: by_slot[at, None], 1)
            if (odd := rows.slots[np.abs(total - np.round(total))[:, 0] > 1e-8]).size:
                names = listing(self.graph.labels(odd[:7]))
                text = f"the total of {names} is not a whole number, and was rounded to draw from it."
                yield warning("total-rounded", text, rows.block.span)


def censored_by_bounds(graph: Graph, rows: Rows[Stochastic]) -> InputError:
    cause = f"{graph.labels(rows.slots[:1])[0]} is censored by I(,), which does not say when a new value would be."
    fix = "Write late[i] ~ dinterval(t[i], end[i]), with everyone's end of follow-up. For truncation, write T(,)."
    return rows.block.error(rows.numbers[0], cause, fix)
