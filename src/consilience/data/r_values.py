"""Values in the notation of S and R, which WinBUGS's `list()` and JAGS's dumps share. Nothing is evaluated as code."""

import math
import re
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from consilience.bugs.scanner import NUMBER, Scanner
from consilience.data.datum import MAX_DIMENSIONS, MAX_IMPLIED_VALUES
from consilience.errors import Faults, InputError, Span, counted
from consilience.maths.arrays import Array

MAX_NESTING = 50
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
    **dict.fromkeys(("numeric", "integer", "double", "logical"), ("length",)),
    **dict.fromkeys(CONVERSIONS, ("x",)),
}
CALLS = ("c", "list", "structure", "data.frame", *PARAMETERS)


@dataclass(frozen=True)
class Value:
    """Numbers, text or a list's entries. `filled` says how a `structure()` or a factor was understood."""

    span: Span
    numbers: Array = field(default_factory=lambda: np.empty(0))
    words: list[str] | None = None
    entries: "list[Entry] | None" = None
    filled: str = ""


@dataclass(frozen=True)
class Entry:
    """The name is empty if there is none."""

    name: str
    span: Span
    value: Value


Arguments: TypeAlias = dict[str, Value]


class ValueReader(Scanner):
    """A fault that leaves the brackets intact goes to `faults`, and reading goes on."""

    def __init__(self, span: Span, faults: Faults) -> None:
        super().__init__(span)
        self.faults, self.depth, self.spare = faults, 0, MAX_IMPLIED_VALUES
        # WinBUGS fills by row inside a bare list(); R fills by column.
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

    def value(self) -> Value:
        start = self.token.span
        if self.token.kind == "name" and self.following.text == "(":
            return self.call()
        if self.token.kind == "symbol" and (text := self.name()):
            return Value(text[1], words=[text[0]])
        if self.accept("NULL"):
            return Value(start)
        first = self.number()
        if not self.accept(":"):
            return Value(start, np.array(first))
        last = self.number()
        return Value(start, self.sequence(first, last, math.copysign(1, last - first), start.to(self.last)))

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

    def call(self) -> Value:
        word = self.token.text
        if (word := word.lower() if word.lower() in ("c", "list", "structure") else word) not in CALLS:
            raise self.unexpected("a number or c(...)", "Write the values out, as in c(10, 10, 10).")
        start = self.advance().span
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise InputError(f"brackets are nested more than {MAX_NESTING} deep.", start, FORM)
        entries = self.entries(word)
        self.depth -= 1
        if word in ("list", "data.frame"):
            return Value(start, entries=entries)
        if word == "c":
            if any(entry.value.words is not None for entry in entries):
                return Value(start, words=[text for entry in entries for text in entry.value.words or ()])
            return Value(start, np.concatenate([np.empty(0), *(self.flat(entry.value) for entry in entries)]))
        if word == "structure":
            return self.structure(entries, start)
        return self.built(word, self.matched(word, entries), start)

    def entries(self, word: str) -> list[Entry]:
        opening, entries = self.advance().span, []
        while self.token.text != ")":
            start = self.token.span
            if word == "c" and (run := self.run()) is not None:
                entries.append(Entry("", start, Value(start, run)))
                continue
            name = self.name()
            if name and not self.accept("="):
                if word == "list" and self.depth == 1 and self.token.text != "(":
                    raise self.unexpected("'='", FORM)
                self.seek(start.start)
                name = None
            entries.append(Entry(*(name or ("", start)), self.value()))
            if not self.accept(","):
                break
        what = "values with commas, and write decimals with a point" if word == "c" else "variables with commas"
        self.close(opening, ")", f"Separate {what}. Every '(' needs its ')'.")
        return entries

    def run(self) -> Array | None:
        """Plain numbers are read many at a time. Anything else goes token by token, so that a fault has a place."""
        if not (found := RUN.match(self.text, self.token.span.start, self.end)):
            return None
        texts = found[0].replace("NA", "nan").replace("L", "").split(",")[:-1]
        values = np.array(texts, float)
        if (overflows := np.flatnonzero(np.isinf(values))).size:
            self.seek(found.start() + sum(len(text) + 1 for text in found[0].split(",")[: overflows[0]]))
            raise self.unexpected("a finite number", "Write a smaller number, or Inf.")
        self.seek(found.end())
        return values

    def flat(self, value: Value | None, default: float | None = None) -> Array:
        if value is None:
            return np.array([] if default is None else [default], float)
        if value.words is not None or value.entries is not None or value.numbers.ndim > 1:
            raise InputError("expected a number or a vector of numbers.", value.span, FORM)
        return value.numbers.ravel()

    def counts(self, value: Value | None, where: Span, default: int | None = None, most: int = 1) -> list[int]:
        sizes = self.flat(value, default)
        if not (1 <= len(sizes) <= most and (np.isfinite(sizes) & (sizes >= 0) & (sizes == np.floor(sizes))).all()):
            wanted = "one whole number" if most == 1 else f"up to {most:,} whole numbers"
            raise InputError(f"a size here must be {wanted}.", value.span if value else where, "Write the size out.")
        return [int(size) for size in sizes]

    def spend(self, count: float, where: Span) -> None:
        if not count <= self.spare:
            cause = f"sequences and repeats may make at most {MAX_IMPLIED_VALUES:,} values in a file."
            raise InputError(cause, where, "Check the numbers here, or make the values in the model.")
        self.spare -= int(count)

    def sequence(self, first: float, last: float, step: float, where: Span) -> Array:
        if not (step and math.isfinite(step) and (steps := (last - first) / step) >= 0):
            raise InputError("this sequence does not reach its end.", where, "Write it as 1:10 or seq(0, 10, 2).")
        self.spend(steps + 1, where)
        return first + step * np.arange(math.floor(steps + 1e-10) + 1.0)

    def matched(self, word: str, entries: list[Entry]) -> Arguments:
        """Arguments by name, and the rest by position, as R matches them."""
        arguments: Arguments = {}
        for entry in sorted(entries, key=lambda entry: not entry.name):
            free = [name for name in PARAMETERS[word] if name not in arguments]
            if not (names := [name for name in free if name.startswith(entry.name)]):
                fix = f"Its arguments are {', '.join(PARAMETERS[word])}. Otherwise write the values out."
                raise InputError(f"{word}() cannot take this argument.", entry.span, fix)
            arguments[names[0]] = entry.value
        return arguments

    def built(self, word: str, arguments: Arguments, where: Span) -> Value:
        if word == "seq":
            ends = [self.flat(arguments.get(name)).tolist() for name in ("from", "to")]
            step = self.flat(arguments.get("by"), -1 if ends[0] > ends[1] else 1).tolist()
            if [len(each) for each in (*ends, step)] != [1, 1, 1]:
                raise InputError("seq() needs a first and a last number.", where, "Write it as seq(0, 10, 2).")
            return Value(where, self.sequence(ends[0][0], ends[1][0], step[0], where))
        if "length" in PARAMETERS[word]:
            self.spend(size := self.counts(arguments.get("length"), where, 0)[0], where)
            return Value(where, np.zeros(size))
        given = arguments.get(PARAMETERS[word][0])
        if given and given.words is not None:
            return given
        values = self.flat(given, np.nan)
        if word in CONVERSIONS:
            return Value(where, np.trunc(values) if word == "as.integer" else values)
        if word == "rep":
            return Value(where, self.repeated(values, arguments, where))
        if word == "array":
            shape = self.counts(arguments.get("dim"), where, len(values), MAX_DIMENSIONS)
        else:
            rows, columns = (self.counts(arguments.get(name), where, 0)[0] for name in ("nrow", "ncol"))
            rows = rows or -(-len(values) // (columns or 1))
            shape = [rows, columns or -(-len(values) // (rows or 1))]
        if len(values) == 1:
            self.spend(math.prod(shape), where)
            values = values.repeat(math.prod(shape))
        by_row = self.counts(arguments.get("byrow"), where, 0)[0] > 0
        return Value(where, self.shaped(values, shape, by_row, where))

    def repeated(self, values: Array, arguments: Arguments, where: Span) -> Array:
        (each,) = self.counts(arguments.get("each"), where, 1)
        self.spend(max(len(values), 1) * (each - 1), where)
        values = values.repeat(each)
        if "length.out" in arguments:
            self.spend(size := self.counts(arguments["length.out"], where)[0], where)
            return np.resize(values, size)
        times = self.counts(arguments.get("times"), where, 1, max(len(values), 1))
        if len(times) not in (1, len(values)):
            raise InputError("rep() needs one count, or one for each value.", where, "Write the values out.")
        self.spend(sum(times) * (max(len(values), 1) if len(times) == 1 else 1), where)
        return np.tile(values, times[0]) if len(times) == 1 else values.repeat(times)

    def structure(self, entries: list[Entry], where: Span) -> Value:
        attributes = {entry.name.lstrip(".").lower(): entry for entry in entries}
        body = attributes.get("data") or attributes.get("")
        if len(attributes) < len(entries):
            raise InputError("this structure() has values outside c(...), or a part twice.", where, MATRIX_FORM)
        if not body or (body.value.entries is None and len(entries) == 1):
            raise InputError("this structure() needs both its values and its dimensions.", where, MATRIX_FORM)
        if body.value.entries is not None:
            names = attributes["names"].value.words if "names" in attributes else None
            if not names or len(names) != len(body.value.entries):
                return body.value
            renamed = [Entry(name, old.span, old.value) for name, old in zip(names, body.value.entries, strict=True)]
            return Value(where, entries=renamed)
        if body.value.words is not None:
            return body.value
        values = self.flat(body.value)
        if not (dimensions := attributes.get("dim")):
            return Value(where, values, filled="factor" if attributes.keys() & {"levels", "label"} else "")
        shape = self.counts(dimensions.value, where, most=MAX_DIMENSIONS)
        by_row = bool(body.name) and self.winbugs
        filled = "" if sum(size > 1 for size in shape) < 2 else "by row" if by_row else "by column"
        filled += " despite .Data" if filled == "by column" and body.name else ""
        return Value(where, self.shaped(values, shape, by_row, dimensions.span), filled=filled)

    def shaped(self, values: Array, shape: list[int], by_row: bool, where: Span) -> Array:
        if math.prod(shape) == len(values) > 0:
            return values.reshape(shape, order="C" if by_row else "F")
        if len(values) or math.prod(shape):
            sizes = " × ".join(f"{size:.15g}" for size in shape)
            needed = f"{math.prod(shape):,}" if math.prod(shape) < 10**30 else "far more"
            cause = f"this array has {counted(len(values), 'value')}, but its dimensions {sizes} need {needed}."
            self.faults.add(InputError(cause, where, "Look for a missing value or comma, and pad short rows with NA."))
        return values
