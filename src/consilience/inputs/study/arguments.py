"""A study's keys as Python's arguments or a command's options give them, in place of a study.toml or on top of one."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from consilience.errors import InputError, Source, Span, listing, suggestion
from consilience.inputs.study.keys import DECISION_KEYS, STUDY_KEYS
from consilience.inputs.tables.designs import DESIGNS
from consilience.inputs.toml import TomlTable

MAX_DEPTH = 10


def with_arguments(table: TomlTable, arguments: Mapping[str, Any]) -> TomlTable:
    """The table with the arguments' keys. Tables merge key by key, and any other value takes the place of the file's.

    The arguments follow the file's own text, as TOML, so that an error can show them.
    """
    given = _plain(arguments, "", 0)
    source = table.span.source
    text = "\n".join(filter(None, [source.text, as_toml(given)]))
    name = f"{source.name} and the arguments" if source.text else "the arguments"
    return TomlTable(_merged(table.values, given), Span(Source(name, text), 0, 0))


def as_toml(values: Mapping[str, Any]) -> str:
    import tomli_w

    return tomli_w.dumps(values)


def refuse_unknown(keywords: Mapping[str, Any], function: Callable[..., object]) -> None:
    """Refuse those of a function's further keywords that are not keys of a study, and say where each belongs."""
    if "model" in keywords:
        raise InputError("model cannot be given by name.", fix="Give the model or the table as the first argument.")
    keys = [key for key in STUDY_KEYS if key != "model"] + [design.key for design in DESIGNS if design.key]
    for key in (key for key in keywords if key not in keys):
        homes = [("decision", key)] if key in DECISION_KEYS else []
        for design in (design for design in DESIGNS if design.key):
            homes += [(design.key, setting.name) for table in design.tables if (setting := table.setting(key))]
        for home, name in homes:
            raise InputError(f"{key} is a setting of the {home}.", fix=f"Write {home}={{{name!r}: {keywords[key]!r}}}.")
        known = list(dict.fromkeys([*(function.__kwdefaults__ or ()), *keys]))
        fix = suggestion(key, known, f"It takes {listing(known, len(known))}.")
        raise InputError(f"{function.__name__}() takes no argument called {key}.", fix=fix)


def _plain(value: Any, name: str, depth: int) -> Any:
    """The value in the types that TOML has. A key whose value is None is left out."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str | int | float):
        return value
    if depth < MAX_DEPTH and hasattr(value, "items") and not hasattr(value, "columns"):
        return {str(key): _plain(each, name or key, depth + 1) for key, each in value.items() if each is not None}
    if depth < MAX_DEPTH and isinstance(value, Iterable) and not hasattr(value, "columns"):
        return [_plain(each, name, depth + 1) for each in (sorted(value, key=str) if isinstance(value, set) else value)]
    fix = "Give text, numbers, lists and dicts, as study.toml has them. Tables go in the first two arguments."
    raise InputError(f"the argument {name} cannot hold a {type(value).__name__}.", fix=fix)


def _merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    both = (key for key in new if isinstance(new[key], dict) and isinstance(old.get(key), dict))
    return {**old, **new, **{key: _merged(old[key], new[key]) for key in both}}
