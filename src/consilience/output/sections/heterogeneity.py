"""Heterogeneity: how much disagreement between groups the random effects take up."""

from collections.abc import Iterator
from typing import Literal

from consilience.analysis.heterogeneity import Heterogeneity
from consilience.analysis.results.document import Document, Record
from consilience.output.beside_trials import has_no_other_evidence
from consilience.output.blocks import Content, Paragraph
from consilience.output.names import StudyNames
from consilience.output.references import Citations
from consilience.output.rows import keyed_rows
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.table import Table, points
from consilience.output.wording import percentage, signif

# The median I² from which heterogeneity is substantial, provided that its 95% interval is above the second.
SUBSTANTIAL, SURE = 0.5, 0.1
ENDS: tuple[Literal["median", "q2.5", "q97.5"], ...] = ("median", "q2.5", "q97.5")


def of_random_effects(document: Document) -> dict[str, Heterogeneity]:
    """The heterogeneity of each random effect, but for that between trials, which has a section of its own."""
    return {name: row for name, row in document.get("heterogeneity", {}).items() if not _is_of_trials(document, name)}


def _is_of_trials(document: Document, name: str) -> bool:
    return "outcome" in document["heterogeneity"][name] or has_no_other_evidence(document)


def _blocks(report: Report) -> Iterator[Content]:
    if not of_random_effects(report.document):
        return
    yield Paragraph(
        "A random effect takes up disagreement between its groups, and the splits then do not count it as conflict. I² "
        "is the share of the variation between the groups' estimates that is more than their sampling error."
    )
    yield _table(report.document)


def _findings(document: Document, names: StudyNames) -> Iterator[Finding]:
    if large := {name: row for name, row in substantial(document).items() if name in of_random_effects(document)}:
        detail = " ".join(in_words(names.label(name), row) for name, row in list(large.items())[:3])
        verb = "takes" if len(large) == 1 else "take"
        detail += " The model takes that for natural variation, so a biased source among them can pass unnoticed."
        subject = names.listed(large, 3)
        headline = f"The evidence varies more than chance explains, which {subject} {verb} up."
        yield Finding(headline, detail, "heterogeneity", True)


def substantial(document: Document) -> dict[str, Heterogeneity]:
    rows = document.get("heterogeneity", {})
    return {name: row for name, row in rows.items() if row["i2"]["median"] > SUBSTANTIAL and row["i2"]["q2.5"] > SURE}


def _intervals(row: Heterogeneity) -> tuple[str, str]:
    """The SD and I², each as its median and 95% interval."""
    sd, i2 = (signif(row["sd"][end], 2) for end in ENDS), (percentage(row["i2"][end]) for end in ENDS)
    return "{} ({} to {})".format(*sd), "{} ({} to {})".format(*i2)


def in_words(name: str, row: Heterogeneity) -> str:
    sd, i2 = _intervals(row)
    return f"For {name}, the SD between the {row['groups']:,} groups is {sd} and I² is {i2}."


def _table(document: Document) -> Table:
    table = Table("Heterogeneity", ["Random effect", "Groups", "SD between them", "MCSE", "I²", "MCSE"], document)
    for name, row in of_random_effects(document).items():
        (sd, i2), error = _intervals(row), points([100 * row["i2"]["median_mcse"]])
        table.add(name, f"{row['groups']:,}", sd, signif(row["sd"]["median_mcse"], 1), i2, error)
    table.note("Median (95% interval).")
    return table


def _methods(record: Record, cite: Citations) -> Iterator[str]:
    if of_random_effects(record.document):
        yield "We measured heterogeneity by I², from the random effects' variance and a typical sampling variance."


SECTION = Section(
    "heterogeneity",
    "How far do the groups differ?",
    _blocks,
    results=("heterogeneity",),
    question=KeyQuestion.CONFLICT,
    within="conflict",
    findings=[FindingRule(_findings, 21)],
    methods=[MethodsText("Conflict", _methods, 61)],
    data=lambda document: {"heterogeneity": keyed_rows("effect", document["heterogeneity"])},
)
