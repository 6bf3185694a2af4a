"""A child process that does one job at a time. If it dies, only that job is lost, and the next starts another."""

import asyncio
import json
import os
import signal
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from consilience.web.errors import BAD_REQUEST, CONFLICT, FAILED, HttpError

MAX_LINE = 2**30


class ChildProcess:
    """A process that runs jobs. It speaks in lines of JSON, as `jobs.__main__` describes."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._process: Process | None = None
        self._lock = asyncio.Lock()
        self.last_used = 0.0

    @property
    def is_busy(self) -> bool:
        return self._lock.locked()

    async def ask(
        self,
        job: str,
        on_message: Callable[[dict[str, Any]], None] | None = None,
        seconds: float | None = None,
        **given: Any,
    ) -> Any:
        """Run a job, and return its result. `on_message` gets its progress. Cancelling this kills the process."""
        async with self._lock:
            self.last_used = time.monotonic()
            try:
                async with asyncio.timeout(seconds):
                    answer = await self._exchange({"job": job, **given}, on_message)
            except TimeoutError:
                await self.end()
                cause = f"The files were still being read after {seconds:.0f} seconds."
                raise HttpError(FAILED, cause, "Use the command line, which has no such limit.") from None
            except BaseException:
                await self.end()
                raise
        if "stopped" in answer:
            raise HttpError(CONFLICT, "It gave way to a later question.", "Try again.", "stopped")
        if "failed" in answer:
            raise HttpError(answer.get("status", BAD_REQUEST), answer["failed"], answer["fix"])
        return answer["done"]

    async def _exchange(self, request: dict[str, Any], on_message: Callable[[dict[str, Any]], None] | None) -> Any:
        process = await self._started()
        assert process.stdin and process.stdout
        with suppress(ConnectionError):
            process.stdin.write(json.dumps(request).encode() + b"\n")
            await process.stdin.drain()
        while (line := await process.stdout.readline()).endswith(b"\n"):
            if not {"progress", "part"} & (message := json.loads(line)).keys():
                return message
            if on_message:
                on_message(message)
        status = await process.wait()
        how = f"with exit status {status}" if status >= 0 else f"by a signal ({signal.strsignal(-status)})"
        fix = "Your edits are safe. Try again; if it recurs, the study may need more memory than there is."
        raise HttpError(FAILED, f"The process that was working on this was ended {how}.", fix, "crashed")

    async def _started(self) -> Process:
        if not self._process or self._process.returncode is not None:
            # In a session of its own it does not hear Ctrl-C, and can be killed along with any child of its own.
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "consilience.web.jobs", str(self._scratch)),
                stdin=PIPE,
                stdout=PIPE,
                limit=MAX_LINE,
                start_new_session=True,
            )
        return self._process

    def interrupt(self) -> None:
        """Ask the job to stop, which keeps the process and all that it has compiled."""
        if self._process and self._process.stdin and self._process.returncode is None:
            self._process.stdin.write(b'{"job": "stop"}\n')

    async def end(self) -> None:
        process, self._process = self._process, None
        if process and process.returncode is None:
            with suppress(OSError):
                if sys.platform == "win32":
                    process.kill()
                else:
                    os.killpg(process.pid, signal.SIGKILL)
            # Until its output has been read to the end, it would be waited for in vain.
            assert process.stdout
            with suppress(RuntimeError):
                await process.stdout.read()
            await process.wait()
