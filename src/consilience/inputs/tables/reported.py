"""Results as papers state them, in one cell or in several: counts, and estimates with their uncertainty."""

import math
import re
from dataclasses import dataclass, replace
from decimal import Decimal

from consilience.inputs.tables.numerals import MAX_TEXT, NUMBER, Numerals, is_percentage, tidy, written
from consilience.inputs.tables.rows import Entry, Row
from consilience.inputs.tables.schema import LEVEL
from consilience.messages import note

FRACTION = re.compile(rf"(?i)({NUMBER}) ?(?:/|out of|of|in) ?({NUMBER})(?: ?\(({NUMBER})\))?")
COUNT_WITH_SHARE = re.compile(rf"({NUMBER}) \(({NUMBER})\)")
_TO = r" ?(?:to|and|[-–—;]|, ) ?"
_NAMED = r"(?:(?P<level>\d\d(?:[.,]\d+)? ?%) ?)?(?:CI|CrI|UI|interval)[:,= ]*"
RANGE = re.compile(rf"(?i)(?:between |from )?[(\[]?(?P<lower>{NUMBER}){_TO}(?P<upper>{NUMBER})[)\]]?")
_ENDS = rf"(?:{_NAMED})?(?P<lower>{NUMBER})(?:{_TO}|,)(?P<upper>{NUMBER})"
INTERVAL = re.compile(rf"(?i)[(\[]? ?{_ENDS} ?[)\]]?")
WITH_INTERVAL = re.compile(
    rf"(?i)(?P<estimate>{NUMBER})(?: ?[(\[] ?|[,;] (?={_NAMED.replace('?P<level>', '')})){_ENDS} ?[)\]]?"
)
WITH_SE = re.compile(rf"(?i)(?P<estimate>{NUMBER})[,;]? ?\(?s\.?e\.?[:= ]*(?P<se>{NUMBER})\)?")
WITH_SPREAD = re.compile(rf"({NUMBER}) ?(?:\(({NUMBER})\)|(?:±|\+/-) ?({NUMBER}))")
NOT_AN_INTERVAL = re.compile(r"(?i)\b(?:IQR|inter-?quartile|quartiles?|Q[13]|range|min|max|prediction|PI)\b")
UNCERTAINTY = ("se", "lower", "upper", "interval")
# The most that rounding may have moved a count, in its standard errors.
ROUNDING = 0.4
# A piece of text, and the cell that it is from.
Fragment = tuple[Entry, str]


@dataclass(frozen=True)
class ReportedEstimate:
    """An estimate as a source gives it, with None for what it does not. The `interval` has the probability `level`."""

    entry: Entry
    value: float | None
    se: float | None = None
    interval: tuple[float, float] | None = None
    level: float = 0.95


def matched(pattern: re.Pattern[str], entry: Entry) -> re.Match[str] | None:
    entry.refuse_accidents()
    return pattern.fullmatch(tidy(entry.text)) if len(entry.text) <= MAX_TEXT else None


def read_counts(row: Row, numerals: Numerals, over: str) -> tuple[float, float | None]:
    """The events, and what they are `over`: the total or the exposure."""
    entry = row["events"]

    def read(own: Entry, text: str | None = None) -> float:
        return numerals.count(own, text) if over == "total" else numerals.positive(own, text, large=True)

    size, share = read(row[over]) if row[over] else None, None
    if found := matched(FRACTION, entry):
        events, own = numerals.count(entry, found[1]), read(entry, found[2])
        if size not in (None, own):
            cause = f"this has {found[2]}, but the {over} beside it is {row[over].text}."
            raise entry.error(cause, "Keep one of them.")
        size, share = own, found[3]
    elif entry.text.endswith("%") and size and over == "total":
        events = events_from_share(entry, size, numerals)
    else:
        # As under 'events (%)', where the percentage in brackets only repeats the count.
        found = matched(COUNT_WITH_SHARE, entry)
        events = numerals.count(Entry(entry.value, entry.cell, "events"), found[1]) if found else numerals.count(entry)
        share = found[2] if found else None
    if over == "total" and size is not None and events > size:
        cause = f"there are {events:,.0f} events, more than their total of {size:,.0f}."
        fix = "Check that the two are not swapped. For a rate, give the exposure in place of a total."
        raise entry.error(cause, fix)
    if share and size and over == "total" and not _is_share(share, events / size):
        cause = f"{events:,.0f} of {size:,.0f} is {100 * events / size:.3g}%, not {share}."
        raise entry.error(cause, "If the counts are right, delete what is in brackets. If not, correct them.")
    return events, size


def _is_share(text: str, ratio: float) -> bool:
    """Whether the text is this ratio to its last digit, as a percentage or a proportion."""
    if not (found := re.fullmatch(r"(\d*)(?:[.,](\d+))? ?(%?)", text)):
        return True
    value, step = float(f"0{found[1]}.{found[2] or 0}"), 10 ** -len(found[2] or "")
    return any(abs(value - ratio * unit) <= step for unit in ((100,) if found[3] else (100, 1)))


def events_from_share(entry: Entry, total: float, numerals: Numerals) -> float:
    """The count that a percentage stands for, if its rounding hides little beside the error of sampling."""
    if not 0 <= (share := numerals.number(entry)) <= 1:
        fix = f"For a percentage, write {written(share)}%. For a mean, give its se, its sd or its interval."
        raise entry.error(f"{entry.text} is not a proportion of the total.", fix)
    step = _last_digit(entry, share)
    events, shown = float(round(share * total)), f"{entry.text} of {total:,.0f}"
    if abs(events - share * total) > step * total + 1e-6:
        cause = f"no count gives {shown}: that would be {share * total:,.2f} events."
        raise entry.error(cause, "Give the events, or check the total. For a weighted estimate, give its interval.")
    low, high = max(math.ceil((share - step / 2) * total), 0), min(math.floor((share + step / 2) * total), total)
    if high - low > max(1, 2 * ROUNDING * math.sqrt(total * share * (1 - share))):
        cause = f"{shown} could be exactly {events:,.0f} events, or anything from {low:,} to {high:,.0f}, rounded."
        raise entry.error(cause, "Give the number of events. If it is not known, give the estimate with its interval.")
    numerals.cautions.append(note("count-from-share", f"{shown} was read as {events:,.0f} events.", entry.cell))
    return events


def _last_digit(entry: Entry, share: float) -> float:
    """What the last digit of a share is worth. A spreadsheet drops the zero of 0.10, so it is at most 1%."""
    typed = re.search(r"[.,](\d+) ?%?$", entry.text)
    decimals = len(typed[1]) + (2 if is_percentage(entry, entry.text) else 0) if typed else 0
    return 10.0 ** -max(decimals, -int(Decimal(written(share)).as_tuple().exponent), 2)


def parts_in(entry: Entry) -> dict[str, Fragment]:
    """The estimate in a cell, and any se or ends and level of an interval that go with it."""
    if found := matched(WITH_INTERVAL, entry) or matched(WITH_SE, entry):
        return _groups(entry, found)
    if re.search(r"[(±]|\+/?-", entry.text):
        fix = "Write 0.12 (0.08 to 0.17) for a 95% interval, or 0.12 (se 0.02) for a standard error."
        raise entry.error(f"it is not clear what goes with the estimate in {entry.text[:MAX_TEXT]}.", fix)
    return {"estimate": (entry, entry.text)}


def with_spread_apart(row: Row) -> Row:
    """The row with the 5 of 12 (5) under sd or se. Only a heading, such as 'Mean (SD)', can say which."""
    entry = row["estimate"]
    named = re.search(r"(?i)\bs\.?([ed])m?\b", entry.heading)
    if not (named and (found := matched(WITH_SPREAD, entry))) or row[column := f"s{named[1].lower()}"]:
        return row
    texts = {"estimate": found[1], column: found[2] or found[3]}
    return replace(row, entries=row.entries | {name: replace(entry, value=text) for name, text in texts.items()})


def read_estimate(row: Row, numerals: Numerals, transformed: bool = False) -> ReportedEstimate:
    """The estimate in a row's columns. If it is `transformed`, its se is on the log or logit scale."""
    parts = parts_in(row["estimate"]) if row["estimate"] else {}
    others = {name: (row[name], row[name].text) for name in row.filled("se", "lower", "upper", "level")}
    if entry := row["interval"]:
        if not (found := matched(INTERVAL, entry)):
            raise entry.error(f"{entry.text[:MAX_TEXT]} is not an interval.", "Write its two ends, as in 0.08 to 0.17.")
        others = _groups(entry, found) | others
    for name in parts.keys() & others.keys():
        raise others[name][0].error(f"the {name} is given here and beside the estimate.", "Keep one of them.")
    return estimate_of(parts | others, numerals, transformed)


def estimate_of(parts: dict[str, Fragment], numerals: Numerals, transformed: bool = False) -> ReportedEstimate:
    entry = next(iter(parts.values()))[0]
    if ("lower" in parts) != ("upper" in parts):
        given, lacking = ("lower", "upper") if "lower" in parts else ("upper", "lower")
        raise parts[given][0].error(f"the interval has no {lacking} end.", "Give both ends.")
    se = numerals.positive(*parts["se"]) if "se" in parts else None
    if se and "estimate" not in parts:
        raise parts["se"][0].error("there is a standard error, but no estimate.", "Give the estimate too.")
    if se and transformed and is_percentage(*parts["se"]):
        cause = "a standard error in percent is not that of a logarithm or a logit."
        raise parts["se"][0].error(cause, "Leave the scale empty, or give the interval in place of the se.")
    if se and not transformed and is_percentage(*parts["se"]) != is_percentage(*parts["estimate"]):
        cause = "only one of the estimate and its standard error is a percentage, so their units are not clear."
        raise parts["se"][0].error(cause, "Write % after both, or after neither.")
    if "lower" not in parts:
        return ReportedEstimate(entry, numerals.number(*parts["estimate"]) if "estimate" in parts else None, se)
    low, *middle, high = _in_order([parts[name] for name in ("lower", "estimate", "upper") if name in parts], numerals)
    return ReportedEstimate(entry, middle[0] if middle else None, se, (low, high), _level(parts, numerals))


def _in_order(parts: list[Fragment], numerals: Numerals) -> list[float]:
    """The ends, with any estimate between. In 12% (8 to 17) all are percentages, or they would not be in order."""
    signed, literal = [is_percentage(*part) for part in parts], [numerals.number(*part) for part in parts]
    shared = [value if sign or not any(signed) else value / 100 for value, sign in zip(literal, signed, strict=True)]
    fitting = {tuple(each) for each in (literal, shared) if each == sorted(each) and each[0] < each[-1]}
    shown = ", ".join(text for _, text in parts)
    if len(fitting) > 1:
        raise parts[0][0].error(f"only some of {shown} are percentages.", "Write % after all of them, or after none.")
    if not fitting:
        held = ", with the estimate between them" if len(parts) > 2 else ""
        raise parts[0][0].error(f"the two ends must rise{held}, but these are {shown}.", "Check their order and units.")
    return list(fitting.pop())


def _level(parts: dict[str, Fragment], numerals: Numerals) -> float:
    if "level" not in parts:
        return _level_in_headings(parts)
    entry, text = parts["level"]
    level = numerals.number(Entry(text, entry.cell, "level"))
    if not 0.5 <= (level := level / 100 if level > 1 else level) < 1:
        raise entry.error(f"the level is {text}, but must be from 50% to under 100%.", "Write it as 95%.")
    return level


def _level_in_headings(parts: dict[str, Fragment]) -> float:
    """The level that the headings state. Those of the ends may name percentiles, as 2.5% and 97.5% do."""
    stated = {
        name: float(found[1].replace(",", "."))
        for name in ("estimate", "lower", "upper")
        if name in parts and (found := LEVEL.search(parts[name][0].heading))
    }
    if stated.get("estimate", 50) < 50:
        del stated["estimate"]
    if (tail := stated.get("lower", 50)) < 50 and stated.get("upper", 100 - tail) == 100 - tail:
        stated |= dict.fromkeys(("lower", "upper"), 100 - 2 * tail)
    if len(levels := set(stated.values())) > 1 or min(levels, default=95) < 50:
        cause = "the headings do not agree on one level for this interval, from 50% to under 100%."
        raise parts["lower"][0].error(cause, "Head its ends lower and upper, and add a column level.")
    return min(levels, default=95) / 100


def refuse_other_spread(row: Row) -> None:
    """Refuse a range or an IQR. The spread between people is far wider than the error of their mean."""
    for entry in (row[name] for name in row.filled("estimate", "lower", "upper", "interval")):
        is_end = entry is not row["estimate"] or "lower" in parts_in(entry)
        if is_end and (found := NOT_AN_INTERVAL.search(entry.heading)):
            cause = f"the heading says {found[0]}, which is not a confidence interval of the estimate."
            raise entry.error(cause, "Give its se, or its sd and total. If it is a 95% interval, head it so.")


def _groups(entry: Entry, found: re.Match[str]) -> dict[str, Fragment]:
    return {name: (entry, text) for name, text in found.groupdict().items() if text}
