"""The files that a study.toml names, and changes to them that leave the rest of its text as it was."""

import json
import re
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

COMMENT_OR_STRING = re.compile(r"""#.*|"((?:[^"\\\n]|\\.)*)"|'([^'\n]*)'""")
ENTRY = rf"(?>{COMMENT_OR_STRING.pattern})"
KEY = re.compile(rf"""(?m)^[ \t]*["']?(?P<key>model|data)["']?[ \t]*=[ \t]*(?P<value>\[(?:{ENTRY}|[\s,])*\]|{ENTRY})""")


def quoted(text: str) -> str:
    """As TOML writes it."""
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
    """The model and then the data. Whatever is wrong with the study is left for its check to say."""
    table = _table(study)
    names = [table["model"], *_data(table)] if isinstance(table.get("model"), str) else []
    return [_tidy(name) for name in names if isinstance(name, str) and name]


def renamed(study: str, old: str, new: str) -> str:
    def replaced(found: re.Match[str]) -> str:
        return quoted(new) if _tidy(found[1] or found[2] or "") == old else found[0]

    return COMMENT_OR_STRING.sub(replaced, study)


def with_data(study: str, name: str) -> str:
    return study if name in named_files(study) else _with_list(study, lambda names: [*names, name])


def without_data(study: str, name: str) -> str:
    return _with_list(study, lambda names: [each for each in names if _tidy(each) != name])


def _with_list(study: str, change: Callable[[list[str]], list[str]]) -> str:
    """A study that cannot be read is left as it is."""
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
