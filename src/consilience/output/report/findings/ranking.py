"""What the results say, in plain words and in order of importance."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

from consilience.analysis.results.document import Document
from consilience.output.report.findings import (
    bias,
    conflict,
    consistency,
    decision,
    estimates,
    priors,
    research,
    robustness,
)
from consilience.output.report.findings.finding import Finding, Question
from consilience.output.report.own_words import shown
from consilience.output.report.wording import Names, short

Part = Callable[[Document, Names], Iterator[Finding]]
LONGEST_NAME = 70

OPENING: dict[Part, Question] = {
    decision.best_strategy: Question.DECIDE,
    decision.perfect_information: Question.MEASURE,
    conflict.conflicts: Question.CONFLICT,
    consistency.heterogeneity: Question.CONFLICT,
    consistency.no_conflict: Question.CONFLICT,
}
SUPPORTING: dict[Part, Question] = {
    research.doubts: Question.MEASURE,
    research.studies: Question.MEASURE,
    conflict.asked_splits: Question.CONFLICT,
    conflict.outliers: Question.CONFLICT,
    estimates.misfit: Question.TOGETHER,
    bias.tipping: Question.CONFLICT,
    robustness.support: Question.DECIDE,
    robustness.robustness: Question.DECIDE,
    estimates.assumptions: Question.TOGETHER,
    estimates.influence: Question.DRIVE,
    priors.other_priors: Question.DRIVE,
    priors.left_to_priors: Question.DRIVE,
    research.sharpening: Question.MEASURE,
}
FAILURE = Finding(
    "The sampler did not converge: do not rely on these results.",
    "Every number here may be wrong. The warnings say what failed and what to try.",
    "computation",
    caution=True,
)
OUTDATED = Finding(
    "These results are from a release whose checks could mislead: run the study again.",
    "Its tipping points, its choices without each source and some values of information may be wrong, and it did not "
    "try other priors or split loops of evidence. The changelog has the details.",
    "estimates",
    caution=True,
    leads=True,
)


def findings(document: Document) -> list[Finding]:
    """Whatever undermines it all, the decision, other doubts, and then what to measure and what supports the answer."""
    found = [finding for _, finding in _ranked(document)]
    return found if document["converged"] else [FAILURE, *found]


def answers(document: Document) -> dict[Question, list[Finding]]:
    """The findings by the question that each answers. A failure to converge bears on them all, and is not here."""
    ranked = _ranked(document)
    return {question: [finding for own, finding in ranked if own is question] for question in Question}


def _ranked(document: Document) -> list[tuple[Question, Finding]]:
    document = shown(document)
    names, brief = Names(document), _brief_names(document)

    def said(parts: dict[Part, Question]) -> list[tuple[Question, Finding]]:
        return [(question, _with(brief, each)) for part, question in parts.items() for each in part(document, names)]

    supporting = sorted(said(SUPPORTING), key=lambda pair: not pair[1].caution)
    ranked = [*said(OPENING), *supporting, *said({estimates.estimates: Question.TOGETHER})]
    if document.get("outdated"):
        return [(Question.TOGETHER, OUTDATED), *(pair for pair in ranked if _outlasts_format_1(pair[1]))]
    # Draws that have not converged can raise a doubt, but cannot settle one.
    earned = [pair for pair in ranked if document["converged"] or not pair[1].reassures]
    return sorted(earned, key=lambda pair: not pair[1].leads)


def _brief_names(document: Document) -> dict[str, str]:
    """For the sources whose whole names would bury a sentence, longest first. No two may come to look alike."""
    sources = sorted(document["study"]["sources"], key=len, reverse=True)
    brief = {name: short(name, LONGEST_NAME) for name in sources if len(name) > LONGEST_NAME}
    uses = Counter(brief.values())
    return {name: words for name, words in brief.items() if uses[words] == 1}


def _with(brief: dict[str, str], finding: Finding) -> Finding:
    headline, detail = finding.headline, finding.detail
    for name, words in brief.items():
        headline, detail = headline.replace(name, words), detail.replace(name, words)
    return replace(finding, headline=headline, detail=detail)


def _outlasts_format_1(finding: Finding) -> bool:
    return not finding.reassures and finding.section != "bias"
