"""Which evidence is at odds, and how sure that is."""

import math
from collections.abc import Iterator

from consilience.criticism.conflict.checks import CONFLICT_BELOW
from consilience.errors import counted, listing
from consilience.report.findings.finding import Finding
from consilience.report.verdicts import Dispute, Verdict, blamed, verdicts
from consilience.report.wording import Names, digits_for, figure, p_value
from consilience.results.document import Document

# Within a source that agrees with the rest as a whole, only a gross outlier is worth a sentence.
OUTLIER_BELOW = 0.01


def conflicts(document: Document, _: Names) -> Iterator[Finding]:
    checks = {name: check for name, check in verdicts(document).items() if check.kind != "split"}
    tested = [name for name, check in checks.items() if check.tested]
    suspects = sorted((name for name in tested if checks[name].suspect), key=lambda name: checks[name].p)
    told: set[str] = set()
    for name in blamed(checks):
        check = checks[name]
        # One source may conflict with several; it is named first, and they are not told of again.
        central = all(len(checks[other].conflicts_with) <= len(check.conflicts_with) for other in check.conflicts_with)
        if check.examined and not check.explained_by and name not in told and central:
            told.update([name, *check.conflicts_with])
            yield _conflict(name, checks, len(tested))
    if rest := [name for name in suspects if not checks[name].examined]:
        headline = f"{listing(rest, 4)} {'is' if len(rest) == 1 else 'are'} surprising{' too' * bool(told)}."
        yield Finding(headline, "That may be a result of other conflicts; it was not settled.", "conflict", True)
    if odd := _unpredicted(document, suspects):
        detail = (
            f"The other evidence would not have predicted {'its' if len(odd) == 1 else 'their'} values (adjusted "
            f"leave-out p: {p_value(document['sources'][odd[0]]['loo_p_adjusted'])}), though no split shows a shift. "
            "Look for a wild value, a different spread or a trend."
        )
        yield Finding(f"{listing(odd, 4)} {'is' if len(odd) == 1 else 'are'} out of line.", detail, "influence", True)
    elif checks and not suspects:
        yield _all_clear(checks, tested)


def _unpredicted(document: Document, suspects: list[str]) -> list[str]:
    """A split sees a source only at a few nodes. Its prediction sees every value. Another's conflict may explain it."""
    rows = {} if suspects else document.get("sources", {})
    odd = [name for name, row in rows.items() if len(row["observations"]) > 1 and row["loo_p_adjusted"] < OUTLIER_BELOW]
    return sorted(odd, key=lambda name: rows[name]["loo_p"])


def _conflict(name: str, checks: dict[str, Verdict], count: int) -> Finding:
    check, partners = checks[name], checks[name].conflicts_with
    dispute = Dispute.around(name, checks)
    group, dragged, adjusted = dispute.parties, dispute.dragged, dispute.adjusted
    sure = adjusted < CONFLICT_BELOW
    verb = "conflicts" if sure else "appears to conflict"
    if len(group) == 2:
        headline = f"{_spoken(group, checks, opening=True)} {'conflict' if sure else 'appear to conflict'}."
    else:
        other = {"prior": "the data", "group": "the other groups"}.get(check.kind, "the rest of the evidence")
        headline = f"{_spoken([name], checks, opening=True)} {verb} with {_spoken(partners, checks) or other}."
    strength = "strong" if adjusted < 0.01 else "clear" if sure else "moderate, and could be chance"
    allowing = f"; {p_value(adjusted)} after allowing for {count:,} checks" * (count > 1)
    evidence = (
        f"The evidence for this is {strength} (p: {listing([p_value(checks[each].p) for each in group])}{allowing})."
    )
    if partners:
        detail = (
            f"Each is surprising given all the other evidence, and leaving out one side clears the other. {evidence} "
            "The data cannot say which is at fault: that needs knowledge of the sources."
        )
    elif check.kind == "prior":
        detail = f"The data alone put it where the prior gives little probability. {evidence}"
    elif check.kind == "group":
        detail = f"The other groups would not have predicted {listing(check.evidence, 4)}. {evidence}"
    else:
        detail = f"The other sources and the priors would not have predicted it. {evidence}"
    if dragged:
        detail += (
            f" Leaving out {_spoken(checks[dragged[0]].explained_by, checks)} also clears {_spoken(dragged, checks)}."
        )
    return Finding(headline, detail, "conflict", True)


def _spoken(names: list[str], checks: dict[str, Verdict], opening: bool = False) -> str:
    """A source keeps the name that the study gave it. "Prior of a" and "Group of b" are ours, and need an article."""
    words = [name if checks[name].kind == "source" else f"the {name[0].lower()}{name[1:]}" for name in names]
    return f"T{listing(words)[1:]}" if opening and words[0] != names[0] else listing(words)


def _all_clear(checks: dict[str, Verdict], tested: list[str]) -> Finding:
    unchecked = [name for name, check in checks.items() if check.kind == "source" and not check.tested]
    if not any(checks[name].kind != "prior" for name in tested):
        detail = "No source could be compared with a prediction from the others."
        detail += f" The data do not contradict the {'prior' if len(tested) == 1 else 'priors'}." * bool(tested)
        return Finding("The evidence could not be checked for conflict.", detail, "conflict", True)
    detail = f"No source is surprising given the others, after allowing for {counted(len(tested), 'check')}."
    if few := sum(checks[name].p < 0.05 for name in tested):
        expected = figure(len(tested) / 20, 1 if len(tested) < 200 else 2)
        detail += f" {few:,} had a p under 0.05, where chance alone would give about {expected}."
    if unchecked:
        headline = "No conflict was found in the evidence that could be checked."
        return Finding(headline, f"{detail} The other evidence could not check {listing(unchecked, 4)}.", "conflict")
    return Finding("No conflict was found: the evidence is consistent.", detail, "conflict")


def asked_splits(document: Document, _: Names) -> Iterator[Finding]:
    rows = {name: row for name, row in document.get("conflict", {}).items() if row["kind"] == "split"}
    untested = [f"“{name}”" for name, row in rows.items() if math.isnan(row["p"])]
    caveat = f" There is no p for {listing(untested, 4)}; the table says why." * bool(untested)
    if ordered := [f"“{name}”" for name, row in rows.items() if row.get("note")]:
        caveat += f" For {listing(ordered, 3)}, the p depends on which node is named first; the table says why."
    suspects = sorted((name for name, row in rows.items() if row["suspect"]), key=lambda name: rows[name]["p"])
    if suspects:
        row = rows[suspects[0]]
        direct, indirect = (
            figure(side["median"], digits_for(side["median"], side["sd"])) for side in (row["direct"], row["indirect"])
        )
        verb = "disagree" if row["p_adjusted"] < CONFLICT_BELOW else "appear to disagree"
        adjusted = f"; {p_value(row['p_adjusted'])} adjusted" * (len(rows) > 1)
        first = f"In “{suspects[0]}”, the" if len(suspects) > 1 else "The"
        detail = (
            f"{first} direct evidence puts {row['nodes'][0]} at {direct}, and the rest at {indirect} "
            f"(p: {p_value(row['p'])}{adjusted})."
        )
        headline = f"Direct and indirect evidence {verb} on {listing([f'“{name}”' for name in suspects], 4)}."
        yield Finding(headline, detail + caveat, "splits", True)
    elif tested := {name: row["p"] for name, row in rows.items() if not math.isnan(row["p"])}:
        least = min(tested, key=tested.__getitem__)
        where = f"each of the study's {len(tested)} splits" if len(tested) > 1 else "the study's split"
        detail = f"The p is {p_value(tested[least])}.{caveat}"
        if len(tested) > 1:
            detail = (
                f"The least p is {p_value(tested[least])}, for “{least}”, or {p_value(rows[least]['p_adjusted'])} "
                f"after allowing for the number of splits.{caveat}"
            )
        yield Finding(f"Direct and indirect evidence are compatible in {where}.", detail, "splits")
    elif rows:
        yield Finding("The study's splits could not be made.", caveat.strip(), "conflict", True)


def outliers(document: Document, names: Names) -> Iterator[Finding]:
    """A split compares a source as a whole, and can miss one wild value in it."""
    checks = verdicts(document)
    excused = {
        node for check in checks.values() if check.suspect or len(check.evidence) == 1 for node in check.evidence
    }
    rows = {name: row for name, row in document.get("cross_validation", {}).items() if name not in checks}
    wild = sorted(
        (name for name, row in rows.items() if row["p_adjusted"] < OUTLIER_BELOW and name not in excused),
        key=lambda name: rows[name]["p"],
    )
    if wild and checks:
        verb, pronoun = ("is an outlier", "it") if len(wild) == 1 else ("are outliers", "them")
        adjusted = p_value(rows[wild[0]]["p_adjusted"])
        detail = f"All the other observations would not have predicted {pronoun} (adjusted p: {adjusted})."
        detail += " That may be a result of the conflict." * any(check.suspect for check in checks.values())
        yield Finding(f"{listing(list(map(names.observation, wild)), 3)} {verb}.", detail, "fit", True)
