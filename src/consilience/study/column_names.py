"""What the name of a column of imported draws says of it, and finding columns by name."""

import re
from collections.abc import Iterable, Sequence

from consilience.errors import InputError, listing, suggestion
from consilience.maths.arrays import Array
from consilience.syntax import split_names

Columns = dict[str, Array]


def _word(words: str) -> re.Pattern[str]:
    """In any letter case, with its ends at anything but a letter, or at a capital, as in totalCost and CostA."""
    return re.compile(
        rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:(?:total[ ._]?)?(?:{words}))(?:(?![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    )


AVERTED = "dalys?[ ._]?(?:averted|avoided)"
COST = _word("costs?")
EFFECT = _word(f"{AVERTED}|effectiveness|effects?|effs?|qalys?|lys?|lyg|life[ ._]?years|utility|utilities")
BURDEN = _word("dalys?(?![ ._]?av)")
COST_LETTER, EFFECT_LETTER = re.compile(r"^[cC](?![a-zA-Z])"), re.compile(r"^[eE](?![a-zA-Z])")
NET_BENEFIT = _word("i?n[mh]?b|net[ ._]?(?:monetary[ ._]?|health[ ._]?)?benefits?")
IN_HEALTH = _word("i?nhb|health")
INCREMENT = _word("in[mh]?b|inc|incr|incremental|increment|delta|diff|difference|Δ")
INPUTS, OUTCOMES = _word("inputs?|param(?:eter)?s?|pars"), _word("outcomes?|outputs?|results?")
STRATEGY = _word("strateg(?:y|ies)|treatment|trt|arm|intervention")
PRICE = re.compile(r"(?i)\d+ ?k\b|\d+,?000\b")
UNITS = re.compile(r"\((?:[£$€¥]|GBP|USD|EUR)\)|(?i:(?<![a-z])total(?![a-z]))")


def strategy_in(header: str, word: re.Pattern[str]) -> str:
    """What is left of a header without the word, as of cost_usual or qaly[2]."""
    rest = UNITS.sub("", word.sub(" ", header, count=1))
    rest = re.sub(r"[ ._]{2,}", " ", rest).strip(" ._-:/")
    return rest[1:-1] if re.fullmatch(r"\[[^][]*\]|\([^()]*\)", rest) else rest


def columns_named(name: str, columns: Iterable[str]) -> list[str]:
    """A column, or elements of a variable, as in theta or nb[2,]. Spaces and letter case count only if they must."""

    def plain(text: str) -> str:
        return "".join(text.split()).lower()

    names, whole = list(columns), re.escape("".join(name.split()))
    elements = re.compile(re.sub(r"(?<=[\[,])(?=,|\\\])", r"\\d+", whole))
    return (
        [each for each in names if each == name]
        or [each for each in names if each.partition("[")[0] == name]
        or [each for each in names if elements.fullmatch(each)]
        or [each for each in names if plain(each) == plain(name)][:1]
    )


def picked(entries: Sequence[str], columns: Columns) -> Columns:
    found: Columns = {}
    for name in (name for entry in entries for name in ([entry] if entry in columns else split_names(entry))):
        if not (names := columns_named(name, columns)):
            fix = suggestion(name, columns, f"The columns are {listing(list(columns), 12)}.")
            raise InputError(f"there is no file or column called {name}.", fix=fix)
        found |= {each: columns[each] for each in names}
    return found
