"""Trials as plain data, whatever the layout of their sheet. All of it has been checked."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

if TYPE_CHECKING:
    from consilience.errors import Cell
    from consilience.inputs.tables.rows import Entry

# What a trial reports: events of a total, events in an exposure, means, counts in ordered categories, or differences.
Reported: TypeAlias = Literal["binary", "rate", "continuous", "ordered", "contrasts"]
# A plain difference is on a scale that nothing names, and may be a log ratio. The last two are of studies of one arm.
Measure: TypeAlias = Literal[
    "odds ratio",
    "risk ratio",
    "risk difference",
    "rate ratio",
    "hazard ratio",
    "mean difference",
    "standardised mean difference",
    "difference",
    "proportion",
    "rate",
]
Effects: TypeAlias = Literal["random", "common"]
# Which values of the outcome are good. Empty if the study does not say.
Better: TypeAlias = Literal["lower", "higher", ""]

RATIO_MEASURES = ("odds ratio", "risk ratio", "rate ratio", "hazard ratio")
POOLED_MEASURES = ("proportion", "rate")
BASELINE_RISK = "baseline risk"


@dataclass(frozen=True)
class CategoryCount:
    """The people in the ordered categories from `first` to `last`, counted from 0. A trial may merge neighbours."""

    first: int
    last: int
    count: float


@dataclass(frozen=True)
class Arm:
    """One arm, with NaN for what it does not report. A `mean` always has its `se`, and may have `sd` and `total`.

    Binary `events` with a `follow_up` give a hazard ratio.
    """

    treatment: str
    cell: Cell
    events: float = math.nan
    total: float = math.nan
    exposure: float = math.nan
    follow_up: float = math.nan
    mean: float = math.nan
    sd: float = math.nan
    se: float = math.nan
    categories: tuple[CategoryCount, ...] = ()


@dataclass(frozen=True)
class Trial:
    """One trial's results on one outcome.

    Contrasts are held as arms too: each `mean` is on the additive scale from an arbitrary origin, and the squares of
    two arms' `se` add up to the variance of their contrast. So trials of many arms keep their covariances. The
    comparator of a lone contrast has a mean and an se of 0.

    `covariates`, `subgroup` and `risk_of_bias` are filled where the settings use them; the last wherever it is given.
    """

    name: str
    cell: Cell
    reports: Reported
    arms: tuple[Arm, ...]
    covariates: dict[str, float] = field(default_factory=dict)
    subgroup: str = ""
    risk_of_bias: str = ""

    @property
    def treatments(self) -> tuple[str, ...]:
        return tuple(arm.treatment for arm in self.arms)


@dataclass(frozen=True)
class TrialSettings:
    """The settings of one outcome, with their defaults filled in. A prior is as it was stated, or None if it was not.

    `heterogeneity` is the prior of the SD between trials, or the name of a published one. `covariates` are columns or
    `BASELINE_RISK`, and `subgroup` is a column. `classes` has each treatment's class, if class effects are wanted.
    `bias` has a prior and `weights` a weight for some ratings of the risk of bias. `baseline` is the risk, rate or mean
    on the reference, as a prior or a formula; without it, it is pooled from the reference's arms if that can be done.
    """

    measure: Measure
    reference: str = ""
    effects: Effects = "random"
    better: Better = ""
    heterogeneity: Entry | None = None
    covariates: tuple[str, ...] = ()
    subgroup: str = ""
    classes: dict[str, str] = field(default_factory=dict)
    bias: dict[str, Entry] = field(default_factory=dict)
    weights: dict[str, float] = field(default_factory=dict)
    baseline: Entry | None = None


@dataclass(frozen=True)
class TrialOutcome:
    """The trials of one outcome, in the order of the sheet. They form one connected network, or each have one arm.

    `treatments` start with the reference. `categories` name the ordered ones, lowest first.
    """

    name: str
    cell: Cell
    treatments: tuple[str, ...]
    trials: tuple[Trial, ...]
    settings: TrialSettings
    categories: tuple[str, ...] = ()

    @property
    def is_pooled(self) -> bool:
        return self.settings.measure in POOLED_MEASURES


@dataclass(frozen=True)
class AccuracyStudy:
    """One study's two-by-two table of a test against its reference standard."""

    name: str
    cell: Cell
    tp: float
    fp: float
    fn: float
    tn: float


@dataclass(frozen=True)
class DiagnosticTest:
    """The studies of one test. `heterogeneity` is the stated prior of both SDs between them, on the logit scale."""

    name: str
    cell: Cell
    studies: tuple[AccuracyStudy, ...]
    effects: Effects = "random"
    heterogeneity: Entry | None = None
