"""The function F(x) of an integral or a root, at a point and over a stretch. These functions are translated."""

from math import inf

from consilience.engine.graph.equations.system import (
    EPSILON,
    LEAST,
    LOOSEST_TOLERANCE,
    MOST,
    STATES,
    TIGHTEST_TOLERANCE,
    TOLERANCE,
    System,
    at_point,
    at_point_with,
    finite,
)
from consilience.language.maths.arrays import Array

# Places in `work`. It starts with a point, whose one state takes the result. A gradient may be of any length.
RESULT, OTHER_POINTS, SPARE, GRADIENT = 1, 2, 6, 10
PARAMETERS = STATES + 1


def tolerance_of(inputs: Array) -> float:
    return min(max(inputs[TOLERANCE], TIGHTEST_TOLERANCE), LOOSEST_TOLERANCE)


def height(system: System, parameters: Array, x: float, work: Array) -> float:
    work[0] = x
    at_point(system.slopes, work, parameters, work[SPARE:])
    return work[SPARE]


def enclose(system: System, parameters: Array, low: float, high: float, work: Array) -> Array:
    work[0], work[OTHER_POINTS], work[OTHER_POINTS + 2] = low / 2 + high / 2, low, high
    at_point_with(system.bounds, work, parameters, work[OTHER_POINTS:], work[SPARE:])
    return work[SPARE:]


def is_singular(system: System, parameters: Array, x: float, work: Array) -> int:
    """Whether F has no bound within a few roundings of x."""
    margin = 4 * EPSILON * abs(x) + 1e-300
    bounds = enclose(system, parameters, x - margin, x + margin, work)
    return 0 if bounds[MOST] - bounds[LEAST] < inf else 1


def gradient_at(system: System, parameters: Array, x: float, work: Array) -> Array:
    """F's slopes in the parameters, and then in x."""
    work[0], work[OTHER_POINTS] = x, 1.0
    at_point_with(system.pull, work, parameters, work[OTHER_POINTS:], work[GRADIENT:])
    return work[GRADIENT + 1 :]


def pull_through_break(
    system: System, parameters: Array, before: float, after: float, seed: float, work: Array, adjoints: Array
) -> None:
    """From the adjoint of the place of a break between two neighbouring numbers, to those of the parameters."""
    work[0], work[OTHER_POINTS], gradient = before, after, work[GRADIENT:]
    at_point_with(system.trigger, work, parameters, work[OTHER_POINTS:], gradient)
    for k in range(system.parameters):
        adjoints[PARAMETERS + k] -= finite(seed * gradient[2 + k] / gradient[0])
