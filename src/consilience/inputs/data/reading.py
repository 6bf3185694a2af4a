"""Read files of any format, found from their content, into a model's data or its start values."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from consilience.errors import Faults, InputError, Source, Span
from consilience.inputs.data.alignment import refuse_misaligned
from consilience.inputs.data.delimited import SAMPLE, has_empty_cells, read_delimited
from consilience.inputs.data.headings import role_of_name
from consilience.inputs.data.mappings import pieces_of, read_json
from consilience.inputs.data.parts import Part, assemble
from consilience.inputs.data.r_values import FORM
from consilience.inputs.data.roles import without_start_values
from consilience.inputs.data.sections import Sections, holds_blocks
from consilience.inputs.data.usage import Usage, usage_of
from consilience.inputs.files import is_workbook
from consilience.language.bugs.parser import parse_model
from consilience.language.data import Data
from consilience.language.syntax import Model
from consilience.messages import Message

MOST_UNREAD = 5
# JSON has no comments, but one with them should be refused as JSON.
JSON = re.compile(r"(?:\s++|(?:#|//|```)[^\n]*+)*+(?:\{|\[\s*+[\[{\]0-9\"])")
# How a model says that its totals need not be whole. That of an evidence table with weights has the second form.
EFFECTIVE_SIZES = re.compile(r"(?i)effective sample size|as a smaller sample")


@dataclass(frozen=True)
class Inputs:
    """`cautions` are notes on how the files were read, beyond those of single variables."""

    model: Model
    usage: Usage
    data: Data
    cautions: list[Message]


def read_inputs(model: Source, files: Sequence[Source]) -> Inputs:
    """The model, and the data in its own file and the others. Start values among them are set aside."""
    sections = Sections(model)
    parsed = parse_model(sections.model())
    usage, faults, parts = usage_of(parsed), Faults(), []
    with faults.caught():
        parts += sections.parts(usage)
    with faults.caught():
        parts += _parts_of_all(files, usage)
    faults.raise_any()
    pieces, cautions = without_start_values(parts, usage)
    refuse_misaligned(parsed, [piece for piece in pieces if piece.name in usage])
    data = assemble(pieces, usage)
    if not EFFECTIVE_SIZES.search(model.text):
        _refuse_fractional_totals(data, usage)
    unread = [*sections.unread, *(each for part in parts for each in part.unread)]
    notes = [each.as_note({*data, *usage.calculated}) for each in unread]
    return Inputs(parsed, usage, data, [*cautions, *notes[:MOST_UNREAD]])


def _refuse_fractional_totals(data: Data, usage: Usage) -> None:
    """Unless their counts are fractional too, as they are once weighted."""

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
    return assemble((piece for part in _parts_of_all(files, Usage()) for piece in part.pieces), Usage())


def read_chains(file: Source) -> list[Data]:
    """Start values. A list that repeats a name starts another chain."""
    chains: list[Part] = []
    for part in _parts(file, Usage(), chains=True):
        pieces = [piece for piece in part.pieces if not piece.name.startswith(".RNG.")]
        if not chains or set(map(str, pieces)) & set(map(str, chains[-1].pieces)):
            chains.append(Part([]))
        chains[-1].pieces += pieces
    return [assemble(chain.pieces, Usage()) for chain in chains]


def data_from_values(mappings: Iterable[Mapping[Any, Any]], usage: Usage) -> Data:
    """From dicts of numbers, lists and arrays, and from the columns of DataFrames."""
    return assemble((piece for mapping in mappings for piece in pieces_of(mapping.items(), usage)), usage)


def _parts_of_all(files: Iterable[Source], usage: Usage) -> list[Part]:
    parts, faults = [], Faults()
    for file in files:
        with faults.caught():
            found = _parts(file, usage)
            role = role_of_name(PurePath(file.name).stem)
            # A file called data may still have start values after them.
            if role == "inits" or len(found) == 1:
                for part in found:
                    part.named_only = not part.heading and _has_blocks(file)
                    part.heading = part.heading or role
            parts += found
    faults.raise_any()
    return parts


def _has_blocks(file: Source) -> bool:
    """Whether it is of lists, dumps and WinBUGS's tables."""
    return not JSON.match(file.text) and holds_blocks(file.text[:SAMPLE]) and not has_empty_cells(file.text)


def _parts(file: Source, usage: Usage, chains: bool = False) -> list[Part]:
    if is_workbook(file):
        # Plain runs never load what only workbooks need.
        from consilience.inputs.data.workbook import read_workbook

        return read_workbook(file, usage)
    if JSON.match(file.text):
        return read_json(file, usage, chains)
    if not _has_blocks(file):
        return [read_delimited(file, usage)]
    if not (parts := Sections(file).parts(usage)):
        raise InputError("the file holds no data.", Span(file, 0, 0), FORM)
    return parts
