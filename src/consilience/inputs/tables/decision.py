"""The Decision sheet, as the keys of a study."""

import re
from typing import Any

from consilience.errors import Faults, Placed
from consilience.inputs.discounting import HIGHEST_USUAL_RATE
from consilience.inputs.tables.formulas import Formulas
from consilience.inputs.tables.numerals import NUMBER, Numerals, is_percentage, written
from consilience.inputs.tables.rows import Entry, Row
from consilience.inputs.tables.settings import setting_like
from consilience.inputs.tables.statements import RANGE, matched
from consilience.language.syntax import split_names
from consilience.messages import note

SCALING = ("population", "horizon", "discount rate")
BURDEN = re.compile(r"(?i)\b(?:DALYs?|YL[LD]s?|deaths|cases|infections|admissions|(?:\w+ )+lost)\b")
GAIN = re.compile(r"(?i)avert|avoid|prevent|saved|detect|found|diagnos|cured|treated")
BRACKETED = re.compile(rf"\({NUMBER}\)")


def read_decision(
    rows: list[Row], settings: dict[str, list[Entry]], formulas: Formulas, faults: Faults
) -> dict[str, Any]:
    """Empty if there are no strategies."""
    if not rows:
        return {}
    given = {name: entries[0] for name, entries in settings.items() if entries}
    by_parts = not any(row["net benefit"] for row in rows)
    columns = ("cost", "effect") if by_parts else ("net benefit",)
    decision: dict[str, Any] = {column.replace(" ", "_"): {} for column in columns}
    names: set[str] = set()
    for row in rows:
        with faults.caught():
            name = row["strategy"]
            if not name or name.text in names:
                cause = f"there is already a strategy called {name.text}." if name else "this strategy has no name."
                raise name.error(cause, "Give each a name of its own.")
            names.add(name.text)
            _refuse_setting(row, columns)
            _refuse_burden(row["effect"])
            if not by_parts and (parts := row.filled("cost", "effect")):
                fix = "Give every strategy a net benefit, or every one a cost and an effect."
                raise row[parts[0]].error(f"there is a {parts[0]} here, but the table also has net benefits.", fix)
            for column in columns:
                if not row[column]:
                    raise row[column].error(f"{name.text} has no {column}.", "Give a number or a formula. None is 0.")
                _refuse_false_sum(row[column])
                decision[column.replace(" ", "_")][name.placed] = formulas.expression(row[column]).placed
    with faults.caught():
        if len(rows) < 2:
            raise rows[0].first.error("a decision needs at least two strategies.", "Add one, such as doing nothing.")
        decision |= _price(rows[0], given, by_parts, formulas.numerals) | _scaling(given, formulas.numerals)
    return decision | ({"currency": given["currency"].text} if "currency" in given else {})


def _refuse_setting(row: Row, columns: tuple[str, ...]) -> None:
    """A setting under another name would be a strategy whose net benefit is the setting's value."""
    entry, values = row["strategy"], [row[column] for column in columns if row[column]]
    if len(values) != 1 or not re.fullmatch(NUMBER, values[0].text[:100]) or values[0].text == "0":
        return
    if not (meant := setting_like(entry.text)):
        return
    if len(columns) > 1:
        raise entry.error(f"{entry.text} is neither a whole strategy nor a setting.", f"Did you mean {meant}?")
    fix = f"If it is the setting, call it {meant}. If it is a strategy, write its net benefit as {values[0].text} + 0."
    raise entry.error(f"{entry.text} could be a strategy, or the {meant}.", fix)


def _refuse_burden(entry: Entry) -> None:
    if (found := BURDEN.search(entry.heading)) and not GAIN.search(entry.heading):
        cause = f"more of the effect is counted as better, but this one is in {found[0]}."
        fix = "If less is better, put a minus before each. Then, or if they are those averted, head it effect."
        raise entry.error(cause, fix)


def _refuse_false_sum(entry: Entry) -> None:
    """As formulas, 100-200 is -100, and an accountant's (100) is +100."""
    if matched(BRACKETED, entry):
        raise entry.error(f"{entry.text} could be negative or positive.", "Write it with a minus sign, or with none.")
    if matched(RANGE, entry) and re.search(r"\d%? ?[-–—] ?[£$€¥]?\d|to", entry.text) and " - " not in entry.text:
        fix = "Give a range to a parameter under Parameters, and name it here. To subtract, put spaces around the -."
        raise entry.error(f"{entry.text} looks like a range.", fix)


def _price(row: Row, given: dict[str, Entry], by_parts: bool, numerals: Numerals) -> dict[str, float]:
    entry = given.get("willingness to pay")
    if not by_parts:
        if entry:
            said = "with net benefits, the willingness to pay is not used."
            numerals.cautions.append(note("setting-not-used", said, entry.cell))
        return {}
    if not entry:
        fix = "Write willingness to pay in a row of its own, with its value in the next cell."
        raise row["effect"].error("costs and effects need a willingness to pay for a unit of effect.", fix)
    if (price := numerals.number(entry, large=True)) < 0:
        raise entry.error("the willingness to pay cannot be negative.", "If less of the effect is better, negate it.")
    return {"willingness_to_pay": price}


def _scaling(given: dict[str, Entry], numerals: Numerals) -> dict[str, float]:
    if "multiplier" in given and (others := [name for name in SCALING if name in given]):
        raise given["multiplier"].error(f"the multiplier and the {others[0]} both scale the EVPI.", "Keep one of them.")
    found: dict[str, float] = {
        name: numerals.positive(given[name], large=name == "population")
        for name in ("multiplier", "population", "horizon")
        if name in given
    }
    if entry := given.get("discount rate"):
        if not 0 <= (rate := numerals.number(entry)) < 1:
            raise entry.error(
                f"a discount rate cannot be {entry.text}.", f"For a percentage, write {written(abs(rate))}%."
            )
        if rate > HIGHEST_USUAL_RATE and not is_percentage(entry, entry.text):
            either = f"{written(rate)}% or {100 * rate:g}%"
            raise entry.error(f"a discount rate of {entry.text} could be {either} a year.", f"Write {either}.")
        if rate and "horizon" not in given:
            raise entry.error("a discount rate needs a horizon.", "Give the years for which the decision stands.")
        found["discount_rate"] = rate
    return found


def read_groups(entries: list[Entry], formulas: Formulas, faults: Faults) -> list[list[Placed]]:
    groups = []
    for entry in entries:
        with faults.caught():
            members = filter(None, split_names(entry.text.replace(";", ",")))
            groups.append([formulas.expression(Entry(member, entry.cell, entry.heading)).placed for member in members])
    return groups
