"""Which rows count. Where a row shows signs of having been taken out, only its `use` can settle that."""

import re
from collections.abc import Iterable, Mapping

from consilience.errors import Cell, Faults, InputError
from consilience.messages import Message, note
from consilience.sheets.headings import LONGEST_HEADING, is_numeric
from consilience.sheets.rows import TRUTHS, Entry, Mark, Row

_OUT = (
    r"exclude[d]?|omit(?:ted)?|drop(?:ped)?|ignored?|skip(?:ped)?|removed?|le(?:ave|ft) out|not (?:used|included)"
    r"|do(?: not|n['’]t) (?:use|include)|superseded|withdrawn|retracted|duplicated?"
)
EXCLUDING_COLUMN = re.compile(rf"(?i)(?:{_OUT})\??")
ABOUT_EXCLUSION = re.compile(rf"(?i)(?<![a-z])(?:{_OUT}|exclusion(?!s| crit))(?![a-z])")
# A remark on the row itself, and not on whom its study left out.
EXCLUDING_REMARK = re.compile(
    rf"(?i)[(\[]?(?:{_OUT})(?: (?:this )?(?:rows?|study|studies|trials?|sources?|evidence))?"
    r"(?: ?[-–—:;,.!?()\]].*"
    r"| (?:from (?:the |this )?(?:\w+ )?(?:analys|model|synth|meta)|because|as|due|by|of)\w*\b.*)?"
)
USE_WORDS = {"exclude": False, "excluded": False, "omit": False, "include": True, "included": True, "use": True}
MARKING_LOOKS = ("hidden", "struck through")
SETTLE = "Write no under use to leave it out, or yes to count it. Add a column headed use if there is none."


def mark_of(row: Row, looks: Mapping[Cell, str], subheading: Entry | None) -> Mark | None:
    """The first sign that the row was taken out: its looks, the `subheading` above it, or a column that says so."""
    for entry in (row[column] for column in row.filled() if column != "use"):
        if looks.get(entry.cell) in MARKING_LOOKS:
            return Mark(entry, f"this is {looks[entry.cell]}")
    if subheading and EXCLUDING_REMARK.fullmatch(subheading.text[:LONGEST_HEADING]):
        return Mark(row.first, f"this row is below “{subheading.text}”")
    for entry in row.others:
        said, heading = entry.text[:LONGEST_HEADING], entry.heading[:LONGEST_HEADING]
        if ABOUT_EXCLUSION.search(heading):
            is_yes = TRUTHS.get(said.lower())
            if is_yes or (is_yes is None and not is_numeric(entry.value)):
                # Under 'excluded', 1 may be a number of people.
                is_plain = is_yes and EXCLUDING_COLUMN.fullmatch(heading) and (said != "1" or heading[-2:] != "ed")
                return Mark(entry, f"this row has “{said}” under “{heading}”", is_plain=bool(is_plain))
        elif EXCLUDING_REMARK.fullmatch(said):
            return Mark(entry, f"this row is marked “{said}”")
    if found := re.search(rf"(?i)[(\[](?:{_OUT})[)\]]", row["source"].text):
        return Mark(row["source"], f"this row is marked “{found[0]}”")
    return None


def is_used(row: Row, cautions: list[Message]) -> bool:
    use, mark = row["use"], row.mark
    used = USE_WORDS[use.text.lower()] if use.text.lower() in USE_WORDS else use.truth(not mark)
    if mark and not use and not mark.is_plain:
        raise unsettled(mark.entry, f"{mark.sign}, so it may have been taken out.")
    if mark and used and mark.is_plain:
        raise use.error(f"this counts the row, but {mark.sign}.", "Change one of them.")
    if not used:
        cautions.append(note("row-left-out", "this row was left out, as the table asks.", row.first.cell))
    elif mark:
        cautions.append(note("marked-row-used", f"{mark.sign}, but its row was counted, as use asks.", mark.entry.cell))
    return used


def rows_in_use(rows: list[Row], cautions: list[Message], faults: Faults) -> list[Row]:
    used = []
    for row in rows:
        with faults.caught():
            if is_used(row, cautions):
                used.append(row)
    return used


def unsettled(entry: Entry, cause: str) -> InputError:
    return entry.error(cause, SETTLE)


def refuse_unticked(rows: list[Row], questioned: Iterable[Row], faults: Faults) -> None:
    """Where some rows say yes unasked, and none says no, an empty cell may be how the others are left out."""
    asked = {row.first.cell for row in questioned} | {row.first.cell for row in rows if row.mark}
    marks = [row for row in rows if "use" in row.entries]
    answers = {row.first.cell: USE_WORDS.get(text := row["use"].text.lower(), TRUTHS.get(text)) for row in marks}
    ticked = any(answer and cell not in asked for cell, answer in answers.items()) and False not in answers.values()
    for row in marks:
        if not row["use"] and not row.mark and (ticked or row["use"].text):
            cause = "this row is not marked for use, so it could be counted or left out."
            faults.add(row["use"].error(cause, "Write yes to count it, or no to leave it out."))
