"""Leave-one-out cross-validation: each observation's predictive density and p-value, and the total elpd."""

import math
from dataclasses import replace

import numpy as np

from consilience.analysis.budget import Demand
from consilience.analysis.conflict.checks import CONFLICT_CHECKS, left_out_sources
from consilience.analysis.goodness_of_fit.assessment import Elpd, LooPValue
from consilience.analysis.leave_out.leave_out import LeftOut
from consilience.analysis.leave_out.predictive_density import error_of_total
from consilience.analysis.leave_out.rounds import (
    LEAVE_OUT,
    SCREENED_SOURCES,
    WITHOUT_SOURCES,
    LeaveOutRound,
    Validation,
    screen,
    validation,
)
from consilience.analysis.posterior.significance import holm
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.synthesis.nuisances import trial_data
from consilience.analysis.trials.checks.evidence import OUTCOMES
from consilience.language.maths.arrays import Index

OF_OBSERVATIONS = "leaving out observations"


def _screen_observations(analysis: Analysis) -> LeaveOutRound:
    """Each observation by itself, and each observed vector whole. One that is left out as a source is not again."""
    synthesis = analysis.synthesis
    graph, observations = synthesis.graph, synthesis.observations
    vector = {slot: name for name, slots in graph.observed_vectors.items() for slot in slots.tolist()}
    members: dict[str, list[int]] = {}
    for label, slot in zip(graph.nodes.labels(observations), observations.tolist(), strict=True):
        members.setdefault(vector.get(slot, label), []).append(slot)
    units, sources = {name: np.array(slots) for name, slots in members.items()}, analysis.get(SCREENED_SOURCES)
    done = {sources.units[name].tobytes() for name in sources.found} if sources else set()
    found = screen(analysis, units, [name for name in units if units[name].tobytes() not in done], influences=False)
    waiting = [name for name in found.waiting if not _is_left_to_priors(analysis, units[name])]
    return replace(found, waiting=waiting)


def _is_left_to_priors(analysis: Analysis, unit: Index) -> bool:
    """Whether it is an arm of a trial that only the vague priors could predict. Its refit would wander among them."""
    synthesis = analysis.synthesis
    if not (synthesis.trials and trial_data(synthesis.graph, synthesis.trials)[unit].all()):
        return False
    if synthesis.rank and synthesis.rank.lost_without(unit):
        return True
    return any(evidence.is_unbounded_without(unit) for evidence in analysis[OUTCOMES])


def _demand_for_observations(analysis: Analysis) -> list[Demand]:
    """There is no elpd_loo without them all, so failing that only the likeliest outliers are worth their cost."""
    count, seconds = len(analysis[SCREENED_OBSERVATIONS].waiting), analysis.synthesis.refit_seconds
    return [Demand(OF_OBSERVATIONS, count, seconds, partial_seconds=analysis.ledger.budget.for_extras)]


def _without_observations(analysis: Analysis) -> LeaveOutRound:
    screened, count = analysis[SCREENED_OBSERVATIONS], analysis.ledger.take(OF_OBSERVATIONS)
    return screened.refitted(screened.waiting[:count], analysis.synthesis.goal, "Leaving out each observation")


def _each_observation(analysis: Analysis) -> dict[str, LeftOut]:
    """Those that are sources by themselves were left out as such."""
    singles = analysis[WITHOUT_OBSERVATIONS]
    sources = left_out_sources(analysis) if analysis.get(WITHOUT_SOURCES) else None
    as_sources = {sources.units[name].tobytes(): each for name, each in sources.found.items()} if sources else {}
    return {name: singles.found.get(name) or as_sources[members.tobytes()] for name, members in singles.units.items()}


def _cross_validation(analysis: Analysis) -> dict[str, Validation]:
    each = analysis[EACH_OBSERVATION]
    rows = {name: validation(left_out) for name, left_out in each.items()}
    p = np.array([rows[name]["p"] if left_out["reliable"] else math.nan for name, left_out in each.items()])
    return {name: rows[name] | {"p_adjusted": adjusted} for name, adjusted in zip(rows, holm(p).tolist(), strict=True)}


def _elpd(analysis: Analysis) -> Elpd | None:
    """None unless every observation's is reliable."""
    units = list(analysis[EACH_OBSERVATION].values())
    if not (units and all(validation(each)["reliable"] for each in units)):
        return None
    elpd = np.array([each["elpd"]["value"] for each in units])
    return {
        "elpd_loo": float(elpd.sum()),
        "elpd_loo_mcse": error_of_total([each["elpd"] for each in units]),
        "elpd_loo_se": float(elpd.std(ddof=1) * math.sqrt(len(units))) if len(units) > 1 else math.nan,
    }


def _loo_p(analysis: Analysis) -> dict[str, LooPValue]:
    found: dict[str, LooPValue] = {}
    sources = left_out_sources(analysis)
    for name, left_out in sources.found.items():
        if prediction := left_out["prediction"]:
            labels = analysis.problem.graph.nodes.labels(sources.units[name])
            for label, p, from_prior in zip(labels, prediction["each"], prediction["from_prior"], strict=True):
                found[label] = {
                    "loo_p": p["value"],
                    "loo_p_mcse": p["se"],
                    "loo_p_extrapolated": p["extrapolated"],
                    "loo_reliable": left_out["reliable"] and not from_prior,
                }
    return found


SCREENED_OBSERVATIONS = Part(
    "screened observations", _screen_observations, needs=(LEAVE_OUT, OUTCOMES), after=(SCREENED_SOURCES,)
)
WITHOUT_OBSERVATIONS = Part(
    "without observations",
    _without_observations,
    needs=(SCREENED_OBSERVATIONS,),
    after=(WITHOUT_SOURCES,),
    demands=_demand_for_observations,
)
EACH_OBSERVATION = Part("each observation", _each_observation, needs=(WITHOUT_OBSERVATIONS,), after=(CONFLICT_CHECKS,))
CROSS_VALIDATION = Part("cross_validation", _cross_validation, needs=(EACH_OBSERVATION,))
ELPD = Part("elpd", _elpd, needs=(EACH_OBSERVATION,), chosen_by=("fit",), entry=False)
LOO_P = Part("loo_p", _loo_p, needs=(WITHOUT_SOURCES,), after=(CONFLICT_CHECKS,), chosen_by=("items",), entry=False)
