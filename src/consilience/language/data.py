"""Data as named arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from consilience.errors import Span
from consilience.language.maths.arrays import Array
from consilience.messages import Message


@dataclass(frozen=True)
class Datum:
    """One variable's values, with NaN for NA, and where they were given.

    Text is held as positions among its `levels`, each of which may have its first place in `places`. It `is_ordered`
    if the order of the levels was given, as a factor gives it.
    """

    values: Array
    span: Span | None = None
    caution: Message | None = None
    levels: tuple[str, ...] = ()
    is_ordered: bool = False
    places: Mapping[str, Span] = field(default_factory=dict, repr=False)

    @property
    def is_factor(self) -> bool:
        """Whether it is a factor of R's that is read as its codes, as its `caution` says."""
        return bool(self.levels and self.caution)

    def varies_along(self, axis: int) -> bool:
        rows = np.moveaxis(self.values, axis, 0)
        return not np.array_equal(rows[1:], rows[:-1], equal_nan=True)

    def place_of(self, level: str) -> Span | None:
        return self.places.get(level, self.span)

    @property
    def origin(self) -> str:
        return str(self.span) if self.span else "the data"


Data: TypeAlias = dict[str, Datum]

MAX_DIMENSIONS = 16
# Values that a file may ask for without writing them out, by `1:n`, `rep()` or a column's index.
MAX_IMPLIED_VALUES = 10_000_000
