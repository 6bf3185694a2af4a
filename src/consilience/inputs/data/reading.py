"""Read files of any format, found from their content, into a model's data or its start values."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from consilience.errors import Faults, InputError, Source, Span, listing
from consilience.inputs.data.datasets import Dataset, VariablePiece, assemble
from consilience.inputs.data.levels import LevelFinder, StatedLevels
from consilience.inputs.data.mappings import pieces_of, read_json
from consilience.inputs.data.r_values import FORM
from consilience.inputs.data.rectangular import has_empty_cells
from consilience.inputs.data.row_choice import refuse_misaligned
from consilience.inputs.data.sheets import read_delimited, read_workbook
from consilience.inputs.data.start_values import role_of_name, without_start_values
from consilience.inputs.data.text import TextReader, holds_blocks
from consilience.inputs.data.usage import Usage, usage_of
from consilience.inputs.files import is_workbook
from consilience.inputs.spreadsheets.grid import SAMPLE
from consilience.language.bugs.parser import parse_model
from consilience.language.data import Data
from consilience.language.levels import NO_LEVELS, ModelLevels
from consilience.language.syntax import ModelSyntax
from consilience.messages import Message

MAX_UNREAD = 5
# JSON has no comments, but one with them should be refused as JSON.
JSON = re.compile(r"(?:\s++|(?:#|//|```)[^\n]*+)*+(?:\{|\[\s*+[\[{\]0-9\"])")
# How a model says that its totals need not be whole. That of an evidence table with weights has the second form.
EFFECTIVE_SIZES = re.compile(r"(?i)effective sample size|as a smaller sample")


@dataclass(frozen=True)
class ModelInputs:
    """A parsed model and its data. `cautions` are notes on how the files were read, beyond those of variables.

    `from_python` names the data that came as values, and not in a file.
    """

    model: ModelSyntax
    usage: Usage
    data: Data
    cautions: list[Message]
    from_python: list[str]


def read_inputs(
    model: Source,
    files: Sequence[Source],
    values: Sequence[Mapping[Any, Any]] = (),
    stated: Mapping[str, StatedLevels] | None = None,
    levels: ModelLevels = NO_LEVELS,
) -> ModelInputs:
    """The model, and the data in its own file, the others and the `values`. Start values among them are set aside.

    Its levels are found from those `stated` and from the data, unless it was written with its `levels` known.
    """
    reader = TextReader(model)
    text = reader.model()
    parsed, is_draft = (parse_model(text, levels), False) if levels else _first_reading(text, bool(stated))
    usage, faults, datasets = usage_of(parsed), Faults(), []
    with faults.caught():
        datasets += reader.datasets(usage)
    with faults.caught():
        datasets += _datasets_of_all(files, usage)
    faults.raise_any()
    pieces, cautions = without_start_values(datasets, usage)
    refuse_misaligned(parsed, [piece for piece in pieces if piece.name in usage])
    data = assemble(pieces, usage)
    if not EFFECTIVE_SIZES.search(model.text):
        _refuse_fractional_totals(data, usage)
    unread = [*reader.unread, *(each for dataset in datasets for each in dataset.unread)]
    notes = [each.as_note({*data, *usage.calculated}) for each in unread]
    given = data_from_values(values, usage)
    if twice := [name for name in given if name in data and name in usage]:
        raise InputError(f"the data give {listing(twice)} twice.", fix="Give each variable once.")
    finder = LevelFinder(parsed, usage, data | given, stated or {})
    if (found := finder.levels()) or is_draft:
        usage = usage_of(parsed := parse_model(text, found))
    cautions += [*notes[:MAX_UNREAD], *finder.notes]
    return ModelInputs(parsed, usage, finder.data, cautions, [name for name in given if name in usage])


def _first_reading(text: Source, has_levels: bool) -> tuple[ModelSyntax, bool]:
    """The model before its levels are known, and whether any index had to be passed over as a likely level."""
    try:
        return parse_model(text), False
    except InputError as error:
        try:
            return parse_model(text, None), True
        except InputError:
            if has_levels or any(each.code == "no-levels" for each in (error, *error.others)):
                raise
        raise


def _refuse_fractional_totals(data: Data, usage: Usage) -> None:
    """Refuse a binomial total that is not whole, unless its counts are not either, as happens once weighted."""

    def fractions(name: str) -> list[float]:
        values = data[name].values if name in data else np.empty(0)
        return list(values[~np.isclose(values, values.round(), rtol=0, atol=1e-8, equal_nan=True)][:1])

    for count, total in usage.totals.items():
        if count in data and (found := fractions(total)) and not fractions(count):
            cause = f"{total} has {found[0]:.10g}, but is the total of {count}. That could be a slip, or be meant."
            fix = (
                "Write whole numbers, with no mark between thousands. For time at risk, use dpois. "
                "If it is meant, add the comment '# effective sample sizes' to the model."
            )
            raise InputError(cause, data[total].span, fix)


def read_data(files: Iterable[Source]) -> Data:
    """All that the files hold, with no model to say what is used."""
    return assemble((piece for dataset in _datasets_of_all(files, Usage()) for piece in dataset.pieces), Usage())


def read_chains(file: Source) -> list[Data]:
    """Each chain's start values. A list that repeats a name starts another chain."""
    chains: list[list[VariablePiece]] = []
    for dataset in _datasets(file, Usage(), chains=True):
        if not chains or set(map(str, dataset.variables)) & set(map(str, chains[-1])):
            chains.append([])
        chains[-1] += dataset.variables
    return [assemble(pieces, Usage()) for pieces in chains]


def data_from_values(mappings: Iterable[Mapping[Any, Any]], usage: Usage) -> Data:
    """Data from dicts of numbers, lists and arrays, and from the columns of DataFrames."""
    return assemble((piece for mapping in mappings for piece in pieces_of(mapping.items(), usage)), usage)


def _datasets_of_all(files: Iterable[Source], usage: Usage) -> list[Dataset]:
    datasets, faults = [], Faults()
    for file in files:
        with faults.caught():
            found = _datasets(file, usage)
            role = role_of_name(PurePath(file.name).stem)
            # A file called data may still have start values after them.
            if role == "inits" or len(found) == 1:
                for dataset in found:
                    dataset.named_only = not dataset.heading and _has_blocks(file)
                    dataset.heading = dataset.heading or role
            datasets += found
    faults.raise_any()
    return datasets


def _has_blocks(file: Source) -> bool:
    """Whether it is of lists, dumps and WinBUGS's tables."""
    return not JSON.match(file.text) and holds_blocks(file.text[:SAMPLE]) and not has_empty_cells(file.text)


def _datasets(file: Source, usage: Usage, chains: bool = False) -> list[Dataset]:
    if is_workbook(file):
        return read_workbook(file, usage)
    if JSON.match(file.text):
        return read_json(file, usage, chains)
    if not _has_blocks(file):
        return [read_delimited(file, usage)]
    if not (datasets := TextReader(file).datasets(usage)):
        raise InputError("the file holds no data.", Span(file, 0, 0), FORM)
    return datasets
