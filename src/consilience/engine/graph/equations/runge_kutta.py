"""Dormand and Prince's Runge-Kutta pair with error control, and its adjoint. These functions are translated.

A segment takes the states from one time to another. Error control sees only a step's stages. So a step also ends at
any break in time, and is refused if the equations' bounds leave room for a pulse or a switch between its stages.
"""

from math import exp, inf, log, nan

from consilience.engine.graph.equations.system import (
    BACKWARDS,
    BLOWN_UP,
    EFFORT,
    END,
    EPSILON,
    EXHAUSTED,
    IMPRECISE,
    LOOSEST_TOLERANCE,
    OUTCOME,
    REACHED,
    SOLVED,
    START,
    STATES,
    STEP_LIMIT,
    TOLERANCE,
    UNDEFINED,
    UNSTARTED,
    System,
    allocate,
    at_point,
    at_point_with,
    differ,
    finite,
    locate_break,
    regime,
    release,
)
from consilience.language.maths.arrays import Array

STAGES = 7
# A state is held to the relative tolerance until it is this small beside the largest, or that has fallen this far.
NEGLIGIBLE, VANISHED = 1e-9, 1e-30
# One that is smaller still may be in other units, or may be mere rounding error, which no step can control. So it is
# followed this much further down, but only by steps that would use up at most this share of those allowed.
SMALL_UNITS, SMALL_UNITS_EFFORT = 1e-11, 0.25
# A state that decays at a rate which changes by less than this share in a step is let go there, as is one that
# cannot multiply again. Others are kept.
STEADY = 1e-12
# The step that crosses a switch, as a share of the time; and the longest, of the segment, if a state is slow to cross.
CROSSING, LONGEST_CROSSING = 8 * EPSILON, 1e-9
# A step that something other than error control cut short counts as this share of one.
SHORT_EFFORT = 0.05
EXPLOSION = 1e6
TAPED_STEPS = 64


def time_at(inputs: Array, elapsed: float) -> float:
    """The time, kept just inside the segment, so that a rate which changes at its ends has one value in it."""
    start, end = inputs[START], inputs[END]
    first, last = start + CROSSING * abs(start) + 1e-100 * (end - start), end - 1e-13 * (abs(end) + end - start)
    return min(max(start + elapsed, first), last)


def evaluate(system: System, inputs: Array, elapsed: float, point: Array, slopes: Array) -> None:
    point[0] = time_at(inputs, elapsed)
    at_point(system.slopes, point, inputs[STATES + system.states :], slopes)


def try_step(system: System, inputs: Array, elapsed: float, step: float, work: Array) -> int:
    """Fill in a step's stages in `work`, points and then slopes, from the first of each. Returns 1 if they switched."""
    width, switched = system.states + 1, 0
    slopes = work[STAGES * width :]
    for stage in range(1, STAGES):
        point, weights = work[stage * width :], system.weights[stage * STAGES :]
        for k in range(system.states):
            total = 0.0
            for earlier in range(stage):
                total += weights[earlier] * slopes[earlier * width + k]
            point[1 + k] = work[1 + k] + step * total
        evaluate(system, inputs, elapsed + system.times[stage] * step, point, slopes[stage * width :])
        if abs(slopes[stage * width + system.states] - slopes[system.states]) > 0:
            switched = 1
    return switched


def relative_error(system: System, inputs: Array, step: float, floor: float, work: Array) -> float:
    """A step's error, as a multiple of the tolerance. Infinite if anything overflowed or is undefined."""
    width, worst, strictly = system.states + 1, 0.0, 0.0
    slopes, last = work[STAGES * width :], work[(STAGES - 1) * width :]
    for k in range(system.states):
        total, size = 0.0, max(abs(work[1 + k]), abs(last[1 + k]))
        for stage in range(STAGES):
            total += system.errors[stage] * slopes[stage * width + k]
        if not abs(total) + abs(last[1 + k]) < inf:
            return inf
        error = abs(step * total) / inputs[TOLERANCE]
        # One that is only in a trough, as infections are between epidemics, needs its digits when it grows again.
        least = SMALL_UNITS * floor
        if size < floor and system.regrowing[k] > 0:
            rate = slopes[k] / work[1 + k]
            if not (rate < 0 and abs(slopes[(STAGES - 1) * width + k] / last[1 + k] / rate - 1) < STEADY):
                least = 1e-300
        worst, strictly = max(worst, error / (floor + size)), max(strictly, error / (least + size))
    pace = step * inputs[STEP_LIMIT] * SMALL_UNITS_EFFORT / (inputs[END] - inputs[START])
    return max(worst, min(strictly, pace * pace * pace * pace * pace))


def largest(values: Array, count: int) -> float:
    found = 0.0
    for k in range(count):
        found = max(found, abs(values[k]))
    return found


def spare_of(system: System, work: Array) -> Array:
    """Room for several points, which only the adjoint needs for anything else."""
    return work[2 * STAGES * (system.states + 1) :]


def finest_step(inputs: Array, elapsed: float) -> float:
    return CROSSING * (abs(inputs[START]) + elapsed)


def until_break(system: System, inputs: Array, elapsed: float, step: float, work: Array) -> float:
    """The step, cut to end just before a break in time; or 0 if the finest step would cross one."""
    parameters, spare, now = inputs[STATES + system.states :], spare_of(system, work), time_at(inputs, elapsed)
    own, near = regime(system, parameters, now, spare), min(step, finest_step(inputs, elapsed))
    if differ(regime(system, parameters, time_at(inputs, elapsed + near), spare), own):
        return 0.0
    end = time_at(inputs, elapsed + step)
    if not differ(regime(system, parameters, end, spare), own):
        return step
    last = locate_break(system, parameters, now, end, spare) - inputs[START]
    return min(step, max(last - elapsed - finest_step(inputs, last) / 2, near / 2))


def unresolved(system: System, inputs: Array, spare: Array) -> Array:
    """What each slope may hide. `spare` holds the middle point of a step, and then its ends."""
    width = system.states + 1
    at_point_with(system.bounds, spare, inputs[STATES + system.states :], spare[width:], spare[3 * width :])
    return spare[3 * width :]


def hides_error(system: System, inputs: Array, step: float, floor: float, work: Array) -> int:
    """Whether more than the tolerance could lie between the stages of the step just tried."""
    if system.bounds == 0 or step <= finest_step(inputs, inputs[END] - inputs[START]):
        return 0
    width, spare = system.states + 1, spare_of(system, work)
    first, last, slopes, end = spare[width:], spare[2 * width :], work[STAGES * width :], (STAGES - 1) * width
    first[:width] = work
    last[:width] = work[end:]
    spare[0] = first[0] / 2 + last[0] / 2
    for k in range(system.states):
        spare[1 + k] = first[1 + k] / 2 + last[1 + k] / 2 + step * (slopes[k] - slopes[end + k]) / 8
    hidden = unresolved(system, inputs, spare)
    for k in range(system.states):
        if not step * hidden[k] <= inputs[TOLERANCE] * (SMALL_UNITS * floor + max(abs(first[1 + k]), abs(last[1 + k]))):
            return 1
    return 0


def hidden_inflow(system: System, inputs: Array, start: float, end: float, work: Array) -> float:
    """The most that could flow unseen between two elapsed times, if the states stayed as they are."""
    width, spare = system.states + 1, spare_of(system, work)
    for k in range(3):
        point = spare[k * width :]
        point[:width] = work
    spare[width], spare[2 * width] = time_at(inputs, start), time_at(inputs, end)
    spare[0] = spare[width] / 2 + spare[2 * width] / 2
    return (end - start) * largest(unresolved(system, inputs, spare), system.states)


def coming_inflow(system: System, inputs: Array, size: float, work: Array) -> float:
    """About how large a pulse makes the states, if that dwarfs their `size`; otherwise 0.

    Without such a scale, the far tail of a pulse that finds them empty would have to be followed digit by digit.
    """
    start, end, found, slopes = 0.0, inputs[END] - inputs[START], 0.0, work[STAGES * (system.states + 1) :]
    hidden, finest = hidden_inflow(system, inputs, start, end, work), finest_step(inputs, end)
    while hidden > max(EXPLOSION * size, found):
        middle = (start + end) / 2
        evaluate(system, inputs, middle, work, slopes)
        found = max(found, finite((end - start) * largest(slopes, system.states)))
        earlier = hidden_inflow(system, inputs, start, middle, work)
        later = hidden_inflow(system, inputs, middle, end, work)
        start, end = (start if earlier >= later else middle), (middle if earlier >= later else end)
        hidden = max(earlier, later) if end - start > finest else 0.0
    return found if found > EXPLOSION * size else 0.0


def losses_of(system: System, work: Array) -> Array:
    """For each state, the most that a step too fine to refuse may have lost; and then each one's greatest size."""
    return spare_of(system, work)[4 * (system.states + 1) :]


def note_loss(system: System, step: float, work: Array) -> None:
    width, losses = system.states + 1, losses_of(system, work)
    for k in range(system.states):
        losses[k] = max(losses[k], step * abs(work[STAGES * width + k] - work[(2 * STAGES - 1) * width + k]))


def relative_loss(system: System, span: float, work: Array) -> float:
    """The largest loss, relative to its state's greatest size or to the size that it is heading for."""
    losses, slopes, worst = losses_of(system, work), work[STAGES * (system.states + 1) :], 0.0
    peaks = losses[system.states :]
    floor = NEGLIGIBLE * largest(peaks, system.states) + 1e-300
    for k in range(system.states):
        worst = max(worst, losses[k] / (floor + peaks[k] + span * abs(slopes[k])))
    return worst


def solve(system: System, inputs: Array, work: Array, report: Array, tape: Array, room: int) -> int:
    """Solve a segment, leave the last point and its slopes first in `work`, and return the number of steps.

    As many of the steps as there is `room` for go on the tape: the time elapsed, the states, the step's length.
    """
    width, span = system.states + 1, inputs[END] - inputs[START]
    slopes, states = work[STAGES * width :], work[1:]
    states[: system.states] = inputs[STATES:]
    report[OUTCOME], report[REACHED], report[EFFORT] = SOLVED, inputs[START], 0.0
    for k in range(START, STATES + system.states + system.parameters):
        if inputs[k] != inputs[k]:
            report[OUTCOME] = UNSTARTED
            return 0
    if not span >= 0:
        report[OUTCOME] = BACKWARDS
        return 0
    size = largest(states, system.states)
    least = VANISHED * size
    if system.bounds:
        least = max(least, coming_inflow(system, inputs, size, work))
    if size == 0:
        evaluate(system, inputs, span / 2, work, slopes)
        least = max(least, finite(span * largest(slopes, system.states)))
    evaluate(system, inputs, 0.0, work, slopes)
    # A switch is known to lie within the `bracket` ahead, if that is not zero. One of `reach` or less is crossed.
    elapsed, wanted, bracket, reach, effort, steps, error = 0.0, span, 0.0, 0.0, 0.0, 0, 0.0
    # After a step that could hide something, the next grows less.
    cautious, forced_at, losses = False, nan, losses_of(system, work)
    peaks = losses[system.states :]
    losses[: 2 * system.states] = 0
    while elapsed < span:
        finest, step, crossing = finest_step(inputs, elapsed), min(wanted, span - elapsed), False
        if bracket > max(reach, finest_step(inputs, span)):
            step = min(step, bracket / 2)
        elif bracket > 0:
            step, crossing = min(step, bracket), True
        if system.breaks and not crossing:
            clear = until_break(system, inputs, elapsed, step, work)
            step, crossing = (clear if clear > 0 else min(step, finest)), clear == 0
        if effort >= inputs[STEP_LIMIT] or elapsed + step == elapsed:
            exploded = largest(peaks, system.states) > EXPLOSION * max(size, least)
            report[OUTCOME] = BLOWN_UP if exploded else (UNDEFINED if error == inf else EXHAUSTED)
            break
        switched = try_step(system, inputs, elapsed, step, work)
        floor = NEGLIGIBLE * max(largest(states, system.states), least) + 1e-290
        error, cost = relative_error(system, inputs, step, floor, work), 1.0
        if error > 1 and error < inf and (crossing or step <= finest):
            note_loss(system, step, work)
            error, forced_at = 0.1, elapsed
        if step < wanted or (cautious and error <= 1):
            cost = SHORT_EFFORT
        if switched and not crossing:
            bracket, reach = step, 0.0
        elif error > 1:
            wanted, bracket = step * max(0.2, 0.9 * exp(-0.2 * log(error))), 0.0
        elif not crossing and hides_error(system, inputs, step, floor, work):
            wanted, cautious, cost = step / 2, True, SHORT_EFFORT
        else:
            if steps < room:
                entry = tape[steps * (width + 1) :]
                entry[:width] = work
                entry[0], entry[width] = elapsed, step
            if step == wanted:
                wanted = step * min(2.0 if cautious else 10.0, 0.9 * exp(-0.2 * log(error)))
            if not crossing:
                bracket = max(bracket - step, 0.0)
            elif bracket > 0 and not switched and step < LONGEST_CROSSING * span:
                # The step was too short to change the state that switches.
                bracket, reach = 2 * step, 2 * step
            else:
                bracket = 0.0
            elapsed, steps, cautious = (span if step == span - elapsed else elapsed + step), steps + 1, False
            work[:width] = work[(STAGES - 1) * width :]
            slopes[:width] = slopes[(STAGES - 1) * width :]
            for k in range(system.states):
                peaks[k] = max(peaks[k], abs(states[k]))
        effort += cost
    report[REACHED], report[EFFORT] = inputs[START] + elapsed, effort / inputs[STEP_LIMIT]
    if forced_at >= 0 and report[OUTCOME] == SOLVED:
        used = relative_loss(system, span, work) / LOOSEST_TOLERANCE
        report[EFFORT] = max(report[EFFORT], min(used, 1.0))
        if used > 1:
            report[OUTCOME], report[REACHED] = IMPRECISE, inputs[START] + forced_at
    return steps


def solve_segment(system: System, inputs: Array, work: Array, report: Array) -> None:
    solve(system, inputs, work, report, work, 0)


def switch_adjoint(system: System, parameters: Array, work: Array, adjoints: Array) -> None:
    """The adjoint of a switch: to delay it gives the states more time at their old slopes, and less at the new."""
    width, gradient = system.states + 1, work[(3 * STAGES + 1) * (system.states + 1) :]
    before, after = work[STAGES * width :], work[(2 * STAGES - 1) * width :]
    at_point_with(system.trigger, work, parameters, work[(STAGES - 1) * width :], gradient)
    gain, speed = 0.0, gradient[0]
    for k in range(system.states):
        gain += adjoints[k] * (before[k] - after[k])
        speed += gradient[1 + k] * before[k]
    for k in range(system.states + system.parameters):
        adjoints[k] -= finite(gain * gradient[1 + k] / speed)


def step_adjoint(system: System, inputs: Array, entry: Array, work: Array, adjoints: Array) -> None:
    """The adjoint of a step: from the states' adjoints after it to those before. The parameters' are added to."""
    width, parameters = system.states + 1, inputs[STATES + system.states :]
    step, states, rest = entry[width], adjoints[STATES:], adjoints[STATES + system.states :]
    by_stage, seeds, pulled = work[2 * STAGES * width :], work[3 * STAGES * width :], work[(3 * STAGES + 1) * width :]
    work[:width] = entry
    evaluate(system, inputs, entry[0], work, work[STAGES * width :])
    if try_step(system, inputs, entry[0], step, work):
        switch_adjoint(system, parameters, work, states)
    last = by_stage[(STAGES - 1) * width :]
    last[: system.states] = states
    for back in range(2, STAGES + 1):
        stage = STAGES - back
        for k in range(system.states):
            total = 0.0
            for later in range(stage + 1, STAGES):
                total += system.weights[later * STAGES + stage] * by_stage[later * width + k]
            seeds[k] = step * total
        at_point_with(system.pull, work[stage * width :], parameters, seeds, pulled)
        for k in range(system.states):
            by_stage[stage * width + k] = finite(pulled[k])
            states[k] += finite(pulled[k])
        for k in range(system.parameters):
            rest[k] += finite(pulled[system.states + k])


def along_slopes(system: System, work: Array, adjoints: Array) -> float:
    total = 0.0
    for k in range(system.states):
        total += finite(adjoints[STATES + k] * work[STAGES * (system.states + 1) + k])
    return total


def differentiate_segment(system: System, inputs: Array, work: Array, report: Array, adjoints: Array) -> None:
    """The adjoints of a segment's inputs, given those of the final states in the place of the first ones."""
    length = system.states + 2
    tape = allocate(system.allocate, 8 * TAPED_STEPS * length)
    steps = solve(system, inputs, work, report, tape, TAPED_STEPS)
    if report[OUTCOME] == SOLVED:
        if steps > TAPED_STEPS:
            release(system.release, tape)
            tape = allocate(system.allocate, 8 * steps * length)
            solve(system, inputs, work, report, tape, steps)
        adjoints[END] = along_slopes(system, work, adjoints)
        for back in range(steps):
            step_adjoint(system, inputs, tape[(steps - 1 - back) * length :], work, adjoints)
        adjoints[START] = -along_slopes(system, work, adjoints)
    release(system.release, tape)
