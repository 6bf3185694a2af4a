"""A draft as the bytes of a study folder. Checks, runs and saves all use these, so their numbers agree."""

import base64
import csv
import io
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from consilience.errors import Cell, InputError
from consilience.inputs.tables.book import GUARDED, Book
from consilience.inputs.tables.xlsx import as_xlsx
from consilience.web.files import DraftFile, as_saved, is_edited, quoted, used_files
from consilience.web.folder import STUDY
from consilience.web.jobs.context import JobContext
from consilience.web.jobs.staleness import formulas_of

Parcel = Mapping[str, Any]
SIGNED_NUMBER = re.compile(r"[-+][\d.,]*(?:[eE][-+]?\d+)?%?")


def original_of(parcel: Parcel, file: DraftFile) -> bytes:
    return Path(parcel["originals"], Path(file["original"]).name).read_bytes() if "original" in file else b""


def contents_of(parcel: Parcel) -> dict[str, bytes]:
    """The bytes of each file. What was not edited keeps its own, as does a workbook that an edited copy replaced."""
    original = partial(original_of, parcel)
    saved = as_saved(parcel["files"])
    # Otherwise the study would be run on the original, while the grid showed the edits.
    for name in set(used_files(saved)) & (parcel["files"].keys() - saved.keys()):
        raise InputError(f"{STUDY} spells {name} in an unusual way.", fix=f"Write it there as {quoted(name)}.")
    replaced = {name: original(file) for name, file in parcel["files"].items() if name not in saved}
    return {name: content for name, content in replaced.items() if content} | {
        name: _written(name, file, original(file)) if is_edited(file) else original(file)
        for name, file in saved.items()
    }


def _written(name: str, file: DraftFile, original: bytes) -> bytes:
    if "text" in file:
        return file["text"].replace("\n", "\r\n" if b"\r\n" in original else "\n").encode(errors="replace")
    if not file.get("separator"):
        return _as_workbook(name, file)
    text = io.StringIO()
    rows = file["sheets"][0]["rows"]
    cells = (map(_in_csv, row) for row in rows)
    # A file of one column has the line break as its separator.
    csv.writer(text, delimiter=file["separator"].replace("\n", ",")).writerows(cells)
    # Without the mark, Excel takes UTF-8 for the local code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", errors="replace")


def _in_csv(value: str | float) -> str:
    """The value for a CSV file, with an apostrophe before text that Excel would run as a formula."""
    if not isinstance(value, str):
        return repr(value).removesuffix(".0")
    text = value.strip()
    return f"'{text}" if GUARDED.match(f"'{text}") and not SIGNED_NUMBER.fullmatch(text) else value


def _as_workbook(name: str, file: DraftFile) -> bytes:
    """The xlsx file. A stale formula is written with no result, so that no reader can take its old one for true."""
    marks = {sheet["name"]: sheet["marks"] for sheet in file["sheets"] if "marks" in sheet}
    looks = {Cell(name, sheet, row, column): look for sheet, own in marks.items() for row, column, look in own["looks"]}
    found = {Cell(name, *place): status for place, status in formulas_of(file).items()}
    formulas = {
        cell: each.text if each.portable else "=NA()" for cell, each in found.items() if each.portable or each.stale
    }
    sheets = {sheet["name"]: sheet["rows"] for sheet in file["sheets"]}
    hidden = frozenset(sheet for sheet, own in marks.items() if own["hidden"])
    book = Book(name, sheets, looks=looks, formulas=formulas, hidden_sheets=hidden)
    return as_xlsx(book, uncalculated={cell for cell, each in found.items() if each.stale})


def pack(_: JobContext, parcel: Parcel) -> dict[str, str]:
    return {name: base64.b64encode(content).decode() for name, content in contents_of(parcel).items()}


JOBS = {"pack": pack}
