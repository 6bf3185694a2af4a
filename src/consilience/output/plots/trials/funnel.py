"""Funnel plots: contour-enhanced for two treatments, and adjusted for the comparison in a network."""

import math
import re
from dataclasses import replace
from functools import partial
from itertools import accumulate
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from consilience.analysis.trials.check_results import FunnelPoint, SmallStudyEffects
from consilience.analysis.trials.results import Accuracy, MetaAnalysis
from consilience.engine.graph.patterns.estimands import Scale
from consilience.errors import counted
from consilience.language.maths.arrays import Array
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
CAVEAT = " Asymmetry does not prove bias, nor symmetry rule it out."
MIN_POINTS, KEY_LETTERS, MAX_KEY_LINES = 2, 28, 14


def funnel_charts(analysis: MetaAnalysis) -> list[Chart]:
    found = analysis.get("small_study_effects", {})
    points = _usable(found)
    if len(points) < MIN_POINTS:
        return []
    if shared.is_network(analysis):
        title = "Comparison-adjusted funnel plot"
        caption = (
            "Each point is a trial's estimate, measured from the pooled effect of its comparison, with the more "
            "precise higher up. With no heterogeneity, 95% would lie between the dashed lines. A lean can show only if "
            "small trials tend to favour the first named of each comparison, or else the second."
        )
    elif "pooled" in analysis:
        title = "Funnel plot"
        caption = (
            "Each point is a study, with the more precise higher up. With no heterogeneity, 95% would lie between the "
            "dashed lines. The standard error of a proportion or a rate depends on its size, which can itself bend "
            "the funnel. The test is of the studies' sizes instead."
        )
    else:
        title = "Contour-enhanced funnel plot"
        caption = (
            "Each point is a trial, with the more precise higher up. With no heterogeneity, 95% would lie between the "
            "dashed lines. The shading shows the p-value that a trial would have there: a gap in the white area "
            "suggests unpublished trials, and one in the shading some other cause."
        )
    test = _test(found)
    alt = f"{title} of {counted(len(points), 'estimate')} against their standard errors. {test}"
    return [Chart("funnel", title, caption + CAVEAT, partial(_plot, analysis, points, test), alt=alt)]


def accuracy_funnel_charts(accuracy: Accuracy) -> list[Chart]:
    found = accuracy.get("small_study_effects", {})
    if len(points := _usable(found)) < MIN_POINTS:
        return []
    caption = (
        "Each point is a study's diagnostic odds ratio, with the larger studies higher up. The effective size allows "
        "for unequal numbers with and without the condition. The dashed line is the regression that tests for "
        "asymmetry, where there are studies enough."
    )
    alt = f"Funnel plot of {counted(len(points), 'diagnostic odds ratio')} against the studies' sizes. {_test(found)}"
    return [Chart("accuracy-funnel", "Deeks's funnel plot", caption + CAVEAT, partial(_plot_deeks, found), alt=alt)]


def _usable(found: SmallStudyEffects) -> list[FunnelPoint]:
    return [each for each in found.get("points", []) if math.isfinite(each["centred"] + each["se"]) and each["se"] > 0]


def _test(found: SmallStudyEffects) -> str:
    if math.isnan(p := found.get("p", math.nan)):
        return "Asymmetry was not tested."
    tested = f" in {found['treatment']} against {found['comparator']} only" if "treatment" in found else ""
    return f"Test of asymmetry{tested}: p {p_value(p).replace('<', '< ') if p < 0.001 else f'= {p_value(p)}'}."


def _plot_deeks(found: SmallStudyEffects) -> "Figure":
    x, small = np.array([(each["estimate"], each["se"]) for each in _usable(found)]).T
    margin, deepest = 0.1 * float(np.ptp(x)) + 0.1, 1.08 * float(small.max())
    across = ValueAxis(x.min() - margin, x.max() + margin, "Diagnostic odds ratio (log scale)", Scale.LOG)
    canvas, axes = scatter.framed(across, ValueAxis(0, deepest, "1 / √(effective size)"), 4.2, 3.3, [_test(found)])
    axes.invert_yaxis()
    axes.plot(x, small, "o", color=BLUE, markersize=4.5, label="Study")
    if "slope" in found:
        # A weighted regression passes through the weighted means.
        centre, middle = (np.average(each, weights=small**-2) for each in (x, small))
        ends = np.array([0, deepest])
        axes.plot(centre + found["slope"] * (ends - middle), ends, "--", color=INK, linewidth=0.9, label="Regression")
    scatter.key_beside(axes)
    return canvas.figure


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


def _draw_points(axes: "Axes", points: list[FunnelPoint], x: Array, errors: Array, network: bool) -> None:
    """In a network the comparisons with most trials have markers of their own."""
    names = np.array([f"{each['treatment']} against {each['comparator']}" for each in points], dtype=object)
    commonest = sorted(set(names), key=lambda name: (-int((names == name).sum()), name)) if network else []
    labels = {name: wrapped(name, KEY_LETTERS, MAX_KEY_LINES) for name in commonest[: len(SERIES)]}
    own = [
        name for name, end in zip(labels, accumulate(map(len, labels.values())), strict=True) if end <= MAX_KEY_LINES
    ]
    rest = np.ones(len(points), bool)
    size = 4.5 if len(points) <= 100 else 3
    for name, (colour, marker, _) in zip(own, SERIES, strict=False):
        # A label that starts with an underscore would be left out of the key.
        label = re.sub("^_", " _", "\n".join(labels[name]))
        chosen = names == name
        axes.plot(x[chosen], errors[chosen], marker, color=colour, markersize=size, zorder=4, label=label)
        rest &= ~chosen
    if rest.any():
        label, edge, fill = ("Other comparisons", QUIET, "none") if network else ("Study", "white", BLUE)
        style = {"markeredgecolor": edge, "markerfacecolor": fill, "markeredgewidth": 0.6, "markersize": size + 0.8}
        axes.plot(x[rest], errors[rest], "o", zorder=3, label=label, **style)  # type: ignore[arg-type]
