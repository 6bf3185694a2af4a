"""What the results say, in plain words and in order of importance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from consilience.decision.appraisal import too_close_to_call
from consilience.errors import counted, listing
from consilience.report.wording import Names, decimals, digits_for, figure, p_value, percentage
from consilience.results.document import Document

QUANTITIES_IN_WORDS = 3
MOST_CONFLICTS = 4


@dataclass(frozen=True)
class Finding:
    """`section` is the part of the report that backs it."""

    headline: str
    detail: str
    section: str
    caution: bool = False


def findings(document: Document) -> list[Finding]:
    names = Names(document)
    parts = (_convergence, _decision, _conflicts, _robustness, _influence, _estimates)
    return [finding for part in parts for finding in part(document, names)]


def _convergence(document: Document, _: Names) -> Iterator[Finding]:
    if not document["converged"]:
        detail = "Every number here may be wrong. The warnings say what failed and what to try."
        yield Finding("The sampler did not converge: do not rely on these results.", detail, "computation", True)


def _decision(document: Document, names: Names) -> Iterator[Finding]:
    if not (decision := document.get("decision")):
        return
    best, second = names.label(decision["best"]), names.label(decision["runner_up"])
    advantage, evpi = decision["advantage"], decision["evpi"]
    close = too_close_to_call(decision)
    yield Finding(
        f"{best} is ahead, but it is too close to call." if close else f"{best} is the best strategy.",
        f"Its expected net benefit is {names.money(advantage['value'])} above that of the next best, {second} "
        f"(Monte Carlo error {names.money(advantage['se'], 2)}). The probability that it is the best is "
        f"{percentage(decision['probability_best'][decision['best']])}.",
        "decision",
        close,
    )
    if evpi["value"] == 0:
        detail = f"None of {decision['draws']:,} draws favours another strategy, so the EVPI is estimated as 0."
        yield Finding("If the model is right, more research would not change the decision.", detail, "decision")
        return
    scaled = f", after the study's multiplier of {decision['multiplier']:,.6g}" * (decision["multiplier"] != 1)
    yield Finding(
        f"Removing all uncertainty would be worth about {names.money(evpi['value'], 2)}.",
        f"The expected value of perfect information (EVPI) is {names.money(evpi['value'])}{scaled} (Monte Carlo error "
        f"{names.money(evpi['se'], 2)}). No research on this decision is worth more, if the model is right.",
        "decision",
    )


def _conflicts(document: Document, _: Names) -> Iterator[Finding]:
    if not (checks := document.get("sources")):
        return
    tested = [name for name, check in checks.items() if not math.isnan(check["loo_p_adjusted"])]
    suspects = sorted((name for name in tested if checks[name]["suspect"]), key=lambda name: checks[name]["loo_p"])
    unchecked = [name for name in checks if name not in set(tested)]
    caveat = f" The other evidence could not check {listing(unchecked, 4)}." if unchecked else ""

    def evidence(group: list[str]) -> str:
        adjusted = max(checks[name]["loo_p_adjusted"] for name in group)
        strength = "strong" if adjusted < 0.01 else "clear" if adjusted < 0.05 else "moderate"
        each = listing([p_value(checks[name]["loo_p"]) for name in group])
        allowing = f"; {p_value(adjusted)} after allowing for {len(tested):,} checks" * (len(tested) > 1)
        return f"The evidence for this is {strength} (p: {each}{allowing})."

    told: set[str] = set()
    found = []
    for name in suspects:
        partners = [other for other in checks[name]["cleared_by"] if name in checks[other]["cleared_by"]]
        if name in told or (checks[name]["cleared_by"] and not partners):
            continue
        group = [other for other in checks if other in {name, *partners}]
        dragged = [other for other in suspects if name in checks[other]["cleared_by"] and other not in group]
        told.update(group, dragged)
        if partners:
            headline = f"{listing(group)} conflict."
            detail = (
                "Each is surprising given all the other evidence, and leaving out one clears the other. "
                f"{evidence(group)} The data cannot say which is at fault: that needs knowledge of the sources."
            )
        else:
            headline = f"{name} conflicts with the other evidence."
            detail = f"The rest would not have predicted it. {evidence(group)}"
        detail += f" Leaving out {name} also clears {listing(dragged)}." if dragged else ""
        found.append(Finding(headline, detail, "conflict", True))
    yield from found[:MOST_CONFLICTS]
    shown = " ".join(finding.headline + finding.detail for finding in found[:MOST_CONFLICTS])
    if rest := [name for name in suspects if name not in told or (len(found) > MOST_CONFLICTS and name not in shown)]:
        headline = f"{listing(rest)} {'also ' * bool(found)}{'is' if len(rest) == 1 else 'are'} at odds with the rest."
        yield Finding(headline, "See each source's leave-out p-value.", "conflict", True)
    if tested and not suspects:
        detail = f"No source is surprising given the others, after allowing for {counted(len(tested), 'check')}."
        yield Finding("No conflict was found in the evidence.", detail + caveat, "conflict")
    elif not tested:
        detail = "No source could be compared with a prediction from the others."
        yield Finding("The evidence could not be checked for conflict.", detail, "conflict", True)


def _robustness(document: Document, names: Names) -> Iterator[Finding]:
    if not (decision := document.get("decision")) or too_close_to_call(decision):
        return
    checks, scenarios = document.get("sources", {}), document.get("scenarios", {})
    choices = {f"without {name}": check["best"] if check["converged"] else "" for name, check in checks.items()}
    for name, scenario in scenarios.items():
        usable = scenario["converged"] and "decision" in scenario and not too_close_to_call(scenario["decision"])
        choices[f"in the scenario “{name}”"] = scenario["decision"]["best"] if usable else ""
    changed = [
        f"{names.label(best)} is best {case}" for case, best in choices.items() if best not in ("", decision["best"])
    ]
    unknown = [case for case, best in choices.items() if not best]
    caveat = f" There is no clear answer {listing(unknown, 3)}." if unknown else ""
    section = "scenarios" if scenarios else "conflict"
    if changed:
        yield Finding(
            "The decision depends on which evidence is used.", f"{listing(changed, 4)}.{caveat}", section, True
        )
    elif len(unknown) < len(choices):
        cases = ["when any one source is left out"] * bool(checks) + ["in every scenario"] * bool(scenarios)
        where = "wherever that could be checked" if unknown else listing(cases)
        detail = f"{names.label(decision['best'])} stays the best {where}.{caveat}"
        yield Finding("The decision stands when evidence is left out.", detail, section)


def _influence(document: Document, names: Names) -> Iterator[Finding]:
    """The source that most moves the study's first quantity."""
    if not (quantities := document["study"]["quantities"]):
        return
    checks, quantity = document.get("sources", {}), quantities[0]
    rows = {
        source: row[quantity]
        for source, row in document.get("influence", {}).items()
        if quantity in row and (source not in checks or checks[source]["converged"])
    }
    if not (rows := {source: row for source, row in rows.items() if abs(row["shift"]) > 3 * row["shift_mcse"]}):
        return
    source = max(rows, key=lambda name: abs(rows[name]["shift"]))
    row, full = rows[source], document["summary"][quantity]
    if len(document["influence"]) > 1 and not full["heavy_tail"]:
        digits = digits_for(full["mean"], full["sd"])
        yield Finding(
            f"{source} has the most influence on {names.in_a_sentence(quantity)}.",
            f"Without it, the estimate moves from {figure(full['mean'], digits)} to {figure(row['mean'], digits)}, "
            f"which is {decimals(abs(row['shift']), 1)} standard deviations, and its SD goes from "
            f"{figure(full['sd'], 2)} to {figure(row['sd'], 2)}.",
            "influence",
        )


def _estimates(document: Document, names: Names) -> Iterator[Finding]:
    sentences = []
    for quantity in document["study"]["quantities"][:QUANTITIES_IN_WORDS]:
        row = document["summary"][quantity]
        if math.isnan(row["median"]):
            continue
        digits = digits_for(row["median"], (row["q97.5"] - row["q2.5"]) / 4)
        centre = f"median {figure(row['median'], digits)}" if row["heavy_tail"] else figure(row["mean"], digits)
        interval = f"{figure(row['q2.5'], digits)} to {figure(row['q97.5'], digits)}"
        sentences.append(f"{names.label(quantity)}: {centre} ({interval}).")
    if sentences:
        yield Finding("The main estimates, with 95% credible intervals.", " ".join(sentences), "estimates")
