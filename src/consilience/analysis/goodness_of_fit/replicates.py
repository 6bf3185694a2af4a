"""Posterior predictive checks: would the fitted model make data like these?"""

import numpy as np

from consilience.analysis.posterior import weighted
from consilience.analysis.posterior.draws import Draws, add_by_owner, owners
from consilience.engine.diagnostics import Estimate
from consilience.language.maths.arrays import Array, Index, joined
from consilience.language.maths.calculus import evaluate, in_order
from consilience.language.maths.terms import LITERAL, ZERO

MOST_DRAWS, FEWEST_DRAWS, MOST_EVALUATIONS = 4000, 500, 5_000_000


def draws_for(observations: int) -> int:
    return int(np.clip(MOST_EVALUATIONS // (observations + 1), FEWEST_DRAWS, MOST_DRAWS))


def predictive_checks(draws: Draws, units: list[Index]) -> tuple[Array, list[Estimate], Estimate]:
    """By slot, the 95% interval of a replicate; and for each unit and for all, how often one would fit worse.

    Misfit is the residual deviance, or minus the log likelihood where there is none. Censored values take no part.
    """
    graph, rng = draws.graph, (draws.seeds / "replicates").generator()
    owner, intervals = owners(graph, units), np.full((2, graph.nodes.size), np.nan)
    excess, counted = np.zeros((len(units), draws.count)), np.zeros(len(units), bool)
    for part, read in draws.evidence(joined(units)):
        replicates, law = draws.replicates(part, read, rng), part.rows.block.law
        if part.kind != "measured" or np.isnan(replicates).all():
            continue
        intervals[:, part.rows.slots] = np.quantile(replicates, [0.025, 0.975], axis=1, method="inverted_cdf")
        saturated = law.saturated(part.value)
        undefined = any(term.operation is LITERAL and np.isnan(term.number) for term in in_order(saturated))
        misfit = (ZERO if undefined else saturated) - part.log_likelihood
        (observed,) = draws.terms(part, read, misfit)
        inputs = [*map(read, range(len(part.rows.block.inputs))), replicates]
        with np.errstate(all="ignore"):
            add_by_owner(excess, owner[part.rows.slots], evaluate([misfit], inputs.__getitem__)[0] - observed)
        counted[owner[part.rows.slots]] = True
    totals = np.vstack([excess, excess.sum(axis=0)])
    worse = np.where(np.isnan(totals), np.nan, (totals > 1e-9) + (np.abs(totals) <= 1e-9) / 2)
    p = np.where([*counted, counted.any()], weighted.mean_and_error(worse, draws.equal_weights), np.nan)
    # If no replicate falls on one side, the error is still about one draw's share.
    p[1] = np.maximum(p[1], 1 / draws.count)
    *each, whole = (Estimate(value=value, se=se) for value, se in p.T.tolist())
    return intervals, each, whole
