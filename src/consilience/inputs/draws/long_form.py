"""Select rows of draws, and widen long form, where a draw has a row for each strategy, variable or setting."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from consilience.errors import InputError, listing, suggestion
from consilience.inputs.draws.request import VoiRequest
from consilience.inputs.draws.table import (
    CHAIN,
    COUNTER,
    UNHEADED,
    Columns,
    DrawTable,
    RawColumn,
    as_option,
    assembled,
    distinct,
    is_whole,
)
from consilience.inputs.spreadsheets.numerals import numeral
from consilience.inputs.spreadsheets.row_marks import NOTHING, exclusions, is_about_use
from consilience.language.maths.arrays import Array
from consilience.messages import Message, note

Codes = NDArray[np.intp]
STRATEGY = re.compile(
    r"(?i)[._]?(strat(eg(y|ies))?|treatments?|trt|tx|therapy|arm|interventions?|option|alternative|policy)"
    r"([ ._]?(names?|label|id|no\.?))?"
)
VARIABLE = re.compile(r"(?i)[._]?(var(iable)?|param(eter)?|name|key|outcome|measure|metric|node|term)s?([ ._]?names?)?")
COMPARATOR = re.compile(r"(?i)[._]?(comparators?|comparison|reference|ref|vs|versus)([ ._]?(names?|id))?")
VALUE = re.compile(r"(?i)[._]?(values?|val|estimate|result)")
# Rows that differ in one of these are other versions of a draw, and never parts of it.
VERSION = re.compile(r"(?i)wtp|lambda|threshold|dr|disc(ount(ing|ed)?)?([ ._]?rate)?|scenario|analysis|perspective")
SETTING = re.compile(rf"{VERSION.pattern}|k|grp([ ._]?id)?")
WHOLE = re.compile(r"(?i)(grand|sub)?[ ._-]?(totals?|overall|sum|all|combined)([ ._]?(costs?|qalys?|effects?))?")


def widened(tables: list[DrawTable], request: VoiRequest) -> list[DrawTable]:
    """Each table with only the rows that `--where` selects, and then with one row for each draw."""
    headings = [name for table in tables for name, _ in table.as_read if name]
    for text in request.where:
        if not any(_condition_in(text, table) for table in tables):
            fix = f"Write a column and its value, as in dr=0.03. The columns are {listing(headings, 12)}."
            raise InputError(f"--where {text}: there is no such column.", fix=fix)
    for option, names in (("--strategy", [request.strategy]), ("--sum", request.summed)):
        if name := next((name for name in names if name and name not in headings), ""):
            fix = suggestion(name, headings, f"The columns are {listing(headings, 12)}.")
            raise InputError(f"{option}: there is no column called {name}.", fix=fix)
    if name := next(filter(VERSION.fullmatch, request.summed), ""):
        cause = f"--sum {name}: rows that differ in {name} are versions of a draw, not parts of it."
        raise InputError(cause, fix=f"Choose one, with --where {name}=VALUE.")
    found = []
    for table in tables:
        conditions = _conditions_for(table, request.where)
        for name, value in conditions.items():
            table = _rows_with(table, name, value)
        _refuse_marked_rows(table, list(conditions))
        found.append(_LongTable(table, request).widened() if table.as_read else table)
    return found


@dataclass(frozen=True)
class _Factor:
    """A column as its distinct values, in words, and the index of each row's among them."""

    levels: list[str]
    codes: Codes

    def level_at(self, row: int) -> str:
        return self.levels[self.codes[row]]


def _factor(cells: Array | list[str]) -> _Factor:
    """The levels of words are in order of appearance, and those of numbers in ascending order."""
    if isinstance(cells, list):
        numbers = {word: number for number, word in enumerate(dict.fromkeys(cells))}
        return _Factor(list(numbers), np.array([numbers[word] for word in cells]))
    levels, codes = np.unique(cells, return_inverse=True)
    return _Factor(distinct([f"{level:.12g}" for level in levels]), codes)


def _at_rows(cells: Array | list[str], rows: Codes) -> Array | list[str]:
    return [cells[row] for row in rows] if isinstance(cells, list) else cells[rows]


def _rebuilt(table: DrawTable, read: list[RawColumn], rows: Codes, by_strategy: dict[str, Columns]) -> DrawTable:
    """A table of these columns, whose draws stand at those `rows` of the old one."""
    made = assembled(table.origin, table.title, read, lambda draw: table.place_of_draw(int(rows[draw])), by_strategy)
    kept = [each for each in table.cautions if each.code not in ("labels-not-used", "headings-numbered")]
    return replace(made, cautions=[*kept, *made.cautions], captions=table.captions)


def _is_row_name(name: str, cells: Array | list[str]) -> bool:
    if not (UNHEADED.fullmatch(name) and (isinstance(cells, list) or is_whole(cells))):
        return False
    return not name or len(set(cells)) == len(cells)


def _condition_in(text: str, table: DrawTable) -> tuple[str, str] | None:
    """The column and the value of 'dr=0', if the table has that column. 'costs:dr=0' is for one table only."""
    name, equals, value = (part.strip() for part in text.partition("="))
    name = name.removeprefix(f"{table.title}:")
    return (name, value) if equals and name and name in dict(table.as_read) else None


def _conditions_for(table: DrawTable, texts: Sequence[str]) -> dict[str, str]:
    """The value for each column. A condition that names the table takes the place of one for every table."""
    shared: dict[str, str] = {}
    own: dict[str, str] = {}
    for text in texts:
        if condition := _condition_in(text, table):
            name, value = condition
            found = shared if text.partition("=")[0].strip() == name else own
            if found.setdefault(name, value) != value:
                both = as_option("--where", [f"{name}={found[name]},{value}"])
                alone = as_option("--where", [f"{table.title}:{name}={value}"])
                fix = f"Keep one. For the rows of both, write {both}, and for one table alone, {alone}."
                raise InputError(f"--where: {name} cannot be both {found[name]} and {value}.", fix=fix)
    return shared | own


def _rows_with(table: DrawTable, name: str, wanted: str) -> DrawTable:
    """The rows in which a column has the `wanted` value, or any of several with commas between them."""
    factor = _factor(cells := dict(table.as_read)[name])
    values = [wanted] if wanted in factor.levels else [value.strip() for value in wanted.split(",")]
    if not isinstance(cells, list):
        values = [value if (number := numeral(value)) is None else f"{number:.12g}" for value in values]
    if unknown := [value for value in values if value not in factor.levels]:
        raise table.error(f"in no row is {name} {unknown[0] or 'empty'}.", f"It has {listing(factor.levels, 12)}.")
    rows = np.flatnonzero(np.isin(factor.codes, list(map(factor.levels.index, values))))
    kept = [
        (each, own) for each, own in table.as_read if (each != name or len(values) > 1) and not _is_row_name(each, own)
    ]
    return _rebuilt(table, [(each, _at_rows(own, rows)) for each, own in kept], rows, {})


def _refuse_marked_rows(table: DrawTable, settled: list[str]) -> None:
    """A column such as exclude or use may take rows out, or be an input."""
    for name, cells in table.as_read:
        if name in settled or not (is_about_use(name) or isinstance(cells, list)):
            continue
        factor = _factor(cells)
        out = list(filter(exclusions(name, factor.levels).__contains__, factor.levels))
        if kept := [level for level in factor.levels if out and level not in out]:
            place = table.place_of_draw(int((factor.codes == factor.levels.index(out[0])).argmax()))
            ways = [as_option("--where", [f"{name}={','.join(own)}"]) for own in (kept, factor.levels)]
            fix = f"To leave such rows out, add {ways[0]}, and delete them from any other file. "
            fix += f"To keep them, add {ways[1]}."
            cause = f"{place}: {name} is '{out[0]}' here, so the row could be meant to count, or not."
            raise InputError(cause, fix=fix)


def _crossed(first: Codes, second: Codes) -> Codes:
    """A code for each combination that occurs."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _first_rows(codes: Codes) -> Codes:
    return np.unique(codes, return_index=True)[1]


def _is_fixed_within(groups: Codes, cells: Array | list[str]) -> bool:
    values = np.asarray(cells)
    return bool((values[_first_rows(groups)][groups] == values).all())


def _places_within(factor: _Factor) -> Codes:
    """For each row, how many earlier rows have its level. Every level must have as many rows."""
    return factor.codes.argsort(kind="stable").argsort() % (len(factor.codes) // len(factor.levels))


def is_stacked(codes: Codes) -> bool:
    """Whether the values come in blocks of one length, or in turn."""
    count = int(codes.max()) + 1
    if len(codes) % count or not 1 < count <= len(codes) / 4:
        return False
    blocks, turns = codes.reshape(count, -1), codes.reshape(-1, count)
    return bool((blocks == blocks[:, :1]).all() or (turns == turns[0]).all())


class _LongTable:
    """A table that may be in long form. Its keys are the columns that tell a draw's rows apart."""

    def __init__(self, table: DrawTable, request: VoiRequest) -> None:
        self.table, self.request, self.notes = table, request, list[Message]()
        names = distinct([name for name, _ in table.as_read])
        self.cells = {
            name: cells for name, (_, cells) in zip(names, table.as_read, strict=True) if not _is_row_name(name, cells)
        }
        named = [name for name in self.cells if STRATEGY.fullmatch(name) and self.can_label(name)]
        named.sort(key=lambda name: not isinstance(self.cells[name], list))
        self.strategy = request.strategy if request.strategy in self.cells else next(iter(named), "")
        self.counter = ""

    def can_label(self, name: str) -> bool:
        cells = self.cells[name]
        return (isinstance(cells, list) or is_whole(cells)) and 1 < len(set(cells)) <= len(cells) / 2

    def widened(self) -> DrawTable:
        if (draws := self.numbered_draws()) is None and (draws := self.draws_in_order()) is None:
            return self.table
        keys = self.keys(draws)
        if not keys:
            self.refuse_repeats(draws)
            return self.table
        variable = next((name for name in keys if VARIABLE.fullmatch(name) and name != self.strategy), "")
        for name in (name for name in keys if name not in (self.strategy, variable)):
            if name not in self.request.summed or any(map(WHOLE.fullmatch, keys[name].levels)):
                return self.with_totals(name, keys)
        return self.spread(draws, keys, variable)

    def numbered_draws(self) -> Codes | None:
        """Which draw each row is of, if their numbers repeat."""
        counters = [name for name in self.cells if COUNTER.fullmatch(name) and self.is_numbering(name)]
        if self.strategy:
            # Under any other name, such as trial, a column of draws is known by having a row for each strategy.
            strategies = _factor(self.cells[self.strategy]).codes
            counters += [name for name in self.cells if name != self.strategy and self.is_crossed(name, strategies)]
        repeating = [name for name in counters if len(set(self.cells[name])) < self.table.count]
        if not repeating or (not self.strategy and len(repeating) < len(counters) and self.table.chains > 1):
            return None
        self.counter = max(repeating, key=lambda name: len(set(self.cells[name])))
        numbers = self.table.numbers if self.counter == self.table.counter else None
        draws = _factor(self.cells[self.counter] if numbers is None else numbers).codes
        for chain in (name for name in self.cells if CHAIN.fullmatch(name)):
            draws = _crossed(_factor(self.cells[chain]).codes, draws)
        return draws if draws.max() + 1 < len(draws) else None

    def is_numbering(self, name: str) -> bool:
        cells = self.cells[name]
        return isinstance(cells, list) or name not in self.table.columns or (bool(self.strategy) and is_whole(cells))

    def is_crossed(self, name: str, strategies: Codes) -> bool:
        cells = self.cells[name]
        if not (self.can_label(name) and len(set(cells)) * (strategies.max() + 1) == len(cells)):
            return False
        return bool(_crossed(_factor(cells).codes, strategies).max() + 1 == len(cells))

    def draws_in_order(self) -> Codes | None:
        """With no numbers of draws that repeat, the first row of each strategy is the first draw, and so on."""
        origin, named = self.table.origin, self.strategy == self.request.strategy
        if self.strategy:
            factor = _factor(self.cells[self.strategy])
            counts, stacked = np.bincount(factor.codes), is_stacked(factor.codes)
            if named and np.ptp(counts):
                sizes = [f"{count:,} of {level}" for level, count in zip(factor.levels, counts, strict=True)]
                raise InputError(f"{origin}: the rows are {listing(sizes)}.", fix="Give every draw every strategy.")
            if named or (stacked and not self.table.counter):
                text = f"No column numbers the draws, so each {self.strategy}'s rows were matched in order."
                self.notes.append(note("draws-in-order", text, origin))
                return _places_within(factor)
        if self.table.counter:
            return None
        for name in self.cells:
            variable = name in self.table.coded and VARIABLE.fullmatch(name)
            if (variable or SETTING.fullmatch(name)) and is_stacked((factor := _factor(self.cells[name])).codes):
                if variable:
                    return _places_within(factor)
                error = self.unexplained_key(name, factor, [name])
                error.fix += " If every row is a draw of its own, number them all in a column headed draw."
                raise error
        return None

    def keys(self, draws: Codes) -> dict[str, _Factor]:
        """The columns that vary within a draw. Strategy and variable are tried first, so their synonyms are no keys."""
        most, found, groups = np.bincount(draws).max(), dict[str, _Factor](), draws

        def rank(name: str) -> tuple[bool, ...]:
            worded = isinstance(self.cells[name], list)
            return name != self.strategy, not (worded and VARIABLE.fullmatch(name)), not worded

        for name in sorted(self.cells, key=rank):
            # A mistyped strategy or variable makes one too many, which is best told as a missing row.
            known = name == self.strategy or not rank(name)[1]
            if (known or len(set(self.cells[name])) <= most) and not _is_fixed_within(groups, self.cells[name]):
                found[name] = _factor(self.cells[name])
                groups = _crossed(groups, found[name].codes)
        # Where the numbers only start again in each chain, an input with few values can pass for a key.
        return found if self.strategy in found or groups.max() + 1 == len(groups) else {}

    def refuse_repeats(self, draws: Codes) -> None:
        """Refuse a draw's number that comes twice. Numbers that all come equally often are of several chains."""
        counts = np.bincount(draws)
        if np.ptp(counts) and np.median(counts) == 1:
            row = int(np.flatnonzero(draws == counts.argmax())[1])
            fix = "If this row repeats the other, delete it. If not, give it a number of its own."
            raise self.draw_error(row, "comes a second time", fix)

    def draw_error(self, row: int, fault: str, fix: str) -> InputError:
        draw = f"{self.counter} {_factor(self.cells[self.counter]).level_at(row)}" if self.counter else "this draw"
        return InputError(f"{self.table.place_of_draw(row)}: {draw} {fault}.", fix=fix)

    def with_totals(self, name: str, keys: dict[str, _Factor]) -> DrawTable:
        """The table widened from just the rows of totals, as hesim gives after each category of cost."""
        totals = [level for level in keys[name].levels if level.lower() == "total"]
        if not totals:
            raise self.unexplained_key(name, keys[name], list(keys))
        table = _rows_with(self.table, name, totals[0])
        text = f"Only the rows whose {name} is {totals[0]} were used."
        table.cautions.append(note("totals-used", text, table.origin))
        return _LongTable(table, self.request).widened()

    def unexplained_key(self, name: str, factor: _Factor, keys: list[str]) -> InputError:
        place = self.table.place_of_draw(int((factor.codes != factor.codes[0]).argmax()))
        cause = f"{place}: a draw takes several rows, which differ in {name}: {listing(factor.levels)}."
        condition = f"{name}={factor.levels[-1]}"
        ways = [
            f"To use only one, add {as_option('--where', [condition])}, or for this table alone "
            f"{as_option('--where', [f'{self.table.title}:{condition}'])}."
        ]
        if self.strategy not in keys:
            ways.insert(0, f"If those are the strategies, add {as_option('--strategy', [name])}.")
        if wholes := list(filter(WHOLE.fullmatch, factor.levels)):
            ways.append(f"To add up parts, list them in that --where, without {listing(wholes)}, and add --sum too.")
        elif self.counter and not SETTING.fullmatch(name):
            ways.append(f"If they are parts of a whole, add {as_option('--sum', [name])}.")
        return InputError(cause, fix=" ".join(ways))

    def layout(self, draws: Codes, keys: dict[str, _Factor]) -> Codes:
        """The row of each draw and combination of the keys. Every draw must have every combination, once."""
        combinations = np.zeros_like(draws)
        for factor in keys.values():
            combinations = _crossed(combinations, factor.codes)

        def described(row: int) -> str:
            return listing([f"{name} {factor.level_at(row)}" for name, factor in keys.items()])

        cells = _crossed(draws, combinations)
        if len(again := np.setdiff1d(np.arange(len(cells)), _first_rows(cells))):
            fix = "Delete it if it is a repeat, or give each draw a number of its own."
            raise self.draw_error(int(again[0]), f"has a second row for {described(again[0])}", fix)
        counts = np.bincount(combinations)
        if counts.min() <= draws.max():
            having = np.flatnonzero(combinations == counts.argmin())
            lacking = f"no row for {described(having[0])}"
            if 2 * len(having) < draws.max():
                cause = f"{self.table.place_of_draw(int(having[0]))}: most draws have {lacking}."
                raise InputError(cause, fix="Check its spelling, or give every draw such a row.")
            fix = "Add that row, or delete all the rows of this draw from every file."
            raise self.draw_error(int(np.isin(draws, draws[having]).argmin()), f"has {lacking}", fix)
        return cells.argsort().reshape(-1, len(counts))

    def spread(self, draws: Codes, keys: dict[str, _Factor], variable: str) -> DrawTable:
        """The table with a column for each variable, by strategy, and added up over any other key."""
        rows = self.layout(draws, keys)
        shared: list[RawColumn] = []
        by_strategy: dict[str, Columns] = {}

        def level(key: str, row: int) -> str:
            return keys[key].level_at(row) if key in keys else ""

        rest = {name: cells for name, cells in self.cells.items() if name not in keys}
        varying = [name for name, cells in rest.items() if not _is_fixed_within(draws, cells)]
        values = [name for name in varying if name in self.table.columns and name not in self.table.coded]
        for name, cells in rest.items():
            if name not in varying:
                shared.append((name, _at_rows(cells, rows[:, 0])))
            elif name in values and not isinstance(cells, list):
                for column in rows.T:
                    own = level(variable, column[0])
                    own = own if own and (len(values) == 1 or VALUE.fullmatch(name)) else f"{name} {own}".strip()
                    parts, strategy = by_strategy.setdefault(own, {}), level(self.strategy, column[0])
                    parts[strategy] = parts.get(strategy, 0) + cells[column]
        if self.strategy not in keys:
            shared += [(name, parts[""]) for name, parts in by_strategy.items()]
            by_strategy = {}
        table = _rebuilt(self.table, shared, rows[:, 0], by_strategy)
        named = (_factor(cells).levels for name, cells in self.cells.items() if COMPARATOR.fullmatch(name))
        comparators = tuple(level for level in next(named, []) if level.lower() not in NOTHING)
        cautions = [*table.cautions, *self.notes]
        return replace(table, cautions=cautions, strategy_column=self.strategy, comparators=comparators)
