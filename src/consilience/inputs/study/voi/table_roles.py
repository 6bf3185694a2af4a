"""Which of several tables of imported draws have the outcomes, going by their names and their columns'."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from consilience.errors import InputError, listing
from consilience.inputs.data.draws.table import Columns, DrawTable, as_option, distinct
from consilience.inputs.study.voi.column_names import (
    BENEFIT,
    CHANGE,
    COST,
    EFFECT,
    INCREMENT,
    INPUTS,
    NET_BENEFIT,
    OUTCOMES,
    PER_EFFECT,
    UTILITY,
    columns_named,
    strategy_in,
    words_of,
)
from consilience.inputs.study.voi.column_pairs import Pairs, pairs_among
from consilience.inputs.study.voi.likeness import follows, is_dwarfed, lies_with
from consilience.inputs.study.voi.request import Request
from consilience.inputs.study.voi.roles import how_to_name, outcome_options
from consilience.language.maths.arrays import Array
from consilience.language.syntax import split_names

# A column that never reaches this size is not taken for money.
LEAST_MONEY = 10


def pooled(tables: Sequence[DrawTable]) -> Columns:
    """A column that two tables share counts once."""
    pairs: list[tuple[str, Array]] = []
    for table in tables:
        earlier = dict(pairs)
        pairs += [
            (name, own) for name, own in table.columns.items() if name not in earlier or (earlier[name] != own).any()
        ]
    return dict(zip(distinct([name for name, _ in pairs]), (own for _, own in pairs), strict=True))


def holds(table: DrawTable) -> re.Pattern[str] | None:
    """The word, if its name, or every column's heading or caption, says it has only costs, effects or utilities."""
    if INPUTS.search(table.title):
        return None
    if titled := [word for word in (COST, EFFECT, UTILITY) if word.search(table.title)]:
        return titled[0] if len(titled) == 1 and not _is_all_pairs(table) else None
    captions = [PER_EFFECT.sub("", table.caption(name)) for name in table.columns]
    for labels in (list(table.columns), [] if any(map(NET_BENEFIT.search, captions)) else captions):
        shared = [word for word in (COST, EFFECT, UTILITY) if labels and all(map(word.search, labels))]
        if len(shared) == 1 and not (labels is captions and is_marked(table)):
            return shared[0]
    return None


def titled_inputs(table: DrawTable) -> list[str]:
    """The columns under a title such as Inputs, if the rest are under others."""
    captions = {name: table.caption(name) for name in table.columns}
    found = [name for name, caption in captions.items() if INPUTS.search(caption) and not OUTCOMES.search(caption)]
    return found if any(caption for name, caption in captions.items() if name not in found) else []


def are_outcomes_long(tables: list[DrawTable], request: Request) -> bool:
    """Whether they are in long form, and no table with a row for each draw has any of them."""
    long = [table for table in tables if table.by_strategy and not INPUTS.search(table.title)]
    wide = [table for table in tables if not table.by_strategy]
    if any(table is request.cost or table is request.effect for table in wide):
        return False
    if named := [name for own in (request.net_benefit, request.cost) if not isinstance(own, DrawTable) for name in own]:
        return bool(long) and not any(columns_named(split_names(named[0])[0], table.columns) for table in wide)
    titled = [table for table in wide if holds(table) and (COST.search(table.title) or EFFECT.search(table.title))]
    complete = any(len(table.by_strategy) > 1 for table in long) or len(long) > 1
    return bool(long) and (complete or not (titled or any(outcomes_rank(table) > 1 for table in wide)))


def _is_all_pairs(table: DrawTable) -> bool:
    found, words = pairs_among(table.columns)
    return bool(found) and UTILITY not in words and 2 * len(found[0]) == len(table.columns)


def is_marked(table: DrawTable) -> bool:
    """Whether it has net benefits, or a cost and an effect of one strategy, by their names."""
    found, words = pairs_among(table.columns)
    return any(map(NET_BENEFIT.search, table.columns)) or (bool(found) and words[1] is EFFECT) or _is_all_pairs(table)


def outcomes_rank(table: DrawTable) -> int:
    """How plainly its names say that it has the outcomes."""
    titled = bool(OUTCOMES.search(table.title) or NET_BENEFIT.search(table.title))
    return 2 * titled + is_marked(table) - 2 * bool(INPUTS.search(table.title))


def costs_and_effects(tables: list[DrawTable]) -> tuple[DrawTable, DrawTable] | None:
    """A table of each. Those of health states' costs and utilities are inputs, if another table has the outcomes."""
    costs, effects, utilities = (
        [table for table in tables if holds(table) is word] for word in (COST, EFFECT, UTILITY)
    )
    if len(costs) == 1 and not (effects or utilities):
        twins = [table for table in tables if table is not costs[0] and table.columns.keys() == costs[0].columns.keys()]
        twins = [table for table in twins if not (NET_BENEFIT.search(table.title) or INPUTS.search(table.title))]
        effects = [table for table in twins if BENEFIT.search(table.title)]
        if twins and not effects:
            cause = f"{twins[0].origin} has the same columns as {costs[0].origin}, but nothing says what they measure."
            both = f"{_whole('--cost', costs[0])} {_whole('--effect', twins[0])}"
            fix = (
                f"If they are effects, and more is better, add {both} --effect-is gain. If less is better, add "
                f"{both} --effect-is loss. If they are not, give a file of effects too."
            )
            raise InputError(cause, fix=fix)
    rivals = [table for table in tables if not holds(table) and (outcomes_rank(table) > 1 or _is_all_pairs(table))]
    rivals = [table for table in rivals if outcomes_rank(table) > 0 and is_marked(table)]
    if not (costs and (effects or utilities)) or (rivals and not effects):
        return None
    costs, effects = (
        [table for table in own if word.search(table.title)] or own
        for own, word in ((costs, COST), (effects or utilities, EFFECT))
    )
    ways = [f"{_whole('--cost', costs[end])} {_whole('--effect', effects[end])}" for end in (0, -1)]
    for own, what in ((costs, "costs"), (effects, "effects")):
        if len(own) > 1:
            cause = f"{listing([table.origin for table in own])} could each be the {what}."
            raise InputError(cause, fix=f"Say which, with {' or with '.join(ways)}.")
    for rival in rivals:
        if (found := pairs_among(rival.columns)[0]) and not _repeats(rival, costs[0], found[0]):
            cause = f"the outcomes could be in {costs[0].origin} and {effects[0].origin}, or in {rival.origin}."
            fix = f"For the first add {ways[0]}, and for the second {outcome_options(list(found[0].values()))}."
            raise InputError(cause, fix=fix)
    if all(
        is_dwarfed(cost, effect, 10) for cost in costs[0].columns.values() for effect in effects[0].columns.values()
    ):
        cause = f"every cost in {costs[0].origin} is far smaller than the effects in {effects[0].origin}."
        swapped = f"{_whole('--cost', effects[0])} {_whole('--effect', costs[0])}"
        fix = f"If the two are swapped, add {swapped}. If not, and --wtp is in the unit of the costs, add {ways[0]}."
        raise InputError(cause, fix=fix)
    return costs[0], effects[0]


def _repeats(rival: DrawTable, costs: DrawTable, pairs: Pairs) -> bool:
    """Whether its costs are all in the other table too."""
    return all(any((rival.columns[cost] == own).all() for own in costs.columns.values()) for cost, _ in pairs.values())


def _whole(option: str, table: DrawTable) -> str:
    return as_option(option, [table.title])


def with_strategies_joined(tables: list[DrawTable]) -> list[DrawTable]:
    """Tables that each have one cost and one effect, or one net benefit, are each named for a strategy."""

    def outcomes(table: DrawTable) -> Columns:
        words = (COST, EFFECT, NET_BENEFIT)
        found = [name for name in table.columns if any(not strategy_in(name, word) for word in words)]
        found = [name for name in found if not INCREMENT.search(name)]
        whole = any(map(NET_BENEFIT.search, found)) or bool(pairs_among(found)[0])
        return {name: table.columns[name] for name in found} if whole and not INPUTS.search(table.title) else {}

    own = [table for table in tables if outcomes(table)]
    if len(own) < 2:
        return tables
    _refuse_unlike_tables(own, [list(outcomes(table)) for table in own])
    titles = distinct([table.title for table in own])
    columns = {
        f"{name} {title}": values
        for table, title in zip(own, titles, strict=True)
        for name, values in outcomes(table).items()
    }
    joined = replace(own[0], origin=listing([table.origin for table in own]), title="outcomes", columns=columns)
    rest = [
        replace(table, columns={name: values for name, values in table.columns.items() if name not in outcomes(table)})
        for table in own
    ]
    # What differs between the strategies' tables may be another outcome.
    same = {
        name: values
        for name, values in rest[0].columns.items()
        if all(name in table.columns and (table.columns[name] == values).all() for table in rest)
    }
    inputs = replace(own[0], title="inputs", columns=same)
    return [joined, inputs, *(table for table in tables if not outcomes(table))]


def _refuse_unlike_tables(tables: list[DrawTable], outcomes: list[list[str]]) -> None:
    """Strategies' tables have the same headings. One that has others may be of inputs called cost and effect."""
    headings = [
        {"".join(words_of(name)).removesuffix("s") for name in table.columns if not CHANGE.search(name)}
        for table in tables
    ]
    if all(own == headings[0] for own in headings):
        return
    names = [f"{table.title}:{name}" for table, own in zip(tables, outcomes, strict=True) for name in own]
    bare = [name for own in outcomes for name in own]
    costs, effects, net = (
        [name for name, own in zip(names, bare, strict=True) if word.search(own)]
        for word in (COST, EFFECT, NET_BENEFIT)
    )
    cause = f"{listing([table.origin for table in tables])} could each be a strategy's, but their columns differ."
    raise InputError(cause, fix=how_to_name([costs, effects] if costs and effects else [net]))


def _has_only_outcomes(table: DrawTable) -> bool:
    paired = {name for pairs in pairs_among(table.columns)[0] for own in pairs.values() for name in own}
    return all(name in paired or NET_BENEFIT.search(name) or CHANGE.search(name) for name in table.columns)


def _could_be_outcomes(table: DrawTable, marked: DrawTable) -> bool:
    """Inputs such as cost_drug and eff_drug mark their table too, so one that is marked less plainly may be meant."""
    if INPUTS.search(table.title) or holds(table):
        return False
    found, words = pairs_among(table.columns)
    if found:
        states = UTILITY in words and all(table.columns[effect].max() <= 1 for _, effect in found[0].values())
        own, other = _has_only_outcomes(table), _has_only_outcomes(marked)
        return own > other if states else own >= other
    columns = list(table.columns.values())
    if len(columns) < 2 or any(COST.search(name) or EFFECT.search(name) for name in table.columns):
        return False
    others = [[own for own in columns if own is not values] for values in columns]
    if all(any(lies_with(a, b) and follows(a, b) for b in rest) for a, rest in zip(columns, others, strict=True)):
        return True
    # Unmarked net benefits are sums of money, where most tables of inputs have a probability or a ratio.
    if any(0 < np.abs(values).max() < LEAST_MONEY for values in columns):
        return False
    return not _has_only_outcomes(marked) or all(
        values.min() <= 0 or any(lies_with(values, own) for own in columns if own is not values) for values in columns
    )


def table_of_outcomes(tables: list[DrawTable], priced: bool) -> DrawTable:
    first = max(tables, key=outcomes_rank)
    rivals = [
        table
        for table in tables
        if table is not first
        and (outcomes_rank(table) == outcomes_rank(first) > 0 or table.columns.keys() == first.columns.keys())
        and outcomes_rank(table) >= min(0, outcomes_rank(first))
        and not (INPUTS.search(table.title) or holds(table))
    ]
    if outcomes_rank(first) == 1 and is_marked(first):
        rivals += [table for table in tables if table is not first and _could_be_outcomes(table, first)]
    if rivals:

        def options(table: DrawTable) -> str:
            found = pairs_among(table.columns)[0]
            marked = [(name,) for name in table.columns if NET_BENEFIT.search(name)]
            headings = list(found[0].values()) if found else marked or [(name,) for name in table.columns]
            return outcome_options([tuple(f"{table.title}:{name}" for name in own) for own in headings])

        if priced and not is_marked(first) and not pairs_among(first.columns)[0]:
            ways = [
                f"{_whole('--cost', own)} {_whole('--effect', other)}"
                for own, other in permutations((first, rivals[0]))
            ]
            cause = f"either of {first.origin} and {rivals[0].origin} could be the costs, and the other the effects."
            raise InputError(cause, fix=f"Say which, with {' or with '.join(ways)}.")
        cause = f"the outcomes could be in {first.origin} or in {rivals[0].origin}."
        raise InputError(cause, fix=f"For the first add {options(first)}, and for the second {options(rivals[0])}.")
    return first
