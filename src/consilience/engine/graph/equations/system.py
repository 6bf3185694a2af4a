"""What the numerical methods share: a system's compiled formulas, and the layout of a row. These are translated.

A row's inputs are those named below, then the states, then the parameters. A point is a time followed by the states.
An integral or a root has one state, which is its result, and its variable takes the place of the time.
"""

from math import inf

from consilience.language.maths.arrays import Array
from consilience.language.native.records import Record, indirect

# A row gives the one state that COMPONENT numbers from 0.
COMPONENT, START, END, TOLERANCE, MOST_STEPS, STATES = range(6)
# How a solution ended. It is UNSTARTED if an input is undefined, and IMPRECISE if a number has too few digits for it.
SOLVED, EXHAUSTED, IMPRECISE, BLOWN_UP, UNDEFINED, BACKWARDS, UNSTARTED, NO_ROOT, MANY_ROOTS = range(9)
# The report on a row. EFFORT is the largest share that was used of what is allowed, in steps or in error.
VALUE, OUTCOME, REACHED, EFFORT, REPORT = range(5)
# What `bounds` gives for an integral or a root: the middle value, and the enclosure.
MIDDLE, LEAST, MOST, RADIUS = range(4)
# A looser tolerance would show in the estimates, and make the density rough.
LOOSEST_TOLERANCE, TIGHTEST_TOLERANCE = 1e-6, 1e-12
EPSILON = 2.0**-52


class System(Record):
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
    """Returns the last number in the regime of `inside`, and leaves its neighbour towards `outside` in `spare`."""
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
