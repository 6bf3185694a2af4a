"""JAGS, as two processes of two chains each, kept open so that their chains can be lengthened."""

import os
import re
import shutil
import subprocess
import termios
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from peers.catalogue import COLD_ESS, Model
from peers.processes import CORES, Child, Cost, Failed, output_tail
from peers.runs import CHAINS, FIRST_LENGTH, Run, Settings, run_to_targets
from peers.simulated import Data

ADVICE = "On Debian: apt-get install jags"
EACH = CHAINS // CORES
# Longer chains are thinned. They then have under one effective draw in 20 that are kept, so next to nothing is lost.
KEPT_FOR_EACH_EFFECTIVE = 10
SHORTEST = 16


def version(_: Settings) -> str | None:
    if not shutil.which("jags"):
        return None
    return subprocess.run(["jags"], input="exit\n", capture_output=True, text=True).stdout.split()[3]


def _dump(data: Data) -> str:
    def written(values: np.ndarray) -> str:
        flat = f"c({', '.join(map(repr, values.ravel('F').tolist()))})".replace("nan", "NA")
        return f"structure({flat}, .Dim = c({', '.join(map(str, values.shape))}))" if values.ndim > 1 else flat

    return "".join(f'"{name}" <- {written(np.asarray(values, float))}\n' for name, values in data.items())


@contextmanager
def _console(folder: Path, timeout: float) -> Iterator[tuple[Child, int]]:
    """A terminal, because JAGS reads a pipe only in whole blocks."""
    keyboard, terminal = os.openpty()
    modes = termios.tcgetattr(terminal)
    modes[3] &= ~termios.ECHO
    termios.tcsetattr(terminal, termios.TCSANOW, modes)
    try:
        with Child(["jags"], folder, timeout, stdin=terminal) as child:
            yield child, keyboard
    finally:
        os.close(keyboard)
        os.close(terminal)


class _Session:
    def __init__(
        self, model: Model, data: Data, seed: int, target: int, folder: Path, settings: Settings, stack: ExitStack
    ) -> None:
        self._model, self._folder, self._most = model, folder.resolve(), KEPT_FOR_EACH_EFFECTIVE * target
        self._length, self._thin, self._draws = 0, 1, np.empty((len(model.quantities), CHAINS, 0))
        (folder / "model.bug").write_text(model.jags.edited(model.text))
        (folder / "data.R").write_text(_dump(data))
        inits = _dump(model.jags.inits(data))
        for chain in range(CHAINS):
            generator = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {CHAINS * seed + chain}\n'
            (folder / f"start{chain // EACH}_{chain % EACH + 1}.R").write_text(inits + generator)
        start = time.monotonic()
        self._consoles = [stack.enter_context(_console(folder, settings.timeout)) for _ in range(CORES)]
        self._send(
            *(f"load {module}" for module in model.jags.modules),
            *('model in "model.bug"', 'data in "data.R"', f"compile, nchains({EACH})"),
            *(f'parameters in "start@_{chain}.R", chain({chain})' for chain in range(1, EACH + 1)),
            "initialize",
        )
        self.compile, self._cpu, self._wall = time.monotonic() - start, 0.0, 0.0
        self._warmup = max(model.jags.warmup // 10, 2) if settings.quick else model.jags.warmup
        # JAGS adapts during the first half of its first update.
        self._update(self._warmup)

    def _send(self, *commands: str) -> None:
        """An @ stands for the number of the process."""
        for number, (_, keyboard) in enumerate(self._consoles):
            os.write(keyboard, "\n".join([*commands, "pwd\n"]).replace("@", str(number)).encode())
        for child, _ in self._consoles:
            said = child.until(re.escape(f"{self._folder}\n")).string
            if trouble := re.search(r"error|fail|can't", said, re.IGNORECASE):
                raise Failed(output_tail(said[trouble.start() :][:400]))

    def _update(self, iterations: int) -> None:
        cpu, wall = sum(child.cpu for child, _ in self._consoles), time.monotonic()
        self._send(f"update {iterations}")
        self._wall += time.monotonic() - wall
        self._cpu += sum(child.cpu for child, _ in self._consoles) - cpu

    def first_length(self, cap: float) -> int:
        return int(np.clip((cap / self._cpu - 1) * self._warmup, SHORTEST, FIRST_LENGTH))

    def draw(self, length: int) -> tuple[np.ndarray, Cost]:
        names = self._model.quantities
        while length > self._most * self._thin:
            self._thin, self._draws = 2 * self._thin, self._draws[:, :, ::2]
        self._send(*(f"monitor {name}, thin({self._thin})" for name in names))
        self._update(length - self._length)
        megabytes = sum(child.megabytes for child, _ in self._consoles)
        self._send('coda *, stem("draws@")', *(f"monitor clear {name}" for name in names))
        new = [self._coda(number, chain) for number in range(CORES) for chain in range(1, EACH + 1)]
        self._length, self._draws = length, np.concatenate([self._draws, np.stack(new, axis=1)], axis=2)
        return self._draws, Cost(self._cpu, self._wall, megabytes)

    def _coda(self, number: int, chain: int) -> np.ndarray:
        order = (self._folder / f"draws{number}index.txt").read_text().split()[::3]
        values = np.loadtxt(self._folder / f"draws{number}chain{chain}.txt", usecols=1).reshape(len(order), -1)
        return values[[order.index(name) for name in self._model.quantities]]


def run_to(targets: list[int], model: Model, data: Data, seed: int, folder: Path, settings: Settings) -> Run:
    with ExitStack() as stack:
        return run_to_targets(_Session(model, data, seed, targets[-1], folder, settings, stack), targets, settings.cap)


def run(model: Model, seed: int, folder: Path, settings: Settings) -> Run:
    return run_to([COLD_ESS, settings.ess(model.ess)], model, model.data, seed, folder, settings)
