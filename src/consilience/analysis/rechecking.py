"""Refit the model to a proposed study's simulated data, and set the result beside the regression's."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from consilience.analysis.problem import Problem, pose
from consilience.criticism.synthesis import refit_work
from consilience.decision.stakes import DECISION, Information, Nested, disagree
from consilience.density.density import Program
from consilience.errors import InputError, listing
from consilience.maths.arrays import Array, slots_of
from consilience.research.nested import nested_values
from consilience.research.sample_information import Trials
from consilience.results.document import Outcome
from consilience.sampling.fit import Fit, Goal, sample
from consilience.sampling.workers import contained
from consilience.syntax import Sampling, names_in

GOAL = Goal(ess=1000, rhat=1.02, max_work=60e9)


def recheck(problem: Problem, fit: Fit, outcome: Outcome, name: str, size: str, trials: Trials) -> None:
    design, stakes, seeds = problem.designs[name], trials.stakes, fit.chains.seeds / "nested" / name
    experiment, count = design.experiments[size], design.proposed.refits

    def means(number: int, data: Array) -> list[list[float]]:
        study = replace(problem.study, model=experiment.extension.model, data=experiment.as_data(data))
        for censoring in design.censorings:
            censoring.hide(study.data)
        try:
            with contained():
                bare = replace(study, sources={}, splits=[], biases=[], labels={}, groups={}, proposed=[])
                own = pose(bare, problem.monitor)
                quantities = {quantity: own.monitored[quantity] for quantity in stakes.quantities}
                slots = slots_of(own.strategies if stakes.appraisal else {}, quantities)
                weights = own.graph.full_weights()
                refit = sample(Program(own.graph), weights, slots, GOAL, seeds / number, fit.chains.workers)
        except InputError:
            return []
        return refit.draws_of(slots).reshape(len(slots), 2, -1).mean(axis=2).T.tolist() if refit.converged else []

    def refit_all(data_sets: Array) -> Array:
        tasks = {("nested", name, number): partial(means, number, data) for number, data in enumerate(data_sets.T)}
        failure = [[math.nan] * (len(stakes.net_benefit) + len(stakes.quantities))] * 2
        found = fit.chains.workers.complete(f"Refitting with simulated data from “{name}”", tasks)
        return np.array([each or failure for each in found])

    drawn = {each.target.name for each in design.proposed.statements if isinstance(each, Sampling)}
    if calculated := [variable for variable in design.observed if variable not in drawn]:
        values = stakes.unknown(f"A model cannot be fitted to {calculated[0]}, which is calculated.")
    elif names_in(each.seen for each in design.censorings) & {*design.unobserved}:
        values = stakes.unknown("Its follow-up ends at a time that is not observed.")
    elif experiment.meets_a_cut(fit):
        values = stakes.unknown("A model with a cut would not learn from new data as a posterior does.")
    else:
        fit.chains.workers.forecast(f"Checking “{name}” needs", count, refit_work(fit, GOAL.ess))
        values = nested_values(trials, count, refit_all, seeds)
    apart = []
    for target, value in values.items():
        found: Information = outcome["decision"] if target == DECISION else outcome["precision"][target]
        found.setdefault("evsi_nested", {})[name] = Nested(**value, size=size, refits=count)
        if disagree(value, found["evsi"][name][size]):
            apart.append(f"the variance of {target}" if target else "the decision")
    if math.isnan((first := next(iter(values.values())))["value"]):
        outcome["warnings"].append(f"“{name}” could not be checked by refitting. {first['note']}")
    elif apart:
        outcome["warnings"].append(
            f"Refitting gives “{name}” another value than the regression does, for {listing(apart)}, beyond Monte "
            "Carlo error. Prefer the refits' value, and doubt the study's other sizes."
        )
