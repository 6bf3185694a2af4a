"""Text as Word can hold it, and how wide it is in the document's font."""

import re
import unicodedata

# What XML cannot hold, and what would break a line or reverse the text that follows.
UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
HYPHEN_AS_MINUS = re.compile(r"(?<![^\s(])-(?=[£$€]?(?:\d[\d.,]*(?:e[-+]?\d+)?%?|∞)(?:[\s);:*]|$))")
# Arial's widths, in thousandths of its size. Those in numbers are exact, and the letters' are rounded up.
WIDTHS = {
    character: width
    for characters, width in (
        ("ijl'|", 222),
        (" .,:;/!ftI[]", 278),
        ("()-r²", 333),
        ("*", 389),
        ("cksvxyzJ", 500),
        ("−×<>+=±", 584),
        ("mM", 833),
        ("%", 889),
        ("W@…—", 1000),
        ("w", 722),
    )
    for character in characters
}
DIGIT, CAPITAL, SQUARE = 556, 722, 1000
BOLD = 1.1


def writable(text: str) -> str:
    return UNWRITABLE.sub(" ", text)


def with_minus_signs(text: str) -> str:
    """Word would break a line after a hyphen, and part a number from its sign."""
    return HYPHEN_AS_MINUS.sub("−", text)


def width_of(text: str, size: float, bold: bool = False) -> float:
    """The width in points, on one line."""
    return sum(WIDTHS.get(each) or _other_width(each) for each in text) * size / 1000 * (BOLD if bold else 1)


def _other_width(character: str) -> int:
    if unicodedata.east_asian_width(character) in "WF":
        return SQUARE
    return CAPITAL if character.isupper() else DIGIT
