"""The Proposed and Scenarios sheets, as the keys of a study."""

import re
from collections.abc import Collection
from typing import Any

from consilience.errors import Faults, Placed, suggestion
from consilience.inputs.tables.columns import KINDS, SCALES
from consilience.inputs.tables.evidence import BINOMIAL, NATURAL, NORMAL, POISSON
from consilience.inputs.tables.formulas import Formula, Formulas
from consilience.inputs.tables.numerals import Numerals, written
from consilience.inputs.tables.rows import Entry, Row
from consilience.inputs.tables.terms import Names
from consilience.messages import note

MOST_SIZES = 100


def estimands(rows: list[Row], formulas: Formulas, faults: Faults) -> dict[str, list[tuple[Row, Formula]]]:
    """The arms of each proposed study."""
    found: dict[str, list[tuple[Row, Formula]]] = {}
    for row in rows:
        with faults.caught():
            for column in (column for column in ("study", "estimates", "sizes") if not row[column]):
                raise row[column].error(
                    f"{column} is empty.", "A proposed study needs a name, what it estimates, and sizes."
                )
            found.setdefault(row["study"].placed, []).append((row, formulas.expression(row["estimates"])))
    return found


def proposed_study(name: str, arms: list[tuple[Row, Formula]], numerals: Numerals, names: Names) -> dict[str, Any]:
    statements, costs, constants = [], [], dict[tuple[float, ...], str]()
    for row, estimates in arms:
        kind = row["kind"].choice(KINDS[:3], gaussian=NORMAL) or (NORMAL if row["sd"] else BINOMIAL)
        sizes = _sizes(row["sizes"], kind, numerals)
        if any(len(others) != len(sizes) and 1 not in (len(others), len(sizes)) for others in constants):
            raise row["sizes"].error("the arms' sizes go in step, but these are not as many.", "Give each arm as many.")
        size = constants.get(sizes) or constants.setdefault(sizes, names.fresh("size"))
        statements.append(
            Placed(f"{names.fresh('result')} ~ {_law(row, kind, estimates, size, numerals)}", estimates.cell)
        )
        for column, factor in (("fixed cost", ""), ("cost each", f" * {size}")):
            if entry := row[column]:
                if (cost := numerals.number(entry, large=True)) < 0:
                    raise entry.error("a cost cannot be negative.", "Check the value.")
                costs.append(written(cost) + factor)
    if len(fixed := [row["fixed cost"] for row, _ in arms if row["fixed cost"]]) > 1:
        if len(values := {numerals.number(entry, large=True) for entry in fixed}) == 1 and values != {0}:
            cause = f"{fixed[1].text} could be the fixed cost of each arm, or of the whole study."
            raise fixed[1].error(cause, "Give the whole study's fixed cost in one row, and leave the others empty.")
        numerals.cautions.append(note("arm-costs-added", "the fixed costs of the arms were added up.", fixed[0].cell))
    study = {"name": name, "model": statements, "sizes": {size: list(values) for values, size in constants.items()}}
    return study | ({"cost": Placed(" + ".join(costs), arms[0][0].first.cell)} if costs else {})


def _sizes(entry: Entry, kind: str, numerals: Numerals) -> tuple[float, ...]:
    entry.refuse_accidents()
    if re.search(r"(?:^|[;,] ?)\d\d? (?!000)\d{3}(?:$|[;,])", entry.text):
        raise entry.error(f"a space in {entry.text} could be in a size or between two.", "Write, say, 100; 1500.")
    parts = [part for part in re.split(r" ?; ?|,? and |, | (?!000)", entry.text) if part]
    if len(parts) == 1 and "," in entry.text:
        if not re.fullmatch(r"\d{1,3}(,\d{3})+", entry.text):
            parts = entry.text.split(",")
        elif ",0" not in entry.text:
            raise entry.error(
                f"{entry.text} could be one size or several.", "Put ; between sizes, and no comma in one."
            )
    read = numerals.positive if kind == POISSON else numerals.count
    sizes = tuple(read(entry, part.replace(",", "") if ",0" in part else part) for part in parts)
    if len(sizes) > MOST_SIZES or not all(sizes):
        raise entry.error(f"a study may have up to {MOST_SIZES} sizes, each above 0.", "Write, say, 100; 400; 1600.")
    return sizes


def _law(row: Row, kind: str, estimates: Formula, size: str, numerals: Numerals) -> str:
    if kind != NORMAL:
        return f"dbin({estimates.text}, {size})" if kind == BINOMIAL else f"dpois({estimates.operand} * {size})"
    scale = row["scale"].choice(SCALES) or NATURAL
    mean = estimates.text if scale == NATURAL else f"{scale}({estimates.text})"
    return f"dnorm({mean}, {size} / pow({written(numerals.positive(row['sd']))}, 2))"


def scenario(row: Row, sources: Collection[str]) -> dict[str, Any]:
    lists = row.filled("leave out", "keep only")
    if not row["scenario"] or len(lists) != 1:
        fix = "Fill in one of leave out and keep only, with ; between the sources."
        raise row.first.error("a scenario needs a name, and one list of sources.", fix)
    entry, known = row[lists[0]], {name.casefold(): name for name in sources}
    parts = [entry.text] if entry.text.casefold() in known else [part.strip() for part in entry.text.split(";")]
    for part in (part for part in parts if part and part.casefold() not in known):
        raise entry.error(f"{part} is not a source in use.", suggestion(part, sources, "Put ; between the sources."))
    named = [Placed(known[part.casefold()], entry.cell) for part in parts if part]
    return {"name": row["scenario"].placed, "drop" if lists == ["leave out"] else "keep": named}
