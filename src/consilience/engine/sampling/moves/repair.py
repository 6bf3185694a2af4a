"""A local search for counts that the data allow, from which a chain can start."""

from math import exp, floor, inf

from consilience.engine.density.driver import (
    MEMBERS,
    PARTNER,
    SITE,
    STATES,
    DriverContext,
    redraw,
    refresh,
    restore_summed,
    score,
    uniform,
)
from consilience.language.maths.arrays import Index

DOUBLINGS = 40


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
