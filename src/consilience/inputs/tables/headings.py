"""Which row is a header, and which column each of its headings means."""

import re
from collections.abc import Sequence
from functools import lru_cache

from consilience.inputs.tables.columns import (
    DECISION,
    EVIDENCE,
    PARAMETERS,
    PROPOSED,
    SCENARIOS,
    SETTINGS,
    SHEETS,
    Column,
)

HEADER_WITHIN = 100
MOST_COLUMNS = 200
LONGEST_HEADING = 100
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
# A table is known by a heading from each of these sets. It cannot do without the first.
SIGNS = {
    PROPOSED: ({"estimates"}, {"study"}, {"fixed cost", "cost each"}),
    SCENARIOS: ({"scenario"}, {"leave out", "keep only"}),
    DECISION: ({"strategy"}, {"cost", "effect", "net benefit"}),
    EVIDENCE: ({"estimates"}, {"events", "estimate", "lower", "interval"}),
    PARAMETERS: ({"parameter"}, {"prior", "formula", "sums to one", "lower"}),
}
SHEET_NAMES = {role.lower(): role for role in SHEETS} | {
    "parameter": PARAMETERS,
    "priors": PARAMETERS,
    "decisions": DECISION,
    "proposed studies": PROPOSED,
    "scenario": SCENARIOS,
}
Cells = Sequence[str | float]


@lru_cache(maxsize=10_000)
def plain(heading: str | float) -> str:
    """Its letters in lower case, without units in brackets, or the 95 of lower95."""
    text = re.sub(r"\([^()]*\)|\[[^][]*\]|\d\d?(?:[.,]\d+)? ?%|(?<![\d.])95(?!\d)", "", str(heading)[:LONGEST_HEADING])
    return re.sub(r"[\W_]+", "", text).lower()


def _names(columns: tuple[Column, ...]) -> dict[str, str]:
    """A column's own name outranks another's alias."""
    aliases = {plain(alias): each.name for each in columns[::-1] for alias in each.aliases.split(",") if alias}
    return aliases | {plain(each.name): each.name for each in columns}


_BY_ROLE, _SETTINGS = {role: _names(columns) for role, columns in SHEETS.items()}, _names(SETTINGS)


def sheet_meant(name: str) -> str | None:
    """Not 'Evidence (2)', which is a copy."""
    return SHEET_NAMES.get(name.strip().lower())


def column_meant(heading: str | float, role: str) -> str | None:
    return _BY_ROLE[role].get(plain(heading) or _end_meant(heading))


def _end_meant(heading: str | float) -> str:
    found = PERCENTILE.fullmatch(str(heading)[:LONGEST_HEADING].strip())
    return (found and found.lastgroup) or ""


def setting_meant(label: str | float) -> str | None:
    return _SETTINGS.get(plain(label))


def is_numeric(cell: str | float) -> bool:
    return not isinstance(cell, str) or bool(NUMERIC.fullmatch(cell[:LONGEST_HEADING]))


def columns_in(row: Cells, role: str) -> set[str]:
    """None if a number is among them, apart from a year over some notes, or a pair such as 2.5% and 97.5%."""
    cells = [cell for cell in row[:MOST_COLUMNS] if cell != ""]
    numbers = list(filter(is_numeric, cells))
    if {"lower", "upper"} <= set(map(_end_meant, numbers)):
        numbers = [cell for cell in numbers if not _end_meant(cell)]
    found = {meant for cell in cells if cell not in numbers and (meant := column_meant(cell, role))} - {"notes"}
    return found if found and 2 * len(numbers) < len(found) else set()


def is_header(row: Cells, role: str) -> bool:
    return len(found := columns_in(row, role)) > 1 and SIGNS[role][0] <= found


def header_of(rows: Sequence[Cells], role: str) -> int | None:
    return next((number for number, row in enumerate(rows[:HEADER_WITHIN]) if is_header(row, role)), None)


def role_of_sheet(name: str, rows: Sequence[Cells]) -> str | None:
    """A sheet is known by its name, or else by its headings."""
    return sheet_meant(name) or next(filter(None, map(role_of, rows[:HEADER_WITHIN])), None)


def role_of(row: Cells) -> str | None:
    """The table whose header this looks like."""
    found = {role: columns_in(row, role) for role in SIGNS}
    fitting = [role for role, signs in SIGNS.items() if all(found[role] & sign for sign in signs)]
    if (
        fitting == [EVIDENCE, PARAMETERS]
        and "source" not in found[EVIDENCE]
        and found[PARAMETERS] & {"prior", "family"}
    ):
        return PARAMETERS
    # A proposed study needs no costs. Under 'n' its sizes could be totals, but evidence has results too.
    if not fitting and {"study", "estimates", "sizes"} <= found[PROPOSED] and "total" not in found[EVIDENCE]:
        return PROPOSED
    return fitting[0] if fitting else None
