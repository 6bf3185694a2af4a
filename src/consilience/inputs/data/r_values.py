"""Values in the notation of S and R, which WinBUGS's `list()` and JAGS's dumps share. Nothing is evaluated as code."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from consilience.errors import Faults, InputError, Span, counted
from consilience.language.bugs.scanner import NUMBER, Scanner
from consilience.language.data import MAX_DIMENSIONS, MAX_IMPLIED_VALUES
from consilience.language.maths.arrays import Array

MAX_NESTING = 50
NESTING = dict.fromkeys("([{", 1) | dict.fromkeys(")]}", -1)
FORM = "Write data as list(N = 3, y = c(1.5, 2, NA))."
MATRIX_FORM = "Write a matrix as structure(.Data = c(...), .Dim = c(rows, columns))."
RUN = re.compile(rf"(?:\s*+(?>[-+]?{NUMBER}L?|NA)\s*+,){{2,50000}}+", re.ASCII)
QUOTED = re.compile(r"""(?:"((?:[^"\\\n]|\\.)*+)"|[“”]([^“”"\n]*+)[“”"]|['‘’]([^'‘’\n]*+)['‘’]|`([^`\n]*+)`)""")
WORDS = {
    **dict.fromkeys(("NA", "NA_REAL_", "NA_INTEGER_", "NA_CHARACTER_", "NAN"), np.nan),
    "TRUE": 1.0,
    "T": 1.0,
    "FALSE": 0.0,
    "F": 0.0,
    "INF": np.inf,
}
CONVERSIONS = ("as.integer", "as.numeric", "as.double", "as.single")
PARAMETERS = {
    "rep": ("x", "times", "length.out", "each"),
    "seq": ("from", "to", "by"),
    "matrix": ("data", "nrow", "ncol", "byrow", "dimnames"),
    "array": ("data", "dim", "dimnames"),
    **dict.fromkeys(("numeric", "integer", "double", "logical", "character"), ("length",)),
    **dict.fromkeys(CONVERSIONS, ("x",)),
}
FRAMES = ("data.frame", "tibble", "data.table")
FRAME_OPTIONS = ("row.names", "check.names", "stringsAsFactors")
CALLS = ("c", "list", "structure", *FRAMES, *PARAMETERS)
# The arguments of structure() that bear on the numbers, by their spellings in lower case.
ATTRIBUTES = {
    **dict.fromkeys(("", ".data", "data"), "data"),
    **dict.fromkeys((".dim", "dim"), "dim"),
    **dict.fromkeys((".names", "names"), "names"),
    **dict.fromkeys((".label", "levels"), "levels"),
    "class": "class",
}
# How R writes dimensions, and WinBUGS cannot: c(2L, 3L), 2:3 or as.integer(c(2, 3)).
R_INTEGERS = re.compile(r"[0-9]L|:|as\.integer")


@dataclass(frozen=True)
class RValue:
    """Numbers, text or a list's entries, with R's `classes`. A factor's numbers are codes, which index its `levels`,
    and those of text are positions among its `words`.

    An array is `unordered` if its form does not show whether it fills by row or by column, and that matters.
    """

    span: Span
    numbers: Array = field(default_factory=lambda: np.empty(0))
    words: list[str] | None = None
    entries: "list[REntry] | None" = None
    classes: Sequence[str] = ()
    levels: Sequence[str] = ()
    unordered: bool = False


@dataclass(frozen=True)
class REntry:
    """An argument or an element of a list. The name is empty if it has none."""

    name: str
    span: Span
    value: RValue


Arguments: TypeAlias = dict[str, RValue]


def _joined_text(parts: list[RValue], span: Span) -> RValue:
    """What c() makes of values of which some are text: its numbers become text too."""
    words, positions = list[str](), list[float]()
    for part in parts:
        for number in part.numbers.ravel(order="F").tolist():
            if not math.isnan(number):
                words.append(part.words[int(number) - 1] if part.words else f"{number:.15g}")
            positions.append(number if math.isnan(number) else len(words))
    return RValue(span, np.array(positions, float), words)


class ValueReader(Scanner):
    """A parser of R's literal values. A fault that leaves the brackets intact goes to `faults`, and reading goes on."""

    def __init__(self, span: Span, faults: Faults) -> None:
        super().__init__(span)
        self.faults, self.depth, self.spare = faults, 0, MAX_IMPLIED_VALUES
        # Whether this is a bare list(), as WinBUGS writes, and not an assignment.
        self.winbugs = True

    def name(self) -> tuple[str, Span] | None:
        """A name, with or without quotation marks."""
        if self.token.kind == "name":
            token = self.advance()
            if token.text == "." and self.token.text in ("Data", "Dim"):
                token = self.advance()  # WinBUGS lets a line end after the dot.
            return token.text, token.span
        if found := QUOTED.match(self.text, self.token.span.start, self.end) if self.token.text else None:
            self.seek(found.end())
            return found[found.lastindex or 0], Span(self.source, *found.span())
        return None

    def value(self) -> RValue:
        start = self.token.span
        if self.token.kind == "name" and self.following.text == "(":
            return self.call()
        if self.token.kind == "symbol" and (text := self.name()):
            return RValue(text[1], np.array(1.0), words=[re.sub(r'\\(["\\])', r"\1", text[1].text[1:-1])])
        if self.accept("NULL"):
            return RValue(start)
        first = self.number()
        if not self.accept(":"):
            return RValue(start, np.array(first))
        last = self.number()
        return RValue(start, self.sequence(first, last, math.copysign(1, last - first), start.to(self.last)))

    def number(self) -> float:
        sign = -1 if self.accept("-") else 1
        if sign == 1:
            self.accept("+")
        if self.token.text.upper() in WORDS:
            return sign * WORDS[self.advance().text.upper()]
        if self.token.kind != "number" or math.isinf(float(self.token.text)):
            stray = self.token.text in (",", ")")
            fix = f"{'Remove the extra comma, or write' if stray else 'Write numbers, or'} NA for a missing value."
            error = self.unexpected("a finite number", fix)
            if not stray and self.following.text not in (",", ")"):
                raise error
            self.faults.add(error)
            if not stray:
                self.advance()
            return np.nan
        return sign * float(self.advance().text)

    def call(self) -> RValue:
        word = self.token.text
        if (word := word.lower() if word.lower() in ("c", "list", "structure") else word) not in CALLS:
            raise self.unexpected("a number or c(...)", "Write the values out, as in c(10, 10, 10).")
        start = self.advance().span
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise InputError(f"brackets are nested more than {MAX_NESTING} deep.", start, FORM)
        entries = self.entries(word)
        self.depth -= 1
        if word == "list":
            return RValue(start, entries=entries)
        if word in FRAMES:
            columns = [entry for entry in entries if entry.name not in FRAME_OPTIONS]
            return RValue(start, entries=columns, classes=["data.frame"])
        if word == "c":
            if any(entry.value.words is not None for entry in entries):
                return _joined_text([entry.value for entry in entries], start)
            return RValue(start, np.concatenate([np.empty(0), *(self.flat(entry.value) for entry in entries)]))
        if word == "structure":
            return self.structure(entries, start)
        return self.constructed(word, self.matched(word, entries), start)

    def entries(self, word: str) -> list[REntry]:
        opening, entries = self.advance().span, []
        while self.token.text != ")":
            start = self.token.span
            if word == "c" and (run := self.run()) is not None:
                entries.append(REntry("", start, RValue(start, run)))
                continue
            name = self.name()
            if name and not self.accept("="):
                if word == "list" and self.depth == 1 and self.token.text != "(":
                    raise self.unexpected("'='", FORM)
                self.seek(start.start)
                name = None
            value = self.attribute(name[0]) if name and word == "structure" else self.value()
            entries.append(REntry(*(name or ("", start)), value))
            if not self.accept(","):
                break
        what = "values with commas, and write decimals with a point" if word == "c" else "variables with commas"
        self.close(opening, ")", f"Separate {what}. Every '(' needs its ')'.")
        return entries

    def run(self) -> Array | None:
        """The plain numbers ahead, many at a time. Anything else goes token by token, so that a fault has a place."""
        if not (found := RUN.match(self.text, self.token.span.start, self.end)):
            return None
        texts = found[0].replace("NA", "nan").replace("L", "").split(",")[:-1]
        values = np.array(texts, float)
        if (overflows := np.flatnonzero(np.isinf(values))).size:
            self.seek(found.start() + sum(len(text) + 1 for text in found[0].split(",")[: overflows[0]]))
            raise self.unexpected("a finite number", "Write a smaller number, or Inf.")
        self.seek(found.end())
        return values

    def flat(self, value: RValue | None, default: float | None = None) -> Array:
        if value is None:
            return np.array([] if default is None else [default], float)
        if value.words is not None or value.entries is not None or value.numbers.ndim > 1:
            raise InputError("expected a number or a vector of numbers.", value.span, FORM)
        return value.numbers.ravel()

    def counts(self, value: RValue | None, where: Span, default: int | None = None, most: int = 1) -> list[int]:
        sizes = self.flat(value, default)
        if not (1 <= len(sizes) <= most and (np.isfinite(sizes) & (sizes >= 0) & (sizes == np.floor(sizes))).all()):
            wanted = "one whole number" if most == 1 else f"up to {most:,} whole numbers"
            raise InputError(f"a size here must be {wanted}.", value.span if value else where, "Write the size out.")
        return [int(size) for size in sizes]

    def allocate(self, count: float, where: Span) -> None:
        """Count values that are implied, and not written out, against the limit for a file."""
        if not count <= self.spare:
            cause = f"sequences and repeats may make at most {MAX_IMPLIED_VALUES:,} values in a file."
            raise InputError(cause, where, "Check the numbers here, or make the values in the model.")
        self.spare -= int(count)

    def sequence(self, first: float, last: float, step: float, where: Span) -> Array:
        if not (step and math.isfinite(step) and (steps := (last - first) / step) >= 0):
            raise InputError("this sequence does not reach its end.", where, "Write it as 1:10 or seq(0, 10, 2).")
        self.allocate(steps + 1, where)
        return first + step * np.arange(math.floor(steps + 1e-10) + 1.0)

    def matched(self, word: str, entries: list[REntry]) -> Arguments:
        """Arguments by name, and the rest by position, as R matches them."""
        arguments: Arguments = {}
        for entry in sorted(entries, key=lambda entry: not entry.name):
            free = [name for name in PARAMETERS[word] if name not in arguments]
            if not (names := [name for name in free if name.startswith(entry.name)]):
                fix = f"Its arguments are {', '.join(PARAMETERS[word])}. Otherwise write the values out."
                raise InputError(f"{word}() cannot take this argument.", entry.span, fix)
            arguments[names[0]] = entry.value
        return arguments

    def constructed(self, word: str, arguments: Arguments, where: Span) -> RValue:
        if word == "seq":
            ends = [self.flat(arguments.get(name)).tolist() for name in ("from", "to")]
            step = self.flat(arguments.get("by"), -1 if ends[0] > ends[1] else 1).tolist()
            if [len(each) for each in (*ends, step)] != [1, 1, 1]:
                raise InputError("seq() needs a first and a last number.", where, "Write it as seq(0, 10, 2).")
            return RValue(where, self.sequence(ends[0][0], ends[1][0], step[0], where))
        if "length" in PARAMETERS[word]:
            self.allocate(size := self.counts(arguments.get("length"), where, 0)[0], where)
            return RValue(where, words=[]) if word == "character" else RValue(where, np.zeros(size))
        given = arguments.get(PARAMETERS[word][0])
        if given and given.words is not None:
            if word in CONVERSIONS or not given.words:
                return replace(given, numbers=np.empty(0))
            positions = {**arguments, PARAMETERS[word][0]: replace(given, words=None)}
            return replace(self.constructed(word, positions, where), words=given.words)
        values = self.flat(given, np.nan)
        if given and given.levels and word not in CONVERSIONS:
            raise InputError(f"{word}() cannot take a factor.", given.span, "Write the values out.")
        if word in CONVERSIONS:
            return RValue(where, np.trunc(values) if word == "as.integer" else values)
        if word == "rep":
            return RValue(where, self.repeated(values, arguments, where))
        if word == "array":
            shape = self.counts(arguments.get("dim"), where, len(values), MAX_DIMENSIONS)
        else:
            rows, columns = (self.counts(arguments.get(name), where, 0)[0] for name in ("nrow", "ncol"))
            rows = rows or -(-len(values) // (columns or 1))
            shape = [rows, columns or -(-len(values) // (rows or 1))]
        if len(values) == 1:
            self.allocate(math.prod(shape), where)
            values = values.repeat(math.prod(shape))
        by_row = self.counts(arguments.get("byrow"), where, 0)[0] > 0
        return RValue(where, self.shaped(values, shape, by_row, where))

    def repeated(self, values: Array, arguments: Arguments, where: Span) -> Array:
        (each,) = self.counts(arguments.get("each"), where, 1)
        self.allocate(max(len(values), 1) * (each - 1), where)
        values = values.repeat(each)
        if "length.out" in arguments:
            self.allocate(size := self.counts(arguments["length.out"], where)[0], where)
            return np.resize(values, size)
        times = self.counts(arguments.get("times"), where, 1, max(len(values), 1))
        if len(times) not in (1, len(values)):
            raise InputError("rep() needs one count, or one for each value.", where, "Write the values out.")
        self.allocate(sum(times) * (max(len(values), 1) if len(times) == 1 else 1), where)
        return np.tile(values, times[0]) if len(times) == 1 else values.repeat(times)

    def structure(self, entries: list[REntry], where: Span) -> RValue:
        attributes = {ATTRIBUTES.get(entry.name.lower(), entry.name): entry for entry in entries}
        if len(attributes) < len(entries):
            raise InputError("this structure() has values outside c(...), or a part twice.", where, MATRIX_FORM)
        if not (body := attributes.get("data")) or (body.value.entries is None and len(entries) == 1):
            raise InputError("this structure() needs both its values and its dimensions.", where, MATRIX_FORM)
        names, classes, levels = (
            (attributes[key].value.words or []) if key in attributes else [] for key in ("names", "class", "levels")
        )
        if (columns := body.value.entries) is not None:
            if len(names) == len(columns):
                columns = [replace(column, name=name) for name, column in zip(names, columns, strict=True)]
            return RValue(where, entries=columns, classes=classes)
        if not (dimensions := attributes.get("dim")):
            return replace(body.value, span=where, classes=classes, levels=levels)
        values, shape = (
            self.flat(replace(body.value, words=None)),
            self.counts(dimensions.value, where, most=MAX_DIMENSIONS),
        )
        # WinBUGS needs '.Data =' in a bare list, and has no other attribute. R never writes '.Data ='.
        r_only = len(entries) > 2 or dimensions.name == "dim"
        by_row = self.winbugs and bool(body.name) and not r_only
        from_r = r_only or bool(R_INTEGERS.search(dimensions.value.span.text))
        by_column = not (self.winbugs and body.name) and (from_r or not (self.winbugs or body.name))
        array = self.shaped(values, shape, by_row, dimensions.span)
        unordered = not (by_row or by_column or np.array_equal(array.ravel(), values, equal_nan=True))
        return RValue(where, array, body.value.words, classes=classes, levels=levels, unordered=unordered)

    def attribute(self, name: str) -> RValue:
        """An argument of structure(). One that does not bear on the numbers may be any R code, and is passed over."""
        start, depth = self.token.span, 0
        if name.lower() in ATTRIBUTES:
            value = self.value()
            return replace(value, span=start.to(self.last))
        while self.token.kind != "end" and (depth or self.token.text not in (",", ")")):
            depth += NESTING.get(self.token.text, 0)
            if not (self.token.kind == "symbol" and self.name()):
                self.advance()
        return RValue(start)

    def shaped(self, values: Array, shape: list[int], by_row: bool, where: Span) -> Array:
        if math.prod(shape) == len(values) > 0:
            return values.reshape(shape, order="C" if by_row else "F")
        if len(values) or math.prod(shape):
            sizes = " × ".join(f"{size:.15g}" for size in shape)
            needed = f"{math.prod(shape):,}" if math.prod(shape) < 10**30 else "far more"
            cause = f"this array has {counted(len(values), 'value')}, but its dimensions {sizes} need {needed}."
            self.faults.add(InputError(cause, where, "Look for a missing value or comma, and pad short rows with NA."))
        return values
