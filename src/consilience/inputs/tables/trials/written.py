"""What the analysis is told of a model that was written for trials: which node is which."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from consilience.inputs.tables.trials.dataset import DiagnosticTest, Effects, TrialOutcome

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


@dataclass(frozen=True)
class OutcomeModel:
    """One outcome's share of the model. `nodes` names the variable for each role that it has.

    `observations` has the observed nodes of each trial, by treatment, as text with numbered indices. A lone contrast
    stands under its treatment alone. Each trial is in the source of its own name. `priors` and `assumptions` are in
    words, for the methods: the first by role, with "baseline" for the trials' own. `centres` are the covariates', in
    the order of the slopes; that of the baseline risk is on the link's scale.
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

    With `unrelated`, each comparison has a mean effect of its own. A `split` of (A, B) adds the node `inconsistency`:
    in each trial of both, half is added to A's arm and half taken from B's (White 2015). The effect of A against B is
    then the indirect one, and that plus the inconsistency the direct one. `heterogeneity` is a prior in BUGS.
    """

    effects: Effects | None = None
    unrelated: bool = False
    split: tuple[str, str] | None = None
    heterogeneity: str = ""
