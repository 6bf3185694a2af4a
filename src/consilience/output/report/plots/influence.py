"""Plots of what changes when a source is left out."""

import math

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from consilience.analysis.criticism.validation.influence import distance
from consilience.analysis.results.document import Record
from consilience.output.report import wording
from consilience.output.report.colours import BLUE, GREY, INK, ORANGE
from consilience.output.report.plots.drawing import (
    MOST_BARS,
    QUIET,
    SMALL,
    WIDTH,
    footnote,
    letters,
    number_line,
    say_if_cut,
    two_lines,
)
from consilience.output.report.plots.rows import LETTER, Rows, chosen
from consilience.output.report.tables.table import MOST_COLUMNS, largest
from consilience.output.report.wording import Names, short

# In SDs.
NEGLIGIBLE, DARKEST = 0.1, 2
MUCH_WIDER = 1.5
HEADING, WIDEST_CELL = 32, 1.3


def influence_map(record: Record) -> Figure | None:
    document = record.document
    found, checks, quantities = document["influence"], document.get("sources", {}), document["study"]["quantities"]
    columns = quantities[:MOST_COLUMNS]
    usable = {
        source: {q: rows[q] for q in columns if q in rows and math.isfinite(rows[q]["shift"])}
        for source, rows in found.items()
        if source not in checks or checks[source]["converged"]
    }
    if not any(usable.values()):
        return None

    def importance(source: str) -> float:
        # A source without which there is no estimate may matter most of all.
        return max(map(distance, usable[source].values()), default=0) if source in usable else DARKEST

    shown = chosen(found, MOST_BARS, importance)
    layout = Rows(shown, 0.27)
    long_tailed = [document["summary"][quantity]["heavy_tail"] for quantity in columns]
    headings = [Names(document).label(q) + "*" * tail for q, tail in zip(columns, long_tailed, strict=True)]
    cell = min(WIDEST_CELL, (WIDTH - layout.room - 0.1) / len(columns))
    upright = all(" ".join(two_lines(each, int(cell / LETTER))) == each for each in headings)
    slant = 0 if upright else LETTER * max(letters(short(each, HEADING)) for each in headings) / math.sqrt(2)
    cell = min(cell, (WIDTH - layout.room - 0.7 * slant) / len(columns))
    figure, (axes,) = layout.figure(slant + 0.15 if slant else 0.4, 0.08)
    axes.set_xlim(-0.5, axes.get_position().width * WIDTH / cell - 0.5)
    axes.set_axis_off()
    for column, heading in enumerate(headings):
        if upright:
            for height, line in enumerate(reversed(two_lines(heading, int(cell / LETTER)))):
                axes.text(column, -0.6 - 0.14 * height / layout.pitch, line, size=SMALL, ha="center", va="bottom")
        else:
            axes.text(column, -0.65, short(heading, HEADING), size=SMALL, rotation=45, rotation_mode="anchor")
    colours = np.full((len(shown), len(columns), 3), 0.965)
    for row, source in enumerate(shown):
        if not usable.get(source):
            axes.text(
                -0.4, row, "No reliable estimate without it", size=SMALL, style="italic", color=QUIET, va="center"
            )
            colours[row] = 1
        for quantity, moved in usable.get(source, {}).items():
            column, shift = columns.index(quantity), moved["shift"]
            if abs(shift) >= NEGLIGIBLE:
                colours[row, column] += (
                    0.62 * min(1, abs(shift) / DARKEST) * (to_rgb(BLUE if shift > 0 else ORANGE) - colours[row, column])
                )
                weight = "bold" if abs(shift) >= 1 else "normal"
                axes.text(column, row, _signed(shift), size=8, weight=weight, ha="center", va="center")
            if moved["sd_ratio"] >= MUCH_WIDER:
                axes.add_artist(
                    Rectangle((column - 0.45, row - 0.4), 0.9, 0.8, fill=False, edgecolor=INK, linewidth=0.9)
                )
    edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(shown) + 1) - 0.5
    axes.pcolormesh(*edges, colours, edgecolors="white", linewidth=1.5, zorder=0)
    error = largest(moved["shift_mcse"] for source in shown for moved in usable.get(source, {}).values())
    footnote(
        figure, f"Largest MCSE of a shift: {error}." + " * Unreliable, because of a very long tail." * any(long_tailed)
    )
    say_if_cut(figure, len(shown), len(found), "most influential sources")
    say_if_cut(figure, len(columns), len(quantities), "first quantities")
    return figure


def _signed(shift: float) -> str:
    size = abs(shift)
    return ("+" if shift > 0 else "−") + (f"{size:.1f}" if size < 9.95 else f"{size:.0f}" if size < 999.5 else "999+")


def first_quantity(record: Record) -> Figure | None:
    document, names = record.document, Names(record.document)
    quantity, checks = next(iter(document["study"]["quantities"]), ""), document.get("sources", {})
    found = {
        source: rows[quantity]
        for source, rows in document.get("influence", {}).items()
        if quantity in rows and math.isfinite(rows[quantity]["shift"] + rows[quantity]["sd_ratio"])
        if source not in checks or checks[source]["converged"]
    }
    if not found:
        return None
    shown = chosen(found, MOST_BARS, lambda name: distance(found[name]))
    full, rows = document["summary"][quantity], np.arange(len(shown))
    means, sds = np.array([(found[name]["mean"], found[name]["sd"]) for name in shown]).T
    figure, (axes,) = Rows(shown).figure(0.1, 0.5)
    axes.axvspan(full["mean"] - full["sd"], full["mean"] + full["sd"], color=GREY, alpha=0.25, linewidth=0)
    axes.axvline(full["mean"], color=GREY, linewidth=0.8)
    axes.hlines(rows, means - sds, means + sds, color=BLUE)
    axes.plot(means, rows, "o", color=BLUE, markersize=4)
    # A source without which nothing is known must not squash the rest.
    least, most = axes.get_xlim()
    least, most = max(least, full["mean"] - 10 * full["sd"]), min(most, full["mean"] + 10 * full["sd"])
    axes.set_xlim(least, most)
    for row in np.flatnonzero((means < least) | (means > most)).tolist():
        edge, marker, side = (most, ">", "right") if means[row] > most else (least, "<", "left")
        axes.plot(edge, row, marker, color=BLUE, markersize=6, clip_on=False)
        words = f"mean {wording.figure(means[row], 2)}, SD {wording.figure(sds[row], 2)}"
        offset, backing = (-10 if side == "right" else 10, 0), {"facecolor": "white", "linewidth": 0, "pad": 1}
        axes.annotate(
            words, (edge, row), offset, textcoords="offset points", ha=side, va="center", fontsize=8, bbox=backing
        )
    number_line(axes.xaxis, 5)
    axes.set_xlabel(short(names.node(quantity), 70))
    say_if_cut(figure, len(shown), len(found), "most influential")
    return figure
