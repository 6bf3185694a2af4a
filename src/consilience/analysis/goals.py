"""How precise each kind of fit is to be, and how long it may take."""

from dataclasses import replace

from consilience.analysis.criticism.synthesis import Synthesis, refit_work
from consilience.analysis.options import Options
from consilience.engine.sampling.fit import DEFAULT_ESS, Fit, Goal

SECOND = 1e9  # of estimated work
DEFAULT_GOAL = Goal(free_ess=10_000, free_work=0.6 * SECOND)
REFIT_GOAL = Goal(free_ess=4000, free_work=0.1 * SECOND)
# If leaving out every source would take longer than this, the refits are less precise.
LONG_WORK = 30 * SECOND
# Where one takes longer than this they are less precise still, as are the scenarios, and give up sooner.
DEAR_REFIT, MOST_FORECASTS = 15 * SECOND, 4
DEAR_REFIT_GOAL, DEAR_SCENARIO_GOAL = Goal(100, rhat=1.05), Goal(200, rhat=1.03)
# A scenario was asked for by name, so it may work longer than a check before it gives up.
SCENARIO_PATIENCE = 2


def main_goal(options: Options) -> Goal:
    return Goal(int(options.ess)) if options.ess else DEFAULT_GOAL


def refit_goal(fit: Fit, options: Options) -> Goal:
    """A refit may take much longer than the full fit needed, but not without end."""
    goal = Goal(int(options.ess)) if options.ess else REFIT_GOAL
    return replace(goal, max_work=max(10 * SECOND, 10 * refit_work(fit, DEFAULT_ESS)))


def rationed(synthesis: Synthesis, options: Options) -> tuple[Synthesis, Goal]:
    """With refits as precise as is affordable, unless an ESS was asked for; and the goal of the scenarios."""
    goal = replace(synthesis.goal, max_work=SCENARIO_PATIENCE * synthesis.goal.max_work)
    if options.ess:
        return synthesis, goal
    if len(synthesis.sources) * synthesis.refit_work > LONG_WORK:
        synthesis = synthesis.hurried()
    if (work := synthesis.refit_work) > DEAR_REFIT:
        goal = replace(DEAR_SCENARIO_GOAL, max_work=MOST_FORECASTS * work)
        synthesis = replace(synthesis, goal=replace(DEAR_REFIT_GOAL, max_work=MOST_FORECASTS * work))
    return synthesis, goal
