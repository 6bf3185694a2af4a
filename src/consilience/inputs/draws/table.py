"""A table of draws: its columns sorted into draws and row labels, with rows that are not draws refused."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from consilience.errors import InputError, Span, listing
from consilience.language.maths.arrays import Array
from consilience.messages import Message, note

Columns = dict[str, Array]
# A column as it was read: its heading, and its numbers or its words.
RawColumn = tuple[str, Array | list[str]]
PlaceOfDraw = Callable[[int], Span | str]
FORM = "Put the names in one row, with a row of numbers for each draw below."
COUNTER = re.compile(
    r"(?i)[._]?(|id|index|row|psa|unnamed: 0|\.\.1|(psa[ ._]?|n_?)?(run|draw|iter(ation)?|sim(ulation)?|samp(le)?)"
    r"|rep(licate|lication)?)([ ._]?(id|no\.?|num(ber)?|#))?"
)
# What R and pandas write for rows that have no heading of their own.
UNHEADED = re.compile(r"(?i)|unnamed: 0|\.\.\.1|x")
CHAIN = re.compile(r"(?i)[._]?chain_*")
NUMBERED = re.compile(r"\D{0,40}(\d{1,12})\D{0,40}")
# Under a name such as 'run', more words than this label the rows.
MAX_CATEGORIES = 32
# Means and base cases stand among so many rows at either end.
EDGE = 6
# In SDs. A real draw comes this close to the mean of a column less than once in a thousand times.
AT_THE_MEAN = 1e-3


@dataclass(frozen=True, eq=False)
class DrawTable:
    """The draws of one file, sheet or DataFrame, one chain after another. Tables compare by identity.

    `origin` names it in messages, and `title` is the name of its file or sheet. `numbers` are the rows' own, if any,
    and `counter` is their heading. The `coded` columns were words. `gaps` are the draws below an empty row. `as_read`
    has every column, row labels included. `captions` has, by heading, the text above it. From long form, `by_strategy`
    has each column that varies with the `strategy_column`, and `comparators` those that its rows name.
    """

    origin: str
    title: str
    columns: Columns
    place_of_draw: PlaceOfDraw
    chains: int = 1
    cautions: list[Message] = field(default_factory=list)
    numbers: Array | None = None
    counter: str = ""
    coded: frozenset[str] = frozenset()
    gaps: tuple[int, ...] = ()
    from_sampler: bool = False
    as_read: list[RawColumn] = field(default_factory=list)
    by_strategy: dict[str, Columns] = field(default_factory=dict)
    strategy_column: str = ""
    comparators: tuple[str, ...] = ()
    captions: dict[str, str] = field(default_factory=dict)

    def caption(self, name: str) -> str:
        """The text above a heading. A column that was widened has that of the column that it came from."""
        whole = self.captions.get(name.partition("[")[0])
        return self.captions.get(name, next(reversed(self.captions.values()), "") if whole is None else whole)

    @property
    def count(self) -> int:
        return len(next(own for columns in (self.columns, *self.by_strategy.values()) for own in columns.values()))

    def is_titled(self, *words: re.Pattern[str]) -> bool:
        return any(word.search(self.title) for word in words)

    def has_headings_of(self, other: "DrawTable") -> bool:
        return self.columns.keys() == other.columns.keys()

    def error(self, cause: str, fix: str) -> InputError:
        return InputError(f"{self.origin}: {cause}", fix=fix)

    def flattened(self) -> "DrawTable":
        """The table with `by_strategy` turned into columns such as cost[usual]."""
        spread = {f"{name}[{own}]": values for name, parts in self.by_strategy.items() for own, values in parts.items()}
        return replace(self, columns=spread | self.columns, by_strategy={}) if spread else self


def distinct(names: list[str]) -> list[str]:
    """The names, with a number added to each that comes again."""
    found: dict[str, None] = {}
    for name in names:
        spare = (f"{name} ({number})" for number in count(2))
        found[name if name not in found else next(each for each in spare if each not in found)] = None
    return list(found)


def as_option(option: str, values: Iterable[str]) -> str:
    """The option with these values, as it would be typed in a shell."""
    listed = list(values)
    entries = listed if any("," in value for value in listed) else [",".join(listed)]
    return " ".join(
        f"{option} {entry}" if re.fullmatch(r"[\w.,:=/+-]+", entry) else f'{option} "{entry}"' for entry in entries
    )


def assembled(
    origin: str, title: str, read: list[RawColumn], place: PlaceOfDraw, by_strategy: dict[str, Columns] | None = None
) -> DrawTable:
    """A table of the columns that were `read`, less those that label rows or chains. `place` locates a draw."""
    kept: list[tuple[str, Array]] = []
    counters: dict[str, Array] = {}
    chains, coded, unused = 1, set(), []
    for name, cells in read:
        if isinstance(cells, list):
            words = sorted(set(cells))
            few = len(words) <= MAX_CATEGORIES or not COUNTER.fullmatch(name)
            if name and few and 1 < len(words) <= len(cells) / 4 and "" not in words:
                kept.append((name, np.searchsorted(words, cells).astype(float) + 1))
                coded.add(name)
                continue
            if (own := _numbers_in(cells, place)) is not None and np.ptp(own) > 0:
                counters[name] = own
        elif CHAIN.fullmatch(name) and is_whole(cells) and len(np.unique(cells)) <= min(64, len(cells) / 4):
            chains = _chains(cells)
            continue
        elif (len(read) > 1 or by_strategy) and _is_counter(name, cells):
            counters[name] = cells
        else:
            kept.append((name, cells))
            continue
        if not COUNTER.fullmatch(name):
            unused.append(name)
    spread = [values for parts in (by_strategy or {}).values() for values in parts.values()]
    if not (kept or spread):
        raise InputError(f"{origin}: no column has draws.", fix=FORM)
    names, columns = [name for name, _ in kept], [values for _, values in kept]
    counter = max(reversed(counters), key=lambda name: not UNHEADED.fullmatch(name), default="")
    _refuse_summaries([*spread, *columns], place, numbered=bool(counters))
    cautions = []
    if unused:
        cautions.append(note("labels-not-used", f"{listing(unused)} has only labels or row numbers.", origin))
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        text = f"{listing(twice)} heads several columns, so the later ones were numbered."
        cautions.append(note("headings-numbered", text, origin))
    return DrawTable(
        origin,
        title,
        dict(zip(distinct(names), columns, strict=True)),
        place,
        chains,
        cautions,
        counters.get(counter),
        "" if UNHEADED.fullmatch(counter) else counter,
        frozenset(coded),
        as_read=read,
        by_strategy=by_strategy or {},
    )


def is_whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def _is_counter(name: str, values: Array) -> bool:
    """Whether they number the rows: whole, each once and none missed. Under a name such as 'run', most need be."""
    if not is_whole(values):
        return False
    levels, counts = np.unique(values, return_counts=True)
    steps = np.diff(levels)
    if not COUNTER.fullmatch(name):
        return len(values) >= 10 and counts.max() == 1 and bool((steps == 1).all())
    regular = len(steps) > 0 and (steps == steps.min()).mean() > 0.5 and (counts == np.median(counts)).mean() > 0.75
    return bool(not name or regular or (np.diff(values) > 0).all())


def _chains(labels: Array) -> int:
    """The number of chains, if they are of one length and lie one after another. Otherwise 1."""
    count = 1 + np.count_nonzero(np.diff(labels))
    even = count == len(np.unique(labels)) and len(labels) % count == 0
    return int(count) if even and not np.ptp(labels.reshape(count, -1), axis=1).any() else 1


def _numbers_in(labels: list[str], place: PlaceOfDraw) -> Array | None:
    """The numbers in labels such as 'Run 12'. A label with none, at either end, is asked about as a summary's."""
    found = [NUMBERED.fullmatch(label) for label in labels]
    odd = [row for row, match in enumerate(found) if not match]
    if not odd:
        return np.array([float(match[1]) for match in found if match])
    if len(odd) <= min(2 * EDGE, len(labels) / 4) and not EDGE <= odd[0] < len(labels) - EDGE:
        called = f"is called '{labels[odd[0]][:40]}'" if labels[odd[0]] else "has no label"
        fix = "If it is a draw, label it as they are. If not, delete it from every file."
        raise InputError(f"{place(odd[0])}: this row {called}, unlike the others.", fix=fix)
    return None


def _refuse_summaries(columns: list[Array], place: PlaceOfDraw, numbered: bool) -> None:
    """Ask about a row at either end that has the means or the sums of the draws.

    With only one column to go by, chance would often come as close, so any row but the last must come far closer.
    """
    varying, count = np.array([values for values in columns[:50] if np.ptp(values) > 0]), len(columns[0])
    if not len(varying) or count < 5 * EDGE:
        return
    for step in (-1, 1):
        inwards = varying[:, ::step]
        for cut in range(1, EDGE + 1):
            rest = inwards[:, cut:]
            for name, summary in (("means", rest.mean(axis=1)), ("sums", rest.sum(axis=1))):
                strict = len(varying) == 1 and (numbered or step > 0 or cut > 1)
                allowed = rest.std(axis=1) * (AT_THE_MEAN**2 if strict else AT_THE_MEAN)
                away = (np.abs(inwards[:, :cut].T - summary) - allowed).max(axis=1)
                if away.min() < 0:
                    row = range(count)[::step][int(away.argmin())]
                    fix = "Delete it, and any other summary, from every file. If it is a draw, move it to the middle."
                    raise InputError(f"{place(row)}: this row has the {name} of the others.", fix=fix)
