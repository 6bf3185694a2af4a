"""Sort a table's columns into draws, and what only labels them; and refuse a row that is no draw."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from consilience.data.draws.table import DrawTable, distinct
from consilience.errors import InputError, listing
from consilience.maths.arrays import Array

FORM = "Put the names in one row, with a row of numbers for each draw below."
NOT_A_DRAW = "Delete it, from every file: each row must be a draw."
COUNTER = re.compile(
    r"(?i)[._]?(|id|index|iter(ation)?|sim(ulation)?|(psa[ ._]?)?(run|draw)|psa|row|rep(licate)?|unnamed: 0|\.\.1)"
    r"([ ._]?(id|no\.?|num(ber)?|#))?"
)
CHAIN = re.compile(r"(?i)[._]?chain_*")
NUMBERED = re.compile(r"\D{0,40}(\d{1,12})\D{0,40}")
# Under a name such as 'run', more words than this label the rows.
MOST_CATEGORIES = 32
# Means and base cases stand among so many rows at either end.
EDGE = 6
# In SDs. A real draw comes this close to the mean of a column less than once in a thousand times.
AT_THE_MEAN = 1e-3


def assembled(
    origin: str, title: str, read: list[tuple[str, Array | list[str]]], place: Callable[[int], object]
) -> DrawTable:
    """Each column that was `read` has numbers or words. `place` says where a draw is."""
    kept: list[tuple[str, Array]] = []
    numbers, chains, coded, unused = None, 1, set(), []
    for name, cells in read:
        if isinstance(cells, list):
            words = sorted(set(cells))
            few = len(words) <= MOST_CATEGORIES or not COUNTER.fullmatch(name)
            if name and few and 1 < len(words) <= len(cells) / 4 and "" not in words:
                kept.append((name, np.searchsorted(words, cells).astype(float) + 1))
                coded.add(name)
                continue
            numbers = own if (own := _numbers_in(cells, place)) is not None else numbers
        elif CHAIN.fullmatch(name) and _is_whole(cells) and len(np.unique(cells)) <= min(64, len(cells) / 4):
            chains = _chains(cells)
            continue
        elif len(read) > 1 and _is_counter(name, cells):
            numbers = cells
        else:
            kept.append((name, cells))
            continue
        unused += [name] * (not COUNTER.fullmatch(name))
    if not kept:
        raise InputError(f"{origin}: no column has draws.", fix=FORM)
    names, columns = [name for name, _ in kept], [values for _, values in kept]
    twice = [name for name, count in Counter(names).items() if count > 1]
    cautions = [
        *[f"{origin}: {listing(unused)} has only labels or row numbers, so it was not used."] * bool(unused),
        *[f"{origin}: {listing(twice)} heads several columns, so the later ones were numbered."] * bool(twice),
        *_rows_of_means(columns, place),
    ]
    named = dict(zip(distinct(names), columns, strict=True))
    return DrawTable(origin, title, named, place, chains, cautions, numbers, frozenset(coded))


def _is_whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def _is_counter(name: str, values: Array) -> bool:
    """Under any name, whole numbers that each come once with none missed. Under one such as 'run', a few may be."""
    if not _is_whole(values):
        return False
    levels, counts = np.unique(values, return_counts=True)
    steps = np.diff(levels)
    if not COUNTER.fullmatch(name):
        return len(values) >= 10 and counts.max() == 1 and bool((steps == 1).all())
    regular = np.ptp(counts) == 0 and len(steps) > 0 and (steps == steps.min()).mean() > 0.5
    return bool(not name or regular or (np.diff(values) > 0).all())


def _chains(labels: Array) -> int:
    """How many there are, if they are of one length and lie one after another. Otherwise they count as one."""
    count = 1 + np.count_nonzero(np.diff(labels))
    even = count == len(np.unique(labels)) and len(labels) % count == 0
    return int(count) if even and not np.ptp(labels.reshape(count, -1), axis=1).any() else 1


def _numbers_in(labels: list[str], place: Callable[[int], object]) -> Array | None:
    """Of labels such as 'Run 12'. One with no number, at an end of the others, is that of a summary."""
    found = [NUMBERED.fullmatch(label) for label in labels]
    odd = [row for row, match in enumerate(found) if not match]
    if not odd:
        return np.array([float(match[1]) for match in found if match])
    if len(odd) <= min(2 * EDGE, len(labels) / 4) and labels[odd[0]] and not EDGE <= odd[0] < len(labels) - EDGE:
        raise InputError(
            f"{place(odd[0])}: this row is called '{labels[odd[0]][:40]}', unlike the others.", fix=NOT_A_DRAW
        )
    return None


def _rows_of_means(columns: list[Array], place: Callable[[int], object]) -> list[str]:
    """With only one column to go by, it could be chance, and so is a caution."""
    varying, count = [values for values in columns[:50] if np.ptp(values) > 0], len(columns[0])
    for row in (*range(count - EDGE, count), *range(EDGE)) if varying and count >= 5 * EDGE else ():
        rest = slice(row) if row >= EDGE else slice(row + 1, None)
        if all(abs(values[row] - values[rest].mean()) < AT_THE_MEAN * values[rest].std() for values in varying):
            said = f"{place(row)}: this row has the means of the others."
            if len(varying) > 1:
                raise InputError(said, fix=NOT_A_DRAW)
            return [f"{said} It was counted as a draw; delete it if it is not one."]
    return []
