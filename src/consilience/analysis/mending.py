"""Choose the studies whose values need refits, share out the work, and put the refits' values in."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from consilience.analysis.criticism.synthesis import refit_work
from consilience.analysis.decision.information import Flag, Value, is_regressed, remarked, trust
from consilience.analysis.decision.stakes import DECISION, Stakes, disagree
from consilience.analysis.designs import Design
from consilience.analysis.problem import Problem
from consilience.analysis.rechecking import FIRST_REFITS, GOAL, TOO_SLOW, Recheck, Setting, obstacle
from consilience.analysis.research.experiment import Experiment
from consilience.analysis.research.feedback import reach_below_a_cut
from consilience.analysis.research.sample_information import Trials
from consilience.engine.sampling.fit import Fit
from consilience.engine.sampling.workers import contained
from consilience.errors import InputError
from consilience.language.maths.arrays import Mask
from consilience.messages import Message, warning

# Estimated nanoseconds for refits that nobody asked for: of the proposed studies, in a scenario, and of the sources.
STUDY_WORK, SCENARIO_WORK, SOURCE_WORK = 120e9, 30e9, 30e9
# No study takes more than an equal share of that, among up to so many.
SHARED_AMONG = 4
BELOW_A_CUT = "Its data lie below a cut, so only refits can value them."
RARE = "What it measures has rare values that refits would not meet."
# The kind of value, the study or source, and any size.
Key: TypeAlias = tuple[str, ...]
# For the decision and each quantity.
Worth: TypeAlias = dict[str, Value]


@dataclass(frozen=True)
class Mending:
    """Only the `whole` analysis makes the checks that a study asks for. Nodes that are `rare` differ between strata."""

    problem: Problem
    fit: Fit
    setting: Setting
    whole: bool
    stakes: Stakes
    experiments: dict[Key, Experiment]
    trials: Callable[[Key], Trials]
    rare: Mask

    def run(self, worths: dict[Key, Worth], warnings: list[Message]) -> dict[Key, tuple[Worth, int]]:
        """Changes the `worths`. Returns the refits' own values, and how many there were."""
        found: dict[Key, tuple[Worth, int]] = {}
        each, doubted = refit_work(self.fit, GOAL.ess), set[str]()
        for kind, work in (("evsi", STUDY_WORK if self.whole else SCENARIO_WORK), ("more_of_the_same", SOURCE_WORK)):
            waiting = self._in_order_of_interest(kind, worths)
            for place, key in enumerate(waiting):
                design = self.problem.designs[key[1]] if kind == "evsi" else None
                asked = design.proposed.refits if design and self.whole else 0
                first = all(other[:2] != key[:2] for other in waiting[:place])
                if not ((asked and (first or key[1] in doubted)) or _needs_refits(worths[key])):
                    continue
                share = work / max(1, min(SHARED_AMONG, sum(_needs_refits(worths[other]) for other in waiting[place:])))
                values, refits = self._nested(key, design, asked, max(share, min(work, FIRST_REFITS * each)))
                work -= 0 if asked else refits * each
                if any(disagree(values[name], worths[key][name]) for name in values):
                    doubted.add(key[1])
                worths[key] = {
                    name: _mended(value, values[name], key[1] in doubted) for name, value in worths[key].items()
                }
                found[key] = values, refits
                if asked and first and math.isnan((value := next(iter(values.values())))["value"]):
                    warnings.append(
                        warning(
                            "study-unchecked",
                            f"“{key[1]}” could not be checked by refitting. {value['note']}",
                            subject=key[1],
                        )
                    )
        return found

    def _in_order_of_interest(self, kind: str, worths: dict[Key, Worth]) -> list[Key]:
        """Each study at its best size, or else its largest, and then at the others. Sources go by their value."""
        target = self.stakes.names[0]

        def merit(key: Key) -> float:
            costs = self.problem.designs[key[1]].costs if kind == "evsi" and target == DECISION else {}
            if kind == "evsi" and not costs:
                return 0
            return float(np.nan_to_num(worths[key][target]["value"])) - (costs[key[2]] if costs else 0)

        keys = sorted((key for key in self.experiments if key[0] == kind), key=merit)[::-1]
        ranks = {key: sum(other[1] == key[1] for other in keys[:place]) for place, key in enumerate(keys)}
        return sorted(keys, key=ranks.__getitem__)

    def _nested(self, key: Key, design: Design | None, asked: int, work: float) -> tuple[Worth, int]:
        experiment = self.experiments[key]
        if reason := obstacle(design, self.setting):
            return self.stakes.unknown(reason), 0
        if self.rare[experiment.measured].any():
            return self.stakes.unknown(RARE), 0
        if not asked and work < FIRST_REFITS * refit_work(self.fit, GOAL.ess):
            return self.stakes.unknown(TOO_SLOW), 0
        try:
            with contained():
                weights, withheld = self.fit.chains.density.weights, self.setting.withheld
                below_a_cut = reach_below_a_cut(experiment, self.problem.graph, weights, withheld) is not None
                recheck = Recheck(self.problem, self.fit, self.setting, design, self.trials(key), key)
                return recheck.run(asked, work, below_a_cut)
        except InputError as error:
            return self.stakes.unknown(f"It failed: {error.cause}"), 0


def _needs_refits(worth: Worth) -> bool:
    return any("lossy" in value["flags"] or "below-a-cut" in value["flags"] for value in worth.values())


def _mended(regression: Value, refits: Value, doubted: bool) -> Value:
    """The regression's value is moved towards the refits' as far as they differ by more than chance."""
    if "below-a-cut" in regression["flags"]:
        return remarked(refits, BELOW_A_CUT, "below-a-cut") if math.isnan(refits["value"]) else refits
    if not is_regressed(regression) or math.isnan(refits["value"]):
        return regression
    if not (doubted or "lossy" in regression["flags"]):
        return regression
    error, gap = max(refits["se"], regression["se"]), refits["value"] - regression["value"]
    flags: list[Flag] = [flag for flag in regression["flags"] if flag != "lossy"]
    value = regression["value"] + gap * trust(gap, refits["se"])
    return remarked(refits | {"value": value, "se": error}, regression["note"], *flags)
