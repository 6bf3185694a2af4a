"""Results as papers state them, in one cell or in several: counts, and estimates with their uncertainty."""

import re
from dataclasses import dataclass

from consilience.sheets.headings import LEVEL
from consilience.sheets.numerals import LONGEST, NUMBER, Numerals, is_percentage, tidy, written
from consilience.sheets.rows import Entry, Row

FRACTION = re.compile(rf"(?i)({NUMBER}) ?(?:/|out of|of|in) ?({NUMBER})(?: ?\({NUMBER}\))?")
COUNT_WITH_SHARE = re.compile(rf"({NUMBER}) \({NUMBER}\)")
_TO = r" ?(?:to|and|[-–—;]|, ) ?"
_NAMED = r"(?:(?P<level>\d\d(?:[.,]\d+)? ?%) ?)?(?:CI|CrI|UI|interval)[:,= ]*"
RANGE = re.compile(rf"(?i)(?:between |from )?[(\[]?(?P<lower>{NUMBER}){_TO}(?P<upper>{NUMBER})[)\]]?")
_ENDS = rf"(?:{_NAMED})?(?P<lower>{NUMBER})(?:{_TO}|,)(?P<upper>{NUMBER})"
INTERVAL = re.compile(rf"(?i)[(\[]? ?{_ENDS} ?[)\]]?")
WITH_INTERVAL = re.compile(
    rf"(?i)(?P<estimate>{NUMBER})(?: ?[(\[] ?|[,;] (?={_NAMED.replace('?P<level>', '')})){_ENDS} ?[)\]]?"
)
WITH_SE = re.compile(rf"(?i)(?P<estimate>{NUMBER})[,;]? ?\(?s\.?e\.?[:= ]*(?P<se>{NUMBER})\)?")
UNCERTAINTY = ("se", "lower", "upper", "interval")
Part = tuple[Entry, str]


@dataclass(frozen=True)
class Estimate:
    """What was not given is None. The `interval` has the probability `level`."""

    entry: Entry
    value: float | None
    se: float | None = None
    interval: tuple[float, float] | None = None
    level: float = 0.95


def matched(pattern: re.Pattern[str], entry: Entry) -> re.Match[str] | None:
    entry.refuse_accidents()
    return pattern.fullmatch(tidy(entry.text)) if len(entry.text) <= LONGEST else None


def read_counts(row: Row, numerals: Numerals, over: str) -> tuple[float, float | None]:
    """The events, and what they are `over`: the total or the exposure."""
    entry = row["events"]

    def read(own: Entry, text: str | None = None) -> float:
        return numerals.count(own, text) if over == "total" else numerals.positive(own, text, large=True)

    size = read(row[over]) if row[over] else None
    if found := matched(FRACTION, entry):
        events, own = numerals.count(entry, found[1]), read(entry, found[2])
        if size not in (None, own):
            raise entry.error(
                f"this has {found[2]}, but the {over} beside it is {row[over].text}.", "Keep one of them."
            )
        size = own
    elif entry.text.endswith("%") and size and over == "total":
        events = events_from_share(entry, numerals.number(entry), size, numerals.cautions)
    else:
        # As under 'events (%)', where the percentage in brackets only repeats the count.
        found = matched(COUNT_WITH_SHARE, entry)
        events = numerals.count(Entry(entry.value, entry.cell, "events"), found[1]) if found else numerals.count(entry)
    if over == "total" and size is not None and events > size:
        cause = f"there are {events:,.0f} events, more than their total of {size:,.0f}."
        raise entry.error(
            cause, "Check that the two are not swapped. For a rate, give the exposure in place of a total."
        )
    return events, size


def events_from_share(entry: Entry, share: float, total: float, cautions: list[str]) -> float:
    if not 0 <= share <= 1:
        fix = f"For a percentage, write {written(share)}%. For a mean, give its se, its sd or its interval."
        raise entry.error(f"{entry.text} is not a proportion of the total.", fix)
    events = float(round(share * total))
    cautions.append(f"Note: {entry.cell}: {entry.text} of {total:,.0f} was read as {events:,.0f} events.")
    return events


def parts_in(entry: Entry) -> dict[str, Part]:
    """Of a cell that holds an estimate, with or without its uncertainty."""
    if found := matched(WITH_INTERVAL, entry) or matched(WITH_SE, entry):
        return _groups(entry, found)
    if re.search(r"[(±]|\+/?-", entry.text):
        fix = "Write 0.12 (0.08 to 0.17) for a 95% interval, or 0.12 (se 0.02) for a standard error."
        raise entry.error(f"it is not clear what goes with the estimate in {entry.text[:LONGEST]}.", fix)
    return {"estimate": (entry, entry.text)}


def read_estimate(row: Row, numerals: Numerals, transformed: bool = False) -> Estimate:
    """If it is `transformed`, its se is not in its own units."""
    parts = parts_in(row["estimate"]) if row["estimate"] else {}
    others = {name: (row[name], row[name].text) for name in row.filled("se", "lower", "upper", "level")}
    if entry := row["interval"]:
        if not (found := matched(INTERVAL, entry)):
            raise entry.error(f"{entry.text[:LONGEST]} is not an interval.", "Write its two ends, as in 0.08 to 0.17.")
        others = _groups(entry, found) | others
    for name in parts.keys() & others.keys():
        raise others[name][0].error(f"the {name} is given here and beside the estimate.", "Keep one of them.")
    return estimate_of(parts | others, numerals, transformed)


def estimate_of(parts: dict[str, Part], numerals: Numerals, transformed: bool = False) -> Estimate:
    entry = next(iter(parts.values()))[0]
    if ("lower" in parts) != ("upper" in parts):
        given, lacking = ("lower", "upper") if "lower" in parts else ("upper", "lower")
        raise parts[given][0].error(f"the interval has no {lacking} end.", "Give both ends.")
    se = numerals.positive(*parts["se"]) if "se" in parts else None
    if se and "estimate" not in parts:
        raise parts["se"][0].error("there is a standard error, but no estimate.", "Give the estimate too.")
    if se and not transformed and is_percentage(*parts["se"]) != is_percentage(*parts["estimate"]):
        cause = "only one of the estimate and its standard error is a percentage, so their units are not clear."
        raise parts["se"][0].error(cause, "Write % after both, or after neither.")
    if "lower" not in parts:
        return Estimate(entry, numerals.number(*parts["estimate"]) if "estimate" in parts else None, se)
    low, *middle, high = in_order([parts[name] for name in ("lower", "estimate", "upper") if name in parts], numerals)
    return Estimate(entry, middle[0] if middle else None, se, (low, high), _level(parts, numerals))


def in_order(parts: list[Part], numerals: Numerals) -> list[float]:
    """In 12% (8 to 17) the ends are percentages too, since nothing else would hold the estimate."""
    signed, literal = [is_percentage(*part) for part in parts], [numerals.number(*part) for part in parts]
    shared = [value if sign or not any(signed) else value / 100 for value, sign in zip(literal, signed, strict=True)]
    fitting = {tuple(each) for each in (literal, shared) if each == sorted(each) and each[0] < each[-1]}
    shown = ", ".join(text for _, text in parts)
    if len(fitting) > 1:
        raise parts[0][0].error(f"only some of {shown} are percentages.", "Write % after all of them, or after none.")
    if not fitting:
        held = ", with the estimate between them" * (len(parts) > 2)
        raise parts[0][0].error(f"the two ends must rise{held}, but these are {shown}.", "Check their order and units.")
    return list(fitting.pop())


def _level(parts: dict[str, Part], numerals: Numerals) -> float:
    entry, text = parts.get("level", parts["lower"])
    if "level" not in parts:
        if not (found := LEVEL.search(entry.heading)):
            return 0.95
        text = found[0]
    level = numerals.number(Entry(text, entry.cell, "level"))
    if not 0.5 <= (level := level / 100 if level > 1 else level) < 1:
        raise entry.error(f"the level is {text}, but must be from 50% to under 100%.", "Write it as 95%.")
    return level


def _groups(entry: Entry, found: re.Match[str]) -> dict[str, Part]:
    return {name: (entry, text) for name, text in found.groupdict().items() if text}
