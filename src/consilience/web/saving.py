"""Save a draft as a plain study folder. Nothing is written over that the draft has not read, nor a user's workbook."""

import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import PurePosixPath

from consilience.errors import InputError, listing
from consilience.web.drafts import Draft
from consilience.web.errors import CONFLICT, HttpError
from consilience.web.folder import STUDY, ServedFolder, digest, plain_name
from consilience.writing import write_atomically


def changed_on_disk(folder: ServedFolder, draft: Draft) -> list[str]:
    return [path for path, known in draft.disk.items() if folder.digest_of(path) != known]


def save_in_place(folder: ServedFolder, draft: Draft, contents: Mapping[str, bytes]) -> None:
    paths = {draft.path_of(name): content for name, content in contents.items()}
    unread = [path for path in paths if path not in draft.disk and os.path.lexists(folder.inside(path))]
    differing = {path: content for path, content in paths.items() if folder.digest_of(path) != digest(content)}
    # What is on disk already needs no writing, so a save that failed part of the way can be tried again.
    if others := [path for path in unread if path in differing]:
        cause = f"Saving would write over {listing(others)}, which this study has not read."
        raise HttpError(CONFLICT, cause, "Save this version under a new name, or move what is in the way.", "disk")
    if changed := [path for path in changed_on_disk(folder, draft) if path in differing or path not in paths]:
        cause = f"{listing(changed)} changed on disk after the study was opened here."
        raise HttpError(CONFLICT, cause, "Save this version under a new name, or load what is on disk.", "disk")
    # The study goes last, so that it never names a file that is not there.
    for path in sorted(differing, key=lambda path: path == draft.path_of(STUDY)):
        try:
            if (file := folder.inside(path)).exists() and not os.access(file, os.W_OK):
                raise PermissionError(0, "it is read-only")
            write_atomically(file, differing[path])
        except OSError as error:
            fix = "Close it in any other program, or save under a new name."
            raise InputError(f"{path} cannot be written: {error.strerror}.", fix=fix) from None


def save_as(folder: ServedFolder, draft: Draft, name: str, contents: Mapping[str, bytes]) -> str:
    """Save in a new folder, and return its path. It is beside the old, so that shared files are still found."""
    home = str(PurePosixPath(draft.home or ".").parent / plain_name(name))
    if os.path.lexists(folder.root / home):
        raise HttpError(CONFLICT, f"There is already something called {home}.", "Choose another name.")
    destination = folder.inside(home)
    staging = destination.with_name(f".saving-{secrets.token_hex(6)}")
    try:
        for file, content in contents.items():
            if ".." not in PurePosixPath(file).parts:
                write_atomically(ServedFolder(staging).inside(file), content)
            elif folder.digest_of(shared := os.path.normpath(f"{home}/{file}")) != digest(content):
                cause = f"{shared} is shared with other studies, and is not as it was when this one was opened."
                raise HttpError(CONFLICT, cause, "Add the file to this study, or load what is on disk.")
        staging.rename(destination)
    except OSError as error:
        raise InputError(f"{home} cannot be written: {error.strerror}.", fix="Choose another name.") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return home
