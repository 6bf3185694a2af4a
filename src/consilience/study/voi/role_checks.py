"""Check columns that were taken for strategies, by name or by place, against their numbers."""

import re

import numpy as np

from consilience.data.draws.table import Columns
from consilience.errors import InputError, listing
from consilience.messages import note
from consilience.study.voi.column_names import (
    BURDEN,
    COST,
    DIFFERENCE,
    DISCOUNTED,
    EFFECT,
    IN_HEALTH,
    INCREMENT,
    INPUTS,
    LARGEST,
    NET_BENEFIT,
    OUTCOMES,
    PRICE,
    SETTING,
    SUMMARY,
    UNDISCOUNTED,
    UTILITY,
    distinguishing_words,
    words_of,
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
    _refuse_other_names(roles)
    _refuse_increments_beside_totals(roles)
    _refuse_other_scales(roles)


def have_no_zero(roles: Roles) -> bool:
    return all(values.any() for values in roles.net_benefit.values())


def _which(roles: Roles, cause: str) -> InputError:
    """Asks which of the columns are strategies."""
    return InputError(f"{roles.origin}: {cause}", fix=roles.how_to_choose())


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
            raise _which(roles, f"{listing(names, 4)} could be the same strategies in several subgroups or settings.")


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

    if len(set(map(kind, names))) > 1:
        raise _which(roles, f"by their names, {listing(names)} are not all on one scale.")


def _refuse_other_names(roles: Roles) -> None:
    """A word for a summary or a setting that only some have, or for a harm that all have and no net benefit."""
    names = list(roles.net_benefit)
    rests = [words_of(NET_BENEFIT.sub(" ", SUMMARY.sub(" ", name))) for name in names]

    def is_odd(name: str, rest: tuple[str, ...]) -> bool:
        """'Average risk' and 'Threshold 10' may well be strategies. 'Average' and a constant 'Threshold' are not."""
        values, caption = roles.net_benefit[name], roles.labels(name, 0)[2]
        summary = SUMMARY.search(name) and (not rest or rests.count(rest) > 1)
        setting = SETTING.search(name) and (not np.ptp(values) or not (values % 1).any())
        return bool(summary or setting or SUMMARY.search(caption) or INPUTS.search(caption))

    if 0 < len(odd := [name for name, rest in zip(names, rests, strict=True) if is_odd(name, rest)]) < len(names):
        raise _which(roles, f"{listing(odd)} may be no strategy, by its name.")
    if roles.unmarked and roles.all_say(BURDEN, 0) and not roles.all_say(NET_BENEFIT, 0):
        cause = f"{roles.origin}: {listing(names)} seem to count a harm, not net benefit."
        fix = (
            "Give them with their costs, by --cost, --effect, --effect-is and --wtp. "
            f"If they are net benefits, so that more is better, add {roles.options(names)}."
        )
        raise InputError(cause, fix=fix)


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
        cause = f"{asked[0]} is {doubted[asked[0]]} in every draw, so one may be worked out from the others."
        raise _which(roles, cause)
    for name, formula in derived.items():
        del roles.headings[name]
        for columns in roles.parts:
            del columns[name]
        roles.cautions.append(
            note("derived-not-used", f"{name} is {formula}, so it is no strategy.", roles.origin, subject=name)
        )


def _unnamed_formulas(net: Columns) -> dict[str, str]:
    """Columns that are the largest or the mean of others, a running mean or sum, or the difference of two larger."""
    found = {}
    top = max(net, key=lambda name: net[name].mean())
    others = {name: values for name, values in net.items() if name != top}
    if others and (net[top] >= 0).all() and (net[top] == 0).any():
        # Increments are measured from a comparator of zero.
        others = {"": 0 * net[top]} | others
    if len(others) > 1:
        largest = np.max(list(others.values()), axis=0)
        lead = net[top] - np.min(list(others.values()), axis=0)
        if agrees(lead, lead + largest - net[top]) and not any(
            agrees(lead, lead + own - net[top]) for own in others.values()
        ):
            found[top] = "the largest of the others"
    mean = np.mean(list(net.values()), axis=0)
    for name, values in net.items():
        if len(net) > 2 and agrees(values - net[top], mean - net[top]) and np.ptp(values - net[top]):
            found[name] = "the mean of the others"
        for how, running in (("sum", values.cumsum()), ("mean", values.cumsum() / np.arange(1, len(mean) + 1))):
            near = (own for own in net if own != name and abs(net[own][-1] - running[-1]) < values.std())
            found |= {own: f"the running {how} of {name}" for own in near if agrees(net[own], running)}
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
    called = [
        name
        for name in roles.net_benefit
        if is_called_an_increment(roles, name) or INCREMENT.search(roles.labels(name, 0)[2])
    ]
    totals = [name for name, values in roles.net_benefit.items() if name not in called and values.any()]
    for name in called if totals and have_no_zero(roles) else ():
        if not any(lies_with(part[name], part[total]) for part in roles.parts for total in totals):
            cause = f"{roles.origin}: {name} seems to be an increment, but {totals[0]} a total."
            fix = f"{roles.how_to_choose()} Keep only totals, or only increments and add --outcomes-are increments."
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
    _refuse_intruders(roles, apart)
    worded = [name for name in apart if any(word.search(name) for word in (COST, EFFECT, UTILITY))]
    if worded and len(worded) < len(columns):
        cause = f"{listing(worded)} may be no strategy, by its name and its numbers."
        raise _which(roles, cause)


def _refuse_intruders(roles: Roles, apart: list[str]) -> None:
    """Beside totals that lie together, a column that lies `apart`, follows none, and yet is sometimes the best."""
    net = roles.net_benefit
    together = [values for name, values in net.items() if name not in apart and np.ptp(values)]
    for name in apart if len(together) > 1 else ():
        values = net[name]
        if (
            values.min() > 0
            and not any(follows(values, own) for own in together)
            and (values > np.max(together, 0)).any()
        ):
            raise _which(roles, f"{name} may be no strategy: it is far from the others, and does not move with them.")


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
        raise _which(roles, cause)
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
        raise _which(roles, cause)
