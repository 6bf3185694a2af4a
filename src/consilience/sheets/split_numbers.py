"""A number such as 12,500 that a CSV file's commas cut in two, pushing its end into a column that is not read."""

import re
from collections.abc import Mapping

from consilience.sheets.columns import AMOUNT_COLUMNS, NUMBER_COLUMNS
from consilience.sheets.headings import LONGEST_HEADING, is_notes
from consilience.sheets.rows import Entry

HEAD = re.compile(r"(?<![\w.,])[1-9]\d{0,2}$")
TAIL = re.compile(r"\d{3}(?![\d,\w])(?:\.\d+)?")
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)%?")
YEAR = re.compile(r"(?:19|20)\d\d")
# Numbers within this factor of each other may be of one kind.
ALIKE = 15
MOST_COMPARED = 200


def refuse_split_numbers(rows: list[list[Entry]], places: Mapping[str, int]) -> None:
    """`rows` are one table's, under their headings, and `places` has the columns that are read."""
    amounts = AMOUNT_COLUMNS if "estimates" not in places or "sizes" in places else ()
    numeric = {places[name] for name in (*NUMBER_COLUMNS, *amounts, "weight", "level") if name in places}
    for row in rows:
        if (at := _split(row, numeric, places)) is None:
            continue
        for column, entry in enumerate(row[at + 1 :], at + 1):
            if column not in numeric and _is_number(entry) and not _belongs(entry, column, rows):
                refuse_pair(
                    row[at], row[at + 1], f"If they are two, move “{entry.heading}” to the left of the numbers."
                )


def _belongs(entry: Entry, column: int, rows: list[list[Entry]]) -> bool:
    """Whether a number is like the others of its column. Notes may hold anything, so there none is."""
    if YEAR.fullmatch(entry.text) and re.search(r"(?i)year|date", entry.heading):
        return True
    if not entry.heading or is_notes(entry.heading) or not NUMBER.fullmatch(entry.text):
        return False
    own = abs(float(entry.text.rstrip("%")))
    others = (row[column] for row in rows[:MOST_COMPARED] if column < len(row) and row[column] is not entry)
    return any(
        NUMBER.fullmatch(other.text)
        and not YEAR.fullmatch(other.text)
        and own / ALIKE <= abs(float(other.text.rstrip("%"))) <= own * ALIKE
        for other in others
    )


def is_pair(left: Entry, right: Entry) -> bool:
    return bool(HEAD.search(left.text[-LONGEST_HEADING:]) and TAIL.match(right.text))


def refuse_pair(left: Entry, right: Entry, otherwise: str) -> None:
    head, tail = left.text[-40:], right.text[:40]
    raise left.error(
        f"{head},{tail} could be one value, or {head} and {tail} in two cells.",
        f'If it is one, put it in quotes: "{head},{tail}". {otherwise}',
    )


def _is_number(entry: Entry) -> bool:
    return bool(NUMBER.fullmatch(entry.text) or TAIL.fullmatch(entry.text.rstrip(")]")))


def _split(row: list[Entry], numeric: set[int], places: Mapping[str, int]) -> int | None:
    """The last column whose cell, joined to the next, would leave no more events than their total."""
    for at in sorted(numeric, reverse=True):
        if at + 1 < len(row) and is_pair(row[at], row[at + 1]):
            texts = [entry.text for entry in row] + [""]
            texts[at : at + 2] = [texts[at] + texts[at + 1]]
            counts = [texts[places[name]] for name in ("events", "total") if name in places]
            is_count = len(counts) == 2 and counts[0].isdecimal() and row[places["total"]]
            if not is_count or (counts[1].isdecimal() and float(counts[0]) <= float(counts[1])):
                return at
    return None
