"""Identifiability: what the data cannot tell, and how much they narrow each prior."""

import json
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from consilience.analysis.results.document import Document, Record
from consilience.analysis.sensitivity.change import FEW_VALUES
from consilience.analysis.synthesis.priors import Interval, PriorToPosterior
from consilience.errors import counted, listing
from consilience.output.beside_trials import has_only_trials, variable_of
from consilience.output.blocks import Content, Listing, Paragraph, abridged
from consilience.output.colours import BLUE, GREY, ORANGE
from consilience.output.names import StudyNames
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import Plot, legend_above, note_truncation
from consilience.output.plots.row_layout import MAX_BARS, RowLayout, top_ranked
from consilience.output.references import Citations
from consilience.output.rows import keyed_rows
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.sections.trials.agreement import MIN_FREEDOM
from consilience.output.sections.trials.outcomes import outcomes_of
from consilience.output.table import Table, TableCell, flagged_if, largest
from consilience.output.verdicts import sensitive_quantities, undetermined_quantities, width_left
from consilience.output.wording import NO_VALUE, decimals, digits_for, signif

# A posterior that keeps this share of its prior's width has learnt little.
HALF_LEARNT = 0.5
ESTIMATES = ("effect", "effect.new", "risk", "risk.new", "pooled", "pooled.new")
IDENTIFIED: dict[object, str] = {True: "yes", False: "no"}


def _blocks(report: Report) -> Iterator[Content]:
    document, found = report.document, report.document["identifiability"]
    yield Paragraph(
        "A quantity is identified if enough data of the same kinds would fix it, whatever the priors. That says "
        "nothing of how much has been learnt so far, which the comparison of prior and posterior shows."
    )
    yield abridged(partial(_table, document)) if found["nodes"] else Paragraph(_rank_line(document))
    caption = (
        "Medians and 95% intervals. A posterior as wide as the pale bar has learnt nothing. One at an end lies in "
        "the tail of its prior, as a rare event does under a uniform one."
    )
    yield Chart(
        "learning", "How much the data narrow each prior", caption, partial(_plot, report.record), supplementary=True
    )
    if found["minimal_subsets"]["examples"] and not has_only_trials(document):
        yield Listing(
            "The most precise minimal subsets, as scenarios to paste into study.toml", subset_scenarios(document)
        )


def cautions(document: Document, names: StudyNames) -> Iterator[Finding]:
    """The quantities that the data cannot determine, and the posteriors that reach a limit of their priors."""
    if not (found := document.get("identifiability")):
        return
    told = _told_with_trials(document)
    if lost := [name for name in undetermined_quantities(document) if variable_of(name) not in told]:
        detail = "The evidence leaves the posterior nearly as wide as the prior."
        if not found["reason"]:
            detail = (
                f"The evidence fixes {counted(int(found['rank']), 'combination')} of "
                f"{counted(found['parameters'], 'parameter')}. The rest comes from the priors, "
                "and more data of the same kinds would not change that."
            )
        headline = f"The data alone cannot determine {names.listed(lost, 4)}."
        yield Finding(headline, detail, "identifiability", True)
    if bounded := [name for name, row in found["nodes"].items() if row["at_bound"] and variable_of(name) not in told]:
        headline = f"The posterior of {listing(bounded, 4)} reaches a limit of its prior."
        yield Finding(headline, "If that limit was only meant to be vague, widen it.", "identifiability", True)


def _told_with_trials(document: Document) -> set[str]:
    """The variables that the findings on trials already say rest on their priors."""
    told = set()
    for outcome in outcomes_of(document):
        nodes = outcome.analysis["nodes"]
        between = outcome.analysis.get("heterogeneity")
        is_plain = not any(map(outcome.analysis.get, ("covariates", "subgroups", "biases")))
        if outcome.analysis["uninformed"] or (between and not between["freedom"] and is_plain):
            told |= {nodes[role] for role in ESTIMATES if role in nodes}
        if between and between["freedom"] < MIN_FREEDOM:
            told.add(nodes["heterogeneity"])
    return told


def _identified(document: Document, names: StudyNames) -> Iterator[Finding]:
    """With nothing to caution about, how far the data determine the main quantities."""
    found = document["identifiability"]
    if has_only_trials(document):
        return
    if found["reason"] or not found["rank"] or any(cautions(document, names)) or sensitive_quantities(document):
        return
    detail = (
        f"The evidence has {counted(int(found['items']), 'item')} on {counted(found['parameters'], 'parameter')}, "
        f"with {counted(int(found['degrees_of_freedom']), 'degree')} of freedom to check them."
    )
    rows = {name: row for name in document["study"]["quantities"] if (row := found["nodes"].get(name))}
    if weak := [name for name, row in rows.items() if row["has_data"] and not row["assumed"] and _is_weak(row)]:
        headline = f"The data say little about {names.listed(weak, 4)}."
        yield Finding(
            headline, f"The posterior is over half as wide as the prior. {detail}", "identifiability", brief=""
        )
    elif "other_priors" not in document and any(row["has_data"] for row in rows.values()):
        caveat = "Whether there are enough of them to outweigh the priors was not checked."
        if unknown := listing(found["without_data"], 4):
            caveat += f" No data inform {unknown}."
        headline = "Enough data of these kinds would determine every main quantity that they bear on."
        yield Finding(headline, f"{detail} {caveat}", "identifiability", reassures=True, brief=caveat)


def _is_weak(row: PriorToPosterior) -> bool:
    """Whether little was learnt. Never of a rank or an indicator, whose interval narrows only near certainty."""
    ends = [each[end] for each in (row["prior"], row["posterior"]) for end in ("q2.5", "q97.5")]
    few_values = all(float(end).is_integer() for end in ends) and max(ends) - min(ends) < FEW_VALUES
    return width_left(row) > HALF_LEARNT and not few_values


def _table(document: Document, most: int) -> Table:
    names, found = StudyNames(document), document["identifiability"]["nodes"]
    first = document["study"]["quantities"][: most // 2]
    columns = ["Node", "Prior, 95%", "Posterior, 95%", "Width left", "Identified"]
    table = Table("Prior against posterior", columns, document)
    table.note(_rank_line(document))
    shown = table.select(
        found, most, lambda name: sum([found[name]["identified"] is False, name in first, found[name]["at_bound"]])
    )
    for name, row in shown.items():
        verdict = IDENTIFIED.get(row["identified"], NO_VALUE) if row["has_data"] else "no data"
        if verdict == "yes" and row["assumed"]:
            verdict = "in part"
        ratio = "<0.01" if row["width_ratio"] < 0.01 else decimals(row["width_ratio"], 2)
        prior, posterior = _interval(row["prior"], fewer=1), flagged_if(row["at_bound"], _interval(row["posterior"]))
        table.add(names.node(name), prior, posterior, ratio, TableCell(verdict, verdict == "no"))
    error = largest(row["width_ratio_mcse"] for row in shown.values())
    table.note(f"The priors are simulated. Largest MCSE of a width: {error}.")
    if any(row[-1].text == "in part" for row in table.rows):
        table.note("“In part” means that it also depends on a parameter with no data.")
    if any(row["at_bound"] for row in shown.values()):
        table.note("! marks a posterior that reaches a limit of its prior.")
    return table


def _interval(ends: Interval, fewer: int = 0) -> str:
    if math.isnan(ends["median"]):
        return "flat"
    digits = digits_for(ends["median"], (ends["q97.5"] - ends["q2.5"]) / 4) - fewer
    # JSON has no infinity, so an end that was saved as one comes back as NaN.
    both = (ends["q2.5"], "-∞"), (ends["q97.5"], "∞")
    lower, upper = (signif(end, digits) if math.isfinite(end) else endless for end, endless in both)
    return f"{lower} to {upper}"


def _rank_line(document: Document) -> str:
    found = document["identifiability"]
    if found["reason"]:
        return found["reason"]
    line = (
        f"{counted(int(found['items']), 'item')} on {counted(found['parameters'], 'parameter')}: the rank is "
        f"{found['rank']:,}, so there {'is' if found['degrees_of_freedom'] == 1 else 'are'} "
        f"{counted(int(found['degrees_of_freedom']), 'degree')} of freedom."
    )
    if (subsets := found["minimal_subsets"])["count"]:
        which = (
            "the quantities"
            if subsets["quantities"] == document["study"]["quantities"]
            else listing(subsets["quantities"])
        )
        assumed = set(subsets["quantities"]) & set(found["unidentified"])
        line += (
            f" {'' if subsets['complete'] else 'At least '}{counted(subsets['count'], 'minimal subset')} of the "
            f"sources would identify {which}{', given the priors that no data inform' if assumed else ''}."
        )
    return line


def subset_scenarios(document: Document) -> str:
    """The minimal subsets as scenarios for study.toml. A JSON list of strings is also a TOML one."""
    return "\n\n".join(
        f'[[scenarios]]\nname = "Minimal subset {number}"\nkeep = {json.dumps(sources, ensure_ascii=False)}'
        for number, sources in enumerate(document["identifiability"]["minimal_subsets"]["examples"], 1)
    )


def _plot(record: Record) -> Plot:
    """Each posterior on the scale of its prior's percentiles, where every prior looks alike."""
    document = record.document
    nodes = document["identifiability"]["nodes"]
    found = {name: row for name, row in nodes.items() if math.isfinite(row["in_prior"]["median"])}
    if not found:
        return None
    shown = top_ranked(found, MAX_BARS, lambda name: found[name]["width_ratio"])
    labels, rows = list(map(StudyNames(document).node, shown)), np.arange(len(shown))
    ends = 100 * np.array(
        [[each["q2.5"], each["median"], each["q97.5"]] for each in (found[n]["in_prior"] for n in shown)]
    )
    figure, (axes,) = RowLayout(labels).figure(0.35, 0.5)
    axes.hlines(rows, 2.5, 97.5, color=GREY, linewidth=7, alpha=0.35, label="Prior")
    lost = np.array([found[name]["identified"] is False for name in shown])
    for marked, colour, marker, label in (
        (~lost, BLUE, "o", "Posterior"),
        (lost, ORANGE, "D", "Posterior, not identified"),
    ):
        if marked.any():
            axes.hlines(rows[marked], ends[marked, 0], ends[marked, 2], color=colour)
            axes.plot(ends[marked, 1], rows[marked], marker, color=colour, markersize=4, label=label)
    axes.set(xlim=(-2, 102), xlabel="Percentile of the prior")
    legend_above(axes, 3)
    note_truncation(figure, len(shown), len(found), "least informed")
    return figure


def _methods(record: Record, _: Citations) -> Iterator[str]:
    found = record.document["identifiability"]
    if not (found["reason"] or has_only_trials(record.document)):
        yield (
            "The gradients of the observations' log likelihoods in "
            f"{counted(found['parameters'], 'top-level parameter')} had a rank of {found['rank']:,.0f}. That leaves "
            f"{counted(int(found['degrees_of_freedom']), 'degree')} of freedom for the sources to check each other."
        )
    if found["without_data"]:
        yield f"No data informed {listing(found['without_data'], 5)}."


SECTION = Section(
    "identifiability",
    "What can the data not tell?",
    _blocks,
    title_beside_trials="What can the data not tell?",
    results=("identifiability",),
    question=KeyQuestion.DRIVE,
    within="estimates",
    findings=[FindingRule(cautions, 220), FindingRule(_identified, 250)],
    methods=[MethodsText("Model and data", _methods, 21)],
    data=lambda document: {"learning": keyed_rows("node", document["identifiability"]["nodes"])},
)
