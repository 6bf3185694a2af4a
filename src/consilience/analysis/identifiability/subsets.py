"""The sets of sources that identify some quantities, and from which no source can be spared."""

from dataclasses import dataclass, field

import numpy as np

from consilience.analysis.evidence.rank import IN_SPAN, in_span, outside, row_basis
from consilience.language.maths.arrays import Array, Index, joined

# Estimated nanoseconds: for the whole search, and for a call to the linear algebra.
SEARCH_WORK, CALL_WORK = 1e9, 50_000


@dataclass
class SubsetSearch:
    """A search for the least sets of `sources` whose `rows`, the items' gradients, span the `targets`.

    If the search was not `complete`, there may be more than were `found`.
    """

    rows: Array
    sources: list[Index]
    targets: Array
    found: set[tuple[int, ...]] = field(default_factory=set)
    complete: bool = True
    work: float = 0.0

    def run(self, order: list[int]) -> "SubsetSearch":
        """Sources that come early in the `order` are tried first."""
        relevant = self._relevant()
        order = [number for number in order if relevant[self.sources[number]].any()]
        waiting: list[tuple[tuple[int, ...], int, Array, bool]] = [((), 0, self.rows[:0], False)]
        while waiting and not self._spent():
            chosen, place, basis, unproven = waiting.pop()
            if unproven and not self._suffice([*chosen, *order[place:]]):
                continue
            if in_span(self.targets, basis).all():
                self._note(chosen)
            elif place < len(order):
                new = row_basis(outside(self.rows[self.sources[order[place]]], basis))
                self.work += CALL_WORK + 4 * basis.size * (len(self.targets) + 1)
                waiting.append((chosen, place + 1, basis, len(new) > 0))
                if len(new):
                    waiting.append(((*chosen, order[place]), place + 1, np.vstack([basis, new]), False))
        self.complete = self.complete and not waiting
        return self

    def _spent(self) -> bool:
        return self.work > SEARCH_WORK

    def _suffice(self, chosen: list[int]) -> bool:
        rows = self.rows[joined([self.sources[number] for number in chosen])]
        self.work += CALL_WORK + 4 * rows.size * min(rows.shape)
        return bool(in_span(self.targets, row_basis(rows)).all())

    def _note(self, chosen: tuple[int, ...]) -> None:
        """A source that was needed when it was chosen may not be needed now."""
        kept = list(chosen)
        for number in chosen[-2::-1]:
            if self._spent():
                self.complete = False
                return
            if self._suffice(rest := [other for other in kept if other != number]):
                kept = rest
        self.found.add(tuple(sorted(kept)))

    def _relevant(self) -> np.ndarray:
        """The rows that some linear relation ties, directly or through others, to a target."""
        from scipy.linalg import qr

        both = np.vstack([self.targets, self.rows])
        pivots = qr(both.T, mode="r", pivoting=True)[1][: len(row_basis(both))]
        uses = np.abs(np.linalg.lstsq(both[pivots].T, both.T)[0].T) > IN_SPAN / 100
        tied = np.arange(len(both)) < len(self.targets)
        while (more := uses[:, uses[tied].any(axis=0)].any(axis=1) & ~tied).any():
            tied |= more
        return tied[len(self.targets) :]
