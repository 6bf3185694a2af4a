"""A number such as 12,500 that a CSV file's commas cut in two, pushing its end into a column that is not read."""

import re
from collections.abc import Mapping

from consilience.sheets.columns import AMOUNT_COLUMNS, NUMBER_COLUMNS
from consilience.sheets.headings import LONGEST_HEADING, plain
from consilience.sheets.rows import Entry

HEAD = re.compile(r"(?<![\w.,])[1-9]\d{0,2}$")
TAIL = re.compile(r"\d{3}(?![\d,\w])(?:\.\d+)?")
NUMBER = re.compile(r"[-+]?\.?\d[\d.]*%?")
YEAR = re.compile(r"(?:19|20)\d\d")


def refuse_split_numbers(rows: list[list[Entry]], places: Mapping[str, int]) -> None:
    """`rows` are one table's, under their headings, and `places` has the columns that are read."""
    amounts = AMOUNT_COLUMNS if "estimates" not in places or "sizes" in places else ()
    numeric = {places[name] for name in (*NUMBER_COLUMNS, *amounts, "weight", "level") if name in places}
    splits = [_split(row, numeric, places) for row in rows]
    for column in sorted({k for row in rows for k, entry in enumerate(row) if k not in numeric and _is_number(entry)}):
        filled = [
            (row, at) for row, at in zip(rows, splits, strict=True) if column < len(row) and _is_number(row[column])
        ]
        pushed = [(row, at) for row, at in filled if at is not None and at < column]
        if not pushed:
            continue
        heading = plain(pushed[0][0][column].heading)
        if heading and not heading.startswith(("note", "comment", "remark")):
            # A column that holds numbers of its own shows them in rows where nothing can have been cut.
            has_own = len(pushed) < len(filled) or all(YEAR.fullmatch(row[column].text) for row, _ in pushed)
            if has_own or (len(pushed) == len(rows) > 1 and any(at + 1 < column for _, at in pushed)):
                continue
        row, at = pushed[0]
        refuse_pair(row[at], row[at + 1], f"If they are two, add a word to the {row[column].text}, or save as xlsx.")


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
            if not (len(counts) == 2 and all(map(str.isdecimal, counts)) and float(counts[0]) > float(counts[1])):
                return at
    return None
