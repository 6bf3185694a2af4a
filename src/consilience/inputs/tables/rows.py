"""The rows of a table, with each value by its column and in its cell."""

import re
from dataclasses import dataclass
from functools import cached_property

from consilience.errors import Cell, InputError, Placed, Span, listing, suggestion
from consilience.inputs.data.cells.sheet import MERGED, RECALCULATE, UNCALCULATED
from consilience.inputs.data.row_marks import NOTHING, TRUTHS
from consilience.inputs.tables.book import Value
from consilience.inputs.tables.headings import LONGEST_HEADING, is_numeric, plain

# Excel's errors, and what the workbook reader puts where there is no value to read.
BROKEN = re.compile(rf"#[A-Z][A-Z/0_]+[!?]?$|#{{3,}}$|Err:\d+$|{UNCALCULATED}|{MERGED}")
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mär|mrz|mai|okt|dez)[a-z]*\.?"
DATE = re.compile(
    rf"(?i)\d{{4}}-\d\d-\d\d(?: [\d:.]+)?|\d\d?/\d\d?/\d\d(?:\d\d)?(?: [\d:]+)?|\d\d?\.\d\d?\.\d{{4}}|\d\d:\d\d:\d\d"
    rf"|\d\d?[-. ]+{MONTH}(?:[-. ]+\d{{2,4}})?|{MONTH}[- ]\d{{2,4}}"
)
RESULT = re.compile(r"(?i)[-+(\[]?[.,]?\d(?:[-–\d.,;%/()\[\] ]|to|of|se)*|d[a-z]+\(.*")


@dataclass(frozen=True)
class Entry:
    """What a cell holds, under the `heading` as it was typed. It is false if it holds nothing, or a dash."""

    value: Value
    cell: Cell
    heading: str

    def __bool__(self) -> bool:
        return self.text.lower() not in NOTHING

    @cached_property
    def text(self) -> str:
        return " ".join(self.value.split()) if isinstance(self.value, str) else f"{self.value:.15g}"

    @property
    def placed(self) -> Placed:
        return Placed(self.text, self.cell)

    @property
    def affirms(self) -> bool:
        """Whether it holds anything but a no, in a column that takes either a yes or what is wanted."""
        return bool(self) and TRUTHS.get(self.text.lower(), True)

    def error(self, cause: str, fix: str) -> InputError:
        return InputError(cause, Span(Placed("", self.cell).span.source, 0, 0), fix)

    def refuse_accidents(self) -> None:
        """What a spreadsheet did to the value, and not its user."""
        if DATE.fullmatch(self.text):
            cause = f"{self.text} is a date or a time. Excel turns a fraction such as 12/15, or a range, into a date."
            fix = "Type it again as 12 of 15, or 1 to 5. Or put the events and the total in cells of their own."
            raise self.error(cause, fix)
        if self.text == UNCALCULATED:
            raise self.error("this formula has no stored result.", RECALCULATE)
        if self.text == MERGED:
            raise self.error("this is part of a merged cell with one number.", "Unmerge it, and fill in each cell.")
        if BROKEN.match(self.text):
            fix = "Mend the Excel formula. A formula of parameters is typed with no = before it."
            raise self.error(f"the cell shows the error {self.text}.", fix)

    def truth(self, default: bool) -> bool:
        if self and self.text.lower() not in TRUTHS:
            raise self.error(f"{self.heading} cannot be {self.text}.", "Write yes or no.")
        return TRUTHS[self.text.lower()] if self else default

    def choice(self, choices: tuple[str, ...], **aliases: str) -> str:
        """In any letter case. It is empty if the cell is."""
        known = {plain(each): each for each in choices} | aliases
        if self and plain(self.text) not in known:
            fix = f"{suggestion(self.text, choices)} The choices are {listing(choices)}.".strip()
            raise self.error(f"{self.heading} cannot be {self.text}.", fix)
        return known[plain(self.text)] if self else ""


def split_error(left: Entry, right: Entry, otherwise: str) -> InputError:
    """For two cells that may be one number, cut at a comma."""
    head, tail = left.text[-40:], right.text[:40]
    return left.error(
        f"{head},{tail} could be one value, or {head} and {tail} in two cells.",
        f'If it is one, put it in quotes: "{head},{tail}". {otherwise}',
    )


def is_result(entry: Entry) -> bool:
    """Whether it looks like a number, an estimate or a prior, as against words."""
    return is_numeric(entry.value) or bool(RESULT.fullmatch(entry.text[:LONGEST_HEADING]))


@dataclass(frozen=True)
class Mark:
    """A `sign` that a row may not count. One that `is_plain` has no other meaning."""

    entry: Entry
    sign: str
    is_plain: bool = False


@dataclass(frozen=True)
class Row:
    """A column that the table lacks is empty, and has the place of the row's `first` cell.

    `others` are the filled cells of the columns that are not read, notes among them.
    """

    entries: dict[str, Entry]
    first: Entry
    others: tuple[Entry, ...] = ()
    mark: Mark | None = None

    def __getitem__(self, column: str) -> Entry:
        return self.entries[column] if column in self.entries else Entry("", self.first.cell, column)

    def filled(self, *columns: str) -> list[str]:
        return [column for column in columns or self.entries if self[column] and column != "notes"]
