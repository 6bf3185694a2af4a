"""The threads or the cluster that run chains and refits, what they have done so far, and how to stop them."""

import math
import os
import threading
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from consilience.engine.density.density import Density, Workspace
from consilience.engine.density.whitening import Whitening
from consilience.engine.sampling.workers.journal import Journal
from consilience.errors import InputError, counted

Task = TypeVar("Task")
Result = TypeVar("Result")
# Estimated nanoseconds below which a chain is finished here before a cluster could have answered.
WORTH_SENDING = 0.5e9


class Stopped(Exception):
    """Raised inside a worker after the run was interrupted."""


class ClusterFailure(Exception):
    """A fault of the cluster, which ends the run. An `InputError` would be journalled as the failure of one refit."""

    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(cause, fix)
        self.cause, self.fix = cause, fix


class Cluster(Protocol):
    @property
    def cores(self) -> int: ...

    def run(self, tasks: Sequence[Callable[[], Any]], workers: "Workers") -> Generator[tuple[int, Any], None, None]:
        """Each task's position and result, as it finishes. Closing this cancels the rest."""


@contextmanager
def contained() -> Iterator[None]:
    """A fault of ours in one refit becomes an `InputError`, which costs only that refit's row."""
    try:
        yield
    except (InputError, Stopped, ClusterFailure):
        raise
    except Exception as error:
        if os.environ.get("CONSILIENCE_DEBUG"):
            raise
        raise InputError(f"consilience met {error!r}. Please report it.") from error


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A pool of threads, which suffice because native code and NumPy do the work outside Python's lock.

    With a `cluster`, the tasks of `complete` and `run_chains` are copied to it. So they must change nothing that
    outlives them, caches aside.
    """

    def __init__(self, jobs: int | None = None) -> None:
        self.jobs = jobs or available_cores()
        self.activity, self.tasks, self.finished = "Reading the model", 0, 0
        # What the run expects of itself, in sentences, for whoever shows the progress.
        self.forecasts: list[str] = []
        self.expected_seconds = 0.0
        self.journal = Journal()
        self.cluster: Cluster | None = None
        self._stop = np.zeros(1, np.int64)
        self._inside = threading.local()
        self._lock, self._cores = threading.Lock(), threading.Semaphore(self.jobs)
        self._running: set[Workspace] = set()
        self._draws = 0

    def announce(self, activity: str, tasks: int = 0) -> None:
        self.activity, self.tasks, self.finished = activity, tasks, 0

    def forecast(self, subject: str, refits: int, work: float, proviso: str = "") -> None:
        """Say how long some refits should take, each of so many estimated nanoseconds."""
        cores = self.cluster.cores if self.cluster else self.jobs
        self.expected_seconds = seconds = refits * work / 1e9 / min(cores, refits)
        time = f"{math.ceil(seconds / 5) * 5} seconds" if seconds < 90 else f"{seconds / 60:,.0f} minutes"
        where = counted(cores, "core") + (" of the cluster" if self.cluster else "")
        self.forecasts.append(f"{subject} {counted(refits, 'refit')}, or about {time} on {where}{proviso}.")

    def complete(self, activity: str, tasks: Mapping[Task, Callable[[], Result]]) -> list[Result]:
        """Run tasks whose results are plain data, and count them. The journal keeps each under its key."""
        outermost = not self._is_worker
        if outermost and tasks:
            self.announce(activity, len(tasks))

        def finish(key: Task) -> Result:
            def compute() -> Result:
                result = tasks[key]()
                # What an interruption cut short must not be kept.
                self.check()
                return result

            result = self.journal.recall(key, compute)
            if outermost:
                with self._lock:
                    self.finished += 1
            return result

        cluster = self.cluster if outermost else None
        new = [key for key in tasks if not self.journal.holds(key)] if cluster else []
        # A lone task stays here, from where its own refits and chains can be spread.
        if not cluster or len(new) < 2:
            return self.map(finish, list(tasks))
        found = {key: finish(key) for key in tasks.keys() - new}
        with closing(cluster.run([tasks[key] for key in new], self)) as results:
            for number, result in results:
                self.journal.keep(new[number], result)
                found[new[number]] = result
                self.finished += 1
        return [found[key] for key in tasks]

    def run_chains(self, run: Callable[[int], Result], count: int, work: float, shared: bool = False) -> list[Result]:
        """As `map` or `share` over the chains, each of so many estimated nanoseconds. Long ones go to the cluster."""
        if not self.cluster or self._is_worker or work < WORTH_SENDING:
            return (self.share if shared else self.map)(run, range(count))
        found = dict(self.cluster.run([partial(run, chain) for chain in range(count)], self))
        return [found[chain] for chain in range(count)]

    def as_worker(self, task: Callable[[], Result]) -> Result:
        """Run one of many tasks on the calling thread, which is not one of ours."""
        self._inside.worker = True
        result = task()
        self.check()
        return result

    @property
    def _is_worker(self) -> bool:
        return getattr(self._inside, "worker", False)

    @property
    def draws(self) -> int:
        with self._lock:
            return self._draws + sum(workspace.context.draws for workspace in self._running)

    def count_draws(self, draws: int) -> None:
        with self._lock:
            self._draws += draws

    @property
    def stopped(self) -> bool:
        return bool(self._stop[0])

    def stop(self) -> None:
        self._stop[0] = 1

    def check(self) -> None:
        if self.stopped:
            raise Stopped

    @contextmanager
    def workspace(self, density: Density, seed: int, whitening: Whitening | None) -> Iterator[Workspace]:
        workspace = Workspace(density, self._stop, seed, whitening)
        with self._lock:
            self._running.add(workspace)
        try:
            yield workspace
        finally:
            with self._lock:
                self._running.remove(workspace)
                self._draws += workspace.context.draws

    def share(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        """As `map`, for long subtasks. They take any core that is free, so that the last refit does not run alone."""

        def when_free(task: Task) -> Result:
            with self._cores:
                self.check()
                return function(task)

        return self.map(when_free, tasks, nested=True)

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task], nested: bool = False) -> list[Result]:
        """Results in the order of the tasks. A task that maps does its own subtasks, unless it is the only one."""
        if len(tasks) <= 1 or (self._is_worker and not nested):
            results = []
            for task in tasks:
                self.check()
                results.append(function(task))
            return results
        pool = ThreadPoolExecutor(self.jobs, initializer=lambda: setattr(self._inside, "worker", True))
        try:
            futures = [pool.submit(function, task) for task in tasks]
            # Waking now and then lets Ctrl-C through on every platform.
            while (state := wait(futures, 0.2, FIRST_EXCEPTION)).not_done:
                for future in state.done:
                    future.result()
            return [future.result() for future in futures]
        except KeyboardInterrupt:
            self.stop()
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
