"""The integral or a root of F(x), to within a bound on its error, and its derivative. These functions are translated.

An integral's range is cut into pieces: at F's jumps, corners and poles, and then in halves until each piece's enclosure
shows that the Gauss-Legendre rule is accurate enough on it. So nothing is concluded from samples of F, except in the
last sliver beside a point where F has no bound, which is taken to follow a power law.
"""

from math import exp, inf, log, nan

from consilience.engine.graph.equations.system import (
    BLOWN_UP,
    EFFORT,
    END,
    EPSILON,
    EXHAUSTED,
    IMPRECISE,
    LOOSEST_TOLERANCE,
    LOWER,
    MANY_ROOTS,
    MIDDLE,
    NO_ROOT,
    OUTCOME,
    RADIUS,
    REACHED,
    SOLVED,
    START,
    STATES,
    TIGHTEST_TOLERANCE,
    TOLERANCE,
    UNDEFINED,
    UNSTARTED,
    UPPER,
    System,
    at_point,
    at_point_with,
    differ,
    finite,
    locate_break,
    regime,
)
from consilience.language.maths.arrays import Array
from consilience.language.maths.enclosures import REACH, UNRESOLVED

# Places in `work`. It starts with a point, whose one state takes the result. A gradient may be of any length.
RESULT, OTHER_POINTS, SPARE, GRADIENT = 1, 2, 6, 10
PARAMETERS = STATES + 1
# A piece's ends, the number of the NEXT (0 for none), and whether it ENDS_AT_BREAK. Its width times: F's middle SIZE,
# F's RANGE, and F's radius. The least ERROR that a rule can have on it, and whether it is worth splitting. A sliver
# has the SIDE, 1 or -1, on which it lies of its singular end.
LOW, HIGH, NEXT, ENDS_AT_BREAK, SIZE, RANGE, DISC, ERROR, SPLITTABLE, SIDE, PIECE = range(11)
MAX_PIECES, MAX_POINTS = 50_000, 18
# Each further point divides the error by this: the squared sum of the half axes of an ellipse within the disc.
GAIN = (REACH + (REACH**2 - 1) ** 0.5) ** 2
# The error aimed at, as a share of the integral of |F|: at most, and at least.
USUAL_AIM, FINEST_AIM = 1e-9, 1e-14
# The widest sliver: beside zero, and beside another number, as a share of it.
SLIVER_AT_ZERO, SLIVER = 1e-20, 2.0**-30
# An enclosure whose radius is within so many times its range leaves only rounding to gain by splitting.
SMOOTH = 100.0
# A piece at zero whose error is so many times its size is cut at this share: halving would be slow to get there.
VAGUE, LEAP = 1e6, 2.0**-10
# Beside a pole, F has no bound and is many times its size at a limit.
POLE = 1000.0


def tolerance_of(inputs: Array) -> float:
    return min(max(inputs[TOLERANCE], TIGHTEST_TOLERANCE), LOOSEST_TOLERANCE)


def function_value(system: System, parameters: Array, x: float, work: Array) -> float:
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
    return 0 if bounds[UPPER] - bounds[LOWER] < inf else 1


def gradient_at(system: System, parameters: Array, x: float, work: Array) -> Array:
    """F's slopes in the parameters, and then in x."""
    work[0], work[OTHER_POINTS] = x, 1.0
    at_point_with(system.pull, work, parameters, work[OTHER_POINTS:], work[GRADIENT:])
    return work[GRADIENT + 1 :]


def pull_through_break(
    system: System, parameters: Array, before: float, after: float, seed: float, work: Array, adjoints: Array
) -> None:
    """Add to the parameters' adjoints, from that of the place of a break between two neighbouring numbers."""
    work[0], work[OTHER_POINTS], gradient = before, after, work[GRADIENT:]
    at_point_with(system.trigger, work, parameters, work[OTHER_POINTS:], gradient)
    for k in range(system.parameters):
        adjoints[PARAMETERS + k] -= finite(seed * gradient[2 + k] / gradient[0])


def rule_of(system: System, work: Array) -> Array:
    """Room for the points and then the weights of one piece."""
    return work[GRADIENT + 2 + system.parameters :]


def pieces_of(system: System, work: Array) -> Array:
    return rule_of(system, work)[2 * MAX_POINTS :]


def power_law(system: System, parameters: Array, end: float, reach: float, outer: float, work: Array) -> float:
    """The integral over `reach` from `end` of the power law through F at that `outer` share of it, and half as far.

    It leaves the two points, with weights that give the integral's slopes too. NaN if there is no such integral.
    """
    rule = rule_of(system, work)
    rule[0], rule[1] = end + outer * reach, end + outer * reach / 2
    first, second = function_value(system, parameters, rule[0], work), function_value(system, parameters, rule[1], work)
    rule[MAX_POINTS], rule[MAX_POINTS + 1] = abs(reach), 0.0
    if first == second:
        return abs(reach) * first
    spacing, beyond = log((rule[0] - end) / (rule[1] - end)), log(reach / (rule[0] - end))
    exponent = log(first / second) / spacing
    area = abs(reach) * first * exp(exponent * beyond) / (1 + exponent)
    by_exponent = area * (beyond - 1 / (1 + exponent)) / spacing
    rule[MAX_POINTS], rule[MAX_POINTS + 1] = (area + by_exponent) / first, -by_exponent / second
    return area if exponent > -1 else nan


def as_sliver(system: System, parameters: Array, piece: Array, side: float, work: Array) -> None:
    """Treat a piece as a power law from a singular end, unless F has more to show there. Two fits give the error."""
    end, reach = (piece[LOW] if side > 0 else piece[HIGH]), side * (piece[HIGH] - piece[LOW])
    if not is_singular(system, parameters, end, work):
        return
    area = power_law(system, parameters, end, reach, 1.0, work)
    # The steeper the law, the more slowly the fits approach the truth.
    steepness = max(1.0, area / abs(reach) / function_value(system, parameters, end + reach, work))
    error = 2 * steepness * abs(area - power_law(system, parameters, end, reach, 0.5, work))
    nearer = reach * 1e-5
    while end + nearer != end and error < inf:
        if finite(abs(nearer * function_value(system, parameters, end + nearer, work))) > abs(area):
            return
        nearer *= 1e-5
    if error < piece[ERROR]:
        piece[SIZE], piece[ERROR], piece[SIDE] = abs(area), error, side
        # A narrower one follows the law more closely, until the rounding of its end is what decides the error.
        piece[SPLITTABLE] = error > 8 * EPSILON * abs(end / reach * area) * steepness * steepness


def assess(system: System, inputs: Array, piece: Array, work: Array) -> None:
    """Fill in a piece's size, range and error. The ERROR is NaN if F is undefined in it at more than a point."""
    parameters, low, high = inputs[PARAMETERS:], piece[LOW], piece[HIGH]
    width, scale = high - low, max(abs(low), abs(high))
    empty = piece[SIZE:]
    empty[: PIECE - SIZE] = 0
    if width == 0:
        return
    bounds = enclose(system, parameters, low, high, work)
    piece[SIZE], piece[RANGE] = width * abs(bounds[MIDDLE]), width * (bounds[UPPER] - bounds[LOWER])
    piece[DISC] = width * bounds[RADIUS]
    piece[ERROR] = min(min(piece[RANGE], 2 * piece[DISC] / UNRESOLVED), inf)
    if width > 4 * EPSILON * scale + 1e-305 and not (piece[DISC] < SMOOTH * piece[RANGE] and piece[RANGE] < inf):
        piece[SPLITTABLE] = 1
    if not abs(bounds[MIDDLE]) < inf:
        piece[SIZE], piece[ERROR], piece[SPLITTABLE] = 0.0, inf, 1.0
        if width <= 4 * EPSILON * scale:
            piece[HIGH], piece[ERROR], piece[SPLITTABLE] = low, 0.0, 0.0
            return
        if not abs(function_value(system, parameters, low + 0.382 * width, work)) < inf:
            piece[ERROR] = nan
    if width <= max(SLIVER * scale, SLIVER_AT_ZERO * min(1.0, abs(inputs[END] - inputs[START]))):
        as_sliver(system, parameters, piece, 1.0, work)
        as_sliver(system, parameters, piece, -1.0, work)


def split(system: System, inputs: Array, piece: Array, number: int, work: Array) -> None:
    """Split a piece at its middle, close to zero, or at a break near there. The upper part gets that `number`."""
    parameters, spare, upper = inputs[PARAMETERS:], work[SPARE:], pieces_of(system, work)[number * PIECE :]
    upper[:PIECE] = piece
    middle = piece[LOW] / 2 + piece[HIGH] / 2
    if abs(piece[LOW]) < SLIVER_AT_ZERO * piece[HIGH] and piece[ERROR] > VAGUE * piece[SIZE]:
        middle = piece[HIGH] * LEAP
    piece[HIGH], upper[LOW], piece[NEXT], piece[ENDS_AT_BREAK] = middle, middle, number, 0
    own = regime(system, parameters, middle, spare)
    for side in range(2):
        end = upper[HIGH] if side else piece[LOW]
        if piece[ENDS_AT_BREAK] == 0 and differ(regime(system, parameters, end, spare), own):
            last = locate_break(system, parameters, middle, end, spare)
            piece[HIGH], upper[LOW], piece[ENDS_AT_BREAK] = min(last, spare[0]), max(last, spare[0]), 1
    assess(system, inputs, piece, work)
    assess(system, inputs, upper, work)


def partition(system: System, inputs: Array, work: Array, report: Array) -> float:
    """Split until no piece has more than its share of the error that is aimed at. Returns that share."""
    pieces, count, earlier, share = pieces_of(system, work), 1, 0, 0.0
    pieces[LOW], pieces[HIGH] = min(inputs[START], inputs[END]), max(inputs[START], inputs[END])
    pieces[NEXT], pieces[ENDS_AT_BREAK] = 0, 0
    assess(system, inputs, pieces, work)
    while count > earlier:
        size, earlier, number = 0.0, count, 0
        for k in range(count):
            size += pieces[k * PIECE + SIZE]
        share = max(min(tolerance_of(inputs) / 10, USUAL_AIM * size), FINEST_AIM * size) / count
        while number < count:
            # The share is stale for a new piece, but one with no bound at all need not wait for the next.
            piece, allowed = pieces[number * PIECE :], (share if number < earlier else 1e308)
            while piece[SPLITTABLE] > 0 and piece[ERROR] > allowed and count < MAX_PIECES:
                split(system, inputs, piece, count, work)
                count, allowed = count + 1, 1e308
            if piece[ERROR] != piece[ERROR]:
                report[OUTCOME], report[REACHED] = UNDEFINED, piece[LOW] / 2 + piece[HIGH] / 2
                return nan
            number += 1
    report[EFFORT] = count / MAX_PIECES
    return share


def choose_rule(system: System, parameters: Array, piece: Array, share: float, work: Array) -> int:
    """Leave a piece's points and weights, and return their number. One more than F needs serves its derivatives."""
    width, count, rule = piece[HIGH] - piece[LOW], 2, rule_of(system, work)
    if piece[SIDE] != 0:
        power_law(system, parameters, piece[LOW] if piece[SIDE] > 0 else piece[HIGH], piece[SIDE] * width, 1.0, work)
        return count
    if piece[RANGE] > share:
        count = int(min(max(3 + log(piece[DISC] / share) / log(GAIN), count), MAX_POINTS))
    for k in range(count):
        rule[k] = piece[LOW] + width * system.times[count * MAX_POINTS + k]
        rule[MAX_POINTS + k] = width * system.weights[count * MAX_POINTS + k]
    return count if width > 0 else 0


def integrate(system: System, inputs: Array, work: Array, report: Array) -> None:
    """Integrate F, to within the tolerance, or that share of the integral of |F| if that is more."""
    parameters, rule, pieces = inputs[PARAMETERS:], rule_of(system, work), pieces_of(system, work)
    report[OUTCOME], report[EFFORT], report[REACHED] = UNSTARTED, 0.0, nan
    if not abs(inputs[END] - inputs[START]) < inf:
        return
    report[OUTCOME] = SOLVED
    share, piece, total, size, error, worst = partition(system, inputs, work, report), pieces, 0.0, 0.0, 0.0, 0.0
    while report[OUTCOME] == SOLVED:
        area = 0.0
        for k in range(choose_rule(system, parameters, piece, share, work)):
            area += rule[MAX_POINTS + k] * function_value(system, parameters, rule[k], work)
        # The points are rounded, and so are the places of breaks.
        level, scale = finite(abs(area) / (piece[HIGH] - piece[LOW])), max(abs(piece[LOW]), abs(piece[HIGH]))
        own = piece[ERROR] + level * scale * EPSILON / 2
        total, size, error = total + area, size + abs(area), error + own
        if own >= worst or not abs(area) < inf:
            worst, report[REACHED] = own, piece[LOW] / 2 + piece[HIGH] / 2
        if not abs(area) < inf:
            report[OUTCOME] = UNDEFINED
        elif piece[NEXT] == 0:
            used = error / (tolerance_of(inputs) * max(1.0, size))
            if not used <= 1:
                report[OUTCOME] = EXHAUSTED if report[EFFORT] == 1 else IMPRECISE
            # With every piece used, only the error says whether there was room to spare.
            report[EFFORT] = max(report[EFFORT] if report[EFFORT] < 1 else 0.0, min(used, 1.0))
            break
        piece = pieces[int(piece[NEXT]) * PIECE :]
    work[RESULT] = total if inputs[START] <= inputs[END] else -total


def differentiate_integral(system: System, inputs: Array, work: Array, report: Array, adjoints: Array) -> None:
    """Differentiate the rule itself, in which the points between two breaks or limits move along with those.

    Unlike Leibniz's rule, that needs no value of F at a limit, where it may be infinite.
    """
    parameters, rule, pieces = inputs[PARAMETERS:], rule_of(system, work), pieces_of(system, work)
    upward = inputs[START] <= inputs[END]
    seed, report[OUTCOME] = (adjoints[STATES] if upward else -adjoints[STATES]), SOLVED
    if not abs(inputs[END] - inputs[START]) < inf:
        return
    if inputs[START] == inputs[END]:
        adjoints[END] = seed * finite(function_value(system, parameters, inputs[END], work))
        adjoints[START] = -adjoints[END]
        return
    share, number, before = partition(system, inputs, work, report), 0, nan
    while report[OUTCOME] == SOLVED:
        first, last = pieces[number * PIECE :], pieces[number * PIECE :]
        while last[ENDS_AT_BREAK] == 0 and last[NEXT] > 0:
            last = pieces[int(last[NEXT]) * PIECE :]
        low, high, by_low, by_high, piece, more = first[LOW], last[HIGH], 0.0, 0.0, first, True
        while more:
            for k in range(choose_rule(system, parameters, piece, share, work)):
                x, weight = rule[k], seed * rule[MAX_POINTS + k]
                value, gradient = function_value(system, parameters, x, work), gradient_at(system, parameters, x, work)
                for j in range(system.parameters):
                    adjoints[PARAMETERS + j] += finite(weight * gradient[j])
                slope = finite(gradient[system.parameters])
                by_low += finite(weight * ((high - x) * slope - value) / (high - low))
                by_high += finite(weight * ((x - low) * slope + value) / (high - low))
            more, piece = piece[NEXT] != last[NEXT], pieces[int(piece[NEXT]) * PIECE :]
        if number == 0:
            adjoints[START if upward else END] = by_low
        else:
            pull_through_break(system, parameters, before, low, by_low, work, adjoints)
        number, before = int(last[NEXT]), high
        if number == 0:
            adjoints[END if upward else START] = by_high
            break
        pull_through_break(system, parameters, high, pieces[number * PIECE + LOW], by_high, work, adjoints)


def find_root(system: System, inputs: Array, work: Array, report: Array) -> None:
    """Find a root by bisection to the last digit. Its neighbour across the change of sign is left in REACHED.

    A zero at an end may only be an underflow, so the search goes on for a change of sign.
    """
    parameters, near, far = inputs[PARAMETERS:], inputs[START], inputs[END]
    report[OUTCOME], report[EFFORT], report[REACHED] = UNSTARTED, 0.0, nan
    if not (abs(near) < inf and abs(far) < inf):
        return
    at_near, at_far = function_value(system, parameters, near, work), function_value(system, parameters, far, work)
    if at_near == 0 and at_far == 0:
        far = near + (far - near) * min(0.5, tolerance_of(inputs) / abs(far - near))
        at_far = function_value(system, parameters, far, work)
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
        found = function_value(system, parameters, middle, work)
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
