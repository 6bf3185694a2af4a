"""Numbers in cells. Where 1,234 could be read in two ways, the rest of the book decides, or it is refused."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

from consilience.data.numerals import spellings
from consilience.messages import Message, note
from consilience.sheets.headings import LEVEL, plain
from consilience.sheets.rows import Entry

DIGITS = r"(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d+)*|\.\d+)(?:[eE][-+]?\d+)?"
NUMBER = rf"[-+]?(?:[£$€¥] ?)?{DIGITS}(?: ?[%€])?"
LONGEST = 200
LARGEST = 1e100


def tidy(text: str) -> str:
    """With the minus signs and raised points of journals made plain."""
    return re.sub(r"(?<=\d)·(?=\d)", ".", re.sub(r"−|(?<![\d%])(?<![\d%] )–", "-", text))


def written(value: float) -> str:
    return f"{value:.15g}"


class Numerals:
    """`mark` is the book's decimal mark, if its unambiguous numbers agree on one."""

    def __init__(
        self, amounts: Iterable[Entry], counts: Iterable[Entry], separator: str, cautions: list[Message]
    ) -> None:
        self.separator, self.cautions = separator, cautions
        counted = list(_readings(counts))
        sure = {mark for found in (*_readings(amounts), *counted) if len(found) == 1 for mark in found}
        # 11,044 people can only be thousands. So can 11.044, unless commas separate the cells.
        likely = {mark for found in counted if len(whole := _whole(found)) == 1 < len(found) for mark in whole}
        marks = sure or (likely - {","} if separator == "," else likely)
        self.mark, self.mixed = next(iter(marks)) if len(marks) == 1 else "", len(marks) > 1

    def number(self, entry: Entry, text: str | None = None, large: bool = False) -> float:
        """Of a cell, or of some `text` in it. A `large` one, such as money, more probably has thousands."""
        text = _text(entry, text)
        found = self._spellings(entry, text)
        if len(set(found.values())) > 1:
            found = {"": found[self._mark_for(entry, text, found, large)]}
        value = next(iter(found.values()))
        return float(Decimal(repr(value)) / 100) if is_percentage(entry, text) else value

    def count(self, entry: Entry, text: str | None = None) -> float:
        text = _text(entry, text)
        found = self._spellings(entry, text)
        if is_percentage(entry, text):
            raise entry.error(f"{text} is a percentage, not a count.", "Give the number of people or events.")
        whole = _whole(found)
        if len(whole) == 1 and ("." in whole or self.mark == ","):
            value = next(iter(whole.values()))
        else:
            value = self.number(entry, text, large=True)
        if self.separator == "," and re.fullmatch(r"0\d\d", text):
            fix = 'If it ends a number such as 11,044, put that number in quotes: "11,044".'
            raise entry.error(f"{text} starts with a zero.", fix)
        if value < 0 or not math.isclose(value, round(value), abs_tol=1e-6, rel_tol=0):
            fix = "Give the number of people or events. A proportion goes under estimate, with its total or interval."
            raise entry.error(f"{entry.heading} must be a whole number of 0 or more, but is {text}.", fix)
        return float(round(value))

    def positive(self, entry: Entry, text: str | None = None, large: bool = False) -> float:
        if (value := self.number(entry, text, large)) <= 0:
            raise entry.error(f"{entry.heading} must be above 0, but is {text or entry.text}.", "Check the value.")
        return value

    def _spellings(self, entry: Entry, text: str) -> dict[str, float]:
        entry.refuse_accidents()
        if not isinstance(entry.value, str):
            found = {".": entry.value}
        else:
            plausible = len(text) <= LONGEST and re.fullmatch(NUMBER, text)
            found = spellings(re.sub(r"[£$€¥] ?| ?[%€]", "", text)) if plausible else {}
        if not found or not all(value == 0 or 1 / LARGEST < abs(value) < LARGEST for value in found.values()):
            cause = f"{entry.heading} needs a number, but " + (f"has {text[:LONGEST]}." if text else "is empty.")
            raise entry.error(cause, "Give one number, and put any remark or footnote mark under notes.")
        return found

    def _mark_for(self, entry: Entry, text: str, found: dict[str, float], large: bool) -> str:
        if self.mark:
            return self.mark
        unsure = self.mixed or self.separator == ";"
        if not unsure and "." in text and not (large and text.endswith(".000") and self.separator != ","):
            return "."
        if not unsure and "," in text and large:
            self.cautions.append(note("thousands", f"{text} was read as {written(found['.'])}.", entry.cell))
            return "."
        low, high = map(written, sorted(found.values()))
        cause = f"{text} could be {low} or {high}, and the other numbers do not show which mark is the decimal one."
        raise entry.error(cause, f"Write {high} with no mark, or add a zero to the end of the decimals.")


def is_percentage(entry: Entry, text: str) -> bool:
    """By its own sign, or its heading's. That of 'lower 95%' is a level."""
    return text.endswith("%") or "%" in LEVEL.sub("", entry.heading) or plain(entry.heading).startswith("percent")


def _text(entry: Entry, text: str | None) -> str:
    return tidy(entry.text if text is None else text)


def _whole(found: dict[str, float]) -> dict[str, float]:
    return {mark: value for mark, value in found.items() if value % 1 == 0}


def _readings(entries: Iterable[Entry]) -> Iterable[dict[str, float]]:
    """Of each number with a mark. Inside brackets, a comma may only part two numbers."""
    for entry in entries:
        if isinstance(entry.value, str) and not re.search(r"\w\(", text := entry.text[:LONGEST]):
            for digits in re.findall(r"\d+(?:[.,]\d+)+", re.sub(r"[(\[]\d+,\d+[)\]]", "", text)):
                yield spellings(digits)
