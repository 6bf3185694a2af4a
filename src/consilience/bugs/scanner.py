"""BUGS text as a stream of located tokens."""

import re
from dataclasses import dataclass

from consilience.errors import InputError, Span

# What word processors and PDFs put in place of plain characters. One for one, so that columns hold.
PLAIN = str.maketrans("−–—‐‑∼˜∗×\u200b\ufeff\x1a", "-----~~**   ")
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
SKIPPED = re.compile(r"(?:\s+|#[^\n]*)*+")
TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<name>(?:[^\W\d_]|\.)[\w.]*)|(?P<symbol><-|<=|>=|==|!=|&&|\|\||\*\*|%[^%\s]?%|.)"
)
LIGATURES = str.maketrans({"ﬀ": "ff", "ﬁ": "fi", "ﬂ": "fl", "ﬃ": "ffi", "ﬄ": "ffl"})
SPELLINGS = {"←": "<-", "**": "^"}


@dataclass(frozen=True)
class Token:
    kind: str  # number, name, symbol or end
    text: str
    span: Span

    def __str__(self) -> str:
        return "the end of the text" if self.kind == "end" else f"'{self.text[:40]}'"


class Scanner:
    """`token` is the next token to be read, and `last` the place of the one before it."""

    def __init__(self, span: Span) -> None:
        self.source, self.end = span.source, span.end
        self.text = span.source.text.translate(PLAIN)
        self.seek(span.start)

    def seek(self, position: int) -> None:
        self.last = Span(self.source, max(position - 1, 0), position)
        self.token = self._token_at(position)

    def _token_at(self, position: int) -> Token:
        skipped = SKIPPED.match(self.text, position, self.end)
        found = TOKEN.match(self.text, skipped.end() if skipped else position, self.end)
        if not found:
            return Token("end", "", Span(self.source, position, position))
        return Token(
            found.lastgroup or "",
            SPELLINGS.get(found[0]) or found[0].translate(LIGATURES),
            Span(self.source, *found.span()),
        )

    @property
    def following(self) -> Token:
        return self._token_at(self.token.span.end)

    def advance(self) -> Token:
        token = self.token
        self.last, self.token = token.span, self.following
        return token

    def accept(self, text: str) -> bool:
        found = self.token.text == text
        if found:
            self.advance()
        return found

    def expect(self, text: str, fix: str) -> None:
        if not self.accept(text):
            raise self.unexpected(f"'{text}'", fix)

    def close(self, opening: Span, closing: str, fix: str) -> None:
        """Expect a closing bracket. If the line ended without it, blame the opening one."""
        if self.accept(closing):
            return
        if self.token.kind == "end" or self.token.span.line > self.last.line:
            raise InputError(
                f"this '{opening.text}' is not closed: found {self.token} where '{closing}' or ',' "
                f"should be, on line {self.token.span.line}.",
                opening,
                fix,
            )
        raise self.unexpected(f"'{closing}'", fix)

    def unexpected(self, wanted: str, fix: str) -> InputError:
        if re.search(r"//|/\*", self.text[max(self.token.span.start - 1, 0) : self.token.span.end + 1]):
            fix = "A comment starts with # and runs to the end of the line."
        return InputError(f"expected {wanted}, but found {self.token}.", self.token.span, fix)
