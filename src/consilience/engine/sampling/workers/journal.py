"""Finished tasks on disk, so that an interrupted run can go on. It holds only numbers and text, never code."""

import contextlib
import hashlib
import io
import json
import os
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from consilience.writing import PARTIAL, write_atomically

Result = TypeVar("Result")
ENTRY = re.compile(rf"[0-9a-f]{{16}}-[0-9a-f]{{32}}\.(json|npz)|{PARTIAL.pattern}")


class Journal:
    """The saved results of the run with this `fingerprint`. With no folder, or one that fails, nothing is kept."""

    def __init__(self, folder: Path | None = None, fingerprint: str = "") -> None:
        self._folder, self._run = folder, _digest(fingerprint)[:16]
        for entry in self._entries():
            if not entry.name.startswith(self._run):
                entry.unlink(missing_ok=True)
        self.found = len(self._entries())

    def recall(self, key: object, compute: Callable[[], Result]) -> Result:
        """The kept result, or else a new one, which must come back from JSON unchanged."""
        if not self._folder:
            return compute()
        with contextlib.suppress(OSError, ValueError):
            return json.loads(self._path(key, "json").read_bytes())
        result = compute()
        self.keep(key, result)
        return result

    def holds(self, key: object) -> bool:
        return bool(self._folder) and os.path.isfile(self._path(key, "json"))

    def keep(self, key: object, result: object) -> None:
        if self._folder:
            self._write(self._path(key, "json"), json.dumps(result).encode())

    def arrays(self, key: object) -> dict[str, np.ndarray]:
        """Empty if none were kept."""
        with contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile):
            if self._folder:
                with np.load(self._path(key, "npz"), allow_pickle=False) as arrays:
                    return dict(arrays)
        return {}

    def keep_arrays(self, key: object, arrays: dict[str, np.ndarray]) -> None:
        if self._folder:
            content = io.BytesIO()
            np.savez(content, **arrays)  # type: ignore[arg-type]
            self._write(self._path(key, "npz"), content.getvalue())

    def clear(self) -> None:
        with contextlib.suppress(OSError):
            for entry in self._entries():
                entry.unlink()
            if self._folder:
                self._folder.rmdir()

    def _entries(self) -> list[Path]:
        return [path for path in self._folder.glob("*") if ENTRY.fullmatch(path.name)] if self._folder else []

    def _path(self, key: object, suffix: str) -> Path:
        assert self._folder
        return self._folder / f"{self._run}-{_digest(ascii(key))[:32]}.{suffix}"

    def _write(self, path: Path, content: bytes) -> None:
        with contextlib.suppress(OSError):
            write_atomically(path, content)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
