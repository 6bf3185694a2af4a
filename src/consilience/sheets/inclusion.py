"""Which rows count. Where a row shows signs of having been taken out, only its `use` can settle that."""

import re
from collections.abc import Iterable, Mapping

from consilience.errors import Cell, Faults, InputError
from consilience.messages import Message, note
from consilience.sheets.headings import LONGEST_HEADING, is_notes
from consilience.sheets.rows import TRUTHS, Entry, Mark, Row, is_result

_OUT = (
    r"excl(?:\.|uded?)?|omit(?:ted)?|drop(?:ped)?(?![- ]?outs?)|ignored?|skip(?:ped)?|removed?|le(?:ave|ft) out"
    r"|not (?:used|included|eligible)|ineligible|do(?: not|n['’]t) (?:use|include)|superseded|withdrawn|retracted"
    r"|(?<!in )duplicated?"
)
EXCLUDING_COLUMN = re.compile(rf"(?i)(?:{_OUT})\??")
ABOUT_EXCLUSION = re.compile(rf"(?i)(?<![a-z])(?:{_OUT}|exclusion)(?![a-z])")
ABOUT_INCLUSION = re.compile(
    r"(?i)(?<![a-z])(?:^use|incl|keep|kept|eligib|active|valid$|selected|retain|analys|analyz)"
)
# A clause about the row itself, and not about whom its study left out.
EXCLUDING_REMARK = re.compile(
    rf"(?i)(?:^|[;:,.(\[] ?| [-–—] )(?:(?:to|should) (?:be )?)?(?:{_OUT})"
    r"(?: (?:this|it|rows?|study|trial|source)\b.*| (?:from|because|as|due|by|of|for|in|on|after|here)\b.*"
    r"| ?(?:[-–—:;,.!?()\]].*)?)$"
)
USE_WORDS = {"exclude": False, "excluded": False, "omit": False, "include": True, "included": True, "use": True}
MARKING_LOOKS = ("hidden", "struck through")
SETTLE = "Write no under use to leave it out, or yes to count it. Add a column headed use if there is none."


def mark_of(row: Row, looks: Mapping[Cell, str], subheading: Entry | None) -> Mark | None:
    """The first sign that the row was taken out: its looks, the `subheading` above it, or a column that says so."""
    for entry in (row[column] for column in row.filled() if column != "use"):
        if looks.get(entry.cell) in MARKING_LOOKS:
            return Mark(entry, f"this is {looks[entry.cell]}")
    if subheading and ABOUT_EXCLUSION.search(said := subheading.text[:LONGEST_HEADING]):
        return Mark(row.first, f"this row is below “{said}”")
    return next(filter(None, map(_mark_in, (*row.others, row["source"]))), None)


def _mark_in(entry: Entry) -> Mark | None:
    said, heading = entry.text[:LONGEST_HEADING], entry.heading[:LONGEST_HEADING]
    answer, sign = TRUTHS.get(said.lower()), f"this row has “{said}” under “{heading}”"
    if is_notes(heading):
        heading = ""
    if EXCLUDING_COLUMN.fullmatch(heading) and answer:
        # Under 'excluded', 1 may be a number of people.
        return Mark(entry, sign, is_plain=said != "1" or not heading.lower().rstrip("?").endswith(("ed", "n")))
    if ABOUT_EXCLUSION.search(heading):
        gives_reason = EXCLUDING_COLUMN.fullmatch(heading) or re.search(r"(?i)reason|why", heading)
        if answer or (gives_reason and answer is None and not is_result(entry)):
            return Mark(entry, sign)
    elif ABOUT_INCLUSION.search(heading) and answer is False and said.lower() != "none":
        return Mark(entry, sign)
    return Mark(entry, f"this row is marked “{said}”") if EXCLUDING_REMARK.search(said) else None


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
