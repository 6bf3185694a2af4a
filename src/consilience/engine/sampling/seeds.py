"""Random streams named by their task, so that results do not depend on which worker runs it, or when."""

import hashlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Seeds:
    """A stream, named by the user's seed and a path of tasks. To rename a task changes its numbers."""

    path: tuple[int | str, ...]

    def __truediv__(self, task: int | str) -> "Seeds":
        return Seeds((*self.path, task))

    def integer(self) -> int:
        return int.from_bytes(hashlib.sha256(ascii(self.path).encode()).digest()[:8], "little")

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.integer())
