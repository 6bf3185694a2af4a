"""What the figures of a meta-analysis share: its axis, its summaries as rows, and its cautions."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from consilience.analysis.trials.results import ClassEffect, MetaAnalysis, OwnEstimate, SubgroupEffects, TrialRecord
from consilience.engine.graph.patterns.estimands import Scale
from consilience.errors import listing
from consilience.inputs.tables.trials.dataset import BASELINE_RISK
from consilience.output.measures import MeasureScale
from consilience.output.plots.intervals import Column, Interval, IntervalRow, Mark
from consilience.output.plots.value_axis import ValueAxis, limits_for
from consilience.output.wording import mc_error, signif

# No axis of ratios goes beyond this or its reciprocal.
MAX_RATIO_DRAWN = 1000
NAME_LETTERS = 26
Z = 1.959964
FIRST_OR_SECOND = ("the first named", "the second named")
UNINFORMED = "‡ The evidence does not bound this, so any estimate would rest on the prior."
NOT_ESTIMABLE = "Not estimable"


def names_column(heading: str, letters: int = NAME_LETTERS) -> Column:
    return Column(heading, "left", letters)


def estimates_column(analysis: MetaAnalysis, interval: str = "95% interval") -> Column:
    title = MeasureScale(analysis["measure"]).title.replace("Standardised mean", "Standardised\nmean")
    return Column(f"{title}\n({interval})")


def is_network(analysis: MetaAnalysis) -> bool:
    return len(analysis["treatments"]) > 2 and "pooled" not in analysis


def interval_of(row: Mapping[str, Any], mark: Mark, offset: float = 0, plot: int = 0) -> Interval:
    return Interval(row["median"], row["q2.5"], row["q97.5"], mark, offset=offset, plot=plot)


def measure_axis(
    analysis: MetaAnalysis, intervals: Iterable[Sequence[Any]], compared: Sequence[str] | None = None
) -> ValueAxis:
    """An axis on the scale of the results. If `better` is known, it says which of `compared` each side favours."""
    scale, ends = MeasureScale(analysis["measure"]), [(each[0], each[1], each[2]) for each in intervals]
    if "pooled" in analysis:
        low, high = limits_for(ends)
        is_share = scale.measure == "proportion"
        low, high = (0 if low < high / 4 else low), (min(high, 1) if is_share else high)
        return ValueAxis(low, high, scale.title, percent=is_share)
    sides = None
    if compared and analysis["better"]:
        first, second = (f"Favours {name}" for name in compared)
        sides = (first, second) if analysis["better"] == "lower" else (second, first)
    if scale.is_ratio:
        low, high = limits_for(ends, 0, math.log(MAX_RATIO_DRAWN))
        return ValueAxis(low, high, f"{scale.title} (log scale)", Scale.LOG, 0, sides)
    return ValueAxis(*limits_for(ends, 0), scale.title, null=0, sides=sides)


def intervals_in(rows: Iterable[IntervalRow]) -> list[Interval]:
    return [each for row in rows for each in row.intervals]


def link_of(analysis: MetaAnalysis) -> Scale:
    """The scale on which studies of one arm are pooled."""
    return Scale.LOGIT if analysis["measure"] == "proportion" else Scale.LOG


def link_axis(analysis: MetaAnalysis, intervals: Iterable[tuple[float, float, float]]) -> ValueAxis:
    """An axis for values on the additive scale, which for studies of one arm is the link's."""
    if "pooled" not in analysis:
        return measure_axis(analysis, intervals)
    link = link_of(analysis)
    label = f"{MeasureScale(analysis['measure']).title} ({link.value} scale)"
    return ValueAxis(*limits_for(intervals, reach=30), label, link, percent=link is Scale.LOGIT)


def own_estimate(trial: TrialRecord, treatment: str, comparator: str) -> OwnEstimate | None:
    """The trial's estimate of the treatment against the comparator, whichever way round it is held."""
    for each in trial["estimates"]:
        if (each["treatment"], each["comparator"]) == (treatment, comparator):
            return each
        if (each["comparator"], each["treatment"]) == (treatment, comparator):
            turned = each.copy()
            turned["treatment"], turned["comparator"] = treatment, comparator
            turned["estimate"], turned["lower"], turned["upper"] = -each["estimate"], -each["upper"], -each["lower"]
            return turned
    return None


def comparisons(analysis: MetaAnalysis) -> dict[tuple[str, str], list[str]]:
    """The trials of each (treatment, comparator) that has any, the later of the treatments against the earlier."""
    order = {name: place for place, name in enumerate(analysis["treatments"])}
    found: dict[tuple[str, str], list[str]] = {}
    for name, trial in analysis["studies"].items():
        for each in trial["estimates"]:
            comparator, treatment = sorted((each["treatment"], each["comparator"]), key=order.__getitem__)
            found.setdefault((treatment, comparator), []).append(name)
    return dict(sorted(found.items(), key=lambda item: (order[item[0][1]], order[item[0][0]])))


def classes_of(analysis: MetaAnalysis) -> dict[str, ClassEffect]:
    """Those of several treatments. A treatment with no class is held as one of its own."""
    return {name: each for name, each in analysis.get("classes", {}).items() if len(each["treatments"]) > 1}


def is_informed(analysis: MetaAnalysis | SubgroupEffects, *treatments: str) -> bool:
    """Whether the data, and not the prior, estimate a comparison of these; or with none, the pooled value."""
    return analysis.get("uninformed", {}).keys().isdisjoint(treatments or ["pooled"])


def adjustments(analysis: MetaAnalysis) -> list[str]:
    """Notes on whatever makes the model's estimates more than an average of the trials' own."""
    said = []
    if covariates := analysis.get("covariates"):
        centres = [
            name if name == BASELINE_RISK else f"{name} ({signif(slope['centre'], 4)})"
            for name, slope in covariates.items()
        ]
        said.append(f"The model's estimates are at the mean {listing(centres)}.")
    if analysis.get("biases") or analysis.get("weights"):
        said.append("The model's estimates allow for the risk of bias.")
    if sources := analysis["other_evidence"]:
        said.append(f"The model's estimates also draw on {listing(sources, 4)}.")
    return said


def simulation_error(measure: MeasureScale, rows: Iterable[Mapping[str, Any]], key: str = "median_mcse") -> str:
    """A sentence with the largest Monte Carlo error of these estimates."""
    if not (errors := [row[key] for row in rows if math.isfinite(row.get(key, math.nan))]):
        return ""
    if measure.measure == "proportion":
        return f" The Monte Carlo error of each estimate is at most {mc_error(100 * max(errors))} percentage points."
    scale = f" in the {measure.additive}" if measure.is_ratio else ""
    return f" The Monte Carlo error of each estimate is at most {mc_error(max(errors))}{scale}."
