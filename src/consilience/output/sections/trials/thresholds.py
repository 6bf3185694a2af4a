"""Thresholds: how far a trial or a comparison would have to be biased to change the best treatment."""

import math
from collections.abc import Iterator

from consilience.analysis.trials.check_results import BestTreatmentThreshold, BiasThresholds
from consilience.errors import counted, listing
from consilience.output.blocks import Content, Paragraph, folded
from consilience.output.plots import trials as figures
from consilience.output.rows import FlatRow, flattened
from consilience.output.section import Finding, FindingRule, KeyQuestion, Section
from consilience.output.sections.trials.outcomes import (
    Remark,
    ReportedOutcome,
    against,
    blocks_of,
    findings_of,
    sentence,
    some_outcome,
    tables_of,
)
from consilience.output.sections.trials.ranks import on_one_outcome
from consilience.output.table import MAX_FOLDED, Table, flagged_if, largest
from consilience.output.wording import signif

Z = 1.96
APPROXIMATE = "By a linear approximation, which was not checked by a refit."
UNCONFIRMED = "No refit confirmed one, and with random effects the approximations in the tables can be far out."
NONE_IN_REACH = "None lay within the biases that were tried."
ONE_AT_A_TIME = "Biases were tried one at a time: several together, or one that all the trials share, need less."


def _blocks(outcome: ReportedOutcome) -> Iterator[Content]:
    found = outcome.analysis.get("thresholds", {})
    if found.get("comparisons") or found.get("trials"):
        yield from outcome.charts(figures.threshold_charts)
        yield folded(_table(outcome, "comparison", found.get("comparisons", [])))
        yield folded(_table(outcome, "trial", found.get("trials", [])))


def _nearer(row: BiasThresholds) -> BestTreatmentThreshold | None:
    known = [each for each in (row["lower"], row["upper"]) if math.isfinite(each["value"])]
    return min(known, key=lambda each: abs(each["value"]), default=None)


def _size(row: BiasThresholds) -> float:
    return abs(nearer["value"]) if (nearer := _nearer(row)) else math.inf


def _confirmed(row: BiasThresholds) -> BiasThresholds:
    """With only the thresholds that refits verified."""
    found = row.copy()
    for side in ("lower", "upper"):
        found[side] = row[side] if row[side]["verified"] else row[side] | {"value": math.nan}
    found["sensitive"] = row["sensitive"] and _size(found) < Z * row["se"]
    return found


def _findings(outcome: ReportedOutcome) -> Iterator[Remark]:
    if not (found := outcome.analysis.get("thresholds")) or not outcome.analysis["better"]:
        return
    every = [row for row in (*found.get("comparisons", ()), *found.get("trials", ())) if _nearer(row)]
    # With random effects an approximation can be far out, so it is neither quoted nor counted.
    rows = list(map(_confirmed, every)) if outcome.analysis["model"] == "random" else every
    is_partial = any(_size(own) != _size(row) for own, row in zip(rows, every, strict=True))
    is_doubtful = any(row["sensitive"] for row in every)
    if not (rows := sorted((row for row in rows if _nearer(row)), key=lambda row: (not row["sensitive"], _size(row)))):
        detail = sentence(found.get("reason", "")) or (UNCONFIRMED if every else NONE_IN_REACH)
        finding = Finding("No threshold for a change of the best treatment was worked out.", detail, "thresholds")
        yield Remark(finding, "no threshold for a change of the best treatment was worked out")
        return
    best, row, threshold = found["best"], rows[0], _nearer(rows[0])
    assert threshold
    who = outcome.called(row["trial"]) or ("the direct evidence" if outcome.is_network else "the evidence")
    # Not "understates": to a reader, that would mean a ratio that is too near to 1, whichever side it is on.
    headline = (
        f"If {outcome.subject(row['treatment'], row['comparator'])} were truly "
        f"{'lower' if threshold['value'] > 0 else 'higher'} than {who} shows, by {outcome.amount(threshold['value'])}, "
        f"{threshold['to']} would overtake {best}."
    )
    error = signif(threshold["se"], 1) + (" on the log scale" if outcome.scale.is_ratio else "")
    how = "" if threshold["verified"] else ", by a linear approximation"
    place = "within" if row["sensitive"] else "beyond"
    essential = f"That is {place} the 95% interval of that evidence (Monte Carlo error {error}{how})."
    if row["sensitive"]:
        counts = [
            counted(count, noun)
            for noun, is_trial in (("comparison", False), ("single trial", True))
            if (count := sum(each["sensitive"] and bool(each["trial"]) == is_trial for each in rows))
        ]
        sensitive = sum(each["sensitive"] for each in rows)
        least = "at least " if sensitive < sum(each["sensitive"] for each in every) else ""
        others = f" In all, that holds for {least}{listing(counts)}." if sensitive > 1 or least else ""
        detail = f"{essential}{others} Judge the risk of bias there."
        finding = Finding(headline, detail, "thresholds", True, brief=essential)
        yield Remark(
            on_one_outcome(outcome, finding),
            "a bias within the evidence's own interval would change the best treatment",
        )
    elif is_doubtful:
        essential += " Another threshold may be within its own interval, but no refit confirmed it."
        yield Remark(
            on_one_outcome(outcome, Finding(headline, essential, "thresholds", True, brief=essential)),
            "a bias within the evidence's own interval might change the best treatment",
        )
    else:
        alone = [
            f"In a single trial it would take about {outcome.amount(_size(each))}, in {outcome.called(each['trial'])}."
            for each in rows
            if each["trial"] and not row["trial"] and len(outcome.analysis["studies"]) > 1
        ]
        smallest = f"No other threshold {'that refits confirmed ' if is_partial else ''}is smaller."
        detail = " ".join([essential, smallest, *alone[:1], ONE_AT_A_TIME])
        finding = Finding(headline, detail, "thresholds", brief=essential)
        yield Remark(
            on_one_outcome(outcome, finding),
            "one bias would have to exceed the evidence's own interval to change the best treatment",
        )


def _table(outcome: ReportedOutcome, noun: str, rows: list[BiasThresholds]) -> Table:
    def label(row: BiasThresholds) -> str:
        pair = against(row["treatment"], row["comparator"])
        return pair if not row["trial"] else f"{row['trial']}: {pair}" if outcome.is_network else row["trial"]

    def bias(threshold: BestTreatmentThreshold) -> str:
        if not math.isfinite(size := abs(threshold["value"])):
            return "none found"
        amount = outcome.amount(size).replace("a factor of over ", ">×").replace("a factor of ", "×")
        return f"{amount}: {threshold['to']}{'' if threshold['verified'] else table.footnote(APPROXIMATE)}"

    found = {label(row): row for row in sorted(rows, key=lambda row: (not row["sensitive"], _size(row)))}
    columns = [
        noun.capitalize(),
        f"{outcome.scale.title} (95% interval)",
        "If truly higher by",
        "If truly lower by",
    ]
    table = outcome.table(f"Thresholds for each {noun}", columns)
    table.note(
        f"Each threshold is the least bias at which the treatment named takes the place of "
        f"{outcome.analysis['thresholds']['best']} as the best. ! marks evidence with a threshold inside its own "
        "interval. “None found” means none among the biases that were tried."
    )
    order = {name: place for place, name in enumerate(found)}
    shown = table.select(found, MAX_FOLDED, lambda name: -order[name], "the nearest thresholds")
    for name, row in shown.items():
        own = outcome.scale.interval(row["estimate"], row["estimate"] - Z * row["se"], row["estimate"] + Z * row["se"])
        table.add(flagged_if(row["sensitive"], name), own, bias(row["lower"]), bias(row["upper"]))
    errors = (
        100 * each["se"] / abs(each["value"]) for row in shown.values() if (each := _nearer(row)) and each["value"]
    )
    scale = ", on the log scale" if outcome.scale.is_ratio else ""
    table.note(f"Largest Monte Carlo error of a row's nearer threshold: {largest(errors)}% of it{scale}.")
    return table


def _rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    found = outcome.analysis.get("thresholds", {})
    for row in (*found.get("comparisons", ()), *found.get("trials", ())):
        yield {**flattened(row), "best": found["best"], "scale": outcome.scale.additive}


SECTION = Section(
    "thresholds",
    "How large a bias would change the best treatment?",
    blocks_of(
        _blocks,
        Paragraph(
            "The best treatment here is the one with the best mean effect on this outcome. A threshold says how wrong "
            f"some evidence would have to be to change that, and not how likely that is. {ONE_AT_A_TIME}"
        ),
    ),
    results=("trials",),
    condition=some_outcome(lambda outcome: outcome.analysis.get("thresholds") and outcome.analysis["better"]),
    question=KeyQuestion.DECIDE,
    within="leave-one-out",
    findings=[FindingRule(findings_of(_findings), 110)],
    data=tables_of(thresholds=_rows),
)
