"""Data as named arrays."""

from dataclasses import dataclass
from typing import TypeAlias

from consilience.errors import Span
from consilience.language.maths.arrays import Array
from consilience.messages import Message


@dataclass(frozen=True)
class Datum:
    """One variable's values, with NaN for NA, and where they were given."""

    values: Array
    span: Span | None = None
    caution: Message | None = None

    @property
    def origin(self) -> str:
        return str(self.span) if self.span else "the data"


Data: TypeAlias = dict[str, Datum]

MAX_DIMENSIONS = 16
# Values that a file may ask for without writing them out, by `1:n`, `rep()` or a column's index.
MAX_IMPLIED_VALUES = 10_000_000
