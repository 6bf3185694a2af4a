"""Leave out each source, or other unit of evidence: by refits while they are cheap, and by reweighting beyond."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypedDict

import numpy as np

from consilience.analysis.budget import Demand
from consilience.analysis.goodness_of_fit.assessment import ASSESSMENT
from consilience.analysis.leave_out.leave_out import LeaveOut, LeftOut, no_result
from consilience.analysis.leave_out.prediction import NO_P
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.summary import CONVERGED
from consilience.engine.sampling.fit import Goal
from consilience.language.maths.arrays import Index, joined
from consilience.messages import MessageRecord, recorded, warning

UNAFFORDABLE = "Reweighting is unreliable for it, and the budget did not allow its refit."
# So many are left out even if what the study asks for by name takes all of the first plan.
MIN_SOURCES = 10
OF_SOURCES = "leaving out sources"


class Validation(TypedDict):
    """One observation, or one vector, predicted from all the other evidence."""

    elpd: float
    elpd_mcse: float
    p: float
    p_mcse: float
    p_adjusted: float
    extrapolated: bool
    method: str
    pareto_k: float
    reliable: bool


@dataclass(frozen=True)
class LeaveOutRound:
    """Units of evidence that do not overlap, and what is known of leaving out each.

    Those that are `waiting` need a refit, the most surprising first.
    """

    leave_out: LeaveOut
    units: Mapping[str, Index]
    found: dict[str, LeftOut]
    waiting: list[str]

    @property
    def skipped(self) -> set[str]:
        """Those that need a refit and have had none."""
        return {name for name in self.waiting if self.found[name]["method"] != "refit"}

    @property
    def slowdown(self) -> float:
        """The refits' mean cost over their estimate, if more. Without some evidence a posterior can be far harder."""
        spent = [each["work"] for each in self.found.values() if each["work"]]
        return max(float(np.mean(spent or [0])) / self.leave_out.synthesis.refit_work, 1)

    def refitted(self, names: list[str], goal: Goal, activity: str) -> "LeaveOutRound":
        """With these units' refits. One that fails does not replace an answer that was reliable."""
        synthesis, found = self.leave_out.synthesis, dict(self.found)
        tasks = {
            (synthesis.seeds.path, "without", name, tuple(self.units[name].tolist()), goal): partial(
                self.leave_out.refit, [self.units[name]], joined([]), goal
            )
            for name in names
        }
        for name, (exact,) in zip(names, synthesis.workers.complete(activity, tasks), strict=True):
            if exact["reliable"] or not found[name]["reliable"]:
                found[name] = exact | {"pareto_k": found[name]["pareto_k"]}
        return replace(self, found=found)


def screen(analysis: Analysis, units: Mapping[str, Index], names: list[str], influences: bool) -> LeaveOutRound:
    """The units with these `names`, before any refit. Unless refits are cheap, reweighting is tried first.

    It always is for trials, since their own effects can be integrated out and most of them then move little.
    """
    leave_out, synthesis, found = analysis[LEAVE_OUT], analysis.synthesis, {}
    is_cheap = analysis.ledger.budget.is_cheap(len(names) * synthesis.refit_seconds)
    if synthesis.is_cut or (is_cheap and not synthesis.has_only_trials):
        assessment, labels = analysis[ASSESSMENT], synthesis.graph.nodes.labels
        waiting = sorted(names, key=lambda name: -assessment.mean_deviance(labels(units[name])))
    else:
        synthesis.workers.announce("Reweighting the draws")
        place = {name: number for number, name in enumerate(units)}
        rough = leave_out.reweight(list(units.values()), [place[name] for name in names], influences)
        found = dict(zip(names, rough, strict=True))
        waiting = sorted((name for name in names if not found[name]["reliable"]), key=lambda n: _surprise(found[n]))
    note = UNAFFORDABLE if found else "The budget did not allow its refit."
    for name in waiting:
        found[name] = no_result("PSIS", note, found[name]["pareto_k"] if name in found else math.nan)
    return LeaveOutRound(leave_out, units, {name: found[name] for name in names}, waiting)


def _surprise(left_out: LeftOut) -> float:
    p = left_out["prediction"]["whole"]["value"] if left_out["prediction"] else math.nan
    return 1 if math.isnan(p) else p


def validation(left_out: LeftOut) -> Validation:
    p = left_out["prediction"]["whole"] if left_out["prediction"] else NO_P
    return {
        "elpd": left_out["elpd"]["value"],
        "elpd_mcse": left_out["elpd"]["se"],
        "p": p["value"],
        "p_mcse": p["se"],
        "p_adjusted": math.nan,
        "extrapolated": p["extrapolated"],
        "method": left_out["method"],
        "pareto_k": left_out["pareto_k"],
        "reliable": left_out["reliable"] and not math.isnan(left_out["elpd"]["value"]),
    }


def _leave_out(analysis: Analysis) -> LeaveOut:
    synthesis = analysis.synthesis
    return LeaveOut(synthesis, not analysis.ledger.budget.is_cheap(len(synthesis.sources) * synthesis.refit_seconds))


def _unconverged_warning(leave_out: LeaveOut | None, analysis: Analysis) -> list[MessageRecord]:
    if leave_out or not analysis.synthesis.sources:
        return []
    text = (
        "The sources were not left out in turn, so conflict and influence are unchecked: the full fit did not converge."
    )
    fix = "Put that right, or run the checks anyway with --only items,sources,conflict,influence."
    return recorded([warning("sources-unchecked", text, fix=fix)])


def screen_sources(analysis: Analysis, names: list[str] | None = None) -> LeaveOutRound:
    """The sources with these `names`, or else all, before any refit."""
    sources, influences = analysis.synthesis.sources, analysis.get(INFLUENCED) is not None
    return screen(analysis, sources, list(sources) if names is None else names, influences)


def _demand_for_sources(analysis: Analysis) -> list[Demand]:
    count, advice = len(analysis[SCREENED_SOURCES].waiting), "Or group the observations under [sources]."
    return [Demand(OF_SOURCES, count, analysis.synthesis.refit_seconds, MIN_SOURCES, advice=advice)]


def _without_sources(analysis: Analysis) -> LeaveOutRound:
    screened, count = analysis[SCREENED_SOURCES], analysis.ledger.take(OF_SOURCES)
    found = screened.refitted(screened.waiting[:count], analysis.synthesis.goal, "Leaving out each source")
    analysis.ledger.reprice(found.slowdown)
    return found


LEAVE_OUT = Part(
    "leave-out",
    _leave_out,
    needs=(ASSESSMENT,),
    applies=lambda analysis: (analysis[CONVERGED] or analysis.forced) and bool(analysis.synthesis.sources),
    messages=_unconverged_warning,
)
# The quantities on which each source's influence is measured. Reweighting spares them if no part needs them.
INFLUENCED = Part("influenced quantities", lambda analysis: analysis[LEAVE_OUT].quantities, needs=(LEAVE_OUT,))
SCREENED_SOURCES = Part("screened sources", screen_sources, needs=(LEAVE_OUT,), after=(INFLUENCED,), entry=False)
WITHOUT_SOURCES = Part("without sources", _without_sources, needs=(SCREENED_SOURCES,), demands=_demand_for_sources)
