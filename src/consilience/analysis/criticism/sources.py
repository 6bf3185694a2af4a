"""All that is known of each source, in one row."""

import math

import numpy as np

from consilience.analysis.criticism.conflict.checks import Conflict
from consilience.analysis.criticism.conflict.multiplicity import benjamini_hochberg
from consilience.analysis.criticism.draws import Draws
from consilience.analysis.criticism.replicates import draws_for, predictive_checks
from consilience.analysis.criticism.validation.cross_validation import Round, validation
from consilience.analysis.criticism.validation.influence import Choice


class SourceCheck(Choice):
    """`conflict_p` and the five after it repeat what the source's split found."""

    observations: list[str]
    loo_p: float
    loo_p_mcse: float
    loo_p_adjusted: float
    loo_p_extrapolated: bool
    conflict_p: float
    conflict_p_adjusted: float
    suspect: bool
    examined: bool
    conflicts_with: list[str]
    explained_by: list[str]
    elpd: float
    elpd_mcse: float
    ppp: float
    ppp_mcse: float
    from_priors: bool
    method: str
    pareto_k: float
    converged: bool
    note: str


def source_checks(sources: Round, conflict: dict[str, Conflict]) -> dict[str, SourceCheck]:
    synthesis = sources.leave_out.synthesis
    rows = {name: validation(left_out) for name, left_out in sources.found.items()}
    adjusted = benjamini_hochberg(
        np.array([rows[name]["p"] if each["reliable"] else math.nan for name, each in sources.found.items()])
    )
    draws = Draws.of(synthesis.fit.chains, draws_for(len(synthesis.observations)))
    replicated = predictive_checks(draws, [sources.units[name] for name in rows])[1]
    return {
        name: {
            "observations": synthesis.graph.nodes.labels(sources.units[name]),
            "loo_p": row["p"],
            "loo_p_mcse": row["p_mcse"],
            "loo_p_adjusted": q,
            "loo_p_extrapolated": row["extrapolated"],
            "conflict_p": conflict[name]["p"],
            "conflict_p_adjusted": conflict[name]["p_adjusted"],
            "suspect": conflict[name]["suspect"],
            "examined": conflict[name]["examined"],
            "conflicts_with": conflict[name]["conflicts_with"],
            "explained_by": conflict[name]["explained_by"],
            "elpd": row["elpd"],
            "elpd_mcse": row["elpd_mcse"],
            "ppp": check["value"],
            "ppp_mcse": check["se"],
            **sources.found[name]["choice"],
            "from_priors": sources.found[name]["from_priors"],
            "method": row["method"],
            "pareto_k": row["pareto_k"],
            "converged": sources.found[name]["reliable"],
            "note": sources.found[name]["note"],
        }
        for (name, row), q, check in zip(rows.items(), adjusted.tolist(), replicated, strict=True)
    }
