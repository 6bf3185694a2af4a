"""A table's header, in one row or two: where each column is, and what becomes of the rest."""

import difflib
import re
from itertools import zip_longest

from consilience.errors import listing
from consilience.inputs.data.row_marks import TRUTHS, is_notes
from consilience.inputs.tables.columns import DECISION, EVIDENCE, FAMILIES, KINDS, NUMBER_COLUMNS, SCALES, SHEETS
from consilience.inputs.tables.headings import LONGEST_HEADING, column_meant, plain, setting_meant
from consilience.inputs.tables.rows import Entry
from consilience.messages import Message, note

_PRIOR = r"(?:ratio |~ ?)?(?:[-(\[]?\.?\d.*|[a-z]+\(.*\d.*)"
# What the optional columns hold. Were one passed over, nothing else would show that it is missing.
CONTENTS = {
    "weight": r"0?[.,]\d+|[01]|\d\d?(?:[.,]\d+)? ?%|100 ?%",
    "random effect": "|".join(TRUTHS),
    "bias": rf"(?![\d/ ]+$){_PRIOR}",
    "prior": _PRIOR,
    "scale": "|".join(SCALES),
    "kind": "|".join(KINDS),
    "family": "|".join(FAMILIES),
    "level": r"0?[.,][89]\d*|[89]\d(?:[.,]\d+)? ?%?",
    "fixed cost": r"[£$€]?\d[\d.,]*",
    "cost each": r"[£$€]?\d[\d.,]*",
}


def read_header(header: list[Entry], role: str) -> dict[str, int]:
    """The place of each column. Where its own name and an alias are both there, the alias is taken for notes."""
    claims: dict[str, list[Entry]] = {}
    for entry in filter(None, header):
        meant = column_meant(entry.text, role) or (role == DECISION and setting_meant(entry.text))
        if meant and meant != "notes":
            claims.setdefault(meant, []).append(entry)
    totals = sorted(claims.get("total", ()), key=lambda entry: entry.text)
    if [entry.text for entry in totals] == ["N", "n"] and not claims.keys() & {"events", "estimate"}:
        claims["total"], claims["events"] = totals[:1], totals[1:]
    places = {}
    for name, entries in claims.items():
        chosen = [entry for entry in entries if plain(entry.text) == plain(name)] or entries
        if len(chosen) > 1 and name != "source":
            cause = f"{chosen[0].text} and {chosen[1].text} both seem to head the {name}."
            raise chosen[1].error(cause, f"Call one of them {name}, and give the other its own name or none.")
        places[name] = chosen[0].cell.column
    return places


def check_unread(header: list[Entry], places: dict[str, int], rows: list[list[Entry]], role: str) -> list[Message]:
    """A column is taken for notes, unless both its heading and its cells are like those of one that is missing."""
    missing, passed = [each.name for each in SHEETS[role] if each.name in CONTENTS.keys() - places.keys()], []
    for place, entry in enumerate(header):
        text = entry.text[:LONGEST_HEADING]
        if not entry or place in places.values() or column_meant(text, role) in ("notes", "source") or is_notes(text):
            continue
        named = [name for name in missing if re.search(rf"(?i)(?<![a-z]){name}s?(?: ?[(\[?]| (?:for|in|of) |$)", text)]
        near = [name for name in missing if abs(len(name) - len(text)) <= 1]
        cells = [row[place].text[:LONGEST_HEADING] for row in rows if row[place]]
        for meant in named or difflib.get_close_matches(plain(text), near, 1, 0.8):
            if cells and all(re.fullmatch(CONTENTS[meant], cell, re.IGNORECASE) for cell in cells):
                cause = f"the column “{text}” could be the {meant}, or only notes."
                raise entry.error(cause, f"If it is the {meant}, head it {meant}. If not, head it “notes: {text}”.")
        passed.append(entry)
    said = f"what stands under {listing([f'“{entry.text}”' for entry in passed])} was taken for notes."
    return [note("column-not-read", said, passed[0].cell)] if passed else []


def holds_numbers(heading: Entry) -> bool:
    return column_meant(heading.text, EVIDENCE) in NUMBER_COLUMNS


def joined_rows(upper: list[Entry], lower: list[Entry]) -> list[Entry]:
    """A heading over several columns gives its level and its units to each, as '90% CI' does to both ends."""
    joined, over = [], ""
    for high, low in zip_longest(upper, lower):
        over = (high.text if high else over) if low and holds_numbers(low) else ""
        if over and over != low.text:
            # Counts under 'Prevalence (%)' are still counts.
            unwanted = "[][%]" if column_meant(low.text, EVIDENCE) in ("events", "total", "exposure") else "[][]"
            low = Entry(f"{low.text} [{re.sub(unwanted, '', over[:60])}]", low.cell, "")
        joined.append(low or (low if high is None else high))
    return joined
