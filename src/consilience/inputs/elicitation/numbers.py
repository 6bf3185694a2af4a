"""Numbers as people copy them from a paper. What could be read in two ways is refused."""

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from consilience.errors import InputError
from consilience.inputs.spreadsheets.numerals import GROUPED, spellings

# Beyond this, a variance or a precision would overflow.
MAX_SIZE = 1e100
# A dash parts two numbers only if it follows the first, and a comma only before a space.
BETWEEN = re.compile(r"\s+(?:to|[-–—])\s+|(?<=[\d%])[-–—]|\s*;\s*|,\s+|(?<=%),|\s+")


def number(value: Any, what: str, whole: bool = False) -> float:
    """The value of `0.12`, `12%`, `0,12` or `11,044.5`. Only in a `whole` one is `11,044` sure to be thousands."""
    text = _tidy(value) if isinstance(value, str) else ""
    if isinstance(value, Real) and not isinstance(value, bool):
        readings = {math.inf if isinstance(value, int) and abs(value) > MAX_SIZE else float(value)}
    else:
        found = spellings(text.removesuffix("%")) if re.search(r"\d", text) else {}
        readings = {found["."]} if "." in found and (whole or "," not in text) else set(found.values())
    if len(readings) > 1:
        cause = f"{what} is {text}, whose comma could mark thousands or decimals."
        raise InputError(cause, fix="Write it with no comma, and with a point before any decimals.")
    result = readings.pop() if readings else math.nan
    if not (result == 0 or 1 / MAX_SIZE < abs(result) < MAX_SIZE):
        counts = " For events out of a total, use counts." if "/" in text else ""
        raise InputError(f"{what} cannot be {value!r}.", fix=f"Give one number, such as 0.12 or 12%.{counts}")
    return result / 100 if text.endswith("%") else result


def _tidy(text: str) -> str:
    return re.sub(r"\s+%", "%", text.strip().replace("·", "."))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def entries(value: Any) -> list[Any]:
    """The entries of a sequence, or of a text such as `(0.1 to 0.3)`."""
    given = _listed(value)
    if not all(isinstance(each, str) for each in given):
        return given
    parts = [part for part in BETWEEN.split(_tidy(" ".join(given).strip("()[] "))) if part]
    if len(parts) == 1 and not GROUPED["."].fullmatch(parts[0]):
        return list(parts[0].split(","))
    return list(parts)


def refuse_mixed_units(values: Iterable[Any]) -> None:
    """In '1.2% (SE 0.1)' the second number is surely a percentage too, but in '12% (SE 0.01)' it may not be."""
    if len({isinstance(each, str) and each.strip().endswith("%") for each in values if each is not None}) > 1:
        raise InputError("some of the values are percentages, and some are not.", fix="Write % after all, or none.")


def probability(value: Any, what: str) -> float:
    if not 0 < (found := number(value, what)) < 1:
        raise InputError(f"{what} is {value}, but must lie between 0 and 1.", fix="Write it as 0.95 or 95%.")
    return found


def level_of(value: Any) -> float:
    """An interval's level. 95 can only be a percentage, and 0.05 is refused, being surely the share outside it."""
    found = number(value, "the level")
    if not 0.5 <= (level := found / 100 if found > 1 and "%" not in str(value) else found) < 1:
        raise InputError(f"the level is {value}, but must be from 50% to under 100%.", fix="Write it as 0.95 or 95%.")
    return level


def pairs(value: Any) -> list[tuple[Any, Any]]:
    """Probabilities and their quantiles, from a dict or from `5%=0.1 95%=0.4`."""
    if isinstance(value, Mapping):
        return list(value.items())
    given = _listed(value)
    text = re.sub(r"\s*[=:]\s*", "=", _tidy(" ".join(map(str, given))))
    found = [entry.split("=") for entry in re.split(r"[\s;]+|,\s+|,(?=[\d.]+%?=)", text) if entry]
    if not found or any(len(entry) != 2 for entry in found):
        fix = "Write each as probability=value, as in 5%=0.1 50%=0.2 95%=0.4."
        raise InputError(f"the quantiles cannot be {text!r}.", fix=fix)
    return [(level, quantile) for level, quantile in found]


def counts_of(value: Any, by_category: bool) -> list[float]:
    """`12/882`, `12 of 882` or a pair; or a count for each category."""
    given = _listed(value)
    typed = " ".join(map(str, given))
    if by_category:
        given = entries(given)
    elif all(isinstance(each, str) for each in given):
        given = re.split(r"\s*/\s*|\s+(?:out of|of|in)\s+", " ".join(given).strip())
    if len(given) < 2 or (len(given) > 2 and not by_category):
        fix = "Give one for each category, with spaces between: 10 25 65."
        if not by_category:
            fix = "Write events/total or events/exposure, as in 12/882. For several categories, use dirichlet."
        raise InputError(f"the counts cannot be {typed!r}.", fix=fix)
    found = [number(each, "a count", whole=True) for each in given]
    if min(found) < 0 or any("%" in str(each) for each in given):
        raise InputError("counts cannot be negative, or percentages.", fix="Give the numbers of people or events.")
    return found
