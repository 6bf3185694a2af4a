"""The line to a scheduler: which workers it has, whether they will do, and whether it is still there."""

import asyncio
import logging
import os
import pkgutil
import socket
import threading
import time
import warnings
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client
from distributed.comm import get_address_host_port
from distributed.versions import VersionMismatchWarning

from consilience.engine.sampling.workers.cluster import versions
from consilience.engine.sampling.workers.pool import ClusterFailure
from consilience.errors import counted, listing

# In seconds: for a scheduler that is starting to open its port; for its machine to accept; to say goodbye.
STARTING, REACHING, CLOSING = 3, 10, 3
# In seconds: between counts of the workers; that a scheduler may be silent; to wait for a first worker.
POLLING, SILENCE, WAITING = 0.5, 60, 600
TIMEOUT_SETTING = "distributed.comm.timeouts.connect"
WAIT_VARIABLE = "CONSILIENCE_CLUSTER_WAIT"
RESUME = "An analyse that saves will resume from what was finished."

_log = logging.getLogger("consilience")


@contextmanager
def connected(address: str) -> Iterator["Connection"]:
    """Gives the connection once the scheduler has a worker."""
    patience = _patience()
    with _quiet():
        client = _client(address)
        try:
            connection = Connection(client, address, patience)
            while not connection.threads:
                time.sleep(0.02)
                connection.watch()
            connection.check_workers()
            yield connection
        finally:
            # The scheduler cancels whatever a client leaves behind.
            with suppress(OSError):
                client.close(timeout=CLOSING)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask's client logs tracebacks for failures that are put in words here."""

    def wanted(_: logging.LogRecord) -> bool:
        return bool(os.environ.get("CONSILIENCE_DEBUG"))

    logs = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched")]
    for log in logs:
        log.addFilter(wanted)
    try:
        yield
    finally:
        for log in logs:
            log.removeFilter(wanted)


class _Client(Client):  # type: ignore[misc]
    def __del__(self) -> None:
        """One that never connected would try to close as Python exits, and time out with a traceback."""


def _client(address: str) -> Client:
    try:
        _reach(address)
        return _introduced(address)
    except Exception as error:
        reason = str(error.__cause__ or error).rpartition(">: ")[2] or "timed out"
        fix = "Start one with `dask scheduler`, and give the address that it prints, not that of its dashboard."
        raise ClusterFailure(f"no Dask scheduler answered at {address} ({reason}).", fix) from None


def _reach(address: str) -> None:
    """Raises OSError if nothing listens there. A system accepts a connection at once, however busy its scheduler is.

    Dask alone would go on trying a closed port for as long as it waits for a slow answer.
    """
    deadline = time.monotonic() + STARTING
    while True:
        try:
            socket.create_connection(get_address_host_port(address), REACHING).close()
            return
        except ConnectionRefusedError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def _introduced(address: str) -> Client:
    """Made on a thread of its own, because Dask waits for ever on a port that accepts and then says nothing."""
    seconds = parse_timedelta(dask.config.get(TIMEOUT_SETTING))
    made: Future[Client] = Future()

    def make() -> None:
        try:
            made.set_result(_Client(address, set_as_default=False))
        except Exception as error:
            made.set_exception(error)

    with warnings.catch_warnings():
        # Dask's table covers packages that do not matter here. Those that do are checked later.
        warnings.simplefilter("ignore", VersionMismatchWarning)
        threading.Thread(target=make, daemon=True).start()
        started, told = time.monotonic(), False
        while not wait([made], 0.1).done:
            if (waited := time.monotonic() - started) > seconds:
                raise TimeoutError(f"the port is open, but silent for the {seconds:g} s of Dask's {TIMEOUT_SETTING}")
            if waited > STARTING and not told:
                _log.warning(f"The port at {address} is open, but silent. Waiting up to {seconds:g} s for a scheduler.")
                told = True
        return made.result()


def _patience() -> int:
    text = os.environ.get(WAIT_VARIABLE, str(WAITING))
    if not (text.isdecimal() and len(text) < 10):
        raise ClusterFailure(f"{WAIT_VARIABLE} cannot be {text!r}.", "Give a whole number of seconds.")
    return int(text)


class Connection:
    """A client of a scheduler, which never blocks for long, so Ctrl-C is heard. `threads` is by worker's address."""

    def __init__(self, client: Client, address: str, patience: int) -> None:
        self.client, self.address, self._patience = client, address, patience
        self.threads: dict[str, int] = {}
        self._count = self.awaited(client.nthreads)
        self._heard = time.monotonic()
        self._deserted: float | None = None

    def awaited(self, ask: Callable[[], Awaitable[Any]]) -> Future[Any]:
        """Asks on the client's own event loop, where its methods do not block."""

        async def answer() -> Any:
            return await ask()

        return asyncio.run_coroutine_threadsafe(answer(), self.client.loop.asyncio_loop)

    def watch(self) -> None:
        """Keeps the count of threads fresh. Raises if the scheduler is gone, or has had no workers for too long."""
        now = time.monotonic()
        if self.client.status != "running":
            raise self.lost()
        if self._count.done() and not self._count.exception():
            self.threads = self._count.result()
            self._await_workers(now)
            if now > self._heard + POLLING:
                self._count, self._heard = self.awaited(self.client.nthreads), now
        elif now > self._heard + SILENCE:
            raise self.lost()
        elif self._count.done():
            self._count = self.awaited(self.client.nthreads)

    def _await_workers(self, now: float) -> None:
        if self.threads:
            self._deserted = None
        elif self._deserted is None:
            self._deserted = now
            _log.warning(f"The cluster at {self.address} has no workers. Waiting up to {self._limit} for one.")
        elif now > self._deserted + self._patience:
            raise ClusterFailure(
                f"no worker joined the cluster at {self.address} in {self._limit}.",
                f"Start one with `dask worker {self.address}`, or set {WAIT_VARIABLE} to more seconds.",
            )

    @property
    def _limit(self) -> str:
        minutes, seconds = divmod(self._patience, 60)
        return counted(self._patience, "second") if seconds or not minutes else counted(minutes, "minute")

    def lost(self) -> ClusterFailure:
        return ClusterFailure(f"the scheduler at {self.address} was lost.", f"Start it and run again. {RESUME}")

    def check_workers(self) -> None:
        """So that a worker that will not do is found now, and not after the main fit."""
        name = f"{versions.__name__}:VERSIONS"
        asked = self.awaited(lambda: self.client.run(pkgutil.resolve_name, name, on_error="return"))
        while not asked.done():
            time.sleep(0.01)
            self.watch()
        if asked.exception():
            raise self.lost()
        for worker, answer in asked.result().items():
            # Any other error is of a worker that has just left.
            if isinstance(answer, ImportError) or (isinstance(answer, dict) and answer != versions.VERSIONS):
                raise unsuitable(f"the worker at {worker}", answer)


def unsuitable(worker: str, answer: ImportError | dict[str, str]) -> ClusterFailure:
    """From the worker's versions, or its failure to find them."""
    ours = versions.VERSIONS
    fix = f"Give every worker the same environment as here, with consilience {ours['consilience']}."
    if isinstance(answer, ImportError):
        return ClusterFailure(f"{worker} cannot import consilience ({answer}).", fix)
    theirs = [f"{name} {answer.get(name)} instead of {ours[name]}" for name in ours if answer.get(name) != ours[name]]
    return ClusterFailure(f"{worker} has {listing(theirs)}.", fix)
