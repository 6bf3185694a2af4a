"""A root of F(x) by bisection to the last digit, and its derivative. These functions are translated."""

from math import inf, nan

from consilience.engine.graph.equations.curves import (
    PARAMETERS,
    RESULT,
    SPARE,
    gradient_at,
    height,
    is_singular,
    pull_through_break,
    tolerance_of,
)
from consilience.engine.graph.equations.system import (
    BLOWN_UP,
    EFFORT,
    END,
    MANY_ROOTS,
    NO_ROOT,
    OUTCOME,
    REACHED,
    SOLVED,
    START,
    STATES,
    UNDEFINED,
    UNSTARTED,
    System,
    differ,
    finite,
    regime,
)
from consilience.language.maths.arrays import Array

# Beside a pole, F has no bound and is many times its size at a limit.
POLE = 1000.0


def find_root(system: System, inputs: Array, work: Array, report: Array) -> None:
    """Find a root by bisection to the last digit. Its neighbour across the change of sign is left in REACHED.

    A zero at an end may only be an underflow, so the search goes on for a change of sign.
    """
    parameters, near, far = inputs[PARAMETERS:], inputs[START], inputs[END]
    report[OUTCOME], report[EFFORT], report[REACHED] = UNSTARTED, 0.0, nan
    if not (abs(near) < inf and abs(far) < inf):
        return
    at_near, at_far = height(system, parameters, near, work), height(system, parameters, far, work)
    if at_near == 0 and at_far == 0:
        far = near + (far - near) * min(0.5, tolerance_of(inputs) / abs(far - near))
        at_far = height(system, parameters, far, work)
    if at_near == 0:
        near, far, at_near, at_far = far, near, at_far, at_near
    report[OUTCOME], report[REACHED] = UNDEFINED, (far if at_near == at_near else near)
    if at_near != at_near or at_far != at_far:
        return
    sign, end = (1.0 if at_near > 0 else -1.0), far
    if sign * at_far > 0:
        report[OUTCOME] = NO_ROOT
        return
    crossed, at_ends = sign * at_far < 0, min(abs(at_near), abs(at_far))
    while True:
        middle = near / 2 + far / 2
        if not (middle > min(near, far) and middle < max(near, far)):
            break
        found = height(system, parameters, middle, work)
        if found != found:
            report[REACHED] = middle
            return
        if sign * found > 0:
            near, at_near = middle, found
        elif found == 0 and crossed:
            near, far, at_near, at_far = middle, middle, found, found
        else:
            far, at_far, crossed = middle, found, sign * found < 0
    if abs(at_far) <= abs(at_near):
        near, far, at_near = far, near, at_far
    report[OUTCOME], report[REACHED] = SOLVED, far
    if not crossed and (abs(end - near) > tolerance_of(inputs) * max(1.0, abs(end)) or (near == far and near != end)):
        report[OUTCOME] = MANY_ROOTS
    elif abs(at_near) > POLE * at_ends and is_singular(system, parameters, near, work):
        report[OUTCOME] = BLOWN_UP
    work[RESULT] = near


def differentiate_root(system: System, inputs: Array, work: Array, report: Array, adjoints: Array) -> None:
    """Differentiate a root by the implicit function theorem. A root at which F jumps moves with the jump."""
    parameters, seed, spare = inputs[PARAMETERS:], adjoints[STATES], work[SPARE:]
    find_root(system, inputs, work, report)
    root, other = work[RESULT], report[REACHED]
    if report[OUTCOME] != SOLVED:
        return
    if differ(regime(system, parameters, root, spare), regime(system, parameters, other, spare)):
        pull_through_break(system, parameters, root, other, seed, work, adjoints)
        return
    gradient = gradient_at(system, parameters, root, work)
    for k in range(system.parameters):
        adjoints[PARAMETERS + k] -= finite(seed * gradient[k] / gradient[system.parameters])
