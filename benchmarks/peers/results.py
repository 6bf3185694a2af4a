"""The file of results, which each part of the benchmark updates as it ends."""

import datetime
import json
import os
import platform
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

from peers.criticism import Criticism
from peers.runs import Run


def _machine() -> str:
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = len(os.sched_getaffinity(0))
    return f"{cores} cores of {names[0] if names else platform.machine()}, with Python {platform.python_version()}"


class Results:
    """The saved results by part and program: a list of measurements, or a sentence on why there are none."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._entries: dict[str, dict[str, Any]] = json.loads(file.read_text()) if file.exists() else {}

    def keep(self, part: str, program: str, version: str, found: list[Any] | str) -> None:
        about = {"version": version, "machine": _machine(), "date": datetime.date.today().isoformat()}
        self._entries.setdefault(part, {})[program] = about | {"found": found}
        self._file.write_text(json.dumps(self._entries, default=asdict, indent=1))
        self._entries = json.loads(self._file.read_text())

    def found(self, part: str, program: str) -> list[Any] | str:
        return self._entries.get(part, {}).get(program, {}).get("found", "not measured")

    def runs(self, model: str, program: str) -> list[Run]:
        found = self.found(model, program)
        return [] if isinstance(found, str) else [Run(**each) for each in found]

    def criticism(self, program: str) -> Criticism | None:
        found = self.found("criticism", program)
        return None if isinstance(found, str) else Criticism(**found[0])

    def distinct(self, key: str, program: str | None = None) -> list[str]:
        entries = (entry for part in self._entries.values() for name, entry in part.items() if program in (None, name))
        return sorted({entry[key] for entry in entries} - {""})
