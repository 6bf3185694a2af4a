"""Rows of evidence that may not mean what they would be taken for: by their units, pooling, weights or totals."""

import math
import re
from collections.abc import Callable

from consilience.errors import Faults
from consilience.inputs.spreadsheets.row_marks import is_notes
from consilience.inputs.tables.columns import BINOMIAL, MULTINOMIAL, NATURAL, NORMAL, POISSON
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.evidence.columns import EVIDENCE
from consilience.inputs.tables.evidence.items import LOGGED, EvidenceItem, grouped, multinomial_samples
from consilience.inputs.tables.evidence.slopes import ArbitraryPoint
from consilience.inputs.tables.numerals import multiple_of
from consilience.inputs.tables.parameters import ParameterTable
from consilience.inputs.tables.reported import UNCERTAINTY
from consilience.inputs.tables.rows import Entry, Row, is_result, read_each
from consilience.inputs.tables.schema import MAX_HEADING, plain
from consilience.language.syntax import Number, OperatorChain, walk
from consilience.messages import Message, note, warning

# Headings, as `plain` gives them, of what defines a stratum even between sources.
STRATA = re.compile(r"age(?!n[ct]).*|strat(?:um|a)|subgroup|(?:study|trial)?arm|treatment|units?")
AGE_OR_SEX = re.compile(r"(?i)(?<![a-z])(?:age|sex|gender)(?![a-z])|(?-i:[a-z](?:Age|Sex|Gender))")
# Within a source, any words that differ define one. So do these numbers; others may follow from the counts.
NUMBERED = re.compile(
    r".*(?:year|period|month|week|wave|round|time|visit|followup|group|grp|stage|dose|site|centre|level).*"
)
# As a study's mean age is given, and no stratum's.
AVERAGE_HEADING = re.compile(r"(?i)mean|median|average|%|percent|adjusted|standardi[sz]ed")
AVERAGE = re.compile(r"\d+(?:[.,]\d+(?![\d.,]*[-–+]| to)| ?[%(±]).*")
# Only where it is the whole unit, unlike the 100 of 100k.
POWER_OF_TEN = re.compile(r"(?i)(?<![\d.,])1(?:[ ,.]?0)++(?! ?(?:[\d^*²³⁴-⁹]|[km]\b|thousand|[mb]illion))")


def check_items(items: list[EvidenceItem], context: TranslationContext) -> None:
    cautions, faults = context.cautions, context.faults
    read_each(lambda sample: _check_multinomial(sample, context), multinomial_samples(items), faults)
    read_each(lambda item: _check_units(item, context.parameters, cautions), items, faults)
    _refuse_pooled_strata(items, faults)
    _refuse_categories_apart(items, faults)
    _refuse_missing_exposures(items, cautions, faults)
    _check_weights(items, cautions, faults)


def _refuse_pooled_strata(items: list[EvidenceItem], faults: Faults) -> None:
    """Refuse rows that estimate one thing but differ in age, sex or the like, unless they have a random effect."""
    alike = (item for item in items if item.kind != MULTINOMIAL and not item.row["random effect"].affirms)
    for group in grouped(alike, lambda item: item.estimates.tree):
        sets = [(group, _is_stratum), *((own, _is_part) for own in grouped(group, lambda item: item.source))]
        if found := next(filter(None, (_difference(rows, defines) for rows, defines in sets)), None):
            (first, other), name = found, group[0].estimates.text
            cause = (
                f"this row and row {first.cell.row + 1} both estimate {name}, but differ in {other.heading}: "
                f"{other.text[:40]} and {first.text[:40]}. They could be separate quantities, or samples of one."
            )
            fix = (
                "For separate ones, give each a name of its own under estimates. To pool them, head this column "
                f"“notes: {other.heading}”."
            )
            faults.add(other.error(cause, fix))


def _is_stratum(entry: Entry) -> bool:
    heading = entry.heading[:MAX_HEADING]
    is_average = AVERAGE.fullmatch(entry.text[:MAX_HEADING]) or AVERAGE_HEADING.search(heading)
    return bool(STRATA.fullmatch(plain(heading)) or AGE_OR_SEX.search(heading)) and not is_average


def _is_part(entry: Entry) -> bool:
    """Whether it could say which part of a source its row is about."""
    heading = plain(entry.heading)
    if STRATA.fullmatch(heading) or AGE_OR_SEX.search(entry.heading) or NUMBERED.fullmatch(heading):
        return True
    return bool(heading) and not is_result(entry) and not EVIDENCE.column(entry.heading)


def _difference(items: list[EvidenceItem], defines: Callable[[Entry], bool]) -> tuple[Entry, Entry] | None:
    firsts: dict[str, Entry] = {}
    others = (entry for item in items for entry in item.row.others if not is_notes(entry.heading))
    for entry in filter(defines, others) if len(items) > 1 else ():
        if (first := firsts.setdefault(plain(entry.heading), entry)).text.casefold() != entry.text.casefold():
            return first, entry
    return None


def _refuse_categories_apart(items: list[EvidenceItem], faults: Faults) -> None:
    unchosen = (item for item in items if item.kind == BINOMIAL and not item.row["kind"])
    for rows in grouped(unchosen, lambda item: (item.source, item.size)):
        if len({item.estimates.tree for item in rows}) > 1 and sum(item.value for item in rows) == rows[0].size:
            cause = (
                f"the events of {rows[0].source} add up to their total, so its rows could be the categories of one "
                "sample, or separate samples."
            )
            fix = "Write multinomial under kind for categories, or binomial for separate samples."
            faults.add(rows[0].row.first.error(cause, fix))


def _refuse_missing_exposures(items: list[EvidenceItem], cautions: list[Message], faults: Faults) -> None:
    """With no exposure, a row estimates an expected count. Beside rows that have one, it may only be missing."""
    counts = [item for item in items if item.kind == POISSON]
    bare = [item for item in counts if item.size == 1 and not item.row.filled("exposure", "total")]
    for item in bare:
        if len(bare) < len(counts):
            cause = "these events have no exposure, though other rows do."
            faults.add(item.row["events"].error(cause, "Give it. If the row estimates the count itself, write 1."))
        else:
            said = f"with no exposure, {item.estimates.text} is the expected number of events."
            cautions.append(note("no-exposure", said, item.row["events"].cell))


def _check_weights(items: list[EvidenceItem], cautions: list[Message], faults: Faults) -> None:
    """A forest plot gives every row a share of the whole. To discount, one gives some rows less than 1."""
    for rows in (items, *grouped(items, lambda item: item.estimates.tree)):
        given = [item for item in rows if item.row["weight"]]
        if len(weights := [item.weight for item in given]) < 2 or max(weights) == 1:
            continue
        # A trial with no events has no weight in such a plot.
        is_whole = all(item.row["weight"] or not item.value for item in rows)
        adds_up = math.isclose(sum(weights), 1, abs_tol=0.02) and (is_whole or rows is not items)
        entry = given[0].row["weight"]
        if (adds_up or (is_whole and len(set(weights)) > 1)) and plain(entry.heading).startswith("weight"):
            cause = "these weights could be a forest plot's, or the share of each row's sample to count."
            fix = "For a forest plot's, head the column notes. For shares to count, head it likelihood weight."
            faults.add(entry.error(cause, fix))
            return
    for item in items:
        if item.weight < 1:
            said = f"{item.source} counts as {100 * item.weight:.3g}% of its size."
            if item.kind != NORMAL:
                said += " Its counts were scaled, so its p-values are approximate."
            cautions.append(note("row-weighted", said, item.row["weight"].cell, subject=str(item.source)))


def _check_units(item: EvidenceItem, parameters: ParameterTable, cautions: list[Message]) -> None:
    """Refuse numbers that may not be in the parameters' units: per 1000, a logarithm, or outside the prior."""
    _refuse_multiple(item)
    _refuse_logged_difference(item, parameters)
    if item.kind != MULTINOMIAL and (prior := parameters.definitions.get(item.estimates.text)):
        _refuse_other_scale(item, prior.limits[0] >= 0, prior.lower_end < 0)
        if prior.form == "~" and not item.row.filled("bias", "random effect"):
            _compare_with_limits(item, *prior.limits, cautions)


def _refuse_multiple(item: EvidenceItem) -> None:
    """A formula such as 1000 * p shows that the numbers are meant as they stand."""
    row, name = item.row, item.estimates.text
    if item.kind != NORMAL and row["events"]:
        # Beside counts, a column of units describes the estimate, which is not used.
        row, columns = Row(row.entries, row.first), ["events", "total", "exposure"]
    else:
        columns = ["estimate", "sd", *UNCERTAINTY]
    factors = {node.value for node in walk(item.estimates.tree) if isinstance(node, Number)}
    for entry in (row[column] for column in row.filled(*columns)):
        if unit := multiple_of(entry, row):
            factor = int(re.sub(r"\D", "", found[0])) if (found := POWER_OF_TEN.search(unit)) else None
            if factor not in factors:
                cause = f"{entry.text[:40]} is in the units of “{unit}”, and {name} could be in those, or in full."
                fix = f"If {name} is in those units, remove the unit. If not, give the numbers in full and remove it"
                if factor and item.kind != BINOMIAL and entry is not row["events"]:
                    fix += f", or write {factor} * {item.estimates.operand} under estimates"
                raise entry.error(cause, f"{fix}.")


def _refuse_logged_difference(item: EvidenceItem, parameters: ParameterTable) -> None:
    tree, priors = item.estimates.tree, [parameters.definitions.get(name) for name in item.estimates.uses]
    if isinstance(tree, OperatorChain) and set(tree.operators) <= {"+", "-"}:
        _refuse_other_scale(item, False, all(each and each.lower_end < 0 for each in priors))


def _refuse_other_scale(item: EvidenceItem, is_positive: bool, may_be_negative: bool) -> None:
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


def _compare_with_limits(item: EvidenceItem, least: float, most: float, cautions: list[Message]) -> None:
    """The posterior would pile up at one end. Only counts of people have no units to get wrong."""
    low, high = _plausible(item)
    if high < least or low > most:
        name = item.estimates.text
        cause = f"{item.stated} lies outside the prior of {name}, which is from {least:g} to {most:g}."
        if item.kind != BINOMIAL:
            fix = "Give both in the same units: a percentage needs its %. If they are, widen the prior."
            raise item.row.first.error(cause, fix)
        cautions.append(warning("outside-prior", cause, item.row.first.cell, "Check both, or widen the prior.", name))


def _plausible(item: EvidenceItem) -> tuple[float, float]:
    """The values within roughly two standard errors of the row, in the units of what it estimates."""
    if item.kind in (BINOMIAL, POISSON):
        root = math.sqrt(item.value)
        return max(root - 1, 0) ** 2 / item.size, (root + 2) ** 2 / item.size
    low, high = item.value - 2 * item.size, item.value + 2 * item.size
    if item.scale == NATURAL:
        return low, high
    low, high = (math.exp(min(end, 700)) for end in (low, high))
    return (low, high) if item.scale == "log" else (low / (1 + low), high / (1 + high))


def _check_multinomial(items: list[EvidenceItem], context: TranslationContext) -> None:
    """Refuse the categories of one source unless they have one total, and plainly are or are not all of it."""
    first, counted, totalled = items[0], sum(item.value for item in items), [item for item in items if item.size]
    for item in items:
        if item.weight != first.weight:
            raise item.row["weight"].error("the categories of a source need the same weight.", "Give it in every row.")
        if item.size and item.size != totalled[0].size:
            cause = f"the categories of {item.source} have totals of {totalled[0].size:,.0f} and {item.size:,.0f}."
            raise item.row["total"].error(cause, "Give them one total. Two samples need two names under source.")
    total = totalled[0].size if totalled else counted
    whole = _add_up_to_one(items, context.parameters)
    if total < counted or (total > counted and whole):
        cause = f"the categories of {first.source} add up to {counted:,.0f}, but their total is {total:,.0f}."
        raise totalled[0].row["total"].error(cause, "Check the counts, or leave the total empty.")
    if not total or (len(items) < 2 and total == counted):
        fix = "Give each category a row with the same source, and the kind multinomial."
        raise first.row["kind"].error(f"{first.source} needs two categories or more, and someone in them.", fix)
    if total == counted and not whole:
        cause = f"what the categories of {first.source} estimate does not add up to 1"
        definitions = [context.parameters.definitions.get(item.estimates.text) for item in items]
        if all(each and each.form in ("~", "logit") for each in definitions):
            fix = (
                "For the shares themselves, give them one word under sums to one, and no priors. For shares of their "
                "sum, divide each by it."
            )
            raise first.row["estimates"].error(f"{cause}, so they could be its shares, or only in proportion.", fix)
        fix = "If there is another category, give it a row, even with 0 events."
        said = f"{cause}, so each was taken as a share of their sum."
        context.cautions.append(note("shares-of-sum", said, first.estimates.cell, fix))


def _add_up_to_one(items: list[EvidenceItem], parameters: ParameterTable) -> bool:
    """Whether their formulas do so at arbitrary values of the parameters, and so always."""
    point = ArbitraryPoint(parameters)
    tangents = [point.tangent(item.estimates.tree) for item in items]
    return math.isclose(sum(each.value if each else math.nan for each in tangents), 1)
