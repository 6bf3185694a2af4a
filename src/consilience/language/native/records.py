"""What Python and translated code share: records in memory, and calls through an address."""

from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import numpy as np

from consilience.language.maths.arrays import Array, Index

AnyFunction = TypeVar("AnyFunction", bound=Callable[..., Any])
INDIRECT: set[Callable[..., Any]] = set()


def indirect(signature: AnyFunction) -> AnyFunction:
    """Declares the signature of native functions. A call passes the function's address first."""
    INDIRECT.add(signature)
    return signature


def array_sum(size: int, values: Array) -> float:
    """The sum of the first `size` values."""
    return values[:size].sum()


@dataclass_transform(kw_only_default=True)
class NativeRecord:
    """A struct shared with native code: eight bytes for each annotated int, float, array or record; 0 by default."""

    def __init__(self, **fields: Any) -> None:
        vars(self).update(_memory=np.zeros(len(type(self).__annotations__), np.int64), _held={})
        for name, value in fields.items():
            setattr(self, name, value)

    def __init_subclass__(cls) -> None:
        for position, (name, kind) in enumerate(cls.__annotations__.items()):
            setattr(cls, name, _field(name, position, kind))


def address_of(record: NativeRecord) -> int:
    return vars(record)["_memory"].ctypes.data


def _field(name: str, position: int, kind: Any) -> property:
    def read(record: Any) -> Any:
        return record._memory.view(kind)[position].item() if kind in (int, float) else record._held[name]

    def write(record: Any, value: Any) -> None:
        if kind in (int, float):
            record._memory.view(kind)[position] = value
            return
        if kind in (Array, Index):
            value = np.ascontiguousarray(value, np.float64 if kind == Array else np.int64)
        record._held[name] = value
        record._memory[position] = address_of(value) if isinstance(value, NativeRecord) else value.ctypes.data

    return property(read, write)
