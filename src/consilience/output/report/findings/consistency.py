"""What can be said when the checks find no conflict: what they could have missed, and what random effects absorb."""

import math
from collections.abc import Iterator
from functools import partial

from consilience.analysis.criticism.heterogeneity import Heterogeneity
from consilience.analysis.results.document import Document
from consilience.errors import counted, listing
from consilience.output.report.findings import conflict, estimates
from consilience.output.report.findings.finding import Finding
from consilience.output.report.findings.limits import Limits
from consilience.output.report.verdicts import spoken
from consilience.output.report.wording import Names, decimals, figure, p_value, percentage

# The median I² from which heterogeneity is substantial, provided that its 95% interval is above the second.
SUBSTANTIAL, SURE = 0.5, 0.1
# The usual level for a test of heterogeneity, which has little power.
SCATTER_BELOW = 0.1


def heterogeneity(document: Document, names: Names) -> Iterator[Finding]:
    if large := _substantial(document):
        detail = " ".join(_measured(names.label(name), row) for name, row in list(large.items())[:3])
        verb = "takes" if len(large) == 1 else "take"
        detail += " The model takes that for natural variation, so a biased source among them can pass unnoticed."
        subject = listing(list(map(names.in_a_sentence, large)), 3)
        headline = f"The evidence varies more than chance explains, which {subject} {verb} up."
        yield Finding(headline, detail, "heterogeneity", True)


def _substantial(document: Document) -> dict[str, Heterogeneity]:
    rows = document.get("heterogeneity", {})
    return {name: row for name, row in rows.items() if row["i2"]["median"] > SUBSTANTIAL and row["i2"]["q2.5"] > SURE}


def _measured(name: str, row: Heterogeneity) -> str:
    sd, i2 = (
        f"{written(each['median'])} ({written(each['q2.5'])} to {written(each['q97.5'])})"
        for each, written in ((row["sd"], partial(figure, digits=2)), (row["i2"], percentage))
    )
    return f"For {name}, the SD between the {row['groups']:,} groups is {sd} and I² is {i2}."


def no_conflict(document: Document, names: Names) -> Iterator[Finding]:
    checks = conflict.automatic_checks(document)
    if not checks or any(conflict.conflicts(document, names)):
        return
    tested = [name for name, check in checks.items() if check.tested]
    compared = [name for name in tested if checks[name].kind != "prior"]
    if not compared:
        detail = "No source could be compared with a prediction from the others."
        yield Finding("The evidence could not be checked for conflict.", detail, "conflict", True)
        return
    sentences = [f"No source is surprising given the others, after allowing for {counted(len(tested), 'check')}."]
    if few := sum(checks[name].p < 0.05 for name in tested):
        expected = figure(len(tested) / 20, 1 if len(tested) < 200 else 2)
        sentences.append(f"{few:,} had a p under 0.05, where chance alone would give about {expected}.")
    sentences += (scatter := list(_scatter(document)))
    rows = document.get("conflict", {})
    limits = Limits.of({name: rows[name] for name in compared if name in rows})
    sentences += _reach(limits)
    large = _substantial(document)
    slight = [(name, row) for name, row in document.get("heterogeneity", {}).items() if name not in large]
    sentences += [_measured(names.label(name), row) for name, row in slight[:2]]
    unchecked = [
        spoken(name, check.kind) for name, check in checks.items() if check.kind != "prior" and not check.tested
    ]
    for name, row in rows.items():
        if row["unchecked"]:
            whole = spoken(name, row["kind"])
            unchecked += (
                [f"the effects in {whole}"]
                if row["unchecked"] == row["evidence"]
                else map(names.observation, row["unchecked"])
            )
    if unchecked := list(dict.fromkeys(unchecked)):
        sentences.append(f"There was no check of {listing(unchecked, 4)}.")
    doubts = (part(document, names) for part in (conflict.asked_splits, conflict.outliers, estimates.misfit))
    opening = "No conflict was found"
    if large or scatter or any(finding.caution for found in doubts for finding in found):
        opening = "No one source stands out"
    if unchecked:
        opening += " where that could be checked"
    if limits.typical:
        headline = f"{opening}, but a bias of up to {limits.typical} could have been missed."
    elif not any(math.isfinite(row["detectable"]) for row in limits.rows.values()):
        headline = "It is not known whether the checks had the power to find a conflict."
    else:
        headline = "The checks had little power to find a conflict."
    yield Finding(headline, " ".join(sentences), "conflict", caution=not limits.typical, reassures=bool(limits.typical))


def _scatter(document: Document) -> Iterator[str]:
    """With no random effect to measure it, heterogeneity shows only as many small departures."""
    if (fit := document.get("fit")) and fit.get("ppp", 1) < SCATTER_BELOW:
        yield (
            "Together they scatter more than the model expects: the residual deviance is "
            f"{decimals(fit['residual_deviance'], 1)} for {counted(fit['observations'], 'observation')} "
            f"(posterior predictive p: {p_value(fit['ppp'])})."
        )


def _reach(limits: Limits) -> Iterator[str]:
    def stated(name: str) -> str:
        return f"{limits.size(name)} in {spoken(name, limits.rows[name]['kind'])}"

    spans = []
    if ends := limits.ratios[:1] + limits.ratios[-1:]:
        if limits.size(ends[0]) != limits.size(ends[1]):
            spans.append(f"from {stated(ends[0])} to {stated(ends[1])}")
        else:
            where = listing([spoken(name, limits.rows[name]["kind"]) for name in limits.ratios], 3)
            spans.append(f"{limits.size(ends[0])} in {where}")
    if ends := list(dict.fromkeys(limits.differences[:1] + limits.differences[-1:])):
        spans.append(listing(list(map(stated, ends))) + (", for example" if len(limits.differences) > 2 else ""))
    if spans:
        yield f"To be found 19 times in 20, a bias would have to be {'; or '.join(spans)}."
