"""Rows of evidence that may count the same people twice: a repeat, a sum of other rows, or a pooled estimate."""

import math
import re
from bisect import bisect_left
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, combinations, pairwise

from consilience.errors import Faults, listing
from consilience.sheets.evidence import BINOMIAL, MULTINOMIAL, NORMAL, POISSON, Item
from consilience.sheets.inclusion import unsettled
from consilience.sheets.rows import Row
from consilience.sheets.statements import UNCERTAINTY

# Equal results under two names are asked about if chance would give them less often than this.
COINCIDENCE = 0.05
# Among so few rows, every set is tried as the parts of a sum. Among more, only those next to it.
FEW = 10
POOLED = re.compile(
    r"(?i)(?:(?:grand |sub-?)?totals?|sum|overall|pooled|combined|summary|all|meta-?analysis|[RF]E model"
    r"|(?:fixed|random|common)[- ]effects?)"
    r"(?: (?:studies|trials|sources|sites|estimate|result|effect|model))?(?: ?\(.*\))?:?"
)


@dataclass(frozen=True)
class Overlap:
    """The `item` may hold the same people as the `others`, for the reason that is the `sign`."""

    item: Item
    others: list[Item]
    sign: str


def refuse_overlaps(items: list[Item], faults: Faults) -> list[Row]:
    """Unless `use` says that the row counts. Returns all the rows concerned."""
    items = [item for item in items if item.kind != MULTINOMIAL]
    concerned, asked = [], set()
    for found in (*_repeats(items), *_sums(items), *_pooled(items)):
        row = found.item.row
        concerned += [row, *(other.row for other in found.others)]
        if not row["use"] and row.first.cell not in asked:
            asked.add(row.first.cell)
            faults.add(unsettled(row.first, f"{found.sign}, so it may count the same people again."))
    return concerned


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups: dict[Hashable, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def estimand(item: Item) -> Hashable:
    return item.estimates.tree, item.kind, item.scale


def _repeats(items: list[Item]) -> Iterator[Overlap]:
    for group in grouped(items, estimand):
        for same in grouped(group, lambda item: (item.value, item.size)):
            by_name: dict[str, Item] = {}
            for above, item in pairwise(same):
                by_name.setdefault(above.source, above)
                first = by_name.get(item.source, above)
                if _are_named_alike(first, item) or math.comb(len(group), 2) * _chance_of_same(item) < COINCIDENCE:
                    yield Overlap(item, [first], f"this row repeats the result of {_named(first)}")
    # A merged cell's text is read in each of its rows.
    for above, item in pairwise(items):
        in_one_cell = len(item.row.filled("events", "total", "exposure", "estimate", *UNCERTAINTY)) == 1
        if in_one_cell and (above.value, above.size) == (item.value, item.size) and _are_named_alike(above, item):
            yield Overlap(item, [above], "this row has the result of the row above")


def _are_named_alike(first: Item, second: Item) -> bool:
    """As 'Smith 2019' and 'Smith 2019b' are, but not 'Trial 1' and 'Trial 12'."""
    short, long = sorted((re.sub(r"\W+", " ", each.source.casefold()).strip() for each in (first, second)), key=len)
    return not second.row["source"] or (long.startswith(short) and not long[len(short) :][:1].isdigit())


def _chance_of_same(item: Item) -> float:
    """Roughly, that another study of the same thing has the very same numbers. Round sizes are often chosen."""
    if item.kind == NORMAL:
        return 0.002
    same_size = math.gcd(round(item.size), 10**6) / max(item.size, 1)
    return min(same_size, 1) / (1 + 2 * math.sqrt(math.pi * item.value))


def _sums(items: list[Item]) -> Iterator[Overlap]:
    for kind in (BINOMIAL, POISSON):
        counts = [item for item in items if item.kind == kind]
        alike = grouped(counts, estimand)
        for group in (counts, *alike, *grouped(counts, lambda item: item.source)):
            yield from _sums_of_neighbours(group)
            yield from _sums_of_neighbours(group[::-1])
        for group in (counts, *alike):
            if len(group) <= FEW:
                yield from _sums_of_any(group)


def _sums_of_neighbours(items: list[Item]) -> Iterator[Overlap]:
    """Each row that is the sum of those just before it. Exposures may have been rounded."""
    sizes = list(accumulate((item.size for item in items), initial=0.0))
    events = list(accumulate((item.value for item in items), initial=0.0))
    for last, item in enumerate(items):
        slack = _slack(item)
        first = bisect_left(sizes, sizes[last] - item.size - slack)
        same_size = abs(sizes[last] - sizes[first] - item.size) <= slack
        if last - first > 1 and same_size and events[last] - events[first] == item.value:
            yield _sum(item, items[first:last])


def _sums_of_any(items: list[Item]) -> Iterator[Overlap]:
    """Where many sets have a row's size, as with trials of round sizes, one would have its events by chance."""
    for item in items:
        smaller = [other for other in items if other.size < item.size]
        sets = (each for count in range(2, len(smaller) + 1) for each in combinations(smaller, count))
        fitting = [each for each in sets if abs(sum(part.size for part in each) - item.size) <= _slack(item)]
        for parts in fitting if len(fitting) <= 3 else ():
            if sum(part.value for part in parts) == item.value:
                yield _sum(item, list(parts))


def _slack(item: Item) -> float:
    return 0.001 * item.size if item.kind == POISSON else 0


def _sum(item: Item, parts: list[Item]) -> Overlap:
    names = listing([_named(part) for part in sorted(parts, key=lambda part: part.row.first.cell.row)], 4)
    return Overlap(item, parts, f"the {item.stated} of {item.source} is the sum of {names}")


def _pooled(items: list[Item]) -> Iterator[Overlap]:
    for item in items:
        if len(items) > 2 and POOLED.fullmatch(item.source):
            yield Overlap(item, [], f"“{item.source}” sounds like a summary of other rows")
    for group in grouped((item for item in items if item.kind == NORMAL), estimand):
        best = min(group, key=lambda item: item.size)
        if len(others := [item for item in group if item is not best]) > 1:
            weights = [(best.size / item.size) ** 2 for item in others]
            gap = sum(weight * (item.value - best.value) for weight, item in zip(weights, others, strict=True))
            if abs(sum(weights) - 1) < 0.08 and abs(gap) < 0.1 * best.size:
                names = listing(list(map(_named, others)), 4)
                yield Overlap(best, others, f"the estimate of {best.source} and its error are those of {names} pooled")


def _named(item: Item) -> str:
    row = f"row {item.row.first.cell.row + 1}"
    return row if item.source.lower() == row else f"{item.source} ({row})"
