"""Excel and OpenDocument workbooks, a part for each sheet."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

from consilience.data.grid import FORM, Grid, read_grid
from consilience.data.headings import role_named
from consilience.data.parts import Part
from consilience.data.usage import Usage
from consilience.errors import Cell, Faults, InputError, Source

SECONDS = 120


def read_workbook(source: Source, usage: Usage) -> list[Part]:
    parts, faults = [], Faults()
    for name, grid in grids(source).items():
        with faults.caught():
            part = read_grid(grid, usage)
            part.heading = role_named(name)
            parts += [part] if part.pieces else []
    faults.raise_any()
    if not parts:
        raise InputError(f"{source.name}: no sheet has a header with a name from the model.", fix=FORM)
    return parts


def grids(source: Source) -> dict[str, Grid]:
    sheets = _answer(source)["sheets"]
    return {name: Grid(rows, partial(_address, source.name, name)) for name, rows in sheets.items()}


def _address(file: str, sheet: str, row: int, column: int) -> str:
    return str(Cell(file, sheet, row, column))


def read_as_shown(source: Source) -> tuple[dict[str, list[list[str | float]]], dict[Cell, str]]:
    """The sheets, and the looks of any cells that are hidden or struck through.

    Long text is kept whole, percentages are text with their sign, and text is repeated down merged cells.
    """
    answer = _answer(source, "shown")
    return answer["sheets"], {Cell(source.name, *place): look for look, place in answer["looks"]}


def _answer(source: Source, *options: str) -> dict[str, Any]:
    """calamine allocates whatever a file asks for and aborts if it cannot, so it runs in a process of its own."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("workbook_cells.py")), *options]
    try:
        done = subprocess.run(command, input=source.saved, capture_output=True, timeout=SECONDS)
        answer = "it is damaged, or needs too much memory" if done.returncode else json.loads(done.stdout)
    except (OSError, subprocess.TimeoutExpired) as error:
        answer = f"the reader did not run to its end ({type(error).__name__})"
    if isinstance(answer, str):
        fix = "Copy just the data to a new .xlsx workbook, or save them as CSV."
        raise InputError(f"{source.name}: this file cannot be read as a workbook: {answer}.", fix=fix)
    return answer
