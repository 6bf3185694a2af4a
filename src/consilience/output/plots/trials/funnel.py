"""Funnel plots: contour-enhanced for two treatments, and adjusted for the comparison in a network."""

import math
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from consilience.analysis.trials.check_results import FunnelPoint
from consilience.analysis.trials.results import MetaAnalysis
from consilience.errors import counted
from consilience.output.colours import BLUE, INK, QUIET
from consilience.output.measures import MeasureScale
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import SERIES, wrapped
from consilience.output.plots.trials import scatter, shared
from consilience.output.plots.value_axis import ValueAxis
from consilience.output.wording import p_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each band's larger two-sided p, its grey and its name.
CONTOURS = (
    (0.1, "#b9c1c8", "p from 0.05 to 0.1"),
    (0.05, "#d5dadf", "p from 0.01 to 0.05"),
    (0.01, "#eef1f3", "p under 0.01"),
)
MIN_POINTS, KEY_LETTERS = 2, 28


def funnel_charts(analysis: MetaAnalysis) -> list[Chart]:
    found = analysis.get("small_study_effects", {})
    points = [
        each for each in found.get("points", []) if math.isfinite(each["centred"] + each["se"]) and each["se"] > 0
    ]
    if len(points) < MIN_POINTS:
        return []
    if shared.is_network(analysis):
        title = "Comparison-adjusted funnel plot"
        caption = (
            "Each point is a trial's estimate, measured from the pooled effect of its comparison, with the more "
            "precise higher up. With no heterogeneity, 95% would lie between the dashed lines. Each comparison sets "
            "the later of the treatments, in the order of the tables, against the earlier: a lean shows only if small "
            "trials tend to favour one end of that order."
        )
    elif "pooled" in analysis:
        title = "Funnel plot"
        caption = (
            "Each point is a study, with the more precise higher up. With no heterogeneity, 95% would lie between the "
            "dashed lines. The standard error of a proportion or a rate depends on its size, which can itself bend "
            "the funnel."
        )
    else:
        title = "Contour-enhanced funnel plot"
        caption = (
            "Each point is a trial, with the more precise higher up. With no heterogeneity, 95% would lie between the "
            "dashed lines. The shading shows the p-value that a trial would have there: a gap in the white area "
            "suggests unpublished trials, and one in the shading some other cause."
        )
    caption += " Asymmetry does not prove bias, nor symmetry rule it out."
    p = found.get("p", math.nan)
    test = f"Test of asymmetry ({found.get('method')}): p {'' if p < 0.001 else '= '}{p_value(p)}." if p >= 0 else ""
    alt = f"{title} of {counted(len(points), 'estimate')} against their standard errors. {test}".strip()
    return [Chart("funnel", title, caption, partial(_plot, analysis, points, test), alt=alt)]


def _plot(analysis: MetaAnalysis, points: list[FunnelPoint], test: str) -> "Figure":
    network, scale = shared.is_network(analysis), MeasureScale(analysis["measure"])
    x = np.array([each["centred"] if network else each["estimate"] for each in points])
    errors = np.array([each["se"] for each in points])
    centre, deepest = 0.0 if network else points[0]["estimate"] - points[0]["centred"], 1.08 * float(errors.max())
    reach = 1.06 * max(float(np.abs(x - centre).max()), shared.Z * deepest)
    axis = shared.link_axis(analysis, [])
    low, high = centre - reach, centre + reach
    if axis.null is not None:
        low, high = min(low, -0.1 * reach), max(high, 0.1 * reach)
    axis = replace(axis, low=low, high=high)
    if network:
        relation = "over that of its comparison (log scale)" if scale.is_ratio else "less that of its comparison"
        axis = replace(axis, label=f"{scale.title} {relation}")
    canvas, axes = scatter.framed(
        axis, ValueAxis(0, deepest, f"Standard error of the {scale.additive}"), 4.2, 3.3, [test]
    )
    axes.invert_yaxis()
    _draw_points(axes, points, x, errors, network)
    axes.plot([centre, centre], [0, deepest], color=INK, linewidth=0.8, label="Pooled estimate")
    limits = [centre - shared.Z * deepest, centre, centre + shared.Z * deepest], [deepest, 0, deepest]
    axes.plot(*limits, color=INK, linewidth=0.8, linestyle="--", label="95% limits")
    if not network and "pooled" not in analysis:
        far = max(-low, high, 3 * deepest)
        for p, grey, label in CONTOURS:
            edge = NormalDist().inv_cdf(1 - p / 2) * deepest
            outline = [-far, -far, -edge, 0, edge, far, far], [0, deepest, deepest, 0, deepest, deepest, 0]
            axes.fill(*outline, facecolor=grey, linewidth=0, zorder=0, label=label)
    scatter.key_beside(axes)
    return canvas.figure


def _draw_points(axes: "Axes", points: list[FunnelPoint], x: np.ndarray, errors: np.ndarray, network: bool) -> None:
    """In a network the comparisons with most trials have markers of their own."""
    names = np.array([f"{each['treatment']} against {each['comparator']}" for each in points], dtype=object)
    commonest = sorted(set(names), key=lambda name: (-int((names == name).sum()), name)) if network else []
    own, rest = commonest[: len(SERIES) - 1], np.ones(len(points), bool)
    size = 4.5 if len(points) <= 100 else 3
    for name, (colour, marker, _) in zip(own, SERIES, strict=False):
        # A label that starts with an underscore would be left out of the key.
        label = "\n".join(wrapped(name, KEY_LETTERS, 3)).replace("_", "\u200b_", 1 if name.startswith("_") else 0)
        chosen = names == name
        axes.plot(x[chosen], errors[chosen], marker, color=colour, markersize=size, zorder=4, label=label)
        rest &= ~chosen
    if rest.any():
        label, edge, fill = ("Other comparisons", QUIET, "none") if network else ("Study", "white", BLUE)
        style = {"markeredgecolor": edge, "markerfacecolor": fill, "markeredgewidth": 0.6, "markersize": size + 0.8}
        axes.plot(x[rest], errors[rest], "o", zorder=3, label=label, **style)  # type: ignore[arg-type]
