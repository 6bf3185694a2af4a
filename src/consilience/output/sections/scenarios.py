"""The scenarios, side by side with the main analysis."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from consilience.analysis.goodness_of_fit.assessment import SourceFit
from consilience.analysis.results.document import Document, Outcome, Record
from consilience.analysis.sensitivity.change import MATERIAL, change, is_material, is_slight, takes_few_values
from consilience.engine.sampling.fit import NodeSummary
from consilience.errors import counted, listing
from consilience.language.syntax import split_names
from consilience.output.beside_trials import (
    has_informed_decision,
    unchecked_quantities,
    uninformed_in_decision,
    uninformed_nodes,
)
from consilience.output.blocks import Content, Folded, Paragraph, folded
from consilience.output.colours import BLUE, GREY, INK, ORANGE
from consilience.output.names import StudyNames
from consilience.output.plots import strips
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import Plot, format_axis, note_truncation, set_title
from consilience.output.plots.row_layout import MAX_BARS, RowLayout
from consilience.output.references import Citations
from consilience.output.rows import FlatTables, nested_rows
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.sections import computation, decision, fit, precision, splits
from consilience.output.sections.trials import scenarios as trial_scenarios
from consilience.output.sections.trials.cells import NOT_ESTIMABLE
from consilience.output.table import (
    MAX_ROWS,
    Table,
    TableCell,
    flagged_if,
    headings,
    largest,
    named_fits,
    points,
    shaded,
)
from consilience.output.wording import (
    NO_VALUE,
    decimals,
    digits_for,
    median_and_interval,
    quoted,
    signif,
    size_in_words,
)

# How many scenarios have a column in a table, and tables of their own; and how many quantities or studies a column.
MAX_COMPARED, MAX_DETAILED, MAX_ACROSS = 8, 20, 4
# The change in a source's DIC that gets the darkest shade.
LARGE_CHANGE = 20


def _blocks(report: Report) -> Iterator[Content]:
    document = report.document
    yield _changes_table(document)
    if not strips.compared(report.record):
        caption = (
            "Medians and 95% intervals. The upright line is the median with all the evidence; an arrow marks an "
            "interval that runs off the scale."
        )
        yield Chart("scenarios", "Estimates by scenario", caption, partial(_plot, report.record))
    yield from trial_scenarios.tables(document)
    if unchecked_quantities(document) or "trials" not in document:
        yield _estimates_table(document)
    yield _decisions_table(document)
    yield folded(fit.overall_table(named_fits(document)))
    if "research" in document:
        yield folded(_research_table(document))
    yield folded(_sources_table(document, MAX_ROWS))
    yield Folded("The observations and splits in each scenario", list(_details(document)), page_only=True)


def _details(document: Document) -> Iterator[Content]:
    scenarios = document["scenarios"]
    for name, scenario in list(scenarios.items())[:MAX_DETAILED]:
        blocks: list[Content] = []
        if scenario.get("items"):
            blocks.append(fit.observations_table(document, scenario, MAX_ROWS))
        if scenario.get("conflict"):
            blocks.append(splits.splits_table(scenario, "The splits in this scenario", MAX_ROWS))
        if "sampling" in scenario:
            blocks.append(Paragraph(computation.sampling_line(scenario), "note"))
        yield Folded(name, blocks, page_only=True)
    if len(scenarios) > MAX_DETAILED:
        yield Paragraph(
            f"These are the first {MAX_DETAILED} of {len(scenarios)} scenarios. The JSON has them all.", "note"
        )


def _findings(document: Document, names: StudyNames) -> Iterator[Finding]:
    """With no decision to overturn, the scenarios that change the study's first quantity."""
    quantity, scenarios = next(iter(unchecked_quantities(document)), ""), document["scenarios"]
    if not quantity or "decision" in document or quantity in uninformed_nodes(document):
        return
    full = document["summary"][quantity]
    rows = {
        name: row
        for name, each in scenarios.items()
        if each["converged"] and (row := each["summary"].get(quantity)) and quantity not in uninformed_nodes(each)
    }
    changes = {name: change(full, row) for name, row in rows.items()}
    subject = names.in_a_sentence(quantity)
    moved = [name for name in rows if is_material(changes[name])]
    unclear = [
        f"“{name}”" for name in scenarios if name not in moved and not (name in rows and is_slight(changes[name]))
    ]
    caveat = f" There is no clear answer in {listing(unclear, 3)}." if unclear else ""
    if moved:
        moved.sort(key=lambda name: -changes[name]["value"])
        cases = [f"{median_and_interval(rows[name])} in the scenario “{name}”" for name in moved]
        centre = "mean" if takes_few_values(full) else "median"
        detail = f"Its {centre} is {median_and_interval(full)} in the main analysis, but {listing(cases, 2)}.{caveat}"
        cause = "which evidence is used" if all(scenarios[name]["dropped"] for name in moved) else "what is assumed"
        yield Finding(f"{subject} depends on {cause}.", detail, "scenarios", True)
    elif len(unclear) < len(scenarios):
        detail = f"Neither its centre nor its spread moves by as much as {MATERIAL} SDs.{caveat}"
        headline = f"{subject} changes little between the scenarios{' that could be checked' if unclear else ''}."
        yield Finding(headline, detail, "scenarios", reassures=True)


def _changes_table(document: Document) -> Table:
    scenarios = named_fits(document)[1:]
    tested = [{name: row for name, row in each.get("conflict", {}).items() if row["p"] >= 0} for _, each in scenarios]
    table = Table("The scenarios", ["Scenario", "What differs", *(["Conflict"] if any(tested) else [])])
    for (name, outcome), found in zip(scenarios, tested, strict=True):
        suspects = [name for name, row in found.items() if row["suspect"]]
        verdict = listing(suspects, 3) or (f"none in {counted(len(found), 'check')}" if found else NO_VALUE)
        if skipped := sum(row["skipped"] for row in outcome.get("conflict", {}).values()):
            verdict += f"; {skipped:,} skipped"
        changes = "; ".join(outcome["changes"] or [f"without {listing(outcome['dropped']) or 'nothing'}"])
        if (stages := _stages(outcome)) > 1:
            changes += f" (in {stages} stages)"
        table.add(name, changes, *([TableCell(verdict, bool(suspects))] if any(tested) else []))
    return table


def _estimates_table(document: Document) -> Table:
    names, quantities, rows = StudyNames(document), unchecked_quantities(document)[:MAX_ACROSS], list[NodeSummary]()
    table = Table("Estimates by scenario", ["Evidence", *headings(names, quantities)], main=True)

    def cell(row: NodeSummary) -> TableCell:
        digits = names.digits(row["mean"], digits_for(row["mean"], row["sd"]))
        return flagged_if(row["heavy_tail"], f"{signif(row['mean'], digits)} ({signif(row['sd'], 2)})", "*")

    for name, outcome in named_fits(document):
        lost = uninformed_nodes(outcome)
        own = {each: outcome["summary"].get(each) for each in quantities if each not in lost}
        table.add(
            name,
            *(NOT_ESTIMABLE if each in lost else cell(row) if (row := own[each]) else NO_VALUE for each in quantities),
        )
        rows += filter(None, own.values())
    error = largest(100 * row["mcse"] / (row["sd"] or math.nan) for row in rows)
    table.note(f"Mean (SD). The largest MCSE of a mean is {error}% of its SD.")
    if any(row["heavy_tail"] for row in rows):
        table.note("* unreliable, because of a very long tail.")
    return table


def _decisions_table(document: Document) -> Table:
    names = StudyNames(document)
    decisions = [
        (name, outcome["decision"]) for name, outcome in named_fits(document) if has_informed_decision(outcome)
    ]
    bare = {name.text for name, outcome in named_fits(document) if outcome.get("from_priors")}
    columns = ["Evidence", "Best strategy", "Probability best", "EVPI", "MCSE"]
    table = Table("The decision by scenario", columns, main=True)
    for name, own in decisions:
        best, is_bare = own["best"], name.text in bare
        choice = TableCell(names.label(best) + ("*" if is_bare else ""), is_bare or best != decisions[0][1]["best"])
        table.add(name, choice, decision.chance_of_being_best(own, best), *names.cells(own["evpi"]))
    if lost := [name.text for name, outcome in named_fits(document) if uninformed_in_decision(outcome)]:
        table.note(f"The decision would rest on a vague prior, and is not shown, for {quoted(lost, 4)}.")
    error = points(100 * e for _, own in decisions for e in own["probability_best_mcse"].values())
    table.note(f"Largest MCSE of a probability: {error}.")
    if bare:
        table.note("* A prior takes the place of the evidence that was left out.")
    return table


def _research_table(document: Document) -> Table:
    """The value of each study at the main analysis's best or largest size, then of the groups that were asked for."""
    names, research, decided = StudyNames(document), document["research"], "decision" in document
    best = document["decision"].get("best_size", {}) if decided else {}
    sizes = {study: best.get(study, list(about["sizes"])[-1]) for study, about in research["proposed"].items()}
    quantity = next(iter(document.get("precision", {})), "")
    columns = [
        f"{study}, {size_in_words(research['proposed'][study]['sizes'][size], brief=True)}".strip(", ")
        for study, size in sizes.items()
    ]
    columns = (columns + [f"Learning {listing(split_names(group))}" for group in research["groups"]])[:MAX_ACROSS]
    table, errors = Table("The value of research by scenario", ["Evidence", *columns]), []
    for name, outcome in named_fits(document):
        found = outcome.get("decision") if decided else outcome.get("precision", {}).get(quantity)
        if not (found and "evppi" in found) or uninformed_in_decision(outcome):
            continue
        values = [found["evsi"][study][size] for study, size in sizes.items()]
        values = (values + [found["evppi"][group] for group in research["groups"]])[:MAX_ACROSS]
        if decided:
            table.add(name, *("{} ({})".format(*names.cells(value)) for value in values))
        else:
            now, variance = signif(precision.sd_now(outcome, quantity)), outcome["precision"][quantity]["variance"]
            table.add(name, *(f"{now} to {precision.sd_with(outcome, quantity, value['value'])}" for value in values))
            errors += [100 * value["se"] / (variance["value"] or math.nan) for value in values]
    table.note(
        "EVSI, before the study's cost, or EVPPI (MCSE)."
        if decided
        else f"The SD of {names.in_a_sentence(quantity)}, now and after. MCSE: up to {largest(errors)}% of a variance."
    )
    if not columns or len(table.rows) < 2:
        table.rows.clear()
    return table


def _sources_table(document: Document, most: int) -> Table:
    fits = [(name, outcome["fit_by_source"]) for name, outcome in named_fits(document) if "fit_by_source" in outcome]
    main = document.get("fit_by_source", {})

    def change(source: str, own: dict[str, SourceFit]) -> float:
        same = source in own and own[source]["observations"] == main[source]["observations"]
        return own[source]["residual_DIC"] - main[source]["residual_DIC"] if same else math.nan

    def most_changed(source: str) -> float:
        return max((abs(gap) for _, own in fits if math.isfinite(gap := change(source, own))), default=0)

    table = Table("Residual DIC by source", ["Source", *(name.text for name, _ in fits[:MAX_COMPARED])])
    shown, scenarios = table.select(main if len(fits) > 1 else {}, most, most_changed), fits[1:MAX_COMPARED]
    for source, row in shown.items():
        changes = (shaded(change(source, own), -LARGE_CHANGE, 1) for _, own in scenarios)
        table.add(source, decimals(row["residual_DIC"], 1), *changes)
    error = largest(own[source]["residual_DIC_mcse"] for _, own in fits for source in shown if source in own)
    table.note(
        "A scenario's column is the change from the first: above zero is a worse fit. It is blank where some of the "
        f"source was left out. Largest MCSE of one DIC: {error}."
    )
    if len(fits) > MAX_COMPARED:
        table.note(f"Only the first {len(scenarios)} scenarios are shown.")
    return table


def _plot(record: Record) -> Plot:
    document = record.document
    quantities = document["study"]["quantities"][:3]
    if not quantities:
        return None
    fits = named_fits(document)[:MAX_BARS]
    labels = [name.text for name, _ in fits]
    figure, frames = RowLayout(labels).figure(0.5, 0.35, [1] * len(quantities))
    for axes, quantity in zip(frames, quantities, strict=True):
        summaries = [outcome["summary"].get(quantity) for _, outcome in fits]
        ends = np.array([[s["q2.5"], s["median"], s["q97.5"]] if s else [np.nan] * 3 for s in summaries])
        ends[~np.isfinite(ends)] = np.nan
        colours = [ORANGE if name.flagged else BLUE if row else INK for row, (name, _) in enumerate(fits)]
        axes.hlines(range(len(ends)), ends[:, 0], ends[:, 2], colors=colours)
        axes.scatter(ends[:, 1], range(len(ends)), s=18, c=colours)
        axes.axvline(ends[0, 1], color=GREY, linewidth=0.8, zorder=0)
        if (width := ends[0, 2] - ends[0, 0]) > 0:
            # One wild scenario must not squash the rest: it runs off the edge, where an arrow marks it.
            near = ends[(ends[:, 0] > ends[0, 0] - 8 * width) & (ends[:, 2] < ends[0, 2] + 8 * width)]
            left, right = near.min() - 0.1 * np.ptp(near), near.max() + 0.1 * np.ptp(near)
            axes.set_xlim(left, right)
            for beyond, edge, marker in ((ends[:, 0] < left, left, "<"), (ends[:, 2] > right, right, ">")):
                rows = np.flatnonzero(beyond)
                axes.scatter(
                    [edge] * len(rows), rows, s=24, marker=marker, c=[colours[row] for row in rows], clip_on=False
                )
        format_axis(axes.xaxis, 3)
        set_title(axes, StudyNames(document).node(quantity), 78 // len(quantities))
    note_truncation(figure, len(fits), 1 + len(document["scenarios"]), "first")
    return figure


def _methods(record: Record, cite: Citations) -> Iterator[str]:
    scenarios = record.document["scenarios"]
    yield f"We refitted the model in {counted(len(scenarios), 'scenario')}: {quoted(scenarios, 8)}."
    if cut := [name for name, each in scenarios.items() if _stages(each) > 1]:
        yield f"Feedback was cut {cite('cut')} in {quoted(cut, 4)}."
    if failed := [name for name, each in scenarios.items() if not each["converged"]]:
        yield f"The sampler did not converge in {quoted(failed, 4)}."


def _stages(scenario: Outcome) -> int:
    return scenario["sampling"]["stages"] if "sampling" in scenario else 1


def _data(document: Document) -> FlatTables:
    # A scenario has its fit and decision even if those of the main analysis were not asked for.
    summaries = {name: scenario["summary"] for name, scenario in document["scenarios"].items()}
    return {"scenarios": nested_rows("scenario", "node", summaries), "fit_by_source": fit.source_rows(document)}


def _exported(document: Document) -> FlatTables:
    strategies = [
        {"scenario": name, "converged": scenario["converged"], **row}
        for name, scenario in document["scenarios"].items()
        if "decision" in scenario
        for row in decision.strategy_rows(scenario["decision"], decision.BY_STRATEGY)
    ]
    return {**decision.exported(document), **fit.exported(document), "scenario_strategies": strategies}


SECTION = Section(
    "scenarios",
    "What if the evidence or the model were different?",
    _blocks,
    results=("scenarios",),
    question=KeyQuestion.TOGETHER,
    within="estimates",
    findings=[FindingRule(trial_scenarios.findings, 130), FindingRule(_findings, 190)],
    methods=[MethodsText("Sensitivity", _methods, 82)],
    data=_data,
    exported=_exported,
)
