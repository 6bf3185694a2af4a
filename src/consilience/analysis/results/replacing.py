"""Putting a set of files in place whole or not at all, without losing any of the user's."""

import contextlib
import hashlib
import itertools
import os
import shutil
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from consilience.messages import Message, warning


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def put_in_place(staging: Path, folder: Path, names: Sequence[str], ours: Mapping[str, set[str]]) -> list[Message]:
    """Move the files from `staging/new`, and clear away those that `ours` lists with the digests that they may have.

    The last name is the index. It leaves first and arrives last, so a folder that has one is complete. Any other file
    in the way is renamed, and a message is returned for each.
    """
    old, kept = [], []
    for name in dict.fromkeys([names[-1], *names, *ours]):
        if not os.path.lexists(path := folder / name):
            continue
        if path.is_file() and digest_of(path) in ours.get(name, ()):
            old.append((path, staging / "old" / name))
        else:
            spare = (path.with_stem(f"{path.stem}.kept-{number}") for number in itertools.count(1))
            kept.append((path, next(other for other in spare if not os.path.lexists(other))))
    with _uninterrupted():
        _move_all([*old, *kept, *((staging / "new" / name, folder / name) for name in names)])
    return [
        warning("file-kept", f"{path} was edited, or is not from an earlier run, so it was kept as {to.name}.")
        for path, to in kept
    ]


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or undo those made."""
    done = 0
    try:
        for origin, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            os.replace(origin, destination)
            done += 1
    except BaseException:
        for origin, destination in reversed(moves[:done]):
            shutil.move(destination, origin)
        raise


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
