"""Errors in what the user gave: the place, the cause and the fix."""

import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

from consilience.glossary import Glossary, renamed

EXCERPT_WIDTH = 100
MAX_FAULTS = 20
# Repeats of a fault are shown once, but each costs time.
MAX_REPEATS = 1000
# Lines are counted once for each chunk of this many characters.
LINE_CHUNK = 4096


@dataclass(frozen=True)
class Cell:
    """A place in a spreadsheet, counted from 0. In a CSV file it has a `line` too.

    With no `sheet` it is a place in a text, such as a setting in study.toml that is read as a cell would be.
    """

    file: str
    sheet: str
    row: int
    column: int
    line: int = 0

    @property
    def name(self) -> str:
        letters, column = "", self.column
        while column >= 0:
            letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
        return f"{letters}{self.row + 1}"

    @property
    def row_name(self) -> str:
        return f"row {self.row + 1}"

    def __str__(self) -> str:
        if not self.sheet:
            return f"{self.file}:{self.line}:{self.column + 1}"
        where = f":{self.line}" if self.line else f", sheet '{self.sheet}'"
        return f"{self.file}{where}, cell {self.name}"


def column_number(letters: str) -> int:
    """The number of a spreadsheet's column, from its capital letters: 1 for A, 27 for AA."""
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


@dataclass(frozen=True)
class Origin:
    """The cell that says what a row of evidence estimates, and the generated node that holds that `estimand`."""

    cell: Cell
    estimand: str


@dataclass(frozen=True, eq=False)
class Source:
    """A text under the name by which the user knows it. If it was made from `cells`, they are given by line.

    A model that was generated from a table has a `glossary`, and the `origins` of the nodes that belong to one row.
    The priors of the `fitted` nodes were worked out from the table's figures, and not typed.
    """

    name: str
    text: str = field(repr=False)
    # The file exactly as it was saved, if the text came from one.
    saved: bytes | None = field(default=None, repr=False)
    cells: Mapping[int, Cell] = field(default_factory=dict, repr=False)
    glossary: Glossary = field(default_factory=dict, repr=False)
    origins: Mapping[str, Origin] = field(default_factory=dict, repr=False)
    fitted: frozenset[str] = field(default=frozenset(), repr=False)

    @cached_property
    def _lines_by_chunk(self) -> list[int]:
        starts = range(0, len(self.text), LINE_CHUNK)
        return list(accumulate((self.text.count("\n", start, start + LINE_CHUNK) for start in starts), initial=1))

    def line_at(self, position: int) -> int:
        """The line number of a position, in constant time, so that locating every statement is not quadratic."""
        chunk = min(position, len(self.text)) // LINE_CHUNK
        return self._lines_by_chunk[chunk] + self.text.count("\n", chunk * LINE_CHUNK, position)


@dataclass(frozen=True, slots=True)
class Span:
    """The characters from `start` up to `end` of a source."""

    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.line_at(self.start)

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def cell(self) -> Cell | None:
        return self.source.cells.get(self.line)

    @property
    def is_generated(self) -> bool:
        return bool(self.source.glossary)

    def of_node(self, label: str) -> "Span":
        """The place of one of the nodes that this statement defines. A generated loop covers many rows of a table."""
        if not (origin := self.source.origins.get(label)):
            return self
        return Span(replace(self.source, cells={self.line: origin.cell}), self.start, self.end)

    def to(self, last: "Span") -> "Span":
        return Span(self.source, self.start, last.end)

    def __str__(self) -> str:
        return str(self.cell or f"{self.source.name}:{self.line}")


class LocatedText(str):
    """A string that remembers the cell in which it was typed."""

    span: Span

    def __new__(cls, text: str, cell: Cell) -> "LocatedText":
        placed = super().__new__(cls, text)
        placed.span = Span(
            Source(str(cell), text, cells=dict.fromkeys(range(1, text.count("\n") + 2), cell)), 0, len(text)
        )
        return placed

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """A copy, as in results, is plain text."""
        return str, (str(self),)


class InputError(ValueError):
    """The model, the data, the study or an option cannot be used as given. `others` were found in the same pass.

    Where code must tell errors apart, `code` names the kind and `subject` the node or name concerned.
    """

    def __init__(
        self, cause: str, span: Span | None = None, fix: str = "", aside: str = "", *, code: str = "", subject: str = ""
    ) -> None:
        if span and span.is_generated:
            cause, fix, aside = renamed(cause, span.source.glossary), renamed(fix, span.source.glossary), ""
        super().__init__(cause, span, fix, aside)
        self.cause, self.span, self.fix, self.aside = cause, span, fix, aside
        self.code, self.subject = code, subject
        self.others: list[InputError] = []

    @property
    def cell(self) -> Cell | None:
        return self.span.cell if self.span else None

    def within(self, context: str) -> "InputError":
        """The same error, saying first which part of a study it arose in."""
        error = InputError(
            f"{context}, {self.cause}", self.span, self.fix, self.aside, code=self.code, subject=self.subject
        )
        error.others = self.others
        return error

    def __str__(self) -> str:
        lines = [self.cause]
        if self.span and self.cell:
            lines = [f"{self.cell}: {self.cause}", *_excerpt(self.span, self.aside, "")]
            lines = lines if self.span.text and not self.span.is_generated else lines[:1]
        elif self.span:
            lines = [f"{self.span}:{self.span.column}: {self.cause}", *_excerpt(self.span, self.aside, self.span.line)]
        own = "\n".join(printable(line) for line in [*lines, self.fix] if line)
        return "\n\n".join([own, *map(str, self.others)])


class Faults:
    """Collects errors, so that one run reports all that it can find. At MAX_FAULTS it stops looking."""

    def __init__(self) -> None:
        self.found: dict[str, InputError] = {}
        self.added = 0

    def add(self, error: InputError) -> None:
        others, error.others = error.others, []
        for each in (error, *others):
            self.found.setdefault(each.cause if each.aside else f"{each.span} {each.cause}", each)
        self.added += 1
        if len(self.found) >= MAX_FAULTS or self.added >= MAX_REPEATS:
            self.raise_any()

    @contextmanager
    def caught(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(error)

    def raise_any(self) -> None:
        if self.found:
            first, *others = list(self.found.values())[:MAX_FAULTS]
            first.others = others
            raise first from None


def _excerpt(span: Span, aside: str, number: int | str) -> list[str]:
    """The source line, and under it the marks at the span."""
    column = span.column - 1
    skipped = 0 if column < EXCERPT_WIDTH - 20 else column - 40
    first = span.start - column + skipped
    shown = span.source.text[first : first + EXCERPT_WIDTH].partition("\n")[0]
    marks = "^" * max(1, min(span.end - span.start, len(shown) - column + skipped))
    return [f"{number:>5} | {shown}", f"      | {' ' * (column - skipped)}{marks} {aside}".rstrip()]


def printable(text: str) -> str:
    """The text with spaces for control characters, which a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word for which this one is likeliest a slip, whatever the letter case."""
    by_lower = {name.lower(): name for name in known if name != word}
    close = difflib.get_close_matches(word.lower()[:100], by_lower, n=1)
    return by_lower[close[0]] if close else None


def suggestion(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """ "Did you mean ...?" with the nearest known word, or `otherwise` if none is near."""
    return f"Did you mean {meant}?" if (meant := nearest(word, known)) else otherwise


def listing(names: Sequence[str], most: int = 6) -> str:
    """The names in prose: 'a, b and c', or beyond `most` of them, 'a, b and 12 more'."""
    shown = list(names) if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return " and ".join([", ".join(shown[:-1]), shown[-1]]) if len(shown) > 1 else "".join(shown)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
