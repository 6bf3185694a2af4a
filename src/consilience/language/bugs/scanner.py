"""BUGS text as a stream of located tokens, and the limits on its size."""

import re
from dataclasses import dataclass

import numpy as np

from consilience.errors import InputError, Source, Span
from consilience.language.bugs import pasted

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# R writes a whole number as 1L.
INTEGER_MARK = r"(?:L(?![\w.]))?"
NAME = rf"(?:[^\W\d_]|\.)[\w.{pasted.INVISIBLE}]*+"
TOKEN = re.compile(
    rf"(?:\s+|#[^\n]*)*+(?:(?P<number>{NUMBER}{INTEGER_MARK})|(?P<name>{NAME})|"
    r"(?P<symbol><-|<=|>=|==|!=|&&|\|\||\*\*|%[^%\s]?%|.))"
)
SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", **dict.fromkeys(pasted.ARROWS, "<-")}
MAX_MODEL_CHARACTERS = 5_000_000
MAX_NESTING = 50
SHORTEN = "Write repeated statements as a loop, and keep the data in a file of their own."


@dataclass(frozen=True, slots=True)
class Token:
    kind: str  # number, name, symbol or end
    text: str
    span: Span

    def __str__(self) -> str:
        return "the end of the text" if self.kind == "end" else f"'{self.text[:40]}'"


class Scanner:
    """A tokeniser. `token` is the next token to be read, and `last` the place of the one before it."""

    def __init__(self, span: Span) -> None:
        self.source, self.end = span.source, span.end
        self.text = pasted.plain(span.source.text)
        self.seek(span.start)

    def seek(self, position: int) -> None:
        self.last = Span(self.source, max(position - 1, 0), position)
        self.token = self._token_at(position)

    def _token_at(self, position: int) -> Token:
        found = TOKEN.match(self.text, position, self.end)
        if not (found and (kind := found.lastgroup)):
            return Token("end", "", Span(self.source, position, position))
        text = found[kind].removesuffix("L") if kind == "number" else found[kind]
        text = SPELLINGS.get(text) or (text if text.isascii() else text.translate(pasted.LETTERS))
        return Token(kind, text, Span(self.source, *found.span(kind)))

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
        ended = self.token.kind == "end" or self.token.span.line > self.last.line
        if ended and not pasted.likely_cause(self.token.span):
            raise InputError(
                f"this '{opening.text}' is not closed: found {self.token} where '{closing}' or ',' "
                f"should be, on line {self.token.span.line}.",
                opening,
                fix,
            )
        raise self.unexpected(f"'{closing}'", fix)

    def unexpected(self, wanted: str, fix: str) -> InputError:
        if "//" in self.text[max(self.token.span.start - 1, 0) : self.token.span.end + 1]:
            fix = "A comment starts with # and runs to the end of the line."
        fix = pasted.likely_cause(self.token.span) or fix
        return InputError(f"expected {wanted}, but found {self.token}.", self.token.span, fix)


class TooDeep(InputError):
    """Nesting beyond the limit. It ends the parse, since every bracket further in would repeat it."""


def too_deep(span: Span) -> TooDeep:
    cause = f"brackets, loops and operators are nested more than {MAX_NESTING} deep."
    return TooDeep(cause, span, "Give the inner part a name of its own.")


def refuse_long_text(source: Source) -> None:
    if len(source.text) > MAX_MODEL_CHARACTERS:
        raise InputError(f"{source.name}: a model may have at most {MAX_MODEL_CHARACTERS:,} characters.", fix=SHORTEN)


def refuse_deep_brackets(source: Source, code: str) -> None:
    """Refuse brackets that are nested too deep. `code` is the source's text with its comments blanked."""
    characters = np.frombuffer(code.encode("ascii", errors="replace"), np.uint8)
    changes = np.isin(characters, list(b"([{")).astype(np.int32) - np.isin(characters, list(b")]}"))
    if (deep := np.flatnonzero(np.cumsum(changes) > MAX_NESTING)).size:
        raise too_deep(Span(source, int(deep[0]), int(deep[0]) + 1))
