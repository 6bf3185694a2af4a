"""The strategies of imported draws: checked against the numbers, and with any missing comparator."""

import numpy as np

from consilience.data.draws.long_form import STRATEGY, is_stacked
from consilience.data.draws.table import as_option
from consilience.errors import InputError, listing
from consilience.messages import note
from consilience.study.voi.column_names import (
    AVERTED,
    BURDEN,
    COST,
    COST_LETTER,
    EFFECT,
    EFFECT_LETTER,
    INCREMENT,
    MULTIPLE,
    NET_BENEFIT,
)
from consilience.study.voi.request import Request
from consilience.study.voi.role_checks import check_guess, have_no_zero, is_called_an_increment
from consilience.study.voi.roles import Roles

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
        if (request.effect_is or _direction(roles)) == "loss":
            roles.effect = {name: -values for name, values in roles.effect.items()}
        roles.net_benefit = {name: request.wtp * roles.effect[name] - cost for name, cost in roles.cost.items()}
    if roles.guessed:
        check_guess(roles)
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
    if scaled := [headings[0] for headings in roles.headings.values() if MULTIPLE.search(headings[0])]:
        cause = f"{roles.origin}: {scaled[0]} seems to be in thousands or millions, but --wtp may not be."
        raise InputError(cause, fix="Take the unit out of the heading, and give the costs and --wtp in the same unit.")


def _direction(roles: Roles) -> str:
    """Whether an effect is a gain. One that is named as a harm may be the harm, or how much of it is averted."""
    names = [headings[1] for headings in roles.headings.values()]
    # Above columns of QALYs, a title such as 'burden of flu' is only that of the study.
    harmful = all(map(BURDEN.search, names)) or bool(BURDEN.search(roles.title) and not EFFECT.search(names[0]))
    if not harmful or all(map(AVERTED.search, names)) or AVERTED.search(roles.title):
        return "gain"
    totals = len(names) > 1 and not any(map(INCREMENT.search, names))
    if totals and all((values < 0).all() for values in roles.effect.values()):
        return "gain"
    what = listing(list(dict.fromkeys(names))) if BURDEN.search(names[0]) else roles.title
    fix = "If less is better, add --effect-is loss. If more is better, as of DALYs averted, add --effect-is gain."
    raise InputError(f"{roles.origin}: {what} could count a harm, or how much of it is averted.", fix=fix)


def _kind(roles: Roles) -> str:
    """Whether the outcomes are totals, or increments over a comparator that has no column."""
    names, titled = list(roles.net_benefit), bool(INCREMENT.search(roles.title))
    if len(names) == 1:
        _refuse_stacked_strategies(roles)
    elif not (titled or all(is_called_an_increment(roles, name) for name in names)):
        return "totals"
    headings = [heading for name in names for heading in roles.headings[name]]
    marked = any(all(INCREMENT.search(text) and _is_measure(text) for text in own) for own in (headings, [roles.title]))
    # Totals are seldom of both signs.
    crosses = any(values.min() < 0 < values.max() for values in roles.net_benefit.values())
    likely = len(names) == 1 or titled or all(map(INCREMENT.search, names))
    if marked or (crosses and likely) or (len(names) == 1 and not roles.guessed) or not have_no_zero(roles):
        return "increments"
    cause = f"{roles.origin}: {listing(names)} could be totals, or increments over a comparator that has no column."
    totals = "add --outcomes-are totals" if len(names) > 1 else "add the outcomes of the other strategies"
    raise InputError(cause, fix=f"For increments, add --outcomes-are increments. For totals, {totals}.")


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
