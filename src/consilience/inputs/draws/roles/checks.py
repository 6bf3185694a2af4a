"""Check the columns that were taken for strategies, by name or by place, against their labels and their numbers."""

import re

import numpy as np

from consilience.errors import listing
from consilience.inputs.draws.roles import keywords as kw
from consilience.inputs.draws.roles.names import distinguishing_words, words_of
from consilience.inputs.draws.roles.outcomes import ColumnRoles
from consilience.inputs.draws.roles.similarity import (
    agrees,
    difference_of,
    has_both_signs,
    is_close,
    is_correlated,
    is_dwarfed,
)
from consilience.inputs.draws.table import Columns

# So few strategies may be compared on fewer draws still.
FEW_STRATEGIES = 12
MEAN = "the mean of the others"
# How many times smaller than the others a column must be to be asked about: if it is unmarked and would change the
# results, in general, and if it is marked as a net benefit.
SMALLER, OTHER_SCALE, OTHER_UNIT = 2, 10, 100


def check_strategies(roles: ColumnRoles) -> None:
    """Drop what is plainly worked out from the strategies, and ask about any other column that may not be one."""
    _refuse_mixed_scales(roles)
    _refuse_other_shapes(roles)
    _drop_derived(roles)
    _refuse_other_names(roles)
    _refuse_increments_beside_totals(roles)
    if roles.unmarked:
        _refuse_unmarked_inputs(roles)
    elif not roles.effect:
        _refuse_other_units(roles)
    elif roles.among_inputs:
        _refuse_paired_inputs(roles)


def _refuse_other_shapes(roles: ColumnRoles) -> None:
    """Ask if draws may run along the rows, or if the names cross two lists, as nb[t, k] does."""
    names, draws = list(roles.net_benefit), len(next(iter(roles.net_benefit.values())))
    if len(names) > max(draws, FEW_STRATEGIES):
        cause = f"there would be {len(names):,} strategies, but only {draws:,} draws."
        raise roles.error(cause, "If each column is a draw, transpose the table. If not, name them with --net-benefit.")
    if roles.strategy_column:
        return
    words = distinguishing_words(names)
    for cut in (1, -1):
        halves = [(own[:cut], own[cut:]) for own in words]
        counts = [len(set(side)) for side in zip(*halves, strict=True)]
        if min(counts) > 1 and counts[0] * counts[1] == len(names) == len(set(halves)):
            raise roles.error(f"{listing(names, 4)} could be the same strategies in several subgroups or settings.")


def _refuse_mixed_scales(roles: ColumnRoles) -> None:
    """Ask if the same strategies may be there twice: at two prices, in money and health, or discounted and not."""
    names = list(roles.net_benefit)
    prices = {name: found[0] for name in names if (found := kw.PRICE.search(name))}
    marked = all(map(kw.NET_BENEFIT.search, names))
    priced = len(set(prices.values())) > 1 and (marked or len(set(prices.values())) < len(prices))
    several_discounted = len(list(filter(kw.DISCOUNTED.search, names))) > 1

    def kind(name: str) -> tuple[object, ...]:
        again = re.fullmatch(r"(.*) \(\d+\)", name)
        return (
            marked and bool(kw.IN_HEALTH.search(name)),
            priced and prices.get(name),
            bool(kw.UNDISCOUNTED.search(name)),
            several_discounted and bool(kw.DISCOUNTED.search(name)),
            bool(again and again[1] in names),
        )

    if len(set(map(kind, names))) > 1:
        raise roles.error(f"by their names, {listing(names)} are not all on one scale.")


def _refuse_other_names(roles: ColumnRoles) -> None:
    """Ask if only some are named as a summary or a setting, or if all are named as a harm."""
    names = list(roles.net_benefit)
    rests = [words_of(kw.NET_BENEFIT.sub(" ", kw.SUMMARY.sub(" ", name))) for name in names]

    def is_odd(name: str, rest: tuple[str, ...]) -> bool:
        """'Average risk' and 'Threshold 10' may well be strategies. 'Average' and a constant 'Threshold' are not."""
        values, caption = roles.net_benefit[name], roles.money.labels[name].caption
        summary = kw.SUMMARY.search(name) and (not rest or rests.count(rest) > 1)
        setting = kw.SETTING.search(name) and (not np.ptp(values) or not (values % 1).any())
        return bool(summary or setting or kw.SUMMARY.search(caption) or kw.INPUTS.search(caption))

    if 0 < len(odd := [name for name, rest in zip(names, rests, strict=True) if is_odd(name, rest)]) < len(names):
        raise roles.error(f"{listing(odd)} may be no strategy, by its name.")
    if roles.unmarked and roles.money.all_say(kw.BURDEN) and not roles.money.all_say(kw.NET_BENEFIT):
        fix = (
            "Give them with their costs, by --cost, --effect, --effect-is and --wtp. "
            f"If they are net benefits, so that more is better, add {roles.options(names)}."
        )
        raise roles.error(f"{listing(names)} seem to count a harm, not net benefit.", fix)


def _drop_derived(roles: ColumnRoles) -> None:
    """Drop increments, and each row's largest, where a column's name and its numbers agree that it is one.

    Its numbers alone could be those of a strategy that combines two others, or has a perfect test, so we ask.
    """
    net, derived = roles.net_benefit, dict[str, str]()

    def is_named(name: str) -> bool:
        return bool(kw.INCREMENT.search(name) or kw.DIFFERENCE.search(name))

    for name in filter(is_named, net):
        # The others may have such a word in their names too, as C diff vaccine has.
        totals = [own for own in net if not is_named(own)]
        if not any(is_close(net[name], net[own]) for own in net if own != name):
            totals = [own for own in net if own != name and not kw.INCREMENT.search(own)]
        # Effects are often rounded too far to show it, where the costs do.
        found = (difference_of(columns[name], {own: columns[own] for own in totals}) for columns in roles.outcomes[:2])
        if (sources := next(filter(None, found), ())) and not derived.keys() & set(sources):
            derived[name] = " less ".join(sources)
    suspects = _unnamed_formulas({name: values for name, values in net.items() if name not in derived})
    # Half the coverage lies midway between none and all. But so does INB[2], if those are at evenly spaced prices.
    numbered = all("".join(words).isdigit() for words in distinguishing_words(net))
    if roles.cost or not (roles.unmarked or numbered or roles.money.all_say(kw.CHANGE)):
        suspects = {name: formula for name, formula in suspects.items() if formula != MEAN}
    if roles.has_zero_strategy:
        # Over a comparator of zero, a strategy may well be a combination less one of its parts.
        suspects |= {name: derived.pop(name) for name in list(derived) if not is_called_an_increment(roles, name)}
    derived |= {name: formula for name, formula in suspects.items() if kw.LARGEST.search(name)}
    if asked := [name for name in suspects if name not in derived]:
        cause = f"{asked[0]} is {suspects[asked[0]]} in every draw, so one may be worked out from the others."
        raise roles.error(cause)
    for name, formula in derived.items():
        roles.drop(name)
        roles.note("derived-not-used", f"{name} is {formula}, so it is no strategy.", subject=name)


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
        is_copy = any(agrees(lead, lead + own - net[top]) for own in others.values())
        if agrees(lead, lead + largest - net[top]) and not is_copy:
            found[top] = "the largest of the others"
    mean = np.mean(list(net.values()), axis=0)
    for name, values in net.items():
        if len(net) > 2 and agrees(values - net[top], mean - net[top]) and np.ptp(values - net[top]):
            found[name] = MEAN
        for how, running in (("sum", values.cumsum()), ("mean", values.cumsum() / np.arange(1, len(mean) + 1))):
            near = (own for own in net if own != name and abs(net[own][-1] - running[-1]) < values.std())
            found |= {own: f"the running {how} of {name}" for own in near if agrees(net[own], running)}
    sizes = {name: np.abs(values).mean() for name, values in net.items()}
    if not all(sizes.values()):
        return found
    for name in net:
        larger = {own: values for own, values in net.items() if sizes[own] > sizes[name]}
        if len(larger) > 1:
            larger.setdefault("the largest", np.max(list(larger.values()), axis=0))
        if sources := difference_of(net[name], larger):
            found[name] = " less ".join(sources)
    return found


def is_called_an_increment(roles: ColumnRoles, name: str) -> bool:
    """Whether a strategy's name or all its headings say so. A word such as diff counts only at an end of the name."""
    ends = (found.start() == 0 or found.end() == len(name) for found in kw.DIFFERENCE.finditer(name))
    headed = all(kw.INCREMENT.search(measure.labels[name].heading) for measure in roles.measures)
    return bool(kw.INCREMENT.search(name)) or any(ends) or headed


def _refuse_increments_beside_totals(roles: ColumnRoles) -> None:
    """Whatever its name, a column that is close to the totals is one, as that of incremental dialysis is."""
    labels = roles.money.labels
    called = [
        name for name in labels if is_called_an_increment(roles, name) or kw.INCREMENT.search(labels[name].caption)
    ]
    if roles.has_zero_strategy or not (totals := [name for name in labels if name not in called]):
        return
    for name in called:
        if not any(is_close(columns[name], columns[total]) for columns in roles.outcomes for total in totals):
            fix = f"{roles.how_to_choose()} Keep only totals, or only increments and add --outcomes-are increments."
            raise roles.error(f"{name} seems to be an increment, but {totals[0]} a total.", fix)


def _refuse_other_units(roles: ColumnRoles) -> None:
    """Among marked net benefits, ask about a flag, a far smaller version of another, or another unit."""
    net = roles.net_benefit
    words = {name: set(words_of(name)) for name in net}
    suspects = [
        name
        for name, values in net.items()
        if (np.ptp(values) and np.isin(values, range(len(net) + 1)).all())
        or any(words[name] < own for own in words.values())
    ]
    _refuse_dwarfed(roles, "size", net, suspects, OTHER_SCALE)
    _refuse_dwarfed(roles, "size", net, [name for name in net if not has_both_signs(net[name])], OTHER_UNIT)


def _refuse_paired_inputs(roles: ColumnRoles) -> None:
    """Where one table has everything, ask about a pair that may be the cost and QALYs of a state or an event."""
    effects = roles.effect
    totals = [name for name, headings in roles.headings.items() if all(map(kw.TOTAL.search, headings))]
    if 1 < len(totals) < len(effects):
        odd = [name for name in effects if name not in totals]
        raise roles.error(f"{listing(odd)} may be no strategy: unlike {totals[0]}, it is not headed as a total.")
    if roles.has_zero_strategy or roles.measures[1].all_say(kw.CHANGE):
        return
    # The word for the effect, as it is typed.
    forms = {name: kw.EFFECT.findall(headings[1])[:1] for name, headings in roles.headings.items()}
    for name in _isolated(effects):
        if len(forms) > 1 and list(forms.values()).count(forms[name]) == 1:
            raise roles.error(f"{name} may be no strategy: its effect is unlike the others' in name and in size.")
    if len(effects) > 2 or _is_one_always_best(roles):
        _refuse_dwarfed(roles, "size", effects, list(effects), OTHER_SCALE)
    if len(effects) > 2:
        for name in _isolated(effects):
            if (roles.net_benefit[name] == roles.best_net_benefit).all():
                raise roles.error(f"{name} may be no strategy: its effect is far from the rest, and it is always best.")
    if roles.inputs:
        _refuse_uncorrelated(roles, effects)


def _is_one_always_best(roles: ColumnRoles) -> bool:
    return not np.ptp(np.argmax(list(roles.net_benefit.values()), axis=0))


def _isolated(columns: Columns, share: float = 1 / 2) -> list[str]:
    """The columns that are close to no other."""
    return [
        name
        for name, values in columns.items()
        if not any(is_close(values, own, share) for other, own in columns.items() if other != name)
    ]


def _refuse_unmarked_inputs(roles: ColumnRoles) -> None:
    """Among unmarked net benefits, ask about a column that is like an input in size, spread, sign or name."""
    net, isolated = roles.net_benefit, _isolated(roles.net_benefit)
    # A comparator may have one value in every draw, and a small one.
    fixed = [
        name
        for place, (name, values) in enumerate(net.items())
        if not np.ptp(values) and (place == 0 or kw.USUAL_CARE.fullmatch(name))
    ]
    suspects = [name for name in net if name not in fixed]
    _refuse_dwarfed(roles, "size", net, fixed, OTHER_UNIT)
    _refuse_dwarfed(roles, "size", net, suspects, OTHER_SCALE)
    # The files may have been named in the other order.
    swapped = _is_one_always_best(roles) and (roles.among_inputs or not kw.OUTCOMES.search(roles.title))
    if len(net) > 2 or swapped:
        best = roles.best_net_benefit
        # One that is never the best changes no result, unless the one that always is may be the input.
        suspects = [name for name in suspects if swapped or (net[name] == best).any()]
        # An input is seldom always negative, and beside a table of inputs, seldom ever.
        suspects = [name for name in suspects if (net[name].max() if roles.among_inputs else net[name].min()) >= 0]
        _refuse_dwarfed(roles, "size", net, suspects, SMALLER)
        deviations = {name: values - np.median(values) for name, values in net.items()}
        _refuse_dwarfed(roles, "spread", deviations, [name for name in suspects if name in isolated], SMALLER)
        _refuse_unrelated(roles, isolated, swapped or roles.among_inputs)
    _refuse_uncorrelated(roles, net)
    worded = [name for name in isolated if any(word.search(name) for word in (kw.COST, kw.EFFECT, kw.UTILITY))]
    if worded and len(worded) < len(net):
        raise roles.error(f"{listing(worded)} may be no strategy, by its name and its numbers.")


def _refuse_uncorrelated(roles: ColumnRoles, columns: Columns) -> None:
    """Beside totals that are close and correlated, ask about a positive column that is neither."""
    varying = {name: values for name, values in columns.items() if np.ptp(values)}
    close = [
        values
        for values in varying.values()
        if any(is_close(values, own) and is_correlated(values, own) for own in varying.values() if own is not values)
    ]
    for name, values in varying.items():
        is_related = any(is_correlated(values, own, 1 / 4) or is_close(values, own, 1 / 10) for own in close)
        if len(close) > 1 and values.min() > 0 and not is_related:
            raise roles.error(f"{name} may be no strategy: the others move together, and it does not.")


def _refuse_unrelated(roles: ColumnRoles, isolated: list[str], may_all_be_inputs: bool) -> None:
    """Ask about a positive column that is `isolated`. Increments have both signs, and totals are near each other."""
    net = roles.net_benefit
    positive = [name for name in isolated if np.ptp(net[name]) and net[name].min() >= 0]
    far = _isolated(net, 2 / 3)
    odd = [name for name in positive if name in far]
    related = [name for name, values in net.items() if has_both_signs(values)]
    if related and odd and len(net) > 2:
        cause = f"{listing(odd)} may be no strategy: unlike {related[0]}, it has one sign and is like no other column."
        raise roles.error(cause)
    if may_all_be_inputs and positive and not related and len(isolated) == len(net) and all(map(np.ptp, net.values())):
        options = roles.options(isolated)
        fix = f"If they are inputs, name the file of outcomes first. If they are strategies, add {options}."
        raise roles.error(f"{listing(isolated)} are too unlike each other to be plainly net benefits.", fix)
    together = [values for name, values in net.items() if name not in isolated and np.ptp(values)]
    for name in odd:
        is_ever_best = len(together) > 1 and (net[name] > np.max(together, 0)).any()
        if is_ever_best and not any(is_correlated(net[name], own) for own in together):
            raise roles.error(f"{name} may be no strategy: it is far from the others, and does not move with them.")


def _refuse_dwarfed(roles: ColumnRoles, how: str, columns: Columns, suspects: list[str], times: float) -> None:
    """Ask about `suspects` that are so many `times` smaller than the largest column.

    A loss that is never best is a dominated strategy, and sets no scale. A constant may be the comparator.
    """
    best = roles.best_net_benefit
    dominated = [name for name, values in roles.net_benefit.items() if np.median(values) < 0 and (values < best).all()]
    usual = {name: float(np.median(np.abs(values))) for name, values in columns.items() if name not in dominated}
    top = max(usual, key=usual.__getitem__)
    small = [name for name in suspects if is_dwarfed(columns[name], columns[top], times)]
    if any(np.ptp(columns[name]) for name in small) or 0 < len(small) < len(columns) - 1:
        large = [name for name, values in columns.items() if name not in small and values.any()]
        odd = small if len(large) > 1 or len(small) == 1 else large
        cause = (
            f"{listing(odd)} may be no strategy. In {how}, {small[0]} is at most "
            f"{np.abs(columns[small[0]]).max():,.6g}, but {top} is usually {usual[top]:,.6g}."
        )
        raise roles.error(cause)
