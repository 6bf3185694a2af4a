"""The served folder: what studies it holds, and the rule that no path leads out of it."""

import hashlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath, PureWindowsPath

from consilience.errors import InputError
from consilience.inputs.files import TABLE_SUFFIXES
from consilience.web.errors import FORBIDDEN, NOT_FOUND, TOO_LARGE, HttpError

STATE, STUDY = ".consilience", "study.toml"
MODELS = (".bug", ".bugs", ".jags")
MAX_BYTES = 20_000_000
MAX_DEPTH, MAX_FOLDERS, MAX_LISTED = 3, 2000, 200
MAX_NAME = 120
# What Windows forbids is forbidden everywhere, so that a study can be sent to anyone.
FORBIDDEN_MARKS = re.compile(r'[<>:"/\\|?*]')
DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def is_plain(name: str) -> bool:
    return (
        name.isprintable()
        and 0 < len(name.encode()) <= MAX_NAME
        and name == name.strip(" .").lstrip("~")
        and not (FORBIDDEN_MARKS.search(name) or DEVICES.match(name))
    )


def plain_name(name: str) -> str:
    if not is_plain(name):
        fix = f'Use up to {MAX_NAME} letters, with none of < > : " / \\ | ? * and no dot or space at either end.'
        raise InputError(f"“{name[:MAX_NAME]}” cannot be the name of a file or folder.", fix=fix)
    return name


def made_plain(name: str) -> str:
    words = FORBIDDEN_MARKS.sub(" ", "".join(filter(str.isprintable, name))).split()
    shortened = " ".join(words).encode()[: MAX_NAME // 2].decode(errors="ignore").strip(" .~")
    return shortened if is_plain(shortened) else "study"


def is_absolute(path: str) -> bool:
    return path.startswith("~") or bool(PureWindowsPath(path).anchor)


@dataclass(frozen=True)
class ServedFolder:
    """The served folder. `root` is resolved. Other paths are relative to it, and have forward slashes."""

    root: Path

    def inside(self, path: str) -> Path:
        """The resolved path, unless it leads outside. The app's own state counts as outside."""
        if path.isprintable() and not is_absolute(path):
            resolved = Path(os.path.realpath(self.root / path))
            if resolved.is_relative_to(self.root) and STATE not in str(resolved.relative_to(self.root)).lower():
                return resolved
        fix = "Copy it into that folder and name it by a relative path, or serve a folder that holds it."
        raise HttpError(FORBIDDEN, f"{path} leads outside the folder that is served.", fix)

    def holds(self, path: str) -> bool:
        try:
            return os.path.isfile(self.inside(path))
        except HttpError:
            return False

    def read(self, path: str) -> bytes:
        if not os.path.isfile(file := self.inside(path)):
            raise HttpError(NOT_FOUND, f"{path}: there is no such file.", "It may have been moved or deleted.")
        try:
            with file.open("rb") as opened:
                content = opened.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.", fix="Check its permissions.") from None
        if len(content) > MAX_BYTES:
            cause = f"{path} is larger than the web app's limit of {MAX_BYTES // 10**6} MB."
            raise HttpError(TOO_LARGE, cause, "Use consilience analyse, which takes larger files.")
        return content

    def digest_of(self, path: str) -> str | None:
        try:
            return digest(self.read(path))
        except InputError:
            return None

    def studies(self) -> list[str]:
        """Each study.toml, and the tables and models in folders that have none."""
        return list(islice(self._studies(), MAX_LISTED))

    def _studies(self) -> Iterator[str]:
        for place, folders, files in islice(os.walk(self.root), MAX_FOLDERS):
            within = PurePosixPath(Path(place).relative_to(self.root))
            is_results = "results.json" in files and STUDY not in files
            deeper = len(within.parts) < MAX_DEPTH and not is_results
            folders[:] = sorted(name for name in folders if deeper and not name.startswith("."))
            loose = sorted(name for name in files if is_plain(name) and name.lower().endswith(TABLE_SUFFIXES + MODELS))
            paths = (str(within / name) for name in ([STUDY] if STUDY in files else loose))
            yield from filter(self.holds, paths)
