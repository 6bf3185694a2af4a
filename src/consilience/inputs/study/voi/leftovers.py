"""Columns that were not taken for outcomes, but by their names and their numbers could be."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from consilience.errors import InputError, listing
from consilience.inputs.data.draws.table import Columns, DrawTable
from consilience.inputs.study.voi.column_names import (
    CHANGE,
    COST,
    COST_LETTER,
    EFFECT,
    INPUTS,
    LARGEST,
    NET_BENEFIT,
    SUMMARY,
    TOTAL,
    strategy_in,
    words_of,
)
from consilience.inputs.study.voi.likeness import agrees, difference_of, is_dwarfed, is_linear_in, lies_with
from consilience.inputs.study.voi.long_roles import HEEMOD_COST
from consilience.inputs.study.voi.roles import Roles, how_to_name
from consilience.inputs.study.voi.table_roles import holds, titled_inputs
from consilience.language.maths.arrays import Array

# For each part, the names that are enough, as dcost is, and those that are only with a strategy's, as in utility_A.
Words = tuple[re.Pattern[str], re.Pattern[str]]
OF_COSTS = re.compile("(?i)cost"), COST_LETTER
OF_EFFECTS = re.compile(f"(?i:[qd]aly)|{EFFECT.pattern}"), re.compile(r"(?i)^[dt]?[equ](?![a-z])|util")
OF_NET_BENEFITS = NET_BENEFIT, NET_BENEFIT


def refuse_leftovers(roles: Roles, tables: list[DrawTable]) -> None:
    """Such a column may be of another strategy, or the outcome that was meant."""
    if any(HEEMOD_COST in headings for headings in roles.headings.values()):
        return
    taken = {id(values) for part in roles.given for values in part.values()}
    words = [OF_COSTS, OF_EFFECTS] if roles.cost else [OF_NET_BENEFITS]
    candidates, odd = [list(names) for names in zip(*roles.headings.values(), strict=True)], []
    # Where each file is a strategy's, they share their headings.
    read = Counter(name for table in tables for name, values in table.columns.items() if id(values) in taken)
    shared = [[name for name, count in read.items() if count > 1 and own[0].search(name)] for own in words]
    for table in tables:
        has_outcomes = not taken.isdisjoint(map(id, table.columns.values()))
        if INPUTS.search(table.title) and not has_outcomes:
            continue
        left = [name for name, values in table.columns.items() if id(values) not in taken and name not in table.coded]
        left = _without_inputs(roles, table, left)
        found = [[name for name in left if _could_be(roles, part, own, table, name)] for part, own in enumerate(words)]
        alike = [[name for name in left if _is_of_the_size(table.columns[name], part)] for part in roles.given]
        if roles.cost:
            # A cost of the totals' size is a common input. It may be another strategy's if an effect could go with it,
            # or if the table has no other input.
            is_whole = _are_whole(roles) and not (has_outcomes and all(found))
            if is_whole or not (found[1] or alike[1] or (has_outcomes and len(left) == 1)):
                found[0] = [name for name in found[0] if _is_a_variant(roles, 0, table, name)]
            if is_whole:
                found[1] = [name for name in found[1] if _is_a_variant(roles, 1, table, name)]
            _refuse_other_net_benefits(roles, table, left)
            found[0] += _partnered_costs(left, alike[1]) if has_outcomes else []
        again = [[name for name in names if name in left] for names in shared]
        found = [[*own, *others] for own, others in zip(found, again, strict=True)]
        # In a table of their own, inputs often have one cost of the size of the totals.
        if any(found) and (has_outcomes or holds(table) or all(found) or any(again)):
            odd += [_as_typed(roles, tables, table, name) for names in found for name in names]
            for names, own, others in zip(candidates, found, alike, strict=True):
                names += [_as_typed(roles, tables, table, name) for name in (*own, *others)]
    if odd:
        shown = listing(list(dict.fromkeys(odd)))
        cause = f"{roles.origin}: by name and by size, {shown} could be among the outcomes too, or in their place."
        raise InputError(cause, fix=how_to_name(candidates, long=bool(roles.strategy_column)))


def _without_inputs(roles: Roles, table: DrawTable, names: list[str]) -> list[str]:
    """Inputs are under a title that says so, or in long form are the same for every strategy."""
    inputs = titled_inputs(table)
    if roles.strategy_column and any(name.endswith("]") for name in table.columns):
        names = [name for name in names if name.endswith("]")]
    return [name for name in names if name not in inputs]


def _are_totals(roles: Roles) -> bool:
    return all(TOTAL.search(headings[0]) for headings in roles.headings.values())


def _are_whole(roles: Roles) -> bool:
    """Whether the costs are headed as totals, or have a table that is named for them."""
    titles = [roles.labels(name, 0)[1] for name in roles.headings]
    return _are_totals(roles) or all(COST.search(title) and not EFFECT.search(title) for title in titles)


def _is_a_variant(roles: Roles, part: int, table: DrawTable, name: str) -> bool:
    """Whether it is named as a whole outcome, or as another measure of a strategy, as dcost_A is beside cost_A."""
    if TOTAL.search(name) or not strategy_in(name, (COST, EFFECT)[part]):
        return True
    if _are_totals(roles) and part == 0 and not re.search("(?i)tot|disc|^dcost", name):
        return False
    words = {*words_of(name), *words_of(table.title)}
    return len(roles.headings) == 1 or any(words.issuperset(words_of(strategy)) for strategy in roles.headings)


def _as_typed(roles: Roles, tables: list[DrawTable], table: DrawTable, name: str) -> str:
    if roles.strategy_column:
        return name.rpartition("[")[0] or name
    return f"{table.title}:{name}" if sum(name in each.columns for each in tables) > 1 else name


def _could_be(roles: Roles, part: int, words: Words, table: DrawTable, name: str) -> bool:
    values, outcomes = table.columns[name], roles.given[part]
    if roles.all_say(CHANGE, part) and not (CHANGE.search(name) or CHANGE.search(table.title)):
        return False
    labels = [name, table.title] if holds(table) else [name]
    own_words = {*words_of(name), *words_of(table.title)}
    owners = [own for strategy, own in outcomes.items() if own_words.issuperset(words_of(strategy))]
    if not any(words[0].search(text) or (owners and words[1].search(text)) for text in labels):
        return False
    if not np.ptp(values) or LARGEST.match(name) or any(agrees(values, own) for own in outcomes.values()):
        return False
    if CHANGE.search(name) and difference_of(values, outcomes):
        return False
    # What was taken for a strategy's cost may be only a part of it.
    whole = words is OF_COSTS and any(own.any() and (values >= own).all() for own in owners)
    return whole or _is_of_the_size(values, outcomes) or any(lies_with(own, values) for own in owners)


def _is_of_the_size(values: Array, outcomes: Columns) -> bool:
    return any(lies_with(values, own) for own in outcomes.values())


def _partnered_costs(left: Iterable[str], effects: list[str]) -> list[str]:
    """Costs of any size that are named as one of the `effects` is, but for one word, as Cost B and QLAY B are."""
    found = []
    for name in filter(COST.search, left):
        rest = set(words_of(strategy_in(name, COST)))
        others = [set(words_of(effect)) for effect in effects if effect != name]
        if not CHANGE.search(name) and any(rest and rest < own and len(own - rest) == 1 for own in others):
            found.append(name)
    return found


def _refuse_other_net_benefits(roles: Roles, table: DrawTable, left: list[str]) -> None:
    """At any price, net benefits come from the costs and the effects. If not, those may only be inputs."""
    named = [name for name in left if NET_BENEFIT.search(name) and not (SUMMARY.search(name) or LARGEST.search(name))]
    outcomes = [own for part in roles.given for own in part.values()]
    named = [name for name in named if not any(is_dwarfed(table.columns[name], own, 10) for own in roles.cost.values())]
    if named and not any(is_linear_in(table.columns[name], outcomes) for name in named):
        used = dict.fromkeys(heading for headings in roles.headings.values() for heading in headings)
        fix = (
            "If the net benefits are the outcomes, leave out --wtp. "
            "If costs and effects are, name them, as in --cost a,b --effect c,d."
        )
        raise InputError(f"{table.origin}: {named[0]} does not come from {listing(list(used))}.", fix=fix)
