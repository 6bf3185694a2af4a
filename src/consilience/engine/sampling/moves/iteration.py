"""Gibbs, slice and Metropolis steps; the loops that join them to NUTS; and the repair of counts at a start."""

from math import exp, floor, inf, log

from consilience.engine.density.driver import (
    COST,
    MEMBERS,
    PARTNER,
    SITE,
    STATES,
    DriverContext,
    locate,
    move_to,
    redraw,
    refresh,
    restore_summed,
    score,
    uniform,
    write_draw,
)
from consilience.engine.sampling.moves.nuts import Sampler, adapt, evaluate, nuts
from consilience.language.maths.arrays import Array, Index

MAX_STEPS_OUT, MAX_SHRINKINGS = 16, 200
LINES = 2
WHOLE = -1
LOG_LARGEST_LEAP = log(1e6)
DOUBLINGS = 40


def gibbs(sampler: Sampler, site: Index) -> float:
    """Redraw a site, anywhere in its whole number's unit as slice steps need. Returns its log total."""
    context = sampler.context
    total = redraw(context, site)
    context.values[context.members[3 * site[MEMBERS]]] += 0.999999 * (uniform(context) - 0.5)
    sampler.work += site[COST] * site[STATES]
    return total


def log_density_along(sampler: Sampler, number: int, distance: float) -> float:
    """The log density with a site's coordinate, or else all of them, moved that far from the `origin`."""
    context = sampler.context
    if number != WHOLE:
        site = context.sites[SITE * number :]
        context.values[context.members[3 * site[MEMBERS]]] = sampler.origin[0] + distance
        sampler.work += site[COST]
        if site[PARTNER] < 0:
            return score(context, site)
        refresh(context, site)
        return gibbs(sampler, context.sites[SITE * site[PARTNER] :]) + score(context, site)
    for k in range(context.parameters):
        context.values[k] = sampler.origin[k] + distance * sampler.direction[k]
    locate(sampler.dimension, sampler.position, context)
    return evaluate(sampler, sampler.position)


def slice_along(sampler: Sampler, number: int, width: float) -> float:
    """Neal's (2003) slice sampler, with stepping out. Returns how far it moved."""
    context = sampler.context
    level = log_density_along(sampler, number, 0.0) + log(1 - uniform(context))
    left, leftward = -width * uniform(context), int(MAX_STEPS_OUT * uniform(context))
    right = left + width
    for _ in range(leftward):
        if not log_density_along(sampler, number, left) > level:
            break
        left -= width
    for _ in range(MAX_STEPS_OUT - 1 - leftward):
        if not log_density_along(sampler, number, right) > level:
            break
        right += width
    for _ in range(MAX_SHRINKINGS):
        distance = left + (right - left) * uniform(context)
        if log_density_along(sampler, number, distance) > level:
            return abs(distance)
        left, right = distance if distance < 0 else left, right if distance < 0 else distance
    log_density_along(sampler, number, 0.0)
    return 0.0


def switch_zero(sampler: Sampler, number: int) -> None:
    """A Metropolis step between zero and a count of any size, since an indicator can switch off only at zero."""
    context, count = sampler.context, floor(sampler.origin[0] + 0.5)
    other = count if count else floor(exp(LOG_LARGEST_LEAP * uniform(context)))
    if other < 1 or log(other) >= LOG_LARGEST_LEAP:
        return
    chance = log(log(1 + 1 / other) / LOG_LARGEST_LEAP)
    level = log_density_along(sampler, number, 0.0) + log(1 - uniform(context)) - (chance if count else -chance)
    if not log_density_along(sampler, number, -count if count else other) > level:
        log_density_along(sampler, number, 0.0)


def sweep(sampler: Sampler) -> None:
    context = sampler.context
    for number in range(context.summed, sampler.sites):
        site = context.sites[SITE * number :]
        coordinate = context.members[3 * site[MEMBERS]]
        if site[STATES]:
            gibbs(sampler, site)
        else:
            # Now and then a much wider slice, which can reach across a gap.
            wide, sampler.origin[0] = uniform(context) < 0.1, context.values[coordinate]
            width = sampler.widths[number]
            moved = slice_along(sampler, number, 20 * max(width, 0.5) if wide else width)
            if sampler.adapted and not wide:
                sampler.widths[number] = max(
                    0.9 * sampler.widths[number] + 0.3 * moved, 2 * sampler.discrete[coordinate]
                )
            if site[PARTNER] >= 0:
                sampler.origin[0] = context.values[coordinate]
                switch_zero(sampler, number)


def hop(sampler: Sampler) -> None:
    """Metropolis steps that map one mode's centre and spread to another's. Each pair is as likely as its reverse."""
    context, size = sampler.context, sampler.context.parameters
    for _ in range(sampler.mode_count):
        source = sampler.modes[2 * size * int(sampler.mode_count * uniform(context)) :]
        target = sampler.modes[2 * size * int(sampler.mode_count * uniform(context)) :]
        level = log(1 - uniform(context))
        for k in range(size):
            sampler.origin[k], stretch = context.values[k], target[size + k] / source[size + k]
            sampler.direction[k] = target[k] + stretch * (context.values[k] - source[k]) - context.values[k]
            level -= log(stretch)
        level += log_density_along(sampler, WHOLE, 0.0)
        if not log_density_along(sampler, WHOLE, 1.0) > level:
            log_density_along(sampler, WHOLE, 0.0)


def slice_lines(sampler: Sampler) -> None:
    """Slice steps in several parameters at once, which follow ridges and move counts whose sum is fixed."""
    context, size = sampler.context, sampler.context.parameters
    for _ in range(LINES if sampler.archived else 0):
        first = sampler.archive[size * int(sampler.archived * uniform(context)) :]
        second = sampler.archive[size * int(sampler.archived * uniform(context)) :]
        for k in range(size):
            sampler.origin[k], sampler.direction[k] = context.values[k], first[k] - second[k]
        moved = slice_along(sampler, WHOLE, sampler.reach)
        if sampler.adapted:
            sampler.reach = min(0.95 * sampler.reach + 0.2 * moved, 3)
    if sampler.pairs:
        pair = sampler.neighbours[2 * int(sampler.pairs * uniform(context)) :]
        sampler.origin[:size] = context.values
        sampler.direction[:size] = 0
        sampler.direction[pair[0]], sampler.direction[pair[1]] = 1, 1 if uniform(context) < 0.5 else -1
        slice_along(sampler, WHOLE, 3 * exp(3 * uniform(context) * uniform(context)))


def mixed_draws(sampler: Sampler, draws: int, thinning: int, values: Array) -> int:
    """Draws by every kind of step. Returns 1 if stopped."""
    locate(sampler.dimension, sampler.position, sampler.context)
    update_nodes(sampler)
    for draw in range(draws):
        for _ in range(thinning):
            sampler.diverged = 0
            if sampler.context.stop[0]:
                return 1
            sweep(sampler)
            hop(sampler)
            slice_lines(sampler)
            if sampler.dimension:
                evaluate(sampler, sampler.position)
                adapt(sampler, nuts(sampler))
            update_nodes(sampler)
            if sampler.adapted:
                sampler.adapted += 1
        store_draw(sampler, draw, values)
    return 0


def update_nodes(sampler: Sampler) -> None:
    """Leave every node at the sampler's position."""
    move_to(sampler.dimension, sampler.position, sampler.context)
    restore_summed(sampler.context)


def store_draw(sampler: Sampler, draw: int, values: Array) -> None:
    """Writes the parameters' values, then 1 if the last step diverged."""
    row = values[draw * (sampler.context.parameters + 1) :]
    write_draw(sampler.context, row)
    if sampler.keeps_free:
        row[: sampler.context.parameters] = sampler.context.values
    row[sampler.context.parameters] = sampler.diverged


def nuts_draws(sampler: Sampler, draws: int, thinning: int, values: Array) -> int:
    """Draws by NUTS alone, which keeps each step's last gradient for the next. Returns 1 if stopped."""
    locate(sampler.dimension, sampler.position, sampler.context)
    evaluate(sampler, sampler.position)
    for draw in range(draws):
        for _ in range(thinning):
            sampler.diverged = 0
            if sampler.context.stop[0]:
                return 1
            adapt(sampler, nuts(sampler))
            if sampler.adapted:
                sampler.adapted += 1
        update_nodes(sampler)
        store_draw(sampler, draw, values)
    return 0


def count_failures(context: DriverContext, site: Index) -> int:
    """Among the site's terms. Those that it leaves to its partner count as one, if no state of that allows them."""
    refresh(context, site)
    shared = 0
    if site[PARTNER] >= 0:
        shared = 1 if redraw(context, context.sites[SITE * site[PARTNER] :]) == -inf else 0
    score(context, site)
    return shared + context.failures[0]


def repair_site(context: DriverContext, site: Index) -> bool:
    """Move a count to where fewer of its terms fail, or else sideways. False if none of them fails."""
    member, failures = context.members[3 * site[MEMBERS] :], count_failures(context, site)
    if not failures:
        return False
    value, change = floor(context.values[member[0]] + 0.5), 1.0 if uniform(context) < 0.5 else -1.0
    for attempt in range(site[STATES] if site[STATES] else 2 * DOUBLINGS):
        turn = member[1] + (value + attempt + 1 - member[1]) % (member[2] if member[2] else 1)
        context.values[member[0]] = turn if site[STATES] else value + change
        if count_failures(context, site) < failures:
            return True
        change *= -1 - attempt % 2
    anywhere = member[1] + floor(member[2] * uniform(context))
    context.values[member[0]] = anywhere if site[STATES] else value + (1 if uniform(context) < 0.5 else -1)
    if uniform(context) > exp(3 * (failures - count_failures(context, site))):
        context.values[member[0]] = value
        refresh(context, site)
    return True


def repair(context: DriverContext, sites: int, discrete: Index, sweeps: int) -> int:
    """Search the counts for values that the data allow, from a point that was just evaluated."""
    restore_summed(context)
    for _ in range(sweeps):
        failing = 0
        for number in range(context.summed, sites):
            site = context.sites[SITE * number :]
            if discrete[context.members[3 * site[MEMBERS]]] and repair_site(context, site):
                failing += 1
        if not failing or context.stop[0]:
            break
    return 0
