"""What the numerical methods share: a system's formulas, a row's layout, and loops over rows. These are translated.

A row's inputs are those named below, then the states, then the parameters. A point is a time followed by the states. An
integral or a root has one state, which is its result, and its variable takes the place of the time.
"""

from math import inf, nan

from consilience.language.maths.arrays import Array, Index
from consilience.language.native.records import NativeRecord, indirect

# A row gives the one state that COMPONENT numbers from 0.
COMPONENT, START, END, TOLERANCE, STEP_LIMIT, STATES = range(6)
# How a solution ended. It is UNSTARTED if an input is undefined, and IMPRECISE if a number has too few digits for it.
SOLVED, EXHAUSTED, IMPRECISE, BLOWN_UP, UNDEFINED, BACKWARDS, UNSTARTED, NO_ROOT, MANY_ROOTS = range(9)
# The report on a row. EFFORT is the largest share that was used of what is allowed, in steps or in error.
VALUE, OUTCOME, REACHED, EFFORT, REPORT = range(5)
# What `bounds` gives for an integral or a root: the middle value, and the enclosure.
MIDDLE, LOWER, UPPER, RADIUS = range(4)
# A looser tolerance would show in the estimates, and make the density rough.
LOOSEST_TOLERANCE, TIGHTEST_TOLERANCE = 1e-6, 1e-12
EPSILON = 2.0**-52


class System(NativeRecord):
    """The addresses of a method's functions and of its formulas, and the tables of its rule. 0 is no formula.

    `solve` leaves the states after the time in its `work`, and `differentiate` turns their adjoints into the inputs'.
    `slopes` are the equations, followed by a number that changes whenever they jump, and `pull` is their adjoint.
    `breaks` gives a number that changes at each jump, corner or pole in time. `trigger` gives the gradient of
    whatever crossed a threshold between two points. `bounds` says what may lie between two points.
    `regrowing` is 1 for each state that could multiply again from almost nothing.
    """

    states: int
    parameters: int
    room: int
    solve: int
    differentiate: int
    slopes: int
    pull: int
    breaks: int
    trigger: int
    bounds: int
    allocate: int
    release: int
    weights: Array
    times: Array
    errors: Array
    regrowing: Array


@indirect
def at_point(function: int, point: Array, parameters: Array, results: Array) -> None: ...


@indirect
def at_point_with(function: int, point: Array, parameters: Array, more: Array, results: Array) -> None: ...


@indirect
def allocate(function: int, size: int) -> Array:
    raise NotImplementedError


@indirect
def release(function: int, memory: Array) -> None: ...


def finite(x: float) -> float:
    """x, or 0 if it is not finite. An infinite slope, as of a root at zero, is left out of the gradient."""
    return x if abs(x) < inf else 0.0


def regime(system: System, parameters: Array, time: float, spare: Array) -> float:
    spare[0] = time
    at_point(system.breaks, spare, parameters, spare)
    return spare[0]


def differ(a: float, b: float) -> int:
    return 1 if abs(a - b) > 0 else 0


def locate_break(system: System, parameters: Array, inside: float, outside: float, spare: Array) -> float:
    """Bisect for the last number in the regime of `inside`, and leave its neighbour towards `outside` in `spare`."""
    own = regime(system, parameters, inside, spare)
    while True:
        middle = inside / 2 + outside / 2
        # Numbers crowd at zero, where halving alone would take a thousand steps.
        if min(inside, outside) < 0 and max(inside, outside) > 0:
            middle = 0.0
        elif (inside == 0 or outside == 0) and abs(middle) > 1e-300:
            middle *= 1e-20
        if not (middle > min(inside, outside) and middle < max(inside, outside)):
            break
        if differ(regime(system, parameters, middle, spare), own):
            outside = middle
        else:
            inside = middle
    spare[0] = outside
    return inside


@indirect
def solve_by(method: int, system: System, inputs: Array, work: Array, report: Array) -> None: ...


@indirect
def differentiate_by(
    method: int, system: System, inputs: Array, work: Array, report: Array, adjoints: Array
) -> None: ...


def input_count(system: System) -> int:
    return STATES + system.states + system.parameters


def scratch(system: System) -> Array:
    """Room for a report, the inputs, their adjoints, and the work. All but the work are zero."""
    memory = allocate(system.allocate, 8 * (REPORT + 2 * input_count(system) + system.room))
    memory[: REPORT + 2 * input_count(system)] = 0
    return memory


def solve_row(system: System, row: Array, inputs: Array, work: Array, report: Array, fresh: int) -> None:
    """Solve a row, unless it differs from the `inputs` last solved only in COMPONENT, and is not `fresh`."""
    for k in range(START, input_count(system)):
        if row[k] != inputs[k]:
            fresh, inputs[k] = 1, row[k]
    if fresh:
        solve_by(system.solve, system, inputs, work, report)
    report[VALUE] = work[1 + int(row[COMPONENT])] if report[OUTCOME] == SOLVED else nan


def call_row(row: Array, system: System, position: int) -> float:
    """A row's value, or if `position` is not negative, its derivative in that input; for a formula that reads it."""
    size, report = input_count(system), scratch(system)
    adjoints, work = report[REPORT + size :], report[REPORT + 2 * size :]
    if position < 0:
        solve_row(system, row, report[REPORT:], work, report, 1)
        result = report[VALUE]
    else:
        adjoints[STATES + int(row[COMPONENT])] = 1
        differentiate_by(system.differentiate, system, row, work, report, adjoints)
        result = adjoints[position]
    release(system.release, report)
    return result


def inspect_segments(rows: Array, reports: Array, count: int, system: System) -> int:
    size, report = input_count(system), scratch(system)
    for row in range(count):
        solve_row(system, rows[row * size :], report[REPORT:], report[REPORT + 2 * size :], report, row == 0)
        own = reports[row * REPORT :]
        own[:REPORT] = report
    release(system.release, report)
    return 0


def store_segments(values: Array, table: Index, count: int, system: System) -> None:
    """A forward kernel. A row of the table is the place of its value, and then those of its inputs."""
    size, report = input_count(system), scratch(system)
    gathered = report[REPORT + size :]
    for row in range(count):
        for k in range(size):
            gathered[k] = values[table[1 + k]]
        solve_row(system, gathered, report[REPORT:], report[REPORT + 2 * size :], report, row == 0)
        values[table[0]] = report[VALUE]
        table = table[size + 1 :]
    release(system.release, report)


def pull_segments(values: Array, adjoints: Array, table: Index, count: int, system: System) -> None:
    """A backward kernel. Neighbouring rows that read the same places are differentiated together."""
    size, report = input_count(system), scratch(system)
    inputs, own = report[REPORT:], report[REPORT + size :]
    for back in range(count):
        row = count - 1 - back
        places, before = table[row * (size + 1) + 1 :], table[int(max(row - 1, 0)) * (size + 1) + 1 :]
        own[STATES + int(values[places[COMPONENT]])] += adjoints[table[row * (size + 1)]]
        complete = row == 0
        for k in range(START, size):
            if places[k] != before[k]:
                complete = True
        if complete:
            for k in range(size):
                inputs[k] = values[places[k]]
            differentiate_by(system.differentiate, system, inputs, report[REPORT + 2 * size :], report, own)
            for k in range(size):
                adjoints[places[k]] += own[k]
            own[:size] = 0
    release(system.release, report)
