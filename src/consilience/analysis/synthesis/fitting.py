"""The main fit, and how precise each kind of refit is to be."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from consilience.analysis.budget import SECOND
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.problem.problem import Problem
from consilience.analysis.synthesis.priors import NEAR_BOUND, PRESSING
from consilience.analysis.synthesis.synthesis import Synthesis, refit_work
from consilience.engine.density.density import Program
from consilience.engine.sampling.chains.runner import restored, snapshot
from consilience.engine.sampling.fit import DEFAULT_ESS, Fit, Goal, sample, summarised
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import Faults, InputError
from consilience.language.maths.arrays import Array, Index, slots_of

MAIN_GOAL = Goal(free_ess=10_000, free_work=0.6 * SECOND)
REFIT_GOAL = Goal(free_ess=4000, free_work=0.1 * SECOND)
# In seconds: refits are quick if leaving out every source would take over the first, and rough if one takes the second.
QUICK_ABOVE, ROUGH_ABOVE = 30, 15
ROUGH_GOAL, ROUGH_SCENARIO_GOAL = Goal(100, rhat=1.05), Goal(200, rhat=1.03)
# A rough refit gives up at so many times its estimate. A scenario was asked for, so it may take longer than a check.
ROUGH_PATIENCE, SCENARIO_PATIENCE = 4, 2
DEFAULT_PRIOR_DRAWS = 4000


def main_fit(
    problem: Problem,
    strategies: dict[str, int],
    ess: int | None,
    seed: int,
    workers: Workers,
    inits: Sequence[Array] = (),
) -> Fit:
    """The fit to all the evidence, which monitors these `strategies` too."""
    workers.announce("Compiling")
    program, goal = Program(problem.graph), Goal(int(ess)) if ess else MAIN_GOAL
    workers.announce("Sampling")
    watched, weights = slots_of(problem.monitored, strategies), problem.graph.full_weights()
    check = partial(_refuse_pressed_defaults, problem)
    return resumable_fit("main fit", program, weights, watched, goal, Seeds((seed,)), workers, inits, check)


def resumable_fit(
    key: object,
    program: Program,
    weights: Array,
    watched: Index,
    goal: Goal,
    seeds: Seeds,
    workers: Workers,
    inits: Sequence[Array] = (),
    check: Callable[[Fit], None] = lambda _: None,
) -> Fit:
    """A fit that the journal restores from an earlier run, or else keeps under that key if it passes the `check`."""
    if kept := workers.journal.arrays(key):
        return summarised(restored(kept, program, weights, seeds, workers), watched, goal, seeds, workers)[0]
    fit = sample(program, weights, watched, goal, seeds, workers, inits=list(inits))
    check(fit)
    if fit.converged and fit.chains.stages == 1:
        workers.journal.keep_arrays(key, snapshot(fit.chains))
    return fit


def refit_goal(fit: Fit, ess: int | None) -> Goal:
    """A refit may take much longer than the full fit needed, but not without end."""
    goal = Goal(int(ess)) if ess else REFIT_GOAL
    return replace(goal, max_work=max(10 * SECOND, 10 * refit_work(fit, DEFAULT_ESS)))


def main_synthesis(problem: Problem, fit: Fit, strategies: dict[str, int], ess: int | None) -> Synthesis:
    """Its refits are less precise where they are slow, unless an `ess` was asked for."""
    goal = refit_goal(fit, ess)
    found = _synthesis(problem, fit, strategies, goal, replace(goal, max_work=SCENARIO_PATIENCE * goal.max_work))
    if not ess and len(found.sources) * found.refit_seconds > QUICK_ABOVE:
        found = replace(found, goal=found.quick_goal)
    if not ess and found.refit_seconds > ROUGH_ABOVE:
        limit = ROUGH_PATIENCE * found.refit_work
        goal, scenario_goal = (replace(each, max_work=limit) for each in (ROUGH_GOAL, ROUGH_SCENARIO_GOAL))
        found = replace(found, goal=goal, scenario_goal=scenario_goal)
    return found


def quick_synthesis(problem: Problem, fit: Fit, goal: Goal) -> Synthesis:
    """That of a refit which was made to this `goal`. Its own refits are quick, and ignore the decision."""
    found = _synthesis(problem, fit, {}, goal, goal)
    return replace(found, goal=found.quick_goal)


def _synthesis(problem: Problem, fit: Fit, strategies: dict[str, int], goal: Goal, scenario_goal: Goal) -> Synthesis:
    sources, decision = problem.sources.among(fit.chains.density.weights > 0), problem.study.decision
    multiplier = decision.multiplier if decision else 1
    return Synthesis(
        fit, sources, problem.quantities, strategies, multiplier, goal, scenario_goal, problem.study.trials
    )


def _refuse_pressed_defaults(problem: Problem, fit: Fit) -> None:
    """A default prior is a guess at a parameter's range, which the posterior may show to be wrong."""
    if not (assumed := problem.study.assumed):
        return
    nodes, faults = problem.graph.nodes, Faults()
    free = np.flatnonzero(problem.graph.free)
    slots = {name: slot for name, slot in zip(nodes.labels(free), free.tolist(), strict=True) if name in assumed}
    for name, values in zip(slots, Draws.of(fit, DEFAULT_PRIOR_DRAWS).nodes(slots_of(slots)), strict=True):
        span, low, high = assumed[name]
        near = NEAR_BOUND * np.ptp(np.quantile(values, (0.025, 0.975)))
        for limit, beyond in ((high, values > high - near), (low, values < low + near)):
            if beyond.mean() > PRESSING:
                side = "above" if limit == high else "below"
                cause = (
                    f"{name} needs a prior: the evidence allows it to be {side} {limit:g}, and the default does not."
                )
                fix = "Give it a row of a table headed parameter and prior: "
                if high > 1 and limit == high:
                    fix += "0 to 10, say."
                else:
                    fix += "0 to 1 for a proportion, or else one that takes in every plausible value, such as "
                    fix += "1 (0.1 to 10)." if limit == high else "-10 to 1."
                faults.add(InputError(cause, span, fix))
                break
    faults.raise_any()
