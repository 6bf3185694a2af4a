"""Imported draws by what they are for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from consilience.errors import listing
from consilience.inputs.data.draws.table import Columns, DrawTable, as_option
from consilience.inputs.study.voi.column_names import CONDITION, PER_EFFECT
from consilience.language.maths.arrays import Array
from consilience.messages import Message


@dataclass
class Roles:
    """By strategy, but for the `inputs`. `origin` is where the outcomes are, and `title` names their table, or that of
    the effects. In long form a `strategy_column` lists the strategies, and the rows may name `comparators`.

    `headings` has each strategy's column of net benefit, or those of its cost and its effect, as an option names them.
    `captions` has for each of those the name of its table, and the titles above it.
    The columns were `guessed` if no option gave them, and `unmarked` if only their place did.
    They are `among_inputs` if no other table has those.
    """

    inputs: Columns = field(default_factory=dict)
    net_benefit: Columns = field(default_factory=dict)
    cost: Columns = field(default_factory=dict)
    effect: Columns = field(default_factory=dict)
    headings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    captions: dict[str, list[tuple[str, str]]] = field(default_factory=dict)
    origin: str = ""
    title: str = ""
    strategy_column: str = ""
    comparators: tuple[str, ...] = ()
    guessed: bool = False
    unmarked: bool = False
    among_inputs: bool = False
    cautions: list[Message] = field(default_factory=list)

    @property
    def parts(self) -> list[Columns]:
        return [columns for columns in (self.net_benefit, self.cost, self.effect) if columns]

    @property
    def given(self) -> list[Columns]:
        """The parts that were read, in the order of the `headings`."""
        return [self.cost, self.effect] if self.cost else [self.net_benefit]

    @property
    def best_net_benefit(self) -> Array:
        """That of whichever strategy is best in each draw."""
        return np.asarray(np.max(list(self.net_benefit.values()), axis=0))

    def find_captions(self, tables: Sequence[DrawTable]) -> None:
        known = {id(own): (table.title, table.caption(name)) for table in tables for name, own in table.columns.items()}
        for name in self.headings:
            found = (known.get(id(part[name]), (self.title, "")) for part in self.given)
            self.captions[name] = [(_without_subject(title), _without_subject(caption)) for title, caption in found]

    def labels(self, strategy: str, part: int) -> tuple[str, str, str]:
        """The column's heading, its table's name and its caption."""
        return self.headings[strategy][part], *self.captions[strategy][part]

    def all_say(self, word: re.Pattern[str], part: int) -> bool:
        """Whether every strategy's column of this part has the word in one of its labels."""
        return all(any(map(word.search, self.labels(name, part))) for name in self.headings)

    def how_to_choose(self) -> str:
        """What to type to compare only some of them, or all."""
        if self.strategy_column:
            form = self.options(["a", "b"])
            return f"The strategies could be {listing(list(self.headings), 40)}. Name them, as in {form}."
        return how_to_name(list(zip(*self.headings.values(), strict=True)))

    def options(self, strategies: list[str]) -> str:
        """What to type to compare just these."""
        if self.strategy_column:
            return as_option("--where", [f"{self.strategy_column}={','.join(strategies)}"])
        return outcome_options([self.headings[name] for name in strategies])


def _without_subject(title: str) -> str:
    """'Cost per DALY averted' and 'weight loss' are the study's subject, and say nothing of a column."""
    return CONDITION.sub("", PER_EFFECT.sub("", title)).strip(" ._-")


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
