"""Set a key in one table of a study.toml, and leave the rest of its text as its user wrote it."""

import copy
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from consilience.errors import InputError
from consilience.web.files import ENTRY, quoted
from consilience.web.folder import STUDY

HEADER = re.compile(r"(?m)^[ \t]*\[.*\n?")
# A list of texts, a text, or a number or a truth.
VALUE = rf"\[(?:{ENTRY}|[\s,])*\]|{ENTRY}|[-+.\w]+"
BY_HAND = f"Change it in {STUDY} itself."


def with_setting(study: str, path: object, value: object) -> str:
    """The text with the key at the end of the `path` set to some text or a list of texts. None removes it."""
    if not (_are_texts(path) and isinstance(path, list) and len(path) > 1):
        raise InputError("The request does not say which setting to change.", fix='Give a path: ["trials", "better"].')
    if not (value is None or isinstance(value, str) or _are_texts(value)):
        raise InputError("A setting is text, a list of texts, or null.", fix="See the routes in the manual.")
    *names, key = path
    if (values := _parsed(study)) is None:
        raise InputError(f"{STUDY} has an error, so no setting can be changed.", fix="Mend that first.")
    table = wanted = copy.deepcopy(values)
    for name in names:
        if not isinstance(table := table.setdefault(name, {}), dict):
            raise InputError(f"{name} is not a table in {STUDY}.", fix=BY_HAND)
    if table.get(key) == value:
        return study
    if value is None:
        del table[key]
    else:
        table[key] = value
    # The same words may be in a long string or under another heading, so a change is taken only if it is the one meant.
    for text in _changes(study if study.endswith("\n") else f"{study}\n", names, key, value):
        if _parsed(text) == wanted:
            return text
    raise InputError(f"{STUDY} gives {key} in a way that cannot be changed from here.", fix=BY_HAND)


def _changes(study: str, names: list[str], key: str, value: Any) -> Iterator[str]:
    """The text with the key's line in place of each like it, after the keys of each table, or in a new table."""
    written = f"[{', '.join(map(quoted, value))}]" if isinstance(value, list) else quoted(value)
    line = "" if value is None else f"{_key(key)} = {written}\n"
    own = rf"""(?m)^[ \t]*["']?{re.escape(key)}["']?[ \t]*=[ \t]*(?:{VALUE})(?P<rest>.*\n)"""
    for found in re.finditer(own, study):
        yield study[: found.start()] + (line and line[:-1] + found["rest"]) + study[found.end() :]
    for end in (*(found.start() for found in HEADER.finditer(study)), len(study)):
        above = study[:end].rstrip("\n")
        yield f"{above}\n{line}{study[len(above) + 1 :]}"
    yield f"{study}\n[{'.'.join(map(_key, names))}]\n{line}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quoted(name)


def _are_texts(given: object) -> bool:
    return isinstance(given, list) and all(isinstance(each, str) for each in given)


def _parsed(study: str) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        return tomllib.loads(study)
    return None
