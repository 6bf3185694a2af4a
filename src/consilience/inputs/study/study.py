"""A study as plain data. Expressions are parsed, but not yet bound to the model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from consilience.errors import Span
from consilience.glossary import Glossary
from consilience.inputs.tables.trials.written import AccuracyModel, OutcomeModel
from consilience.language.data import Data
from consilience.language.maths.arrays import Array
from consilience.language.syntax import Expression, ModelSyntax, Reference, Statement
from consilience.messages import Message

# What an observed node is: an observation, a bare term of the likelihood, or a pseudo-observation that states a prior.
Role: TypeAlias = Literal["data", "trick", "prior"]
ROLES: tuple[Role, ...] = ("data", "trick", "prior")


@dataclass(frozen=True)
class DecisionProblem:
    """The net benefit of each strategy, which may be made of a `cost` and an `effect`.

    The `multiplier` scales the value of information.
    """

    net_benefit: dict[str, Expression]
    multiplier: float
    currency: str
    cost: dict[str, Expression] = field(default_factory=dict)
    effect: dict[str, Expression] = field(default_factory=dict)
    willingness_to_pay: float = 0


@dataclass(frozen=True)
class Proposed:
    """A study that might be run. Each of its `sizes` sets some of the `constants`. So many `refits` check it."""

    name: str
    span: Span
    statements: list[Statement]
    sizes: dict[str, dict[str, float]]
    constants: dict[str, tuple[Span, Array]]
    cost: Expression | None
    observe: list[Span]
    refits: int


@dataclass(frozen=True)
class Split:
    """A node split: the `direct` evidence on some nodes, against all the rest."""

    name: str
    span: Span
    nodes: list[Expression]
    direct: list[Span]


@dataclass(frozen=True)
class Bias:
    """A bias in some `evidence`. `term` defines the node that shifts it."""

    evidence: Span
    term: Statement


@dataclass(frozen=True)
class Scenario:
    """The analysis again, with only the listed evidence (`keep`) or without it, and with any other changes.

    Evidence is named as a source or as observations.
    """

    name: str
    keep: bool = False
    entries: list[Span] = field(default_factory=list)
    data: list[tuple[Reference, Array]] = field(default_factory=list)
    replacements: list[Statement] = field(default_factory=list)
    weights: list[tuple[Span, float]] = field(default_factory=list)
    cut: list[Span] = field(default_factory=list)
    biases: list[Bias] = field(default_factory=list)


@dataclass(frozen=True)
class Study:
    """A model, its data and all that is asked of them. `inputs` holds its files, by the names they are saved under.

    `cautions` say how they were read. A study made from tables has the files of its `translation` to BUGS, a `glossary`
    of the names that were made up for it, the limits that are only `assumed` of parameters with a default prior, and
    the names of the `sections` that its designs add to the output. `trials` says which nodes are those of each
    outcome or test in a sheet of trials.
    """

    name: str
    title: str
    model: ModelSyntax
    data: Data
    inputs: dict[str, bytes]
    cautions: Sequence[Message] = field(default_factory=list)
    credit: str = ""
    simulated: bool = False
    quantities: list[Expression] = field(default_factory=list)
    monitor: list[Expression] = field(default_factory=list)
    labels: dict[str, tuple[Span, str]] = field(default_factory=dict)
    sources: dict[str, list[Expression]] = field(default_factory=dict)
    decision: DecisionProblem | None = None
    scenarios: list[Scenario] = field(default_factory=list)
    splits: list[Split] = field(default_factory=list)
    groups: dict[str, list[Expression]] = field(default_factory=dict)
    proposed: list[Proposed] = field(default_factory=list)
    biases: list[Bias] = field(default_factory=list)
    assumed: dict[str, tuple[Span, float, float]] = field(default_factory=dict)
    translation: dict[str, str] = field(default_factory=dict)
    glossary: Glossary = field(default_factory=dict)
    roles: list[tuple[Reference, Role]] = field(default_factory=list)
    sections: tuple[str, ...] = ()
    trials: Sequence[OutcomeModel | AccuracyModel] = ()
