"""What the analysis is told of a model that was written for trials: which node is which."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

from consilience.inputs.tables.trials.dataset import DiagnosticTest, Effects, Measure, TrialOutcome

if TYPE_CHECKING:
    from consilience.inputs.tables.parameters import Definition

# A vague prior's SD, in units of a large effect.
VAGUE = 100
# The variables of an outcome's model. Indices follow its treatments and trials, and the model's lists of names.
NodeRole: TypeAlias = Literal[
    # [treatment]: against the reference on the additive scale, at the covariates' centres; and in a new trial.
    "effect",
    "effect.new",
    # The SD between trials.
    "heterogeneity",
    # [treatment]: the absolute risk, rate or mean.
    "risk",
    "risk.new",
    # The proportion or rate over studies of one arm.
    "pooled",
    "pooled.new",
    # [covariate]: the change in every effect against the reference, or in the pooled value's link, for one unit.
    "slope",
    # [subgroup, treatment]: as effect. For studies of one arm it is [subgroup], as pooled.
    "subgroup",
    # [class]: the mean effect of a class against the reference, and the SD within classes.
    "class",
    "class.sd",
    # [rating]: the mean bias of the trials with a rating.
    "bias",
    # Those of a test. The SDs and their correlation are on the logit scale.
    "sensitivity",
    "specificity",
    "sensitivity.new",
    "specificity.new",
    "sensitivity.sd",
    "specificity.sd",
    "correlation",
]


def vague_effect(measure: Measure, unit: float) -> float:
    """The SD of an effect's prior. A difference in risks lies within 1 of 0."""
    return 10.0 if measure == "risk difference" else VAGUE * unit


@dataclass(frozen=True)
class WordedPrior:
    """A prior or a formula, with its `words` for the methods. If it `is_of_log`, it is that of the node's logarithm."""

    definition: Definition
    words: str
    is_of_log: bool = False


@dataclass(frozen=True)
class OutcomeSpecification:
    """All that is settled from an outcome's settings and from all its trials, so that a model of fewer can keep it.

    Names start with the `prefix`. Arms are put in the `order` of their treatments. Covariates, subgroups and biases
    change every effect against the `control`. `unit` is a large effect on the additive scale, and `extent` the size of
    a baseline: both are 1 on log, logit and standardised scales. `spreads` are the covariates' SDs over trials, and
    `shares` the subgroups' shares of them. `effects` has the treatments with a stated prior. `parameters` are those of
    other tables that the priors use.
    """

    prefix: str
    order: tuple[str, ...]
    control: str
    unit: float
    extent: float
    heterogeneity: WordedPrior
    centres: dict[str, float]
    spreads: dict[str, float]
    shares: dict[str, float]
    biases: dict[str, WordedPrior]
    effects: dict[str, WordedPrior]
    parameters: dict[str, Definition]


@dataclass(frozen=True)
class OutcomeModel:
    """One outcome's share of the model. `nodes` names the variable for each role that it has.

    `observations` has the observed nodes of each trial, by treatment, as text with numbered indices. A lone contrast
    stands under its treatment alone. Each trial is in the source of its own name. `priors` and `assumptions` are in
    words, for the methods: the first by role, with "baseline" for the trials' own. `centres` are the covariates', in
    the order of the slopes; that of the baseline risk is on the link's scale.

    `predictors` has, where `observations` has an entry, the logical node for what it estimates on the additive scale.
    Slopes, subgroups and biases change every effect against the `control`: the reference, unless that is an active
    treatment and the network has a placebo or the like. A baseline risk is the control's. `copies` has the nodes from
    which a baseline is pooled, each with the observation that it repeats. `absolute` says what "risk" holds, if
    the model has it: a risk, a rate or a mean.
    """

    outcome: TrialOutcome
    nodes: dict[NodeRole, str]
    observations: dict[str, dict[str, tuple[str, ...]]]
    likelihood: str
    priors: dict[str, str]
    assumptions: tuple[str, ...] = ()
    centres: dict[str, float] = field(default_factory=dict)
    subgroups: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    ratings: tuple[str, ...] = ()
    predictors: dict[str, dict[str, str]] = field(default_factory=dict)
    control: str = ""
    copies: dict[str, str] = field(default_factory=dict)
    absolute: str = ""
    specification: OutcomeSpecification | None = None


@dataclass(frozen=True)
class AccuracyModel:
    """One test's share of the model. `observations` has each study's true positives and true negatives."""

    test: DiagnosticTest
    nodes: dict[NodeRole, str]
    observations: dict[str, tuple[str, str]]
    priors: dict[str, str]


@dataclass(frozen=True)
class ModelVariation:
    """How a check's model of one outcome differs from the study's. Everything else stays as the study has it.

    With `unrelated`, each comparison with a trial's first arm has a mean effect of its own, and there is no `effect`.
    """

    effects: Effects | None = None
    unrelated: bool = False
