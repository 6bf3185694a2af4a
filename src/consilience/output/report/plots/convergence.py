"""Plots of whether the chains converged."""

import math

import numpy as np
from matplotlib.figure import Figure

from consilience.analysis.results.document import Record
from consilience.engine.sampling.fit import Goal
from consilience.output.report.colours import BLUE, GREY, INK, ORANGE
from consilience.output.report.plots.drawing import MOST_MARKERS, SMALL, legend_above, number_line, panels
from consilience.output.report.wording import short

MOST_TRACES, STEPS = 3, 150


def diagnostics(record: Record) -> Figure | None:
    rows = [row for row in record.document["summary"].values() if row["ess"] > 0 and math.isfinite(row["rhat"])]
    if not rows:
        return None
    ess, rhat = np.array([(row["ess"], row["rhat"]) for row in rows]).T
    passed = np.array([row["converged"] for row in rows])
    figure, (axes,) = panels(1, 1, 2.4, (0.8, 0.35, 0.5))
    for marked, colour, marker, label in ((passed, BLUE, "o", "Converged"), (~passed, ORANGE, "D", "Not converged")):
        if count := marked.sum():
            style = {"markersize": 4, "alpha": 0.7, "markeredgewidth": 0, "rasterized": count > MOST_MARKERS}
            axes.plot(ess[marked], rhat[marked], marker, color=colour, label=f"{label} ({count:,})", **style)
    target = record.document["sampling"]["target_ess"]
    axes.axvline(target, color=INK, linewidth=0.8, linestyle="--")
    axes.axhline(Goal.rhat, color=INK, linewidth=0.8, linestyle="--")
    axes.set_xlim(-0.02 * (reach := max(target, ess.max())), 1.05 * reach)
    axes.margins(y=0.15)
    axes.set(xlabel="Effective sample size", ylabel="R-hat")
    number_line(axes.xaxis, 6)
    number_line(axes.yaxis, 3)
    legend_above(axes, 2)
    return figure


def traces(record: Record) -> Figure | None:
    """The nodes with the least effective sample size. Chains lie end to end, so no colours must be told apart."""
    summary = record.document["summary"]
    usable = [node for node in record.draws if summary[node]["ess"] > 0 and math.isfinite(summary[node]["sd"])]
    # A node that only copies another has the same ESS, and is not drawn again.
    by_ess = {summary[node]["ess"]: node for node in reversed(usable)}
    if not (slowest := [by_ess[ess] for ess in sorted(by_ess)[:MOST_TRACES]]):
        return None
    figure, frames = panels(len(slowest), 1, 0.95 * len(slowest) + 0.25, (0.8, 0.25, 0.28))
    figure.subplots_adjust(hspace=0.45)
    for axes, node in zip(frames, slowest, strict=True):
        chains = record.draws[node][:, :: max(1, record.draws[node].shape[1] // STEPS)]
        for number, chain in enumerate(chains):
            axes.plot(number + np.linspace(0.02, 0.98, len(chain)), chain, color=BLUE, linewidth=0.5)
        axes.axhline(summary[node]["median"], color=GREY, linewidth=0.8, zorder=0)
        axes.set_xlim(0, len(chains))
        axes.xaxis.set_visible(False)
        number_line(axes.yaxis, 3)
        axes.set_title(f"{short(node, 60)}: ESS {summary[node]['ess']:,.0f}", loc="left", pad=3)
    below = frames[-1].get_xaxis_transform()
    for number in range(len(chains)):
        frames[-1].text(number + 0.5, -0.1, f"Chain {number + 1}", size=SMALL, ha="center", va="top", transform=below)
    return figure
