"""Small-study effects: whether smaller studies show other results than larger ones."""

import math
from collections.abc import Iterator

from consilience.analysis.results.document import Document
from consilience.analysis.trials.check_results import SmallStudyEffects
from consilience.output.blocks import Content, Paragraph
from consilience.output.names import StudyNames
from consilience.output.plots import trials as figures
from consilience.output.rows import FlatTables, flattened
from consilience.output.section import Finding, FindingRule, KeyQuestion, Report, Section
from consilience.output.sections.trials.outcomes import (
    Remark,
    ReportedOutcome,
    against,
    is_named,
    joined,
    opening,
    outcomes_of,
    sentence,
)
from consilience.output.table import Table
from consilience.output.trial_reading import studies
from consilience.output.wording import NO_VALUE, p_value, signif

# The usual level for these tests, which have little power.
ASYMMETRY_BELOW = 0.1


def tests_of(document: Document) -> list[tuple[str, str, SmallStudyEffects]]:
    """For each outcome and each diagnostic test: its name, what its studies estimate, and the regression."""
    found = [
        (outcome.name, _estimated(outcome, test), test)
        for outcome in outcomes_of(document)
        if (test := outcome.analysis.get("small_study_effects")) and len(outcome.analysis["studies"]) > 1
    ]
    return found + [
        (name, "diagnostic odds ratios", each["small_study_effects"])
        for name, each in document.get("accuracy", {}).items()
        if "small_study_effects" in each and len(each["studies"]) > 1
    ]


def _estimated(outcome: ReportedOutcome, test: SmallStudyEffects) -> str:
    if not (comparator := test.get("comparator")):
        return f"{outcome.measure}s"
    if treatment := test.get("treatment"):
        return f"{outcome.measure}s of {against(treatment, comparator)}"
    return f"{outcome.measure}s against {comparator}"


def is_tested(test: SmallStudyEffects) -> bool:
    return test.get("p", math.nan) >= 0


def _blocks(report: Report) -> Iterator[Content]:
    yield Paragraph(
        "If small studies with unwelcome results go unpublished, or small studies are more often flawed, their results "
        "lean one way. So they do if small studies enrol other patients. A test sees only a strong lean, and cannot "
        "say why it is there."
    )
    for outcome in outcomes_of(report.document):
        yield from outcome.charts(figures.funnel_charts)
    tests = report.document.get("accuracy", {})
    for name, test in tests.items():
        yield from figures.of_outcome(figures.accuracy_funnel_charts(test), name, tests)
    yield _table(report.document)


def _findings(document: Document, _: StudyNames) -> Iterator[Finding]:
    counts = {name: len(each["studies"]) for name, each in document.get("trials", {}).items()}
    counts |= {name: len(each["studies"]) for name, each in document.get("accuracy", {}).items()}
    remarks = ((name, _remark(what, test, counts[name])) for name, what, test in tests_of(document))
    return joined(remarks, is_named(document))


def _remark(what: str, test: SmallStudyEffects, count: int) -> Remark:
    """The outcome has this `count` of studies, of which a network's test may use few."""
    if not is_tested(test):
        finding = Finding(
            "Small-study effects were not tested.", sentence(test.get("reason", "")), "small-studies", brief=""
        )
        return Remark(finding, "small-study effects were not tested")
    used = studies(count) if test["trials"] >= count else f"{test['trials']:,} of the {studies(count)}"
    evidence = f"The test's p is {p_value(test['p'])}, from {used}."
    if test["p"] < ASYMMETRY_BELOW:
        verb = "show" if test["p"] < ASYMMETRY_BELOW / 2 else "may show"
        headline = f"Smaller studies {verb} {'higher' if test['slope'] > 0 else 'lower'} {what} than larger ones."
        detail = (
            f"{evidence} Publication bias is one possible cause, and one unusual study another: see the funnel plot. "
            "The estimates are not adjusted for it."
        )
        finding = Finding(headline, detail, "small-studies", True, brief=evidence)
        return Remark(finding, "smaller studies appear to show other results than larger ones")
    only = f" for {against(test['treatment'], test['comparator'])}" if test.get("treatment") else ""
    headline = f"No small-study effect was found{only}, which does not rule out publication bias."
    detail = (
        f"{evidence} It is of {what}, and its slope is {signif(test['slope'], 2)} with a standard error of "
        f"{signif(test['slope_se'], 2)}. It misses a weak lean, and any bias that is alike in studies of every size."
    )
    finding = Finding(headline, detail, "small-studies", reassures=True, brief=evidence)
    return Remark(finding, "no small-study effect was found, which does not rule out publication bias")


def _table(document: Document) -> Table:
    table = Table("Tests for small-study effects", ["Estimates", "Studies", "Slope", "Standard error", "p"])
    found = tests_of(document)
    if not any(is_tested(test) for _, _, test in found):
        return table
    table.note("A positive slope means that smaller studies have higher estimates.")
    for name, what, test in found:
        label = f"{name}: {what}" if is_named(document) else opening(what)
        if is_tested(test):
            values = signif(test["slope"], 2), signif(test["slope_se"], 2), p_value(test["p"])
            table.add(label + table.footnote(f"By {test['method']}."), f"{test['trials']:,}", *values)
        else:
            table.add(label + table.footnote(sentence(test.get("reason", ""))), *[NO_VALUE] * 4)
    return table


def _flat(document: Document) -> FlatTables:
    found = tests_of(document)
    return {
        "small_study_effects": [{"outcome": name, **flattened(test, "points")} for name, _, test in found],
        "funnel": [{"outcome": name, **point} for name, _, test in found for point in test.get("points", ())],
    }


SECTION = Section(
    "small-studies",
    "Do small studies differ from large ones?",
    _blocks,
    results=("trials", "accuracy"),
    condition=tests_of,
    question=KeyQuestion.CONFLICT,
    within="agreement",
    findings=[FindingRule(_findings, 125)],
    data=_flat,
)
