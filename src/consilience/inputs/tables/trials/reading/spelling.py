"""Names that may be one name spelt in two ways: in case, spacing, punctuation or order, or by a slip of one letter.

Names whose numbers differ are different, as are short words such as PCI and PTCA, or the A and B of Drug A and Drug B.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import combinations, islice

from consilience.errors import Faults
from consilience.inputs.tables.rows import Entry

# A shorter word with one letter changed is usually another abbreviation.
MIN_WORD = 5
MAX_COMPARED = 50
_TOKEN = re.compile(r"\d+(?:[.,]\d+)?|[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")
_IGNORED = re.compile(r"(?i)\bet al\b\.?|\band\b|\bplus\b")
# Signs that tell ER+ from ER-, and <65 from >65.
_SIGNS = re.compile(r"[<>≤≥]|[-+]$")


def refuse_two_spellings(
    entries: Iterable[Entry],
    noun: str,
    distinct: Collection[str],
    faults: Faults,
    may_be_slip: Callable[[str, str], bool],
) -> None:
    """`may_be_slip` says whether two names that differ by a letter, or in order, could be the same one."""
    firsts: dict[str, Entry] = {}
    for entry in entries:
        firsts.setdefault(entry.text, entry)
    for one, other, is_same in _alike(list(firsts)):
        if one not in distinct and other not in distinct and (is_same or may_be_slip(one, other)):
            cause = f"“{other}” could be the {noun} “{one}” of cell {firsts[one].cell.name}, spelt another way."
            fix = f'Spell it one way throughout. If they do differ, add the setting distinct = ["{other}"].'
            faults.add(firsts[other].error(cause, fix))


def likeness(name: str) -> str:
    """What is left of a name without its case, accents, spacing and punctuation."""
    return "".join(_tokens(name)) + "".join(_SIGNS.findall(name)) or name


def slips_for(name: str, names: Iterable[str]) -> list[str]:
    return [other for other in names if other != name and _is_slip(_tokens(name), _tokens(other))]


def _tokens(name: str) -> list[str]:
    bare = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    found = _TOKEN.findall(_IGNORED.sub(" ", bare))
    return [f"#{float(each.replace(',', '.')):.15g}" if each[0].isdecimal() else each.casefold() for each in found]


def _alike(names: list[str]) -> Iterator[tuple[str, str, bool]]:
    """Each pair in the order of the names, and whether they are the same but for their form."""
    tokens, buckets, seen = {name: _tokens(name) for name in names}, dict[str, list[str]](), set[tuple[str, str]]()
    for name, own in tokens.items():
        # Two texts one slip apart are the same once a letter is dropped from each, or from one.
        text = likeness(name)
        shorter = {text[:at] + text[at + 1 :] for at, letter in enumerate(text) if letter.isalpha()}
        for key in {text, " ".join(sorted(own)) or text, *(shorter if len(text) >= MIN_WORD else ())}:
            buckets.setdefault(key, []).append(name)
    for pair in (pair for own in buckets.values() for pair in combinations(islice(own, MAX_COMPARED), 2)):
        if pair not in seen:
            seen.add(pair)
            one, other = pair
            if likeness(one) == likeness(other):
                yield one, other, True
            elif _is_slip(tokens[one], tokens[other]) or _is_reordered(tokens[one], tokens[other]):
                yield one, other, False


def _is_reordered(one: list[str], other: list[str]) -> bool:
    """As A + B is B + A. With two numbers, the order says which dose is whose."""
    return one != other and sorted(one) == sorted(other) and sum(word[0] == "#" for word in one) < 2


def _is_slip(one: list[str], other: list[str]) -> bool:
    differing = [pair for pair in zip(one, other, strict=False) if pair[0] != pair[1]]
    if len(one) != len(other) or len(differing) != 1:
        return False
    short, long = sorted(differing[0], key=len)
    if len(long) < MIN_WORD or "#" in short + long or len(long) - len(short) > 1:
        return False
    at = next((at for at, (a, b) in enumerate(zip(short, long, strict=False)) if a != b), len(short))
    if len(short) < len(long):
        return short[at:] == long[at + 1 :]
    is_swap = short[at : at + 2] == long[at : at + 2][::-1] and short[at + 2 :] == long[at + 2 :]
    # druga and drugb are labels.
    is_label = at == len(long) - 1 and {short[at], long[at]} <= set("abcdefghxyz")
    return is_swap or (short[at + 1 :] == long[at + 1 :] and not is_label)
