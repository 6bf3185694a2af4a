"""Refit the model to a study's simulated data, where a regression on their summaries may not be enough."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from consilience.analysis.criticism.rare.net_benefit import net_benefits
from consilience.analysis.criticism.synthesis import refit_work
from consilience.analysis.decision.information import Value
from consilience.analysis.designs import Design
from consilience.analysis.problem import Problem, pose
from consilience.analysis.research.nested import NestedValues
from consilience.analysis.research.sample_information import Trials
from consilience.engine.density.density import Program
from consilience.engine.sampling.fit import Fit, Goal, sample
from consilience.engine.sampling.workers import contained
from consilience.errors import InputError
from consilience.language.maths.arrays import Array, Index, slots_of
from consilience.language.syntax import Sampling, names_in

GOAL = Goal(ess=1000, rhat=1.02, max_work=60e9)
# Unasked: the refits to begin with, and the most.
FIRST_REFITS, MOST_REFITS = 40, 1000
TOO_SLOW = "The refits would take too long to be made unasked."


@dataclass(frozen=True)
class Setting:
    """How a scenario's fit differs from its study's: by `withheld` observations, or by `grafted` bias terms."""

    withheld: Index
    grafted: bool = False


def obstacle(design: Design | None, setting: Setting) -> str:
    """Why there can be no refits, if there cannot. A source collected again has no `design`."""
    if setting.grafted:
        return "A scenario with a bias cannot be refitted to new data."
    if not design:
        return ""
    drawn = {each.target.name for each in design.proposed.statements if isinstance(each, Sampling)}
    if calculated := [variable for variable in design.observed if variable not in drawn]:
        return f"A model cannot be fitted to {calculated[0]}, which is calculated."
    if names_in(each.seen for each in design.censorings) & {*design.unobserved}:
        return "Its follow-up ends at a time that is not observed."
    return ""


@dataclass(frozen=True)
class Recheck:
    """Of one experiment, whose `key` has its kind, its name and any size."""

    problem: Problem
    fit: Fit
    setting: Setting
    design: Design | None
    trials: Trials
    key: tuple[str, ...]

    def run(self, asked: int, work: float, below_a_cut: bool) -> tuple[dict[str, Value], int]:
        """The values, and the refits that were made: those `asked` for, or as many as are needed and `work` allows."""
        chains, each = self.fit.chains, refit_work(self.fit, GOAL.ess)
        nested = NestedValues(self.trials, self._refit_all, chains.seeds / "nested" / ascii(self.key), below_a_cut)
        chains.workers.forecast(f"Checking “{self.key[1]}” needs", asked or FIRST_REFITS, each)
        nested.add(asked or FIRST_REFITS)
        if not asked:
            nested.add(min(nested.needed(), MOST_REFITS, int(work / each)) - nested.refits)
        return nested.values(), nested.refits

    def _refit_all(self, data_sets: Array, first: int) -> Array:
        stakes, chains = self.trials.stakes, self.fit.chains
        tasks = {
            ("nested", chains.seeds.path, self.key, number): partial(self._means, number, data)
            for number, data in enumerate(data_sets.T, first)
        }
        failure = [[math.nan] * (len(stakes.net_benefit) + len(stakes.quantities))] * 2
        found = chains.workers.complete(f"Refitting with simulated data from “{self.key[1]}”", tasks)
        return np.array([each or failure for each in found])

    def _means(self, number: int, values: Array) -> list[list[float]]:
        """(half of the chains, mean). Empty if the refit failed."""
        problem, chains, stakes = self.problem, self.fit.chains, self.trials.stakes
        try:
            with contained():
                model, data = self.trials.experiment.fitted_to(values)
                for censoring in self.design.censorings if self.design else ():
                    censoring.hide(data)
                bare = replace(problem.study, sources={}, splits=[], biases=[], labels={}, groups={}, proposed=[])
                own = pose(replace(bare, model=model, data=data), problem.monitor)
                strategies = slots_of(own.strategies if stakes.appraisal else {})
                quantities = slots_of({name: own.monitored[name] for name in stakes.quantities})
                weights, place = own.graph.full_weights(), _places(problem, own)
                weights[place[place >= 0]] = chains.density.weights[place >= 0]
                slots, seeds = np.concatenate([strategies, quantities]), chains.seeds / ascii(self.key) / number
                withheld = place[self.setting.withheld]
                refit = sample(Program(own.graph), weights, slots, GOAL, seeds, chains.workers, withheld=withheld)
                draws = np.concatenate([net_benefits(refit, strategies), refit.draws_of(quantities)])
        except InputError:
            return []
        return draws.reshape(len(slots), 2, -1).mean(axis=2).T.tolist() if refit.converged else []


def _places(problem: Problem, extended: Problem) -> Index:
    """By slot of the problem, that of the same named node in the extended one; else -1."""
    found = np.full(problem.graph.nodes.size, -1)
    for name, variable in problem.graph.nodes.variables.items():
        if name not in problem.graph.hidden and (other := extended.graph.nodes.variables.get(name)):
            found[variable.slots] = other.slots
    return found
