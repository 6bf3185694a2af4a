"""Tables of the estimates."""

import math
from collections.abc import Iterable

from consilience.analysis.results.document import Document, Outcome
from consilience.errors import counted, listing
from consilience.output.report.centres import centre_of, is_skewed
from consilience.output.report.tables.table import (
    MOST_COLUMNS,
    SHORT_NAME,
    Cell,
    Table,
    cells,
    largest,
    most_notable,
    outcomes,
    shaded,
    unconverged,
)
from consilience.output.report.wording import Names, decimals, digits_for, figure, mc_error, short


def estimates(document: Document, nodes: Iterable[str], most: int, labelled: bool = False) -> Table:
    """`labelled` is for a reader who has not seen the model, and gives up the tail ESS for the room."""
    names, summary = Names(document), document["summary"]
    interest = {name: 1 / place for place, name in enumerate(document["study"]["quantities"], 1)}
    shown, notes = most_notable(nodes, most, lambda node: 2 * (not summary[node]["converged"]) + interest.get(node, 0))
    rows = []
    for node in shown:
        row = summary[node]
        digits, tail = digits_for(row["median"], row["sd"]), "*" * row["heavy_tail"]
        row_cells = cells(
            Cell((names.node(node) if labelled else node) + " !" * (not row["converged"]), not row["converged"]),
            Cell(figure(row["mean"], names.digits(row["mean"], digits)) + tail, row["heavy_tail"]),
            figure(row["sd"]) + tail,
            *(figure(value, digits) for value in (row["q2.5"], row["median"], row["q97.5"])),
            mc_error(row["mcse"]) + tail,
            decimals(row["ess"], 0),
            *[decimals(row["ess_tail"], 0)] * (not labelled),
            decimals(row["rhat"], 3),
        )
        rows.append(row_cells)
    steady = [summary[node] for node in shown if summary[node]["sd"] > 0 and not summary[node]["heavy_tail"]]
    if ends := [100 * max(row["q2.5_mcse"], row["q97.5_mcse"]) / row["sd"] for row in steady]:
        notes.append(
            f"MCSE is that of the mean. The intervals' ends have an MCSE of at most {largest(ends)}% of the SD."
        )
    if rare := [node for node in shown if node in document.get("stratified", ())]:
        notes.append(f"The mean and SD of {listing(rare, 4)} include events that are too rare to move the quantiles.")
    notes += unconverged(document)
    notes += ["! marks a node that has not converged."] * any(not summary[node]["converged"] for node in shown)
    notes += ["* unreliable, because of a very long tail: use the median."] * any(
        summary[n]["heavy_tail"] for n in shown
    )
    columns = ["Node", "Mean", "SD", "2.5%", "Median", "97.5%", "MCSE", "ESS", *["Tail ESS"] * (not labelled), "R-hat"]
    return Table("Posterior estimates", columns, rows, notes)


def main_estimates(document: Document, most: int, longest_name: int) -> Table:
    """For the first page. With several modes there is no single estimate."""
    names, summary, rows = Names(document), document["summary"], []
    quantities = [] if "modes" in document else [q for q in document["study"]["quantities"] if q in summary]
    for quantity in (shown := quantities[:most]):
        row = summary[quantity]
        digits = digits_for(row["median"], (row["q97.5"] - row["q2.5"]) / 4)
        centre = centre_of(row)
        rows.append(
            cells(
                Cell(short(names.label(quantity), longest_name) + " !" * (not row["converged"]), not row["converged"]),
                figure(centre["value"], names.digits(centre["value"], digits)) + ("*" if is_skewed(row) else ""),
                f"{figure(row['q2.5'], digits)} to {figure(row['q97.5'], digits)}",
                mc_error(centre["se"]),
            )
        )
    notes = ["! Not converged."] * any(not summary[quantity]["converged"] for quantity in shown)
    if any(is_skewed(summary[quantity]) for quantity in shown):
        notes.append("* The median, because the posterior is skewed. The others are means.")
    notes += [f"The first {most} of {len(quantities):,} quantities."] * (len(quantities) > most)
    return Table("The main estimates", ["Quantity", "Estimate", "95% interval", "MCSE"], rows, notes)


def runs(document: Document) -> Table:
    rows = []
    for name, outcome in outcomes(document):
        if sampling := outcome.get("sampling"):
            sampled = [row for row in outcome["summary"].values() if not math.isnan(row["ess"])]
            rows.append(
                cells(
                    name,
                    f"{sampling['chains']} × {sampling['draws']:,}",
                    f"{sampling['divergences']:,}",
                    decimals(min((row["ess"] for row in sampled), default=math.nan), 0),
                    decimals(max((row["rhat"] for row in sampled), default=math.nan), 3),
                )
            )
    return Table("Sampling in each scenario", ["Evidence", "Draws", "Divergences", "Least ESS", "Largest R-hat"], rows)


def modes(document: Document, most: int) -> Table:
    found = document.get("modes", [])
    quantities = document["study"]["quantities"]
    shown, notes = most_notable(found[0]["summary"] if found else (), most, lambda node: node in quantities)
    rows = [
        cells(
            node, *(f"{figure(row['mean'], digits_for(row['mean'], row['sd']))} ({figure(row['sd'])})" for row in each)
        )
        for node in shown
        for each in [[mode["summary"][node] for mode in found]]
    ]
    errors = (100 * row["mcse"] / row["sd"] for mode in found for row in mode["summary"].values() if row["sd"] > 0)
    notes.append(
        f"The number of chains in a mode does not show its probability. Largest MCSE: {largest(errors)}% of an SD."
    )
    columns = [f"Chain{'s' * (len(mode['chains']) > 1)} {', '.join(map(str, mode['chains']))}" for mode in found]
    return Table("Mean (SD) within each mode", ["Node", *columns], rows, notes)


def correlations(document: Document, brief: bool = False) -> Table:
    names, found = Names(document), document["correlations"]

    def strongest(name: str) -> float:
        return max((abs(r["value"]) for other, r in found[name].items() if other != name), default=0)

    shown = most_notable(found, MOST_COLUMNS, strongest)[0]
    # Long names would push the columns off the page, so those refer to the rows by number.
    numbered = max(map(len, shown), default=0) > SHORT_NAME
    rows = [
        [
            Cell(f"{i + 1}. " * numbered + (first if brief else names.node(first))),
            *(shaded(found[first][b]["value"], 1, 2) if k < i else Cell("") for k, b in enumerate(shown[:-1])),
        ]
        for i, first in enumerate(shown)
    ]
    notes = [f"Largest MCSE: {largest(found[a][b]['se'] for a in shown for b in shown)}."]
    notes += [f"These are the most correlated {len(shown)} of {len(found)}."] * (len(shown) < len(found))
    columns = [str(number) if numbered else name for number, name in enumerate(shown[:-1], 1)]
    return Table("Posterior correlations", ["", *columns], rows[not numbered :], notes + unconverged(document))


def origin_line(document: Document) -> str:
    """Where the draws came from, and how good they are."""
    if not (imported := document.get("imported")):
        return sampling_line(document)
    line = f"{imported['chains'] * imported['draws']:,} draws made elsewhere"
    line += f", in {imported['chains']} chains" * (imported["chains"] > 1)
    line += f"; least ESS {imported['ess']:,.0f}" if math.isfinite(imported["ess"]) else ""
    return f"{'NOT CONVERGED: ' * (not document['converged'])}{line}."


def sampling_line(outcome: Outcome) -> str:
    sampling, rows = (outcome["sampling"], [row for row in outcome["summary"].values() if not math.isnan(row["ess"])])
    line = (
        f"{sampling['chains']} chains of {sampling['draws']:,} draws; {counted(sampling['divergences'], 'divergence')}"
    )
    if sampling.get("stages", 1) > 1:
        line += f"; feedback cut, in {sampling['stages']} stages"
    if rows:
        line += (
            f"; least ESS {min(row['ess'] for row in rows):,.0f}; largest R-hat {max(row['rhat'] for row in rows):.3f}"
        )
    return f"{'Converged' if outcome['converged'] else 'NOT CONVERGED'}: {line}."
