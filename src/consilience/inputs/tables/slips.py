"""A slip in a name makes a new parameter, and a default prior would hide it."""

import re
from collections.abc import Mapping

from consilience.errors import Faults, InputError, listing
from consilience.inputs.tables.evidence import Item
from consilience.inputs.tables.formulas import Formulas
from consilience.inputs.tables.parameters import Parameters
from consilience.inputs.tables.rows import Entry

MOST_COMPARED = 300
DECLARE = "give it a row of a table headed parameter and prior, with 0 to 1 for a proportion."


def refuse_slips(
    lacking: Mapping[str, Entry],
    evidence: Mapping[str, list[Item]],
    items: list[Item],
    formulas: Formulas,
    parameters: Parameters,
    faults: Faults,
) -> set[str]:
    """Of the names that are `lacking` a prior and a row of their own. Returns those refused."""
    new = [name for name in lacking if name not in parameters.listed]
    known = {*parameters.listed, *parameters.definitions, *lacking}
    # Indices and numbers tell the members of a family apart, so only names with the same ones are compared.
    families: dict[tuple[str, ...], list[str]] = {}
    for name in (*parameters.listed, *parameters.definitions, *lacking):
        families.setdefault(tuple(re.findall(r"\d+", name)), []).append(name)
    refused: dict[str, InputError] = {}
    for name in new:
        entry, family = lacking[name], families[tuple(re.findall(r"\d+", name))][:MOST_COMPARED]
        # Of two new names, the slip is the less used, or else the later.
        uses = len(evidence.get(name, ()))
        rivals = (each for each in family if each not in refused and is_slip(name, each))
        for other in rivals:
            is_new = other in lacking and other not in parameters.listed
            lead = len(evidence.get(other, ())) - uses if is_new else 1
            if lead > 0 or (lead == 0 and new.index(other) < new.index(name)):
                refused[name] = _slip(name, entry, other, lacking[other] if lead == 0 else None)
                break
        if 1 < len(name) <= 4 and len(set(name)) == len(name) and set(name) <= known:
            cause = f"{name} could be one parameter, or a product."
            refused[name] = entry.error(cause, f"For a product, write {'*'.join(name)}. For one parameter, {DECLARE}")
    for error in refused.values():
        faults.add(error)
    if not refused and (unlisted := [name for name in new if name in evidence]):
        for name in _idle(items, formulas, parameters)[:1]:
            cause = f"nothing uses the prior of {name}, while no prior is stated for {listing(unlisted)}."
            fix = "If it is one of those, spell them alike. If not, delete this row, or give each of those a row."
            faults.add(parameters.listed[name].error(cause, fix))
    return set(refused)


def _slip(name: str, entry: Entry, other: str, equal: Entry | None) -> InputError:
    """With an `equal`, nothing shows which of the two is the right spelling."""
    if equal:
        differ = "differ only in their letter case" if name.lower() == other.lower() else "are spelt nearly alike"
        cause = f"{name} and {other}, in cell {equal.cell.name}, {differ}, so they could be one parameter or two."
        return entry.error(cause, f"For one, correct whichever is misspelt. If {name} is another, {DECLARE}")
    cause = f"{name} could be a slip for {other}, or a new parameter."
    return entry.error(cause, f"Did you mean {other}? If it is new, {DECLARE}")


def _idle(items: list[Item], formulas: Formulas, parameters: Parameters) -> list[str]:
    """The unused rows of Parameters whose prior, or fixed value, could be a proportion's."""
    spreads = {item.row["random effect"].text.lower() for item in items}
    return [
        name
        for name in parameters.listed
        if (own := parameters.definitions.get(name))
        and not (name in formulas.used or own.uses or own.form == "share")
        and not (name.startswith("sd.") or name.lower() in spreads)
        and 0 <= own.limits[0] <= own.limits[1] <= 1
    ]


def is_slip(name: str, other: str) -> bool:
    """Whether two names differ as by a slip of the fingers, and not as prev.m and prev.f, or prevA and prevB, do."""
    if name == other:
        return False
    words, others = (re.findall(r"[^\W\d_]+", each.lower()) for each in (name, other))
    if "".join(words) == "".join(others):
        return True
    differing = [pair for pair in zip(words, others, strict=False) if pair[0] != pair[1]]
    if len(words) != len(others) or len(differing) != 1:
        return False
    short, long = sorted(differing[0], key=len)
    start = next((k for k, (a, b) in enumerate(zip(short, long, strict=False)) if a != b), len(short))
    end = next((k for k in range(len(short) - start) if short[-1 - k] != long[-1 - k]), len(short) - start)
    own, theirs = short[start : len(short) - end], long[start : len(long) - end]
    if sorted(own) == sorted(theirs):
        return len(short) >= 4 and len(own) <= 3
    if len(long) < 5 or len(theirs) > (2 if len(short) >= 8 and start > 1 and end > 1 else 1):
        return False
    # A letter at either end may name a group, except in a long word that has only lost or gained it.
    return bool(start and end) or (not own and len(short) >= 6)
