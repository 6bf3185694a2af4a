"""Long tasks on a Dask cluster. Dask is imported only once there is an address."""

import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager

from consilience.engine.sampling.workers.pool import ClusterFailure, Workers
from consilience.errors import InputError


@contextmanager
def on_cluster(workers: Workers, address: str | None) -> Iterator[None]:
    """While it is open, the workers send their long tasks to the scheduler at the address, if there is one."""
    if address is None:
        yield
        return
    if not importlib.util.find_spec("distributed"):
        fix = "In your clone of consilience, run: pip install -c requirements.lock '.[cluster]'"
        raise InputError("a cluster needs Dask's distributed, which is not installed.", fix=fix)
    from consilience.engine.sampling.workers.cluster.connection import connected
    from consilience.engine.sampling.workers.cluster.dispatch import Dispatcher

    try:
        workers.announce("Connecting to the cluster")
        with connected(address) as connection:
            workers.cluster = Dispatcher(connection)
            workers.announce("Reading the model")
            yield
    except ClusterFailure as failure:
        raise InputError(failure.cause, fix=failure.fix) from None
    finally:
        workers.cluster = None
