"""The results of trials and of test accuracy, as the document holds them.

Effects are on the additive scale: the logarithm, for a ratio. A missing number is NaN.
"""

from typing import NotRequired, TypedDict

from consilience.analysis.trials.check_results import ComparisonSplit, OutcomeChecks, SmallStudyEffects
from consilience.engine.diagnostics import Estimate
from consilience.engine.sampling.fit import NodeSummary
from consilience.inputs.tables.trials.dataset import Better, Effects, Measure


class Predicted(NodeSummary):
    """A summary, with that of the value in a new trial if the effects are random."""

    predictive: NotRequired[NodeSummary]


class Effect(Predicted):
    """One treatment against another. `p_below` is the probability that it is under 0; so many `trials` have both."""

    p_below: Estimate
    p_below_new: NotRequired[Estimate]
    trials: int
    split: NotRequired[ComparisonSplit]


class BetweenTrials(NodeSummary):
    """The SD between trials, with its degrees of `freedom`: the contrasts less the means that they estimate.

    `i2` is its square's share of the variance of a typical contrast, and is missing with no freedom.
    """

    freedom: int
    i2: NotRequired[NodeSummary]


class TreatmentRank(TypedDict):
    """Rank 1 is the best. `probabilities` are by rank; `lower` and `upper` hold at least 95%."""

    mean: float
    mean_mcse: float
    median: int
    lower: int
    upper: int
    sucra: float
    sucra_mcse: float
    best: float
    best_mcse: float
    probabilities: list[float]
    probabilities_mcse: list[float]


class Band(TypedDict):
    """A median and a 95% credible interval at each `x`."""

    x: list[float]
    lower: list[float]
    median: list[float]
    upper: list[float]


class Slope(NodeSummary):
    """The change for one unit of a covariate. `lines` has each treatment's effect against the control over the
    trials' range, with other covariates at their centres. For studies of one arm it has the pooled value's link.
    """

    centre: float
    lines: dict[str, Band]
    rests_on_prior: NotRequired[bool]


class SubgroupEffects(TypedDict):
    """In a subgroup of so many `trials`: each treatment against the reference, or the `pooled` value.

    `differences` are from the first subgroup, by treatment, on the additive scale. Any that are `uninformed` in it
    are as the outcome's are.
    """

    trials: int
    effects: dict[str, NodeSummary]
    pooled: NotRequired[NodeSummary]
    differences: dict[str, NodeSummary]
    uninformed: NotRequired[dict[str, str]]


class ClassEffect(NodeSummary):
    """A class's mean effect against the reference."""

    treatments: list[str]


class OwnEstimate(TypedDict):
    """What one trial says by itself, with its 95% confidence interval. `corrected` if a half was added to its cells.

    It is NaN if neither arm had an event, or everyone did, and the measure is a ratio. For a study of one arm the
    estimate and its exact interval are the proportion or rate itself, and `se` is on the link's scale.
    """

    treatment: str
    comparator: str
    estimate: float
    se: float
    lower: float
    upper: float
    corrected: bool


class TrialRecord(TypedDict):
    """A trial's data and own `estimates`, for each pair of arms, the later of the treatments against the earlier.

    `arms` has what each reports: of events, total, exposure, follow_up, mean, sd and se. Of contrasts it has only any
    total. The covariate "baseline risk" is as observed on the control, on the link's scale. The `weight` is a share
    of the whole, by inverse variances at the heterogeneity's median, and is NaN in a network.
    """

    reports: str
    arms: dict[str, dict[str, float]]
    estimates: list[OwnEstimate]
    covariates: dict[str, float]
    subgroup: str
    risk_of_bias: str
    weight: float


class MetaAnalysis(OutcomeChecks):
    """One outcome. `treatments` start with the reference, and `studies` are those that the fit gave any weight.

    Covariates, subgroups and biases act against the `control`: the reference, unless that is active and another is not.
    `pooled` is for studies of one arm, which have no `effects`. `ranks` need `better`. `nodes` names the model's
    variables by role. `other_evidence` lists the sources, other than trials, that bear on these estimates.
    `uninformed` has, each with the reason, the treatments that the evidence does not tie to the rest; the reference
    may be one. An effect of or against one rests on the prior and is no estimate, and they are left out of the ranks.
    For studies of one arm it may have "pooled". `absolute` is what the `risks` are: risk, rate or mean. They
    are from a `baseline_on` one treatment. There is a `prior_in_baseline` if the arms that are left do not bound
    a pooled one, and a `prior_in_decision` if a net benefit uses that or what is uninformed.
    """

    measure: Measure
    model: Effects
    reference: str
    control: str
    better: Better
    treatments: list[str]
    categories: list[str]
    likelihood: str
    priors: dict[str, str]
    assumptions: list[str]
    nodes: dict[str, str]
    studies: dict[str, TrialRecord]
    other_evidence: list[str]
    uninformed: dict[str, str]
    effects: dict[str, dict[str, Effect]]
    pooled: NotRequired[Predicted]
    heterogeneity: NotRequired[BetweenTrials]
    ranks: NotRequired[dict[str, TreatmentRank]]
    risks: NotRequired[dict[str, Predicted]]
    absolute: NotRequired[str]
    baseline_on: NotRequired[str]
    prior_in_baseline: NotRequired[bool]
    prior_in_decision: NotRequired[bool]
    covariates: NotRequired[dict[str, Slope]]
    subgroup: NotRequired[str]
    subgroups: NotRequired[dict[str, SubgroupEffects]]
    classes: NotRequired[dict[str, ClassEffect]]
    within_classes: NotRequired[NodeSummary]
    biases: NotRequired[dict[str, NodeSummary]]
    weights: NotRequired[dict[str, float]]


class AccuracyRecord(TypedDict):
    """A study's table, and its own sensitivity and specificity as (estimate, lower, upper), with exact intervals."""

    tp: float
    fp: float
    fn: float
    tn: float
    sensitivity: list[float]
    specificity: list[float]


class RocPoints(TypedDict):
    sensitivity: list[float]
    specificity: list[float]


class Accuracy(TypedDict):
    """One test. The `curve` is Rutter and Gatsonis's, over the studies' range; the regions hold 95%.

    `heterogeneity` has the SDs of the logits, under sensitivity and specificity, and their correlation. Either is
    `uninformed`, with the reason, if it rests on its prior.
    """

    model: Effects
    priors: dict[str, str]
    nodes: dict[str, str]
    studies: dict[str, AccuracyRecord]
    other_evidence: list[str]
    uninformed: NotRequired[dict[str, str]]
    sensitivity: Predicted
    specificity: Predicted
    positive_likelihood_ratio: NodeSummary
    negative_likelihood_ratio: NodeSummary
    diagnostic_odds_ratio: NodeSummary
    credible_region: RocPoints
    heterogeneity: NotRequired[dict[str, NodeSummary]]
    curve: NotRequired[RocPoints]
    predictive_region: NotRequired[RocPoints]
    small_study_effects: NotRequired[SmallStudyEffects]
