"""Refits under other priors. Only these can show that the priors do not matter: power-scaling cannot see a flat one."""

import math
import string
from collections.abc import Iterable, Iterator

from consilience.analysis.results.document import Document, Record
from consilience.analysis.sensitivity.change import MATERIAL, is_material, is_slight, takes_few_values
from consilience.analysis.sensitivity.other_priors import OtherPriors, PriorRefit
from consilience.analysis.trials.check_results import HeterogeneityRefit
from consilience.errors import counted, listing
from consilience.output.beside_trials import (
    has_only_trials,
    has_trials,
    other_quantities,
    priors_in_words,
    roles_of,
    uninformed_nodes,
    variable_of,
)
from consilience.output.blocks import Content, Paragraph
from consilience.output.measures import MeasureScale
from consilience.output.names import StudyNames
from consilience.output.references import Citations
from consilience.output.rows import FlatTables, flattened
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.sections import identifiability
from consilience.output.table import FEW_ROWS, Table, TableCell, flagged_if, largest, most_notable
from consilience.output.verdicts import clear_choice, moved_by_other_priors
from consilience.output.wording import NO_VALUE, decimals, median_and_interval

# With no decision, a change in one of the study's first so many quantities comes before all else.
LEADING_QUANTITIES, MAX_NAMED = 6, 3
MAX_STATED = 8


def _blocks(report: Report) -> Iterator[Content]:
    yield Paragraph(
        "The model was fitted again with other priors that an analyst could as reasonably have chosen, for each "
        "parameter that the data bear on. Many weak priors can add up to a strong one, so they were changed together."
    )
    yield _table(report.document)


def _findings(document: Document, names: StudyNames) -> Iterator[Finding]:
    refits = document["other_priors"]["refits"]
    made = {name: refit for name, refit in refits.items() if refit["converged"]}
    favourite, told = clear_choice(document), _told_with_trials(document)
    withheld = uninformed_nodes(document)
    moved = [name for name in moved_by_other_priors(document) if variable_of(name) not in told and name not in withheld]
    if overturned := [name for name, refit in made.items() if favourite and refit["best"] not in ("", favourite)]:
        refit = min((made[name] for name in overturned), key=lambda each: len(each["priors"]))
        detail = f"{names.label(refit['best'])} is best {_under(refit, [])}."
        yield Finding("The decision depends on the choice of priors.", detail, "other-priors", True, leads=True)
    if moved:
        quantity = moved[0]
        refit = next(each for each in made.values() if is_material(each["change"][quantity]))
        is_accuracy = roles_of(document).get(quantity) in ("sensitivity", "specificity")
        written = MeasureScale("proportion").summary if is_accuracy else median_and_interval
        centre = "mean" if takes_few_values(document["summary"][quantity]) else "median"
        subject = f"Its {centre}" if len(moved) == 1 else f"The {centre} of {names.in_a_sentence(quantity)}"
        detail = (
            f"{subject} is {written(document['summary'][quantity])} with the priors as they are, but "
            f"{written(refit['summary'][quantity])} {_under(refit, refit['causes'][quantity])}. "
            "Choose the priors with care, and report both."
        )
        if favourite and all(each["best"] == favourite for each in refits.values()):
            detail += f" {names.label(favourite)} stays the best under every set of priors that was tried."
        headline = f"The choice of priors changes {names.listed(moved, 4)}."
        leads = quantity in other_quantities(document)[: 1 if "decision" in document else LEADING_QUANTITIES]
        yield Finding(headline, detail, "other-priors", True, leads=leads)
    tried = [
        refit for each in document.get("trials", {}).values() for refit in each.get("heterogeneity_priors", {}).values()
    ]
    if moved_by_other_priors(document) or overturned or any(refit.get("changes") for refit in tried):
        return
    changes = [(name, each) for refit in made.values() for name, each in refit["change"].items()]
    caveats, doubted = [], _told_with_trials(document, with_doubts=True)
    if len(made) < len(refits):
        caveats.append(
            f"{len(refits) - len(made)} of {counted(len(refits), 'refit')} under other priors did not converge."
        )
    if unclear := list(
        dict.fromkeys(name for name, each in changes if not (is_slight(each) or variable_of(name) in doubted))
    ):
        caveats.append(f"Monte Carlo error could hide a change in {names.listed(unclear, 3)}.")
    if favourite and any(not refit["best"] for refit in made.values()):
        caveats.append("Under some, the decision is too close to call.")
    if caveats:
        detail = " ".join(caveats)
        yield Finding("It is not settled how much the priors matter.", detail, "other-priors", True, brief=detail)
    elif changes and not any(identifiability.cautions(document, names)) and not _is_left_to_trials(document, tried):
        yield _unmoved(document, names, document["other_priors"], favourite)


def _told_with_trials(document: Document, with_doubts: bool = False) -> set[str]:
    """The variables whose dependence on the prior for a heterogeneity is reported with the trials, or is doubted."""
    told = set[str]()
    for analysis in document.get("trials", {}).values():
        if refits := analysis.get("heterogeneity_priors", {}).values():
            is_told = any(refit.get("changes") or (with_doubts and refit.get("doubtful")) for refit in refits)
            told |= {name for role, name in analysis["nodes"].items() if is_told or role == "heterogeneity"}
    return told


def _is_left_to_trials(document: Document, tried: list[HeterogeneityRefit]) -> bool:
    """Whether the finding on the heterogeneity's prior has a doubt, or else would only be repeated."""
    is_repeated = bool(tried) and has_only_trials(document) and "decision" not in document
    is_uninformed = any(each["uninformed"] for each in document.get("trials", {}).values())
    return is_repeated or is_uninformed or any(refit.get("doubtful") or refit.get("failed") for refit in tried)


def _unmoved(document: Document, names: StudyNames, found: OtherPriors, favourite: str) -> Finding:
    changes = [each for refit in found["refits"].values() for each in refit["change"].values()]
    largest, compared = (
        max(changes, key=lambda each: each["value"]),
        list(next(iter(found["refits"].values()))["change"]),
    )
    detail = (
        f"In {counted(len(found['refits']), 'refit')}, no estimate or end of its 95% interval moved by more than about "
        f"{decimals(largest['value'], 2)} SDs (Monte Carlo error {decimals(largest['se'], 2)})"
        + (f", and {names.label(favourite)} stayed the best." if favourite else ".")
    )
    unvaried = list(found["unvaried"])
    if "identifiability" in document:
        unvaried += document["identifiability"]["without_data"]
    caveat = (
        f" That leaves out the prior of {listing(priors_in_words(document, names, unvaried), 4)}." if unvaried else ""
    )
    whole = len(compared) == len(document["study"]["quantities"])
    subject = "the main estimates" if whole else names.listed(compared, 3)
    headline = f"The other priors that were tried change {subject} little."
    if not whole and has_trials(document):
        headline = f"Of the main estimates, the {len(compared):,} that were compared change little under other priors."
    return Finding(headline, detail + caveat, "other-priors", reassures=True, brief=caveat.strip())


def _under(refit: PriorRefit, causes: list[str]) -> str:
    """The priors that differ, or of many, those that did most."""
    priors = refit["priors"]
    named = [name for name in priors if name in causes or not causes or len(priors) <= MAX_NAMED]
    stated, has_more = _by_prior(((name, priors[name]) for name in named), 3, MAX_NAMED)
    chiefly = "chiefly " if len(named) < len(priors) else ""
    if has_more:
        stated.append("and others")
    return f"under other reasonable priors ({chiefly}{'; '.join(stated)})"


def _by_prior(priors: Iterable[tuple[str, str]], most_nodes: int, most: int) -> tuple[list[str], bool]:
    """Up to `most` priors in words, each with the nodes that share it, and whether there are more."""
    nodes: dict[str, list[str]] = {}
    for node, text in priors:
        nodes.setdefault(text, []).append(node)
    return [f"for {listing(own, most_nodes)}, {text}" for text, own in nodes.items()][:most], len(nodes) > most


def _table(document: Document) -> Table:
    """The quantities that move most, with a column for each set of priors."""
    names, refits = StudyNames(document), document["other_priors"]["refits"]
    changes = [refit["change"] for refit in refits.values() if refit["change"]]
    compared = [name for name in document["study"]["quantities"] if any(name in each for each in changes)]

    def importance(name: str) -> float:
        return math.inf if name == compared[0] else max(each[name]["value"] for each in changes)

    letters = dict(zip(refits, string.ascii_uppercase, strict=False))
    columns = ["Quantity", "As given", *(f"Priors {letter}" for letter in letters.values())]
    table = Table("The results under other priors", columns)
    error = largest(each[name]["se"] for each in changes for name in most_notable(compared, FEW_ROWS, importance))
    table.note(
        f"Median, or for an indicator or a rank the mean (95% interval). "
        f"! marks a change of over {MATERIAL} SDs. Largest MCSE of a change: {error} SDs."
    )
    summary = {name: document["summary"][name] for name in compared}
    for name, row in table.select(summary, FEW_ROWS, importance, "those that move most").items():
        table.add(names.label(name), median_and_interval(row), *(_refitted(each, name) for each in refits.values()))
    if decision := document.get("decision"):
        best, others = decision["best"], [each["best"] for each in refits.values()]
        choices = (TableCell(names.label(other) or NO_VALUE, other not in ("", best)) for other in others)
        table.add("Best strategy", names.label(best), *choices)
        leads = [decision["advantage"], *(each["advantage"] for each in refits.values())]
        table.add(f"Lead of {names.label(best)} (MCSE)", *("{} ({})".format(*names.cells(each)) for each in leads))
    for name, refit in refits.items():
        listed, has_more = _by_prior(refit["priors"].items(), 8, MAX_STATED)
        stated = "; ".join([*listed, "and others, which the JSON lists"] if has_more else listed)
        table.note(f"{letters[name]}. {name}{'' if refit['converged'] else ' (not converged)'}: {stated}.")
    return table


def _refitted(refit: PriorRefit, quantity: str) -> TableCell:
    if not refit["converged"]:
        return TableCell(NO_VALUE)
    return flagged_if(is_material(refit["change"][quantity]), median_and_interval(refit["summary"][quantity]))


def _methods(record: Record, _: Citations) -> Iterator[str]:
    count = len(record.document["other_priors"]["refits"])
    yield (
        f"We refitted the model under {counted(count, 'other set')} of priors for the parameters that "
        f"the data bear on, and took a change of {MATERIAL} SDs in a median or an end of a 95% interval as notable."
    )


def _data(document: Document) -> FlatTables:
    rows = [
        flattened({"priors": name, "quantity": node, **row, "change": refit["change"][node], "best": refit["best"]})
        for name, refit in document["other_priors"]["refits"].items()
        for node, row in refit["summary"].items()
    ]
    return {"other_priors": rows}


SECTION = Section(
    "other-priors",
    "Would other priors change the answer?",
    _blocks,
    title_beside_trials="Would other priors change the answer?",
    results=("other_priors",),
    condition=lambda document: document["other_priors"]["refits"],
    question=KeyQuestion.DRIVE,
    within="estimates",
    findings=[FindingRule(_findings, 210)],
    methods=[MethodsText("Sensitivity", _methods, 81)],
    data=_data,
)
