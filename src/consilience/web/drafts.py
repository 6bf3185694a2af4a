"""Studies as they stand in the app, and how they are saved. Until then, every edit is kept in a private folder."""

import base64
import os
import re
import secrets
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from consilience.errors import InputError, listing
from consilience.web import state
from consilience.web.errors import CONFLICT, NOT_FOUND, HttpError
from consilience.web.files import (
    MAX_FILES,
    DraftFile,
    DraftFiles,
    checked_content,
    fingerprint,
    used_files,
    with_data,
    with_name,
    without_data,
)
from consilience.web.folder import MODELS, STUDY, ServedFolder, digest, is_absolute, plain_name
from consilience.web.marks import DraftSheet, followed, without_overwritten
from consilience.writing import OWNER_ONLY, write_atomically

DRAFT, ORIGINALS = "draft.json", "originals"
IDENTIFIER = re.compile(r"[0-9a-f]{12}")


@dataclass
class Draft:
    """A study as it stands in the app.

    `origin` is the file or example that it was opened from, and `home` the study folder that a save writes to. `disk`
    has the digest of each file of the served folder as it was last read or written. `baseline` is the fingerprint at
    that time, or at the start. `renamed` gives the copy that took the place of each edited workbook. A draft of format
    1 does not yet know its workbooks' marks.
    """

    id: str
    name: str
    files: DraftFiles = field(default_factory=dict)
    origin: str | None = None
    home: str | None = None
    disk: dict[str, str] = field(default_factory=dict)
    revision: int = 0
    fingerprint: str = ""
    baseline: str = ""
    modified: float = 0.0
    renamed: dict[str, str] = field(default_factory=dict)
    knows_marks: bool = False

    @property
    def is_edited(self) -> bool:
        return self.fingerprint != self.baseline

    @property
    def is_saved(self) -> bool:
        return self.home is not None and not self.is_edited

    def path_of(self, name: str) -> str:
        return str(PurePosixPath(self.home or self.name, name))

    @property
    def awaited(self) -> dict[str, str]:
        """The files that its study names and it does not have, each with the path where it would be."""
        named = used_files(self.files) if self.home else []
        return {name: self.path_of(name) for name in named if name not in self.files}

    def expect(self, revision: object) -> None:
        if revision != self.revision:
            fix = "Choose which version to keep."
            raise HttpError(CONFLICT, "This study was changed in another tab.", fix, reason="revision")

    def edited(self, changes: Mapping[str, object], with_marks: bool) -> DraftFiles:
        """Its files with these contents. None removes a file from the draft, but never from the served folder.

        Only changes that come `with_marks` have kept the sheets' marks in step with their rows.
        """
        files = dict(self.files)
        # A tab that missed a save still knows a workbook by the name of the original.
        moved = {old: new for old, new in self.renamed.items() if changes.get(old) and old not in files}
        for name, given in ((moved.get(name, name), given) for name, given in changes.items()):
            if given is None:
                if name == STUDY:
                    raise InputError(f"A study needs its {STUDY}.", fix="Edit it instead.")
                files.pop(name, None)
                continue
            content = checked_content(name, given)
            if name not in files:
                self.check_new_name(name)
            elif not content.keys() <= files[name].keys():
                raise InputError(f"{name} cannot be edited in that way here.", fix="Edit it in another program.")
            elif ".." in PurePosixPath(name).parts:
                raise InputError(f"{name} may be shared with other studies.", fix="Edit it in another program.")
            elif files[name].get("separator") and len(content["sheets"]) != 1:
                # As a workbook it would be read differently: a row that a # had switched off would count.
                raise InputError(f"{name} can hold only one sheet.", fix="Put the others in a new workbook.")
            file = files.get(name, DraftFile())
            if "sheets" in content:
                content = {"sheets": [marked(sheet, file, with_marks) for sheet in content["sheets"]]}
            files[name] = file | content
        for old, new in moved.items():
            files[STUDY] = with_name(files[STUDY], old, new)
        return files

    def with_data_named(self, files: DraftFiles) -> DraftFiles:
        """The files with a study that names the new ones as data, and no longer those that have gone."""
        if "text" not in files[STUDY]:
            return files
        study = files[STUDY]["text"]
        for name in self.files.keys() - files.keys():
            study = without_data(study, name)
        for name in files:
            if name not in self.files and not name.lower().endswith((*MODELS, ".toml")):
                study = with_data(study, name)
        return files | {STUDY: {**files[STUDY], "text": study}}

    def place_for(self, upload: str) -> str:
        """The name under which an upload is kept. A browser gives no folders, so it goes where its namesake is."""
        known = [*self.files, *used_files(self.files)]
        alike = [name for name in known if PurePosixPath(name).name.lower() == plain_name(upload).lower()]
        if not alike:
            self.check_new_name(upload)
            return upload
        name = upload if upload in alike else alike[0]
        if is_absolute(name) or ".." in PurePosixPath(name).parts:
            fix = "Replace it in its own folder, or give the new file another name."
            raise InputError(f"{name} may be shared with other studies.", fix=fix)
        return name

    def check_new_name(self, name: str) -> None:
        spares = [file["spare"] for file in self.files.values() if "spare" in file]
        if plain_name(name).lower() in map(str.lower, (*self.files, *spares)):
            raise InputError(f"The study already has a file called {name}.", fix="Choose another name.")


def marked(sheet: DraftSheet, file: DraftFile, has_own: bool) -> DraftSheet:
    """A new version of one of a file's sheets, with its own marks or those that it had."""
    old = next((each for each in file.get("sheets", ()) if each["name"] == sheet["name"]), None)
    if not (has_own and "marks" in sheet) or file.get("separator"):
        sheet = followed(old or {"name": sheet["name"], "rows": []}, sheet["rows"])
    return without_overwritten(sheet, file.get("calculated"))


class Drafts:
    """The open drafts, each kept in a folder of its own."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._drafts = folder, dict[str, Draft]()
        for path in sorted(folder.glob(f"*/{DRAFT}")):
            with suppress(TypeError):
                if IDENTIFIER.fullmatch(path.parent.name) and (values := state.read(path)):
                    self._drafts[path.parent.name] = Draft(**{**values, "id": path.parent.name})

    def __getitem__(self, identifier: str) -> Draft:
        if identifier not in self._drafts:
            raise HttpError(NOT_FOUND, "This study is no longer open.", "Open it again from the first page.", "gone")
        return self._drafts[identifier]

    def latest_first(self) -> list[Draft]:
        return sorted(self._drafts.values(), key=lambda draft: -draft.modified)

    def folder_of(self, draft: Draft) -> Path:
        return self._folder / draft.id

    def new(self, name: str) -> Draft:
        """An empty draft, which is not kept until it is updated."""
        return Draft(secrets.token_hex(6), name, knows_marks=True)

    def with_originals(self, draft: Draft, opened: Mapping[str, Any]) -> DraftFiles:
        """Files as a child process gave them, with the bytes of each kept beside the draft."""
        for entry in opened.values():
            if "bytes" in entry:
                content = base64.b64decode(entry.pop("bytes"))
                entry["original"] = digest(content)
                write_atomically(self.folder_of(draft) / ORIGINALS / entry["original"], content, OWNER_ONLY)
        return dict(opened)

    def update(self, draft: Draft, files: DraftFiles, settled: bool = False, **others: Any) -> None:
        """Change a draft, on disk first. If it is `settled`, it has no edits to save."""
        if len(files) > MAX_FILES:
            raise InputError(f"A study can have at most {MAX_FILES} files here.", fix="Join some of the data files.")
        now = fingerprint(files)
        changes = {"files": files, "fingerprint": now, "revision": draft.revision + 1, "modified": time.time()}
        changes |= {"baseline": now if settled else draft.baseline, **others}
        state.write(self.folder_of(draft) / DRAFT, vars(draft) | changes)
        vars(draft).update(changes)
        self._drafts[draft.id] = draft

    def discard(self, draft: Draft) -> None:
        (self.folder_of(draft) / DRAFT).unlink(missing_ok=True)
        self._drafts.pop(draft.id, None)
        shutil.rmtree(self.folder_of(draft), ignore_errors=True)

    def parcel(self, draft: Draft) -> dict[str, Any]:
        """All that a child process needs to lay the draft out as files."""
        originals = str(self.folder_of(draft) / ORIGINALS)
        return {"home": draft.home or draft.name, "name": draft.name, "files": draft.files, "originals": originals}


def changed_on_disk(folder: ServedFolder, draft: Draft) -> list[str]:
    return [path for path, known in draft.disk.items() if folder.digest_of(path) != known]


def save_in_place(folder: ServedFolder, draft: Draft, contents: Mapping[str, bytes]) -> None:
    """Save as a plain study folder. Nothing is written over that the draft has not read, nor a user's workbook."""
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
