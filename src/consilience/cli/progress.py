"""A live line on a terminal that says what is being done."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner

from consilience.sampling.workers import Workers


@contextmanager
def showing_progress(workers: Workers) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    started, spinner = time.monotonic(), Spinner("line")

    def line() -> Spinner:
        tasks = f": {workers.finished} of {workers.tasks}" if workers.tasks else ""
        spinner.update(text=f"{workers.activity}{tasks} ({workers.draws:,} draws, {time.monotonic() - started:.0f} s)")
        return spinner

    with Live(console=Console(stderr=True), get_renderable=line, transient=True, refresh_per_second=5):
        yield
