"""What can be said when the checks find no conflict: what they could have missed, and what random effects absorb."""

from collections.abc import Iterator
from functools import partial

from consilience.criticism.heterogeneity import Heterogeneity
from consilience.errors import counted, listing
from consilience.report.findings import conflict, estimates
from consilience.report.findings.finding import Finding
from consilience.report.findings.limits import Limits
from consilience.report.wording import Names, figure, percentage
from consilience.results.document import Document

# The median I² from which heterogeneity is substantial, provided that its 95% interval is above the second.
SUBSTANTIAL, SURE = 0.5, 0.1


def heterogeneity(document: Document, names: Names) -> Iterator[Finding]:
    if large := _substantial(document):
        detail = " ".join(_measured(names.label(name), row) for name, row in list(large.items())[:3])
        detail += " The model takes that for natural variation, so a biased source among them can pass unnoticed."
        headline = (
            f"The groups of {listing(list(map(names.in_a_sentence, large)), 3)} differ by more than chance explains."
        )
        yield Finding(headline, detail, "heterogeneity", True)


def _substantial(document: Document) -> dict[str, Heterogeneity]:
    rows = document.get("heterogeneity", {})
    return {name: row for name, row in rows.items() if row["i2"]["median"] > SUBSTANTIAL and row["i2"]["q2.5"] > SURE}


def _measured(name: str, row: Heterogeneity) -> str:
    sd, i2 = (
        f"{written(each['median'])} ({written(each['q2.5'])} to {written(each['q97.5'])})"
        for each, written in ((row["sd"], partial(figure, digits=2)), (row["i2"], percentage))
    )
    return f"Between the {row['groups']:,} groups of {name}, the SD is {sd} and I² is {i2}."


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
    rows = document.get("conflict", {})
    limits = Limits.of({name: rows[name] for name in compared if name in rows})
    sentences += _reach(limits)
    large = _substantial(document)
    slight = [(name, row) for name, row in document.get("heterogeneity", {}).items() if name not in large]
    sentences += [_measured(names.label(name), row) for name, row in slight[:2]]
    unchecked = [
        conflict.spoken(name, check.kind)
        for name, check in checks.items()
        if check.kind != "prior" and not check.tested
    ]
    if unchecked:
        sentences.append(f"There was no check of {listing(unchecked, 4)}.")
    doubts = (part(document, names) for part in (conflict.asked_splits, conflict.outliers, estimates.misfit))
    opening = "No conflict was found"
    if large or any(finding.caution for found in doubts for finding in found):
        opening = "No one source stands out"
    if unchecked:
        opening += " where that could be checked"
    if limits.typical:
        headline = f"{opening}, but a bias of up to {limits.typical} in a typical source could have been missed."
    elif not (limits.ratios or limits.differences):
        headline = "It is not known whether the checks had the power to find a conflict."
    else:
        headline = "The checks had little power to find a conflict."
    yield Finding(headline, " ".join(sentences), "conflict", caution=not limits.typical, reassures=bool(limits.typical))


def _reach(limits: Limits) -> Iterator[str]:
    def stated(name: str) -> str:
        return f"{limits.size(name)} in {conflict.spoken(name, limits.rows[name]['kind'])}"

    spans = [
        stated(own[-1])
        if limits.size(own[0]) == limits.size(own[-1])
        else f"from {stated(own[0])} to {stated(own[-1])}"
        for own in (limits.ratios, limits.differences)
        if own
    ]
    if spans:
        yield f"To be found 19 times in 20, a bias would have to be {', or '.join(spans)}."
