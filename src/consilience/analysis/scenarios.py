"""Fit each scenario. One that changes the model is criticised again, since that is how a mended model is judged."""

from dataclasses import dataclass
from functools import partial
from typing import TypedDict

import numpy as np

from consilience.analysis.criticising import Criticism
from consilience.analysis.criticism.conflict.checks import Checks
from consilience.analysis.criticism.support import is_left_to_priors
from consilience.analysis.criticism.synthesis import Synthesis, refit_work
from consilience.analysis.criticism.validation.cross_validation import CHEAP_WORK, Round
from consilience.analysis.criticism.validation.leave_out import LeaveOut
from consilience.analysis.naming import evidence_named
from consilience.analysis.outcome import outcome_of, synthesis_of
from consilience.analysis.profiles import Profiles, profiles_of_fit
from consilience.analysis.rechecking import Setting
from consilience.analysis.results.document import Outcome
from consilience.analysis.valuing import add_information
from consilience.analysis.variants import Variant
from consilience.engine.density.density import Program
from consilience.engine.sampling.fit import Fit, Goal, sample
from consilience.engine.sampling.workers import contained
from consilience.errors import InputError
from consilience.language.maths.arrays import slots_of
from consilience.messages import recorded, warning


class FittedScenario(TypedDict):
    outcome: Outcome
    profiles: Profiles


@dataclass(frozen=True)
class Scenarios:
    synthesis: Synthesis
    goal: Goal
    variants: dict[str, Variant]

    @property
    def main(self) -> Fit:
        return self.synthesis.fit

    @property
    def refits(self) -> int:
        return sum(1 + len(each.problem.sources) * self._criticised(each) for each in self.variants.values())

    def _criticised(self, variant: Variant) -> bool:
        cheap = len(variant.problem.graph.observations) * refit_work(self.main, self.goal.ess) < CHEAP_WORK
        return cheap and _is_remodelled(variant)

    def run(self) -> dict[str, FittedScenario]:
        """Those that are criticised go one at a time, so that their own refits can share the cores."""
        workers, found = self.main.chains.workers, dict[str, FittedScenario]()
        plain = [name for name, variant in self.variants.items() if not _is_remodelled(variant)]
        for names in (plain, *([name] for name in self.variants if name not in plain)):
            tasks = {("scenario", name): partial(self._fitted, name) for name in names}
            found.update(zip(names, workers.complete("Fitting the scenarios", tasks), strict=True))
        return {name: found[name] for name in self.variants}

    def _fitted(self, name: str) -> FittedScenario:
        variant, chains = self.variants[name], self.main.chains
        problem, graph = variant.problem, variant.problem.graph
        same = graph is chains.density.graph
        watched, seeds = slots_of(problem.monitored, problem.strategies), chains.seeds / "scenario" / name
        try:
            with contained():
                program, heritage = (chains.density.program, self.main.heritage) if same else (Program(graph), None)
                fit = sample(
                    program,
                    variant.weights,
                    watched,
                    self.goal,
                    seeds,
                    chains.workers,
                    heritage,
                    None,
                    variant.withheld,
                )
                outcome = outcome_of(problem, fit, criticise=True, deciding=True, main=False)
                setting = Setting(variant.withheld, grafted=bool(variant.scenario.biases))
                add_information(problem, fit, outcome, not problem.strategies, whole=False, setting=setting)
                if "decision" in outcome:
                    strategies = slots_of(problem.strategies)
                    outcome["from_priors"] = is_left_to_priors(self.synthesis, fit, strategies, variant.dropped)
                profiles = profiles_of_fit(fit, problem.quantities)
                if fit.converged and _is_remodelled(variant):
                    self._criticise(variant, fit, outcome)
        except InputError as error:
            failure = warning("fit-failed", f"The fit failed: {error.cause}")
            outcome = {"converged": False, "messages": recorded([failure]), "summary": {}}
            profiles = {}
        outcome["messages"][:0] = recorded(variant.warnings)
        outcome["dropped"], outcome["changes"] = graph.nodes.labels(variant.dropped), variant.changes
        return {"outcome": outcome, "profiles": profiles}

    def _criticise(self, variant: Variant, fit: Fit, outcome: Outcome) -> None:
        problem = variant.problem
        synthesis = synthesis_of(problem, fit, outcome, self.goal, deciding=False).hurried()
        if self._criticised(variant):
            Criticism(synthesis, [], lambda *parts: bool({"fit", "conflict"} & {*parts}), False).add_to(outcome, False)
        elif variant.scenario.biases:
            biased = evidence_named(problem.graph, problem.sources, [bias.evidence for bias in variant.scenario.biases])
            names = [name for name, members in synthesis.sources.items() if np.isin(members, biased).any()]
            sources = Round.planned(LeaveOut(synthesis), synthesis.sources, names, False, False)
            sources.refit(sources.waiting, synthesis.goal, "Leaving out each biased source")
            outcome["conflict"] = Checks(sources, [], False).run()


def _is_remodelled(variant: Variant) -> bool:
    """A refit of a scenario does not keep its cut, and a weight below 1 is no model of the data."""
    scenario = variant.scenario
    return bool(scenario.replacements or scenario.biases) and not (scenario.cut or scenario.weights)
