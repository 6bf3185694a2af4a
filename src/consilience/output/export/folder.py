"""The folder of exports. An index of digests tells an earlier export, which is replaced, from the user's own files."""

import json
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from consilience.analysis.results.document import Record
from consilience.analysis.results.exported import INDEX, Entry, digest_of_results, read_index
from consilience.analysis.results.replacing import digest_of, put_in_place
from consilience.analysis.results.storage import check_writable
from consilience.errors import InputError, listing
from consilience.messages import Message, warning
from consilience.output.export.formats import WRITERS, chosen
from consilience.writing import write_durably


def write_exports(record: Record, folder: Path, formats: str | Iterable[str]) -> tuple[list[Path], list[Message]]:
    """The files, and messages on what was left out, renamed or left over. Either all are written or none."""
    wanted = chosen(formats)
    check_writable(folder)
    results = digest_of_results(record.document)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".saving-", dir=folder) as temporary:
            staging = Path(temporary)
            made, notes = _staged(record, staging / "new", wanted, results)
            earlier = read_index(folder)
            left = {name: each for name, each in earlier.items() if each["format"] not in wanted}
            write_durably(staging / "new" / INDEX, json.dumps(left | made, indent=1).encode())
            ours = {name: {each["digest"]} for name, each in earlier.items() if name not in left}
            for name, each in made.items():
                ours.setdefault(name, set()).add(each["digest"])
            if (folder / INDEX).is_file():
                ours[INDEX] = {digest_of(folder / INDEX)}
            notes += put_in_place(staging, folder, [*made, INDEX], ours)
    except OSError as error:
        cause = f"{folder}: the export failed: {error.strerror or error}. What was there before is unchanged."
        raise InputError(cause, fix="Close any of its files that are open, or choose another folder.") from None
    if stale := list(dict.fromkeys(each["format"] for each in left.values() if each["results"] != results)):
        text = f"{folder} still has exports of other results, as {listing(stale, 7)}."
        notes.append(warning("exports-stale", text, fix="Export those again."))
    return [folder / name for name in made], notes


def _staged(record: Record, folder: Path, formats: list[str], results: str) -> tuple[dict[str, Entry], list[Message]]:
    folder.mkdir()
    made: dict[str, Entry] = {}
    notes = []
    for form in formats:
        notes += WRITERS[form](record, folder)
        before = len(made)
        for path in sorted(folder.rglob("*")):
            if path.is_file() and (name := path.relative_to(folder).as_posix()) not in made:
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
                made[name] = {"format": form, "digest": digest_of(path), "results": results}
        if len(made) == before:
            notes.append(warning("nothing-to-export", f"These results have nothing to export as {form}."))
    return made, notes
