"""Numbers that may not be in the parameters' units: 'per 1000', a logarithm, or a value that a prior rules out."""

import math
import re

from consilience.errors import Faults
from consilience.inputs.tables.columns import AMOUNT_COLUMNS, NUMBER_COLUMNS
from consilience.inputs.tables.evidence import BINOMIAL, LOGGED, MULTINOMIAL, NATURAL, NORMAL, POISSON, Item
from consilience.inputs.tables.headings import LONGEST_HEADING, MULTIPLES, plain
from consilience.inputs.tables.numerals import is_percentage
from consilience.inputs.tables.parameters import Parameters
from consilience.inputs.tables.rows import Entry, Row
from consilience.inputs.tables.statements import UNCERTAINTY
from consilience.language.syntax import Chain, Number, walk
from consilience.messages import Message, warning

UNIT_HEADING = re.compile(r"(?i)\bunits?\b|^(?:per|measure|denominator|multiplier)$")
# Only where it is the whole unit, unlike the 100 of 100k.
POWER_OF_TEN = re.compile(r"(?i)(?<![\d.,])1(?:[ ,.]?0)++(?! ?(?:[\d^*²³⁴-⁹]|[km]\b|thousand|[mb]illion))")


def refuse_multiples(row: Row) -> None:
    """In a table other than the evidence."""
    for entry in (row[column] for column in row.filled(*NUMBER_COLUMNS, *AMOUNT_COLUMNS)):
        if unit := _multiple(entry, row):
            cause = f"this is in the units of “{unit}”, so it could be used as it stands, or in full."
            raise entry.error(cause, "Give each number as the formulas should use it, and remove the unit.")


def _multiple(entry: Entry, row: Row) -> str | None:
    """What says that the entry is in thousands or the like: its heading, or a column of units."""
    if MULTIPLES.search(entry.heading[:LONGEST_HEADING]):
        return entry.heading
    for other in (other for other in row.others if UNIT_HEADING.search(other.heading)):
        said = f"per {other.text}" if plain(other.heading) == "per" else other.text[:LONGEST_HEADING]
        if MULTIPLES.search(said) or (
            re.search(r"(?i)%|percent", said) and not is_percentage(entry, entry.text.rstrip(")]"))
        ):
            return said
    return None


def check_units(items: list[Item], parameters: Parameters, cautions: list[Message], faults: Faults) -> None:
    for item in items:
        with faults.caught():
            _refuse_multiple(item)
            _refuse_logged_difference(item, parameters)
            if item.kind != MULTINOMIAL and (prior := parameters.definitions.get(item.estimates.text)):
                _refuse_other_scale(item, prior.limits[0] >= 0, prior.lower_end < 0)
                if prior.form == "~" and not item.row.filled("bias", "random effect"):
                    _compare_with_limits(item, *prior.limits, cautions)


def _refuse_multiple(item: Item) -> None:
    """A formula such as 1000 * p shows that the numbers are meant as they stand."""
    row, name = item.row, item.estimates.text
    if item.kind != NORMAL and row["events"]:
        # Beside counts, a column of units describes the estimate, which is not used.
        row, columns = Row(row.entries, row.first), ["events", "total", "exposure"]
    else:
        columns = ["estimate", "sd", *UNCERTAINTY]
    factors = {node.value for node in walk(item.estimates.tree) if isinstance(node, Number)}
    for entry in (row[column] for column in row.filled(*columns)):
        if unit := _multiple(entry, row):
            factor = int(re.sub(r"\D", "", found[0])) if (found := POWER_OF_TEN.search(unit)) else None
            if factor not in factors:
                cause = f"{entry.text[:40]} is in the units of “{unit}”, and {name} could be in those, or in full."
                fix = f"If {name} is in those units, remove the unit. If not, give the numbers in full and remove it"
                if factor and item.kind != BINOMIAL and entry is not row["events"]:
                    fix += f", or write {factor} * {item.estimates.operand} under estimates"
                raise entry.error(cause, f"{fix}.")


def _refuse_logged_difference(item: Item, parameters: Parameters) -> None:
    tree, priors = item.estimates.tree, [parameters.definitions.get(name) for name in item.estimates.uses]
    if isinstance(tree, Chain) and set(tree.operators) <= {"+", "-"}:
        _refuse_other_scale(item, False, all(each and each.lower_end < 0 for each in priors))


def _refuse_other_scale(item: Item, is_positive: bool, may_be_negative: bool) -> None:
    name, entry = item.estimates.text, item.row["estimate"]
    if item.kind != NORMAL:
        return
    if item.scale != NATURAL and may_be_negative:
        cause = f"the prior of {name} reaches below 0, but this row takes its {item.scale}."
        inverse = "exp" if item.scale == "log" else "ilogit"
        fix = f"If {name} is already a {item.scale}, write {inverse}({name}) here. If not, give it a prior above 0."
        raise item.row["estimates"].error(cause, fix)
    if item.scale == NATURAL and is_positive and entry and LOGGED.search(entry.heading) and not item.row["scale"]:
        cause = f"this is headed “{entry.heading}”, but the prior of {name} is above 0, as if it were no logarithm."
        fix = f"If {name} is the ratio itself, write log({name}) under estimates. If not, choose the scale natural."
        raise entry.error(cause, fix)


def _compare_with_limits(item: Item, least: float, most: float, cautions: list[Message]) -> None:
    """The posterior would pile up at one end. Only counts of people have no units to get wrong."""
    low, high = _plausible(item)
    if high < least or low > most:
        name = item.estimates.text
        cause = f"{item.stated} lies outside the prior of {name}, which is from {least:g} to {most:g}."
        if item.kind != BINOMIAL:
            fix = "Give both in the same units: a percentage needs its %. If they are, widen the prior."
            raise item.row.first.error(cause, fix)
        cautions.append(warning("outside-prior", cause, item.row.first.cell, "Check both, or widen the prior.", name))


def _plausible(item: Item) -> tuple[float, float]:
    """Roughly two standard errors to each side, in the units of what the row estimates."""
    if item.kind in (BINOMIAL, POISSON):
        root = math.sqrt(item.value)
        return max(root - 1, 0) ** 2 / item.size, (root + 2) ** 2 / item.size
    low, high = item.value - 2 * item.size, item.value + 2 * item.size
    if item.scale == NATURAL:
        return low, high
    low, high = (math.exp(min(end, 700)) for end in (low, high))
    return (low, high) if item.scale == "log" else (low / (1 + low), high / (1 + high))
