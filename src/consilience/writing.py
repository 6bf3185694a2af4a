"""Writing a file whole or not at all."""

import os
import re
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path

from consilience.errors import InputError, listing

# Permissions of a new file. The user's umask narrows them.
ORDINARY, OWNER_ONLY = 0o666, 0o600
# What a process that is killed during a write leaves behind.
PARTIAL = re.compile(r"\.saving-[0-9a-f]{12}")


def write_durably(path: Path, content: bytes, mode: int = ORDINARY) -> None:
    """Make a new file, and wait until it is on the disk. For files that are moved into place afterwards."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_atomically(path: Path, content: bytes, mode: int = ORDINARY) -> None:
    """Make or replace a file in one step. One that was there keeps its permissions. Raises OSError."""
    partial = path.with_name(f".saving-{secrets.token_hex(6)}")
    try:
        write_durably(partial, content, mode)
        if path.is_file():
            shutil.copymode(path, partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def save_file(path: Path, content: bytes) -> None:
    """`write_atomically` to a place that the user chose, so that a failure is an InputError."""
    try:
        write_atomically(path, content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.", fix="Choose another place.") from None


def write_new_files(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """Write all of the files or none, and replace none of the user's."""
    if taken := [name for name in files if os.path.lexists(folder / name)]:
        raise InputError(f"{folder} already holds {listing(taken)}.", fix="Choose a new folder.")
    written: list[Path] = []
    try:
        for name, content in files.items():
            write_atomically(folder / name, content)
            written.append(folder / name)
    except OSError as error:
        for path in written:
            path.unlink()
        raise InputError(f"{folder}: cannot write there: {error.strerror}.", fix="Choose another folder.") from None
    return written
