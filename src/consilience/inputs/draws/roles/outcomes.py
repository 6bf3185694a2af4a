"""The columns that were taken for outcomes and for inputs, and the options by which a user would name them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from consilience.errors import InputError, listing
from consilience.inputs.draws.roles import keywords as kw
from consilience.inputs.draws.table import Columns, DrawTable, as_option
from consilience.language.maths.arrays import Array
from consilience.messages import Message, note

# By strategy, the heading of its net benefit, or those of its cost and its effect, as an option would name them.
Headings = dict[str, tuple[str, ...]]


class ColumnLabels(NamedTuple):
    """All the words about a column: its heading, the name of its file or sheet, and the text above its heading."""

    heading: str
    title: str = ""
    caption: str = ""


@dataclass
class OutcomeMeasure:
    """The net benefits, the costs or the effects, as `word` says, with each strategy's draws and labels."""

    word: re.Pattern[str]
    columns: Columns
    labels: dict[str, ColumnLabels]

    def all_say(self, word: re.Pattern[str]) -> bool:
        """Whether every strategy's column has the word in one of its labels."""
        return all(any(map(word.search, labels)) for labels in self.labels.values())


@dataclass
class ColumnRoles:
    """The `measures` as they were read, which are net benefits or else costs and effects, and the `inputs`.

    `origin` is where the outcomes are, and `title` names their table, or that of the effects. In long form a
    `strategy_column` lists the strategies, and the rows may name `comparators`. The outcomes are `guessed` if no
    option named them, `unmarked` if only their place identifies them, and `among_inputs` if there is no other table.
    """

    measures: list[OutcomeMeasure] = field(default_factory=list)
    origin: str = ""
    inputs: Columns = field(default_factory=dict)
    # With costs and effects, empty until they are priced.
    net_benefit: Columns = field(default_factory=dict)
    title: str = ""
    strategy_column: str = ""
    comparators: tuple[str, ...] = ()
    guessed: bool = False
    unmarked: bool = False
    among_inputs: bool = False
    cautions: list[Message] = field(default_factory=list)

    @classmethod
    def of(cls, headings: Headings, draws: Sequence[Columns], origin: str) -> "ColumnRoles":
        """From the draws of each measure, in the order of the strategies."""
        roles = cls(origin=origin)
        words = [kw.NET_BENEFIT] if len(draws) == 1 else [kw.COST, kw.EFFECT]
        for place, (word, columns) in enumerate(zip(words, draws, strict=True)):
            labels = {strategy: ColumnLabels(own[place]) for strategy, own in headings.items()}
            roles.measures.append(OutcomeMeasure(word, columns, labels))
        if len(draws) == 1:
            roles.net_benefit = draws[0]
        return roles

    @property
    def money(self) -> OutcomeMeasure:
        """The net benefits as they were read, or else the costs."""
        return self.measures[0]

    @property
    def cost(self) -> Columns:
        return self.measures[0].columns if len(self.measures) > 1 else {}

    @property
    def effect(self) -> Columns:
        return self.measures[1].columns if len(self.measures) > 1 else {}

    @property
    def outcomes(self) -> list[Columns]:
        """The net benefits, the costs and the effects, as far as they are known."""
        return [columns for columns in (self.net_benefit, self.cost, self.effect) if columns]

    @property
    def headings(self) -> Headings:
        return {name: tuple(each.labels[name].heading for each in self.measures) for name in self.money.labels}

    @property
    def used_headings(self) -> list[str]:
        return [heading for headings in self.headings.values() for heading in headings]

    @property
    def best_net_benefit(self) -> Array:
        """That of whichever strategy is best in each draw."""
        return np.asarray(np.max(list(self.net_benefit.values()), axis=0))

    @property
    def has_zero_strategy(self) -> bool:
        """Whether some net benefit is zero in every draw, as that of the comparator of increments is."""
        return not all(values.any() for values in self.net_benefit.values())

    def others(self, columns: Columns) -> Columns:
        """Those that are not the very columns that were taken for outcomes."""
        taken = {id(values) for measure in self.measures for values in measure.columns.values()}
        return {name: values for name, values in columns.items() if id(values) not in taken}

    def read_labels(self, tables: Sequence[DrawTable]) -> None:
        """Add the title and the caption of each outcome's column, from the table in which it was read."""
        known = {id(own): (table.title, table.caption(name)) for table in tables for name, own in table.columns.items()}
        for measure in self.measures:
            for name, values in measure.columns.items():
                texts = map(_without_subject, known.get(id(values), (self.title, "")))
                measure.labels[name] = ColumnLabels(measure.labels[name].heading, *texts)

    def drop(self, strategy: str) -> None:
        for columns in self.outcomes:
            del columns[strategy]
        for measure in self.measures:
            del measure.labels[strategy]

    def note(self, code: str, text: str, fix: str = "", subject: str = "") -> None:
        self.cautions.append(note(code, text, self.origin, fix, subject))

    def error(self, cause: str, fix: str = "") -> InputError:
        """An error about the outcomes. With no `fix`, it asks which of them are strategies."""
        return InputError(f"{self.origin}: {cause}", fix=fix or self.how_to_choose())

    def how_to_choose(self) -> str:
        """What to type to compare only some of the strategies, or all."""
        if self.strategy_column:
            form = self.options(["a", "b"])
            return f"The strategies could be {listing(list(self.headings), 40)}. Name them, as in {form}."
        return how_to_name(list(zip(*self.headings.values(), strict=True)))

    def options(self, strategies: list[str]) -> str:
        """What to type to compare just these."""
        if self.strategy_column:
            return as_option("--where", [f"{self.strategy_column}={','.join(strategies)}"])
        return outcome_options(list(map(self.headings.__getitem__, strategies)))


def _without_subject(title: str) -> str:
    """'Cost per DALY averted' and 'weight loss' are the study's subject, and say nothing of a column."""
    return kw.CONDITION.sub("", kw.PER_EFFECT.sub("", title)).strip(" ._-")


def how_to_name(candidates: Sequence[Sequence[str]], long: bool = False) -> str:
    """The form of the options, and every column that could be a net benefit, or else a cost and an effect."""
    lists = [listing(list(dict.fromkeys(names)), 40) for names in candidates]
    if len(lists) == 1:
        form = "one, as in --net-benefit a" if long else "one for each strategy, as in --net-benefit a,b"
        return f"The net benefits could be {lists[0]}. Name {form}."
    form = ", as in --cost a --effect b" if long else " for every strategy, in order, as in --cost a,b --effect c,d"
    return f"The costs could be {lists[0]}. The effects could be {lists[1]}. Name one of each{form}."


def outcome_options(headings: list[tuple[str, ...]]) -> str:
    """The options that name these columns: for each strategy its net benefit, or its cost and its effect."""
    options = ["--net-benefit"] if len(headings[0]) == 1 else ["--cost", "--effect"]
    return " ".join(
        as_option(option, names) for option, names in zip(options, zip(*headings, strict=True), strict=True)
    )
