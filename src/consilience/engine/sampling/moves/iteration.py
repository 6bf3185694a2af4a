"""Gibbs, slice and Metropolis steps, and the iteration that joins them to a NUTS step."""

from math import exp, floor, log

from consilience.engine.density.driver import (
    COST,
    MEMBERS,
    PARTNER,
    SITE,
    STATES,
    locate,
    redraw,
    refresh,
    score,
    uniform,
)
from consilience.engine.sampling.moves.adaptation import adapt
from consilience.engine.sampling.moves.gliding import keep, settle
from consilience.engine.sampling.moves.hamiltonian import nuts
from consilience.engine.sampling.moves.walker import Walker, evaluate
from consilience.language.maths.arrays import Array, Index

MOST_STEPS_OUT, MOST_SHRINKINGS = 16, 200
LINES = 2
WHOLE = -1
LOG_LARGEST_LEAP = log(1e6)


def gibbs(walker: Walker, site: Index) -> float:
    """Slice steps need the coordinate to lie anywhere in its whole number's unit."""
    context = walker.context
    total = redraw(context, site)
    context.values[context.members[3 * site[MEMBERS]]] += 0.999999 * (uniform(context) - 0.5)
    walker.work += site[COST] * site[STATES]
    return total


def height_along(walker: Walker, number: int, distance: float) -> float:
    """With a site's coordinate, or else all of them, moved that far from the `origin`."""
    context = walker.context
    if number != WHOLE:
        site = context.sites[SITE * number :]
        context.values[context.members[3 * site[MEMBERS]]] = walker.origin[0] + distance
        walker.work += site[COST]
        if site[PARTNER] < 0:
            return score(context, site)
        refresh(context, site)
        return gibbs(walker, context.sites[SITE * site[PARTNER] :]) + score(context, site)
    for k in range(context.parameters):
        context.values[k] = walker.origin[k] + distance * walker.direction[k]
    locate(walker.dimension, walker.position, context)
    return evaluate(walker, walker.position)


def slice_along(walker: Walker, number: int, width: float) -> float:
    """Neal's (2003) slice sampler, with stepping out. Returns how far it moved."""
    context = walker.context
    level = height_along(walker, number, 0.0) + log(1 - uniform(context))
    left, leftward = -width * uniform(context), int(MOST_STEPS_OUT * uniform(context))
    right = left + width
    for _ in range(leftward):
        if not height_along(walker, number, left) > level:
            break
        left -= width
    for _ in range(MOST_STEPS_OUT - 1 - leftward):
        if not height_along(walker, number, right) > level:
            break
        right += width
    for _ in range(MOST_SHRINKINGS):
        distance = left + (right - left) * uniform(context)
        if height_along(walker, number, distance) > level:
            return abs(distance)
        left, right = distance if distance < 0 else left, right if distance < 0 else distance
    height_along(walker, number, 0.0)
    return 0.0


def leap(walker: Walker, number: int) -> None:
    """A Metropolis step between zero and a count of any size, since an indicator can switch off only at zero."""
    context, count = walker.context, floor(walker.origin[0] + 0.5)
    other = count if count else floor(exp(LOG_LARGEST_LEAP * uniform(context)))
    if other < 1 or log(other) >= LOG_LARGEST_LEAP:
        return
    chance = log(log(1 + 1 / other) / LOG_LARGEST_LEAP)
    level = height_along(walker, number, 0.0) + log(1 - uniform(context)) - (chance if count else -chance)
    if not height_along(walker, number, -count if count else other) > level:
        height_along(walker, number, 0.0)


def sweep(walker: Walker) -> None:
    context = walker.context
    for number in range(context.summed, walker.sites):
        site = context.sites[SITE * number :]
        coordinate = context.members[3 * site[MEMBERS]]
        if site[STATES]:
            gibbs(walker, site)
        else:
            # Now and then a much wider slice, which can reach across a gap.
            wide, walker.origin[0] = uniform(context) < 0.1, context.values[coordinate]
            width = walker.widths[number]
            moved = slice_along(walker, number, 20 * max(width, 0.5) if wide else width)
            if walker.adapted and not wide:
                walker.widths[number] = max(0.9 * walker.widths[number] + 0.3 * moved, 2 * walker.discrete[coordinate])
            if site[PARTNER] >= 0:
                walker.origin[0] = context.values[coordinate]
                leap(walker, number)


def hop(walker: Walker) -> None:
    """Metropolis steps that map one anchor's centre and spread to another's. Each pair is as likely as its reverse."""
    context, size = walker.context, walker.context.parameters
    for _ in range(walker.anchored):
        source = walker.anchors[2 * size * int(walker.anchored * uniform(context)) :]
        target = walker.anchors[2 * size * int(walker.anchored * uniform(context)) :]
        level = log(1 - uniform(context))
        for k in range(size):
            walker.origin[k], stretch = context.values[k], target[size + k] / source[size + k]
            walker.direction[k] = target[k] + stretch * (context.values[k] - source[k]) - context.values[k]
            level -= log(stretch)
        level += height_along(walker, WHOLE, 0.0)
        if not height_along(walker, WHOLE, 1.0) > level:
            height_along(walker, WHOLE, 0.0)


def slide(walker: Walker) -> None:
    """Single steps are slow along a ridge, and cannot move counts whose sum or difference is fixed."""
    context, size = walker.context, walker.context.parameters
    for _ in range(LINES if walker.archived else 0):
        first = walker.archive[size * int(walker.archived * uniform(context)) :]
        second = walker.archive[size * int(walker.archived * uniform(context)) :]
        for k in range(size):
            walker.origin[k], walker.direction[k] = context.values[k], first[k] - second[k]
        moved = slice_along(walker, WHOLE, walker.reach)
        if walker.adapted:
            walker.reach = min(0.95 * walker.reach + 0.2 * moved, 3)
    if walker.pairs:
        pair = walker.neighbours[2 * int(walker.pairs * uniform(context)) :]
        walker.origin[:size] = context.values
        walker.direction[:size] = 0
        walker.direction[pair[0]], walker.direction[pair[1]] = 1, 1 if uniform(context) < 0.5 else -1
        slice_along(walker, WHOLE, 3 * exp(3 * uniform(context) * uniform(context)))


def walk(walker: Walker, draws: int, thinning: int, values: Array) -> int:
    """Returns 1 if stopped."""
    locate(walker.dimension, walker.position, walker.context)
    settle(walker)
    for draw in range(draws):
        for _ in range(thinning):
            walker.diverged = 0
            if walker.context.stop[0]:
                return 1
            sweep(walker)
            hop(walker)
            slide(walker)
            if walker.dimension:
                evaluate(walker, walker.position)
                adapt(walker, nuts(walker))
            settle(walker)
            walker.adapted += walker.adapted > 0
        keep(walker, draw, values)
    return 0
