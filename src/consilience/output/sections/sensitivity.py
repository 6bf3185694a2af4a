"""Power-scaling: how fast each posterior moves with the weight of the priors, and of the likelihood."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from consilience.analysis.results.document import Document, Record
from consilience.analysis.sensitivity.power_scaling import (
    LITTLE,
    MAX_QUANTITIES,
    NO_DATA,
    PRIOR,
    THRESHOLD,
    Sensitivity,
)
from consilience.errors import listing
from consilience.output.beside_trials import priors_in_words
from consilience.output.blocks import Content, Paragraph, folded
from consilience.output.colours import BLUE, INK, ORANGE
from consilience.output.names import StudyNames
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import Plot, legend_above, note_truncation
from consilience.output.plots.row_layout import MAX_BARS, RowLayout, top_ranked
from consilience.output.references import Citations
from consilience.output.rows import FlatTables, keyed_rows, nested_rows
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.table import MAX_ROWS, Table, TableCell, largest
from consilience.output.verdicts import sensitive_quantities
from consilience.output.wording import NO_VALUE, decimals

# A shift in the mean, in SDs, that is worth a caution.
NOTABLE_SHIFT = 0.1


def _blocks(report: Report) -> Iterator[Content]:
    yield Paragraph(
        "The priors, and then the data, were given slightly more weight, to see how fast each posterior moves. A "
        "uniform prior has no weight to change, though its limits may matter."
    )
    caption = (
        "Beyond the dashed line, a sensitivity is notable. It is healthy for a quantity to be sensitive to the "
        "likelihood alone."
    )
    yield Chart("sensitivity", "Sensitivity to power-scaling", caption, partial(_plot, report.record))
    yield folded(_table(report.document, MAX_ROWS))


def _sensitive(document: Document, names: StudyNames) -> Iterator[Finding]:
    if moved := sensitive_quantities(document):
        row = document["sensitivity"][moved[0]]
        priors, shift = _strongest(row, has_data=True), abs(row["prior_shift"])
        effect = (
            f"move its mean by about {decimals(shift, 1)} SDs"
            if shift >= NOTABLE_SHIFT
            else "change its spread more than its mean"
        )
        subject = f"For {names.in_a_sentence(moved[0])}, that" if len(moved) > 1 else "That"
        which = (
            "its own prior"
            if priors == moved[:1]
            else f"the prior{'s' if len(priors) > 1 else ''} of {listing(priors)}"
        )
        detail = f"{subject} is mostly {which}. Counting the priors twice would {effect}."
        headline = f"The priors matter to {names.listed(moved, 4)}."
        yield Finding(headline, detail, "sensitivity", shift >= NOTABLE_SHIFT or row["diagnosis"] == PRIOR, brief="")


def assumed(document: Document, names: StudyNames) -> Iterator[Finding]:
    """What rests on priors that no data inform, which no other check varies."""
    rows = document.get("sensitivity", {})
    priors = {name: _strongest(row, has_data=False) for name, row in rows.items()}
    resting = [name for name in rows if priors[name] or rows[name]["diagnosis"] == NO_DATA]
    subjects, named = list(map(names.in_a_sentence, resting)), [prior for name in resting for prior in priors[name]]
    if (support := document.get("decision_support")) and support["has_data"] and support["assumed"]:
        subjects, named = ["The decision", *subjects], [*support["assumed"], *named]
    if subjects:
        headline = f"{listing(subjects, 3)} {'rests' if len(subjects) == 1 else 'rest'} at least partly on assumption."
        detail = f"No data inform the prior of {listing(priors_in_words(document, names, named), 4) or 'some inputs'}."
        yield Finding(headline, detail, "sensitivity" if rows else "decision")


def _strongest(row: Sensitivity, has_data: bool) -> list[str]:
    own = {name: each["value"] for name, each in row["priors"].items() if each["has_data"] == has_data}
    ranked = sorted(own, key=own.__getitem__, reverse=True)
    return ranked[:1] + [name for name in ranked[1:3] if own[name] >= THRESHOLD]


def _table(document: Document, most: int) -> Table:
    names, found = StudyNames(document), document["sensitivity"]
    columns = ["Quantity", "To the priors", "To the likelihood", "Priors that matter", "Diagnosis"]
    table = Table("Sensitivity to power-scaling", columns, document)
    shown = table.select(found, most, lambda name: found[name]["prior"])
    for name, row in shown.items():
        priors = [(own["value"], prior) for prior, own in row["priors"].items() if own["value"] >= THRESHOLD / 5]
        table.add(
            names.node(name),
            TableCell(decimals(row["prior"], 3), row["prior"] >= THRESHOLD),
            decimals(row["likelihood"], 3),
            ", ".join(f"{prior} {decimals(value, 2)}" for value, prior in sorted(priors, reverse=True)[:3]) or NO_VALUE,
            row["diagnosis"] if row["diagnosis"] != LITTLE else NO_VALUE,
        )
    table.note("A flat prior has no weight to scale, so only the refits under other priors show its influence.")
    error = largest(max(row["prior_mcse"], row["likelihood_mcse"]) for row in shown.values())
    table.note(f"From {THRESHOLD} up, a sensitivity is notable. Largest MCSE: {error}.")
    if len(found) == MAX_QUANTITIES:
        table.note(f"Only the first {len(found)} quantities were scaled.")
    return table


def _plot(record: Record) -> Plot:
    found = {name: row for name, row in record.document["sensitivity"].items() if row["prior"] + row["likelihood"] >= 0}
    if not found:
        return None
    shown = top_ranked(found, MAX_BARS, lambda name: found[name]["prior"])
    labels, rows = list(map(StudyNames(record.document).node, shown)), np.arange(len(shown))
    figure, (axes,) = RowLayout(labels).figure(0.35, 0.5)
    priors, data = np.array([(found[name]["prior"], found[name]["likelihood"]) for name in shown]).T
    for values, marker, colour, label in (
        (priors, "D", ORANGE, "To the priors"),
        (data, "o", BLUE, "To the likelihood"),
    ):
        axes.plot(values, rows, marker, color=colour, markersize=5, label=label, clip_on=False)
    axes.axvline(THRESHOLD, color=INK, linewidth=1, linestyle="--")
    axes.set(xlim=(-0.02 * axes.get_xlim()[1], None), xlabel="Sensitivity")
    legend_above(axes, 2)
    note_truncation(figure, len(shown), len(found), "most sensitive to the priors")
    return figure


def _methods(record: Record, cite: Citations) -> Iterator[str]:
    yield (
        f"We measured sensitivity to the priors and to the likelihood by power-scaling {cite('power-scaling')}, in "
        f"the limit of a small change, and took {THRESHOLD} or more as notable."
    )


def _data(document: Document) -> FlatTables:
    found = document["sensitivity"]
    return {
        "sensitivity": keyed_rows("quantity", found, "priors"),
        "prior_sensitivity": nested_rows("quantity", "prior", {name: row["priors"] for name, row in found.items()}),
    }


SECTION = Section(
    "sensitivity",
    "How much does the priors' weight matter?",
    _blocks,
    title_beside_trials="How much does the priors' weight matter?",
    results=("sensitivity",),
    question=KeyQuestion.DRIVE,
    within="estimates",
    findings=[FindingRule(_sensitive, 230), FindingRule(assumed, 240)],
    methods=[MethodsText("Sensitivity", _methods, 80)],
    data=_data,
)
