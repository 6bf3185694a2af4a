"""Turn an example, a new table, an upload or something in the served folder into files that the page can edit."""

import base64
import binascii
import re
import tempfile
from collections.abc import Callable, Mapping
from contextlib import chdir, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from consilience import examples
from consilience.errors import InputError, Source, listing, suggestion
from consilience.inputs.files import TABLE_SUFFIXES, decoded, is_workbook, read_data_file
from consilience.inputs.tables import template
from consilience.inputs.tables.book import Book, read_book
from consilience.web.files import MAX_FILES, DraftFile, checked_content, content_digest, named_files, quoted
from consilience.web.folder import MODELS, STUDY, ServedFolder, digest, is_absolute, is_plain, plain_name
from consilience.web.jobs.context import JobContext
from consilience.web.jobs.packing import Parcel, original_of
from consilience.web.marks import no_marks

MAX_EDITED = 1_000_000
TABLES: dict[str, tuple[str, Callable[[], Book]]] = {
    "blank": ("New study", template.blank),
    "example": ("Worked example", template.worked_example),
    "trials": ("New meta-analysis", template.sheet_of_trials),
}
MAIN_TABLE = re.compile("(?i)evidence|trials|accuracy")
MODEL_TEXT = re.compile(r"^[^#\n]*(~\s*d\w|\bmodel\s*\{)", re.MULTILINE)


def open_files(context: JobContext, root: str, kind: str, given: Any) -> dict[str, Any]:
    """A new draft's files. `workbooks` are the user's own, and `disk` has the digests of what was in the folder."""
    if kind == "table":
        return _new_table(given)
    if kind == "files":
        name, contents = _as_study(_uploaded(given))
        name = TABLES["blank"][0] if name.lower() in ("model", "study", "evidence") else name
        return {"name": name, "home": None, "disk": {}, **_read(context, contents)}
    if kind == "path":
        return _on_disk(context, ServedFolder(Path(root)), str(PurePosixPath(given)))
    if given not in (known := list(examples.titles())):
        raise InputError(f"There is no example called {given}.", fix=suggestion(given, known, f"Try {listing(known)}."))
    opened = _on_disk(context, ServedFolder(examples.HOME.resolve()), f"{given}/{STUDY}")
    return {**opened, "home": None, "disk": {}, "workbooks": []}


def add_files(
    context: JobContext, root: str, uploads: Mapping[str, Any], paths: Mapping[str, str], model: str
) -> dict[str, Any]:
    found = {name: ServedFolder(Path(root)).read(path) for name, path in paths.items()}
    disk = {paths[name]: digest(content) for name, content in found.items()}
    return {"disk": disk, **_read(context, found | _decoded(uploads), model)}


def reopen(context: JobContext, parcel: Parcel, name: str) -> DraftFile:
    """One of a draft's workbooks, read again from its original. It is empty if that can no longer be read."""
    with suppress(InputError, FileNotFoundError):
        file = _sheets(read_book(_source(context, name, original_of(parcel, parcel["files"][name]))))
        return {**file, "as_read": content_digest(file)}
    return {}


def _new_table(kind: str) -> dict[str, Any]:
    if kind not in TABLES:
        raise InputError(f"There is no table called {kind}.", fix=f"There are {listing(list(TABLES))}.")
    name, book = TABLES[kind][0], TABLES[kind][1]()
    files = {STUDY: {"text": _study_text(book.name, [])}, book.name: _sheets(book)}
    return {"name": name, "home": None, "disk": {}, "files": files, "workbooks": []}


def _on_disk(context: JobContext, folder: ServedFolder, path: str) -> dict[str, Any]:
    place, first = PurePosixPath(path), folder.read(path)
    if place.name != STUDY:
        if not place.name.lower().endswith(TABLE_SUFFIXES + MODELS):
            raise InputError(f"{path} is not a study, a table or a model.", fix="Open one of those that are listed.")
        name, contents = _as_study({plain_name(place.name): first})
        return {"name": name, "home": None, "disk": {path: digest(first)}, **_read(context, contents)}
    contents = {STUDY: first}
    for name in _named_in(first)[: MAX_FILES - 1]:
        beside = name if is_absolute(name) else str(place.parent / name)
        if folder.inside(beside).is_file():
            contents[name] = folder.read(beside)
    disk = {str(place.parent / name): digest(content) for name, content in contents.items()}
    name = place.parent.name or folder.root.name
    return {"name": name, "home": str(place.parent), "disk": disk, **_read(context, contents)}


def _uploaded(given: Mapping[str, Any]) -> dict[str, bytes]:
    if len(given) > MAX_FILES or len(set(map(str.lower, given))) < len(given):
        raise InputError(f"A study can have up to {MAX_FILES} files, with different names.", fix="Choose fewer.")
    return _decoded({plain_name(name): file for name, file in given.items()})


def _decoded(given: Mapping[str, Any]) -> dict[str, bytes]:
    try:
        return {name: base64.b64decode(file["bytes"], validate=True) for name, file in given.items()}
    except (binascii.Error, KeyError, TypeError):
        raise InputError("A file did not arrive whole.", fix='Give each as {"bytes": ...}, in base64.') from None


def _as_study(contents: dict[str, bytes]) -> tuple[str, dict[str, bytes]]:
    """A name for these loose files, and the files with a study that names them."""
    studies = [name for name in contents if name.lower().endswith(".toml")]
    if studies := [name for name in studies if name.lower() == STUDY] or studies:
        return _with_study(contents, _the_one(studies, "study"))
    tables = [name for name in contents if _is_table(name)]
    models = [name for name in contents if name.lower().endswith(MODELS)]
    models = models or [name for name in contents if name not in tables and MODEL_TEXT.search(decoded(contents[name]))]
    if not (models or (tables and len(tables) == len(contents))):
        cause = f"There is no evidence table or BUGS model in {listing(list(contents)) or 'what was sent'}."
        raise InputError(cause, fix="Choose a workbook or a CSV file, or a model together with its data.")
    model = _the_one(models, "model") if models else min(tables, key=lambda name: not MAIN_TABLE.search(name))
    study = _study_text(model, [name for name in contents if name != model])
    return PurePosixPath(model).stem, {STUDY: study.encode(), model: contents[model], **contents}


def _with_study(contents: dict[str, bytes], study: str) -> tuple[str, dict[str, bytes]]:
    """A name for the study, and each file where that expects one of its name, since a browser gives no folders."""
    named = _named_in(contents[study])
    below = (name for name in named if all(map(is_plain, name.split("/"))))
    places = {PurePosixPath(name).name: name for name in below} | {study: STUDY}
    stem = PurePosixPath(named[0] if named and study.lower() == STUDY else study).stem
    placed = {places.get(name, name): content for name, content in contents.items()}
    return stem, {name: placed[name] for name in (STUDY, *named, *placed) if name in placed}


def _named_in(study: bytes) -> list[str]:
    return named_files(decoded(study).removeprefix("\ufeff"))


def _is_table(name: str) -> bool:
    return name.lower().endswith(TABLE_SUFFIXES)


def _the_one(names: list[str], noun: str) -> str:
    if len(names) > 1:
        raise InputError(f"More than one of these could be the {noun}: {listing(names)}.", fix="Choose only one.")
    return names[0]


def _study_text(model: str, data: list[str]) -> str:
    listed = f"data = [{', '.join(map(quoted, data))}]\n" if data or not _is_table(model) else ""
    return f"model = {quoted(model)}\n{listed}"


def _read(context: JobContext, contents: Mapping[str, bytes], model: str | None = None) -> dict[str, Any]:
    """The files to edit. Tables become sheets. A BUGS model's workbooks, and long texts, are only carried along."""
    if model is None:
        model = "".join(_named_in(contents[STUDY])[:1])
    files = {}
    for name, content in contents.items():
        source, file = _source(context, name, content), DraftFile()
        is_evidence = _is_table(name) and (_is_table(model) or (is_workbook(source) and not model))
        if is_evidence and not name.startswith("../"):
            file = _sheets(read_book(source))
        elif not is_workbook(source) and len(content) <= MAX_EDITED:
            file = {"text": source.text}
        files[name] = {**file, "as_read": content_digest(file), "bytes": base64.b64encode(content).decode()}
    return {"files": files, "workbooks": [name for name, file in files.items() if "sheets" in file]}


def _source(context: JobContext, name: str, content: bytes) -> Source:
    """The content as if read from a file of that name, so that an error gives the name."""
    with tempfile.TemporaryDirectory(dir=context.scratch) as folder, chdir(folder):
        (path := Path(PurePosixPath(name).name)).write_bytes(content)
        return read_data_file(path)


def _sheets(book: Book) -> DraftFile:
    marks = {name: no_marks() for name in book.sheets}
    for name in book.hidden_sheets & marks.keys():
        marks[name]["hidden"] = True
    for cell, look in book.looks.items():
        marks[cell.sheet]["looks"].append([cell.row, cell.column, look])
    for number, cell in enumerate(book.formulas):
        marks[cell.sheet]["formulas"].append([cell.row, cell.column, number])
    is_marked = book.looks or book.formulas or book.hidden_sheets
    sheets = [{"name": name, "rows": rows, "marks": is_marked and marks[name]} for name, rows in book.sheets.items()]
    file: DraftFile = {**checked_content(book.name, {"sheets": sheets}), "separator": book.separator}
    if book.formulas:
        formulas = [[cell.sheet, cell.row, cell.column, text] for cell, text in book.formulas.items()]
        file["calculated"] = {"sheets": {each["name"]: each["rows"] for each in file["sheets"]}, "formulas": formulas}
    return file


JOBS = {"open": open_files, "add": add_files, "reopen": reopen}
