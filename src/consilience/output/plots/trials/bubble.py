"""Bubble plots: the trials' own estimates against a covariate, with the regression's band."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from consilience.analysis.trials.results import MetaAnalysis, TrialRecord
from consilience.engine.graph.patterns.estimands import Scale
from consilience.errors import counted
from consilience.inputs.tables.trials.dataset import BASELINE_RISK
from consilience.language.maths.arrays import Array
from consilience.output.colours import BLUE, INK, QUIET
from consilience.output.measures import MeasureScale
from consilience.output.plots.canvas import LINE, PAGE_WIDTH, TYPE_SIZE, Canvas
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import wrapped
from consilience.output.plots.trials import scatter, shared
from consilience.output.plots.trials.naming import slug
from consilience.output.plots.value_axis import ValueAxis
from consilience.output.wording import signif

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 12
# The diameters of a bubble, in points.
MAX_BUBBLE, MIN_BUBBLE = 22, 2.5
# What a baseline is, and the scale that it is held on.
BASELINES = {
    "odds ratio": ("risk", Scale.LOGIT),
    "risk ratio": ("risk", Scale.LOG),
    "risk difference": ("risk", Scale.IDENTITY),
    "rate ratio": ("rate", Scale.LOG),
    "hazard ratio": ("hazard", Scale.LOG),
}


def bubble_charts(analysis: MetaAnalysis) -> list[Chart]:
    scale, charts, covariates = MeasureScale(analysis["measure"]), [], analysis.get("covariates", {})
    for covariate, slope in covariates.items():
        if slope.get("rests_on_prior"):
            continue
        points = {name: _points(analysis, covariate, name) for name in slope["lines"]}
        if not (shown := dict(sorted(points.items(), key=lambda item: -len(item[1]))[:MAX_PANELS])):
            continue
        lower, median, upper = (signif(slope[key], 2) for key in ("q2.5", "median", "q97.5"))
        unit = "the baseline, on the same scale" if covariate == BASELINE_RISK else covariate
        change = f"The {scale.additive} changes by {median} ({lower} to {upper}) for each unit of {unit}."
        caption = (
            "Each circle is a study's own estimate, and its area shows its precision. The line is the model's median, "
            f"with its 95% credible band. {change}"
        )
        if len(covariates) > 1:
            caption += " The line has the other covariates at their means; the circles are not adjusted."
        if shared.is_network(analysis):
            caption += f" Only trials that include {analysis['control']} have circles, but the lines use them all."
        if covariate == BASELINE_RISK:
            caption += (
                " The circles are at the observed baselines, whose errors alone make them slope; the line is fitted "
                "to the true ones."
            )
        if len(shown) < len(points):
            caption += f" Only the {len(shown)} treatments with most such trials, of {len(points)}, are drawn."
        caption += " A trend across studies need not hold among their patients."
        caption += shared.simulation_error(MeasureScale("mean difference"), [slope]).replace(
            "each estimate", "the slope"
        )
        name = "bubble" if len(covariates) == 1 else f"bubble-{slug(covariate, covariates)}"
        alt = f"Bubble plot of the {scale.measure} against {covariate}, in {counted(len(shown), 'panel')}. {change}"
        draw = partial(_plot, analysis, covariate, shown)
        compared = "" if "pooled" in analysis else f" against {analysis['control']}"
        charts.append(Chart(name, f"The {scale.measure}{compared}, by {covariate}", caption, draw, alt=alt))
    return charts


def _points(analysis: MetaAnalysis, covariate: str, treatment: str) -> Array:
    """(trial, 3): the covariate, the estimate on the additive scale, and its standard error."""
    rows = []
    for trial in analysis["studies"].values():
        if "pooled" in analysis:
            estimate, error = _on_link(analysis, trial), trial["estimates"][0]["se"]
        elif own := shared.own_estimate(trial, treatment, analysis["control"]):
            estimate, error = own["estimate"], own["se"]
        else:
            continue
        rows.append((trial["covariates"].get(covariate, math.nan), estimate, error))
    found = np.array(rows).reshape(-1, 3)
    return found[np.isfinite(found).all(axis=1) & (found[:, 2] > 0)]


def _on_link(analysis: MetaAnalysis, trial: TrialRecord) -> float:
    """One arm's log odds or log rate, with a half added where it would be infinite."""
    (arm,), own = trial["arms"].values(), trial["estimates"][0]["estimate"]
    if analysis["measure"] == "rate":
        return math.log(own or 0.5 / arm["exposure"])
    if own in (0, 1):
        own = (arm["events"] + 0.5) / (arm["total"] + 1)
    return math.log(own / (1 - own))


def _plot(analysis: MetaAnalysis, covariate: str, panels: dict[str, Array]) -> "Figure":
    bands, everything = analysis["covariates"][covariate]["lines"], np.vstack(list(panels.values()))
    places = [*everything[:, 0].tolist(), *(x for name in panels for x in bands[name]["x"])]
    margin = 0.06 * (max(places) - min(places)) or 1
    across = ValueAxis(min(places) - margin, max(places) + margin, covariate)
    if covariate == BASELINE_RISK:
        noun, link = BASELINES.get(analysis["measure"], ("value", Scale.IDENTITY))
        label = f"Baseline {noun}, on {analysis['control']}" + ("" if link is Scale.IDENTITY else f" ({link} scale)")
        across = replace(across, label=label, scale=link, percent=noun == "risk")
    held = [(y, y - error, y + error) for _, y, error in everything.tolist()]
    for band in (bands[name] for name in panels):
        held += [(band["median"][end], band["lower"][end], band["upper"][end]) for end in (0, -1)]
    up = shared.link_axis(analysis, held)

    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    rows, pitch = math.ceil(len(panels) / columns), (PAGE_WIDTH - scatter.LEFT) / columns
    width, height = pitch - 0.25, {1: 3.4, 2: 2.3, 3: 1.45}[columns]
    titles = {name: wrapped(name, int(width / 0.066), 4) if shared.is_network(analysis) else [] for name in panels}
    head = LINE * max(map(len, titles.values())) + 0.1
    canvas = Canvas(rows * (head + height + 0.25) + 0.2)
    for number, (name, points) in enumerate(panels.items()):
        row, column = divmod(number, columns)
        left, top = scatter.LEFT + column * pitch, head + row * (head + height + 0.25)
        axes = canvas.axes(left, top, width, height)
        across.apply(axes.xaxis, width)
        up.apply(axes.yaxis, height)
        axes.tick_params(labelleft=not column)
        canvas.write(left, top - 0.05 - LINE * len(titles[name]) / 2, titles[name])
        if up.null is not None:
            axes.axhline(up.null, color=QUIET, linewidth=0.7)
        band = bands[name]
        axes.fill_between(band["x"], band["lower"], band["upper"], color=BLUE, alpha=0.18, linewidth=0, label="band")
        axes.plot(band["x"], band["median"], color=BLUE, linewidth=1.4, label="line")
        if len(points):
            x, y, errors = points.T
            areas = np.maximum(MAX_BUBBLE**2 / columns * (everything[:, 2].min() / errors) ** 2, MIN_BUBBLE**2)
            seen = (y >= up.low) & (y <= up.high)
            axes.scatter(
                x[seen], y[seen], areas[seen], "#ffffff80", edgecolors=INK, linewidths=0.7, zorder=3, label="trials"
            )
            for beyond, edge, marker in ((y < up.low, up.low, "v"), (y > up.high, up.high, "^")):
                axes.plot(x[beyond], np.full(beyond.sum(), edge), marker, color=INK, markersize=4, clip_on=False)
    bottom = rows * (head + height + 0.25)
    canvas.write((scatter.LEFT + PAGE_WIDTH - 0.25) / 2, bottom + LINE / 2, wrapped(across.label, 90, 1), "center")
    canvas.ground.text(
        0.14, (head + bottom - 0.25) / 2, up.label, size=TYPE_SIZE, rotation=90, ha="center", va="center"
    )
    return canvas.figure
