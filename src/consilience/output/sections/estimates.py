"""The posterior estimates."""

import math
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from consilience.analysis.results.document import Document, Record
from consilience.errors import counted, listing
from consilience.output.beside_trials import (
    has_only_trials,
    has_trials,
    logged_variables,
    other_quantities,
    variable_of,
)
from consilience.output.blocks import Content, Paragraph, folded
from consilience.output.names import StudyNames
from consilience.output.plots import strips
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import Plot, format_axis, histogram, note_truncation, panel_grid, set_title
from consilience.output.references import Citations
from consilience.output.rows import FlatTables, keyed_rows, nested_rows
from consilience.output.section import CLOSING, Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.table import MAX_COLUMNS, MAX_ROWS, SHORT_NAME, Table, flagged_if, largest, most_notable, shaded
from consilience.output.wording import centre_of, decimals, digits_for, is_skewed, mc_error, short, signif

QUANTITIES_IN_WORDS = 3
MAX_PANELS = 12
SIMULATED = "The data were simulated, and describe no real population."
STRIPS = (
    "Each strip is darkest where that distribution is most probable. The marks are the median and the ends of the "
    "95% interval, and an arrow means that the interval runs off the scale. A scale that goes in multiples is "
    "logarithmic. A prior that cannot be drawn from is left blank."
)


def _blocks(report: Report) -> Iterator[Content]:
    record, document = report.record, report.document
    # Without a fit there is no model to give the estimates a meaning. The appendix has the draws' summary.
    if "sampling" not in document:
        return
    quantities, compared = document["study"]["quantities"], strips.compared(record)
    title = "Prior, posterior and scenarios" if document.get("scenarios") else "Prior and posterior"
    caption = "Higher parts are more probable. The far tails are not drawn."
    histograms = Chart(
        "posterior", "Posterior distributions", caption, partial(_plot_histograms, record), supplementary=bool(compared)
    )
    yield modes_table(document)
    if compared:
        yield Chart("strips", title, STRIPS, partial(strips.comparison, record))
    elif quantities:
        yield histograms
    yield Paragraph(
        "Each quantity lies between its 2.5% and 97.5% points with a probability of 95%, given the model and all the "
        "evidence."
    )
    yield summary_table(document, quantities or document["summary"], MAX_ROWS, labelled=True)
    if strips.related(record):
        caption = "Darker is more probable. The marks are the median and the ends of the 95% interval."
        yield Chart("related", "Related quantities on one scale", caption, partial(strips.vectors, record))
    if len(compared) > strips.first_panels(record):
        draw = partial(strips.comparison, record, later=True)
        yield Chart("more-strips", f"{title}, continued", STRIPS, draw, supplementary=True)
    if compared:
        yield histograms
    if len(document.get("correlations", {})) > 1:
        yield folded(
            correlations_table(document),
            "Evidence on a combination of parameters ties them together. A negative correlation means that if one is "
            "higher the other is probably lower.",
        )


def _findings(document: Document, names: StudyNames) -> Iterator[Finding]:
    if modes := document.get("modes"):
        headline = f"The chains settled in {len(modes)} different modes, so there is no single estimate."
        yield Finding(headline, "One table shows each mode apart. The others pool them.", "estimates", True)
        return
    sentences = []
    for quantity in other_quantities(document)[:QUANTITIES_IN_WORDS]:
        row = document["summary"][quantity]
        if math.isnan(row["median"]):
            continue
        digits = digits_for(row["median"], (row["q97.5"] - row["q2.5"]) / 4)
        mean = signif(row["mean"], names.digits(row["mean"], digits))
        centre = f"median {signif(row['median'], digits)}" if is_skewed(row) else mean
        interval = f"{signif(row['q2.5'], digits)} to {signif(row['q97.5'], digits)}"
        sentences.append(f"{names.label(quantity)}: {centre} ({interval}).")
    if sentences:
        yield Finding("The main estimates, with 95% credible intervals.", " ".join(sentences), "estimates")


def is_tabulated(finding: Finding) -> bool:
    """Whether this is the sentence that lists the main estimates, for which `main_table` can stand in."""
    return finding.section == "estimates" and not finding.caution


def summary_table(document: Document, nodes: Iterable[str], most: int, labelled: bool = False) -> Table:
    """The nodes' summaries. `labelled` is for a reader who has not seen the model, and drops the tail ESS for room."""
    names, summary = StudyNames(document), {node: document["summary"][node] for node in nodes}
    interest = {name: 1 / place for place, name in enumerate(document["study"]["quantities"], 1)}
    ess = ["ESS"] if labelled else ["ESS", "Tail ESS"]
    columns = ["Node", "Mean", "SD", "2.5%", "Median", "97.5%", "MCSE", *ess, "R-hat"]
    table = Table("Posterior estimates", columns, document, main=labelled)
    shown = table.select(summary, most, lambda node: interest.get(node, 0) + (0 if summary[node]["converged"] else 2))
    for node, row in shown.items():
        digits, tail = digits_for(row["median"], row["sd"]), "*" if row["heavy_tail"] else ""
        table.add(
            flagged_if(not row["converged"], names.node(node) if labelled else node),
            flagged_if(row["heavy_tail"], signif(row["mean"], names.digits(row["mean"], digits)), "*"),
            signif(row["sd"]) + tail,
            *(signif(value, digits) for value in (row["q2.5"], row["median"], row["q97.5"])),
            mc_error(row["mcse"]) + tail,
            decimals(row["ess"], 0),
            *([] if labelled else [decimals(row["ess_tail"], 0)]),
            decimals(row["rhat"], 3),
        )
    steady = [row for row in shown.values() if row["sd"] > 0 and not row["heavy_tail"]]
    if ends := [100 * max(row["q2.5_mcse"], row["q97.5_mcse"]) / row["sd"] for row in steady]:
        table.note(f"MCSE is that of the mean. The intervals' ends have an MCSE of at most {largest(ends)}% of the SD.")
    if logged := [name for name in logged_variables(document) if name in map(variable_of, shown)]:
        table.note(f"For {listing(logged, 3)}, these are the logarithms of ratios.")
    if rare := [node for node in shown if node in document.get("stratified", ())]:
        table.note(f"The mean and SD of {listing(rare, 4)} include events that are too rare to move the quantiles.")
    if any(not row["converged"] for row in shown.values()):
        table.note("! marks a node that has not converged.")
    if any(row["heavy_tail"] for row in shown.values()):
        table.note("* unreliable, because of a very long tail: use the median.")
    return table


def main_table(document: Document, most: int, longest_name: int) -> Table:
    """The first quantities' estimates, for the first page or screen. With several modes it has no rows."""
    names, summary = StudyNames(document), document["summary"]
    quantities = [] if "modes" in document else [q for q in other_quantities(document) if q in summary]
    shown = {quantity: summary[quantity] for quantity in quantities[:most]}
    skewed = list(map(is_skewed, shown.values()))
    heading = "Mean" if not any(skewed) else "Median" if all(skewed) else "Estimate"
    table = Table("The main estimates", ["Quantity", heading, "95% interval", "MCSE"])
    for quantity, row in shown.items():
        digits, centre = digits_for(row["median"], (row["q97.5"] - row["q2.5"]) / 4), centre_of(row)
        table.add(
            flagged_if(not row["converged"], short(names.label(quantity), longest_name)),
            signif(centre["value"], names.digits(centre["value"], digits)) + ("*" if is_skewed(row) else ""),
            f"{signif(row['q2.5'], digits)} to {signif(row['q97.5'], digits)}",
            mc_error(centre["se"]),
        )
    if any(not row["converged"] for row in shown.values()):
        table.note("! Not converged.")
    if any(skewed):
        others = "" if all(skewed) else " The others are means."
        table.note(f"* The median and its MCSE, because the posterior is skewed.{others}")
    if len(quantities) > most:
        table.note(f"The first {most} of {len(quantities):,} quantities.")
    return table


def modes_table(document: Document, most: int = MAX_ROWS) -> Table:
    found, quantities = document.get("modes", []), document["study"]["quantities"]
    columns = [f"Chain{'s' if len(mode['chains']) > 1 else ''} {', '.join(map(str, mode['chains']))}" for mode in found]
    table = Table("Mean (SD) within each mode", ["Node", *columns], main=True)
    for node in table.select(found[0]["summary"] if found else {}, most, lambda node: node in quantities):
        moments = ((mode["summary"][node]["mean"], mode["summary"][node]["sd"]) for mode in found)
        table.add(node, *(f"{signif(mean, digits_for(mean, sd))} ({signif(sd)})" for mean, sd in moments))
    error = largest(
        100 * row["mcse"] / row["sd"] for mode in found for row in mode["summary"].values() if row["sd"] > 0
    )
    table.note(f"The number of chains in a mode does not show its probability. Largest MCSE: {error}% of an SD.")
    return table


def correlations_table(document: Document) -> Table:
    names, found = StudyNames(document), document["correlations"]

    def strongest(name: str) -> float:
        return max((abs(r["value"]) for other, r in found[name].items() if other != name), default=0)

    shown = most_notable(found, MAX_COLUMNS, strongest)
    # Long names would push the columns off the page, so those refer to the rows by number.
    numbered = max(map(len, shown), default=0) > SHORT_NAME
    columns = [str(number) if numbered else name for number, name in enumerate(shown[:-1], 1)]
    table = Table("Posterior correlations", ["", *columns], document)
    for i, first in enumerate(shown):
        values = (shaded(found[first][b]["value"], 1, 2) if k < i else "" for k, b in enumerate(shown[:-1]))
        if numbered or i:
            table.add((f"{i + 1}. " if numbered else "") + names.node(first), *values)
    table.note(f"Largest MCSE: {largest(found[a][b]['se'] for a in shown for b in shown)}.")
    if len(shown) < len(found):
        table.note(f"These are the most correlated {len(shown)} of {len(found)}.")
    return table


def _plot_histograms(record: Record) -> Plot:
    names = StudyNames(record.document)
    finite = [
        q for q in record.document["study"]["quantities"] if q in record.draws and np.isfinite(record.draws[q]).all()
    ]
    if not (drawn := finite[:MAX_PANELS]):
        return None
    columns = min(len(drawn), 4 if len(drawn) > 9 or len(drawn) == 4 else 3)
    figure, frames = panel_grid(len(drawn), columns, 1.45, 0.2, (0.3, 0.42, 0.3))
    for axes, quantity in zip(frames, drawn, strict=False):
        histogram(axes, record.draws[quantity].ravel(), 36)
        format_axis(axes.xaxis, 3)
        set_title(axes, names.node(quantity), 100 // columns)
    note_truncation(figure, len(drawn), len(finite), "first")
    return figure


def _model_methods(record: Record, cite: Citations) -> Iterator[str]:
    document = record.document
    if not (sampling := document.get("sampling")):
        return
    if has_only_trials(document):
        yield f"The model was written in the BUGS language {cite('bugs')}."
        if document.get("simulated"):
            yield SIMULATED
        return
    count = document["fit"]["observations"] if "fit" in document else len(document.get("items", {}))
    sources = len(document.get("sources") or document.get("influence") or document.get("fit_by_source", {}))
    evidence = counted(count, "observation") if count else "the evidence"
    if count and sources:
        evidence += f" from {counted(sources, 'source')}"
    yield (
        f"We combined {evidence} in one Bayesian model {cite('synthesis')}, written in the BUGS language "
        f"{cite('bugs')}, with {counted(sampling['parameters'], 'parameter')} that the data bear on."
    )
    if document.get("simulated"):
        yield SIMULATED


def _summary_methods(record: Record, cite: Citations) -> Iterator[str]:
    if has_trials(record.document):
        yield "We report the meta-analysis by posterior medians and central 95% credible intervals."
    if has_only_trials(record.document):
        yield "The tables give their Monte Carlo standard errors (MCSE)."
    elif "sampling" in record.document:
        yield (
            f"{'Otherwise we' if has_trials(record.document) else 'We'} report posterior means, or medians where a "
            "posterior is skewed, and central 95% credible intervals, with Monte Carlo standard errors (MCSE)."
        )
        if len(record.profiles):
            yield f"Priors and posteriors are drawn as density strips {cite('strips')}."


def _data(document: Document) -> FlatTables:
    return {
        "summary": keyed_rows("node", document["summary"]),
        "correlations": nested_rows("first", "second", document.get("correlations", {})),
    }


def _exported(document: Document) -> FlatTables:
    if not (labels := document["study"]["labels"] | document["study"]["glossary"]):
        return {}
    return {
        "summary": [{"node": node, "label": labels.get(node, ""), **row} for node, row in document["summary"].items()]
    }


SECTION = Section(
    "estimates",
    "What does the evidence say together?",
    _blocks,
    title_beside_trials="The model's parameters",
    results=("summary", "sampling", "correlations"),
    question=KeyQuestion.TOGETHER,
    findings=[FindingRule(_findings, CLOSING)],
    methods=[MethodsText("Model and data", _model_methods, 20), MethodsText("Summaries", _summary_methods, 40)],
    main_table=main_table,
    data=_data,
    exported=_exported,
)
