"""Leave out every source and every observation: exactly while that is cheap, and by reweighting beyond."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypedDict

import numpy as np

from consilience.analysis.criticism.validation.leave_out import LeaveOut, LeftOut, nothing
from consilience.analysis.criticism.validation.p_values import NO_P
from consilience.analysis.criticism.validation.predictive_density import error_of_total
from consilience.engine.sampling.fit import Goal
from consilience.language.maths.arrays import Index, joined

# In estimated nanoseconds: up to the first, everything is refitted. The second limits refits where k is high.
CHEAP_WORK, MOST_WORK = 20e9, 400e9
UNAFFORDABLE = "Reweighting is unreliable for it, and there were too many such to refit."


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


@dataclass
class Round:
    """Units that do not overlap, what is known of each so far, and those that are `waiting` for a refit."""

    leave_out: LeaveOut
    units: Mapping[str, Index]
    found: dict[str, LeftOut]
    waiting: list[str]

    @classmethod
    def planned(
        cls, leave_out: LeaveOut, units: Mapping[str, Index], names: list[str], influences: bool, insisted: bool
    ) -> "Round":
        """Only the units with these `names` are left out. Unless `insisted` on, refits have a limit."""
        synthesis, found, waiting = leave_out.synthesis, {}, names
        if len(names) * synthesis.refit_work > CHEAP_WORK and not synthesis.is_cut:
            synthesis.workers.announce("Reweighting the draws")
            place = {name: number for number, name in enumerate(units)}
            rough = leave_out.reweight(list(units.values()), [place[name] for name in names], influences)
            found = dict(zip(names, rough, strict=True))
            waiting = sorted((name for name in names if not found[name]["reliable"]), key=lambda n: _surprise(found[n]))
        affordable = len(waiting) if insisted else int(MOST_WORK / synthesis.refit_work)
        for name in waiting:
            note = UNAFFORDABLE if found and not synthesis.is_cut else "There were too many to refit."
            found[name] = nothing("PSIS", note, found[name]["pareto_k"] if name in found else math.nan)
        return cls(leave_out, units, {name: found[name] for name in names}, waiting[:affordable])

    @property
    def usual_work(self) -> float:
        """What a refit costs. Without some evidence a posterior can be far harder than the full fit foretold."""
        spent = [each["work"] for each in self.found.values() if each["work"]]
        return max(self.leave_out.synthesis.refit_work, float(np.mean(spent or [0])))

    def refit(self, names: list[str], goal: Goal, activity: str) -> None:
        """A refit that fails does not replace an answer that was reliable."""
        synthesis = self.leave_out.synthesis
        tasks = {
            (synthesis.seeds.path, "without", name, tuple(self.units[name].tolist()), goal): partial(
                self.leave_out.refit, [self.units[name]], joined([]), goal
            )
            for name in names
        }
        for name, (exact,) in zip(names, synthesis.workers.complete(activity, tasks), strict=True):
            if exact["reliable"] or not self.found[name]["reliable"]:
                exact["pareto_k"] = self.found[name]["pareto_k"]
                self.found[name] = exact


def _surprise(left_out: LeftOut) -> float:
    p = left_out["prediction"]["whole"]["value"] if left_out["prediction"] else math.nan
    return 1 if math.isnan(p) else p


def single_units(leave_out: LeaveOut) -> dict[str, Index]:
    """Each observation by itself, and each observed vector whole."""
    graph, observations = leave_out.synthesis.graph, leave_out.synthesis.observations
    vector = {slot: name for name, slots in graph.observed_vectors.items() for slot in slots.tolist()}
    units: dict[str, list[int]] = {}
    for label, slot in zip(graph.nodes.labels(observations), observations.tolist(), strict=True):
        units.setdefault(vector.get(slot, label), []).append(slot)
    return {name: np.array(slots) for name, slots in units.items()}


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


def total_elpd(units: list[LeftOut]) -> tuple[float, float, float]:
    """The sum, its Monte Carlo error and its standard error over data sets; NaN unless every unit is reliable."""
    rows = [validation(each) for each in units]
    if not (rows and all(row["reliable"] for row in rows)):
        return math.nan, math.nan, math.nan
    elpd = np.array([row["elpd"] for row in rows])
    spread = elpd.std(ddof=1) * math.sqrt(len(rows)) if len(rows) > 1 else math.nan
    return float(elpd.sum()), error_of_total([each["elpd"] for each in units]), float(spread)
