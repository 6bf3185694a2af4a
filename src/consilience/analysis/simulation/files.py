"""Simulated data and their truth as text, and as a folder of files."""

import re
import textwrap
from pathlib import Path

from consilience.analysis.simulation.simulator import Simulated, SimulatedSet
from consilience.errors import InputError, listing, printable
from consilience.inputs.data.lists import as_list
from consilience.inputs.data.simulated import MARK
from consilience.language.data import Data
from consilience.messages import Message, warning
from consilience.writing import save_file

WIDTH = 100
TRUTH_MARK = "# True values:"
NAME = re.compile(r"[A-Za-z][\w.]*")


def origin(name: str, scenario: str, seed: int, number: int) -> str:
    under = f", scenario “{scenario}”" if scenario else ""
    which = f", set {number}" if number > 1 else ""
    return printable(f"from the model {name}{under}, seed {seed}{which}.")


def data_text(made: Simulated, each: SimulatedSet, source: str) -> str:
    roles = {"Fixed parameters": made.fixed, "Drawn from their priors": made.drawn}
    said = [f"{role}: {listing(names, 40)}." for role, names in roles.items() if names]
    comments = [line for sentence in said for line in textwrap.wrap(printable(sentence), WIDTH - 2)]
    # The last heading above a list decides whether it is data, and a parameter may well be called init.
    lines = [f"{MARK} {source}", *(f"# {line}" for line in comments), "# Data"]
    return "\n".join([*lines, _listed(each.data)])


def truth_text(each: SimulatedSet, source: str) -> str:
    biases = [f"# The {printable(name)} is {value!r}.\n" for name, value in each.biases.items()]
    return f"{TRUTH_MARK} the parameters behind simulation {source}\n{''.join(biases)}{_listed(each.parameters)}"


def _listed(data: Data) -> str:
    """As a BUGS list, without a table's spare columns whose names no list, and no model, can hold."""
    return as_list({name: datum for name, datum in data.items() if NAME.fullmatch(name)}, WIDTH)


def file_names(sets: int) -> list[tuple[str, str]]:
    ends = [f"-{number:0{len(str(sets))}}" if sets > 1 else "" for number in range(1, sets + 1)]
    return [(f"data{end}.txt", f"truth{end}.txt") for end in ends]


def refuse_taken(folder: Path, sets: int, read: list[bytes]) -> None:
    """Refuses to replace any file but an earlier simulation's, or one that this run has `read`."""
    for names in file_names(sets):
        for name, mark in zip(names, (MARK, TRUTH_MARK), strict=True):
            path = folder / name
            try:
                content = path.read_bytes() if path.exists() or path.is_symlink() else None
            except OSError:
                content = b""
            if content is not None and (content in read or not content.startswith(mark.encode())):
                why = "an input to this run" if content in read else "not from an earlier simulation"
                raise InputError(f"{path} is {why}, so nothing was written.", fix="Choose another folder with --out.")


def left_over(folder: Path, written: list[Path]) -> list[Message]:
    """Warns of other sets in the folder, which a script that reads them all would take for this run's."""
    others = sorted(path.name for path in {*folder.glob("data-[0-9]*.txt")} - {*written})
    text = f"{folder} also holds {listing(others)}, which this run did not write."
    return [warning("files-left-over", text)] if others else []


def save(made: Simulated, sources: list[str], folder: Path) -> list[Path]:
    paths = []
    for each, source, names in zip(made.sets, sources, file_names(len(made.sets)), strict=True):
        for name, text in zip(names, (data_text(made, each, source), truth_text(each, source)), strict=True):
            save_file(folder / name, text.encode(errors="replace"))
            paths.append(folder / name)
    return paths
