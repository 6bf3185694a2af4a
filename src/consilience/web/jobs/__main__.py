"""A child process. Each line of its input is a job, or a call to stop the last; it ends when its input does.

A job may say its `progress` and give a `part`, and ends with one of `done`, `failed` or `stopped`.
The job `prepare` only imports what the job `ahead` will need.
"""

import gc
import importlib
import json
import os
import queue
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import IO, Any, TypeAlias

from consilience.errors import InputError
from consilience.web.errors import BAD_REQUEST, FAILED
from consilience.web.jobs.context import JobContext

# Imported when first needed, so that opening a file does not wait for the compiler.
MODULES = {
    **dict.fromkeys(("open", "add", "reopen"), "opening"),
    **dict.fromkeys(("run", "without"), "running"),
    "pack": "packing",
    "check": "checking",
    "export": "exporting",
}
Jobs: TypeAlias = queue.Queue[tuple[JobContext, dict[str, Any]]]


def _listen(scratch: Path, requests: IO[bytes], channel: IO[bytes], jobs: Jobs) -> None:
    context = None
    for line in requests:
        if not line.endswith(b"\n"):
            break
        if (request := json.loads(line))["job"] != "stop":
            jobs.put((context := JobContext(scratch, channel), request))
        elif context:
            context.stop()
    # The server has gone, perhaps by a kill.
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)
    os._exit(0)


def _outcome(context: JobContext, job: str, **given: Any) -> dict[str, Any]:
    try:
        module = importlib.import_module(f"consilience.web.jobs.{MODULES[given.get('ahead', job)]}")
        return {"done": None if job == "prepare" else module.JOBS[job](context, **given)}
    except InputError as error:
        cause = f"{error.span}: {error.cause}" if error.span else error.cause
        return {"failed": cause, "fix": error.fix, "status": getattr(error, "status", BAD_REQUEST)}
    except MemoryError:
        return {"failed": "There is not enough memory.", "fix": "Name fewer nodes under monitor.", "status": FAILED}
    except OSError as error:
        cause = f"A file could not be read or written: {error.strerror}."
        return {"failed": cause, "fix": "Check that the disk has room.", "status": FAILED}
    except Exception as error:
        if context.is_stopped:
            return {"stopped": True}
        if os.environ.get("CONSILIENCE_DEBUG"):
            traceback.print_exc()
        cause = f"consilience failed, through no fault of yours: {error!r}"
        return {"failed": cause, "fix": "Please report it.", "status": FAILED}


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.umask(0o077)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    # Whatever a library prints must not be taken for an answer.
    channel = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    # On Windows, NumPy's and SciPy's libraries inspect standard input as they load, and hang while a thread reads it.
    requests = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), sys.stdin.fileno())
    jobs: Jobs = queue.Queue()
    threading.Thread(target=_listen, args=(Path(sys.argv[1]), requests, channel, jobs), daemon=True).start()
    while True:
        context, request = jobs.get()
        context.say(_outcome(context, **request))


main()
