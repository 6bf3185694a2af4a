"""The density of a prior that was fitted to published figures."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from consilience.inputs.elicitation.families import FAMILIES, BetaFamily
from consilience.inputs.elicitation.prior import DIRICHLET, Elicited
from consilience.output.colours import BLUE, INK
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import format_axis, note_truncation, panel_grid, set_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVELS = np.linspace(0.002, 0.998, 997)
MAX_PANELS = 12


def density_chart(prior: Elicited) -> Chart:
    caption = "The dashed line is the median, and the shaded part holds the central 95%."
    return Chart("density", "The prior", caption, partial(_density, prior))


def _density(prior: Elicited) -> "Figure":
    """One panel, or for a Dirichlet one for each share."""
    if prior["family"] == DIRICHLET:
        shapes = prior["parameters"]["shapes"]
        quantiles = [BetaFamily().quantile((shape, sum(shapes) - shape), LEVELS) for shape in shapes[:MAX_PANELS]]
    else:
        quantiles = [FAMILIES[prior["family"]].quantile(tuple(prior["parameters"].values()), LEVELS)]
    columns = min(len(quantiles), 3)
    figure, frames = panel_grid(len(quantiles), columns, 1.5, 0.9, (0.3, 0.35, 0.35))
    for axes, values, (node, summary) in zip(frames, quantiles, prior["summary"].items(), strict=False):
        middles, heights = values[1:] / 2 + values[:-1] / 2, 1 / np.maximum(np.diff(values), 1e-100)
        # A density that is infinite at one end must not flatten the rest.
        top = min(heights.max(), 20 * np.median(heights))
        central = (middles >= summary["q2.5"]) & (middles <= summary["q97.5"])
        axes.fill_between(middles, heights, where=central, color=BLUE, alpha=0.25, linewidth=0)
        axes.plot(middles, heights, color=BLUE)
        axes.axvline(summary["median"], color=INK, linewidth=0.8, linestyle="--")
        axes.set_ylim(0, 1.05 * top)
        axes.yaxis.set_visible(False)
        axes.spines["left"].set_visible(False)
        format_axis(axes.xaxis, 8 // columns + 1)
        set_title(axes, f"{node}: median and 95% interval", 100 // columns)
    note_truncation(figure, len(quantiles), len(prior["summary"]), "first")
    return figure
