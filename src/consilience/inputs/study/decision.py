"""A study's decision: how each strategy is valued, and what scales the value of information."""

import re
from collections.abc import Callable, Collection, Mapping

from consilience.errors import InputError, listing
from consilience.inputs.discounting import HIGHEST_USUAL_RATE, discounted_years
from consilience.inputs.study.study import Decision
from consilience.inputs.study.thousands import PADDED_MULTIPLIER, THREE_DECIMALS, refuse_point
from consilience.inputs.study.toml import Table
from consilience.language.bugs.parser import parse_expression
from consilience.language.syntax import Chain, Expression, Number

SCALING = ("multiplier", "population", "horizon", "discount_rate")
DECISION_KEYS = ("net_benefit", "cost", "effect", "willingness_to_pay", *SCALING, "currency", "evppi")
CALENDAR_YEARS = range(2001, 2201)


def read_decision(table: Table, outer: Collection[str]) -> Decision:
    table.allow(DECISION_KEYS, outer=outer)
    given = set(table.values)
    by_parts = given & {"cost", "effect", "willingness_to_pay"}
    if "net_benefit" not in given and 0 < len(by_parts) < 3:
        missing = listing(sorted({"cost", "effect", "willingness_to_pay"} - by_parts))
        raise InputError(f"the decision lacks {missing}.", table.span, "Costs and effects need all three keys.")
    if len(by_parts) != (0 if "net_benefit" in given else 3):
        fix = 'Write net_benefit = { old = "0", new = "inb" }, or cost, effect and willingness_to_pay.'
        raise InputError("the decision needs one way to value each strategy.", table.span, fix)
    if by_parts:
        return _from_costs_and_effects(table)
    return Decision(_by_strategy(table, "net_benefit"), _multiplier(table), table.text("currency"))


def _by_strategy(table: Table, key: str) -> dict[str, Expression]:
    strategies = table.by_name(key)
    if len(strategies.values) < 2 or not all(map(str.strip, strategies.values)):
        raise table.error(key, "a decision needs at least two named strategies.", 'Add one, such as none = "0".')
    return {name: parse_expression(strategies.string(name)) for name in strategies.values}


def _from_costs_and_effects(table: Table) -> Decision:
    costs, effects = _by_strategy(table, "cost"), _by_strategy(table, "effect")
    if unmatched := sorted(costs.keys() ^ effects.keys()):
        cause = f"cost and effect differ in their strategies: {listing(unmatched)}."
        raise table.error("effect", cause, "Give every strategy both, under the same name.")
    refuse_point(table.numerals("willingness_to_pay"), THREE_DECIMALS)
    price = Number(table.place("willingness_to_pay"), table.number("willingness_to_pay", 0, allow_zero=True))
    effects = {name: effects[name] for name in costs}
    net: dict[str, Expression] = {
        name: Chain(c.span, ("*", "-"), (price, effects[name], c)) for name, c in costs.items()
    }
    return Decision(net, _multiplier(table), table.text("currency"), costs, effects, price.value)


def _multiplier(table: Table) -> float:
    refuse_point(table.numerals("population"), THREE_DECIMALS)
    refuse_point(table.numerals("multiplier"), PADDED_MULTIPLIER)
    if (rate := percentage(table.values.get("discount_rate"))) is not None:
        table = Table(table.values | {"discount_rate": rate}, table.span)
    given = {key: table.number(key, 1, allow_zero=key == "discount_rate") for key in SCALING if key in table.values}
    # A percentage has one reading, and a sheet's rate was settled when its cell was read.
    return multiplier_of(given, table.error, rate_is_settled=not table.numerals("discount_rate"))


def percentage(given: object) -> float | None:
    """The proportion, if it is text such as 3.5% or 3,5 %, and under 100%."""
    found = re.fullmatch(r"\s*(\d\d?(?:[.,]\d+)?)\s?%\s*", str(given))
    return float(found[1].replace(",", ".")) / 100 if found else None


def multiplier_of(
    given: Mapping[str, float], error: Callable[[str, str, str], InputError], rate_is_settled: bool = False
) -> float:
    """From those of `SCALING` that were given. `error` makes a refusal of a key, a cause and a fix."""
    if "multiplier" in given and (others := [key for key in given if key != "multiplier"]):
        raise error("multiplier", f"multiplier and {others[0]} both scale the EVPI.", "Keep one of them.")
    if (rate := given.get("discount_rate", 0)) >= 1:
        raise error("discount_rate", "the discount rate is a proportion.", f"For {rate:g}%, write {rate / 100:g}.")
    if rate and "horizon" not in given:
        raise error("discount_rate", "a discount rate needs a horizon.", "Add the horizon, in years.")
    horizon = given.get("horizon", 1)
    multiplier = given.get("multiplier", 1) * given.get("population", 1) * discounted_years(horizon, rate)
    if rate > HIGHEST_USUAL_RATE and not rate_is_settled:
        cause = f"a discount rate of {rate:g} could be {rate:g}% or {100 * rate:g}% a year."
        raise error("discount_rate", cause, f'Write "{rate:g}%" or "{100 * rate:g}%".')
    if horizon in CALENDAR_YEARS:
        cause = f"a horizon of {horizon:g} could be a date or a number of years."
        instead = f"give only a multiplier, of {multiplier:.10g}."
        raise error("horizon", cause, f"For a date, write the years until then. For {horizon:g} years, {instead}")
    return multiplier
