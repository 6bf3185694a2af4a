"""Results on disk. A save replaces the earlier one whole or not at all, and loses no file of the user's."""

import contextlib
import hashlib
import io
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any, cast

import numpy as np

from consilience.analysis.results.document import FORMAT, Document, Record, from_json, to_json
from consilience.analysis.results.exported import StaleExports
from consilience.analysis.results.migration import migrated
from consilience.analysis.results.replacing import digest_of, put_in_place
from consilience.errors import InputError
from consilience.messages import Message
from consilience.writing import write_durably

INDEX, DRAWS, REPORT = "results.json", "draws.npz", "report.html"
# The folder in which a run keeps what it has finished, until it has finished all.
UNFINISHED = ".unfinished"


def check_destination(folder: Path) -> None:
    """Fail now, not after sampling, if results could not be saved there."""
    check_writable(folder)
    _index(folder)


def check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK)):
        cause = f"{folder}: results cannot be saved there: {nearest} is not a folder that you can write to."
        raise InputError(cause, fix="Choose another folder with --out.")


def save(record: Record, report: str, folder: Path, tables: Mapping[str, bytes] | None = None) -> list[Message]:
    """Saves the record, its HTML `report` and its CSV `tables`, and removes any exports of the earlier results.

    A file in the way that the user wrote or edited is renamed, not lost. Returns messages on all of those.
    """
    files = {DRAWS: _draws_file(record), REPORT: report.encode(errors="replace")}
    files |= {f"inputs/{name}": content for name, content in record.inputs.items()}
    files |= {f"tables/{name}.csv": content for name, content in (tables or {}).items()}
    digests = {name: _digest(content) for name, content in files.items()}
    files[INDEX] = to_json({**record.document, "files": digests}).encode()
    earlier = _index(folder)
    saved = earlier["files"] if earlier else {}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".saving-", dir=folder) as staging:
            for name, content in files.items():
                write_durably(Path(staging, "new", name), content)
            ours = {name: {saved.get(name, ""), digests.get(name, "")} for name in [*digests, *_safe(saved)]}
            if earlier:
                ours[INDEX] = {digest_of(folder / INDEX)}
            exports = StaleExports(folder, record.document)
            kept = put_in_place(Path(staging), folder, list(files), ours | exports.files)
    except OSError as error:
        cause = f"{folder}: the results could not be saved: {error.strerror}. What was there before is unchanged."
        raise InputError(cause, fix="Close any of its files that are open, or choose another folder.") from None
    return [*exports.tidy(), *kept]


def folder_of(results: Path) -> Path:
    """The folder of some results, which the user may name by their results.json."""
    return results.parent if results.name == INDEX else results


def load(results: Path) -> Record:
    folder = folder_of(results)
    document = _index(folder)
    if document is None:
        fix = "Name the folder that 'analyse' or --out wrote."
        raise InputError(f"{folder}: there are no results here: {INDEX} is missing or damaged.", fix=fix)
    digests = document.pop("files")

    def read(name: str) -> bytes:
        with contextlib.suppress(OSError):
            if _digest(content := (folder / name).read_bytes()) == digests.get(name):
                return content
        cause = f"{folder / name}: the file is missing, or is not the one that was saved with {INDEX}."
        raise InputError(cause, fix="Restore it, or run the study again.")

    with np.load(io.BytesIO(read(DRAWS)), allow_pickle=False) as arrays:
        draws = dict(zip(arrays["nodes"].tolist(), arrays["draws"], strict=True))
        net_benefit = dict(zip(arrays["strategies"].tolist(), arrays["net_benefit"], strict=True))
        plane = dict(zip(net_benefit, arrays.get("plane", ()), strict=False))
        profiles = arrays.get("profiles", np.empty(0))
    inputs = {name.removeprefix("inputs/"): read(name) for name in _safe(digests) if name.startswith("inputs/")}
    return Record(cast(Document, migrated(document, inputs)), draws, net_benefit, inputs, plane, profiles)


def _draws_file(record: Record) -> bytes:
    content = io.BytesIO()
    np.savez(
        content,
        nodes=np.array(list(record.draws), str),
        draws=np.array(list(record.draws.values())),
        strategies=np.array(list(record.net_benefit), str),
        net_benefit=np.array(list(record.net_benefit.values())),
        plane=np.array(list(record.plane.values())),
        profiles=record.profiles,
    )
    return content.getvalue()


def _index(folder: Path) -> Any:
    """The saved document, or None if there is none. One from a later release is refused."""
    try:
        document = from_json((folder / INDEX).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if not (isinstance(document, dict) and isinstance(document.get("format"), int)):
        return None
    if document["format"] > FORMAT and "versions" in document:
        cause = f"{folder}: these results have format {document['format']}, and this release knows up to {FORMAT}."
        raise InputError(cause, fix="Upgrade consilience.")
    return document if isinstance(document.get("files"), dict) else None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _safe(names: Iterable[str]) -> list[str]:
    """The names that a save could have written. An index may come from anyone, so no others are followed."""
    return [
        name
        for name in names
        if (name in (DRAWS, REPORT) or name.startswith(("inputs/", "tables/")))
        and ".." not in PurePosixPath(name.replace("\\", "/")).parts
    ]
