"""The private folder in which the app keeps drafts and results, and how its files are written."""

import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from consilience.errors import InputError
from consilience.web.folder import STATE
from consilience.writing import OWNER_ONLY, write_atomically

FORMAT = 2
PRIVATE, SCRATCH = 0o700, "scratch"


@contextmanager
def claimed(root: Path) -> Iterator[Path]:
    """The state's folder, for as long as this is the only server of `root`."""
    state = root / STATE
    try:
        state.mkdir(PRIVATE, exist_ok=True)
        if state.is_symlink() or (sys.platform != "win32" and state.stat().st_uid != os.geteuid()):
            cause = f"{state} is a link, or belongs to another user, so your work would not be private there."
            raise InputError(cause, fix="Serve a folder of your own.")
        if not is_private(state):
            state.chmod(PRIVATE)
        write_atomically(state / ".gitignore", b"*\n", OWNER_ONLY)
        if (state / "lock").is_symlink():
            (state / "lock").unlink()
        lock = (state / "lock").open("ab")
    except OSError as error:
        cause = f"{root}: your work cannot be kept there: {error.strerror}."
        raise InputError(cause, fix="Serve a folder that you can write to.") from None
    with lock:
        if not _locked(lock):
            fix = "Use the address that it printed, or stop it with Ctrl-C first."
            raise InputError(f"{root} is already being served by another consilience serve.", fix=fix)
        _clear(state)
        yield state


def _clear(state: Path) -> None:
    """Empty the scratch folder, and remove any links, which an archive may bring and which would lead outside."""
    for place, folders, files in os.walk(state):
        for path in (Path(place, name) for name in (*folders, *files)):
            if path.is_symlink():
                path.unlink()
    shutil.rmtree(state / SCRATCH, ignore_errors=True)
    (state / SCRATCH).mkdir(exist_ok=True)


def is_private(folder: Path) -> bool:
    """Whether only its owner can read it. Some shared drives have no permissions, and Windows inherits them."""
    return sys.platform == "win32" or not folder.stat().st_mode & 0o077


def _locked(file: IO[bytes]) -> bool:
    """Lock the file until the process ends, and say whether that worked. A drive with no locks counts as locked."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


def write(path: Path, values: dict[str, Any]) -> None:
    write_atomically(path, json.dumps({"format": FORMAT, **values}, allow_nan=False).encode(), OWNER_ONLY)


def read(path: Path) -> dict[str, Any] | None:
    """The values in a file, or None if it is missing or damaged. What a later release wrote is refused."""
    try:
        values = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if not (isinstance(values, dict) and isinstance(written := values.pop("format", None), int)):
        return None
    if written > FORMAT:
        cause = f"{path} has format {written}, and this release knows up to {FORMAT}."
        raise InputError(cause, fix="Upgrade consilience, or serve another folder.")
    return values
