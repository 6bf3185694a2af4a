"""A study's files as the page edits them, and the names under which they are saved."""

import json
import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import count
from pathlib import PurePosixPath
from typing import Any, TypeAlias, TypedDict

from consilience.errors import InputError
from consilience.inputs.tables.headings import sheet_meant
from consilience.messages import Message, warning
from consilience.web.folder import STUDY, digest
from consilience.web.marks import Calculated, Sheet, are_marks
from consilience.web.naming import named_files, renamed

MOST_FILES, MOST_SHEETS, MOST_CELLS = 40, 40, 500_000
SPARE_ENDING = r"-edited(-\d+)?"


class File(TypedDict, total=False):
    """It has `text`, or `sheets`, or neither if it cannot be edited here.

    `original` is the digest of the bytes that it was read from, and `as_read` that of the content that they gave.
    A workbook of the user's is never written over: once edited, it is saved as its `spare` name. A CSV file keeps
    its `separator`, which says something of its decimal mark. A workbook with formulas is also kept as `calculated`.
    """

    text: str
    sheets: list[Sheet]
    original: str
    as_read: str
    spare: str
    separator: str
    calculated: Calculated


Files: TypeAlias = dict[str, File]


def content_of(file: File) -> dict[str, Any]:
    return {key: value for key, value in file.items() if key in ("text", "sheets")}


def content_digest(file: File) -> str:
    return digest(json.dumps(content_of(file)).encode())


def is_edited(file: File) -> bool:
    return file.get("as_read") != content_digest(file)


def as_saved(files: Files) -> Files:
    """With an edited workbook under its spare name, which the study then gives in its place."""
    saved = {saved_name(name, file): file for name, file in files.items()}
    for old, new in renamings(files).items():
        saved[new] = {"sheets": files[old]["sheets"], "separator": files[old].get("separator", "")}
        if "calculated" in files[old]:
            saved[new]["calculated"] = files[old]["calculated"]
        saved[STUDY] = with_name(saved[STUDY], old, new)
    return saved


def renamings(files: Files) -> dict[str, str]:
    return {name: new for name, file in files.items() if (new := saved_name(name, file)) != name}


def saved_name(name: str, file: File) -> str:
    if "sheets" not in file or not is_edited(file):
        return name
    path = PurePosixPath(file.get("spare", name))
    return str(path if file.get("separator") else path.with_suffix(".xlsx"))


def with_name(study: File, old: str, new: str) -> File:
    return {**study, "text": renamed(study["text"], old, new)} if "text" in study else study


def without_replaced(files: Files, old: object, new: str) -> Files:
    """The study names the `new` file wherever it named the `old`, which is dropped."""
    if old in (None, new):
        return files
    if not isinstance(old, str) or old not in files.keys() - {STUDY}:
        raise InputError(f"{new} cannot take the place of {old}.", fix=f"Name a file of the study other than {STUDY}.")
    return {name: with_name(file, old, new) if name == STUDY else file for name, file in files.items() if name != old}


def fingerprint(files: Files) -> str:
    """The same for the same study, before and after it is saved, and after an edit is undone."""
    parts = {
        name: content_digest(file) if content_of(file) else file["original"] for name, file in as_saved(files).items()
    }
    return digest(json.dumps(parts, sort_keys=True).encode())[:32]


def spare_name(name: str, taken: Collection[str]) -> str:
    path, used = PurePosixPath(name), {PurePosixPath(other).stem.lower() for other in (name, *taken)}
    if path.suffix.lower() in (".csv", ".tsv") and sheet_meant(path.stem):
        # Such a file's name says which sheet it is, so the copy keeps it and goes in a folder.
        folders = (f"edited{f'-{n}' * (n > 1)}" for n in count(1))
        return f"{next(each for each in folders if each not in {*used, path.parent.name})}/{path.name}"
    stems = (re.sub(f"({SPARE_ENDING})?$", f"-edited{f'-{n}' * (n > 1)}", path.stem, count=1) for n in count(1))
    return next(stem for stem in stems if stem.lower() not in used) + path.suffix


def copy_of(name: str, files: Files) -> str | None:
    """The edited copy that has taken the place of a file of this name. That of any workbook is an xlsx file."""
    path = PurePosixPath(name.lower())
    suffix = r"\.(xls[xm]?|ods)" if path.suffix in (".xls", ".xlsm", ".ods", ".xlsx") else re.escape(path.suffix)
    copy = re.compile(re.escape(path.stem) + SPARE_ENDING + suffix)
    return None if name in files else next((each for each in files if copy.fullmatch(each.lower())), None)


def cautions(files: Files) -> list[Message]:
    used = [STUDY, *named_files(files[STUDY].get("text", ""))]
    said = f"this file is not used: {STUDY} does not name it as the model or as data."
    return [warning("file-not-used", said, name, "Name it there, or remove it.") for name in files if name not in used]


def checked_content(name: str, given: object) -> File:
    """What a request gave as a file's text or sheets."""
    if isinstance(given, Mapping) and isinstance(text := given.get("text"), str):
        return {"text": text}
    sheets = given.get("sheets") if isinstance(given, Mapping) else None
    if not (isinstance(sheets, list) and all(map(_is_sheet, sheets))):
        raise InputError(f"{name} has neither text nor sheets.", fix='Give {"text": ...} or {"sheets": [...]}.')
    if len(sheets) > MOST_SHEETS or sum(len(row) + 1 for sheet in sheets for row in sheet["rows"]) > MOST_CELLS:
        cause = f"{name} has more than the web app's limit of {MOST_SHEETS} sheets or {MOST_CELLS:,} cells."
        raise InputError(cause, fix="Keep only the evidence in it, or use consilience analyse.")
    return {"sheets": list(map(_sheet, sheets))}


def _sheet(given: dict[str, Any]) -> Sheet:
    sheet: Sheet = {"name": given["name"], "rows": [list(map(_cell, row)) for row in given["rows"]]}
    return {**sheet, "marks": given["marks"]} if are_marks(given.get("marks")) else sheet


def _is_sheet(sheet: object) -> bool:
    return (
        isinstance(sheet, dict)
        and isinstance(sheet.get("name"), str)
        and isinstance(rows := sheet.get("rows"), list)
        and all(isinstance(row, list) and all(isinstance(cell, str | int | float) for cell in row) for row in rows)
    )


def _cell(value: str | float) -> str | float:
    """A browser writes 12.0 as 12, which must not count as an edit."""
    with suppress(OverflowError):
        if not isinstance(value, str) and math.isfinite(value):
            return float(value) + 0.0
    return str(value)
