"""The index that an export leaves in its folder. It tells our files from the user's, and which results they are of."""

import contextlib
import hashlib
import json
import os
import re
from pathlib import Path
from typing import TypedDict

from consilience.analysis.results.document import Document, to_json
from consilience.analysis.results.replacing import digest_of
from consilience.errors import listing
from consilience.messages import Message, note, warning

INDEX, USUAL_FOLDER = ".exported.json", "export"
SUBFOLDERS = ("csv", "figures", "coda")
# An index may come from anyone, so only names that an export could have written are followed.
OWN_NAME = re.compile(rf"tables\.xlsx|draws\.(csv|nc)|({'|'.join(SUBFOLDERS)})/[\w-]+\.(csv|svg|png|txt)")
# Without an index, an export is known by these. Every set of tables has an about.csv.
TELLING_NAME = re.compile(
    r"tables\.xlsx|draws\.(csv|nc)|csv/about\.csv|coda/[\w-]*CODA(index|chain\d+)\.txt|figures/[\w-]+\.(svg|png)"
)


class ExportedFile(TypedDict):
    """A file's `format`, its own `digest`, and that of the `results` from which it was made."""

    format: str
    digest: str
    results: str


def digest_of_results(document: Document) -> str:
    return hashlib.sha256(to_json(document).encode()).hexdigest()


def read_index(folder: Path) -> dict[str, ExportedFile]:
    """The exported files that are still there. Without a sound index, every file counts as the user's."""
    try:
        entries = json.loads((folder / INDEX).read_bytes())
        return {
            name: ExportedFile(format=str(each["format"]), digest=str(each["digest"]), results=str(each["results"]))
            for name, each in entries.items()
            if OWN_NAME.fullmatch(name) and os.path.lexists(folder / name)
        }
    except (OSError, ValueError, RecursionError, AttributeError, KeyError, TypeError):
        return {}


class StaleExports:
    """The exports in a folder of results that are not of the `document` that is about to be saved there.

    Those in the folder itself and in its `export` go with the results that they were made from. `files` has their
    digests, by their paths from the folder. A subfolder that the user named, or linked elsewhere, is only pointed out.
    """

    def __init__(self, folder: Path, document: Document) -> None:
        self.files: dict[str, set[str]] = {}
        self._cleared: list[Path] = []
        self._left: list[Path] = []
        self._folder, results = folder, digest_of_results(document)
        for place in (folder, *sorted(folder.iterdir())):
            entries = read_index(place)
            stale = {name: each["digest"] for name, each in entries.items() if each["results"] != results}
            ours = place == folder or (place.name == USUAL_FOLDER and not place.is_symlink())
            going = {name: each for name, each in stale.items() if ours and not _is_linked(place, name)}
            left = (place / Path(name).parent if ours else place for name in stale if name not in going)
            self._left += dict.fromkeys(left)
            if going:
                if going.keys() == entries.keys():
                    going[INDEX] = digest_of(place / INDEX)
                self.files |= {(place / name).relative_to(folder).as_posix(): {each} for name, each in going.items()}
                self._cleared.append(place)

    def tidy(self) -> list[Message]:
        """Removes the folders that the `files` left empty when they went, and says what was done."""
        found, usual = [], self._folder / USUAL_FOLDER
        names = {path.relative_to(usual).as_posix() for depth in ("*", "*/*") for path in usual.glob(depth)}
        unlisted = sorted(filter(TELLING_NAME.fullmatch, names - read_index(usual).keys()))
        for place in self._cleared:
            for subfolder in (*SUBFOLDERS, ""):
                with contextlib.suppress(OSError):
                    (place / subfolder).rmdir()
            text = f"the exports in {place} were of the earlier results, so they were removed."
            if unlisted or any(place in each.parents for each in self._left):
                text = f"some exports in {place} were of the earlier results, so they were removed."
            found.append(note("exports-removed", text, fix="Export again to have them for these."))
        for place in self._left:
            text = f"{place} still has exports of other results."
            found.append(warning("exports-stale", text, fix="Export there again, or delete them."))
        if unlisted:
            text = f"{usual} holds {listing(unlisted, 3)}, which this run did not write."
            found.append(warning("exports-stale", text, fix="If they are exports, export again or delete them."))
        return found


def _is_linked(place: Path, name: str) -> bool:
    """Whether the file is in a subfolder that lies elsewhere."""
    return "/" in name and (place / name).parent.is_symlink()
