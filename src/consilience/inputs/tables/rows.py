"""The rows of a table, each value in its cell, and which rows count.

Where a row shows signs of having been taken out, only its `use` can settle that.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, TypeVar

from consilience.errors import Cell, Faults, InputError, LocatedText, Span, listing, suggestion
from consilience.inputs.spreadsheets.row_marks import (
    ABOUT_EXCLUSION,
    NOTHING,
    TRUTHS,
    USE_WORDS,
    is_ticked,
    summary_formula,
)
from consilience.inputs.spreadsheets.sheet import (
    HIDDEN,
    MERGED,
    RECALCULATE,
    STRUCK,
    UNCALCULATED,
    CellValue,
    cell_text,
)
from consilience.inputs.tables.schema import MAX_HEADING, is_numeric, plain
from consilience.messages import Message, note

# Excel's errors, and what the workbook reader puts where there is no value to read.
BROKEN = re.compile(rf"#[A-Z][A-Z/0_]+[!?]?$|#{{3,}}$|Err:\d+$|{UNCALCULATED}|{MERGED}")
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mär|mrz|mai|okt|dez)[a-z]*\.?"
DATE = re.compile(
    rf"(?i)\d{{4}}-\d\d-\d\d(?: [\d:.]+)?|\d\d?/\d\d?/\d\d(?:\d\d)?(?: [\d:]+)?|\d\d?\.\d\d?\.\d{{4}}|\d\d:\d\d:\d\d"
    rf"|\d\d?[-. ]+{MONTH}(?:[-. ]+\d{{2,4}})?|{MONTH}[- ]\d{{2,4}}"
)
RESULT = re.compile(r"(?i)[-+(\[]?[.,]?\d(?:[-–\d.,;%/()\[\] ]|to|of|se)*|d[a-z]+\(.*")
Given = TypeVar("Given")
Read = TypeVar("Read")
MARKING_LOOKS = (HIDDEN, STRUCK)
SETTLE_BY_USE = "Write no under use to leave it out, or yes to count it. Add a column headed use if there is none."


@dataclass(frozen=True)
class Entry:
    """What a cell holds, under the `heading` as it was typed. It is false if it holds nothing, or a dash."""

    value: CellValue
    cell: Cell
    heading: str

    def __bool__(self) -> bool:
        return self.text.lower() not in NOTHING

    @cached_property
    def text(self) -> str:
        return " ".join(cell_text(self.value).split())

    @property
    def placed(self) -> LocatedText:
        return LocatedText(self.text, self.cell)

    @property
    def affirms(self) -> bool:
        """Whether it holds anything but a no, in a column that takes either a yes or what is wanted."""
        return bool(self) and TRUTHS.get(self.text.lower(), True)

    def error(self, cause: str, fix: str) -> InputError:
        return InputError(cause, Span(LocatedText("", self.cell).span.source, 0, 0), fix)

    def refuse_accidents(self) -> None:
        """Refuse what a spreadsheet did to the value: a date, an error, a merged cell, a formula with no result."""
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
        """The choice that the cell names, in any letter case, or "" if the cell is empty."""
        known = {plain(each): each for each in choices} | aliases
        if self and plain(self.text) not in known:
            fix = f"{suggestion(self.text, choices)} The choices are {listing(choices)}.".strip()
            raise self.error(f"{self.heading} cannot be {self.text}.", fix)
        return known[plain(self.text)] if self else ""


# The values of a sheet's settings, by name.
SheetSettings: TypeAlias = dict[str, list[Entry]]


def read_each(read: Callable[[Given], Read], given: Iterable[Given], faults: Faults) -> list[Read]:
    """What `read` gives for each that has no fault. The others' faults are collected."""
    found = []
    for each in given:
        with faults.caught():
            found.append(read(each))
    return found


def split_error(left: Entry, right: Entry, otherwise: str) -> InputError:
    """The error for two cells that may be one number, cut at a comma."""
    head, tail = left.text[-40:], right.text[:40]
    return left.error(
        f"{head},{tail} could be one value, or {head} and {tail} in two cells.",
        f'If it is one, put it in quotes: "{head},{tail}". {otherwise}',
    )


def is_result(entry: Entry) -> bool:
    """Whether it looks like a number, an estimate or a prior, as against words."""
    return is_numeric(entry.value) or bool(RESULT.fullmatch(entry.text[:MAX_HEADING]))


@dataclass(frozen=True)
class ExclusionMark:
    """A `sign` that a row may not count. One that `is_plain` has no other meaning."""

    entry: Entry
    sign: str
    is_plain: bool = False


@dataclass(frozen=True)
class Row:
    """The entries of a row by column. One that the table lacks is empty, and has the place of the `first` cell.

    `others` are the filled cells of the columns that are not read, notes among them. The `line` has a cell for
    each of the `header`, and the `subheading` is the last remark above the row.
    """

    entries: dict[str, Entry]
    first: Entry
    others: tuple[Entry, ...] = ()
    mark: ExclusionMark | None = None
    line: tuple[Entry, ...] = ()
    header: tuple[Entry, ...] = ()
    subheading: Entry | None = None

    def __getitem__(self, column: str) -> Entry:
        return self.entries[column] if column in self.entries else Entry("", self.first.cell, column)

    def filled(self, *columns: str) -> list[str]:
        return [column for column in columns or self.entries if self[column] and column != "notes"]


def marks_on(
    row: Row, looks: Mapping[Cell, str], formulas: Mapping[Cell, str], subheading: Entry | None
) -> Iterator[ExclusionMark]:
    """The signs that a row was taken out in its looks and formulas, and in the `subheading` above it."""
    for entry in (row[column] for column in row.filled() if column != "use"):
        if looks.get(entry.cell) in MARKING_LOOKS:
            yield ExclusionMark(entry, f"this is {looks[entry.cell]}")
        if entry.cell in formulas and (sign := summary_formula(formulas[entry.cell], entry.cell.column)):
            yield ExclusionMark(entry, *sign)
    if subheading and ABOUT_EXCLUSION.search(said := subheading.text[:MAX_HEADING]):
        yield ExclusionMark(row.first, f"this row is below “{said}”")


def is_used(row: Row, cautions: list[Message]) -> bool:
    use, mark = row["use"], row.mark
    used = USE_WORDS[use.text.lower()] if use.text.lower() in USE_WORDS else use.truth(not mark)
    if mark and not use and not mark.is_plain:
        raise mark.entry.error(f"{mark.sign}, so the row could be meant to count, or not.", SETTLE_BY_USE)
    if mark and used and mark.is_plain:
        raise use.error(f"this counts the row, but {mark.sign}.", "Change one of them.")
    if not used:
        cautions.append(note("row-left-out", "this row was left out, as the table asks.", row.first.cell))
    elif mark:
        cautions.append(note("marked-row-used", f"{mark.sign}, but its row was counted, as use asks.", mark.entry.cell))
    return used


def rows_in_use(rows: list[Row], cautions: list[Message], faults: Faults) -> list[Row]:
    refuse_unticked(rows, (), faults)
    return [row for row, used in read_each(lambda row: (row, is_used(row, cautions)), rows, faults) if used]


def refuse_unticked(rows: list[Row], questioned: Iterable[Row], faults: Faults) -> None:
    """Refuse an empty `use` where the other rows are ticked. A yes in a `questioned` row is an answer, and no tick."""
    asked = {row.first.cell for row in questioned} | {row.first.cell for row in rows if row.mark}
    marks = [row for row in rows if "use" in row.entries]
    answers = {row.first.cell: USE_WORDS.get(row["use"].text.lower()) for row in marks}
    ticked = is_ticked(answers.values(), [answer for cell, answer in answers.items() if cell not in asked])
    for row in marks:
        if not row["use"] and not row.mark and (ticked or row["use"].text):
            cause = "this row is not marked for use, so it could be counted or left out."
            faults.add(row["use"].error(cause, "Write yes to count it, or no to leave it out."))
