"""Test accuracy: paired forest plots of sensitivity and specificity, and the summary ROC curve."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from consilience.analysis.trials.results import Accuracy, RocPoints
from consilience.language.maths.arrays import Array
from consilience.output.colours import BLUE, INK, ORANGE, PALE, QUIET
from consilience.output.measures import MeasureScale
from consilience.output.plots.chart import Chart
from consilience.output.plots.intervals import PLOT, Column, Interval, IntervalRow, IntervalTable, Mark, RowGroup
from consilience.output.plots.trials import scatter, shared
from consilience.output.plots.trials.naming import paged
from consilience.output.plots.value_axis import ValueAxis
from consilience.output.wording import datum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHARE = MeasureScale("proportion")
# The diameters of a study's circle, in points.
MAX_CIRCLE, MIN_CIRCLE = 17, 3


def accuracy_forest_charts(accuracy: Accuracy) -> list[Chart]:
    rows, both = [], (accuracy["sensitivity"], accuracy["specificity"])
    for name, study in accuracy["studies"].items():
        own = study["sensitivity"], study["specificity"]
        counts = [datum(count) for count in (study["tp"], study["fp"], study["fn"], study["tn"])]
        intervals = [Interval(each[0], each[1], each[2], Mark.TRIAL, 0.22, plot=plot) for plot, each in enumerate(own)]
        rows.append(IntervalRow([name, *counts, *(_percentages(*each) for each in own)], intervals))
    texts = [_percentages(each["median"], each["q2.5"], each["q97.5"]) for each in both]
    diamonds = [shared.interval_of(each, Mark.POOLED, plot=plot) for plot, each in enumerate(both)]
    foot = [IntervalRow(["Summary", "", "", "", "", *texts], diamonds, "summary")]
    caption = (
        "Each square is a study's own sensitivity or specificity, with its exact 95% confidence interval. TP, FP, FN "
        "and TN are its true and false positives and its false and true negatives. A diamond spans the model's 95% "
        "credible interval, and is widest at the median."
    )
    if new := [each["predictive"] for each in both if "predictive" in each]:
        texts = [f"({_percentage(each['q2.5'])} to {_percentage(each['q97.5'])})" for each in new]
        bars = [shared.interval_of(each, Mark.PREDICTIVE, plot=plot) for plot, each in enumerate(new)]
        foot.append(IntervalRow(["In a new study", "", "", "", "", *texts], bars))
        caption += " The open bar holds 95% of the true values to expect in a new study."
    columns = [shared.names_column("Study", 20), *map(Column, ("TP", "FP", "FN", "TN"))]
    columns += [Column("Sensitivity, %\n(95% interval)"), PLOT, Column("Specificity, %\n(95% interval)"), PLOT]
    axes = [ValueAxis(0, 1, label, percent=True) for label in ("Sensitivity", "Specificity")]
    table = IntervalTable(columns, [RowGroup([*rows, *foot], axes)])
    alt = f"Paired forest plots of each study's sensitivity and specificity. {_summary(accuracy)}"
    caption += shared.simulation_error(SHARE, both)
    return paged("accuracy-forest", "Sensitivity and specificity in each study", caption, alt, table, len(foot))


def _percentage(share: float) -> str:
    """A whole percentage, to fit two plots across a page. Only none or all is written as 0 or 100."""
    text = f"{100 * share:.0f}"
    return {"0": "<1", "100": ">99"}.get(text, text) if 0 < share < 1 else text


def _percentages(centre: float, lower: float, upper: float) -> str:
    if math.isnan(centre):
        return shared.NOT_ESTIMABLE
    return f"{_percentage(centre)} ({_percentage(lower)} to {_percentage(upper)})"


def _summary(accuracy: Accuracy) -> str:
    sensitivity, specificity = SHARE.summary(accuracy["sensitivity"]), SHARE.summary(accuracy["specificity"])
    return f"The summary sensitivity is {sensitivity}, and the specificity {specificity}."


def roc_charts(accuracy: Accuracy) -> list[Chart]:
    caption = (
        "Each circle is a study, and its area shows its size. The diamond is the summary point, and the shaded region "
        "holds it with a probability of 95%."
    )
    if "predictive_region" in accuracy:
        caption += " The dashed region holds 95% of the true pairs to expect in a new study."
    if "curve" in accuracy:
        caption += " The curve is the trade-off between the two, over the range of the studies' specificities only."
    caption += " A perfect test is at the top left, and one no better than chance on the diagonal."
    if missing := int(np.isnan(_studies(accuracy)).any(axis=1).sum()):
        caption += f" Not drawn: {missing} with only a sensitivity or a specificity."
    caption += shared.simulation_error(SHARE, (accuracy["sensitivity"], accuracy["specificity"]))
    title = "Summary ROC curve" if "curve" in accuracy else "The studies and their summary in ROC space"
    alt = f"Each study's sensitivity against its false positive rate. {_summary(accuracy)}"
    return [Chart("roc", title, caption, partial(_plot_roc, accuracy), alt=alt)]


def _studies(accuracy: Accuracy) -> Array:
    """(study, 3): the false positive rate, the sensitivity and the number of people."""
    rows = [
        (1 - each["specificity"][0], each["sensitivity"][0], each["tp"] + each["fp"] + each["fn"] + each["tn"])
        for each in accuracy["studies"].values()
    ]
    return np.array(rows).reshape(-1, 3)


def _path(points: RocPoints) -> tuple[Array, Array]:
    return 1 - np.array(points["specificity"]), np.array(points["sensitivity"])


def _plot_roc(accuracy: Accuracy) -> "Figure":
    across = ValueAxis(0, 1, "False positive rate (1 − specificity)", percent=True)
    canvas, axes = scatter.framed(across, ValueAxis(0, 1, "Sensitivity", percent=True), 4.2, 4.2, [_summary(accuracy)])
    axes.spines[:].set_visible(True)
    axes.plot([0, 1], [0, 1], color=PALE, linewidth=0.8, zorder=0)
    x, y, people = _studies(accuracy).T
    areas = np.maximum(MAX_CIRCLE**2 * people / people.max(initial=1), MIN_CIRCLE**2)
    axes.scatter(x, y, areas, "none", edgecolors=QUIET, linewidths=0.7, clip_on=False, zorder=2, label="Study")
    point = 1 - accuracy["specificity"]["median"], accuracy["sensitivity"]["median"]
    axes.plot(
        *point, "D", color=INK, markerfacecolor=ORANGE, markersize=6, clip_on=False, zorder=5, label="Summary point"
    )
    region = _path(accuracy["credible_region"])
    axes.fill(*region, facecolor=f"{BLUE}40", edgecolor=BLUE, linewidth=1, zorder=3, label="95% credible region")
    if wider := accuracy.get("predictive_region"):
        axes.fill(*_path(wider), facecolor="none", edgecolor=BLUE, linestyle="--", label="95% predictive region")
    if curve := accuracy.get("curve"):
        axes.plot(*_path(curve), color=INK, linewidth=1.4, zorder=4, label="Summary ROC curve")
    scatter.key_beside(axes)
    return canvas.figure
