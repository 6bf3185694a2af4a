"""Imported draws by what they are for."""

from dataclasses import dataclass, field

from consilience.data.draws.table import Columns, as_option
from consilience.messages import Message


@dataclass
class Roles:
    """By strategy, but for the `inputs`. `origin` is where the outcomes are, and `title` names their table, or that of
    the effects. In long form a `strategy_column` lists the strategies.

    `headings` has each strategy's column of net benefit, or those of its cost and its effect, as an option names them.
    The columns were `guessed` if no option gave them, and `unmarked` if only their
    place did. They are `among_inputs` if no other table has those.
    """

    inputs: Columns = field(default_factory=dict)
    net_benefit: Columns = field(default_factory=dict)
    cost: Columns = field(default_factory=dict)
    effect: Columns = field(default_factory=dict)
    headings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    origin: str = ""
    title: str = ""
    strategy_column: str = ""
    guessed: bool = False
    unmarked: bool = False
    among_inputs: bool = False
    cautions: list[Message] = field(default_factory=list)

    @property
    def parts(self) -> list[Columns]:
        return [columns for columns in (self.net_benefit, self.cost, self.effect) if columns]

    def options(self, strategies: list[str]) -> str:
        """What to type to compare just these."""
        if self.strategy_column:
            return as_option("--where", [f"{self.strategy_column}={','.join(strategies)}"])
        return outcome_options([self.headings[name] for name in strategies])


def outcome_options(headings: list[tuple[str, ...]]) -> str:
    """The options that name these columns: for each strategy its net benefit, or its cost and its effect."""
    options = ["--net-benefit"] if len(headings[0]) == 1 else ["--cost", "--effect"]
    return " ".join(
        as_option(option, names) for option, names in zip(options, zip(*headings, strict=True), strict=True)
    )
