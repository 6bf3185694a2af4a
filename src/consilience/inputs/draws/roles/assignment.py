"""From tables of draws to each strategy's net benefit: find the outcomes, price and check them, add any comparator."""

import re
from itertools import permutations

import numpy as np

from consilience.errors import InputError, listing
from consilience.inputs.draws.long_form import STRATEGY, is_stacked
from consilience.inputs.draws.request import VoiRequest
from consilience.inputs.draws.roles import keywords as kw
from consilience.inputs.draws.roles.checks import check_strategies, is_called_an_increment
from consilience.inputs.draws.roles.leftovers import refuse_leftovers
from consilience.inputs.draws.roles.long import are_outcomes_long, long_roles
from consilience.inputs.draws.roles.names import columns_named, distinguishing_words, words_of
from consilience.inputs.draws.roles.outcomes import ColumnRoles, OutcomeMeasure
from consilience.inputs.draws.roles.similarity import has_both_signs
from consilience.inputs.draws.roles.tables import pooled
from consilience.inputs.draws.roles.wide import wide_roles
from consilience.inputs.draws.table import DrawTable, as_option
from consilience.language.syntax import split_names

COMPARATOR = "comparator"
MAX_STRATEGIES = 200
# A column with more values than this, in blocks or in turn, is taken for an input.
MAX_STACKED = 12


def assign_roles(tables: list[DrawTable], request: VoiRequest) -> ColumnRoles:
    """The net benefits and the inputs, or only inputs if `request` asks about quantities and there is no decision.

    Where two readings would give different numbers, an InputError says what to type for each.
    """
    flat = [table.flattened() for table in tables]
    quantities = (name for entry in request.quantities for name in split_names(entry))
    has_decision = request.names_outcomes or request.wtp is not None
    if are_outcomes_long(tables, request):
        roles = long_roles(tables, request)
    elif has_decision or not any(columns_named(name, flat[0].columns) for name in quantities):
        roles = wide_roles(flat, request.with_tables(tables, flat))
    else:
        return ColumnRoles(inputs=pooled(flat))
    roles.read_labels(flat)
    if not request.names_outcomes:
        refuse_leftovers(roles, flat)
    _price(roles, request)
    if roles.guessed:
        check_strategies(roles)
    _add_comparator(roles, request.outcomes_are)
    if len(roles.net_benefit) < 2:
        fix = "Add the outcomes of another, or use --quantities if there is no decision."
        raise roles.error(f"{listing(list(roles.net_benefit))} is the only strategy.", fix)
    return roles


def _price(roles: ColumnRoles, request: VoiRequest) -> None:
    """Work out net benefits from any costs and effects, once their units and their signs are plain."""
    if roles.cost and request.wtp is None:
        raise roles.error("costs and effects need a willingness to pay.", "Give one, as in --wtp 20000.")
    if roles.net_benefit and request.wtp is not None:
        raise InputError("net benefits already have a willingness to pay in them.", fix="Leave out --wtp.")
    if (count := len(roles.headings)) > MAX_STRATEGIES:
        cause = f"there are {count:,} strategies, but there may be at most {MAX_STRATEGIES}."
        raise roles.error(cause, "Name those to compare with --net-benefit, or with --cost and --effect.")
    if request.wtp is None:
        return
    _refuse_multiples(roles)
    _refuse_savings(roles)
    if not request.effect_is:
        _refuse_harms(roles)
    elif request.effect_is == "loss":
        roles.effect.update({name: -values for name, values in roles.effect.items()})
    roles.net_benefit = {name: request.wtp * roles.effect[name] - cost for name, cost in roles.cost.items()}


def _refuse_multiples(roles: ColumnRoles) -> None:
    for name in roles.cost:
        costs, effects = (measure.labels[name] for measure in roles.measures)
        if scaled := next(filter(kw.MULTIPLE.search, (*costs, *effects)), ""):
            fix = "Give the costs in the unit of --wtp, and take the unit out of the heading, title or file's name."
            raise roles.error(f"'{scaled}' seems to be in thousands or millions, but --wtp may not be.", fix)
        if bool(kw.PER_MANY.search(" ".join(costs))) != bool(kw.PER_MANY.search(" ".join(effects))):
            label = next(filter(kw.PER_MANY.search, (*costs, *effects)), name)
            fix = "Give both for the same number of people, and say so of both or of neither."
            raise roles.error(f"by '{label}', the costs and the effects may not be for as many people.", fix)


def _labels_with(word: re.Pattern[str], measure: OutcomeMeasure) -> list[str]:
    """For each strategy, its first label with the word. Empty unless every strategy has one.

    Above a column that is headed as a cost or as QALYs, a title such as 'burden of flu' is only that of the study.
    """
    found = [
        next(filter(word.search, [labels.heading] if measure.word.search(labels.heading) else labels), "")
        for labels in measure.labels.values()
    ]
    return found if all(found) else []


def _refuse_savings(roles: ColumnRoles) -> None:
    if found := _labels_with(kw.SAVING, roles.money):
        fix = "If it is saved, change its sign and call it an incremental cost. If it is spent, call it a cost."
        raise roles.error(f"'{found[0]}' seems to be money saved, but a cost is money spent.", fix)


def _refuse_harms(roles: ColumnRoles) -> None:
    """An effect that is named as a harm may be the harm, or how much of it is averted. Negative totals are gains."""
    harms = _labels_with(kw.BURDEN, roles.measures[1])
    totals = len(harms) > 1 and not roles.measures[1].all_say(kw.INCREMENT)
    negative = all((own < 0).all() for own in roles.effect.values())
    if not (all(map(kw.AVERTED.search, harms)) or (totals and negative)):
        cause = f"{listing(list(dict.fromkeys(harms)))} could count a harm, or how much of it is averted."
        fix = "If less is better, add --effect-is loss. If more is better, as of DALYs averted, add --effect-is gain."
        raise roles.error(cause, fix)


def _add_comparator(roles: ColumnRoles, outcomes_are: str) -> None:
    """Increments over a strategy that has no column need one of zeros."""
    if outcomes_are == "totals":
        return
    _refuse_several_comparators(roles)
    if (outcomes_are or _are_increments(roles)) and not roles.has_zero_strategy:
        name = f"{COMPARATOR}." if COMPARATOR in roles.net_benefit else COMPARATOR
        for columns in roles.outcomes:
            columns[name] = np.zeros_like(next(iter(columns.values())))
        roles.note("comparator-added", f"The outcomes are increments over a {COMPARATOR}, which was given zeros.")


def _refuse_several_comparators(roles: ColumnRoles) -> None:
    """Increments can be compared only if they are over one strategy."""
    names = list(roles.net_benefit)
    versus = {words_of(name[found.end() :]) for name in names if (found := kw.VERSUS.search(name))}
    relative = roles.money.all_say(kw.CHANGE) and len(names) > 1
    # As in inb_2_1 and inb_3_2, where one's strategy is the next one's comparator.
    ends = [own for own in distinguishing_words(map(str.lower, names)) if len(own) == 2]
    chained = any(one[0] == other[1] for one, other in permutations(ends, 2))
    # Where they have a strategy of zeros, the comparators are only the strategies by another name.
    listed = len(roles.comparators) > 1 and not (roles.has_zero_strategy and set(roles.comparators) == set(names))
    if len(versus) > 1 or (relative and (chained or listed)):
        fix = "Give each strategy's totals, or its increments over one and the same comparator."
        if listed:
            fix += f" If these are all over one, rename the column that lists {listing(list(roles.comparators))}."
        else:
            fix += f" Some here may be over one. {roles.how_to_choose()}"
        raise roles.error(f"{listing(names)} seem to be increments over different comparators.", fix)


def _are_increments(roles: ColumnRoles) -> bool:
    """Whether the outcomes are increments over a comparator, and not totals. Asks if they could be either."""
    names, measures = list(roles.net_benefit), roles.measures
    if single := len(names) == 1:
        _refuse_stacked_strategies(roles)
    # Usual care is seldom an increment over something else, whatever its file is called.
    usual = not single and any(map(kw.USUAL_CARE.fullmatch, names))
    changes = all(_is_described_as(kw.CHANGE, each) for each in measures)
    if changes and not usual and any(_is_described_as(kw.INCREMENT, each) for each in measures):
        return True
    # Totals are seldom of both signs.
    crosses = any(map(has_both_signs, roles.net_benefit.values()))
    if not single and not all(is_called_an_increment(roles, name) for name in names):
        hinted = any(
            (each.all_say(kw.CHANGE) or (crosses and each.all_say(kw.VERSUS)))
            and all(values.any() for values in each.columns.values())
            for each in measures
        )
        # A comparator that would never be the best changes neither the decision nor any value of information.
        if not hinted or roles.best_net_benefit.min() >= 0:
            return False
    titled = all(kw.INCREMENT.search(labels.title) for each in measures for labels in each.labels.values())
    likely = single or titled or all(kw.INCREMENT.search(name) or kw.VERSUS.search(name) for name in names)
    if (crosses and likely and not usual) or (single and not roles.guessed) or roles.has_zero_strategy:
        return True
    totals = "add the outcomes of the other strategies" if single else "add --outcomes-are totals"
    fix = f"For increments, add --outcomes-are increments. For totals, {totals}."
    raise roles.error(f"{listing(names)} could be totals, or increments over a comparator that has no column.", fix)


def _is_described_as(word: re.Pattern[str], measure: OutcomeMeasure) -> bool:
    """Whether the word is in the nearest label that says what each column measures, as in 'Incremental costs'."""
    measures = (kw.NET_BENEFIT, kw.COST, kw.EFFECT, kw.COST_LETTER, kw.EFFECT_LETTER)
    for heading, title, caption in measure.labels.values():
        label = next((text for text in (heading, caption, title) if any(own.search(text) for own in measures)), "")
        if not word.search(label) or (label != heading and kw.COST.search(label) and kw.EFFECT.search(label)):
            return False
    return True


def _refuse_stacked_strategies(roles: ColumnRoles) -> None:
    """What seems one strategy may be several in long form, with nothing to show which rows are of one draw."""
    if roles.guessed and not roles.among_inputs:
        return
    for name, values in roles.inputs.items():
        codes = np.unique(values, return_inverse=True)[1]
        if codes.any() and (STRATEGY.fullmatch(name) or (is_stacked(codes) and codes.max() < MAX_STACKED)):
            fix = f"If so, add {as_option('--strategy', [name])}. If it is an input, add --outcomes-are increments."
            raise roles.error(f"{name} may give each row's strategy, so that a draw takes several rows.", fix)
