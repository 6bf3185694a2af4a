"""A default prior is a guess at a parameter's range, which the posterior may show to be wrong."""

import numpy as np

from consilience.analysis.criticism.draws import Draws
from consilience.analysis.criticism.identifiability.bounds import NEAR_BOUND, PRESSING
from consilience.analysis.problem import Problem
from consilience.engine.sampling.fit import Fit
from consilience.errors import Faults, InputError
from consilience.language.maths.arrays import slots_of

MOST_DRAWS = 4000


def refuse_pressed_defaults(problem: Problem, fit: Fit) -> None:
    if not (assumed := problem.study.assumed):
        return
    nodes, faults = problem.graph.nodes, Faults()
    free = np.flatnonzero(problem.graph.free)
    slots = {name: slot for name, slot in zip(nodes.labels(free), free.tolist(), strict=True) if name in assumed}
    for name, values in zip(slots, Draws.of(fit.chains, MOST_DRAWS).nodes(slots_of(slots)), strict=True):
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
