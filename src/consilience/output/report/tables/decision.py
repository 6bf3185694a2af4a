"""Tables of the strategies: their net benefit, and their costs against their effects."""

import math
import statistics
from itertools import pairwise

from consilience.analysis.results.document import Document
from consilience.errors import listing
from consilience.output.report.tables.table import Cell, Table, cells, largest, unconverged
from consilience.output.report.wording import NO_VALUE, Names, chance_of_being_best, figure


def strategies(document: Document) -> Table:
    """Results that were saved with no expected losses have no column for them."""
    names, decision = Names(document), document["decision"]
    losses = [(decision["expected_loss"], decision["expected_loss_mcse"])] if "expected_loss" in decision else []
    rows = [
        cells(
            names.label(strategy) + " (best)" * (strategy == decision["best"]),
            names.money(mean),
            names.money(decision["expected_net_benefit_mcse"][strategy], 2),
            chance_of_being_best(decision, strategy),
            *(
                text
                for loss, error in losses
                for text in (names.money(loss[strategy]), names.money(error[strategy], 2))
            ),
        )
        for strategy, mean in decision["expected_net_benefit"].items()
    ]
    evpi = decision["evpi"]
    scaled = f" and a multiplier of {names.multiplier(decision)}, which the net benefits do not include"
    note = (
        f"EVPI: {names.money(evpi['value'])} (MCSE {names.money(evpi['se'], 2)}), from {decision['draws']:,} draws"
        f"{scaled * (decision['multiplier'] != 1)}. The probabilities have an MCSE of at most "
        f"{largest(100 * e for e in decision['probability_best_mcse'].values())} points."
    )
    columns = ["Strategy", "Expected net benefit", "MCSE", "Probability best", *["Expected loss", "MCSE"] * len(losses)]
    return Table("The strategies", columns, rows, [note, *unconverged(document)])


def incremental(document: Document) -> Table:
    names, decision, rows = Names(document), document["decision"], []
    table = decision.get("incremental", {})
    for strategy, row in table.items():
        against, icer = listing(list(map(names.label, row["against"]))), decision["icer"][strategy]
        status = {
            "frontier": f"against {against}" if against else "the cheapest",
            "dominated": f"dominated by {against}",
            "extendedly dominated": f"dominated by a mix of {against}",
        }[row["status"]]
        rows.append(
            cells(
                names.label(strategy) + " (best)" * (strategy == decision["best"]),
                names.money(row["cost"]),
                figure(row["effect"], names.digits(row["effect"])),
                names.money(row["incremental_cost"]),
                figure(row["incremental_effect"], names.digits(row["incremental_effect"])),
                names.money(icer),
                names.money(row["icer_mcse"], 2) if math.isfinite(icer) else NO_VALUE,
                Cell(status + " ?" * row["close"], row["close"]),
            )
        )
    notes = [
        "The ICER is the extra cost of a unit of effect, against the next cheaper strategy that is not dominated.",
        f"Largest MCSE: {names.money(max((row['cost_mcse'] for row in table.values()), default=0), 2)} for a cost, and "
        f"{largest(row['effect_mcse'] for row in table.values())} for an effect.",
        *["? Monte Carlo error alone could change whether it is dominated."] * any(r["close"] for r in table.values()),
    ]
    columns = ["Strategy", "Cost", "Effect", "Extra cost", "Extra effect", "ICER", "MCSE", "Comparison"]
    return Table("Costs and effects", columns, rows, notes + unconverged(document))


def thresholds(document: Document, most: int = 9) -> Table:
    """At evenly spaced prices, and at the study's own."""
    names, decision = Names(document), document["decision"]
    curves, icers = decision.get("curves", []), set(decision.get("icer", {}).values())
    even = [point for point in curves if point["willingness_to_pay"] not in icers]
    step = next((size for size in (4, 5, 8, 10) if len(even) <= size * most), 10)
    spacing = (
        statistics.median(b["willingness_to_pay"] - a["willingness_to_pay"] for a, b in pairwise(even)) if even else 1
    )
    rows = [
        cells(
            names.money(price, 4 if price % 1 else len(f"{price:.0f}")) + " (chosen)" * chosen,
            names.label(point["best"]),
            chance_of_being_best(point, point["best"]),
            names.money(point["evpi"]["value"]),
            names.money(point["evpi"]["se"], 2),
        )
        for point in curves
        for price in [point["willingness_to_pay"]]
        for chosen in [price == decision["willingness_to_pay"]]
        if chosen or (point in even and abs(math.remainder(price, step * spacing)) < 1e-6 * spacing)
    ]
    columns = ["Willingness to pay", "Best strategy", "Probability best", "EVPI", "MCSE"]
    return Table("The decision at other prices", columns, rows, unconverged(document))
