"""A study's files as the page edits them, their names in its study.toml, and the names under which they are saved."""

import json
import math
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from itertools import count
from pathlib import PurePosixPath
from typing import Any, TypeAlias, TypedDict

from consilience.errors import InputError
from consilience.inputs.tables.designs import table_named
from consilience.messages import Message, warning
from consilience.web.folder import STUDY, digest
from consilience.web.marks import CalculatedWorkbook, DraftSheet, are_marks

MAX_FILES, MAX_SHEETS, MAX_CELLS = 40, 40, 500_000
SPARE_ENDING = r"-edited(-\d+)?"
COMMENT_OR_STRING = re.compile(r"""#.*|"((?:[^"\\\n]|\\.)*)"|'([^'\n]*)'""")
ENTRY = rf"(?>{COMMENT_OR_STRING.pattern})"
KEY = re.compile(rf"""(?m)^[ \t]*["']?(?P<key>model|data)["']?[ \t]*=[ \t]*(?P<value>\[(?:{ENTRY}|[\s,])*\]|{ENTRY})""")


class DraftFile(TypedDict, total=False):
    """One of a draft's files. It has `text`, or `sheets`, or neither if it cannot be edited here.

    `original` is the digest of the bytes that it was read from, and `as_read` that of the content that they gave.
    A workbook of the user's is never written over: once edited, it is saved as its `spare` name. A CSV file keeps
    its `separator`, which says something of its decimal mark. A workbook with formulas is also kept as `calculated`.
    """

    text: str
    sheets: list[DraftSheet]
    original: str
    as_read: str
    spare: str
    separator: str
    calculated: CalculatedWorkbook


DraftFiles: TypeAlias = dict[str, DraftFile]


def content_of(file: DraftFile) -> dict[str, Any]:
    return {key: value for key, value in file.items() if key in ("text", "sheets")}


def content_digest(file: DraftFile) -> str:
    return digest(json.dumps(content_of(file)).encode())


def is_edited(file: DraftFile) -> bool:
    return file.get("as_read") != content_digest(file)


def as_saved(files: DraftFiles) -> DraftFiles:
    """The files with each edited workbook under its spare name, which the study then gives in its place."""
    saved = {saved_name(name, file): file for name, file in files.items()}
    for old, new in renamings(files).items():
        saved[new] = {"sheets": files[old]["sheets"], "separator": files[old].get("separator", "")}
        if "calculated" in files[old]:
            saved[new]["calculated"] = files[old]["calculated"]
        saved[STUDY] = with_name(saved[STUDY], old, new)
    return saved


def renamings(files: DraftFiles) -> dict[str, str]:
    return {name: new for name, file in files.items() if (new := saved_name(name, file)) != name}


def saved_name(name: str, file: DraftFile) -> str:
    if "sheets" not in file or not is_edited(file):
        return name
    path = PurePosixPath(file.get("spare", name))
    return str(path if file.get("separator") else path.with_suffix(".xlsx"))


def with_name(study: DraftFile, old: str, new: str) -> DraftFile:
    """The study.toml with the `new` name of a file wherever it had the `old`, and its other text as it was."""

    def replaced(found: re.Match[str]) -> str:
        return quoted(new) if _tidy(found[1] or found[2] or "") == old else found[0]

    return {**study, "text": COMMENT_OR_STRING.sub(replaced, study["text"])} if "text" in study else study


def without_replaced(files: DraftFiles, old: object, new: str) -> DraftFiles:
    """The files without the `old` one, and with a study that names the `new` in its place."""
    if old in (None, new):
        return files
    if not isinstance(old, str) or old not in files.keys() - {STUDY}:
        raise InputError(f"{new} cannot take the place of {old}.", fix=f"Name a file of the study other than {STUDY}.")
    return {name: with_name(file, old, new) if name == STUDY else file for name, file in files.items() if name != old}


def fingerprint(files: DraftFiles) -> str:
    """A digest of the study, which is the same before and after it is saved, and after an edit is undone."""
    parts = {
        name: content_digest(file) if content_of(file) else file["original"] for name, file in as_saved(files).items()
    }
    return digest(json.dumps(parts, sort_keys=True).encode())[:32]


def spare_name(name: str, taken: Collection[str]) -> str:
    """The name under which an edited copy of a user's workbook is saved."""
    path, used = PurePosixPath(name), {PurePosixPath(other).stem.lower() for other in (name, *taken)}
    endings = ("edited" if n == 1 else f"edited-{n}" for n in count(1))
    if path.suffix.lower() in (".csv", ".tsv") and table_named(path.stem):
        # Such a file's name says which sheet it is, so the copy keeps it and goes in a folder.
        return f"{next(each for each in endings if each not in {*used, path.parent.name})}/{path.name}"
    stems = (re.sub(f"({SPARE_ENDING})?$", f"-{ending}", path.stem, count=1) for ending in endings)
    return next(stem for stem in stems if stem.lower() not in used) + path.suffix


def copy_of(name: str, files: DraftFiles) -> str | None:
    """The edited copy that has taken the place of a file of this name. That of any workbook is an xlsx file."""
    path = PurePosixPath(name.lower())
    suffix = r"\.(xls[xm]?|ods)" if path.suffix in (".xls", ".xlsm", ".ods", ".xlsx") else re.escape(path.suffix)
    copy = re.compile(re.escape(path.stem) + SPARE_ENDING + suffix)
    return None if name in files else next((each for each in files if copy.fullmatch(each.lower())), None)


def cautions(files: DraftFiles) -> list[Message]:
    used = [STUDY, *used_files(files)]
    said = f"this file is not used: {STUDY} does not name it as the model or as data."
    return [warning("file-not-used", said, name, "Name it there, or remove it.") for name in files if name not in used]


def checked_content(name: str, given: object) -> DraftFile:
    """What a request gave as a file's text or sheets."""
    if isinstance(given, Mapping) and isinstance(text := given.get("text"), str):
        return {"text": text}
    sheets = given.get("sheets") if isinstance(given, Mapping) else None
    if not (isinstance(sheets, list) and all(map(_is_sheet, sheets))):
        raise InputError(f"{name} has neither text nor sheets.", fix='Give {"text": ...} or {"sheets": [...]}.')
    if len(sheets) > MAX_SHEETS or sum(len(row) + 1 for sheet in sheets for row in sheet["rows"]) > MAX_CELLS:
        cause = f"{name} has more than the web app's limit of {MAX_SHEETS} sheets or {MAX_CELLS:,} cells."
        raise InputError(cause, fix="Keep only the evidence in it, or use consilience analyse.")
    return {"sheets": list(map(_sheet, sheets))}


def _sheet(given: dict[str, Any]) -> DraftSheet:
    sheet: DraftSheet = {"name": given["name"], "rows": [list(map(_cell, row)) for row in given["rows"]]}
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


def quoted(text: str) -> str:
    """The text as a TOML string."""
    return json.dumps(text, ensure_ascii=False)


def _tidy(path: str) -> str:
    return str(PurePosixPath(path.replace("\\", "/")))


def _table(study: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        return tomllib.loads(study)
    return {}


def _data(table: dict[str, Any]) -> list[Any]:
    return data if isinstance(data := table.get("data", []), list) else [data]


def named_files(study: str) -> list[str]:
    """The model and then the data that a study.toml names. Any fault in it is left for its check to report."""
    table = _table(study)
    names = [table["model"], *_data(table)] if isinstance(table.get("model"), str) else []
    return [_tidy(name) for name in names if isinstance(name, str) and name]


def used_files(files: DraftFiles) -> list[str]:
    return named_files(files[STUDY].get("text", ""))


def with_data(study: str, name: str) -> str:
    return study if name in named_files(study) else _with_list(study, lambda names: [*names, name])


def without_data(study: str, name: str) -> str:
    return _with_list(study, lambda names: [each for each in names if _tidy(each) != name])


def _with_list(study: str, change: Callable[[list[str]], list[str]]) -> str:
    """The study.toml with its list of data changed. One that cannot be read is left as it is."""
    table = _table(study)
    if not all(isinstance(name, str) for name in _data(table)) or (names := change(_data(table))) == _data(table):
        return study
    listed = f"[{', '.join(map(quoted, names))}]"
    for found in KEY.finditer(study):
        start, end = found.span("value")
        rest, _, below = study[end:].partition("\n")
        if found["key"] == "model":
            text = f"{study[:end]}{rest}\ndata = {listed}\n{below}"
        else:
            comments = (f"\n{each[0]}" for each in COMMENT_OR_STRING.finditer(found["value"]) if each[0][0] == "#")
            text = f"{study[:start]}{listed}{rest}{''.join(comments)}\n{below}"
        # The same key may be in a long string or under a heading, so the change is taken only if it is the one meant.
        if _table(text) == table | {"data": names}:
            return text
    return study
