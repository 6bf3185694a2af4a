"""The rows of Evidence, each read as the data of one distribution."""

import math
import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import TypeVar

from consilience.errors import Faults, LocatedText
from consilience.inputs.spreadsheets.numerals import spellings
from consilience.inputs.spreadsheets.row_marks import is_notes
from consilience.inputs.tables.columns import BINOMIAL, KINDS, MULTINOMIAL, NATURAL, NORMAL, POISSON, SCALES
from consilience.inputs.tables.formulas import Formula, Formulas
from consilience.inputs.tables.numerals import Numerals, is_percentage, tidy, written
from consilience.inputs.tables.parameters import RATIO_NAMES, is_named_as_ratio
from consilience.inputs.tables.reported import (
    UNCERTAINTY,
    ReportedEstimate,
    events_from_share,
    parts_in,
    read_counts,
    read_estimate,
    refuse_other_spread,
    with_spread_apart,
)
from consilience.inputs.tables.rows import Entry, Row, is_result, is_used
from consilience.inputs.tables.schema import plain
from consilience.language.syntax import Call, Reference
from consilience.messages import Message, note, warning

LINKS = {BINOMIAL: "logit", POISSON: "log", MULTINOMIAL: NATURAL}
TRANSFORMS: dict[str, Callable[[float], float]] = {
    NATURAL: float,
    "log": math.log,
    "logit": lambda p: math.log(p / (1 - p)),
}
SUPPORTS = {NATURAL: (-math.inf, math.inf), "log": (0, math.inf), "logit": (0, 1)}
# An estimate further than this share of its interval from the middle was probably made on another scale.
MAX_ASYMMETRY = 0.1
# Standard errors within this factor of each other differ only by rounding and method.
SAME_ERROR = 1.2
LOGGED = re.compile(r"(?i)\b(?:log|ln|logit)(?:[ORH]R)?\b")
RATIO_WORD = re.compile(r"\b(?:a?[ORH]R|IRR|S[IM]R)\b|(?i:\bratios?\b|relative risk)")
MEASURE = re.compile(r"(?i)measure|metric|statistic|type|unit|effect")
NUMBERS = "Give events and a total; events and an exposure; or an estimate with its se, or with lower and upper."
Item = TypeVar("Item")


@dataclass(frozen=True)
class EvidenceItem:
    """One row of evidence: a count or an estimate (`value`), with its total, exposure or standard error (`size`).

    An estimate is on its `scale`, where random effects and biases act too. `stated` has the numbers as they were read.
    Once its terms are read, it may have the name of an `sd` between rows, and a `bias` as a formula to add.
    """

    row: Row
    source: LocatedText
    estimates: Formula
    kind: str
    scale: str
    value: float
    size: float
    stated: str
    weight: float = 1
    sd: str = ""
    bias: str = ""


def read_evidence(rows: list[Row], formulas: Formulas, faults: Faults) -> list[EvidenceItem]:
    items, cautions = [], formulas.numerals.cautions
    for row, source in zip(rows, _sources(rows, cautions), strict=True):
        with faults.caught():
            if not is_used(row, cautions):
                continue
            if weight := _weight(row["weight"], formulas.numerals):
                items.append(replace(_item(row, source, formulas), weight=weight))
            else:
                cautions.append(note("row-left-out", "this row was left out, as its weight is 0.", row.first.cell))
    return items


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups: dict[Hashable, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def multinomial_samples(items: list[EvidenceItem]) -> list[list[EvidenceItem]]:
    return grouped((item for item in items if item.kind == MULTINOMIAL), lambda item: item.source)


def _sources(rows: list[Row], cautions: list[Message]) -> list[LocatedText]:
    """The source of each row. As in a printed table, a row with none belongs to the one just above."""
    found: list[LocatedText] = []
    spellings: dict[str, LocatedText] = {}
    for above, row in zip([None, *rows], rows, strict=False):
        entry = row["source"]
        if entry.text:
            found.append(spellings.setdefault(entry.text.casefold(), entry.placed))
        elif above and above.first.cell.row == entry.cell.row - 1 and found[-1].casefold() in spellings:
            said = f"this row has no source, so it was taken as part of {found[-1]}."
            cautions.append(note("source-from-above", said, entry.cell))
            found.append(found[-1])
        else:
            found.append(LocatedText(f"Row {entry.cell.row + 1}", entry.cell))
    return found


def _weight(entry: Entry, numerals: Numerals) -> float:
    if not 0 <= (weight := numerals.number(entry) if entry else 1) <= 1:
        fix = "Give a share from 0 to 1: 0.5 counts the row as half its size. Head a forest plot's weights otherwise."
        raise entry.error(f"a weight cannot be {entry.text}.", fix)
    return weight


def _item(row: Row, source: LocatedText, formulas: Formulas) -> EvidenceItem:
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
        scale = _scale(row, estimates, scale)
        return EvidenceItem(row, source, estimates, kind, scale, *_normal(row, scale, numerals))
    if scale not in ("", NATURAL, LINKS[kind]):
        cause = f"{kind} counts have no {scale} scale to choose."
        raise row["scale"].error(cause, "Leave it empty: it is for an estimate with its se or interval.")
    events, size = _counts(row, kind, numerals)
    stated = f"{written(events)} {'over' if kind == POISSON else 'of'} {written(size)}"
    return EvidenceItem(row, source, estimates, kind, LINKS[kind], events, size, stated)


def refuse_unlogged(item: EvidenceItem, numerals: Numerals) -> None:
    """A row on the logarithm of a ratio must show that its value is a logarithm too."""
    row = item.row
    entry, cause = row["estimates"], f"{item.estimates.text} is the logarithm of a ratio"
    fix = f"For a ratio as published, write exp({entry.text}) under estimates, and log under scale."
    if item.kind != NORMAL:
        raise entry.error(f"{cause}, but this row has counts.", "Counts estimate a risk or a rate, as risk[...] is.")
    if item.scale != NATURAL or _called_a_ratio(row):
        raise entry.error(f"{cause}, but this row gives the ratio itself.", fix)
    if not row["scale"] and row.filled("estimate", *UNCERTAINTY) and not LOGGED.search(row["estimate"].heading):
        given = read_estimate(row, numerals)
        if all(value > 0 for value in (given.value, *(given.interval or ())) if value is not None):
            fix += " For its logarithm, write natural under scale."
            raise entry.error(f"{cause}, but these numbers could be the ratio's own.", fix)


def _scale(row: Row, estimates: Formula, chosen: str) -> str:
    """The scale of an estimate: the `chosen` one, or else log for what is called a ratio."""
    entry, tree = row["estimate"], estimates.tree
    is_logarithm = isinstance(tree, Call) and tree.name in ("log", "logit")
    if chosen not in ("", NATURAL):
        fix = f"Either type values as published, and name the ratio or the proportion itself; or type their {chosen}s, "
        fix += f"with {chosen}(...) under estimates and no scale."
        if is_logarithm:
            raise row["scale"].error(f"this would take the {chosen} of {estimates.text}, which is one already.", fix)
        if entry and LOGGED.search(entry.heading):
            raise row["scale"].error(f"this would take the {chosen} of what is headed “{entry.heading}”.", fix)
        return chosen
    if not (called := _called_a_ratio(row)):
        is_logged = LOGGED.search(entry.heading) or tidy(entry.text).startswith("-")
        if not (chosen or is_logged) and isinstance(tree, Reference) and is_named_as_ratio(tree.name):
            cause = f"{estimates.text} sounds like a ratio, whose error is usually on the log scale, but none is given."
            raise row["estimates"].error(cause, "Write log or natural under scale. With log, an se is the logarithm's.")
        return NATURAL
    if is_logarithm:
        cause = f"the row estimates a logarithm, but its value is called “{called}”."
        raise entry.error(cause, "Name the ratio itself under estimates.")
    parts = parts_in(entry)
    error = row["se"] or (entry if "se" in parts else None)
    has_interval = "lower" in parts or row.filled("lower", "interval")
    if error and not (chosen or has_interval or LOGGED.search(error.heading)):
        cause = f"this standard error could be that of the ratio ({called}), or of its logarithm."
        raise error.error(cause, "If it is the logarithm's, write log under scale. If not, give the ratio's interval.")
    return chosen or "log"


def _called_a_ratio(row: Row) -> str | None:
    """The estimate's heading, or a cell that names its measure, if that is a ratio and not its logarithm."""
    if not (entry := row["estimate"]) or LOGGED.search(entry.heading):
        return None
    if plain(entry.heading) in RATIO_NAMES or RATIO_WORD.search(entry.heading):
        return entry.heading
    return next(
        (each.text for each in row.others if MEASURE.search(each.heading) and plain(each.text) in RATIO_NAMES), None
    )


def _kind(row: Row) -> str:
    if row["events"]:
        if row["total"] and row["exposure"]:
            raise row["exposure"].error("this row has both a total and an exposure.", "Keep one, or choose a kind.")
        return POISSON if row["exposure"] else BINOMIAL
    if not row.filled("estimate", *UNCERTAINTY):
        raise row["events"].error("this row has no result.", f"{NUMBERS} To leave it out, put no under use.")
    alone = not row.filled("sd", "scale", *UNCERTAINTY) and len(parts_in(row["estimate"])) == 1
    is_share = plain(row["estimate"].heading) != "mean" and not _called_a_ratio(row)
    return BINOMIAL if alone and row["total"] and is_share else NORMAL


def _counts(row: Row, kind: str, numerals: Numerals) -> tuple[float, float]:
    """The events, and their total or exposure. A multinomial row with no total has a size of 0."""
    over = "exposure" if kind == POISSON and (row["exposure"] or not row["total"]) else "total"
    if kind == POISSON and over == "total":
        row, over = replace(row, entries=row.entries | {"exposure": row["total"]}), "exposure"
    if not row["events"] and row["estimate"] and row["total"] and over == "total":
        total = numerals.count(row["total"])
        events, size = events_from_share(row["estimate"], total, numerals), total or None
    else:
        events, size = read_counts(row, numerals, over)
    if kind == BINOMIAL and not size:
        fix = "Give the total, or for a rate the exposure. If the rows count categories, choose the kind multinomial."
        if size is None and 30_000 < events < 60_000:
            fix += " A number of this size may be a fraction that Excel turned into a date."
        raise row["events"].error(
            f"these {written(events)} events have no total{' above 0' if size == 0 else ''}.", fix
        )
    size = size or (1.0 if kind == POISSON else 0.0)
    if row["events"] and size and not row["kind"]:
        if row["estimate"]:
            _refuse_other_estimate(row, events / size, numerals)
        _refuse_other_error(row, events, size, kind, numerals)
    return events, size


def _refuse_other_error(row: Row, events: float, size: float, kind: str, numerals: Numerals) -> None:
    """An error that allows for clusters or survey weights is wider than that of the counts. Its units may be any."""
    in_one_cell = row["estimate"] and len(parts_in(row["estimate"])) > 1
    if not (columns := row.filled(*UNCERTAINTY) or (["estimate"] if in_one_cell else [])):
        return
    if not row["estimate"] and columns == ["se"]:
        error = numerals.positive(row["se"])
    elif (given := read_estimate(row, numerals)).interval:
        error = _error_of_interval(*given.interval, given.level)
    else:
        error = given.se or 0
    others = size - events if kind == BINOMIAL else math.inf
    # Intervals for few events differ by their method, from Wald's to the exact one.
    least, most = (math.sqrt(1 / (1 / max(events + k, 0.3) + 1 / max(others + k, 0.3))) for k in (0, 2))
    units = [10**power / size for power in range(7)] + [1 / least**2]
    if not any(least / SAME_ERROR <= error / unit <= most * SAME_ERROR for unit in units):
        cause = "this uncertainty is not that of the counts beside it, so the row could rest on either."
        fix = f"For the counts, write {kind} under kind. If it allows for clusters or weights, give it with no events."
        raise row[columns[0]].error(cause, fix)


def _error_of_interval(low: float, high: float, level: float) -> float:
    return (high - low) / (2 * NormalDist().inv_cdf((1 + level) / 2))


def _refuse_other_estimate(row: Row, ratio: float, numerals: Numerals) -> None:
    """One that only repeats the counts, as a percentage or per 1,000, does no harm."""
    value = numerals.number(*parts_in(row["estimate"])["estimate"])
    rounding = {10**power: 0.005 if power <= 2 else 0 for power in range(7)}
    if not any(abs(value - ratio * unit) <= 0.06 * value + slack for unit, slack in rounding.items()):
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
        se = _error_of_interval(low, high, given.level)
        _check_interval(row, given, scale, se, numerals.cautions)
        ends = " to ".join(map(written, given.interval))
        return centre, se, f"{'' if given.value is None else written(given.value)} ({ends})".strip()
    assert given.value is not None
    se = given.se or _from_sd(row, scale, numerals)
    if scale != NATURAL:
        said = f"the estimate was read as published, and its se as that of its {scale}."
        numerals.cautions.append(note("se-on-scale", said, entry.cell))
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
    return numerals.positive(row["sd"]) / math.sqrt(numerals.count(row["total"]) or numerals.positive(row["total"]))


def _check_interval(row: Row, given: ReportedEstimate, scale: str, se: float, cautions: list[Message]) -> None:
    """Refuse an interval that disagrees with its row, or whose shape shows that it was made on another scale."""
    assert given.interval
    (low, high), entry = given.interval, given.entry

    def asymmetry(name: str) -> float:
        first, middle, last = map(TRANSFORMS[name], (low, given.value or 0, high))
        return abs((middle - first) / (last - first) - 0.5)

    if given.value is None:
        for other in (other for other in row.others if is_result(other) and not is_notes(other.heading)):
            if any(
                low <= value * unit <= high
                for value in spellings(other.text.rstrip(" %")).values()
                for unit in (1, 0.01)
            ):
                cause = f"{other.text} lies in the interval, so it could be the estimate, or only a note."
                words = re.sub(r"[()\[\]]", "", other.heading)
                raise other.error(cause, f"Head its column “estimate ({words})”, or else “notes: {words}”.")
        said = f"there is no estimate, so the middle of the interval on the {scale} scale was used."
        cautions.append(note("interval-alone", said, entry.cell))
    elif asymmetry(scale) > MAX_ASYMMETRY:
        best = min((name for name, (least, most) in SUPPORTS.items() if least < low and high < most), key=asymmetry)
        cause = f"the estimate is far from the middle of its interval, on the {scale} scale."
        advice = (
            f"The scale {best} would suit it." if asymmetry(best) <= MAX_ASYMMETRY else "Check it, or give the counts."
        )
        if not row["scale"]:
            raise entry.error(cause, f"{advice} Write a scale under scale: {scale} uses it as it is.")
        cautions.append(warning("lopsided-interval", cause, entry.cell, advice))
    # Some programs give a ratio's own standard error beside the interval from its logarithm.
    errors = [se, _error_of_interval(low, high, given.level)]
    if scale == "log" and given.value:
        errors.append(se * given.value)
    if given.se and all(abs(math.log(given.se / each)) > math.log(SAME_ERROR) for each in errors):
        cause = f"the interval implies a standard error of {se:.3g}, but the row gives {given.se:.3g}."
        fix = "Keep the one that is right. If the interval is not 95%, give its level."
        raise (row["se"] or entry).error(cause, fix)
