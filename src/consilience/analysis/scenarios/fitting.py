"""Fit each scenario, and run some of the parts on it.

One that changes the model is criticised again, since that is how a revised model is judged. It is fitted before the
refits are planned, so that the plan has its own.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias, TypedDict, TypeVar

import numpy as np

from consilience.analysis.assembly import assemble
from consilience.analysis.budget import ASIDES_IN_A_BUDGET, SECOND, Budget, Demand, Ledger, more_budget
from consilience.analysis.choice.net_benefits import BRIEF_APPRAISAL, DECISION
from consilience.analysis.choice.support import is_left_to_priors
from consilience.analysis.conflict.checks import CONFLICT
from consilience.analysis.conflict.split_list import SPLIT_LIST, SplitList
from consilience.analysis.cross_validation import ELPD, LOO_P
from consilience.analysis.goodness_of_fit.assessment import FIT, FIT_BY_SOURCE, ITEMS
from consilience.analysis.information.valuation import PRECISION, RESEARCH, VALUATION
from consilience.analysis.leave_out.rounds import SCREENED_SOURCES, screen_sources
from consilience.analysis.problem.naming import evidence_named
from consilience.analysis.problem.variants import Variant, about_scenarios
from consilience.analysis.results.document import Outcome
from consilience.analysis.results.profiles import LEVELS, MAX_PROFILED, profiles_of
from consilience.analysis.runner import Analysis, AnyPart, Part, Reads
from consilience.analysis.sources import FAILED_REFITS
from consilience.analysis.summary import CONVERGED, MODES, SAMPLING, STRATIFIED, SUMMARY
from consilience.analysis.synthesis.fitting import quick_synthesis, resumable_fit
from consilience.analysis.synthesis.synthesis import Synthesis, refit_work
from consilience.analysis.trials.accuracy import ACCURACY
from consilience.analysis.trials.checks.splits import COMPARISONS
from consilience.analysis.trials.estimates import TRIALS
from consilience.engine.density.density import Program
from consilience.engine.sampling.fit import Fit, sample
from consilience.engine.sampling.workers.pool import contained
from consilience.errors import InputError, listing
from consilience.inputs.study.keys import bias_scenario
from consilience.language.maths.arrays import Array, slots_of
from consilience.messages import MessageRecord, note, recorded, warning

# What is given of any refit that stands by itself.
REFIT_PARTS = (
    CONVERGED,
    SUMMARY,
    TRIALS,
    ACCURACY,
    ITEMS,
    FIT,
    FIT_BY_SOURCE,
    BRIEF_APPRAISAL,
    DECISION,
    STRATIFIED,
    MODES,
    SAMPLING,
)
PURPOSE, ACTIVITY = "the study's scenarios", "Fitting the scenarios"

# The first quantities' quantiles, as plain data that a task can return.
Profiles: TypeAlias = dict[str, list[float]]
Result = TypeVar("Result")


class FittedScenario(TypedDict):
    """`seconds` is what its further refits took, if they were not on the main analysis's ledger."""

    outcome: Outcome
    profiles: Profiles
    seconds: float


@dataclass(frozen=True)
class _Scenario:
    """One scenario of the `main` synthesis. A fault in it costs only its own results."""

    main: Synthesis
    variant: Variant

    def checks(self, budget: Budget) -> Sequence[AnyPart]:
        """All of the criticism if that is quick, or else the splits of the sources that it gives a bias."""
        problem, biases = self.variant.problem, self.variant.scenario.biases
        if not self.variant.is_remodelled:
            return ()
        if self.is_quick_to_criticise(budget):
            return CONFLICT, LOO_P, ELPD, FAILED_REFITS
        if not biases:
            return ()
        biased = evidence_named(problem.graph, problem.sources, [bias.evidence for bias in biases])
        counted = problem.sources.among(self.variant.weights > 0)
        names = [name for name, members in counted.items() if np.isin(members, biased).any()]
        sources = replace(SCREENED_SOURCES, run=partial(screen_sources, names=names))
        splits = replace(SPLIT_LIST, run=partial(SplitList, automatic=False))
        return sources, replace(COMPARISONS, run=lambda _: [], entry=False), splits, CONFLICT, FAILED_REFITS

    def is_quick_to_criticise(self, budget: Budget) -> bool:
        return self.seconds_to_criticise < budget.for_asides

    @property
    def seconds_to_criticise(self) -> float:
        return len(self.variant.problem.graph.observations) * self.seconds

    @property
    def seconds(self) -> float:
        return refit_work(self.main.fit, self.main.scenario_goal.ess) / SECOND

    def analysis(self, ledger: Ledger, checks: Sequence[AnyPart] = ()) -> Analysis:
        """It is fitted now, and its parts are run later. The journal keeps the chains of one that has `checks`."""
        main, variant, problem, name = self.main, self.variant, self.variant.problem, self.variant.scenario.name
        same = problem.graph is main.graph
        program = main.fit.chains.density.program if same else Program(problem.graph)
        watched, seeds = slots_of(problem.monitored, problem.strategies), main.seeds / "scenario" / name
        task = program, variant.weights, watched, main.scenario_goal, seeds, main.workers
        if checks:
            fit = resumable_fit(("scenario", name), *task)
        else:
            fit = sample(*task, main.fit.warm_start if same else None, withheld=variant.withheld)
        parts = [
            *REFIT_PARTS,
            replace(VALUATION, demands=None),
            *([] if problem.strategies else [PRECISION]),
            RESEARCH,
            Part("from_priors", self._is_from_priors, needs=(DECISION,)),
            *(checks if fit.converged else ()),
        ]
        prepare = partial(quick_synthesis, problem, fit, main.scenario_goal)
        return Analysis(parts, ledger, problem, fit, prepare, variant=variant)

    def _is_from_priors(self, analysis: Analysis) -> bool | None:
        strategies, gone = slots_of(analysis.problem.strategies), self.variant.dropped
        return is_left_to_priors(self.main, analysis.fit, strategies, gone) if analysis[DECISION] else None

    def finished(self, analysis: Analysis | InputError) -> FittedScenario:
        def results(own: Analysis) -> tuple[Outcome, Profiles]:
            return assemble(own, self.variant.warnings), _profiles(own.fit, own.problem.quantities)

        found = analysis if isinstance(analysis, InputError) else _caught(partial(results, analysis))
        if isinstance(found, InputError):
            messages = recorded([*self.variant.warnings, warning("fit-failed", f"The fit failed: {found.cause}")])
            found = Outcome(converged=False, messages=messages, summary={}), {}
        dropped = self.variant.problem.graph.nodes.labels(self.variant.dropped)
        outcome = found[0] | {"dropped": dropped, "changes": self.variant.changes}
        return {"outcome": outcome, "profiles": found[1], "seconds": 0.0}

    def as_task(self, budget: Budget, seconds: float) -> FittedScenario:
        """All of one that has no checks. Any refits for its EVSI may take so many `seconds`."""
        ledger = Ledger(budget, self.main.workers, seconds)
        return self.finished(_caught(partial(self.analysis, ledger))) | {"seconds": ledger.committed}


def _caught(work: Callable[[], Result]) -> Result | InputError:
    try:
        with contained():
            return work()
    except InputError as error:
        return error


@dataclass(frozen=True)
class _Scenarios:
    """`every` one that is wanted. Those that are `criticised` are already fitted, and `demands` has their refits."""

    every: dict[str, _Scenario]
    criticised: dict[str, Analysis | InputError]
    demands: list[Demand]


def _prepare(analysis: Analysis) -> _Scenarios:
    """If the scenarios are not wanted for their own sake, only those with the study's bias terms are."""
    wanted = analysis.get(EVERY_SCENARIO) or list(map(bias_scenario, analysis.problem.study.biases))
    every = {name: _Scenario(analysis.synthesis, each) for name, each in analysis.scenarios.items() if name in wanted}
    criticised, demands, ledger = dict[str, Analysis | InputError](), list[Demand](), analysis.ledger

    def surveyed(name: str, checks: Sequence[AnyPart]) -> Analysis:
        found = every[name].analysis(ledger.of_scenario(name), checks)
        demands.extend(found.demands())
        return found

    for name, scenario in every.items():
        if checks := scenario.checks(ledger.budget):
            analysis.synthesis.workers.announce(ACTIVITY)
            ledger.charge(scenario.seconds)
            criticised[name] = _caught(partial(surveyed, name, checks))
    if others := [scenario for name, scenario in every.items() if name not in criticised]:
        demands.append(Demand(PURPOSE, len(others), others[0].seconds, required=True))
    return _Scenarios(every, criticised, demands)


def _fit_all(analysis: Analysis) -> dict[str, FittedScenario]:
    """Those that are criticised go one at a time, so that their own refits can share the cores."""
    scenarios, ledger, found = analysis[PREPARED_SCENARIOS], analysis.ledger, dict[str, FittedScenario]()
    if others := [name for name in scenarios.every if name not in scenarios.criticised]:
        share = ledger.left / ledger.take(PURPOSE)
        tasks = {("scenario", name): partial(scenarios.every[name].as_task, ledger.budget, share) for name in others}
        found |= zip(others, analysis.synthesis.workers.complete(ACTIVITY, tasks), strict=True)
        ledger.charge(sum(each["seconds"] for each in found.values()))
    found |= {name: scenarios.every[name].finished(own) for name, own in scenarios.criticised.items()}
    return {name: found[name] for name in scenarios.every}


def _messages(found: dict[str, FittedScenario], analysis: Analysis) -> list[MessageRecord]:
    every, budget, said = analysis[PREPARED_SCENARIOS].every, analysis.ledger.budget, []
    remodelled = [name for name, each in every.items() if each.variant.is_remodelled]
    if unchecked := [name for name in remodelled if not every[name].is_quick_to_criticise(budget)]:
        names = listing([f"“{name}”" for name in unchecked])
        text = f"to save time, the checks of the evidence were not all made again for {names}."
        wanted = max(every[name].seconds_to_criticise for name in unchecked) * ASIDES_IN_A_BUDGET
        said.append(note("scenario-checks-skipped", text, fix=more_budget(wanted)))
    return recorded(said) + about_scenarios({name: each["outcome"]["messages"] for name, each in found.items()})


def _profiles(fit: Fit, quantities: dict[str, int]) -> Profiles:
    draws = fit.draws_of(slots_of(quantities)[:MAX_PROFILED])
    levels = profiles_of(draws.reshape(len(draws), math.prod(draws.shape[1:])))
    return dict(zip(quantities, levels.tolist(), strict=False))


def _profile_rows(analysis: Analysis) -> Array:
    """(row, quantity, level): the first quantities under the priors, in the main fit and in each scenario."""
    quantities, missing = dict(list(analysis.problem.quantities.items())[:MAX_PROFILED]), [np.nan] * len(LEVELS)
    scenarios = analysis[SCENARIO_FITS].values() if analysis.get(SCENARIOS) else []
    fits = [_profiles(analysis.fit, quantities), *(each["profiles"] for each in scenarios)]
    prior = profiles_of(analysis.synthesis.priors.nodes(slots_of(quantities))).tolist()
    rows = [prior, *([each.get(name, missing) for name in quantities] for each in fits)]
    return np.array(rows, float).reshape(len(rows), len(quantities), len(LEVELS))


EVERY_SCENARIO = Part("every scenario", lambda analysis: list(analysis.scenarios), reads=Reads.PROPOSALS)
PREPARED_SCENARIOS = Part("prepared scenarios", _prepare, after=(DECISION, EVERY_SCENARIO))
SCENARIO_FITS = Part(
    "scenario fits",
    _fit_all,
    needs=(PREPARED_SCENARIOS,),
    messages=_messages,
    demands=lambda analysis: analysis[PREPARED_SCENARIOS].demands,
    reads=Reads.ROLES | Reads.NET_BENEFITS,
)
SCENARIOS = Part(
    "scenarios",
    lambda analysis: {name: each["outcome"] for name, each in analysis[SCENARIO_FITS].items()} or None,
    needs=(EVERY_SCENARIO, SCENARIO_FITS),
)
PROFILES = Part("profiles", _profile_rows, after=(SCENARIOS,), chosen_by=("identifiability", "scenarios"), entry=False)
