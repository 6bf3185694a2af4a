"""The effects, or the pooled proportion or rate: against the reference, in a league table, and as absolute risks."""

import math
from collections.abc import Iterator
from dataclasses import replace

from consilience.analysis.results.document import Document
from consilience.analysis.trials.results import Predicted
from consilience.errors import counted, listing
from consilience.inputs.tables.trials.dataset import BASELINE_RISK
from consilience.output.beside_trials import is_risk_informed
from consilience.output.blocks import Content, Folded
from consilience.output.measures import MeasureScale
from consilience.output.plots import trials as figures
from consilience.output.rows import FlatRow, flattened
from consilience.output.section import Finding, FindingRule, KeyQuestion, Report, Section
from consilience.output.sections.trials import cells
from consilience.output.sections.trials.cells import CREDIBLE, NEW_TRIAL, NOT_ESTIMABLE, EstimateCells
from consilience.output.sections.trials.outcomes import (
    Remark,
    ReportedOutcome,
    against,
    blocks_of,
    findings_of,
    opening,
    outcomes_of,
    sentence,
    side_of,
    tables_of,
)
from consilience.output.table import Table, TableCell, points
from consilience.output.trial_reading import MODELS
from consilience.output.wording import NO_VALUE, percentage, short, signif

# A league table has so many columns, which fit across a page, and goes on in further tables.
MAX_ACROSS, MAX_OPEN_LEAGUE, MAX_LEAGUE = 5, 10, 50
CLEAR_SHADE = 0.3
# With more outcomes than this, their findings leave the first screen no room for a table.
MAX_BESIDE_TABLE = 2


def _blocks(report: Report) -> Iterator[Content]:
    if len(report.document["trials"]) > 1:
        yield _outcomes_table(report.document)
    yield from blocks_of(_outcome_blocks)(report)


def _outcome_blocks(outcome: ReportedOutcome) -> Iterator[Content]:
    yield effects_table(outcome)
    yield from outcome.charts(figures.effects_charts)
    if outcome.is_network:
        league: list[Content] = list(_league_tables(outcome))
        is_open = len(outcome.analysis["treatments"]) <= MAX_OPEN_LEAGUE
        yield from league if is_open else [Folded(outcome.titled("League table"), league, page_only=False)]
    yield from outcome.charts(figures.forest_charts)
    if "risks" in outcome.analysis:
        yield _risks_table(outcome)


def _estimate(outcome: ReportedOutcome) -> Iterator[Remark]:
    """The main estimate, and the range to expect in a new trial."""
    if not outcome.notable:
        return
    key, scale = outcome.notable[0], outcome.scale
    row, value = outcome.estimates[key], cells.stated(scale, outcome.estimates[key])
    if outcome.is_pooled:
        unit = ", for each unit of exposure" if outcome.measure == "rate" else ""
        headline = f"The pooled {outcome.measure} is {value}{unit}."
    elif len(outcome.estimates) > 1:
        which = "most favourable estimate" if outcome.analysis["better"] else "clearest difference"
        headline = f"Against {outcome.reference}, the {which} is for {key}: {outcome.measure} {value}."
    else:
        headline = f"For {against(key, outcome.reference)}, the {outcome.measure} is {value}."
    essential, error = [*_new_trial(outcome, row), *conditions(outcome)], cells.precision_of(scale, row)
    if scale.is_cut(row) or scale.is_cut(row.get("predictive", row)):
        essential.append(cells.CUT)
    evidence = f"a network of {outcome.counted()}" if outcome.is_network else outcome.counted()
    source = f"The estimate is from {evidence}, with {MODELS[outcome.analysis['model']]}."
    if others := outcome.analysis["other_evidence"]:
        source = f"{source[:-1]}, and also from {listing(others, 3)}."
    if outcome.is_network:
        direct = row["trials"]
        source += f" {outcome.counted(direct) if direct else 'No trial'} compared the two directly."
    if outcome.is_pooled and "predictive" in row:
        source += " It is the value in the median study, and not the mean of all."
    detail = " ".join([*essential, source, *_directions(outcome), error])
    yield Remark(Finding(headline, detail, "effects", brief=" ".join([*essential, error])))


def _new_trial(outcome: ReportedOutcome, row: Predicted) -> Iterator[str]:
    if new := row.get("predictive"):
        either = ", so it could go either way" if not outcome.is_pooled and side_of(row) and not side_of(new) else ""
        span = cells.limits(outcome.scale, new)
        yield f"In a new {outcome.unit}, expect {span} (95% predictive interval){either}."
    elif len(outcome.analysis["studies"]) > 1:
        shared = f"true {outcome.measure}" + (" of each comparison" if outcome.is_network else "")
        yield f"That assumes that the {shared} is the same in every {outcome.unit}."
    else:
        yield f"One {outcome.unit} cannot show how far a new one might differ."


def conditions(outcome: ReportedOutcome) -> Iterator[str]:
    """Which way ordered categories run, and the covariates, biases and weights under which the estimates hold."""
    if categories := outcome.analysis["categories"]:
        yield f"A value above {outcome.null} means a shift from {categories[0]} towards {categories[-1]}."
    centres = [
        "the mean baseline risk" if name == BASELINE_RISK else f"{name} = {signif(slope['centre'])}"
        for name, slope in outcome.analysis.get("covariates", {}).items()
    ]
    rated, column = list(outcome.analysis.get("biases", {})), outcome.analysis.get("subgroup")
    clauses = {
        f"at {listing(centres)}": centres,
        f"averaged over the subgroups by {column}": column,
        f"adjusted for bias in the {outcome.units} rated {listing(rated)}": rated,
    }
    if held := [clause for clause, setting in clauses.items() if setting]:
        yield f"Estimates are {listing(held)}."
    if weights := outcome.analysis.get("weights"):
        weighted = listing([f"{weight:g} if rated {rating}" for rating, weight in weights.items()])
        yield f"A {outcome.unit} has a weight of {weighted}."


def _directions(outcome: ReportedOutcome) -> Iterator[str]:
    """Which intervals of a network exclude no effect."""
    if len(outcome.estimates) < 2:
        return
    sides = {side: [key for key in outcome.notable if side_of(outcome.estimates[key]) == side] for side in (-1, 1)}
    clauses = [
        f"{word} {outcome.null} for {listing(sides[side], 4)}"
        for side, word in ((-1, "below"), (1, "above"))
        if sides[side]
    ]
    if not clauses:
        yield f"Every treatment's interval includes {outcome.null}."
        return
    rest = len(outcome.estimates) - len(sides[-1]) - len(sides[1])
    others = f"; for {counted(rest, 'other')} it includes {outcome.null}" if rest else ""
    yield f"The interval is wholly {', and '.join(clauses)}{others}."


def _uninformed(outcome: ReportedOutcome) -> Iterator[Remark]:
    if not (reasons := outcome.analysis["uninformed"]):
        return
    what = f"the {outcome.measure}" if outcome.is_pooled else f"the effect of {listing(list(reasons), 4)}"
    why = list(dict.fromkeys(map(sentence, reasons.values())))[:3]
    if outcome.reference in reasons and len(outcome.analysis["treatments"]) - len(reasons) > 1:
        why[0] += " It is the reference: choose another, or read the other comparisons in the league table."
    detail = " ".join([*why, "Its numbers would come from the prior, so they are not shown."])
    finding = Finding(f"The {outcome.units} cannot estimate {what}.", detail, "effects", True, brief=why[0])
    yield Remark(finding, "some effects cannot be estimated, and are not shown")


def _one_sided(outcome: ReportedOutcome) -> Iterator[Remark]:
    """A pooled value that the data bound on one side only."""
    if not (outcome.is_pooled and outcome.estimates):
        return
    arms = [arm for record in outcome.analysis["studies"].values() for arm in record["arms"].values()]
    is_empty = all(arm["events"] == 0 for arm in arms)
    if is_empty or all(arm["events"] == arm.get("total") for arm in arms):
        what, side = ("No one", "upper") if is_empty else ("Everyone", "lower")
        headline = f"{what} had an event, so the data give only {'an' if is_empty else 'a'} {side} limit."
        detail = f"The rest of the pooled {outcome.measure}'s interval, and its centre, come from the prior."
        yield Remark(Finding(headline, detail, "effects", True), "the data give only one limit, and the prior the rest")


def risk_scale(outcome: ReportedOutcome) -> tuple[str, MeasureScale]:
    """What the absolute values are, and how they are written."""
    noun = outcome.analysis["absolute"]
    return noun, {"mean": cells.DIFFERENCE, "rate": MeasureScale("rate"), "risk": cells.PROPORTION}[noun]


def _risks(outcome: ReportedOutcome) -> Iterator[Remark]:
    risks = outcome.analysis.get("risks", {})
    if not (risks and outcome.notable and is_risk_informed(outcome.analysis, outcome.notable[0])):
        return
    (noun, scale), key = risk_scale(outcome), outcome.notable[0]
    values = [f"{scale.summary(risks[name])} on {name}" for name in (outcome.reference, key)]
    error = cells.precision_of(scale, max(risks[key], risks[outcome.reference], key=lambda row: row["median_mcse"]))
    caveat = "These depend on the baseline, which may not be your population's."
    unit = ", for one unit of time" if noun == "rate" or outcome.measure == "hazard ratio" else ""
    finding = Finding(f"The absolute {noun} is {listing(values)}{unit}.", f"{caveat} {error}", "effects", brief=error)
    yield Remark(finding, "the tables give absolute values, which depend on the baseline")


def effects_table(outcome: ReportedOutcome) -> Table:
    """Each treatment against the reference, or the pooled value."""
    cell, is_random = EstimateCells(outcome.scale), outcome.analysis["model"] == "random"
    estimate = [f"{outcome.scale.title} (95% CrI)", *([f"In a new {outcome.unit}"] if is_random else [])]
    if outcome.is_pooled:
        table = outcome.table(f"The pooled {outcome.measure}", ["Estimate", "Studies", *estimate], main=True)
    else:
        columns = ["Treatment", "Direct trials", *estimate, f"P(below {outcome.null})"]
        table = outcome.table(f"Effects against {outcome.reference}", columns, main=True)
    table.note("Median (95% credible interval, CrI).", *conditions(outcome))
    if is_random:
        table.note(NEW_TRIAL.format(outcome.unit))
    for key in ["pooled"] if outcome.is_pooled else outcome.analysis["treatments"][1:]:
        count = (
            len(outcome.analysis["studies"]) if outcome.is_pooled else outcome.effect(key, outcome.reference)["trials"]
        )
        label = "Pooled" if outcome.is_pooled else key
        if row := outcome.estimates.get(key):
            new = [cell.limits(row.get("predictive"))] if is_random else []
            chance = [] if outcome.is_pooled else [percentage(row["p_below"]["value"])]
            table.add(label, f"{count:,}", cell(row), *new, *chance)
        else:
            reasons = outcome.analysis["uninformed"]
            mark = table.footnote(sentence(reasons.get(key) or next(iter(reasons.values()))))
            table.add(
                label, f"{count:,}", TableCell(NOT_ESTIMABLE + mark, True), *[NO_VALUE] * (len(table.columns) - 3)
            )
    cell.note(table)
    if errors := [
        100 * row["p_below"]["se"] for row in outcome.estimates.values() if "p_below" in row and row["p_below"]["se"]
    ]:
        table.note(f"That of a probability is at most {points(errors)}.")
    return table


def main_table(document: Document, most: int, longest_name: int) -> Table:
    """The first network's notable effects, for the first page or screen. Any other outcome's finding has its one."""
    outcomes = outcomes_of(document)
    networks = [each for each in outcomes if len(each.estimates) > 1]
    if not networks or len(outcomes) > MAX_BESIDE_TABLE:
        return Table("", [])
    outcome = networks[0]
    cell, is_random = EstimateCells(outcome.scale), outcome.analysis["model"] == "random"
    subject = short(outcome.titled(f"Against {outcome.reference}"), longest_name)
    columns = [subject, f"{outcome.scale.title} (95% CrI)", *(["In a new trial"] if is_random else []), "MCSE"]
    table = Table("The main effects", columns, wraps_headings=False)
    shown = outcome.notable[: 2 * most]
    for key in shown:
        row = outcome.estimates[key]
        new = [cell.limits(row.get("predictive"))] if is_random else []
        table.add(short(key, longest_name), cell(row), *new, cells.error_of(outcome.scale, row))
    if len(shown) < len(outcome.notable):
        which = "most favourable" if outcome.analysis["better"] else "clearest"
        table.note(f"The {len(shown)} {which} of {len(outcome.notable):,} effects.")
    if any(each.flagged for row in table.rows for each in row):
        table.note("! Not converged.")
    return table


def _outcomes_table(document: Document) -> Table:
    columns = ["Outcome", "Studies", "Comparison", "Measure", "Estimate (95% CrI)", "In a new study", "MCSE"]
    table = Table("The outcomes", columns, document, main=True, wraps_headings=False)
    table.note("Median (95% credible interval, CrI), and the 95% predictive interval of a new study's true value.")
    for outcome in outcomes_of(document):
        count, cell = f"{len(outcome.analysis['studies']):,}", EstimateCells(outcome.scale)
        if not outcome.notable:
            table.add(outcome.name, count, NO_VALUE, outcome.measure, NOT_ESTIMABLE, NO_VALUE, NO_VALUE)
            continue
        key = outcome.notable[0]
        row, comparison = outcome.estimates[key], "pooled" if outcome.is_pooled else outcome.heading(key)
        if len(outcome.estimates) > 1:
            which = "most favourable" if outcome.analysis["better"] else "clearest"
            comparison += table.footnote(f"The {which} of the network's effects.")
        values = cell(row), cell.limits(row.get("predictive")), cells.error_of(outcome.scale, row)
        table.add(outcome.name, count, comparison, outcome.measure, *values)
    if any(each.flagged for row in table.rows for each in row):
        table.note("! Not converged.")
    return table


def _league_tables(outcome: ReportedOutcome) -> Iterator[Table]:
    """Every treatment against every other, in both triangles, so that all cells read the same way."""
    ranks, treatments = outcome.analysis.get("ranks", {}), outcome.analysis["treatments"]
    order = sorted(treatments, key=lambda name: ranks[name]["mean"] if name in ranks else math.inf)[:MAX_LEAGUE]
    count = -(-len(order) // MAX_ACROSS)
    for part in range(count):
        columns = order[part * len(order) // count : (part + 1) * len(order) // count]
        title = "League table" if count == 1 else f"League table, part {part + 1} of {count}"
        table, cell = outcome.table(title, [outcome.scale.title, *columns]), EstimateCells(outcome.scale)
        for treatment in order:
            table.add(treatment, *(_league_cell(outcome, treatment, other, cell) for other in columns))
        table.note(f"Read across: each cell is the {outcome.measure} of the row's treatment against the column's.")
        if better := outcome.analysis["better"]:
            side = "below" if better == "lower" else "above"
            table.note(f"A value {side} {outcome.null} favours the row.")
            table.note("Treatments are in order of mean rank." if ranks else "")
        else:
            table.note(f"A value above {outcome.null} means that the outcome is higher on the row's.")
        table.note(CREDIBLE, f"* The interval excludes {outcome.null}.")
        cell.note(table)
        if len(order) < len(treatments):
            table.note(f"{len(order)} of {len(treatments):,} treatments are shown; the saved tables have them all.")
        yield table


def _league_cell(outcome: ReportedOutcome, treatment: str, comparator: str, cell: EstimateCells) -> TableCell:
    if treatment == comparator:
        return TableCell(NO_VALUE)
    if not outcome.is_informed(treatment, comparator):
        return TableCell(NOT_ESTIMABLE)
    found = cell(row := outcome.effect(treatment, comparator))
    return replace(found, text=f"{found.text}*", shade=CLEAR_SHADE) if side_of(row) else found


def _risks_table(outcome: ReportedOutcome) -> Table:
    risks, (noun, scale) = outcome.analysis["risks"], risk_scale(outcome)
    cell, has_new = EstimateCells(scale), any("predictive" in row for row in risks.values())
    columns = ["Treatment", f"{opening(noun)} (95% CrI)", *(["In a new trial"] if has_new else [])]
    table = outcome.table(f"Absolute {noun}s", columns)
    for name, row in risks.items():
        is_known = is_risk_informed(outcome.analysis, name)
        new = [cell.limits(row.get("predictive") if is_known else None)] if has_new else []
        table.add(name, cell(row) if is_known else NOT_ESTIMABLE, *new)
    table.note(CREDIBLE, "Each applies a treatment's effect to one baseline, which the methods describe.")
    if noun == "rate" or outcome.measure == "hazard ratio":
        table.note("They are for one unit of time.")
    table.note("They share that baseline, so overlap between two intervals does not mean that the effects are alike.")
    cell.note(table)
    return table


def _summary_row(scale: MeasureScale, row: Predicted, is_known: bool) -> FlatRow:
    """The estimate in its own measure, which is blank if it rests on the prior, and then the summary as it is held."""
    found = cells.natural_columns(scale, row if is_known else None)
    if "predictive" in row:
        found |= cells.natural_columns(scale, row["predictive"] if is_known else None, "new_")
    held = scale.additive if scale.is_ratio else "natural"
    return {**found, "rests_on_prior": not is_known, "scale": held, **flattened(row, "predictive", "split")}


def _effect_rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for treatment, own in outcome.analysis["effects"].items():
        for comparator, row in own.items():
            names = {"treatment": treatment, "comparator": comparator, "measure": outcome.measure}
            yield names | _summary_row(outcome.scale, row, outcome.is_informed(treatment, comparator))


def _pooled_rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    if outcome.is_pooled:
        row = _summary_row(outcome.scale, outcome.analysis["pooled"], outcome.is_informed())
        yield {"measure": outcome.measure} | row


def _risk_rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for name, row in outcome.analysis.get("risks", {}).items():
        noun, scale = risk_scale(outcome)
        yield {"treatment": name, "measure": noun} | _summary_row(scale, row, is_risk_informed(outcome.analysis, name))


SECTION = Section(
    "effects",
    "What do the studies show together?",
    _blocks,
    results=("trials",),
    question=KeyQuestion.TOGETHER,
    findings=[
        FindingRule(findings_of(_estimate), 13),
        FindingRule(findings_of(_uninformed), 14),
        FindingRule(findings_of(_one_sided), 14),
        FindingRule(findings_of(_risks), 128),
    ],
    main_table=main_table,
    data=tables_of(effects=_effect_rows, pooled=_pooled_rows, risks=_risk_rows),
)
