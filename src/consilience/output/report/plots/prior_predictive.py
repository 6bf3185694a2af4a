"""Histograms of what the priors imply."""

import math

import numpy as np
from matplotlib.figure import Figure

from consilience.analysis.simulation.prior_predictive import FEWEST_VALID, PriorPrediction
from consilience.language.maths.arrays import Array
from consilience.output.report.colours import INK, ORANGE
from consilience.output.report.plots import drawing
from consilience.output.report.prior_predictive import is_outside, named, surprise
from consilience.output.report.tables.table import most_notable

COLUMNS, MOST_PANELS, BINS = 3, 18, 40
# Matplotlib overflows well before the largest number does.
LARGEST = 1e100


def quantities(found: PriorPrediction) -> Figure | None:
    names = _drawable(found.quantities)
    return _histograms(found, {name: found.quantities[name] for name in names[:MOST_PANELS]}, len(names), "first")


def observations(found: PriorPrediction) -> Figure | None:
    names, rows = _drawable(found.observations), found.document["observations"]
    shown, _ = most_notable(names, MOST_PANELS, lambda name: surprise(rows[name]))
    return _histograms(found, {name: found.observations[name] for name in shown}, len(names), "most surprising")


def _drawable(draws: dict[str, Array]) -> list[str]:
    return [name for name, own in draws.items() if len(own) >= FEWEST_VALID]


def _histograms(found: PriorPrediction, draws: dict[str, Array], count: int, which: str) -> Figure | None:
    if not draws:
        return None
    lines = math.ceil(len(draws) / COLUMNS)
    figure, frames = drawing.panels(lines, COLUMNS, 1.55 * lines + 0.3)
    for axes, (name, own) in zip(frames, draws.items(), strict=False):
        drawing.histogram(axes, np.clip(own, -LARGEST, LARGEST), BINS)
        drawing.entitle(axes, named(found.document, name), 34)
        if (row := found.document["observations"].get(name)) and abs(row["observed"]) < LARGEST:
            outside = is_outside(row)
            axes.axvline(row["observed"], color=ORANGE if outside else INK, ls="--" if outside else "-")
        drawing.number_line(axes.xaxis, 3)
    for axes in frames[len(draws) :]:
        axes.set_visible(False)
    drawing.say_if_cut(figure, len(draws), count, which)
    return figure
