"""Child processes, with their own CPU time and peak memory. Both are read as Linux gives them."""

import contextlib
import ctypes
import os
import re
import select
import signal
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Self

CORES = 2
POLL_SECONDS = 0.02
# So that no program is charged for library threads that only spin beside its chains.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Failed(Exception):
    """A program gave no result."""


@dataclass(frozen=True)
class Cost:
    """Seconds of sampling on the processor and on the clock, and peak megabytes."""

    cpu: float
    wall: float
    megabytes: float


class Child:
    """A child process, which is killed on leaving a `with`. It fails when `timeout` seconds pass with no answer."""

    def __init__(
        self,
        command: list[str],
        folder: Path,
        timeout: float,
        environment: dict[str, str] | None = None,
        stdin: int = subprocess.PIPE,
    ) -> None:
        variables = os.environ | ONE_THREAD | (environment or {})
        variables.pop("PYTHONDONTWRITEBYTECODE", None)
        self.timeout, self.megabytes, self._unread = timeout, 0.0, ""
        self.process = subprocess.Popen(
            command,
            cwd=folder,
            env=variables,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            process_group=0,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self.process.returncode is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.__exit__(None, None, None)

    @property
    def cpu(self) -> float:
        clock = ctypes.c_int()
        ctypes.CDLL(None).clock_getcpuclockid(self.process.pid, ctypes.byref(clock))
        return time.clock_gettime(clock.value)

    def _note_memory(self) -> None:
        # Not getrusage, whose peak starts from that of the parent.
        with contextlib.suppress(OSError):
            if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text()):
                self.megabytes = int(found[1]) * 1024 / 1e6

    def _read(self, deadline: float) -> bool:
        """Read some output, and return whether there may be more."""
        while not select.select([self.process.stdout], [], [], POLL_SECONDS)[0]:
            self._note_memory()
            if time.monotonic() > deadline:
                raise Failed(f"no answer in {self.timeout:.0f} s")
        self._note_memory()
        more = os.read(self.process.stdout.fileno(), 1 << 16)
        self._unread += more.decode(errors="replace")
        return bool(more)

    def until(self, pattern: str) -> re.Match[str]:
        """The next match in its output. The match's `string` has what came before."""
        deadline = time.monotonic() + self.timeout
        while not (found := re.search(pattern, self._unread)):
            if not self._read(deadline):
                raise Failed(output_tail(self._unread))
        self._unread = self._unread[found.end() :]
        return found

    def finish(self) -> tuple[str, float]:
        """Its output and its CPU seconds, once it has ended."""
        deadline = time.monotonic() + self.timeout
        while self._read(deadline):
            pass
        _, self.process.returncode, usage = os.wait4(self.process.pid, 0)
        if self.process.returncode:
            raise Failed(output_tail(self._unread))
        return self._unread, usage.ru_utime + usage.ru_stime


def output_tail(output: str) -> str:
    return " ".join(output.split())[-600:] or "it printed nothing"


def keep_to_two_cores() -> None:
    """Children inherit this, so a larger machine runs the same contest."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
