"""What to decide, and what perfect information would be worth."""

import math
from collections.abc import Iterator

from consilience.decision.appraisal import too_close_to_call
from consilience.decision.stakes import Decision
from consilience.errors import listing
from consilience.report.findings.finding import Finding
from consilience.report.wording import Names, percentage
from consilience.results.document import Document


def best_strategy(document: Document, names: Names) -> Iterator[Finding]:
    if not (decision := document.get("decision")):
        return
    best, second = names.label(decision["best"]), names.label(decision["runner_up"])
    advantage = decision["advantage"]
    close = too_close_to_call(decision)
    yield Finding(
        f"{best} and {second} tie."
        if advantage["value"] == 0
        else f"{best} is ahead, but it is too close to call."
        if close
        else f"{best} is the best strategy.",
        f"Its expected net benefit is {names.money(advantage['value'])} above that of the next best, {second} "
        f"(Monte Carlo error {names.money(advantage['se'], 2)}). The probability that it is the best is "
        f"{percentage(decision['probability_best'][decision['best']])}.",
        "decision",
        close,
    )
    yield from _price_range(decision, names)


def perfect_information(document: Document, names: Names) -> Iterator[Finding]:
    if not (decision := document.get("decision")):
        return
    if (evpi := decision["evpi"])["value"] == 0:
        detail = f"None of {decision['draws']:,} draws favours another strategy, so the EVPI is estimated as 0."
        yield Finding("Removing all uncertainty would be worth too little to measure.", detail, "decision")
        return
    scaled = f" That includes a multiplier of {names.multiplier(decision)}, for the people or years affected."
    rough = evpi["se"] > 0.1 * evpi["value"]
    yield Finding(
        f"Removing all uncertainty would be worth {'very roughly' if rough else 'about'} "
        f"{names.money(evpi['value'], 1 if rough else 2)}.",
        f"The expected value of perfect information (EVPI) is {names.with_error(evpi)}."
        f"{scaled * (decision['multiplier'] != 1)} No research on this decision is worth more, if the model is right.",
        "decision",
    )


def _price_range(decision: Decision, names: Names) -> Iterator[Finding]:
    """The prices of a unit of effect between which the best strategy stays so."""
    rows, best = decision.get("incremental", {}), decision["best"]
    if best not in rows or rows[best]["status"] != "frontier":
        return
    icers, label = decision["icer"], names.label
    dearer = next(
        (name for name, row in rows.items() if row["status"] == "frontier" and row["against"] == [best]), None
    )
    ends = [(side, name) for side, name in (("above", best), ("below", dearer)) if name and math.isfinite(icers[name])]
    limits = " and ".join(f"{side} {names.money(icers[name])}" for side, name in ends)
    headline = f"{label(best)} is best at any willingness to pay{f' {limits}' * bool(limits)}."
    sentences = [f"Here a unit of effect is valued at {names.money(decision['willingness_to_pay'], 4)}."]
    sentences += [
        f"{label(name)} costs {names.with_error({'value': icers[name], 'se': rows[name]['icer_mcse']})} for each unit "
        f"that it gains over {label(rows[name]['against'][0])}."
        for _, name in ends
    ]
    if beaten := [label(name) for name, row in rows.items() if row["status"] != "frontier"]:
        verb = "are" if len(beaten) > 1 else "is"
        sentences.append(f"{listing(beaten)} {verb} best at no price: another, or a mix of two, gives more for less.")
    yield Finding(headline, " ".join(sentences), "costs")
