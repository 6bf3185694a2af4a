"""The strategies of imported draws: without columns that only derive from them, and with any missing comparator."""

import numpy as np

from consilience.errors import InputError, listing
from consilience.study.column_names import IN_HEALTH, INCREMENT, NET_BENEFIT, PRICE
from consilience.study.column_roles import Roles

COMPARATOR = "comparator"
MOST_STRATEGIES = 200
NAME_THEM = "Name those to compare with --net-benefit, or with --cost and --effect."


def settle_strategies(roles: Roles, wtp: float | None, guessed: bool) -> None:
    """If the outcomes were `guessed` and not named by the user, they must be of one kind."""
    if roles.cost and wtp is None:
        raise InputError("costs and effects need a willingness to pay.", fix="Give one, as in --wtp 20000.")
    if roles.net_benefit and wtp is not None:
        raise InputError("net benefits already have a willingness to pay in them.", fix="Leave out --wtp.")
    if wtp is not None:
        roles.net_benefit = {name: wtp * roles.effect[name] - cost for name, cost in roles.cost.items()}
    if not 0 < (count := len(roles.net_benefit)) <= MOST_STRATEGIES:
        cause = f"there are {count:,} strategies, but there must be from 1 to {MOST_STRATEGIES}."
        raise InputError(cause, fix=f"The first file has a column for each. {NAME_THEM}")
    if guessed:
        _refuse_mixtures(list(roles.net_benefit))
        _drop_derived(roles)
    names, parts = list(roles.net_benefit), list(filter(None, (roles.net_benefit, roles.cost, roles.effect)))
    if len(names) == 1 or (all(map(INCREMENT.search, names)) and all(own.any() for own in roles.net_benefit.values())):
        roles.cautions.append(f"The outcomes were taken to be increments over a {COMPARATOR}, which was given zeros.")
        for columns in parts:
            columns[COMPARATOR + "." * (COMPARATOR in names)] = np.zeros_like(columns[names[0]])


def _refuse_mixtures(names: list[str]) -> None:
    marked = [name for name in names if NET_BENEFIT.search(name)]
    prices = [found[0] for name in marked if (found := PRICE.search(name))]
    if len({bool(IN_HEALTH.search(name)) for name in marked}) > 1 or 1 < len(set(prices)) < len(prices):
        raise InputError(f"the net benefits are not all on one scale: {listing(marked)}.", fix=NAME_THEM)


def _drop_derived(roles: Roles) -> None:
    """A spreadsheet often has the increments, and each row's largest, beside the strategies."""
    net = roles.net_benefit
    increments = [name for name in net if INCREMENT.search(name)]
    totals = [name for name in net if name not in increments and net[name].any()]
    if increments and len(totals) == 1:
        cause = f"{listing(increments)} seems to be an increment, but {totals[0]} a total."
        raise InputError(cause, fix=f"Give the totals of every strategy, or only increments. {NAME_THEM}")
    derived = increments if totals else []
    rest = [name for name in net if name not in derived]
    top = max(rest, key=lambda name: net[name].mean())
    if len(others := np.array([net[name] for name in rest if name != top])) > 1:
        rounding = 0.01 * (others.max(axis=0) - others.min(axis=0)).mean()
        copied = (np.abs(net[top] - others) <= rounding).all(axis=1).any()
        derived += [top] * bool((np.abs(net[top] - others.max(axis=0)) <= rounding).all() and not copied)
    for columns in (roles.net_benefit, roles.cost, roles.effect):
        for name in derived:
            columns.pop(name, None)
    if derived:
        roles.cautions.append(
            f"{listing(derived)} seems to be worked out from the strategies, so it was not taken for one."
        )
