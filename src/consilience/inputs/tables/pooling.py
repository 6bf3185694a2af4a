"""Rows that are pooled, or weighted, in a way that their table may not mean."""

import math
import re
from collections.abc import Callable

from consilience.errors import Faults
from consilience.inputs.data.row_marks import is_notes
from consilience.inputs.tables.columns import EVIDENCE
from consilience.inputs.tables.evidence import BINOMIAL, MULTINOMIAL, NORMAL, POISSON, Item
from consilience.inputs.tables.headings import LONGEST_HEADING, column_meant, plain
from consilience.inputs.tables.overlaps import grouped
from consilience.inputs.tables.rows import Entry, is_result
from consilience.messages import Message, note

# Headings, as `plain` gives them, of what defines a stratum even between sources.
STRATA = re.compile(r"age(?!n[ct]).*|strat(?:um|a)|subgroup|(?:study|trial)?arm|treatment|units?")
AGE_OR_SEX = re.compile(r"(?i)(?<![a-z])(?:age|sex|gender)(?![a-z])|(?-i:[a-z](?:Age|Sex|Gender))")
# Within a source, any words that differ define one. So do these numbers; others may follow from the counts.
NUMBERED = re.compile(
    r".*(?:year|period|month|week|wave|round|time|visit|followup|group|grp|stage|dose|site|centre|level).*"
)
# As a study's mean age is given, and no stratum's.
AVERAGE_HEADING = re.compile(r"(?i)mean|median|average|%|percent|adjusted|standardi[sz]ed")
AVERAGE = re.compile(r"\d+(?:[.,]\d+(?![\d.,]*[-–+]| to)| ?[%(±]).*")


def refuse_pooled_strata(items: list[Item], faults: Faults) -> None:
    """A random effect says that the rows are known to differ."""
    alike = (item for item in items if item.kind != MULTINOMIAL and not _varies(item))
    for group in grouped(alike, lambda item: item.estimates.tree):
        sets = [(group, _is_stratum), *((own, _is_part) for own in grouped(group, lambda item: item.source))]
        if found := next(filter(None, (_difference(rows, defines) for rows, defines in sets)), None):
            (first, other), name = found, group[0].estimates.text
            cause = (
                f"this row and row {first.cell.row + 1} both estimate {name}, but differ in {other.heading}: "
                f"{other.text[:40]} and {first.text[:40]}. They could be separate quantities, or samples of one."
            )
            fix = (
                "For separate ones, give each a name of its own under estimates. To pool them, head this column "
                f"“notes: {other.heading}”."
            )
            faults.add(other.error(cause, fix))


def _is_stratum(entry: Entry) -> bool:
    heading = entry.heading[:LONGEST_HEADING]
    is_average = AVERAGE.fullmatch(entry.text[:LONGEST_HEADING]) or AVERAGE_HEADING.search(heading)
    return bool(STRATA.fullmatch(plain(heading)) or AGE_OR_SEX.search(heading)) and not is_average


def _is_part(entry: Entry) -> bool:
    """Whether it could say which part of a source its row is about."""
    if (
        STRATA.fullmatch(heading := plain(entry.heading))
        or AGE_OR_SEX.search(entry.heading)
        or NUMBERED.fullmatch(heading)
    ):
        return True
    return bool(heading) and not is_result(entry) and not column_meant(entry.heading, EVIDENCE)


def _varies(item: Item) -> bool:
    return item.row["random effect"].affirms


def _difference(items: list[Item], defines: Callable[[Entry], bool]) -> tuple[Entry, Entry] | None:
    firsts: dict[str, Entry] = {}
    others = (entry for item in items for entry in item.row.others if not is_notes(entry.heading))
    for entry in filter(defines, others) if len(items) > 1 else ():
        if (first := firsts.setdefault(plain(entry.heading), entry)).text.casefold() != entry.text.casefold():
            return first, entry
    return None


def refuse_categories_apart(items: list[Item], faults: Faults) -> None:
    unchosen = (item for item in items if item.kind == BINOMIAL and not item.row["kind"])
    for rows in grouped(unchosen, lambda item: (item.source, item.size)):
        if len({item.estimates.tree for item in rows}) > 1 and sum(item.value for item in rows) == rows[0].size:
            cause = (
                f"the events of {rows[0].source} add up to their total, so its rows could be the categories of one "
                "sample, or separate samples."
            )
            fix = "Write multinomial under kind for categories, or binomial for separate samples."
            faults.add(rows[0].row.first.error(cause, fix))


def refuse_missing_exposures(items: list[Item], cautions: list[Message], faults: Faults) -> None:
    """With no exposure, a row estimates an expected count. Beside rows that have one, it may only be missing."""
    counts = [item for item in items if item.kind == POISSON]
    bare = [item for item in counts if item.size == 1 and not item.row.filled("exposure", "total")]
    for item in bare:
        if len(bare) < len(counts):
            cause = "these events have no exposure, though other rows do."
            faults.add(item.row["events"].error(cause, "Give it. If the row estimates the count itself, write 1."))
        else:
            said = f"with no exposure, {item.estimates.text} is the expected number of events."
            cautions.append(note("no-exposure", said, item.row["events"].cell))


def check_weights(items: list[Item], cautions: list[Message], faults: Faults) -> None:
    """A forest plot gives every row a share of the whole. To discount, one gives some rows less than 1."""
    for rows in (items, *grouped(items, lambda item: item.estimates.tree)):
        given = [item for item in rows if item.row["weight"]]
        if len(weights := [item.weight for item in given]) < 2 or max(weights) == 1:
            continue
        # A trial with no events has no weight in such a plot.
        is_whole = all(item.row["weight"] or not item.value for item in rows)
        adds_up = math.isclose(sum(weights), 1, abs_tol=0.02) and (is_whole or rows is not items)
        entry = given[0].row["weight"]
        if (adds_up or (is_whole and len(set(weights)) > 1)) and plain(entry.heading).startswith("weight"):
            cause = "these weights could be a forest plot's, or the share of each row's sample to count."
            fix = "For a forest plot's, head the column notes. For shares to count, head it likelihood weight."
            faults.add(entry.error(cause, fix))
            return
    for item in items:
        if item.weight < 1:
            said = f"{item.source} counts as {100 * item.weight:.3g}% of its size."
            if item.kind != NORMAL:
                said += " Its counts were scaled, so its p-values are approximate."
            cautions.append(note("row-weighted", said, item.row["weight"].cell, subject=str(item.source)))
