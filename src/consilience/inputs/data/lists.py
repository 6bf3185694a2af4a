"""Read WinBUGS's `list(...)` and JAGS's R dumps, and write data as a list."""

import math
import re
import textwrap
from dataclasses import replace

import numpy as np

from consilience.errors import InputError, listing
from consilience.inputs.data.categories import coded
from consilience.inputs.data.datasets import Dataset, VariablePiece, column_named
from consilience.inputs.data.r_values import FORM, WORDS, REntry, RValue, ValueReader
from consilience.inputs.data.usage import Usage
from consilience.language.bugs.scanner import NUMBER
from consilience.language.data import Data, Datum
from consilience.language.levels import normalised, quoted
from consilience.language.maths.arrays import Array
from consilience.messages import Message, note

INDENT = " " * 7
SHOWN = 6
# A factor's level that is itself a value.
NUMERIC_LEVEL = re.compile(rf"\s*(?:[-+]?{NUMBER}|TRUE|FALSE)\s*")


def read_list(reader: ValueReader, usage: Usage) -> list[Dataset]:
    reader.winbugs = True
    return _datasets(reader.value(), reader, usage)


def read_assignment(reader: ValueReader, usage: Usage) -> list[Dataset] | list[VariablePiece]:
    """The variable that `name <- value` gives, or its datasets if the value is a list."""
    reader.winbugs = False
    name = reader.name()
    if not name or not (reader.accept("<-") or reader.accept("=")):
        raise reader.unexpected("'<-'", "Write a dump as y <- c(1.5, 2, NA).")
    entry = REntry(*name, reader.value())
    if _is_container(entry, usage):
        return _datasets(entry.value, reader, usage)
    return _pieces([entry], reader, usage)


def _is_container(entry: REntry, usage: Usage) -> bool:
    """Whether it is a list or a data frame of variables. One that the model needs by its own name is a matrix."""
    if entry.value.entries is None:
        return False
    inside = {column_named(each.name)[0] for each in entry.value.entries}
    if usage.names is None or entry.name not in usage or entry.name in inside:
        return True
    return entry.name not in usage.constants | usage.responses and not inside.isdisjoint(usage.names)


def _datasets(value: RValue, reader: ValueReader, usage: Usage) -> list[Dataset]:
    if (entries := value.entries) is None:
        raise InputError("these values have no name.", value.span, "Put one before them, as in y <- structure(...).")
    if entries and all(_is_container(entry, usage) for entry in entries):
        return [dataset for entry in entries for dataset in _datasets(entry.value, reader, usage)]
    return [Dataset(_pieces(entries, reader, usage))]


def _pieces(entries: list[REntry], reader: ValueReader, usage: Usage) -> list[VariablePiece]:
    pieces, names = [], {entry.name for entry in entries}
    for entry in entries:
        (name, indices), value = column_named(entry.name), entry.value
        if not name:
            fix = "Put several values inside c(...), and write decimals with a point, not a comma."
            reader.faults.add(InputError("expected the name of a variable, but found a value.", entry.span, fix))
        elif "data.frame" in value.classes and _is_container(entry, usage):
            pieces += _pieces([each for each in value.entries or () if each.name not in names - {name}], reader, usage)
        elif name in usage and not name.startswith(".RNG."):
            with reader.faults.caught():
                datum = _text(entry) if name in usage.categories else None
                pieces.append(VariablePiece(name, datum or _with_levels(entry), indices))
        elif name.startswith(".RNG.") or (value.words is None and value.entries is None):
            pieces.append(VariablePiece(name, Datum(value.numbers, entry.span), indices))
    return pieces


def _text(entry: REntry) -> Datum | None:
    """Text as positions among its levels, which are in the order of its attribute `levels` if it has one."""
    value = entry.value
    if not (value.words and value.numbers.size) or (
        not value.levels and all(map(NUMERIC_LEVEL.fullmatch, value.words))
    ):
        return None
    if value.unordered:
        raise _ambiguous_order(entry)
    texts = [None if math.isnan(at) else value.words[int(at) - 1].strip() for at in value.numbers.ravel().tolist()]
    found = coded(texts, entry.span, value.levels)
    return replace(found, values=found.values.reshape(value.numbers.shape))


def _with_levels(entry: REntry) -> Datum:
    """The numbers of a variable, with its levels if it is a factor of words."""
    datum, levels = _datum(entry), tuple(map(normalised, entry.value.levels))
    is_coded = np.isin(datum.values[~np.isnan(datum.values)], np.arange(1, len(levels) + 1)).all()
    if datum.caution and levels and is_coded and all(levels) and len(set(levels)) == len(levels):
        return replace(datum, levels=levels, is_ordered=True)
    return datum


def _datum(entry: REntry) -> Datum:
    """The numbers of a variable that the model uses."""
    name, value = entry.name, entry.value
    if "data.frame" in value.classes and value.entries:
        columns = [_datum(column) for column in value.entries]
        if len({column.values.shape[:1] for column in columns}) > 1:
            raise InputError(f"the columns of {name} differ in length.", entry.span, "Pad the short ones with NA.")
        caution = next((column.caution for column in columns if column.caution), None)
        return Datum(np.column_stack([column.values for column in columns]), entry.span, caution)
    if value.words is not None or value.entries is not None:
        kind, fix = ("text", "Code categories as 1, 2, ...") if value.entries is None else ("a list", FORM)
        raise InputError(f"{name} is {kind}, not numbers.", value.span, fix)
    if "integer64" in value.classes:
        cause = f"{name} is an integer64, which R does not write as its values."
        raise InputError(cause, entry.span, f"In R, write out as.numeric({name}) in its place.")
    if value.unordered:
        raise _ambiguous_order(entry)
    return Datum(value.numbers, entry.span, _factor_note(entry) if value.levels else None)


def _ambiguous_order(entry: REntry) -> InputError:
    name, by_column = entry.name, entry.value.numbers
    by_row = by_column.ravel(order="F").reshape(by_column.shape)
    at = tuple(np.argwhere((by_row != by_column) & ~(np.isnan(by_row) & np.isnan(by_column)))[0])
    cause = (
        f"{name} is written partly as for WinBUGS, which fills an array by row, and partly as for R, which fills it by "
        f"column. {name}[{','.join(str(index + 1) for index in at)}] is {_number(by_row[at])} by row, but "
        f"{_number(by_column[at])} by column."
    )
    sizes = ", ".join(map(str, by_column.shape))
    rows = f"list({name} = structure(.Data = c(...), .Dim = c({sizes}))), with no '<-' before it"
    if by_column.ndim == 2:
        rows = f"matrix(c(...), {sizes}, byrow = TRUE)"
    return InputError(cause, entry.span, f"By row, write {rows}. By column, write array(c(...), dim = c({sizes})).")


def _factor_note(entry: REntry) -> Message | None:
    """A note on how a factor is coded. If its levels are numbers other than its codes, an error."""
    name, codes, levels = entry.name, entry.value.numbers.ravel(), entry.value.levels
    if not all(map(NUMERIC_LEVEL.fullmatch, levels)):
        meanings = listing([f"{code} for “{level}”" for code, level in enumerate(levels, 1)])
        return note("factor-codes", f"{name} is a factor, and is read as R codes it: {meanings}.", entry.span, "", name)
    known = np.isin(codes, np.arange(1, len(levels) + 1))
    numbers = np.array([WORDS.get(level.strip(), level) for level in levels], float)
    shown = np.where(known, numbers[np.where(known, codes, 1).astype(int) - 1], np.nan)
    if np.array_equal(shown, codes, equal_nan=True):
        return None
    by_level, by_code = _first_values(shown), _first_values(codes)
    cause = f"{name} is a factor whose levels are numbers: R shows it as {by_level}, but holds {by_code}."
    fix = (
        f"Write {name} = {by_level} for the first, or {name} = {by_code} for the second. "
        f"In R, as.numeric(as.character({name})) and as.integer({name}) give them."
    )
    raise InputError(cause, entry.span, fix)


def _first_values(values: Array) -> str:
    return f"c({', '.join(map(_number, values[:SHOWN]))}{', ...' if len(values) > SHOWN else ''})"


def _number(value: float) -> str:
    return "NA" if math.isnan(value) else repr(float(value)).removesuffix(".0").replace("inf", "Inf")


def as_list(data: Data, width: int | None = None) -> str:
    """The data as a `list(...)` that reads back exactly. With a `width`, lines wrap, and each row starts one."""

    def written(values: Array) -> str:
        numbers = ", ".join(map(_number, values.ravel().tolist()))
        if values.ndim < 2:
            return f"c({numbers})" if values.ndim else numbers
        if width and values.size and values.shape[-1] > 1:
            rows = values.reshape(-1, values.shape[-1]).tolist()
            numbers = ",".join(f"\n{INDENT}{', '.join(map(_number, row))}" for row in rows)
        return f"structure(.Data = c({numbers}), .Dim = c({', '.join(map(str, values.shape))}))"

    def as_words(datum: Datum) -> str:
        sizes = f", dim = c({', '.join(map(str, datum.values.shape))})" if datum.values.ndim > 1 else ""
        names = ["NA", *map(quoted, datum.levels)]
        words = [names[int(at)] for at in np.nan_to_num(datum.values).ravel(order="F").tolist()]
        lines = f",\n{INDENT}".join(", ".join(words[at : at + SHOWN]) for at in range(0, len(words), SHOWN))
        body = f"c({lines})" if datum.values.ndim else lines
        return f"structure({body}{sizes},\n{INDENT}levels = c({', '.join(names[1:])}))"

    entries = (f"{name} = {as_words(each) if each.levels else written(each.values)}" for name, each in data.items())
    text = "list(" + ",\n     ".join(entries) + ")\n"
    if not width:
        return text
    wrapper = textwrap.TextWrapper(width, subsequent_indent=INDENT, break_long_words=False, break_on_hyphens=False)
    # A level must stay on one line.
    return "".join((line if '"' in line else wrapper.fill(line)) + "\n" for line in text.splitlines())
