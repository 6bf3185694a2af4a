"""Excel and OpenDocument workbooks, a part for each sheet."""

from functools import partial

from consilience.errors import Cell, Faults, InputError, Placed, Source, Span
from consilience.inputs.data.cells import read_sheets
from consilience.inputs.data.cells.sheet import Sheet
from consilience.inputs.data.grid import FORM, Grid
from consilience.inputs.data.headings import role_of_name
from consilience.inputs.data.parts import Part
from consilience.inputs.data.table import read_grid
from consilience.inputs.data.usage import Usage


def read_workbook(source: Source, usage: Usage) -> list[Part]:
    parts, faults = [], Faults()
    for sheet in read_sheets(source):
        sheet.repeat_merged_text()
        with faults.caught():
            part = read_grid(_grid(source, sheet), usage)
            part.heading = role_of_name(sheet.name)
            # The model cannot run without its constants, wherever they are. It can without observations.
            drawn = [piece for piece in part.pieces if piece.name in usage.stochastic]
            if sheet.hidden and drawn and part.heading != "inits":
                cause = f"this sheet is hidden, so its values of {drawn[0].name} could be meant to count, or not."
                raise drawn[0].error(cause, "Unhide the sheet to use them, or delete it.")
            if part.pieces:
                parts.append(part)
    faults.raise_any()
    if not parts:
        raise InputError(f"{source.name}: no sheet has a header with a name from the model.", fix=FORM)
    return parts


def grids(source: Source) -> dict[str, Grid]:
    return {sheet.name: _grid(source, sheet) for sheet in read_sheets(source)}


def _grid(source: Source, sheet: Sheet) -> Grid:
    locate = partial(_span, source.name, sheet.name)
    return Grid(sheet.rows, locate, looks=sheet.looks, hidden=sheet.hidden, formulas=sheet.formulas)


def _span(file: str, sheet: str, row: int, column: int) -> Span:
    return Placed("", Cell(file, sheet, row, column)).span
