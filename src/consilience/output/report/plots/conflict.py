"""Plots of conflict and bias."""

import math

import numpy as np
from matplotlib.figure import Figure

from consilience.analysis.criticism.conflict.checks import SUSPECT_BELOW
from consilience.analysis.results.document import Record
from consilience.engine.graph.scales import Scale
from consilience.errors import listing
from consilience.output.report import wording
from consilience.output.report.colours import BLUE, CAUTION, INK, ORANGE
from consilience.output.report.plots.drawing import (
    MOST_BARS,
    PALE,
    QUIET,
    SMALL,
    entitle,
    footnote,
    legend_above,
    number_line,
    panels,
    say_if_cut,
)
from consilience.output.report.plots.rows import Rows, chosen
from consilience.output.report.verdicts import verdicts
from consilience.output.report.wording import short

MOST_SPLITS = 16


def conflict(record: Record) -> Figure | None:
    checks = {name: check for name, check in verdicts(record.document).items() if check.tested}
    if not checks:
        return None
    shown = chosen(checks, MOST_BARS, lambda name: -checks[name].p)
    figure, (axes,) = Rows(shown).figure(0.35, 0.5)
    for suspect, colour, marker, label in (
        (True, ORANGE, "D", f"At odds with the rest (adjusted p under {SUSPECT_BELOW})"),
        (False, BLUE, "o", "Compatible"),
    ):
        if rows := [row for row, name in enumerate(shown) if checks[name].suspect == suspect]:
            p = [max(checks[shown[row]].p, 1e-3) for row in rows]
            axes.hlines(rows, 1, p, color=colour, linewidth=1)
            axes.plot(p, rows, marker, color=colour, label=label)
    axes.set(xscale="log", xlim=(1.05, 8e-4), xlabel="Conflict p-value (further right is more surprising)")
    axes.set_xticks([1, 0.5, 0.1, 0.05, 0.01, 0.001], ["1", "0.5", "0.1", "0.05", "0.01", "≤0.001"])
    axes.minorticks_off()
    say_if_cut(figure, len(shown), len(checks), "most surprising")
    legend_above(axes, 2)
    return figure


def splits(record: Record) -> Figure | None:
    """Each row has a scale of its own, which runs across both intervals."""
    found = {name: row for name, row in record.document.get("conflict", {}).items() if row["p"] >= 0 and row["nodes"]}
    ends, worst = {}, {}
    for name, row in found.items():
        if p := {node: each["p"] if each["p"] >= 0 else 2 for node, each in row["by_node"].items()}:
            worst[name] = min(p, key=p.__getitem__)
        part = row["by_node"][worst[name]] if p else row
        ends[name] = np.array(
            [[side["q2.5"], side["median"], side["q97.5"]] for side in (part["direct"], part["indirect"])]
        )
    usable = [name for name in found if np.isfinite(ends[name]).all() and np.ptp(ends[name]) > 0]
    if not usable:
        return None
    shown = chosen(usable, MOST_SPLITS, lambda name: (found[name]["kind"] == "split") - found[name]["p"])
    suspects = [row for row, name in enumerate(shown) if found[name]["suspect"]]
    figure, (axes,) = Rows(shown, 0.38, suspects).figure(0.3, 0.08)
    scaled = np.array([(ends[name] - ends[name].min()) / np.ptp(ends[name]) for name in shown])
    for side, colour, marker, label in ((0, INK, "D", "Direct"), (1, BLUE, "o", "Indirect")):
        rows = np.arange(len(shown)) + (0.38 * side - 0.19)
        axes.hlines(rows, scaled[:, side, 0], scaled[:, side, 2], color=colour, linewidth=1.3)
        fill = colour if side else "white"
        axes.plot(scaled[:, side, 1], rows, marker, color=colour, markerfacecolor=fill, markersize=4.5, label=label)
        for row, name in zip(rows, shown, strict=True):
            digits = wording.digits_for(ends[name][side, 1], np.ptp(ends[name]))
            lower, median, upper = (wording.figure(end, digits) for end in ends[name][side])
            axes.text(1.08, row, f"{median} ({lower} to {upper})", color=colour, va="center", size=8)
    for place, name in enumerate(shown):
        colour, weight, mark = (CAUTION, "bold", "! ") if place in suspects else (INK, "normal", "")
        words, height = mark + wording.p_value(found[name]["p_adjusted"]), place - 0.19 * (name in worst)
        axes.text(2.73, height, words, color=colour, weight=weight, size=SMALL, ha="right", va="center")
        if name in worst:
            words = f"{short(worst[name].rpartition(' of ')[2], 12)}, of {len(found[name]['by_node'])}"
            axes.text(2.73, place + 0.19, words, color=QUIET, size=8, ha="right", va="center")
    axes.hlines(np.arange(len(shown) + 1) - 0.5, -0.05, 2.75, color=PALE, linewidth=0.6, clip_on=False)
    for x, heading, anchor in ((1.08, "Median (95% interval)", "left"), (2.73, "Adjusted p", "right")):
        axes.text(x, -0.7, heading, color=QUIET, size=SMALL, ha=anchor, va="bottom")
    axes.set_xlim(-0.05, 2.75)
    axes.set_axis_off()
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0, handletextpad=0, columnspacing=0.6)
    if set(worst) & set(shown):
        footnote(figure, "Where a split has several nodes, the one that differs most is drawn, and named under the p.")
    say_if_cut(figure, len(shown), len(usable), "asked for or most surprising")
    return figure


def tipping(record: Record) -> Figure | None:
    checks = [(name, check) for name, check in record.document.get("bias", {}).items() if len(check["curve"]) > 1][:3]
    if not checks:
        return None
    figure, frames = panels(1, len(checks), 2.5, (0.9, 0.5, 0.55))
    for axes, (name, check) in zip(frames, checks, strict=True):
        bias, lead = np.array([(point["bias"], point["advantage"]) for point in check["curve"]]).T
        axes.plot(bias, lead, "o-", color=BLUE, markersize=3)
        axes.axhline(0, color=INK, linewidth=1)
        if bias[0] <= check["agrees"]["value"] <= bias[-1]:
            axes.axvline(check["agrees"]["value"], color=INK, linewidth=1, linestyle="--")
        number_line(axes.yaxis, 4)
        number_line(axes.xaxis, 4)
        if Scale(check["scale"]).is_ratio:
            ratios = [0.01, 0.1, 1, 10, 100] if np.ptp(bias) > 4.7 else [0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 100]
            ratios = [ratio for ratio in ratios if bias[0] - 0.01 <= math.log(ratio) <= bias[-1] + 0.01]
            axes.set_xticks(np.log(ratios), [f"×{ratio:g}" for ratio in ratios])
        axes.set_xlabel(wording.short(f"Bias in {listing(check['acts_on'], 2) or 'the source'}", 90 // len(checks)))
        entitle(axes, name, 90 // len(checks))
    frames[0].set_ylabel("Lead of the best strategy")
    return figure
