"""The outcomes among draws in long form, where each column has a value for every strategy."""

import re
from collections.abc import Sequence

from consilience.data.draws.table import Columns, DrawTable, as_option
from consilience.errors import InputError, listing, suggestion
from consilience.messages import note
from consilience.study.column_names import (
    COST,
    COST_LETTER,
    DISCOUNTED,
    EFFECT,
    EFFECT_LETTER,
    INPUTS,
    NET_BENEFIT,
    UNDISCOUNTED,
    UTILITY,
    strategy_in,
)
from consilience.study.roles import Roles, outcome_options
from consilience.study.voi_request import Request

# heemod adds the outcomes that its model compares, as totals for a cohort of so many.
HEEMOD_COST, HEEMOD_EFFECT, HEEMOD_COHORT = ".cost", ".effect", ".n_indiv"


class _Measures:
    """The columns that differ between strategies. One that two tables have is named with its table, as costs:value."""

    def __init__(self, tables: list[DrawTable]) -> None:
        self.long = [table for table in tables if table.by_strategy]
        names = [name for table in self.long for name in table.by_strategy]
        self.owners = {
            f"{table.title}:{name}" if names.count(name) > 1 else name: (table, name)
            for table in self.long
            for name in table.by_strategy
        }
        self.varying = {name: table.by_strategy[own] for name, (table, own) in self.owners.items()}
        self.origin = listing([table.origin for table in self.long])
        # An outcome may be the same for every strategy, as the effect is where only costs are compared.
        self.shared = {
            name: dict.fromkeys(next(iter(table.by_strategy.values())), values)
            for table in self.long
            for name, values in table.columns.items()
        }

    def __getitem__(self, name: str) -> Columns:
        return self.varying.get(name) or self.shared[name]

    def named(self, given: DrawTable | Sequence[str], words: list[re.Pattern[str]], option: str) -> list[str]:
        if isinstance(given, DrawTable):
            if not given.by_strategy:
                cause = f"{given.origin} has no column of strategies, unlike {self.origin}."
                raise InputError(cause, fix="Give both one.")
            own = [name for name, (table, _) in self.owners.items() if table is given]
            return [name for name in self.marked(words) if name in own] or own
        known = [*self.varying, *self.shared]
        if len(given) > 1 or given[0] not in known:
            fix = suggestion(given[0], known, f"Name one of {listing(list(self.varying), 12)}.")
            raise InputError(f"{option}: {self.origin} has no column {','.join(given)}.", fix=fix)
        return list(given)

    def marked(self, words: list[re.Pattern[str]]) -> list[str]:
        """Those that the first word to fit any marks. One that is headed by the word alone is the whole of the others."""
        outputs = {name: own for name, own in self.owners.items() if not INPUTS.search(own[0].title)} or self.owners
        for word in words:
            found = [name for name, (_, own) in outputs.items() if word.search(own)]
            found = found or [
                name for name, (table, _) in outputs.items() if word.search(table.title) and len(table.by_strategy) == 1
            ]
            bare = [name for name in found if not strategy_in(self.owners[name][1], word)]
            if any(DISCOUNTED.search(name) or UNDISCOUNTED.search(name) for name in found):
                return found
            if found := bare or [name for name in self.shared if not strategy_in(name, word)] or found:
                return found
        return []


def long_roles(tables: list[DrawTable], request: Request) -> Roles:
    measures = _Measures(tables)
    chosen = _chosen(measures, request)
    strategies = list(measures[chosen[0]])
    if set(strategies) != set(others := list(measures[chosen[-1]])):
        cause = f"{measures.origin}: there are costs for {listing(strategies)}, but effects for {listing(others)}."
        raise InputError(cause, fix="Give each strategy the same name in both.")
    parts = [{name: measures[each][name] for name in strategies} for each in chosen]
    roles = Roles(headings=dict.fromkeys(strategies, tuple(chosen)), origin=measures.origin)
    roles.effect_title = measures.owners[chosen[-1]][0].title if chosen[-1] in measures.owners else ""
    if HEEMOD_COHORT in measures.shared and (size := measures[HEEMOD_COHORT][strategies[0]][0]) > 1:
        text = f"The outcomes are totals for heemod's cohort of {size:,.0f}, and so are the results."
        if request.population is not None:
            text = f"The outcomes are totals for heemod's cohort of {size:,.0f}, so they were divided by that."
            parts = [{name: values / size for name, values in columns.items()} for columns in parts]
        roles.cautions.append(note("cohort-totals", text, measures.origin))
    if len(parts) == 1:
        roles.net_benefit = parts[0]
    else:
        roles.cost, roles.effect = parts
    if unused := [name for name in measures.varying if name not in chosen]:
        text = (
            f"The outcomes were taken to be {listing(chosen)}. "
            f"{listing(unused)} also differs between strategies, and was not ranked as an input."
        )
        fix = f"To value one, add {as_option('--evppi', unused[:1])}."
        roles.cautions.append(note("outcomes-chosen", text, measures.origin, fix))
    return roles


def _chosen(measures: _Measures, request: Request) -> list[str]:
    """The column of net benefit, or those of cost and of effect."""
    words = [[COST, COST_LETTER], [EFFECT, EFFECT_LETTER, UTILITY]]
    priced = [measures.marked(own) for own in words]
    if {HEEMOD_COST, HEEMOD_EFFECT} <= {*measures.varying, *measures.shared}:
        priced = [[HEEMOD_COST], [HEEMOD_EFFECT]]
    if request.net_benefit:
        found = [measures.named(request.net_benefit, [], "--net-benefit")]
    elif request.cost:
        found = [measures.named(request.cost, words[0], "--cost"), measures.named(request.effect, words[1], "--effect")]
    elif request.wtp is not None:
        found = priced
    elif marked := measures.marked([NET_BENEFIT]):
        found = [marked]
    else:
        found = priced if any(priced) else [list(measures.varying)]
    if not all(found) or found[:1] == found[1:]:
        cause = f"{measures.origin}: it is not clear which of {listing(list(measures.varying), 12)} are the outcomes."
        raise InputError(
            cause, fix="Name a column each with --cost and --effect, and give --wtp. Or use --net-benefit."
        )
    if several := next((names for names in found if len(names) > 1), []):
        ways = [outcome_options([tuple(name if own is several else own[0] for own in found)]) for name in several[:4]]
        raise InputError(
            f"{measures.origin}: the outcome could be any of {listing(several)}.", fix=f"Add {' or '.join(ways)}."
        )
    return [names[0] for names in found]
