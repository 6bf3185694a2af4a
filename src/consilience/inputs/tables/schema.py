"""The description of a table: its columns, and the headings by which it is recognised."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias

from consilience.inputs.spreadsheets.sheet import HEADER_WITHIN, CellRows, CellValue

# What a column holds, which decides the checks on its cells. A count is whole, and a result is any other figure that a
# source reports. A formula or a prior may be a number too.
Content: TypeAlias = Literal["words", "count", "result", "number", "formula", "prior"]
FIGURES: tuple[Content, ...] = ("count", "result")
AMOUNTS: tuple[Content, ...] = (*FIGURES, "number", "formula")

MAX_COLUMNS = 200
MAX_HEADING = 100
LEVEL = re.compile(r"(\d\d?(?:[.,]\d+)?) ?%")
# Units that are a power of ten: in thousands, or per 1000. A year such as 2000, or N = 1000, is neither.
MULTIPLES = re.compile(
    r"(?i)(?<![\d=,.])(?<!= )1?0{0,2}[,. ']?000s?\b|thousand|[mb]illion"
    r"|[£$€¥] ?(?:k|m|bn)\b|\((?:k|m|bn)\)|\b10[\^²³⁴-⁹]|[x×] ?1(?:0|e\d)|\(100s\)|\b10*k\b|\bp(?:pm|mp)\b|‰"
    r"|(?:\bper|/) ?(?:100|1[ ,.]0|1e\d|hundred|mille)"
)
NUMERIC = re.compile(r"[-+]?[\d.,' /%]*\d[\d.,' /%]*")
# The ends of an interval as BUGS and R head them. A header of two rows adds its own words in brackets.
PERCENTILE = re.compile(r"(?:(?P<lower>2[.,]50?|5|10)|(?P<upper>97[.,]50?|95|90)) ?%(?: \[.*\])?")


@dataclass(frozen=True)
class Column:
    """A column of a table, or a setting, with the `help` that a workbook and the web app show for it.

    `aliases` are its other headings, with commas between. One that is not `usual` is left out of new sheets. One that
    is `as_text` is formatted so, since Excel would make a date of 1-5. The cells of an optional column have a
    `pattern`, by which it is noticed under a misspelt heading. A setting that `is_list` takes every cell to its right.
    """

    name: str
    help: str
    choices: tuple[str, ...] = ()
    aliases: str = ""
    usual: bool = True
    holds: Content = "words"
    as_text: bool = False
    pattern: str = ""
    is_list: bool = False


@dataclass(frozen=True, eq=False)
class TableSchema:
    """The columns of one table, whose sheet is called `name` or one of the `aliases`.

    A header is this table's if it has a heading from each set of the `signature`. The first set holds only the `key`,
    without which the table cannot be read. Override `column` for headings that cannot be listed, such as numbered ones,
    and `fits` to yield to another table. The columns source, use and notes mean the same in every table.

    `settings` are labels on its sheet, each with its value to the right. A table that `holds_data` has observations.
    Hiding one of the `adjustments` may be meant to switch it off, and is refused. Rows that are marked as left out are
    dropped before the design sees them, unless the table `selects_own_rows`: its translator then drops them from the
    context, and must itself ask about totals, and about numbers in thousands.

    A table that `reads_own_header` may have a column many times, once for each arm, say. Its design gets each row's
    whole `line`, and must itself refuse a wrong header and name the columns that it does not read. It may fill
    several sheets. A `mention` is the pattern of its results' names in a formula.
    """

    name: str
    columns: tuple[Column, ...]
    signature: tuple[set[str], ...] = ()
    aliases: tuple[str, ...] = ()
    settings: tuple[Column, ...] = ()
    holds_data: bool = False
    adjustments: tuple[str, ...] = ()
    selects_own_rows: bool = False
    reads_own_header: bool = False
    mention: str = ""

    @property
    def key(self) -> str:
        (key,) = self.signature[0]
        return key

    @cached_property
    def _columns(self) -> dict[str, Column]:
        return _by_heading(self.columns)

    @cached_property
    def _settings(self) -> dict[str, Column]:
        return _by_heading(self.settings)

    def column(self, heading: CellValue) -> Column | None:
        return self._columns.get(plain(heading) or _interval_end(heading))

    def header_columns(self, row: Sequence[CellValue]) -> list[Column | None]:
        """The column under each heading of a header. Override it where that depends on the other headings."""
        return list(map(self.column, row[:MAX_COLUMNS]))

    def joined_header(self, upper: Sequence[CellValue], lower: Sequence[CellValue]) -> list[str] | None:
        """For a table that reads its own header: one header from two rows, or None if the upper is no part of it."""
        return None

    def has_data(self, rows: CellRows) -> bool:
        """Whether a sheet of this table's name is meant for it, even beside another table's data."""
        return True

    def column_name(self, heading: CellValue) -> str | None:
        return column.name if (column := self.column(heading)) else None

    def holds(self, heading: CellValue, *contents: Content) -> bool:
        return (column := self.column(heading)) is not None and column.holds in contents

    def setting(self, label: CellValue) -> Column | None:
        return self._settings.get(plain(label))

    def setting_like(self, label: str) -> str | None:
        """The name of the setting for which an unknown label may be meant."""
        text, known = label.lower()[:MAX_HEADING], [each.name for each in self.settings if not each.is_list]
        meant = [each for each in known if each.split()[0] in text] or difflib.get_close_matches(text, known, 1, 0.75)
        return meant[0] if meant else None

    def columns_in(self, row: Sequence[CellValue]) -> set[str]:
        """The columns that a row names. Empty if it has numbers, but for a year over notes, or 2.5% and 97.5%."""
        cells = [cell for cell in row[:MAX_COLUMNS] if cell != ""]
        numbers = list(filter(is_numeric, cells))
        if {"lower", "upper"} <= set(map(_interval_end, numbers)):
            numbers = [cell for cell in numbers if not _interval_end(cell)]
        found = {name for cell in cells if cell not in numbers and (name := self.column_name(cell))} - {"notes"}
        return found if 2 * len(numbers) < len(found) else set()

    def fits(self, row: Sequence[CellValue]) -> bool:
        """Whether a row has the whole signature, which identifies the table wherever it stands."""
        found = self.columns_in(row)
        return all(found & headings for headings in self.signature)

    def is_header(self, row: Sequence[CellValue]) -> bool:
        """Whether a row will do as the header where this table is expected."""
        return len(found := self.columns_in(row)) > 1 and self.key in found

    def header_row(self, rows: CellRows) -> int | None:
        return next((number for number, row in enumerate(rows[:HEADER_WITHIN]) if self.is_header(row)), None)


def _by_heading(columns: tuple[Column, ...]) -> dict[str, Column]:
    """A column's own name outranks another's alias."""
    aliases = {plain(alias): each for each in reversed(columns) for alias in each.aliases.split(",") if alias}
    return aliases | {plain(each.name): each for each in columns}


@lru_cache(maxsize=10_000)
def plain(heading: CellValue) -> str:
    """The letters and digits of a heading in lower case, without units in brackets or the 95 of lower95."""
    text = re.sub(r"\([^()]*\)|\[[^][]*\]|\d\d?(?:[.,]\d+)? ?%|(?<![\d.])95(?!\d)", "", str(heading)[:MAX_HEADING])
    return re.sub(r"[\W_]+", "", text).lower()


def _interval_end(heading: CellValue) -> str:
    found = PERCENTILE.fullmatch(str(heading)[:MAX_HEADING].strip())
    return (found and found.lastgroup) or ""


def is_numeric(cell: CellValue) -> bool:
    return not isinstance(cell, str) or bool(NUMERIC.fullmatch(cell[:MAX_HEADING]))
