"""Which rows count. Where a row shows signs of having been taken out, only its `use` can settle that."""

from collections.abc import Iterable, Iterator, Mapping

from consilience.errors import Cell, Faults, InputError
from consilience.inputs.data.cells.sheet import HIDDEN, STRUCK
from consilience.inputs.data.row_marks import ABOUT_EXCLUSION, USE_WORDS, exclusions, is_ticked, summary_formula
from consilience.inputs.tables.headings import LONGEST_HEADING
from consilience.inputs.tables.rows import Entry, Mark, Row
from consilience.messages import Message, note

MARKING_LOOKS = (HIDDEN, STRUCK)
SETTLE = "Write no under use to leave it out, or yes to count it. Add a column headed use if there is none."


def marks_in(columns: Iterable[list[Entry]]) -> dict[int, Mark]:
    """By the number of its row, the first sign in these columns of a table that it was taken out."""
    marks: dict[int, Mark] = {}
    for entries in columns:
        signs = exclusions(entries[0].heading, {entry.text for entry in entries})
        for entry in (entry for entry in entries if entry.text in signs):
            marks.setdefault(entry.cell.row, Mark(entry, *signs[entry.text]))
    return marks


def marks_on(
    row: Row, looks: Mapping[Cell, str], formulas: Mapping[Cell, str], subheading: Entry | None
) -> Iterator[Mark]:
    """The signs in the row's looks and formulas, and in the `subheading` above it."""
    for entry in (row[column] for column in row.filled() if column != "use"):
        if looks.get(entry.cell) in MARKING_LOOKS:
            yield Mark(entry, f"this is {looks[entry.cell]}")
        if entry.cell in formulas and (sign := summary_formula(formulas[entry.cell], entry.cell.column)):
            yield Mark(entry, *sign)
    if subheading and ABOUT_EXCLUSION.search(said := subheading.text[:LONGEST_HEADING]):
        yield Mark(row.first, f"this row is below “{said}”")


def is_used(row: Row, cautions: list[Message]) -> bool:
    use, mark = row["use"], row.mark
    used = USE_WORDS[use.text.lower()] if use.text.lower() in USE_WORDS else use.truth(not mark)
    if mark and not use and not mark.is_plain:
        raise unsettled(mark.entry, f"{mark.sign}, so the row could be meant to count, or not.")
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
    asked = {row.first.cell for row in questioned} | {row.first.cell for row in rows if row.mark}
    marks = [row for row in rows if "use" in row.entries]
    answers = {row.first.cell: USE_WORDS.get(row["use"].text.lower()) for row in marks}
    ticked = is_ticked(answers.values(), [answer for cell, answer in answers.items() if cell not in asked])
    for row in marks:
        if not row["use"] and not row.mark and (ticked or row["use"].text):
            cause = "this row is not marked for use, so it could be counted or left out."
            faults.add(row["use"].error(cause, "Write yes to count it, or no to leave it out."))
