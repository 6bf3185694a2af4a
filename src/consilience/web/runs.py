"""Run drafts and switch their sources off, each draft in a child process of its own, and keep their results."""

import asyncio
import shutil
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from consilience.web import state
from consilience.web.children import Child
from consilience.web.drafts import Draft, Drafts
from consilience.web.refusal import CONFLICT, NOT_FOUND, Refusal

LATEST, RUNS, VIEW = "run.json", "runs", "view.json"
MOST_RUNNING, MOST_IDLE = 3, 2
# Seconds that a refit has to stop in, before its process is killed.
GRACE = 3.0


@dataclass
class Analyst:
    """A draft's process, and what it is doing."""

    child: Child
    run: asyncio.Task[None] | None = None
    refit: asyncio.Task[None] | None = None
    started: float = 0.0
    progress: dict[str, Any] = field(default_factory=dict)
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def is_running(self) -> bool:
        return bool(self.run and not self.run.done())

    async def stop_refit(self) -> None:
        if (refit := self.refit) and not refit.done():
            self.child.interrupt()
            if (await asyncio.wait([refit], timeout=GRACE))[1]:
                await _cancelled(refit)


async def _cancelled(task: asyncio.Task[None] | None) -> None:
    if task and task.cancel():
        await asyncio.wait([task])


class Runs:
    """A run's folder is named by the fingerprint of its files, so results cannot pass for those of other files."""

    def __init__(self, drafts: Drafts, scratch: Path) -> None:
        self._drafts, self._scratch = drafts, scratch
        self._analysts: dict[str, Analyst] = {}

    def status(self, draft: Draft) -> dict[str, Any]:
        """`results` is the fingerprint of the files that last ran to the end; `fingerprint`, of the last tried."""
        found, analyst = self._latest(draft), self._analysts.get(draft.id)
        # A save can rename a workbook and leave the fingerprint as it was.
        for error in found.get("errors", ()):
            if error.get("file") in draft.renamed.keys() - draft.files.keys():
                error["file"] = draft.renamed[error["file"]]
        if analyst and analyst.is_running:
            return {**found, "state": "running", "seconds": time.monotonic() - analyst.started, **analyst.progress}
        return {**found, "state": "interrupted"} if found["state"] == "running" else found

    def _latest(self, draft: Draft) -> dict[str, Any]:
        return state.recall(self._drafts.folder_of(draft) / LATEST) or {"state": "none", "results": None}

    def _note(self, draft: Draft, **outcome: Any) -> None:
        state.keep(self._drafts.folder_of(draft) / LATEST, {"results": self._latest(draft)["results"], **outcome})

    def _folder(self, draft: Draft, fingerprint: str) -> Path:
        return self._drafts.folder_of(draft) / RUNS / Path(fingerprint).name

    def finished(self, draft: Draft) -> Path:
        if not ((results := self._latest(draft)["results"]) and (self._folder(draft, results) / VIEW).is_file()):
            raise Refusal(NOT_FOUND, "This study has no results yet.", "Run it first.")
        return self._folder(draft, results)

    async def _analyst(self, draft: Draft) -> Analyst:
        """Those that have long been idle give back their memory."""
        analyst = self._analysts.setdefault(draft.id, Analyst(Child(self._scratch)))
        others = [each.child for each in self._analysts.values() if each is not analyst]
        for child in sorted(others, key=lambda child: -child.last_used)[MOST_IDLE:]:
            if not child.is_busy:
                await child.end()
        return analyst

    async def start(self, draft: Draft) -> None:
        analyst = await self._analyst(draft)
        async with analyst.turn:
            if analyst.is_running:
                raise Refusal(CONFLICT, "This study is already running.", "Wait for it, or cancel it.")
            if sum(each.is_running for each in self._analysts.values()) >= MOST_RUNNING:
                raise Refusal(CONFLICT, f"{MOST_RUNNING} studies are running.", "Wait for one, or cancel it.")
            await analyst.stop_refit()
            self._note(draft, state="running", fingerprint=draft.fingerprint)
            analyst.started, analyst.progress = time.monotonic(), {}
            analyst.run = asyncio.create_task(self._run(draft, analyst, draft.fingerprint, self._drafts.parcel(draft)))

    async def _run(self, draft: Draft, analyst: Analyst, fingerprint: str, parcel: dict[str, Any]) -> None:
        folder, faults = self._folder(draft, fingerprint), dict[str, Any]()

        def heard(said: dict[str, Any]) -> None:
            analyst.progress.update(said.get("progress", {}))
            faults.update(said.get("part", {}))

        try:
            view = await analyst.child.ask("run", heard, parcel=parcel, folder=str(folder))
            state.keep(folder / VIEW, {**view, "fingerprint": fingerprint, "finished": time.time()})
            self._note(draft, state="done", fingerprint=fingerprint, results=fingerprint)
            for other in set(folder.parent.iterdir()) - {folder}:
                shutil.rmtree(other, ignore_errors=True)
        except Refusal as refusal:
            self._note(draft, state="failed", fingerprint=fingerprint, cause=refusal.cause, fix=refusal.fix, **faults)
        except OSError as error:
            cause = f"The results could not be kept: {error.strerror}."
            self._note(draft, state="failed", fingerprint=fingerprint, cause=cause, fix="Make room on the disk.")

    async def cancel(self, draft: Draft) -> None:
        if (analyst := self._analysts.get(draft.id)) and analyst.is_running:
            await _cancelled(analyst.run)
            self._note(draft, state="cancelled", fingerprint=self._latest(draft).get("fingerprint"))

    async def without(self, draft: Draft, sources: list[str]) -> AsyncIterator[dict[str, Any]]:
        """Begin a refit, in place of any earlier one. Its answers come one by one, and the last is `complete`."""
        analyst = await self._analyst(draft)
        answers = asyncio.Queue[dict[str, Any] | None]()
        async with analyst.turn:
            await analyst.stop_refit()
            folder, parcel = self.finished(draft), self._drafts.parcel(draft)
            if folder.name != draft.fingerprint or analyst.is_running:
                raise Refusal(CONFLICT, "There are no results for the files as they now are.", "Run the study first.")

            def heard(said: dict[str, Any]) -> None:
                if "part" in said:
                    answers.put_nowait({**said["part"], "fingerprint": folder.name})

            async def refit() -> None:
                try:
                    await analyst.child.ask("without", heard, parcel=parcel, folder=str(folder), sources=sources)
                except Refusal as refusal:
                    answers.put_nowait({"cause": refusal.cause, "fix": refusal.fix, "reason": refusal.reason})
                finally:
                    answers.put_nowait(None)

            analyst.refit = task = asyncio.create_task(refit())

        async def stream() -> AsyncIterator[dict[str, Any]]:
            try:
                while answer := await answers.get():
                    yield answer
            finally:
                if not task.done():
                    analyst.child.interrupt()

        return stream()

    async def end(self, identifier: str) -> None:
        with suppress(KeyError):
            analyst = self._analysts.pop(identifier)
            await _cancelled(analyst.run)
            await _cancelled(analyst.refit)
            await analyst.child.end()

    async def end_all(self) -> None:
        for identifier in list(self._analysts):
            await self.end(identifier)
