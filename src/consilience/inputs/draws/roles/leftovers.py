"""Ask about columns that were not taken for outcomes, but by their names and their numbers could be."""

import re
from collections import Counter

import numpy as np

from consilience.errors import listing
from consilience.inputs.draws.roles import keywords as kw
from consilience.inputs.draws.roles.long import HEEMOD_COST
from consilience.inputs.draws.roles.names import strategy_in, words_of
from consilience.inputs.draws.roles.outcomes import ColumnRoles, OutcomeMeasure, how_to_name
from consilience.inputs.draws.roles.similarity import agrees, difference_of, is_close, is_dwarfed, is_linear_in
from consilience.inputs.draws.roles.tables import captioned_inputs, sole_measure
from consilience.inputs.draws.table import DrawTable
from consilience.language.maths.arrays import Array

# By measure, the words that suggest it on their own, as dcost does, and those that do beside a strategy's name.
SUFFICIENT = {
    kw.COST: re.compile("(?i)cost"),
    kw.EFFECT: re.compile(f"(?i:[qd]aly)|{kw.EFFECT.pattern}"),
    kw.NET_BENEFIT: kw.NET_BENEFIT,
}
WITH_STRATEGY = SUFFICIENT | {kw.COST: kw.COST_LETTER, kw.EFFECT: re.compile(r"(?i)^[dt]?[equ](?![a-z])|util")}


def refuse_leftovers(roles: ColumnRoles, tables: list[DrawTable]) -> None:
    """Such a column may be of another strategy, or be the outcome that was meant."""
    if HEEMOD_COST in roles.used_headings:
        return
    candidates, odd = [list(names) for names in zip(*roles.headings.values(), strict=True)], []
    others = {table: roles.others(table.columns) for table in tables}
    # Where each file is a strategy's, they share their headings.
    read = Counter(name for table in tables for name in table.columns if name not in others[table])
    shared = [
        [name for name in read if read[name] > 1 and SUFFICIENT[each.word].search(name)] for each in roles.measures
    ]

    def as_typed(table: DrawTable, name: str) -> str:
        if roles.strategy_column:
            return name.rpartition("[")[0] or name
        return f"{table.title}:{name}" if sum(name in each.columns for each in tables) > 1 else name

    for table in tables:
        has_outcomes = len(others[table]) < len(table.columns)
        if table.is_titled(kw.INPUTS) and not has_outcomes:
            continue
        inputs = {*table.coded, *captioned_inputs(table)}
        if roles.strategy_column and any(name.endswith("]") for name in table.columns):
            # In long form, inputs are the same for every strategy, so they were not spread into name[strategy].
            inputs |= {name for name in table.columns if not name.endswith("]")}
        left = [name for name in others[table] if name not in inputs]
        found = [[name for name in left if _could_be(each, table, name)] for each in roles.measures]
        sized = [[name for name in left if _is_of_the_size(table.columns[name], each)] for each in roles.measures]
        if roles.cost:
            _refuse_other_net_benefits(roles, table, left)
            found = _without_common_inputs(roles, table, found, bool(sized[1]), has_outcomes, len(left) == 1)
            if has_outcomes:
                found[0] += _partnered_costs(left, sized[1])
        again = [[name for name in names if name in left] for names in shared]
        found = [own + more for own, more in zip(found, again, strict=True)]
        # In a table of their own, inputs often have one cost of the size of the totals.
        if any(found) and (has_outcomes or sole_measure(table) or all(found) or any(again)):
            odd += [as_typed(table, name) for names in found for name in names]
            for names, own, more in zip(candidates, found, sized, strict=True):
                names += [as_typed(table, name) for name in own + more]
    if odd:
        shown = listing(list(dict.fromkeys(odd)))
        cause = f"by name and by size, {shown} could be among the outcomes too, or in their place."
        raise roles.error(cause, how_to_name(candidates, long=bool(roles.strategy_column)))


def _could_be(measure: OutcomeMeasure, table: DrawTable, name: str) -> bool:
    values, outcomes = table.columns[name], measure.columns
    if measure.all_say(kw.CHANGE) and not (kw.CHANGE.search(name) or table.is_titled(kw.CHANGE)):
        return False
    labels = [name, table.title] if sole_measure(table) else [name]
    owners = [outcomes[strategy] for strategy in _strategies_named(measure, table, name)]
    words = [SUFFICIENT[measure.word], WITH_STRATEGY[measure.word]] if owners else [SUFFICIENT[measure.word]]
    if not any(word.search(text) for word in words for text in labels):
        return False
    if not np.ptp(values) or kw.LARGEST.match(name) or any(agrees(values, own) for own in outcomes.values()):
        return False
    if kw.CHANGE.search(name) and difference_of(values, outcomes):
        return False
    # What was taken for a strategy's cost may be only a part of it.
    whole = measure.word is kw.COST and any(own.any() and (values >= own).all() for own in owners)
    return whole or _is_of_the_size(values, measure) or any(is_close(own, values) for own in owners)


def _strategies_named(measure: OutcomeMeasure, table: DrawTable, name: str) -> list[str]:
    words = {*words_of(name), *words_of(table.title)}
    return [strategy for strategy in measure.columns if words.issuperset(words_of(strategy))]


def _is_of_the_size(values: Array, measure: OutcomeMeasure) -> bool:
    return any(is_close(values, own) for own in measure.columns.values())


def _without_common_inputs(
    roles: ColumnRoles, table: DrawTable, found: list[list[str]], has_effect: bool, has_outcomes: bool, is_sole: bool
) -> list[list[str]]:
    """The costs and the effects that were `found`, less those that are more likely inputs.

    A cost of the totals' size is a common input. It may be another strategy's if the table `has_effect` of the right
    size to go with it, or if it `is_sole` beside the outcomes. Beside plain totals, only variants of those count.
    """
    cost, effect = roles.measures
    totals = all(kw.TOTAL.search(labels.heading) for labels in cost.labels.values())
    titled = all(kw.COST.search(own.title) and not kw.EFFECT.search(own.title) for own in cost.labels.values())

    def is_variant(measure: OutcomeMeasure, name: str) -> bool:
        """Whether it is named as a whole outcome, or as another measure of a strategy, as dcost_A is by cost_A."""
        if kw.TOTAL.search(name) or not strategy_in(name, measure.word):
            return True
        if totals and measure is cost and not re.search("(?i)tot|disc|^dcost", name):
            return False
        return len(measure.columns) == 1 or bool(_strategies_named(measure, table, name))

    variants = [[name for name in found[0] if is_variant(cost, name)], found[1]]
    if (totals or titled) and not (has_outcomes and all(found)):
        return [variants[0], [name for name in found[1] if is_variant(effect, name)]]
    return found if found[1] or has_effect or (has_outcomes and is_sole) else variants


def _partnered_costs(left: list[str], effects: list[str]) -> list[str]:
    """Costs of any size that are named as one of the `effects` is, but for one word, as Cost B and QLAY B are."""
    found = []
    for name in filter(kw.COST.search, left):
        rest = set(words_of(strategy_in(name, kw.COST)))
        others = [set(words_of(effect)) for effect in effects if effect != name]
        if not kw.CHANGE.search(name) and any(rest and rest < own and len(own - rest) == 1 for own in others):
            found.append(name)
    return found


def _refuse_other_net_benefits(roles: ColumnRoles, table: DrawTable, left: list[str]) -> None:
    """At any price, net benefits are linear in the costs and the effects. If they are not, those may only be inputs."""
    named = [
        name
        for name in filter(kw.NET_BENEFIT.search, left)
        if not (kw.SUMMARY.search(name) or kw.LARGEST.search(name))
        and not any(is_dwarfed(table.columns[name], own, 10) for own in roles.cost.values())
    ]
    outcomes = [*roles.cost.values(), *roles.effect.values()]
    if named and not any(is_linear_in(table.columns[name], outcomes) for name in named):
        fix = (
            "If the net benefits are the outcomes, leave out --wtp. "
            "If costs and effects are, name them, as in --cost a,b --effect c,d."
        )
        raise table.error(f"{named[0]} does not come from {listing(list(dict.fromkeys(roles.used_headings)))}.", fix)
