"""The strategies of imported draws: checked against the numbers, and with any missing comparator."""

import re
from itertools import permutations

import numpy as np

from consilience.errors import InputError, listing
from consilience.inputs.data.draws.long_form import STRATEGY, is_stacked
from consilience.inputs.data.draws.table import as_option
from consilience.inputs.study.voi.column_names import (
    AVERTED,
    BURDEN,
    CHANGE,
    COST,
    COST_LETTER,
    EFFECT,
    EFFECT_LETTER,
    INCREMENT,
    MULTIPLE,
    NET_BENEFIT,
    PER_MANY,
    SAVING,
    USUAL_CARE,
    VERSUS,
    distinguishing_words,
    words_of,
)
from consilience.inputs.study.voi.likeness import has_both_signs
from consilience.inputs.study.voi.request import Request
from consilience.inputs.study.voi.role_checks import check_guess, have_no_zero, is_called_an_increment
from consilience.inputs.study.voi.roles import Roles
from consilience.messages import note

COMPARATOR = "comparator"
MOST_STRATEGIES = 200
# A column with more values than this, in blocks or in turn, is taken for an input.
MOST_STACKED = 12


def settle_strategies(roles: Roles, request: Request) -> None:
    """Gives `roles` a net benefit for each strategy, or raises an error that says what to type for each reading."""
    if roles.cost and request.wtp is None:
        raise InputError(
            f"{roles.origin}: costs and effects need a willingness to pay.", fix="Give one, as in --wtp 20000."
        )
    if roles.net_benefit and request.wtp is not None:
        raise InputError("net benefits already have a willingness to pay in them.", fix="Leave out --wtp.")
    if (count := len(roles.headings)) > MOST_STRATEGIES:
        cause = f"{roles.origin}: there are {count:,} strategies, but there may be at most {MOST_STRATEGIES}."
        raise InputError(cause, fix="Name those to compare with --net-benefit, or with --cost and --effect.")
    if request.wtp is not None:
        _refuse_multiples(roles)
        _refuse_savings(roles)
        if (request.effect_is or _direction(roles)) == "loss":
            roles.effect = {name: -values for name, values in roles.effect.items()}
        roles.net_benefit = {name: request.wtp * roles.effect[name] - cost for name, cost in roles.cost.items()}
    if roles.guessed:
        check_guess(roles)
    if request.outcomes_are != "totals":
        _refuse_several_comparators(roles)
    if (request.outcomes_are or _kind(roles)) == "increments" and have_no_zero(roles):
        name = COMPARATOR + "." * (COMPARATOR in roles.net_benefit)
        for columns in roles.parts:
            columns[name] = np.zeros_like(next(iter(columns.values())))
        text = f"The outcomes are increments over a {COMPARATOR}, which was given zeros."
        roles.cautions.append(note("comparator-added", text, roles.origin))
    if len(roles.net_benefit) < 2:
        cause = f"{roles.origin}: {listing(list(roles.net_benefit))} is the only strategy."
        raise InputError(cause, fix="Add the outcomes of another, or use --quantities if there is no decision.")


def _refuse_multiples(roles: Roles) -> None:
    for name in roles.headings:
        costs, effects = roles.labels(name, 0), roles.labels(name, 1)
        if scaled := next(filter(MULTIPLE.search, (*costs, *effects)), ""):
            cause = f"{roles.origin}: '{scaled}' seems to be in thousands or millions, but --wtp may not be."
            fix = "Give the costs in the unit of --wtp, and take the unit out of the heading, title or file's name."
            raise InputError(cause, fix=fix)
        if bool(PER_MANY.search(" ".join(costs))) != bool(PER_MANY.search(" ".join(effects))):
            label = next(filter(PER_MANY.search, (*costs, *effects)), name)
            cause = f"{roles.origin}: by '{label}', the costs and the effects may not be for as many people."
            raise InputError(cause, fix="Give both for the same number of people, and say so of both or of neither.")


def _refuse_savings(roles: Roles) -> None:
    """Above columns of costs, a title that has the word is only that of the study."""
    labels = [own[:1] if COST.search(own[0]) else own for own in (roles.labels(name, 0) for name in roles.headings)]
    if all(found := [next(filter(SAVING.search, own), "") for own in labels]):
        cause = f"{roles.origin}: '{found[0]}' seems to be money saved, but a cost is money spent."
        fix = "If it is saved, change its sign and call it an incremental cost. If it is spent, call it a cost."
        raise InputError(cause, fix=fix)


def _direction(roles: Roles) -> str:
    """Whether an effect is a gain. One that is named as a harm may be the harm, or how much of it is averted."""
    # Above columns of QALYs, a title such as 'burden of flu' is only that of the study.
    labels: list[tuple[str, ...]] = [roles.labels(name, 1) for name in roles.headings]
    labels = [own[:1] if EFFECT.search(own[0]) and not BURDEN.search(own[0]) else own for own in labels]
    harms = [next(filter(BURDEN.search, own), "") for own in labels]
    if not all(harms) or all(map(AVERTED.search, harms)):
        return "gain"
    totals = len(labels) > 1 and not roles.all_say(INCREMENT, 1)
    if totals and all((values < 0).all() for values in roles.effect.values()):
        return "gain"
    what = listing(list(dict.fromkeys(harms)))
    fix = "If less is better, add --effect-is loss. If more is better, as of DALYs averted, add --effect-is gain."
    raise InputError(f"{roles.origin}: {what} could count a harm, or how much of it is averted.", fix=fix)


def _refuse_several_comparators(roles: Roles) -> None:
    """Increments can be compared only if they are over one strategy."""
    names = list(roles.headings)
    versus = {words_of(name[found.end() :]) for name in names if (found := VERSUS.search(name))}
    relative = roles.all_say(CHANGE, 0) and len(names) > 1
    # As in inb_2_1 and inb_3_2, where one's strategy is the next one's comparator.
    ends = [own for own in distinguishing_words(map(str.lower, names)) if len(own) == 2]
    chained = any(one[0] == other[1] for one, other in permutations(ends, 2))
    # Where they have a strategy of zeros, the comparators are only the strategies by another name.
    listed = len(roles.comparators) > 1 and (have_no_zero(roles) or set(roles.comparators) != set(names))
    if len(versus) > 1 or (relative and (chained or listed)):
        cause = f"{roles.origin}: {listing(names)} seem to be increments over different comparators."
        fix = "Give each strategy's totals, or its increments over one and the same comparator."
        if listed:
            fix += f" If these are all over one, rename the column that lists {listing(list(roles.comparators))}."
        else:
            fix += f" Some here may be over one. {roles.how_to_choose()}"
        raise InputError(cause, fix=fix)


def _kind(roles: Roles) -> str:
    """Whether the outcomes are totals, or increments over a comparator that has no column."""
    names, parts = list(roles.net_benefit), range(len(roles.given))
    if len(names) == 1:
        _refuse_stacked_strategies(roles)
    # Usual care is seldom an increment over something else, whatever its file is called.
    usual = len(names) > 1 and any(map(USUAL_CARE.fullmatch, names))
    changes = all(_is_marked(roles, CHANGE, part) for part in parts)
    if changes and not usual and any(_is_marked(roles, INCREMENT, part) for part in parts):
        return "increments"
    # Totals are seldom of both signs.
    crosses = any(map(has_both_signs, roles.net_benefit.values()))
    if len(names) > 1 and not all(is_called_an_increment(roles, name) for name in names):
        hinted = any(
            (roles.all_say(CHANGE, part) or (crosses and roles.all_say(VERSUS, part)))
            and all(values.any() for values in roles.given[part].values())
            for part in parts
        )
        # A comparator that would never be the best changes neither the decision nor any value of information.
        if not hinted or roles.best_net_benefit.min() >= 0:
            return "totals"
    titled = all(INCREMENT.search(roles.labels(name, part)[1]) for name in names for part in parts)
    likely = len(names) == 1 or titled or all(INCREMENT.search(name) or VERSUS.search(name) for name in names)
    if (crosses and likely and not usual) or (len(names) == 1 and not roles.guessed) or not have_no_zero(roles):
        return "increments"
    cause = f"{roles.origin}: {listing(names)} could be totals, or increments over a comparator that has no column."
    totals = "add --outcomes-are totals" if len(names) > 1 else "add the outcomes of the other strategies"
    raise InputError(cause, fix=f"For increments, add --outcomes-are increments. For totals, {totals}.")


def _is_marked(roles: Roles, word: re.Pattern[str], part: int) -> bool:
    """Whether the word is in the nearest label that says what each column measures, as in 'Incremental costs'."""
    for name in roles.headings:
        heading, title, caption = roles.labels(name, part)
        label = next(filter(_is_measure, (heading, caption, title)), "")
        if not word.search(label) or (label != heading and COST.search(label) and EFFECT.search(label)):
            return False
    return True


def _refuse_stacked_strategies(roles: Roles) -> None:
    """What seems one strategy may be several in long form, with nothing to show which rows are of one draw."""
    for name, values in roles.inputs.items() if roles.among_inputs or not roles.guessed else ():
        codes = np.unique(values, return_inverse=True)[1]
        if codes.any() and (STRATEGY.fullmatch(name) or (is_stacked(codes) and codes.max() < MOST_STACKED)):
            cause = f"{roles.origin}: {name} may give each row's strategy, so that a draw takes several rows."
            fix = f"If so, add {as_option('--strategy', [name])}. If it is an input, add --outcomes-are increments."
            raise InputError(cause, fix=fix)


def _is_measure(heading: str) -> bool:
    return any(word.search(heading) for word in (NET_BENEFIT, COST, EFFECT, COST_LETTER, EFFECT_LETTER))
