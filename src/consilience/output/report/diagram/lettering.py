"""Measuring and breaking text with no font at hand."""

import re
import unicodedata

from consilience.errors import printable

# Shares of the font's size, a little generous for Helvetica and Arial.
WIDTHS = {
    **dict.fromkeys("ijl'|", 0.24),
    **dict.fromkeys(" .,:;![]ftI/\\·", 0.29),
    **dict.fromkeys('r()-"', 0.34),
    **dict.fromkeys("cksvxyzJ", 0.51),
    **dict.fromkeys("mM%w", 0.82),
    **dict.fromkeys("W@…—", 1.0),
}
BOLDER = 1.09
BREAKS = re.compile(r"(?<=[^\d=<] )|(?<=\D[._/])|(?=\[)|(?<=\d )(?![a-z])")


def width_of(text: str, size: float, bold: bool = False) -> float:
    return size * (BOLDER if bold else 1) * sum(WIDTHS.get(character) or _share(character) for character in text)


def _share(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF":
        return 1.0
    return 0.72 if character.isupper() else 0.57


def wrapped(text: str, size: float, room: float, most: int, bold: bool = False) -> list[str]:
    """At most so many lines, broken at spaces, dots and brackets where it can be; and without control characters."""
    lines = [""]
    # No character is narrower than a fifth of the size, so the rest of a huge name could not be shown.
    for word in BREAKS.split(" ".join(printable(text[: int(5 * most * room / size) + 1]).split())):
        for part in [word] if width_of(word, size, bold) <= room else word:
            if lines[-1] and width_of((lines[-1] + part).rstrip(), size, bold) > room:
                lines.append("")
            lines[-1] += part
    if len(lines) > most:
        last = "".join(lines[most - 1 : most + 1])
        while last and width_of(f"{last}…", size, bold) > room:
            last = last[:-1]
        lines[most - 1 :] = [f"{last}…"]
    return [line.strip() for line in lines]
