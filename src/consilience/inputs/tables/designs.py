"""The list of designs, and which of their tables a sheet or a header is."""

from collections.abc import Sequence

from consilience.inputs.spreadsheets.sheet import HEADER_WITHIN, CellRows, CellValue
from consilience.inputs.tables import evidence, trials
from consilience.inputs.tables.columns import COMMON_TABLES, DECISION, PARAMETERS, PROPOSED, REPORTED, SCENARIOS
from consilience.inputs.tables.design import Design
from consilience.inputs.tables.schema import TableSchema

# The statements of a model come in this order. A sheet that nothing recognises is taken for the first table.
DESIGNS: list[Design] = [evidence.DESIGN, trials.DESIGN]


def design_tables() -> list[TableSchema]:
    return [table for design in DESIGNS for table in design.tables]


def all_tables() -> list[TableSchema]:
    return [*design_tables(), *COMMON_TABLES]


def table_named(sheet: str) -> TableSchema | None:
    """The table that a sheet of this name holds. 'Evidence (2)' is a copy, and holds none."""
    name = sheet.strip().lower()
    return next((table for table in all_tables() if name in (table.name.lower(), *table.aliases)), None)


def table_headed(row: Sequence[CellValue]) -> TableSchema | None:
    """The table whose header this is. Of several that fit, it is the one with the longest signature."""
    if fitting := [each for each in (PROPOSED, SCENARIOS, DECISION, *design_tables(), PARAMETERS) if each.fits(row)]:
        return max(fitting, key=lambda table: len(table.signature))
    # A proposed study needs no costs, unless its sizes have a heading that could be a total's, such as n.
    has_total = "total" in map(REPORTED.column_name, row)
    return PROPOSED if {"study", "estimates", "sizes"} <= PROPOSED.columns_in(row) and not has_total else None


def table_of_sheet(name: str, rows: CellRows) -> TableSchema | None:
    """The table that a sheet starts with, by its name or else by its headings.

    The names of the designs' tables are everyday words, so they yield: trials.csv may hold evidence.
    """
    named = table_named(name)
    if named and (named not in design_tables() or named.header_row(rows) is not None):
        return named
    return next(filter(None, map(table_headed, rows[:HEADER_WITHIN])), None) or (named and nearest_table(rows, named))


def nearest_table(rows: CellRows, otherwise: TableSchema) -> TableSchema:
    """The design's table that a sheet with no whole header comes nearest to, so that an error can say what it lacks."""
    near = {each: rows[at] for each in design_tables() if (at := each.header_row(rows)) is not None}
    return max(near, key=lambda table: len(table.columns_in(near[table])), default=otherwise)
