"""Cost-effectiveness: ICERs, the plane, and the decision at each willingness to pay."""

import math
import statistics
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from consilience.analysis.decision.cost_effectiveness import Threshold
from consilience.analysis.decision.net_benefit import too_close_to_call
from consilience.analysis.results.document import Document, Record
from consilience.errors import listing
from consilience.output.beside_trials import has_informed_decision
from consilience.output.blocks import Content, folded
from consilience.output.colours import GREY, INK
from consilience.output.names import StudyNames
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import SERIES, Plot, format_axis, in_money, legend_beside, note_truncation, panels
from consilience.output.rows import FlatTables
from consilience.output.section import Finding, FindingRule, KeyQuestion, Report, Section
from consilience.output.sections.decision import chance_of_being_best
from consilience.output.table import Table, flagged_if, largest
from consilience.output.wording import NO_VALUE, short, signif

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


PLANE_POINTS = 1500


def _blocks(report: Report) -> Iterator[Content]:
    record = report.record
    yield _incremental_table(report.document)
    caption = (
        "Small points are draws, and large ones are means. Lower is cheaper, and further right is more effective. "
        "The dashed line has the slope of the willingness to pay, and no mean lies below it."
    )
    yield Chart("plane", "The cost-effectiveness plane", caption, partial(_plot_plane, record))
    caption = (
        "The broad frontier follows the strategy with the highest expected net benefit, which is the one to adopt. "
        "It is not always the likeliest to be best. The upright line is the chosen price."
    )
    yield Chart("acceptability", "Acceptability curves", caption, partial(_plot_acceptability, record))
    caption = (
        "The lowest curve is the best strategy's, and is the EVPI. It often peaks where the decision changes. "
        "Losses above three times its peak are not drawn."
    )
    yield Chart("expected-loss", "Expected loss, and the EVPI", caption, partial(_plot_expected_loss, record))
    yield folded(_prices_table(report.document))


def _price_range(document: Document, names: StudyNames) -> Iterator[Finding]:
    """The prices of a unit of effect between which the best strategy stays so."""
    decision = document["decision"]
    rows, best = decision["incremental"], decision["best"]
    if (
        decision.get("long_tailed")
        or decision.get("unexamined")
        or best not in rows
        or rows[best]["status"] != "frontier"
    ):
        return
    icers, label = decision["icer"], names.label
    frontier = (name for name, row in rows.items() if row["status"] == "frontier")
    costlier = next((name for name in frontier if rows[name]["effect"] > rows[best]["effect"]), None)
    ends = [
        (side, name) for side, name in (("above", best), ("below", costlier)) if name and math.isfinite(icers[name])
    ]
    limits = " and ".join(f"{side} {names.money(icers[name])}" for side, name in ends)
    sentences = [f"Here a unit of effect is valued at {names.money(decision['willingness_to_pay'])}."]
    sentences += [
        f"The ICER of {label(name)} against {label(rows[name]['against'][0])}, its extra cost for each extra unit, is "
        f"{names.with_error({'value': icers[name], 'se': rows[name]['icer_mcse']})}."
        for _, name in ends
    ]
    if beaten := [label(name) for name, row in rows.items() if row["status"] != "frontier" and not row["close"]]:
        verb = "are" if len(beaten) > 1 else "is"
        sentences.append(f"{listing(beaten)} {verb} best at no price: another, or a mix of two, is better value.")
    close = [label(name) for name, row in rows.items() if row["close"]]
    caveats = [f"Monte Carlo error alone could change whether any price favours {listing(close, 4)}."] if close else []
    errors = listing([names.money(rows[name]["icer_mcse"], 2) for _, name in ends])
    brief = [f"The Monte Carlo error of that is {errors}.", sentences[0], *caveats] if ends else caveats
    verb = "is ahead" if close or too_close_to_call(decision) else "is best"
    headline = f"{label(best)} {verb} at any willingness to pay {limits}".strip() + "."
    yield Finding(headline, " ".join(sentences + caveats), "costs", brief=" ".join(brief))


def _incremental_table(document: Document) -> Table:
    names, decision = StudyNames(document), document["decision"]
    columns = ["Strategy", "Cost", "Effect", "Extra cost", "Extra effect", "ICER", "MCSE", "Comparison"]
    table, rows = Table("Costs and effects", columns, document, main=True), decision["incremental"].values()
    for strategy, row in decision["incremental"].items():
        against, icer = listing(list(map(names.label, row["against"]))), decision["icer"][strategy]
        status = {
            "frontier": f"against {against}" if against else "the cheapest",
            "dominated": f"dominated by {against}",
            "extendedly dominated": f"dominated by a mix of {against}",
        }[row["status"]]
        table.add(
            names.label(strategy) + (" (best)" if strategy == decision["best"] else ""),
            names.money(row["cost"]),
            signif(row["effect"], names.digits(row["effect"])),
            names.money(row["incremental_cost"]),
            signif(row["incremental_effect"], names.digits(row["incremental_effect"])),
            names.money(icer),
            names.money(row["icer_mcse"], 2) if math.isfinite(icer) else NO_VALUE,
            flagged_if(row["close"], status, " ?"),
        )
    table.note(
        "The ICER is the extra cost of a unit of effect, against the next cheaper strategy that is not dominated."
    )
    error = names.money(max((row["cost_mcse"] for row in rows), default=0), 2)
    table.note(f"Largest MCSE: {error} for a cost, and {largest(row['effect_mcse'] for row in rows)} for an effect.")
    if any(row["close"] for row in rows):
        table.note("? Monte Carlo error alone could change whether it is dominated.")
    return table


def _prices_table(document: Document, most: int = 9) -> Table:
    """The decision at evenly spaced prices, and at the study's own."""
    names, decision = StudyNames(document), document["decision"]
    curves, icers = decision.get("curves", []), set(decision["icer"].values())
    even = [point for point in curves if point["willingness_to_pay"] not in icers]
    step = next((size for size in (4, 5, 8, 10) if len(even) <= size * most), 10)
    spacing = (
        statistics.median(b["willingness_to_pay"] - a["willingness_to_pay"] for a, b in pairwise(even)) if even else 1
    )
    columns = ["Willingness to pay", "Best strategy", "Probability best", "EVPI", "MCSE"]
    table = Table("The decision at other prices", columns, document)
    for point in curves:
        price, best = point["willingness_to_pay"], point["best"]
        chosen = " (chosen)" if price == decision["willingness_to_pay"] else ""
        if chosen or (point in even and abs(math.remainder(price, step * spacing)) < 1e-6 * spacing):
            label = names.money(price, 4 if price % 1 else len(f"{price:.0f}")) + chosen
            table.add(label, names.label(best), chance_of_being_best(point, best), *names.cells(point["evpi"]))
    return table


def _styles(record: Record) -> dict[str, tuple[str, str, object]]:
    """A colour, a marker and a dash for each strategy that is drawn: those that are ever likeliest to be best."""
    decision = record.document["decision"]
    chances = {
        name: max(point["probability_best"][name] + (1 if point["best"] == name else 0) for point in decision["curves"])
        for name in decision["incremental"]
    }
    kept = sorted(chances, key=chances.__getitem__, reverse=True)[: len(SERIES)]
    return dict(zip((name for name in chances if name in kept), SERIES, strict=False))


def _plot_plane(record: Record) -> Plot:
    if not record.plane:
        return None
    names, decision, styles = StudyNames(record.document), record.document["decision"], _styles(record)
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
    format_axis(axes.xaxis, 6)
    format_axis(axes.yaxis, 6)
    legend_beside(figure, axes)
    note_truncation(figure, len(styles), len(rows), "likeliest strategies")
    return figure


def _over_prices(record: Record, part: Callable[[Threshold], dict[str, float]], edge: str) -> "tuple[Figure, Axes]":
    """A curve for each strategy, and a band along that of whichever is best."""
    names, decision, styles = StudyNames(record.document), record.document["decision"], _styles(record)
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
    format_axis(axes.xaxis, 6)
    legend_beside(figure, axes)
    note_truncation(figure, len(styles), len(decision["incremental"]), "likeliest strategies")
    return figure, axes


def _plot_acceptability(record: Record) -> Plot:
    if not record.document["decision"].get("curves"):
        return None
    figure, axes = _over_prices(record, lambda point: point["probability_best"], "Frontier")
    axes.set_ylim(-0.03, 1.03)
    axes.set_ylabel("Probability of being best")
    return figure


def _plot_expected_loss(record: Record) -> Plot:
    if not (curves := record.document["decision"].get("curves")):
        return None
    figure, axes = _over_prices(record, lambda point: point["expected_loss"], "EVPI")
    if top := 3 * max(point["evpi"]["value"] for point in curves):
        axes.set_ylim(-0.02 * top, top)
    axes.set_ylabel(in_money("Expected loss", StudyNames(record.document).currency))
    format_axis(axes.yaxis, 5)
    return figure


def _data(document: Document) -> FlatTables:
    decision: Mapping[str, Any] = document["decision"]
    by_price = ("probability_best", "probability_best_mcse", "expected_loss", "expected_loss_mcse")
    return {
        "incremental": [
            {"strategy": name, "icer": decision["icer"][name], **row} for name, row in decision["incremental"].items()
        ],
        "acceptability": [
            {"willingness_to_pay": point["willingness_to_pay"], "strategy": name, "best": name == point["best"]}
            | {key: point[key][name] for key in by_price}
            for point in decision.get("curves", ())
            for name in point["probability_best"]
        ],
    }


SECTION = Section(
    "costs",
    "Costs against effects",
    _blocks,
    results=("decision",),
    condition=lambda document: has_informed_decision(document) and "incremental" in document["decision"],
    question=KeyQuestion.DECIDE,
    within="decision",
    findings=[FindingRule(_price_range, 11)],
    data=_data,
)
