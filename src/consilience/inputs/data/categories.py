"""Columns of text that stand for positions, as numbers with levels."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from consilience.errors import Span
from consilience.language.data import Datum
from consilience.language.levels import normalised


def coded(texts: Sequence[str | None], span: Span | None, order: Iterable[str] = ()) -> Datum:
    """Texts as positions among their levels, which are in the given `order` or else as they come. None is NA."""
    stated = [normalised(level) for level in order]
    levels = tuple(dict.fromkeys([*stated, *(normalised(text) for text in dict.fromkeys(texts) if text)]))
    positions = {level: position for position, level in enumerate(levels, 1)}
    values = np.array([positions[normalised(text)] if text else np.nan for text in texts], float)
    return Datum(values, span, levels=levels, is_ordered=bool(stated))


def as_text(datum: Datum) -> Datum:
    """The datum with levels, which for one of numbers are those numbers."""
    if datum.levels:
        return datum
    found = coded([None if np.isnan(value) else f"{value:.15g}" for value in datum.values.ravel().tolist()], datum.span)
    return replace(datum, values=found.values.reshape(datum.values.shape), levels=found.levels)


def recoded(datum: Datum, levels: Sequence[str]) -> Datum:
    """The same texts, as positions among other levels. Those must include all that occur."""
    positions = {level: position for position, level in enumerate(levels, 1)}
    new = np.array([np.nan, *(positions.get(level, np.nan) for level in datum.levels)])
    return replace(datum, values=np.asarray(new[np.nan_to_num(datum.values).astype(int)]), levels=tuple(levels))


def first_rows(datum: Datum) -> dict[str, tuple[int, int]]:
    """For each level that occurs, the first row that has it, and the place within that row."""
    codes, places = np.unique(np.nan_to_num(datum.values).astype(int), return_index=True)
    width = max(datum.values.size // max(len(np.atleast_1d(datum.values)), 1), 1)
    pairs = zip(codes.tolist(), places.tolist(), strict=True)
    return {datum.levels[code - 1]: divmod(place, width) for code, place in pairs if code}
