"""Which evidence is at odds, and how sure that is."""

import math
from collections.abc import Iterator

from consilience.analysis.criticism.conflict.checks import CONFLICT_BELOW
from consilience.analysis.results.document import Document
from consilience.errors import listing
from consilience.output.report.findings.finding import Finding
from consilience.output.report.findings.limits import Limits
from consilience.output.report.verdicts import Dispute, Verdict, disputes, spoken, verdicts
from consilience.output.report.wording import Names, digits_for, figure, p_value

# Within a source that agrees with the rest as a whole, only a gross outlier is worth a sentence.
OUTLIER_BELOW = 0.01


def conflicts(document: Document, names: Names) -> Iterator[Finding]:
    checks = automatic_checks(document)
    tested = [name for name, check in checks.items() if check.tested]
    suspects = [name for name in tested if checks[name].suspect]
    told = disputes(checks)
    for name, dispute in told.items():
        yield _conflict(name, dispute, checks, len(tested), names)
    if rest := [name for name in suspects if not checks[name].examined]:
        headline = (
            f"{_spoken(rest, checks, True)} {'is' if len(rest) == 1 else 'are'} surprising{' too' if told else ''}."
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


def automatic_checks(document: Document) -> dict[str, Verdict]:
    return {name: check for name, check in verdicts(document).items() if check.kind != "split"}


def _unpredicted(document: Document, suspects: list[str]) -> list[str]:
    """A split sees a source only at a few nodes. Its prediction sees every value. Another's conflict may explain it."""
    rows = {} if suspects else document.get("sources", {})
    return [
        name for name, row in rows.items() if len(row["observations"]) > 1 and row["loo_p_adjusted"] < OUTLIER_BELOW
    ]


def _conflict(name: str, dispute: Dispute, checks: dict[str, Verdict], count: int, names: Names) -> Finding:
    """The parties are named in the study's order, and none is singled out: which has the least p is often chance."""
    check, parties, adjusted = checks[name], dispute.parties, dispute.adjusted
    tested = [each for each in parties if checks[each].tested]
    sure, subject = adjusted < CONFLICT_BELOW, _spoken(parties, checks, opening=True)
    verb = "conflict" if sure else "appear to conflict"
    if camps := dispute.camps:
        headline = f"{_spoken(camps[0], checks, opening=True)} {verb} with {_spoken(camps[1], checks)}."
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
        values = [f"{value} for {_spoken([each], checks)}" for value, each in zip(values, tested, strict=True)]
    allowing = f"; {p_value(adjusted)} after allowing for {count:,} checks" if count > 1 else ""
    evidence = f"The evidence for this is {strength} (p: {listing(values)}{allowing})."
    if camps:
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
    if dragged := [each for each in checks if each in dispute.dragged]:
        verb = "is" if len(dragged) == 1 else "are"
        detail += f" {_spoken(dragged, checks, opening=True)} {verb} surprising"
        needed = {other for each in dragged for other in checks[each].explained_by}
        if needed <= set(parties):
            detail += " only because of this conflict."
        else:
            detail += f" too, but not without {_spoken([each for each in checks if each in needed], checks)}."
    return Finding(headline, detail, "conflict", True)


def _spoken(names: list[str], checks: dict[str, Verdict], opening: bool = False) -> str:
    words = [spoken(name, checks[name].kind) for name in names]
    return f"T{listing(words)[1:]}" if opening and words[0] != names[0] else listing(words)


def asked_splits(document: Document, _: Names) -> Iterator[Finding]:
    rows = {name: row for name, row in document.get("conflict", {}).items() if row["kind"] == "split"}
    untested = [f"“{name}”" for name, row in rows.items() if math.isnan(row["p"])]
    caveat = f" There is no p for {listing(untested, 4)}; the table says why." * bool(untested)
    if suspects := [name for name, row in rows.items() if row["suspect"]]:
        row = rows[suspects[0]]
        parts = {node: part for node, part in row["by_node"].items() if part["p"] >= 0}
        node = min(parts, key=lambda node: parts[node]["p"], default=row["nodes"][0])
        direct, indirect = (
            figure(side["median"], digits_for(side["median"], side["sd"]))
            for part in [parts.get(node, row)]
            for side in (part["direct"], part["indirect"])
        )
        verb = (
            "disagree" if all(rows[name]["p_adjusted"] < CONFLICT_BELOW for name in suspects) else "appear to disagree"
        )
        adjusted = f"; {p_value(row['p_adjusted'])} adjusted" * (len(rows) > 1)
        first = f"In “{suspects[0]}”, the" if len(suspects) > 1 else "The"
        detail = (
            f"{first} direct evidence puts {node} at {direct}, and the rest at {indirect} "
            f"(p: {p_value(row['p'])}{adjusted})."
        )
        headline = f"Direct and indirect evidence {verb} on {listing([f'“{name}”' for name in suspects], 4)}."
        yield Finding(headline, detail + caveat, "splits", True)
    elif tested := {name: row["p"] for name, row in rows.items() if not math.isnan(row["p"])}:
        least = min(tested, key=tested.__getitem__)
        where = f"the study's {len(tested)} splits" if len(tested) > 1 else "the study's split"
        detail = f"The p is {p_value(tested[least])}."
        if len(tested) > 1:
            detail = (
                f"The least p is {p_value(tested[least])}, for “{least}”, or {p_value(rows[least]['p_adjusted'])} "
                "after allowing for the number of splits."
            )
        limits = Limits.of({name: rows[name] for name in tested})
        missed = f"a difference of up to {limits.typical}" if limits.typical else "one"
        headline = f"No disagreement was found in {where}, but {missed} could have been missed."
        yield Finding(headline, f"{detail}{caveat}", "splits", reassures=True)
    elif rows:
        yield Finding("The study's splits could not be made.", caveat.strip(), "conflict", True)


def outliers(document: Document, names: Names) -> Iterator[Finding]:
    """A split compares a source as a whole, and can miss one wild value in it."""
    checks = verdicts(document)
    excused = {
        node for check in checks.values() if check.suspect or len(check.evidence) == 1 for node in check.evidence
    }
    rows = {name: row for name, row in document.get("cross_validation", {}).items() if name not in checks}
    wild = [name for name, row in rows.items() if row["p_adjusted"] < OUTLIER_BELOW and name not in excused]
    if wild and checks:
        verb, pronoun = ("is an outlier", "it") if len(wild) == 1 else ("are outliers", "them")
        adjusted = p_value(max(rows[name]["p_adjusted"] for name in wild))
        which = "adjusted p" if len(wild) == 1 else "largest adjusted p"
        detail = f"All the other observations would not have predicted {pronoun} ({which}: {adjusted})."
        detail += " That may be a result of the conflict." * any(check.suspect for check in checks.values())
        yield Finding(f"{listing(list(map(names.observation, wild)), 3)} {verb}.", detail, "fit", True)
