"""What a study asks about further research: groups of inputs to value, and studies that might be run."""

import re
from collections.abc import Collection

from consilience.errors import InputError, Span, listing
from consilience.inputs.study.questions import named_tables, new_values
from consilience.inputs.study.study import Proposed
from consilience.inputs.study.thousands import PADDED_COST, PADDED_DECIMALS, refuse_point
from consilience.inputs.study.toml import Table
from consilience.language.bugs.parser import parse_expression, parse_expressions, parse_statements
from consilience.language.syntax import Expression, Sampling, names_in

PROPOSED_KEYS = ("name", "model", "sizes", "cost", "observe", "data", "check")
MOST_SIZES = 100
USUAL_REFITS, FEWEST_REFITS, MOST_REFITS = 200, 20, 100_000


def read_groups(table: Table) -> dict[str, list[Expression]]:
    """Each by its members as they are written, with commas between and no spaces."""
    entries = table.values.get("evppi", [])
    found = {}
    for entry in entries if isinstance(entries, list) else [entries]:
        spans = Table({"evppi": entry}, table.span).strings("evppi")
        if not (group := [member for span in spans for member in parse_expressions(span)]):
            raise table.error("evppi", "a group of inputs is empty.", 'Write, say, evppi = [["e"], ["e", "h"]].')
        found[",".join("".join(span.text.split()) for span in spans)] = group
    return found


def read_proposed(study: Table, outer: Collection[str]) -> list[Proposed]:
    return [_proposed(name, table) for name, table in named_tables(study, "proposed", PROPOSED_KEYS, outer, "study")]


def _proposed(name: str, table: Table) -> Proposed:
    for span in table.strings("model"):
        if re.match(r"\s*model\s*\{", span.text):
            raise InputError("a proposed study has only statements.", span, "Remove 'model {' and its '}'.")
    statements = [statement for span in table.strings("model") for statement in parse_statements(span)]
    if not any(isinstance(statement, Sampling) for statement in statements):
        fix = 'Write, say, model = "y.new ~ dbin(e, n.new)".'
        raise InputError("a proposed study needs a model of its data, with a '~'.", table.place("model"), fix)
    cost = _cost(table.string("cost")) if "cost" in table.values else None
    for key, example in (("sizes", '{ "n.new" = [100, 1000] }'), ("data", "{ x.new = [0, 1] }")):
        if not isinstance(table.values.get(key, {}), dict):
            raise table.error(key, f"{key} needs names and their values.", f"Write {key} = {example}.")
    data, sizes = table.by_name("data"), table.by_name("sizes")
    used = names_in([*statements, *filter(None, [cost])])
    for part in (sizes, data):
        for key in part.values:
            if key not in used or key in {statement.target.name for statement in statements}:
                cause = f"{key} is not a constant of this study's model or cost."
                raise part.error(key, cause, "Give the whole name, spelled as it is there.")
    for key in sizes.values.keys() & data.values.keys():
        raise data.error(key, f"{key} is under both sizes and data.", "Keep one of them.")
    by_size = _sizes(sizes)
    if len({tuple(row[key] for key in sorted(row.keys() & names_in(statements))) for row in by_size.values()}) < len(
        by_size
    ):
        cause = "these sizes change only the cost, and not the study's model."
        raise table.error("sizes", cause, "Use the size in the model, as in y.new ~ dbin(e, n.new).")
    return Proposed(
        name,
        table.place("name"),
        statements,
        by_size,
        {key: (part.key(key), new_values(part, key)) for part in (data, sizes) for key in part.values},
        cost,
        [span for entry in table.strings("observe") for span in (each.span for each in parse_expressions(entry))],
        _refits(table),
    )


def _cost(written: Span) -> Expression:
    if found := re.search(r"[£$€¥]|^[^(\[]*\d,\d{3}", written.text):
        cause = f"a cost is a number or a formula, with no {'comma' if ',' in found[0] else 'currency sign'}."
        raise InputError(cause, written, 'Write, say, "5000 + 2 * n.new".')
    if not written.cell:
        refuse_point(written, PADDED_COST)
    return parse_expression(written)


def _sizes(table: Table) -> dict[str, dict[str, float]]:
    """Lists go in step. A size is named by the values of those, and a study with no sizes has one, named 1."""
    columns = {}
    for key in table.values:
        refuse_point(table.numerals(key), PADDED_DECIMALS)
        values = new_values(table, key)
        if values.ndim > 1 or values.size > MOST_SIZES or not (values >= 0).all():
            raise table.error(key, f"{key} needs up to {MOST_SIZES} sizes, each 0 or more.", "Write, say, [100, 1000].")
        columns[key] = values.ravel().tolist()
    count = max(map(len, columns.values()), default=1)
    if short := [key for key, values in columns.items() if len(values) not in (1, count)]:
        cause = f"the lists of sizes go in step, but {listing(short)} has fewer than {count}."
        raise table.error(short[0], cause, "Give each the same number of values, or a single one.")
    listed = [key for key, values in columns.items() if len(values) == count]
    rows = [{key: values[number % len(values)] for key, values in columns.items()} for number in range(count)]
    rows.sort(key=lambda row: [row[key] for key in listed])
    return {",".join(re.sub(r"\.0$", "", repr(row[key])) for key in listed) or "1": row for row in rows}


def _refits(table: Table) -> int:
    asked = table.values.get("check", False)
    if isinstance(asked, bool):
        return USUAL_REFITS * asked
    if not (isinstance(asked, int) and FEWEST_REFITS <= asked <= MOST_REFITS):
        fix = f"Write check = true, or a number of refits from {FEWEST_REFITS} to {MOST_REFITS:,}."
        raise table.error("check", f"check cannot be {asked!r}.", fix)
    return asked
