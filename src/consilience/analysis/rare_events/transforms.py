"""The coordinates in which a proposal moves nodes, normal scores or unconstrained, and the densities that weigh it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from consilience.engine.graph.blocks import Rows, Stochastic, all_rows
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.simulation import CHUNK_VALUES, Simulation, at_random
from consilience.language.distributions.law import Law
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import INFINITY, ONE, Term, choose, input_term

# Floats hold every whole number of this many bits.
WHOLE_BITS = 53
# exp() of a coordinate beyond this would overflow.
LARGEST_LOG = 700


def quantiles_at_scores(law: Law, inputs: list[Array], scores: Array) -> Array:
    """The quantiles at the probabilities of these normal scores. `inputs` are those of the law, in the same shape."""
    if law.distribution.discrete:
        return counts_at_scores(law, inputs, scores, -np.inf, np.inf)
    share = input_term(len(inputs))
    if law.bounded:
        below = 0 if law.lower is -INFINITY else m.exp(Law(law.distribution, law.arguments, upper=law.lower).log_mass())
        share = below + share * m.exp(law.log_mass())
    quantile = law.distribution.quantile(m.minimum(m.maximum(share, 1e-300), 1 - 2**-53), *law.arguments)
    values, least, most = evaluate([quantile, *law.limits], [*inputs, special.ndtr(scores)].__getitem__)
    return np.clip(values, least, most)


def normal_scores_of(law: Law, inputs: list[Array], values: Array) -> Array:
    """The normal scores of a continuous node's values."""
    below = replace(law, upper=input_term(len(inputs))).log_mass() - law.log_mass()
    return special.ndtri_exp(np.clip(evaluate([below], [*inputs, values].__getitem__)[0], -700, -(2**-53)))


def counts_at_scores(law: Law, inputs: list[Array], scores: Array, low: float, high: float) -> Array:
    """The quantiles of a discrete node, given that it lies from `low` to `high`; by doubling and then bisection."""
    least, most = (np.broadcast_to(end, scores.shape) for end in _within(law, inputs, low, high))
    if low == high:
        return np.full(scores.shape, low)
    goal = _log_mass(law, inputs, least, most) + special.log_ndtr(-scores)

    def enough(count: Array) -> Array:
        return (count >= most) | ~(_log_mass(law, inputs, count + 1, most) > goal)

    below, above = least - 1, least
    for bit in range(WHOLE_BITS):
        if (done := enough(above)).all():
            break
        below, above = np.where(done, below, above), np.where(done, above, np.minimum(above + 2.0**bit, most))
    while (above - below > 1).any():
        middle = np.ceil((below + above) / 2)
        done = enough(middle)
        below, above = np.where(done, below, middle), np.where(done, middle, above)
    return above


def log_range_probability(law: Law, inputs: list[Array], low: float, high: float) -> Array:
    """The log probability that a discrete node lies from `low` to `high`."""
    least, most = _within(law, inputs, low, high)
    if low == high:
        density = law.distribution.log_density(input_term(len(inputs)), *law.arguments)
        (found,) = evaluate([density], [*inputs, np.array(low)].__getitem__)
    else:
        found = _log_mass(law, inputs, least, most)
    return np.where(least <= most, found - evaluate([law.log_mass()], inputs.__getitem__)[0], -np.inf)


def log_shift_ratio(law: Law, inputs: list[Array], counts: Array, shift: Array) -> Array:
    """The log ratio of these values' probability to what it would be if the node's normal score were shifted."""
    least, most = (np.broadcast_to(end, counts.shape) for end in _within(law, inputs, -np.inf, np.inf))
    whole = _log_mass(law, inputs, least, most)
    tails = (np.where(start <= most, _log_mass(law, inputs, start, most), -np.inf) for start in (counts, counts + 1))
    first, last = (-special.ndtri_exp(np.minimum(tail - whole, 0)) for tail in tails)

    def log_between(low: Array, high: Array) -> Array:
        # Subtract in whichever tail keeps the digits.
        return np.log(
            np.where(low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))
        )

    return log_between(first, last) - log_between(first - shift, last - shift)


def _within(law: Law, inputs: list[Array], low: float, high: float) -> tuple[Array, Array]:
    least, most = evaluate(law.limits, inputs.__getitem__)
    return np.maximum(np.ceil(least), low), np.minimum(np.floor(most), high)


def _log_mass(law: Law, inputs: list[Array], least: Array, most: Array) -> Array:
    lower, upper = input_term(len(inputs)), input_term(len(inputs) + 1)
    ranged = replace(law, lower=lower, upper=INFINITY if np.isinf(most).all() else upper)
    return evaluate([ranged.log_mass()], [*inputs, least, most].__getitem__)[0]


class LogPosterior:
    """The log posterior, up to the terms that the `changed` parameters do not enter. `weights` are the fit's."""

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


class UnconstrainedCoordinates:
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
        return np.select(self._kinds, list(np.clip([above - below, above, -below], -LARGEST_LOG, LARGEST_LOG)), values)

    def values(self, free: Array) -> Array:
        between = self._least + (self._most - self._least) * special.expit(free)
        return np.select(self._kinds, [between, self._least + np.exp(free), self._most - np.exp(-free)], free)

    def log_jacobian(self, free: Array) -> Array:
        """By draw: the log of the Jacobian of `values`, up to a constant."""
        between = special.log_expit(free) + special.log_expit(-free)
        return np.select(self._kinds, [between, free, -free], 0).sum(axis=0)
