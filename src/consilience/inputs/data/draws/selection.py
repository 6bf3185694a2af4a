"""Choose rows of a table of draws by their values in a column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from consilience.errors import InputError, listing
from consilience.inputs.data.draws.assembly import UNHEADED, assembled, is_whole
from consilience.inputs.data.draws.table import Column, Columns, DrawTable, as_option, distinct
from consilience.inputs.data.numerals import numeral
from consilience.inputs.data.row_marks import exclusions, is_about_use
from consilience.language.maths.arrays import Array

Codes = NDArray[np.intp]


@dataclass(frozen=True)
class Factor:
    """A column as its different values, in words, and which of them each row has."""

    levels: list[str]
    codes: Codes


def factor_of(cells: Array | list[str]) -> Factor:
    """Words are in the order in which they come, and numbers in their own."""
    if isinstance(cells, list):
        numbers = {word: number for number, word in enumerate(dict.fromkeys(cells))}
        return Factor(list(numbers), np.array([numbers[word] for word in cells]))
    levels, codes = np.unique(cells, return_inverse=True)
    return Factor(distinct([f"{level:.12g}" for level in levels]), codes)


def taken(cells: Array | list[str], rows: Codes) -> Array | list[str]:
    return [cells[row] for row in rows] if isinstance(cells, list) else cells[rows]


def rebuilt(table: DrawTable, read: list[Column], rows: Codes, by_strategy: dict[str, Columns]) -> DrawTable:
    """A table of these columns, whose draws stand at those `rows` of the old one."""
    made = assembled(table.origin, table.title, read, lambda draw: table.place_of_draw(int(rows[draw])), by_strategy)
    kept = [each for each in table.cautions if each.code not in ("labels-not-used", "headings-numbered")]
    return replace(made, cautions=[*kept, *made.cautions], captions=table.captions)


def is_row_name(name: str, cells: Array | list[str]) -> bool:
    if not (UNHEADED.fullmatch(name) and (isinstance(cells, list) or is_whole(cells))):
        return False
    return not name or len(set(cells)) == len(cells)


def condition_in(text: str, table: DrawTable) -> tuple[str, str] | None:
    """The column and the value, if the table has that column. 'costs:dr=0' is only for the table called costs."""
    name, equals, value = (part.strip() for part in text.partition("="))
    name = name.removeprefix(f"{table.title}:")
    return (name, value) if equals and name and name in dict(table.as_read) else None


def conditions_for(table: DrawTable, texts: Sequence[str]) -> dict[str, str]:
    """The value for each column. A condition that names the table takes the place of one for every table."""
    shared: dict[str, str] = {}
    own: dict[str, str] = {}
    for text in texts:
        if condition := condition_in(text, table):
            name, value = condition
            found = shared if text.partition("=")[0].strip() == name else own
            if found.setdefault(name, value) != value:
                both = as_option("--where", [f"{name}={found[name]},{value}"])
                alone = as_option("--where", [f"{table.title}:{name}={value}"])
                fix = f"Keep one. For the rows of both, write {both}, and for one table alone, {alone}."
                raise InputError(f"--where: {name} cannot be both {found[name]} and {value}.", fix=fix)
    return shared | own


def rows_with(table: DrawTable, name: str, wanted: str) -> DrawTable:
    """`wanted` is a value of that column, or several with commas between them."""
    factor = factor_of(cells := dict(table.as_read)[name])
    values = [wanted] if wanted in factor.levels else [value.strip() for value in wanted.split(",")]
    if not isinstance(cells, list):
        values = [value if (number := numeral(value)) is None else f"{number:.12g}" for value in values]
    for value in (value for value in values if value not in factor.levels):
        fix = f"It has {listing(factor.levels, 12)}."
        raise InputError(f"{table.origin}: in no row is {name} {value or 'empty'}.", fix=fix)
    rows = np.flatnonzero(np.isin(factor.codes, list(map(factor.levels.index, values))))
    kept = [
        (each, own) for each, own in table.as_read if (each != name or len(values) > 1) and not is_row_name(each, own)
    ]
    return rebuilt(table, [(each, taken(own, rows)) for each, own in kept], rows, {})


def refuse_marked_rows(table: DrawTable, settled: list[str]) -> None:
    """A column such as exclude or use may take rows out, or be an input."""
    for name, cells in table.as_read:
        if name in settled or not (is_about_use(name) or isinstance(cells, list)):
            continue
        factor = factor_of(cells)
        out = list(filter(exclusions(name, factor.levels).__contains__, factor.levels))
        if kept := [level for level in factor.levels if out and level not in out]:
            place = table.place_of_draw(int((factor.codes == factor.levels.index(out[0])).argmax()))
            ways = [as_option("--where", [f"{name}={','.join(own)}"]) for own in (kept, factor.levels)]
            fix = f"To leave such rows out, add {ways[0]}, and delete them from any other file. "
            fix += f"To keep them, add {ways[1]}."
            raise InputError(
                f"{place}: {name} is '{out[0]}' here, so the row could be meant to count, or not.", fix=fix
            )
