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
from consilience.web.children import ChildProcess
from consilience.web.drafts import Draft, Drafts
from consilience.web.errors import CONFLICT, NOT_FOUND, HttpError

LATEST, RUNS, VIEW = "run.json", "runs", "view.json"
MAX_RUNNING, MAX_IDLE = 3, 2
# Seconds that a refit has to stop in, before its process is killed.
GRACE_SECONDS = 3.0


@dataclass
class _Runner:
    """A draft's process, and what it is doing."""

    child: ChildProcess
    run: asyncio.Task[None] | None = None
    refit: asyncio.Task[None] | None = None
    started: float = 0.0
    progress: dict[str, Any] = field(default_factory=dict)
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def is_running(self) -> bool:
        return bool(self.run and not self.run.done())

    async def stop_refit(self) -> None:
        if (refit := self.refit) and not refit.done():
            self.child.interrupt()
            if (await asyncio.wait([refit], timeout=GRACE_SECONDS))[1]:
                await _cancel(refit)


async def _cancel(task: asyncio.Task[None] | None) -> None:
    if task and task.cancel():
        await asyncio.wait([task])


class Runs:
    """The runs of all drafts. Each has a folder named by its files' fingerprint, so a stale result is known."""

    def __init__(self, drafts: Drafts, scratch: Path) -> None:
        self._drafts, self._scratch = drafts, scratch
        self._runners: dict[str, _Runner] = {}

    def status(self, draft: Draft) -> dict[str, Any]:
        """The run's state. `results` is the fingerprint that last ran to the end; `fingerprint`, the last tried."""
        found, runner = self._latest(draft), self._runners.get(draft.id)
        # A save can rename a workbook and leave the fingerprint as it was.
        for error in found.get("errors", ()):
            if error.get("file") in draft.renamed.keys() - draft.files.keys():
                error["file"] = draft.renamed[error["file"]]
        if runner and runner.is_running:
            return {**found, "state": "running", "seconds": time.monotonic() - runner.started, **runner.progress}
        return {**found, "state": "interrupted"} if found["state"] == "running" else found

    def _latest(self, draft: Draft) -> dict[str, Any]:
        return state.read(self._drafts.folder_of(draft) / LATEST) or {"state": "none", "results": None}

    def _record(self, draft: Draft, **outcome: Any) -> None:
        state.write(self._drafts.folder_of(draft) / LATEST, {"results": self._latest(draft)["results"], **outcome})

    def _folder(self, draft: Draft, fingerprint: str) -> Path:
        return self._drafts.folder_of(draft) / RUNS / Path(fingerprint).name

    def finished(self, draft: Draft) -> Path:
        if not ((results := self._latest(draft)["results"]) and (self._folder(draft, results) / VIEW).is_file()):
            raise HttpError(NOT_FOUND, "This study has no results yet.", "Run it first.")
        return self._folder(draft, results)

    async def _runner(self, draft: Draft) -> _Runner:
        """The draft's runner. Others that have long been idle are ended, to give back their memory."""
        runner = self._runners.setdefault(draft.id, _Runner(ChildProcess(self._scratch)))
        others = [each.child for each in self._runners.values() if each is not runner]
        for child in sorted(others, key=lambda child: -child.last_used)[MAX_IDLE:]:
            if not child.is_busy:
                await child.end()
        return runner

    async def start(self, draft: Draft) -> None:
        runner = await self._runner(draft)
        async with runner.lock:
            if runner.is_running:
                raise HttpError(CONFLICT, "This study is already running.", "Wait for it, or cancel it.")
            if sum(each.is_running for each in self._runners.values()) >= MAX_RUNNING:
                raise HttpError(CONFLICT, f"{MAX_RUNNING} studies are running.", "Wait for one, or cancel it.")
            await runner.stop_refit()
            self._record(draft, state="running", fingerprint=draft.fingerprint)
            runner.started, runner.progress = time.monotonic(), {}
            runner.run = asyncio.create_task(self._run(draft, runner, draft.fingerprint, self._drafts.parcel(draft)))

    async def _run(self, draft: Draft, runner: _Runner, fingerprint: str, parcel: dict[str, Any]) -> None:
        folder, faults = self._folder(draft, fingerprint), dict[str, Any]()

        def on_message(message: dict[str, Any]) -> None:
            runner.progress.update(message.get("progress", {}))
            faults.update(message.get("part", {}))

        try:
            view = await runner.child.ask("run", on_message, parcel=parcel, folder=str(folder))
            state.write(folder / VIEW, {**view, "fingerprint": fingerprint, "finished": time.time()})
            self._record(draft, state="done", fingerprint=fingerprint, results=fingerprint)
            for other in set(folder.parent.iterdir()) - {folder}:
                shutil.rmtree(other, ignore_errors=True)
        except HttpError as refusal:
            self._record(draft, state="failed", fingerprint=fingerprint, cause=refusal.cause, fix=refusal.fix, **faults)
        except OSError as error:
            cause = f"The results could not be kept: {error.strerror}."
            self._record(draft, state="failed", fingerprint=fingerprint, cause=cause, fix="Make room on the disk.")

    async def cancel(self, draft: Draft) -> None:
        if (runner := self._runners.get(draft.id)) and runner.is_running:
            await _cancel(runner.run)
            self._record(draft, state="cancelled", fingerprint=self._latest(draft).get("fingerprint"))

    async def without(self, draft: Draft, sources: list[str]) -> AsyncIterator[dict[str, Any]]:
        """Begin a refit, in place of any earlier one. Its answers come one by one, and the last is `complete`."""
        runner = await self._runner(draft)
        answers = asyncio.Queue[dict[str, Any] | None]()
        async with runner.lock:
            await runner.stop_refit()
            folder, parcel = self.finished(draft), self._drafts.parcel(draft)
            if folder.name != draft.fingerprint or runner.is_running:
                raise HttpError(CONFLICT, "There are no results for the files as they now are.", "Run the study first.")

            def on_message(message: dict[str, Any]) -> None:
                if "part" in message:
                    answers.put_nowait({**message["part"], "fingerprint": folder.name})

            async def refit() -> None:
                try:
                    await runner.child.ask("without", on_message, parcel=parcel, folder=str(folder), sources=sources)
                except HttpError as refusal:
                    answers.put_nowait({"cause": refusal.cause, "fix": refusal.fix, "reason": refusal.reason})
                finally:
                    answers.put_nowait(None)

            runner.refit = task = asyncio.create_task(refit())

        async def stream() -> AsyncIterator[dict[str, Any]]:
            try:
                while answer := await answers.get():
                    yield answer
            finally:
                if not task.done():
                    runner.child.interrupt()

        return stream()

    async def end(self, identifier: str) -> None:
        with suppress(KeyError):
            runner = self._runners.pop(identifier)
            await _cancel(runner.run)
            await _cancel(runner.refit)
            await runner.child.end()

    async def end_all(self) -> None:
        for identifier in list(self._runners):
            await self.end(identifier)
