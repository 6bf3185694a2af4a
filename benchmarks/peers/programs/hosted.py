"""A sampler in a Python process of its own: the other end of children/protocol.py."""

import json
import time
from pathlib import Path

import numpy as np

from peers.children.protocol import ANSWER
from peers.processes import Child, Cost
from peers.runs import FIRST_LENGTH, Settings


class Hosted(Child):
    def __init__(
        self,
        python: Path | str,
        module: str,
        orders: list[str],
        folder: Path,
        settings: Settings,
        environment: dict[str, str] | None = None,
    ) -> None:
        self._folder, self._start, self.compile = folder, time.monotonic(), 0.0
        found = {"PYTHONPATH": str(Path(__file__).parents[2])} | (environment or {})
        super().__init__([str(python), "-m", f"peers.children.{module}", *orders], folder, settings.timeout, found)

    def answer(self) -> dict[str, float]:
        return json.loads(self.until(f"{ANSWER}(.*)\n")[1])

    def wait_until_compiled(self) -> None:
        self.answer()
        self.compile = time.monotonic() - self._start

    def first_length(self, _: float) -> int:
        return FIRST_LENGTH

    def ask(self, amount: int) -> None:
        self.process.stdin.write(f"{amount}\n".encode())

    def drawn(self) -> tuple[np.ndarray, Cost]:
        seconds = self.answer()
        return np.load(self._folder / "draws.npy"), Cost(seconds["cpu"], seconds["wall"], self.megabytes)

    def draw(self, length: int) -> tuple[np.ndarray, Cost]:
        self.ask(length)
        return self.drawn()
