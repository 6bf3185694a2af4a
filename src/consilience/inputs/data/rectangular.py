"""WinBUGS's rectangular tables: headers such as `y[]` and `t[,1]`, rows of numbers, and perhaps END."""

import re
from collections.abc import Iterator

import numpy as np

from consilience.errors import Faults, InputError, Source, Span, counted
from consilience.inputs.data.datasets import NAME, Dataset, VariablePiece, column_named
from consilience.inputs.data.start_values import role_named
from consilience.inputs.spreadsheets.grid import SAMPLE
from consilience.inputs.spreadsheets.numerals import NUMERAL, numeral, plain_numbers
from consilience.inputs.spreadsheets.row_marks import exclusions, summaries
from consilience.language.data import Datum
from consilience.language.maths.arrays import Array
from consilience.messages import Message, note

BLANK = r"[^\S\n]*+"
HEADER = re.compile(rf"{NAME}{BLANK}\[[0-9, \t]{{0,200}}+\]")
HEADER_LINE = re.compile(rf"{BLANK}(?:{HEADER.pattern}{BLANK})++(?=#|$)", re.MULTILINE)
# Only a line with a letter that no number has can end a table.
WORDY = re.compile(r"#[^\n]*+|[^-+0-9.eENA\s]")
END = re.compile(r"(?<!\S)END\s*$", re.IGNORECASE)
SKIPPED = re.compile(r"(?:\s+|#[^\n]*)*+")
# Rows this short fit on any page, so two lines that add up to one are two faulty rows.
NEVER_WRAPPED = 4
BATCH = 100_000


def has_empty_cells(text: str) -> bool:
    """Whether a table with WinBUGS's headers is really a sheet saved with tabs, whose empty cells are missing."""
    header = text[:SAMPLE].partition("\n")[0]
    if not (HEADER_LINE.fullmatch(header) and "\t" in header and all(header.split("\t"))) or "#" in text:
        return False
    lines = [line for line in text.split("\n") if line.strip()]
    tabs = header.count("\t")
    return all(line.count("\t") == tabs for line in lines) and any(len(line.split()) <= tabs for line in lines[1:])


def read_table(source: Source, text: str, start: int, faults: Faults) -> tuple[Dataset, int]:
    """The table whose header starts at `start` of the source's plain `text`, and where it ends."""
    headers: list[Span] = []
    position = start
    while line := HEADER_LINE.match(text, position):
        headers += [Span(source, *found.span()) for found in HEADER.finditer(text, position, line.end())]
        position = skipped.end() if (skipped := SKIPPED.match(text, line.end())) else line.end()
    last, end = _end(text, position)
    body = _Body(Span(source, position, last), text, len(headers), faults)
    rows = body.rows()
    body.check_comments()
    if not rows.size and not faults.found:
        faults.add(InputError("this table has no rows.", headers[0], "Put a row of numbers below the headers."))
    pieces = [
        VariablePiece(name, Datum(rows[:, number].copy(), header), indices)
        for number, header in enumerate(headers)
        for name, indices in [column_named(header.text)]
    ]
    return Dataset(pieces, cautions=body.cautions), end


def _end(text: str, position: int) -> tuple[int, int]:
    """Where the rows end, and where the next thing starts. With no END, that is another table, a list or a heading."""
    while found := WORDY.search(text, position):
        if found[0][0] == "#":
            position = found.end()
            continue
        first = text.rfind("\n", 0, found.start()) + 1
        position = text.find("\n", first) % (len(text) + 1)
        line = text[first:position].partition("#")[0]
        if end := END.search(line):
            return first + end.start(), position
        if HEADER_LINE.match(line) or re.search(r"list\s*\(|<-|\{", line) or _is_heading(line):
            # Comments just above the next thing are its heading.
            while first and text[(above := text.rfind("\n", 0, first - 1) + 1) : first].lstrip()[:1] in ("", "#"):
                first = above
            return first, first
    return len(text), len(text)


def _is_heading(line: str) -> bool:
    return bool(role_named(line)) and not NUMERAL.fullmatch(line.split()[0])


class _Body:
    """The rows of a table that is `width` columns wide."""

    def __init__(self, span: Span, text: str, width: int, faults: Faults) -> None:
        self.span, self.text, self.width, self.faults = span, text, width, faults
        self.cautions: list[Message] = []

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        """Where each line with values starts, and the values."""
        start = self.span.start
        while start < self.span.end:
            end = self.text.find("\n", min(start + BATCH, self.span.end), self.span.end) % (self.span.end + 1)
            for line in self.text[start:end].split("\n"):
                if values := line.partition("#")[0].split():
                    yield start, values
                start += len(line) + 1

    def rows(self) -> Array:
        texts: list[str] = []
        batches, starts, counts, pending = [], [], [], self.span.start
        for start, values in self.lines():
            if len(texts) > BATCH:
                batches.append(self.numbers(texts, pending))
                texts, pending = [], start
            texts += values
            starts.append(start)
            counts.append(len(values))
        numbers = np.concatenate([*batches, self.numbers(texts, pending)])
        if any(count != self.width for count in counts):
            self.check_rows(starts, counts)
        return numbers[: len(numbers) - len(numbers) % self.width].reshape(-1, self.width)

    def numbers(self, texts: list[str], start: int) -> Array:
        if texts and (plain := plain_numbers("\n".join(texts))) is not None:
            return plain
        values = [numeral(text) for text in texts]
        if None in values:
            words = (word for word in re.compile(r"#[^\n]*|[^\s#]+").finditer(self.text, start) if word[0][0] != "#")
            for value, word in zip(values, words, strict=False):
                if value is None:
                    fix = "Write NA for a missing value, start a comment with #, and end the table with END."
                    if "," in word[0] and NUMERAL.match(word[0]):
                        fix = "Separate values with spaces, write decimals with a point, and do not group thousands."
                    span = Span(self.span.source, *word.span())
                    self.faults.add(InputError(f"expected a finite number, but found '{word[0][:40]}'.", span, fix))
        return np.array(values, float)

    def check_comments(self) -> None:
        """Ask about a row whose comment, which is its label, marks it as excluded or as a total."""
        if self.text.find("#", self.span.start, self.span.end) < 0:
            return
        labels = {start: self.line(start).text.partition("#")[2].strip("# \t") for start, _ in self.lines()}
        marks = summaries("", list(labels.values())) | exclusions("", set(labels.values()))
        for start, label in labels.items():
            if label in marks:
                cause = f"{marks[label].words}, so the row could be meant to count, or not."
                fix = "To count it, reword the comment. To leave it out, start the line with #."
                self.faults.add(InputError(cause, self.line(start), fix))

    def check_rows(self, starts: list[int], counts: list[int]) -> None:
        """WinBUGS ignores line ends, so one lost value shifts all that follow. Here a row must end with its line."""
        width = self.width
        if len(counts) > 1 and len(set(counts)) == 1 and (width == 1 or width % counts[0] == 0):
            reading = "each is several rows" if width == 1 else "each row runs over several lines"
            cause = (
                f"every line has {counted(counts[0], 'value')}, but the table has {counted(width, 'column')}. Either "
                f"{reading}, or the headers do not match the columns."
            )
            fix = "Put each row on one line, with a header for each column."
            self.faults.add(InputError(cause, self.line(starts[0]), fix))
            return
        if (len(counts) == 1 and counts[0] % width == 0) or (width == 1 and len(set(counts[:-1])) == 1 < counts[0]):
            text = f"this line was read as {counts[0] // width:,} rows, as WinBUGS would."
            self.cautions.append(note("rows-on-one-line", text, self.line(starts[0])))
            return
        wrapped: dict[tuple[int, ...], int] = {}
        # A short row among whole ones must not be joined to the row after it.
        may_wrap = width > NEVER_WRAPPED or width not in counts
        first = 0
        while first < len(counts):
            after, total = first + 1, counts[first]
            while may_wrap and after < len(counts) and total + counts[after] <= width:
                after, total = after + 1, total + counts[after]
            if total == width:
                wrapped.setdefault(tuple(counts[first:after]), first)
            else:
                where = f", over {after - first:,} lines" if after > first + 1 else ""
                cause = f"this row has {counted(total, 'value')}{where}, but the table has {counted(width, 'column')}."
                fix = (
                    "Write NA for each missing value."
                    if total < width
                    else "Look for a space inside a number, or a missing header or #."
                )
                self.faults.add(InputError(cause, self.line(starts[first]), fix))
            first = after
        if len(wrapped) > 1:
            first = next(first for lengths, first in wrapped.items() if len(lengths) > 1)
            text = (
                f"this line is short of the table's {width:,} columns, and with what follows makes exactly one row. "
                "It and any like it were read so, as WinBUGS would."
            )
            self.cautions.append(note("row-over-several-lines", text, self.line(starts[first])))

    def line(self, start: int) -> Span:
        return Span(self.span.source, start, self.text.find("\n", start) % (len(self.text) + 1))
