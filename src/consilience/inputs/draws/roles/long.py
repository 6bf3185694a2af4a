"""The outcomes among draws in long form, where each column has a value for every strategy."""

import re
from collections.abc import Sequence

import numpy as np

from consilience.errors import InputError, listing, suggestion
from consilience.inputs.draws.request import VoiRequest
from consilience.inputs.draws.roles import keywords as kw
from consilience.inputs.draws.roles.names import columns_named, strategy_in
from consilience.inputs.draws.roles.outcomes import ColumnRoles, outcome_options
from consilience.inputs.draws.roles.tables import outcomes_rank, pooled, sole_measure
from consilience.inputs.draws.table import Columns, DrawTable, as_option
from consilience.language.syntax import split_names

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
        """The columns that an option could mean. Several that it lists are added up, under the name a,b."""
        if isinstance(given, DrawTable):
            own = [name for name, (table, _) in self.owners.items() if table is given]
            return [name for name in self.marked(words) if name in own] or own
        known = [*self.varying, *self.shared]
        names = [name for entry in given for name in ([entry] if entry in known else split_names(entry))]
        if unknown := [name for name in names if name not in known]:
            fix = suggestion(unknown[0], known, f"Name one of {listing(list(self.varying), 12)}.")
            raise InputError(f"{option}: {self.origin} has no column {unknown[0]}.", fix=fix)
        if len(names) > 1:
            if option == "--net-benefit" or any(self[name].keys() != self[names[0]].keys() for name in names):
                raise InputError(f"{option}: {listing(names)} cannot be added up.", fix="Name one column.")
            self.shared[",".join(names)] = {
                own: np.sum([self[name][own] for name in names], axis=0) for own in self[names[0]]
            }
        return [",".join(names)]

    def marked(self, words: list[re.Pattern[str]]) -> list[str]:
        """The columns marked by the first of the words that marks any. One headed by the word alone is the total."""
        outputs = {name: own for name, own in self.owners.items() if not own[0].is_titled(kw.INPUTS)} or self.owners
        for word in words:
            found = [name for name, (_, own) in outputs.items() if word.search(own)]
            found = found or [
                name for name, (table, _) in outputs.items() if table.is_titled(word) and len(table.by_strategy) == 1
            ]
            found = [name for name in found if not kw.INCREMENT.search(name)] or found
            bare = [name for name in found if not strategy_in(self.owners[name][1], word)]
            if bare and not any(kw.DISCOUNTED.search(name) or kw.UNDISCOUNTED.search(name) for name in found):
                return bare
            if found := found + [name for name in self.shared if not (bare or strategy_in(name, word))]:
                return found
        return []


def are_outcomes_long(tables: list[DrawTable], request: VoiRequest) -> bool:
    """Whether they are in long form, and no table with a row for each draw has any of them."""
    long = [table for table in tables if table.by_strategy and not table.is_titled(kw.INPUTS)]
    wide = [table for table in tables if not table.by_strategy]
    if not long or any(table in wide for table in request.tables):
        return False
    if not isinstance(named := request.net_benefit or request.cost, DrawTable) and named:
        return not any(columns_named(split_names(named[0])[0], table.columns) for table in wide)
    titled = any(sole_measure(own) and own.is_titled(kw.COST, kw.EFFECT) for own in wide)
    complete = len(long) > 1 or len(long[0].by_strategy) > 1
    return complete or not (titled or any(outcomes_rank(table) > 1 for table in wide))


def long_roles(tables: list[DrawTable], request: VoiRequest) -> ColumnRoles:
    measures = _Measures(tables)
    chosen = _chosen(measures, request)
    strategies = list(measures[chosen[0]])
    if set(strategies) != set(others := list(measures[chosen[-1]])):
        cause = f"{measures.origin}: there are costs for {listing(strategies)}, but effects for {listing(others)}."
        raise InputError(cause, fix="Give each strategy the same name in both.")
    draws = [{name: measures[each][name] for name in strategies} for each in chosen]
    roles = ColumnRoles.of(dict.fromkeys(strategies, tuple(chosen)), draws, measures.origin)
    roles.title = measures.owners[chosen[-1]][0].title if chosen[-1] in measures.owners else ""
    roles.strategy_column, roles.comparators = measures.long[0].strategy_column, measures.long[0].comparators
    roles.guessed = not any(text.partition("=")[0].endswith(roles.strategy_column) for text in request.where)
    if HEEMOD_COHORT in measures.shared and (size := measures[HEEMOD_COHORT][strategies[0]][0]) > 1:
        ending = "and so are the results" if request.population is None else "so they were divided by that"
        roles.note("cohort-totals", f"The outcomes are totals for heemod's cohort of {size:,.0f}, {ending}.")
        if request.population is not None:
            for columns in roles.outcomes:
                columns.update({name: values / size for name, values in columns.items()})
    used = {*chosen, *split_names(",".join(chosen))}
    if unused := [name for name in measures.varying if name not in used]:
        text = (
            f"The outcomes were taken to be {listing(chosen)}. "
            f"{listing(unused)} also differs between strategies, and was not ranked as an input."
        )
        roles.note("outcomes-chosen", text, f"To value one, add {as_option('--evppi', unused[:1])}.")
    # In long form, a constant is a setting, such as the one discount rate.
    settings = {id(own) for table in measures.long for own in table.columns.values() if not np.ptp(own)}
    roles.inputs = {name: own for name, own in roles.others(pooled(tables)).items() if id(own) not in settings}
    return roles


def _chosen(measures: _Measures, request: VoiRequest) -> list[str]:
    """The heading of the net benefit, or those of the cost and the effect."""
    words = [[kw.COST, kw.COST_LETTER], [kw.EFFECT, kw.EFFECT_LETTER, kw.UTILITY]]
    priced = [measures.marked(own) for own in words]
    if {HEEMOD_COST, HEEMOD_EFFECT} <= {*measures.varying, *measures.shared}:
        priced = [[HEEMOD_COST], [HEEMOD_EFFECT]]
    if request.net_benefit:
        found = [measures.named(request.net_benefit, [], "--net-benefit")]
    elif request.cost:
        found = [measures.named(request.cost, words[0], "--cost"), measures.named(request.effect, words[1], "--effect")]
    elif request.wtp is not None:
        found = priced
    elif marked := measures.marked([kw.NET_BENEFIT]):
        found = [marked]
    else:
        found = priced if any(priced) else [list(measures.varying)]
    if not all(found) or found[:1] == found[1:]:
        cause = f"{measures.origin}: it is not clear which of {listing(list(measures.varying), 12)} are the outcomes."
        fix = "Name a column each with --cost and --effect, and give --wtp. Or use --net-benefit."
        raise InputError(cause, fix=fix)
    if several := next((names for names in found if len(names) > 1), []):
        # Discounted costs go with discounted effects, and are listed in the same place.
        ways = [
            outcome_options([tuple(own[number if len(own) == len(several) else 0] for own in found)])
            for number in range(len(several[:4]))
        ]
        fix = f"Add {' or '.join(ways)}."
        if len(found) > 1 and several is found[0]:
            whole = f"{as_option('--cost', several)} {as_option('--effect', found[1][:1])}"
            fix += f" If they are parts of the cost, list them all, as in {whole}."
        raise InputError(f"{measures.origin}: the outcome could be any of {listing(several)}.", fix=fix)
    return [names[0] for names in found]
