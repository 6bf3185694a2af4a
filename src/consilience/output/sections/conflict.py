"""Which evidence is at odds and how sure that is; or if none is, what the checks could have missed."""

import math
from collections.abc import Iterator

from consilience.analysis.posterior.significance import CONFLICT_BELOW
from consilience.analysis.results.document import Document
from consilience.errors import counted, listing
from consilience.output.beside_trials import has_no_other_evidence, has_trials
from consilience.output.blocks import Content, Paragraph
from consilience.output.names import StudyNames
from consilience.output.section import Finding, FindingRule, KeyQuestion, Report, Section
from consilience.output.sections import fit, heterogeneity, splits
from consilience.output.sections.influence import OUTLIER_BELOW
from consilience.output.verdicts import (
    DetectionLimits,
    Dispute,
    Verdict,
    automatic_checks,
    disputes,
    in_prose,
    skipped_sources,
)
from consilience.output.wording import decimals, p_value, signif

# The usual level for a test of heterogeneity, which has little power.
SCATTER_BELOW = 0.1


def _blocks(report: Report) -> Iterator[Content]:
    yield Paragraph(
        "Each source is set against everything else, at the quantity that it estimates. So is each group of a "
        "hierarchical model, each informative prior, and all the direct evidence on a quantity that the rest estimates "
        "too. A small p means that the two sides disagree. Some p-values are small by chance, so the adjusted p allows "
        "for the number of checks."
    )
    if not splits.SECTION.applies(report.document):
        yield splits.p_value_chart(report.record, supplementary=False)


def conflicts(document: Document, names: StudyNames) -> Iterator[Finding]:
    checks = automatic_checks(document)
    tested = [name for name, check in checks.items() if check.tested]
    suspects = [name for name in tested if checks[name].suspect]
    told = disputes(checks)
    comparisons = _comparisons(document)
    for name, dispute in told.items():
        if not comparisons.issuperset(dispute.parties):
            yield _conflict(name, dispute, checks, len({*tested} - comparisons), names)
    if rest := [name for name in suspects if not checks[name].examined and name not in comparisons]:
        headline = (
            f"{_listed(rest, checks, True)} {'is' if len(rest) == 1 else 'are'} surprising{' too' if told else ''}."
        )
        yield Finding(headline, "That may be a result of other conflicts; it was not settled.", "conflict", True)
    if odd := _unpredicted(document, suspects):
        least = min(document["sources"][name]["loo_p_adjusted"] for name in odd)
        detail = (
            f"The other evidence would not have predicted {'its' if len(odd) == 1 else 'their'} values "
            f"({'' if len(odd) == 1 else 'least '}adjusted leave-out p: {p_value(least)}), though no split shows a "
            "shift. Look for a wild value, a different spread or a trend."
        )
        yield Finding(f"{listing(odd, 4)} {'is' if len(odd) == 1 else 'are'} out of line.", detail, "influence", True)


def _comparisons(document: Document) -> set[str]:
    """The splits of a network's comparisons, which the section on inconsistency reports."""
    return {name for name, row in document.get("conflict", {}).items() if "comparison" in row}


def _unpredicted(document: Document, suspects: list[str]) -> list[str]:
    """The sources whose values are out of line though their splits are not, unless a conflict may explain that.

    A split sees a source only at a few nodes, but its prediction sees every value.
    """
    rows = {} if suspects else document.get("sources", {})
    return [
        name for name, row in rows.items() if len(row["observations"]) > 1 and row["loo_p_adjusted"] < OUTLIER_BELOW
    ]


def _conflict(name: str, dispute: Dispute, checks: dict[str, Verdict], count: int, names: StudyNames) -> Finding:
    """One conflict's finding. Its parties are in the study's order, since which has the least p is often chance."""
    check, parties, adjusted = checks[name], dispute.parties, dispute.adjusted
    tested = [each for each in parties if checks[each].tested]
    sure, subject = adjusted < CONFLICT_BELOW, _listed(parties, checks, opening=True)
    verb = "conflict" if sure else "appear to conflict"
    if sides := dispute.sides:
        headline = f"{_listed(sides[0], checks, opening=True)} {verb} with {_listed(sides[1], checks)}."
    elif len(parties) > 1:
        headline = f"{subject} {verb}."
    else:
        other = {"prior": "the data", "group": "the other groups"}.get(check.kind, "the rest of the evidence")
        headline = f"{subject} {'conflicts' if sure else 'appears to conflict'} with {other}."
    strength = "strong" if adjusted < 0.01 else "clear" if sure else "moderate, and could be chance"
    values = [p_value(checks[each].p) for each in tested]
    if len(set(values)) == 1 and len(tested) == len(parties):
        values = values[:1]
    elif len(parties) > 2 or len(tested) < len(parties):
        values = [f"{value} for {_listed([each], checks)}" for value, each in zip(values, tested, strict=True)]
    allowing = f"; {p_value(adjusted)} after allowing for {count:,} checks" if count > 1 else ""
    evidence = f"The evidence for this is {strength} (p: {listing(values)}{allowing})."
    if sides:
        detail = (
            f"Those on either side are unsurprising once the whole of the other is left out. {evidence} "
            "The data cannot say which side is at fault: that needs knowledge of the sources."
        )
    elif len(parties) > 1:
        detail = (
            f"They cannot all be right, and the conflict goes when any one is left out. {evidence} "
            if len(parties) > 2
            else f"The conflict goes when either is left out. {evidence} "
        ) + "The data cannot say which is at fault: that needs knowledge of the sources."
    elif check.kind == "prior":
        detail = f"The data alone put it where the prior gives little probability. {evidence}"
    else:
        others = "other groups" if check.kind == "group" else "other sources and the priors"
        own = "it" if check.kind == "source" else listing(names.sources_of(check.evidence), 4)
        detail = (
            f"The {others} would not have predicted {own}. {evidence} That does not show which side is at fault: "
            "the rest may share a bias, or the model may be wrong."
        )
    if secondary := [each for each in checks if each in dispute.secondary]:
        verb = "is" if len(secondary) == 1 else "are"
        detail += f" {_listed(secondary, checks, opening=True)} {verb} surprising"
        needed = {other for each in secondary for other in checks[each].explained_by}
        if needed <= set(parties):
            detail += " only because of this conflict."
        else:
            detail += f" too, but not without {_listed([each for each in checks if each in needed], checks)}."
    return Finding(headline, detail, "conflict", True)


def _listed(names: list[str], checks: dict[str, Verdict], opening: bool = False) -> str:
    words = [in_prose(name, checks[name].kind) for name in names]
    return f"T{listing(words)[1:]}" if opening and words[0] != names[0] else listing(words)


def _no_conflict(document: Document, names: StudyNames) -> Iterator[Finding]:
    comparisons, every = _comparisons(document), automatic_checks(document)
    checks = {name: check for name, check in every.items() if name not in comparisons}
    if not checks:
        return
    unfinished = _unfinished(document, checks)
    gaps, skipped = list(_gaps(document, names, checks, unfinished)), _skipped(document, unfinished)
    reason = [f"The budget did not allow {counted(len(skipped), 'check')}."] if skipped else []
    verb = "has" if len(unfinished) == 1 else "have"
    incomplete = (
        f"The search for conflict is incomplete: {len(unfinished):,} of {len(checks):,} checks {verb} no result."
    )
    if any(conflicts(document, names)) or any(check.suspect for check in every.values()):
        # A gross outlier is the likeliest to need a refit, and makes all the others look surprising.
        if unfinished:
            detail = " ".join([*gaps, "The fault may lie there.", *reason])
            yield Finding(incomplete, detail, "conflict", True, brief=detail)
        return
    tested = [name for name, check in checks.items() if check.tested]
    compared = [name for name in tested if checks[name].kind != "prior"]
    if not compared and has_no_other_evidence(document) and not unfinished:
        return
    if not compared:
        detail = " ".join(reason) or "No source could be compared with a prediction from the others."
        yield Finding(
            "The evidence could not be checked for conflict.",
            detail,
            "conflict",
            True,
            brief=detail if skipped else None,
        )
        return
    subject = "No source that was checked" if unfinished else "No source"
    sentences = [f"{subject} is surprising given the others, after allowing for {counted(len(tested), 'check')}."]
    if few := sum(checks[name].p < 0.05 for name in tested):
        expected = signif(len(tested) / 20, 1 if len(tested) < 200 else 2)
        sentences.append(f"{few:,} had a p under 0.05, where chance alone would give about {expected}.")
    sentences += (scatter := list(_scatter(document)))
    rows = document.get("conflict", {})
    limits = DetectionLimits.of({name: rows[name] for name in compared if name in rows})
    if limits.typical or not has_no_other_evidence(document):
        sentences += _detectable(limits)
    large = heterogeneity.substantial(document)
    slight = [(name, row) for name, row in heterogeneity.of_random_effects(document).items() if name not in large]
    sentences += [heterogeneity.in_words(names.label(name), row) for name, row in slight[:2]]
    others = (find(document, names) for find in (splits.asked_splits, fit.outliers, fit.misfit))
    opening = "No conflict was found"
    if large or scatter or has_trials(document) or any(finding.caution for found in others for finding in found):
        opening = f"No one {'study' if has_no_other_evidence(document) else 'source'} stands out"
    if gaps:
        opening += " where that could be checked"
    if len(unfinished) >= len(tested) or (skipped and not limits.typical):
        headline = incomplete
    elif limits.typical:
        headline = f"{opening}, but a bias of up to {limits.typical} could have been missed."
    elif has_no_other_evidence(document):
        headline = f"{opening}, but the checks had little power to find one that is biased."
    elif not any(math.isfinite(row["detectable"]) for row in limits.rows.values()):
        headline = "It is not known whether the checks had the power to find a conflict."
    else:
        headline = "The checks had little power to find a conflict."
    detail, brief = " ".join(sentences + gaps + reason), " ".join(scatter + gaps + reason)
    reassures = bool(limits.typical) and len(unfinished) < len(tested)
    # The finding on the trials' heterogeneity already says why one of them is hard to check.
    caution = bool(unfinished) or not (reassures or has_no_other_evidence(document))
    is_minor = has_no_other_evidence(document) and not caution
    yield Finding(headline, detail, "conflict", caution, reassures or not caution, brief=brief, minor=is_minor)


def _unfinished(document: Document, checks: dict[str, Verdict]) -> list[str]:
    """The checks that might have had a result, but whose refit failed or did not fit in the budget."""
    rows = document.get("conflict") or document["sources"]
    return [name for name, check in checks.items() if not (check.tested or rows[name]["converged"])]


def _skipped(document: Document, unfinished: list[str]) -> list[str]:
    if "conflict" in document:
        return [name for name in unfinished if document["conflict"][name]["skipped"]]
    return [name for name in skipped_sources(document) if name in unfinished]


def _gaps(document: Document, names: StudyNames, checks: dict[str, Verdict], unfinished: list[str]) -> Iterator[str]:
    """What was not checked. Unfinished priors and loops are counted apart, so that no long list hides them."""
    apart = {kind: [name for name in unfinished if checks[name].kind == kind] for kind in ("loop", "prior")}
    unchecked = [
        in_prose(name, check.kind)
        for name, check in checks.items()
        if not (check.tested or check.kind == "prior" or name in apart["loop"])
    ]
    for name, row in document.get("conflict", {}).items():
        if row["unchecked"] and row["unchecked"] == row["evidence"]:
            unchecked.append(f"the effects in {in_prose(name, row['kind'])}")
        else:
            unchecked += map(names.observation, row["unchecked"])
    if unchecked:
        yield f"There was no check of {listing(list(dict.fromkeys(unchecked)), 4)}."
    if counts := [counted(len(own), kind) for kind, own in apart.items() if own]:
        yield f"The splits of {listing(counts)} were skipped or failed."


def _scatter(document: Document) -> Iterator[str]:
    """Heterogeneity that no random effect measures, and that shows only as many small departures."""
    if (overall := document.get("fit")) and overall["ppp"] < SCATTER_BELOW:
        yield (
            "Together they scatter more than the model expects: the residual deviance is "
            f"{decimals(overall['residual_deviance'], 1)} for {counted(overall['observations'], 'observation')} "
            f"(posterior predictive p: {p_value(overall['ppp'])})."
        )


def _detectable(limits: DetectionLimits) -> Iterator[str]:
    def stated(name: str) -> str:
        return f"{limits.size(name)} in {in_prose(name, limits.rows[name]['kind'])}"

    spans = []
    if ends := limits.ratios[:1] + limits.ratios[-1:]:
        if limits.size(ends[0]) != limits.size(ends[1]):
            spans.append(f"from {stated(ends[0])} to {stated(ends[1])}")
        else:
            where = listing([in_prose(name, limits.rows[name]["kind"]) for name in limits.ratios], 3)
            spans.append(f"{limits.size(ends[0])} in {where}")
    if ends := list(dict.fromkeys(limits.differences[:1] + limits.differences[-1:])):
        spans.append(listing(list(map(stated, ends))) + (", for example" if len(limits.differences) > 2 else ""))
    if spans:
        yield f"To be found 19 times in 20, a bias would have to be {'; or '.join(spans)}."


SECTION = Section(
    "conflict",
    "Which sources conflict?",
    _blocks,
    title_beside_trials="Is any one study at odds with the rest?",
    checks_evidence=True,
    results=("conflict", "sources"),
    question=KeyQuestion.CONFLICT,
    findings=[FindingRule(conflicts, 20), FindingRule(_no_conflict, 22)],
)
