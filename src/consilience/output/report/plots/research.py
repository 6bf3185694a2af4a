"""Plots of what further information would be worth."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import ScaledTranslation

from consilience.analysis.decision.information import Value
from consilience.analysis.decision.stakes import Information
from consilience.analysis.results.document import Record
from consilience.output.report.colours import BLUE, GREY, INK, ORANGE
from consilience.output.report.plots.drawing import entitle, in_money, number_line, panels, say_if_cut
from consilience.output.report.plots.rows import LINE, Rows
from consilience.output.report.wording import Names, short

MOST_INPUTS, MOST_STUDIES = 12, 6


def _valued(record: Record) -> tuple[Information, float, str]:
    """The decision's values, or else the first quantity's; the most that they could be; and what they are."""
    document, names = record.document, Names(record.document)
    if "evppi" in document.get("decision", {}):
        return document["decision"], document["decision"]["evpi"]["value"], in_money("Expected value", names.currency)
    quantity, found = next(iter(document["precision"].items()))
    return found, found["variance"]["value"], f"Expected fall in the variance of {short(names.label(quantity), 40)}"


def inputs(record: Record) -> Figure | None:
    found, whole, unit = _valued(record)
    values = {name: value for name, value in found["evppi"].items() if not math.isnan(value["value"])}
    if not (whole and values):
        return None
    names, shown = Names(record.document), dict(list(values.items())[:MOST_INPUTS])
    labels = [label if len(label := names.group(name)) <= LINE else names.label(name) for name in shown]
    figure, (axes,) = Rows(labels).figure(0.3, 0.5)
    sizes, errors = np.array([(value["value"], value["se"]) for value in shown.values()]).T
    fills = ["white" if names.is_group(name) else BLUE for name in shown]
    axes.barh(range(len(shown)), sizes, 0.62, color=fills, edgecolor=BLUE)
    axes.hlines(range(len(shown)), np.maximum(sizes - 2 * errors, 0), sizes + 2 * errors, color=INK, linewidth=1)
    axes.axvline(whole, color=INK, linestyle="--", linewidth=1)
    axes.set_title("Everything known", loc="right")
    axes.set_xlim(0, 1.06 * whole)
    axes.set_xlabel(unit)
    number_line(axes.xaxis, 6)
    if "evpi" not in found:
        axes.set_xticks(np.linspace(0, whole, 5))
        axes.xaxis.set_major_formatter(PercentFormatter(whole, decimals=0))
    say_if_cut(figure, len(shown), len(values), "largest")
    return figure


def _as_shares(found: Information, variance: float) -> Information:
    """A variance is in squared units, which few readers can judge. Its fall is drawn as a percentage."""

    def scaled(values: dict[str, Any]) -> dict[str, Any]:
        unit = variance / 100 or math.nan
        return {key: row | {"value": row["value"] / unit, "se": row["se"] / unit} for key, row in values.items()}

    return Information(
        evppi={},
        evsi={study: scaled(sizes) for study, sizes in found.get("evsi", {}).items()},
        evsi_limit=scaled(found.get("evsi_limit", {})),
        evsi_nested=scaled(found.get("evsi_nested", {})),
    )


def _curve(axes: Axes, sizes: list[float], values: list[Value], less: list[float], colour: str, label: str) -> None:
    heights, errors = np.array([(value["value"], value["se"]) for value in values]).T
    axes.fill_between(
        sizes, heights - less - 2 * errors, heights - less + 2 * errors, color=colour, alpha=0.18, linewidth=0
    )
    axes.plot(sizes, heights - less, "s-" if any(less) else "o-", color=colour, markersize=4, label=label)


def studies(record: Record) -> Figure | None:
    found, whole, unit = _valued(record)
    proposed, decided = record.document["research"]["proposed"], "evpi" in found
    found = found if decided else _as_shares(found, whole)
    if not (drawn := [study for study, sizes in found.get("evsi", {}).items() if len(sizes) > 1][:MOST_STUDIES]):
        return None
    columns = min(len(drawn), 2)
    rows = math.ceil(len(drawn) / columns)
    figure, frames = panels(rows, columns, 2.5 * rows + 0.6, (0.95, 0.75, 0.5))
    figure.subplots_adjust(hspace=0.5, wspace=0.3)
    keys: dict[str, Artist] = {}
    for axes, study in zip(frames, drawn, strict=False):
        about, values = proposed[study], list(found["evsi"][study].values())
        name = max(
            next(iter(about["sizes"].values())), key=lambda key: len({row[key] for row in about["sizes"].values()})
        )
        sizes = [row[name] for row in about["sizes"].values()]
        _curve(axes, sizes, values, [0] * len(sizes), BLUE, "EVSI" if decided else "The study")
        if decided and (costs := list(about["cost"].values())):
            axes.plot(sizes, costs, color=GREY, linewidth=1.5, linestyle=":", label="Cost")
            _curve(axes, sizes, values, costs, ORANGE, "Net gain (ENBS)")
        if limit := found["evsi_limit"].get(study):
            axes.axhline(limit["value"], color=BLUE, linestyle="--", linewidth=1, label="Upper bound (EVPPI)")
        if nested := found.get("evsi_nested", {}).get(study):
            place = about["sizes"][nested["size"]][name]
            axes.errorbar(place, nested["value"], 2 * nested["se"], fmt="D", color=INK, markersize=4, label="By refits")
        axes.axhline(0, color=INK, linewidth=0.6)
        axes.set_xlabel(short(name, 40))
        if min(sizes) > 0 and max(sizes) >= 30 * min(sizes):
            axes.set_xscale("log")
            axes.minorticks_off()
        number_line(axes.xaxis, 4)
        number_line(axes.yaxis, 5)
        entitle(axes, study, 90 // columns)
        keys |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    for axes in frames[: len(drawn) : columns]:
        axes.set_ylabel(unit if decided else "Fall in variance (%)")
    # On one scale, the studies can be compared by eye.
    for axes in frames[: len(drawn)] if not decided else ():
        axes.set_ylim(0, max(each.get_ylim()[1] for each in frames[: len(drawn)]))
    for axes in frames[len(drawn) :]:
        axes.remove()
    above = frames[0].transAxes + ScaledTranslation(0, 0.38, figure.dpi_scale_trans)
    frames[0].legend(
        list(keys.values()),
        list(keys),
        ncols=len(keys),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        bbox_transform=above,
        borderaxespad=0,
    )
    say_if_cut(figure, len(drawn), sum(len(sizes) > 1 for sizes in found["evsi"].values()), "first studies")
    return figure
