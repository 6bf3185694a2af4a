"""Where a function that is known only with Monte Carlo error passes through zero."""

import math
from collections.abc import Callable

from consilience.engine.diagnostics import Estimate

REFINEMENTS = 5


def crossing(function: Callable[[float], Estimate | None], near: float, far: float) -> Estimate:
    """By false position. The function is not negative at `near`, and is at `far`; elsewhere it may fail."""
    first, last = function(near), function(far)
    assert first and last
    estimates = [_between(near, first, far, last)]
    for _ in range(REFINEMENTS):
        # Aiming a little past the crossing, towards the further end, makes both ends of the bracket close in.
        guess = estimates[-1]["value"]
        further = max(near, far, key=lambda end: abs(end - guess))
        place = guess + 0.15 * (further - guess)
        if abs(further - guess) < 6 * estimates[-1]["se"] or not (height := function(place)):
            break
        near, first, far, last = (near, first, place, height) if height["value"] < 0 else (place, height, far, last)
        estimates.append(_between(near, first, far, last))
    # The last step's change stands for what the straight line between the ends still misses.
    error = math.hypot(estimates[-1]["se"], estimates[-1]["value"] - estimates[-2:][0]["value"])
    return {"value": estimates[-1]["value"], "se": error}


def _between(near: float, first: Estimate, far: float, last: Estimate) -> Estimate:
    fall = first["value"] - last["value"]
    share = first["value"] / fall
    error = math.hypot((1 - share) * first["se"], share * last["se"]) * abs(far - near) / fall
    return {"value": near + share * (far - near), "se": error}
