"""How well a fit that left some observations out predicts them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from consilience.criticism.expectations import expectations, fitted_value, tail_probability
from consilience.diagnostics import BatchMeans, Estimate, batch_error
from consilience.graph.graph import Evidence
from consilience.graph.simulation import Simulation, at_random
from consilience.maths.arrays import Array, Index, joined
from consilience.maths.calculus import evaluate
from consilience.maths.special import exp
from consilience.maths.terms import ZERO, Term
from consilience.sampling.chains import Chains

# A prediction rests on the priors if it is WIDER than the full fit and depends on a parameter with no data left,
# or if it is FAR_WIDER and keeps this share of the priors' own spread, as where parameters are not identified.
WIDER, FAR_WIDER = 3, 10
SHARE_OF_PRIOR = 0.2
# Under a flat prior, p times the widening cannot be small. Below this, even the wide prediction is contradicted.
CONTRADICTED = 0.01
PRIOR_DRAWS = 400
NO_TEST: Estimate = {"value": math.nan, "se": math.nan}


@dataclass(frozen=True)
class Spreads:
    """The SD of each observation's fitted value, by slot: with all the evidence, and with none."""

    full: Array
    prior: Array

    @classmethod
    def of(cls, chains: Chains, full: Array) -> "Spreads":
        graph = chains.density.graph
        simulation = Simulation(graph, joined([]), joined([part.rows.parents for part in graph.evidence]))
        total, squares = np.zeros((2, graph.nodes.size))
        for section, values in simulation.chunks(
            np.empty((0, PRIOR_DRAWS)), at_random((chains.seeds / "prior").generator())
        ):
            for part in graph.evidence:
                (fitted,) = evaluate([fitted_value(part)], part.rows.reader(values))
                fitted = np.broadcast_to(fitted, (len(part.rows), section.stop - section.start))
                with np.errstate(all="ignore"):
                    total[part.rows.slots] += fitted.sum(axis=1) / PRIOR_DRAWS
                    squares[part.rows.slots] += (fitted**2).sum(axis=1) / PRIOR_DRAWS
        with np.errstate(all="ignore"):
            return cls(full, np.sqrt(squares - total**2))


@dataclass(frozen=True)
class Prediction:
    """Two-sided mid-p values for one source: by observation's slot, and as a whole.

    Observations that are `from_prior` are predicted by little but the priors, and take no part in `whole`.
    """

    each: dict[int, Estimate]
    from_prior: set[int]
    whole: Estimate


def predict(chains: Chains, slots: Index, spreads: Spreads) -> Prediction:
    """The source as a whole is tested for one outlier (Bonferroni) and for a shift that its observations share."""
    graph, informed = chains.density.graph, chains.density.informed
    on_data, on_bare_prior = graph.descendants(informed), graph.descendants(graph.top_level & ~informed)
    each: dict[int, Estimate] = {}
    from_prior: set[int] = set()
    parts = expectations(chains, graph.mask(slots), _terms)
    for found in parts:
        rows, tails = found.evidence.rows.slots, found.means["tail"]
        p = 2 * np.clip(np.minimum(tails.mean, 1 - tails.mean), 0, None)
        with np.errstate(all="ignore"):
            spread = found.fitted_draws.std(axis=1)
            widening = spread / spreads.full[rows]
            unidentified = (widening > FAR_WIDER) & (spread > SHARE_OF_PRIOR * spreads.prior[rows])
            vague = unidentified | (on_bare_prior[rows] & ~(widening < WIDER))
            from_prior.update(rows[~on_data[rows] | (vague & ~(p * widening < CONTRADICTED))].tolist())
        for slot, value, error in zip(rows.tolist(), p.tolist(), batch_error(tails.batches).tolist(), strict=True):
            each[slot] = {"value": value, "se": 2 * error}
    tests = [p for slot, p in each.items() if slot not in from_prior and not math.isnan(p["value"])]
    whole = _bonferroni(tests)
    if len(tests) == len(each) > 1:
        below, ties = (np.sum([found.totals[name] for found in parts], axis=0) for name in ("tail", "tie"))
        whole = _bonferroni([whole, _shared_shift(below, ties, len(each))])
    return Prediction(each, from_prior, whole)


def _terms(evidence: Evidence) -> dict[str, Term]:
    has_mass = evidence.kind == "censored" or evidence.rows.block.law.distribution.discrete
    return {"tail": tail_probability(evidence), "tie": exp(2 * evidence.log_likelihood) if has_mass else ZERO}


def _shared_shift(below: Array, ties: Array, count: int) -> Estimate:
    """From the sum, in each draw, of the mid-p values. Each has mean 1/2 and variance (1 - E[mass²]) / 12."""
    with np.errstate(all="ignore"):
        score = np.nan_to_num((below - count / 2) / np.sqrt(np.maximum(count - ties, 0) / 12))
    means = BatchMeans(2, len(score))
    means.add(slice(None), special.ndtr([score, -score]))
    side = means.mean.argmin()
    return {"value": 2 * float(means.mean[side]), "se": 2 * float(batch_error(means.batches[side]))}


def _bonferroni(tests: list[Estimate]) -> Estimate:
    least = min(tests, key=lambda p: p["value"], default=NO_TEST)
    return {"value": float(np.minimum(len(tests) * least["value"], 1)), "se": len(tests) * least["se"]}
