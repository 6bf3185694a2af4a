"""Direct against indirect evidence in a network, and each data point's deviance under two models."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from consilience.analysis.posterior.significance import SUSPECT_BELOW
from consilience.analysis.trials.check_results import DataPoint
from consilience.analysis.trials.results import MetaAnalysis
from consilience.engine.sampling.fit import NodeSummary
from consilience.errors import counted
from consilience.language.maths.arrays import Array
from consilience.output.colours import BLUE, GREY, ORANGE, QUIET
from consilience.output.measures import MeasureScale
from consilience.output.plots.chart import Chart
from consilience.output.plots.intervals import PLOT, Column, IntervalRow, IntervalTable, Mark, RowGroup
from consilience.output.plots.trials import scatter, shared
from consilience.output.plots.trials.naming import paged
from consilience.output.plots.value_axis import ValueAxis
from consilience.output.wording import mc_error, p_value, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A point's deviance is about 1 where a model fits it. One that moves by more than that is named.
MIN_DEVIANCE_GAP, MAX_NAMED = 1.0, 8
MODELS = {"common": "common-effect", "random": "random-effects", "unrelated": "unrelated mean effects"}


def split_charts(analysis: MetaAnalysis) -> list[Chart]:
    if not shared.is_network(analysis):
        return []
    scale, rows, sides, untested = MeasureScale(analysis["measure"]), [], list[NodeSummary](), 0
    for treatment, comparator in shared.comparisons(analysis):
        effect = analysis["effects"][treatment][comparator]
        split = effect.get("split", {})
        if "direct" not in split or "indirect" not in split:
            untested += 1
            continue
        adjusted = split.get("p_adjusted", math.nan)
        suspect, own = adjusted < SUSPECT_BELOW, (split["direct"], split["indirect"], effect)
        label = f"{treatment} against {comparator}"
        tests = p_value(split.get("p", math.nan)), ("! " if suspect else "") + p_value(adjusted)
        cells = [label, "Direct\nIndirect\nNetwork", "\n".join(map(scale.summary, own)), *tests]
        marks = zip(own, (Mark.DIRECT, Mark.ESTIMATE, Mark.POOLED), (-1, 0, 1), strict=True)
        rows.append(IntervalRow(cells, [shared.interval_of(*each) for each in marks], "flagged" if suspect else ""))
        sides += own
    if not rows:
        return []
    columns = [shared.names_column("Comparison"), Column("Evidence", "left"), PLOT]
    columns += [shared.estimates_column(analysis, "95% credible interval"), Column("p"), Column("Adjusted\np")]
    axis = shared.measure_axis(analysis, shared.intervals_in(rows), shared.FIRST_OR_SECOND)
    caption = (
        "The direct estimate is from the trials that make the comparison, and the indirect one from the rest of the "
        "network. Each is a median with its 95% credible interval. A small p suggests that they disagree, and ! marks "
        f"one under {SUSPECT_BELOW} after allowing for the number of splits. Wide intervals can hide a disagreement."
    )
    splits = (effect.get("split", {}) for own in analysis["effects"].values() for effect in own.values())
    if any(split.get("extrapolated") or split.get("note") for split in splits):
        caption += " Some p-values are approximate; the table of splits says which."
    if untested:
        caption += f" Not drawn: {counted(untested, 'comparison')} with trials but no split."
    flagged = sum(row.style == "flagged" for row in rows)
    alt = f"Direct, indirect and network estimates of {counted(len(rows), 'comparison')}, with {flagged} marked."
    table = IntervalTable(columns, [RowGroup(rows, [axis])])
    caption += shared.simulation_error(scale, sides)
    return paged("comparison-splits", "Direct against indirect evidence, by comparison", caption, alt, table)


def deviance_charts(analysis: MetaAnalysis) -> list[Chart]:
    """The fitted model against unrelated mean effects, or without those, common against random effects."""
    models = {str(name): fit["points"] for name, fit in analysis.get("models", {}).items() if fit.get("points")}
    first, second = (analysis["model"], "unrelated") if "unrelated" in models else ("common", "random")
    others = {(point["trial"], point["treatment"]): point for point in models.get(second, [])}
    pairs = [
        (point, other)
        for point in models.get(first, [])
        if (other := others.get((point["trial"], point["treatment"])))
        and math.isfinite(point["deviance"] + other["deviance"])
    ]
    if not pairs:
        return []
    names = ("consistency" if second == "unrelated" else MODELS[first]), MODELS[second]
    cause = "inconsistency" if second == "unrelated" else "heterogeneity"
    values = np.array([[point["deviance"] for point in pair] for pair in pairs])
    caption = (
        "Each point is an arm or a contrast, placed by its mean residual deviance under each model: about 1 where the "
        f"model fits it. Points well below the line fit better under the {names[1]} model, which suggests {cause}."
    )
    if errors := [point["deviance_mcse"] for pair in pairs for point in pair if point["deviance_mcse"] >= 0]:
        caption += f" The Monte Carlo error of each deviance is at most {mc_error(max(errors))}."
    below = int((values[:, 0] - values[:, 1] > MIN_DEVIANCE_GAP).sum())
    alt = f"Scatter plot of {counted(len(pairs), 'deviance')} under two models, with {below} well below equality."
    draw = partial(_plot_deviances, values, [pair[0] for pair in pairs], names)
    return [Chart("deviances", "Deviance against deviance", caption, draw, second != "unrelated", alt=alt)]


def _plot_deviances(values: Array, points: list[DataPoint], names: tuple[str, str]) -> "Figure":
    top, side = 1.08 * max(float(values.max()), 2), 4.0
    x, y = (ValueAxis(0, top, f"Residual deviance under the {name} model") for name in names)
    canvas, axes = scatter.framed(x, y, side, side)
    axes.plot([0, top], [0, top], color=GREY, linewidth=0.8, label="Equal fit")
    gaps = np.abs(values[:, 0] - values[:, 1])
    apart = gaps > MIN_DEVIANCE_GAP
    for chosen, marker, edge, fill, label in (
        (~apart, "o", BLUE, "none", "An arm or a contrast"),
        (apart, "D", QUIET, ORANGE, f"One whose two deviances\ndiffer by more than {MIN_DEVIANCE_GAP:g}"),
    ):
        if chosen.any():
            style = {"markeredgecolor": edge, "markerfacecolor": fill, "markeredgewidth": 0.8, "markersize": 4.5}
            axes.plot(*values[chosen].T, marker, clip_on=False, label=label, **style)  # type: ignore[arg-type]
    named = [number for number in np.argsort(-gaps)[:MAX_NAMED].tolist() if apart[number]]
    labels = {
        n: ", ".join(short(part, 22) for part in (points[n]["trial"], points[n]["treatment"]) if part) for n in named
    }
    scatter.label_points(axes, values, labels, (side, side))
    scatter.key_beside(axes)
    return canvas.figure
