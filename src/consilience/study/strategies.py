"""The strategies of imported draws: checked against the numbers, and with any missing comparator."""

import re

import numpy as np

from consilience.data.draws.long_form import STRATEGY
from consilience.data.draws.table import Columns, as_option
from consilience.errors import InputError, listing
from consilience.messages import note
from consilience.study.column_names import (
    AVERTED,
    BURDEN,
    COST,
    COST_LETTER,
    DIFFERENCE,
    DISCOUNTED,
    EFFECT,
    EFFECT_LETTER,
    IN_HEALTH,
    INCREMENT,
    LARGEST,
    MULTIPLE,
    NET_BENEFIT,
    PRICE,
    UNDISCOUNTED,
    UTILITY,
)
from consilience.study.likeness import agrees, difference_of, is_dwarfed, lies_with
from consilience.study.roles import Roles
from consilience.study.voi_request import Request

COMPARATOR = "comparator"
MOST_STRATEGIES = 200
# How many times smaller than another a column must be, not to pass for a strategy's outcome. Where the same table may
# hold inputs, and nothing marks them, less is enough.
OTHER_SCALE, OTHER_SCALE_AMONG_INPUTS = 10, 2


def settle_strategies(roles: Roles, request: Request) -> None:
    """Gives `roles` a net benefit for each strategy, or raises an error that says what to type for each reading."""
    if roles.cost and request.wtp is None:
        raise InputError(
            f"{roles.origin}: costs and effects need a willingness to pay.", fix="Give one, as in --wtp 20000."
        )
    if roles.net_benefit and request.wtp is not None:
        raise InputError("net benefits already have a willingness to pay in them.", fix="Leave out --wtp.")
    if (count := len(roles.headings)) > MOST_STRATEGIES:
        cause = f"{roles.origin}: there are {count:,} strategies, but there may be at most {MOST_STRATEGIES}."
        raise InputError(cause, fix="Name those to compare with --net-benefit, or with --cost and --effect.")
    if request.wtp is not None:
        _refuse_multiples(roles)
        if (request.effect_is or _direction(roles)) == "loss":
            roles.effect = {name: -values for name, values in roles.effect.items()}
        roles.net_benefit = {name: request.wtp * roles.effect[name] - cost for name, cost in roles.cost.items()}
    if roles.guessed:
        _refuse_mixtures(roles)
        _drop_derived(roles)
        _refuse_increments_beside_totals(roles)
        _refuse_other_scales(roles)
    if (request.outcomes_are or _kind(roles)) == "increments" and _have_no_zero(roles):
        name = COMPARATOR + "." * (COMPARATOR in roles.net_benefit)
        for columns in roles.parts:
            columns[name] = np.zeros_like(next(iter(columns.values())))
        text = f"The outcomes are increments over a {COMPARATOR}, which was given zeros."
        roles.cautions.append(note("comparator-added", text, roles.origin))
    if len(roles.net_benefit) < 2:
        cause = f"{roles.origin}: {listing(list(roles.net_benefit))} is the only strategy."
        raise InputError(cause, fix="Add the outcomes of another, or use --quantities if there is no decision.")


def _have_no_zero(roles: Roles) -> bool:
    return all(values.any() for values in roles.net_benefit.values())


def _refuse_multiples(roles: Roles) -> None:
    if scaled := [headings[0] for headings in roles.headings.values() if MULTIPLE.search(headings[0])]:
        cause = f"{roles.origin}: {scaled[0]} seems to be in thousands or millions, but --wtp may not be."
        raise InputError(cause, fix="Take the unit out of the heading, and give the costs and --wtp in the same unit.")


def _direction(roles: Roles) -> str:
    """Whether an effect is a gain. One that is named as a harm may be the harm, or how much of it is averted."""
    names = [headings[1] for headings in roles.headings.values()]
    harmful = all(map(BURDEN.search, names)) or bool(BURDEN.search(roles.effect_title))
    if not harmful or all(map(AVERTED.search, names)) or AVERTED.search(roles.effect_title):
        return "gain"
    totals = len(names) > 1 and not any(map(INCREMENT.search, names))
    if totals and all((values < 0).all() for values in roles.effect.values()):
        return "gain"
    what = listing(list(dict.fromkeys(names))) if BURDEN.search(names[0]) else roles.effect_title
    fix = "If less is better, add --effect-is loss. If more is better, as of DALYs averted, add --effect-is gain."
    raise InputError(f"{roles.origin}: {what} could count a harm, or how much of it is averted.", fix=fix)


def _either(roles: Roles, cause: str, first: list[str]) -> InputError:
    """Asks whether the strategies are just the `first`, or all."""
    fix = (
        f"To compare only {listing(first)}, add {roles.options(first)}. "
        f"If all are strategies, add {roles.options(list(roles.net_benefit))}."
    )
    return InputError(f"{roles.origin}: {cause}", fix=fix)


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

    totals = {name: values for name, values in net.items() if not is_named(name)}
    for name in filter(is_named, net):
        # The others may have such a word in their names too, as C diff vaccine has.
        larger = {own: values for own, values in net.items() if own != name and not INCREMENT.search(own)}
        sources = difference_of(net[name], totals)
        if not sources and not any(lies_with(net[name], values) for values in larger.values()):
            sources = difference_of(net[name], larger)
        if sources and not derived.keys() & set(sources):
            derived[name] = " less ".join(sources)
    rest = {name: values for name, values in net.items() if name not in derived}
    doubted = _unnamed_formulas(rest)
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


def _is_called_an_increment(roles: Roles, name: str) -> bool:
    """A word such as diff counts only at an end of the name."""
    ends = (found.start() == 0 or found.end() == len(name) for found in DIFFERENCE.finditer(name))
    return bool(INCREMENT.search(name)) or any(ends) or all(map(INCREMENT.search, roles.headings[name]))


def _refuse_increments_beside_totals(roles: Roles) -> None:
    """Whatever its name, a column that lies with the totals is one, as that of incremental dialysis does."""
    called = [name for name in roles.net_benefit if _is_called_an_increment(roles, name)]
    totals = [name for name, values in roles.net_benefit.items() if name not in called and values.any()]
    for name in called if totals and _have_no_zero(roles) else ():
        if not any(lies_with(part[name], part[total]) for part in roles.parts for total in totals):
            cause = f"{roles.origin}: {name} seems to be an increment, but {totals[0]} a total."
            fix = (
                f"If they are all totals, add {roles.options(list(roles.net_benefit))}. To compare only the increments "
                f"with zero, add {roles.options(called)} --outcomes-are increments."
            )
            raise InputError(cause, fix=fix)


def _refuse_other_scales(roles: Roles) -> None:
    """An input among the outcomes shows by its size, or among unmarked columns by its spread or its name."""
    columns, net = roles.effect or roles.net_benefit, np.array(list(roles.net_benefit.values()))
    one_always_best = not np.ptp(net.argmax(axis=0))
    doubtful = roles.among_inputs and (roles.unmarked or bool(roles.effect)) and (len(net) > 2 or one_always_best)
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
    worded = [name for name in apart if any(word.search(name) for word in (COST, EFFECT, UTILITY))]
    if worded and len(worded) < len(columns):
        cause = f"{listing(worded)} may be no strategy, by its name and its numbers."
        raise _either(roles, cause, [name for name in columns if name not in worded])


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


def _kind(roles: Roles) -> str:
    """Whether the outcomes are totals, or increments over a comparator that has no column."""
    net = roles.net_benefit
    names = list(net)
    if len(names) == 1 and (
        strategies := [name for name in roles.inputs if STRATEGY.fullmatch(name) and np.ptp(roles.inputs[name])]
    ):
        cause = f"{roles.origin}: {strategies[0]} may give each row's strategy, so that a draw takes several rows."
        fix = (
            f"If so, number the draws in a column headed draw, or add {as_option('--strategy', strategies[:1])} to "
            "match each strategy's rows in order. If it is an input, add --outcomes-are increments."
        )
        raise InputError(cause, fix=fix)
    if not _have_no_zero(roles) or (len(names) > 1 and not all(_is_called_an_increment(roles, name) for name in names)):
        return "totals"
    # Totals are seldom of both signs, and a word that only some names have is part of them.
    crosses = any(values.min() < 0 < values.max() for values in net.values())
    marked = all(
        INCREMENT.search(heading) and _is_measure(heading) for name in names for heading in roles.headings[name]
    )
    if (
        marked
        or (crosses and (len(names) == 1 or all(map(INCREMENT.search, names))))
        or (len(names) == 1 and not roles.guessed)
    ):
        return "increments"
    cause = f"{roles.origin}: {listing(names)} could be totals, or increments over a comparator that has no column."
    totals = "add --outcomes-are totals" if len(names) > 1 else "add the outcomes of the other strategies"
    raise InputError(cause, fix=f"For increments, add --outcomes-are increments. For totals, {totals}.")


def _is_measure(heading: str) -> bool:
    return any(word.search(heading) for word in (NET_BENEFIT, COST, EFFECT, COST_LETTER, EFFECT_LETTER))
