"""What is being done, and how long it should take: a live line on a terminal, or a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner

from consilience.engine.sampling.workers import Workers

# A log hears nothing of a run that is expected to be shorter than this, in seconds.
WORTH_LOGGING = 15


@contextmanager
def showing_progress(workers: Workers) -> Iterator[None]:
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
