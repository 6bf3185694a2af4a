"""The fit to all the evidence: sampled, or restored from the journal of an earlier run."""

from consilience.analysis.default_priors import refuse_pressed_defaults
from consilience.analysis.goals import main_goal
from consilience.analysis.options import Options
from consilience.analysis.problem import Problem
from consilience.engine.density.density import Program
from consilience.engine.sampling.fit import Fit, sample, summarised
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.snapshots import restored, snapshot
from consilience.engine.sampling.workers import Workers
from consilience.language.maths.arrays import Array, slots_of


def main_fit(problem: Problem, options: Options, workers: Workers, inits: list[Array], deciding: bool) -> Fit:
    workers.announce("Compiling")
    program, weights, seeds = Program(problem.graph), problem.graph.full_weights(), Seeds((options.chosen_seed,))
    workers.announce("Sampling")
    watched = slots_of(problem.monitored, problem.strategies if deciding else {})
    goal = main_goal(options)
    if kept := workers.journal.arrays("main fit"):
        return summarised(restored(kept, program, weights, seeds, workers), watched, goal)[0]
    fit = sample(program, weights, watched, goal, seeds, workers, inits=inits)
    refuse_pressed_defaults(problem, fit)
    if fit.converged and fit.chains.stages == 1:
        workers.journal.keep_arrays("main fit", snapshot(fit.chains))
    return fit
