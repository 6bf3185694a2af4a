"""Check columns that were taken for strategies, by name or by place, against their numbers."""

import re

import numpy as np

from consilience.data.draws.table import Columns
from consilience.errors import InputError, listing
from consilience.messages import note
from consilience.study.voi.column_names import (
    COST,
    DIFFERENCE,
    DISCOUNTED,
    EFFECT,
    IN_HEALTH,
    INCREMENT,
    LARGEST,
    NET_BENEFIT,
    OUTCOMES,
    PRICE,
    UNDISCOUNTED,
    UTILITY,
    distinguishing_words,
)
from consilience.study.voi.likeness import agrees, difference_of, follows, is_dwarfed, lies_with
from consilience.study.voi.roles import Roles

# So few strategies may be compared on fewer draws still.
FEW_STRATEGIES = 12
# How many times smaller than another a column must be, not to pass for a strategy's outcome. Where the same table may
# hold inputs, and nothing marks them, less is enough.
OTHER_SCALE, OTHER_SCALE_AMONG_INPUTS = 10, 2


def check_guess(roles: Roles) -> None:
    """Drops what is plainly worked out from the strategies, and asks about any other column that may not be one."""
    _refuse_mixtures(roles)
    _refuse_other_shapes(roles)
    _drop_derived(roles)
    _refuse_increments_beside_totals(roles)
    _refuse_other_scales(roles)


def have_no_zero(roles: Roles) -> bool:
    return all(values.any() for values in roles.net_benefit.values())


def _either(roles: Roles, cause: str, first: list[str]) -> InputError:
    """Asks whether the strategies are just the `first`, or all."""
    fix = (
        f"To compare only {listing(first)}, add {roles.options(first)}. "
        f"If all are strategies, add {roles.options(list(roles.net_benefit))}."
    )
    return InputError(f"{roles.origin}: {cause}", fix=fix)


def _refuse_other_shapes(roles: Roles) -> None:
    """Draws may run along the rows, and names that cross two lists, as nb[t, k] does, may have strategies in one."""
    names, draws = list(roles.net_benefit), len(next(iter(roles.net_benefit.values())))
    if len(names) > max(draws, FEW_STRATEGIES):
        cause = f"{roles.origin}: there would be {len(names):,} strategies, but only {draws:,} draws."
        raise InputError(
            cause, fix="If each column is a draw, transpose the table. If not, name them with --net-benefit."
        )
    words = distinguishing_words(names)
    for cut in (1, -1):
        halves = [(own[:cut], own[cut:]) for own in words]
        counts = [len(set(side)) for side in zip(*halves, strict=True)]
        if min(counts) > 1 and counts[0] * counts[1] == len(names) == len(set(halves)):
            ways = [
                roles.options([name for name, own in zip(names, halves, strict=True) if own[side] == halves[0][side]])
                for side in (1, 0)
            ]
            cause = (
                f"{roles.origin}: {listing(names, 4)} could be the same strategies in several subgroups or settings."
            )
            fix = f"If so, name one set, as in {' or '.join(ways)}. If all are strategies, add {roles.options(names)}."
            raise InputError(cause, fix=fix)


def _refuse_mixtures(roles: Roles) -> None:
    """The same strategies may be there twice: at two prices, in money and in health, or discounted and not."""
    names = list(roles.net_benefit)
    prices = {name: found[0] for name in names if (found := PRICE.search(name))}
    marked = all(map(NET_BENEFIT.search, names))
    priced = len(set(prices.values())) > 1 and (marked or len(set(prices.values())) < len(prices))

    def kind(name: str) -> tuple[object, ...]:
        again = re.fullmatch(r"(.*) \(\d+\)", name)
        return (
            marked and bool(IN_HEALTH.search(name)),
            priced and prices.get(name),
            bool(UNDISCOUNTED.search(name)),
            bool(DISCOUNTED.search(name)) and sum(map(bool, map(DISCOUNTED.search, names))) > 1,
            bool(again and again[1] in names),
        )

    if len(first := [name for name in names if kind(name) == kind(names[0])]) < len(names):
        raise _either(roles, f"by their names, {listing(names)} are not all on one scale.", first)


def _drop_derived(roles: Roles) -> None:
    """A spreadsheet often has increments, and each row's largest, beside the strategies.

    Such a column is dropped if its name and its numbers agree. Its numbers alone could be those of a strategy that
    combines two others, or that has a perfect test.
    """
    net, derived = roles.net_benefit, dict[str, str]()

    def is_named(name: str) -> bool:
        return bool(INCREMENT.search(name) or DIFFERENCE.search(name))

    for name in filter(is_named, net):
        # The others may have such a word in their names too, as C diff vaccine has.
        totals = [own for own in net if not is_named(own)]
        if not any(lies_with(net[name], net[own]) for own in net if own != name):
            totals = [own for own in net if own != name and not INCREMENT.search(own)]
        # Effects are often rounded too far to show it, where the costs do.
        found = (difference_of(part[name], {own: part[own] for own in totals}) for part in roles.parts[:2])
        if (sources := next(filter(None, found), ())) and not derived.keys() & set(sources):
            derived[name] = " less ".join(sources)
    doubted = _unnamed_formulas({name: values for name, values in net.items() if name not in derived})
    if not have_no_zero(roles):
        # Over a comparator of zero, a strategy may well be a combination less one of its parts.
        doubted |= {name: derived.pop(name) for name in list(derived) if not is_called_an_increment(roles, name)}
    derived |= {name: formula for name, formula in doubted.items() if LARGEST.search(name)}
    if asked := [name for name in doubted if name not in derived]:
        for name in derived:
            del net[name]
        cause = f"{asked[0]} is {doubted[asked[0]]} in every draw, so it may be worked out from the strategies."
        raise _either(roles, cause, [name for name in net if name not in asked])
    for name, formula in derived.items():
        del roles.headings[name]
        for columns in roles.parts:
            del columns[name]
        roles.cautions.append(
            note("derived-not-used", f"{name} is {formula}, so it is no strategy.", roles.origin, subject=name)
        )


def _unnamed_formulas(net: Columns) -> dict[str, str]:
    """Columns that are the largest of the others, or the difference of two that are larger, and which they are."""
    found = {}
    top = max(net, key=lambda name: net[name].mean())
    others = {name: values for name, values in net.items() if name != top}
    if len(others) > 1:
        largest = np.max(list(others.values()), axis=0)
        lead = net[top] - np.min(list(others.values()), axis=0)
        if agrees(lead, lead + largest - net[top]) and not any(
            agrees(lead, lead + own - net[top]) for own in others.values()
        ):
            found[top] = "the largest of the others"
    sizes = {name: np.abs(values).mean() for name, values in net.items()}
    for name in net if all(sizes.values()) else ():
        larger = {own: values for own, values in net.items() if sizes[own] > sizes[name]}
        if len(larger) > 1:
            larger.setdefault("the largest", np.max(list(larger.values()), axis=0))
        if sources := difference_of(net[name], larger):
            found[name] = " less ".join(sources)
    return found


def is_called_an_increment(roles: Roles, name: str) -> bool:
    """A word such as diff counts only at an end of the name."""
    ends = (found.start() == 0 or found.end() == len(name) for found in DIFFERENCE.finditer(name))
    return bool(INCREMENT.search(name)) or any(ends) or all(map(INCREMENT.search, roles.headings[name]))


def _refuse_increments_beside_totals(roles: Roles) -> None:
    """Whatever its name, a column that lies with the totals is one, as that of incremental dialysis does."""
    called = [name for name in roles.net_benefit if is_called_an_increment(roles, name)]
    totals = [name for name, values in roles.net_benefit.items() if name not in called and values.any()]
    for name in called if totals and have_no_zero(roles) else ():
        if not any(lies_with(part[name], part[total]) for part in roles.parts for total in totals):
            cause = f"{roles.origin}: {name} seems to be an increment, but {totals[0]} a total."
            fix = (
                f"If they are all totals, add {roles.options(list(roles.net_benefit))}. To compare only the increments "
                f"with zero, add {roles.options(called)} --outcomes-are increments."
            )
            if len(totals) > 1:
                fix = f"To compare only {listing(totals)}, add {roles.options(totals)}. {fix}"
            raise InputError(cause, fix=fix)


def _refuse_other_scales(roles: Roles) -> None:
    """An input among the outcomes shows by its size, or among unmarked columns by its spread or its name."""
    columns, net = roles.effect or roles.net_benefit, np.array(list(roles.net_benefit.values()))
    one_always_best = not np.ptp(net.argmax(axis=0))
    doubtful = roles.among_inputs and (roles.unmarked or bool(roles.effect)) and (len(net) > 2 or one_always_best)
    # The files may have been named in the other order.
    doubtful |= roles.unmarked and one_always_best and not OUTCOMES.search(roles.title)
    if roles.effect and not doubtful:
        return
    times = OTHER_SCALE_AMONG_INPUTS if doubtful else OTHER_SCALE
    _refuse_dwarfed(roles, "size", columns, list(columns), times)
    if not roles.unmarked:
        return
    apart = [
        name
        for name, values in columns.items()
        if not any(lies_with(values, own) for other, own in columns.items() if other != name)
    ]
    if doubtful:
        deviations = {name: values - np.median(values) for name, values in columns.items()}
        _refuse_dwarfed(roles, "spread", deviations, apart, times)
        _refuse_unrelated(roles, apart)
    worded = [name for name in apart if any(word.search(name) for word in (COST, EFFECT, UTILITY))]
    if worded and len(worded) < len(columns):
        cause = f"{listing(worded)} may be no strategy, by its name and its numbers."
        raise _either(roles, cause, [name for name in columns if name not in worded])


def _refuse_unrelated(roles: Roles, apart: list[str]) -> None:
    """Most inputs have one sign. Increments have both, and totals move together. Those `apart` lie with no other."""
    varying = {name: values for name, values in roles.net_benefit.items() if np.ptp(values)}
    related = [
        name
        for name, values in varying.items()
        if values.min() < 0 < values.max()
        or (name not in apart and any(follows(values, own) for own in varying.values() if own is not values))
    ]
    odd = [name for name in varying if name not in related]
    if related and odd and len(roles.net_benefit) > 2:
        cause = f"{listing(odd)} may be no strategy: unlike {related[0]}, it has one sign and is like no other column."
        raise _either(roles, cause, [name for name in roles.net_benefit if name not in odd])
    if len(odd) == len(roles.net_benefit) == len(apart):
        cause = f"{roles.origin}: {listing(odd)} are too unlike each other to be plainly net benefits."
        fix = f"If they are inputs, name the file of outcomes first. If they are strategies, add {roles.options(odd)}."
        raise InputError(cause, fix=fix)


def _refuse_dwarfed(roles: Roles, how: str, columns: Columns, suspects: list[str], times: float) -> None:
    """A great loss that is never best is a hopeless strategy, and sets no scale. A constant may be the comparator."""
    best = np.max(list(roles.net_benefit.values()), axis=0)
    hopeless = [name for name, values in roles.net_benefit.items() if np.median(values) < 0 and (values < best).all()]
    usual = {name: float(np.median(np.abs(values))) for name, values in columns.items() if name not in hopeless}
    top = max(usual, key=usual.__getitem__)
    small = [name for name in suspects if is_dwarfed(columns[name], columns[top], times)]
    if any(np.ptp(columns[name]) for name in small) or 0 < len(small) < len(columns) - 1:
        large = [name for name, values in columns.items() if name not in small and values.any()]
        odd = small if len(large) > 1 or len(small) == 1 else large
        cause = (
            f"{listing(odd)} may be no strategy. In {how}, {small[0]} is at most "
            f"{np.abs(columns[small[0]]).max():,.6g}, but {top} is usually {usual[top]:,.6g}."
        )
        raise _either(roles, cause, [name for name in columns if name not in odd])
