"""Open a study from whatever names one: study.toml, its folder, a model with data files, or an example."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias

from consilience import examples
from consilience.engine.graph.binding.ranges import with_ranges_settled
from consilience.engine.graph.build import with_data_block
from consilience.errors import InputError, Source, Span, suggestion
from consilience.inputs.data.levels import StatedLevels, levels_table, stated_levels
from consilience.inputs.data.lists import as_list
from consilience.inputs.data.reading import read_inputs
from consilience.inputs.data.simulated import MARK, SimulatedValues, is_simulated
from consilience.inputs.files import TABLE_SUFFIXES, expanded, read_data_file, read_source
from consilience.inputs.study.arguments import as_toml, with_arguments
from consilience.inputs.study.keys import STUDY_KEYS, merged_keys, with_keys
from consilience.inputs.study.study import Study
from consilience.inputs.tables.designs import DESIGNS, design_tables
from consilience.inputs.toml import TomlTable
from consilience.language.levels import NO_LEVELS, ModelLevels

TRANSLATED, STUDY = "bugs", "study.toml"
# A file's name, or a table that is in memory already.
StudyFile: TypeAlias = str | os.PathLike[str] | Source


def open_study(
    name: StudyFile,
    data_files: Sequence[StudyFile] = (),
    within: Path | None = None,
    arguments: Mapping[str, Any] | None = None,
) -> Study:
    """Read a study, with any of its keys given as `arguments`.

    If it must lie `within` a folder, so must every file that it names.
    """
    data = [
        file if isinstance(file, Source) else read_data_file(_confined(expanded(file), within)) for file in data_files
    ]
    is_in_memory = any(isinstance(file, Source) for file in (name, *data_files))
    found = name if isinstance(name, Source) else _path_of(name, within)
    if isinstance(found, Path) and found.suffix.lower() == ".toml":
        return _read_study(found, data, within, arguments or {}, is_in_memory)
    model = found if isinstance(found, Source) else _read_model(found)
    if not _is_table(model):
        _refuse_tables_as_data(is_in_memory)
        return asking(study_of(model, data, stated=levels_among(arguments or {})), arguments or {})
    table, inputs = TomlTable.empty(model.name), copies([model, *data])
    if arguments:
        table = with_arguments(table, arguments)
    if arguments or is_in_memory:
        inputs = _with_study_file(inputs, table)
    return _from_tables([model, *data], table, Path(model.name).stem, inputs)


def asking(study: Study, arguments: Mapping[str, Any]) -> Study:
    """A BUGS model's study that asked only the defaults, with the keys that the arguments give."""
    if not arguments:
        return study
    table = with_arguments(TomlTable.empty(study.name), arguments)
    _allow_only_bugs(table)
    return with_keys(study, table, study.name, _with_study_file(study.inputs, table))


def levels_among(arguments: Mapping[str, Any]) -> dict[str, StatedLevels]:
    """The levels that arguments give. They are needed to read a model, and so come before its other keys."""
    return stated_levels(with_arguments(TomlTable.empty(""), arguments)) if "levels" in arguments else {}


def _refuse_tables_as_data(is_in_memory: bool) -> None:
    if is_in_memory:
        cause = "a BUGS model in a file takes its data only as files."
        raise InputError(cause, fix="Give other data to Model.from_file(), and analyse that.")


def _allow_any(table: TomlTable) -> None:
    table.allow([*STUDY_KEYS, *(design.key for design in DESIGNS if design.key)])


def _allow_only_bugs(table: TomlTable) -> None:
    for key in (design.key for design in DESIGNS if design.key in table.values):
        fix = f"Remove them, or give a sheet of {key} in place of the model."
        raise table.error(key, f"{key} is not a key of a study in BUGS: its settings would do nothing.", fix)
    table.allow(STUDY_KEYS)


def _with_study_file(inputs: dict[str, bytes], table: TomlTable) -> dict[str, bytes]:
    """A model and its data, with a study.toml that names them and has the table's keys, so that the copy runs."""
    model, *data = inputs
    keys = {key: value for key, value in table.values.items() if key not in ("model", "data")}
    named = {"model": model, "data": data} if data else {"model": model}
    return {STUDY: as_toml(named | keys).encode(errors="replace"), **inputs}


def _path_of(name: str | os.PathLike[str], within: Path | None) -> Path:
    """The file that a path, a folder or an example's name stands for."""
    path, known = expanded(name), list(examples.titles())
    if str(name) in known and not os.path.isfile(path) and not os.path.exists(path / STUDY):
        path = examples.HOME / path
    _confined(path, within)
    if not os.path.exists(path) and (fix := suggestion(str(name), known)):
        raise InputError(f"{name}: there is no such file, folder or example.", fix=fix)
    if not os.path.isdir(path):
        return path
    if not os.path.exists(path / STUDY):
        raise InputError(f"{path}: this folder has no study.toml.", fix="Name a model and its data, or a study.")
    return _confined(path / STUDY, within)


def _confined(path: Path, within: Path | None) -> Path:
    if within and ("\0" in str(path) or not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(within))):
        raise InputError(f"{path.name} is outside the folder that is being served.", fix="Copy it beside the study.")
    return path


def _read_model(path: Path) -> Source:
    return read_data_file(path) if path.suffix.lower() in TABLE_SUFFIXES else read_source(path)


def _is_table(model: Source) -> bool:
    """Whether the model is a table. One that was saved as .txt has a header, and no statement."""
    suffix = Path(model.name).suffix.lower()
    if suffix != ".txt" or re.search(r"[{~∼←]|<-", model.text):
        return suffix in TABLE_SUFFIXES
    from consilience.inputs.tables.book import has_header

    keys = "|".join(re.escape(table.key) for table in design_tables())
    return bool(re.search(rf'(?im)(?:^|[\t,;|])[ "]*(?:{keys})[ "]*[\t,;|]', model.text)) or has_header(model)


def study_of(
    model: Source,
    data_files: Sequence[Source],
    values: Sequence[Mapping[Any, Any]] = (),
    levels: ModelLevels = NO_LEVELS,
    stated: Mapping[str, StatedLevels] | None = None,
) -> Study:
    """A study that asks nothing but the defaults. `values` are data from Python. See `read_inputs` for the levels."""
    inputs, files = read_inputs(model, data_files, values, stated, levels), [model, *data_files]
    data = inputs.data
    if values:
        mark = f"{MARK} from Python.\n" if any(isinstance(each, SimulatedValues) for each in values) else ""
        files.append(Source("data.txt", mark + as_list({name: data[name] for name in inputs.from_python})))
    name, simulated = Path(model.name).stem, any(map(is_simulated, files))
    settled = with_ranges_settled(inputs.model, data, partial(with_data_block, seed=0))
    return Study(name, name, settled, data, copies(files), inputs.cautions, simulated=simulated)


def _read_study(
    path: Path, more_data: list[Source], within: Path | None, arguments: Mapping[str, Any], is_in_memory: bool
) -> Study:
    source = read_source(path)
    table = TomlTable.parse(source)
    _allow_any(table)
    if "model" not in table.values:
        raise InputError("the study names no model.", table.span, 'Add model = "model.bug" above any [table].')
    names = [table.string("model"), *table.strings("data")]
    model, *data = files = [
        _read_beside(path, name, read_data_file if number else _read_model, within) for number, name in enumerate(names)
    ]
    name = path.resolve().parent.name if path.stem.lower() == "study" else path.stem
    inputs = copies([source, *files, *more_data], [path.name, *(span.text for span in names)])
    if arguments:
        table = with_arguments(table, arguments)
    if arguments or more_data:
        inputs = _with_study_file(dict(list(inputs.items())[1:]), table)
    if _is_table(model):
        return _from_tables([*files, *more_data], table, name, inputs)
    _refuse_tables_as_data(is_in_memory)
    _allow_only_bugs(table)
    return with_keys(study_of(model, [*data, *more_data], stated=stated_levels(table)), table, name, inputs)


def _from_tables(files: list[Source], table: TomlTable, name: str, inputs: dict[str, bytes]) -> Study:
    # Studies in BUGS never load what only tables need.
    from consilience.inputs.tables.book import read_book
    from consilience.inputs.tables.translation import translate

    _allow_any(table)
    made = translate(list(map(read_book, files)), table)
    merged = {key: value for key, value in merged_keys(made.keys, table).items() if key in STUDY_KEYS}
    keys = {"title": name, **merged, "model": made.model.name, "data": [made.data.name]}
    study = with_keys(study_of(made.model, [made.data], levels=made.levels), TomlTable(keys, table.span), name, inputs)
    keys |= {"levels": levels} if (levels := levels_table(study.model)) else {}
    texts = {made.model.name: made.model.text, made.data.name: made.data.text, STUDY: as_toml(keys)}
    inputs = {f"{TRANSLATED}/{file}": text.encode(errors="replace") for file, text in texts.items()} | inputs
    return replace(
        study,
        inputs=inputs,
        cautions=[*made.cautions, *study.cautions],
        assumed=made.assumed,
        translation=texts,
        glossary=made.model.glossary,
        sections=made.sections,
        trials=made.trials,
    )


def _read_beside(study: Path, name: Span, read: Callable[[Path], Source], within: Path | None) -> Source:
    try:
        return read(_confined(study.parent / expanded(name.text.replace("\\", "/")), within))
    except InputError as error:
        raise InputError(error.cause, name, f"{error.fix} Paths start from the study's folder.") from None


def copies(files: Sequence[Source], names: Sequence[str] = ()) -> dict[str, bytes]:
    """The files to save with a result. They keep their `names` beside the study, so that the copy runs.

    Those from elsewhere keep only the last part of their path.
    """
    found: dict[str, bytes] = {}
    for position, file in enumerate(files):
        name = PurePosixPath(names[position] if position < len(names) else "..")
        if ".." in name.parts or re.search(r"^[/~]|[\\:]", str(name)):
            name = PurePosixPath(Path(file.name).name)
        while str(name).lower() in map(str.lower, found):
            name = name.with_name(f"other-{name.name}")
        found[str(name)] = file.text.encode(errors="replace") if file.saved is None else file.saved
    return found
