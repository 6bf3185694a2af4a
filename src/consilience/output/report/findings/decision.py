"""What to decide, and what perfect information would be worth."""

import math
from collections.abc import Iterator

from consilience.analysis.decision.appraisal import too_close_to_call
from consilience.analysis.decision.stakes import Decision
from consilience.analysis.results.document import Document, Outcome
from consilience.errors import listing
from consilience.output.report.findings.finding import Finding
from consilience.output.report.wording import Names, chance_of_being_best


def clear_choice(outcome: Outcome) -> str:
    """The best strategy; empty if there is no decision, or the draws cannot settle it."""
    decision = outcome.get("decision")
    return decision["best"] if decision and not too_close_to_call(decision) and "unexamined" not in decision else ""


def best_strategy(document: Document, names: Names) -> Iterator[Finding]:
    if not (decision := document.get("decision")):
        return
    best, second, advantage = names.label(decision["best"]), names.label(decision["runner_up"]), decision["advantage"]
    sentences = [
        f"Its expected net benefit is {names.money(advantage['value'])} above that of the next best, {second} "
        f"(Monte Carlo error {names.money(advantage['se'], 2)}).",
        f"The probability that it is the best is {chance_of_being_best(decision, decision['best'])}.",
    ]
    if others := [names.label(name) for name in decision.get("close", ()) if name != decision["runner_up"]]:
        sentences.append(f"Monte Carlo error alone could put {listing(others, 4)} ahead.")
    if tailed := list(map(names.label, decision.get("long_tailed", ()))):
        sentences.append(f"The gain from {listing(tailed, 4)} has a very long tail, so its mean may be far higher.")
    if rare := list(map(names.in_a_sentence, decision.get("rare_events", ()))):
        sentences.append(f"These figures include rare values of {listing(rare, 4)}, which ordinary draws would miss.")
    if unexamined := list(map(names.in_a_sentence, decision.get("unexamined", ()))):
        sentences.append(f"Rare values of {listing(unexamined, 4)} could not be weighed, and may change that.")
    if advantage["value"] == 0:
        headline, sentences[:2] = f"{best} and {second} tie.", ["Their expected net benefits are the same."]
    elif tailed or unexamined:
        headline = f"{best} is ahead in the draws, but may not be the best."
    elif too_close_to_call(decision):
        headline = f"{best} is ahead, but it is too close to call."
    else:
        headline = f"{best} is the best strategy."
    yield Finding(headline, " ".join(sentences), "decision", too_close_to_call(decision) or bool(unexamined))
    if not (tailed or unexamined):
        yield from _price_range(decision, names)


def perfect_information(document: Document, names: Names) -> Iterator[Finding]:
    if not (decision := document.get("decision")):
        return
    evpi = decision["evpi"]
    if "unexamined" in decision or "long_tailed" in decision:
        detail = (
            f"The draws put the expected value of perfect information (EVPI) at {names.money(evpi['value'])}, but "
            "outcomes that they missed may add much to that."
        )
        yield Finding("It is not clear what removing all uncertainty would be worth.", detail, "decision", True)
        return
    if evpi["value"] == 0:
        error = f" (Monte Carlo error {names.money(evpi['se'], 1)})" if evpi["se"] else ""
        detail = f"None of {decision['draws']:,} draws favours another strategy, so the EVPI is estimated as 0{error}."
        yield Finding("Removing all uncertainty would be worth too little to measure.", detail, "decision")
        return
    sentences = [f"The expected value of perfect information (EVPI) is {names.with_error(evpi)}."]
    if decision["multiplier"] == 1:
        sentences.append("That is for the people and the time that the net benefits cover, with no multiplier.")
    else:
        sentences.append(
            f"That includes a multiplier of {names.multiplier(decision)}, for the people or years affected."
        )
    sentences.append("No research is worth more to them for this decision, if the model is right.")
    rough = evpi["se"] > 0.1 * evpi["value"]
    amount = f"very roughly {names.money(evpi['value'], 1)}" if rough else f"about {names.money(evpi['value'], 2)}"
    yield Finding(f"Removing all uncertainty would be worth {amount}.", " ".join(sentences), "decision")


def _price_range(decision: Decision, names: Names) -> Iterator[Finding]:
    """The prices of a unit of effect between which the best strategy stays so."""
    rows, best = decision.get("incremental", {}), decision["best"]
    if best not in rows or rows[best]["status"] != "frontier":
        return
    icers, label = decision["icer"], names.label
    frontier = (name for name, row in rows.items() if row["status"] == "frontier")
    dearer = next((name for name in frontier if rows[name]["effect"] > rows[best]["effect"]), None)
    ends = [(side, name) for side, name in (("above", best), ("below", dearer)) if name and math.isfinite(icers[name])]
    limits = " and ".join(f"{side} {names.money(icers[name])}" for side, name in ends)
    sentences = [f"Here a unit of effect is valued at {names.money(decision['willingness_to_pay'])}."]
    sentences += [
        f"The ICER of {label(name)} against {label(rows[name]['against'][0])}, its extra cost for each extra unit, is "
        f"{names.with_error({'value': icers[name], 'se': rows[name]['icer_mcse']})}."
        for _, name in ends
    ]
    if beaten := [label(name) for name, row in rows.items() if row["status"] != "frontier" and not row["close"]]:
        verb = "are" if len(beaten) > 1 else "is"
        sentences.append(f"{listing(beaten)} {verb} best at no price: another, or a mix of two, is better value.")
    if close := [label(name) for name, row in rows.items() if row["close"]]:
        sentences.append(f"Monte Carlo error alone could change whether any price favours {listing(close, 4)}.")
    verb = "is ahead" if close or too_close_to_call(decision) else "is best"
    yield Finding(
        f"{label(best)} {verb} at any willingness to pay {limits}".strip() + ".", " ".join(sentences), "costs"
    )
