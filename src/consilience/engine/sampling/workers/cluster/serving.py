"""What a cluster's worker does with a task."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from distributed import get_worker

from consilience.engine.sampling.workers.cluster.shipping import packed, unpacked
from consilience.engine.sampling.workers.cluster.versions import VERSIONS
from consilience.engine.sampling.workers.pool import Stopped, Workers
from consilience.errors import InputError
from consilience.language.maths.arrays import one_thread

# Seconds between looks at whether a task is still wanted.
TICK = 0.2


@dataclass
class Reply:
    """The outcome of a task. `draws` are those made on the worker since its last reply."""

    result: Any = None
    error: InputError | None = None
    stopped: bool = False
    draws: int = 0


@dataclass
class _Batch:
    """The tasks share their objects, and so whatever those cache, as they do between local threads."""

    tasks: list[Callable[[], Any]]
    workers: Workers
    reported: int = 0


_batches: dict[str, _Batch] = {}
_lock = threading.Lock()


def serve(versions: dict[str, str], key: str, content: bytes, number: int) -> bytes | dict[str, str]:
    """A packed `Reply`; or this worker's versions, if it joined with others than the client's."""
    if versions != VERSIONS:
        return VERSIONS
    worker, reply = get_worker(), Reply()
    batch = _opened(worker, key, content)
    try:
        with _stopping_if_cancelled(worker, batch.workers):
            reply.result = batch.workers.as_worker(batch.tasks[number])
    except (InputError, Stopped) as error:
        # Once stopped, every evaluation fails, which can look like bad input.
        reply.stopped = batch.workers.stopped
        reply.error = error if isinstance(error, InputError) else None
    with _lock:
        draws = batch.workers.draws
        reply.draws, batch.reported = draws - batch.reported, draws
    return packed(reply)


def _opened(worker: Any, key: str, content: bytes) -> _Batch:
    with _lock:
        for old in [old for old, batch in _batches.items() if old not in worker.data or batch.workers.stopped]:
            del _batches[old]
        if key not in _batches:
            workers = Workers(worker.state.nthreads)
            _batches[key] = _Batch(unpacked(content, workers), workers)
            # Never undone, since other threads may be in the middle of a task.
            one_thread()
        return _batches[key]


@contextmanager
def _stopping_if_cancelled(worker: Any, workers: Workers) -> Iterator[None]:
    """Dask only marks a running task as cancelled, and lets it run to its end."""
    task, done = worker.state.tasks[worker.get_current_task()], threading.Event()

    def watch() -> None:
        while not done.wait(TICK):
            if task.state == "cancelled" or worker.status.name in ("closing", "closed"):
                workers.stop()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()
