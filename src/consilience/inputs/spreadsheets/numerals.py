"""Numbers as they are typed in tables, and the one policy for 1,234 and 1.234."""

import re
from collections.abc import Iterable
from functools import cached_property
from itertools import chain

import numpy as np

from consilience.language.bugs.scanner import NUMBER
from consilience.language.maths.arrays import Array

NUMERAL = re.compile(rf"[-+]?(?:{NUMBER}|(?i:inf))|(?i:NA|NaN)")
CELL_WORDS = {**dict.fromkeys(("", ".", "N/A", "NULL"), np.nan), "TRUE": 1.0, "FALSE": 0.0}
# Thousands in groups, by the decimal mark.
GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9][0-9]{{0,2}}([{other}'’ \xa0\u202f\u2009])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
# A line that is worth one thing with a decimal point, and another with a decimal comma.
AMBIGUOUS = re.compile(r"(?m)^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$")
# The marks that a number fits do not depend on which of 1 to 9 its digits are.
ONES = str.maketrans("23456789", "1" * 8)


def plain_numbers(lines: str) -> Array | None:
    """The value of each line, if all are finite numbers with a decimal point, NA or empty. Otherwise None."""
    # Python's float() takes more than BUGS does, such as 1_000, so the characters are checked first.
    if lines.encode(errors="replace").translate(None, b"+-0123456789.eENA\n") or "-N" in lines or "+N" in lines:
        return None
    try:
        values = np.array([text or "nan" for text in lines.replace("NA", "nan").split("\n")], float)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def numeral(text: str) -> float | None:
    """The value of a number as BUGS or R writes it, NA and Inf included. None for any other text."""
    if not NUMERAL.fullmatch(text):
        return None
    value = np.nan if text.upper() == "NA" else float(text)
    return None if np.isinf(value) and text[-1] not in "fF" else value


def spellings(text: str) -> dict[str, float]:
    """A cell's value under each decimal mark that it fits. `1,234` fits both."""
    text = text.replace("−", "-").replace("–", "-")
    if text.upper() in CELL_WORDS:
        return dict.fromkeys(".,", CELL_WORDS[text.upper()])
    found = {}
    for mark, grouped in GROUPED.items():
        digits = re.sub(rf"[^-+0-9{mark}]", "", text) if grouped.fullmatch(text) else text
        if (mark == "." or "." not in digits) and (value := numeral(digits.replace(mark, "."))) is not None:
            found[mark] = value
    return found


class DecimalMark:
    """What a file shows of its decimal mark, and so what its 1,234 or 1.234 is worth. Nothing is guessed.

    `texts` are its numbers as typed, a line each, and `counts` those that must be whole. Cells are parted by
    `separator`, which is empty in a workbook. `others` are numbers that are not read, and speak only if these do not.
    """

    def __init__(
        self, texts: Iterable[str], separator: str = "", counts: Iterable[str] = (), others: Iterable[str] = ()
    ) -> None:
        self.texts, self.separator, self.counts, self.others = texts, separator, list(counts), others

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks of the numbers that fit only one."""
        if sure := _sure_marks(chain(self.texts, self.counts)) or _sure_marks(self.others):
            return sure
        # 11,044 people can only be thousands. So can 11.044, unless commas separate the cells.
        wholes = [_whole(spellings(text)) for text in self.counts]
        return {mark for whole in wholes if len(whole) == 1 for mark in whole} - {self.separator}

    @property
    def mark(self) -> str:
        """The file's decimal mark, or nothing if it shows none or both."""
        return min(self.marks) if len(self.marks) == 1 else ""

    def value(
        self, text: str, found: dict[str, float], whole: bool = False, large: bool = False, point: bool | None = None
    ) -> float | None:
        """The one of a text's spellings that is meant, or None if there is none or nothing settles it.

        A count is `whole`. It, or any `large` amount such as money, is never written with three zeros as decimals.
        `point` is whether 1.234 is a decimal if nothing shows the mark. By default the separator decides.
        """
        if len(found) < 2 or not re.search("[0-9][.,]", text) or found["."] == found[","]:
            return next(iter(found.values()), None)
        if whole and list(_whole(found)) == ["."]:
            return found["."]
        if self.marks:
            return found.get(self.mark)
        if "," in text:
            thousands = re.search("[£$¥]", text) or ((whole or large) and ",000" in text and self.separator != ";")
            return found["."] if thousands else None
        # Where commas are decimal, spreadsheets part cells with semicolons or tabs.
        point = self.separator in (",", " ") if point is None else point
        return found["."] if point and not (whole and len(_whole(found)) > 1) else None

    def at_once(self, lines: str, point: bool | None = None) -> Array | None:
        """The values of a usual column, which has one decimal mark and no ambiguous number. None for any other."""
        mark = "," if "," in lines else "."
        if mark == "," and "." in lines:
            return None
        if mark in lines and (ambiguous := AMBIGUOUS.search(lines)):
            found = spellings(ambiguous[0])
            if self.value(ambiguous[0], found, point=point) != found[mark]:
                return None
        return plain_numbers(lines.replace(",", "."))


def _sure_marks(texts: Iterable[str]) -> set[str]:
    shapes = {shape for text in texts if "." in text or "," in text for shape in text.translate(ONES).split("\n")}
    return {mark for found in map(spellings, shapes) if len(found) == 1 for mark in found}


def two_readings(text: str, found: dict[str, float]) -> tuple[str, str]:
    """Words on the two values that a text could have, to follow it, and what to type for each."""
    low, high = sorted(found.values(), key=abs)
    decimals = re.sub(r"[.,][0-9]{3}", r"\g<0>0", text)
    either = f"could be {low:g} or {high:g}, and the other numbers do not show which mark is the decimal one."
    return either, f"For {high:g}, write it with no mark. For {low:g}, add a zero: {decimals}."


def _whole(found: dict[str, float]) -> dict[str, float]:
    return {mark: value for mark, value in found.items() if value % 1 == 0}
