"""The order of the treatments, and how uncertain it is. There is none unless the study says what is good."""

import math
from collections.abc import Iterator
from dataclasses import replace

from consilience.analysis.trials.results import TreatmentRank
from consilience.errors import listing
from consilience.output.blocks import Content, Paragraph
from consilience.output.plots import trials as figures
from consilience.output.rows import FlatRow, flattened
from consilience.output.section import Finding, FindingRule, KeyQuestion, Section
from consilience.output.sections.trials.outcomes import (
    Remark,
    ReportedOutcome,
    blocks_of,
    findings_of,
    some_outcome,
    tables_of,
)
from consilience.output.table import Table, largest, points
from consilience.output.wording import decimals, percentage

# The probabilities of being best from which a treatment is called very probably, and probably, the best.
VERY_PROBABLE, PROBABLE = 0.95, 2 / 3
ONE_OUTCOME = "That takes no account of the size of the gain, of other outcomes or of costs."
HOW_TO_RANK = 'For ranks and thresholds, set better = "lower" or "higher" in the trials\' settings, or use --better.'


def _blocks(outcome: ReportedOutcome) -> Iterator[Content]:
    if outcome.is_network and "ranks" in outcome.analysis:
        yield ranks_table(outcome)
        yield from outcome.charts(figures.rank_charts)


def _findings(outcome: ReportedOutcome) -> Iterator[Remark]:
    if outcome.is_pooled:
        return
    if not outcome.analysis["better"]:
        if "decision" not in outcome.document:
            headline = "Nothing is ranked, since the study does not say whether a high outcome is good."
            finding = Finding(headline, HOW_TO_RANK, "ranks")
            yield Remark(finding, "nothing is ranked, since the study does not say whether a high outcome is good")
    elif ranks := outcome.analysis.get("ranks"):
        finding = _among_many(outcome) if len(ranks) > 2 else _of_two(outcome)
        if unranked := list(outcome.analysis["uninformed"]):
            caveat = f"That leaves out {listing(unranked, 3)}, which could not be ranked."
            finding = replace(finding, detail=f"{finding.detail} {caveat}", brief=f"{finding.brief} {caveat}")
        yield Remark(on_one_outcome(outcome, finding), f"the ranks of {outcome.name}")


def on_one_outcome(outcome: ReportedOutcome, finding: Finding) -> Finding:
    """A finding on the best treatment, marked if there is a decision that it could be taken for."""
    if "decision" not in outcome.document:
        return finding
    return replace(finding, headline=f"On the trials' outcome alone: {finding.headline}", caution=False)


def _error(rank: TreatmentRank) -> str:
    """A sentence on the Monte Carlo error of the probability of being best."""
    if rank["best"] == 1:
        return "That held in every draw of the simulation."
    return f"Monte Carlo error {points([100 * rank['best_mcse']])}."


def _of_two(outcome: ReportedOutcome) -> Finding:
    ranks = outcome.analysis["ranks"]
    first, second = sorted(ranks, key=lambda name: -ranks[name]["best"])
    headline = f"The probability that {first} is better than {second} is {percentage(ranks[first]['best'])}."
    essential = [_error(ranks[first])]
    if below := outcome.effect(first, second).get("p_below_new"):
        chance = below["value"] if outcome.analysis["better"] == "lower" else 1 - below["value"]
        essential.append(f"In a new trial, the probability is {percentage(chance)}.")
    return Finding(headline, " ".join([*essential, ONE_OUTCOME]), "ranks", brief=" ".join(essential))


def _among_many(outcome: ReportedOutcome) -> Finding:
    """The first by mean rank. The likeliest to be best may be another, of which little is known."""
    ranks = outcome.analysis["ranks"]
    first, second = sorted(ranks, key=lambda name: ranks[name]["mean"])[:2]
    top, likeliest = ranks[first], max(ranks, key=lambda name: ranks[name]["best"])
    chance = percentage(top["best"])
    if top["best"] >= PROBABLE:
        how = "very probably" if top["best"] >= VERY_PROBABLE else "probably"
        headline = f"{first} is {how} the best of the {len(ranks):,} treatments (probability {chance})."
    else:
        headline = f"No treatment is clearly the best: {first} ranks first, but its chance of being best is {chance}."
    essential = [_error(top)]
    if top["upper"] > top["lower"]:
        essential.append(f"The 95% interval of its rank is {top['lower']} to {top['upper']}.")
    if ranks[second]["mean"] - top["mean"] < 2 * math.hypot(top["mean_mcse"], ranks[second]["mean_mcse"]):
        essential.append(f"Monte Carlo error alone could put {second} first.")
    more = [
        f"On average it beats {top['sucra']:.0%} of the others (its SUCRA), and {second} comes next with "
        f"{ranks[second]['sucra']:.0%}."
    ]
    if likeliest != first:
        own = ranks[likeliest]
        more.append(
            f"{likeliest} is likelier to be best ({percentage(own['best'])}), but could rank as low as {own['upper']}."
        )
    return Finding(headline, " ".join([*essential, *more, ONE_OUTCOME]), "ranks", brief=" ".join(essential))


def ranks_table(outcome: ReportedOutcome) -> Table:
    ranks, uninformed = outcome.analysis["ranks"], outcome.analysis["uninformed"]
    columns = ["Treatment", "Mean rank", "Median rank (95% CrI)", "Probability best", "SUCRA"]
    table = outcome.table("Ranks", columns, main=True)
    for name, row in sorted(ranks.items(), key=lambda pair: pair[1]["mean"]):
        place = f"{row['median']} ({row['lower']} to {row['upper']})"
        table.add(name, decimals(row["mean"], 1), place, percentage(row["best"]), f"{row['sucra']:.0%}")
    rows = ranks.values()
    table.note(
        f"Rank 1 is the best, and a {outcome.analysis['better']} outcome is good. SUCRA, the surface under the "
        "cumulative ranking curve, is the expected share of the other treatments that one beats.",
        f"Largest Monte Carlo error: {largest(row['mean_mcse'] for row in rows)} for a mean rank, and "
        f"{points(100 * error for row in rows for error in (row['best_mcse'], row['sucra_mcse']))} for a percentage.",
    )
    if uninformed:
        table.note(f"The trials cannot place {listing(list(uninformed))}, so the ranks are among the others.")
    return table


def _rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for name, row in outcome.analysis.get("ranks", {}).items():
        chances = {f"rank_{place}": chance for place, chance in enumerate(row["probabilities"], 1)}
        yield {"treatment": name, **flattened(row, "probabilities", "probabilities_mcse"), **chances}


SECTION = Section(
    "ranks",
    "Which treatment ranks first?",
    blocks_of(
        _blocks,
        Paragraph(
            "A rank hides the size of a difference, and a treatment of which little is known can be likely to be both "
            "the best and the worst. Read the ranks with their intervals, and beside the effects."
        ),
    ),
    results=("trials",),
    condition=some_outcome(lambda outcome: not outcome.is_pooled),
    question=KeyQuestion.DECIDE,
    within="effects",
    findings=[FindingRule(findings_of(_findings), 30)],
    data=tables_of(ranks=_rows),
)
