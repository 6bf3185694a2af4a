"""A model's levels: those of a study and those of text in the data, carried to every index that shares them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from consilience.errors import InputError, Span, listing, suggestion
from consilience.inputs.data.categories import as_text, first_rows, recoded
from consilience.inputs.data.dimensions import VALUES, Axis, Dimensions, dimensions_of
from consilience.inputs.data.order import OrderCheck
from consilience.inputs.data.usage import Usage, usage_of
from consilience.inputs.spreadsheets.numerals import CELL_WORDS, spellings
from consilience.inputs.toml import TomlTable
from consilience.language.data import Data, Datum
from consilience.language.levels import MAX_LEVEL_CHARACTERS, Axes, Levels, ModelLevels, normalised, quoted
from consilience.language.syntax import ModelSyntax, references
from consilience.messages import Message, note

FORM = 'Write d = ["None", "Self-help"], or a list for each index: p = [["North", "South"], []].'
MISSING = {"NA", "NAN", *(word for word, value in CELL_WORDS.items() if np.isnan(value))}


@dataclass(frozen=True)
class StatedLevels:
    """One key of [levels]: the names for each index, with none for one that stays numbered.

    It `is_bare` if it is one plain list, which for a variable that stands as an index names its values. If that list is
    empty, the variable's values and positions are all plain numbers.
    """

    span: Span
    axes: tuple[tuple[str, ...], ...]
    is_bare: bool


def stated_levels(study: TomlTable) -> dict[str, StatedLevels]:
    if not isinstance(study.values.get("levels", {}), dict):
        raise study.error("levels", "levels needs variables, each with its names.", f"Start a table [levels]. {FORM}")
    table, found = study.by_name("levels"), {}
    for variable, value in table.values.items():
        is_bare = not (isinstance(value, list) and value and all(isinstance(each, list) for each in value))
        axes = tuple(_names(table, variable, each) for each in ([value] if is_bare else value))
        found[variable] = StatedLevels(table.place(variable), axes, is_bare)
    return found


def _names(table: TomlTable, variable: str, given: object) -> tuple[str, ...]:
    if not isinstance(given, list) or not all(type(each) is int or isinstance(each, str) for each in given):
        raise table.error(variable, f"the levels of {variable} must be a list of names.", FORM)
    names, seen = tuple(normalised(str(each)) for each in given), set[str]()
    for name in names:
        if name in seen:
            raise table.error(variable, f"{variable} has the level {name} twice.", "Give each a name of its own.")
        if not 0 < len(name) <= MAX_LEVEL_CHARACTERS:
            cause = f"a level of {variable} must have from 1 to {MAX_LEVEL_CHARACTERS:,} characters."
            raise table.error(variable, cause, "Give each a short name.")
        seen.add(name)
    return names


def levels_table(model: ModelSyntax) -> dict[str, list[str] | list[list[str]]]:
    """The table [levels] that gives a model just the levels that it has, and carries them to no other variable."""
    if not model.levels:
        return {}
    usage = usage_of(model)
    dimensions = dimensions_of(model, usage, {}, model.names)
    reached: set[Axis] = set()
    for variable, axes in model.levels.items():
        for axis in (Axis(variable, number) for number, own in enumerate(axes) if own):
            reached |= set() if axis in reached else dimensions.joined_to(axis)
    numbered = sorted({axis.variable for axis in reached if axis.number != VALUES} - model.levels.keys())
    every = {**model.levels, **{variable: (None,) * dimensions.rank.get(variable, 1) for variable in numbered}}
    lists = {variable: [list(own.names) if own else [] for own in axes] for variable, axes in every.items()}
    table = {name: own[0] if len(own) == 1 and name not in usage.indices else own for name, own in lists.items()}
    # Among levels that are numbers, the data's own must stay positions.
    has_numbers = any(spellings(name) for axes in lists.values() for own in axes for name in own)
    indices = sorted(axis.variable for axis in reached if axis.number == VALUES and axis.variable in usage.constants)
    return table | {name: [] for name in indices if has_numbers}


@dataclass
class LevelFinder:
    """Finds a model's `levels`. It recodes the text in `data` by them, and `notes` how."""

    model: ModelSyntax
    usage: Usage
    data: Data
    stated: Mapping[str, StatedLevels]
    notes: list[Message] = field(default_factory=list)

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset({*self.data, *self.usage.stochastic, *self.usage.calculated})

    @cached_property
    def dimensions(self) -> Dimensions:
        named = {*self.stated, *(name for name, datum in self.data.items() if datum.levels)}
        return dimensions_of(self.model, self.usage, self.data, named)

    def levels(self) -> ModelLevels:
        texts = [name for name, datum in self.data.items() if datum.levels and not datum.is_factor]
        found = self._carried(texts) if texts or self.stated else {}
        # A factor that nothing else names stays as its codes.
        factors = [name for name, datum in self.data.items() if datum.is_factor]
        self._refuse_unlike_codes(factors)
        self.data |= {name: replace(self.data[name], levels=()) for name in factors}
        return found

    def _refuse_unlike_codes(self, factors: list[str]) -> None:
        for first, second in combinations(factors, 2):
            one, other = (Levels(self.data[name].levels).positions for name in (first, second))
            word = next((word for word in one if other.get(word, one[word]) != one[word]), None)
            if word and self.dimensions.links[Axis(first, VALUES)] & self.dimensions.links[Axis(second, VALUES)]:
                cause = (
                    f"{first} and {second} index the same variable, but code “{word}” as {one[word]} and {other[word]}."
                )
                fix = "Give both factors the same levels in R, or list those under [levels] in a study.toml."
                raise InputError(cause, self.data[second].span, fix)

    def _carried(self, texts: list[str]) -> ModelLevels:
        own = dict(self._stated_axes())
        found: dict[Axis, Levels | None] = {}
        for seed in [*own, *(Axis(name, VALUES) for name in texts)]:
            if seed not in found:
                axes = self.dimensions.joined_to(seed)
                shared = self._shared(axes, [levels for axis, levels in own.items() if levels and axis in axes])
                # What two sets of levels reach belongs to neither.
                found |= {axis: None if axis in found else shared for axis in axes}
        found |= own
        # The levels of an index variable are checked against the sizes of what it indexes.
        for axis, levels in own.items():
            if axis.number == VALUES:
                found |= {other: levels for other in self.dimensions.links[axis] if other not in own}
        ranks = self.dimensions.rank | {name: len(each.axes) for name, each in self.stated.items() if not each.is_bare}
        by_variable: dict[str, Axes] = {
            name: tuple(found.get(Axis(name, number)) for number in range(ranks.get(name, 1)))
            for name in sorted({axis.variable for axis in found if axis.number != VALUES})
        }
        return {name: axes for name, axes in by_variable.items() if any(axes)}

    def _stated_axes(self) -> Iterator[tuple[Axis, Levels | None]]:
        for name, given in self.stated.items():
            if name not in self.variables & (self.usage.names or set()):
                fix = suggestion(name, self.variables, f"Name a variable of the model. {FORM}")
                raise InputError(f"{name} is not a variable of the model.", given.span, fix)
            axes = [Levels(names, self.variables, given.span) if names else None for names in given.axes]
            if given.is_bare and not given.axes[0]:
                yield from ((Axis(name, number), None) for number in range(VALUES, self.dimensions.rank.get(name, 1)))
                continue
            if given.is_bare and self.dimensions.links.get(Axis(name, VALUES)) and self._names_values(name, given):
                yield Axis(name, VALUES), axes[0]
                continue
            if (rank := self.dimensions.rank.get(name, len(axes))) != len(axes):
                cause = f"{name} has {rank:,} {'index' if rank == 1 else 'indices'}, but levels for {len(axes):,}."
                raise InputError(cause, given.span, f"Give a list for each, or [] to leave one numbered. {FORM}")
            yield from ((Axis(name, number), levels) for number, levels in enumerate(axes))

    def _names_values(self, name: str, given: StatedLevels) -> bool:
        """Whether a plain list names the values of an index variable. If it is as long as that, it could be either."""
        datum = self.data.get(name)
        if datum and not datum.levels and datum.values.shape == (len(given.axes[0]),):
            indexed = min(axis.variable for axis in self.dimensions.links[Axis(name, VALUES)])
            cause = f"these could name the values of {name}, which is an index, or its own positions."
            fix = f"For its values, give the levels to {indexed}. For its positions, write {name} = [[...]]."
            raise InputError(cause, given.span, fix)
        return True

    def _shared(self, axes: set[Axis], stated: list[Levels]) -> Levels | None:
        """The levels of axes that are joined. With two different lists among them, neither is carried further."""
        columns = [name for name in self.data if Axis(name, VALUES) in axes]
        texts = [name for name in columns if self.data[name].levels]
        if rival := next((each for each in stated if each.names != stated[0].names), None):
            if texts:
                cause = f"these levels differ from those at {stated[0].span}, but {texts[0]} picks from both alike."
                raise InputError(cause, rival.span, "Give the same names in the same order, or only one list.")
            return None
        if stated:
            for name in columns:
                datum, own = self.data[name], self.stated.get(name)
                if datum.levels:
                    self.data[name] = _text_by_stated(name, datum, stated[0], name in self.usage.categories)
                elif not (own and own.is_bare and not own.axes[0]):
                    self.data[name] = _numbers_by_stated(name, datum, stated[0], are_its_own=bool(own and own.is_bare))
            return Levels(stated[0].names, self.variables)
        return self._of_texts(texts, axes) if any(not self.data[name].is_factor for name in texts) else None

    def _of_texts(self, texts: list[str], axes: set[Axis]) -> Levels:
        """The order of a factor or a Categorical if there is one, and otherwise that of the first rows."""
        data = self.data
        orders = sorted((data[name].levels for name in texts if data[name].is_ordered), key=len, reverse=True)
        seen = sorted(
            (row, k, at, level) for k, name in enumerate(texts) for level, (row, at) in first_rows(data[name]).items()
        )
        levels = tuple(dict.fromkeys([*(level for own in orders for level in own), *(each[-1] for each in seen)]))
        is_given = bool(orders) and levels == orders[0]
        found = Levels(levels, self.variables, is_ordered=is_given)
        example = f"{texts[0]} = [{', '.join(map(quoted, levels[:6]))}{', ...' if len(levels) > 6 else ''}]"
        fix = f"List them in order under [levels] in a study.toml, as in {example}."
        if not is_given:
            self._refuse_slips(texts, levels, fix)
            self._refuse_need_of_order(texts, axes, found, f"{fix} Rearrange that as the model means it.")
        for name in texts:
            data[name] = replace(recoded(data[name], levels), caution=None, is_ordered=is_given)
        order = "its categories" if is_given else "their first rows"
        numbered = listing([f"{position} for “{level}”" for position, level in enumerate(levels, 1)], 12)
        text = f"the levels of {listing(texts)} are numbered in the order of {order}: {numbered}."
        advice = "" if is_given else f"To choose which comes first, l{fix[1:]}"
        self.notes.append(note("levels-from-data", text, data[texts[0]].span, advice, texts[0]))
        return found

    def _refuse_slips(self, texts: list[str], levels: tuple[str, ...], fix: str) -> None:
        """Refuse words among numbers, which may be typing errors, and one level in two spellings."""
        numbers = [level for level in levels if spellings(level)]
        if numbers and (word := next((level for level in levels if level not in numbers), None)):
            name, span = self._place(texts, word)
            cause = f"{name} has '{word[:40]}', which is not a number, beside numbers such as {numbers[0]}."
            raise InputError(cause, span, f"Write a number, or NA for a missing one. If all are levels, l{fix[1:]}")
        by_letters: dict[str, str] = {}
        for level in levels:
            if (first := by_letters.setdefault(level.casefold().replace(" ", ""), level)) != level:
                cause = f"“{level}” and “{first}” could be one level or two."
                raise InputError(cause, self._place(texts, level)[1], f"Spell them alike. If they differ, l{fix[1:]}")

    def _place(self, texts: list[str], level: str) -> tuple[str, Span | None]:
        name = next(name for name in texts if level in self.data[name].levels)
        return name, self.data[name].place_of(level)

    def _refuse_need_of_order(self, texts: list[str], axes: set[Axis], found: Levels, fix: str) -> None:
        """Whatever goes with the levels by position would be matched to them by the accident of the rows' order."""
        levels, span = f"the levels of {listing(texts)}", self.data[texts[0]].span
        statements = (*self.model.data_block, *self.model.statements)
        check = OrderCheck(axes, found, self.dimensions, self.data)
        for axis in check.data_by_position():
            cause = f"{axis.variable} has a value for each of {levels}, but nothing says in which order."
            if axis.number == VALUES:
                cause = f"{axis.variable} gives {levels} by number, but nothing says which number is which."
            raise InputError(cause, self.data[axis.variable].span or span, fix)
        needs = list(check.needs(statements))
        for axis in sorted(axes - self.dimensions.uniform):
            if axis.number == VALUES and axis.variable not in self.usage.categories:
                needs += [each.span for own in statements for each in references(own) if each.name == axis.variable]
        if needs:
            cause = f"this depends on the order of {levels}, but nothing gives their order."
            raise InputError(cause, needs[0], fix, code="levels-need-order")


def _numbers_by_stated(name: str, datum: Datum, levels: Levels, are_its_own: bool) -> Datum:
    """An index variable as positions. Its numbers may be the levels themselves, as years or doses would be."""
    if not any(map(spellings, levels.names)) or not set((written := as_text(datum)).levels) <= levels.positions.keys():
        return datum
    by_level = recoded(written, levels.names).values
    are_positions = np.isin(datum.values[~np.isnan(datum.values)], np.arange(1, len(levels.names) + 1)).all()
    if are_positions and not are_its_own and not np.array_equal(by_level, datum.values, equal_nan=True):
        cause = f"the numbers in {name} could be the levels that are listed at {levels.span}, or positions among them."
        fix = (
            f"Under [levels], give {name} the same list if they are levels, or write {name} = [] if they are positions."
        )
        raise InputError(cause, datum.span or levels.span, fix)
    return replace(datum, values=by_level)


def _text_by_stated(name: str, datum: Datum, levels: Levels, only_picks: bool) -> Datum:
    for level in (level for level in levels.names if level not in datum.levels and level.upper() in MISSING):
        if np.isnan(datum.values).any():
            cause = f"{name} has a missing value, which could be the level {level} that is listed at {levels.span}."
            raise InputError(cause, datum.span, "Give that level a longer name, there and in the data.")
    for level in first_rows(datum):
        if not levels.position(level):
            fix = suggestion(level, levels.names, f"Add it there, or write one of {listing(levels.names, 12)}.")
            cause = f"{name} has '{level[:40]}', which is not among the levels at {levels.span}."
            raise InputError(cause, datum.place_of(level), fix)
    meant = tuple(levels.names[at - 1] if (at := levels.position(level)) else level for level in datum.levels)
    found = replace(recoded(replace(datum, levels=meant), levels.names), caution=None, is_ordered=True)
    if not (only_picks or np.array_equal(found.values, datum.values, equal_nan=True)):
        cause = f"the model uses the codes of {name} as numbers, but the levels at {levels.span} are in another order."
        raise InputError(cause, datum.span, "List them in the factor's order.")
    return found
