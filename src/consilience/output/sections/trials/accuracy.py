"""The accuracy of diagnostic tests: sensitivity and specificity, and what follows from them."""

import statistics
from collections.abc import Callable, Iterable, Iterator

from consilience.analysis.results.document import Document
from consilience.analysis.trials.results import Accuracy, Predicted
from consilience.engine.sampling.fit import NodeSummary
from consilience.errors import listing
from consilience.output.blocks import Content, folded
from consilience.output.names import StudyNames
from consilience.output.plots import trials as figures
from consilience.output.rows import FlatRow, FlatTables, flattened
from consilience.output.section import Finding, FindingRule, KeyQuestion, Report, Section
from consilience.output.sections.trials import cells
from consilience.output.sections.trials.cells import PROPORTION
from consilience.output.sections.trials.outcomes import Remark, is_named, joined, sentence, titled
from consilience.output.sections.trials.studies import MAX_OPEN_DATA
from consilience.output.table import Table, flagged_if
from consilience.output.trial_reading import MODELS, studies
from consilience.output.wording import NO_VALUE, datum, share, signif

# With fewer studies than this, two SDs and their correlation rest largely on their priors.
MIN_STUDIES = 5
# An SD of the logits that is surely above this is a twofold difference in the odds between quite ordinary studies.
LARGE_SD = 0.35
TESTED = 1000


def _rates(test: Accuracy) -> dict[str, Predicted]:
    """Those that the studies estimate."""
    both = {"sensitivity": test["sensitivity"], "specificity": test["specificity"]}
    return {name: row for name, row in both.items() if name not in test.get("uninformed", ())}


def _blocks(report: Report) -> Iterator[Content]:
    document, names = report.document, list(report.document["accuracy"])
    for name, test in document["accuracy"].items():
        yield summary_table(document, name)
        if "uninformed" not in test:
            charts = [*figures.roc_charts(test), *figures.accuracy_forest_charts(test)]
            yield from figures.of_outcome(charts, name, names)
            yield _consequences_table(document, name)
        table = _studies_table(document, name)
        yield table if len(table.rows) <= MAX_OPEN_DATA else folded(table)


def _findings_of(remark: Callable[[Accuracy], Iterable[Remark]]) -> Callable[[Document, StudyNames], Iterable[Finding]]:
    def find(document: Document, _: StudyNames) -> Iterable[Finding]:
        remarks = ((name, each) for name, test in document["accuracy"].items() for each in remark(test))
        return joined(remarks, is_named(document))

    return find


def _estimate(test: Accuracy) -> Iterator[Remark]:
    rates = _rates(test)
    if lost := test.get("uninformed"):
        known = (
            f"The {name} is {cells.stated(PROPORTION, row)}. {cells.precision_of(PROPORTION, row)}"
            for name, row in rates.items()
        )
        detail = " ".join([*dict.fromkeys(map(sentence, lost.values())), *known])
        yield Remark(
            Finding(f"The studies cannot estimate the {listing(list(lost))}.", detail, "accuracy", True, brief=detail)
        )
        return
    headline = (
        f"The sensitivity is {cells.stated(PROPORTION, test['sensitivity'])}, and the specificity "
        f"{PROPORTION.summary(test['specificity'])}."
    )
    essential = [
        cells.precision_of(PROPORTION, max(rates.values(), key=lambda row: (not row["converged"], row["median_mcse"])))
    ]
    if new := [
        f"a {name} of {cells.limits(PROPORTION, row['predictive'])}"
        for name, row in rates.items()
        if "predictive" in row
    ]:
        essential.insert(0, f"In a new study, expect {listing(new)} (95% predictive intervals).")
    elif len(test["studies"]) > 1:
        essential.insert(0, "It assumes that both are the same in every study, which was not checked.")
    others = f", and also from {listing(test['other_evidence'], 3)}" if test["other_evidence"] else ""
    more = [
        f"That is from {studies(len(test['studies']))}, with {MODELS[test['model']]}{others}.",
        f"The likelihood ratio is {cells.positive(test['positive_likelihood_ratio'])} for a positive result, and "
        f"{cells.positive(test['negative_likelihood_ratio'])} for a negative one.",
    ]
    yield Remark(Finding(headline, " ".join([*essential, *more]), "accuracy", brief=" ".join(essential)))


def _heterogeneity(test: Accuracy) -> Iterator[Remark]:
    if "uninformed" in test or not (between := test.get("heterogeneity")):
        return
    sizes = listing([f"{cells.positive(between[name])} for {name}" for name in _rates(test)])
    size = f"The SD between studies, on the logit scale, is {sizes}."
    error = f"Monte Carlo error up to {signif(max(between[name]['median_mcse'] for name in _rates(test)), 1)}."
    correlation = f"The correlation of the two logits is {cells.DIFFERENCE.summary(between['correlation'])}."
    if between["correlation"]["q97.5"] < 0:
        correlation += " A negative one suggests that the studies used different thresholds."
    if large := [name for name in _rates(test) if between[name]["q2.5"] > LARGE_SD and len(test["studies"]) > 2]:
        headline = f"The studies differ greatly in {listing(large)}."
        detail = f"{size} {correlation} The summary is an average, which may not hold in any one setting. {error}"
        yield Remark(Finding(headline, detail, "accuracy", True, brief=size), "the studies differ greatly in accuracy")
    elif len(test["studies"]) < MIN_STUDIES:
        essential = f"{size} That rests largely on the priors, and so does the width of every interval."
        headline = "There are too few studies to show how much they differ."
        finding = Finding(headline, f"{essential} {error}", "accuracy", True, brief=essential)
        yield Remark(finding, "there are too few studies to show how much they differ")
    else:
        most = signif(max(between[name]["q97.5"] for name in _rates(test)), 2)
        headline = f"The studies may differ in accuracy, by an SD of up to {most} on the logit scale."
        finding = Finding(headline, f"{size} {correlation} {error}", "accuracy", brief="")
        yield Remark(finding, "the studies may differ in accuracy")


def _ratios(test: Accuracy) -> dict[str, NodeSummary]:
    if "uninformed" in test:
        return {}
    return {
        "positive likelihood ratio": test["positive_likelihood_ratio"],
        "negative likelihood ratio": test["negative_likelihood_ratio"],
        "diagnostic odds ratio": test["diagnostic_odds_ratio"],
    }


def summary_table(document: Document, name: str) -> Table:
    test = document["accuracy"][name]
    between = test.get("heterogeneity", {})
    columns = ["Quantity", "Estimate (95% CrI)", *(["In a new study"] if between else []), "MCSE"]
    table = Table(titled("Accuracy", name, document["accuracy"]), columns, document, main=True, wraps_headings=False)

    def add(label: str, text: str, new: str, error: str, is_converged: bool) -> None:
        table.add(label, flagged_if(not is_converged, text), *([new] if between else []), error)

    for label, row in _rates(test).items():
        new = cells.limits(PROPORTION, row["predictive"]) if "predictive" in row else NO_VALUE
        add(label.capitalize(), PROPORTION.summary(row), new, cells.error_of(PROPORTION, row), row["converged"])
    for label in test.get("uninformed", ()):
        add(label.capitalize(), cells.NOT_ESTIMABLE, NO_VALUE, NO_VALUE, True)
    for label, own in _ratios(test).items():
        add(label.capitalize(), cells.positive(own), NO_VALUE, signif(own["median_mcse"], 1), own["converged"])
    for label, own in between.items():
        is_sd = label != "correlation"
        text = cells.positive(own) if is_sd else cells.DIFFERENCE.summary(own)
        heading = f"SD of logit {label}" if is_sd else "Correlation of the logits"
        add(heading, text, NO_VALUE, signif(own["median_mcse"], 1), own["converged"])
    table.note("Median (95% credible interval, CrI), with the median's Monte Carlo error (MCSE).")
    if between:
        table.note(cells.NEW_TRIAL.format("study"))
    if any(row[1].flagged for row in table.rows):
        table.note("! Not converged.")
    return table


def _consequences_table(document: Document, name: str) -> Table:
    """What the summary means for some people who are tested, at the least, middle and greatest of the prevalences."""
    test = document["accuracy"][name]
    tables = [(each["tp"] + each["fn"], each["fp"] + each["tn"]) for each in test["studies"].values()]
    shares = [affected / (affected + others) for affected, others in tables if affected and others]
    columns = ["Prevalence", "True positives", "False negatives", "False positives", "True negatives"]
    table = Table(titled(f"Among {TESTED:,} people tested", name, document["accuracy"]), columns, document)

    def counts(people: float, row: Predicted) -> tuple[str, str]:
        right = [round(people * value) for value in (row["median"], row["q2.5"], row["q97.5"])]
        wrong = [round(people) - right[place] for place in (0, 2, 1)]
        return "{} ({} to {})".format(*right), "{} ({} to {})".format(*wrong)

    levels = (min(shares), statistics.median(shares), max(shares)) if shares else ()
    for affected in dict.fromkeys(max(1, round(TESTED * level)) for level in levels):
        found, cleared = counts(affected, test["sensitivity"]), counts(TESTED - affected, test["specificity"])
        table.add(share(affected, TESTED), *found, *reversed(cleared))
    table.note(
        "From the summary sensitivity and specificity (95% credible interval), at the least, median and greatest share "
        "with the condition in these studies. In a case-control study that share is not a prevalence. The Monte Carlo "
        "error is that of the summary."
    )
    return table


def _studies_table(document: Document, name: str) -> Table:
    columns = ["Study", "TP", "FP", "FN", "TN", "Sensitivity (95% CI)", "Specificity (95% CI)"]
    table = Table(titled("The studies of accuracy and their data", name, document["accuracy"]), columns)
    for study, row in document["accuracy"][name]["studies"].items():
        counts = map(datum, (row["tp"], row["fp"], row["fn"], row["tn"]))
        table.add(study, *counts, PROPORTION.interval(*row["sensitivity"]), PROPORTION.interval(*row["specificity"]))
    table.note("True and false positives and negatives, and each study's own exact 95% confidence intervals (CI).")
    return table


def _summary_rows(name: str, test: Accuracy) -> Iterator[FlatRow]:
    between = test.get("heterogeneity", {})
    spreads = {key if key == "correlation" else f"sd of logit {key}": row for key, row in between.items()}
    for quantity, row in {**_rates(test), **_ratios(test), **spreads}.items():
        yield {"test": name, "quantity": quantity, **flattened(row)}


def _study_rows(name: str, test: Accuracy) -> Iterator[FlatRow]:
    for study, row in test["studies"].items():
        own = {
            f"{quantity}{end}": value
            for quantity, values in (("sensitivity", row["sensitivity"]), ("specificity", row["specificity"]))
            for end, value in zip(("", "_lower", "_upper"), values, strict=True)
        }
        yield {"test": name, "study": study, **flattened(row, "sensitivity", "specificity"), **own}


def _flat(document: Document) -> FlatTables:
    tests = document["accuracy"].items()
    return {
        "accuracy": [row for name, test in tests for row in _summary_rows(name, test)],
        "accuracy_studies": [row for name, test in tests for row in _study_rows(name, test)],
    }


SECTION = Section(
    "accuracy",
    "How accurate is the test?",
    _blocks,
    results=("accuracy",),
    question=KeyQuestion.TOGETHER,
    findings=[
        FindingRule(_findings_of(_estimate), 15),
        FindingRule(_findings_of(_heterogeneity), 18, KeyQuestion.CONFLICT),
    ],
    data=_flat,
)
