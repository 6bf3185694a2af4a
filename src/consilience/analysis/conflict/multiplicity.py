"""P-values adjusted for the number of tests."""

import numpy as np
from scipy import special

from consilience.analysis.evidence.rank import row_basis, spread, unit_rows
from consilience.analysis.posterior.draws import stochastic_rows
from consilience.analysis.posterior.significance import holm
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.language.maths.arrays import Array, Index
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import as_term, input_term

SIMULATIONS, AT_A_TIME = 40_000, 4000
MAX_ITEMS, MAX_PARAMETERS = 400, 1500
# Below this the simulation is too coarse to improve on Holm's bound.
RESOLVED = 0.004
# The widest that a prior is taken to be, in posterior SDs.
WIDEST = 1e4


def benjamini_hochberg(p: Array) -> Array:
    """The adjustment for the false discovery rate. NaN is no test."""
    found, order = np.full(len(p), np.nan), np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    found[order] = np.minimum.accumulate((p[order] * len(order) / np.arange(1, len(order) + 1))[::-1])[::-1]
    return found


def step_down(p: Array, directions: list[Array], rng: np.random.Generator) -> Array:
    """Westfall and Young's adjustment: how often the least of the remaining p-values would be as small by chance.

    Test k is the length of a standard normal vector within the span of `directions[k]`, (direction, coordinate).
    """
    bound, order = holm(p), np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    bases = [row_basis(unit_rows(directions[number])) for number in order]
    sizes = np.array([len(basis) for basis in bases])
    if len(order) < 2 or not sizes.all():
        return bound
    stacked, hits = np.vstack(bases).T, np.zeros(len(order))
    for _ in range(SIMULATIONS // AT_A_TIME):
        squares = np.add.reduceat(
            (rng.standard_normal((AT_A_TIME, len(stacked))) @ stacked) ** 2, np.cumsum(sizes) - sizes, axis=1
        )
        chance = special.erfc(np.sqrt(squares / 2))
        chance[:, sizes > 1] = special.chdtrc(sizes[sizes > 1], squares[:, sizes > 1])
        hits += (np.minimum.accumulate(chance[:, ::-1], axis=1)[:, ::-1] <= p[order]).sum(axis=0)
    simulated = np.clip(np.maximum(hits / SIMULATIONS, RESOLVED), p[order], bound[order])
    bound[order] = np.maximum.accumulate(simulated)
    return bound


class Residuals:
    """The evidence as a linear normal model, which shows how far the splits test the same thing."""

    def __init__(self, synthesis: Synthesis) -> None:
        self._synthesis, slots = synthesis, synthesis.observations
        parameters = synthesis.fit.chains.density.parameters
        self._precisions = synthesis.precisions[slots]
        loadings = self._precisions[:, None] * synthesis.mean_slopes.of_evidence(slots, parameters)
        self._axes, lengths, _ = np.linalg.svd(loadings * _prior_spreads(synthesis, parameters), full_matrices=False)
        self._absorbed = 1 - 1 / np.sqrt(1 + lengths**2)

    @classmethod
    def of(cls, synthesis: Synthesis) -> "Residuals | None":
        """None where that model would be a poor guide, or too large."""
        graph, count = synthesis.graph, len(synthesis.observations)
        small = 0 < count <= MAX_ITEMS and 0 < synthesis.fit.chains.density.dimension <= MAX_PARAMETERS
        if not (small and synthesis.rank and len(synthesis.rank.evidence) == count):
            return None
        usable = not (synthesis.is_cut or graph.observed_vectors) and synthesis.precisions[synthesis.observations].all()
        return cls(synthesis) if usable else None

    def directions(self, direct: Index, nodes: Index | None) -> Array:
        """What a shift in the nodes, or else in each observation, would leave in the standardised residuals."""
        slots = self._synthesis.observations
        shifts = (slots == direct[:, None] if nodes is None else np.isin(slots, direct)[None]) * self._precisions
        if nodes is not None:
            shifts = shifts * self._synthesis.mean_slopes.of_evidence(slots, nodes, fixing=True).T
        return shifts - shifts @ self._axes * self._absorbed @ self._axes.T


def _prior_spreads(synthesis: Synthesis, parameters: Index) -> Array:
    """How far each would move for one SD of its own distribution, were that normal."""
    graph, point = synthesis.graph, synthesis.mean_slopes.point
    found = np.full(graph.nodes.size, np.inf)
    for rows in stochastic_rows(graph, graph.mask(parameters)):
        law, own = rows.block.law, input_term(len(rows.block.inputs))
        if law.distribution.proper:
            terms = [law.mid_p(own) if hasattr(law.distribution, "cdf") else as_term(0.5), law.log_density(own)]
            below, log_density = evaluate(terms, rows.reader(lambda slots: point[slots]))
            with np.errstate(all="ignore"):
                found[rows.slots] = np.exp(-(special.ndtri(below) ** 2) / 2 - log_density) / np.sqrt(2 * np.pi)
    return np.fmin(found[parameters], WIDEST * spread(synthesis.draws.values))
