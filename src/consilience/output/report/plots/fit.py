"""Plots of how well the model fits."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from consilience.analysis.criticism.fit import Item
from consilience.analysis.results.document import Record
from consilience.language.maths.arrays import Array
from consilience.output.report import wording
from consilience.output.report.colours import BLUE, GREY, INK, ORANGE
from consilience.output.report.plots.drawing import (
    MOST_BARS,
    MOST_MARKERS,
    PALE,
    QUIET,
    SMALL,
    footnote,
    number_line,
    panels,
    say_if_cut,
)
from consilience.output.report.plots.rows import Rows, chosen
from consilience.output.report.tables.fit import unit_of
from consilience.output.report.wording import Names, short

MOST_WORST = 15
# In half-widths of a row's interval.
REACH = 2.2
# Values that range this many times over get a log scale.
LOG_RANGE = 200


def _replicates(item: Item) -> tuple[float, float]:
    return item.get("replicate_lower", math.nan), item.get("replicate_upper", math.nan)


def _is_outside(item: Item) -> bool:
    lower, upper = _replicates(item)
    return item["observed"] < lower or item["observed"] > upper


def _places(item: Item) -> Array:
    """The observation, the fitted value, its interval and the replicates', where the widest runs from -1 to 1."""
    values = np.array(
        [item["observed"], item["fitted"], item["fitted_lower"], item["fitted_upper"], *_replicates(item)]
    )
    values[~np.isfinite(values)] = np.nan
    for low, high in (values[4:], (np.fmin.reduce(values), np.fmax.reduce(values))):
        if high > low:
            return np.asarray((2 * values - low - high) / (high - low))
    return 0 * values


def each_observation(record: Record) -> Figure | None:
    """A row for each, or for those that fit worst."""
    items, names = record.document["items"], Names(record.document)
    most = MOST_BARS if len(items) <= MOST_BARS else MOST_WORST
    shown = chosen(items, most, lambda node: np.fmax(items[node]["deviance"], -items[node]["p_extreme"]))
    places, rows = np.array([_places(items[node]) for node in shown]), np.arange(len(shown))
    outside = np.array([_is_outside(items[node]) for node in shown])
    layout = Rows(list(map(names.observation, shown)), flagged=rows[outside].tolist())
    figure, (axes, misfit) = layout.figure(0.55, 0.3, (4.2, 1))
    observed, fitted, lower, upper, least, greatest = np.clip(places, -REACH, REACH).T
    if np.isfinite(least).any():
        axes.hlines(rows, least, greatest, color=PALE, linewidth=9, label="Replicates, 95%")
    axes.hlines(rows, lower, upper, color=BLUE, linewidth=2, label="Fitted, 95%")
    axes.plot(fitted, rows, "|", color=BLUE, markersize=9, markeredgewidth=1.5)
    beyond = np.abs(places[:, 0]) > REACH
    for marked, colour, marker, label in (
        (~outside, INK, "o", "Observed"),
        (outside & ~beyond, ORANGE, "D", "Observed, outside"),
        (beyond & (observed < 0), ORANGE, "<", None),
        (beyond & (observed > 0), ORANGE, ">", None),
    ):
        if marked.any():
            axes.plot(observed[marked], rows[marked], marker, color=colour, mec="white", mew=0.6, ms=6, label=label)
    reach = 0.15 + max(1, np.abs(np.nan_to_num(observed)).max())
    for column, (x, heading) in enumerate(((1.7 * reach, "Observed"), (2.4 * reach, "Fitted"))):
        axes.text(x, -0.6, heading, size=SMALL, color=QUIET, ha="right", va="bottom")
        for row, item in enumerate(items[node] for node in shown):
            value = (item["observed"], item["fitted"])[column] / unit_of(item)
            words = wording.figure(value, wording.digits_for(item["fitted"], 10 * item["fitted_sd"]))
            axes.text(x, row, words, size=SMALL, ha="right", va="center")
    axes.set_xlim(-reach, 2.4 * reach)
    axes.set_axis_off()
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1 + 0.22 / layout.height), ncols=4, borderaxespad=0, columnspacing=1
    )
    deviances = np.nan_to_num([items[node]["deviance"] for node in shown], posinf=0)
    misfit.hlines(rows, 0, deviances, color=GREY, linewidth=8)
    misfit.axvline(1, color=INK, linewidth=0.8, linestyle="--")
    misfit.set_xlim(0, max(2, 1.05 * deviances.max()))
    misfit.text(0, -0.6, "Deviance", size=SMALL, color=QUIET, va="bottom")
    number_line(misfit.xaxis, 3)
    say_if_cut(figure, len(shown), len(items), "that fit worst")
    return figure


def all_observations(record: Record) -> Figure | None:
    """Proportions have a panel of their own."""
    items = record.document["items"].values()
    usable = [item for item in items if abs(item["observed"]) + abs(item["fitted"]) < 1e100]
    kinds = {"Proportions": [i for i in usable if i["total"] > 0], "Values": [i for i in usable if not i["total"] > 0]}
    if not (kinds := {kind: own for kind, own in kinds.items() if own}):
        return None
    figure, frames = panels(1, len(kinds), 3.9, (0.9, 0.55, 0.5))
    figure.subplots_adjust(wspace=0.3)
    for axes, (kind, own) in zip(frames, kinds.items(), strict=True):
        values = np.array([(item["fitted"] / unit_of(item), item["observed"] / unit_of(item)) for item in own])
        outside = np.array(list(map(_is_outside, own)))
        size = 4.5 if len(own) < 300 else 3
        for marked, colour, marker, label in ((~outside, BLUE, "o", "Inside"), (outside, ORANGE, "D", "Outside")):
            if count := marked.sum():
                style = (
                    {"ms": size, "mew": 0, "alpha": 0.55}
                    if marker == "o"
                    else {"ms": size + 0.5, "mec": INK, "mew": 0.5}
                )
                label += f" ({count:,})"
                axes.plot(
                    *values[marked].T, marker, color=colour, label=label, rasterized=count > MOST_MARKERS, **style
                )
        _same_scales(axes, values)
        axes.set(xlabel="Fitted", ylabel="Observed")
        axes.set_title(kind if len(kinds) == 1 or kind != "Values" else "Other values", loc="left", weight="bold")
        if any(math.isfinite(_replicates(item)[0]) for item in own):
            axes.legend(loc="upper left", title="95% of replicates", alignment="left", handletextpad=0)
    if missing := len(items) - len(usable):
        footnote(figure, f"Not drawn: {missing:,} that are censored or have no fitted mean.")
    return figure


def _same_scales(axes: Axes, values: Array) -> None:
    positive = values[:, 1][values[:, 1] > 0]
    if values.min() >= 0 and len(positive) and values.max() > LOG_RANGE * positive.min() > 0:
        # Linear near zero, so that empty cells are drawn too.
        first = math.floor(math.log10(positive.min()))
        powers = np.arange(first, math.log10(values.max()) + 0.05)
        ticks = [0] if values.min() < 10.0**first else []
        ticks += list(10.0 ** powers[:: math.ceil(len(powers) / 5)])
        for scale, axis in ((axes.set_xscale, axes.xaxis), (axes.set_yscale, axes.yaxis)):
            scale("symlog", linthresh=10.0**first, linscale=0.5)
            axis.set_ticks(ticks)
        axes.minorticks_off()
    ends = [values.min(), values.max()]
    axes.plot(ends, ends, color=INK, linewidth=0.7, zorder=1)
    number_line(axes.xaxis, 5)
    number_line(axes.yaxis, 5)


def leverages(record: Record) -> Figure | None:
    """Spiegelhalter and others (2002): a point beyond the curve c adds more than c to the DIC."""
    items = {
        node: item
        for node, item in record.document.get("items", {}).items()
        if math.isfinite(item["deviance"] + item.get("leverage", math.nan) + item["residual"])
    }
    if not items:
        return None
    shown = list(items)
    x = np.array([math.copysign(math.sqrt(max(items[node]["deviance"], 0)), items[node]["residual"]) for node in shown])
    y = np.array([items[node]["leverage"] for node in shown])
    figure, (axes,) = panels(1, 1, 3.3, (0.7, 0.15, 0.55))
    for total in (1, 2, 3):
        curve = np.linspace(-1, 1, 60) * math.sqrt(total)
        axes.plot(curve, total - curve**2, color=GREY, linewidth=0.8)
        axes.text(0, total + 0.04, str(total), color=QUIET, ha="center", fontsize=8)
    beyond = x**2 + y > 3
    for marked, colour, marker in ((~beyond, BLUE, "o"), (beyond, ORANGE, "D")):
        axes.plot(
            x[marked], y[marked], marker, color=colour, markersize=4, alpha=0.8, rasterized=marked.sum() > MOST_MARKERS
        )
    named = [row for row in np.argsort(-(x**2 + y))[:4].tolist() if beyond[row]]
    # Each name has a line of its own, on a stalk, so that those of neighbouring points do not overlap.
    stalk = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0.5, 0)}
    for turn, row in enumerate(named):
        point, place = (x[row], y[row]), (x[row], 0.95 - 0.08 * turn)
        axes.annotate(
            short(shown[row], 18),
            point,
            place,
            textcoords=("data", "axes fraction"),
            ha="center",
            fontsize=8,
            arrowprops=stalk,
        )
    reach = max(2.2, 1.12 * np.abs(x).max())
    axes.set(xlim=(-reach, reach), ylim=(min(0, y.min() - 0.1), max(3.3, 1.5 * y.max())), ylabel="Leverage")
    axes.set_xlabel("Square root of the deviance, with the sign of the residual")
    return figure
