"""Names for the kinds of array that pass between packages."""

from contextlib import AbstractContextManager
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def joined(parts: list[Index]) -> Index:
    """The indices end to end; there may be none."""
    return np.concatenate([np.empty(0, np.int64), *parts])


def no_slots() -> Index:
    return joined([])


def one_thread() -> AbstractContextManager[object]:
    """While it is open, linear algebra keeps to one thread, or its last digits would depend on the number of cores."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def slots_of(*named: dict[str, int]) -> Index:
    """The slots of some maps from names to slots, in order."""
    return np.array([slot for names in named for slot in names.values()], np.int64)
