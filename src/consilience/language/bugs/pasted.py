"""What PDFs and word processors do to code: undone where that is certain, and otherwise named.

Every repair keeps the length of the text, so that errors point into the user's own.
"""

import re
import unicodedata

from consilience.errors import Span

INVISIBLE = "\u200b"
SOFT_HYPHEN = "\xad"
# The private code points are those of Word's Symbol and Wingdings fonts.
ARROWS = "←⟵\uf0ac\uf0df"
LOOKALIKES = {
    "-": "−–—‐‑‒﹣－\uf02d",
    "~": "∼˜～⁓\uf07e",
    "*": "∗×",
    "^": "ˆ",
    " ": "\x1a",
    INVISIBLE: "\u200c\u200d\u2060\ufeff",
}
PLAIN = {ord(character): meant for meant, characters in LOOKALIKES.items() for character in characters}
LETTERS = str.maketrans({"ﬀ": "ff", "ﬁ": "fi", "ﬂ": "fl", "ﬃ": "ffi", "ﬄ": "ffl", INVISIBLE: ""})
OUTSIDE_WORDS = re.compile(rf"(?<![\w.]){INVISIBLE}|{INVISIBLE}(?![\w.])")
LINE_NUMBER = re.compile(r"\s*+([0-9]{1,6})[.:]?(?!\S)")
# The first line loses its number when the model is cut out of a longer file.
UNNUMBERED_HEADING = re.compile(r"\s*+model\s*+\{?[^\S\n]*+(?:#.*)?\n", re.IGNORECASE)
PAGE_NUMBER = re.compile(r"\s*(?:-\s*)?(?:page\s*)?[0-9]+(?:\s*(?:of|/)\s*[0-9]+|\s*-)?\s*", re.IGNORECASE)
# Enough of a line to judge it by.
CONTEXT = 300


def plain(text: str) -> str:
    """The text with plain characters for their lookalikes."""
    if text.isascii() and "\x1a" not in text:
        return text  # which spares a large data file a copy
    text = text.translate(PLAIN)
    if f"<{SOFT_HYPHEN}" in text:
        # Some PDFs give every hyphen as a soft one. An arrow shows that this is such a text.
        text = text.replace(SOFT_HYPHEN, "-")
    return OUTSIDE_WORDS.sub(" ", text) if INVISIBLE in text else text


def without_line_numbers(text: str) -> str:
    """Spaces for a listing's numbers, but only if every line has one and they count up by one."""
    start = heading.end() if (heading := UNNUMBERED_HEADING.match(text)) else 0
    if not (first := LINE_NUMBER.match(text, start)):
        return text
    lines, expected = text[start:].split("\n"), int(first[1])
    for place, line in enumerate(lines):
        if line.strip():
            if not (found := LINE_NUMBER.match(line)) or int(found[1]) != expected:
                return text
            lines[place], expected = " " * found.end() + line[found.end() :], expected + 1
    return text[:start] + "\n".join(lines)


def likely_cause(span: Span) -> str:
    """The fix for an unexpected token, if pasting explains it."""
    character, text = span.text[:1], span.source.text
    if character == SOFT_HYPHEN:
        return "This is a soft hyphen from a PDF or Word, which may not show. Type a minus in its place, or delete it."
    if character in ("·", "⋅"):
        return "A raised dot is a decimal point in some journals, and a product in others. Type . or * in its place."
    if character and character in "“”‘’":
        return "This is a curly quote from a PDF or Word. Delete it, or start the line with # if it is a comment."
    if not (character.isascii() or character.isalpha() or ord(character) in PLAIN or character in f"≤≥≠{ARROWS}"):
        name = unicodedata.name(character, "a special character").lower()
        return f"This is {name} (U+{ord(character):04X}), probably from a PDF or Word. Retype it, or delete it."
    if re.search(r"[0-9.]$", text[max(span.start - 1, 0) : span.start]) and span.text in ("e", "E"):
        return "Write a number such as 1.0E-6 with no spaces inside it."
    return ""


def stray_line(span: Span) -> str:
    """The fix for a line that starts at `span` and is no statement, if pasting explains it."""
    text = span.source.text
    *above, before = text[max(span.start - CONTEXT, 0) : span.start].split("\n")
    line = text[span.start : span.start + CONTEXT].partition("\n")[0]
    if before.strip() or not line:
        return ""
    if PAGE_NUMBER.fullmatch(line):
        return "This looks like a page number from a PDF: delete the line. If it ends a formula, an operator is lost."
    if LINE_NUMBER.match(line):
        return "This looks like a line number from a listing: delete the number at the start of each line."
    if above and "#" in above[-1] and not re.search("<-|~", plain(line)):
        return "This looks like the comment above, wrapped onto a new line by a PDF or Word: start it with #."
    return ""
