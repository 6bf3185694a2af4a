"""Results on disk. A save replaces the earlier one whole or not at all, and touches no other file."""

import contextlib
import hashlib
import io
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from consilience.errors import InputError, listing
from consilience.results.document import FORMAT, Record, from_json, to_json
from consilience.results.tables import as_csv, flat_tables

INDEX, DRAWS, REPORT = "results.json", "draws.npz", "report.html"


def check_destination(folder: Path, inputs: Iterable[str]) -> None:
    """Fail now, not after sampling, if results could not be saved there."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK)):
        cause = f"{folder}: results cannot be saved there: {nearest} is not a folder that you can write to."
        raise InputError(cause, fix="Choose another folder with --out.")
    _refuse_overwriting(folder, [INDEX, DRAWS, REPORT, *(f"inputs/{name}" for name in inputs)])


def save(record: Record, report: str, folder: Path) -> None:
    files = {DRAWS: _draws_file(record), REPORT: report.encode(errors="replace")}
    files |= {f"inputs/{name}": content for name, content in record.inputs.items()}
    files |= {f"tables/{name}.csv": as_csv(rows) for name, rows in flat_tables(record.document).items()}
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    files[INDEX] = to_json({**record.document, "files": digests}).encode()
    _refuse_overwriting(folder, files)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".saving-", dir=folder) as staging:
            for name, content in files.items():
                _write(Path(staging, "new", name), content)
            old = [(folder / name, Path(staging, "old", name)) for name in _earlier_files(folder)]
            new = [(Path(staging, "new", name), folder / name) for name in files]
            with _uninterrupted():
                _move_all([*old, *new])
    except OSError as error:
        cause = f"{folder}: the results could not be saved: {error.strerror}. What was there before is unchanged."
        raise InputError(cause, fix="Close any of its files that are open, or choose another folder.") from None


def write_atomically(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".saving-", dir=path.parent) as staging:
            _write(Path(staging, "new"), content)
            os.replace(Path(staging, "new"), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.", fix="Choose another place.") from None


def load(folder: Path) -> Record:
    if folder.name == INDEX:
        folder = folder.parent
    document = _index(folder)
    if document is None:
        fix = "Name the folder that 'analyse' or --out wrote."
        raise InputError(f"{folder}: there are no results here: {INDEX} is missing or damaged.", fix=fix)
    if document["format"] > FORMAT:
        cause = f"{folder}: these results have format {document['format']}, and this release reads up to {FORMAT}."
        raise InputError(cause, fix="Upgrade consilience.")
    digests = document.pop("files")

    def read(name: str) -> bytes:
        with contextlib.suppress(OSError):
            if hashlib.sha256(content := (folder / name).read_bytes()).hexdigest() == digests.get(name):
                return content
        cause = f"{folder / name}: the file is missing, or is not the one that was saved with {INDEX}."
        raise InputError(cause, fix="Restore it, or run the study again.")

    with np.load(io.BytesIO(read(DRAWS)), allow_pickle=False) as arrays:
        draws = dict(zip(arrays["nodes"].tolist(), arrays["draws"], strict=True))
        net_benefit = dict(zip(arrays["strategies"].tolist(), arrays["net_benefit"], strict=True))
    inputs = {name.removeprefix("inputs/"): read(name) for name in _safe(digests) if name.startswith("inputs/")}
    return Record(document, draws, net_benefit, inputs)


def _draws_file(record: Record) -> bytes:
    content = io.BytesIO()
    np.savez(
        content,
        nodes=np.array(list(record.draws), str),
        draws=np.array(list(record.draws.values())),
        strategies=np.array(list(record.net_benefit), str),
        net_benefit=np.array(list(record.net_benefit.values())),
    )
    return content.getvalue()


def _index(folder: Path) -> Any:
    try:
        document = from_json((folder / INDEX).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    ours = isinstance(document, dict) and isinstance(document.get("format"), int)
    return document if ours and (document["format"] > FORMAT or isinstance(document.get("files"), dict)) else None


def _safe(names: Iterable[str]) -> list[str]:
    """An index may come from anyone, so only names that a save could have written are followed."""
    return [
        name
        for name in names
        if (name in (DRAWS, REPORT) or name.startswith(("inputs/", "tables/")))
        and ".." not in PurePosixPath(name.replace("\\", "/")).parts
    ]


def _earlier_files(folder: Path) -> list[str]:
    """What an earlier save wrote, its index first."""
    document = _index(folder)
    if not document or document["format"] > FORMAT:
        return []
    return [name for name in [INDEX, *_safe(document["files"])] if os.path.isfile(folder / name)]


def _refuse_overwriting(folder: Path, names: Iterable[str]) -> None:
    ours = _earlier_files(folder)
    if theirs := [name for name in names if os.path.lexists(folder / name) and name not in ours]:
        cause = f"{folder} already holds {listing(theirs)}, but not as part of results that this release saved."
        raise InputError(cause, fix="Move what you need out of the way, or choose another folder with --out.")


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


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
