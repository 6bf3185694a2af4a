"""The settings of the Decision sheet, each a label with its value to the right."""

import difflib
import re
from typing import TypeAlias

from consilience.inputs.data.split_numbers import is_pair
from consilience.inputs.tables.columns import SETTINGS
from consilience.inputs.tables.headings import LONGEST_HEADING, MULTIPLES, is_numeric, setting_meant
from consilience.inputs.tables.rows import Entry, split_error

# Units that a setting cannot have, besides multiples.
SETTING_UNITS = re.compile(r"(?i)^(?:k|m|bn|%)$|month|week|\bdays?\b")

Settings: TypeAlias = dict[str, list[Entry]]


def read_setting(entries: list[Entry], settings: Settings, under_header: bool, separator: str) -> bool:
    """Whether the row is a setting. If so, it is added to them."""
    label, *values = [entry for entry in entries if entry.value != ""]
    if not (name := setting_meant(label.text)):
        return False
    if separator == "," and len(values) > 1 and is_pair(values[0].text, values[1].text):
        raise split_error(values[0], values[1], f"If not, this row cannot be the {name}: rename it.")
    # A strategy may be called 'Population' or 'Threshold'.
    if under_header and name != "value together" and len(values) > 1 and all(is_numeric(v.value) for v in values[:2]):
        return False
    kept = [Entry(each.value, each.cell, label.text) for each in values if each]
    # The cell after the value may hold its unit, or a remark.
    if len(kept) > 1 and len(kept[1].text.split()) == 1:
        _refuse_unit(name, kept[1], kept[1].text)
    add_setting(settings, name, kept if name == "value together" else kept[:1])
    return True


def setting_like(label: str) -> str | None:
    """The setting that this label, which is not one, may be meant for."""
    name, known = label.lower()[:LONGEST_HEADING], [each.name for each in SETTINGS if each.name != "value together"]
    meant = [each for each in known if each.split()[0] in name] or difflib.get_close_matches(name, known, 1, 0.75)
    return meant[0] if meant else None


def add_setting(settings: Settings, name: str, entries: list[Entry]) -> None:
    for entry in entries:
        _refuse_unit(name, entry, entry.heading)
    known = settings.setdefault(name, [])
    if known and entries and name != "value together" and known[0].text != entries[0].text:
        raise entries[0].error(f"the {name} is already given, in cell {known[0].cell.name}.", "Keep one of them.")
    known += entries


def _refuse_unit(setting: str, entry: Entry, text: str) -> None:
    if setting not in ("value together", "currency") and (MULTIPLES.search(text) or SETTING_UNITS.search(text)):
        fix = "Give the number in full, a time in years, or a percentage with its sign. Then remove the unit."
        raise entry.error(f"the {setting} cannot be given in the units of “{text[:LONGEST_HEADING]}”.", fix)
