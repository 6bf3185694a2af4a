"""EVSI by refitting the model to a study's simulated data, where a regression on their summaries may not do."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from consilience.analysis.budget import SECOND, Demand
from consilience.analysis.decision.estimates import (
    Flag,
    VoiEstimate,
    disagree,
    is_regressed,
    shrinkage_weight,
    with_note,
)
from consilience.analysis.decision.evppi import DECISION, VoiTargets
from consilience.analysis.problem.problem import Problem, pose
from consilience.analysis.problem.proposals import BoundProposal
from consilience.analysis.rare_events.search import net_benefits
from consilience.analysis.research.evsi import NestedEvsi, RegressionEvsi
from consilience.analysis.research.experiment import Experiment, matching_slots
from consilience.analysis.research.scope import reach_below_a_cut
from consilience.analysis.runner import Analysis
from consilience.analysis.synthesis.synthesis import refit_work
from consilience.engine.density.density import Program
from consilience.engine.sampling.fit import Fit, Goal, sample
from consilience.engine.sampling.workers.pool import contained
from consilience.errors import InputError
from consilience.language.maths.arrays import Array, Index, Mask, joined, slots_of
from consilience.language.syntax import Sampling, names_in
from consilience.messages import Message, warning

GOAL = Goal(ess=1000, rhat=1.02, max_work=60 * SECOND)
# Unless the study gives a number: the refits to begin with, and the most.
FIRST_REFITS, MAX_REFITS = 40, 1000
# No study takes more than an equal share of the time for its kind, among up to so many.
SHARED_AMONG = 4
ASKED = "the checks of proposed studies"
BELOW_A_CUT = "Its data lie below a cut, so only refits can value them."
TOO_SLOW = "The refits would take too long: a larger --budget would allow them."
GRAFTED = "A scenario with a bias cannot be refitted to new data."
RARE = "What it measures has rare values that refits would not meet."
# The kind of value, the study or source, and any size.
Key: TypeAlias = tuple[str, ...]
# For the decision and each quantity.
TargetValues: TypeAlias = dict[str, VoiEstimate]


def obstacle(proposal: BoundProposal | None) -> str:
    """Why there can be no refits, if there cannot. A source collected again has no `proposal`."""
    if not proposal:
        return ""
    drawn = {each.target.name for each in proposal.proposed.statements if isinstance(each, Sampling)}
    if calculated := [variable for variable in proposal.observed if variable not in drawn]:
        return f"A model cannot be fitted to {calculated[0]}, which is calculated."
    if names_in(each.seen for each in proposal.censorings) & {*proposal.unobserved}:
        return "Its follow-up ends at a time that is not observed."
    return ""


@dataclass(frozen=True)
class _Refits:
    """The refits of one experiment, whose `key` has its kind, its name and any size."""

    problem: Problem
    fit: Fit
    withheld: Index
    proposal: BoundProposal | None
    regression: RegressionEvsi
    key: tuple[str, ...]

    def means(self, data_sets: Array, first: int) -> Array:
        """(data set, half of the chains, mean), for data sets that are numbered from the `first`."""
        targets = self.regression.voi_targets
        tasks = {
            ("nested", self.fit.seeds.path, self.key, number): partial(self._refit, number, data)
            for number, data in enumerate(data_sets.T, first)
        }
        failure = [[math.nan] * (len(targets.net_benefit) + len(targets.quantities))] * 2
        found = self.fit.workers.complete(f"Refitting with simulated data from “{self.key[1]}”", tasks)
        return np.array([each or failure for each in found])

    def _refit(self, number: int, values: Array) -> list[list[float]]:
        """(half of the chains, mean). Empty if the refit failed."""
        problem, chains, targets = self.problem, self.fit.chains, self.regression.voi_targets
        try:
            with contained():
                model, data = self.regression.experiment.fitted_to(values)
                for censoring in self.proposal.censorings if self.proposal else ():
                    censoring.hide(data)
                bare = replace(problem.study, sources={}, splits=[], biases=[], labels={}, groups={}, proposed=[])
                own = pose(replace(bare, model=model, data=data), problem.monitor)
                strategies = slots_of(own.strategies if targets.decision_summary else {})
                quantities = slots_of({name: own.monitored[name] for name in targets.quantities})
                weights, place = own.graph.full_weights(), matching_slots(problem.graph.nodes, own.graph.nodes)
                # Hidden variables are numbered afresh in each binding.
                for name in problem.graph.hidden:
                    place[problem.graph.nodes.variables[name].slots] = -1
                weights[place[place >= 0]] = chains.density.weights[place >= 0]
                slots, seeds = np.concatenate([strategies, quantities]), self.fit.seeds / ascii(self.key) / number
                withheld = place[self.withheld]
                refit = sample(Program(own.graph), weights, slots, GOAL, seeds, self.fit.workers, withheld=withheld)
                draws = np.concatenate([net_benefits(refit, strategies), refit.draws_of(quantities)])
        except InputError:
            return []
        return draws.reshape(len(slots), 2, -1).mean(axis=2).T.tolist() if refit.converged else []


def asked_refits(problem: Problem, fit: Fit) -> Demand:
    """The refits of the proposed studies that set `check`, at one size each."""
    asked = [each for each in problem.proposals.values() if each.experiments and not obstacle(each)]
    return Demand(ASKED, sum(each.proposed.refits for each in asked), _seconds(fit), required=True)


def _seconds(fit: Fit) -> float:
    return refit_work(fit, GOAL.ess) / SECOND


@dataclass(frozen=True)
class NestedChecks:
    """Chooses the values that need refits. A scenario makes none of those that a study asks for.

    Nodes that are `rare` differ between strata.
    """

    analysis: Analysis
    targets: VoiTargets
    experiments: dict[Key, Experiment]
    regression: Callable[[Key], RegressionEvsi]
    rare: Mask

    def run(
        self, regressed: dict[Key, TargetValues]
    ) -> tuple[dict[Key, TargetValues], dict[Key, tuple[TargetValues, int]], list[Message]]:
        """The values as the refits correct them; the refits' own values, with their number; and warnings."""
        estimates, found, warnings = dict(regressed), dict[Key, tuple[TargetValues, int]](), list[Message]()
        analysis, whole, disputed = self.analysis, self.analysis.variant is None, set[str]()
        each, budget = _seconds(analysis.fit), analysis.ledger.budget
        for kind in ("evsi", "more_of_the_same"):
            seconds = budget.for_extras if whole and kind == "evsi" else budget.for_asides
            waiting = self._in_order_of_interest(kind, estimates)
            for place, key in enumerate(waiting):
                proposal = analysis.problem.proposals[key[1]] if kind == "evsi" else None
                asked = proposal.proposed.refits if proposal and whole else 0
                first = all(other[:2] != key[:2] for other in waiting[:place])
                if not ((asked and (first or key[1] in disputed)) or _needs_refits(estimates[key])):
                    continue
                sharing = max(1, min(SHARED_AMONG, sum(_needs_refits(estimates[other]) for other in waiting[place:])))
                values, refits = self._nested(key, proposal, asked, first, seconds, sharing)
                if not asked:
                    seconds -= refits * each
                if any(disagree(values[name], estimates[key][name]) for name in values):
                    disputed.add(key[1])
                estimates[key] = {
                    name: _corrected(value, values[name], key[1] in disputed) for name, value in estimates[key].items()
                }
                found[key] = values, refits
                if asked and first and math.isnan((value := next(iter(values.values())))["value"]):
                    text = f"“{key[1]}” could not be checked by refitting. {value['note']}"
                    warnings.append(warning("study-unchecked", text, subject=key[1]))
        return estimates, found, warnings

    def _in_order_of_interest(self, kind: str, estimates: dict[Key, TargetValues]) -> list[Key]:
        """Each study at its best size, or else its largest, and then at the others. Sources go by their value."""
        target = self.targets.names[0]

        def merit(key: Key) -> float:
            costs = self.analysis.problem.proposals[key[1]].costs if kind == "evsi" and target == DECISION else {}
            if kind == "evsi" and not costs:
                return 0
            return float(np.nan_to_num(estimates[key][target]["value"])) - (costs[key[2]] if costs else 0)

        keys = sorted((key for key in self.experiments if key[0] == kind), key=merit)[::-1]
        ranks = {key: sum(other[1] == key[1] for other in keys[:place]) for place, key in enumerate(keys)}
        return sorted(keys, key=ranks.__getitem__)

    def _nested(
        self, key: Key, proposal: BoundProposal | None, asked: int, planned: bool, seconds: float, sharing: int
    ) -> tuple[TargetValues, int]:
        """With the refits that were `asked` for, which may be `planned` already; or else with as many as are needed
        and fit in one share of so many `seconds`.
        """
        analysis, experiment, variant = self.analysis, self.experiments[key], self.analysis.variant
        fit, ledger, withheld = analysis.fit, analysis.ledger, variant.withheld if variant else joined([])
        if reason := GRAFTED if variant and variant.scenario.biases else obstacle(proposal):
            return self.targets.unknown(reason), 0
        if self.rare[experiment.measured].any():
            return self.targets.unknown(RARE), 0
        each, count, purpose = _seconds(fit), asked or FIRST_REFITS, f"valuing “{key[1]}” by refits"
        # A value that needs refits and gets none is flagged, or is not given.
        demand = Demand(purpose, 1, count * each, required=bool(asked), most_seconds=seconds, refits=count, silent=True)
        if not ((asked and planned) or ledger.follow_up(demand)):
            return self.targets.unknown(TOO_SLOW), 0
        try:
            with contained():
                reach = reach_below_a_cut(experiment, analysis.problem.graph, fit.chains.density.weights, withheld)
                refits = _Refits(analysis.problem, fit, withheld, proposal, self.regression(key), key)
                seeds = fit.seeds / "nested" / ascii(key)
                nested = NestedEvsi(refits.regression, refits.means, seeds, below_a_cut=reach is not None)
                nested.add(count)
                if not asked:
                    more, room = max(min(nested.needed(), MAX_REFITS) - count, 0), seconds / sharing - count * each
                    nested.add(ledger.follow_up(Demand(purpose, more, each, most_seconds=room, silent=True)))
                return nested.values(), nested.refits
        except InputError as error:
            return self.targets.unknown(f"It failed: {error.cause}"), 0


def _needs_refits(by_target: TargetValues) -> bool:
    return any("lossy" in value["flags"] or "below-a-cut" in value["flags"] for value in by_target.values())


def _corrected(regression: VoiEstimate, refits: VoiEstimate, disputed: bool) -> VoiEstimate:
    """The regression's value is moved towards the refits' as far as they differ by more than chance."""
    if "below-a-cut" in regression["flags"]:
        return with_note(refits, BELOW_A_CUT, "below-a-cut") if math.isnan(refits["value"]) else refits
    if "lossy" in regression["flags"] and refits["note"] == TOO_SLOW:
        return with_note(regression, TOO_SLOW)
    if not is_regressed(regression) or math.isnan(refits["value"]):
        return regression
    if not (disputed or "lossy" in regression["flags"]):
        return regression
    error, gap = max(refits["se"], regression["se"]), refits["value"] - regression["value"]
    flags: list[Flag] = [flag for flag in regression["flags"] if flag != "lossy"]
    value = regression["value"] + gap * shrinkage_weight(gap, refits["se"])
    return with_note(refits | {"value": value, "se": error}, regression["note"], *flags)
