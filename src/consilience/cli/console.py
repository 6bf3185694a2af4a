"""What the commands write to stderr: warnings, and the progress of a run."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from consilience.errors import printable
from consilience.messages import MessageRecord, worded

if TYPE_CHECKING:
    from consilience.engine.sampling.workers.pool import Workers

# A log hears nothing of a run that is expected to be shorter than this, in seconds.
WORTH_LOGGING = 15


def warn(messages: list[MessageRecord]) -> None:
    sys.stdout.flush()
    for line in warning_lines(messages):
        print(line, file=sys.stderr)


def warning_lines(messages: list[MessageRecord]) -> list[str]:
    pairs = zip(messages, worded(messages), strict=True)
    return [printable(words if message["severity"] == "note" else f"Warning: {words}") for message, words in pairs]


@contextmanager
def showing_progress(workers: "Workers") -> Iterator[None]:
    """Shows what is being done, and how long it should take: live on a terminal, or a line now and then in a log."""
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner

    started, console, spinner, done = time.monotonic(), Console(stderr=True), Spinner("line"), threading.Event()

    def status() -> str:
        tasks = f": {workers.finished} of {workers.tasks}" if workers.tasks else ""
        return f"{workers.activity}{tasks} ({workers.draws:,} draws, {time.monotonic() - started:.0f} s)"

    def line() -> Spinner:
        spinner.update(text=status())
        return spinner

    def log() -> None:
        said, due = 0, 0.0
        while not done.wait(0.2):
            lengthy = workers.expected_seconds > WORTH_LOGGING
            if (lengthy or sys.stderr.isatty()) and said < len(workers.forecasts):
                console.print(workers.forecasts[said], markup=False, highlight=False, soft_wrap=True)
                said, due = said + 1, time.monotonic() + WORTH_LOGGING
            elif lengthy and not sys.stderr.isatty() and time.monotonic() > due:
                print(status(), file=sys.stderr, flush=True)
                due = time.monotonic() + max(WORTH_LOGGING, workers.expected_seconds / 20)

    logger = threading.Thread(target=log, daemon=True)
    logger.start()
    try:
        if sys.stderr.isatty():
            with Live(console=console, get_renderable=line, transient=True, refresh_per_second=5):
                yield
        else:
            yield
    finally:
        done.set()
        logger.join()
