"""The names of an index's positions, and how they are written in a node's name.

A level is written bare, as in `effect[Group counselling]`, unless that could be read in another way. It is then in
double quotation marks, with a backslash before any such mark or backslash of its own. So every name reads back.
"""

import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from types import MappingProxyType
from typing import TypeAlias

from consilience.errors import Span

# Word processors and some spreadsheets curl the marks.
QUOTED = r""""(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'|“[^”\n]*+”|‘[^’\n]*+’"""
# One index of a name, and all of them with their brackets.
INDEX = rf"(?:\s*+(?:{QUOTED}))?+(?:(?<=:)\s*+(?:{QUOTED})|[^][,])*+"
INDICES = rf"\[{INDEX}(?:,{INDEX})*+\]"
ELEMENT = re.compile(rf"([\w.]+)({INDICES})")
NEEDS_QUOTES = re.compile(r"""^['“‘]|[][,"\\#{}]|/\*|:\s*['“‘]""")
NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
# Names, numbers and operators in turn, with any brackets.
FORMULA = re.compile(r"[-+!(\s]*+[\w.]++[\s)]*+(?:(?:[-+*/^:<>=!&|%(][-+*/^:<>=!&|%(\s]*+)[\w.]++[\s)]*+)*+")
WORD = re.compile(rf"{NUMBER}L?(?![\w.])|([\w.]++)(\s*+\()?")
ARITHMETIC = re.compile(rf"([-+]?{NUMBER})L?(?: ?([-+*/]) ?({NUMBER}))?")
OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / b if b else 0,
}
# Other functions rarely stand in an index, and are as likely a word before a bracket.
INDEX_FUNCTIONS = ("c", "length", "max", "min", "round", "sum", "trunc")
LOOKALIKES = str.maketrans("−–—‐‑‒’×·", "------'*.")
# Enough that a level never costs time to look for.
MAX_LEVEL_CHARACTERS = 1000


@dataclass(frozen=True, eq=False)
class Levels:
    """The `names` of the positions of one index, from the first. A bare word could also be one of the `variables`.

    They have a `span` if a study states them for this very index, which must then be as long as they are. Unless
    it `is_ordered`, their order is an accident of the data's rows, and a position means nothing.
    """

    names: tuple[str, ...]
    variables: frozenset[str] = field(default=frozenset(), repr=False)
    span: Span | None = None
    is_ordered: bool = True

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each level's position, from 1."""
        return {name: position for position, name in enumerate(self.names, 1)}

    @cached_property
    def _by_look(self) -> dict[str, int | None]:
        found: dict[str, int | None] = {}
        for name, position in self.positions.items():
            look = normalised(name).translate(LOOKALIKES)
            found[look] = None if look in found else position
        return found

    def position(self, typed: str) -> int | None:
        """A level's position. Spacing and the kind of dash count only where they tell two levels apart."""
        return self.positions.get(typed) or self._by_look.get(normalised(typed).translate(LOOKALIKES))

    @cached_property
    def longest(self) -> int:
        return max(map(len, self.names), default=0)

    def written(self, position: int) -> str:
        """How a node's name gives a position: by its level, or by its number if it lies beyond them."""
        if not 1 <= position <= len(self.names):
            return str(position)
        name = self.names[position - 1]
        is_plain = name.isprintable() and name == normalised(name) and not NEEDS_QUOTES.search(name)
        return name if is_plain and not self.is_also_index(name, self.variables) else quoted(name)

    def in_quotes(self, position: int) -> str:
        """The same, in the form that can be read in no other way."""
        return quoted(self.names[position - 1]) if 1 <= position <= len(self.names) else str(position)

    def is_also_index(self, level: str, variables: frozenset[str]) -> bool:
        """Whether a bare level could be a number or a formula that stands for some other position."""
        # The scanner reads any dash as a minus.
        text = level.translate(LOOKALIKES)
        if (value := arithmetic(text)) is not None:
            return 1 <= value <= len(self.names) and value % 1 == 0 and value != self.positions[level]
        words = [(word, bracket) for word, bracket in WORD.findall(text) if word]
        is_known = all(word in (INDEX_FUNCTIONS if bracket else variables) for word, bracket in words)
        return is_known and bool(FORMULA.fullmatch(text))


# The levels of each index of a variable, or None for one that has only numbers.
Axes: TypeAlias = tuple[Levels | None, ...]
ModelLevels: TypeAlias = Mapping[str, Axes]
NO_LEVELS: ModelLevels = MappingProxyType({})


def levels_of(names: Mapping[str, Sequence[Sequence[str] | None]], variables: frozenset[str]) -> dict[str, Axes]:
    """Each variable's levels, from lists of names. Variables with none are left out."""
    found = {
        variable: tuple(Levels(tuple(map(str, own)), variables) if own else None for own in axes)
        for variable, axes in names.items()
    }
    return {variable: axes for variable, axes in found.items() if any(axes)}


def arithmetic(text: str) -> float | None:
    """The value of a number, or of two with an operator between them. Any other text has none."""
    if not (found := ARITHMETIC.fullmatch(text)):
        return None
    return float(OPERATORS[found[2]](float(found[1]), float(found[3])) if found[2] else found[1])


def levels_in(names: Iterable[str]) -> dict[str, Axes]:
    """The levels that the names of some nodes show, in the order in which they come, where there is no model."""
    elements: dict[str, list[list[str]]] = {}
    for name in names:
        if indices := written_indices(name):
            elements.setdefault(name.partition("[")[0], []).append([index.strip() for index in indices])
    found = {
        variable: [
            None if all(map(str.isdecimal, own)) else list(dict.fromkeys(map(unquoted, own)))
            for own in zip(*rows, strict=True)
        ]
        for variable, rows in elements.items()
        if len(set(map(len, rows))) == 1
    }
    return levels_of(found, frozenset())


def normalised(level: str) -> str:
    """A level with single spaces, and none at its ends."""
    return " ".join(level.split())


def quoted(level: str) -> str:
    return '"' + level.replace("\\", "\\\\").replace('"', '\\"') + '"'


def unquoted(index: str) -> str:
    """The level that an index names, with or without quotation marks."""
    if not re.fullmatch(QUOTED, index := index.strip()):
        return index
    return re.sub(r"\\(.)", r"\1", index[1:-1]) if index[0] in "\"'" else index[1:-1]


def element_name(variable: str, positions: Sequence[int], axes: Axes = ()) -> str:
    """The name of a node, from its positions counted from 1."""
    named = (levels.written(at) if levels else at for at, levels in zip(positions, axes, strict=True))
    return f"{variable}[{','.join(map(str, named if axes else positions))}]" if positions else variable


def range_name(variable: str, ends: Iterable[tuple[int, int]], axes: Axes = ()) -> str:
    """The name of the nodes from a first position to a last, on each index. A level at an end is always quoted."""
    indices = []
    for (first, last), levels in zip_longest(ends, axes):
        if first == last:
            indices.append(levels.written(first) if levels else str(first))
        else:
            indices.append(":".join(levels.in_quotes(at) if levels else str(at) for at in (first, last)))
    return f"{variable}[{','.join(indices)}]"


def written_indices(name: str) -> list[str]:
    """The indices of a node's name as they are written there. A name of any other form has none."""
    found = ELEMENT.fullmatch(name)
    return re.findall(rf"[\[,]({INDEX})", found[2]) if found else []


def split_element(name: str) -> tuple[str, list[str]]:
    """The variable of a node's name, and its levels or numbers: `p[North,"a, b"]` gives p, North and `a, b`."""
    indices = written_indices(name)
    return (name.partition("[")[0] if indices else name), list(map(unquoted, indices))
