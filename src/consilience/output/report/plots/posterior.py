"""Plots of the posterior and the scenarios."""

import math

import numpy as np
from matplotlib.figure import Figure

from consilience.analysis.results.document import Record
from consilience.output.report.colours import BLUE, GREY, INK, ORANGE
from consilience.output.report.plots.drawing import MOST_BARS, entitle, histogram, number_line, panels, say_if_cut
from consilience.output.report.plots.rows import Rows
from consilience.output.report.tables.table import outcomes
from consilience.output.report.wording import Names

MOST_PANELS = 12


def posteriors(record: Record) -> Figure | None:
    names = Names(record.document)
    finite = [
        q for q in record.document["study"]["quantities"] if q in record.draws and np.isfinite(record.draws[q]).all()
    ]
    if not (drawn := finite[:MOST_PANELS]):
        return None
    columns = min(len(drawn), 4 if len(drawn) > 9 or len(drawn) == 4 else 3)
    rows = math.ceil(len(drawn) / columns)
    figure, frames = panels(rows, columns, 1.45 * rows + 0.2, (0.3, 0.42, 0.3))
    for axes, quantity in zip(frames, drawn, strict=False):
        histogram(axes, record.draws[quantity].ravel(), 36)
        number_line(axes.xaxis, 3)
        entitle(axes, names.node(quantity), 100 // columns)
    for axes in frames[len(drawn) :]:
        axes.remove()
    say_if_cut(figure, len(drawn), len(finite), "first")
    return figure


def scenarios(record: Record) -> Figure | None:
    document = record.document
    quantities = document["study"]["quantities"][:3]
    if not (quantities and document.get("scenarios")):
        return None
    fits = outcomes(document)[:MOST_BARS]
    labels = [name.text for name, _ in fits]
    figure, frames = Rows(labels).figure(0.5, 0.35, [1] * len(quantities))
    for axes, quantity in zip(frames, quantities, strict=True):
        summaries = [outcome["summary"].get(quantity) for _, outcome in fits]
        ends = np.array([[s["q2.5"], s["median"], s["q97.5"]] if s else [np.nan] * 3 for s in summaries])
        ends[~np.isfinite(ends)] = np.nan
        colours = [ORANGE if name.flagged else BLUE if row else INK for row, (name, _) in enumerate(fits)]
        axes.hlines(range(len(ends)), ends[:, 0], ends[:, 2], colors=colours)
        axes.scatter(ends[:, 1], range(len(ends)), s=18, c=colours)
        axes.axvline(ends[0, 1], color=GREY, linewidth=0.8, zorder=0)
        if (width := ends[0, 2] - ends[0, 0]) > 0:
            # One wild scenario must not squash the rest: it runs off the edge, where an arrow marks it.
            near = ends[(ends[:, 0] > ends[0, 0] - 8 * width) & (ends[:, 2] < ends[0, 2] + 8 * width)]
            left, right = near.min() - 0.1 * np.ptp(near), near.max() + 0.1 * np.ptp(near)
            axes.set_xlim(left, right)
            for beyond, edge, marker in ((ends[:, 0] < left, left, "<"), (ends[:, 2] > right, right, ">")):
                rows = np.flatnonzero(beyond)
                axes.scatter(
                    [edge] * len(rows), rows, s=24, marker=marker, c=[colours[row] for row in rows], clip_on=False
                )
        number_line(axes.xaxis, 3)
        entitle(axes, Names(document).node(quantity), 78 // len(quantities))
    say_if_cut(figure, len(fits), 1 + len(document["scenarios"]), "first")
    return figure
