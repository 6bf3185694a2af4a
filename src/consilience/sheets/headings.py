"""Which row is a header, and which column each of its headings means."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

from consilience.sheets.columns import DECISION, EVIDENCE, PARAMETERS, PROPOSED, SCENARIOS, SETTINGS, SHEETS, Column

HEADER_WITHIN = 100
MOST_COLUMNS = 200
LONGEST_HEADING = 100
LEVEL = re.compile(r"(\d\d(?:[.,]\d+)?) ?%")
# A sheet of another name is known by a heading from each of these lists.
SIGNS = {
    PROPOSED: ({"study"}, {"estimates"}, {"fixed cost", "cost each"}),
    SCENARIOS: ({"scenario"}, {"leave out", "keep only"}),
    DECISION: ({"strategy"}, {"cost", "effect", "net benefit"}),
    EVIDENCE: ({"estimates"}, {"events", "estimate", "lower", "interval"}),
    PARAMETERS: ({"parameter"}, {"prior", "formula", "sums to one", "lower"}),
}


@lru_cache(maxsize=10_000)
def plain(heading: str | float) -> str:
    """Its words in lower case, without units in brackets, punctuation, or the 95 of lower95."""
    text = re.sub(r"\([^()]*\)|\[[^][]*\]|\d\d(?:[.,]\d+)? ?%|(?<![\d.])95\b", " ", str(heading)[:LONGEST_HEADING])
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower()))


@cache
def _names(columns: tuple[Column, ...]) -> dict[str, str]:
    """A column's own name outranks another's alias. Spaces do not count."""
    aliases = {alias: each.name for each in columns[::-1] for alias in each.aliases.split(", ") if alias}
    return {
        name.replace(" ", ""): meant for name, meant in (aliases | {each.name: each.name for each in columns}).items()
    }


_BY_ROLE, _SETTINGS = {role: _names(columns) for role, columns in SHEETS.items()}, _names(SETTINGS)


def column_meant(heading: str | float, role: str) -> str | None:
    return _BY_ROLE[role].get(plain(heading).replace(" ", ""))


def setting_meant(label: str | float) -> str | None:
    return _SETTINGS.get(plain(label).replace(" ", ""))


def _columns(row: Sequence[str | float], role: str) -> set[str]:
    return {meant for cell in row[:MOST_COLUMNS] if cell != "" and (meant := column_meant(cell, role))}


def likeness(row: Sequence[str | float], role: str) -> int:
    return len(_columns(row, role) - {"notes"})


def header_of(rows: Sequence[Sequence[str | float]], role: str) -> int | None:
    """The first of the rows with most of the headings, if it has two."""
    counts = [likeness(row, role) for row in rows[:HEADER_WITHIN]]
    return counts.index(max(counts)) if max(counts, default=0) > 1 else None


def role_of(rows: Sequence[Sequence[str | float]]) -> str | None:
    """The sheet that these rows look like."""
    fitting = {}
    for role, signs in SIGNS.items():
        if (header := header_of(rows, role)) is not None and all(_columns(rows[header], role) & sign for sign in signs):
            fitting[role] = likeness(rows[header], role)
            # Both may have a parameter with an estimate, but only evidence has a source.
            if role == EVIDENCE and PARAMETERS not in fitting and "source" in _columns(rows[header], role):
                fitting[role] += len(SHEETS[PARAMETERS])
            elif role == PARAMETERS and "prior" in _columns(rows[header], role):
                fitting[role] += 1
    return max(fitting, key=fitting.__getitem__, default=None)
