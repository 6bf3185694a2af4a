"""What every reader of data gives: datasets, made of pieces of variables, and the joining of those pieces."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from consilience.errors import Faults, InputError, Span, counted, listing
from consilience.inputs.data.categories import as_text, recoded
from consilience.inputs.data.usage import Usage
from consilience.language.data import MAX_DIMENSIONS, MAX_IMPLIED_VALUES, Data, Datum
from consilience.messages import Message, note, warning

NAME = r"(?:[^\W\d_]|\.(?![0-9]))[\w.]*+"
COLUMN = re.compile(rf"({NAME})\s*+(?:\[([0-9,\s]{{0,200}}+)\])?")
DatasetRole: TypeAlias = Literal["data", "inits"]
# Where a column lies in its variable: `r[,2]` is (None, 2). A whole variable has no indices.
Indices: TypeAlias = tuple[int | None, ...]


@dataclass(frozen=True)
class VariablePiece:
    """A variable, or the column of it that `indices` picks.

    `left_out` are the rows of its table, from 0, into whose places later values have moved.
    """

    name: str
    datum: Datum
    indices: Indices = ()
    left_out: tuple[int, ...] = ()

    def __str__(self) -> str:
        indices = ",".join("" if index is None else str(index) for index in self.indices)
        return f"{self.name}[{indices}]" if self.indices else self.name

    def error(self, cause: str, fix: str) -> InputError:
        return InputError(cause, self.datum.span, fix)


@dataclass(frozen=True)
class UnnamedNumbers:
    """Numbers that nothing names. `words` say why, and they `could_be` the observations of those names."""

    span: Span
    words: str
    fix: str
    could_be: set[str]

    def as_note(self, given: set[str]) -> Message:
        """A note that they were not read. Raises an error if a name that they could be is not `given` elsewhere."""
        if lacking := sorted(self.could_be - given):
            readings = f"They could be the values of {listing(lacking)}, which the data lack, or not be data."
            raise InputError(f"{self.words}. {readings}", self.span, self.fix)
        return note("numbers-not-read", f"{self.words}, so they were not read.", self.span)


@dataclass(eq=False)
class Dataset:
    """The values of one list, dump, table or sheet, which are all data or all start values.

    `heading` is what the words above it call it, and it is `named_only` if that comes from its file's name, though it
    could have had words of its own. It is `later` if it follows a model or another dataset.
    """

    pieces: list[VariablePiece]
    heading: DatasetRole | None = None
    later: bool = False
    named_only: bool = False
    cautions: list[Message] = field(default_factory=list)
    unread: list[UnnamedNumbers] = field(default_factory=list)

    @property
    def names(self) -> set[str]:
        return {piece.name for piece in self.pieces}

    @property
    def variables(self) -> list[VariablePiece]:
        """The pieces other than JAGS's settings of its random number generator."""
        return [piece for piece in self.pieces if not piece.name.startswith(".RNG.")]


def column_named(header: str) -> tuple[str, Indices]:
    """`r[,2]` as a name and indices. Any other header is a name as it stands."""
    found = COLUMN.fullmatch(header := header.strip())
    if not found or found[2] is None:
        return header, ()
    entries = [entry.strip() for entry in found[2].split(",")]
    if not all(entry.isdigit() for entry in entries if entry):
        return header, ()
    return found[1], tuple(int(entry) if entry else None for entry in entries) if entries != [""] else ()


def assemble(pieces: Iterable[VariablePiece], usage: Usage) -> Data:
    """Whole variables from their pieces. No element may be given two values."""
    by_name: dict[str, list[VariablePiece]] = {}
    for piece in pieces:
        by_name.setdefault(piece.name, []).append(piece)
    data, faults, spare = {}, Faults(), MAX_IMPLIED_VALUES
    for name, group in by_name.items():
        try:
            datum = _joined(group, spare, name in usage.stochastic)
        except InputError as error:
            # Tables often share a column that the model has no use for, such as the study's number.
            if name in usage:
                faults.add(error)
            continue
        spare -= datum.values.size - sum(piece.datum.values.size for piece in group)
        with faults.caught():
            data[name] = _checked_for_infinity(VariablePiece(name, datum), usage)
    faults.raise_any()
    return data


def _joined(group: list[VariablePiece], spare: int, stochastic: bool) -> Datum:
    group = _with_shared_levels(group)
    first = group[0]
    group = [first, *(piece for piece in group[1:] if not _same(piece, first))]
    for piece in group[1:]:
        if not (piece.indices and first.indices):
            raise _given_twice(piece, first)
        if len(piece.indices) != len(first.indices):
            cause = f"{piece} and {first}, at {first.datum.origin}, differ in their number of indices."
            raise piece.error(cause, "Look for a missing comma.")
    if not first.indices:
        return first.datum
    shape = tuple(map(max, zip(*map(_extent, group), strict=True)))
    if math.prod(shape) > spare + sum(piece.datum.values.size for piece in group):
        widest = max(group, key=lambda piece: math.prod(_extent(piece)))
        cause = f"{widest} would leave more than {MAX_IMPLIED_VALUES:,} elements of {first.name} empty."
        raise widest.error(cause, "Number the columns from 1.")
    values, owners = np.full(shape, np.nan), np.full(shape, -1, np.int32)
    for number, piece in enumerate(group):
        rows = slice(piece.datum.values.size)
        where = tuple(rows if index is None else slice(index - 1, index) for index in piece.indices)
        if (owner := owners[where].max(initial=-1)) >= 0:
            raise _given_twice(piece, group[owner])
        values[where], owners[where] = piece.datum.values.reshape(values[where].shape), number
    caution = next((piece.datum.caution for piece in group if piece.datum.caution), None)
    # Tables of differences start at y[,2], so only a gap after the first column is odd.
    for axis, indices in enumerate(zip(*(piece.indices for piece in group), strict=True)):
        owners[(slice(None),) * axis + (slice(min(index or 1 for index in indices) - 1),)] = 0
    # A constant that is missing is an error wherever the model reads it. A stochastic node would be predicted.
    if stochastic and (owners < 0).any():
        gap = ",".join(str(index + 1) for index in np.unravel_index(owners.argmin(), shape))
        cause = (
            f"the columns of {first.name} leave out {counted(int((owners < 0).sum()), 'element')}, from "
            f"{first.name}[{gap}]. A column or a row could be lost, or these could be missing values."
        )
        raise first.error(cause, "Add the column or the row, with its values or with NA.")
    return replace(first.datum, values=values, caution=caution)


def _with_shared_levels(group: list[VariablePiece]) -> list[VariablePiece]:
    """If any piece of a variable is text, all as positions among the same levels."""
    if len(group) == 1 or not any(piece.datum.levels for piece in group):
        return group
    if all(piece.datum.is_factor or not piece.datum.levels for piece in group):
        # Factors are read as their codes, which have names only if they all agree.
        alike = len({piece.datum.levels for piece in group}) == 1
        return group if alike else [replace(piece, datum=replace(piece.datum, levels=())) for piece in group]
    texts = [replace(as_text(piece.datum), caution=None) for piece in group]
    longest = max((each.levels for each in texts if each.is_ordered), key=len, default=())
    levels = tuple(dict.fromkeys([*longest, *(level for each in texts for level in each.levels)]))
    places = {level: span for each in texts[::-1] for level in each.levels if (span := each.place_of(level))}
    return [
        replace(piece, datum=replace(recoded(each, levels), is_ordered=levels == longest, places=places))
        for piece, each in zip(group, texts, strict=True)
    ]


def _same(piece: VariablePiece, other: VariablePiece) -> bool:
    return piece.indices == other.indices and np.array_equal(piece.datum.values, other.datum.values, equal_nan=True)


def _extent(piece: VariablePiece) -> tuple[int, ...]:
    free, values = piece.indices.count(None), piece.datum.values
    if 0 in piece.indices or len(piece.indices) > MAX_DIMENSIONS:
        raise piece.error(f"{piece} is not a possible column.", f"Use up to {MAX_DIMENSIONS} indices, each from 1.")
    if free > 1 or values.ndim > 1 or (not free and values.size != 1):
        fix = f"Leave exactly one index empty, for the rows to fill, as in {piece.name}[,1] or {piece.name}[]."
        raise piece.error(f"{piece} cannot head a column of {counted(values.size, 'value')}.", fix)
    return tuple(values.size if index is None else index for index in piece.indices)


def _given_twice(piece: VariablePiece, other: VariablePiece) -> InputError:
    if not piece.datum.span:
        return piece.error(f"the data give {piece} twice.", "Give each variable once.")
    fix = "Remove one of them. Start values belong under a heading such as '# Initial values', or in --inits."
    return piece.error(f"{piece} is given twice; it is also at {other.datum.origin}.", fix)


def _checked_for_infinity(piece: VariablePiece, usage: Usage) -> Datum:
    name, datum = piece.name, piece.datum
    if name not in usage or (name in usage.limits - usage.stochastic) or not np.isinf(datum.values).any():
        return datum
    if name in usage.stochastic:
        raise piece.error(f"{name} has an infinite value.", "Write NA, or None in Python, for a missing value.")
    text = f"{name} has an infinite value, and is not a bound or a cut point."
    caution = datum.caution or warning("infinite-value", text, datum.span, "Check that it is meant.", name)
    return replace(datum, caution=caution)
