"""The outcomes among draws in wide form, where each strategy has columns of its own.

Options come first, then the titles of files and sheets, then the headings of columns, and last the order of the files.
"""

import re
from collections.abc import Container, Sequence

import numpy as np

from consilience.errors import InputError, listing, suggestion
from consilience.inputs.draws.request import VoiRequest
from consilience.inputs.draws.roles import keywords as kw
from consilience.inputs.draws.roles.names import columns_named, paired_by_name, pairs_among, strategy_in, words_of
from consilience.inputs.draws.roles.outcomes import ColumnRoles, Headings, how_to_name
from consilience.inputs.draws.roles.similarity import difference_of, has_both_signs, is_close, is_correlated, is_dwarfed
from consilience.inputs.draws.roles.tables import (
    PLAINLY_OUTCOMES,
    captioned_inputs,
    cost_and_effect_tables,
    has_marked_outcomes,
    outcomes_rank,
    pooled,
    sole_measure,
    table_of_outcomes,
    with_strategies_joined,
)
from consilience.inputs.draws.table import Columns, DrawTable, as_option, distinct
from consilience.language.maths.arrays import Array
from consilience.language.syntax import split_names
from consilience.messages import note

NEEDS_A_PRICE = "Give the value of a unit of effect, as in --wtp 20000."


def wide_roles(tables: list[DrawTable], request: VoiRequest) -> ColumnRoles:
    if isinstance(request.cost, DrawTable) and isinstance(request.effect, DrawTable):
        return _from_two_tables(request.cost, request.effect, tables)
    if request.names_outcomes:
        return _from_options(tables, request)
    priced = request.wtp is not None
    has_net_benefits = not priced and any(table.is_titled(kw.NET_BENEFIT) for table in tables)
    if not has_net_benefits and (titled := cost_and_effect_tables(tables)):
        return _from_two_tables(*titled, tables)
    return _from_one_table(with_strategies_joined(tables), priced)


def _roles(headings: Headings, sources: list[Columns], origin: str) -> ColumnRoles:
    """`sources` has, for each measure, the columns in which its headings are found."""
    draws = [{name: source[own[place]] for name, own in headings.items()} for place, source in enumerate(sources)]
    return ColumnRoles.of(headings, draws, origin)


def _without(columns: Columns, names: Container[str]) -> Columns:
    return {name: values for name, values in columns.items() if name not in names}


def _inputs_among(columns: Columns, roles: ColumnRoles) -> Columns:
    """Net benefits are no inputs, nor are a strategy's cost and effect beside its net benefit."""
    pairing = pairs_among(columns)
    strategies = {words_of(strategy_in(name, kw.NET_BENEFIT)) for name in roles.headings}
    outcomes = set(filter(kw.NET_BENEFIT.search, columns))
    for name, headings in pairing.candidates:
        if words_of(name) in strategies or (roles.net_benefit and kw.UTILITY not in pairing.words):
            outcomes.update(headings)
    return _without(columns, outcomes)


def _from_options(tables: list[DrawTable], request: VoiRequest) -> ColumnRoles:
    if request.net_benefit:
        columns = _picked(request.net_benefit, tables, kw.NET_BENEFIT)
        roles = _roles({name: (name,) for name in columns}, [columns], "")
    else:
        costs, effects = _picked(request.cost, tables, kw.COST), _picked(request.effect, tables, kw.EFFECT)
        if both := [name for name, values in costs.items() if effects.get(name) is values]:
            fix = f"Name each file, or put a file's name first, as in --effect {tables[-1].title}:{both[0]}."
            raise InputError(f"{listing(both)} cannot be both a cost and an effect.", fix=fix)
        roles = _roles(paired_by_name(costs, effects, "--cost and --effect", in_order=True), [costs, effects], "")
    holders = [table for table in tables if len(roles.others(table.columns)) < len(table.columns)]
    # A table with the same headings is another scenario, and one of costs or effects has only other strategies.
    rest = [
        table
        for table in tables
        if not any(table is not own and table.has_headings_of(own) for own in holders)
        and not (len(holders) > 1 and table in holders and sole_measure(table))
    ]
    roles.inputs, roles.origin = _inputs_among(roles.others(pooled(rest)), roles), holders[0].origin
    return roles


def _picked(given: DrawTable | Sequence[str], tables: list[DrawTable], word: re.Pattern[str]) -> Columns:
    """The columns, variables or sheets that an option names. The table that is titled with `word` is searched first."""
    if isinstance(given, DrawTable):
        return given.columns
    found: dict[int, tuple[str, str, Array]] = {}
    everything = pooled(tables)
    # As they are called where each table is a strategy's.
    joined = {f"{name} {table.title}": values for table in tables for name, values in table.columns.items()}
    ordered = sorted(tables, key=lambda table: not table.is_titled(word))
    for name in (name for entry in given for name in ([entry] if entry in everything else split_names(entry))):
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


def _from_two_tables(costs: DrawTable, effects: DrawTable, tables: list[DrawTable]) -> ColumnRoles:
    origin = f"{costs.origin} and {effects.origin}"
    if costs is effects:
        raise InputError(f"{costs.origin} cannot be both the costs and the effects.", fix="Name its columns instead.")
    # A column that is the same in both, and varies, is neither a cost nor an effect.
    shared = {
        name: values
        for name, values in costs.columns.items()
        if np.array_equal(values, effects.columns.get(name, ())) and np.ptp(values)
    }
    if shared.keys() == costs.columns.keys():
        raise InputError(f"{origin} have the same numbers.", fix="Export the costs and the effects again.")
    sources = [_without(table.columns, shared) for table in (costs, effects)]
    pairs = paired_by_name(sources[0], sources[1], origin, in_order=False)
    roles = _roles(pairs, sources, origin)
    roles.guessed, roles.title = True, effects.title
    if len(sources[0]) > 1 and any(words_of(cost)[-1:] != words_of(effect)[-1:] for cost, effect in pairs.values()):
        roles.note("outcomes-paired", f"The pairs are {listing([' with '.join(each) for each in pairs.values()], 4)}.")
    rest = [table for table in tables if table not in (costs, effects)]
    copies = [table for table in rest if table.has_headings_of(costs) or outcomes_rank(table) == PLAINLY_OUTCOMES]
    roles.inputs = shared | pooled([table for table in rest if table not in copies])
    text = f"The outcomes are in {origin}, so this was not used."
    roles.cautions += [note("outcomes-chosen", text, table.origin) for table in copies]
    return roles


def _from_one_table(tables: list[DrawTable], priced: bool) -> ColumnRoles:
    table, alone = table_of_outcomes(tables, priced), len(tables) == 1
    inputs = captioned_inputs(table)
    columns = _without(table.columns, {*table.coded, *inputs})
    roles = _pairs(table, columns, alone) if priced else _net_benefits(table, columns, alone)
    roles.title, roles.guessed, roles.among_inputs = table.title, True, alone
    if inputs and all(kw.OUTCOMES.search(table.caption(name)) for name in columns):
        roles.unmarked = False
    left = _without(table.columns, set(roles.used_headings))
    rest = [each for each in tables if each is not table]
    rest = [each for each in rest if each.columns.keys() != columns.keys() or each.is_titled(kw.INPUTS)]
    roles.inputs = {name: left[name] for name in inputs} | (_inputs_among(left, roles) if alone else pooled(rest))
    if left:
        unused = list(_without(left, roles.inputs if alone else inputs))
        others = f"{listing(unused)} was not used" if unused else "the other columns to be inputs"
        text = f"The outcomes were taken to be {listing(roles.used_headings, 12)}, and {others}."
        roles.note("outcomes-chosen", text)
    return roles


def _net_benefits(table: DrawTable, columns: Columns, alone: bool) -> ColumnRoles:
    """Those whose headings say so, or else all the columns. If the table is `alone`, it has the inputs too."""
    marked = {name: values for name, values in columns.items() if kw.NET_BENEFIT.search(name)}
    if marked:
        marked = _confirmed(table, marked, _without(columns, marked), alone)
    elif (measure := sole_measure(table)) or has_marked_outcomes(table):
        what = "costs and effects" if not measure else "costs" if measure is kw.COST else "effects"
        fix = f"Give both the costs and the effects. {NEEDS_A_PRICE}" if measure else NEEDS_A_PRICE
        fix += f" If they are net benefits, add {as_option('--net-benefit', columns)}."
        raise table.error(f"these look like {what}, not net benefits.", fix)
    elif table.from_sampler and alone:
        fix = f"Name them with --net-benefit, or with --cost, --effect and --wtp. It has {listing(list(columns), 12)}."
        raise table.error("no node is clearly a net benefit.", fix)
    elif not columns:
        raise table.error("no column has numbers.", "Give a column of net benefit for each strategy.")
    roles = _roles({name: (name,) for name in marked or columns}, [columns], table.origin)
    roles.unmarked = not marked
    return roles


def _confirmed(table: DrawTable, marked: Columns, rest: Columns, alone: bool) -> Columns:
    """The marked net benefits, if none of the `rest` could be one too. Empty if they are the rest's increments."""
    plain = {name: values for name, values in rest.items() if not (kw.COST.search(name) or kw.EFFECT.search(name))}
    if all(map(kw.INCREMENT.search, marked)):
        sources = [difference_of(values, plain) for values in marked.values()]
        if not all(sources):
            return marked
        if not alone:
            return {}
        others = instead = [name for name in plain if any(name in own for own in sources)]
    else:
        others = [name for name, values in plain.items() if _could_be_net_benefit(name, values, marked, alone)]
        instead = [name for name in table.columns if name in marked or name in others]
    if others:
        fix = f"If so, add {as_option('--net-benefit', instead)}. If not, add {as_option('--net-benefit', marked)}."
        raise table.error(f"{listing(others)} could be net benefit too, like {listing(list(marked))}.", fix)
    return marked


def _could_be_net_benefit(name: str, values: Array, marked: Columns, alone: bool) -> bool:
    """Of an unmarked column beside marked ones. Where the table has the inputs too, its size is not enough."""
    net = marked.values()
    sized = any(own.any() and not (is_dwarfed(values, own, 10) or is_dwarfed(own, values, 10)) for own in net)
    if kw.USUAL_CARE.fullmatch(name) or (sized and (not alone or has_both_signs(values))):
        return True
    close = [own for own in net if is_close(values, own)]
    if alone and len(marked) > 1:
        # An input may be of the totals' size, but seldom moves with them or stays so close.
        return any(is_correlated(values, own) or is_close(values, own, 1 / 5) for own in close)
    return bool(close) or not values.any()


def _pairs(table: DrawTable, columns: Columns, alone: bool) -> ColumnRoles:
    """The costs and effects. If the table is `alone` it has the inputs too, so a cost with no effect may be one."""
    pairing = pairs_among(columns)
    if not pairing.pairs:
        fix = (
            "No pairs were found. Head them as cost_usual and effect_usual, or name them with --cost and --effect. "
            "If these are net benefits, leave it out."
        )
        raise table.error("a willingness to pay needs a cost and an effect for each strategy.", fix)
    gross = [name for name in columns if not kw.NET_BENEFIT.search(name)]
    candidates = [list(filter(word.search, gross)) for word in pairing.words]
    roles, fix = _roles(pairing.pairs, [columns, columns], table.origin), how_to_name(candidates)
    for name, own in pairing.pairs.items():
        if own != (other := pairing.alternatives[name]):
            twice = listing(sorted({*own} ^ {*other}))
            raise table.error(f"among the costs and effects, {twice} are for the same strategy.", fix)
    used = set(roles.used_headings)
    odd = [name for names in candidates for name in names if name not in used and not kw.CHANGE.search(name)]
    if odd and not alone:
        raise table.error(f"among the costs and effects, {listing(odd)} has no partner.", fix)
    are_utilities = kw.UTILITY in pairing.words and max(map(np.max, roles.effect.values())) <= 1
    if alone and are_utilities and len(used) < len(columns):
        fix += " If other columns are the outcomes, name those, or for net benefits leave out --wtp."
        raise table.error(f"{listing(list(roles.effect))} could be strategies, or states of health.", fix)
    return roles
