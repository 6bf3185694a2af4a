"""A table's header, in one row or two: where each column is, and what is doubtful about the rest."""

import re
from itertools import zip_longest

from consilience.errors import listing, nearest
from consilience.sheets.columns import DECISION, EVIDENCE, SHEETS
from consilience.sheets.headings import column_meant, plain, setting_meant
from consilience.sheets.rows import Entry

MULTIPLES = r"(?<![2-9])0,?00s?\b|thousand|[mb]illion|[£$€¥] ?(?:k|m|bn)\b|\((?:k|m|bn)\)|\b10\^|[x×] ?10|‰"
UNITS = re.compile(rf"(?i)\bper\b|/ ?10|{MULTIPLES}|\blog|\bln\b")
LEAVING_OUT = re.compile(r"exclu|omit|drop|ignore|skip|leaveout")
NUMBER_COLUMNS = ("events", "total", "exposure", "estimate", "se", "sd", "lower", "upper", "interval")
AMOUNT_COLUMNS = ("prior", "cost", "effect", "net benefit", "sizes", "fixed cost", "cost each")


def read_header(header: list[Entry], role: str, cautions: list[str]) -> dict[str, int]:
    """The place of each column. Where its own name and an alias are both there, the alias is taken for notes."""
    claims: dict[str, list[Entry]] = {}
    for entry in filter(None, header):
        meant = column_meant(entry.text, role) or (role == DECISION and setting_meant(entry.text))
        claims.setdefault(meant or "", []).append(entry)
    unknown, places = claims.pop("", []), {}
    claims.pop("notes", None)
    for name, entries in claims.items():
        chosen = [entry for entry in entries if plain(entry.text) == plain(name)] or entries
        if len(chosen) > 1 and name != "source":
            cause = f"{chosen[0].text} and {chosen[1].text} both seem to head the {name}."
            raise chosen[1].error(cause, f"Call one of them {name}, and give the other its own name or none.")
        places[name] = chosen[0].cell.column
        unknown += [entry for entry in entries if entry is not chosen[0] and name != "source"]
        if name in (*NUMBER_COLUMNS, *AMOUNT_COLUMNS) and UNITS.search(chosen[0].text):
            said = f"{chosen[0].cell}: the numbers under “{chosen[0].text}” were used as they stand, in those units."
            cautions.append(said)
    _report_unknown(unknown, [each.name for each in SHEETS[role] if each.name not in places], cautions)
    return places


def _report_unknown(headings: list[Entry], missing: list[str], cautions: list[str]) -> None:
    passed = []
    for entry in headings:
        named = [name for name in missing if re.search(rf"(?i)\b{name}\b", entry.text)]
        if "use" in missing and LEAVING_OUT.match(plain(entry.text)):
            said = f"the column “{entry.text}” left no row out. For that, head a column use, and write no in it."
            cautions.append(f"{entry.cell}: {said}")
        elif (meant := named[0] if named else nearest(entry.text, missing)) and meant != "notes":
            said = f"{entry.cell}: the column “{entry.text}” was not used. If it is the {meant}, head it {meant}."
            cautions.append(said)
        else:
            passed.append(entry)
    if passed:
        names = listing([f"“{entry.text}”" for entry in passed])
        cautions.append(f"Note: {passed[0].cell}: what stands under {names} was taken for notes.")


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
