"""Plots of what the data tell, and what the priors do."""

import math

import numpy as np
from matplotlib.figure import Figure

from consilience.analysis.results.document import Record
from consilience.analysis.sensitivity.power_scaling import THRESHOLD
from consilience.output.report.colours import BLUE, GREY, INK, ORANGE
from consilience.output.report.plots.drawing import MOST_BARS, legend_above, say_if_cut
from consilience.output.report.plots.rows import Rows, chosen
from consilience.output.report.wording import Names


def learning(record: Record) -> Figure | None:
    """On the scale of the prior's own percentiles, where every prior looks alike."""
    document = record.document
    nodes = document["identifiability"]["nodes"] if "identifiability" in document else {}
    found = {name: row for name, row in nodes.items() if math.isfinite(row["in_prior"]["median"])}
    if not found:
        return None
    shown = chosen(found, MOST_BARS, lambda name: found[name]["width_ratio"])
    labels, rows = list(map(Names(document).node, shown)), np.arange(len(shown))
    ends = 100 * np.array(
        [[each["q2.5"], each["median"], each["q97.5"]] for each in (found[n]["in_prior"] for n in shown)]
    )
    figure, (axes,) = Rows(labels).figure(0.35, 0.5)
    axes.hlines(rows, 2.5, 97.5, color=GREY, linewidth=7, alpha=0.35, label="Prior")
    lost = np.array([found[name]["identified"] is False for name in shown])
    for marked, colour, marker, label in (
        (~lost, BLUE, "o", "Posterior"),
        (lost, ORANGE, "D", "Posterior, not identified"),
    ):
        if marked.any():
            axes.hlines(rows[marked], ends[marked, 0], ends[marked, 2], color=colour)
            axes.plot(ends[marked, 1], rows[marked], marker, color=colour, markersize=4, label=label)
    axes.set(xlim=(-2, 102), xlabel="Percentile of the prior")
    legend_above(axes, 3)
    say_if_cut(figure, len(shown), len(found), "least informed")
    return figure


def sensitivity(record: Record) -> Figure | None:
    found = {
        name: row
        for name, row in record.document.get("sensitivity", {}).items()
        if row["prior"] + row["likelihood"] >= 0
    }
    if not found:
        return None
    shown = chosen(found, MOST_BARS, lambda name: found[name]["prior"])
    labels, rows = list(map(Names(record.document).node, shown)), np.arange(len(shown))
    figure, (axes,) = Rows(labels).figure(0.35, 0.5)
    priors, data = np.array([(found[name]["prior"], found[name]["likelihood"]) for name in shown]).T
    for values, marker, colour, label in (
        (priors, "D", ORANGE, "To the priors"),
        (data, "o", BLUE, "To the likelihood"),
    ):
        axes.plot(values, rows, marker, color=colour, markersize=5, label=label, clip_on=False)
    axes.axvline(THRESHOLD, color=INK, linewidth=1, linestyle="--")
    axes.set(xlim=(-0.02 * axes.get_xlim()[1], None), xlabel="Sensitivity")
    legend_above(axes, 2)
    say_if_cut(figure, len(shown), len(found), "most sensitive to the priors")
    return figure
