"""Which columns of imported draws are net benefits, costs, effects or inputs.

Options come first, then the names of files and sheets, then those of columns, and last the order of the files.
"""

import re
from collections.abc import Sequence

import numpy as np

from consilience.errors import InputError, listing, suggestion
from consilience.inputs.data.draws.table import Columns, DrawTable, as_option, distinct
from consilience.inputs.study.voi.column_names import (
    CHANGE,
    COST,
    EFFECT,
    INCREMENT,
    INPUTS,
    NET_BENEFIT,
    OUTCOMES,
    USUAL_CARE,
    UTILITY,
    columns_named,
    strategy_in,
    words_of,
)
from consilience.inputs.study.voi.column_pairs import Pairs, paired_by_name, pairs_among
from consilience.inputs.study.voi.likeness import difference_of, follows, has_both_signs, is_dwarfed, lies_with
from consilience.inputs.study.voi.long_roles import long_roles
from consilience.inputs.study.voi.request import Request
from consilience.inputs.study.voi.roles import Roles, how_to_name
from consilience.inputs.study.voi.table_roles import (
    costs_and_effects,
    holds,
    is_marked,
    outcomes_rank,
    pooled,
    table_of_outcomes,
    titled_inputs,
    with_strategies_joined,
)
from consilience.language.maths.arrays import Array
from consilience.language.syntax import split_names
from consilience.messages import note

NEEDS_A_PRICE = "Give the value of a unit of effect, as in --wtp 20000."


def assign_roles(tables: list[DrawTable], request: Request) -> Roles:
    if any(table.by_strategy for table in tables):
        roles = long_roles(tables, request)
        taken = {id(values) for columns in roles.parts for values in columns.values()}
        # In long form, a constant is a setting, such as the one discount rate.
        taken |= {id(own) for each in tables if each.by_strategy for own in each.columns.values() if not np.ptp(own)}
        roles.inputs = {name: values for name, values in pooled(tables).items() if id(values) not in taken}
        return roles
    if request.net_benefit or request.cost:
        return _as_named(tables, request)
    net = request.wtp is None and any(NET_BENEFIT.search(table.title) for table in tables)
    if not net and (titled := costs_and_effects(tables)):
        return _from_two_tables(*titled, tables)
    tables = with_strategies_joined(tables)
    outcomes = table_of_outcomes(tables, request.wtp is not None)
    others = [table for table in tables if table is not outcomes]
    inputs = titled_inputs(outcomes)
    columns = {name: values for name, values in outcomes.columns.items() if name not in (*outcomes.coded, *inputs)}
    roles = (_net_benefits if request.wtp is None else _paired)(outcomes, columns, not others)
    roles.origin, roles.title, roles.guessed, roles.among_inputs = outcomes.origin, outcomes.title, True, not others
    if inputs and all(OUTCOMES.search(outcomes.caption(name)) for name in columns):
        roles.unmarked = False
    used = [heading for headings in roles.headings.values() for heading in headings]
    left = {name: values for name, values in outcomes.columns.items() if name not in used}
    rest = [table for table in others if table.columns.keys() != columns.keys() or INPUTS.search(table.title)]
    roles.inputs = pooled(rest) if others else _without_outcomes(left, roles)
    roles.inputs = {name: left[name] for name in inputs} | roles.inputs
    if left:
        unused = [name for name in left if name not in inputs and (others or name not in roles.inputs)]
        others_are = f"{listing(unused)} was not used" if unused else "the other columns to be inputs"
        text = f"The outcomes were taken to be {listing(used, 12)}, and {others_are}."
        roles.cautions.append(note("outcomes-chosen", text, outcomes.origin))
    return roles


def _without_outcomes(columns: Columns, roles: Roles) -> Columns:
    """Net benefits are no inputs, nor are a strategy's cost and effect beside its net benefit."""
    found, words = pairs_among(columns)
    strategies = {words_of(strategy_in(name, NET_BENEFIT)) for name in roles.headings}
    parts = {
        heading
        for pairs in found
        for name, headings in pairs.items()
        if UTILITY not in words or words_of(name) in strategies
        for heading in headings
        if words_of(name) in strategies or roles.net_benefit
    }
    return {name: values for name, values in columns.items() if name not in parts and not NET_BENEFIT.search(name)}


def _with_pairs(pairs: Pairs, costs: Columns, effects: Columns) -> Roles:
    cost = {name: costs[headings[0]] for name, headings in pairs.items()}
    return Roles(cost=cost, effect={name: effects[headings[1]] for name, headings in pairs.items()}, headings=pairs)


def _as_named(tables: list[DrawTable], request: Request) -> Roles:
    if request.net_benefit:
        columns = _picked(request.net_benefit, tables, NET_BENEFIT)
        roles = Roles(net_benefit=columns, headings={name: (name,) for name in columns})
    elif isinstance(request.cost, DrawTable) and isinstance(request.effect, DrawTable):
        return _from_two_tables(request.cost, request.effect, tables)
    else:
        costs, effects = (
            given.columns if isinstance(given, DrawTable) else _picked(given, tables, word)
            for given, word in ((request.cost, COST), (request.effect, EFFECT))
        )
        if both := [name for name, values in costs.items() if effects.get(name) is values]:
            fix = f"Name each file, or put a file's name first, as in --effect {tables[-1].title}:{both[0]}."
            raise InputError(f"{listing(both)} cannot be both a cost and an effect.", fix=fix)
        roles = _with_pairs(paired_by_name(costs, effects, "--cost and --effect", in_order=True), costs, effects)
    taken = {id(values) for columns in roles.parts for values in columns.values()}
    holders = [table for table in tables if taken & set(map(id, table.columns.values()))]
    # A table with the same headings is another scenario, and one of costs or effects has only other strategies.
    rest = [
        table
        for table in tables
        if not any(table is not own and table.columns.keys() == own.columns.keys() for own in holders)
        and not (len(holders) > 1 and any(table is own for own in holders) and holds(table))
    ]
    left = {name: values for name, values in pooled(rest).items() if id(values) not in taken}
    roles.inputs, roles.origin = _without_outcomes(left, roles), holders[0].origin
    return roles


def _picked(entries: Sequence[str], tables: list[DrawTable], word: re.Pattern[str]) -> Columns:
    """Columns, whole variables or whole sheets. One that several tables have is that of the table named for it."""
    found: dict[int, tuple[str, str, Array]] = {}
    everything = pooled(tables)
    # As they are called where each table is a strategy's.
    joined = {f"{name} {table.title}": values for table in tables for name, values in table.columns.items()}
    ordered = sorted(tables, key=lambda table: not word.search(table.title))
    for name in (name for entry in entries for name in ([entry] if entry in everything else split_names(entry))):
        sought = [
            *((table.columns, columns_named(name, table.columns)) for table in ordered),
            (everything, columns_named(name, everything)),
            *((table.columns, columns_named(name.removeprefix(f"{table.title}:"), table.columns)) for table in tables),
            *((table.columns, list(table.columns)) for table in tables if table.title == name),
            (joined, [name] if name in joined else []),
        ]
        columns, names = next((each for each in sought if each[1]), ({}, []))
        if not names:
            fix = suggestion(name, everything, f"The columns are {listing(list(everything), 12)}.")
            raise InputError(f"there is no file or column called {name}.", fix=fix)
        for each in names:
            found.setdefault(id(columns[each]), (name, each, columns[each]))
    headings = [heading for _, heading, _ in found.values()]
    names = distinct([typed if headings.count(heading) > 1 else heading for typed, heading, _ in found.values()])
    return dict(zip(names, (values for _, _, values in found.values()), strict=True))


def _from_two_tables(costs: DrawTable, effects: DrawTable, tables: list[DrawTable]) -> Roles:
    origin = f"{costs.origin} and {effects.origin}"
    if costs is effects:
        raise InputError(f"{costs.origin} cannot be both the costs and the effects.", fix="Name its columns instead.")
    # A column that is the same in both, and varies, is neither a cost nor an effect.
    shared = {
        name: values
        for name, values in costs.columns.items()
        if name in effects.columns and (values == effects.columns[name]).all() and (values != values[0]).any()
    }
    if shared.keys() == costs.columns.keys():
        raise InputError(f"{origin} have the same numbers.", fix="Export the costs and the effects again.")
    own, others = (
        {name: own for name, own in table.columns.items() if name not in shared} for table in (costs, effects)
    )
    roles = _with_pairs(paired_by_name(own, others, origin, in_order=False), own, others)
    if len(own) > 1 and any(words_of(cost)[-1:] != words_of(effect)[-1:] for cost, effect in roles.headings.values()):
        text = f"The pairs are {listing([' with '.join(each) for each in roles.headings.values()], 4)}."
        roles.cautions.append(note("outcomes-paired", text, origin))
    rest = [table for table in tables if table is not costs and table is not effects]
    twins = [
        table
        for table in rest
        if table.columns.keys() == costs.columns.keys() or (outcomes_rank(table) > 1 and is_marked(table))
    ]
    roles.inputs = shared | pooled([table for table in rest if not any(table is twin for twin in twins)])
    roles.cautions += [
        note("outcomes-chosen", f"The outcomes are in {origin}, so this was not used.", twin.origin) for twin in twins
    ]
    roles.origin, roles.guessed, roles.title = origin, True, effects.title
    return roles


def _net_benefits(outcomes: DrawTable, columns: Columns, alone: bool) -> Roles:
    """Those whose names say so, or else all the columns."""
    marked = {name: values for name, values in columns.items() if NET_BENEFIT.search(name)}
    left = {name: values for name, values in columns.items() if name not in marked}
    everything = as_option("--net-benefit", columns)
    if not marked and (is_marked(outcomes) or holds(outcomes)):
        held = holds(outcomes)
        what = "costs and effects" if not held else "costs" if held is COST else "effects"
        fix = NEEDS_A_PRICE if not held else f"Give both the costs and the effects. {NEEDS_A_PRICE}"
        cause = f"{outcomes.origin}: these look like {what}, not net benefits."
        raise InputError(cause, fix=f"{fix} If they are net benefits, add {everything}.")
    if not marked and outcomes.from_sampler and alone:
        fix = f"Name them with --net-benefit, or with --cost, --effect and --wtp. It has {listing(list(columns), 12)}."
        raise InputError(f"{outcomes.origin}: no node is clearly a net benefit.", fix=fix)
    plain = {name: values for name, values in left.items() if not (COST.search(name) or EFFECT.search(name))}
    if marked and all(map(INCREMENT.search, marked)):
        # Beside the columns that it was worked out from, an increment marks those as the strategies.
        sources = [difference_of(values, plain) for values in marked.values()]
        if all(sources) and not alone:
            marked, plain = {}, {}
        elif all(sources):
            raise _marked_or_not(
                outcomes, marked, [name for name in plain if any(name in own for own in sources)], True
            )
        else:
            plain = {}
    alike = [name for name, values in plain.items() if marked and _could_be_net_benefit(name, values, marked, alone)]
    if alike:
        raise _marked_or_not(outcomes, marked, alike, False)
    chosen = marked or columns
    if not chosen:
        raise InputError(
            f"{outcomes.origin}: no column has numbers.", fix="Give a column of net benefit for each strategy."
        )
    return Roles(net_benefit=chosen, headings={name: (name,) for name in chosen}, unmarked=not marked)


def _could_be_net_benefit(name: str, values: Array, marked: Columns, alone: bool) -> bool:
    """An unmarked column beside marked ones. If the table is `alone` it has the inputs too, so size is not enough."""
    if USUAL_CARE.fullmatch(name):
        return True
    sized = any(
        own.any() and not (is_dwarfed(values, own, 10) or is_dwarfed(own, values, 10)) for own in marked.values()
    )
    if sized and (not alone or has_both_signs(values)):
        return True
    if alone and len(marked) > 1:
        # An input may be of the totals' size, but seldom moves with them or stays so close.
        return any(
            lies_with(values, own) and (follows(values, own) or lies_with(values, own, 1 / 5))
            for own in marked.values()
        )
    return not values.any() or any(lies_with(values, own) for own in marked.values())


def _marked_or_not(outcomes: DrawTable, marked: Columns, others: list[str], instead: bool) -> InputError:
    both = others if instead else [name for name in outcomes.columns if name in marked or name in others]
    cause = f"{outcomes.origin}: {listing(others)} could be net benefit too, like {listing(list(marked))}."
    fix = f"If so, add {as_option('--net-benefit', both)}. If not, add {as_option('--net-benefit', marked)}."
    return InputError(cause, fix=fix)


def _paired(outcomes: DrawTable, columns: Columns, alone: bool) -> Roles:
    """If the table is `alone` it has the inputs too, so a cost with no effect may be one of those."""
    found, words = pairs_among(columns)
    fix = "Head them as cost_usual and effect_usual, or name them with --cost and --effect."
    if not found:
        cause = f"{outcomes.origin}: a willingness to pay needs a cost and an effect for each strategy."
        raise InputError(cause, fix=f"No pairs were found. {fix} If these are net benefits, leave it out.")
    candidates = [[name for name in columns if word.search(name) and not NET_BENEFIT.search(name)] for word in words]
    fix = how_to_name(candidates)
    if len(found) > 1:
        twice = next(
            sorted({*own} ^ {*other}) for own, other in zip(*map(dict.values, found), strict=True) if own != other
        )
        cause = f"{outcomes.origin}: among the costs and effects, {listing(twice)} are for the same strategy."
        raise InputError(cause, fix=fix)
    roles = _with_pairs(found[0], columns, columns)
    used = {heading for headings in found[0].values() for heading in headings}
    odd = [name for names in candidates for name in names if name not in used and not CHANGE.search(name)]
    if odd and not alone:
        raise InputError(f"{outcomes.origin}: among the costs and effects, {listing(odd)} has no partner.", fix=fix)
    if alone and UTILITY in words and len(used) < len(columns) and max(map(np.max, roles.effect.values())) <= 1:
        cause = f"{outcomes.origin}: {listing(list(roles.effect))} could be strategies, or states of health."
        raise InputError(
            cause, fix=f"{fix} If other columns are the outcomes, name those, or for net benefits leave out --wtp."
        )
    return roles
