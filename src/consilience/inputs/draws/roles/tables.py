"""Which of several tables of draws have the outcomes, going by their titles and their headings."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from consilience.errors import InputError, listing
from consilience.inputs.draws.roles import keywords as kw
from consilience.inputs.draws.roles.names import pairs_among, strategy_in, words_of
from consilience.inputs.draws.roles.outcomes import how_to_name, outcome_options
from consilience.inputs.draws.roles.similarity import is_close, is_correlated, is_dwarfed
from consilience.inputs.draws.table import Columns, DrawTable, as_option, distinct
from consilience.language.maths.arrays import Array

# A column that never reaches this size is not taken for money.
MIN_MONEY = 10
# The `outcomes_rank` of a table whose title and headings both say that it has the outcomes.
PLAINLY_OUTCOMES = 3
MEASURES = (kw.COST, kw.EFFECT, kw.UTILITY)


def pooled(tables: Sequence[DrawTable]) -> Columns:
    """The columns of all the tables. One that two of them share counts once."""
    pairs: list[tuple[str, Array]] = []
    for table in tables:
        earlier = dict(pairs)
        pairs += [
            (name, own) for name, own in table.columns.items() if name not in earlier or (earlier[name] != own).any()
        ]
    return dict(zip(distinct([name for name, _ in pairs]), (own for _, own in pairs), strict=True))


def captioned_inputs(table: DrawTable) -> list[str]:
    """The columns under a caption such as Inputs, if the rest are under other captions."""
    captions = {name: table.caption(name) for name in table.columns}
    found = [name for name, text in captions.items() if kw.INPUTS.search(text) and not kw.OUTCOMES.search(text)]
    return found if any(text for name, text in captions.items() if name not in found) else []


def sole_measure(table: DrawTable) -> re.Pattern[str] | None:
    """The one of MEASURES that is all the table holds, by its title, or by every heading, or by every caption."""
    if table.is_titled(kw.INPUTS):
        return None
    if titled := _measures_in([table.title]):
        return titled[0] if len(titled) == 1 and not _is_all_pairs(table) else None
    if len(headed := _measures_in(list(table.columns))) == 1:
        return headed[0]
    captions = [kw.PER_EFFECT.sub("", table.caption(name)) for name in table.columns]
    captioned = [] if any(map(kw.NET_BENEFIT.search, captions)) else _measures_in(captions)
    return captioned[0] if len(captioned) == 1 and not has_marked_outcomes(table) else None


def _measures_in(labels: list[str]) -> list[re.Pattern[str]]:
    return [word for word in MEASURES if labels and all(map(word.search, labels))]


def _is_all_pairs(table: DrawTable) -> bool:
    pairing = pairs_among(table.columns)
    return 0 < 2 * len(pairing.pairs) == len(table.columns) and kw.UTILITY not in pairing.words


def has_marked_outcomes(table: DrawTable) -> bool:
    """Whether its headings name a net benefit, or a cost and an effect of one strategy."""
    paired = kw.EFFECT in pairs_among(table.columns).words
    return paired or any(map(kw.NET_BENEFIT.search, table.columns)) or _is_all_pairs(table)


def outcomes_rank(table: DrawTable) -> int:
    """How plainly it has the outcomes: 1 for its headings, 2 for its title, and -2 for a title of inputs."""
    rank = 1 if has_marked_outcomes(table) else 0
    if table.is_titled(kw.OUTCOMES, kw.NET_BENEFIT):
        rank += 2
    return rank - 2 if table.is_titled(kw.INPUTS) else rank


def _table_options(costs: DrawTable, effects: DrawTable) -> str:
    return f"{as_option('--cost', [costs.title])} {as_option('--effect', [effects.title])}"


def cost_and_effect_tables(tables: list[DrawTable]) -> tuple[DrawTable, DrawTable] | None:
    """A table of each. Those of health states' costs and utilities are inputs, if another table has the outcomes."""
    measures = {table: sole_measure(table) for table in tables}
    costs, effects, utilities = ([table for table in tables if measures[table] is word] for word in MEASURES)
    if len(costs) == 1 and not (effects or utilities):
        effects = _benefits_like(costs[0], tables)
    mixed = {table: outcomes_rank(table) for table in tables if not measures[table]}
    rivals = [table for table, rank in mixed.items() if rank == PLAINLY_OUTCOMES or (rank > 0 and _is_all_pairs(table))]
    if not (costs and (effects or (utilities and not rivals))):
        return None
    costs = [table for table in costs if table.is_titled(kw.COST)] or costs
    effects = [table for table in effects or utilities if table.is_titled(kw.EFFECT)] or effects or utilities
    cost, effect = costs[0], effects[0]
    chosen = _table_options(cost, effect)
    for own, what in ((costs, "costs"), (effects, "effects")):
        if len(own) > 1:
            cause = f"{listing([table.origin for table in own])} could each be the {what}."
            raise InputError(cause, fix=f"Say which, with {chosen} or with {_table_options(costs[-1], effects[-1])}.")
    for rival in rivals:
        pairs = list(pairs_among(rival.columns).pairs.values())
        # A table whose costs are all in the other is only a copy.
        if not all(any((rival.columns[name] == own).all() for own in cost.columns.values()) for name, _ in pairs):
            cause = f"the outcomes could be in {cost.origin} and {effect.origin}, or in {rival.origin}."
            raise InputError(cause, fix=f"For the first add {chosen}, and for the second {outcome_options(pairs)}.")
    if all(is_dwarfed(own, other, 10) for own in cost.columns.values() for other in effect.columns.values()):
        cause = f"every cost in {cost.origin} is far smaller than the effects in {effect.origin}."
        swapped = _table_options(effect, cost)
        fix = f"If the two are swapped, add {swapped}. If not, and --wtp is in the unit of the costs, add {chosen}."
        raise InputError(cause, fix=fix)
    return cost, effect


def _benefits_like(costs: DrawTable, tables: list[DrawTable]) -> list[DrawTable]:
    """The tables that have the same headings as the costs, and are titled as benefits."""
    alike = [table for table in tables if table is not costs and table.has_headings_of(costs)]
    alike = [table for table in alike if not table.is_titled(kw.NET_BENEFIT, kw.INPUTS)]
    benefits = [table for table in alike if table.is_titled(kw.BENEFIT)]
    if alike and not benefits:
        cause = f"{alike[0].origin} has the same columns as {costs.origin}, but nothing says what they measure."
        both = _table_options(costs, alike[0])
        fix = (
            f"If they are effects, and more is better, add {both} --effect-is gain. If less is better, add "
            f"{both} --effect-is loss. If they are not, give a file of effects too."
        )
        raise InputError(cause, fix=fix)
    return benefits


def with_strategies_joined(tables: list[DrawTable]) -> list[DrawTable]:
    """Tables that each have one strategy's outcomes, and its name as their title, as one of outcomes and of inputs."""
    outcomes = {table: names for table in tables if (names := _outcomes_of_one_strategy(table))}
    if len(outcomes) < 2:
        return tables
    _refuse_unlike_tables(outcomes)
    columns = {
        f"{name} {title}": table.columns[name]
        for (table, names), title in zip(outcomes.items(), distinct([table.title for table in outcomes]), strict=True)
        for name in names
    }
    first = next(iter(outcomes))
    # What differs between the strategies' tables may be another outcome.
    inputs = {
        name: values
        for name, values in first.columns.items()
        if all(name not in outcomes[each] and np.array_equal(each.columns.get(name, ()), values) for each in outcomes)
    }
    return [
        replace(first, origin=listing([table.origin for table in outcomes]), title="outcomes", columns=columns),
        replace(first, title="inputs", columns=inputs),
        *(table for table in tables if table not in outcomes),
    ]


def _outcomes_of_one_strategy(table: DrawTable) -> list[str]:
    """The headings that name a measure and no strategy, if they are a net benefit or a cost and an effect."""
    words = (kw.COST, kw.EFFECT, kw.NET_BENEFIT)
    found = [name for name in table.columns if not all(strategy_in(name, word) for word in words)]
    found = [name for name in found if not kw.INCREMENT.search(name)]
    whole = any(map(kw.NET_BENEFIT.search, found)) or pairs_among(found).pairs
    return found if whole and not table.is_titled(kw.INPUTS) else []


def _refuse_unlike_tables(outcomes: dict[DrawTable, list[str]]) -> None:
    """Strategies' tables have the same headings. One that has others may be of inputs called cost and effect."""
    headings = {
        frozenset("".join(words_of(name)).removesuffix("s") for name in table.columns if not kw.CHANGE.search(name))
        for table in outcomes
    }
    if len(headings) > 1:
        costs, effects, net = (
            [f"{table.title}:{name}" for table, names in outcomes.items() for name in filter(word.search, names)]
            for word in (kw.COST, kw.EFFECT, kw.NET_BENEFIT)
        )
        cause = f"{listing([table.origin for table in outcomes])} could each be a strategy's, but their columns differ."
        raise InputError(cause, fix=how_to_name([costs, effects] if costs and effects else [net]))


def table_of_outcomes(tables: list[DrawTable], priced: bool) -> DrawTable:
    """The first of the highest rank, unless another could as well be meant."""
    first = max(tables, key=outcomes_rank)
    rank = outcomes_rank(first)
    others = [table for table in tables if not (table is first or table.is_titled(kw.INPUTS) or sole_measure(table))]
    rivals = [table for table in others if outcomes_rank(table) == rank > 0 or table.has_headings_of(first)]
    if rank == 1:
        rivals += [table for table in others if _could_be_outcomes(table, first)]
    if not rivals:
        return first
    rival = rivals[0]
    if priced and not has_marked_outcomes(first) and not pairs_among(first.columns).pairs:
        cause = f"either of {first.origin} and {rival.origin} could be the costs, and the other the effects."
        fix = f"Say which, with {_table_options(first, rival)} or with {_table_options(rival, first)}."
    else:
        cause = f"the outcomes could be in {first.origin} or in {rival.origin}."
        fix = f"For the first add {_column_options(first)}, and for the second {_column_options(rival)}."
    raise InputError(cause, fix=fix)


def _column_options(table: DrawTable) -> str:
    net = list(filter(kw.NET_BENEFIT.search, table.columns)) or table.columns
    headings = list(pairs_among(table.columns).pairs.values()) or [(name,) for name in net]
    return outcome_options([tuple(f"{table.title}:{name}" for name in own) for own in headings])


def _has_only_outcomes(table: DrawTable) -> bool:
    paired = {name for _, headings in pairs_among(table.columns).candidates for name in headings}
    return all(name in paired or kw.NET_BENEFIT.search(name) or kw.CHANGE.search(name) for name in table.columns)


def _could_be_outcomes(table: DrawTable, marked: DrawTable) -> bool:
    """Inputs such as cost_drug and eff_drug mark their table too, so one that is marked less plainly may be meant."""
    if (pairing := pairs_among(table.columns)).pairs:
        if kw.UTILITY in pairing.words and all(table.columns[name].max() <= 1 for _, name in pairing.pairs.values()):
            # These could be the utilities of health states.
            return _has_only_outcomes(table) and not _has_only_outcomes(marked)
        return _has_only_outcomes(table) or not _has_only_outcomes(marked)
    columns = list(table.columns.values())
    if len(columns) < 2 or any(kw.COST.search(name) or kw.EFFECT.search(name) for name in table.columns):
        return False
    if all(any(is_close(a, b) and is_correlated(a, b) for b in columns if b is not a) for a in columns):
        return True
    # Unmarked net benefits are sums of money, where most tables of inputs have a probability or a ratio.
    if any(0 < np.abs(values).max() < MIN_MONEY for values in columns):
        return False
    return not _has_only_outcomes(marked) or all(
        a.min() <= 0 or any(is_close(a, b) for b in columns if b is not a) for a in columns
    )
