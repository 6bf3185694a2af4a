"""Inconsistency in a network: direct against indirect evidence, and the model of unrelated mean effects."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from consilience.analysis.posterior.significance import CONFLICT_BELOW, SUSPECT_BELOW
from consilience.analysis.results.document import Document
from consilience.analysis.trials.check_results import ComparisonSplit
from consilience.errors import counted, listing
from consilience.output.blocks import Content, Paragraph, abridged
from consilience.output.names import StudyNames
from consilience.output.plots import trials as figures
from consilience.output.rows import FlatRow, flattened
from consilience.output.section import Finding, FindingRule, KeyQuestion, Section
from consilience.output.sections.trials import cells
from consilience.output.sections.trials.agreement import (
    CLEAR_DIC_GAP,
    dic_in_words,
    fitted,
    is_heterogeneous,
    is_outdone,
)
from consilience.output.sections.trials.outcomes import (
    Pair,
    Remark,
    ReportedOutcome,
    against,
    blocks_of,
    findings_of,
    sentence,
    some_outcome,
    tables_of,
)
from consilience.output.table import EXTRAPOLATED, Table, flagged_if, largest
from consilience.output.wording import NO_VALUE, decimals, p_value, signif

ADVICE = "Check the data of those trials, and whether their patients or methods differ from the others'."


def splits_of(outcome: ReportedOutcome) -> dict[Pair, ComparisonSplit]:
    return {pair: effect["split"] for pair in outcome.pairs if "split" in (effect := outcome.effect(*pair))}


def tested_splits(outcome: ReportedOutcome) -> dict[Pair, ComparisonSplit]:
    return {pair: split for pair, split in splits_of(outcome).items() if split.get("p", math.nan) >= 0}


def unfinished_splits(outcome: ReportedOutcome) -> list[Pair]:
    """The comparisons that could be split, but whose refit was skipped or failed."""
    return [pair for pair, split in splits_of(outcome).items() if split.get("failed")]


def _blocks(outcome: ReportedOutcome) -> Iterator[Content]:
    if not outcome.is_network:
        return
    if tested_splits(outcome) or unfinished_splits(outcome):
        yield from outcome.charts(figures.split_charts)
        yield abridged(partial(_table, outcome))
    yield from outcome.charts(figures.deviance_charts)


def _findings(outcome: ReportedOutcome) -> Iterator[Remark]:
    if not (outcome.is_network and splits_of(outcome)):
        return
    tested = dict(sorted(tested_splits(outcome).items(), key=lambda each: each[1]["p"]))
    if suspects := [pair for pair, split in tested.items() if split["p_adjusted"] < SUSPECT_BELOW]:
        yield Remark(_disagreement(outcome, suspects, tested), "direct and indirect evidence appear to disagree")
    elif is_outdone(outcome, outcome.analysis["model"], "unrelated", CLEAR_DIC_GAP) or _designs_differ(outcome):
        headline = "The network appears inconsistent, though no one comparison stands out."
        detail = " ".join([*_designs(outcome), *_unrelated(outcome), *_least(outcome, tested), *_gaps(outcome)])
        yield Remark(Finding(headline, detail, "inconsistency", True), "the network appears inconsistent")
    elif tested:
        yield _none_found(outcome, tested)
    elif unfinished := unfinished_splits(outcome):
        reason = sentence(splits_of(outcome)[unfinished[0]].get("reason", ""))
        detail = " ".join([*_gaps(outcome), reason, *_unrelated(outcome)])
        finding = Finding("Direct evidence was not checked against indirect.", detail, "inconsistency", True)
        yield Remark(finding, "direct evidence was not checked against indirect")
    else:
        headline = "Consistency cannot be checked: no comparison has both direct and independent indirect evidence."
        detail = "The indirect comparisons assume that the trials are alike in all that changes an effect."
        finding = Finding(headline, detail, "inconsistency", True)
        yield Remark(finding, "the network has no loop of independent trials, so its consistency cannot be checked")


def _all_findings(document: Document, names: StudyNames) -> Iterator[Finding]:
    """A lone network's estimates rest on its consistency, so that finding is never left off the first screen."""
    for finding in findings_of(_findings)(document, names):
        yield replace(finding, minor=False) if len(document["trials"]) == 1 else finding


def _sides(outcome: ReportedOutcome, split: ComparisonSplit) -> str:
    direct, indirect = (outcome.scale.summary(side) for side in (split["direct"], split["indirect"]))
    return f"{direct} directly, from {outcome.counted(len(split['trials']))}, but {indirect} indirectly"


def _disagreement(outcome: ReportedOutcome, suspects: list[Pair], tested: dict[Pair, ComparisonSplit]) -> Finding:
    split = tested[suspects[0]]
    verb = "disagree" if split["p_adjusted"] < CONFLICT_BELOW else "appear to disagree"
    headline = f"Direct and indirect evidence {verb} on {listing([against(*pair) for pair in suspects], 3)}."
    adjusted = f"; {p_value(split['p_adjusted'])} after allowing for {len(tested):,} splits" if len(tested) > 1 else ""
    which = f"The {outcome.measure}" + (f" of {against(*suspects[0])}" if len(suspects) > 1 else "")
    essential = f"{which} is {_sides(outcome, split)} (p: {p_value(split['p'])}{adjusted})."
    more = [f"The direct evidence is from {listing(list(map(outcome.called, split['trials'])), 4)}.", ADVICE]
    if len(suspects) > 1:
        more.append("One fault can show in every comparison of its loop.")
    detail = " ".join([essential, *more, *_designs(outcome), *_unrelated(outcome), *_gaps(outcome)])
    return Finding(headline, detail, "inconsistency", True, brief=essential)


def _none_found(outcome: ReportedOutcome, tested: dict[Pair, ComparisonSplit]) -> Remark:
    """What the splits could have missed. The weakest one's limit stands for them all."""
    limits = sorted(size if (size := each.get("detectable", math.nan)) >= 0 else math.inf for each in tested.values())
    known, gaps = [each for each in limits if each < math.inf], list(_gaps(outcome))
    if 0 < len(known) < len(limits):
        gaps.append(f"The power of {counted(len(limits) - len(known), 'split')} is not known.")
    least = list(_least(outcome, tested))
    is_surprising = any(split["p"] < CONFLICT_BELOW for split in tested.values())
    reach = " to ".join(dict.fromkeys(map(outcome.amount, known[:1] + known[-1:]))).replace("to a factor of", "to")
    power = [f"To be found 19 times in 20, a difference would have to be {reach}."] if reach else []
    detail = " ".join([*least, *power, *_designs(outcome), *_unrelated(outcome), *gaps])
    is_bettered = is_outdone(outcome, outcome.analysis["model"], "unrelated")
    brief = " ".join([*(least if is_surprising else []), *(_unrelated(outcome) if is_bettered else []), *gaps])
    if unfinished_splits(outcome):
        headline = "The search for inconsistency is incomplete."
        finding = Finding(headline, detail, "inconsistency", True, brief=brief)
        return Remark(finding, "the search for inconsistency is incomplete")
    if 2 * len(known) <= len(limits):
        headline = "It is not known whether the splits had the power to find inconsistency."
        finding = Finding(headline, detail, "inconsistency", True, brief=brief)
        return Remark(finding, "the splits may have had no power to find inconsistency")
    missed = f"a difference of up to {outcome.amount(known[-1])} could have been missed"
    missed = missed.replace("up to a factor of over", "a factor of over")
    if outcome.analysis["model"] == "random" and is_heterogeneous(outcome):
        headline = f"No comparison stands out as inconsistent, but the trials vary so much that {missed}."
    else:
        is_doubtful = is_surprising or is_bettered or is_heterogeneous(outcome)
        headline = f"No {'clear ' if is_doubtful else ''}inconsistency was found, but {missed}."
    finding = Finding(headline, detail, "inconsistency", reassures=True, brief=brief)
    return Remark(finding, "no comparison stands out as inconsistent, but the splits could have missed a difference")


def _least(outcome: ReportedOutcome, tested: dict[Pair, ComparisonSplit]) -> Iterator[str]:
    """The most surprising of the splits, which are in order of their p."""
    if not tested:
        return
    pair, split = next(iter(tested.items()))
    if len(tested) == 1:
        yield f"The one split, of {against(*pair)}, has a p of {p_value(split['p'])}."
    else:
        yield (
            f"Of {len(tested):,} splits of direct from indirect evidence, the least p is {p_value(split['p'])}, for "
            f"{against(*pair)} ({p_value(split['p_adjusted'])} after allowing for their number)."
        )
    if split["p"] < CONFLICT_BELOW:
        yield f"Its {outcome.measure} is {_sides(outcome, split)}."


def _designs_differ(outcome: ReportedOutcome) -> bool:
    return outcome.analysis.get("between_designs", {}).get("p", 1) < CONFLICT_BELOW


def _designs(outcome: ReportedOutcome) -> Iterator[str]:
    if "p" in (test := outcome.analysis.get("between_designs", {})):
        yield (
            f"Trials with different sets of treatments {'' if _designs_differ(outcome) else 'do not clearly '}disagree "
            f"(Q {decimals(test['Q'], 1)} on {counted(test['freedom'], 'degree')} of freedom; p: {p_value(test['p'])})."
        )


def _unrelated(outcome: ReportedOutcome) -> Iterator[str]:
    model = outcome.analysis["model"]
    if (own := fitted(outcome, model)) and (unrelated := fitted(outcome, "unrelated")):
        verdict = "fits a little better" if is_outdone(outcome, model, "unrelated") else "does not fit clearly better"
        if is_outdone(outcome, model, "unrelated", CLEAR_DIC_GAP):
            verdict = "fits better"
        yield f"A model that does not assume consistency {verdict} ({dic_in_words(unrelated, own)})."


def _gaps(outcome: ReportedOutcome) -> Iterator[str]:
    """What was not checked."""
    if unfinished := unfinished_splits(outcome):
        yield f"Splitting was skipped, or failed, for {listing([against(*pair) for pair in unfinished], 3)}."
    if not (tested := tested_splits(outcome)):
        return
    direct = [pair for pair in outcome.pairs if outcome.effect(*pair)["trials"]]
    if alone := [pair for pair in direct if pair not in tested and pair not in unfinished]:
        which = against(*alone[0]) if len(alone) == 1 else counted(len(alone), "direct comparison")
        yield f"No independent indirect evidence can check {which}."


def _table(outcome: ReportedOutcome, most: int) -> Table:
    unfinished, tested = unfinished_splits(outcome), tested_splits(outcome)
    found = {against(*pair): pair for pair in outcome.pairs if pair in tested or pair in unfinished}
    cell, gap = cells.EstimateCells(outcome.scale), "ratio" if outcome.scale.is_ratio else "difference"
    columns = ["Comparison", "Trials", "Direct", "Indirect", "Network", "p", "Adjusted p", "Could miss"]
    table = outcome.table("Direct against indirect evidence, by comparison", columns, main=True)
    table.note(
        f"Each estimate is the {outcome.measure}, as its median (95% credible interval). The adjusted p allows for all "
        f"{counted(len(tested), 'split')}. “Could miss” is the least {gap} between the two sides that would be found "
        "19 times in 20."
    )
    shown = table.select(found, most, lambda name: -tested[found[name]]["p"] if found[name] in tested else -0.05)
    for name, pair in shown.items():
        effect = outcome.effect(*pair)
        split, network = effect["split"], cell(effect if outcome.is_informed(*pair) else None)
        if pair not in tested:
            mark = table.footnote(sentence(split.get("reason", "")))
            table.add(name + mark, f"{effect['trials']:,}", NO_VALUE, NO_VALUE, network, *[NO_VALUE] * 3)
            continue
        adjusted = flagged_if(split["p_adjusted"] < SUSPECT_BELOW, p_value(split["p_adjusted"]), "*")
        sides = cell(split["direct"]), cell(split["indirect"])
        marks = table.footnote(split.get("note", ""), EXTRAPOLATED if split.get("extrapolated") else "")
        table.add(
            name + marks,
            f"{len(split['trials']):,}",
            *sides,
            network,
            p_value(split["p"]),
            adjusted,
            _limit(outcome, split),
        )
    if any(split["p_adjusted"] < SUSPECT_BELOW for split in tested.values()):
        table.note(f"* Under {SUSPECT_BELOW}: the two sides are at odds.")
    cell.note(table)
    if tested:
        table.note(f"That of a p is at most {largest(split['p_mcse'] for split in tested.values())}.")
    return table


def _limit(outcome: ReportedOutcome, split: ComparisonSplit) -> str:
    if not math.isfinite(size := split.get("detectable", math.nan)):
        return NO_VALUE
    if not outcome.scale.is_ratio:
        return signif(size, 2)
    return f"×{decimals(math.exp(size), 1 if size < math.log(10) else 0)}" if size < math.log(100) else ">×100"


def _rows(outcome: ReportedOutcome) -> Iterator[FlatRow]:
    for (treatment, comparator), split in splits_of(outcome).items():
        if outcome.effect(treatment, comparator)["trials"]:
            yield {
                "treatment": treatment,
                "comparator": comparator,
                "measure": outcome.measure,
                **cells.natural_columns(outcome.scale, split.get("direct"), "direct_"),
                **cells.natural_columns(outcome.scale, split.get("indirect"), "indirect_"),
                "scale": outcome.scale.additive,
                **flattened(split),
            }


SECTION = Section(
    "inconsistency",
    "Does direct evidence agree with indirect?",
    blocks_of(
        _blocks,
        Paragraph(
            "A network assumes that the trials of two treatments estimate the same effect as the routes between them "
            "through other treatments. Each comparison that has both kinds of evidence was split, and the model was "
            "also fitted without that assumption. Random effects can take up inconsistency as heterogeneity, and no "
            "test can show that the trials are alike."
        ),
    ),
    results=("trials",),
    condition=some_outcome(lambda outcome: outcome.is_network),
    question=KeyQuestion.CONFLICT,
    within="agreement",
    findings=[FindingRule(_all_findings, 17)],
    data=tables_of(comparison_splits=_rows),
)
