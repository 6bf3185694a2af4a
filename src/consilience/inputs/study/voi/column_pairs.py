"""Which cost goes with which effect."""

import re
from collections.abc import Iterable
from itertools import permutations

from consilience.errors import InputError, listing
from consilience.inputs.data.draws.table import Columns, distinct
from consilience.inputs.study.voi.column_names import (
    CHANGE,
    COST,
    COST_LETTER,
    EFFECT,
    EFFECT_LETTER,
    UTILITY,
    distinguishing_words,
    strategy_in,
    words_of,
)
from consilience.inputs.study.voi.roles import how_to_name

# What R, and this program, call a column that has no name.
PLACEHOLDER = re.compile(r"(?:V|X|column |\.\.\.)?\d+")
# By strategy, the headings of its cost and its effect.
Pairs = dict[str, tuple[str, ...]]
# The surer words first.
WORDS = [(cost, effect) for effect in (EFFECT, EFFECT_LETTER, UTILITY) for cost in (COST, COST_LETTER)]


def paired_by_name(costs: Columns, effects: Columns, origin: str, in_order: bool) -> Pairs:
    """Given the columns of each. Names that say nothing pair `in_order` only if the user typed them so."""
    if len(costs) != len(effects):
        cause = f"{origin}: there are costs for {listing(list(costs))}, but effects for {listing(list(effects))}."
        raise InputError(cause, fix="Give each strategy one column of each, or name those with --cost and --effect.")
    unnamed = [_are_placeholders(columns) for columns in (costs, effects)]
    names = _strategies(effects, EFFECT) if unnamed == [True, False] else _strategies(costs, COST)
    if costs.keys() == effects.keys() and not all(strategy_in(name, COST) == "" for name in costs):
        return {name: (name, name) for name in costs}
    own, others = (list(map("".join, distinguishing_words(columns))) for columns in (costs, effects))
    placed = list(zip(costs, effects, strict=True))
    agree = sorted(own) == sorted(others) and len(set(own)) == len(own)
    if agree and (own == others or not any(unnamed)):
        by_key = dict(zip(others, effects, strict=True))
        return {name: (cost, by_key[key]) for name, cost, key in zip(names, costs, own, strict=True)}
    crossed = any(key in others and key != other for key, other in zip(own, others, strict=True))
    crossed |= not any(unnamed) and _share_words_across(costs, effects)
    if (in_order or any(unnamed)) and not crossed:
        return dict(zip(names, placed, strict=True))
    shown = listing([f"{cost} with {effect}" for cost, effect in placed], 4)
    cause = f"{origin}: the costs and the effects do not name the same strategies. In order, they would pair {shown}."
    # Nothing shows that their order is right, so it is not offered to be copied.
    raise InputError(cause, fix=f"Give each strategy the same name in both. {how_to_name([[*costs], [*effects]])}")


def _share_words_across(costs: Iterable[str], effects: Iterable[str]) -> bool:
    """Whether a cost and an effect in different places have more words in common than either has with its partner."""
    own, others = distinguishing_words(costs), distinguishing_words(effects)
    shared = [[len({*cost} & {*effect}) for effect in others] for cost in own]
    return any(shared[i][j] > max(shared[i][i], shared[j][j]) for i, j in permutations(range(len(own)), 2))


def _are_placeholders(names: Iterable[str]) -> bool:
    numbers = [int(words_of(name)[-1][:9]) if PLACEHOLDER.fullmatch(name) else -9 for name in names]
    return numbers[0] in (0, 1, 2) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def _strategies(columns: Columns, word: re.Pattern[str]) -> list[str]:
    """Without a word that heads every column. One that heads only some is part of a name, as in low_cost."""
    if not all(map(word.search, columns)):
        return list(columns)
    return distinct([strategy_in(name, word) or "new" for name in columns])


def pairs_among(columns: Iterable[str]) -> tuple[list[Pairs], tuple[re.Pattern[str], ...]]:
    """The pairs among one table's columns, such as cost_usual with qaly_usual, and the words that mark them.

    There are two sets if a strategy has two effects, such as QALYs and life years, or two costs.
    """
    names = list(columns)
    found, words = _pairs_among(names)
    changes = [name for name in names if CHANGE.search(name)]
    # An increment may be worded in two ways, as in Incremental cost and QALYs gained.
    plain = {CHANGE.sub(" ", name): name for name in changes}
    if (not found or UTILITY in words) and len(plain) == len(changes) and (other := _pairs_among(list(plain)))[0]:
        return [{name: tuple(map(plain.__getitem__, own)) for name, own in pairs.items()} for pairs in other[0]], other[
            1
        ]
    return found, words


def _pairs_among(names: list[str]) -> tuple[list[Pairs], tuple[re.Pattern[str], ...]]:
    for words in WORDS:
        sides: tuple[dict[tuple[str, ...], list[str]], ...] = ({}, {})
        for name in names:
            # In low_cost_qaly and cost_low_cost, a word is the strategy's unless it leaves the name of a pair.
            for side, word in zip(sides, words, strict=True):
                for key in {words_of(_without(name, found)) for found in word.finditer(name)}:
                    side.setdefault(key, []).append(name)
        shared = [key for key in sides[0] if key in sides[1] and sides[0][key] != sides[1][key]]
        if not shared:
            continue
        strategies = distinct([_strategy(key, sides[0][key][0], words[0]) for key in shared])
        # Beside qaly_usual and qaly_drug, effect_drug is no outcome.
        for side, word in zip(sides, words, strict=True):
            common = set.intersection(*({_marker(name, word) for name in side[key]} for key in shared))
            side.update(
                {key: [name for name in side[key] if not common or _marker(name, word) in common] for key in shared}
            )
        headings = [[(sides[0][key][end], sides[1][key][end]) for key in shared] for end in (0, -1)]
        found: list[Pairs] = [dict(zip(strategies, own, strict=True)) for own in headings]
        return found[:1] if found[0] == found[1] else found, words
    return [], ()


def _marker(name: str, word: re.Pattern[str]) -> str:
    return word.findall(name)[0].lower()


def _without(name: str, found: re.Match[str]) -> str:
    return strategy_in(f"{name[: found.start()]}\0{name[found.end() :]}", re.compile("\0"))


def _strategy(key: tuple[str, ...], heading: str, word: re.Pattern[str]) -> str:
    names = (_without(heading, found) for found in word.finditer(heading))
    return next(name for name in names if words_of(name) == key) or "new"
