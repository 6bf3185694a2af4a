"""Listen on loopback until told to stop, and leave no process behind."""

import asyncio
import errno
import os
import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import uvicorn

from consilience.errors import InputError
from consilience.web.routes import application
from consilience.web.workbench import Workbench

HOST = "127.0.0.1"
# The same port each time lets a tab that was left open find the server again.
USUAL_PORTS = range(8642, 8662)
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def listen(port: int | None) -> socket.socket:
    if port is None:
        for usual in USUAL_PORTS:
            with suppress(InputError):
                return listen(usual)
        return listen(0)
    if not 0 <= port < 2**16:
        raise InputError(f"--port cannot be {port}.", fix="Give a number from 1024 to 65535, or leave it out.")
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        # On Windows, to reuse an address is to share it with any process that asks.
        if sys.platform == "win32":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)
        else:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((HOST, port))
        listener.listen()
    except OSError as error:
        listener.close()
        why = "another program is using it" if error.errno == errno.EADDRINUSE else error.strerror
        fix = "Choose another with --port, or leave that out for a free one."
        raise InputError(f"Port {port} cannot be used: {why}.", fix=fix) from None
    return listener


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, bench: Workbench) -> None:
        super().__init__(config)
        self._bench = bench

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn's own would raise the signal again, where a stop that was asked for should be a quiet one."""
        yield

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Requests that are waiting for a child are answered as soon as it has gone.
        await self._bench.close()
        await super().shutdown(sockets)


def run(bench: Workbench, token: str, listener: socket.socket, ready: Callable[[], None]) -> None:
    config = uvicorn.Config(
        application(bench, token, listener.getsockname()[1]),
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        access_log=False,
        log_level="warning" if os.environ.get("CONSILIENCE_DEBUG") else "critical",
        timeout_graceful_shutdown=2,
    )
    server = _Server(config, bench)

    async def serve() -> None:
        warming = asyncio.create_task(bench.warm_up())
        try:
            await server.serve([listener])
        finally:
            await bench.close()
            await warming

    for number in STOP_SIGNALS:
        # Whoever started it with nohup means it to outlive the terminal.
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    ready()
    asyncio.run(serve())
