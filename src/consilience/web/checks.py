"""Check drafts as they are typed, in one child process that stays warm."""

import asyncio
import time
from typing import Any

from consilience.web.children import Child
from consilience.web.drafts import Draft, Drafts
from consilience.web.refusal import CONFLICT, Refusal

MOST_SECONDS = 300
# A check may go on for this long after the last edit made it useless, since a new process takes about as long.
PATIENCE = 2.0


class Checks:
    def __init__(self, drafts: Drafts, child: Child) -> None:
        self._drafts, self._child = drafts, child
        self._turn = asyncio.Lock()
        self._latest: dict[str, dict[str, Any]] = {}

    async def of(self, draft: Draft) -> dict[str, Any]:
        """The answer has the fingerprint of the files that were checked."""
        async with self._turn:
            checked, names = draft.fingerprint, list(draft.files)
            # A save can rename a workbook and leave the fingerprint as it was.
            if (latest := self._latest.get(draft.id)) and (latest["fingerprint"], latest["names"]) == (checked, names):
                return self._latest[draft.id]
            parcel = self._drafts.parcel(draft)
            asking = asyncio.create_task(self._child.ask("check", seconds=MOST_SECONDS, parcel=parcel))
            while (await asyncio.wait([asking], timeout=PATIENCE / 4))[1]:
                if draft.fingerprint != checked and time.time() - draft.modified > PATIENCE:
                    asking.cancel()
            if asking.cancelled():
                raise Refusal(CONFLICT, "The files were edited during the check.", "Check again.", "stopped")
            self._latest[draft.id] = {**asking.result(), "fingerprint": checked, "names": names}
            return self._latest[draft.id]
