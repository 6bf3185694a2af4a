"""What scales the value of information: a population, a horizon and a discount rate, or one multiplier."""

import re
from collections.abc import Callable, Mapping

from consilience.errors import InputError

SCALING = ("multiplier", "population", "horizon", "discount_rate")
CALENDAR_YEARS = range(2001, 2201)
# A discount rate above this may be a percentage without its sign.
MAX_USUAL_RATE = 0.2


def discounted_years(horizon: float, rate: float) -> float:
    """The present value of one unit a year. The first year is discounted too, as in Ades and Cliffe."""
    return horizon if rate == 0 else (1 - (1 + rate) ** -horizon) / rate


def percentage(given: object) -> float | None:
    """The proportion that a text such as 3.5% or 3,5 % states. None unless it is such a text, and under 100%."""
    found = re.fullmatch(r"\s*(\d\d?(?:[.,]\d+)?)\s?%\s*", str(given))
    return float(found[1].replace(",", ".")) / 100 if found else None


def multiplier_of(
    given: Mapping[str, float], error: Callable[[str, str, str], InputError], rate_is_settled: bool = False
) -> float:
    """The factor on every value of information, from those of `SCALING` that a sheet, a study or the options give.

    `error` locates a refusal, from a key, a cause and a fix. A rate is settled if it had a % sign.
    """
    rate, horizon = given.get("discount_rate", 0), given.get("horizon", 1)
    if "multiplier" in given and len(given) > 1:
        other = next(key for key in given if key != "multiplier").replace("_", " ")
        raise error("multiplier", f"the multiplier and the {other} both scale the EVPI.", "Keep one of them.")
    if not 0 <= rate < 1:
        lacks_sign = 1 <= rate < 100 and not rate_is_settled
        fix = f"For {rate:g}%, write {rate / 100:g}." if lacks_sign else 'Give one from 0 to 99%, such as "3.5%".'
        raise error("discount_rate", f"a discount rate cannot be {100 * rate:g}% a year.", fix)
    if rate != 0 and "horizon" not in given:
        raise error("discount_rate", "a discount rate needs a horizon.", "Add the horizon, in years.")
    if rate > MAX_USUAL_RATE and not rate_is_settled:
        cause = f"a discount rate of {rate:g} could be {rate:g}% or {100 * rate:g}% a year."
        raise error("discount_rate", cause, f'Write "{rate:g}%" or "{100 * rate:g}%".')
    multiplier = given.get("multiplier", 1) * given.get("population", 1) * discounted_years(horizon, rate)
    if horizon in CALENDAR_YEARS:
        cause = f"a horizon of {horizon:g} could be a date or a number of years."
        instead = f"give only a multiplier, of {multiplier:.10g}."
        raise error("horizon", cause, f"For a date, write the years until then. For {horizon:g} years, {instead}")
    return multiplier
