"""The estimates under other priors for the heterogeneity."""

from collections.abc import Iterator, Mapping
from typing import Any

from consilience.analysis.sensitivity.change import MATERIAL, change, is_material
from consilience.analysis.trials.check_results import HeterogeneityRefit
from consilience.errors import counted, listing
from consilience.output.blocks import Content, Paragraph
from consilience.output.rows import FlatRow, flattened
from consilience.output.section import Finding, FindingRule, KeyQuestion, Section
from consilience.output.sections.trials import cells
from consilience.output.sections.trials.leave_one_out import favourite
from consilience.output.sections.trials.outcomes import (
    Remark,
    ReportedOutcome,
    against,
    blocks_of,
    findings_of,
    sentence,
    side_of,
    some_outcome,
    tables_of,
)
from consilience.output.table import Table, TableCell, flagged_if
from consilience.output.wording import NO_VALUE

SECTION_NAME = "heterogeneity-priors"


def refitted(outcome: ReportedOutcome) -> dict[str, HeterogeneityRefit]:
    """The refits that gave a result, by their priors."""
    return {
        name: refit for name, refit in outcome.analysis.get("heterogeneity_priors", {}).items() if "effects" in refit
    }


def _blocks(outcome: ReportedOutcome) -> Iterator[Content]:
    if outcome.analysis.get("heterogeneity_priors") and "heterogeneity" in outcome.analysis:
        yield _table(outcome)


def _most_moved(outcome: ReportedOutcome, made: dict[str, HeterogeneityRefit]) -> tuple[str, str]:
    """The prior and the estimate with the largest change."""
    cases = [(name, key) for name, refit in made.items() for key in outcome.estimates if key in refit["effects"]]
    return max(
        cases,
        key=lambda case: change(outcome.estimates[case[1]], made[case[0]]["effects"][case[1]])["value"],
        default=("", ""),
    )


def _listed(outcome: ReportedOutcome, estimates: list[str]) -> str:
    """Some of a refit's estimates, within a sentence."""
    if outcome.is_pooled:
        return listing([outcome.subject(each) if each == "pooled" else "a new study" for each in sorted(estimates)])
    return listing(estimates, 2)


def _other_change(outcome: ReportedOutcome, prior: str, refit: HeterogeneityRefit) -> str:
    """What moved, if no main estimate did: a new trial's range if the refit holds it, or else its name."""
    for key, full in outcome.estimates.items():
        name = key if outcome.is_pooled else against(key, outcome.reference)
        own: Mapping[str, Any] = refit["effects"].get(key, {})
        if f"{name} in a new trial" in refit["changes"] and "predictive" in own:
            after, before = (cells.limits(outcome.scale, row["predictive"]) for row in (own, full))
            return f"Under {prior}, {outcome.subject(key)} in a new {outcome.unit} is {after}, and not {before}."
    return f"Under {prior}, the interval changes for {_listed(outcome, refit['changes'])}."


def _findings(outcome: ReportedOutcome) -> Iterator[Remark]:
    refits, made = outcome.analysis.get("heterogeneity_priors", {}), refitted(outcome)
    if not (refits and (outcome.estimates or any(refit.get("changes") for refit in made.values()))):
        return
    failed = [name for name in refits if name not in made]
    gaps = [f"There was no result under {listing(failed, 2)}."] if failed else []
    prior, key = _most_moved(outcome, made)
    best = favourite(outcome)
    overturned = [name for name, refit in made.items() if best and refit.get("best", "") not in ("", best)]
    changed = [name for name, refit in made.items() if refit.get("changes")]
    rival = [f"{made[name]['best']} has the best estimate under {name}." for name in overturned[:1]]
    if changed or overturned:
        full, other = (outcome.estimates[key], made[prior]["effects"][key]) if prior else (None, None)
        is_moved = bool(full and other and is_material(change(full, other)))
        if full and other and (is_moved or not changed):
            what = "the estimates" if changed else "which treatment leads"
            essential = (
                f"Under {prior}, {outcome.subject(key)} is {outcome.scale.summary(other)}, and not "
                f"{outcome.scale.summary(full)}."
            )
        else:
            is_new = all(each.endswith("in a new trial") for name in changed for each in made[name]["changes"])
            what = f"the range to expect in a new {outcome.unit}" if is_new else "some estimates"
            essential = _other_change(outcome, changed[0], made[changed[0]])
        detail = " ".join([essential, *rival, "Choose it with care, and report both.", *gaps])
        # It leads if a reader would conclude otherwise under the other prior.
        leads = bool(is_moved and full and other and not outcome.is_pooled and side_of(full) != side_of(other))
        headline = f"The prior for the heterogeneity changes {what}."
        finding = Finding(headline, detail, SECTION_NAME, True, leads=leads, brief=" ".join([essential, *rival]))
        yield Remark(finding, "the prior for the heterogeneity changes the results")
        return
    doubtful = list(dict.fromkeys(name for refit in made.values() for name in refit.get("doubtful", ())))
    if doubtful:
        gaps.append(f"Monte Carlo error could hide a change for {_listed(outcome, doubtful)}.")
    if gaps:
        detail = " ".join(gaps)
        finding = Finding(
            "It is not settled how much the prior for the heterogeneity matters.", detail, SECTION_NAME, bool(failed)
        )
        yield Remark(finding, "it is not settled how much the prior for the heterogeneity matters")
        return
    headline = f"The {counted(len(made), 'other prior')} tried for the heterogeneity changed the estimates little."
    detail = f"No median or end of an interval moved by {MATERIAL} SDs under {' or '.join(made)}."
    finding = Finding(headline, detail, SECTION_NAME, reassures=True, brief="")
    yield Remark(finding, "the other priors that were tried for the heterogeneity changed the estimates little")


def _table(outcome: ReportedOutcome) -> Table:
    made, cell, best = refitted(outcome), cells.EstimateCells(outcome.scale), favourite(outcome)
    keys = list(dict.fromkeys([*outcome.notable[:1], *filter(None, _most_moved(outcome, made)[1:])]))
    columns = ["Prior of the SD", "SD (95% CrI)", *map(outcome.heading, keys), *(["Best"] if best else [])]
    table = outcome.table("The results under other priors for the heterogeneity", columns)
    table.note(
        f"Median (95% credible interval, CrI); an effect is the {outcome.measure}. * Under this prior some estimate, "
        f"or its range in a new {outcome.unit}, moves by {MATERIAL} SDs or more."
    )
    table.add(
        f"{outcome.analysis['priors'].get('heterogeneity', 'As given')} (reported)",
        cells.positive(outcome.analysis["heterogeneity"]),
        *(cell(outcome.estimates[key]) for key in keys),
        *([best] if best else []),
    )
    for name, refit in outcome.analysis["heterogeneity_priors"].items():
        label = flagged_if(bool(refit.get("changes")), name + table.footnote(sentence(refit.get("reason", ""))), "*")
        choice = TableCell(refit.get("best") or NO_VALUE, refit.get("best", "") not in ("", best))
        estimates = (cell(refit.get("effects", {}).get(key)) for key in keys)
        table.add(label, cells.positive(refit.get("heterogeneity")), *estimates, *([choice] if best else []))
    cell.note(table)
    return table


def _rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for name, refit in outcome.analysis.get("heterogeneity_priors", {}).items():
        for key, row in refit.get("effects", {}).items():
            own = cells.natural_columns(outcome.scale, row if key in outcome.estimates else None)
            yield {"prior": name, "treatment": key, **own, **flattened(row), **flattened(refit, "effects")}


SECTION = Section(
    SECTION_NAME,
    "Does the prior for the heterogeneity matter?",
    blocks_of(
        _blocks,
        Paragraph(
            "With few studies, the prior for the SD between them sets the width of every interval. The model was "
            "fitted again under others that an analyst could as reasonably have chosen."
        ),
    ),
    results=("trials",),
    condition=some_outcome(lambda outcome: outcome.analysis.get("heterogeneity_priors")),
    question=KeyQuestion.DRIVE,
    within="leave-one-out",
    findings=[FindingRule(findings_of(_findings), 126)],
    data=tables_of(heterogeneity_priors=_rows),
)
