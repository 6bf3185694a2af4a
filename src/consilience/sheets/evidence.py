"""The rows of Evidence, each read as the data of one distribution."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist

from consilience.errors import Faults, Placed
from consilience.sheets.columns import KINDS, RATIOS, SCALES
from consilience.sheets.formulas import Formula, Formulas
from consilience.sheets.headings import plain
from consilience.sheets.numerals import Numerals, is_percentage, written
from consilience.sheets.rows import Entry, Row
from consilience.sheets.statements import (
    UNCERTAINTY,
    Estimate,
    events_from_share,
    parts_in,
    read_counts,
    read_estimate,
    refuse_other_spread,
    with_spread_apart,
)
from consilience.syntax import Call

BINOMIAL, POISSON, NORMAL, MULTINOMIAL = KINDS
NATURAL = SCALES[0]
LINKS = {BINOMIAL: "logit", POISSON: "log", MULTINOMIAL: NATURAL}
TRANSFORMS: dict[str, Callable[[float], float]] = {
    NATURAL: float,
    "log": math.log,
    "logit": lambda p: math.log(p / (1 - p)),
}
SUPPORTS = {NATURAL: (-math.inf, math.inf), "log": (0, math.inf), "logit": (0, 1)}
# An estimate further than this share of its interval from the middle was probably made on another scale.
LOPSIDED = 0.1
LOGGED = re.compile(r"(?i)\b(?:log|ln|logit)\b")
RATIO_NAMES = set(map(plain, RATIOS.split(",")))
NUMBERS = "Give events and a total; events and an exposure; or an estimate with its se, or with lower and upper."


@dataclass(frozen=True)
class Item:
    """The `value` is a count, or an estimate on its `scale`. Its `size` is a total, an exposure or a standard error.

    Random effects and biases act on that scale too. The numbers are `stated` as they were understood.
    """

    row: Row
    source: Placed
    estimates: Formula
    kind: str
    scale: str
    value: float
    size: float
    stated: str
    weight: float = 1


def read_evidence(rows: list[Row], formulas: Formulas, faults: Faults) -> list[Item]:
    items, left_out, cautions = [], [], formulas.numerals.cautions
    for row, source in zip(rows, _sources(rows, cautions), strict=True):
        with faults.caught():
            if row["use"].truth(True) and (weight := _weight(row["weight"], formulas.numerals)):
                items.append(replace(_item(row, source, formulas), weight=weight))
            else:
                left_out.append(f"Note: {row.first.cell}: this row of {source} was left out, as the table asks.")
    if not (items or faults.found):
        raise rows[0].first.error("every row of evidence is left out.", "Set use to yes in at least one.")
    cautions += left_out
    if not left_out:
        cautions += _doubts_of_use([item.row["use"] for item in items if "use" in item.row.entries])
    return items


def _doubts_of_use(marks: list[Entry]) -> list[str]:
    """Where rows are ticked, or most say yes, an empty cell probably means no."""
    blank = [entry for entry in marks if not entry]
    ticked = 2 * len(blank) < len(marks) or any(entry.text.lower() in ("x", "✓") for entry in marks)
    said = "this row is not marked for use, but it was used. Write no to leave it out, or yes."
    return [f"{entry.cell}: {said}" for entry in blank if ticked or entry.text]


def _sources(rows: list[Row], cautions: list[str]) -> list[Placed]:
    """As in a printed table, a row with no source belongs to the one just above."""
    found: list[Placed] = []
    spellings: dict[str, Placed] = {}
    for above, row in zip([None, *rows], rows, strict=False):
        entry = row["source"]
        if entry.text:
            found.append(spellings.setdefault(entry.text.casefold(), entry.placed))
        elif above and above.first.cell.row == entry.cell.row - 1 and found[-1].casefold() in spellings:
            cautions.append(f"Note: {entry.cell}: this row has no source, so it was taken as part of {found[-1]}.")
            found.append(found[-1])
        else:
            found.append(Placed(f"Row {entry.cell.row + 1}", entry.cell))
    return found


def _weight(entry: Entry, numerals: Numerals) -> float:
    if not 0 <= (weight := numerals.number(entry) if entry else 1) <= 1:
        fix = "Give a share from 0 to 1: 0.5 counts the row as half its size. Head a forest plot's weights otherwise."
        raise entry.error(f"a weight cannot be {entry.text}.", fix)
    return weight


def _item(row: Row, source: Placed, formulas: Formulas) -> Item:
    numerals, row = formulas.numerals, with_spread_apart(row)
    if not row["estimates"]:
        raise row["estimates"].error("this row does not say what it estimates.", "Name a parameter, or give a formula.")
    estimates = formulas.expression(row["estimates"])
    if not estimates.uses:
        fix = "Name what the row measures, such as prevalence. Its number goes under estimate, with no s."
        raise row["estimates"].error(f"{estimates.text} names no parameter.", fix)
    scale = row["scale"].choice(SCALES, identity=NATURAL, linear=NATURAL, none=NATURAL, ln="log", logodds="logit")
    kind = row["kind"].choice(KINDS, gaussian=NORMAL) or _kind(row)
    if kind == NORMAL:
        _check_scale(row, estimates, scale, numerals.cautions)
        return Item(row, source, estimates, kind, scale or NATURAL, *_normal(row, scale or NATURAL, numerals))
    if scale not in ("", NATURAL, LINKS[kind]):
        cause = f"{kind} counts have no {scale} scale to choose."
        raise row["scale"].error(cause, "Leave it empty: it is for an estimate with its se or interval.")
    events, size = _counts(row, kind, numerals)
    stated = f"{written(events)} {'over' if kind == POISSON else 'of'} {written(size)}"
    return Item(row, source, estimates, kind, LINKS[kind], events, size, stated)


def _check_scale(row: Row, estimates: Formula, scale: str, cautions: list[str]) -> None:
    entry, tree = row["estimate"], estimates.tree
    if scale not in ("", NATURAL):
        fix = f"Either type values as published, and name the ratio or the proportion itself; or type their {scale}s, "
        fix += f"with {scale}(...) under estimates and no scale."
        if isinstance(tree, Call) and tree.name in ("log", "logit"):
            raise row["scale"].error(f"this would take the {scale} of {estimates.text}, which is one already.", fix)
        if entry and LOGGED.search(entry.heading):
            raise row["scale"].error(f"this would take the {scale} of what is headed “{entry.heading}”.", fix)
    elif entry and plain(entry.heading) in RATIO_NAMES and not LOGGED.search(entry.heading):
        if isinstance(tree, Call) and tree.name == "log":
            cause = f"the row estimates a logarithm, but its value is headed “{entry.heading}”."
            raise entry.error(cause, "Name the ratio itself under estimates, and choose the scale log.")
        if not scale:
            cautions.append(f"{entry.cell}: a ratio was taken to be normal as it stands. Choose the scale log.")


def _kind(row: Row) -> str:
    if row["events"]:
        if row["total"] and row["exposure"]:
            raise row["exposure"].error("this row has both a total and an exposure.", "Keep one, or choose a kind.")
        return POISSON if row["exposure"] else BINOMIAL
    if not row.filled("estimate", *UNCERTAINTY):
        raise row["events"].error("this row has no result.", f"{NUMBERS} To leave it out, put no under use.")
    alone = not row.filled("sd", "scale", *UNCERTAINTY) and len(parts_in(row["estimate"])) == 1
    return BINOMIAL if alone and row["total"] and plain(row["estimate"].heading) != "mean" else NORMAL


def _counts(row: Row, kind: str, numerals: Numerals) -> tuple[float, float]:
    """A multinomial row with no total has a size of 0."""
    over = "exposure" if kind == POISSON and (row["exposure"] or not row["total"]) else "total"
    if kind == POISSON and over == "total":
        row, over = Row(row.entries | {"exposure": row["total"]}, row.first), "exposure"
    if not row["events"] and row["estimate"] and row["total"] and over == "total":
        total = numerals.count(row["total"])
        events, size = (
            events_from_share(row["estimate"], numerals.number(row["estimate"]), total, numerals.cautions),
            total or None,
        )
    else:
        events, size = read_counts(row, numerals, over)
    if kind == BINOMIAL and not size:
        fix = "Give the total, or for a rate the exposure. If the rows count categories, choose the kind multinomial."
        if size is None and 30_000 < events < 60_000:
            fix += " A number of this size may be a fraction that Excel turned into a date."
        raise row["events"].error(f"these {written(events)} events have no total{' above 0' * (size == 0)}.", fix)
    if kind == POISSON and not size:
        numerals.cautions.append(f"{row['events'].cell}: these events have no exposure, so it was taken to be 1.")
    size = size or float(kind == POISSON)
    if row["events"] and row["estimate"] and not row["kind"]:
        _refuse_other_estimate(row, events / size, numerals)
    if row["events"] and (unused := row.filled(*UNCERTAINTY)):
        said = "the counts were used, and not this. If it allows for clusters or weights, give it with no events."
        numerals.cautions.append(f"Note: {row[unused[0]].cell}: {said}")
    return events, size


def _refuse_other_estimate(row: Row, ratio: float, numerals: Numerals) -> None:
    """One that only repeats the counts, as a percentage or per 1,000, does no harm."""
    value = numerals.number(*parts_in(row["estimate"])["estimate"])
    if not any(abs(value - ratio * 10**power) <= 0.06 * value + 0.005 * (power <= 2) for power in range(7)):
        cause = f"this row has counts, and an estimate that is not their ratio of {ratio:.3g}."
        raise row["estimate"].error(cause, "Keep one of them, or choose a kind.")


def _normal(row: Row, scale: str, numerals: Numerals) -> tuple[float, float, str]:
    if not row.filled("estimate", *UNCERTAINTY):
        raise row["estimate"].error("this row has no estimate.", NUMBERS)
    refuse_other_spread(row)
    given = read_estimate(row, numerals, transformed=scale != NATURAL)
    entry, transform, (least, most) = given.entry, TRANSFORMS[scale], SUPPORTS[scale]
    for value in (given.value, *(given.interval or ())):
        if value is not None and not least < value < most:
            fix = f"Type values as published. For their {scale}s, put {scale}(...) under estimates, and no scale."
            where = "between 0 and 1" if most == 1 else "above 0"
            fix = f"For a percentage, write {written(value)}%." if value > most else fix
            raise entry.error(f"on the {scale} scale every value must lie {where}, but one is {written(value)}.", fix)
    if given.interval:
        low, high = map(transform, given.interval)
        centre = (low + high) / 2 if given.value is None else transform(given.value)
        se = (high - low) / (2 * NormalDist().inv_cdf((1 + given.level) / 2))
        numerals.cautions += _doubts_of_interval(given, scale, se)
        ends = " to ".join(map(written, given.interval))
        return centre, se, f"{'' if given.value is None else written(given.value)} ({ends})".strip()
    assert given.value is not None
    se = given.se or _from_sd(row, scale, numerals)
    if scale != NATURAL:
        said = f"{entry.cell}: the estimate was read as published, and its se as that of its {scale}."
        numerals.cautions.append(f"Note: {said}")
    return transform(given.value), se, f"{written(given.value)} (se {se:.4g})"


def _from_sd(row: Row, scale: str, numerals: Numerals) -> float:
    if not row["sd"]:
        raise row["estimate"].error("this estimate has no uncertainty.", "Give its se, or lower and upper.")
    if not row["total"] or scale != NATURAL:
        fix = "Give the number of people under total, and no scale. If it is the standard error, head it se."
        raise row["sd"].error("an sd is the spread between people, and is not the estimate's error.", fix)
    if is_percentage(row["sd"], row["sd"].text) != is_percentage(row["estimate"], row["estimate"].text):
        cause = "only one of the mean and its sd is a percentage, so their units are not clear."
        raise row["sd"].error(cause, "Write % after both, or after neither.")
    return numerals.positive(row["sd"]) / math.sqrt(numerals.positive(row["total"], large=True))


def _doubts_of_interval(given: Estimate, scale: str, se: float) -> list[str]:
    assert given.interval
    low, high = given.interval

    def lopsidedness(name: str) -> float:
        first, middle, last = map(TRANSFORMS[name], (low, given.value or 0, high))
        return abs((middle - first) / (last - first) - 0.5)

    doubts = []
    if given.value is not None and lopsidedness(scale) > LOPSIDED:
        best = min((name for name, (least, most) in SUPPORTS.items() if least < low and high < most), key=lopsidedness)
        advice = (
            f"The scale {best} would suit it." if lopsidedness(best) <= LOPSIDED else "Check it, or give the counts."
        )
        doubts.append(f"the estimate is far from the middle of its interval, on the {scale} scale. {advice}")
    if given.se and abs(math.log(given.se / se)) > 0.15:
        doubts.append(f"the interval was used, and implies a standard error of {se:.3g}, not {given.se:.3g}.")
    middle = (
        f"Note: {given.entry.cell}: there is no estimate, so the middle of the interval on the {scale} scale was used."
    )
    return [f"{given.entry.cell}: {doubt}" for doubt in doubts] + [middle] * (given.value is None)
