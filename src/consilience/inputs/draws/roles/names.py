"""Strategies as headings name them: finding columns by name, and pairing each cost with its effect."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import permutations

from consilience.errors import InputError, listing
from consilience.inputs.draws.roles import keywords as kw
from consilience.inputs.draws.roles.outcomes import Headings, how_to_name
from consilience.inputs.draws.table import Columns, distinct

# What R, and this program, call a column that has no name.
PLACEHOLDER = re.compile(r"(?:V|X|column |\.\.\.)?\d+")
# The surer words first.
WORDS = [(cost, effect) for effect in (kw.EFFECT, kw.EFFECT_LETTER, kw.UTILITY) for cost in (kw.COST, kw.COST_LETTER)]


def strategy_in(heading: str, word: re.Pattern[str]) -> str:
    """What is left of a heading without the word, as usual is of cost_usual, and 2 of qaly[2]."""
    return _tidied(word.sub(" ", heading, count=1))


def _tidied(text: str) -> str:
    rest = re.sub(r"[ ._]{2,}", " ", kw.UNITS.sub("", text)).strip(" ._-:/")
    return rest[1:-1] if re.fullmatch(r"\[[^][]*\]|\([^()]*\)", rest) else rest


def words_of(name: str) -> tuple[str, ...]:
    """A name's words and numbers in lower case, without the marks that R or a user puts between them."""
    return tuple(re.findall(r"[^\W\d_]+|\d+|[+<>]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def distinguishing_words(names: Iterable[str]) -> list[tuple[str, ...]]:
    """Each name's words, but for those that all start or end with. So drug_A and drug_B are a and b."""
    split = [words_of(name) for name in names]
    for end in (0, -1):
        while all(split) and len({words[end] for words in split}) == 1:
            split = [words[1:] if end == 0 else words[:-1] for words in split]
    return split


def columns_named(name: str, columns: Iterable[str]) -> list[str]:
    """The column, or the elements of a variable, that a name such as theta or nb[2,] means.

    Spaces and letter case count only where they tell columns apart.
    """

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


def paired_by_name(costs: Columns, effects: Columns, origin: str, in_order: bool) -> Headings:
    """Each strategy's cost and effect. Names that do not match pair by place if typed `in_order`, or placeholders."""
    if len(costs) != len(effects):
        cause = f"{origin}: there are costs for {listing(list(costs))}, but effects for {listing(list(effects))}."
        raise InputError(cause, fix="Give each strategy one column of each, or name those with --cost and --effect.")
    unnamed = _are_placeholders(costs) or _are_placeholders(effects)
    only_effects_named = unnamed and not _are_placeholders(effects)
    names = _strategies(effects, kw.EFFECT) if only_effects_named else _strategies(costs, kw.COST)
    if costs.keys() == effects.keys() and not all(strategy_in(name, kw.COST) == "" for name in costs):
        return {name: (name, name) for name in costs}
    own, others = (list(map("".join, distinguishing_words(columns))) for columns in (costs, effects))
    placed = list(zip(costs, effects, strict=True))
    agree = sorted(own) == sorted(others) and len(set(own)) == len(own)
    if agree and (own == others or not unnamed):
        by_key = dict(zip(others, effects, strict=True))
        return {name: (cost, by_key[key]) for name, cost, key in zip(names, costs, own, strict=True)}
    crossed = any(key in others and key != other for key, other in zip(own, others, strict=True))
    crossed = crossed or (not unnamed and _share_words_across(costs, effects))
    if (in_order or unnamed) and not crossed:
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
    """The headings without a word that all have. One that only some have is part of a name, as in low_cost."""
    if not all(map(word.search, columns)):
        return list(columns)
    return distinct([strategy_in(name, word) or "new" for name in columns])


@dataclass(frozen=True)
class OutcomePairing:
    """The `pairs` among a table's headings, such as cost_usual with qaly_usual, and the two `words` that mark them.

    The `alternatives` differ from them where a strategy has two costs, or two effects such as QALYs and life years.
    """

    pairs: Headings = field(default_factory=dict)
    alternatives: Headings = field(default_factory=dict)
    words: tuple[re.Pattern[str], ...] = ()

    @property
    def candidates(self) -> list[tuple[str, tuple[str, ...]]]:
        return [*self.pairs.items(), *self.alternatives.items()]


def pairs_among(columns: Iterable[str]) -> OutcomePairing:
    headings = {name: name for name in columns}
    pairing = _pairing(headings)
    if pairing.pairs and kw.UTILITY not in pairing.words:
        return pairing
    # An increment may be worded in two ways, as in Incremental cost and QALYs gained.
    changes = list(filter(kw.CHANGE.search, headings))
    plain = {kw.CHANGE.sub(" ", name): name for name in changes}
    return other if len(plain) == len(changes) and (other := _pairing(plain)).pairs else pairing


def _pairing(headings: dict[str, str]) -> OutcomePairing:
    """`headings` are keyed by the text to search in each."""
    for words in WORDS:
        costs, effects = (_by_strategy(headings, word) for word in words)
        if keys := [key for key in costs if key in effects and list(costs[key]) != list(effects[key])]:
            break
    else:
        return OutcomePairing()
    pairing = OutcomePairing(words=words)
    strategies = distinct([next(iter(costs[key].values())) or "new" for key in keys])
    cost_names = _commonly_worded([costs[key] for key in keys], words[0])
    effect_names = _commonly_worded([effects[key] for key in keys], words[1])
    for strategy, cost, effect in zip(strategies, cost_names, effect_names, strict=True):
        pairing.pairs[strategy] = headings[cost[0]], headings[effect[0]]
        pairing.alternatives[strategy] = headings[cost[-1]], headings[effect[-1]]
    return pairing


def _by_strategy(names: Iterable[str], word: re.Pattern[str]) -> dict[tuple[str, ...], dict[str, str]]:
    """By the words of a strategy, each name that is those and the `word`, with the strategy as it spells it."""
    found: dict[tuple[str, ...], dict[str, str]] = {}
    for name in names:
        # In low_cost_qaly and cost_low_cost, a word may be the strategy's, so each place of it is tried.
        for match in word.finditer(name):
            strategy = _tidied(f"{name[: match.start()]} {name[match.end() :]}")
            found.setdefault(words_of(strategy), {}).setdefault(name, strategy)
    return found


def _commonly_worded(groups: list[dict[str, str]], word: re.Pattern[str]) -> list[list[str]]:
    """Each strategy's names in a form of the word that all use: beside qaly_a and qaly_b, not effect_b."""
    forms = [{name: word.findall(name)[0].lower() for name in names} for names in groups]
    common = set.intersection(*(set(own.values()) for own in forms))
    return [[name for name, form in own.items() if not common or form in common] for own in forms]
