"""Rows of evidence that may count the same people twice: a repeat, a sum of other rows, or a pooled estimate."""

import math
import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from consilience.errors import Faults, listing
from consilience.inputs.spreadsheets.row_marks import (
    ADJACENT_COINCIDENCE,
    COINCIDENCE,
    SUMMARY,
    chance_of_events,
    runs_of_its_size,
)
from consilience.inputs.tables.columns import BINOMIAL, MULTINOMIAL, NORMAL, POISSON
from consilience.inputs.tables.evidence.items import EvidenceItem, grouped
from consilience.inputs.tables.reported import UNCERTAINTY
from consilience.inputs.tables.rows import SETTLE_BY_USE, Row
from consilience.inputs.tables.schema import MAX_HEADING

# Among so few rows, every set is tried as the parts of a sum. Among more, only those next to it.
FEW = 10


@dataclass(frozen=True)
class _Overlap:
    """The `item` may hold the same people as the `others`, for the reason that is the `sign`."""

    item: EvidenceItem
    others: list[EvidenceItem]
    sign: str


def refuse_overlaps(items: list[EvidenceItem], faults: Faults) -> list[Row]:
    """Refuse each row that may repeat others, unless its `use` says that it counts. Returns all the rows concerned."""
    items = [item for item in items if item.kind != MULTINOMIAL]
    concerned, asked = [], set()
    for found in (*_repeats(items), *_sums(items), *_pooled(items)):
        row = found.item.row
        concerned += [row, *(other.row for other in found.others)]
        if not row["use"] and row.first.cell not in asked:
            asked.add(row.first.cell)
            faults.add(row.first.error(f"{found.sign}, so it may count the same people again.", SETTLE_BY_USE))
    return concerned


def _estimand(item: EvidenceItem) -> Hashable:
    return item.estimates.tree, item.kind, item.scale


def _repeats(items: list[EvidenceItem]) -> Iterator[_Overlap]:
    for group in grouped(items, _estimand):
        for same in grouped(group, lambda item: (item.value, item.size)):
            by_name: dict[str, EvidenceItem] = {}
            for above, item in pairwise(same):
                by_name.setdefault(above.source, above)
                first = by_name.get(item.source, above)
                if _are_named_alike(first, item) or math.comb(len(group), 2) * _chance_of_same(item) < COINCIDENCE:
                    yield _Overlap(item, [first], f"this row repeats the result of {_named(first)}")
    # A merged cell's text is read in each of its rows.
    for above, item in pairwise(items):
        in_one_cell = len(item.row.filled("events", "total", "exposure", "estimate", *UNCERTAINTY)) == 1
        if in_one_cell and (above.value, above.size) == (item.value, item.size) and _are_named_alike(above, item):
            yield _Overlap(item, [above], "this row has the result of the row above")


def _are_named_alike(first: EvidenceItem, second: EvidenceItem) -> bool:
    """As 'Smith 2019' and 'Smith 2019b' are, but not 'Trial 1' and 'Trial 12'."""
    short, long = sorted((re.sub(r"\W+", " ", each.source.casefold()).strip() for each in (first, second)), key=len)
    return not second.row["source"] or (long.startswith(short) and not long[len(short) :][:1].isdigit())


def _chance_of_same(item: EvidenceItem) -> float:
    """Roughly, that another study of the same thing has the very same numbers. Round sizes are often chosen."""
    if item.kind == NORMAL:
        return 0.002
    same_size = math.gcd(round(item.size), 10**6) / max(item.size, 1)
    return min(same_size, 1) * chance_of_events(item.value)


def _sums(items: list[EvidenceItem]) -> Iterator[_Overlap]:
    """Where many sets of rows have another's size, as with trials of round sizes, one has its events by chance."""
    for kind in (BINOMIAL, POISSON):
        counts = [item for item in items if item.kind == kind]
        alike = grouped(counts, _estimand)
        orders = (counts, *alike, *grouped(counts, lambda item: item.source))
        near = [each for group in orders for order in (group, group[::-1]) for each in _neighbours_of_its_size(order)]
        anywhere = [each for group in (counts, *alike) if len(group) <= FEW for each in _sets_of_its_size(group)]
        for found, rarity in ((near, ADJACENT_COINCIDENCE), (anywhere, COINCIDENCE)):
            fits = [(item, parts, sum(part.value for part in parts) == item.value) for item, parts in found]
            misses = len({(id(item), frozenset(map(id, parts))) for item, parts, is_sum in fits if not is_sum})
            for item, parts, is_sum in fits:
                if is_sum and item.value and misses * chance_of_events(item.value) < rarity:
                    yield _sum(item, parts)


def _neighbours_of_its_size(items: list[EvidenceItem]) -> Iterator[tuple[EvidenceItem, list[EvidenceItem]]]:
    """Each row whose size is the sum of those just before it. Exposures may have been rounded."""
    if items:
        for first, last in runs_of_its_size(np.array([item.size for item in items]), _tolerance(items[0])):
            yield items[last], items[first:last]


def _sets_of_its_size(items: list[EvidenceItem]) -> Iterator[tuple[EvidenceItem, list[EvidenceItem]]]:
    for item in items:
        smaller = [other for other in items if other.size < item.size]
        for parts in (each for count in range(2, len(smaller) + 1) for each in combinations(smaller, count)):
            if abs(sum(part.size for part in parts) - item.size) <= _tolerance(item) * item.size:
                yield item, list(parts)


def _tolerance(item: EvidenceItem) -> float:
    return 0.001 if item.kind == POISSON else 0


def _sum(item: EvidenceItem, parts: list[EvidenceItem]) -> _Overlap:
    names = listing([_named(part) for part in sorted(parts, key=lambda part: part.row.first.cell.row)], 4)
    return _Overlap(item, parts, f"the {item.stated} of {item.source} is the sum of {names}")


def _pooled(items: list[EvidenceItem]) -> Iterator[_Overlap]:
    for group in grouped(items, lambda item: item.estimates.tree):
        named = [item for item in group if SUMMARY.search(item.source[:MAX_HEADING])]
        if len(named) < len(group) or (len(items) > 2 and all(len(item.source.split()) == 1 for item in named)):
            yield from (_Overlap(item, [], f"“{item.source}” sounds like a summary of other rows") for item in named)
    for group in grouped((item for item in items if item.kind == NORMAL), _estimand):
        best = min(group, key=lambda item: item.size)
        if len(others := [item for item in group if item is not best]) > 1:
            weights = [(best.size / item.size) ** 2 for item in others]
            gap = sum(weight * (item.value - best.value) for weight, item in zip(weights, others, strict=True))
            if abs(sum(weights) - 1) < 0.08 and abs(gap) < 0.1 * best.size:
                names = listing(list(map(_named, others)), 4)
                yield _Overlap(best, others, f"the estimate of {best.source} and its error are those of {names} pooled")


def _named(item: EvidenceItem) -> str:
    row = f"row {item.row.first.cell.row + 1}"
    return row if item.source.lower() == row else f"{item.source} ({row})"
