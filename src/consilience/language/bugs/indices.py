"""Levels as indices, which are read from the text before it is taken for a formula."""

import re
from collections.abc import Iterator, Sequence

from consilience.errors import InputError, Span, listing, nearest
from consilience.language.data import Datum
from consilience.language.levels import INDEX, MAX_LEVEL_CHARACTERS, QUOTED, Levels, unquoted
from consilience.language.syntax import Number

QUOTATION, INDEX_TEXT, SEPARATOR = re.compile(QUOTED), re.compile(INDEX), re.compile(r"[],:]")
# The codes of errors that show a level to have been meant.
LEVEL_FAULTS = ("unknown-level", "level-or-index", "levels-need-order")
NAME_THEM = "Write a number here, or name its positions under [levels] in a study.toml."


def quoted_level(rest: Span, variable: str, levels: Levels | None) -> Number | None:
    """The position of the level in quotation marks with which `rest` starts, if it does."""
    if not (found := QUOTATION.match(rest.source.text, rest.start, rest.end)):
        return None
    span = Span(rest.source, *found.span())
    if not levels:
        raise InputError(
            f"{span.text} is a level, but this index of {variable} has none.", span, NAME_THEM, code="no-levels"
        )
    if not (position := levels.position(unquoted(span.text))):
        raise unknown_level(span, variable, levels)
    return Number(span, position)


def bare_level(rest: Span, levels: Levels, closing: str) -> Number | None:
    """The position of the level with which `rest` starts, if `closing` follows it, or failing that a colon."""
    text = rest.source.text
    end = min(rest.end, rest.start + min(2 * levels.longest, MAX_LEVEL_CHARACTERS) + 20)
    separators = list(SEPARATOR.finditer(text, rest.start, end))

    def ended_by(marks: str) -> Iterator[Number]:
        for separator in (each for each in separators if each[0] in marks):
            typed = text[rest.start : separator.start()].rstrip()
            if position := levels.position(typed):
                yield Number(Span(rest.source, rest.start, rest.start + len(typed)), position)

    # The wrong closing mark shows too many indices or too few, which binding will report.
    return next((level for marks in (closing, ":", ",]") for level in ended_by(marks)), None)


def index_text(rest: Span) -> Span:
    """The text up to the end of an index, with any brackets that it opens, or else to the end of the line."""
    text, end, depth = rest.source.text, rest.start, 0
    limit = rest.end if (line_end := text.find("\n", end, rest.end)) < 0 else line_end
    while found := INDEX_TEXT.match(text, end, limit):
        end = found.end()
        mark = text[end : min(end + 1, limit)]
        if not mark or (mark != "[" and not depth):
            break
        end, depth = end + 1, depth + {"[": 1, "]": -1}.get(mark, 0)
    return Span(rest.source, rest.start, rest.start + len(text[rest.start : end].rstrip()))


def unknown_level(span: Span, variable: str, levels: Levels) -> InputError:
    typed = unquoted(span.text)
    if meant := nearest(typed, levels.names):
        fix = f"Did you mean {levels.written(levels.positions[meant])}?"
    else:
        fix = f"Its levels are {listing([levels.written(at) for at in levels.positions.values()], 12)}."
        fix += (
            " If it is a variable, give it a value in the data." if span.text.isidentifier() and not span.cell else ""
        )
    return InputError(f"{typed[:100]} is not a level of {variable}.", span, fix, code="unknown-level", subject=variable)


def no_order(span: Span | None, variable: str) -> InputError:
    """The error for a position, or for values by position, among levels that only the rows of the data put in order."""
    cause = f"this picks from {variable} by position, but nothing gives the order of its levels."
    fix = "Name each level, or list them all in order under [levels] in a study.toml."
    return InputError(cause, span, fix, code="levels-need-order", subject=variable)


def refuse_by_position(variable: str, axes: Sequence[Levels | None], given: Datum) -> None:
    """Refuse values that differ along any of the `axes` whose levels have no order."""
    for axis, levels in enumerate(axes):
        own = axis if given.values.ndim == len(axes) else 0
        if levels and not levels.is_ordered and given.values.ndim and given.varies_along(own):
            raise no_order(given.span, variable)


def two_readings(level: Number, variable: str, levels: Levels) -> InputError:
    """The error for a bare level that could also be a number or a formula."""
    typed, name = level.span.text, levels.in_quotes(int(level.value))
    if typed.isdecimal():
        cause = f"{typed} could be the level {name} of {variable}, or its position {int(typed)}."
        other = f"{levels.in_quotes(int(typed))} for the level at that position"
    else:
        cause = f"{typed} could be a level of {variable}, or a variable, counter or formula that gives a position."
        other = f"({typed}) for the other"
    return InputError(cause, level.span, f"Write {name} for the level, or {other}.", code="level-or-index")
