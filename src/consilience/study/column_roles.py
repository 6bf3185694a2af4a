"""Which columns of imported draws are net benefits, costs, effects or inputs, going by their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from consilience.data.draws.table import DrawTable, distinct
from consilience.errors import InputError, listing
from consilience.maths.arrays import Array
from consilience.study.column_names import (
    BURDEN,
    COST,
    COST_LETTER,
    EFFECT,
    EFFECT_LETTER,
    INPUTS,
    NET_BENEFIT,
    OUTCOMES,
    STRATEGY,
    Columns,
    picked,
    strategy_in,
)

HIGHER_IS_BETTER = "A higher effect must be better, so give DALYs as DALYs averted, or with a minus sign."


@dataclass
class Roles:
    """By strategy, but for the `inputs`."""

    inputs: Columns
    net_benefit: Columns = field(default_factory=dict)
    cost: Columns = field(default_factory=dict)
    effect: Columns = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)


def pooled(tables: Sequence[DrawTable]) -> Columns:
    """A column that two tables share counts once."""
    pairs: list[tuple[str, Array]] = []
    for table in tables:
        earlier = dict(pairs)
        pairs += [
            (name, own) for name, own in table.columns.items() if name not in earlier or (earlier[name] != own).any()
        ]
    return dict(zip(distinct([name for name, _ in pairs]), (own for _, own in pairs), strict=True))


def assign_roles(
    tables: list[DrawTable],
    net_benefit: Sequence[str],
    cost: DrawTable | Sequence[str],
    effect: DrawTable | Sequence[str],
    priced: bool,
) -> Roles:
    """The user may name the columns or tables of a role. The draws are `priced` if there is a willingness to pay."""
    if bool(cost) != bool(effect) or (cost and net_benefit):
        raise InputError(
            "give either the net benefits, or both the costs and the effects.", fix="Remove one, or add one."
        )
    if not (cost or net_benefit or any(_is_marked(table) and not INPUTS.search(table.title) for table in tables)):
        costs, effects = (
            [t for t in tables if _holds(t, own, other)] for own, other in ((COST, EFFECT), (EFFECT, COST))
        )
        if len(costs) == len(effects) == 1:
            cost, effect = costs[0], effects[0]
    if not (cost or net_benefit):
        return _from_outcomes(tables, priced)
    for table in tables[:1]:
        _refuse_long_form(table)
    rest = pooled([table for table in tables if table is not cost and table is not effect])
    chosen = [
        each.columns if isinstance(each, DrawTable) else picked(each, rest) for each in (net_benefit, cost, effect)
    ]
    taken = {id(values) for columns in chosen for values in columns.values()}
    inputs = {name: values for name, values in rest.items() if id(values) not in taken}
    return Roles(inputs, chosen[0]) if net_benefit else _matched(chosen[1], chosen[2], inputs)


def _is_marked(table: DrawTable) -> bool:
    """Whether at least half of its columns are net benefits, or costs and effects, by their names."""
    net, costs, effects = (
        sum(bool(word.search(name)) for name in table.columns) for word in (NET_BENEFIT, COST, EFFECT)
    )
    return 2 * (net + 2 * min(costs, effects)) >= len(table.columns)


def _likeness_to_outcomes(table: DrawTable) -> int:
    titled = bool(OUTCOMES.search(table.title) or NET_BENEFIT.search(table.title))
    return 2 * titled + _is_marked(table) - 2 * bool(INPUTS.search(table.title))


def _refuse_long_form(table: DrawTable) -> None:
    """There, each draw has a row for every strategy."""
    for name in (name for name in table.columns if STRATEGY.search(name)):
        counts = np.unique(table.columns[name], return_counts=True)[1]
        if len(counts) > 1 and counts.min() == counts.max() >= 4:
            cause = f"{table.origin}: {name} seems to give each row's strategy, so that a draw takes several rows."
            raise InputError(cause, fix="Give a row for each draw and a column for each strategy, as pivot_wider does.")


def _holds(table: DrawTable, own: re.Pattern[str], other: re.Pattern[str]) -> bool:
    if any(other.search(name) or BURDEN.search(name) for name in (table.title, *table.columns)):
        return False
    return not INPUTS.search(table.title) and bool(own.search(table.title) or all(map(own.search, table.columns)))


def _matched(costs: Columns, effects: Columns, inputs: Columns) -> Roles:
    """By name if the names agree, and otherwise by place, as SAVI does."""
    if len(costs) != len(effects):
        cause = f"there are costs for {len(costs):,} strategies, but effects for {len(effects):,}."
        raise InputError(cause, fix="Give each strategy one column of each.")
    names, others = (
        distinct([strategy_in(name, word) or "new" if word.search(name) else name for name in columns])
        for columns, word in ((costs, COST), (effects, EFFECT))
    )
    by_name = dict(zip(map(str.lower, others), effects.values(), strict=True))
    agree = len(by_name) == len(names) and by_name.keys() == set(map(str.lower, names))
    ordered = [by_name[name.lower()] for name in names] if agree else list(effects.values())
    roles = Roles(inputs, {}, dict(zip(names, costs.values(), strict=True)), dict(zip(names, ordered, strict=True)))
    pairs = [f"{first} with {second}" for first, second in zip(costs, effects, strict=True)]
    if not agree and any(
        own.lower() in by_name and own.lower() != other.lower() for own, other in zip(names, others, strict=True)
    ):
        cause = f"costs and effects are not of the same strategies: in order, they would pair {listing(pairs, 4)}."
        raise InputError(cause, fix="Give each strategy the same name in both.")
    if not agree and len(names) > 1:
        roles.cautions.append(
            f"Costs and effects have different names, so they were paired in order: {listing(pairs, 4)}."
        )
    if burdens := [name for name, values in effects.items() if BURDEN.search(name) and values.mean() > 0]:
        roles.cautions.append(f"More of {listing(burdens)} was counted as a gain. {HIGHER_IS_BETTER}")
    return roles


def _from_outcomes(tables: list[DrawTable], priced: bool) -> Roles:
    _refuse_long_form(outcomes := max(tables, key=_likeness_to_outcomes))
    others = [table for table in tables if table is not outcomes]
    columns = {name: values for name, values in outcomes.columns.items() if name not in outcomes.coded}
    marked = {name: values for name, values in columns.items() if NET_BENEFIT.search(name)}
    has_parts = any(map(COST.search, columns)) and any(EFFECT.search(name) or BURDEN.search(name) for name in columns)
    has_parts |= any(map(COST_LETTER.search, columns)) and _are_lettered_pairs(columns)
    if priced:
        roles, used = _paired(outcomes, columns, alone=not others)
    elif len(marked) > 1 or (marked and (outcomes.from_sampler or has_parts or not others) and len(columns) > 2):
        roles, used = Roles({}, marked), list(marked)
    elif has_parts or _holds(outcomes, COST, EFFECT):
        fix = "Give the effects too, and the value of a unit of effect, as in --wtp 20000. Or use --net-benefit."
        cause = f"{outcomes.origin}: these look like costs{' and effects' * has_parts}, not net benefits."
        raise InputError(cause, fix=fix.replace("the effects too, and ", "") if has_parts else fix)
    elif outcomes.from_sampler and not others:
        fix = f"Name them with --net-benefit, or with --cost, --effect and --wtp. It has {listing(list(columns), 12)}."
        raise InputError(f"{outcomes.origin}: no node is clearly a net benefit.", fix=fix)
    else:
        roles, used = Roles({}, columns), list(columns)
    left = {name: values for name, values in outcomes.columns.items() if name not in used}
    derived = [name for name in left if NET_BENEFIT.search(name) or (has_parts and not priced and _is_part(name))]
    roles.inputs = pooled(others) if others else {name: own for name, own in left.items() if name not in derived}
    if left:
        unused = list(left) if others else derived
        roles.cautions.append(
            f"{outcomes.origin}: the outcomes were taken to be {listing(used, 12)}"
            + (f", and {listing(unused)} was not used." if unused else ", and the other columns to be inputs.")
        )
    return roles


def _are_lettered_pairs(columns: Columns) -> bool:
    costs, effects = (
        {strategy_in(name, word) for name in columns if word.search(name)} for word in (COST_LETTER, EFFECT_LETTER)
    )
    return costs == effects and 2 * len(costs) == len(columns) and "" not in costs


def _is_part(name: str) -> bool:
    return bool(COST.search(name) or EFFECT.search(name))


def _paired(outcomes: DrawTable, columns: Columns, alone: bool) -> tuple[Roles, list[str]]:
    """If the table is `alone` it has the inputs too, so a cost with no effect may be one of those."""
    fix = "Head them as cost_usual and effect_usual, or name them with --cost and --effect."
    if any(map(BURDEN.search, columns)):
        fix += f" {HIGHER_IS_BETTER}"
    for words in ((COST, EFFECT), (COST, EFFECT_LETTER), (COST_LETTER, EFFECT), (COST_LETTER, EFFECT_LETTER)):
        costs, effects = (
            {name: strategy_in(name, word).lower() for name in columns if word.search(name)} for word in words
        )
        shared = set(costs.values()) & set(effects.values())
        if not shared or costs.keys() & effects.keys():
            continue
        odd = [name for each in (costs, effects) for name, own in each.items() if own not in shared]
        twice = [name for each in (costs, effects) for name, own in each.items() if list(each.values()).count(own) > 1]
        if twice or (odd and not alone):
            problem = "are for the same strategy" if twice else "has no partner"
            raise InputError(
                f"{outcomes.origin}: among the costs and effects, {listing(twice or odd)} {problem}.", fix=fix
            )
        partner = {own: name for name, own in effects.items()}
        pairs = {name: partner[own] for name, own in costs.items() if own in shared}
        names = [strategy_in(name, words[0]) or "new" for name in pairs]
        cost, effect = (dict(zip(names, map(columns.get, side), strict=True)) for side in (pairs, pairs.values()))
        return Roles({}, {}, cost, effect), [*pairs, *pairs.values()]  # type: ignore[arg-type]
    cause = f"{outcomes.origin}: a willingness to pay needs a cost and an effect for each strategy."
    raise InputError(cause, fix=f"No pairs were found. {fix} If these are net benefits, leave it out.")
