"""Limits on a model's text, checked before it is parsed."""

import numpy as np

from consilience.errors import InputError, Source, Span

MAX_MODEL_CHARACTERS = 5_000_000
MAX_NESTING = 50
SHORTEN = "Write repeated statements as a loop, and keep the data in a file of their own."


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
