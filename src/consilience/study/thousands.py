"""Numbers that are legal in a study.toml, but may have been typed with a mark between the thousands."""

import re

from consilience.errors import InputError, Span

# For people and money, which do not come in thousandths.
THREE_DECIMALS = re.compile(r"(?<![\w.])[1-9]\d{0,2}\.\d{3}(?![\w.])")
# For other amounts, whose decimals would not be padded with a zero.
PADDED_DECIMALS = re.compile(r"(?<![\w.])[1-9]\d{0,2}\.\d\d0(?![\w.])")
COMMA = re.compile(r"(?<![\w.])[1-9]\d{0,2},\d{3}(?![\w.])")


def refuse_point(typed: Span | None, doubtful: re.Pattern[str]) -> None:
    """As in 20.000."""
    if typed and (found := doubtful.search(typed.text)):
        whole, decimal = found[0].replace(".", ""), f"{float(found[0]):g}"
        spelt = f"{decimal}0" if decimal == found[0] else decimal
        fix = f"Write {whole} or {spelt}."
        raise InputError(f"{found[0]} could be {whole} or {decimal}.", _place(typed, found), fix)


def refuse_comma(typed: Span | None) -> None:
    """As in [500, 1,500], where the commas between the numbers have a space and one other has none."""
    if typed and re.search(r"\d,\s+\d", typed.text) and (found := COMMA.search(typed.text)):
        fix = f"Write {found[0].replace(',', '')} for one, or {found[0].replace(',', ', ')} for two."
        raise InputError(f"{found[0]} could be one number or two.", _place(typed, found), fix)


def _place(typed: Span, found: re.Match[str]) -> Span:
    return Span(typed.source, typed.start + found.start(), typed.start + found.end())
