"""Plots of the decision: the gain, the cost-effectiveness plane, and curves over the willingness to pay."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from consilience.analysis.decision.cost_effectiveness import Threshold
from consilience.analysis.results.document import Record
from consilience.output.report.colours import BLUE, CAUTION, GREY, INK
from consilience.output.report.plots.drawing import (
    SERIES,
    histogram,
    in_money,
    legend_beside,
    number_line,
    panels,
    say_if_cut,
)
from consilience.output.report.wording import Names, short

PLANE_POINTS = 1500


def net_benefit(record: Record) -> Figure | None:
    if not record.net_benefit:
        return None
    names, decision = Names(record.document), record.document["decision"]
    gain = (record.net_benefit[decision["best"]] - record.net_benefit[decision["runner_up"]]).ravel()
    if not np.isfinite(gain).all() or np.ptp(gain) == 0:
        return None
    best, second = (short(names.label(name), 32) for name in (decision["best"], decision["runner_up"]))
    figure, (axes,) = panels(1, 1, 2.9, (0.3, 0.35, 0.75 if "rare_events" in decision else 0.55))
    histogram(axes, gain, 60, through_zero=True)
    number_line(axes.xaxis, 8)
    axes.axvline(decision["advantage"]["value"], color=INK, linewidth=1, linestyle="--")
    label = in_money(f"Net benefit of {best} less that of {second}", names.currency)
    if "rare_events" in decision:
        label += "\nRare events are too few to see, but the dashed line includes them"
        left, right = axes.get_xlim()
        mean, room = decision["advantage"]["value"], 0.03 * (right - left)
        axes.set_xlim(min(left, mean - room), max(right, mean + room))
    axes.set_xlabel(label)
    if (gain < 0).any():
        axes.set_title(f"◀ {second} is better", loc="left", color=CAUTION)
    axes.set_title(f"{best} is better ▶", loc="right", color=BLUE)
    return figure


def _styles(record: Record) -> dict[str, tuple[str, str, object]]:
    """A colour, a marker and a dash for each strategy that is drawn: those that are ever likeliest to be best."""
    decision = record.document["decision"]
    chances = {
        name: max(point["probability_best"][name] + (point["best"] == name) for point in decision["curves"])
        for name in decision["incremental"]
    }
    kept = sorted(chances, key=chances.__getitem__, reverse=True)[: len(SERIES)]
    return dict(zip((name for name in chances if name in kept), SERIES, strict=False))


def plane(record: Record) -> Figure | None:
    if not record.plane:
        return None
    names, decision, styles = Names(record.document), record.document["decision"], _styles(record)
    rows = decision["incremental"]
    cheapest = next(iter(rows))
    means = {
        name: (row["effect"] - rows[cheapest]["effect"], row["cost"] - rows[cheapest]["cost"])
        for name, row in rows.items()
    }
    figure, (axes,) = panels(1, 1, 4.2, (0.95, 0.15, 0.6))
    clouds = {name: (record.plane[name] - record.plane[cheapest])[::-1] for name in styles}
    for name, (colour, marker, _) in styles.items():
        some = clouds[name][:, :: max(1, round(clouds[name].shape[1] * (len(styles) - 1) / PLANE_POINTS))]
        if name != cheapest:
            axes.plot(*some, marker, color=colour, markersize=2.5, markeredgewidth=0, alpha=0.35)
        axes.plot(
            *means[name],
            marker,
            color=colour,
            markersize=9,
            markeredgecolor=INK,
            zorder=4,
            label=short(names.label(name), 24),
        )
    frontier = np.array([means[name] for name, row in rows.items() if row["status"] == "frontier"])
    axes.plot(*frontier.T, color=INK, linewidth=1.2, zorder=3, label="Frontier" if len(frontier) > 1 else None)
    ends = np.hstack(
        [np.nanquantile(cloud, [0.003, 0.997], axis=1).T for cloud in clouds.values()]
        + [np.array(list(means.values())).T]
    )
    across, up = ((own.min() - room, own.max() + room) for own in ends for room in [0.07 * np.ptp(own) or 1])
    axes.set(xlim=across, ylim=up)
    price = decision["willingness_to_pay"]
    axes.axline(
        means[decision["best"]], slope=price, color=GREY, linestyle="--", linewidth=1.2, label="Willingness to pay"
    )
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    axes.axvline(0, color=GREY, linewidth=0.6, zorder=0)
    against = short(names.label(cheapest), 24)
    axes.set_xlabel(f"Effect, less that of {against}")
    axes.set_ylabel(in_money(f"Cost, less that of {against}", names.currency))
    number_line(axes.xaxis, 6)
    number_line(axes.yaxis, 6)
    legend_beside(figure, axes)
    say_if_cut(figure, len(styles), len(rows), "likeliest strategies")
    return figure


def _over_prices(record: Record, part: Callable[[Threshold], dict[str, float]], edge: str) -> tuple[Figure, Axes]:
    """A curve for each strategy, and a band along that of whichever is best."""
    names, decision, styles = Names(record.document), record.document["decision"], _styles(record)
    curves = decision["curves"]
    prices = [point["willingness_to_pay"] for point in curves]
    figure, (axes,) = panels(1, 1, 3.4, (0.95, 0.15, 0.6))
    for name, (colour, _, dashes) in styles.items():
        axes.plot(
            prices,
            [part(point)[name] for point in curves],
            color=colour,
            linestyle=dashes,
            linewidth=1.6,
            label=short(names.label(name), 24),
        )
    # A switch falls on one of the prices, so each stretch belongs to the strategy with the least loss at both ends.
    stretches = [
        [(left["willingness_to_pay"], part(left)[best]), (right["willingness_to_pay"], part(right)[best])]
        for left, right in pairwise(curves)
        for best in [
            min(left["expected_loss"], key=lambda name: left["expected_loss"][name] + right["expected_loss"][name])
        ]
    ]
    axes.plot(*np.concatenate(stretches).T, color="#cfd6dc", linewidth=7, zorder=0, label=edge)
    axes.axvline(decision["willingness_to_pay"], color=GREY, linestyle="--", linewidth=1)
    axes.set_xlim(prices[0], prices[-1])
    axes.set_xlabel(in_money("Willingness to pay for a unit of effect", names.currency))
    number_line(axes.xaxis, 6)
    legend_beside(figure, axes)
    say_if_cut(figure, len(styles), len(decision["incremental"]), "likeliest strategies")
    return figure, axes


def acceptability(record: Record) -> Figure | None:
    if not record.document["decision"].get("curves"):
        return None
    figure, axes = _over_prices(record, lambda point: point["probability_best"], "Frontier")
    axes.set_ylim(-0.03, 1.03)
    axes.set_ylabel("Probability of being best")
    return figure


def expected_loss(record: Record) -> Figure | None:
    if not (curves := record.document["decision"].get("curves")):
        return None
    figure, axes = _over_prices(record, lambda point: point["expected_loss"], "EVPI")
    if top := 3 * max(point["evpi"]["value"] for point in curves):
        axes.set_ylim(-0.02 * top, top)
    axes.set_ylabel(in_money("Expected loss", Names(record.document).currency))
    number_line(axes.yaxis, 5)
    return figure
