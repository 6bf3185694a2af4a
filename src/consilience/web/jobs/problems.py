"""Errors, warnings and notes in the one form in which the page lists them and marks their places."""

from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import Any

from consilience.errors import Cell, InputError
from consilience.messages import MessageRecord, PlaceRecord, place_record
from consilience.web.files import DraftFiles, saved_name


def as_problem(error: InputError, files: DraftFiles) -> dict[str, Any]:
    said = {"severity": "error", "cause": error.cause, "fix": error.fix, "aside": error.aside}
    return said | _located(place_record(error.span), files, _names(files))


def remarks(messages: Iterable[MessageRecord], files: DraftFiles) -> list[dict[str, Any]]:
    names = _names(files)
    return [
        {"severity": each["severity"], "cause": each["text"], "fix": each["fix"], "scenario": each["scenario"]}
        | _located(each["place"], files, names)
        for each in messages
    ]


def _names(files: DraftFiles) -> dict[str, str]:
    """The draft's name for each file, by any name under which it may have been read."""
    return {name: name for name in files} | {saved_name(name, file): name for name, file in files.items()}


def _located(place: PlaceRecord, files: DraftFiles, names: dict[str, str]) -> dict[str, Any]:
    """The place as in a `PlaceRecord`, and in words. It has a `file` only if that is one of the draft's."""
    if not (file := names.get(PurePosixPath(place.get("file", "")).as_posix())):
        return {"place": place.get("label", "")}
    words = f"{file}, line {place['line']}" if "line" in place else file
    if "sheet" in place:
        words = f"{place['sheet']}, cell {Cell(file, place['sheet'], place['row'], place['column']).name}"
        if sum(sheet["name"] == place["sheet"] for each in files.values() for sheet in each.get("sheets", ())) > 1:
            words = f"{file}, {words}"
    return {key: value for key, value in place.items() if key != "label"} | {"file": file, "place": words}
