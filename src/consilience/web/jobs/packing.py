"""A draft as the bytes of a study folder. Checks, runs and saves all use these, so their numbers agree."""

import base64
import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from consilience.errors import InputError
from consilience.sheets.book import Book
from consilience.sheets.writing import as_xlsx
from consilience.web.files import File, as_saved, is_edited, named_files, quoted
from consilience.web.folder import STUDY
from consilience.web.jobs.context import Context

Parcel = Mapping[str, Any]


def contents_of(parcel: Parcel) -> dict[str, bytes]:
    """What was not edited keeps its bytes, and so does a workbook that an edited copy has replaced."""

    def original(file: File) -> bytes:
        return Path(parcel["originals"], Path(file["original"]).name).read_bytes() if "original" in file else b""

    saved = as_saved(parcel["files"])
    # Otherwise the study would be run on the original, while the grid showed the edits.
    for name in set(named_files(saved[STUDY].get("text", ""))) & (parcel["files"].keys() - saved.keys()):
        raise InputError(f"{STUDY} spells {name} in an unusual way.", fix=f"Write it there as {quoted(name)}.")
    replaced = {name: original(file) for name, file in parcel["files"].items() if name not in saved}
    return {name: content for name, content in replaced.items() if content} | {
        name: _written(name, file, original(file)) if is_edited(file) else original(file)
        for name, file in saved.items()
    }


def _written(name: str, file: File, original: bytes) -> bytes:
    if "text" in file:
        return file["text"].replace("\n", "\r\n" if b"\r\n" in original else "\n").encode(errors="replace")
    if not file.get("separator"):
        return as_xlsx(Book(name, {sheet["name"]: sheet["rows"] for sheet in file["sheets"]}))
    text = io.StringIO()
    rows = file["sheets"][0]["rows"]
    cells = ([cell if isinstance(cell, str) else repr(cell).removesuffix(".0") for cell in row] for row in rows)
    # A file of one column has the line break as its separator.
    csv.writer(text, delimiter=file["separator"].replace("\n", ",")).writerows(cells)
    # Without the mark, Excel takes UTF-8 for the local code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", errors="replace")


def pack(_: Context, parcel: Parcel) -> dict[str, str]:
    return {name: base64.b64encode(content).decode() for name, content in contents_of(parcel).items()}


JOBS = {"pack": pack}
