"""What a job has around it: a way to speak to the server, a place for files, and a call to stop."""

import json
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any


class JobContext:
    def __init__(self, scratch: Path, channel: IO[bytes]) -> None:
        self.scratch, self.is_stopped = scratch, False
        self._channel, self._lock = channel, threading.Lock()
        self._on_stop: Callable[[], None] = lambda: None

    def say(self, message: dict[str, Any]) -> None:
        line = json.dumps(message, allow_nan=False).encode() + b"\n"
        with self._lock:
            with suppress(BrokenPipeError):
                self._channel.write(line)
                return self._channel.flush()
            os._exit(0)

    def on_stop(self, action: Callable[[], None]) -> None:
        self._on_stop = action
        if self.is_stopped:
            action()

    def stop(self) -> None:
        self.is_stopped = True
        self._on_stop()
