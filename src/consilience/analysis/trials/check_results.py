"""The results of the checks of one outcome, as the document holds them. A check that was not made has a `reason`."""

from typing import Literal, TypedDict

from consilience.engine.diagnostics import Estimate
from consilience.engine.sampling.fit import NodeSummary


class ComparisonSplit(TypedDict, total=False):
    """A comparison's `direct` evidence, from these `trials`, against its `indirect`. The `difference` is in that order.

    `p_adjusted` allows for all the outcome's splits. `detectable` is the difference that would be found 19 times in 20,
    and `resolution` its standard error. A p beyond the draws is `extrapolated`, and errs upwards. A `note` qualifies
    it. A split, like any other check, has `failed` if it should have been made, and was skipped or did not converge.
    """

    direct: NodeSummary
    indirect: NodeSummary
    difference: NodeSummary
    p: float
    p_mcse: float
    p_adjusted: float
    extrapolated: bool
    resolution: float
    detectable: float
    trials: list[str]
    note: str
    failed: bool
    reason: str


class DesignTest(TypedDict, total=False):
    """Cochran's `Q` between designs, which are the trials' sets of treatments, with its degrees of `freedom`."""

    Q: float
    freedom: int
    p: float
    reason: str


class DataPoint(TypedDict):
    """The mean residual deviance of an arm, or of a lone contrast."""

    trial: str
    treatment: str
    deviance: float
    deviance_mcse: float


class ModelFit(TypedDict, total=False):
    """The fit of one model to so many independent `observations`. The DIC is the residual deviance plus pD."""

    residual_deviance: float
    residual_deviance_mcse: float
    pD: float
    pD_mcse: float
    DIC: float
    DIC_mcse: float
    observations: int
    points: list[DataPoint]
    effects: dict[str, NodeSummary]
    heterogeneity: NodeSummary
    failed: bool
    reason: str


class HeterogeneityRefit(TypedDict, total=False):
    """The results under another prior for the heterogeneity. `effects` are against the reference, or under "pooled".

    `changes` names those whose interval or centre moved enough to matter, as "A against B" or "pooled", perhaps with
    " in a new trial". The draws cannot say of the `doubtful`. The `largest_change` is in SDs. The `method` is
    "refit", or "reweighting" if that was reliable and showed no change.
    """

    effects: dict[str, NodeSummary]
    heterogeneity: NodeSummary
    best: str
    method: str
    changes: list[str]
    doubtful: list[str]
    largest_change: Estimate
    failed: bool
    reason: str


class FunnelPoint(TypedDict):
    """A trial's estimate, and its distance from the pooled effect of its comparison."""

    trial: str
    treatment: str
    comparator: str
    estimate: float
    centred: float
    se: float


class SmallStudyEffects(TypedDict, total=False):
    """A regression of the trials' effects on their size, by the named `method`. The `points` stand even without.

    The `slope` is positive if smaller trials have higher effects against the `comparator`. If only one comparison of a
    network is tested, that has its `treatment`.
    """

    method: str
    comparator: str
    treatment: str
    trials: int
    slope: float
    slope_se: float
    p: float
    points: list[FunnelPoint]
    reason: str


class BestTreatmentThreshold(TypedDict):
    """The bias at which the treatment `to` becomes the best; NaN if none within reach does.

    It is a linear approximation, unless it was `verified` by refits.
    """

    value: float
    se: float
    to: str
    verified: bool


class BiasThresholds(TypedDict):
    """For one trial's contrast, or with no `trial` for all of a comparison's: the least bias in each direction that
    changes the best treatment. A positive bias means that the evidence overstates `treatment` against `comparator`.

    It is `sensitive` if a threshold lies within the evidence's own 95% interval. None is sought beyond the `reach`.
    """

    trial: str
    treatment: str
    comparator: str
    estimate: float
    se: float
    reach: float
    lower: BestTreatmentThreshold
    upper: BestTreatmentThreshold
    sensitive: bool


class ThresholdAnalysis(TypedDict, total=False):
    """`best` is the treatment with the best mean effect, and `lead` its margin over the next."""

    best: str
    lead: Estimate
    trials: list[BiasThresholds]
    comparisons: list[BiasThresholds]
    reason: str


class WithoutTrial(TypedDict, total=False):
    """The effects against the reference without one trial, or the value under "pooled".

    Each has a mean, sd, q2.5, median, q97.5 and mcse.
    `shift` is the largest move of any comparison, in its SDs with every trial, and `moved` that comparison. If some
    treatments are `lost` without the trial, there is a `reason`, and the rest is about the others alone.
    """

    effects: dict[str, dict[str, float]]
    shift: Estimate
    moved: list[str]
    lost: list[str]
    failed: bool
    best: str
    reason: str


class OutcomeChecks(TypedDict, total=False):
    models: dict[Literal["common", "random", "unrelated"], ModelFit]
    between_designs: DesignTest
    heterogeneity_priors: dict[str, HeterogeneityRefit]
    small_study_effects: SmallStudyEffects
    thresholds: ThresholdAnalysis
    without: dict[str, WithoutTrial]
