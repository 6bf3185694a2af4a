"""The value of information to the estimates: the expected fall in each quantity's posterior variance."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from consilience.analysis.decision.estimates import Precision, ValueOfInformation, VoiEstimate
from consilience.analysis.research.evsi import NESTED_METHOD
from consilience.analysis.results.document import Document, Outcome, Record
from consilience.output.beside_trials import has_only_trials
from consilience.output.blocks import Content, Paragraph, abridged, folded
from consilience.output.names import StudyNames
from consilience.output.references import Citations
from consilience.output.rows import FlatTables
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.sections import research
from consilience.output.table import MAX_ROWS, Table, TableCell, headings, most_notable, points
from consilience.output.wording import NO_VALUE, share, signif, size_in_words

# A smaller fall in variance is not worth advice.
NOTABLE_FALL = 0.05
# An input that removes more of a quantity's variance than this is that quantity in another form.
ITSELF = 0.99
MAX_TABULATED = 5
# For each kind of new information, by its key in the JSON: its table's title and first heading.
KINDS = {
    "evppi": ("Precision if each input were known exactly", "Input"),
    "evsi": ("Precision after each proposed study", "Study"),
    "more_of_the_same": ("Precision with as much again from each source", "Source"),
}


def _is_idle(document: Document) -> bool:
    """Whether it could only value what cannot be had: in a study of trials alone, that is all but a proposed study."""
    return has_only_trials(document) and not document["research"]["proposed"]


def _unanswered(document: Document) -> dict[KeyQuestion, str]:
    if _is_idle(document):
        return {KeyQuestion.MEASURE: "No further study was valued. To value one, give it a row on Proposed."}
    return {KeyQuestion.MEASURE: "Nothing would clearly sharpen the first quantity."}


def _blocks(report: Report) -> Iterator[Content]:
    if _is_idle(report.document):
        return
    yield Paragraph(
        "New evidence is expected to lower a quantity's posterior variance, though by how much depends on what it "
        "shows. The tables give the standard deviation (SD) to expect afterwards. Darker cells gain more."
    )
    is_secondary = research.values_decision(report.document)
    if not is_secondary:
        yield research.evppi_chart(report.record, "whole variance")
        yield from research.evsi_charts(report.record, "Each is the expected fall in the first quantity's variance.")
    for kind in ("evsi", "evppi", "more_of_the_same"):
        make = partial(_table, report.document, kind)
        yield folded(make(MAX_ROWS)) if is_secondary or kind == "evppi" else abridged(make)


def _findings(document: Document, names: StudyNames) -> Iterator[Finding]:
    """With no decision, what would make the first quantity more precise."""
    if "decision" in document:
        return
    quantity, found = next(iter(document["precision"].items()))
    variance, subject = found["variance"]["value"], names.in_a_sentence(quantity)

    def notable(values: dict[str, VoiEstimate]) -> list[str]:
        return [name for name in research.above_zero(values) if values[name]["value"] > NOTABLE_FALL * variance]

    def effect(value: VoiEstimate) -> str:
        if value["value"] + 2 * value["se"] < NOTABLE_FALL * variance and "too-low" not in value["flags"]:
            return f"would take under {NOTABLE_FALL:.0%} off its variance."
        return (
            f"is expected to bring it to {sd_with(document, quantity, value['value'])}, a fall in variance of "
            f"{share(value['value'], variance)} (Monte Carlo error {signif(100 * value['se'] / variance, 1)}%)."
            f"{research.remark_on(value)}"
        )

    inputs, repeated = found["evppi"], found.get("more_of_the_same", {})
    others = (name for name in notable(inputs) if name != quantity and inputs[name]["value"] < ITSELF * variance)
    singles = [name for name in others if not names.is_group(name) and "nuisance" not in inputs[name]["flags"]]
    # No study could learn one of a meta-analysis's own parameters exactly.
    singles = [] if has_only_trials(document) else singles
    options = {f"Learning {names.in_a_sentence(name)} exactly": inputs[name] for name in singles[:1]}
    for study, values in list(found.get("evsi", {}).items())[: research.MAX_STUDIES]:
        size, value = list(values.items())[-1]
        if not math.isnan(value["value"]):
            words = size_in_words(document["research"]["proposed"][study]["sizes"][size])
            options[f"“{study}”, with {words}," if words else f"“{study}”"] = value
    if not has_only_trials(document):
        options |= {f"As much again from {source}": repeated[source] for source in notable(repeated)[:1]}
    if options:
        sentences = [f"Its SD is {signif(sd_now(document, quantity))}."]
        sentences += [f"{option} {effect(value)}" for option, value in options.items()]
        headline = "More evidence could sharpen" if notable(options) else "No proposed study is shown to sharpen"
        yield Finding(
            f"{headline} {subject}.", " ".join(sentences), "precision", brief="" if notable(options) else None
        )


def sd_now(outcome: Outcome, quantity: str) -> float:
    """A quantity's SD as the posterior table gives it."""
    if quantity in outcome["summary"]:
        return outcome["summary"][quantity]["sd"]
    return math.sqrt(outcome["precision"][quantity]["variance"]["value"])


def sd_with(outcome: Outcome, quantity: str, fall: float) -> str:
    """The SD to expect after a fall in variance. The fall comes from other draws, so it is applied as a share."""
    variance, whole = sd_now(outcome, quantity) ** 2, outcome["precision"][quantity]["variance"]["value"]
    left = variance - variance * fall / (whole or math.nan)
    # A fall that is all but the whole leaves only rounding.
    return signif(math.sqrt(left) if left > 1e-6 * variance else 0 * left)


def _table(document: Document, kind: str, most: int) -> Table:
    names, (title, heading) = StudyNames(document), KINDS[kind]
    precision: dict[str, Precision] = dict(list(document["precision"].items())[:MAX_TABULATED])
    values = {quantity: _listed(each, names, kind, document) for quantity, each in precision.items()}
    variance = {quantity: each["variance"]["value"] or math.nan for quantity, each in precision.items()}
    table, first = Table(title, [heading, *headings(names, list(precision))], document), next(iter(values.values()))

    def importance(row: str) -> float:
        return max(own[row]["value"] / variance[quantity] for quantity, own in values.items())

    def cell(quantity: str, row: str) -> TableCell:
        fall = values[quantity][row]["value"]
        if not math.isfinite(part := fall / variance[quantity]):
            return TableCell(NO_VALUE)
        return TableCell(f"{sd_with(document, quantity, fall)} ({share(fall, variance[quantity])})", shade=min(1, part))

    shown = most_notable(first, most, importance)
    errors = (100 * own[row]["se"] / variance[quantity] for quantity, own in values.items() for row in shown)
    table.note(f"The SD to expect, and the fall in variance, which has an MCSE of at most {points(errors)}.")
    if shown:
        table.add("As now", *(signif(sd_now(document, quantity)) for quantity in precision))
    for row in table.select(first, most, importance, "the largest"):
        marks = table.footnote(*dict.fromkeys(own[row]["note"] for own in values.values()))
        table.add(row + marks, *(cell(quantity, row) for quantity in values))
    if kind == "evppi":
        table.note(*document["research"]["notes"])
    return table


def _listed(
    information: ValueOfInformation, names: StudyNames, kind: str, document: Document
) -> dict[str, VoiEstimate]:
    if kind == "evppi":
        return {names.group(name): value for name, value in information.get("evppi", {}).items()}
    if kind == "more_of_the_same":
        return information.get("more_of_the_same", {})
    proposed = document["research"]["proposed"]
    corrected = {
        (study, size)
        for each in document["precision"].values()
        for study, sizes in each.get("evsi", {}).items()
        for size, value in sizes.items()
        if value["method"] == NESTED_METHOD
    }
    return {
        f"{study}, {size_in_words(proposed[study]['sizes'][size])}".strip(", "): value
        for study, sizes in information.get("evsi", {}).items()
        for size, value in sizes.items()
    } | {
        f"{study}, checked by refits at {value['size']}": value
        for study, value in information.get("evsi_nested", {}).items()
        if (study, value["size"]) not in corrected
    }


def _methods(record: Record, cite: Citations) -> Iterator[str]:
    document = record.document
    if _is_idle(document):
        return
    yield (
        "For the precision of the estimates, we valued information by the expected fall in posterior variance "
        f"{cite('precision')}."
    )
    if not research.values_decision(document):
        yield from research.methods_for(next(iter(document["precision"].values())), document, cite)


def _data(document: Document) -> FlatTables:
    precision: Mapping[str, Any] = document["precision"]
    rows = [
        {"quantity": quantity, "variance": found["variance"]["value"], "kind": kind, "name": name, "size": size, **row}
        for quantity, found in precision.items()
        for kind in KINDS
        for name, entry in found.get(kind, {}).items()
        for size, row in (entry if kind == "evsi" else {"": entry}).items()
    ]
    return {"precision": rows}


SECTION = Section(
    "precision",
    "What would make the estimates more precise?",
    _blocks,
    results=("precision",),
    question=KeyQuestion.MEASURE,
    within="research",
    title_alone=research.SECTION.title,
    findings=[FindingRule(_findings, 260)],
    methods=[MethodsText("Value of information", _methods, 100)],
    data=_data,
    unanswered=_unanswered,
)
