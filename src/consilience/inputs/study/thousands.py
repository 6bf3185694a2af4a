"""Numbers that are legal in a study.toml, but may have been typed with a mark between the thousands."""

import re

from consilience.errors import InputError, Span

# For people and money, which do not come in thousandths.
THREE_DECIMALS = re.compile(r"(?<![\w.])[1-9]\d{0,2}\.\d{3}(?![\w.])")
# For sizes, whose decimals would not be padded with a zero.
PADDED_DECIMALS = re.compile(r"(?<![\w.])[1-9]\d{0,2}\.\d\d0(?![\w.])")
# In a formula for a cost, a divisor or a factor such as 1.050 is an ordinary number.
PADDED_COST = re.compile(rf"(?<!/)(?<!/ )(?!1\.0[1-9]0){PADDED_DECIMALS.pattern}")
# An annuity factor such as 7.720 is one too.
PADDED_MULTIPLIER = re.compile(rf"(?!\d\d?\.\d[1-9]0){PADDED_DECIMALS.pattern}")
COMMA = re.compile(r"(?<![\w.])[1-9]\d{0,2},\d{3}(?![\w.])")


def refuse_point(typed: Span | None, doubtful: re.Pattern[str]) -> None:
    """As in 20.000."""
    if typed and (found := doubtful.search(typed.text)):
        cause, fix = point_readings(found[0])
        raise InputError(cause, _place(typed, found), fix)


def point_readings(number: str) -> tuple[str, str]:
    """The cause of refusing it, and the fix."""
    whole, decimal = number.replace(".", ""), f"{float(number):g}"
    spelt = f"{decimal}0" if decimal == number else decimal
    return f"{number} could be {whole} or {decimal}.", f"Write {whole} or {spelt}."


def refuse_comma(typed: Span | None) -> None:
    """As in [500, 1,500], where the commas between the numbers have a space and one other has none."""
    if typed and re.search(r"\d,\s+\d", typed.text) and (found := COMMA.search(typed.text)):
        fix = f"Write {found[0].replace(',', '')} for one, or {found[0].replace(',', ', ')} for two."
        raise InputError(f"{found[0]} could be one number or two.", _place(typed, found), fix)


def _place(typed: Span, found: re.Match[str]) -> Span:
    return Span(typed.source, typed.start + found.start(), typed.start + found.end())
