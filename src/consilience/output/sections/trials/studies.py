"""The trials themselves: their number, their network, their data and what each says alone."""

import math
from collections.abc import Iterator, Mapping

from consilience.analysis.trials.results import OwnEstimate, TrialRecord
from consilience.errors import counted, listing
from consilience.inputs.tables.trials.dataset import BASELINE_RISK
from consilience.output.blocks import Content, Paragraph, folded
from consilience.output.plots import trials as figures
from consilience.output.rows import FlatRow
from consilience.output.section import Section
from consilience.output.sections.trials.cells import NOT_ESTIMABLE
from consilience.output.sections.trials.outcomes import (
    ReportedOutcome,
    against,
    blocks_of,
    is_named,
    opening,
    tables_of,
)
from consilience.output.table import Table
from consilience.output.wording import NO_VALUE, datum, share, signif

# A table of data with more rows is folded away.
MAX_OPEN_DATA = 60
CORRECTED = "A half was added to each cell for this interval only; the model uses the counts as they are."
# How an arm's data are written, by the first of these whose columns it has.
LAYOUTS = (
    (("events", "total"), "{}/{}", "events/total"),
    (("events", "exposure"), "{} in {}", "events in an exposure"),
    (("mean", "sd", "total"), "{} (SD {}), n = {}", "a mean"),
    (("mean", "se"), "{} (SE {})", "a mean"),
    (("total",), "n = {}", "a total"),
)


def _blocks(outcome: ReportedOutcome) -> Iterator[Content]:
    prefix = f"{outcome.name}: " if is_named(outcome.document) else ""
    yield Paragraph(prefix + " ".join(geometry(outcome)))
    yield from outcome.charts(figures.network_charts)
    if outcome.is_network:
        yield _treatments_table(outcome)
        yield folded(_comparisons_table(outcome))
    table = _arms_table(outcome) if outcome.is_network else _trials_table(outcome)
    yield table if len(table.rows) <= MAX_OPEN_DATA else folded(table)


def geometry(outcome: ReportedOutcome) -> Iterator[str]:
    """The size of the evidence and the shape of its network."""
    records, treatments = list(outcome.analysis["studies"].values()), outcome.analysis["treatments"]
    people = _sum([arm for record in records for arm in record["arms"].values()], "total")
    size = outcome.counted() + (f" of {people:,.0f} participants" if math.isfinite(people) else "")
    if outcome.is_pooled:
        yield f"The {outcome.measure} comes from {size}."
        return
    yield f"{size} compared {f'{len(treatments):,} treatments' if outcome.is_network else listing(treatments[::-1])}."
    if outcome.is_network:
        direct = [count for pair in outcome.pairs if (count := outcome.effect(*pair)["trials"])]
        lone = f", {direct.count(1):,} of them by one trial alone" if 1 in direct else ""
        made = "all" if len(direct) == len(outcome.pairs) else f"{len(direct):,}"
        yield f"Of the {len(outcome.pairs):,} comparisons, {made} were made directly{lone}."
        if larger := sum(len(record["arms"]) > 2 for record in records):
            yield f"{counted(larger, 'trial')} had more than two arms."


def _sum(arms: list[dict[str, float]], column: str) -> float:
    """The total over the arms; NaN unless all report it."""
    return sum(arm.get(column, math.nan) for arm in arms)


def _treatments_table(outcome: ReportedOutcome) -> Table:
    records = outcome.analysis["studies"].values()
    arms = {
        name: [record["arms"][name] for record in records if name in record["arms"]]
        for name in outcome.analysis["treatments"]
    }
    headings = {"total": "Participants", "events": "Events", "exposure": "Exposure"}
    known = [key for key in headings if any(own and math.isfinite(_sum(own, key)) for own in arms.values())]
    table = Table(outcome.titled("The treatments"), ["Treatment", "Trials", *(headings[key] for key in known)])
    for name, own in arms.items():
        table.add(name, f"{len(own):,}", *(datum(_sum(own, key)) for key in known))
    if "events" in known:
        table.note(
            "These totals describe the evidence. They do not compare treatments, which the model does in trials."
        )
    return table


def _comparisons_table(outcome: ReportedOutcome) -> Table:
    table = Table(outcome.titled("The direct comparisons"), ["Comparison", "Trials", "Participants"])
    for pair in outcome.pairs:
        shared = [each["arms"] for each in outcome.analysis["studies"].values() if each["arms"].keys() >= set(pair)]
        if shared:
            people = _sum([arms[name] for arms in shared for name in pair], "total")
            table.add(against(*pair), f"{len(shared):,}", datum(people))
    return table


def _data(arm: Mapping[str, float]) -> str:
    known = {column: value for column, value in arm.items() if math.isfinite(value)}
    for columns, pattern, _ in LAYOUTS:
        if known.keys() >= set(columns):
            text = pattern.format(*(datum(known[column]) for column in columns))
            return text + (f" by time {datum(known['follow_up'])}" if "follow_up" in known else "")
    return NO_VALUE


def _own(outcome: ReportedOutcome, estimate: OwnEstimate, table: Table) -> str:
    if math.isnan(estimate["estimate"]):
        return NOT_ESTIMABLE
    text = outcome.scale.interval(estimate["estimate"], estimate["lower"], estimate["upper"])
    return text + (table.footnote(CORRECTED) if estimate["corrected"] and not outcome.is_pooled else "")


def _characteristics(outcome: ReportedOutcome) -> dict[str, dict[str, str]]:
    """Each further column that some trial has, by its heading and then by trial."""
    records = outcome.analysis["studies"]
    found = {
        opening(outcome.covariate(name)) if name == BASELINE_RISK else name: {
            trial: signif(record["covariates"].get(name, math.nan), 4) for trial, record in records.items()
        }
        for name in outcome.analysis.get("covariates", {})
    }
    found[outcome.analysis.get("subgroup", "Subgroup")] = {trial: each["subgroup"] for trial, each in records.items()}
    found["Risk of bias"] = {trial: each["risk_of_bias"] for trial, each in records.items()}
    return {heading: cells for heading, cells in found.items() if any(cells.values())}


def _data_table(outcome: ReportedOutcome, columns: list[str]) -> Table:
    table = Table(outcome.titled(f"The {outcome.units} and their data"), [opening(outcome.unit), *columns])
    arms = [arm for record in outcome.analysis["studies"].values() for arm in record["arms"].values()]
    if counts := [words for columns, _, words in LAYOUTS[:2] if any(arm.keys() >= set(columns) for arm in arms)]:
        table.note(f"Counts are {' or '.join(counts)}.")
    exact = "exact " if outcome.is_pooled else ""
    table.note(f"Each estimate is the {outcome.unit}'s own, with its {exact}95% confidence interval (CI).")
    if outcome.analysis["categories"]:
        table.note("It cuts the categories in two where its people are most evenly divided; the model uses them all.")
    if BASELINE_RISK in outcome.analysis.get("covariates", {}):
        table.note("The baseline is as observed; the model uses each trial's true one.")
    return table


def _trials_table(outcome: ReportedOutcome) -> Table:
    """For two treatments, or studies of one arm: a row for each trial."""
    records, more = outcome.analysis["studies"], _characteristics(outcome)

    def arms(record: TrialRecord) -> list[str]:
        order = list(record["arms"]) if outcome.is_pooled else outcome.analysis["treatments"][::-1]
        return [_data(record["arms"].get(name, {})) for name in order]

    has_data = any(text != NO_VALUE for record in records.values() for text in arms(record))
    headings = ["Data"] if outcome.is_pooled else outcome.analysis["treatments"][::-1]
    table = _data_table(outcome, [*(headings if has_data else ()), f"{outcome.scale.title} (95% CI)", "Weight", *more])
    table.note("A weight is approximate: the share of the inverse variances, at the median heterogeneity.")
    for trial, record in records.items():
        own = _own(outcome, record["estimates"][0], table) if record["estimates"] else NO_VALUE
        data = arms(record) if has_data else []
        table.add(trial, *data, own, share(record["weight"], 1), *(cells[trial] for cells in more.values()))
    return table


def _arms_table(outcome: ReportedOutcome) -> Table:
    """For a network: a row for each arm, against its trial's first."""
    more, order = _characteristics(outcome), outcome.analysis["treatments"]
    table = _data_table(outcome, ["Treatment", "Data", f"{outcome.scale.title} (95% CI)", *more])
    table.note("An estimate sets its arm against the first of its trial.")
    for trial, record in outcome.analysis["studies"].items():
        first, *others = (name for name in order if name in record["arms"])
        estimates = {each["treatment"]: each for each in record["estimates"] if each["comparator"] == first}
        table.add(trial, first, _data(record["arms"][first]), "", *(cells[trial] for cells in more.values()))
        for name in others:
            own = _own(outcome, estimates[name], table) if name in estimates else NO_VALUE
            table.add("", name, _data(record["arms"][name]), own, *("" for _ in more))
    return table


def _arm_rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for trial, record in outcome.analysis["studies"].items():
        about = {key: record[key] for key in ("reports", "subgroup", "risk_of_bias") if record[key]}
        covariates = {f"covariate_{name}": value for name, value in record["covariates"].items()}
        for treatment, arm in record["arms"].items():
            yield {"study": trial, "treatment": treatment, **arm, **about, **covariates}


def _estimate_rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for trial, record in outcome.analysis["studies"].items():
        for each in record["estimates"]:
            yield {
                "study": trial,
                "treatment": each["treatment"],
                "comparator": each["comparator"],
                "measure": outcome.measure,
                **{key: outcome.scale.natural(each[key]) for key in ("estimate", "lower", "upper")},
                "scale": outcome.scale.additive,
                "se": each["se"],
                "corrected": each["corrected"],
                "weight": record["weight"],
            }


SECTION = Section(
    "trials",
    "What is the evidence?",
    blocks_of(_blocks),
    results=("trials",),
    data=tables_of(arms=_arm_rows, trial_estimates=_estimate_rows),
)
