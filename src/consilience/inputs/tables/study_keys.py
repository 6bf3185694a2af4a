"""The Decision, Proposed and Scenarios sheets, as the keys of a study."""

import re
from collections.abc import Collection, Iterable
from typing import Any, TypeAlias

from consilience.errors import Faults, LocatedText, suggestion
from consilience.inputs.discounting import SCALING, multiplier_of
from consilience.inputs.tables.bugs import NameAllocator
from consilience.inputs.tables.columns import BINOMIAL, DECISION, KINDS, NATURAL, NORMAL, POISSON, SCALES
from consilience.inputs.tables.formulas import Formula, Formulas
from consilience.inputs.tables.numerals import NUMBER, Numerals, is_percentage, written
from consilience.inputs.tables.reported import RANGE, matched
from consilience.inputs.tables.rows import Entry, Row, SheetSettings
from consilience.language.syntax import split_names
from consilience.messages import note

BURDEN = re.compile(r"(?i)\b(?:DALYs?|YL[LD]s?|deaths|cases|infections|admissions|(?:\w+ )+lost)\b")
GAIN = re.compile(r"(?i)avert|avoid|prevent|saved|detect|found|diagnos|cured|treated")
BRACKETED = re.compile(rf"\({NUMBER}\)")
MAX_SIZES = 100
# The rows of a proposed study, each with what it would estimate.
Arms: TypeAlias = list[tuple[Row, Formula]]


def read_decision(
    rows: list[Row], settings: SheetSettings, formulas: Formulas, faults: Faults, is_priced: bool
) -> dict[str, Any]:
    """The study's key `decision`, which is empty if there are no strategies.

    The sheet needs no willingness to pay if the study `is_priced` by its own keys.
    """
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
        if "willingness to pay" in given or not is_priced:
            decision |= _wtp(rows[0], given, by_parts, formulas.numerals)
        decision |= _scaling(given, formulas.numerals)
    return decision | ({"currency": given["currency"].text} if "currency" in given else {})


def _refuse_setting(row: Row, columns: tuple[str, ...]) -> None:
    """A setting under another name would be a strategy whose net benefit is the setting's value."""
    entry, values = row["strategy"], [row[column] for column in columns if row[column]]
    if len(values) != 1 or not re.fullmatch(NUMBER, values[0].text[:100]) or values[0].text == "0":
        return
    if not (meant := DECISION.setting_like(entry.text)):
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


def _wtp(row: Row, given: dict[str, Entry], by_parts: bool, numerals: Numerals) -> dict[str, float]:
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
    """The settings that scale the value of information. A fault is refused here, where its cell is known."""
    entries = {key: given[name] for key in SCALING if (name := key.replace("_", " ")) in given}
    found = {
        key: numerals.number(entry) if key == "discount_rate" else numerals.positive(entry, large=key == "population")
        for key, entry in entries.items()
    }
    is_settled = "discount_rate" in entries and is_percentage(rate := entries["discount_rate"], rate.text)
    multiplier_of(found, lambda key, cause, fix: entries[key].error(cause, fix), is_settled)
    return found


def read_group(entry: Entry, formulas: Formulas) -> list[LocatedText]:
    """The parameters that one cell asks to value together."""
    members = filter(None, split_names(entry.text, ",;"))
    return [formulas.expression(Entry(member, entry.cell, entry.heading)).placed for member in members]


def read_arms(rows: list[Row], formulas: Formulas, faults: Faults) -> list[Arms]:
    """The arms of each proposed study."""
    found: dict[str, Arms] = {}
    for row in rows:
        with faults.caught():
            for column in row.filled("treatments", "outcome", "baseline"):
                cause = f"{column} is for a proposed trial, but this study has no sheet of trials."
                raise row[column].error(cause, "Add the trials, or say what each arm estimates.")
            for column in (column for column in ("study", "estimates", "sizes") if not row[column]):
                cause = f"{column} is empty."
                raise row[column].error(cause, "A proposed study needs a name, what it estimates, and sizes.")
            found.setdefault(row["study"].text, []).append((row, formulas.expression(row["estimates"])))
    return list(found.values())


def proposed_study(arms: Arms, numerals: Numerals, taken: Iterable[str]) -> dict[str, Any]:
    name, names = arms[0][0]["study"].placed, NameAllocator(taken)
    statements, costs, constants = [], [], dict[tuple[float, ...], str]()
    for row, estimates in arms:
        kind = row["kind"].choice(KINDS[:3], gaussian=NORMAL) or (NORMAL if row["sd"] else BINOMIAL)
        sizes = read_sizes(row["sizes"], kind, numerals)
        if any(len(others) != len(sizes) and 1 not in (len(others), len(sizes)) for others in constants):
            raise row["sizes"].error("the arms' sizes go in step, but these are not as many.", "Give each arm as many.")
        size = constants.get(sizes) or constants.setdefault(sizes, names.fresh("size"))
        likelihood = _likelihood(row, kind, estimates, size, numerals)
        statements.append(LocatedText(f"{names.fresh('result')} ~ {likelihood}", estimates.cell))
        costs += cost_terms(row, size, numerals)
    if len(fixed := [row["fixed cost"] for row, _ in arms if row["fixed cost"]]) > 1:
        if len(values := {numerals.number(entry, large=True) for entry in fixed}) == 1 and values != {0}:
            cause = f"{fixed[1].text} could be the fixed cost of each arm, or of the whole study."
            raise fixed[1].error(cause, "Give the whole study's fixed cost in one row, and leave the others empty.")
        numerals.cautions.append(note("arm-costs-added", "the fixed costs of the arms were added up.", fixed[0].cell))
    study = {"name": name, "model": statements, "sizes": {size: list(values) for values, size in constants.items()}}
    return study | ({"cost": LocatedText(" + ".join(costs), arms[0][0].first.cell)} if costs else {})


def cost_terms(row: Row, people: str, numerals: Numerals) -> list[str]:
    """A row's costs, as formulas to add up."""
    terms = []
    for column, factor in (("fixed cost", ""), ("cost each", f" * {people}")):
        if entry := row[column]:
            if (cost := numerals.number(entry, large=True)) < 0:
                raise entry.error("a cost cannot be negative.", "Check the value.")
            terms.append(written(cost) + factor)
    return terms


def read_sizes(entry: Entry, kind: str, numerals: Numerals) -> tuple[float, ...]:
    entry.refuse_accidents()
    if re.search(r"(?:^|[;,] ?)\d\d? (?!000)\d{3}(?:$|[;,])", entry.text):
        raise entry.error(f"a space in {entry.text} could be in a size or between two.", "Write, say, 100; 1500.")
    parts = [part for part in re.split(r" ?; ?|,? and |, | (?!000)", entry.text) if part]
    if len(parts) == 1 and "," in entry.text:
        if not re.fullmatch(r"\d{1,3}(,\d{3})+", entry.text):
            parts = entry.text.split(",")
        elif ",0" not in entry.text:
            cause = f"{entry.text} could be one size or several."
            raise entry.error(cause, "Put ; between sizes, and no comma in one.")
    read = numerals.positive if kind == POISSON else numerals.count
    sizes = tuple(read(entry, part.replace(",", "") if ",0" in part else part) for part in parts)
    if len(sizes) > MAX_SIZES or not all(sizes):
        raise entry.error(f"a study may have up to {MAX_SIZES} sizes, each above 0.", "Write, say, 100; 400; 1600.")
    return sizes


def _likelihood(row: Row, kind: str, estimates: Formula, size: str, numerals: Numerals) -> str:
    if kind != NORMAL:
        return f"dbin({estimates.text}, {size})" if kind == BINOMIAL else f"dpois({estimates.operand} * {size})"
    scale = row["scale"].choice(SCALES) or NATURAL
    mean = estimates.text if scale == NATURAL else f"{scale}({estimates.text})"
    return f"dnorm({mean}, {size} / pow({written(numerals.positive(row['sd']))}, 2))"


def read_scenario(row: Row, sources: Collection[str]) -> dict[str, Any]:
    lists = row.filled("leave out", "keep only")
    if not row["scenario"] or len(lists) != 1:
        fix = "Fill in one of leave out and keep only, with ; between the sources."
        raise row.first.error("a scenario needs a name, and one list of sources.", fix)
    entry, known = row[lists[0]], {name.casefold(): name for name in sources}
    parts = [entry.text] if entry.text.casefold() in known else [part.strip() for part in entry.text.split(";")]
    for part in (part for part in parts if part and part.casefold() not in known):
        raise entry.error(f"{part} is not a source in use.", suggestion(part, sources, "Put ; between the sources."))
    named = [LocatedText(known[part.casefold()], entry.cell) for part in parts if part]
    return {"name": row["scenario"].placed, "drop" if lists == ["leave out"] else "keep": named}
