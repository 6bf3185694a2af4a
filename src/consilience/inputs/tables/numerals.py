"""Numbers in cells. Where 1,234 could be read in two ways, the rest of the book decides, or it is refused."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

from consilience.inputs.spreadsheets.numerals import DecimalMark, spellings, two_readings
from consilience.inputs.tables.columns import DECISION, PARAMETERS, RESULT_NAMES
from consilience.inputs.tables.rows import Entry, Row
from consilience.inputs.tables.schema import AMOUNTS, LEVEL, MAX_HEADING, MULTIPLES, TableSchema, plain
from consilience.messages import Message

DIGITS = r"(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d+)*|\.\d+)(?:[eE][-+]?\d+)?"
NUMBER = rf"[-+]?(?:[£$€¥] ?)?{DIGITS}(?: ?[%€])?"
PERCENT = re.compile(r"(?i)\bper ?cent(?!ile)")
LONE_POINT = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
UNIT_HEADING = re.compile(r"(?i)\bunits?\b|^(?:per|measure|denominator|multiplier)$")
MAX_TEXT = 200
MAX_SIZE = 1e100


def tidy(text: str) -> str:
    """The text with the minus signs and raised points of journals made plain."""
    return re.sub(r"(?<=\d)·(?=\d)", ".", re.sub(r"−|(?<![\d%])(?<![\d%] )–", "-", text))


def written(value: float) -> str:
    return f"{value:.15g}"


class Numerals:
    """The reader of a book's numbers. `mark` is its decimal mark, if its unambiguous numbers agree on one."""

    def __init__(
        self, amounts: Iterable[Entry], counts: Iterable[Entry], separator: str, cautions: list[Message]
    ) -> None:
        self.separator, self.cautions = separator, cautions
        self.decimal = DecimalMark(
            list(_marked(amounts)), separator, _marked(each for each in counts if not each.text.endswith("%"))
        )
        self.mark = self.decimal.mark

    def number(self, entry: Entry, text: str | None = None, large: bool = False) -> float:
        """The value of a cell, or of some `text` in it. A `large` one is such as money, in which 20,000 is never 20."""
        text = _text(entry, text)
        value = self._value(entry, text, large=large)
        return float(Decimal(repr(value)) / 100) if is_percentage(entry, text) else value

    def count(self, entry: Entry, text: str | None = None) -> float:
        text = _text(entry, text)
        value = self._value(entry, text, whole=True)
        if is_percentage(entry, text):
            raise entry.error(f"{text} is a percentage, not a count.", "Give the number of people or events.")
        if value < 0 or not math.isclose(value, round(value), abs_tol=1e-6, rel_tol=0):
            fix = "Give the number of people or events. A proportion goes under estimate, with its total or interval."
            raise entry.error(f"{entry.heading} must be a whole number of 0 or more, but is {text}.", fix)
        return float(round(value))

    def positive(self, entry: Entry, text: str | None = None, large: bool = False) -> float:
        if (value := self.number(entry, text, large)) <= 0:
            raise entry.error(f"{entry.heading} must be above 0, but is {text or entry.text}.", "Check the value.")
        return value

    def _value(self, entry: Entry, text: str, whole: bool = False, large: bool = False) -> float:
        entry.refuse_accidents()
        if self.separator == "," and re.fullmatch(r"0\d\d", entry.text):
            fix = 'If it ends a number such as 11,044, put that number in quotes: "11,044".'
            raise entry.error(f"{text} starts with a zero.", fix)
        if not isinstance(entry.value, str):
            found = {".": entry.value}
        else:
            plausible = len(text) <= MAX_TEXT and re.fullmatch(NUMBER, text)
            found = spellings(re.sub(r"[£$€¥] ?| ?[%€]", "", text)) if plausible else {}
        if not found or not all(value == 0 or 1 / MAX_SIZE < abs(value) < MAX_SIZE for value in found.values()):
            cause = f"{entry.heading} needs a number, but " + (f"has {text[:MAX_TEXT]}." if text else "is empty.")
            raise entry.error(cause, "Give one number, and put any remark or footnote mark under notes.")
        if is_percentage(entry, text) and not ("," in text and self.mark == "."):
            # 3.125% is not over three thousand.
            return min(found.values(), key=abs)
        if (value := self.decimal.value(text, found, whole, large)) is None:
            either, fix = two_readings(text, found)
            raise entry.error(f"{text} {either}", fix)
        # Those who write decimal commas often type a point as well, or paste one from a paper.
        if LONE_POINT.fullmatch(text) and value != found["."] and not (whole or (large and _is_large(entry, text))):
            low, high = written(found["."]), written(value)
            cause = f"{text} could be {low}, or {high}, since the other numbers have decimal commas."
            raise entry.error(cause, f"For {low}, write {text.replace('.', ',')}. For {high}, write it with no mark.")
        return value


def _is_large(entry: Entry, text: str) -> bool:
    """A parameter's value or a strategy's effect may be large, but need not be, unless it is in round thousands."""
    columns = {table.column_name(entry.heading) for table in (PARAMETERS, DECISION)}
    return text.endswith(".000") or not columns & {"formula", "prior", "effect"}


def is_percentage(entry: Entry, text: str) -> bool:
    """Whether the text has a percent sign, or its heading has. That of 'lower 95%' is a level."""
    return text.endswith("%") or "%" in LEVEL.sub("", entry.heading) or bool(PERCENT.search(entry.heading))


def refuse_multiples(row: Row, table: TableSchema) -> None:
    """Refuse a number that is said to be in thousands or the like."""
    for name in row.filled(*RESULT_NAMES, *row.entries):
        if name != "level" and table.holds(name, *AMOUNTS) and (unit := multiple_of(row[name], row)):
            cause = f"this is in the units of “{unit}”, so it could be used as it stands, or in full."
            raise row[name].error(cause, "Give each number as the formulas should use it, and remove the unit.")


def multiple_of(entry: Entry, row: Row) -> str | None:
    """What says that the entry is in thousands or the like: its heading, or a column of units."""
    if MULTIPLES.search(entry.heading[:MAX_HEADING]):
        return entry.heading
    for other in (other for other in row.others if UNIT_HEADING.search(other.heading)):
        said = f"per {other.text}" if plain(other.heading) == "per" else other.text[:MAX_HEADING]
        if MULTIPLES.search(said) or (
            re.search(r"(?i)%|percent", said) and not is_percentage(entry, entry.text.rstrip(")]"))
        ):
            return said
    return None


def _text(entry: Entry, text: str | None) -> str:
    return tidy(entry.text if text is None else text)


def _marked(entries: Iterable[Entry]) -> Iterable[str]:
    """Each number with a mark. Inside brackets, a comma may only part two numbers."""
    for entry in entries:
        if isinstance(entry.value, str) and not re.search(r"\w\(", text := entry.text[:MAX_TEXT]):
            yield from re.findall(r"\d+(?:[.,]\d+)+", re.sub(r"[(\[]\d+,\d+[)\]]", "", text))
