"""Plots of the posterior and the scenarios."""

import math

import numpy as np
from matplotlib.figure import Figure

from consilience.report.plots.drawing import (
    BLUE,
    CHAIN_COLOURS,
    GREY,
    INK,
    MOST_BARS,
    ORANGE,
    entitle,
    histogram,
    name_rows,
    number_line,
    panels,
    room_for,
    say_if_cut,
    short,
)
from consilience.report.tables.table import outcomes
from consilience.report.wording import Names
from consilience.results.document import Record


def posteriors(record: Record) -> Figure | None:
    names = Names(record.document)
    drawn = [
        q for q in record.document["study"]["quantities"] if q in record.draws and np.isfinite(record.draws[q]).all()
    ][:12]
    if not drawn:
        return None
    columns = min(len(drawn), 4 if len(drawn) > 9 or len(drawn) == 4 else 3)
    rows = math.ceil(len(drawn) / columns)
    figure, frames = panels(rows, columns, 1.55 * rows + 0.3, (0.3, 0.45, 0.3))
    for axes, quantity in zip(frames, drawn, strict=False):
        histogram(axes, record.draws[quantity].ravel(), 36)
        number_line(axes.xaxis, 3)
        entitle(axes, names.node(quantity), 100 // columns)
    for axes in frames[len(drawn) :]:
        axes.remove()
    return figure


def scenarios(record: Record) -> Figure | None:
    document = record.document
    quantities = document["study"]["quantities"][:3]
    if not (quantities and document.get("scenarios")):
        return None
    fits = outcomes(document)[:MOST_BARS]
    labels = [name.text for name, _ in fits]
    figure, frames = panels(1, len(quantities), 0.27 * len(fits) + 0.95, (room_for(labels), 0.5, 0.35))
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
    name_rows(frames, labels)
    say_if_cut(figure, len(fits), 1 + len(document["scenarios"]), "first")
    return figure


def traces(record: Record) -> Figure | None:
    """The three nodes with the least effective sample size."""
    summary = record.document["summary"]
    usable = [node for node in record.draws if summary[node]["ess"] > 0 and math.isfinite(summary[node]["sd"])]
    # A node that only copies another has the same ESS, and is not drawn again.
    by_ess = {summary[node]["ess"]: node for node in reversed(usable)}
    if not (slowest := [by_ess[ess] for ess in sorted(by_ess)[:3]]):
        return None
    figure, frames = panels(1, len(slowest), 1.9, (0.8, 0.3, 0.5))
    figure.subplots_adjust(wspace=0.42)
    for axes, node in zip(frames, slowest, strict=True):
        steps = np.arange(record.draws[node].shape[1])[:: max(1, record.draws[node].shape[1] // 200)]
        for chain, colour in zip(record.draws[node], CHAIN_COLOURS, strict=False):
            axes.plot(steps, chain[steps], color=colour, linewidth=0.5, alpha=0.8)
        number_line(axes.xaxis, 3)
        number_line(axes.yaxis, 3)
        axes.set_xlabel("Draw")
        axes.set_title(short(node, 28), loc="left")
    return figure
