"""Open, edit, check and save the studies of one served folder."""

import asyncio
import base64
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from consilience.errors import InputError
from consilience.web.children import ChildProcess
from consilience.web.drafts import Draft, Drafts, changed_on_disk, marked, save_as, save_in_place
from consilience.web.errors import CONFLICT, HttpError
from consilience.web.files import (
    DraftFile,
    DraftFiles,
    as_saved,
    content_digest,
    content_of,
    copy_of,
    is_edited,
    renamings,
    spare_name,
    used_files,
    without_replaced,
)
from consilience.web.folder import STUDY, ServedFolder, digest, made_plain
from consilience.web.runs import Runs
from consilience.web.settings import with_setting
from consilience.web.state import SCRATCH

CHECKING_SECONDS = 300
# A check may go on for this long after the last edit made it useless, since a new process takes about as long.
STALE_CHECK_SECONDS = 2.0
READING_SECONDS, EXPORTING_SECONDS = 180, 900


class DraftChecker:
    """Checks drafts as they are typed, in one child process that stays warm."""

    def __init__(self, drafts: Drafts, child: ChildProcess) -> None:
        self._drafts, self._child = drafts, child
        self._lock = asyncio.Lock()
        self._latest: dict[str, dict[str, Any]] = {}

    async def of(self, draft: Draft) -> dict[str, Any]:
        """The result of checking a draft, with the fingerprint of the files that were checked."""
        async with self._lock:
            checked, names = draft.fingerprint, list(draft.files)
            # A save can rename a workbook and leave the fingerprint as it was.
            if (latest := self._latest.get(draft.id)) and (latest["fingerprint"], latest["names"]) == (checked, names):
                return self._latest[draft.id]
            parcel = self._drafts.parcel(draft)
            task = asyncio.create_task(self._child.ask("check", seconds=CHECKING_SECONDS, parcel=parcel))
            while (await asyncio.wait([task], timeout=STALE_CHECK_SECONDS / 4))[1]:
                if draft.fingerprint != checked and time.time() - draft.modified > STALE_CHECK_SECONDS:
                    task.cancel()
            if task.cancelled():
                raise HttpError(CONFLICT, "The files were edited during the check.", "Check again.", "stopped")
            self._latest[draft.id] = {**task.result(), "fingerprint": checked, "names": names}
            return self._latest[draft.id]


class Workbench:
    """The drafts of one served folder, and the child processes that work on them."""

    def __init__(self, root: Path, state: Path) -> None:
        self.folder, self.drafts = ServedFolder(root), Drafts(state / "drafts")
        # Opening and saving have a process of their own, so that they never wait for a slow check or export.
        self._children = self._reader, self._checker, self._exporter = [ChildProcess(state / SCRATCH) for _ in range(3)]
        self.checks, self.runs = DraftChecker(self.drafts, self._checker), Runs(self.drafts, state / SCRATCH)
        self._changing = asyncio.Lock()

    async def warm_up(self) -> None:
        with suppress(InputError):
            await asyncio.gather(self._reader.ask("prepare", ahead="open"), self._checker.ask("prepare", ahead="check"))

    async def close(self) -> None:
        await self.runs.end_all()
        for child in self._children:
            await child.end()

    async def _read(self, job: str, **given: Any) -> Any:
        return await self._reader.ask(job, seconds=READING_SECONDS, **given)

    async def open(self, kind: str, given: Any, name: str | None) -> Draft:
        """The draft of a path, example, table or files, by `kind`. One that is open already is taken up again."""
        origin = {"path": given, "example": f"example:{given}", "table": f"table:{given}"}.get(kind)
        async with self._changing:
            for draft in self.drafts.latest_first():
                if origin and draft.origin == origin and (kind == "path" or not draft.is_edited):
                    await self._migrate(draft)
                    return draft
            opened = await self._read("open", root=str(self.folder.root), kind=kind, given=given)
            draft = self.drafts.new(made_plain(name or opened["name"]))
            self._load(draft, opened, origin=origin, home=opened["home"])
            return draft

    def _load(self, draft: Draft, opened: Mapping[str, Any], **others: Any) -> None:
        files = self.drafts.with_originals(draft, opened["files"])
        files = self._with_spares(opened["home"], files, opened["workbooks"])
        self.drafts.update(draft, files, settled=True, disk=opened["disk"], **others)

    def _taken(self, home: str | None, files: DraftFiles) -> set[str]:
        taken = {*files, *(file["spare"] for file in files.values() if "spare" in file)}
        with suppress(OSError):
            taken.update(os.listdir(self.folder.inside(home)) if home else ())
        return taken

    def _with_spares(self, home: str | None, files: DraftFiles, workbooks: list[str]) -> DraftFiles:
        taken = self._taken(home, files)
        for name in workbooks:
            files[name]["spare"] = spare_name(name, taken)
            taken.add(files[name]["spare"])
        return files

    async def reload(self, draft: Draft, revision: object) -> None:
        async with self._changing:
            draft.expect(revision)
            if not draft.disk:
                raise InputError("This study has no files on disk to load.", fix="Save it first.")
            self._load(draft, await self._read("open", root=str(self.folder.root), kind="path", given=draft.origin))

    async def edit(self, draft: Draft, revision: object, changes: Mapping[str, Any], with_marks: bool) -> bool:
        """Apply the changes, and say whether more changed than was sent.

        A change is text or sheets, or None, or the `bytes` of a file in base64, which perhaps `replaces` another.
        With no changes, it only takes in the files that have `arrived`.
        """
        async with self._changing:
            draft.expect(revision)
            sent = {name: each for name, each in changes.items() if isinstance(each, dict) and "bytes" in each}
            files = draft.edited({name: each for name, each in changes.items() if name not in sent}, with_marks)
            uploads = {}
            for name, each in sent.items():
                old = each.get("replaces")
                rest = {key: file for key, file in draft.files.items() if key != old or key == STUDY}
                uploads[place := replace(draft, files=rest).place_for(name)] = each
                if old and place != old and place in draft.files:
                    cause = f"{place} cannot replace {old}, since the study already has a file of that name."
                    raise InputError(cause, fix=f"Replace {place} with it, or rename it first.")
                files = without_replaced(files, old or copy_of(place, files), place)
            # A file that the study has come to name may be in its folder already.
            awaited = replace(draft, files=files).awaited if STUDY in changes or uploads or not changes else {}
            paths = {name: path for name, path in awaited.items() if name not in uploads and self.folder.holds(path)}
            disk = draft.disk
            if uploads or paths:
                root, model = str(self.folder.root), "".join(used_files(files)[:1])
                more = await self._read("add", root=root, uploads=uploads, paths=paths, model=model)
                files |= self.drafts.with_originals(draft, more["files"])
                disk, workbooks = disk | more["disk"], more["workbooks"]
                for name in uploads:
                    if self._would_write_over(draft, name, files[name]):
                        free = spare_name(name, self._taken(draft.home, files))
                        files = without_replaced(files, name, free) | {free: files[name]}
                        workbooks = [free if each == name else each for each in workbooks]
                files = self._with_spares(draft.home, files, workbooks)
            named = files if STUDY in changes else draft.with_data_named(files)
            self.drafts.update(draft, named, disk=disk)
            return bool(uploads) or named[STUDY] != files[STUDY]

    async def change_setting(self, draft: Draft, revision: object, path: object, value: object) -> None:
        async with self._changing:
            draft.expect(revision)
            text = with_setting(draft.files[STUDY].get("text", ""), path, value)
            self.drafts.update(draft, draft.edited({STUDY: {"text": text}}, with_marks=False))

    def _would_write_over(self, draft: Draft, name: str, upload: DraftFile) -> bool:
        """Whether the study's folder has another file of that name, which the study does not use."""
        if draft.home is None or name in draft.files:
            return False
        path = draft.path_of(name)
        return os.path.lexists(self.folder.root / path) and self.folder.digest_of(path) != upload["original"]

    async def draft(self, identifier: str) -> Draft:
        if not (draft := self.drafts[identifier]).knows_marks:
            async with self._changing:
                await self._migrate(draft)
        return draft

    async def _migrate(self, draft: Draft) -> None:
        """Bring a draft of format 1, which kept only values, up to date from the originals of its workbooks."""
        if draft.knows_marks:
            return
        files = dict(draft.files)
        for name, file in draft.files.items():
            if "sheets" in file and "original" in file and not file.get("separator"):
                fresh = await self._read("reopen", parcel=self.drafts.parcel(draft), name=name)
                if any("marks" in sheet for sheet in fresh.get("sheets", ())):
                    sheets = [marked(sheet, fresh, has_own=False) for sheet in file["sheets"]]
                    files[name] = file | fresh | ({"sheets": sheets} if is_edited(file) else {})
        kept: dict[str, Any] = {"revision": draft.revision, "modified": draft.modified, "knows_marks": True}
        if not any(map(is_edited, files.values())):
            # The same bytes would be run, so its results still belong to it.
            kept |= {"fingerprint": draft.fingerprint, "baseline": draft.baseline}
        self.drafts.update(draft, files, settled=not draft.is_edited, **kept)

    async def save(self, draft: Draft, revision: object, name: str | None) -> dict[str, str]:
        """Save under a new `name`, or where it was last saved. Returns the new name of each edited workbook."""
        async with self._changing:
            draft.expect(revision)
            packed = await self._read("pack", parcel=self.drafts.parcel(draft))
            contents = {file: base64.b64decode(content) for file, content in packed.items()}
            if name is None and draft.home is not None:
                save_in_place(self.folder, draft, contents)
                home = draft.home
            else:
                name = draft.name if name is None else name
                home = save_as(self.folder, draft, name, contents)
            files, renamed = as_saved(draft.files), renamings(draft.files)
            entries = {
                file: {**each, "as_read": content_digest(each), "bytes": packed[file]} for file, each in files.items()
            }
            disk = {str(PurePosixPath(home, file)): digest(contents[file]) for file in files}
            place = {"home": home, "origin": str(PurePosixPath(home, STUDY)), "name": name or draft.name}
            files = self.drafts.with_originals(draft, entries)
            self.drafts.update(draft, files, settled=True, disk=disk, renamed=draft.renamed | renamed, **place)
            return renamed

    async def discard(self, draft: Draft) -> None:
        async with self._changing:
            await self.runs.end(draft.id)
            self.drafts.discard(draft)

    async def export(self, draft: Draft, form: str) -> tuple[str, bytes]:
        """A file's suffix, and its content."""
        folder = str(self.runs.finished(draft))
        made = await self._exporter.ask("export", seconds=EXPORTING_SECONDS, folder=folder, form=form)
        return made["suffix"], base64.b64decode(made["bytes"])

    def summary(self, draft: Draft) -> dict[str, Any]:
        shown = {key: getattr(draft, key) for key in ("id", "name", "home", "revision", "fingerprint", "modified")}
        return {**shown, "saved": draft.is_saved, "edited": draft.is_edited, "run": self.runs.status(draft)}

    def status(self, draft: Draft, with_files: bool) -> dict[str, Any]:
        found = {**self.summary(draft), "changed_on_disk": changed_on_disk(self.folder, draft)}
        found["names"] = list(draft.files)
        # One that was read before is missing because the user removed it.
        found["arrived"] = [
            path for path in draft.awaited.values() if path not in draft.disk and self.folder.holds(path)
        ]
        if with_files:
            found["files"] = {name: content_of(file) for name, file in draft.files.items()}
        return found
