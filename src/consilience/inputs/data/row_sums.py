"""Rows whose numbers are the sums of other rows', beyond what chance would give."""

import math
from collections.abc import Iterator

import numpy as np

from consilience.language.maths.arrays import Array

# Equal results are asked about if chance would give them less often than this.
COINCIDENCE = 0.05
# A subtotal stands next to its parts, so there less is needed.
ADJACENT_COINCIDENCE = 0.2
# Three small round numbers, such as 10, 20 and 30, add up by chance.
FEWEST_TERMS, LARGE_SUM = 3, 40
MOST_COMPARED = 20


def chance_of_events(events: float) -> float:
    """Roughly, that a count which is expected to be `events` is exactly that."""
    return 1 / (1 + 2 * math.sqrt(math.pi * events))


def runs_of_its_size(sizes: Array, slack: float = 0) -> Iterator[tuple[int, int]]:
    """(first, row) for each row whose size is the sum of several just before it, within a share of `slack`."""
    before = np.concatenate([[0], np.cumsum(sizes)])[:-1]
    firsts = np.searchsorted(before, before - sizes * (1 + slack)).clip(max=len(sizes) - 1)
    fits = (np.arange(len(sizes)) - firsts > 1) & (np.abs(before - before[firsts] - sizes) <= slack * sizes)
    return zip(firsts[fits].tolist(), np.flatnonzero(fits).tolist(), strict=True)


def grand_totals(columns: Array, observed: list[bool]) -> Iterator[tuple[int, list[int]]]:
    """Each row that is the sum of all the others, and in which `columns`. A covariate need not add up."""
    with np.errstate(all="ignore"):
        equal = np.isclose(2 * columns, np.nansum(columns, axis=1, keepdims=True), rtol=1e-9, atol=0)
    equal &= (columns > 0).sum(axis=1, keepdims=True) > 2
    for row in np.flatnonzero(equal.any(axis=0)).tolist():
        own = np.flatnonzero(equal[:, row]).tolist()
        signs = [len(own) > 1, columns.shape[1] > FEWEST_TERMS, bool(columns[own, row].max() >= LARGE_SUM)]
        if sum(signs) > 1 and (equal[observed, row].any() if any(observed) else signs[0]):
            yield row, own


def subtotals(columns: Array, observed: list[bool]) -> Iterator[tuple[int, list[int]]]:
    """Each row that is the sum of its neighbours in the `observed` columns and in another, such as their total."""
    responses = np.flatnonzero(observed).tolist()
    for column in np.flatnonzero(np.logical_not(observed))[: MOST_COMPARED if responses else 0].tolist():
        if not ((columns[column] > 0) & np.isfinite(columns[column])).all():
            continue
        found, misses = [], 0
        for step in (1, -1):
            sizes, events = columns[column, ::step], np.nan_to_num(columns[responses, ::step])
            firsts, rows = np.array(list(runs_of_its_size(sizes, 1e-9)), int).reshape(-1, 2).T
            before = np.cumsum(events, axis=1) - events
            is_sum = np.isclose(before[:, rows] - before[:, firsts], events[:, rows], rtol=1e-9).all(axis=0)
            misses += int((~is_sum).sum())
            large = rows[is_sum & (sizes[rows] >= LARGE_SUM)].tolist()
            found += [(range(len(sizes))[::step][row], events[:, row].max()) for row in large]
        for row, most in found:
            if most > 1 and misses * chance_of_events(most) < ADJACENT_COINCIDENCE:
                yield row, sorted([*responses, column])
