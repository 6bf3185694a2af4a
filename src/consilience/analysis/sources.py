"""What the checks found of each source, in one row, and its influence on each quantity."""

import math

import numpy as np

from consilience.analysis.conflict.checks import CONFLICT_CHECKS, left_out_sources
from consilience.analysis.conflict.multiplicity import benjamini_hochberg
from consilience.analysis.cross_validation import WITHOUT_OBSERVATIONS
from consilience.analysis.goodness_of_fit.assessment import draws_for, predictive_checks
from consilience.analysis.leave_out.influence import Choice, Influence
from consilience.analysis.leave_out.rounds import INFLUENCED, WITHOUT_SOURCES, validation
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.runner import Analysis, Part, Reads
from consilience.errors import listing
from consilience.messages import Message, MessageRecord, note, recorded, warning


class SourceCheck(Choice):
    """A source's checks, and the decision without it. `conflict_p` and the five after it are from its split."""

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


def _source_checks(analysis: Analysis) -> dict[str, SourceCheck]:
    checks = analysis[CONFLICT_CHECKS]
    synthesis, sources, conflict = analysis.synthesis, checks.sources, checks.rows
    rows = {name: validation(left_out) for name, left_out in sources.found.items()}
    adjusted = benjamini_hochberg(
        np.array([rows[name]["p"] if each["reliable"] else math.nan for name, each in sources.found.items()])
    )
    draws = Draws.of(synthesis.fit, draws_for(len(synthesis.observations)))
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


def _influence(analysis: Analysis) -> dict[str, dict[str, Influence]]:
    return {name: left_out["influence"] for name, left_out in left_out_sources(analysis).found.items()}


def _influence_notes(found: object, analysis: Analysis) -> list[MessageRecord]:
    if found is None or (kept := len(analysis[INFLUENCED])) == len(analysis.problem.quantities):
        return []
    text = f"with so many sources, influence is given for only the first {kept:,} quantities."
    return recorded([note("influence-limited", text)])


def _failures(analysis: Analysis) -> list[Message]:
    """Warnings of the leave-out fits and the splits that failed."""
    sources = left_out_sources(analysis) if analysis.get(WITHOUT_SOURCES) else None
    rounds, found = filter(None, (sources, analysis.get(WITHOUT_OBSERVATIONS))), []
    refits = [(name, each) for own in rounds for name, each in own.found.items() if each["method"] == "refit"]
    if failed := [name for name, each in refits if not each["reliable"]]:
        text = (
            f"The refit failed or did not converge without {listing(failed)}. "
            "Do not rely on those sources' leave-out p-values or influence."
        )
        found.append(warning("refit-failed", text))
    if (checks := analysis.get(CONFLICT_CHECKS)) and checks.failed:
        text = f"The split failed or did not converge for {listing(checks.failed)}, so there is no p-value."
        found.append(warning("split-failed", text))
    return found


SOURCES = Part("sources", _source_checks, needs=(CONFLICT_CHECKS,), reads=Reads.NET_BENEFITS)
INFLUENCE = Part(
    "influence", _influence, needs=(INFLUENCED, WITHOUT_SOURCES), after=(CONFLICT_CHECKS,), messages=_influence_notes
)
FAILED_REFITS = Part(
    "failed refits",
    _failures,
    after=(CONFLICT_CHECKS, WITHOUT_SOURCES, WITHOUT_OBSERVATIONS),
    chosen_by=(),
    entry=False,
    messages=lambda found, _: recorded(found),
)
