"""Long form, where a draw takes several rows: one for each strategy, variable, discount rate or the like."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from consilience.errors import InputError, listing, suggestion
from consilience.inputs.data.draws.assembly import CHAIN, COUNTER, is_whole
from consilience.inputs.data.draws.selection import (
    Codes,
    Factor,
    condition_in,
    conditions_for,
    factor_of,
    is_row_name,
    rebuilt,
    refuse_marked_rows,
    rows_with,
    taken,
)
from consilience.inputs.data.draws.table import Column, Columns, DrawTable, as_option, distinct
from consilience.inputs.data.row_marks import NOTHING
from consilience.language.maths.arrays import Array
from consilience.messages import Message, note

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


@dataclass(frozen=True)
class Selection:
    """The options for long form: the column of strategies, conditions such as dr=0.03, and columns to add up over."""

    strategy: str = ""
    where: Sequence[str] = ()
    sum: Sequence[str] = ()


def widened(tables: list[DrawTable], selection: Selection) -> list[DrawTable]:
    """Each table with the selected rows, and with a row for each draw."""
    headings = [name for table in tables for name, _ in table.as_read if name]
    for text in selection.where:
        if not any(condition_in(text, table) for table in tables):
            fix = f"Write a column and its value, as in dr=0.03. The columns are {listing(headings, 12)}."
            raise InputError(f"--where {text}: there is no such column.", fix=fix)
    for option, names in (("--strategy", [selection.strategy]), ("--sum", selection.sum)):
        for name in (name for name in names if name and name not in headings):
            fix = suggestion(name, headings, f"The columns are {listing(headings, 12)}.")
            raise InputError(f"{option}: there is no column called {name}.", fix=fix)
    for name in filter(VERSION.fullmatch, selection.sum):
        cause = f"--sum {name}: rows that differ in {name} are versions of a draw, not parts of it."
        raise InputError(cause, fix=f"Choose one, with --where {name}=VALUE.")
    found = []
    for table in tables:
        conditions = conditions_for(table, selection.where)
        for name, value in conditions.items():
            table = rows_with(table, name, value)
        refuse_marked_rows(table, list(conditions))
        found.append(_LongTable(table, selection).widened() if table.as_read else table)
    return found


def _joined(first: Codes, second: Codes) -> Codes:
    """A code for each combination that occurs."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _first_rows(codes: Codes) -> Codes:
    return np.unique(codes, return_index=True)[1]


def _is_fixed_within(groups: Codes, cells: Array | list[str]) -> bool:
    values = np.asarray(cells)
    return bool((values[_first_rows(groups)][groups] == values).all())


def _places_within(factor: Factor) -> Codes:
    """Which of its value's rows each is, where all values have as many."""
    return factor.codes.argsort(kind="stable").argsort() % (len(factor.codes) // len(factor.levels))


def is_stacked(codes: Codes) -> bool:
    """Whether the values come in blocks of one length, or in turn."""
    count = int(codes.max()) + 1
    if len(codes) % count or not 1 < count <= len(codes) / 4:
        return False
    blocks, turns = codes.reshape(count, -1), codes.reshape(-1, count)
    return bool((blocks == blocks[:, :1]).all() or (turns == turns[0]).all())


class _LongTable:
    """Finds the columns that tell a draw's rows apart, which are its keys, and spreads the rest by them."""

    def __init__(self, table: DrawTable, selection: Selection) -> None:
        self.table, self.selection, self.notes = table, selection, list[Message]()
        names = distinct([name for name, _ in table.as_read])
        self.cells = {
            name: cells for name, (_, cells) in zip(names, table.as_read, strict=True) if not is_row_name(name, cells)
        }
        named = [name for name in self.cells if STRATEGY.fullmatch(name) and self.can_label(name)]
        named.sort(key=lambda name: not isinstance(self.cells[name], list))
        self.strategy = selection.strategy if selection.strategy in self.cells else next(iter(named), "")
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
            if name not in self.selection.sum or any(map(WHOLE.fullmatch, keys[name].levels)):
                return self.with_totals(name, keys)
        return self.spread(draws, keys, variable)

    def numbered_draws(self) -> Codes | None:
        """Which draw each row is of, if their numbers repeat."""
        counters = [name for name in self.cells if COUNTER.fullmatch(name) and self.is_numbering(name)]
        if self.strategy:
            # Under any other name, such as trial, a column of draws is known by having a row for each strategy.
            strategies = factor_of(self.cells[self.strategy]).codes
            counters += [name for name in self.cells if name != self.strategy and self.is_crossed(name, strategies)]
        repeating = [name for name in counters if len(set(self.cells[name])) < self.table.count]
        if not repeating or (not self.strategy and len(repeating) < len(counters) and self.table.chains > 1):
            return None
        self.counter = max(repeating, key=lambda name: len(set(self.cells[name])))
        numbers = self.table.numbers if self.counter == self.table.counter else None
        draws = factor_of(self.cells[self.counter] if numbers is None else numbers).codes
        for chain in (name for name in self.cells if CHAIN.fullmatch(name)):
            draws = _joined(factor_of(self.cells[chain]).codes, draws)
        return draws if draws.max() + 1 < len(draws) else None

    def is_numbering(self, name: str) -> bool:
        cells = self.cells[name]
        return isinstance(cells, list) or name not in self.table.columns or (bool(self.strategy) and is_whole(cells))

    def is_crossed(self, name: str, strategies: Codes) -> bool:
        cells = self.cells[name]
        if not (self.can_label(name) and len(set(cells)) * (strategies.max() + 1) == len(cells)):
            return False
        return bool(_joined(factor_of(cells).codes, strategies).max() + 1 == len(cells))

    def draws_in_order(self) -> Codes | None:
        """With no numbers of draws that repeat, the first row of each strategy is the first draw, and so on."""
        origin, named = self.table.origin, self.strategy == self.selection.strategy
        if self.strategy:
            factor = factor_of(self.cells[self.strategy])
            counts, stacked = np.bincount(factor.codes), is_stacked(factor.codes)
            if named and np.ptp(counts):
                sizes = [f"{count:,} of {level}" for level, count in zip(factor.levels, counts, strict=True)]
                raise InputError(f"{origin}: the rows are {listing(sizes)}.", fix="Give every draw every strategy.")
            if named or (stacked and not self.table.counter):
                text = f"No column numbers the draws, so each {self.strategy}'s rows were matched in order."
                self.notes.append(note("draws-in-order", text, origin))
                return _places_within(factor)
        for name in () if self.table.counter else self.cells:
            variable = name in self.table.coded and VARIABLE.fullmatch(name)
            if (variable or SETTING.fullmatch(name)) and is_stacked((factor := factor_of(self.cells[name])).codes):
                if variable:
                    return _places_within(factor)
                error = self.unsettled(name, factor, [name])
                error.fix += " If every row is a draw of its own, number them all in a column headed draw."
                raise error
        return None

    def keys(self, draws: Codes) -> dict[str, Factor]:
        """The strategy and the variable come first, so a column that only follows them is no key."""
        most, found, groups = np.bincount(draws).max(), dict[str, Factor](), draws

        def rank(name: str) -> tuple[bool, ...]:
            worded = isinstance(self.cells[name], list)
            return name != self.strategy, not (worded and VARIABLE.fullmatch(name)), not worded

        for name in sorted(self.cells, key=rank):
            # A mistyped strategy or variable makes one too many, which is best told as a missing row.
            known = name == self.strategy or not rank(name)[1]
            if (known or len(set(self.cells[name])) <= most) and not _is_fixed_within(groups, self.cells[name]):
                found[name] = factor_of(self.cells[name])
                groups = _joined(groups, found[name].codes)
        # Where the numbers only start again in each chain, an input with few values can pass for a key.
        return found if self.strategy in found or groups.max() + 1 == len(groups) else {}

    def refuse_repeats(self, draws: Codes) -> None:
        """Numbers that all come equally often are those of several chains."""
        counts = np.bincount(draws)
        if np.ptp(counts) and np.median(counts) == 1:
            row = int(np.flatnonzero(draws == counts.argmax())[1])
            cause = f"{self.table.place_of_draw(row)}: {self.draw_at(row)} comes a second time."
            raise InputError(
                cause, fix="If this row repeats the other, delete it. If not, give it a number of its own."
            )

    def draw_at(self, row: int) -> str:
        if not self.counter:
            return "this draw"
        factor = factor_of(self.cells[self.counter])
        return f"{self.counter} {factor.levels[factor.codes[row]]}"

    def with_totals(self, name: str, keys: dict[str, Factor]) -> DrawTable:
        """As hesim gives each category of cost, and then their total."""
        totals = [level for level in keys[name].levels if level.lower() == "total"]
        if not totals:
            raise self.unsettled(name, keys[name], list(keys))
        table = rows_with(self.table, name, totals[0])
        table.cautions.append(
            note("totals-used", f"Only the rows whose {name} is {totals[0]} were used.", table.origin)
        )
        return _LongTable(table, self.selection).widened()

    def unsettled(self, name: str, factor: Factor, keys: list[str]) -> InputError:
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

    def layout(self, draws: Codes, keys: dict[str, Factor]) -> Codes:
        """The row of each draw and combination of the keys. Every draw must have every combination, once."""
        combinations = np.zeros_like(draws)
        for factor in keys.values():
            combinations = _joined(combinations, factor.codes)

        def described(row: int) -> str:
            return listing([f"{name} {factor.levels[factor.codes[row]]}" for name, factor in keys.items()])

        cells = _joined(draws, combinations)
        if len(again := np.setdiff1d(np.arange(len(cells)), _first_rows(cells))):
            row = int(again[0])
            cause = f"{self.table.place_of_draw(row)}: {self.draw_at(row)} has a second row for {described(row)}."
            raise InputError(cause, fix="Delete it if it is a repeat, or give each draw a number of its own.")
        counts = np.bincount(combinations)
        if counts.min() <= draws.max():
            having = np.flatnonzero(combinations == counts.argmin())
            if 2 * len(having) < draws.max():
                cause = (
                    f"{self.table.place_of_draw(int(having[0]))}: most draws have no row for {described(having[0])}."
                )
                raise InputError(cause, fix="Check its spelling, or give every draw such a row.")
            row = int(np.isin(draws, draws[having]).argmin())
            cause = f"{self.table.place_of_draw(row)}: {self.draw_at(row)} has no row for {described(having[0])}."
            raise InputError(cause, fix="Add that row, or delete all the rows of this draw from every file.")
        return cells.argsort().reshape(-1, len(counts))

    def spread(self, draws: Codes, keys: dict[str, Factor], variable: str) -> DrawTable:
        rows = self.layout(draws, keys)
        shared: list[Column] = []
        by_strategy: dict[str, Columns] = {}

        def level(key: str, row: int) -> str:
            return keys[key].levels[keys[key].codes[row]] if key in keys else ""

        rest = {name: cells for name, cells in self.cells.items() if name not in keys}
        varying = [name for name, cells in rest.items() if not _is_fixed_within(draws, cells)]
        values = [name for name in varying if name in self.table.columns and name not in self.table.coded]
        for name, cells in rest.items():
            if name not in varying:
                shared.append((name, taken(cells, rows[:, 0])))
            elif name in values and not isinstance(cells, list):
                for column in rows.T:
                    own = level(variable, column[0])
                    own = own if own and (len(values) == 1 or VALUE.fullmatch(name)) else f"{name} {own}".strip()
                    parts, strategy = by_strategy.setdefault(own, {}), level(self.strategy, column[0])
                    parts[strategy] = parts.get(strategy, 0) + cells[column]
        if self.strategy not in keys:
            shared += [(name, parts[""]) for name, parts in by_strategy.items()]
            by_strategy = {}
        table = rebuilt(self.table, shared, rows[:, 0], by_strategy)
        named = (factor_of(cells).levels for name, cells in self.cells.items() if COMPARATOR.fullmatch(name))
        comparators = tuple(level for level in next(named, []) if level.lower() not in NOTHING)
        cautions = [*table.cautions, *self.notes]
        return replace(table, cautions=cautions, strategy_column=self.strategy, comparators=comparators)
