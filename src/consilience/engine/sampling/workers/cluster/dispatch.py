"""Hands a batch of tasks to a cluster's threads, one each at a time, and collects the results."""

import operator
import pkgutil
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from time import sleep
from typing import Any

from dask.task_spec import Task
from distributed import KilledWorker

from consilience.engine.sampling.workers.cluster import shipping
from consilience.engine.sampling.workers.cluster.connection import RESUME, Connection, unsuitable
from consilience.engine.sampling.workers.cluster.shipping import packed, unpacked
from consilience.engine.sampling.workers.cluster.versions import VERSIONS
from consilience.engine.sampling.workers.pool import ClusterFailure, Workers

TICK = 0.1


@dataclass(frozen=True)
class _Sent:
    """Dask cancels the task when its `future` is released."""

    number: int
    worker: str
    future: Any


class Dispatcher:
    """Places each task on a free thread. Dask would queue them all on the worker that holds the batch."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    @property
    def cores(self) -> int:
        return max(1, sum(self._connection.threads.values()))

    def run(self, tasks: Sequence[Callable[[], Any]], workers: Workers) -> Generator[tuple[int, Any], None, None]:
        connection, waiting, running = self._connection, deque(range(len(tasks))), dict[Future[Any], _Sent]()
        connection.watch()
        batch = self._published(packed(list(tasks)))
        try:
            while waiting or running:
                workers.check()
                connection.watch()
                for worker in self._idle(Counter(sent.worker for sent in running.values()))[: len(waiting)]:
                    sent = self._send(batch, waiting.popleft(), worker)
                    running[connection.awaited(sent.future.result)] = sent
                if not running:
                    sleep(TICK)
                for answer in wait(running, TICK, FIRST_COMPLETED).done:
                    sent, reply = running.pop(answer), self._reply(answer)
                    sent.future.release()
                    workers.count_draws(reply.draws)
                    if reply.stopped:
                        # Dask may cancel a task when another worker dies, and then want it after all.
                        waiting.appendleft(sent.number)
                    elif reply.error:
                        raise reply.error
                    else:
                        yield sent.number, reply.result
        finally:
            for answer, sent in running.items():
                answer.cancel()
                sent.future.release()
            batch.release()

    def _published(self, content: bytes) -> Any:
        """As the result of a task, which the scheduler can run again. What is scattered dies with its worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._connection.client.submit(bytes, content, key=f"consilience-batch-{uuid.uuid4().hex}")

    def _idle(self, busy: Counter[str]) -> list[str]:
        """A worker's address for each free thread, taking the workers in turn."""
        threads = self._connection.threads
        free = sorted((rank, worker) for worker in threads for rank in range(busy[worker], threads[worker]))
        return [worker for _, worker in free]

    def _send(self, batch: Any, number: int, worker: str) -> _Sent:
        # The function goes by name, so that the scheduler needs no consilience, and a worker without it fails cleanly.
        serve = Task(None, pkgutil.resolve_name, f"{shipping.__name__}:{shipping.serve.__name__}")
        future = self._connection.client.submit(
            operator.call,
            *(serve, VERSIONS, batch.key, batch, number),
            key=f"consilience-{uuid.uuid4().hex}",
            workers=[worker],
            allow_other_workers=True,
        )
        return _Sent(number, worker, future)

    def _reply(self, answer: Future[Any]) -> shipping.Reply:
        try:
            content = answer.result()
        except KilledWorker:
            cause = "several workers in turn died while running one task, perhaps for want of memory or time."
            raise ClusterFailure(cause, f"See their logs. {RESUME}") from None
        except ImportError as error:
            raise unsuitable("a worker", error) from None
        except OSError:
            raise self._connection.lost() from None
        except Exception:
            self._connection.watch()
            raise
        if isinstance(content, dict):
            raise unsuitable("a worker", content)
        return unpacked(content, None)
